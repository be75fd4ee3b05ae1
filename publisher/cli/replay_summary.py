"""Running a replay in the foreground, and saying what came of it."""

import gc
import logging
import sys
from collections.abc import Sequence
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path

from feeds.tasks import together
from publisher.book.rejections import Rejections
from publisher.cli.foreground import until_stopped
from publisher.cli.printing import print_table, progress_bars, warn
from publisher.closing.outcome import listed
from publisher.errors import BondtapeError
from publisher.ledger.store import Ledger
from publisher.service.plan import Plan
from publisher.service.replay import Replay
from publisher.sources.formats.quotes import read_quotes
from publisher.tape.base import Tape
from publisher.tape.file import FileTape
from publisher.tape.outbox import MemoryOutbox

_FLUSH_S = 60.0
_MALFORMED_SHOWN = 5


def replay_files(
    plan: Plan, ledger: Ledger, files: Sequence[Path], speed: float | None, named: Sequence[str]
) -> None:
    # Their log is bounded by market time, which races here. The report counts them instead.
    logging.getLogger(Rejections.__module__).setLevel(logging.ERROR)
    gc.freeze()  # or the collector would search every imported module, again and again
    recordings = [read_quotes(file, plan.feeds) for file in files]
    malformed = [line for recording in recordings for line in recording.malformed]
    for line in malformed[:_MALFORMED_SHOWN]:
        warn(line)
    replay = Replay(plan, ledger, recordings)
    del recordings
    if not until_stopped(_publish(plan, ledger, replay, speed)):
        raise BondtapeError("The replay was stopped before its end.")
    _report(plan, replay, len(malformed))
    closed = {symbol for _, symbol in replay.closes}
    if failed := [symbol for symbol in named if symbol in replay.problems or symbol not in closed]:
        raise BondtapeError(f"Cannot calculate {listed(failed)}: see the warnings above.")
    if not closed:
        raise BondtapeError("No index could be calculated: see the warnings above.")


async def _publish(plan: Plan, ledger: Ledger, replay: Replay, speed: float | None) -> None:
    async with AsyncExitStack() as stack:
        tapes: list[tuple[Tape, MemoryOutbox]] = []
        status = replay.trading_day.status
        if plan.tape_file:
            outbox = MemoryOutbox()
            file = FileTape(plan.tape_file, plan.tape.prefix, outbox=outbox, status=status)
            tapes.append((file, outbox))
        if plan.tape.urls or not tapes:
            from publisher.tape.embedded import embedded_broker, public_url
            from publisher.tape.mqtt import MqttTape

            broker, outbox = plan.tape, MemoryOutbox()
            if not broker.urls:
                broker = await stack.enter_async_context(
                    embedded_broker(broker, plan.allow_origins)
                )
            print(f"Publishing to {public_url(broker)}", file=sys.stderr)
            tapes.append((MqttTape(broker, outbox=outbox, status=status), outbox))
        if speed:
            from publisher.service.replay_view import replay_page

            try:
                url = await stack.enter_async_context(
                    replay_page(plan, ledger, replay, tapes[-1][0])
                )
                print(f"Page and API: {url}", file=sys.stderr)
            except BondtapeError as error:  # a live service may have the port
                warn(f"Replaying without the page: {error}")

        async def play() -> None:
            with progress_bars() as progress:
                await replay.run(tapes, speed, partial(progress, "Replaying"))
            for tape, _ in tapes:
                await tape.flush(_FLUSH_S)

        await together(*(tape.run() for tape, _ in tapes), play())


def _report(plan: Plan, replay: Replay, malformed: int) -> None:
    rejected = {"malformed": malformed} if malformed else {}
    for (_, reason), count in replay.trading_day.rejections.counts.items():
        rejected[reason] = rejected.get(reason, 0) + count
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in rejected.items())
    accepted = sum(replay.trading_day.rejections.accepted.values())
    print(
        f"Replayed {replay.ticks:,} ticks from {accepted:,} quotes; rejected {reasons or 'none'}.",
        file=sys.stderr,
    )
    if unstored := {symbol for _, symbol in replay.closes} - replay.stores:
        warn(
            f"The closes of {listed(unstored)} were published but not stored: the ledger has run "
            "live, or already has final or later ones."
        )
    if str(plan.tape_file) != "-" and replay.closes:
        print_table(
            {"date": "", "symbol": "", "level": ".4f", "change_pct": "+.4f", "status": ""},
            ((c.date, c.symbol, c.level, c.change_pct, c.status) for c in replay.closes.values()),
        )
