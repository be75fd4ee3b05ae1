"""Speed beside QuantLib and bare libraries, long histories and growth. Prints Markdown tables.

python -m benchmarks [speed] [history] [profile] [latency] [growth] [--tiny]
"""

import argparse
import os
import platform
import statistics
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import QuantLib

from benchmarks import growth, history, intake, stages, work
from benchmarks.latency import latencies
from benchmarks.universe import (
    OPEN_S,
    Universe,
    days_before,
    demo_reference_data,
    multiplied,
    priced_period,
    reference_data,
    user_indices,
)
from publisher.book.rejections import Rejections
from publisher.tape.topics import tick_envelopes


class Size(NamedTuple):
    rounds: int = 5
    ticks_a_round: int = 100
    replay_interval_s: int = 15
    backfill_days: int = 125
    long_histories: tuple[int, ...] = (250, 5000)
    quotes: int = 200_000
    timed_ticks: int = 500
    quotes_a_second: int = 100_000
    history_days: int = 63
    times: int = 10
    starts: int = 2
    subscribers: int = 90
    fanned_ticks: int = 25


TINY = Size(
    rounds=1,
    ticks_a_round=3,
    replay_interval_s=1800,
    backfill_days=2,
    long_histories=(25,),
    quotes=2000,
    timed_ticks=5,
    quotes_a_second=2000,
    history_days=2,
    times=2,
    starts=1,
    subscribers=2,
    fanned_ticks=2,
)


class Row(NamedTuple):
    name: str
    ours: work.Rounds
    beside: work.Rounds


def speed(universe: Universe, folder: Path, size: Size) -> None:
    count, period = size.ticks_a_round, priced_period(size.backfill_days)
    bonds, mids = work.notes_and_bonds(universe, count)
    plan, opening = universe.closed(folder / "ticks")
    ticks = partial(work.ticks, universe, plan, opening, count)
    sent, quantlib = intake.lines(universe, size.quotes), work.quantlib_passes(bonds, mids)
    bonds_then, prices_then = work.priced_notes_and_bonds(period)
    rows = [
        Row("Yield, duration and convexity", work.analytics(bonds, mids), quantlib),
        Row("A tick, everything quoted", ticks(evaluating=False), quantlib),
        Row("A tick, a tenth quoted", ticks(evaluating=True), quantlib),
        Row(
            "`replay` as a process, per tick",
            work.replays(universe, folder / "replay", size.replay_interval_s, work.as_a_process),
            quantlib,
        ),
        Row(
            "A backfilled day, stored",
            work.backfills(period, universe.rulebook, folder / "backfill"),
            work.quantlib_passes(bonds_then, prices_then),
        ),
        Row(
            "A trial index in Python, per day",
            work.trial_indices(period, universe.rulebook, folder / "trial"),
            work.quantlib_passes(bonds_then, prices_then),
        ),
        Row(
            "A quote from TCP into the book",
            intake.intakes(sent, plan, opening),
            intake.bare_decodes(sent, opening.marks.terms.row),
        ),
    ]
    rounds = [[_side_by_side(row) for row in rows] for _ in range(size.rounds)]

    print(f"\nTicks: {len(mids[0])} notes and bonds of {len(universe.quotes(OPEN_S))} securities.")
    print(
        f"Backfill: {len(prices_then[0])} notes and bonds, on {period.source} prices from "
        f"{period.days[0]} to {period.days[-1]}."
    )
    _heading(["Work", "bondtape", "Yardstick", "Times as fast", "Range"])
    for row, timings in zip(rows, zip(*rounds, strict=True), strict=True):
        ratios = [beside_s / ours_s for ours_s, beside_s in timings]
        figures = f"{statistics.median(ratios):.3g}", f"{min(ratios):.3g} to {max(ratios):.3g}"
        _line([row.name, *map(_duration, np.median(timings, axis=0)), *figures])

    one = plan.session(opening, Rejections()).tick(1, OPEN_S)
    consolidated, *singles = (len(envelope.payload) for envelope in tick_envelopes(one))
    print(f"\nA tick is {np.mean(singles):.0f} bytes, and the consolidated one {consolidated:,}.")


def _side_by_side(row: Row) -> tuple[float, float]:
    """The yardstick is timed just before and just after, since a shared machine's speed drifts."""
    before_s, ours_s, after_s = next(row.beside), next(row.ours), next(row.beside)
    return ours_s, (before_s + after_s) / 2


def long_history(_: Universe, folder: Path, size: Size) -> None:
    counts = size.long_histories
    columns = [dict(history.costs(folder / str(n), days_before(n))) for n in counts]
    _heading(["Time, peak memory", *(f"{count:,} days" for count in counts)])
    for name in columns[0]:
        costs = (column[name] for column in columns)
        _line([name, *(f"{cost.wall_s:.1f} s, {cost.peak_mb:.0f} MB" for cost in costs)])


def profile(universe: Universe, folder: Path, size: Size) -> None:
    period, interval_s = priced_period(size.backfill_days), size.replay_interval_s
    backfills = work.backfills(period, universe.rulebook, folder / "backfill")
    replays = work.replays(universe, folder / "replay", interval_s, work.in_this_process)
    for title, named, rounds in (
        ("A backfilled day", stages.BACKFILL, backfills),
        ("A replayed tick", stages.REPLAY, replays),
    ):
        _heading([title, "Share"])
        for name, share in stages.shares(named, rounds).items():
            _line([name, f"{share:.0%}"])


def latency(universe: Universe, folder: Path, size: Size) -> None:
    found = latencies(universe, folder, size.timed_ticks, size.quotes_a_second)
    print(f"\n{size.timed_ticks} ticks; {found.quotes_a_second:,.0f} quotes a second accepted.")
    _heading(["Scheduled time to", "bondtape", "Yardstick", "Times as long"])
    for column, name in enumerate(("the consolidated message", "the tick's last message")):
        for percent in (50, 99):
            ours_s, bare_s = (np.percentile(each[:, column], percent) for each in found[:2])
            times = _duration(ours_s), _duration(bare_s), f"{ours_s / bare_s:.2f}"
            _line([f"{name}, p{percent}", *times])


def scaling(universe: Universe, folder: Path, size: Size) -> None:
    times, days, built_in = size.times, size.history_days, len(universe.rulebook.definitions)
    # The real securities do not go back for years, so history is the demo's.
    simulated = Universe(demo_reference_data(times * days))
    short = max(2, days // 3)
    cases = [
        (f"Base: {short} days", universe, short),
        (f"{times} times the securities", Universe(multiplied(universe.inputs, times)), short),
        (
            f"{times} times the indices",
            Universe(universe.inputs, user_indices((times - 1) * built_in)),
            short,
        ),
        (f"The demo's market: {days} days", simulated, days),
        (f"{times} times the history", simulated, times * days),
    ]
    _heading(["Case", *growth.COSTS])
    for number, (name, case, stored) in enumerate(cases):
        _line([name, *growth.costs(case, folder / str(number), stored, size.starts)])

    _heading(["Subscribers", *growth.FAN_OUT, "Bytes a tick, each"])
    counts = size.subscribers, times * size.subscribers
    for count, cells, each in growth.fan_out(universe, folder / "fan", counts, size.fanned_ticks):
        _line([f"{count:,}", *cells, f"{each:,.0f}"])


def _heading(names: Sequence[str]) -> None:
    print()
    _line(names)
    _line(["---"] + ["--:"] * (len(names) - 1))


def _line(cells: Sequence[str]) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def _duration(seconds: float) -> str:
    return f"{1e3 * seconds:.3g} ms" if seconds >= 1e-4 else f"{1e6 * seconds:.3g} µs"


def main() -> None:
    parts = {
        "speed": speed,
        "history": long_history,
        "profile": profile,
        "latency": latency,
        "growth": scaling,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts), help="all, if left out")
    parser.add_argument("--tiny", action="store_true", help="only to see that they run")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}")
    source, inputs = reference_data()
    print(
        f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}, {source} securities. Python "
        f"{platform.python_version()}, numpy {np.__version__}, QuantLib {QuantLib.__version__}."
    )
    with tempfile.TemporaryDirectory(prefix="bondtape-bench-") as scratch:
        os.environ.pop("BONDTAPE_LEDGER_URL", None)  # only scratch ledgers may be written
        # An installed package is compiled once, not at every start.
        if not options.tiny and os.environ.pop("PYTHONDONTWRITEBYTECODE", None):
            os.environ.setdefault("PYTHONPYCACHEPREFIX", f"{scratch}/bytecode")
        for name in options.parts or parts:
            print(f"\n## {name.capitalize()}")
            parts[name](Universe(inputs), Path(scratch, name), TINY if options.tiny else Size())


if __name__ == "__main__":
    main()
