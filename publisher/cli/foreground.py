"""Running the service or the demo in the foreground, until a signal stops it."""

import asyncio
import logging
import signal
import sys
import tempfile
from collections.abc import Coroutine
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

import uvloop

from feeds.settings import FeedError, check_feeds
from feeds.tasks import together
from publisher.errors import InputError
from publisher.ledger.store import Ledger, open_ledger
from publisher.messages import SIMULATED
from publisher.service.clock import Clock
from publisher.service.needs import NO_FEED
from publisher.service.plan import Plan

if TYPE_CHECKING:
    from publisher.service.run import Service

log = logging.getLogger(__name__)


def until_stopped(work: Coroutine[Any, Any, None]) -> bool:
    """Run `work` on uvloop, and say whether it ended by itself. A signal cancels it."""

    async def main() -> bool:
        task = asyncio.create_task(work)
        for stop in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(stop, task.cancel)
        with suppress(asyncio.CancelledError):
            await task
        return not task.cancelled()

    return uvloop.run(main())


async def run_service(plan: Plan, clock: Clock, ledger: Ledger, *, fetch: bool = False) -> None:
    from publisher.service.run import open_service

    try:
        check_feeds(list(plan.feeds))
    except FeedError as error:
        raise InputError(str(error)) from None
    has_fetched = False
    if fetch:
        from publisher.cli.catch_up import catch_up

        plan, has_fetched = await catch_up(plan, ledger, clock.now_s())
    if not plan.feeds:
        log.warning("%s", NO_FEED)
    async with open_service(plan, clock, ledger) as service:
        log.info("Page and API: %s  Tape: %s", service.page_url, service.tape_url)
        await service.run(fetch_at_once=fetch and not has_fetched)


async def run_demo(plan: Plan, start_s: float | None, speed: float) -> None:
    from publisher.demo.run import prepare, skip_nights
    from publisher.service.run import open_service

    print(f"{SIMULATED} Building a market and its history...", file=sys.stderr)
    logging.getLogger("publisher").setLevel(logging.WARNING)
    with (
        tempfile.TemporaryDirectory(prefix="bondtape-demo-") as folder,
        open_ledger(Path(folder)) as ledger,
    ):
        plan, clock = prepare(plan, Path(folder), ledger, start_s, speed)
        async with open_service(plan, clock, ledger) as service:
            to_stdout = str(plan.tape_file) == "-"
            print(_directions(service), file=sys.stderr if to_stdout else sys.stdout, flush=True)
            shows = [] if plan.tape_file else [_show(service)]
            await together(service.run(), skip_nights(service, clock), *shows)


async def _show(service: "Service") -> None:
    from publisher.cli.watch import watch
    from publisher.demo.run import HEADLINES

    await watch(service.broker, [s for s in HEADLINES if s in service.plan.rulebook.symbols])


def _directions(service: "Service") -> str:
    lines = [
        f"{SIMULATED} The clock runs {service.clock.speed:g} times as fast as real time.",
        "",
        f"  Live page   {service.page_url}",
        f"  Metrics     {service.page_url}/metrics",
    ]
    if not service.plan.tape_file:
        broker, topic = urlsplit(service.tape_url), f"{service.broker.prefix}/consolidated"
        port = f" -p {broker.port}" if broker.port else ""
        lines += [
            f"  Subscribe   mosquitto_sub -h {broker.hostname}{port} -t {topic}",
            f"  Watch       bondtape watch --broker {service.tape_url}",
        ]
    return "\n".join(
        [*lines, "", "Closes are at 15:00 and 16:00 on its clock. Ctrl-C stops it.", ""]
    )
