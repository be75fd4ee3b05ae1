"""Records from JSON and JSON lines."""

import io
import json
import re
from collections.abc import Iterator
from itertools import islice, repeat
from typing import Any

import msgspec

from publisher.errors import InputError
from publisher.sources.tables.cells import Cell
from publisher.sources.tables.table import CHUNK_ROWS

Record = dict[str, Any]
Chunk = tuple[list[int], list[Record], list[int]]
"""Some records with their numbers, and the numbers of those that are not JSON objects."""

_OPENING = re.compile(rb'\s*+(?:(?:```|//|#).*+\s++)*+(?:\[\s*)?(?:\{\s*["}]|\])')
_OBJECT_LINE = re.compile(rb'^[ \t]*\{ *".*\},?[ \t\r]*$', re.MULTILINE)
_OVER_LINES = re.compile(rb"\s*+(?:(?:```|//|#).*+\s++)*+(?:\[|\{[ \t]*\r?\n)")
_REMARK = (b"//", b"#", b"```")
_DECODER = msgspec.json.Decoder()
_BAD_JSON = (ValueError, RecursionError, msgspec.DecodeError)


def is_json(data: bytes) -> bool:
    # A capture may begin in the middle of a line.
    return bool(_OPENING.match(data, 0, 2048) or _OBJECT_LINE.search(data, 0, 2048))


def chunks(name: str, data: bytes) -> tuple[str, Iterator[Chunk]]:
    """What the records' numbers count, `line` or `record`, and the records."""
    try:
        document = _decode(data)
    except _BAD_JSON as error:
        lines = data if b"\n" in data else data.replace(b"\r", b"\n")
        if _OBJECT_LINE.search(lines, 0, 65536) and not _OVER_LINES.match(lines, 0, 2048):
            return "line", _line_chunks(lines)
        raise InputError(f"{name} is not valid JSON: {error}. Download it again.") from None
    return "record", iter([_chunk(1, _records_in(document))])


def _decode(data: bytes) -> Any:
    try:
        return _DECODER.decode(data)
    except msgspec.DecodeError as error:
        if "trailing characters" in str(error):
            raise
        value = json.loads(data)  # takes NaN and Infinity, and names the line of a fault
        msgspec.json.encode(value)  # but also takes half a surrogate pair, which this refuses
        return value


def _records_in(document: Any) -> list[Any]:
    """The list inside a service's envelope: `securityList`, `data` or `soma.holdings`."""
    if isinstance(document, list):
        return document
    level = [document]
    for _ in range(2):
        level = [value for part in level if isinstance(part, dict) for value in part.values()]
        for value in level:
            if isinstance(value, list) and (not value or isinstance(value[0], dict)):
                return value
    return [document]


def _line_chunks(data: bytes) -> Iterator[Chunk]:
    stream, first = io.BytesIO(data), 1
    while lines := list(islice(stream, CHUNK_ROWS)):
        try:
            values = list(map(_DECODER.decode, lines))
        except _BAD_JSON:
            values = list(map(_line_value, lines))
        yield _chunk(first, values)
        first += len(lines)


def _line_value(line: bytes) -> Any:
    line = line.strip().removesuffix(b",")
    try:
        return _decode(line) if line and not line.startswith(_REMARK) else {}
    except _BAD_JSON:
        return None


def _chunk(first: int, values: list[Any]) -> Chunk:
    numbers = [n for n, value in enumerate(values, first) if value and isinstance(value, dict)]
    if len(numbers) == len(values):
        return numbers, values, []
    bad = [n for n, value in enumerate(values, first) if not isinstance(value, dict)]
    return numbers, [values[number - first] for number in numbers], bad


def column(records: list[Record], keys: list[str]) -> list[Cell]:
    """Each record's value under the first of `keys` that it has."""
    values: list[Any] = list(map(dict.get, records, repeat(keys[0]), repeat("")))
    for key in keys[1:]:
        values = [r.get(key, "") if v == "" else v for r, v in zip(records, values, strict=True)]
    if {str, float}.issuperset(map(type, values)):
        return values
    return [v if isinstance(v, str | float) else "" if v is None else str(v)[:200] for v in values]
