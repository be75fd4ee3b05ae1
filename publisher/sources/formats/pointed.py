"""32nds written with a point, as newspapers do: `99.2660` for 99 and 26¾ 32nds.

They look decimal. A heading, the file's own yields or its digits must say which they are.
"""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from publisher.errors import InputError
from publisher.sources.formats import checks
from publisher.sources.matching import Clues
from publisher.sources.street_yields import StreetYields
from publisher.sources.tables import cells
from publisher.sources.tables.table import Table

_DECIMAL = re.compile(r"\d+(?:[.,]\d*)?", re.ASCII)
_POINTED = re.compile(r"(\d+)(?:[.,](?:(\d)(\d)?([0-7])?0*)?)?", re.ASCII)
_NEWSPAPER = re.compile(r"\d+[.,]\d\d[0246]0")
_SURE_HANDLES, _SUSPECT_HANDLES = 8, 4
_MOST_DAYS = 5
_SHORTEST = dt.timedelta(days=180)
"""Nearer to maturity, a day's difference in settlement moves a yield as much as the notation."""


def as_32nds(text: str) -> float | None:
    """None if `text` cannot be pointed 32nds. A spreadsheet shortens `99.2000` to `99.2`."""
    if not (match := _POINTED.fullmatch(text)):
        return None
    points, tens, units, eighths = map(int, match.groups("0"))
    return points + (10 * tens + units + eighths / 8) / 32 if 10 * tens + units < 32 else None


def price(text: str) -> float:
    """A price in a file of pointed 32nds."""
    if (value := as_32nds(text)) is not None:
        return checks.price(repr(value))
    if _DECIMAL.fullmatch(text):
        raise ValueError("is not in 32nds (.00 to .31, then eighths) as the others are. Correct it")
    return checks.price(text)


def are_pointed(
    table: Table, sides: Mapping[str, Sequence[str]], clues: Callable[[], list[Clues]]
) -> bool:
    """Whether the prices in `sides`, by column, are pointed 32nds. Refuses if it is in doubt."""
    headings = " ".join(str(table.headings.get(side, "")) for side in sides).lower()
    written = {text for column in sides.values() for text in column if text}
    decimals = {text for text in written if _DECIMAL.fullmatch(text)}
    fractional = {text for text in decimals if cells.number(text) % 1}
    if "decimal" in headings or not fractional:
        return False
    unfit = {text for text in decimals if as_32nds(text) is None}
    # One mistyped price must not turn all the others into decimals.
    if len(unfit) > len(fractional) / 4:
        return False
    if "32nds" in headings:
        return True
    if "yield" in table.columns and (verdict := _by_yields(table, sides, clues)) is not None:
        if verdict:
            table.notes.append("prices read as 32nds written with a point, as their yields show")
        return verdict
    return _by_digits(table, fractional, unfit)


def _by_digits(table: Table, fractional: set[str], unfit: set[str]) -> bool:
    """A decimal passes for 32nds one time in three.

    Prices with one handle count once, since floaters and bills do cluster just above par. Eighths
    of a point and tenths, which are common as decimals, do not count.
    """
    telling = sorted(text for text in fractional - unfit if not _is_round(cells.number(text)))
    handles = len({int(cells.number(text)) for text in telling}) - _SUSPECT_HANDLES * len(unfit)
    if handles >= _SURE_HANDLES and not unfit:
        table.notes.append("prices read as 32nds written with a point: no fraction is above .31")
        return True
    if handles >= _SUSPECT_HANDLES or (
        telling and not unfit and all(map(_NEWSPAPER.fullmatch, fractional))
    ):
        raise InputError(
            f"{table.name}: {telling[0]} could be a decimal, or 32nds written with a point "
            f"({as_32nds(telling[0])}), and neither yields nor digits show which. Add `(decimal)` "
            "or `(32nds)` to a price column's heading."
        )
    return False


def _is_round(price: float) -> bool:
    return price * 8 % 1 == 0 or price == round(price, 1)


def _by_yields(
    table: Table, sides: Mapping[str, Sequence[str]], clues: Callable[[], list[Clues]]
) -> bool | None:
    """A row votes for the reading that gives its stated yield, if only one does."""
    stated = table.read("yield", _stated_yield)
    by_day: defaultdict[dt.date, dict[int, tuple[dt.date, float]]] = defaultdict(dict)
    for row, clue in enumerate(clues()):
        maturity, coupon_pct = clue.terms
        if stated[row] and clue.day and maturity and coupon_pct and maturity > clue.day + _SHORTEST:
            by_day[clue.day][row] = maturity, coupon_pct
    for_32nds = for_decimals = neither = 0
    for day, bonds in list(by_day.items())[:_MOST_DAYS]:
        yields = StreetYields(list(bonds.values()), day)
        yield_pct, rounding = np.array([stated[row] for row in bonds]).T
        texts = [[column[row] for row in bonds] for column in sides.values()]
        as_pointed, as_decimal = (
            np.fmin.reduce([abs(yields.of(list(map(read, side))) - yield_pct) for side in texts])
            / (rounding + 0.001)
            for read in (as_32nds, _as_decimal)
        )
        for_32nds += int(np.count_nonzero((as_pointed <= 1) & (as_decimal > 2)))
        for_decimals += int(np.count_nonzero((as_decimal <= 1) & ~(as_pointed <= 2)))
        neither += int(np.count_nonzero((as_pointed > 1) & (as_decimal > 1)))
    if for_32nds > max(3 * for_decimals, neither):
        return True
    return False if for_decimals > max(3 * for_32nds, neither) else None


def _as_decimal(text: str) -> float | None:
    return cells.number(text) if _DECIMAL.fullmatch(text) else None


def _stated_yield(text: str) -> tuple[float, float] | None:
    """The yield in percent, and how far rounding may have moved it."""
    try:
        value = cells.percent(text)
    except ValueError:
        return None
    return value, 0.005 if value == round(value, 2) else 0.0005
