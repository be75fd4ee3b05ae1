"""Query strings in, JSON or CSV out."""

import asyncio
import datetime as dt
from collections.abc import AsyncIterator, Iterator, Sequence
from typing import Any, TypeVar, get_args, get_origin

import msgspec
from aiohttp import web

from publisher.analytics.results import Change, Journal, Rebalance, Series
from publisher.messages import Close, CompositionRow, Constituents
from publisher.output import to_csv
from publisher.web.health import Health

Q = TypeVar("Q", bound=msgspec.Struct)

ROWS_PER_TURN = 200
"""A long list is encoded this many rows at a time, so that no tick waits for it."""


class Problem(msgspec.Struct):
    """The body of every 4xx and 5xx reply."""

    error: str


class _Entry(msgspec.Struct):
    name: str
    value: object


class _Point(msgspec.Struct):
    date: dt.date
    level: float
    yield_pct: float | None


def parse_query(request: web.Request, query_type: type[Q]) -> Q:
    """The request's parameters. A misspelt one is refused: ignored, it would change the answer."""
    fields = {field.encode_name: field for field in msgspec.structs.fields(query_type)}
    given: dict[str, Any] = {}
    for name in dict.fromkeys(request.query):
        if name not in fields:
            raise web.HTTPBadRequest(text=f"Unknown parameter {name!r}. Use {', '.join(fields)}.")
        given[fields[name].name] = _parse(name, request.query.getall(name), fields[name].type)
    try:
        return query_type(**given)
    except ValueError as error:
        raise web.HTTPBadRequest(text=f"{error}.") from None


def _parse(name: str, texts: list[str], kind: Any) -> Any:
    schema = parameter_schema(kind)
    if schema.get("type") == "array":
        return texts
    if len(texts) > 1:
        raise web.HTTPBadRequest(text=f"`{name}` is given {len(texts)} times. Give it once.")
    is_number = schema.get("type") in ("integer", "number") and texts[0].lower() != "null"
    try:
        # Lax conversion would read the text `null` as a parameter left out.
        return msgspec.convert(texts[0], kind, strict=not is_number)
    except msgspec.ValidationError:
        if "enum" in schema:
            expected = " or ".join(schema["enum"])
        elif "maxLength" in schema:
            raise web.HTTPBadRequest(
                text=f"`{name}` may have at most {schema['maxLength']:,} characters."
            ) from None
        elif schema.get("format") == "date":
            expected = "a date such as 2024-05-31"
        else:
            expected = "a whole number" if schema["type"] == "integer" else "a number"
            expected += f" from {schema['minimum']:g}"
            expected += f" to {schema['maximum']:g}" if "maximum" in schema else ""
        raise web.HTTPBadRequest(text=f"`{name}` must be {expected}, not {texts[0]!r}.") from None


def parameter_schema(kind: Any) -> dict[str, Any]:
    """The JSON Schema of a query field, less its null: a parameter is left out instead."""
    schema = msgspec.json.schema(kind)
    for option in schema.pop("anyOf", []):
        if option.get("type") != "null":
            schema |= option
    return schema


def json_reply(result: object, status: int = 200) -> web.Response:
    if isinstance(result, list | tuple):
        body: bytes | AsyncIterator[bytes] = _in_turns(_json_parts(result))
    else:
        body = msgspec.json.encode(result)
    return web.Response(body=body, status=status, content_type="application/json")


def csv_reply(result: Any, result_type: Any) -> web.Response:
    if result_type == list[Series]:
        parts = _series_parts(result)
    elif get_origin(result_type) is list:
        (item,) = get_args(result_type)
        parts = _csv_parts(result, (get_args(item) or [item])[0])
    elif isinstance(result, Constituents):
        names = "symbol", "mode", "date", "rebalance_date"
        leading = {name: getattr(result, name) for name in names if hasattr(result, name)}
        parts = _csv_parts(result.rows(), CompositionRow, leading)
    elif isinstance(result, Rebalance):
        parts = _csv_parts(result.changes, Change, result.summary())
    elif isinstance(result, Journal):
        row_type = type(result.values[0]) if result.values else Close
        parts = _csv_parts(result.values, row_type, {"next": result.next})
    elif isinstance(result, Health):
        parts = _csv_parts(list(_entries("", msgspec.to_builtins(result))), _Entry)
    else:
        parts = _csv_parts([result], result_type)
    return web.Response(body=_in_turns(parts), content_type="text/csv", charset="utf-8")


def _json_parts(rows: Sequence[object]) -> Iterator[bytes]:
    yield b"["
    for start in range(0, len(rows), ROWS_PER_TURN):
        items = msgspec.json.encode(rows[start : start + ROWS_PER_TURN])[1:-1]
        yield b"," + items if start else items
    yield b"]"


def _csv_parts(
    rows: Sequence[msgspec.Struct],
    row_type: type,
    leading: dict[str, object] | None = None,
    *,
    header: bool = True,
) -> Iterator[bytes]:
    for start in range(0, len(rows) or 1, ROWS_PER_TURN):
        some = rows[start : start + ROWS_PER_TURN]
        yield to_csv(some, row_type, leading=leading, header=header and start == 0).encode()


def _series_parts(several: Sequence[Series]) -> Iterator[bytes]:
    """A row for each date of each series."""
    yield to_csv([], _Point, leading={"symbol": ""}).encode()
    for series in several:
        points = list(map(_Point, series.date, series.level, series.yield_pct))
        yield from _csv_parts(points, _Point, {"symbol": series.symbol}, header=False)


def _entries(name: str, value: object) -> Iterator[_Entry]:
    """A nested document as rows, named like `feeds.0.connected`."""
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _entries(f"{name}.{key}" if name else str(key), item)
    else:
        yield _Entry(name, value)


async def _in_turns(parts: Iterator[bytes]) -> AsyncIterator[bytes]:
    for part in parts:
        yield part
        await asyncio.sleep(0)
