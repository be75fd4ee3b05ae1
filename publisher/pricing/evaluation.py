"""How marks move: real prices replace them, and evidence moves the rest."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np

from publisher.bonds.arrays import Bools, Floats
from publisher.bonds.inputs import ClosingPrice
from publisher.bonds.reference import Reference
from publisher.pricing.marks import (
    CARRIED,
    EVALUATED,
    QUOTED,
    UNPRICED,
    Marks,
    Origin,
    same,
    unpriced,
)

MIN_EVIDENCE_YEARS = 0.25
"""Closer to maturity than this, a price's last digit is many basis points: it moves no other."""
MAX_SPIKE_PCT = 0.10
"""A change this far beyond both its neighbours' is news of one security: it moves no other."""
MAX_CURVE_AGE_DAYS = 7
OUT_OF_LINE_PCT = 0.5
"""From two years out, a yield this far beyond both its neighbours' is more likely a slip."""


class Evaluator:
    """The three steps of the marks, for one day."""

    def __init__(self, reference: Reference, day: dt.date) -> None:
        self.reference = reference
        self.day = day
        self.market = reference.market(day)
        self._is_frn = reference.is_of("frn")
        self._index_rate_pct = self._index_rates_pct(day)
        self._movable = (
            self.market.alive
            & (reference.terms.auction_date <= np.datetime64(day))
            & np.isfinite(self.market.accrued + self._index_rate_pct)
        )
        self._can_testify = self.market.alive & (self.market.term_years >= MIN_EVIDENCE_YEARS)
        self._families = (
            reference.is_of("bill", "cmb", "note", "bond"),
            reference.is_of("tips"),
            self._is_frn,
        )

    def carry(self, previous: Marks | None, *, for_book: bool = False) -> Marks:
        """The marks before any of today's evidence: the last ones, all carried."""
        last = previous or unpriced(self.reference.terms, Origin(self.day))
        yield_pct, spread_pct = last.yield_pct, last.spread_pct
        # A day's curve is often imported after its close, so spreads are measured only now.
        repriced = (last.traded | np.isnan(spread_pct)) & (last.source < CARRIED)
        curve_pct = self._curve_pct(last.date) if previous else None
        if curve_pct is None:
            spread_pct = np.where(repriced, np.nan, spread_pct)
        else:
            spread_pct = np.where(repriced, yield_pct - curve_pct, spread_pct)
            # Back on its spread, an unquoted security cannot drift from the curve day by day.
            anchored_pct = curve_pct + spread_pct
            yield_pct = np.where(np.isnan(anchored_pct), yield_pct, anchored_pct)
        marks = Marks(
            last.terms,
            Origin(self.day, previous.document.digest if previous else "", for_book),
            last.bid,
            last.ask,
            source=np.maximum(last.source, CARRIED),
            traded=np.zeros_like(last.traded),
            yield_pct=yield_pct,
            spread_pct=spread_pct,
        )
        return self._start_entrants(marks)

    def observe(
        self,
        marks: Marks,
        quoted: Bools,
        bid: Floats,
        ask: Floats,
        yield_at: Callable[[Floats], Floats],
    ) -> Marks:
        """Take the `quoted` prices and move the others with them. `yield_at` takes mids."""
        unquoted = ~quoted
        bid, ask = np.where(quoted, bid, marks.bid), np.where(quoted, ask, marks.ask)
        yield_pct = yield_at((bid + ask) / 2) - self._index_rate_pct
        observed = Marks(
            marks.terms,
            marks.origin,
            bid,
            ask,
            source=marks.source * unquoted,
            traded=marks.traded | quoted,
            yield_pct=np.where(quoted, yield_pct, marks.yield_pct),
            spread_pct=marks.spread_pct,
        )
        waiting = self._movable & unquoted
        if not np.count_nonzero(waiting):
            return observed
        move_pct = self._moves_pct(quoted, yield_pct - marks.yield_pct)
        return self._reprice(observed, waiting, marks.yield_pct + move_pct, EVALUATED)

    def _moves_pct(self, quoted: Bools, change_pct: Floats) -> Floats:
        """How far each yield moves with the quoted ones; NaN where they say nothing of it.

        It changes as those of the quoted securities on either side of its maturity did. Nominal
        securities, TIPS and FRNs each move with their own kind.
        """
        # A first price shows no change, but from then on the security is evidence like any other.
        witnesses = quoted & self._can_testify & np.isfinite(change_pct)
        may_spike = np.count_nonzero(np.abs(change_pct[witnesses]) > MAX_SPIKE_PCT / 2)
        move_pct = np.full(len(quoted), np.nan)
        years = self.market.term_years
        for family in self._families:
            (rows,) = (witnesses & family).nonzero()
            if len(rows):
                if may_spike:
                    rows = rows[~_spikes(change_pct[rows], MAX_SPIKE_PCT)]
                move_pct[family] = np.interp(years[family], years[rows], change_pct[rows])
                if family is self._families[0]:
                    move_pct[self._is_frn] = 0.0  # an FRN floats with the curve: its margin holds
        return move_pct

    def close(self, marks: Marks, prices: Sequence[ClosingPrice]) -> Marks:
        """Improve `marks` with the day's par curve and imported closing prices."""
        return self._take(self._follow_curve(marks), *self._overlay(marks, prices))

    def restate(
        self,
        stored: Marks,
        old_previous: Marks | None,
        new_previous: Marks | None,
        prices: Sequence[ClosingPrice],
    ) -> Marks:
        """`stored` as it would have been with these corrected prices and these earlier marks.

        The intraday path to an evaluated mark is not kept, so such a mark moves by the
        difference that the corrections make to a fresh evaluation.
        """
        real = replace(stored, source=np.where(stored.traded, QUOTED, stored.source))
        before = self._take(self._follow_curve(self.carry(old_previous)), *self._overlay(real, ()))
        after = self._take(
            self._follow_curve(self.carry(new_previous)), *self._overlay(real, prices)
        )

        def shifted(kept: Floats, old: Floats, new: Floats) -> Floats:
            moved = np.where(np.isnan(kept + old), new, kept + (new - old))
            return np.where(same(old, new), kept, moved)

        corrected, bid, ask = self._overlay(unpriced(stored.terms, stored.origin), prices)
        source = np.where(before.source == stored.source, after.source, stored.source)
        return Marks(
            stored.terms,
            Origin(self.day, after.origin.basis, stored.origin.from_book),
            np.where(corrected, bid, shifted(stored.bid, before.bid, after.bid)),
            np.where(corrected, ask, shifted(stored.ask, before.ask, after.ask)),
            source=source * ~corrected,
            traded=stored.traded | corrected,
            yield_pct=shifted(stored.yield_pct, before.yield_pct, after.yield_pct),
            spread_pct=shifted(stored.spread_pct, before.spread_pct, after.spread_pct),
        )

    def out_of_line(self, marks: Marks) -> list[str]:
        """The quoted securities whose yields stand far from those of their neighbours."""
        compared = (marks.source == QUOTED) & (self.market.term_years >= 2)
        suspects = []
        for family in self._families:
            (rows,) = (compared & family).nonzero()
            if len(rows) >= 3 and np.abs(np.diff(marks.yield_pct[rows])).max() > OUT_OF_LINE_PCT:
                mirrored = marks.yield_pct[np.concatenate((rows[2:3], rows, rows[-3:-2]))]
                suspects += rows[_spikes(mirrored, OUT_OF_LINE_PCT)[1:-1]].tolist()
        return [marks.terms.cusip[row] for row in suspects]

    def _overlay(
        self, marks: Marks, prices: Sequence[ClosingPrice]
    ) -> tuple[Bools, Floats, Floats]:
        """The quoted marks with `prices` on top; of two for one security the later wins."""
        quoted, bid, ask = marks.source == QUOTED, marks.bid.copy(), marks.ask.copy()
        if prices:
            cusips = [price.cusip for price in prices]
            rows = np.fromiter(map(marks.terms.row.get, cusips, repeat(-1)), np.intp)
            known = rows >= 0
            quoted[rows := rows[known]] = True
            bid[rows] = np.array([price.bid for price in prices], np.float64)[known]
            ask[rows] = np.array([price.ask for price in prices], np.float64)[known]
        return quoted, bid, ask

    def _take(self, marks: Marks, quoted: Bools, bid: Floats, ask: Floats) -> Marks:
        news = quoted & ((marks.source != QUOTED) | (bid != marks.bid) | (ask != marks.ask))
        if not news.any():
            return marks
        return self.observe(
            marks, quoted, bid, ask, lambda mid: self.market.analytics(mid).yield_pct
        )

    def _follow_curve(self, marks: Marks) -> Marks:
        curve_pct = self._curve_pct(self.day)
        if curve_pct is None:
            return marks
        target_pct = curve_pct + np.nan_to_num(marks.spread_pct)
        return self._reprice(marks, marks.source >= CARRIED, target_pct, EVALUATED)

    def _start_entrants(self, marks: Marks) -> Marks:
        """Put securities that never had a price on the latest earlier curve."""
        entrants = (marks.source == UNPRICED) & self._movable
        if entrants.any():
            for age_days in range(1, MAX_CURVE_AGE_DAYS + 1):
                curve_pct = self._curve_pct(self.day - dt.timedelta(age_days))
                if curve_pct is not None:
                    return self._reprice(marks, entrants, curve_pct, UNPRICED)
        return marks

    def _reprice(self, marks: Marks, wanted: Bools, yield_pct: Floats, source: int) -> Marks:
        """Move the `wanted` rows to `yield_pct` where it is known, keeping their bid-ask width."""
        moved = wanted & self._movable & np.isfinite(yield_pct)
        if not np.count_nonzero(moved):
            return marks
        change = self.market.price(yield_pct + self._index_rate_pct) - marks.mid
        moved &= np.isfinite(change)
        change = np.where(moved, change, 0.0)
        return Marks(
            marks.terms,
            marks.origin,
            marks.bid + change,
            marks.ask + change,
            source=np.where(moved, source, marks.source),
            traded=marks.traded,
            yield_pct=np.where(moved, yield_pct, marks.yield_pct),
            spread_pct=marks.spread_pct,
        )

    def _curve_pct(self, day: dt.date) -> Floats | None:
        yield_pct = self.reference.curve_yields(day)
        return None if yield_pct is None else yield_pct - self._index_rates_pct(day)

    def _index_rates_pct(self, day: dt.date) -> Floats:
        return np.where(self._is_frn, self.reference.market(day).index_rate_pct, 0.0)


def _spikes(figures_pct: Floats, limit_pct: float) -> Bools:
    """Which figures, in order of maturity, stand far above or far below both their neighbours."""
    steps = np.diff(figures_pct)
    up, down = steps > limit_pct, steps < -limit_pct
    spikes = np.zeros(len(figures_pct), bool)
    spikes[1:-1] = (up[:-1] & down[1:]) | (down[:-1] & up[1:])
    return spikes
