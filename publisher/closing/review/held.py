"""Closes that need an operator: those held, and final ones that a later curve contradicts."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

from publisher.closing.archive import Archive
from publisher.closing.entry import Entry, read_close, read_entry
from publisher.closing.funds.nav_entry import read_nav_entry
from publisher.closing.outcome import Outcome
from publisher.closing.reconcile import Reconciliation
from publisher.closing.review.checks import against_the_curve
from publisher.closing.review.survey import Survey
from publisher.closing.rulebook import Rulebook
from publisher.errors import InputError
from publisher.indices.definition import IndexDefinition
from publisher.ledger.store import Ledger
from publisher.messages import Close

CONTRADICTION_DAYS = 5
"""For how many business days a final close is watched."""


class Contradiction(NamedTuple):
    symbol: str
    date: dt.date
    objection: str


def held_closes(ledger: Ledger, symbols: Sequence[str] | None = None) -> list[Close]:
    """The closes, then the NAVs, that the review keeps preliminary, by date. `hold` says why.

    A close is reviewed when it is first struck, so some may not be due to be final yet.
    """
    closes = [read_close(stored.message) for stored in ledger.closes.preliminary()]
    closes += [read_nav_entry(stored).close for stored in ledger.navs.preliminary()]
    return [c for c in closes if c.hold and (symbols is None or c.symbol in symbols)]


def contradicted_closes(
    ledger: Ledger, rulebook: Rulebook, last: dt.date, first: dt.date | None = None
) -> list[Contradiction]:
    """The final closes that the review would hold for their day's par curve, as it now stands.

    By default it looks at the days just before `last`. A close that was released is left out.
    """
    first = first or rulebook.calendar.add_business_days(last, -CONTRADICTION_DAYS)
    days = {curve.date for curve in ledger.inputs.curves(first, last)}
    if not days:
        return []
    previous = {
        symbol: read_entry(stored)
        for symbol, stored in ledger.closes.last_before(first, rulebook.symbols).items()
    }
    pairs: list[tuple[Entry | None, Entry]] = []
    for entry in map(read_entry, ledger.closes.between(first, last, rulebook.symbols)):
        close, before = entry.close, previous.get(entry.close.symbol)
        previous[close.symbol] = entry
        if entry.is_final and close.date in days and not _was_released(ledger, close):
            pairs.append((before, entry))
    if not pairs:
        return []

    since = min((before or entry).close.date for before, entry in pairs)
    archive, limits = Archive(ledger, rulebook.calendar, since, last), rulebook.closes
    archive.preload(entry for _, entry in pairs)
    found, in_doubt = [], set()
    for before, (close, workings) in pairs:
        # A return from wrong prices to right ones disagrees with the curve too, and is no fault.
        is_sound = before and before.is_final and (close.symbol, before.close.date) not in in_doubt
        earlier = archive.marks(before.workings.marks) if before and is_sound else None
        marks, held = archive.marks(workings.marks), archive.composition(workings.composition)
        survey = archive.reference.once(Survey, marks, earlier, limits.max_move)
        if objection := against_the_curve(limits, survey, held):
            found.append(Contradiction(close.symbol, close.date, objection))
            in_doubt.add((close.symbol, close.date))
    return found


def release(
    ledger: Ledger,
    rulebook: Rulebook,
    symbols: Sequence[str],
    day: dt.date,
    *,
    reason: str,
    now_s: float,
) -> Outcome:
    """Make these indices' held closes of `day` final, and review again those that follow.

    The held revision keeps the objection, and the final one the reason.
    """
    closes = [read_close(stored.message) for stored in ledger.closes.between(day, day, symbols)]
    closes += [read_nav_entry(stored).close for stored in ledger.navs.between(day, day, symbols)]
    standing = {close.symbol: close for close in closes}
    for symbol in symbols:
        if symbol not in standing:
            raise InputError(f"Nothing was released: {symbol} has no close on {day}.")
        close = standing[symbol]
        if close.status != "preliminary":
            raise InputError(f"Nothing was released: {symbol}'s close of {day} is {close.status}.")
        if not close.hold and now_s < close.time.timestamp() + rulebook.closes.final_after_s:
            raise InputError(
                f"Nothing was released: {symbol}'s close of {day} is not held, and will become "
                "final by itself."
            )
    releasing = _Releasing(
        ledger,
        rulebook,
        day,
        day,
        mode="backfill",
        now_s=now_s,
        publish=True,
        final_after_s=rulebook.closes.final_after_s,
        symbols=symbols,
    )
    releasing.reason = f"Follows from the release of the close of {day}"
    releasing.chain.releases = {(symbol, day): reason for symbol in symbols}
    return releasing.run()


class _Releasing(Reconciliation):
    def creates(self, definition: IndexDefinition, has_prices: bool) -> bool:
        return False

    def store(self, *, is_last: bool, is_whole: bool) -> None:
        self.check_nothing_failed("released")
        super().store(is_last=is_last, is_whole=is_last)


def _was_released(ledger: Ledger, close: Close) -> bool:
    earlier = (ledger.closes.get(close.symbol, close.date, n) for n in range(2, close.revision))
    revisions = [close, *(read_close(stored.message) for stored in earlier if stored)]
    return any(each.status == "final" and each.reason for each in revisions)
