import asyncio
import math

import pytest

from feeds.link import Link
from feeds.settings import parse_feeds
from feeds.supervisor import Context, FeedState, supervise
from tests.support.brokers import eventually
from tests.support.venues import open_venue

BOND, NOTE = "912810TN8", "91282CGM7"
NOW_S = 1_681_239_600.0  # 2023-04-11 15:00 in New York


class Feed:
    """One feed with a recording sink, in a service whose securities and hours a test can set."""

    def __init__(self, table, folder, cusips=(BOND, NOTE), market_open=True, is_trial=False):
        (self.settings,) = parse_feeds([table], folder)
        self.cusips, self.market_open = list(cusips), market_open
        self.rows, self.batches, self.rejected = [], [], []
        self.state = FeedState(self.settings.name, self.settings.type)
        self.context = Context(
            self, lambda: NOW_S, lambda: self.cusips, lambda: self.market_open, is_trial
        )

    def accept(self, feed, quotes):
        self.batches.append((feed, quotes.unit, len(quotes)))
        columns = (quotes.time_s.tolist(), quotes.bid.tolist(), quotes.ask.tolist())
        for cusip, *values in zip(quotes.cusip, *columns, strict=True):
            self.rows.append((cusip, *(None if math.isnan(value) else value for value in values)))

    def reject(self, feed, reason, detail):
        self.rejected.append((reason, detail))

    @property
    def bids(self):
        return [bid for _, _, bid, _ in self.rows]

    @property
    def reasons(self):
        return [reason for reason, _ in self.rejected]

    def link(self):
        return Link(self.settings, self.context, self.state)

    async def until_rows(self, count):
        await eventually(lambda: len(self.rows) >= count, f"{count} quotes")
        return self.rows

    async def until_connected(self):
        await eventually(lambda: self.state.connected, "a connection")

    async def until_error(self):
        return await eventually(lambda: self.state.error, "an error")


@pytest.fixture
async def run(tmp_path):
    """Starts a supervised feed. No feed may end by itself, or leave an error to the event loop."""
    tasks, unhandled = [], []
    asyncio.get_running_loop().set_exception_handler(lambda _, error: unhandled.append(error))

    def start(table, **service):
        feed = Feed(table, tmp_path, **service)
        feed.task = asyncio.create_task(supervise(feed.settings, feed.context, feed.state))
        tasks.append(feed.task)
        return feed

    yield start
    for task in tasks:
        task.cancel()
        await asyncio.wait([task])
        assert task.cancelled()
    assert unhandled == []


@pytest.fixture
def venue(kind, tmp_path):
    with open_venue(kind, tmp_path) as venue:
        yield venue


def mutated(data, rng):
    """`data` with a few bytes changed, dropped, repeated or replaced by awkward ones."""
    awkward = [*b'\0 \xff \x01 = , " { } [ ] null - + . 0 9 e999 \\ \xc2\xb2'.split(), b"9" * 30]
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(data) + 1)
        end = start + rng.choice([0, 1, 1, 1, 4])
        new = rng.choice([b"", rng.randbytes(1), data[start : end + 3] * 2, rng.choice(awkward)])
        data = data[:start] + new + data[end:]
    return data
