"""The free data as readings: Treasury's par curves, the fitted curves and the FRN auctions."""

import datetime as dt
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from publisher.bonds.arrays import Bools, Floats
from publisher.bonds.curve import covers, newest_frn_spread_pct, par_yields
from publisher.bonds.inputs import FittedCurve, ParCurve
from publisher.bonds.reference import Reference
from publisher.pricing.evidence import Evidence, NewsDates, SetAside
from publisher.pricing.filter import Gaussian, Readings, root_of, sift, update
from publisher.pricing.inflation import Outlook, cpi_known_through
from publisher.pricing.model import (
    FLOATING,
    MAX_CURVE_AGE_DAYS,
    NOMINAL,
    REAL,
    REAL_DAILY_FROM_NOMINAL,
    Estimate,
    Family,
    interpolation,
    wider,
)
from publisher.pricing.securities import Securities, harmless_bp

WILDEST_STEP = 30.0
"""No day's input may move an estimate by more standard deviations than this."""
AGREEING = 1 / 3
"""Two sources confirm a surprise if they differ by less than this share of it."""
_ROUNDING_BP, _FIT_NOISE_BP, _AUCTION_NOISE_BP = 0.45, 1.0, 0.5
_BETWEEN_TENORS_BP = (1, 10), (3.0, 20.0)
"""By maturity: how far a tenor that a curve lacks may be from the line between its neighbours."""
_BEYOND_ENDS_BP = 40.0
"""The usual slope of a curve, for each unit of the log of maturity."""
_MUCH_BETTER = 2.5
_ENOUGH_TO_REPEAT = 8
"""So many tenors have never all stood still from one day to the next."""
_BREAKEVEN_YEARS = np.array([1.0, 2.0, 5.0, 10.0])


class Doubt(NamedTuple):
    """What the curves before it have against a par curve."""

    away_bp: Floats
    """For each of its tenors, how far it is from what the others imply. Zero if it is believed."""
    whole: str = ""
    """What is wrong with all of it, if anything: the end of a sentence about the curve."""


def with_curves(
    securities: Securities, estimate: Estimate, evidence: Evidence, market_bp: Sequence[Floats]
) -> tuple[Estimate, list[SetAside]]:
    """Take in the day's par curves. `market_bp` are each source's yields, which can confirm one."""
    reference, day, set_aside = securities.reference, securities.day, []
    families, dates = dict(estimate.families), dict(estimate.dates)
    for family in (NOMINAL, REAL):
        kind, before = family.kind, families[family.kind]
        if kind not in evidence.curves or not (curve := par_curve(reference, family, day)):
            continue
        away_bp, fault = reference.once(_doubt_of, family, curve)
        if evidence.forces_curves:
            away_bp = np.zeros(len(away_bp))
        elif fault:
            set_aside.append(SetAside("curve", kind, f"the {kind} curve {fault}"))
            continue
        elif away_bp.any() and family is NOMINAL:
            away_bp = away_bp * ~_confirmed(securities, curve, away_bp, market_bp)
        before = before.widened(REAL_DAILY_FROM_NOMINAL) if family is REAL else before
        after = _with_par_curve(family, before, curve, away_bp == 0)
        for years, bp in zip(curve.tenor_years, away_bp.tolist(), strict=True):
            if bp:
                cause = f"the {kind} curve's {years:g}-year yield is {bp:+.0f} bp out of line"
                set_aside.append(SetAside("curve", kind, cause, is_whole=False))
                after = family.doubting(after, np.array([years]), np.array([bp]))
        families[kind] = after.widened(wider(day) ** 2 * family.hour)
        dates[kind] = dates[kind]._replace(curve=day)
    return estimate._replace(families=families, dates=dates), set_aside


def with_news(
    securities: Securities, estimate: Estimate, last_day: dt.date, limits: NewsDates
) -> Estimate:
    """Take in the newest fitted curves and FRN auction, once, up to `last_day` and any `limits`."""
    reference, families, dates = securities.reference, dict(estimate.families), dict(estimate.dates)
    for family in securities.members:
        kind, before, since = family.kind, families[family.kind], dates[family.kind].news
        until = min(last_day, limits[kind]) if limits else last_day
        if family is FLOATING:
            # An auction's result comes in the afternoon, and counts from the next day.
            until = min(until, securities.day - dt.timedelta(1))
            families[kind], news = _with_auction(reference, before, since, until)
        else:
            families[kind], news = _with_fit(reference, family, before, since, until)
        dates[kind] = dates[kind]._replace(news=news)
    return estimate._replace(families=families, dates=dates)


def par_curve(reference: Reference, family: Family, day: dt.date) -> ParCurve | None:
    curves = reference.curves.get(day, ())
    return next((c for c in curves if c.kind == family.kind and c.tenor_years), None)


def earlier_curves(reference: Reference, family: Family, day: dt.date) -> Iterator[ParCurve]:
    """The latest first."""
    days = (day - dt.timedelta(age) for age in range(1, MAX_CURVE_AGE_DAYS + 1))
    return filter(None, (par_curve(reference, family, each) for each in days))


def _doubt_of(reference: Reference, family: Family, curve: ParCurve) -> Doubt:
    """Judged by Treasury's last two curves alone, so that no wrong feed can discredit a true one.

    Either of them can confirm a point, which lets a curve return from a day's wrong figure.
    """
    doubt = None
    for _, earlier in zip(range(2), earlier_curves(reference, family, curve.date), strict=False):
        same = (curve.tenor_years, curve.yield_pct) == (earlier.tenor_years, earlier.yield_pct)
        if same and len(set(curve.yield_pct)) >= _ENOUGH_TO_REPEAT and doubt is None:
            return Doubt(np.zeros(len(curve.tenor_years)), f"repeats that of {earlier.date}")
        found = _beside(reference, family, curve, earlier)
        if doubt is None or (doubt.whole and not found.whole):
            doubt = found
        elif not (doubt.whole or found.whole):
            doubt = Doubt(doubt.away_bp * (found.away_bp != 0))
        if not (doubt.whole or doubt.away_bp.any()):
            break
    return doubt or Doubt(np.zeros(len(curve.tenor_years)))


def _confirmed(
    securities: Securities, curve: ParCurve, away_bp: Floats, market_bp: Sequence[Floats]
) -> Bools:
    """The points of a nominal curve at which a benchmark's price says the same."""
    (rows,) = securities.is_benchmark.nonzero()
    is_near = np.abs(np.log(securities.years[rows, None] / curve.tenor_years)) < 0.1
    yields_bp = np.reshape([each[rows] for each in market_bp], (len(market_bp), len(rows), 1))
    agrees = np.abs(yields_bp - 100 * np.array(curve.yield_pct)) < AGREEING * np.abs(away_bp)
    confirmed: Bools = np.count_nonzero(is_near & agrees, axis=(0, 1)).astype(bool)
    return confirmed


def _with_par_curve(family: Family, before: Gaussian, curve: ParCurve, believed: Bools) -> Gaussian:
    """A tenor that the curve lacks is read, roughly, from its neighbours."""
    tenors = family.tenors
    years, yield_pct = np.array(curve.tenor_years), np.array(curve.yield_pct)
    is_there = np.abs(tenors[:, None] - years) < 0.01
    used = covers(curve, tenors) & ~is_there[:, ~believed].any(axis=1)
    if not believed.all():
        curve = ParCurve(curve.kind, curve.date, tuple(years[believed]), tuple(yield_pct[believed]))
    miss_bp = 100 * par_yields(curve, tenors) - before.mean[family.curve]
    # Beyond its ends a curve is taken as flat. That guess grows no better for being made daily.
    beyond_bp = _BEYOND_ENDS_BP * np.abs(np.log(tenors / np.clip(tenors, years[0], years[-1])))
    noise_bp = np.maximum(np.interp(tenors, *_BETWEEN_TENORS_BP), beyond_bp)
    variance = np.where(is_there.any(axis=1), _ROUNDING_BP, noise_bp) ** 2
    used &= before.variances(np.eye(len(tenors))) >= beyond_bp**2
    readings = Readings(np.eye(len(tenors)), miss_bp, variance)
    found = update(before, readings, used)
    if found.roughness**2 > 2:
        # The day was wilder than most, or the estimate was wrong: either way the curve counts more.
        found = update(before.widened(found.roughness**2 * family.daily), readings, used)
    return found.after


def _with_auction(
    reference: Reference, before: Gaussian, since: dt.date, until: dt.date
) -> tuple[Gaussian, dt.date]:
    terms = reference.terms
    sold = terms.auction_date[np.isfinite(terms.spread_pct) & terms.is_frn]
    if not len(sold := sold[(sold > np.datetime64(since)) & (sold <= np.datetime64(until))]):
        return before, since
    miss_bp = 100 * newest_frn_spread_pct(terms, until) - before.mean[FLOATING.curve]
    readings = Readings(np.eye(1), miss_bp, np.full(1, _AUCTION_NOISE_BP**2))
    return update(before, readings).after, sold.max().item()


def _with_fit(
    reference: Reference, family: Family, before: Gaussian, since: dt.date, until: dt.date
) -> tuple[Gaussian, dt.date]:
    for age_days in range(min((until - since).days, MAX_CURVE_AGE_DAYS + 1)):
        for fitted in reference.fitted_curves.get(until - dt.timedelta(age_days), ()):
            if fitted.kind == family.kind and (read := _of_fit(reference, family, before, fitted)):
                found = update(before, read)
                is_wild = np.linalg.norm(found.step) > WILDEST_STEP
                return before if is_wild else found.after, fitted.date
    return before, since


def _beside(reference: Reference, family: Family, curve: ParCurve, earlier: ParCurve) -> Doubt:
    was_pct = dict(zip(earlier.tenor_years, earlier.yield_pct, strict=True))
    before_bp = 100 * np.array([was_pct.get(years, np.nan) for years in curve.tenor_years])
    years, yield_bp = np.array(curve.tenor_years), 100 * np.array(curve.yield_pct)
    away_bp = np.zeros(len(years))
    # Bill rates jump by themselves, as around a debt limit, and say little of the other tenors.
    if not (known := np.isfinite(before_bp) & (years >= 1)).any():
        return Doubt(away_bp)
    days = len(reference.calendar.business_days(earlier.date, curve.date)) - 1
    no_move = _no_move(family, max(days, 1))
    noise = np.full(np.count_nonzero(known), 2 * _ROUNDING_BP**2)
    loadings = interpolation(years[known], family.tenors)
    readings = Readings(loadings, (yield_bp - before_bp)[known], noise)
    found = sift(no_move, readings, harmless_bp(years[known]))
    if np.linalg.norm(found.step) > WILDEST_STEP:
        return Doubt(away_bp, f"has made a move beyond any on record since {earlier.date}")
    if found.roughness > 2 or not found.used.all():
        as_given = update(no_move, readings).roughness
        for moved_bp in (np.append(np.nan, yield_bp[:-1]), np.append(yield_bp[1:], np.nan)):
            miss_bp = (moved_bp - before_bp)[known]
            other = readings._replace(miss=np.nan_to_num(miss_bp))
            if update(no_move, other, np.isfinite(miss_bp)).roughness < as_given / _MUCH_BETTER:
                return Doubt(away_bp, "seems to have its yields one column from their tenors")
    away_bp[known] = found.away * ~found.used
    return Doubt(away_bp)


@lru_cache
def _no_move(family: Family, days: int) -> Gaussian:
    """The change of a family's whole curve over so many business days."""
    daily = family.daily + REAL_DAILY_FROM_NOMINAL if family is REAL else family.daily
    return Gaussian(np.zeros(len(daily)), root_of(days * daily))


def _of_fit(
    reference: Reference, family: Family, before: Gaussian, fitted: FittedCurve
) -> Readings | None:
    """Its par yields above those of its own day's par curve, as readings of the sector spreads.

    None unless that day has a par curve which is believed, and both curves reach 10 years.
    """
    par, years = par_curve(reference, family, fitted.date), np.array(fitted.tenor_years)
    if par is None or years[0] > 2 or years[-1] < 10 or np.diff(years).max() > 2:
        return None
    doubt = reference.once(_doubt_of, family, par)
    if doubt.whole or doubt.away_bp.any() or not covers(par, years).all():
        return None
    above_pct = _par_yields(fitted) - par_yields(par, years)
    if family is REAL:
        settle = reference.calendar.next_settlement_day(par.date)
        outlook = Outlook(reference, settle, cpi_known_through(reference, par.date))
        nominal = par_curve(reference, NOMINAL, par.date)
        nominal = nominal if nominal and covers(nominal, _BREAKEVEN_YEARS).all() else None
        above_pct -= outlook.above_par_pct(par, nominal, years, np.zeros(len(years)))
    else:
        if _sells_20_year_bonds(reference, par.date):
            # The fitted curve is too stiff for the hump that these bonds make, and misses both
            # sides of it. It is then good only for the way from 10 years to 20.
            at_10, at_20 = np.interp((10, 20), years, above_pct)
            above_pct -= np.interp(years, (7, 10, 20), (0, at_10, at_20))
            above_pct[years > 20] = 0
        years, above_pct = np.append(0.0, years), np.append(0.0, above_pct)
    spanned = (family.knots >= years[0]) & (family.knots <= years[-1])
    unit = np.eye(family.biases.stop)
    loadings = (unit[family.sectors] + unit[family.biases])[spanned]
    miss_bp = 100 * np.interp(family.knots[spanned], years, above_pct) - loadings @ before.mean
    return Readings(loadings, miss_bp, np.full(len(miss_bp), _FIT_NOISE_BP**2))


def _par_yields(fitted: FittedCurve) -> Floats:
    years = np.arange(1, 2 * fitted.tenor_years[-1] + 1) / 2
    discount = np.exp(-years * np.interp(years, fitted.tenor_years, fitted.zero_pct) / 100)
    par_pct: Floats = np.interp(fitted.tenor_years, years, 200 * (1 - discount) / discount.cumsum())
    return par_pct


def _sells_20_year_bonds(reference: Reference, day: dt.date) -> bool:
    sold = reference.first_auctions("20-Year").values()
    return any(0 <= (day - date).days < 366 for date in sold)
