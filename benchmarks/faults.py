"""Spoils real days' input at random, and counts the closes that end final and wrong.

    python -m benchmarks.faults DATA_FOLDER [--faults 10000]

A close is wrong if it is further from the one on the unspoiled input than its `error_bp` and 3 bp.
A fault counts if any index has such a final close. Its size is its largest error in a yield of two
years or more.
"""

import argparse
import datetime as dt
import math
import random
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import hidden_prices
from benchmarks.spoiling import KINDS, DayInput, Mids, RealDay
from feeds.quote import Quotes
from publisher.bonds.calendar import epoch_s
from publisher.bonds.inputs import ClosingPrice, Inputs
from publisher.bonds.reference import Reference
from publisher.book.rejections import Rejections
from publisher.closing import live
from publisher.closing.calculate import Row, calculate
from publisher.closing.due import Day, closes_due
from publisher.closing.job import Job
from publisher.closing.marks import mark_day
from publisher.closing.review.checks import review
from publisher.closing.review.doubts import contradiction
from publisher.closing.rulebook import Rulebook
from publisher.closing.run import Run, run
from publisher.indices.catalog import built_in
from publisher.ledger.store import Ledger, open_ledger
from publisher.pricing.marks import Marks
from publisher.service.plan import Plan

SYMBOLS = (*hidden_prices.NOMINAL, "S30Y", "ICE-TIPS", "ICE-TIPS-0-5")
SIZES_BP = (0, 5, 10, 15, 25, math.inf)
TOLERANCE_BP = 3.0
_FAULTS_A_DAY = 50
_SOURCES = "List", "Feed"
_RULEBOOK = Rulebook(built_in()).only(SYMBOLS)


class Result(NamedTuple):
    kind: str
    size_bp: float
    is_wrong: bool
    is_unflagged: bool
    """Whether a wrong final close is still not called contradicted once the curve has come."""
    held: float
    """The share of the closes that are held."""


class Trial(NamedTuple):
    results: list[Result]
    waits: list[bool]
    """For each honest day, whether any close waits for the day's curve."""


class Rehearsal:
    """Strikes one day again and again, through the steps of a close, and stores nothing."""

    def __init__(self, ledger: Ledger, day: dt.date, prices: dict[dt.date, Mids]) -> None:
        self._job = Job(first=day, last=day, mode="live", now_s=math.inf, afresh_from=day)
        self._run = Run(ledger, _RULEBOOK, self._job)
        self._run.open(Day(day, {}, {}, ()))
        reference = self._run.archive.reference
        self.real = RealDay(reference, day, prices)
        self._real_curves = [curve for curve in reference.curves[day] if curve.kind == "real"]
        for date in [date for date in reference.fitted_curves if date >= day]:
            del reference.fitted_curves[date]
        self._opening = live.opening(self._run)._replace(lines=[])
        self._unspoiled: dict[object, dict[str, Row]] = {}

    def result(self, kind: str, spoiled: DayInput) -> Result:
        true = self._true(spoiled)
        if (key := (bool(true.quotes), bool(true.listed), true.has_curve)) not in self._unspoiled:
            self._unspoiled[key] = self._closes(true)[0]
        right, (rows, held) = self._unspoiled[key], self._closes(spoiled)
        wrong = [s for s, row in rows.items() if s not in held and _is_wrong(row, right[s])]
        unflagged = wrong
        if wrong and not spoiled.has_curve:
            better, reference = (
                self._closes(spoiled._replace(has_curve=True))[0],
                self.real.reference,
            )
            unflagged = [
                symbol
                for symbol in wrong
                for _, inputs, (position, figures, _), _ in [rows[symbol]]
                if not contradiction(
                    _RULEBOOK.closes,
                    reference,
                    position.composition,
                    figures["error_bp"],
                    inputs.marks,
                    better[symbol].inputs.marks,
                )
            ]
        size_bp = self._size_bp(spoiled, true)
        return Result(kind, size_bp, bool(wrong), bool(unflagged), len(held) / len(right))

    def holds(self, given: DayInput) -> bool:
        return bool(self._closes(given)[1])

    def _true(self, spoiled: DayInput) -> DayInput:
        if spoiled.listed:
            return self.real.listing(has_curve=spoiled.has_curve)
        return self.real.feed() if spoiled.quotes else self.real.curve_alone()

    def _size_bp(self, spoiled: DayInput, true: DayInput) -> float:
        if mids := spoiled.quotes or spoiled.listed:
            error_pct = self.real.yields_pct(mids) - self.real.yields_pct(self.real.mids)
            error_pct = error_pct[self.real.market.term_years > 1.9]
        else:
            points = zip(
                true.curve.tenor_years, spoiled.curve.yield_pct, true.curve.yield_pct, strict=False
            )
            error_pct = np.array([wrong - right for years, wrong, right in points if years >= 2])
        return 100 * float(np.nanmax(np.abs(error_pct)))

    def _closes(self, given: DayInput) -> tuple[dict[str, Row], dict[str, str]]:
        closing, job, date = self._run, self._job, self.real.day
        archive = closing.archive
        archive.reference.curves.pop(date, None)
        marks = {}
        if given.quotes:
            book = self._book(given.quotes)
            archive.remember(book.document.digest, book)
            marks = dict.fromkeys(_RULEBOOK.close_times(date), book.document.digest)
        if given.has_curve:
            archive.reference.curves[date] = [given.curve, *self._real_curves]
        day = Day(date, {}, marks, [ClosingPrice(date, c, p, p) for c, p in given.listed.items()])
        due, _ = closes_due(job, _RULEBOOK, archive, day, closing.series)
        taken = mark_day(job, _RULEBOOK, archive, closing.earlier, day, due).taken
        table, _ = calculate(archive, due, taken, closing.earlier, {}, reselect=False)
        return {row.symbol: row for row in table}, review(_RULEBOOK.closes, archive, table)

    def _book(self, mids: Mids) -> Marks:
        session = Plan(data_dir=Path(), rulebook=_RULEBOOK).session(self._opening, _Quiet())
        clean, close_s = np.array(list(mids.values())), epoch_s(self.real.day, dt.time(15))
        for time_s in (close_s - 60, close_s - 30, close_s):
            quotes = Quotes(list(mids), np.full(len(clean), time_s), clean, clean)
            session.book.accept("feed", quotes, time_s)
        return session.mark(close_s)


class _Quiet(Rejections):
    def add(self, *_: object) -> None:
        """Thousands of faults would fill the log."""


def _is_wrong(row: Row, right: Row) -> bool:
    figures, held = row.result.figures, row.result.position.composition
    if row.symbol == "S30Y":  # its level is a yield, and its error is of its bond's value
        ratio = (row.inputs.marks.mid / right.inputs.marks.mid)[held.rows[0]]
    else:
        ratio = figures["level"] / right.result.figures["level"]
    return 1e4 * abs(ratio - 1) > figures["error_bp"] + TOLERANCE_BP


Rehearse = Callable[[str, dt.date], Rehearsal]


@contextmanager
def _rehearsing(free: Inputs, sample: Inputs) -> Iterator[tuple[list[dt.date], Rehearse]]:
    """A "List" day comes after days of whole lists, and a "Feed" day after days of benchmarks."""
    calendar = _RULEBOOK.calendar
    prices: dict[dt.date, Mids] = defaultdict(dict)
    for price in sample.prices:
        prices[price.date][price.cusip] = (price.bid + price.ask) / 2
    first, last = calendar.on_or_after(min(prices)), max(prices)
    complete = {curve.date for curve in free.curves if curve.kind == "nominal"} & prices.keys()
    days = [
        day
        for day in calendar.business_days(first, last)[5:-1]
        if all(calendar.add_business_days(day, n) in complete for n in (-1, 0, 1))
    ]
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        ledgers = {name: stack.enter_context(open_ledger(Path(folder, name))) for name in _SOURCES}
        for name, ledger in ledgers.items():
            _fill(ledger, free, sample, first, last, only_benchmarks=name == "Feed")
        yield days, lambda name, day: Rehearsal(ledgers[name], day, prices)


def trial(free: Inputs, sample: Inputs, faults: int, every: int = 1) -> Trial:
    """Draws seeded faults, and then closes every so many days on their honest input."""
    chance, found, waits = random.Random(0), [], []
    with _rehearsing(free, sample) as (days, rehearse):
        for done in range(0, faults, _FAULTS_A_DAY):
            day = chance.choice(days)
            rehearsals = {name: rehearse(name, day) for name in _SOURCES}
            for kind in chance.choices(list(KINDS), k=min(_FAULTS_A_DAY, faults - done)):
                rehearsal = rehearsals["List" if kind.startswith("List") else "Feed"]
                if 30 in rehearsal.real.benchmarks or "30-year" not in kind:
                    found.append(rehearsal.result(kind, KINDS[kind].draw(rehearsal.real, chance)))
        for day in days[::every]:
            listed, fed = rehearse("List", day), rehearse("Feed", day)
            waits.append(listed.holds(listed.real.listing()) or fed.holds(fed.real.feed()))
    return Trial(found, waits)


def _fill(
    ledger: Ledger,
    free: Inputs,
    sample: Inputs,
    first: dt.date,
    last: dt.date,
    *,
    only_benchmarks: bool,
) -> None:
    since = first - dt.timedelta(40)
    inputs = Inputs(
        tranches=sample.tranches,
        reference_cpi=free.reference_cpi,
        curves=[curve for curve in free.curves if since <= curve.date <= last],
        fitted_curves=[curve for curve in free.fitted_curves if since <= curve.date <= last],
        prices=sample.prices,
    )
    if only_benchmarks:
        reference, on_day = Reference(inputs, _RULEBOOK.calendar), defaultdict(list)
        for price in sample.prices:
            on_day[price.date].append(price)
        inputs.prices = [
            p
            for day, some in on_day.items()
            for p in hidden_prices.benchmarks(reference, day, some)
        ]
    ledger.inputs.add([("the sample", inputs)])
    run(ledger, _RULEBOOK, Job(first=first, last=last, mode="backfill", now_s=math.inf))


def of_shape(found: Sequence[Result]) -> list[Result]:
    """The faults that change the curve's shape by 15 bp or more."""
    return [each for each in found if KINDS[each.kind].changes_shape and each.size_bp >= 15]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--faults", type=int, default=10_000)
    options = parser.parse_args()
    free, found, waits = hidden_prices.read(options.folder, hidden_prices.FREE_FILES), [], []
    for name in ("2010-2012", "2015-2016"):
        sample = hidden_prices.read(options.folder, hidden_prices.SAMPLES[name])
        tried = trial(free, sample, options.faults // 2)
        found, waits = found + tried.results, waits + tried.waits

    def share(some: Sequence[Result]) -> str:
        wrong, unflagged = np.mean([each[2:4] for each in some], axis=0) if some else (0, 0)
        return f"{wrong:.1%} ({unflagged:.1%}) of {len(some):,}" if some else ""

    bands = list(pairwise(SIZES_BP))
    print("Faults that gave a wrong final close, and in brackets one that was never flagged:\n")
    print("| Fault |", " | ".join(f"from {low} bp" for low, _ in bands), "| Closes held |")
    print("| --- |", "--: | " * (len(bands) + 1))
    for kind in KINDS:
        some = [each for each in found if each.kind == kind]
        cells = (share([r for r in some if low <= r.size_bp < high]) for low, high in bands)
        print(f"| {kind} |", " | ".join(cells), f"| {np.mean([r.held for r in some]):.0%} |")
    print(f"\nAll: {share(found)}. Changes of shape of 15 bp or more: {share(of_shape(found))}.")
    print(f"On honest input, a close waits for the curve on {sum(waits)} of {len(waits):,} days.")


if __name__ == "__main__":
    main()
