"""How time and memory grow with ten times the securities, indices, history and subscribers."""

import resource
import selectors
import socket
import statistics
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import psutil

from benchmarks import work
from benchmarks.latency import flood
from benchmarks.rig import running_service, subscribed_socket
from benchmarks.universe import OPEN_S, Universe, backfill, days_before
from tests.support.brokers import Mosquitto, wait_for

COSTS = ["Tick", "Backfilled day", "Start-up", "Service memory", "Ledger"]
FAN_OUT = ["To the last", "Broker CPU a tick", "Broker memory", "Service CPU a tick", "Its memory"]
_PERIOD_S = 0.2


def costs(universe: Universe, folder: Path, days: int, starts: int) -> list[str]:
    """A tick with evaluation, a backfill of `days`, and a service that starts on its ledger."""
    with universe.imported(folder / "data", days_before(days)) as ledger:
        began_s = time.perf_counter()
        backfill(ledger, universe.rulebook, days_before(days))
        day_s = (time.perf_counter() - began_s) / days
        plan, opening = universe.opened(folder / "data", ledger)
    ledger_mb = sum(file.stat().st_size for file in (folder / "data").iterdir()) / 1e6
    ticks = work.ticks(universe, plan, opening, 10, evaluating=True)
    tick_s = statistics.median(next(ticks) for _ in range(7))
    settings = "".join(
        "[[indices]]\n" + "".join(f"{key} = {value!r}\n" for key, value in table.items())
        for table in universe.indices
    )
    runs = [_start_up(folder, settings) for _ in range(starts)]
    start_s, memory_mb = map(min, zip(*runs, strict=True))
    return [
        f"{1e3 * tick_s:.2f} ms",
        f"{1e3 * day_s:.1f} ms",
        f"{start_s:.2f} s",
        f"{memory_mb:.0f} MB",
        f"{ledger_mb:.0f} MB",
    ]


def _start_up(folder: Path, settings: str) -> tuple[float, float]:
    """Seconds from launch until the day is open, and the memory then in use."""
    with Mosquitto(folder / "broker") as broker, socket.create_server(("127.0.0.1", 0)) as feed:
        url, port, began_s = broker.url("publisher"), feed.getsockname()[1], time.monotonic()
        with running_service(folder, url, port, OPEN_S - 600, 1, settings) as (service, _):
            return time.monotonic() - began_s, _memory_mb(psutil.Process(service.process.pid))


def fan_out(
    universe: Universe, folder: Path, counts: Sequence[int], ticks: int
) -> Iterator[tuple[int, list[str], float]]:
    """For each count of subscribers to the consolidated topic: the figures, and bytes a tick."""
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 10_000), most_files))
    universe.closed(folder / "data")
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder / "broker"))
        feed = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        url, port, speed = (
            broker.url("publisher"),
            feed.getsockname()[1],
            work.INTERVAL_S / _PERIOD_S,
        )
        service, clock = stack.enter_context(running_service(folder, url, port, OPEN_S, speed))
        stack.enter_context(flood(universe, feed, clock, 2000))
        processes = [psutil.Process(each.process.pid) for each in (broker, service)]
        selector = stack.enter_context(selectors.DefaultSelector())

        def read_until(monotonic_s: float) -> tuple[int, float]:
            """The bytes received by then, and when the last of them came."""
            size, last_s = 0, monotonic_s
            while (wait_s := monotonic_s - time.monotonic()) > 0:
                for key, _ in selector.select(wait_s):
                    size, last_s = size + len(key.fileobj.recv(1 << 16)), time.monotonic()
            return size, last_s

        wait_for(lambda: service.get("/api/v1/status")["broker_connected"], "the broker")
        for count in counts:
            while len(selector.get_map()) < count:
                connection = subscribed_socket(broker.port, "tape/v1/consolidated")
                selector.register(stack.enter_context(connection), selectors.EVENT_READ)
            next_s = (clock.now_s() // work.INTERVAL_S + 4) * work.INTERVAL_S
            due_s = [clock.monotonic_at(next_s) + n * _PERIOD_S for n in range(ticks + 1)]
            read_until(due_s[0] - 0.005)
            cpu_s = [-_cpu_s(process) for process in processes]
            sizes, last_s = zip(*(read_until(at - 0.005) for at in due_s[1:]), strict=True)
            late_s = statistics.median(at - due for at, due in zip(last_s, due_s, strict=False))
            cells = [f"{1e3 * late_s:.1f} ms"]
            for process, before_s in zip(processes, cpu_s, strict=True):
                cells.append(f"{1e3 * (before_s + _cpu_s(process)) / ticks:.1f} ms")
                cells.append(f"{_memory_mb(process):.1f} MB")
            yield count, cells, sum(sizes) / count / ticks


def _cpu_s(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def _memory_mb(process: psutil.Process) -> float:
    return process.memory_info().rss / 1e6
