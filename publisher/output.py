"""Rows as CSV and text for terminals. Whatever a user typed stays text in both."""

import csv
import datetime as dt
import io
import re
from collections.abc import Mapping, Sequence

import msgspec

# Control characters, line separators, the marks that reorder text, and unpaired surrogates.
_UNPRINTABLE = re.compile(
    "[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
)
# Some spreadsheets skip leading blanks, and some take the full-width signs for the plain ones.
_FORMULA = re.compile("\\s*[-=+@\uff0d\uff1d\uff0b\uff20]")
# Keys that a NAV inherits from a close, and that would move its released columns to the right.
_LAST_COLUMNS = (
    *("notice", "previous_hash", "key_id", "signature"),
    *("official_basis_level", "official_date"),
)


def printable(text: str) -> str:
    r"""`text` on one line, with each character a terminal would obey spelt out, as in `\x1b`."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def printable_lines(text: str) -> str:
    """`text` with its line breaks kept. Later lines are indented, so none can pass for a new
    message or log record.
    """
    return "\n  ".join(map(printable, text.split("\n")))


def to_csv(
    rows: Sequence[msgspec.Struct],
    row_type: type,
    *,
    leading: Mapping[str, object] | None = None,
    header: bool = True,
) -> str:
    """A column for each field of `row_type`, whichever of them the rows fill. None is blank.

    `leading` adds columns in front that are alike in every row, such as a composition's date.
    """
    names = [field.name for field in msgspec.structs.fields(row_type)]
    names.sort(key=_LAST_COLUMNS.__contains__)
    leading = leading or {}
    shared = [_cell(value) for value in leading.values()]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if header:
        writer.writerow([*leading, *names])
    writer.writerows(shared + [_cell(getattr(row, name)) for name in names] for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, str):
        text = "\n".join(printable(line) for line in value.split("\n"))
        return f"'{text}" if _FORMULA.match(text) else text
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, dt.date):
        return msgspec.to_builtins(value)  # As in the JSON messages, with Z for UTC.
    if isinstance(value, dict):
        return _cell([f"{key}={each}" for key, each in value.items()])
    if isinstance(value, list | tuple):
        return _cell(" ".join(map(str, value)))
    return value
