"""How far evaluated prices lie from real ones, and whether `error_bp` says so. Prints Markdown.

    python benchmarks/curve_error.py DATA_FOLDER

The folder is the one the tests read.
"""

import argparse
import sys
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks import hidden_prices
from benchmarks.hidden_prices import INDICES, NOMINAL, Trial, benchmarks, coverage, month_ends
from publisher.bonds.inputs import Inputs

NOTES_AND_BONDS = ("note", "bond"), 1, 40
OTHERS = {
    "Bills over a month": (("bill",), 1 / 12, 40),
    "TIPS of 1 to 5 years": (("tips",), 1, 5),
    "TIPS over 5 years": (("tips",), 5, 40),
    "Floating rate notes": (("frn",), 1 / 12, 40),
}
_HALF_YEAR_DAYS = 125


def mean_miss(trials: Sequence[Trial], group: tuple[Sequence[str], float, float]) -> str:
    misses_bp = np.concatenate([trial.misses_bp(*group) for trial in trials])
    return f"{np.abs(misses_bp).mean():.2f}" if len(misses_bp) else ""


def cell(trials: Sequence[Trial], symbols: Sequence[str]) -> str:
    share, ratio = coverage([day for t in trials for s in symbols for day in t.index_days(s)])
    return f"{mean_miss(trials, NOTES_AND_BONDS)} ({share:.0%}, {ratio:.1f})"


def column(free: Inputs, sample: Inputs) -> Iterator[tuple[str, str]]:
    """Each row's name and cell. A sample of a few scattered days has only those of free data."""
    weekly = partial(Trial, free, sample, weekly_fits=True)
    yield "Free data", cell([on_free_data := weekly()], INDICES)
    yield "Par curves alone", cell([weekly(fitted=False)], INDICES)
    if len(days := [day.marks.date for day in on_free_data.days]) > _HALF_YEAR_DAYS:
        yield "Free data and the benchmarks", cell([weekly(benchmarks)], NOMINAL)
        yield "Free data and month-end prices", cell([weekly(month_ends)], INDICES)
        both = weekly(partial(month_ends, between=benchmarks))
        yield "Free data, month-end prices and the benchmarks", cell([both], NOMINAL)
        halves = [days[n : n + _HALF_YEAR_DAYS] for n in range(0, len(days) - 60, _HALF_YEAR_DAYS)]
        trials = [
            Trial(free, sample, benchmarks, first=half[0], last=half[-1], curves_until=half[0])
            for half in halves
        ]
        yield "The benchmarks, and one curve each half-year", cell(trials, NOMINAL)
    for name, group in OTHERS.items():
        yield f"{name}, on free data", mean_miss([on_free_data], group)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    free, samples = hidden_prices.read(folder, hidden_prices.FREE_FILES), hidden_prices.SAMPLES
    columns = [dict(column(free, hidden_prices.read(folder, files))) for files in samples.values()]
    print("Mean miss in bp of yield (index-days that error_bp covers, and its size over theirs):\n")
    rows = ([name, *(each.get(name, "") for each in columns)] for name in columns[0])
    for cells in (["Evidence", *samples], ["---"] + ["--:"] * len(samples), *rows):
        print("|", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
