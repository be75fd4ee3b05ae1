"""The marks for one day's closes: stored ones brought up to date, or new ones from imports."""

import datetime as dt
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from publisher.bonds.inputs import ClosingPrice
from publisher.closing.chain import Chain
from publisher.pricing import released
from publisher.pricing.marks import CARRIED, Marks


class Pricer:
    """Prices the chain's current day. `corrections` are those of `prices` being restated.

    With `afresh`, other inputs were restated, so no stored evaluation is trusted.

    `time` is a close time on this day, and `usual` an index's close time on a full day.
    """

    def __init__(
        self,
        chain: Chain,
        prices: list[ClosingPrice],
        corrections: Collection[ClosingPrice] = (),
        *,
        afresh: bool = False,
    ) -> None:
        self.applied: set[ClosingPrice] = set()
        """The corrections that have reached some marks."""
        self.outranked: set[ClosingPrice] = set()
        """Those that, for some close, gave way to a price with a more specific time."""
        self._chain, self._prices, self._corrections = chain, prices, corrections
        self._afresh = afresh
        self._stamps = {price.time for price in prices} - {""}
        self._best: dict[object, Marks] = {}
        self._restated: dict[object, Marks] = {}

    def has_prices(self, time: dt.time, usual: dt.time) -> bool:
        chain = self._chain
        return chain.day in chain.archive.reference.curves or bool(self._serving(time, usual))

    def best(self, time: dt.time, usual: dt.time) -> Marks | None:
        """The marks that all the evidence now gives, if there is any."""
        chain, evaluator = self._chain, self._chain.evaluator
        stored = chain.archive.marks(chain.marks[time]) if time in chain.marks else None
        from_book = stored is not None and stored.origin.from_book
        if not (from_book or self.has_prices(time, usual)):
            return stored
        # With nothing to tell them apart, the day's close times share one set of marks.
        key = (time if from_book or self._stamps else None), self._stamps_for(time, usual)
        if key not in self._best:
            prices = self._serving(time, usual)
            self._corrections_among(prices)
            if stored is None:
                marks = evaluator.close(evaluator.carry(self._start(time)), prices)
            elif from_book or stored.curves is None:
                marks = self._again(stored, self._start_of(stored, time), prices, late_curves=True)
            else:
                # Its real prices came from imports, and may have been those for another index.
                bare = replace(stored, source=np.maximum(stored.source, CARRIED))
                marks = self._again(bare, self._start(time), prices, late_curves=True)
            self._best[key] = marks
        return stored if stored and stored.alike(self._best[key]) else self._best[key]

    def restated(self, digest: str, time: dt.time, usual: dt.time) -> Marks:
        """A final close's marks, with the corrections and what follows from earlier ones."""
        key = digest, time, self._stamps_for(time, usual)
        if key not in self._restated:
            corrections = self._corrections_among(self._serving(time, usual))
            self._restated[key] = self._rebased(
                self._chain.archive.marks(digest), time, corrections
            )
        return self._restated[key]

    def _rebased(self, stored: Marks, time: dt.time, corrections: Sequence[ClosingPrice]) -> Marks:
        """`stored`, as if it had started from the earlier marks as they now stand."""
        previous = self._start_of(stored, time)
        basis = previous.document.digest if previous else ""
        if basis == stored.origin.basis and not (corrections or self._afresh):
            return stored
        rebased = self._again(
            stored, previous, corrections, late_curves=self._afresh, follows_earlier=True
        )
        return stored if stored.alike(rebased) else rebased

    def _start(self, time: dt.time) -> Marks | None:
        """An earlier close of the same day is a start only if it had prices of its own."""
        earlier = self._chain.marks_before(time)
        if earlier and (earlier.origin.from_book or self._stamps):
            return earlier
        return self._chain.marks_before(dt.time.min)

    def _start_of(self, stored: Marks, time: dt.time) -> Marks | None:
        chain, basis = self._chain, stored.origin.basis
        same_day = basis and chain.archive.marks(basis).date == chain.day
        return chain.marks_before(time if same_day else dt.time.min)

    def _again(
        self,
        stored: Marks,
        previous: Marks | None,
        prices: Sequence[ClosingPrice],
        *,
        late_curves: bool,
        follows_earlier: bool = False,
    ) -> Marks:
        # Later closes rest on the stored marks, and would show a late fitted curve as a move.
        restate = partial(
            self._chain.evaluator.restate, stored, late_curves=late_curves, late_fits=self._afresh
        )
        marks = restate(previous, prices)
        if stored.curves is not None or self._afresh:
            return marks
        # Only a restatement carries a change forward: today's rules value the earlier days a little
        # differently, and the next close would show that as a move.
        if follows_earlier:
            basis = stored.origin.basis
            previous = self._chain.archive.marks(basis) if basis else None
        before = restate(previous, ())
        return released.corrected(stored, before, marks, late_curves=late_curves)

    def _corrections_among(self, prices: Sequence[ClosingPrice]) -> list[ClosingPrice]:
        if not self._corrections:
            return []
        in_force = {price.cusip: price for price in prices}
        offered = [price for price in prices if price in self._corrections]
        corrections = [price for price in offered if in_force[price.cusip] is price]
        self.applied.update(corrections)
        self.outranked.update(p for p in offered if in_force[p.cusip] not in self._corrections)
        return corrections

    def _stamps_for(self, time: dt.time, usual: dt.time) -> tuple[str, ...]:
        """On a short day, a price stamped with an index's usual time serves its early close."""
        if not self._stamps:
            return ()
        stamps = dict.fromkeys((f"{usual:%H:%M}", f"{time:%H:%M}"))
        return tuple(stamp for stamp in stamps if stamp in self._stamps)

    def _serving(self, time: dt.time, usual: dt.time) -> list[ClosingPrice]:
        """The prices for a close, the more specific after the less."""
        if not self._stamps:
            return self._prices
        stamps = "", *self._stamps_for(time, usual)
        return [price for stamp in stamps for price in self._prices if price.time == stamp]
