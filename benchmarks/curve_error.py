"""How far evaluated prices lie from real ones, and whether `error_bp` says so. Prints Markdown.

    python benchmarks/curve_error.py DATA_FOLDER

The folder is the one the tests read.
"""

import argparse
import datetime as dt
import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks import hidden_prices
from benchmarks.hidden_prices import INDICES, NOMINAL, NOMINAL_BANDS, Trial, coverage, month_ends

GROUPS = {
    "Notes and bonds over a year": (("note", "bond"), 1, 40),
    "Those of 10 to 20 years": (("note", "bond"), 10, 20),
    "Bills over a month": (("bill",), 1 / 12, 40),
    "TIPS of 1 to 5 years": (("tips",), 1, 5),
    "TIPS over 5 years": (("tips",), 5, 40),
    "FRNs over a month": (("frn",), 1 / 12, 40),
}
DAILY = ("2010-2012", "2015-2016")
_HALF_YEAR_DAYS = 125


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"{title}:\n")
    for cells in (header, ["---"] + ["--:"] * (len(header) - 1), *rows):
        print("|", " | ".join(cells), "|")
    print()


def mean_miss(trial: Trial, group: str) -> str:
    misses_bp = trial.misses_bp(*GROUPS[group])
    return f"{np.abs(misses_bp).mean():.1f}" if len(misses_bp) else "-"


def coverage_row(name: str, trials: Sequence[Trial], symbols: Sequence[str]) -> list[str]:
    days = {symbol: [d for t in trials for d in t.index_days(symbol)] for symbol in symbols}
    each = {symbol: coverage(found) for symbol, found in days.items() if found}
    pooled = coverage([day for found in days.values() for day in found])
    least, widest = min(each, key=lambda s: each[s].share), max(each, key=lambda s: each[s].ratio)
    return [
        name,
        f"{pooled.share:.0%}",
        f"{pooled.ratio:.1f}",
        f"{each[least].share:.0%} {least}",
        f"{each[widest].ratio:.1f} {widest}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    free = hidden_prices.read(folder, hidden_prices.FREE_FILES)
    samples = {
        name: hidden_prices.read(folder, files) for name, files in hidden_prices.SAMPLES.items()
    }
    fitted = {name: Trial(free, sample) for name, sample in samples.items()}
    par = {name: Trial(free, sample, fitted=False) for name, sample in samples.items()}

    print_table(
        "Mean miss from free data, in bp of yield (and without the fitted curves)",
        ["Securities", *samples],
        (
            [
                group,
                *(f"{mean_miss(fitted[s], group)} ({mean_miss(par[s], group)})" for s in samples),
            ]
            for group in GROUPS
        ),
    )
    weekly = {name: Trial(free, samples[name], weekly_fits=True) for name in DAILY}
    print_table(
        "The same, with the fitted curves coming weekly",
        ["Securities", *weekly],
        ([group, *(mean_miss(trial, group) for trial in weekly.values())] for group in GROUPS),
    )
    spans = {name: [fitted[name]] for name in DAILY} | {"Both": [fitted[name] for name in DAILY]}
    spans |= {f"{name}, par curves alone": [par[name]] for name in DAILY}
    print_table(
        "Drift from the index on real prices, in bp a year",
        ["Years", *NOMINAL_BANDS],
        (
            [
                name,
                *(
                    f"{sum(t.drift_bp(s) for t in trials) / sum(t.years for t in trials):+.1f}"
                    for s in NOMINAL_BANDS
                ),
            ]
            for name, trials in spans.items()
        ),
    )

    kinds: dict[str, dict[str, list[Trial]]] = defaultdict(dict)
    for name in DAILY:
        free_data = partial(Trial, free, samples[name])
        priced = partial(free_data, hidden_prices.benchmarks)
        days = [day.marks.date for day in fitted[name].days]
        halves = [days[n : n + _HALF_YEAR_DAYS] for n in range(0, len(days) - 60, _HALF_YEAR_DAYS)]
        kinds["Free data"][name], kinds["Par curves alone"][name] = [fitted[name]], [par[name]]
        kinds["Benchmarks and free data"][name] = [priced()]
        for kind, has_fit in (("a curve each half-year", True), ("the same, never fitted", False)):
            kinds[f"Benchmarks, {kind}"][name] = [
                priced(fitted=has_fit, first=half[0], last=half[-1], curves_until=half[0])
                for half in halves
            ]
        kinds["Benchmarks, never a curve"][name] = [priced(curves_until=dt.date.min)]
        kinds["Free data, weekly fits"][name] = [weekly[name]]
        kinds["Month-ends, daily fits"][name] = [free_data(month_ends)]
        kinds["Month-ends, weekly fits"][name] = [free_data(month_ends, weekly_fits=True)]
        between = partial(month_ends, between=hidden_prices.benchmarks)
        kinds["Benchmarks and the same"][name] = [free_data(between, weekly_fits=True)]
    rows = []
    for kind, by_years in kinds.items():
        symbols = NOMINAL if kind.startswith("Benchmarks") else INDICES
        by_years["both"] = [trial for trials in by_years.values() for trial in trials]
        rows += [coverage_row(f"{kind}, {n}", trials, symbols) for n, trials in by_years.items()]
    header = ["Evidence", "Covered", "Times the error", "Least covered", "Widest"]
    print_table("error_bp against the real error, over index-days", header, rows)


if __name__ == "__main__":
    main()
