"""32nds written with a point, as newspapers do: `99.2660` for 99 and 26¾ 32nds.

They look decimal. A heading, the file's yields, the day's curve or the digits must say which.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from publisher.errors import InputError
from publisher.sources.formats import checks
from publisher.sources.formats.stated_yields import StatedYields
from publisher.sources.matching.known import Known
from publisher.sources.tables import cells
from publisher.sources.tables.table import Table

_DECIMAL = re.compile(r"\d{1,3}(?:[.,]\d*)?", re.ASCII)
_WHOLE = re.compile(r"\d+(?:[.,]0*)?")
_POINTED = re.compile(r"(\d{1,3})(?:[.,](?:(\d)(\d)?([0-7])?0*)?)?", re.ASCII)
_NEWSPAPER = re.compile(r"\d+[.,]\d\d[0246]0")
_SURE_SIGNS, _DOUBTFUL_SIGNS = 8, 4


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
    table: Table, sides: Mapping[str, Sequence[str]], stated: StatedYields, known: Known
) -> bool:
    """Whether the prices in `sides`, by column, are pointed 32nds. Refuses if it is in doubt."""
    headings = " ".join(str(table.headings.get(side, "")) for side in sides).lower()
    decimals = set(filter(_DECIMAL.fullmatch, set().union(*sides.values())))
    fractional = {text for text in decimals if not _WHOLE.fullmatch(text)}
    unfit = {text for text in fractional if as_32nds(text) is None}
    # One mistyped price must not turn all the others into decimals.
    if "decimal" in headings or not fractional or len(unfit) > len(fractional) / 4:
        return False
    if "32nds" in headings:
        return True
    if (verdict := _by_yields(stated, list(sides.values()))) is not None:
        if verdict:
            table.note("prices read as 32nds written with a point, as their yields show")
        return verdict
    # Newspapers, which write prices so, give no CUSIPs.
    is_suspect = not unfit and "cusip" not in table.headings
    if is_suspect and _by_yields(StatedYields(table, known, from_curve=True), [*sides.values()]):
        table.note("prices read as 32nds written with a point, as that day's curve shows")
        return True
    return _by_digits(table, fractional, unfit)


def _by_yields(stated: StatedYields, sides: list[Sequence[str]]) -> bool | None:
    """A row votes for the reading that gives its stated yield, if only one does."""
    as_pointed, as_decimal = (
        stated.misses([list(map(read, side)) for side in sides]) / stated.tolerance_pct
        for read in (as_32nds, _as_decimal)
    )
    for_32nds = np.count_nonzero((as_pointed <= 1) & (as_decimal > 2))
    for_decimals = np.count_nonzero((as_decimal <= 1) & ~(as_pointed <= 2))
    neither = np.count_nonzero((as_pointed > 1) & (as_decimal > 1))
    if for_32nds > 3 * for_decimals and for_32nds > neither:
        return True
    return False if for_decimals > 3 * for_32nds and for_decimals > neither else None


def _as_decimal(text: str) -> float | None:
    return cells.number(text) if _DECIMAL.fullmatch(text) else None


def _by_digits(table: Table, fractional: set[str], unfit: set[str]) -> bool:
    """Counts signs, each of which decimals show by chance about one time in three.

    One sign is a handle (the whole points) with no fraction above .31: it counts once, since
    floaters do cluster just above par. Another is a bid and an ask that end in quarters of a
    32nd. Tenths and eighths of a point, being common as decimals, show nothing.
    """
    telling = sorted(text for text in fractional - unfit if not _is_round(cells.number(text)))
    parts = [divmod(round(cells.number(text) * 1000), 1000) for text in telling]
    handles, fractions = {handle for handle, _ in parts}, {fraction for _, fraction in parts}
    eighths = [fraction % 10 for fraction in fractions if fraction % 10]
    quarters = 0 if any(eighth % 2 for eighth in eighths) else len(eighths) // 2
    signs = min(len(handles), len(fractions)) + quarters
    fills_the_range = len(handles) >= 10 and len(fractions) >= 16 and max(fractions) >= 280
    if signs >= _SURE_SIGNS and (quarters >= 2 or fills_the_range) and not unfit:
        table.note("prices read as 32nds written with a point, as their digits show")
        return True
    if len(handles) > 1:
        signs += len(fractions) // 5
    as_newspaper = telling and all(map(_NEWSPAPER.fullmatch, fractional))
    if signs >= _DOUBTFUL_SIGNS * (1 + len(unfit)) or (as_newspaper and not unfit):
        raise InputError(
            f"{table.name}: {telling[0]} could be a decimal, or 32nds written with a point "
            f"({as_32nds(telling[0])}), and neither yields nor digits show which. Add `(decimal)` "
            "or `(32nds)` to a price column's heading."
        )
    if not unfit and len(telling) >= (3 if "cusip" in table.headings else 1):
        table.note(
            f"{telling[0]} is read as a decimal: if it means {as_32nds(telling[0])}, "
            "add `(32nds)` to a price column's heading and import it again"
        )
    return False


def _is_round(price: float) -> bool:
    return price * 8 % 1 == 0 or price == round(price, 1)
