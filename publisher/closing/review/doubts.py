"""Closes that need an operator: those held, and final ones that a later curve contradicts."""

import datetime as dt
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from publisher.closing.archive import Archive
from publisher.closing.calculate import inputs_as_stored
from publisher.closing.entry import (
    AnyEntry,
    Entry,
    read_close,
    read_entry,
    read_nav,
    read_nav_entry,
)
from publisher.closing.review.checks import against_the_curve
from publisher.closing.review.survey import Survey
from publisher.closing.rulebook import Rulebook
from publisher.indices.composition import Composition, IndexStopped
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
    closes += [read_nav(stored.message) for stored in ledger.navs.preliminary()]
    return [c for c in closes if c.hold and (symbols is None or c.symbol in symbols)]


def contradicted_closes(
    ledger: Ledger, rulebook: Rulebook, last: dt.date, first: dt.date | None = None
) -> list[Contradiction]:
    """The final closes and NAVs that the review would hold for their day's par curve.

    By default it looks at the days just before `last`. A close that was released is left out.
    """
    first = first or rulebook.calendar.add_business_days(last, -CONTRADICTION_DAYS)
    days = {curve.date for curve in ledger.inputs.curves(first, last)}
    if not days:
        return []
    revisions: list[AnyEntry] = [
        *map(read_entry, ledger.closes.between(first, last, rulebook.symbols, all_revisions=True)),
        *map(read_nav_entry, ledger.navs.between(first, last, all_revisions=True)),
    ]
    released = {(c.symbol, c.date) for c, _ in revisions if c.status == "final" and c.reason}
    latest = {(entry.close.symbol, entry.close.date): entry for entry in revisions}
    finals = [
        entry
        for key, entry in latest.items()
        if entry.is_final and entry.close.date in days and key not in released
    ]
    if not finals:
        return []

    archive, limits = Archive.covering(ledger, rulebook.calendar, finals, None), rulebook.closes
    previous: dict[str, AnyEntry] = {
        symbol: read_entry(stored)
        for symbol, stored in ledger.closes.last_before(first, rulebook.symbols).items()
    }
    found, in_doubt = [], set()
    for entry in finals:
        symbol, date, since = entry.close.symbol, entry.close.date, entry.workings.previous_date
        before = latest.get((symbol, since or date.min)) or previous.get(symbol)
        # A return from wrong prices to right ones disagrees with the curve too, and is no fault.
        is_sound = before and before.is_final and (symbol, before.close.date) not in in_doubt
        earlier = archive.marks(before.workings.marks) if before and is_sound else None
        marks = archive.marks(entry.workings.marks)
        survey = archive.reference.once(Survey, marks, earlier, limits.max_move)
        with suppress(IndexStopped):
            if objection := against_the_curve(limits, survey, _holdings(archive, entry)):
                found.append(Contradiction(symbol, date, objection))
                in_doubt.add((symbol, date))
    return found


def _holdings(archive: Archive, entry: AnyEntry) -> Composition:
    if isinstance(entry, Entry):
        return archive.composition(entry.workings.composition)
    previous = inputs_as_stored(archive, entry, None).previous
    assert previous is not None
    return previous.composition
