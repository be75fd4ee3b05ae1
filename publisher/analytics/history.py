"""Stored closes in bulk: as columns for a chart, and in pages for a subscriber to catch up on."""

import datetime as dt
from collections.abc import Sequence

import msgspec

from publisher.analytics.results import Journal, Series
from publisher.ledger.store import Ledger
from publisher.messages import Close, Nav, Notice, Restatement

JOURNAL_PAGE = 1000


class _Point(msgspec.Struct, gc=False):
    level: float
    yield_pct: float | None = None


_read_message = msgspec.json.Decoder(Close | Nav | Notice | Restatement).decode
_read_point = msgspec.json.Decoder(_Point).decode


def series(ledger: Ledger, symbol: str, first: dt.date | None, last: dt.date | None) -> Series:
    """An index's closes, or a fund's NAVs."""
    stored = ledger.closes.between(first, last, [symbol]) or ledger.navs.between(
        first, last, [symbol]
    )
    points = [_read_point(close.message) for close in stored]
    return Series(
        symbol=symbol,
        date=[close.date for close in stored],
        level=[point.level for point in points],
        yield_pct=[point.yield_pct for point in points],
    )


def journal(
    ledger: Ledger, kind: str, after: str, first: dt.date | None, symbols: Sequence[str]
) -> Journal:
    """`kind` is a message's type. `symbols` narrows closes and NAVs only."""
    if kind in ("notice", "restatement"):
        page = ledger.notices.stored_after(
            after, first, JOURNAL_PAGE, restatements=kind != "notice"
        )
    else:
        store = ledger.navs if kind == "nav" else ledger.closes
        page = store.stored_after(after, first, symbols, JOURNAL_PAGE)
    messages, reached = page
    return Journal(next=reached, values=list(map(_read_message, messages)))
