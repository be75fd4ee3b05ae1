"""STRIPS: single payments, valued on the estimated spot curve plus a spread of their own.

No auction sells a STRIPS, so the market's reference data and marks have none. A holder of some
has its own `Universe`, which adds a row for each to both. There a STRIPS is a bond with no coupon
and an evaluated price, and everything that values a bond values it.
"""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, cast

import msgspec
import numpy as np

from publisher.bonds.arrays import Floats
from publisher.bonds.curve import NODE_YEARS, spot_curve
from publisher.bonds.inputs import ParCurve, SecurityType, Tranche
from publisher.bonds.reference import Reference
from publisher.documents import Document
from publisher.pricing.marks import (
    CARRIED,
    DEVIATIONS,
    EVALUATED,
    UNPRICED,
    Errors,
    Marks,
    Risk,
)
from publisher.pricing.model import NOMINAL

TYPE = cast(SecurityType, "strips")
"""No file imports one and no index selects one, so it is not among the types that those take."""
LONGEST = dt.timedelta(days=30.5 * 366)

# Errors are of yield, 19 times in 20. The first two are rounded from the gap between our spot curve
# and the Federal Reserve's, which docs/funds.md gives.
_UNMEASURED_BP = 20.0
_DRIFT_BP = 2.0
"""After a day. It grows as the cube root of the days."""
_MOST_CURVE_ERROR_BP = 90.0
_MOST_SPREAD_BP = 100.0
"""Days from maturity, a price's last digit can imply any spread at all."""
_SHORTEST_EVIDENCE_YEARS = 0.25
_TIMES_ITS_ERROR = 3
_IMMATERIAL_BP = 5.0
"""Of value."""


class Strips(msgspec.Struct, frozen=True, omit_defaults=True):
    """One STRIPS. Its spread is zero unless a price was `measured_on` some day's curve."""

    cusip: str
    maturity: dt.date
    spread_bp: float = 0.0
    measured_on: dt.date | None = None
    curve_error_bp: float = 0.0
    """The error of that day's curve, which the spread has taken in."""

    @property
    def tranche(self) -> Tranche:
        """As if it had been sold with the longest bond that could have paid it."""
        return Tranche(
            cusip=self.cusip,
            type=TYPE,
            term="STRIPS",
            issue_date=self.maturity - LONGEST,
            maturity=self.maturity,
            coupon_pct=0.0,
            amount_usd=0.0,
        )

    def is_measured(self, day: dt.date) -> bool:
        """Whether its spread is known well enough for a final NAV."""
        return self.spread_error_bp(day) <= _UNMEASURED_BP / 2

    def spread_error_bp(self, day: dt.date) -> float:
        if self.measured_on is None:
            return _UNMEASURED_BP
        drift_bp = _DRIFT_BP * abs((day - self.measured_on).days) ** (1 / 3)
        return float(np.hypot(self.curve_error_bp, min(drift_bp, _UNMEASURED_BP)))


class _Spot(NamedTuple):
    """The curve at each STRIPS's maturity. Rates compound half-yearly."""

    years: Floats
    rate_pct: Floats
    error_bp: Floats
    source: Floats


class Universe:
    """The market's securities and some STRIPS. With no STRIPS it is the market's own."""

    def __init__(self, market: Reference, strips: Sequence[Strips]) -> None:
        # Should the user have imported one as a security, it has the market's own price.
        self.strips = strips = [each for each in strips if each.cusip not in market.terms.row]
        self.reference = self._market = market
        if strips:
            tranches = tuple(each.tranche for each in strips)
            self.reference = market.once(Reference.with_tranches, tranches)
            self._rows = self._rows_of(each.cusip for each in strips)
            self._market_rows = self._rows_of(market.terms.cusip)

    def marks(self, market: Marks) -> Marks:
        """The market's marks on this universe's rows. A STRIPS has one price for bid and ask."""
        if not self.strips:
            return market
        years, rate_pct, _, source = self._spot(market)
        yield_pct = rate_pct + np.array([each.spread_bp for each in self.strips]) / 100
        growth, is_priced = 1 + yield_pct / 200, source != UNPRICED
        price = np.where(is_priced, 100 * growth ** (-2 * years), 100.0).round(8)
        duration = years / growth * is_priced
        spread_error_bp = duration * [each.spread_error_bp(market.date) for each in self.strips]

        def placed(of_market: Floats | float, of_strips: Floats | float) -> Floats:
            column = np.empty(len(self.reference.terms))
            column[self._market_rows], column[self._rows] = of_market, of_strips
            return column

        # It shares the nominal securities' doubts: between two feeds, and since the last quote.
        settlement = self._market.market(market.date)
        dispute_bp, carried_bp = np.zeros((2, len(years)))
        near = NOMINAL.members(market.terms) & settlement.alive & (market.source != UNPRICED)
        if market.dispute_bp[near].any():
            dispute_bp = np.interp(years, settlement.term_years[near], market.dispute_bp[near])
        if (stale := near & (market.source == CARRIED) & (market.risk.duration > 0)).any():
            of_yield_bp = market.risk.carried_error_bp[stale] / market.risk.duration[stale]
            carried_bp = duration * np.median(of_yield_bp) * (source == CARRIED)
        own: dict[str, Any] = {
            "terms": self.reference.terms,
            "bid": placed(market.bid, price),
            "ask": placed(market.ask, price),
            "source": placed(market.source.astype(np.float64), source).astype(np.int8),
            "yield_pct": placed(market.yield_pct, np.where(is_priced, yield_pct, np.nan)),
            "risk": Risk(*map(placed, market.risk, (duration, 0.0, 0.0, carried_bp))),
            "dispute_bp": placed(market.dispute_bp, dispute_bp),
        }
        shared = {each.name: getattr(market, each.name) for each in fields(Marks)}
        return _HoldersMarks(
            **shared | own, universe=self, market=market, spread_bp=placed(0.0, spread_error_bp)
        )

    def measured(self, market: Marks, prices: Mapping[str, float]) -> dict[str, Strips]:
        """By CUSIP, the STRIPS of `prices` with the spreads that give them those prices.

        The curve must be the day's, or all that the market has done since would pass for a spread.
        """
        found = {}
        spots = np.transpose(self._spot(market)).tolist() if self.strips else []
        for each, (years, rate_pct, error_bp, source) in zip(self.strips, spots, strict=True):
            if each.cusip in prices and source == EVALUATED and error_bp < _UNMEASURED_BP:
                growth = (100 / prices[each.cusip]) ** (0.5 / years) if years else 1.0
                gap_bp = 100 * (200 * (growth - 1) - rate_pct) if years else 0.0
                spread_bp = min(max(round(gap_bp, 6), -_MOST_SPREAD_BP), _MOST_SPREAD_BP)
                measure = spread_bp, market.date, round(error_bp, 3)
                found[each.cusip] = Strips(each.cusip, each.maturity, *measure)
        return found

    def _spot(self, marks: Marks) -> _Spot:
        settlement = self.reference.market(marks.date)
        periods = settlement.terms.cycle.periods_left(settlement.date)[self._rows]
        years, zeros = np.maximum(periods / 2, 0), np.zeros(len(periods))
        if marks.estimate is None:
            return _Spot(years, zeros, zeros, zeros + UNPRICED)
        nominal = marks.estimate.families["nominal"]
        par_pct = tuple((nominal.mean[NOMINAL.curve] / 100).tolist())
        par = ParCurve("nominal", marks.date, tuple(NOMINAL.tenors.tolist()), par_pct)
        rate_pct = np.interp(years, NODE_YEARS, spot_curve(par))
        loadings = NOMINAL.loadings(years, zeros)[:, NOMINAL.curve]
        error_bp = DEVIATIONS * np.sqrt(nominal.variances(loadings))

        # The curve is today's if it was published, or gave or took some other security's price.
        telling = self._market.market(marks.date).term_years >= _SHORTEST_EVIDENCE_YEARS
        is_fresh = (telling & NOMINAL.members(marks.terms) & (marks.source <= EVALUATED)).any()
        source = EVALUATED if is_fresh or "nominal" in marks.evidence.curves else CARRIED
        is_known = np.isfinite(rate_pct) & (error_bp < _MOST_CURVE_ERROR_BP)
        return _Spot(years, np.nan_to_num(rate_pct), error_bp, np.where(is_known, source, UNPRICED))

    def _rows_of(self, cusips: Iterable[str]) -> list[int]:
        return [self.reference.terms.row[cusip] for cusip in cusips]


@dataclass(frozen=True, eq=False, kw_only=True)
class _HoldersMarks(Marks):
    """They are never stored, since they follow from the `market`'s marks and the STRIPS.

    Their `estimate` and `evidence` keep the market's rows.
    """

    universe: Universe
    market: Marks
    spread_bp: Floats
    """Of value: the error of each STRIPS's spread. Spreads move together, so these add up."""

    @property
    def document(self) -> Document:
        return self.market.document

    def errors_without(self, *, curves: bool) -> Errors:
        shared_bp, own_bp = super().errors_without(curves=curves)
        return Errors(np.vstack((shared_bp, self.spread_bp)), own_bp)


def jump_bp(now: Sequence[Strips], before: Sequence[Strips], par_usd: Mapping[str, float]) -> float:
    """How far spreads have moved on average, if that is more than their errors allow. Else zero.

    Prices of another day than their curve's show as such a move.
    """
    earlier, moves = {each.cusip: each for each in before if each.measured_on}, []
    for each in now:
        if (day := each.measured_on) and (last := earlier.get(each.cusip)):
            risk = par_usd[each.cusip] * max((each.maturity - day).days, 0) / 365.25
            allowed_bp = _TIMES_ITS_ERROR * np.hypot(last.spread_error_bp(day), each.curve_error_bp)
            moves.append((risk, risk * (each.spread_bp - last.spread_bp), risk * allowed_bp))
    risk, moved, allowed = np.reshape(moves, (-1, 3)).sum(axis=0)
    if abs(moved) <= allowed + _IMMATERIAL_BP * sum(par_usd.values()):
        return 0.0
    return round(float(moved / risk), 1)


def reference_of(marks: Marks, market: Reference) -> Reference:
    """The reference data whose rows `marks` have: the `market`'s, unless they include STRIPS."""
    return marks.universe.reference if isinstance(marks, _HoldersMarks) else market


def market_marks(marks: Marks) -> Marks:
    """The same marks without any STRIPS."""
    return marks.market if isinstance(marks, _HoldersMarks) else marks


def on_rows_of(marks: Marks, other: Marks) -> Marks:
    """The market's `other` marks, with any STRIPS that `marks` have."""
    return marks.universe.marks(other) if isinstance(marks, _HoldersMarks) else other
