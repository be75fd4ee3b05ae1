"""The securities of one day: how each one's yield follows from its family's estimate."""

import datetime as dt
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.bonds.curve import curve_yields
from publisher.bonds.inputs import CurveKind, ParCurve
from publisher.bonds.reference import Reference
from publisher.pricing.inflation import Outlook, cpi_known_through, season_pct
from publisher.pricing.model import (
    FLOATING,
    MAX_CURVE_AGE_DAYS,
    NOMINAL,
    REAL,
    Estimate,
    Family,
    interpolation,
    loadings_of,
    wider,
    years_left,
)

DAY_S = 8 * 3600.0
"""A day's variance builds up in about this much trading time."""
AGEING_YEARS = (0.17, 1.1, 0.44)
"""How long notes of up to 7 years, 10-year notes and bonds take to join their sector."""
_BENCHMARK_SD_BP, _BILL_SD_BP, _CALLABLE_SD_BP = 0.8, 2.0, 50.0
"""The own spreads of securities that are unlike the rest of their family."""
_PRICE_NOISE_BP, _BILL_NOISE_BP = 1.35, 0.3
"""Of value: even a market price is not exact."""
_HARMLESS_BP, _HARMLESS_BP_OF_VALUE = 4.0, 10.0
_BENCHMARK_YEARS = (2, 3, 5, 7, 10, 20, 30)
_LONGEST_PERIOD_DAYS = 370  # a series that has had no new issue for longer has been discontinued


class Members(NamedTuple):
    """The securities of one family that can be valued today."""

    rows: Ints
    loadings: Floats


class Securities:
    """Arrays have a row per row of the reference data's terms, which are in order of maturity."""

    def __init__(self, reference: Reference, day: dt.date) -> None:
        self.reference, self.day = reference, day
        self.market = market = reference.market(day)
        terms, today = reference.terms, np.datetime64(day)
        self.index_rate_pct = np.where(terms.is_frn, market.index_rate_pct, 0.0)
        self.outstanding: Bools = terms.redemption > today
        """Unlike `market.alive`, it includes those that only a same-day index still holds."""
        self.can_be_valued: Bools = (
            market.alive
            & (terms.auction_date <= today)
            & np.isfinite(market.accrued + self.index_rate_pct)
            & ~(terms.is_frn & np.isnan(terms.spread_pct))
        )
        self.years = years_left(terms, day)
        self.risk_years = par_duration(self.years)
        self.is_sold_today: Bools = terms.auction_date == today

        rows, since, until = reference.once(_benchmark_periods)
        off_the_run_days = (today - terms.auction_date).astype(np.float64)
        np.minimum.at(
            off_the_run_days,
            rows,
            np.where(since <= day.toordinal(), day.toordinal() - until, np.inf),
        )
        self.is_benchmark: Bools = (off_the_run_days <= 0) & NOMINAL.members(terms) & ~terms.is_bill
        aged = -np.expm1(-np.maximum(off_the_run_days, 0) / reference.once(_ageing_days))
        self.aged: Floats = np.where(terms.is_frn, 1.0, aged).round(3)
        """How much of its sector's spread each has: none as a benchmark, and all once it is old."""

        self.members: dict[Family, Members] = {}
        own_sd_bp, self.own_days, self.variance_a_second = np.ones((3, len(terms)))
        self.harmless_bp = harmless_bp(self.years) * np.where(self.is_benchmark, 1, 2)
        for family, (rows, loadings) in loadings_of(terms, day, self.aged.tobytes()).items():
            if (valued := self.can_be_valued[rows]).any():
                self.members[family], years = (
                    Members(rows[valued], loadings[valued]),
                    self.years[rows],
                )
                own_sd_bp[rows], self.own_days[rows] = (
                    np.interp(years, *family.own_sd_bp),
                    family.own_days,
                )
                self.variance_a_second[rows] = (
                    np.interp(years, family.tenors, family.daily.diagonal()) / DAY_S
                )
                self.harmless_bp[rows] *= family.slack
        own_sd_bp[terms.is_bill] = _BILL_SD_BP
        own_sd_bp[terms.call_date < terms.maturity] = _CALLABLE_SD_BP
        self._own_variance: Floats = (own_sd_bp * wider(day)) ** 2
        noise_bp = np.where(terms.is_bill, _BILL_NOISE_BP, _PRICE_NOISE_BP)
        self.noise_variance: Floats = (noise_bp / self.risk_years) ** 2
        """The variance of a market price's yield about the security's true one."""
        self._valued: tuple[Estimate | None, Floats, Floats] = None, own_sd_bp, own_sd_bp

    def yields_bp(self, clean: Floats, solve: Callable[[Floats], Floats] | None = None) -> Floats:
        """The yields of clean prices, or for FRNs their margins. `solve` gives them in percent."""
        yield_pct = solve(clean) if solve else self.market.analytics(clean).yield_pct
        return 100 * (yield_pct - self.index_rate_pct)

    def own_variance(self, estimate: Estimate) -> Floats:
        unmeasured = np.where(self.pinned(estimate), _BENCHMARK_SD_BP**2, self._own_variance)
        return unmeasured * estimate.own_doubt

    def pinned(self, estimate: Estimate) -> Bools:
        """Treasury draws its curve through the benchmarks, so they have no lasting spread to it.

        Once its last curve is old, nothing ties them to the estimated one.
        """
        age = self.day - estimate.dates["nominal"].curve
        return self.is_benchmark & (age.days <= MAX_CURVE_AGE_DAYS)

    def valued_on(self, estimate: Estimate) -> tuple[Floats, Floats]:
        """Straight lines that give each security's yield for curves near those of `estimate`.

        The first array is what the loadings of each one's own family leave out. The second has
        the loadings of each TIPS on the nominal curve, while the real curve stands.
        """
        if estimate is not self._valued[0]:  # every tick of a day starts from the same one
            self._valued = estimate, *self._value(estimate)
        return self._valued[1:]

    def _value(self, estimate: Estimate) -> tuple[Floats, Floats]:
        def par(kind: CurveKind, family: Family) -> ParCurve:
            yield_pct = tuple((estimate.curve_bp(family) / 100).tolist())
            return ParCurve(kind, self.day, tuple(family.tenors.tolist()), yield_pct)

        nominal, real, reference = par("nominal", NOMINAL), par("real", REAL), self.reference
        yield_bp = 100 * curve_yields(
            self.market, [nominal, real] if REAL in self.members else [nominal]
        )
        on_nominal = np.zeros((0, len(NOMINAL.tenors)))
        for family, (rows, loadings) in self.members.items():
            yield_bp[rows] -= loadings[:, family.curve] @ estimate.curve_bp(family)
            if family is FLOATING:
                yield_bp[rows] = 0
            elif family is REAL:
                has_nominal, years = (
                    NOMINAL.is_known(estimate.families["nominal"]),
                    self.years[rows],
                )
                outlook = Outlook(
                    reference, self.market.date, cpi_known_through(reference, self.day)
                )
                term = self.market.term_years[rows], reference.once(_seasons)[rows]
                yield_bp[rows] += 100 * outlook.above_par_pct(
                    real, nominal if has_nominal else None, *term
                )
                to_five = interpolation(np.minimum(years, 5), NOMINAL.tenors) - (
                    NOMINAL.tenors == 5
                )
                on_nominal = (to_five - NOMINAL.breakeven_tilt(years)) * has_nominal
                yield_bp[rows] -= on_nominal @ estimate.curve_bp(NOMINAL)
        return np.where(self.can_be_valued, yield_bp, np.nan), on_nominal


def harmless_bp(years: Floats) -> Floats:
    """A benchmark or a point of a curve that is off by no more than this is never set aside."""
    harmless: Floats = np.maximum(_HARMLESS_BP, _HARMLESS_BP_OF_VALUE / years)
    return harmless


def par_duration(years: Floats) -> Floats:
    """That of a 4% bond at par: a measure of risk that does not depend on any price."""
    duration: Floats = -np.expm1(-0.04 * years) / 0.04
    return duration


def _benchmark_periods(reference: Reference) -> tuple[Ints, Ints, Ints]:
    """Each benchmark's row, and the ordinals of its auction and of its successor's."""
    periods = []
    for years in _BENCHMARK_YEARS:
        auctions = reference.first_auctions(f"{years}-Year")
        until = dt.date.max.toordinal()
        for row in sorted(auctions, key=auctions.__getitem__, reverse=True):
            since = auctions[row].toordinal()
            periods.append((row, since, min(until, since + _LONGEST_PERIOD_DAYS)))
            until = since
    rows, since_days, until_days = np.array(periods, np.intp).reshape(-1, 3).T
    return rows, since_days, until_days


def _ageing_days(reference: Reference) -> Floats:
    """Bills stay on the par curve."""
    terms = reference.terms
    life_years = (terms.maturity - terms.auction_date).astype(np.float64) / 365.25
    years = np.take(AGEING_YEARS, np.searchsorted((8, 12), life_years))
    return np.where(terms.is_bill, np.inf, 365.25 * years)


def _seasons(reference: Reference) -> Floats:
    return season_pct(reference.terms.maturity)
