"""Messages and running tapes for the tape's tests."""

import asyncio
import datetime as dt
import json
import subprocess
from contextlib import asynccontextmanager, suppress

import msgspec

from publisher.ledger.records import OutboxEntry
from publisher.messages import NOTICE, Close, Definition, Notice, Restatement, Status, Tick
from publisher.tape.mqtt import MqttTape
from publisher.tape.outbox import MemoryOutbox
from publisher.tape.settings import TapeSettings
from tests.support.brokers import Subscriber, client_options
from tests.support.needs import program

DAY = dt.date(2023, 4, 11)
OPEN = dt.datetime(2023, 4, 11, 12, tzinfo=dt.UTC)


def tick(symbol="AXTWEN", seq=1, kind=Tick):
    time = OPEN + dt.timedelta(seconds=15 * (seq - 1))
    figures = (1011.218, 9.2931, 0.9275, 1011.218, 1001.9, 3.7, 17.5)
    return kind(symbol, "live", DAY, seq, time, *figures, "normal", 1.0, 0.0, 0.0)


def close(symbol="AXTWEN", day=11, revision=1, mode="live", kind=Close):
    return kind(
        symbol=symbol,
        mode=mode,
        date=DAY.replace(day=day),
        time=OPEN.replace(day=day, hour=20),
        level=1000 + day + revision / 10,
        change=1.5,
        change_pct=0.15,
        quoted=1.0,
        evaluated=0.0,
        carried=0.0,
        revision=revision,
        status="final",
        reason="",
        inputs_hash="ab12",
    )


def definition(symbol="AXTWEN", name="Twenty years and over"):
    return Definition(
        symbol=symbol,
        mode="live",
        name=name,
        family="NYSE",
        methodology="AXTWEN",
        kind="basket",
        base_level=1000.0,
        decimals=4,
        rebalance="monthly",
        settlement="next day",
        price_side="bid",
        close_time="16:00",
        first_tick="08:00",
        last_tick="16:30",
        interval_s=15,
        notice=NOTICE,
    )


def restatement():
    return Restatement(
        mode="live",
        time=OPEN,
        reason="wrong price",
        first_date=DAY,
        last_date=DAY,
        closes=1,
        symbols=["AXTWEN"],
    )


def notice(kind="day-complete"):
    about = {"date": DAY, "number": 1, "revisions": {"AXTWEN": 1}}
    return Notice(kind=kind, mode="live", time=OPEN, reason="", **about)


def status():
    return Status(status="online", mode="live", time=OPEN, market="open", date=DAY, seq=7)


def entries(*messages):
    return [
        OutboxEntry(
            m.__struct_config__.tag,
            getattr(m, "symbol", ""),
            m.mode,
            msgspec.json.encode(m).decode(),
        )
        for m in messages
    ]


def stamps(closes):
    """The day of the month and revision of each close payload."""
    return [(int(payload["date"][-2:]), payload["revision"]) for payload in closes]


@asynccontextmanager
async def running(tape):
    task = asyncio.create_task(tape.run())
    try:
        yield tape
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


def mqtt_tape(broker, outbox=None, may_publish=lambda: True, **settings):
    """A tape on a URL, a list of them, or the settings of an embedded broker."""
    if not isinstance(broker, TapeSettings):
        broker = TapeSettings(broker=broker, **settings)
    outbox = MemoryOutbox() if outbox is None else outbox
    return MqttTape(broker, outbox=outbox, status=status, may_publish=may_publish)


async def publish(url, topic, text):
    """Retains `text` through mosquitto_pub, whether or not the broker allows it."""
    command = [program("mosquitto_pub"), *client_options(url), "-q", "1", "-r"]
    await asyncio.to_thread(
        subprocess.run, [*command, "-t", topic, "-m", text], capture_output=True, timeout=60
    )


def retained(url):
    """What a new subscriber is given, by topic below the prefix."""
    # A broker sends one filter's retained messages before the next's, and status is always held.
    with Subscriber(url, "tape/v1/+/+", "tape/v1/status") as newcomer:
        newcomer.wait("status")
    return {m.topic.removeprefix("tape/v1/"): m.payload for m in newcomer.messages if m.retained}


def plain(message):
    """A message as a subscriber decodes it."""
    return json.loads(msgspec.json.encode(message))
