"""A live service in a process of its own, with a feed, a subscriber and a clock to set."""

import json
import re
import time
from contextlib import ExitStack
from urllib.error import HTTPError

from publisher.ledger.store import open_ledger
from publisher.service.trading_day import SNAPSHOT_WAIT_S
from tests.service import launcher
from tests.support.books import at
from tests.support.brokers import Mosquitto, Subscriber, wait_for
from tests.support.cli import Bondtape
from tests.support.schemas import check_message
from tests.support.venues import TcpVenue, json_lines, real_quotes

BOND = "912810TN8"
CLOSE = 1010.8179
"""AXTWEN on the bids of 2023-04-11, from a separate calculation."""


def closing_quotes(time="2023-04-11 15:59:30", shift=0.0):
    """The real quotes of the bonds on 2023-04-11, dated `time` and `shift` points higher."""
    return [
        row
        | {"time": time.replace(" ", "T")}
        | {side: row[side] + shift for side in ("bid", "ask") if side in row}
        for row in real_quotes()[440:]
        if row["cusip"].startswith("912810")
    ]


def price_file(path, date, quotes):
    """The bids of `quotes` as the closing prices of `date`."""
    rows = (f"{date},{row['cusip']},{row['bid']}\n" for row in quotes)
    path.write_text("date,cusip,price\n" + "".join(rows))
    return path


def summary(closes):
    return [(close["revision"], close["status"], close["level"]) for close in closes]


class SnapshotVenue(TcpVenue):
    """Sends `snapshot` to whoever connects, as a vendor does."""

    snapshot = ()

    async def _serve(self, reader, writer):
        writer.write(json_lines(self.snapshot))
        await super()._serve(reader, writer)


class Stage(ExitStack):
    """Whatever its subscribers hear is checked against the schemas at the end."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.bondtape = folder, Bondtape(folder)
        self.feed = self.enter_context(SnapshotVenue())
        self.broker = self.service = self.ledger_url = None
        self._clock, self._subscribers = folder / "clock", []
        self.callback(self._check_messages)

    def configure(self, more="", *, symbols=("AXTWEN", "S30Y"), feeds=None, brokers=None):
        """The tape goes to a Mosquitto, which `tape` hears, unless other `brokers` are given."""
        if brokers is None:
            if self.broker is None:
                self.broker = self.enter_context(Mosquitto(self.folder / "broker"))
                self.tape = self.subscribe()
            brokers = [self.broker.url("publisher")]
        tape = 'heartbeat_s = 0.5\nembedded_listen = "127.0.0.1:0"\n'
        self.bondtape.configure(
            f"symbols = {json.dumps(symbols)}\n{more}\n{feeds or self.feed.toml()}"
            + f"[tape]\nbroker = {json.dumps(brokers)}\n{tape}"
            + (f'[ledger]\nurl = "{self.ledger_url}"\n' if self.ledger_url else "")
        )
        self.ledger = self.enter_context(open_ledger(self.ledger_url or self.bondtape.data_dir))

    def subscribe(self, url=None, *topics, **options):
        subscriber = Subscriber(url or self.broker.url(), *topics, **options)
        self._subscribers.append(self.enter_context(subscriber))
        return subscriber

    def start(self, now=None, *, waits_for_snapshots=False, bondtape=None):
        """Returns once the service has recovered, opened the day and begun on its feeds."""
        if now:
            self.set_clock(now)
        wait_s = SNAPSHOT_WAIT_S if waits_for_snapshots else 0
        running = launcher.Launched(bondtape or self.bondtape, self._clock, wait_s)
        self.service = self.enter_context(running)
        wait_for(lambda: any(f["connected"] or f["error"] for f in self.health()["feeds"]), "feeds")
        return running

    def set_clock(self, now, *, running=False):
        draft = self._clock.with_suffix(".new")
        time_s = at(now) if isinstance(now, str) else now
        draft.write_text(f"{time_s} {time.monotonic() if running else 0}")
        draft.replace(self._clock)

    def now_s(self):
        return launcher.read_clock(self._clock)

    def health(self, service=None):
        return (service or self.service).get("/api/v1/status")

    def unready(self):
        """The causes that /readyz gives."""
        try:
            return self.service.get("/readyz")["causes"]
        except HTTPError as reply:
            with reply:
                return json.load(reply)["causes"]

    def metric(self, name, service=None):
        """The sum of the series that start with `name`."""
        series = rf"(?m)^(?:bondtape_)?{re.escape(name)}\S* (\S+)$"
        return sum(map(float, re.findall(series, (service or self.service).get("/metrics"))))

    def quote(self, rows, feed=None):
        """Sends quotes, and waits until the service has dealt with them all."""
        before = self.metric("quotes_")
        (feed or self.feed).publish(rows)
        wait_for(lambda: self.metric("quotes_") >= before + len(rows), "the quotes")

    def tick(self, now, symbol="AXTWEN", kind="tick"):
        """Moves the clock to a scheduled time, and returns its tick as the subscriber hears it."""
        topic = f"{kind}/{symbol}"
        heard, stamp = len(self.tape.payloads(topic)), utc(now)
        self.set_clock(now)
        return wait_for(
            lambda: [t for t in self.tape.payloads(topic)[heard:] if t["time"] == stamp],
            f"the tick of {now}",
        )[0]

    def closes(self, date, count, symbol="AXTWEN", tape=None):
        """Waits to hear `count` revisions of a close, and returns all that were heard, in order."""

        def heard():
            closes = (tape or self.tape).payloads(f"close/{symbol}")
            distinct = {json.dumps(close): close for close in closes if close["date"] == date}
            return len(distinct) >= count and list(distinct.values())

        return wait_for(heard, f"{count} revisions of {symbol} on {date}")

    def checkpointed(self, now):
        """Whether the ledger's checkpoint has reached that time."""
        time_s = at(now) if isinstance(now, str) else now
        return json.loads(self.ledger.state.checkpoint() or "{}").get("done_s", 0) >= time_s

    def heard(self):
        return [message for each in self._subscribers for message in list(each.messages)]

    def _check_messages(self):
        for topic, text in {(each.topic, json.dumps(each.payload)) for each in self.heard()}:
            check_message(topic, json.loads(text))


def utc(now):
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(at(now)))
