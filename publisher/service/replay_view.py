"""A replay as the page, the API and the metrics see it."""

import datetime as dt
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass

from publisher.bonds.calendar import epoch_s
from publisher.ledger.store import Ledger
from publisher.messages import Close
from publisher.service.needs import overdue_data
from publisher.service.plan import Plan
from publisher.service.replay import Replay
from publisher.service.view import MarketView
from publisher.tape.base import Tape
from publisher.web.health import Health, Objection
from publisher.web.live_values import LiveValues
from publisher.web.metrics import Metrics
from publisher.web.server import serve


@dataclass(kw_only=True)
class ReplayView(MarketView):
    replay: Replay
    tape: Tape

    def __post_init__(self) -> None:
        super().__post_init__()
        self._reference_dates = self.ledger.inputs.latest_dates()

    def health(self) -> Health:
        """A replay has no feeds, drops no tick and keeps no one waiting."""
        tape, closes = self.tape.health, self.replay.closes.values()
        status, latest = self.replay.trading_day.status(), self._reference_dates
        overdue = overdue_data(self.plan, latest, status.date)
        return Health(
            status=status,
            leader=True,
            ledger_ok=True,
            broker=tape.broker,
            broker_connected=tape.connected,
            broker_error=tape.error or "",
            broker_reconnects=tape.reconnects,
            published=tape.published,
            refused=tape.refused,
            ticks_superseded=0,
            tick_age_s=None,
            outbox_size=0,
            outbox_age_s=0.0,
            finals_overdue=0,
            reference_age_s={
                name: max(0.0, status.time.timestamp() - epoch_s(date, dt.time()))
                for name, date in latest.items()
            },
            feeds=[],
            problems=self.replay.trading_day.problems(),
            held=[Objection(c.symbol, c.date, c.hold) for c in closes if c.hold],
            data_overdue={late.data_set: str(late) for late in overdue},
            set_aside_bytes=tape.set_aside,
        )

    async def latest_closes(self) -> list[Close]:
        return list(self.replay.latest_closes.values())


@asynccontextmanager
async def replay_page(plan: Plan, ledger: Ledger, replay: Replay, tape: Tape) -> AsyncIterator[str]:
    """Serves the page while the replay runs, and yields its address."""
    view = ReplayView(
        plan=plan,
        ledger=ledger,
        rejections=replay.trading_day.rejections,
        trading_day=replay.trading_day,
        replay=replay,
        tape=tape,
    )
    # With no folder, so that the ticks of a live service on this ledger are left alone.
    with closing(LiveValues(None)) as live_values:
        replay.live_values = live_values
        metrics = Metrics(view, live_values)
        async with serve(plan.listen, view, live_values, metrics, plan.allow_origins) as url:
            yield url
