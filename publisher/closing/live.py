"""What a running service asks of the ledger: open a day, store a close, catch up."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from publisher.closing.calculate import marks_before_nav
from publisher.closing.due import Day
from publisher.closing.entry import Entry, read_close
from publisher.closing.job import BookClose, Job
from publisher.closing.outcome import Outcome
from publisher.closing.review.doubts import days_with_late_curves
from publisher.closing.rulebook import Rulebook
from publisher.closing.run import Run, run
from publisher.closing.transaction import outbox_entry
from publisher.documents import Document
from publisher.engine.close import Position
from publisher.engine.funds import Fund, fund_line, position, wrong_date
from publisher.engine.lines import Line, baselines, index_line, leveraged_line
from publisher.engine.schedule import new_york_date
from publisher.indices.composition import IndexStopped
from publisher.indices.definition import Leveraged, settlement_date
from publisher.ledger.store import Conflict, Ledger
from publisher.messages import Close, Mode
from publisher.pricing.estimator import Estimator
from publisher.pricing.marks import Marks

T = TypeVar("T")

CATCH_UP_DAYS = 45
"""How far behind the newest close the service looks for work. `backfill` reaches further."""
_ATTEMPTS = 5

PeriodEnds = Mapping[tuple[str, dt.date], Mapping[str, Close]]
"""For the month and then the year, with its first day: each index's last close before that."""


class Opening(NamedTuple):
    """All that a session starts from."""

    estimator: Estimator
    marks: Marks
    lines: list[Line]
    positions: Mapping[str, Position]
    problems: dict[str, str]
    period_ends: PeriodEnds


def retrying(work: Callable[[], T]) -> T:
    """Do `work` again if another process wrote to the ledger while it was being worked out."""
    for _ in range(_ATTEMPTS - 1):
        try:
            return work()
        except Conflict:
            continue
    return work()


def open_day(
    ledger: Ledger, rulebook: Rulebook, day: dt.date, funds: Sequence[Fund] = ()
) -> Opening:
    """The lines and marks with which `day` opens, after the closes that are stored before it."""
    job = Job(first=day, last=day, mode="live", now_s=0, funds=funds, afresh_from=day)
    morning = Run(ledger, rulebook, job)
    morning.open(Day(day, {}, {}, ()))
    return opening(morning)


def opening(closing: Run, before: Opening | None = None) -> Opening:
    """The lines and marks with which a run's current day opens.

    A replay gives the opening `before`, since it may not store the closes it has made since.
    """
    archive, day, rulebook = closing.archive, closing.day.date, closing.rulebook
    lasts = {symbol: series.last for symbol, series in closing.series.items()}
    previous = {symbol: last for symbol, last in lasts.items() if isinstance(last, Entry)}
    positions = {symbol: archive.position(entry) for symbol, entry in previous.items()}
    closes = {symbol: entry.close for symbol, entry in previous.items()}
    period_ends = _period_ends(closing.ledger, day, closes, before)
    lines: list[Line] = []
    problems = {}
    for definition in rulebook.definitions:
        symbol = definition.symbol
        try:
            if isinstance(definition, Leveraged):
                line = leveraged_line(definition, archive.reference, day, positions, lines)
            else:
                line = index_line(definition, archive.reference, day, positions.get(symbol))
        except IndexStopped as problem:
            problems[symbol] = str(problem)
        else:
            month, year = (ends.get(symbol) for ends in period_ends.values())
            since = baselines(day, rulebook.calendar, closes.get(symbol), month, year)
            lines.append(line._replace(baselines=since, official=closing.official.opening(symbol)))
    for fund in closing.job.funds:
        try:
            line, last = _open_fund(closing, fund)
        except IndexStopped as problem:
            problems[fund.symbol] = str(problem)
        else:
            lines.append(line)
            positions |= {fund.symbol: last} if last else {}
    estimator = Estimator(archive.reference, day, rulebook.closes)
    carried = estimator.open(
        closing.earlier.latest(archive), closing.earlier.all(archive), for_book=True
    )
    return Opening(estimator, carried, lines, positions, problems, period_ends)


def _period_ends(
    ledger: Ledger, day: dt.date, previous: Mapping[str, Close], before: Opening | None
) -> PeriodEnds:
    ends: dict[tuple[str, dt.date], Mapping[str, Close]] = {}
    month = day.replace(day=1)
    for key in (("month", month), ("year", month.replace(month=1))):
        if before and key in before.period_ends:
            ends[key] = before.period_ends[key]
        else:
            closes = {symbol: close for symbol, close in previous.items() if close.date < key[1]}
            others = [symbol for symbol in previous if symbol not in closes]
            stored = ledger.closes.last_before(key[1], others)
            ends[key] = closes | {symbol: read_close(c.message) for symbol, c in stored.items()}
    return ends


def _open_fund(closing: Run, fund: Fund) -> tuple[Line, Position | None]:
    """The fund's line, and its holdings at the previous close."""
    reference, calendar = closing.archive.reference, closing.rulebook.calendar
    day, series, last = closing.day.date, closing.series[fund.symbol], None
    if problem := wrong_date(fund.as_of, fund.max_age_days, day):
        raise IndexStopped(problem)
    if marks := marks_before_nav(closing.archive, closing.earlier, fund, series):
        settle = settlement_date(fund.settlement, marks.date, calendar)
        last = position(fund, reference, marks, settle)
    # A fund pays out its income, so its value has no return for the month or the year.
    since = baselines(day, calendar, series.last.close if series.last else None, None, None)
    return fund_line(fund, reference, day, last)._replace(baselines=since), last


def store_preliminary(
    ledger: Ledger,
    rulebook: Rulebook,
    day: dt.date,
    time: dt.time,
    book: Document,
    mode: Mode,
    funds: Sequence[Fund] = (),
) -> dict[str, str]:
    """Strike what closes at `time` on the book's marks. Returns the symbols that cannot be.

    The marks are stored either way, so a close that lacks an input can be struck once it arrives.
    """
    at_close = BookClose(time, book)
    job = Job(first=day, last=day, mode=mode, now_s=0, publish=True, funds=funds, book=at_close)
    closing = Run(ledger, rulebook, job)
    for stored in closing.read(day, day):
        closing.open(stored)
        closing.close()
    closing.transaction.add_first_closes()
    batch = closing.transaction.take_batch()
    if mode == "replay":
        # A rehearsal of a day that is already final shows that close instead of making another.
        settled = (e for e in closing.day.closes.values() if e.is_final and e.close_time == time)
        batch.outbox += [outbox_entry(entry, entry.stored().message) for entry in settled]
    closing.transaction.commit(batch)
    return closing.outcome.problems


def catch_up(
    ledger: Ledger, rulebook: Rulebook, now_s: float, mode: Mode, funds: Sequence[Fund] = ()
) -> Outcome:
    """Finalise the closes that are due, and fill in missed days from stored prices."""
    today, symbols = new_york_date(now_s), set(rulebook.symbols)
    closed = [close.date for close in ledger.closes.last_before(today, rulebook.symbols).values()]
    waiting = [close.date for close in ledger.closes.preliminary() if close.symbol in symbols]
    earliest = max(closed, default=today) - dt.timedelta(CATCH_UP_DAYS)
    waiting += days_with_late_curves(ledger, rulebook.calendar, today)
    navs = ledger.navs.between(earliest, today)
    waiting += [nav.date for nav in navs if nav.status == "preliminary"]
    last_navs = {nav.symbol: nav.date for nav in navs}
    closed += [max(last_navs[f.symbol], f.as_of) for f in funds if f.symbol in last_navs]
    first = min([today, *(date for date in (*waiting, *closed) if date >= earliest)])
    job = Job(
        first=first,
        last=today,
        mode=mode,
        now_s=now_s,
        final_after_s=rulebook.closes.final_after_s,
        publish=True,
        funds=funds,
        starts_from=today,
    )
    return run(ledger, rulebook, job)
