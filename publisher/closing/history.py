"""`backfill`, for the command, the service and the Python package alike."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from publisher.bonds.calendar import Calendar
from publisher.closing.end_of_day import rewrite_days
from publisher.closing.live import retrying
from publisher.closing.outcome import Outcome, listed, notes
from publisher.closing.reconcile import Reconciliation
from publisher.closing.rulebook import Rulebook
from publisher.engine.funds import Fund
from publisher.engine.schedule import new_york_date
from publisher.errors import InputError
from publisher.indices.catalog import rebased
from publisher.ledger.store import Ledger

_NOTES_MATURE_EVERY = dt.timedelta(days=17)
_NO_DATA = "import securities and either prices or par curves, or run `bondtape fetch`"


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
    until = last or _last_day(ledger)
    start = first or _first_day(ledger, rulebook, ends)
    if not (start and until):
        return Backfill(outcome, warnings, f"There is nothing to close yet: {_NO_DATA}.", 0)
    until = min(until, new_york_date(now_s))
    if first and last and not rulebook.calendar.business_days(first, until):
        raise InputError(f"The bond market has not been open on any day from {first} to {last}.")
    # A close that is held takes what has been imported since, wherever it lies.
    waiting = [c.date for c in ledger.closes.preliminary() if c.symbol in ends and not first]

    def attempt() -> Outcome:
        for noted in (outcome.held, outcome.refused, outcome.no_prices, outcome.revisions):
            noted.clear()
        return Reconciliation(
            ledger,
            rulebook,
            min([start, *ends.values(), *waiting]),
            until,
            mode="backfill",
            now_s=now_s,
            publish=ledger.state.has_run_live(),
            final_after_s=rulebook.closes.final_after_s,
            starts_from=start,
            funds=funds(start, until),
            outcome=outcome,
        ).run(progress)

    retrying(attempt)
    if first is None:  # nobody asked for the days before a series began
        outcome.too_early.clear()
    rewritten = 0
    if end_of_day_dir:
        rewritten = rewrite_days(ledger, rulebook.calendar, end_of_day_dir, outcome.dates)
    failure = _failure(ledger, rulebook, outcome, symbols, first or dt.date.min, until)
    return Backfill(outcome, [*warnings, *notes(outcome)], failure, rewritten)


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
    ledger: Ledger,
    rulebook: Rulebook,
    outcome: Outcome,
    named: Sequence[str],
    first: dt.date,
    last: dt.date,
) -> str | None:
    newest = ledger.closes.last_before(last + dt.timedelta(1), rulebook.symbols)
    closed = {symbol for symbol, close in newest.items() if close.date >= first}
    span = f"up to {last}" if first == dt.date.min else f"from {first} to {last}"
    if failed := [symbol for symbol in named if symbol in outcome.problems or symbol not in closed]:
        cause = outcome.problems.get(failed[0], "see the warnings")
        return f"Cannot calculate {listed(failed)} {span}: {cause}."
    if not closed and not outcome.too_early:
        return f"No index has a close {span}: {_NO_DATA}."
    return None
