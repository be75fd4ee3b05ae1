"""What a holdings file means by par: its unit, and for TIPS whether it includes inflation."""

import datetime as dt
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from publisher.bonds.arrays import Floats
from publisher.bonds.reference import Reference
from publisher.engine.tie_out.lots import Lots

TipsPar = Literal["original", "adjusted"]

_UNITS_USD = 1, 100, 1_000, 1_000_000
_SOLD_IN_USD = 100  # Treasuries exist in multiples of this, at original par
_IMMATERIAL = 1e-4
_CLEARLY = 3


class Reading(NamedTuple):
    original_usd: Floats
    unit_usd: int
    tips_par: TipsPar | None
    """None with no TIPS, or if nothing shows which it is."""


def read_par(lots: Lots, reference: Reference, told: TipsPar | None, is_plain: bool) -> Reading:
    """The reading under which most rows tie. A plain table of CUSIP and par is in original par."""
    readings = [_read_tips(lots, reference, unit, told, is_plain) for unit in _UNITS_USD]
    best = min(readings, key=lambda reading: lots.untied(reading.original_usd).sum())
    # One odd row is no reason to rescale the rest.
    return best if lots.untied(best.original_usd).mean() < 0.5 else readings[0]


def looks_adjusted(lots: Lots, reference: Reference) -> bool:
    """Whether the TIPS are odd amounts that turn round once inflation is taken out."""
    return _odd(lots, _deflated(lots, reference, lots.par_usd)) < _odd(lots, lots.par_usd)


def _read_tips(
    lots: Lots, reference: Reference, unit_usd: int, told: TipsPar | None, is_plain: bool
) -> Reading:
    par_usd = lots.par_usd * unit_usd
    if not lots.is_tips.any():
        return Reading(par_usd, unit_usd, None)
    original = Reading(par_usd, unit_usd, "original")
    adjusted = Reading(_deflated(lots, reference, par_usd), unit_usd, "adjusted")
    if told or is_plain:
        return adjusted if told == "adjusted" else original
    for doubt in _doubts(lots):
        of_original, of_adjusted = doubt(original.original_usd), doubt(adjusted.original_usd)
        if _CLEARLY * of_adjusted < of_original:
            return adjusted
        if _CLEARLY * of_original < of_adjusted:
            return original
    at_stake_usd = np.abs(adjusted.original_usd - par_usd).sum()
    if at_stake_usd <= _IMMATERIAL * np.abs(par_usd).sum():
        return adjusted
    return adjusted._replace(tips_par=None)


def _doubts(lots: Lots) -> Iterator[Callable[[Floats], float]]:
    """Measures of what is wrong with a reading of the TIPS, the most telling first."""
    tips = lots.is_tips
    yield lambda original: lots.untied(original)[tips].sum()
    yield lambda original: lots.off_market(original)[tips].sum()
    yield lambda original: lots.off_price(original, lots.own_price)[tips].sum()
    yield lambda original: _scatter_pct(lots, original)
    yield lambda original: _odd(lots, original)


def _scatter_pct(lots: Lots, original: Floats) -> float:
    """How far the yields that the file implies lie from ours or, lacking those, from each other.

    Index ratios differ from one TIPS to the next, so the wrong reading scatters the yields.
    """
    settlement = lots.settlement
    implied_pct = settlement.analytics(lots.implied_price(original)).yield_pct
    usable = lots.is_tips & (settlement.term_years > 1) & np.isfinite(implied_pct)
    if (priced := usable & np.isfinite(lots.our_price)).any():
        ours_pct = settlement.analytics(lots.our_price).yield_pct
        return float(np.abs(implied_pct - ours_pct)[priced].mean())
    if len(set(lots.rows[usable].tolist())) < 3:
        return 0.0
    return float(np.abs(implied_pct[usable] - np.median(implied_pct[usable])).mean())


def _deflated(lots: Lots, reference: Reference, adjusted_usd: Floats) -> Floats:
    """Original par, at the file's date or at the neighbouring day that makes it round."""
    day, calendar = lots.settlement.date, reference.calendar

    def on(date: dt.date) -> Floats:
        return adjusted_usd / reference.settlement(date).index_ratio[lots.rows]

    first, last = calendar.add_business_days(day, -1), calendar.next_settlement_day(day)
    near = [first + dt.timedelta(days) for days in range((last - first).days + 1)]
    for date in sorted(near, key=lambda date: abs(date - day)):
        if _odd(lots, on(date)) < 0.2 and np.isfinite(on(date)).all():
            return on(date)
    return on(day)


def _odd(lots: Lots, original: Floats) -> float:
    """The share of the TIPS in amounts that cannot exist, allowing for rounding to a dollar."""
    par_usd = original[lots.is_tips]
    nearest_usd = np.round(par_usd / _SOLD_IN_USD) * _SOLD_IN_USD
    return float(np.mean(~(np.abs(par_usd - nearest_usd) <= 1)))
