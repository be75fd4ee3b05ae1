"""From a day's opening marks and the evidence at hand to a price for every security."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from publisher.bonds.arrays import Bools, Floats
from publisher.bonds.inputs import ParCurve
from publisher.pricing.curves import FAMILIES, Curve, Family, nearby
from publisher.pricing.error import Errors
from publisher.pricing.evidence import NO_ANCHOR, Evidence, EvidenceRule
from publisher.pricing.family import FamilyCurve
from publisher.pricing.marks import CARRIED, EVALUATED, UNPRICED, UNPRICED_ERROR_BP, Marks
from publisher.pricing.model import model_yields
from publisher.pricing.securities import Securities


class Prices(NamedTuple):
    """The real prices in the `quoted` rows, and the last marks in the others."""

    quoted: Bools
    bid: Floats
    ask: Floats
    yield_pct: Floats


class _Curves(NamedTuple):
    """Every family's curve, on the rows of the terms. NaN where nothing is known of it."""

    stored: dict[Family, Curve]
    fresh_pct: Floats
    """Through the fresh quotes alone, for the securities that had none today."""
    kept_pct: Floats
    """Through today's stale ones too."""
    evidenced: Bools


class Marking:
    """Starts from `opening`, which is already on any curves that are `published` for today."""

    def __init__(
        self, securities: Securities, opening: Marks, published: Sequence[ParCurve] = ()
    ) -> None:
        self.opening, self._securities = opening, securities
        by_kind: dict[Family, ParCurve] = {par.kind: par for par in published if par.tenor_years}
        shapes = {family: opening.curve(family).shape for family in securities.members}
        model_pct = model_yields(securities, shapes)
        self._families = [
            FamilyCurve(securities, family, opening, model_pct, by_kind.get(family))
            for family in securities.members
        ]
        self._opening_pct = np.full(len(model_pct), np.nan)
        self._covered, central = np.zeros((2, len(model_pct)), bool)
        for each in self._families:
            rows = each.rows
            self._opening_pct[rows] = each.opening.yield_pct + opening.spread_pct[rows]
            self._covered[rows] = each.covered
            if each.family != "floating":  # margins have no level to shift
                central[rows] = ~each.published[securities.sector[rows]]
        usable = securities.can_be_priced & securities.informs_curve & np.isfinite(model_pct)
        self._rule = EvidenceRule(securities, usable, central, opening.priced_on > 0)
        self._anchor_spread_pct = _anchor_spreads_pct(securities, opening)

    def marks(self, last: Marks, prices: Prices) -> Marks:
        """`last` are today's latest marks: `opening`, until something is quoted."""
        opening, securities, quoted = self.opening, self._securities, prices.quoted
        priced = quoted & np.isfinite(prices.yield_pct)
        evidence = self._rule.among(priced, prices.yield_pct - self._opening_pct)
        curves = self._curves(last, evidence, prices.yield_pct)

        measured = priced & np.isfinite(curves.kept_pct)
        spread_pct = np.where(last.traded, last.spread_pct, opening.spread_pct)
        priced_on = np.where(last.traded, last.priced_on, opening.priced_on)
        np.subtract(prices.yield_pct, curves.kept_pct, out=spread_pct, where=measured)
        priced_on[measured] = securities.today
        unquoted = ~quoted
        marks = Marks(
            opening.terms,
            opening.origin,
            np.where(quoted, prices.bid, last.bid),
            np.where(quoted, prices.ask, last.ask),
            source=np.maximum(last.source, CARRIED) * unquoted,
            traded=last.traded | quoted,
            yield_pct=np.where(quoted, prices.yield_pct, last.yield_pct),
            spread_pct=spread_pct,
            curves=curves.stored,
            priced_on=priced_on,
            transition_pct=opening.transition_pct,
            error_bp=np.where(securities.outstanding & unquoted, UNPRICED_ERROR_BP, 0.0),
            local_error_bp=np.zeros(len(quoted)),
            dispute_bp=opening.dispute_bp,
        )
        if np.count_nonzero(unquoted := unquoted & securities.can_be_priced):
            yield_pct = curves.kept_pct + last.spread_pct
            if np.count_nonzero(untraded := unquoted & ~last.traded):
                np.copyto(yield_pct, self._untraded_pct(marks, curves, evidence), where=untraded)
            self._fill(marks, unquoted, yield_pct, curves, evidence)
        return marks

    def _curves(self, last: Marks, evidence: Evidence, real_pct: Floats) -> _Curves:
        fresh_pct, kept_pct = np.full((2, len(real_pct)), np.nan)
        curves = _Curves({}, fresh_pct, kept_pct, self._covered.copy())
        implied_pct = real_pct - self._anchor_spread_pct
        counts = np.bincount(self._securities.family[evidence.rows], minlength=len(FAMILIES))
        nominal_is_known = False
        for each in self._families:
            number, rows = FAMILIES.index(each.family), each.rows
            is_known = bool(counts[number])
            if each.family == "floating":
                # An FRN's rate floats with the nominal curve: evidence of that leaves its margin.
                is_known |= nominal_is_known
                fresh = kept = each.held() if is_known else each.opening
            else:
                fresh = each.through(evidence.anchors[number], implied_pct)
                kept = each.with_stale_points(fresh, last.curve(each.family).shift)
            if each.family == "nominal":
                nominal_is_known = is_known or bool(np.count_nonzero(each.covered))
            if is_known:
                curves.evidenced[rows] = True
            curves.stored[each.family] = Curve(each.shape, kept.shift)
            fresh_pct[rows] = (fresh if any(fresh.shift.seen) else kept).yield_pct
            kept_pct[rows] = kept.yield_pct
        return curves

    def _untraded_pct(self, marks: Marks, curves: _Curves, evidence: Evidence) -> Floats:
        """What the curve leaves unexplained in a quote also moves the maturities around it."""
        securities, opening, years = self._securities, self.opening, self._securities.years
        yield_pct, had_price = curves.fresh_pct + opening.spread_pct, opening.priced_on > 0
        rest_pct = marks.yield_pct - yield_pct
        rest_pct[evidence.anchors[evidence.anchors != NO_ANCHOR]] = 0
        share = np.where(had_price, 1.0, securities.off_the_run)
        entrants = (opening.source == UNPRICED) & ~self._covered & np.isfinite(yield_pct)
        for each in self._families:
            rows, known = each.rows, evidence.rows[securities.members[each.family][evidence.rows]]
            if np.count_nonzero(marks.traded[rows]) == len(rows):
                continue
            if np.count_nonzero(rest_pct[known]):
                yield_pct[rows] += share[rows] * nearby(years[rows], years[known], rest_pct[known])
            if each.family != "floating" and np.count_nonzero(entrants[rows]):
                prices = int(np.count_nonzero((marks.traded | had_price)[rows]))
                reached = each.reaches(curves.stored[each.family].shift, prices)
                yield_pct[rows[entrants[rows] & ~reached]] = np.nan
        return yield_pct

    def _fill(
        self, marks: Marks, unquoted: Bools, yield_pct: Floats, curves: _Curves, evidence: Evidence
    ) -> None:
        """Price the `unquoted` rows of marks that nobody has yet seen. Each keeps its width."""
        securities, source, evidenced = self._securities, marks.source, curves.evidenced
        market, was_unpriced = securities.market, source == UNPRICED
        move_pct = yield_pct - self._opening_pct
        yield_pct = np.where(np.isnan(yield_pct), marks.yield_pct, yield_pct)
        change = market.price(yield_pct + securities.index_rate_pct) - (marks.bid + marks.ask) / 2
        known = unquoted & np.isfinite(change) & (market.alive | evidenced | ~was_unpriced)
        # With no evidence a mark is carried, but one that is new to the market has none to carry.
        moved = known & (evidenced | was_unpriced)
        np.add(marks.bid, change, out=marks.bid, where=moved)
        np.add(marks.ask, change, out=marks.ask, where=moved)
        np.copyto(marks.yield_pct, yield_pct, where=moved)
        source[moved & self._may_enter_carried] = CARRIED
        source[moved & evidenced] = EVALUATED

        error_bp, local_bp = self._errors.of(marks, evidence.rows, evidenced, move_pct)
        # A carried price also lacks what the passing days have done to it.
        np.add(error_bp, 100 * np.abs(change), out=error_bp, where=market.alive & ~moved)
        known &= source != UNPRICED
        np.copyto(marks.error_bp, np.fmin(error_bp, UNPRICED_ERROR_BP).round(2), where=known)
        np.fmin(local_bp.round(2), marks.error_bp, out=marks.local_error_bp, where=known)

    @cached_property
    def _errors(self) -> Errors:
        return Errors(self._securities, self.opening, self._opening_pct, self._covered)

    @cached_property
    def _may_enter_carried(self) -> Bools:
        """A close needs a mark for what joins an index. A tick waits for evidence of the rest."""
        origin = self.opening.origin
        sold_today: Bools = self._securities.days_since_sold == 0
        return (sold_today | (not origin.from_book)) & bool(origin.basis)


def _anchor_spreads_pct(securities: Securities, opening: Marks) -> Floats:
    """A benchmark has none, unless it has parted from other evidence in its own sector."""
    sold_on = securities.today - securities.days_since_sold
    sector_seen = np.take(opening.curve("nominal").shift.seen, securities.sector)
    has_parted = (sold_on < opening.priced_on) & (opening.priced_on <= sector_seen)
    return np.where(securities.is_benchmark & ~has_parted, 0.0, opening.spread_pct)
