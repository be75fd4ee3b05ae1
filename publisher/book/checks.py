"""The checks on each quote: is it sound, is it its feed's turn, and has it jumped?"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import cast

from publisher.bonds.arrays import Floats, Ints
from publisher.bonds.settlement import Settlement
from publisher.book.in_force import InForce, Suspect
from publisher.book.limits import QuoteLimits
from publisher.book.outliers import OutlierCheck
from publisher.book.rejections import Rejections
from publisher.book.scales import Scales


@dataclass(slots=True)
class PricedQuotes:
    """Quotes for known securities, each with a time and both sides as prices, or NaN."""

    feed: str
    priority: float
    received_s: float
    rows: Ints
    time_s: Floats
    bid: Floats
    ask: Floats
    doubted: list[tuple[Suspect, str]] = field(default_factory=list)
    """The quotes that wait for confirmation, each with the reason why."""

    def keep(self, places: Ints) -> None:
        self.rows, self.time_s = self.rows[places], self.time_s[places]
        self.bid, self.ask = self.bid[places], self.ask[places]


class QuoteChecks:
    """Writes to `in_force`, and accounts for every quote in `rejections`."""

    def __init__(
        self,
        settlement: Settlement,
        scales: Scales,
        limits: QuoteLimits,
        in_force: InForce,
        rejections: Rejections,
    ) -> None:
        self.scales, self.limits = scales, limits
        self.in_force, self.rejections = in_force, rejections
        self.outliers = OutlierCheck(settlement, scales, limits, in_force)
        self._cusip = settlement.terms.cusip
        # Python reads and writes single numbers several times faster through a memoryview.
        self._columns = [
            cast("memoryview[float]", column.data) for column in (*in_force.columns, in_force.feed)
        ]
        self._bounds: list[list[float]] = [
            column.tolist() for column in (scales.floor, scales.ceiling, scales.width, scales.jump)
        ]

    def one_by_one(self, batch: PricedQuotes, part: slice) -> None:
        """Put some quotes through every check. Call `count_outliers` after the whole batch."""
        bids, asks, times_s, priorities, counts, feeds = self._columns
        floor, ceiling, width, jump = self._bounds
        held, history = self.in_force.held, self.outliers.history
        priority, feed = batch.priority, self.in_force.number_of(batch.feed)
        widest, latest_s = self.limits.max_width_points, batch.received_s + self.limits.max_ahead_s
        columns, accepted = (batch.rows, batch.time_s, batch.bid, batch.ask), 0
        quotes: Iterable[tuple[int, float, float, float]]
        quotes = zip(*[column[part].tolist() for column in columns], strict=True)

        for row, time_s, bid, ask in quotes:
            if not (
                floor[row] <= bid <= ask <= ceiling[row]
                and widest >= ask - bid <= bid * width[row]
                and 0 <= time_s <= latest_s
            ):
                self._reject(batch, row, *self._fault(row, time_s, bid, ask, batch.received_s))
                continue
            in_turn = priority == priorities[row] and time_s >= times_s[row]
            if not (in_turn or self._has_turn(batch, row, time_s)):
                continue
            if time_s >= history.due_s:
                history.record(time_s)

            # Twice the move in the mid, against twice `jump` plus the width of the quote in force.
            last_bid, last_ask = bids[row], asks[row]
            last = last_bid + last_ask
            if abs(bid + ask - last) <= last * jump[row] + (last_ask - last_bid):
                bids[row], asks[row], times_s[row] = bid, ask, time_s
                priorities[row], feeds[row] = priority, feed
                counts[row] += 1
                accepted += 1
                if row in held:
                    self.in_force.dismiss(row)
            else:
                self._doubt(batch, Suspect(row, batch.feed, priority, time_s, bid, ask))
        if accepted:
            self.rejections.accepted[batch.feed] += accepted

    def count_outliers(self, batch: PricedQuotes) -> None:
        """Count the jumps that the rest of their batch has not confirmed."""
        for suspect, detail in batch.doubted:
            if not suspect.accepted:
                self._reject(batch, suspect.row, "outlier", detail)

    def reject_all(self, batch: PricedQuotes, reason: str, detail: str) -> None:
        for row in batch.rows.tolist():
            self._reject(batch, row, reason, detail)

    def _fault(
        self, row: int, time_s: float, bid: float, ask: float, received_s: float
    ) -> tuple[str, str]:
        """The reason and detail for a quote that is wrong in itself."""
        quote = f"{bid:.9g}" if bid == ask else f"{bid:.9g} / {ask:.9g}"
        lowest, highest = self.scales.lowest[row], self.scales.highest[row]
        if math.isnan(bid):
            return "unpriceable", "no price follows from its yield or rate"
        if math.isinf(bid) or math.isinf(ask) or math.isinf(time_s):
            return "non_finite", "a price or the time is not a finite number"
        if time_s > received_s + self.limits.max_ahead_s:
            return "future", f"dated {time_s - received_s:.6g} s after it was received"
        if time_s < 0:
            return "implausible", "dated before 1970"
        if bid > ask:
            return "crossed", f"{quote}: the bid is above the ask"
        if bid < lowest or ask > highest:
            return "implausible", f"{quote} is outside {lowest:.2f} to {highest:.2f}"
        floor, ceiling = self.scales.floor[row], self.scales.ceiling[row]
        if bid < floor or ask > ceiling:
            return "impossible_move", f"{quote}: no real move leaves {floor:.2f} to {ceiling:.2f}"
        return "too_wide", f"{quote} is {(ask / bid - 1) / self.scales.per_bp[row]:.1f} bp wide"

    def _has_turn(self, batch: PricedQuotes, row: int, time_s: float) -> bool:
        """Whether a quote may follow one that is newer, or from a feed of another priority."""
        newer_by_s = time_s - self.in_force.time_s.item(row)
        priority = self.in_force.priority.item(row)
        if batch.priority > priority:
            if newer_by_s > self.limits.failover_after_s:
                return True
            self.rejections.standby[batch.feed] += 1
            return False
        # Without some grace, a preferred feed that runs slightly behind could never return.
        if batch.priority < priority and newer_by_s >= -self.limits.feed_lag_s:
            return True
        self._reject(batch, row, "out_of_order", f"{-newer_by_s:.6g} s older than the one in force")
        return False

    def _doubt(self, batch: PricedQuotes, suspect: Suspect) -> None:
        for confirmed in self.outliers.check(suspect):
            self.rejections.accepted[confirmed.feed] += 1
        if not suspect.accepted:
            batch.doubted.append((suspect, self.outliers.explain(suspect)))

    def _reject(self, batch: PricedQuotes, row: int, reason: str, detail: str) -> None:
        self.rejections.add(batch.feed, reason, detail, batch.received_s, self._cusip[row])
