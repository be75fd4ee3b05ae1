"""A short cut through `checks.py` for long batches, with the same result.

It stores whole stretches of ordinary quotes at once and hands the rule all the others, so
nothing is rejected here. It takes a whole market's quotes into the book over three times as fast.
"""

import heapq

import numpy as np

from publisher.bonds.arrays import Bools, Ints
from publisher.book.checks import PricedQuotes, QuoteChecks

# Below these lengths, numpy's cost per call outweighs its speed per quote.
_LONG_BATCH, _LONG_STRETCH = 96, 8


def admit(checks: QuoteChecks, batch: PricedQuotes) -> None:
    """Put a batch through the checks. How a stream is cut into batches changes no price here."""
    if len(batch.rows) < _LONG_BATCH:
        checks.one_by_one(batch, slice(None))
    else:
        _in_bulk(checks, batch)
    checks.count_outliers(batch)


def _in_bulk(checks: QuoteChecks, batch: PricedQuotes) -> None:
    in_force, sound = checks.in_force, _sound(checks, batch)
    if (outranked := batch.priority > in_force.priority[batch.rows]).any():
        too_soon = batch.time_s - in_force.time_s[batch.rows] <= checks.limits.failover_after_s
        (needed,) = (~(sound & outranked & too_soon)).nonzero()
        if unneeded := len(sound) - len(needed):
            checks.rejections.standby[batch.feed] += unneeded
            batch.keep(needed)
            sound = sound[needed]

    rows = batch.rows
    follows, successor = _chain(checks, batch)
    singled = (~(sound & follows)).nonzero()[0].tolist()
    if _LONG_STRETCH * len(singled) > len(rows):
        checks.one_by_one(batch, slice(None))
        return
    done = 0
    while singled:
        if (place := heapq.heappop(singled)) >= done:
            _store(checks, batch, done, place)
            before = in_force.accepted.item(row := rows.item(place))
            checks.one_by_one(batch, slice(place, done := place + 1))
            # The security's next quote was compared with this one, which is not in force.
            if in_force.accepted.item(row) == before and successor[place]:
                heapq.heappush(singled, successor.item(place))
    _store(checks, batch, done, len(rows))


def _sound(checks: QuoteChecks, batch: PricedQuotes) -> Bools:
    scales, limits, rows, bid, ask = checks.scales, checks.limits, batch.rows, batch.bid, batch.ask
    widest = np.minimum(bid * scales.width[rows], limits.max_width_points)
    sound: Bools = (scales.floor[rows] <= bid) & (bid <= ask) & (ask <= scales.ceiling[rows])
    sound &= (ask - bid <= widest) & (batch.time_s >= 0)
    sound &= batch.time_s <= batch.received_s + limits.max_ahead_s
    return sound


def _chain(checks: QuoteChecks, batch: PricedQuotes) -> tuple[Bools, Ints]:
    """Whether each quote follows from its security's last, and the place of its next, or 0."""
    in_force, rows, count = checks.in_force, batch.rows, len(batch.rows)
    # Sorting is by radix, in linear time, for integers of up to 16 bits.
    order = rows.astype(np.min_scalar_type(len(in_force.bid))).argsort(kind="stable")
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
    allowed = last * checks.scales.jump[rows] + (last_ask - last_bid)
    near = np.abs(batch.bid + batch.ask - last) <= allowed
    return near & (batch.time_s >= last_s[previous]), successor


def _store(checks: QuoteChecks, batch: PricedQuotes, start: int, end: int) -> None:
    """Put a stretch of ordinary quotes in force. Of several for a security, the last stays."""
    in_force, history = checks.in_force, checks.outliers.history
    while end - start >= _LONG_STRETCH:
        due = batch.time_s[start:end] >= history.due_s
        part = slice(start, start + int(due.argmax()) if due.any() else end)
        rows = batch.rows[part]
        in_force.bid[rows], in_force.ask[rows] = batch.bid[part], batch.ask[part]
        in_force.time_s[rows] = batch.time_s[part]
        in_force.feed[rows] = in_force.number_of(batch.feed)
        np.add.at(in_force.accepted, rows, 1.0)
        checks.rejections.accepted[batch.feed] += len(rows)
        if (start := part.stop) < end:
            history.record(batch.time_s.item(start))
    if start < end:
        checks.one_by_one(batch, slice(start, end))
