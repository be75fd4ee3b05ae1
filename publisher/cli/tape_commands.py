"""`run`, `replay`, `demo` and `watch`: the commands that hold a tape open."""

import datetime as dt
import time
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from publisher.cli.options import (
    YEARS,
    Config,
    DataDir,
    Indices,
    ledger_of,
    plan_of,
    speed_of,
    upper,
)
from publisher.errors import InputError

if TYPE_CHECKING:
    from publisher.service.plan import Plan

Broker = Annotated[str | None, typer.Option(metavar="URL", help="Publish to this MQTT broker.")]
TapeFile = Annotated[
    Path | None, typer.Option("--tape", metavar="FILE", help="Write JSON lines; - is stdout.")
]
At = Annotated[str | None, typer.Option(metavar="TIME", help="Start the clock then, in New York.")]

_EVENING = dt.time(18, 30)  # Treasury posts the day's par curves by about 18:00


def run(
    fetch: Annotated[
        bool,
        typer.Option(
            "--fetch",
            help="Download the public data, fill in the history, and refresh each evening.",
        ),
    ] = False,
    trial: Annotated[
        bool,
        typer.Option("--trial", help="Run on a temporary copy of the ledger, and store nothing."),
    ] = False,
    at: At = None,
    speed: Annotated[str | None, typer.Option(metavar="N", help="A rehearsal's pace.")] = None,
    broker: Broker = None,
    tape: TapeFile = None,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Run the live service, or a --trial of it, or with --at a rehearsal. SIGTERM or Ctrl-C stops
    it.
    """
    from publisher.cli.foreground import run_service, until_stopped
    from publisher.service.clock import Clock, RehearsalClock
    from publisher.service.trial_run import on_a_copy

    plan, clock = plan_of(config, data_dir), Clock()
    if at:
        clock = RehearsalClock(_time_s(at), speed_of(speed or "1"))
    if at or (trial and not speed):
        plan = replace(_off_the_real_tape(plan, broker, tape), mode="replay")
    elif speed or broker or tape:
        raise InputError(
            "--speed, --broker and --tape are for a rehearsal: add --at TIME. A live run "
            "publishes to the settings' `[tape] broker`."
        )
    if fetch and plan.fetch.daily_at is None:
        plan = replace(plan, fetch=msgspec.structs.replace(plan.fetch, daily_at=_EVENING))
    if at and not trial and _has_run_live(plan):
        raise InputError(
            "The ledger has run live, and a rehearsal would store closes in it. Add --trial to "
            "rehearse on a copy, or use `replay`, which stores nothing here."
        )
    with on_a_copy(plan) if trial else nullcontext(plan) as plan, ledger_of(plan) as ledger:
        until_stopped(run_service(plan, clock, ledger, fetch=fetch))


def replay(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recorded quotes.")],
    speed: Annotated[str, typer.Option(metavar="N|max", help="Times real time.")] = "max",
    index: Indices = None,
    broker: Broker = None,
    tape: TapeFile = None,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Put recorded quotes through the engine, whole sessions at a time, and store the closes.

    At a --speed it serves the live page too.
    """
    from publisher.cli.replay_summary import replay_files

    if tape and tape.resolve() in {file.resolve() for file in files}:
        raise InputError(f"--tape {tape} would overwrite the quotes: name another file")
    plan = plan_of(config, data_dir)
    plan = replace(
        _off_the_real_tape(plan, broker, None),
        mode="replay",
        tape_file=tape,
        rulebook=plan.rulebook.only(upper(index)),
        funds=() if index else plan.funds,
    )
    pace = None if speed == "max" else speed_of(speed)
    # In a ledger that has run live a replay stores nothing, so it must not migrate it either.
    with ledger_of(plan, read_only=_has_run_live(plan)) as ledger:
        plan = replace(plan, rulebook=plan.rulebook.shut_on(ledger.closes.hidden_days()))
        replay_files(plan, ledger, files, pace, upper(index))


def demo(
    broker: Broker = None,
    tape: TapeFile = None,
    speed: Annotated[str, typer.Option(metavar="N", help="Times real time.")] = "60",
    at: At = None,
    data_dir: Annotated[Path | None, typer.Option(hidden=True)] = None,
    config: Config = None,
) -> None:
    """Run everything on a simulated market, with no files and no network."""
    from publisher.cli.foreground import run_demo, until_stopped

    plan = _off_the_real_tape(plan_of(config, Path()), broker, tape)
    until_stopped(run_demo(plan, _time_s(at) if at else None, speed_of(speed)))


def watch(
    symbols: Annotated[list[str] | None, typer.Argument(metavar="[SYM]...")] = None,
    broker: Annotated[str | None, typer.Option(metavar="URL", help="The broker to follow.")] = None,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Follow a tape in the terminal: the settings' broker, or else the embedded one."""
    from publisher.cli.foreground import until_stopped
    from publisher.cli.watch import watch as follow

    plan = plan_of(config, data_dir)
    tape = _off_the_real_tape(plan, broker, None).tape if broker else plan.tape
    until_stopped(follow(tape, upper(symbols)))


def _has_run_live(plan: "Plan") -> bool:
    from publisher.ledger.store import NoLedger

    try:
        with ledger_of(plan, read_only=True) as ledger:
            return ledger.state.has_run_live()
    except NoLedger:
        return False


def _off_the_real_tape(plan: "Plan", broker: str | None, file: Path | None) -> "Plan":
    """Only a live run may use the configured broker, and its login must go to no other."""
    if broker and file:
        raise InputError("Give --broker or --tape, not both.")
    tape = msgspec.structs.replace(plan.tape, broker=broker, username=None)
    return replace(plan, tape=tape, tape_file=file)


def _time_s(text: str) -> float:
    from publisher.bonds.calendar import NEW_YORK
    from publisher.engine.schedule import new_york_date

    full = f"{new_york_date(time.time())}T{text}" if ":" in text[:3] else text
    try:
        moment = dt.datetime.fromisoformat(full)
    except ValueError:
        moment = None
    if moment is None or moment.year not in YEARS:
        raise InputError(
            f"--at {text!r} is not a time such as 2023-04-11T15:55, or 15:55 for today"
        )
    return moment.replace(tzinfo=moment.tzinfo or NEW_YORK).timestamp()
