"""A security with no real price gets today's curve plus its own spread.

Today's curve is the one that the day opened with, moved to pass through the evidence now at hand.
So no price depends on the path that the quotes took.
"""

import datetime as dt
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from itertools import repeat

import numpy as np

from publisher.bonds.arrays import Bools, Floats
from publisher.bonds.inputs import ClosingPrice
from publisher.bonds.reference import Reference
from publisher.pricing import free_data, released
from publisher.pricing.curves import Family, nearby, spikes
from publisher.pricing.free_data import MAX_CURVE_AGE_DAYS, FitDates
from publisher.pricing.marking import Marking, Prices
from publisher.pricing.marks import CARRIED, QUOTED, UNPRICED, Marks, Origin, unpriced
from publisher.pricing.securities import Securities

__all__ = ["MAX_CURVE_AGE_DAYS", "Evaluator"]

TRANSITION_DAYS = 90
"""A transition fades to 1/e of itself in this time: too slowly to pass for a move of the market."""
_SMALLEST_TRANSITION_PCT = 1e-5


class Evaluator:
    """The marks of one day: as it opens, with quotes, and at a close."""

    def __init__(self, reference: Reference, day: dt.date) -> None:
        self.reference, self.day = reference, day
        self._securities = Securities(reference, day)
        self.market = self._securities.market
        self._marking: Marking | None = None

    def carry(self, previous: Marks | None, *, for_book: bool = False) -> Marks:
        """The marks before any of today's evidence: the last ones, all carried."""
        opening = self._open(previous, {}, for_book)
        if not for_book:
            return opening
        # The book checks quotes against these, so a new security needs its first price now.
        return Marking(self._securities, opening).marks(opening, self._overlay(opening, ()))

    def observe(
        self,
        opening: Marks,
        last: Marks,
        quoted: Bools,
        bid: Floats,
        ask: Floats,
        yield_at: Callable[[Floats], Floats],
    ) -> Marks:
        """Take the `quoted` prices, and evaluate the others. `yield_at` takes mids.

        `last` are today's latest marks. They give the spreads of securities that were quoted
        earlier, and the prices to carry where there is no evidence.
        """
        if self._marking is None or self._marking.opening is not opening:
            self._marking = Marking(self._securities, opening)
        return self._marking.marks(last, self._prices(last, quoted, bid, ask, yield_at))

    def close(self, opening: Marks, prices: Sequence[ClosingPrice]) -> Marks:
        """The marks that the day's published curves and imported closing prices give."""
        return self._close(opening, opening, self._overlay(opening, prices), {})

    def restate(
        self,
        stored: Marks,
        previous: Marks | None,
        prices: Sequence[ClosingPrice],
        *,
        late_curves: bool,
        late_fits: bool,
    ) -> Marks:
        """Keep the real prices of `stored`, put `prices` on top, and evaluate the rest again.

        The flags let in the par curves and the fitted curves that came too late for `stored`.
        """
        fits = {} if late_fits else free_data.fit_dates(stored)
        opening = self._open(previous, fits, stored.origin.from_book)
        overlaid = self._overlay(stored, prices)
        late = () if late_curves or stored.curves is None else _lacking_curves(stored)
        marks = self._close(opening, self._session_of(stored, opening), overlaid, fits, late)
        if not stored.dispute_bp.any():
            return marks
        imported = self._overlay(opening, prices).quoted
        return replace(marks, dispute_bp=np.where(imported, 0.0, stored.dispute_bp))

    def evidence_age_days(self, marks: Marks) -> Floats:
        """Business days since the last evidence for each security's family; NaN with none."""
        age_days = np.full(len(marks.bid), np.nan)
        for family, members in self._securities.members.items():
            if seen := max(marks.curve(family).shift.seen):
                days = self.reference.calendar.business_days(
                    dt.date.fromordinal(seen + 1), self.day
                )
                age_days[members] = max(len(days), 1)
        return age_days

    def _open(self, previous: Marks | None, fits: FitDates, for_book: bool) -> Marks:
        origin = Origin(self.day, previous.document.digest if previous else "", for_book)
        eve = self.day - dt.timedelta(1)
        fits = {kind: min(fits.get(kind, eve), eve) for kind in free_data.KINDS}
        if previous:
            marks = self._carried(self._caught_up(previous), origin)
        else:
            marks = unpriced(self.reference.terms, origin)
            for par in free_data.new_curves(self._securities, marks, eve):
                marks = free_data.with_curve(self._securities, marks, par, fits)
        return free_data.with_news(self._securities, marks, fits)

    def _caught_up(self, marks: Marks) -> Marks:
        """`marks` after the curves that have come since: a day's often comes after its close."""
        if marks.date == self.day:
            return marks if marks.curves is not None else self._adopted(marks)
        if marks.curves is None:
            marks = Evaluator(self.reference, marks.date)._adopted(marks)
        fits, eve = free_data.fit_dates(marks), self.day - dt.timedelta(1)
        if free_data.new_curves(self._securities, marks, marks.date, marks.source == QUOTED):
            then = Evaluator(self.reference, marks.date)
            marks = then._close(marks, marks, then._overlay(marks, ()), fits)
        skipped = free_data.new_curves(self._securities, marks, eve) if marks.date < eve else []
        if (date := max((par.date for par in skipped), default=marks.date)) > marks.date:
            then = Evaluator(self.reference, date)
            marks = then._carried(marks, Origin(date, marks.origin.basis))
            marks = then._close(marks, marks, then._overlay(marks, ()), fits)
        return marks

    def _carried(self, last: Marks, origin: Origin) -> Marks:
        """A security that never had a price takes its neighbours' spread."""
        securities, priced = self._securities, last.priced_on > 0
        transition_pct = last.transition_pct * np.exp((last.date - self.day).days / TRANSITION_DAYS)
        transition_pct[np.abs(transition_pct) < _SMALLEST_TRANSITION_PCT] = 0
        spread_pct = np.where(priced, last.spread_pct, transition_pct)
        years, measured_pct = securities.years, spread_pct - transition_pct
        for members in securities.members.values():
            (known,) = (members & priced & securities.informs_curve).nonzero()
            (rows,) = (members & ~priced & securities.can_be_priced).nonzero()
            if len(known) and len(rows):
                known = known[~spikes(measured_pct[known])]
                theirs_pct = nearby(years[rows], years[known], measured_pct[known])
                spread_pct[rows] += securities.off_the_run[rows] * theirs_pct
        return replace(
            last,
            origin=origin,
            source=np.maximum(last.source, CARRIED),
            traded=np.zeros_like(last.traded),
            spread_pct=spread_pct,
            transition_pct=transition_pct,
            dispute_bp=np.zeros_like(last.dispute_bp),
        )

    def _close(
        self,
        opening: Marks,
        last: Marks,
        prices: Prices,
        fits: FitDates,
        ignored: Collection[Family] = (),
    ) -> Marks:
        """Evaluate on the latest published curves, but for the `ignored` families."""
        securities = self._securities
        for par in free_data.new_curves(securities, opening, self.day, prices.quoted):
            if par.kind not in ignored:
                renew = partial(free_data.with_curve, securities, par=par, fits=fits)
                renewed = renew(opening)
                opening, last = renewed, (renewed if last is opening else renew(last))
        todays = self.reference.curves.get(self.day, ())
        published = [par for par in todays if par.kind not in ignored]
        return Marking(securities, opening, published).marks(last, prices)

    def _session_of(self, stored: Marks, opening: Marks) -> Marks:
        """What `stored` learned from quotes that were stale by its time, on top of `opening`."""
        if not stored.origin.from_book:
            return opening
        quoted_today = np.zeros(len(stored.bid), bool)
        for members in self._securities.members.values():
            if stored.traded[members].any():
                quoted_today |= members & (stored.source != UNPRICED)
        columns = {
            name: np.where(quoted_today, getattr(stored, name), getattr(opening, name))
            for name in ("bid", "ask", "source", "yield_pct")
        }
        if stored.curves is None:
            return replace(opening, **columns)
        return replace(stored, origin=opening.origin, **columns)

    def _adopted(self, marks: Marks) -> Marks:
        """Today's `marks` of the first release, with a curve and spreads that give their yields."""
        fits = free_data.fit_dates(marks)
        opening = self._open(None, fits, False)
        prices = released.as_prices(self._securities, marks)
        return released.adopted(marks, self._close(opening, opening, prices, fits))

    def _overlay(self, marks: Marks, prices: Sequence[ClosingPrice]) -> Prices:
        """The quoted marks with `prices` on top; of two for one security the later wins."""
        quoted, bid, ask = marks.source == QUOTED, marks.bid.copy(), marks.ask.copy()
        if prices:
            cusips = [price.cusip for price in prices]
            rows = np.fromiter(map(marks.terms.row.get, cusips, repeat(-1)), np.intp)
            known = rows >= 0
            quoted[rows := rows[known]] = True
            bid[rows] = np.array([price.bid for price in prices], np.float64)[known]
            ask[rows] = np.array([price.ask for price in prices], np.float64)[known]
        return self._prices(
            marks, quoted, bid, ask, lambda mid: self.market.analytics(mid).yield_pct
        )

    def _prices(
        self,
        marks: Marks,
        quoted: Bools,
        bid: Floats,
        ask: Floats,
        yield_at: Callable[[Floats], Floats],
    ) -> Prices:
        if not np.count_nonzero(quoted):
            return Prices(quoted, marks.bid, marks.ask, marks.yield_pct)
        bid, ask = np.where(quoted, bid, marks.bid), np.where(quoted, ask, marks.ask)
        return Prices(quoted, bid, ask, yield_at((bid + ask) / 2) - self._securities.index_rate_pct)


def _lacking_curves(marks: Marks) -> list[Family]:
    """The families that `marks` did not value on their own day's curve."""
    pars = ((kind, marks.curve(kind).shape.par) for kind in free_data.KINDS)
    return [kind for kind, par in pars if par is None or par.date < marks.date]
