"""The one table that every reader reads, whatever form its file was saved in."""

import contextlib
import datetime as dt
import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TypeVar

from publisher.errors import InputError
from publisher.sources.tables import cells, dates
from publisher.sources.tables.cells import Cell, clean, shown
from publisher.sources.tables.layout import Layout, heading

T = TypeVar("T")

MAX_ROWS = 5_000_000
CHUNK_ROWS = 500
"""Rows handled at once: few enough to be freed before the garbage collector takes an interest."""


class RowError(InputError):
    """One row is at fault."""

    def __init__(self, message: str, line: int, problem: str) -> None:
        super().__init__(message)
        self.line, self.problem = line, problem


class Table:
    """The cells of a layout's columns. Each distinct cell is parsed once.

    What one cell cannot settle (is 1.234 a thousand? is 04/11 in April?) the rest of the file may.
    """

    def __init__(self, name: str, layout: Layout, *, tolerant: bool = False) -> None:
        self.name = name
        self.layout = layout
        self.tolerant = tolerant
        """Bad rows are listed in `faults`; otherwise the first refuses the file."""
        self.faults: dict[int, str] = {}
        self.notes: list[str] = []
        self.remarks: list[list[Cell]] = []
        """The rows above the header, and the footers."""
        self.title_rows = 0
        self.unit = "line"
        self.lines = array("I")
        self.delimiter = ","
        self.given_date: dt.date | None = None
        self.headings: dict[str, Cell] = {}
        self.scales: dict[str, float] = {}
        self.columns: dict[str, list[Cell]] = {}
        self._pools: dict[str, dict[Cell, Cell]] = {}

    def __len__(self) -> int:
        return len(self.lines)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def too_long(self) -> InputError:
        return InputError(f"{self.name} has more than {MAX_ROWS:,} rows, the limit. Split it.")

    def name_columns(self, header: Sequence[Cell]) -> dict[str, int]:
        """Take note of a header's spellings and units, and say where each column stands."""
        places = self.layout.places(header)
        for column, place in places.items():
            self.headings[column] = header[place]
            if scale := heading(header[place])[1]:
                self.scales[column] = scale
        return places

    def extend(self, lines: Sequence[int], columns: Mapping[str, Sequence[Cell]]) -> None:
        for column in columns:
            if column not in self.columns:
                self.columns[column], self._pools[column] = [""] * len(self), {}
        for column, stored in self.columns.items():
            added, pool = columns.get(column) or [""] * len(lines), self._pools[column]
            # Sharing equal cells saves most of a long file's memory, unless few are equal.
            repeats = len(pool) < 2000 + len(stored) // 8
            stored.extend(map(pool.setdefault, added, added) if repeats else added)
        self.lines.extend(lines)

    def keep(self, wanted: Sequence[bool], why: str = "") -> None:
        """Drop the rows not wanted. `why` completes the note "skipped 3 rows ..."."""
        if dropped := len(self) - sum(wanted):
            self.lines = array("I", _where(self.lines, wanted))
            for column, old in self.columns.items():
                self.columns[column] = list(_where(old, wanted))
            if why:
                self.notes.append(f"skipped {count(dropped, 'row')} {why}")

    def reject_line(self, line: int, problem: str) -> None:
        message = f"{self.name}, {self.unit} {line}: {problem}."
        if not self.tolerant:
            raise RowError(message, line, problem)
        self.faults.setdefault(line, message)

    def reject(self, row: int, column: str, problem: str) -> None:
        """`problem` completes a sentence that begins with the column and its value."""
        cell = self.columns[column][row] if column in self.columns else ""
        subject = f"{column} {shown(cell)}" if cell != "" else column
        self.reject_line(self.lines[row], f"{subject} {problem}")

    def distinct(self, column: str) -> list[Cell]:
        return list(dict.fromkeys(self.columns[column]))

    def read(self, column: str, parse: Callable[[str], T]) -> list[T | None]:
        """The column's values: None where a cell is blank or the file has no such column."""
        return self.read_cells(column, lambda cell: parse(text) if (text := clean(cell)) else None)

    def read_cells(self, column: str, parse: Callable[[Cell], T]) -> list[T | None]:
        if column not in self.columns:
            return [None] * len(self)
        values: dict[Cell, T] = {}
        problems: dict[Cell, str] = {}
        for cell in self.distinct(column):
            try:
                values[cell] = parse(cell)
            except ValueError as error:
                problems[cell] = str(error)
        if problems:
            for row, cell in enumerate(self.columns[column]):
                if cell in problems:
                    self.reject(row, column, problems[cell])
        return list(map(values.get, self.columns[column]))

    def required(self, column: str, values: list[T | None]) -> list[T]:
        """`values`, none of which may be missing."""
        for row, value in enumerate(values):
            if value is None:
                self.reject(row, column, "has no value. Fill it in, or remove the row")
        return [value for value in values if value is not None]

    def texts(self, column: str) -> list[str]:
        return [text or "" for text in self.read(column, str)]

    def cusips(self) -> list[str]:
        found = self.required("cusip", self.read("cusip", cells.cusip))
        if odd := [cusip for cusip in dict.fromkeys(found) if not cells.is_cusip(cusip)]:
            self.notes.append(
                f"{count(len(odd), 'identifier')} without a valid CUSIP check digit, "
                f"kept as written: {', '.join(odd[:5])}{', ...' if len(odd) > 5 else ''}"
            )
        return found

    def amount(self, cell: Cell) -> float | None:
        if not (text := clean(cell)):
            return None
        return cells.amount(text, self._decimal_mark if isinstance(cell, str) else lambda: ".")

    def amounts(self, column: str, scale: float = 1, *, signed: bool = False) -> list[float | None]:
        """Dollars. `scale` is the column's unit, unless its heading names one."""
        scale = self.scales.get(column, scale)

        def parse(cell: Cell) -> float | None:
            if (value := self.amount(cell)) is None:
                return None
            if value < 0 and not signed:
                raise ValueError("is negative. An amount of par is zero or more")
            if abs(value * scale) > 1e14:
                raise ValueError("is more than the whole public debt. Check its unit")
            return round(value * scale, 2) if scale != 1 else value

        return self.read_cells(column, parse)

    def dates(self, column: str, *, years_ahead: int = 2) -> list[dt.date | None]:
        return self.read(column, lambda text: dates.date(text, self.day_first, years_ahead))

    def days(self, column: str = "date") -> list[dt.date]:
        return self.required(column, self.dates(column))

    def date_in_remarks(self, label: re.Pattern[str], *, footers: bool = True) -> dt.date | None:
        """The date beside `label` in a title row or footer."""
        for row in self.remarks[: None if footers else self.title_rows]:
            text = " ".join(filter(None, map(clean, row)))
            if not (match := label.search(text)):
                continue
            words = text[match.end() :].strip(": ").split() or text.split()
            for length in (4, 3, 2, 1):
                with contextlib.suppress(ValueError):
                    return dates.date(" ".join(words[:length]).strip(".,)"), self.day_first)
        return None

    def day_first(self) -> bool:
        return self._day_first

    def _texts(self) -> Iterator[tuple[str, str]]:
        for column in self.columns:
            texts = (cell for cell in self.distinct(column) if isinstance(cell, str))
            yield from ((column, clean(text)) for text in texts)

    def _first(self, test: Callable[[str], bool]) -> str:
        """Where the first cell that passes `test` is, for a message."""
        places = (
            f"{self.unit} {line} has {shown(column[row])}"
            for row, line in enumerate(self.lines)
            for column in self.columns.values()
            if test(clean(column[row]))
        )
        return next(places, "a title has a date")

    def _decimal_mark(self) -> str:
        if len(marks := self._decimal_marks) == 1:
            return next(iter(marks))
        if not marks and self.delimiter == ",":
            return "."
        raise ValueError(
            "could have a decimal mark or a thousands separator, and the file does not show which. "
            "Write amounts without thousands separators"
        )

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return {mark for _, text in self._texts() if (mark := cells.decimal_mark_of(text))}

    @cached_property
    def _day_first(self) -> bool:
        proofs = {dates.proves_day_first(text) for _, text in self._texts()} - {None}
        if len(proofs) == 2:
            raise InputError(
                f"{self.name} mixes two orders of day and month: "
                f"{self._first(lambda text: dates.proves_day_first(text) is True)} and "
                f"{self._first(lambda text: dates.proves_day_first(text) is False)}. "
                "Write dates as 2023-04-11."
            )
        if proofs:
            return True in proofs
        if self.layout.us_dates and self.delimiter != ";":
            return False
        fitting = [order for order in (False, True) if self._fits(order)]
        if len(fitting) != 1:
            raise InputError(
                f"{self.name}: {self._first(dates.reads_both_ways)}, which could be month first or "
                "day first, and no other date shows which. Write dates as 2023-04-11."
            )
        if self.given_date is None:
            first = "day" if fitting[0] else "month"
            self.notes.append(f"dates read {first} first: only that order gives likely days")
        return fitting[0]

    def _fits(self, day_first: bool) -> bool:
        """Whether this order gives the date the user named or, if none was, only likely days."""
        try:
            days = {
                dates.date(text, lambda: day_first)
                for column, text in self._texts()
                if column in ("date", "time") and dates.reads_both_ways(text)
            }
        except ValueError:
            return False
        if self.given_date:
            return self.given_date in days
        return all(map(self.layout.fits, days))

    def unique(self, keyed: Iterable[tuple[int, object, T]], what: str) -> list[T]:
        """One record for each key, from (row, key, record). Rows that share a key must agree."""
        records: dict[object, tuple[int, T]] = {}
        for row, key, record in keyed:
            first_row, first = records.setdefault(key, (row, record))
            if first != record:
                self.reject_repeat(row, first_row, what, key)
        return [record for _, record in records.values()]

    def reject_repeat(self, row: int, first_row: int, what: str, key: object) -> None:
        self.reject_line(
            self.lines[row],
            f"gives the same {what} as {self.unit} {self.lines[first_row]} "
            f"({_key_text(key)}) with other values. Remove the wrong one",
        )


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _key_text(key: object) -> str:
    return " ".join(str(part) for part in key if part) if isinstance(key, tuple) else str(key)


def _where(values: Iterable[T], wanted: Sequence[bool]) -> Iterator[T]:
    return (value for value, keep in zip(values, wanted, strict=True) if keep)
