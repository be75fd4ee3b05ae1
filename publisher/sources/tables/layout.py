"""The columns that make a kind of file, and how a header row is matched to them."""

import datetime as dt
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

from publisher.sources.tables.cells import Cell, clean

CUSIP = "cusip number|cusip id|cusip9|isin|security id|identifier|id cusip|id isin"
DATE = "as of date|as of|price date|pricing date|trade date|record date|observation date"
BID = "price bid|bid price|bid px|px bid|best bid"
ASK = "offer|price ask|ask price|price offer|offer price|ask px|px ask|asked|best ask|best offer"
PRICE = (
    "clean price|closing price|close price|close|end of day|eod price|mid|mid price|price mid"
    "|px mid|last price|px last|last|trade price"
)

_SCALES = {"thousand": 1e3, "000": 1e3, "million": 1e6, "mm": 1e6, "mn": 1e6, "m": 1e6}
_SCALES |= {"billion": 1e9, "bn": 1e9}
_UNIT = re.compile(
    rf"[(\[] *(?:in )?(?:us\$|\$|usd|%|percent|pct|per 100|32nds|decimal|discount)? *"
    rf"(?:({'|'.join(_SCALES)})s?)?"
    r" *(?:of dollars|usd)?[)\]]"
)

Sample = Callable[[], Sequence[Sequence[Cell]]]
"""Gives the first rows under a header."""


@lru_cache(maxsize=4096)
def heading(cell: Cell) -> tuple[str, float | None]:
    """A column's name without case, punctuation or unit, and the unit's worth in dollars."""
    text = clean(cell)[:200].lower()
    unit = _UNIT.search(text)
    return re.sub(r"[\W_]", "", _UNIT.sub("", text)), _SCALES.get(unit[1]) if unit else None


@dataclass(frozen=True)
class Layout:
    kind: str
    """What people call such a file."""
    columns: Mapping[str, str]
    """Each column's name and its other spellings, best first, parted by `|`."""
    needs: tuple[str, ...]
    """The columns that identify the kind. `bid|price` asks for either."""
    excludes: tuple[str, ...] = ()
    """Columns that mark another kind, which may be incomplete but is not this one."""
    us_dates: bool = False
    """Its publisher writes the month first, so 04/11/2023 is April unless the file shows not."""
    fits: Callable[[dt.date], bool] = lambda day: day.weekday() < 5
    """Whether such a file can be dated that day, which may settle the order of day and month."""
    hints: tuple[str, ...] = ()
    """Columns that only help to read the others. If there are two of one, the first is taken."""
    remedy: str = "Add or rename the columns as docs/data.md lists them"
    """What to do about a file of this kind that lacks a column."""
    may_be_wide: bool = False
    """It may come with a column per security or per day, which `wide` turns into rows."""
    recognise: Callable[[str, Sequence[Cell], Sample], Mapping[str, int]] | None = None
    """Finds columns by their cells: from a file's name, header and rows, where each stands."""
    recognised: Mapping[str, str] = field(default_factory=dict, compare=False)
    """The headings that `recognise` chose in one file, by column. They outrank other spellings."""

    def for_file(self, name: str, header: Sequence[Cell], sample: Sample) -> "Layout":
        """This layout, with the headings that a file's cells show to be its columns."""
        found = self.recognise(name, header, sample) if self.recognise else {}
        headings = {column: heading(header[place])[0] for column, place in found.items()}
        return replace(self, recognised=headings) if headings else self

    @cached_property
    def _spellings(self) -> dict[str, list[str]]:
        return {
            column: [heading(name)[0] for name in (column, *others.split("|")) if name]
            for column, others in self.columns.items()
        }

    def places(self, header: Sequence[Cell]) -> dict[str, int]:
        """Where in `header` each column that it has stands."""
        names = [heading(cell)[0] for cell in header]
        present = set(names)
        by_heading = {
            column: names.index(best)
            for column, spellings in self._spellings.items()
            if (best := next((name for name in spellings if name in present), None))
        }
        return by_heading | {
            column: names.index(name) for column, name in self.recognised.items() if name in present
        }

    def lacks(self, header: Sequence[Cell]) -> list[str]:
        places = self.places(header)
        return [need for need in self.needs if places.keys().isdisjoint(need.split("|"))]

    def matches(self, header: Sequence[Cell]) -> bool:
        if self.lacks(header):
            return False
        names = {heading(cell)[0] for cell in header}
        return not any(heading(name)[0] in names for name in self.excludes)
