"""The audit: each stored close, recalculated from what was stored with it."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import starmap
from typing import NamedTuple

import msgspec

from publisher.bonds.calendar import Calendar
from publisher.closing.archive import Archive
from publisher.closing.entry import (
    Entry,
    changed_figures,
    inputs_hash,
    read_entry,
    rounded,
    same_account,
)
from publisher.closing.funds.nav_reports import nav_faults
from publisher.engine.close import Order, Result, strike
from publisher.errors import LedgerError
from publisher.indices.composition import IndexStopped
from publisher.indices.definition import IndexDefinition
from publisher.ledger.records import StoredClose
from publisher.ledger.store import Ledger

_SPAN = dt.timedelta(days=92)


class Finding(NamedTuple):
    close: StoredClose
    fault: str
    """Empty if the close stands."""


class _Case(NamedTuple):
    stored: StoredClose
    entry: Entry
    previous: Entry | None


def verify(ledger: Ledger, first: dt.date | None, last: dt.date | None) -> Iterator[Finding]:
    """A finding for each revision of each close and NAV in the range, whatever today's settings."""
    ledger.inputs.forget_recent()
    yield from _verify_closes(ledger, first, last)
    yield from starmap(Finding, nav_faults(ledger, first, last))


def _verify_closes(
    ledger: Ledger, first: dt.date | None, last: dt.date | None
) -> Iterator[Finding]:
    symbols = ledger.closes.symbols()
    if not symbols:
        return
    start = max(first or dt.date.min, min(ledger.closes.first_dates(symbols).values()))
    newest = max(close.date for close in ledger.closes.last_before(None, symbols).values())
    end = min(last or newest, newest)
    while start <= end:
        yield from _verify_span(ledger, symbols, start, min(start + _SPAN, end))
        start += _SPAN + dt.timedelta(1)


def _verify_span(
    ledger: Ledger, symbols: Sequence[str], first: dt.date, last: dt.date
) -> Iterator[Finding]:
    closes = ledger.closes.between(first, last, all_revisions=True)
    known = {(close.symbol, close.date, close.revision): close for close in closes}
    standing = ledger.closes.last_before(first, symbols)
    by_version: dict[int, list[_Case]] = defaultdict(list)
    for stored in closes:
        symbol, date, revision = stored.symbol, stored.date, stored.revision
        try:
            entry, previous = read_entry(stored), None
            since, since_revision = entry.workings.previous_date, entry.workings.previous_revision
            if since and since_revision:
                key = symbol, since, since_revision
                if (found := known.get(key) or ledger.closes.get(*key)) is None:
                    raise LedgerError(f"the close of {since}, which it follows, is missing")
                previous = read_entry(found)
            if revision > 1 and (symbol, date, revision - 1) not in known:
                raise LedgerError(f"revision {revision - 1} is missing")
            if (symbol, date, revision + 1) not in known:
                before, standing[symbol] = standing.get(symbol), stored
                _check_link(previous, read_entry(before) if before else None)
        except (LedgerError, msgspec.MsgspecError) as error:
            yield Finding(stored, str(error))
        else:
            by_version[entry.workings.reference_version].append(_Case(stored, entry, previous))
    for version, cases in by_version.items():
        yield from _recalculate(ledger, version, cases)


def _check_link(used: Entry | None, standing: Entry | None) -> None:
    """A close's latest revision must follow from the latest revision of the close before it."""
    if used is None and standing is None:
        return
    if not (
        used
        and standing
        and used.close.date == standing.close.date
        and used.workings.composition == standing.workings.composition
        and same_account(used.workings.account, standing.workings.account)
    ):
        raise LedgerError("it does not follow from the close that now stands before it")


def _recalculate(ledger: Ledger, version: int, cases: Sequence[_Case]) -> Iterator[Finding]:
    first = min((case.previous or case.entry).close.date for case in cases)
    # Settlement dates are stored with each close, so no calendar is consulted.
    archive = Archive(ledger, Calendar(), first, cases[-1].stored.date, version=version)
    archive.preload(case.entry for case in cases)
    together: dict[tuple[dt.date, int], list[tuple[_Case, Order]]] = defaultdict(list)
    for case in cases:
        workings = case.entry.workings
        try:
            composition = archive.composition(workings.composition)
            order = Order(
                archive.definition(workings.definition),
                workings.settle,
                archive.marks(workings.marks),
                archive.position(case.previous) if case.previous else None,
                composition if workings.rebalanced or not case.previous else None,
                workings.price_settle or workings.settle,
            )
        except LedgerError as error:
            yield Finding(case.stored, str(error))
        else:
            together[case.stored.date, case.stored.revision].append((case, order))
    for pairs in together.values():
        results = strike(archive.reference, [order for _, order in pairs])
        for case, order in pairs:
            result = results[order.definition.symbol]
            yield Finding(case.stored, _fault(case, order.definition, result))


def _fault(case: _Case, definition: IndexDefinition, result: Result | IndexStopped) -> str:
    stored, (close, workings), previous = case
    if isinstance(result, IndexStopped):
        return f"it cannot be recalculated: {result}"
    labels = close.symbol, close.date, close.revision, close.status
    if labels != (definition.symbol, result.position.date, stored.revision, stored.status):
        return "its symbol, date, revision or status has been altered"
    if names := changed_figures(case.entry, result, definition.decimals):
        right = rounded(result.figures, definition.decimals)
        return "; ".join(f"{n} is {getattr(close, n)}, recalculated {right[n]}" for n in names)
    if not same_account(workings.account, result.position.account):
        return f"its workings say {workings.account}, recalculated {result.position.account}"
    if close.inputs_hash != inputs_hash(workings, previous.workings if previous else None):
        return "its inputs_hash is not that of its stored inputs"
    return ""
