"""Takes one feed's batch through the checks, and into the quotes in force.

`_one_by_one` is the rule. `_in_bulk` is a short cut for long batches with the same
result: it stores whole stretches of ordinary quotes at once, and hands the rule all the others.
"""

import heapq
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.bonds.settlement import Settlement
from publisher.book.in_force import InForce, Suspect
from publisher.book.limits import QuoteLimits, Scales, both_sides
from publisher.book.outliers import OutlierCheck
from publisher.book.rejections import Rejections

# Below these lengths, numpy's cost per call outweighs its speed per quote.
_BULK_BATCH, _BULK_STRETCH = 96, 8


@dataclass(slots=True)
class Batch:
    """Quotes for known securities, as prices. NaN is a time or a side that was not given."""

    feed: str
    priority: float
    received_s: float
    rows: Ints
    time_s: Floats
    bid: Floats
    ask: Floats
    doubted: list[tuple[Suspect, str]] = field(default_factory=list)
    """Those that were held, each with the reason why."""

    def keep(self, places: Ints) -> None:
        self.rows, self.time_s = self.rows[places], self.time_s[places]
        self.bid, self.ask = self.bid[places], self.ask[places]


class BatchChecks:
    """Writes to `in_force`, and accounts for every quote in `rejections`."""

    def __init__(
        self,
        settlement: Settlement,
        opening_price: Floats,
        limits: QuoteLimits,
        in_force: InForce,
        rejections: Rejections,
    ) -> None:
        self._cusip, self._limits = settlement.terms.cusip, limits
        self._in_force, self._rejections = in_force, rejections
        self._failover_s = limits.failover_after_s
        self._scales = scales = Scales(settlement, opening_price, limits)
        self._judge = OutlierCheck(settlement, scales, limits, in_force)
        # Python reads and writes single numbers several times faster through a memoryview.
        self._columns = [cast("memoryview[float]", column.data) for column in in_force.columns]
        self._bounds: list[list[float]] = [
            column.tolist() for column in (scales.lowest, scales.highest, scales.width, scales.jump)
        ]

    def admit(self, batch: Batch) -> None:
        if len(batch.rows) < _BULK_BATCH:
            self._one_by_one(batch, slice(None))
        else:
            with np.errstate(all="ignore"):
                self._in_bulk(batch)
        # Counted only now, so that a jump which the rest of its batch confirms rejects nothing.
        for suspect, detail in batch.doubted:
            if not suspect.accepted:
                self._reject(batch, suspect.row, "outlier", detail)

    def _one_by_one(self, batch: Batch, part: slice) -> None:
        bids, asks, times_s, priorities, counts = self._columns
        lowest, highest, width, jump = self._bounds
        held, history = self._in_force.held, self._judge.history
        priority, latest_s = batch.priority, batch.received_s + self._limits.max_ahead_s
        widest, accepted = self._limits.max_width_points, 0
        columns = batch.rows, batch.time_s, batch.bid, batch.ask
        quotes: Iterable[tuple[int, float, float, float]]
        quotes = zip(*[column[part].tolist() for column in columns], strict=True)

        for row, time_s, bid, ask in quotes:
            if time_s != time_s:
                time_s = batch.received_s
            if bid != bid:
                bid = ask
            elif ask != ask:
                ask = bid
            if not (
                lowest[row] <= bid <= ask <= highest[row]
                and widest >= ask - bid <= bid * width[row]
                and 0 <= time_s <= latest_s
            ):
                self._reject(batch, row, *self._fault(row, time_s, bid, ask, batch.received_s))
                continue
            same_rank = priority == priorities[row]
            if not (same_rank and time_s >= times_s[row]) and not self._has_turn(
                batch, row, time_s
            ):
                continue
            if time_s >= history.due_s:
                history.record(time_s)

            # Twice the move in the mid, against twice `jump` plus the width of the quote in force.
            last_bid, last_ask = bids[row], asks[row]
            last = last_bid + last_ask
            if abs(bid + ask - last) <= last * jump[row] + (last_ask - last_bid):
                bids[row], asks[row], times_s[row] = bid, ask, time_s
                counts[row] += 1
                accepted += 1
                if not same_rank:
                    priorities[row] = priority
                if row in held:
                    self._in_force.dismiss(row)
            else:
                self._doubt(batch, Suspect(row, batch.feed, priority, time_s, bid, ask))
        if accepted:
            self._rejections.accepted[batch.feed] += accepted

    def _fault(
        self, row: int, time_s: float, bid: float, ask: float, received_s: float
    ) -> tuple[str, str]:
        """The reason and detail for a quote that is wrong in itself."""
        quote = f"{bid:.9g}" if bid == ask else f"{bid:.9g} / {ask:.9g}"
        lowest, highest = self._scales.lowest[row], self._scales.highest[row]
        if math.isnan(bid):
            return "unpriceable", "no price is given, or none follows from its yield or rate"
        if math.isinf(bid) or math.isinf(ask) or math.isinf(time_s):
            return "non_finite", "a price or the time is not a finite number"
        if time_s > received_s + self._limits.max_ahead_s:
            return "future", f"dated {time_s - received_s:.6g} s after it was received"
        if time_s < 0:
            return "implausible", "dated before 1970"
        if bid > ask:
            return "crossed", f"{quote}: the bid is above the ask"
        if bid < lowest or ask > highest:
            return "implausible", f"{quote} is outside {lowest:.2f} to {highest:.2f}"
        return "too_wide", f"{quote} is {(ask / bid - 1) / self._scales.per_bp[row]:.1f} bp wide"

    def _has_turn(self, batch: Batch, row: int, time_s: float) -> bool:
        """Whether a quote may follow one that is newer, or from a feed of another priority."""
        newer_by_s = time_s - self._in_force.time_s.item(row)
        priority = self._in_force.priority.item(row)
        if batch.priority > priority:
            if newer_by_s > self._failover_s:
                return True
            self._rejections.standby[batch.feed] += 1
            return False
        # Without some grace, a preferred feed that runs slightly behind could never return.
        if batch.priority < priority and newer_by_s >= -self._limits.feed_lag_s:
            return True
        self._reject(batch, row, "out_of_order", f"{-newer_by_s:.6g} s older than the one in force")
        return False

    def _doubt(self, batch: Batch, suspect: Suspect) -> None:
        for confirmed in self._judge.hear(suspect):
            self._rejections.accepted[confirmed.feed] += 1
        if not suspect.accepted:
            batch.doubted.append((suspect, self._judge.explain(suspect)))

    def _reject(self, batch: Batch, row: int, reason: str, detail: str) -> None:
        self._rejections.add(batch.feed, reason, detail, batch.received_s, self._cusip[row])

    def _in_bulk(self, batch: Batch) -> None:
        batch.time_s = np.where(np.isnan(batch.time_s), batch.received_s, batch.time_s)
        batch.bid, batch.ask = both_sides(batch.bid, batch.ask)
        in_force, sound = self._in_force, self._sound(batch)
        if (outranked := batch.priority > in_force.priority[batch.rows]).any():
            too_soon = batch.time_s - in_force.time_s[batch.rows] <= self._failover_s
            (needed,) = (~(sound & outranked & too_soon)).nonzero()
            if unneeded := len(sound) - len(needed):
                self._rejections.standby[batch.feed] += unneeded
                batch.keep(needed)
                sound = sound[needed]

        rows = batch.rows
        follows, successor = self._chain(batch)
        singled = (~(sound & follows)).nonzero()[0].tolist()
        if 8 * len(singled) > len(rows):
            self._one_by_one(batch, slice(None))
            return
        done = 0
        while singled:
            if (place := heapq.heappop(singled)) >= done:
                self._store(batch, done, place)
                before = in_force.accepted.item(row := rows.item(place))
                self._one_by_one(batch, slice(place, done := place + 1))
                # The security's next quote was compared with this one, which is not in force.
                if in_force.accepted.item(row) == before and successor[place]:
                    heapq.heappush(singled, successor.item(place))
        self._store(batch, done, len(rows))

    def _sound(self, batch: Batch) -> Bools:
        scales, rows, bid, ask = self._scales, batch.rows, batch.bid, batch.ask
        widest = np.minimum(bid * scales.width[rows], self._limits.max_width_points)
        sound: Bools = (scales.lowest[rows] <= bid) & (bid <= ask) & (ask <= scales.highest[rows])
        sound &= (ask - bid <= widest) & (batch.time_s >= 0)
        sound &= batch.time_s <= batch.received_s + self._limits.max_ahead_s
        return sound

    def _chain(self, batch: Batch) -> tuple[Bools, Ints]:
        """Whether each quote follows from its security's last, and the place of its next, or 0."""
        in_force, rows, count = self._in_force, batch.rows, len(batch.rows)
        # Sorting is by radix, in linear time, for integers of up to 16 bits.
        order = rows.astype(np.min_scalar_type(len(self._cusip))).argsort(kind="stable")
        sorted_rows = rows[order]
        (repeats,) = (sorted_rows[1:] == sorted_rows[:-1]).nonzero()
        earlier, later = order[repeats], order[repeats + 1]
        successor = np.zeros(count, np.intp)
        successor[earlier] = later

        # Each quote's predecessor, in the batch or else among those in force, laid after it.
        previous = rows + count
        previous[later] = earlier
        settled = in_force.priority == batch.priority
        settled[list(in_force.held)] = False
        last_s = np.concatenate((batch.time_s, np.where(settled, in_force.time_s, np.inf)))
        last_bid = np.concatenate((batch.bid, in_force.bid))[previous]
        last_ask = np.concatenate((batch.ask, in_force.ask))[previous]
        last = last_bid + last_ask
        allowed = last * self._scales.jump[rows] + (last_ask - last_bid)
        near = np.abs(batch.bid + batch.ask - last) <= allowed
        return near & (batch.time_s >= last_s[previous]), successor

    def _store(self, batch: Batch, start: int, end: int) -> None:
        """Put a stretch of ordinary quotes in force. Of several for a security, the last stays."""
        in_force, history = self._in_force, self._judge.history
        while end - start >= _BULK_STRETCH:
            due = batch.time_s[start:end] >= history.due_s
            part = slice(start, start + int(due.argmax()) if due.any() else end)
            rows = batch.rows[part]
            in_force.bid[rows], in_force.ask[rows] = batch.bid[part], batch.ask[part]
            in_force.time_s[rows] = batch.time_s[part]
            np.add.at(in_force.accepted, rows, 1.0)
            self._rejections.accepted[batch.feed] += len(rows)
            if (start := part.stop) < end:
                history.record(batch.time_s.item(start))
        if start < end:
            self._one_by_one(batch, slice(start, end))
