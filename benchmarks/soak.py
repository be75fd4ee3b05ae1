"""Trading days of the live service at speed, through Mosquitto, with a fault at most closes.

    python -m benchmarks.soak [--days 60] [--speed 4000]

Exits non-zero if a close is lost, or if memory is too high or still growing after the first week.
"""

import argparse
import datetime as dt
import signal
import statistics
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import msgspec
import psutil

from benchmarks.rig import json_lines, metric, page_socket, running_service, subscribed_socket
from feeds.quote import Quotes
from publisher.bonds.calendar import Calendar, epoch_s
from publisher.closing.job import Job
from publisher.closing.rulebook import Rulebook
from publisher.closing.run import run
from publisher.closing.verify import verify
from publisher.demo.issuance import simulated_inputs
from publisher.demo.market import SimulatedMarket
from publisher.indices.catalog import catalog
from publisher.ledger.store import Ledger, open_ledger
from tests.support.brokers import Mosquitto, Subscriber, wait_for
from tests.support.venues import TcpVenue

FIRST_DAY = dt.date(
    2024, 11, 18
)  # sixty days on take in three month ends, short days and a new year
MAX_MB = 200
MAX_GROWTH_MB = 10
WEEK = 5
_FAULT_BEGINS, _FAULT_ENDS = dt.time(14, 30), dt.time(16, 20)
_QUOTE_EVERY_S = 0.015


class Fault(NamedTuple):
    name: str
    begin: Callable[[], object]
    end: Callable[[], object] = lambda: None


class Feed(TcpVenue):
    """Passes quotes on through `spoil`."""

    spoil: Callable[[Quotes], bytes] = staticmethod(json_lines)

    def quote(self, quotes: Quotes) -> None:
        if self.writers:
            self.send_raw(self.spoil(quotes))


def faults(feed: Feed, broker: Mosquitto) -> list[Fault]:
    def spoiled(name: str, spoil: Callable[[Quotes], bytes]) -> Fault:
        return Fault(name, lambda: setattr(feed, "spoil", spoil), lambda: delattr(feed, "spoil"))

    def garble(quotes: Quotes) -> bytes:
        return json_lines(quotes).replace(b'"ask"', b'"ask', 5) + b"\xff" * 2000 + b"\n"

    def misprice(quotes: Quotes) -> bytes:
        quotes.bid[::9] *= 0.93
        quotes.ask[::9] *= 0.93
        return json_lines(quotes)

    def send(number: int) -> Callable[[], None]:
        return lambda: broker.process.send_signal(number)

    return [
        Fault("none", lambda: None),
        Fault("feed down", feed.stop, feed.start),
        Fault("broker stopped", broker.stop, broker.start),
        spoiled("feed garbled", garble),
        Fault("broker killed", broker.kill, broker.start),
        spoiled("feed mispriced", misprice),
        Fault("broker frozen", send(signal.SIGSTOP), send(signal.SIGCONT)),
        spoiled("feed silent", lambda _: b""),
    ]


def soak(folder: Path, count: int, speed: float) -> list[str]:
    """Prints a line a day and a summary, and returns what went wrong."""
    calendar = Calendar()
    rulebook = Rulebook(catalog(), calendar)
    days = [calendar.add_business_days(FIRST_DAY, n) for n in range(count)]
    eve, start_s = calendar.add_business_days(FIRST_DAY, -1), epoch_s(FIRST_DAY, dt.time(7, 30))
    inputs = simulated_inputs(eve, days[-1], calendar)
    market = SimulatedMarket(inputs, calendar, quoted_share=0.25)
    memory_mb: dict[dt.date, list[float]] = defaultdict(list)

    with ExitStack() as stack:
        ledger = stack.enter_context(open_ledger(folder / "data"))
        ledger.inputs.add([("the simulated market", inputs)])
        run(ledger, rulebook, Job(first=eve, last=eve, mode="backfill", now_s=start_s))
        broker = stack.enter_context(Mosquitto(folder / "broker"))
        consumer = Subscriber(broker.url(), "tape/v1/close/+", session="nav")
        stack.enter_context(consumer)
        broker.stop()  # so that the consumer's session is on disk before any kill
        broker.start()
        feed = stack.enter_context(Feed())
        service, clock = stack.enter_context(
            running_service(
                folder, broker.url("publisher"), feed.port, start_s, speed, "silence_s = 1"
            )
        )
        process, all_faults = psutil.Process(service.process.pid), faults(feed, broker)
        deadline_s = time.monotonic() + 60 + count * (5 + 2 * 9 * 3600 / speed)

        def quote_until(day: dt.date, until: dt.time) -> None:
            while (now_s := clock.now_s()) < epoch_s(day, until):
                if service.process.poll() is not None or time.monotonic() > deadline_s:
                    sys.exit(f"The service stopped or stuck on {day}:\n{service.output()[-4000:]}")
                feed.quote(market.quotes(now_s))
                memory_mb[day].append(process.memory_info().rss / 1e6)
                time.sleep(_QUOTE_EVERY_S)

        began_s = time.monotonic()
        for place, day in enumerate(days):
            fault = all_faults[place % len(all_faults)]
            with subscribed_socket(broker.port, "tape/#"), page_socket(service.page_url):
                quote_until(day, _FAULT_BEGINS)
                fault.begin()
                quote_until(day, _FAULT_ENDS)
                fault.end()
                quote_until(day, dt.time(16, 31))
            print(f"{day}  {max(memory_mb[day]):5.1f} MB  {fault.name}", flush=True)

        took_s = time.monotonic() - began_s
        counted = ("tick_duration_seconds_count", "ticks_superseded_total", "quotes_accepted_total")
        counted += ("quotes_rejected_total", "feed_reconnects_total", "broker_reconnects_total")
        print(f"\n{count} days in {took_s:.0f} s")
        for name in (*counted, "messages_published_total", "pages_dropped_total"):
            print(f"{name}: {metric(service, name):,.0f}")
        try:
            wait_for(lambda: not any(lost_closes(ledger, rulebook, days, consumer)), timeout_s=30)
        except AssertionError:
            print(service.output()[-4000:])
        service.stop()
        wrong = list(lost_closes(ledger, rulebook, days, consumer))
        findings = verify(ledger, days[0], days[-1])
        wrong += [f"{close.symbol} {close.date}: {fault}" for close, fault in findings if fault]
        stored = ledger.closes.between(days[0], days[-1], all_revisions=True)
        print(f"revisions stored: {dict(Counter(close.status for close in stored))}")
    return wrong + list(memory_faults([memory_mb[day] for day in days]))


def lost_closes(
    ledger: Ledger, rulebook: Rulebook, days: list[dt.date], consumer: Subscriber
) -> Iterator[str]:
    """Each index needs a live final close each day, and the consumer every revision as stored."""
    heard = defaultdict(list)
    for close in [message.payload for message in list(consumer.messages)]:
        heard[close["symbol"], close["date"], close["revision"]].append(close)
    final = set()
    for stored in ledger.closes.between(days[0], days[-1], all_revisions=True):
        close = msgspec.json.decode(stored.message)
        copies = heard[close["symbol"], close["date"], close["revision"]]
        if not copies or any(copy != close for copy in copies):
            yield f"{stored.symbol} {stored.date} revision {stored.revision} was lost or altered"
        if stored.status == "final" and close["mode"] == "live":
            final.add((stored.symbol, stored.date))
    for day in days:
        for symbol in rulebook.symbols:
            if (symbol, day) not in final:
                yield f"{symbol} has no final live close on {day}"


def memory_faults(daily_mb: list[list[float]]) -> Iterator[str]:
    peak_mb = max(map(max, daily_mb))
    print(f"peak memory: {peak_mb:.1f} MB")
    if peak_mb >= MAX_MB:
        yield f"memory reached {peak_mb:.0f} MB, and the limit is {MAX_MB}"
    if len(daily_mb) >= 3 * WEEK:
        typical_mb = list(map(statistics.median, daily_mb))
        early, late = (
            statistics.mean(w) for w in (typical_mb[WEEK : 2 * WEEK], typical_mb[-WEEK:])
        )
        print(f"second week: {early:.1f} MB, last week: {late:.1f} MB")
        if late - early > MAX_GROWTH_MB:
            yield f"memory grew by {late - early:.0f} MB after the first week"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=60)
    parser.add_argument("--speed", type=float, default=4000, help="times real time")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="bondtape-soak-") as folder:
        wrong = soak(Path(folder), options.days, options.speed)
    if wrong:
        sys.exit("\n".join([f"The soak failed in {len(wrong)} ways:", *wrong[:20]]))
    print("The soak passed.")


if __name__ == "__main__":
    main()
