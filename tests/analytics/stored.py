"""Closes put straight into a ledger, and the API over it."""

from contextlib import asynccontextmanager, closing
from dataclasses import dataclass

from publisher.book.rejections import Rejections
from publisher.closing.entry import Entry, Workings, read_close
from publisher.closing.rulebook import Rulebook
from publisher.engine.close import Account
from publisher.indices.catalog import catalog
from publisher.ledger.records import Batch
from publisher.service.plan import Plan
from publisher.service.view import MarketView
from publisher.web.live_values import LiveValues
from publisher.web.metrics import Metrics
from publisher.web.server import serve
from tests.web.samples import DAY, FakeView

_WORKINGS = Workings(
    definition="",
    marks="",
    composition="",
    rebalanced=False,
    settle=DAY,
    side="bid",
    reference_version=0,
    previous_date=None,
    previous_revision=None,
    account=Account(1, 1, 0, 1, 1),
)


def store(ledger, *closes):
    batch = Batch(closes=[Entry(close, _WORKINGS).stored() for close in closes])
    ledger.commit(batch, generation=ledger.generation())


@dataclass(kw_only=True)
class _LedgerView(MarketView):
    def health(self):
        return FakeView().health()

    async def latest_closes(self):
        latest = self.ledger.closes.last_before(None, self.ledger.closes.symbols())
        return [read_close(close.message) for close in latest.values()]


@asynccontextmanager
async def api_of(ledger, folder, port=0, **plan):
    """The real server on a real ledger, with no session open. Yields its URL."""
    plan = Plan(data_dir=folder, rulebook=Rulebook(catalog()), **plan)
    view = _LedgerView(plan=plan, ledger=ledger, rejections=Rejections(), trading_day=None)
    with closing(LiveValues(folder)) as live:
        async with serve(f"127.0.0.1:{port}", view, live, Metrics(view, live)) as url:
            yield url
