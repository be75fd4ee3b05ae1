"""Reads a download, in which a publisher's faulty row costs that row and no other.

A user can mend a file, so `import` refuses it whole. No one can mend a publisher's history.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import msgspec

from publisher.errors import BondtapeError
from publisher.sources.files import Source, read_bytes
from publisher.sources.formats.statement import mended_cusip
from publisher.sources.tables.cells import is_cusip, shown
from publisher.sources.tables.reader import NoRecordsError
from publisher.sources.tables.table import RowError

T = TypeVar("T")
Row = Mapping[str, Any]


class Reading(NamedTuple):
    source: Source | None
    """None if there is nothing new. It has the notes of `left_out` too."""
    left_out: list[tuple[Any, str]]
    """Each faulty row, with its note."""


def read_rows(
    name: str, rows: Sequence[Row], *, date: str, cusip: str = "", may_be_empty: bool = False
) -> Reading:
    """A JSON answer's rows. `date` and `cusip` are the fields by which a note names one."""

    def describe(row: Row) -> str:
        security = f"{shown(str(row.get(cusip)))} on " if cusip else ""
        return f"the row of {security}{row.get(date)}"

    # A mistyped CUSIP would be stored as a second security beside the real one.
    mistyped = set(filter(_is_mistyped, {str(row.get(cusip)) for row in rows}))
    sound = [row for row in rows if str(row.get(cusip)) not in mistyped]
    left_out = [
        (row, f"left out {describe(row)}: that is no CUSIP")
        for row in rows
        if str(row.get(cusip)) in mistyped
    ]
    return _read(name, sound, msgspec.json.encode, describe, left_out, may_be_empty)


def read_lines(name: str, lines: Sequence[bytes]) -> Reading:
    """A CSV answer's lines, which may be a header alone."""

    def describe(line: bytes) -> str:
        return f"the line {shown(line.decode(errors='replace').strip())}"

    return _read(name, list(lines), b"".join, describe, [], True)


def _is_mistyped(text: str) -> bool:
    return text.startswith("912") and not is_cusip(mended_cusip(text.strip()))


def _most_faults(rows: int) -> int:
    """Beyond this many, it is the format that has changed."""
    return max(3, min(rows // 2, 50), rows // 50)


def _read(
    name: str,
    rows: list[T],
    join: Callable[[list[T]], bytes],
    describe: Callable[[T], str],
    left_out: list[tuple[Any, str]],
    may_be_empty: bool,
) -> Reading:
    most = _most_faults(len(rows) + len(left_out))
    while len(left_out) <= most:
        if not (rows and (data := join(rows)).strip()):
            return Reading(None, left_out)
        try:
            source = read_bytes(name, data)
        except RowError as error:
            row = rows.pop(error.line - 1)
            cause = error.problem.partition(". ")[0]  # the rest tells a user how to mend it
            left_out.append((row, f"left out {describe(row)}: {cause}"))
        except NoRecordsError:
            if may_be_empty or left_out:
                return Reading(None, left_out)
            raise
        else:
            notes = [*(note for _, note in left_out), *source.notes]
            return Reading(replace(source, notes=notes), left_out)
    raise BondtapeError(
        f"{name} has over {most} faulty rows, as if its format had changed. The first: "
        f"{left_out[0][1].removeprefix('left out ')}"
    )
