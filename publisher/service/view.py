"""The running service as the page, the API and the metrics see it."""

import asyncio
import datetime as dt
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feeds.supervisor import FeedState
from publisher.bonds.calendar import epoch_s
from publisher.book.rejections import Rejections
from publisher.closing import reports
from publisher.engine.constituents import describe
from publisher.errors import InputError
from publisher.ledger.store import Lease, Ledger
from publisher.messages import Close, Constituents, Definition, Proforma
from publisher.pricing.marks import SOURCE_NAMES, UNPRICED
from publisher.service.clock import Clock
from publisher.service.ledger_worker import LedgerWorker
from publisher.service.plan import Plan
from publisher.service.published_closes import PublishedCloses
from publisher.service.trading_day import TradingDay
from publisher.tape.base import Tape
from publisher.web.view import CurvePoint, FeedHealth, Health


@dataclass(kw_only=True)
class ServiceView:
    """Implements `publisher.web.view.View`."""

    plan: Plan
    clock: Clock
    ledger: Ledger
    lease: Lease
    trading_day: TradingDay
    worker: LedgerWorker
    published_closes: PublishedCloses
    tape: Tape
    feeds: Sequence[FeedState]
    rejections: Rejections

    def __post_init__(self) -> None:
        self._definitions = self.plan.rulebook.messages(self.plan.mode)

    def definitions(self) -> list[Definition]:
        return self._definitions

    def health(self) -> Health:
        trading_day, tape, now_s = self.trading_day, self.tape.health, self.clock.now_s()
        outbox_size, oldest_s = self.worker.backlog
        return Health(
            status=trading_day.status(),
            leader=self.lease.held(),
            ledger_ok=self.worker.ledger_ok,
            broker=tape.broker,
            broker_connected=tape.connected,
            broker_error=tape.error or "",
            broker_reconnects=tape.reconnects,
            published=tape.published,
            refused=tape.refused,
            ticks_superseded=trading_day.superseded + tape.superseded,
            tick_age_s=trading_day.tick_age_s(),
            outbox_size=outbox_size,
            outbox_age_s=max(0.0, time.time() - oldest_s) if oldest_s else 0.0,
            finals_overdue=self.published_closes.finals_overdue(now_s),
            reference_age_s={
                name: max(0.0, now_s - epoch_s(date, dt.time()))
                for name, date in self.published_closes.reference_dates.items()
            },
            feeds=[
                FeedHealth(
                    name=feed.name,
                    type=feed.type,
                    connected=feed.connected,
                    reconnects=feed.reconnects,
                    silent_s=None if feed.last_message_s is None else now_s - feed.last_message_s,
                    error=feed.error,
                )
                for feed in self.feeds
            ],
            problems=trading_day.problems() | self.worker.close_problems,
        )

    def curve(self) -> list[CurvePoint]:
        if (session := self.trading_day.session) is None:
            return []
        marks, opening, reference = session.marks, session.opening, session.reference
        market, terms = reference.market(session.day), reference.terms
        shown = market.alive & (marks.source != UNPRICED) & np.isfinite(marks.yield_pct)
        before_pct = np.where(opening.source == UNPRICED, np.nan, opening.yield_pct).tolist()
        return [
            CurvePoint(
                terms.cusip[row],
                str(terms.type[row]),
                round(float(market.term_years[row]), 4),
                round(float(marks.yield_pct[row]), 4),
                round(before_pct[row], 4) if math.isfinite(before_pct[row]) else None,
                SOURCE_NAMES[marks.source[row]],
            )
            for row in np.flatnonzero(shown & ~reference.is_of("frn")).tolist()
        ]

    def live_constituents(self, symbol: str) -> Constituents:
        session, opening = self.trading_day.session, self.trading_day.opening
        if session is None or opening is None:
            raise InputError("There is no session today: ask for the constituents of a date.")
        line = next((line for line in opening.lines if line.symbol == symbol), None)
        if line is None:
            cause = opening.problems.get(symbol, "there is no such index")
            raise InputError(f"{symbol} has no live constituents: {cause}")
        values = describe(
            session.reference,
            line.composition,
            session.marks,
            settle=line.settle,
            side="mid",
            cash_usd=line.cash_usd,
            previous=opening.positions.get(symbol) if line.kind == "basket" else None,
        )
        return Constituents(symbol=symbol, mode=self.plan.mode, date=session.day, values=values)

    async def closes(
        self,
        symbols: Sequence[str] | None,
        first: dt.date | None,
        last: dt.date | None,
        *,
        all_revisions: bool,
    ) -> list[Close]:
        return await asyncio.to_thread(
            reports.closes, self.ledger, symbols, first, last, all_revisions=all_revisions
        )

    async def latest_closes(self) -> list[Close]:
        return list(self.published_closes.latest.values())

    async def constituents(self, symbol: str, date: dt.date | None) -> Constituents:
        calendar = self.plan.rulebook.calendar
        return await asyncio.to_thread(reports.constituents, self.ledger, calendar, symbol, date)

    async def proforma(self, symbol: str, date: dt.date | None) -> Proforma:
        calendar = self.plan.rulebook.calendar
        return await asyncio.to_thread(reports.proforma, self.ledger, calendar, symbol, date)
