"""The closes of leveraged indices, which follow those that their underlying indices now have."""

import datetime as dt
from collections.abc import Collection, Mapping

from publisher.closing.archive import Archive
from publisher.closing.due import Due
from publisher.closing.entry import AnyEntry, Entry, read_entry
from publisher.closing.job import Job
from publisher.engine.close import CloseInputs
from publisher.engine.leverage import Leverage, loan_rate_pct
from publisher.indices.composition import Composition, IndexStopped
from publisher.indices.definition import Leveraged
from publisher.ledger.store import Ledger


def stored_followers(ledger: Ledger, symbols: Collection[str]) -> list[str]:
    """The other indices in the ledger that are leveraged on these, and so change with them."""
    others = sorted(set(ledger.closes.symbols()).difference(symbols))
    entries = map(read_entry, ledger.closes.last_before(None, others).values() if others else ())
    return [c.symbol for c, w in entries if w.leverage and w.leverage.symbol in symbols]


def following(job: Job, close: Due, closes: Mapping[str, AnyEntry]) -> Due | None:
    """With its underlying's close. None if that has none, or if neither can have changed."""
    assert isinstance(close.subject, Leveraged)
    underlying, stored = closes.get(close.subject.underlying), close.stored
    if not isinstance(underlying, Entry):
        return None
    if isinstance(stored, Entry) and stored.is_final and (taken := stored.workings.leverage):
        is_reached = close.series.cause or job.corrections
        if taken.revision == underlying.close.revision and not is_reached:
            return None
    return close._replace(underlying=underlying, may_be_final=underlying.is_final)


def objection(close: Due) -> str:
    assert close.underlying
    symbol, hold = close.underlying.close.symbol, close.underlying.close.hold
    return f"it follows {symbol}, whose close is held: {hold}" if hold else ""


def inputs(archive: Archive, close: Due, *, keeps_rate: bool) -> CloseInputs:
    """With `keeps_rate`, a final close is not changed by a par curve that came after it."""
    index, last, stored = close.subject, close.series.last, close.stored
    assert isinstance(index, Leveraged)
    assert close.underlying
    underlying, workings = close.underlying
    previous, rate_pct = archive.position(last) if isinstance(last, Entry) else None, 0.0
    if previous:
        if not previous.leverage or previous.leverage.symbol != index.underlying:
            raise IndexStopped("its stored closes follow another index: give it a new symbol")
        _check_same_days(previous.date, workings.previous_date, index)
        kept = (
            stored.workings
            if keeps_rate and isinstance(stored, Entry) and stored.is_final
            else None
        )
        if kept and kept.leverage and kept.previous_date == previous.date:
            rate_pct = kept.leverage.rate_pct
        else:
            rate_pct = loan_rate_pct(archive.reference, previous.date)

    account, held = workings.account, archive.composition(workings.composition)
    leverage = Leverage(
        multiple=index.leverage,
        symbol=underlying.symbol,
        revision=underlying.revision,
        level=account.level,
        cash_usd=account.cash_usd,
        value_usd=account.level * account.divisor,
        rate_pct=rate_pct,
    )
    incoming = Composition(held.terms, held.rows, index.leverage * held.par_usd)
    marks = archive.marks(workings.marks)
    return CloseInputs(index, workings.settle, marks, previous, incoming, None, leverage)


def _check_same_days(own: dt.date, underlying: dt.date | None, index: Leveraged) -> None:
    """Its return is compounded daily, so it cannot chain across a close of its underlying."""
    if own != underlying:
        raise IndexStopped(
            f"{index.underlying} has a close on {underlying}, and this index has none: "
            "run `bondtape backfill`"
        )
