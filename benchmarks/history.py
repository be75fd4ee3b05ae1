"""Time and memory of the commands that go through years of closes, each as a process."""

import datetime as dt
import json
import subprocess
import sys
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from benchmarks.universe import CALENDAR, SEED
from publisher.demo.issuance import simulated_inputs
from publisher.ledger.store import open_ledger
from tests.support.cli import COMMAND
from tests.support.needs import ROOT

_WRONG_BY_POINTS = 0.25


class Cost(NamedTuple):
    wall_s: float
    peak_mb: float


def costs(folder: Path, days: Sequence[dt.date]) -> Iterator[tuple[str, Cost]]:
    """On the demo's market, with a closing price for every security on each of `days`."""
    data_dir, output, correction = (folder / name for name in ("data", "output", "price.csv"))
    with open_ledger(data_dir) as ledger:
        for year, its_days in groupby(days, lambda day: day.year):
            span = list(its_days)
            ledger.inputs.add([(str(year), simulated_inputs(span[0], span[-1], CALENDAR, SEED))])

    def bondtape(*words: object) -> Cost:
        return measured([*COMMAND, *words, "--data-dir", data_dir], output)

    yield "`backfill`", bondtape("backfill", "--from", days[0], "--to", days[-1])

    printing = bondtape("closes", "--format", "csv")
    with open_ledger(data_dir) as ledger, output.open() as printed:
        indices = len(ledger.closes.symbols())
        assert sum(1 for _ in printed) == 1 + indices * len(days), "an index missed a close"
    yield "`closes`", printing

    correction.write_text(_correction(data_dir, days[len(days) // 20]))
    restating = bondtape("restate", correction, "--reason", "A benchmark")
    with open_ledger(data_dir) as ledger:
        latest = ledger.closes.between(days[-1], days[-1])
        assert any(close.status == "corrected" for close in latest), "it did not reach the end"
    yield "`restate`", restating


def _correction(data_dir: Path, day: dt.date) -> str:
    """The longest bond's price at a month-end. Indices trade at it, so no later level escapes."""
    month_end = CALENDAR.last_business_day(day)
    with open_ledger(data_dir) as ledger:
        prices = {price.cusip: price for price in ledger.inputs.prices(month_end, month_end)}
        bonds = [sale for sale in ledger.inputs.tranches(prices) if sale.type == "bond"]
    issued = [sale for sale in bonds if sale.issue_date < month_end.replace(day=1)]
    price = prices[max(issued, key=lambda sale: sale.maturity).cusip]
    bid, ask = price.bid + _WRONG_BY_POINTS, price.ask + _WRONG_BY_POINTS
    return f"date,cusip,bid,ask\n{month_end},{price.cusip},{bid},{ask}\n"


def measured(command: Sequence[object], output: Path) -> Cost:
    """Run `command`, with what it prints going to `output`."""
    words = [sys.executable, "-m", "benchmarks.usage", *map(str, [output, *command])]
    done = subprocess.run(words, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return Cost(*json.loads(done.stdout))
