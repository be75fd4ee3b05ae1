"""The rows under a header: which are data, and which are blanks, remarks or another header."""

import re
from collections.abc import Sequence
from itertools import islice
from operator import itemgetter

from publisher.errors import InputError
from publisher.sources.tables.cells import Cell, clean, shown
from publisher.sources.tables.layout import heading
from publisher.sources.tables.sheets import MAX_COLUMNS, Rows, Sheet
from publisher.sources.tables.table import CHUNK_ROWS, MAX_ROWS, Table, count

_REMARK = re.compile(r"#|//|(?:grand |sub-?)?totals?\b|sum\b|(?:source|notes?) ?:", re.IGNORECASE)
DATA = re.compile(
    r"\d+[-/.]\d|\d{4}|[0-9A-Z]{9}\b(?<=\d)|US\w{9}\d|\d\d?[- ][A-Z]{3}\w*[- ]\d", re.IGNORECASE
)
VALUE = re.compile(r"[-+($ ]*\d[-+:/\d.,' (]*\)?|[0-9A-Z]{8}\d|US\w{9}\d|\S+ Govt", re.IGNORECASE)


def fill(table: Table, header: Sequence[Cell], rows: Rows, sheet: Sheet) -> None:
    body, last = _Body(table, header, in_workbook=bool(sheet.tab)), 0
    table.title_rows = len(table.remarks)
    while chunk := list(islice(rows, CHUNK_ROWS)):
        lines, cells = zip(*chunk, strict=True)
        if max(last := lines[-1], len(table)) > MAX_ROWS:
            raise table.too_long()
        body.add(lines, cells)
    if sheet.open_ended and body.short_lines == [last]:
        table.reject_line(last, "ends early, as if the file was cut off. Copy it again")
    if skipped := table.remarks[table.title_rows :]:
        first = shown(" ".join(filter(None, map(clean, skipped[0]))))
        table.notes.append(f"skipped {count(len(skipped), 'line')} of remarks, such as {first}")


class _Body:
    def __init__(self, table: Table, header: Sequence[Cell], *, in_workbook: bool) -> None:
        self.table = table
        self._in_workbook = in_workbook
        self.short_lines: list[int] = []
        self._known: set[Cell] = set()
        self._begin_section(header)

    def _begin_section(self, header: Sequence[Cell]) -> None:
        """Joined files, and some sponsors' holdings, have several headers."""
        table, names = self.table, [heading(cell)[0] for cell in header]
        self.width, self.places = len(header), table.name_columns(header)
        self._key = self.places.get("cusip", self.places.get("date", 0))
        self._header = header
        self._headed = [place for place, name in enumerate(names) if name]
        self._twins = [
            (column, other)
            for column, place in self.places.items()
            for other in range(place + 1, self.width)
            if names[other] == names[place] and column not in table.layout.hints
        ]
        self._store([], [])

    def _store(self, lines: Sequence[int], rows: Sequence[Sequence[Cell]]) -> None:
        columns = {name: list(map(itemgetter(at), rows)) for name, at in self.places.items()}
        for column, place in self._twins:
            self._merge(column, columns[column], place, rows)
        self.table.extend(lines, columns)

    def _merge(
        self, column: str, cells: list[Cell], twin: int, rows: Sequence[Sequence[Cell]]
    ) -> None:
        """Two columns may share a heading if they never disagree, as on Treasury's pages."""
        for at, row in enumerate(rows):
            if not (text := clean(row[twin])):
                continue
            if clean(cells[at]) not in ("", text):
                raise InputError(
                    f"{self.table.name} has two {column} columns. Remove or rename one."
                )
            cells[at], self.table.headings[column] = row[twin], self._header[twin]

    def _are_plain(self, rows: Sequence[Sequence[Cell]]) -> bool:
        """The short cut for nearly all rows: full, not commented out, with a CUSIP or a date."""
        if set(map(len, rows)) != {self.width}:
            return False
        new = set(map(itemgetter(self._key), rows)) - self._known
        firsts = "".join(map(str, map(itemgetter(0), rows)))
        return "#" not in firsts and all(clean(key)[:4].isdigit() for key in new)

    def add(self, lines: Sequence[int], rows: Sequence[Sequence[Cell]]) -> None:
        if self._are_plain(rows):
            self._store(lines, rows)
            return
        data: list[tuple[int, Sequence[Cell]]] = []
        for line, row in zip(lines, rows, strict=True):
            if not any(row):
                continue
            if self._are_plain([row]):
                data.append((line, row))
            elif self.table.layout.matches(row[:MAX_COLUMNS]):
                self._store([n for n, _ in data], [cells for _, cells in data])
                data = []
                self._begin_section(row[:MAX_COLUMNS])
            elif self._is_data(line, [clean(cell) for cell in row]):
                data.append((line, [*row, *[""] * (self.width - len(row))]))
                if len(row) < self.width:
                    self.short_lines.append(line)
                elif clean(row[self._key]):
                    self._known.add(row[self._key])
        self._store([n for n, _ in data], [cells for _, cells in data])

    def _is_data(self, line: int, texts: list[str]) -> bool:
        table = self.table
        filled = [text for text in texts if text.strip("-=_` ")]
        if not filled:
            return False
        remark = _REMARK.match(filled[0])
        if remark or self._is_beside(texts) or self._is_prose(texts, filled):
            table.remarks.append(list(texts))
            if table.tolerant and not remark:
                table.reject_line(line, f"{shown(filled[0])} is not a row of the table")
            return False
        if len(filled) == 1 and re.search("[,;\t|]", filled[0]):
            table.reject_line(line, f"is one cell. Part its values with {table.delimiter!r}")
            return False
        # In text, a stray delimiter pushes cells past the header. Notes there leave a gap.
        beyond = texts[self.width :]
        if (
            any(beyond)
            and not self._in_workbook
            and (beyond[0] or any(map(VALUE.fullmatch, beyond)))
        ):
            table.reject_line(
                line,
                f"has {len(texts)} cells where the header has {self.width}. "
                f"Put quotation marks around a value that contains {table.delimiter!r}",
            )
            return False
        return True

    def _is_beside(self, texts: list[str]) -> bool:
        """Whether a full row has nothing under any heading: notes that run on beside the table."""
        return len(texts) >= self.width and not any(texts[place] for place in self._headed)

    def _is_prose(self, texts: list[str], filled: list[str]) -> bool:
        """Whether a row is words, perhaps cut at their commas, and not a damaged row of data."""
        if DATA.match(filled[0]):
            return False
        if len(filled) == 1 or filled[0].endswith(":"):
            return True
        used = (texts[place] for place in self.places.values() if place < len(texts))
        return " " in filled[0] and not any(map(VALUE.fullmatch, used))
