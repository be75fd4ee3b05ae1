"""From a day's opening marks and the evidence at hand to a price for every security."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from publisher.bonds.arrays import Bools, Floats
from publisher.bonds.inputs import ParCurve
from publisher.pricing.curves import Curve, Family
from publisher.pricing.error import REDEEMED_BP
from publisher.pricing.family import FamilyCurve
from publisher.pricing.marks import CARRIED, EVALUATED, UNPRICED, UNPRICED_ERROR_BP, Marks
from publisher.pricing.securities import Securities

_TYPICAL_YIELD_PCT = 4.0


class Prices(NamedTuple):
    """The real prices in the `quoted` rows, and the last marks in the others."""

    quoted: Bools
    bid: Floats
    ask: Floats
    yield_pct: Floats


class _Estimates(NamedTuple):
    """Every family's reading, on the rows of the terms."""

    yield_pct: Floats
    spread_pct: Floats
    evidenced: Bools
    yield_error_bp: Floats


class Marking:
    """Starts from `opening`, which is already on any curves that are `published` for today."""

    def __init__(
        self, securities: Securities, opening: Marks, published: Sequence[ParCurve] = ()
    ) -> None:
        self.opening, self._securities = opening, securities
        by_kind: dict[Family, ParCurve] = {par.kind: par for par in published if par.tenor_years}
        self._families = [
            FamilyCurve(securities, family, opening, by_kind.get(family))
            for family in securities.members
        ]

    def marks(self, last: Marks, prices: Prices) -> Marks:
        """`last` are today's latest marks: `opening`, until something is quoted."""
        opening, quoted, today = self.opening, prices.quoted, self._securities.today
        curves, estimates = self._read(last, prices)
        measured = quoted & np.isfinite(estimates.spread_pct)
        spread_pct = np.where(last.traded, last.spread_pct, opening.spread_pct)
        priced_on = np.where(last.traded, last.priced_on, opening.priced_on)
        np.copyto(spread_pct, estimates.spread_pct, where=measured)
        priced_on[measured] = today
        marks = Marks(
            opening.terms,
            opening.origin,
            np.where(quoted, prices.bid, last.bid),
            np.where(quoted, prices.ask, last.ask),
            source=np.maximum(last.source, CARRIED) * ~quoted,
            traded=last.traded | quoted,
            yield_pct=np.where(quoted, prices.yield_pct, last.yield_pct),
            spread_pct=spread_pct,
            curves=curves,
            priced_on=priced_on,
            transition_pct=opening.transition_pct,
            error_bp=np.where(self._securities.outstanding & ~quoted, UNPRICED_ERROR_BP, 0.0),
            dispute_bp=opening.dispute_bp,
        )
        if np.count_nonzero(unquoted := self._securities.can_be_priced & ~quoted):
            self._fill(marks, unquoted, estimates)
        return marks

    def _read(self, last: Marks, prices: Prices) -> tuple[dict[Family, Curve], _Estimates]:
        count = len(prices.quoted)
        yield_pct, spread_pct, yield_error_bp = np.full((3, count), np.nan)
        curves, evidenced, nominal_known = {}, np.zeros(count, bool), False
        for each in self._families:
            # An FRN's rate floats with the nominal curve, so evidence of that leaves its margin.
            holds = nominal_known and each.family == "floating"
            reading = each.read(last, prices.quoted, prices.yield_pct, holds=holds)
            curves[each.family], rows = reading.curve, each.rows
            yield_pct[rows], spread_pct[rows] = reading.yield_pct, reading.spread_pct
            evidenced[rows], yield_error_bp[rows] = reading.evidenced, reading.yield_error_bp
            if each.family == "nominal":
                nominal_known = bool(np.count_nonzero(reading.evidenced))
        return curves, _Estimates(yield_pct, spread_pct, evidenced, yield_error_bp)

    def _fill(self, marks: Marks, unquoted: Bools, estimates: _Estimates) -> None:
        """Price the `unquoted` rows of marks that nobody has yet seen. Each keeps its width."""
        securities, source = self._securities, marks.source
        market, evidenced = securities.market, estimates.evidenced
        yield_pct = np.where(np.isnan(estimates.yield_pct), marks.yield_pct, estimates.yield_pct)
        change = market.price(yield_pct + securities.index_rate_pct) - (marks.bid + marks.ask) / 2
        known = unquoted & np.isfinite(change) & (market.alive | evidenced | (source != UNPRICED))
        # With no evidence a mark is carried, but one that is new to the market has none to carry.
        moved = known & (evidenced | (source == UNPRICED))
        np.add(marks.bid, change, out=marks.bid, where=moved)
        np.add(marks.ask, change, out=marks.ask, where=moved)
        np.copyto(marks.yield_pct, yield_pct, where=moved)
        source[moved & self._may_enter_carried] = CARRIED
        source[moved & evidenced] = EVALUATED

        # A carried price also lacks what the passing days have done to it.
        error_bp = estimates.yield_error_bp * self._duration_years + 100 * np.abs(change) * ~moved
        error_bp = np.where(market.alive, error_bp, REDEEMED_BP)
        error_bp = np.fmin(error_bp, UNPRICED_ERROR_BP).round(2)
        np.copyto(marks.error_bp, error_bp, where=known & (source != UNPRICED))

    @cached_property
    def _may_enter_carried(self) -> Bools:
        """A close needs a mark for what joins an index. A tick waits for evidence of the rest."""
        origin = self.opening.origin
        sold_today: Bools = self.opening.terms.auction_date == np.datetime64(origin.date)
        return (sold_today | (not origin.from_book)) & bool(origin.basis)

    @cached_property
    def _duration_years(self) -> Floats:
        """Measured from prices, so that an FRN has the duration of its margin."""
        market = self._securities.market
        yield_pct = np.full(len(market.alive), _TYPICAL_YIELD_PCT)
        for each in self._families:
            if each.family != "floating" and any(self.opening.curve(each.family).shift.seen):
                yield_pct[each.rows] = np.nan_to_num(each.opening_pct)
        dirty, richer = (market.price(yield_pct - step) + market.accrued for step in (0, 0.01))
        years: Floats = 1e4 * (richer / dirty - 1)
        return years
