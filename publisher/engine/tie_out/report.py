"""The tie-out of a holdings file, row by row and in total."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec
import numpy as np

from publisher.bonds.arrays import Floats
from publisher.bonds.reference import Reference
from publisher.engine.lines import check_inputs
from publisher.engine.tie_out.lots import Lot, Lots
from publisher.engine.tie_out.par import Reading, TipsPar, looks_adjusted, read_par
from publisher.indices.composition import Composition
from publisher.pricing.marks import SOURCE_NAMES, Marks

TOTAL_TOLERANCE = 0.005
"""Net assets count payables that no file lists, such as a month's distribution."""
_MOST_UNLISTED = 0.05
"""Of net assets. Beyond it, weights that fall short of the whole mean missing rows."""
_MOST_OWED = 0.25
"""A bill fund owes for a week's purchases, and a lender for its collateral."""
_IMMATERIAL = 0.0005
_MOST_ERROR_BP = 10
"""Of a price from which par is worked out."""
_ROWS_NAMED = 5


class Stated(NamedTuple):
    """What a holdings file says, or the settings in its place."""

    lots: Sequence[Lot]
    as_of: dt.date
    cash_usd: float
    shares: float
    nav: float | None = None
    net_assets_usd: float | None = None
    cash_is_balance: bool = False
    """Whether the cash includes "other assets": all that net assets have beyond the securities."""
    weight_step_pct: float = 0.0
    """The last digit of the weights."""
    total_weight_pct: float | None = None
    is_plain: bool = True
    """Whether it gives nothing of a security but its identifier and par."""
    tips_par: TipsPar | None = None

    @property
    def lists_all(self) -> bool:
        """Whether its weights show that its rows add up to its net assets."""
        return abs((self.total_weight_pct or 0) / 100 - 1) < TOTAL_TOLERANCE


class TiedRow(msgspec.Struct, frozen=True, kw_only=True):
    """`value` is ours, with accrued interest. `price_source` is `file`, or that of our mark."""

    place: str
    cusip: str
    par: float
    original_par: float
    price: float | None
    price_source: str
    value: float | None
    stated_value: float | None
    ties: bool | None
    """None if the file gives nothing to compare with."""


@dataclass
class TieOut:
    """A fund ties if there are no `problems`. `notes` say how its file was understood."""

    cash_usd: float
    par_usd: dict[str, float] = field(default_factory=dict)
    rows: list[TiedRow] = field(default_factory=list)
    nav: float | None = None
    """Per share on the file's date, if every row has a price or a value."""
    stated_nav: float | None = None
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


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
        return _from_values(stated, held, lots, result)
    reading = _read_par(stated, lots, reference, result)
    _add_up_lots(held, reading, result)
    _compare_rows(held, lots, reading.original_usd, result)
    _compare_total(stated, lots, reading.original_usd, result)
    return result


def _from_values(stated: Stated, held: Sequence[Lot], lots: Lots, result: TieOut) -> TieOut:
    """With no par, a row is as much as its value buys at our price, so it is compared with none."""
    par_usd = lots.value_usd / lots.usd(
        np.ones(len(held)), lots.our_price + lots.settlement.accrued
    )
    if not stated.lists_all:
        result.problems.append("it gives no par, nor weights that add up to 100%: add the par")
    elif (
        not np.isfinite(par_usd).all() or np.average(lots.error_bp, None, par_usd) > _MOST_ERROR_BP
    ):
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
                price=_figure(price[at], 6),
                price_source="file" if has_own[at] else ours,
                value=_figure(value_usd[at], 2),
                stated_value=_figure(stated_usd[at], 2),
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


def _compare_total(stated: Stated, lots: Lots, original: Floats, result: TieOut) -> None:
    """Against the file's NAV and net assets, which also show where it keeps accrued interest."""
    totals = {"net assets": stated.net_assets_usd, "NAV": stated.nav and stated.nav * stated.shares}
    totals_usd = {name: usd for name, usd in totals.items() if usd}
    accrued = lots.usd(original, lots.settlement.accrued)
    share = lots.accrued_share(original)
    accrued_usd = float(accrued.sum())
    if not totals_usd and not _weights_are_whole(stated, accrued_usd, share, result):
        _add_unlisted(stated, lots, accrued_usd, share, result)
    elif _cash_has_accrued(stated, lots, accrued_usd, share, [*totals_usd.values()], result):
        result.cash_usd -= accrued_usd
        result.notes.append(f"its cash includes ${accrued_usd:,.0f} of accrued interest")
        share = 0.0

    def total_usd(accrued_in_value: float, price: Floats) -> float:
        """At the file's values, and at `price` for the rows that have none."""
        price = np.where(np.isnan(lots.own_price), price, lots.own_price)
        clean = lots.value_usd - accrued_in_value * accrued
        clean = np.where(np.isnan(clean), lots.usd(original, price), clean)
        return float((clean + accrued).sum() + result.cash_usd)

    most, least = (1.0, 0.0) if math.isnan(share) else (float(share > 0.5),) * 2
    low_usd, high_usd = total_usd(most, lots.lowest), total_usd(least, lots.highest)
    ours_usd = result.cash_usd + sum(
        row.value or row.stated_value or math.nan for row in result.rows
    )
    result.nav = _figure(ours_usd / stated.shares, 4)
    if high_usd <= 0:
        result.problems.append("its holdings and cash add up to nothing or less: check its cash")
    for name, usd in totals_usd.items():
        result.stated_nav = round(usd / stated.shares, 4)
        nearest_usd = min(max(usd, low_usd), high_usd)
        if abs(nearest_usd - usd) > TOTAL_TOLERANCE * abs(usd):
            result.problems.append(
                f"its rows and cash come to {nearest_usd / stated.shares:,.4f} a share, but it is "
                f"{usd / stated.shares:,.4f} by the file's {name}: look for missing rows, and "
                "check its cash and shares"
            )


def _weights_are_whole(stated: Stated, accrued_usd: float, share: float, result: TieOut) -> bool:
    """Weights of clean values fall short of the net assets by the accrued interest."""
    if stated.total_weight_pct is None:
        return True
    size_usd = sum(row.value or row.stated_value or row.par for row in result.rows) or 1
    slack = TOTAL_TOLERANCE + math.sqrt(len(result.rows)) * stated.weight_step_pct / 100
    accrued = 0 if share > 0.5 else accrued_usd / size_usd
    return -slack <= 1 - stated.total_weight_pct / 100 <= slack + accrued


def _add_unlisted(
    stated: Stated, lots: Lots, accrued_usd: float, share: float, result: TieOut
) -> None:
    """Weights are of net assets. So what they lack of 100% is cash or debt that has no row."""
    listed = (stated.total_weight_pct or 0.0) / 100
    listed_usd = float(lots.value_usd.sum()) + result.cash_usd
    is_clear = math.isfinite(share) or accrued_usd <= _IMMATERIAL * listed_usd
    if is_clear and math.isfinite(listed_usd) and -_MOST_OWED <= 1 - listed <= _MOST_UNLISTED:
        unlisted_usd = listed_usd / listed - listed_usd - (0 if share > 0.5 else accrued_usd)
        result.cash_usd += unlisted_usd
        result.notes.append(
            f"its weights add up to {listed:.2%}, so ${unlisted_usd:,.0f} that it does not list "
            "counts as cash"
        )
    else:
        result.problems.append(
            f"its weights add up to {listed:.1%}: download the whole file, "
            "or set `cash_usd` to the value of all that it does not list"
        )


def _cash_has_accrued(
    stated: Stated,
    lots: Lots,
    accrued_usd: float,
    share: float,
    totals_usd: Sequence[float],
    result: TieOut,
) -> bool:
    """A fund's books show securities clean, and the interest on them among its other assets."""
    listed_usd = lots.value_usd.sum() + result.cash_usd
    if share > 0.5 or not accrued_usd or math.isnan(listed_usd):
        return False
    shows_it = result.cash_usd > accrued_usd / 2 or (stated.lists_all and share <= 0.5)
    named_so = stated.cash_is_balance and shows_it
    if totals_usd:
        return (share <= 0.5 or named_so) and abs(totals_usd[0] - listed_usd) < accrued_usd / 4
    return named_so


def _figure(number: float, decimals: int) -> float | None:
    return round(float(number), decimals) if math.isfinite(number) else None
