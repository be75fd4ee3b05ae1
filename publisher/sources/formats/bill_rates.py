"""Bills quoted as discount rates, as newspapers and terminals quote them."""

import re
from contextlib import suppress

from publisher.bonds.calendar import Calendar
from publisher.errors import InputError
from publisher.sources.formats import checks
from publisher.sources.formats.clues import clues_of
from publisher.sources.formats.tidy import days_of
from publisher.sources.matching.known import Known
from publisher.sources.tables import cells
from publisher.sources.tables.table import Table, count

_SAYS_SO = re.compile(r"discount|^px[ _]", re.IGNORECASE)
"""A terminal's price of a bill is its discount rate."""
_YIELD_MISS_PCT = 0.02


def turn_into_prices(table: Table, sides: dict[str, list[str]], known: Known) -> None:
    """Rewrites the rates in `sides` as prices. Any on a row that is no known bill stay."""
    rates = {side: list(map(_rate_pct, texts)) for side, texts in sides.items()}
    rows = [row for row, pct in enumerate(zip(*rates.values(), strict=True)) if any(pct)]
    if not rows:
        return
    days, calendar = days_of(table), Calendar()
    securities, clues = known.securities(days), clues_of(table, days, [None] * len(table))
    # A table of bills has no coupons, and need not say what it lists.
    matches = securities.match(
        [
            clues[row]._replace(type="bill") if not clues[row].terms[1] else clues[row]
            for row in rows
        ]
    )
    stated_pct, fields = table.read("yield", _rate_pct), table.texts("field")
    is_headed = any(_SAYS_SO.search(str(table.headings.get(side, ""))) for side in sides)
    turned = shown = 0
    for row, match in zip(rows, matches, strict=True):
        bill = securities.by_cusip.get(match.cusip or "")
        if bill is None or bill.family != "bill":
            continue
        settle = max(calendar.next_settlement_day(days[row]), bill.dated_date)
        days_left = max((bill.maturity - settle).days, 0)
        quoted = {side: pct for side in sides if (pct := rates[side][row]) is not None}
        for side, pct in quoted.items():
            # The dollar sign keeps it from being taken for 32nds written with a point.
            table.columns[side][row] = f"${100 - pct * days_left / 360:.6f}"
        if "cusip" not in table.columns:
            table.columns["cusip"] = [""] * len(table)
        table.columns["cusip"][row] = bill.cusip
        turned += 1
        shown += bool(is_headed or _SAYS_SO.search(fields[row])) or any(
            _gives_yield(pct, days_left, stated_pct[row]) for pct in quoted.values()
        )
    if shown * 4 < turned:
        raise InputError(
            f"{table.name} quotes bills as rates, which could be discount rates or yields. "
            "Add `(discount)` to a price column's heading, or give prices."
        )
    if turned:
        table.note(f"{count(turned, 'bill')} priced from discount rates, for the next business day")


def _rate_pct(text: str) -> float | None:
    with suppress(ValueError):
        return pct if -1 < (pct := cells.percent(text)) < checks.LOWEST_PRICE else None
    return None


def _gives_yield(discount_pct: float, days: int, stated_pct: float | None) -> bool:
    """Whether the stated yield is that of this discount rate, and not the same figure again."""
    if stated_pct is None:
        return False
    miss_pct = abs(365 * discount_pct / (360 - discount_pct * days / 100) - stated_pct)
    return miss_pct < _YIELD_MISS_PCT and miss_pct <= abs(discount_pct - stated_pct) + 0.001
