"""Rows to standard output a part at a time, so that any number print in the same memory."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from tempfile import SpooledTemporaryFile

import msgspec

from publisher.cli.options import Format
from publisher.output import printable, to_csv

Parts = Iterable[Sequence[msgspec.Struct]]

_TABLE_IN_MEMORY_BYTES = 16 << 20


def print_parts(parts: Parts, row_type: type, form: Format, columns: Mapping[str, str]) -> None:
    """Prints what `print_rows` would of all the parts together."""
    if form is Format.json:
        _print_json(parts)
    elif form is Format.csv:
        sys.stdout.write(to_csv([], row_type))
        sys.stdout.writelines(to_csv(rows, row_type, header=False) for rows in parts)
    else:
        _print_table(parts, columns)


def _print_json(parts: Parts) -> None:
    separator = "["
    for rows in filter(None, parts):
        items = msgspec.json.format(msgspec.json.encode(rows)).decode()
        sys.stdout.write(separator + items.removeprefix("[").removesuffix("\n]"))
        separator = ","
    print("[]" if separator == "[" else "\n]")


def _print_table(parts: Parts, columns: Mapping[str, str]) -> None:
    """The cells wait in a file until the widths of the columns are known."""
    widths = [len(name) for name in columns]
    with SpooledTemporaryFile(_TABLE_IN_MEMORY_BYTES, "w+", encoding="utf-8") as lines:
        lines.write("\t".join(columns) + "\n")
        for rows in filter(None, parts):
            cells = [[_cell(getattr(row, n), spec) for row in rows] for n, spec in columns.items()]
            widths = [max(w, *map(len, column)) for w, column in zip(widths, cells, strict=True)]
            lines.write("".join("\t".join(row) + "\n" for row in zip(*cells, strict=True)))
        aligned = zip(widths, columns.values(), strict=True)
        layout = "  ".join(f"{{:{'>' if spec else '<'}{width}}}" for width, spec in aligned)
        lines.seek(0)
        for line in lines:
            print(layout.format(*line[:-1].split("\t")).rstrip())


def _cell(value: object, spec: str) -> str:
    return "" if value is None else printable(format(value, spec))
