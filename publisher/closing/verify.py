"""The audit: each stored close and NAV, recalculated from what was stored with it."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

import msgspec

from publisher.bonds.calendar import Calendar
from publisher.closing.archive import Archive
from publisher.closing.calculate import inputs_as_stored
from publisher.closing.entry import (
    AnyEntry,
    Entry,
    NavEntry,
    changed_figures,
    inputs_hash,
    read_entry,
    read_nav_entry,
    rounded,
    same_account,
)
from publisher.closing.reports import spans
from publisher.engine.close import CloseInputs, Result, strike
from publisher.engine.funds import as_nav
from publisher.errors import LedgerError
from publisher.indices.composition import IndexStopped
from publisher.ledger.records import StoredClose
from publisher.ledger.revisions import Revisions
from publisher.ledger.store import Ledger


class Finding(NamedTuple):
    close: StoredClose
    fault: str
    """Empty if the close stands."""


class _Revision(NamedTuple):
    stored: StoredClose
    entry: AnyEntry
    previous: Entry | None
    """The revision of the earlier close that it is chained to."""


def verify(ledger: Ledger, first: dt.date | None, last: dt.date | None) -> Iterator[Finding]:
    """A finding for each revision of each close and NAV in the range, whatever today's settings."""
    ledger.inputs.forget_recent()
    whole = ledger.with_withdrawn()
    for store, read in ((whole.closes, read_entry), (whole.navs, read_nav_entry)):
        for start, end in spans(whole, store.symbols(), first, last):
            yield from _verify_span(ledger, store, read, start, end)


def _verify_span(
    ledger: Ledger,
    store: Revisions,
    read: Callable[[StoredClose], AnyEntry],
    first: dt.date,
    last: dt.date,
) -> Iterator[Finding]:
    closes = store.between(first, last, all_revisions=True)
    known = {(close.symbol, close.date, close.revision): close for close in closes}
    standing = ledger.closes.last_before(first, store.symbols())
    withdrawn = ledger.closes.hidden_days()
    by_version: dict[int, list[_Revision]] = defaultdict(list)
    for stored in closes:
        symbol, date, revision = stored.symbol, stored.date, stored.revision
        try:
            entry, previous = read(stored), None
            if revision > 1 and (symbol, date, revision - 1) not in known:
                raise LedgerError(f"revision {revision - 1} is missing")
            if isinstance(entry, Entry):
                since, number = entry.workings.previous_date, entry.workings.previous_revision
                if since and number:
                    key = symbol, since, number
                    if (found := known.get(key) or store.get(*key)) is None:
                        raise LedgerError(f"the close of {since}, which it follows, is missing")
                    previous = read_entry(found)
                if taken := entry.workings.leverage:
                    _check_underlying(entry, known.get((taken.symbol, date, taken.revision)))
                if (symbol, date, revision + 1) not in known and date not in withdrawn:
                    before, standing[symbol] = standing.get(symbol), stored
                    _check_link(previous, read_entry(before) if before else None)
        except (LedgerError, msgspec.MsgspecError) as error:
            yield Finding(stored, str(error))
        else:
            by_version[entry.workings.reference_version].append(_Revision(stored, entry, previous))
    for version, revisions in by_version.items():
        yield from _recalculate(ledger, version, revisions)


def _check_link(used: Entry | None, standing: Entry | None) -> None:
    """A close's latest revision must follow from the latest revision of the close before it."""
    if used is None and standing is None:
        return
    if not (
        used
        and standing
        and used.close.date == standing.close.date
        and used.workings.composition == standing.workings.composition
        and (_is_a_yield(used) or same_account(used.workings.account, standing.workings.account))
    ):
        raise LedgerError("it does not follow from the close that now stands before it")


def _is_a_yield(entry: Entry) -> bool:
    """No later level rests on one, so a correction too small to show revises no later close."""
    return entry.close.price_return_pct is None and entry.workings.leverage is None


def _check_underlying(entry: Entry, named: StoredClose | None) -> None:
    """A leveraged close must have taken its figures from the close that it names."""
    taken, underlying = entry.workings.leverage, named and read_entry(named)
    if not (taken and underlying):
        raise LedgerError("the close of its underlying index is missing")
    if (taken.level, taken.cash_usd) != attrgetter("level", "cash_usd")(
        underlying.workings.account
    ):
        raise LedgerError(f"it does not follow from revision {taken.revision} of {taken.symbol}")


def _recalculate(ledger: Ledger, version: int, revisions: Sequence[_Revision]) -> Iterator[Finding]:
    # Settlement dates are stored with each close, so no calendar is consulted.
    archive = Archive.covering(ledger, Calendar(), [each.entry for each in revisions], version)
    together: dict[tuple[dt.date, int], list[tuple[_Revision, CloseInputs]]] = defaultdict(list)
    for each in revisions:
        try:
            inputs = inputs_as_stored(archive, each.entry, each.previous)
        except (LedgerError, IndexStopped, msgspec.MsgspecError) as error:
            yield Finding(each.stored, f"it cannot be recalculated: {error}")
        else:
            together[each.stored.date, each.stored.revision].append((each, inputs))
    for pairs in together.values():
        results = strike(archive.reference, [inputs for _, inputs in pairs])
        for each, inputs in pairs:
            result = results[inputs.definition.symbol]
            if isinstance(result, IndexStopped):
                yield Finding(each.stored, f"it cannot be recalculated: {result}")
            else:
                yield Finding(each.stored, _fault(archive, each, inputs, result))


def _fault(archive: Archive, revision: _Revision, inputs: CloseInputs, result: Result) -> str:
    stored, entry, previous = revision
    close, definition = entry.close, inputs.definition
    labels = close.symbol, close.date, close.revision, close.status
    if labels != (definition.symbol, result.position.date, stored.revision, stored.status):
        return "its symbol, date, revision or status has been altered"
    if isinstance(entry, NavEntry):
        fund, nav, result = archive.fund(entry.workings.inputs.fund), entry.close, as_nav(result)
        if (nav.holdings_date, nav.shares_outstanding) != (fund.as_of, fund.shares):
            return "its holdings_date or shares_outstanding is not that of its stored holdings"
    if names := changed_figures(entry, result, definition.decimals):
        right = rounded(result.figures, definition.decimals)
        return "; ".join(f"{n} is {getattr(close, n)}, recalculated {right[n]}" for n in names)
    account = result.position.account
    if isinstance(entry, Entry) and not same_account(entry.workings.account, account):
        return f"its workings say {entry.workings.account}, recalculated {account}"
    if close.inputs_hash != inputs_hash(entry.workings, previous):
        return "its inputs_hash is not that of its stored inputs"
    return ""
