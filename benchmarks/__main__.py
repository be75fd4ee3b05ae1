"""Speed beside QuantLib and bare libraries, and growth. Prints Markdown tables.

python -m benchmarks [speed] [profile] [latency] [growth] [--tiny]
"""

import argparse
import os
import platform
import statistics
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import QuantLib

from benchmarks import growth, intake, stages, work
from benchmarks.latency import latencies
from benchmarks.universe import (
    OPEN_S,
    Universe,
    days_before,
    demo_reference_data,
    multiplied,
    reference_data,
    user_indices,
)
from publisher.book.rejections import Rejections
from publisher.tape.topics import tick_envelopes


class Size(NamedTuple):
    rounds: int = 5
    ticks_a_round: int = 100
    user_indices: int = 10_000
    replay_interval_s: int = 15
    backfill_days: int = 125
    quotes: int = 200_000
    timed_ticks: int = 500
    quotes_a_second: int = 100_000
    history_days: int = 63
    times: int = 10
    starts: int = 2
    subscribers: int = 90
    fanned_ticks: int = 25


TINY = Size(1, 3, 300, 1800, 2, 2000, 5, 2000, 2, 2, 1, 2, 2)


class Row(NamedTuple):
    name: str
    ours: work.Rounds
    beside: work.Rounds
    target: float


def speed(universe: Universe, folder: Path, size: Size) -> None:
    bonds, mids = work.notes_and_bonds(universe, size.ticks_a_round)
    plan, opening = universe.closed(folder / "ticks")
    crowded = Universe(universe.inputs, user_indices(size.user_indices))
    sent, count = intake.lines(universe, size.quotes), size.ticks_a_round
    quantlib = work.quantlib_passes(bonds, mids)
    rows = [
        Row("Yield, duration and convexity", work.analytics(bonds, mids), quantlib, 100),
        Row(
            "A tick, everything quoted",
            work.ticks(universe, plan, opening, count, evaluating=False),
            quantlib,
            50,
        ),
        Row(
            "A tick, a tenth quoted and the rest evaluated",
            work.ticks(universe, plan, opening, count, evaluating=True),
            quantlib,
            50,
        ),
        Row(
            f"A tick with {size.user_indices:,} more indices",
            work.ticks(crowded, *crowded.closed(folder / "crowded"), 5, evaluating=True),
            quantlib,
            1,
        ),
        Row(
            "`replay` as a process, per tick",
            work.replays(universe, folder / "replay", size.replay_interval_s),
            quantlib,
            15,
        ),
        Row(
            "A backfilled day, stored",
            work.backfills(universe, folder / "backfill", days_before(size.backfill_days)),
            quantlib,
            4,
        ),
        Row(
            "A quote from TCP into the book",
            intake.intakes(sent, plan, opening),
            intake.bare_decodes(sent, opening.marks.terms.row),
            1 / 3,
        ),
    ]
    rounds = [[_side_by_side(row) for row in rows] for _ in range(size.rounds)]

    print(f"\n{len(mids[0])} notes and bonds among {len(universe.quotes(OPEN_S))} securities.")
    _heading(["Work", "bondtape", "Beside", "Times as fast", "Range", "Target", "Met"])
    for row, timings in zip(rows, zip(*rounds, strict=True), strict=True):
        ratios = [beside_s / ours_s for ours_s, beside_s in timings]
        ratio, times_s = statistics.median(ratios), np.median(timings, axis=0)
        figures = f"{ratio:.3g}", f"{min(ratios):.3g} to {max(ratios):.3g}", f"{row.target:.3g}"
        _line([row.name, *map(_duration, times_s), *figures, _met(ratio >= row.target)])

    ticks = plan.session(opening, Rejections()).tick(1, OPEN_S)
    consolidated, *singles = (len(envelope.payload) for envelope in tick_envelopes(ticks))
    print(f"\nA tick is {np.mean(singles):.0f} bytes, and the consolidated one {consolidated:,}.")


def _side_by_side(row: Row) -> tuple[float, float]:
    """The yardstick is timed just before and just after, since a shared machine's speed drifts."""
    before_s, ours_s, after_s = next(row.beside), next(row.ours), next(row.beside)
    return ours_s, (before_s + after_s) / 2


def profile(universe: Universe, folder: Path, size: Size) -> None:
    crowded = Universe(universe.inputs, user_indices(size.user_indices))
    columns = []
    for name, case, count in (("built-in", universe, size.ticks_a_round), ("crowded", crowded, 3)):
        ticks = work.ticks(case, *case.closed(folder / name), count, evaluating=True)
        columns.append(stages.shares(stages.TICK, ticks, size.rounds))
    _heading(["A tick with evaluation", "Built-in indices", f"{size.user_indices:,} more"])
    for name in stages.TICK:
        _line([name, *(f"{column[name]:.0%}" for column in columns)])

    backfills = work.backfills(universe, folder / "backfill", days_before(size.backfill_days))
    _heading(["A backfilled day", "Share"])
    for name, share in stages.shares(stages.BACKFILL, backfills, 1).items():
        _line([name, f"{share:.0%}"])


def latency(universe: Universe, folder: Path, size: Size) -> None:
    found = latencies(universe, folder, size.timed_ticks, size.quotes_a_second)
    print(f"\n{size.timed_ticks} ticks; {found.quotes_a_second:,.0f} quotes a second accepted.")
    _heading(["Scheduled time to", "bondtape", "Bare client", "Times as long", "Target", "Met"])
    for column, name in enumerate(("the consolidated message", "the tick's last message")):
        for percent in (50, 99):
            ours_s, bare_s = (np.percentile(each[:, column], percent) for each in found[:2])
            verdict = ["2", _met(ours_s <= 2 * bare_s)] if percent == 99 else ["", ""]
            times = _duration(ours_s), _duration(bare_s), f"{ours_s / bare_s:.2f}"
            _line([f"{name}, p{percent}", *times, *verdict])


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


def _met(met: bool) -> str:
    return "yes" if met else "**no**"


def main() -> None:
    parts = {"speed": speed, "profile": profile, "latency": latency, "growth": scaling}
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
