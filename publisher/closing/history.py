"""Closes of past days: `backfill`, and the history of an index that is only being tried."""

import datetime as dt
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from publisher.bonds.calendar import Calendar
from publisher.closing.end_of_day import rewrite_days
from publisher.closing.job import Job
from publisher.closing.live import retrying
from publisher.closing.outcome import Outcome, listed, notes
from publisher.closing.review.doubts import days_with_late_curves
from publisher.closing.rulebook import Rulebook
from publisher.closing.run import Revised, Run, run
from publisher.engine.funds import Fund
from publisher.engine.schedule import new_york_date
from publisher.errors import InputError
from publisher.indices.catalog import rebased
from publisher.indices.definition import IndexDefinition, Leveraged
from publisher.ledger.store import Ledger

_NOTES_MATURE_EVERY = dt.timedelta(days=17)
_NO_DATA = "import securities and either prices or par curves, or run `bondtape fetch`"
_NOTHING_TO_CLOSE = f"There is nothing to close yet: {_NO_DATA}."


class Backfill(NamedTuple):
    outcome: Outcome
    warnings: list[str]
    failure: str | None
    """Why an index that was named, or every index, has no close in the range."""
    rewritten_days: int
    """How many days' end-of-day files were brought up to date."""


def backfill(
    ledger: Ledger,
    rulebook: Rulebook,
    first: dt.date | None = None,
    last: dt.date | None = None,
    *,
    now_s: float,
    symbols: Sequence[str] = (),
    base_levels: Mapping[str, float] | None = None,
    funds: Callable[[dt.date, dt.date], Sequence[Fund]] = lambda *_: (),
    end_of_day_dir: Path | None = None,
    progress: Callable[[int, int], None] = lambda *_: None,
    outcome: Outcome | None = None,
) -> Backfill:
    """Close the days from `first` to `last`. A series that ends earlier goes on from its end.

    Left out, `first` is the first month-end that the data supports, for a series that has not
    begun, and `last` the latest day with prices or a par curve. `funds` gives those to strike
    over a range. `outcome` counts what is stored as it goes, for a caller that may be interrupted.
    """
    rulebook, levels = rulebook.only(symbols), dict(base_levels or {})
    rulebook = replace(rulebook, definitions=rebased(rulebook.definitions, levels))
    warnings = [
        f"The base level is ignored for {symbol}, whose series began on {since}."
        for symbol, since in ledger.closes.first_dates(list(levels)).items()
    ]
    outcome, ends = outcome or Outcome(), _ends(ledger, rulebook)
    if (span := _span(ledger, rulebook, first, last, ends, now_s)) is None:
        return Backfill(outcome, warnings, _NOTHING_TO_CLOSE, 0)
    start, until = span
    # A held close takes what has been imported since, and a late curve counts for its own day.
    waiting = [c.date for c in ledger.closes.preliminary() if c.symbol in ends and not first]
    waiting += days_with_late_curves(ledger, rulebook.calendar, until)

    def attempt() -> Outcome:
        outcome.start_again()
        job = Job(
            first=min([start, *ends.values(), *waiting]),
            last=until,
            mode="backfill",
            now_s=now_s,
            final_after_s=rulebook.closes.final_after_s,
            publish=ledger.state.has_run_live(),
            funds=(held := funds(start, until)),
            starts_from=start,
        )
        # A STRIPS's spread is measured on the marks of its holdings' date, so those come first.
        dates = [fund.as_of for fund in held if fund.strips and job.first < fund.as_of <= until]
        if dates:
            others = [fund for fund in held if not fund.strips]
            run(ledger, rulebook, replace(job, last=max(dates), funds=others), progress, outcome)
            job = replace(job, first=min(dates), funds=funds(start, until))
        return run(ledger, rulebook, job, progress, outcome)

    retrying(attempt)
    if first is None:  # nobody asked for the days before a series began
        outcome.too_early.clear()
    rewritten = 0
    if end_of_day_dir:
        rewritten = rewrite_days(ledger, rulebook.calendar, end_of_day_dir, outcome.dates)
    newest = ledger.closes.last_before(until + dt.timedelta(1), rulebook.symbols)
    closed = {symbol for symbol, close in newest.items() if close.date >= (first or dt.date.min)}
    failure = _failure(outcome, symbols, closed, first, until)
    return Backfill(outcome, [*warnings, *notes(outcome)], failure, rewritten)


def trial_closes(
    ledger: Ledger,
    rulebook: Rulebook,
    definition: IndexDefinition,
    first: dt.date | None,
    last: dt.date | None,
    *,
    now_s: float,
    outcome: Outcome,
) -> Iterator[Revised]:
    """Each close that a new index would have, on the stored marks. Nothing is stored.

    A day with no stored marks is evaluated from its prices and curves. Warnings go in `outcome`.
    """
    followed = [definition.underlying] if isinstance(definition, Leveraged) else []
    definitions = [each for each in rulebook.definitions if each.symbol in followed]
    rulebook = replace(rulebook, definitions=[*definitions, definition], fund_close_times=())
    if (span := _span(ledger, rulebook, first, last, {}, now_s)) is None:
        raise InputError(_NOTHING_TO_CLOSE)
    job = Job(
        first=span[0],
        last=span[1],
        mode="backfill",
        now_s=now_s,
        final_after_s=rulebook.closes.final_after_s,
        dry_run=True,
        afresh_from=dt.date.min,
        continues=followed,
        stored_marks="keep",
    )
    closed = set()
    for revised in Run(ledger, rulebook, job, outcome).revisions():
        if revised.row.symbol == definition.symbol:
            closed.add(definition.symbol)
            yield revised
    if failure := _failure(outcome, [definition.symbol], closed, first, job.last):
        raise InputError("\n".join([failure, *notes(outcome)]))


def _span(
    ledger: Ledger,
    rulebook: Rulebook,
    first: dt.date | None,
    last: dt.date | None,
    ends: Mapping[str, dt.date],
    now_s: float,
) -> tuple[dt.date, dt.date] | None:
    """The days to close, where `ends` has the date of each series' last stored close."""
    start, until = first or _first_day(ledger, rulebook, ends), last or _last_day(ledger)
    if not (start and until):
        return None
    until = min(until, new_york_date(now_s))
    if first and last and not rulebook.calendar.business_days(first, until):
        raise InputError(f"The bond market has not been open on any day from {first} to {last}.")
    return start, until


def _ends(ledger: Ledger, rulebook: Rulebook) -> dict[str, dt.date]:
    newest = ledger.closes.last_before(None, rulebook.symbols)
    return {symbol: close.date for symbol, close in newest.items()}


def _last_day(ledger: Ledger) -> dt.date | None:
    latest = ledger.inputs.latest_dates()
    dates = (latest.get(kind) for kind in ("prices", "nominal_curve", "real_curve"))
    return max(filter(None, dates), default=None)


def _first_day(ledger: Ledger, rulebook: Rulebook, ends: Mapping[str, dt.date]) -> dt.date | None:
    if len(ends) == len(rulebook.symbols):
        return min(ends.values())
    return first_supported_day(ledger, rulebook.calendar) or min(ends.values(), default=None)


def first_supported_day(ledger: Ledger, calendar: Calendar) -> dt.date | None:
    """The first month-end that has closing prices, or a par curve and every security of its day.

    Curves go back decades further than most lists of securities, which leave out those that have
    matured. With no such month-end, it is the first such day.
    """
    earliest, last = ledger.inputs.earliest_dates(), _last_day(ledger)
    if last is None:
        return None
    # Bonds known only from a statement show that the auctions alone are not the whole market.
    whole_from = earliest.get("statement") or (
        earliest.get("maturity", dt.date.max) - _NOTES_MATURE_EVERY
    )
    if whole_from > last:  # a few chosen securities, so it is whole once they all exist
        whole_from = earliest.get("last_issue", last)
    curves_from = max(whole_from, earliest.get("curves", dt.date.max))
    start = min(curves_from, earliest.get("prices", dt.date.max))
    if start > last:
        return None

    def is_supported(day: dt.date) -> bool:
        has_curve = day >= curves_from and bool(ledger.inputs.curves(day, day))
        return has_curve or ledger.inputs.has_prices(day)

    days = calendar.business_days(start, last)
    month_ends = (day for day in days if day == calendar.last_business_day(day))
    return next(filter(is_supported, month_ends), None) or next(filter(is_supported, days), None)


def _failure(
    outcome: Outcome, named: Sequence[str], closed: set[str], first: dt.date | None, last: dt.date
) -> str | None:
    """`closed` are the indices that have a close in the range."""
    span = f"from {first} to {last}" if first else f"up to {last}"
    if failed := [symbol for symbol in named if symbol in outcome.problems or symbol not in closed]:
        cause = outcome.problems.get(failed[0], "see the warnings")
        return f"Cannot calculate {listed(failed)} {span}: {cause}."
    if not closed and not outcome.too_early:
        return f"No index has a close {span}: {_NO_DATA}."
    return None
