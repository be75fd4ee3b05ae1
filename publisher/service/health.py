"""Gathers the service's state from its parts."""

import datetime as dt
import time
from collections.abc import Sequence
from dataclasses import dataclass

from feeds.supervisor import FeedState
from publisher.bonds.calendar import epoch_s
from publisher.ledger.store import Lease
from publisher.service.clock import Clock
from publisher.service.ledger_worker import LedgerWorker
from publisher.service.needs import overdue_data
from publisher.service.plan import Plan
from publisher.service.published_closes import PublishedCloses
from publisher.service.trading_day import TradingDay
from publisher.tape.base import Tape
from publisher.web.health import FeedHealth, Health


@dataclass(kw_only=True)
class ServiceParts:
    plan: Plan
    clock: Clock
    lease: Lease
    trading_day: TradingDay
    worker: LedgerWorker
    published_closes: PublishedCloses
    tape: Tape
    feeds: Sequence[FeedState]


def health_of(service: ServiceParts) -> Health:
    trading_day, tape, now_s = service.trading_day, service.tape.health, service.clock.now_s()
    outbox_size, oldest_s = service.worker.backlog
    overdue = overdue_data(service.plan, service.published_closes.reference_dates, trading_day.day)
    reports = trading_day.feed_reports()
    return Health(
        status=service.plan.published_status(trading_day.status()),
        leader=service.lease.held(),
        ledger_ok=service.worker.ledger_ok,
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
        finals_overdue=service.published_closes.finals_overdue(now_s),
        reference_age_s={
            name: max(0.0, now_s - epoch_s(date, dt.time()))
            for name, date in service.published_closes.reference_dates.items()
        },
        feeds=[
            FeedHealth(
                name=feed.name,
                type=feed.type,
                connected=feed.connected,
                reconnects=feed.reconnects,
                silent_s=None if feed.last_message_s is None else now_s - feed.last_message_s,
                error=feed.error,
                **(reports[feed.name]._asdict() if feed.name in reports else {}),
            )
            for feed in service.feeds
        ],
        problems=trading_day.problems() | service.worker.close_problems,
        held=service.published_closes.held(now_s),
        missing=service.published_closes.missing,
        contradicted=service.published_closes.contradicted,
        data_overdue={late.data_set: str(late) for late in overdue},
        set_aside_bytes=tape.set_aside,
    )
