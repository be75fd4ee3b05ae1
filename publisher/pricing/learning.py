"""Adds one moment's evidence to an estimate: first the published data, and then the prices."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import structs

from publisher.bonds.arrays import Bools, Floats
from publisher.bonds.inputs import ParCurve
from publisher.pricing import published
from publisher.pricing.belief import BeliefLimits, Judge, Offer, Verdict
from publisher.pricing.evidence import Evidence, SetAside, SourceName
from publisher.pricing.filter import Gaussian
from publisher.pricing.marks import Estimate, rounded
from publisher.pricing.model import (
    FAMILIES,
    FLOATING,
    NOMINAL,
    REAL,
    REAL_DAILY_FROM_NOMINAL,
    Family,
    Kind,
    interpolation,
    real_share_of,
    wider,
)
from publisher.pricing.securities import Securities

_REVALUE_BP = 20.0
"""Beyond this move of a curve, yields no longer follow it in a straight line."""
_DOUBT_SHARE, _MOST_DOUBT_BP = 0.25, 4.0
"""A point that is set aside may yet be right, so it leaves this much doubt at its maturity."""


class Learnt(NamedTuple):
    """The estimate after all the evidence. Arrays have a row per security."""

    securities: Securities
    estimate: Estimate
    yield_bp: Floats
    believed: dict[SourceName, Bools]
    curves: set[Kind]
    """The kinds whose curve of the day is believed."""
    set_aside: list[SetAside]


class Learning:
    def __init__(self, securities: Securities, opening: Estimate, limits: BeliefLimits) -> None:
        self._securities, self._opening, self._limits = securities, opening, limits
        self._families, self._dates = dict(opening.families), dict(opening.dates)
        self._curves: set[Kind] = set()
        self._set_aside: list[SetAside] = []

    @property
    def estimate(self) -> Estimate:
        return self._opening._replace(families=self._families, dates=self._dates)

    def read_news(self, last_day: dt.date, limits: Mapping[Kind, dt.date] | None) -> None:
        """Take in the newest fitted curves and FRN auction, up to `last_day` and any `limits`."""
        reference, day = self._securities.reference, self._securities.day
        for family in self._securities.members:
            kind, dates = family.kind, self._dates[family.kind]
            # An auction's result comes in the afternoon, and counts from the next day.
            until = min(last_day, day - dt.timedelta(family is FLOATING))
            until = min(until, limits[kind]) if limits else until
            self._families[kind], news = published.with_latest_news(
                reference, family, self._families[kind], dates.news, until
            )
            self._dates[kind] = structs.replace(dates, news=news)

    def read_curves(self, evidence: Evidence, offers: Sequence[Offer]) -> list[Kind]:
        """Take in the day's par curves. Returns the kinds that it has, believed or not."""
        reference, day, families = self._securities.reference, self._securities.day, self._families
        read = []
        for family in (NOMINAL, REAL) if evidence.curves else ():
            kind = family.kind
            if family is REAL and self._curves:
                families[kind] = _following(
                    families[kind], self._opening.families["nominal"], families["nominal"]
                )
            if kind not in evidence.curves or not (
                curve := published.par_curve(reference, family, day)
            ):
                continue
            read.append(kind)
            away_bp, fault = reference.once(published.doubt_of, family, curve)
            if fault and not evidence.forces_curves:
                self._set_aside.append(SetAside("curve", kind, f"the {kind} curve {fault}"))
                continue
            if away_bp.any():
                away_bp = away_bp * ~(
                    evidence.forces_curves | self._confirmed(curve, away_bp, offers)
                )
            before = families[kind]
            before = (
                before.widened(REAL_DAILY_FROM_NOMINAL)
                if family is REAL and not self._curves
                else before
            )
            after = published.with_par_curve(family, before, curve, away_bp == 0)
            for years, bp in zip(curve.tenor_years, away_bp.tolist(), strict=True):
                if bp:
                    cause = f"the {kind} curve's {years:g}-year yield is {bp:+.0f} bp out of line"
                    self._set_aside.append(SetAside("curve", kind, cause, is_whole=False))
                    after = _doubting(family, after, np.array([years]), np.array([bp]))
            families[kind] = after.widened(wider(day) ** 2 * family.hour)
            self._curves.add(kind)
            self._dates[kind] = structs.replace(self._dates[kind], curve=day)
        return read

    def with_prices(self, offers: Sequence[Offer]) -> Learnt:
        learnt = self._priced(offers, self._families)
        after = learnt.estimate.families
        moves_bp = (
            np.abs(after[f.kind].mean - self._families[f.kind].mean)[f.curve]
            for f in (NOMINAL, REAL)
        )
        if offers and max(move_bp.max() for move_bp in moves_bp) > _REVALUE_BP:
            return self._priced(offers, after)
        return learnt

    def _priced(self, offers: Sequence[Offer], valued_on: Mapping[Kind, Gaussian]) -> Learnt:
        """Yields are valued on the curves of `valued_on`, and follow any further move linearly."""
        securities, opening = self._securities, self._opening
        curves_bp = {family: valued_on[family.kind].mean[family.curve] for family in FAMILIES}
        has_nominal = NOMINAL.is_known(valued_on["nominal"])
        on_curves_bp = securities.on_curves_bp(curves_bp, has_nominal)
        own_variance = securities.own_variance(self._dates["nominal"].curve) * opening.own_doubt
        families, set_aside = dict(self._families), list(self._set_aside)
        own_bp, own_doubt, doubted_bp = np.array(
            [opening.own_bp, opening.own_doubt, opening.doubted_bp]
        )
        yield_bp = np.full(len(own_bp), np.nan)
        # The filter cannot judge the price of a security whose coupon is still to be auctioned.
        believed = {offer.name: offer.prices.given & ~securities.can_be_valued for offer in offers}
        # A source that is wrong for the nominal securities is not trusted with the others.
        faults, has_nominal_prices = dict.fromkeys(believed, ""), False

        for family, (rows, loadings) in securities.members.items():
            kind, priced = family.kind, slice(family.sectors.stop)
            before = families[kind]
            base_bp = on_curves_bp[rows] - loadings[:, family.curve] @ curves_bp[family]
            if family is REAL:
                nominal = families["nominal"]
                if has_nominal_prices:
                    before = _following(before, self._families["nominal"], nominal)
                elif not self._curves:
                    before = before.widened(REAL_DAILY_FROM_NOMINAL)
                nominal_move_bp = (nominal.mean[NOMINAL.curve] - curves_bp[NOMINAL]) * has_nominal
                base_bp += securities.nominal_in_tips @ nominal_move_bp
            expected_bp = base_bp + loadings @ before.mean[priced] + own_bp[rows]
            has_curve = kind in self._curves
            judge = Judge(
                securities,
                family,
                before,
                expected_bp,
                own_variance,
                opening,
                has_curve,
                self._limits,
            )

            verdicts: list[Verdict] = []
            for offer in offers:
                is_alone, name = len(offers) == 1, offer.name
                if verdict := judge.verdict(offer, is_alone=is_alone, known_fault=faults[name]):
                    believed[name][verdict.rows] = verdict.believed
                    doubted_bp[verdict.rows] = verdict.found.away * (
                        ~verdict.believed & verdict.believed.any()
                    )
                    if verdict.believed.any():
                        verdicts.append(verdict)
                    if aside := verdict.set_aside:
                        set_aside.append(aside)
                        if family is NOMINAL and aside.is_whole:
                            faults[name] = aside.cause
            after = before
            has_nominal_prices |= family is NOMINAL and bool(verdicts)
            if verdicts:
                given, _, noise, found, taken, _ = (
                    judge.together(verdicts) if len(verdicts) > 1 else verdicts[0]
                )
                # What the curve and the sectors leave unexplained goes to each one's own spread.
                gain = np.where(
                    found.used, own_variance[given] / (own_variance[given] + noise), taken
                )
                own_bp[given] += gain * found.rest
                own_doubt[given] *= 1 - gain
                after, doubted = found.after, given[securities.is_benchmark[given] & ~taken]
                if len(doubted) and not has_curve:
                    after = _doubting(family, after, securities.years[doubted], doubted_bp[doubted])
            families[kind] = after = Gaussian(rounded(after.mean), rounded(after.root))
            yield_bp[rows] = base_bp + loadings @ after.mean[priced] + rounded(own_bp[rows])

        for family in FAMILIES:
            if family not in securities.members:
                families[family.kind] = Gaussian(*map(rounded, families[family.kind]))
        own_bp, own_doubt, doubted_bp = rounded(np.array([own_bp, own_doubt, doubted_bp]))
        estimate = self.estimate._replace(
            families=families, own_bp=own_bp, own_doubt=own_doubt, doubted_bp=doubted_bp
        )
        return Learnt(securities, estimate, yield_bp, believed, self._curves, set_aside)

    def _confirmed(self, curve: ParCurve, away_bp: Floats, offers: Sequence[Offer]) -> Bools:
        """The points of a nominal curve at which a benchmark's price says the same."""
        (rows,) = (self._securities.is_benchmark & (curve.kind == "nominal")).nonzero()
        is_near = np.abs(np.log(self._securities.years[rows, None] / curve.tenor_years)) < 0.1
        confirmed = np.zeros(len(away_bp), bool)
        for offer in offers:
            gap_bp = np.abs(offer.yield_bp[rows, None] - 100 * np.array(curve.yield_pct))
            confirmed |= (is_near & (gap_bp < published.AGREEING * np.abs(away_bp))).any(axis=0)
        return confirmed


def _following(real: Gaussian, before: Gaussian, after: Gaussian) -> Gaussian:
    """The real estimate, moved by its share of the nominal one's move, and of its doubt."""
    mean, root = real.mean.copy(), real_share_of(after.root)
    mean[REAL.curve] += real_share_of(after.mean - before.mean)
    return Gaussian(mean, real.root).widened(root @ root.T)


def _doubting(family: Family, estimate: Gaussian, years: Floats, away_bp: Floats) -> Gaussian:
    sd_bp = np.minimum(_DOUBT_SHARE * np.abs(away_bp), _MOST_DOUBT_BP)
    return estimate.widened(np.diag(sd_bp**2 @ interpolation(years, family.tenors)))
