"""The tie-out of a holdings file, row by row and in total."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from publisher.bonds.arrays import Floats
from publisher.bonds.reference import Reference
from publisher.engine.lines import check_inputs
from publisher.engine.tie_out.dating import price_gap
from publisher.engine.tie_out.lots import Lot, Lots
from publisher.engine.tie_out.par import Reading, looks_adjusted, read_par
from publisher.engine.tie_out.results import Stated, TiedRow, TieOut, figure
from publisher.engine.tie_out.totals import compare_total
from publisher.indices.composition import Composition
from publisher.pricing.marks import SOURCE_NAMES, Marks

_MOST_ERROR_BP = 10
"""Of a price from which par is worked out."""
_ROWS_NAMED = 5


def tie_out(stated: Stated, reference: Reference, marks: Marks) -> TieOut:
    """`marks` are our best prices of the file's date. Every lot must be among the terms."""
    result = TieOut(stated.cash_usd)
    held = _set_aside_redeemed(stated, reference, result)
    if not held:
        result.problems.append(f"it holds no security that is outstanding on {stated.as_of}")
        return result
    rows = np.array([reference.terms.row[lot.cusip] for lot in held], np.intp)
    check_inputs(reference, Composition(reference.terms, rows, np.ones(len(rows))), stated.as_of)
    lots = Lots(held, reference, stated.as_of, marks, stated.weight_step_pct)
    if np.isnan(lots.par_usd).any():
        result.price_gap = price_gap(lots, lots.par_usd)
        return _from_values(stated, held, lots, result)
    reading = _read_par(stated, lots, reference, result)
    result.price_gap = price_gap(lots, reading.original_usd)
    _add_up_lots(held, reading, result)
    _price_strips(held, lots, reading.original_usd, result)
    _compare_rows(held, lots, reading.original_usd, result)
    compare_total(stated, lots, reading.original_usd, result)
    return result


def _from_values(stated: Stated, held: Sequence[Lot], lots: Lots, result: TieOut) -> TieOut:
    """With no par, a row is as much as its value buys at our price, so it is compared with none."""
    dirty = lots.our_price + lots.settlement.accrued
    par_usd = lots.value_usd / lots.usd(np.ones(len(held)), dirty)
    is_sure = np.isfinite(par_usd).all() and lots.error_bp @ par_usd <= _MOST_ERROR_BP * sum(
        par_usd
    )
    if not stated.lists_all:
        result.problems.append("it gives no par, nor weights that add up to 100%: add the par")
    elif not is_sure:
        result.problems.append(
            f"it gives no par, and our prices of {stated.as_of} are too rough to work it out from "
            "its values: import that day's prices, or add the par"
        )
    else:
        _add_up_lots(held, Reading(par_usd, 1, None), result)
        result.notes.append("it gives no par, so that is worked out from its values at our prices")
        result.nav = round((float(lots.value_usd.sum()) + result.cash_usd) / stated.shares, 4)
    return result


def some_of(complaints: Sequence[str]) -> str:
    more = len(complaints) - _ROWS_NAMED
    return "; ".join(complaints[:_ROWS_NAMED]) + (f"; and {more} more" if more > 0 else "")


def _set_aside_redeemed(stated: Stated, reference: Reference, result: TieOut) -> list[Lot]:
    """A redeemed security is in the cash, unless the file still gives it a value of its own."""
    alive, held = reference.settlement(stated.as_of).alive, []
    for lot in stated.lots:
        subject = f"{lot.place} ({lot.cusip}) was redeemed by {stated.as_of}"
        if alive[reference.terms.row[lot.cusip]]:
            held.append(lot)
        elif due_usd := lot.par_usd if lot.value_usd is None and lot.weight_pct else lot.value_usd:
            result.cash_usd += due_usd
            result.notes.append(f"{subject}: its ${due_usd:,.0f} counts as cash")
        elif lot.value_usd is None and lot.par_usd > stated.cash_usd + 1:
            result.problems.append(
                f"{subject}, yet the cash is less than its principal: correct the file's date, "
                "or remove the row"
            )
        else:
            result.notes.append(f"{subject}, so its principal is taken to be in the cash")
    return held


def _read_par(stated: Stated, lots: Lots, reference: Reference, result: TieOut) -> Reading:
    reading = read_par(lots, reference, stated.tips_par, stated.is_plain)
    if reading.unit_usd != 1:
        result.notes.append(f"par is in units of ${reading.unit_usd:,}, as its market values show")
    if not lots.is_tips.any():
        return reading
    choice = 'set `tips_par` to "original" or "adjusted"'
    if reading.tips_par is None:
        if np.isfinite(lots.value_usd).any() or np.isfinite(lots.weight_pct).any():
            result.problems.append(f"nothing shows whether its TIPS' par has inflation: {choice}")
            return reading
        reading = read_par(lots, reference, "original", stated.is_plain)
    result.notes.append(f"TIPS are at {reading.tips_par} par")
    if stated.is_plain and not stated.tips_par and looks_adjusted(lots, reference):
        result.notes.append(f"their amounts look adjusted for inflation: {choice}")
    return reading


def _add_up_lots(held: Sequence[Lot], reading: Reading, result: TieOut) -> None:
    amounts = defaultdict(list)
    for lot, original_usd in zip(held, reading.original_usd.tolist(), strict=True):
        amounts[lot.cusip].append(original_usd)
    result.par_usd = {cusip: round(math.fsum(lots), 6) for cusip, lots in sorted(amounts.items())}
    if several := sum(len(lots) > 1 for lots in amounts.values()):
        result.notes.append(f"rows of one security are added up as lots, for {several} of them")
    if short := [f"{lot.place} ({lot.cusip})" for lot in held if result.par_usd[lot.cusip] < 0]:
        result.problems.append(f"it is short, which bondtape does not value: {some_of(short)}")


def _price_strips(held: Sequence[Lot], lots: Lots, original: Floats, result: TieOut) -> None:
    """Any other price only checks the file. These go into every value, so the curve checks them."""
    lots.price_strips_by_value(original)
    places, complaints = defaultdict(list), []
    for at in np.flatnonzero(lots.is_strips & ~np.isnan(lots.own_price)).tolist():
        lot, price, lowest, highest = (
            held[at],
            lots.own_price[at],
            lots.lowest[at],
            lots.highest[at],
        )
        if price > 0 and original[at] and lowest <= price <= highest:
            places[lot.cusip].append(at)
        else:
            complaints.append(
                f"{lot.place} ({lot.cusip}) is priced at {price:.3f}, "
                f"not between {lowest:.3f} and {highest:.3f}"
            )
    for cusip, ats in places.items():
        weights = np.abs(original[ats])
        result.strips_prices[cusip] = float(np.average(lots.own_price[ats], weights=weights))
    if complaints:
        result.problems.append(
            f"the market of {lots.settlement.date} does not explain its STRIPS, so check the "
            f"file's date, maturities and units: {some_of(complaints)}"
        )


def _compare_rows(held: Sequence[Lot], lots: Lots, original: Floats, result: TieOut) -> None:
    has_own = np.isfinite(lots.own_price)
    price = np.where(has_own, lots.own_price, lots.our_price)
    value_usd = lots.usd(original, price + lots.settlement.accrued)
    stated_usd, untied = lots.stated_usd(original), lots.untied(original)
    for at, lot in enumerate(held):
        ours = SOURCE_NAMES[lots.our_source[at]] if np.isfinite(price[at]) else "none"
        result.rows.append(
            TiedRow(
                place=lot.place,
                cusip=lot.cusip,
                par=lot.par_usd,
                original_par=round(float(original[at]), 2),
                price=figure(price[at], 6),
                price_source="file" if has_own[at] else ours,
                value=figure(value_usd[at], 2),
                stated_value=figure(stated_usd[at], 2),
                ties=not untied[at] if np.isfinite(stated_usd[at]) else None,
            )
        )
    if complaints := [_complaint(row) for row in result.rows if row.ties is False]:
        result.problems.append(
            f"{len(complaints)} of its {len(held)} rows do not tie: {some_of(complaints)}"
        )


def _complaint(row: TiedRow) -> str:
    said = f"{row.place} ({row.cusip}) is worth ${row.stated_value:,.0f} by the file"
    if row.value is None:
        return f"{said}, which no market would pay for a par of {row.par:,.0f}"
    whose = "its own" if row.price_source == "file" else f"our {row.price_source}"
    return f"{said} but ${row.value:,.0f} at {whose} price of {row.price:.3f}"
