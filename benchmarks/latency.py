"""From a tick's scheduled time to a subscriber through Mosquitto, under a flood of quotes."""

import itertools
import json
import math
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.rig import json_lines, metric, running_service
from benchmarks.service import SharedClock
from benchmarks.universe import OPEN_S, Universe
from benchmarks.work import INTERVAL_S
from publisher.bonds.arrays import Floats
from tests.support.brokers import Mosquitto, client_options, wait_for
from tests.support.needs import ROOT, program

_PERIOD_S = 0.05
_SPEED = INTERVAL_S / _PERIOD_S
_LEAD_S = 2.0  # for the bare client to start
_LIVE, _BARE = "tape/v1/", "tape/v2/"


class Latencies(NamedTuple):
    """Seconds, a row per tick: to its consolidated message, and to its last message."""

    service: Floats
    bare: Floats
    quotes_a_second: float


def latencies(universe: Universe, folder: Path, count: int, quotes_a_second: int) -> Latencies:
    """The two publishers take turns, half a period apart, through one broker to one subscriber."""
    universe.closed(folder / "data")
    size, heard = 1 + len(universe.rulebook.definitions), folder / "heard"
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder / "broker"))
        server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        url, port = broker.url("publisher"), server.getsockname()[1]
        stack.enter_context(_recording(broker, heard))
        service, clock = stack.enter_context(running_service(folder, url, port, OPEN_S, _SPEED))
        stack.enter_context(flood(universe, server, clock, quotes_a_second))

        wait_for(lambda: len(_bursts(heard, _LIVE, size)) > 10, "ticks")
        sample = _bursts(heard, _LIVE, size)[-1]
        messages = {topic.replace(_LIVE, _BARE): text for _, topic, text in sample}
        first = math.ceil((clock.now_s() + _LEAD_S * _SPEED - OPEN_S) / INTERVAL_S)
        places = np.arange(first, first + count)
        due_s = np.array([clock.monotonic_at(OPEN_S + INTERVAL_S * n) for n in places.tolist()])
        bare_due_s, orders = due_s + _PERIOD_S / 2, folder / "orders.json"
        orders.write_text(json.dumps({"url": url, "messages": messages, "times_s": [*bare_due_s]}))

        accepted, began_s = metric(service, "quotes_accepted_total"), time.monotonic()
        command = [sys.executable, "-m", "benchmarks.bare_client", orders]
        subprocess.run(command, cwd=ROOT, check=True, timeout=60 + count * _PERIOD_S)
        rate = (metric(service, "quotes_accepted_total") - accepted) / (time.monotonic() - began_s)
        wait_for(lambda: len(_bursts(heard, _BARE, size)) == count, "the bare client's messages")
        wait_for(lambda: _seq(_bursts(heard, _LIVE, size)[-1]) > places[-1], "the last tick")

    live = _bursts(heard, _LIVE, size)
    # A tick that was superseded counts as arriving with the next one.
    served_by = np.searchsorted(list(map(_seq, live)), places + 1)
    return Latencies(
        _arrivals_s(live)[served_by] - due_s[:, None],
        _arrivals_s(_bursts(heard, _BARE, size)) - bare_due_s[:, None],
        rate,
    )


@contextmanager
def flood(
    universe: Universe, server: socket.socket, clock: SharedClock, quotes_a_second: int
) -> Iterator[None]:
    """Quotes the whole market over and over, at prices that wander to and fro."""
    boards = [universe.quotes(OPEN_S + INTERVAL_S * n) for n in range(40)]
    for live_values in boards:
        live_values.time_s[:] = 0
    blocks = [json_lines(live_values) for live_values in (*boards, *reversed(boards))]
    every_s, done = len(boards[0]) / quotes_a_second, threading.Event()

    def send() -> None:
        with suppress(OSError), server.accept()[0] as connection:
            times_s = itertools.count(time.monotonic(), every_s)
            for block, due_s in zip(itertools.cycle(blocks), times_s, strict=True):
                if done.wait(due_s - time.monotonic()):
                    return
                connection.sendall(block.replace(b'"time":0.0', b'"time":%.3f' % clock.now_s()))

    threading.Thread(target=send, daemon=True).start()
    try:
        yield
    finally:
        done.set()


@contextmanager
def _recording(broker: Mosquitto, heard: Path) -> Iterator[None]:
    """mosquitto_sub stamps each message as it arrives, with no Python in the way."""
    topics = ("-t", "tape/+/consolidated", "-t", "tape/+/tick/+")
    command = [program("mosquitto_sub"), *client_options(broker.url()), *topics, "-F", "%U %t %p"]
    with heard.open("wb") as file, subprocess.Popen(command, stdout=file) as subscriber:
        try:
            yield
        finally:
            subscriber.kill()


def _bursts(heard: Path, prefix: str, size: int) -> list[list[list[str]]]:
    """Each whole tick under `prefix`, as the time, topic and text of its messages."""
    rows = [line.split(" ", 2) for line in heard.read_text().split("\n")[:-1]]
    rows = [row for row in rows if row[1].startswith(prefix)]
    starts = [place for place, row in enumerate(rows) if row[1].endswith("consolidated")]
    bursts = (rows[start:end] for start, end in itertools.pairwise([*starts, len(rows)]))
    return [burst for burst in bursts if len(burst) == size]


def _seq(burst: list[list[str]]) -> int:
    return json.loads(burst[-1][2])["seq"]


def _arrivals_s(bursts: list[list[list[str]]]) -> Floats:
    wall_s = np.array([(float(burst[0][0]), float(burst[-1][0])) for burst in bursts])
    return wall_s - (time.time() - time.monotonic())
