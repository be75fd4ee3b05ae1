"""What a running service asks of the ledger: open a day, store a close, catch up."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from publisher.closing.chain import Chain
from publisher.closing.entry import read_close, read_entry
from publisher.closing.outcome import Outcome
from publisher.closing.reconcile import Reconciliation
from publisher.closing.rulebook import Rulebook
from publisher.documents import Document
from publisher.engine.close import Position
from publisher.engine.funds import Fund, fund_line, position, wrong_date
from publisher.engine.lines import Line, baselines, index_line
from publisher.engine.schedule import new_york_date
from publisher.indices.composition import IndexStopped
from publisher.indices.definition import settlement_date
from publisher.ledger.records import OutboxEntry
from publisher.ledger.store import Conflict, Ledger
from publisher.messages import Close, Mode
from publisher.pricing.evaluation import Evaluator
from publisher.pricing.marks import Marks, read_marks

T = TypeVar("T")

CATCH_UP_DAYS = 45
"""How far behind the newest close the service looks for work. `backfill` reaches further."""
_ATTEMPTS = 5

PeriodEnds = Mapping[tuple[str, dt.date], Mapping[str, Close]]
"""For the month and then the year, with its first day: each index's last close before that."""


class Opening(NamedTuple):
    """All that a session starts from."""

    evaluator: Evaluator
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


def chain_for(
    ledger: Ledger, rulebook: Rulebook, first: dt.date, last: dt.date, funds: Sequence[Fund] = ()
) -> Chain:
    oldest_holdings = min((fund.as_of for fund in funds), default=first)
    return Chain(ledger, rulebook, first, last, reach_back_to=oldest_holdings, funds=funds)


def opening(chain: Chain, funds: Sequence[Fund], before: Opening | None = None) -> Opening:
    """The lines and marks with which the chain's current day opens.

    A replay gives the opening `before`, since it may not store the closes it has made since.
    """
    archive, day = chain.archive, chain.day
    positions = {symbol: archive.position(entry) for symbol, entry in chain.previous.items()}
    period_ends = _period_ends(chain, before)
    lines, problems = [], {}
    for definition in chain.rulebook.definitions:
        symbol = definition.symbol
        try:
            line = index_line(definition, archive.reference, day, positions.get(symbol))
        except IndexStopped as problem:
            problems[symbol] = str(problem)
        else:
            previous = chain.previous[symbol].close if symbol in chain.previous else None
            month, year = (ends.get(symbol) for ends in period_ends.values())
            since = baselines(day, chain.rulebook.calendar, previous, month, year)
            lines.append(line._replace(baselines=since))
    for fund in funds:
        try:
            line, last = _open_fund(chain, fund)
        except IndexStopped as problem:
            problems[fund.symbol] = str(problem)
        else:
            lines.append(line)
            positions |= {fund.symbol: last} if last else {}
    carried = chain.evaluator.carry(chain.marks_before(dt.time.min), for_book=True)
    return Opening(chain.evaluator, carried, lines, positions, problems, period_ends)


def _period_ends(chain: Chain, before: Opening | None) -> PeriodEnds:
    ends: dict[tuple[str, dt.date], Mapping[str, Close]] = {}
    month = chain.day.replace(day=1)
    for key in (("month", month), ("year", month.replace(month=1))):
        if before and key in before.period_ends:
            ends[key] = before.period_ends[key]
        else:
            closes = {s: e.close for s, e in chain.previous.items() if e.close.date < key[1]}
            others = [symbol for symbol in chain.previous if symbol not in closes]
            stored = chain.ledger.closes.last_before(key[1], others)
            ends[key] = closes | {symbol: read_close(c.message) for symbol, c in stored.items()}
    return ends


def _open_fund(chain: Chain, fund: Fund) -> tuple[Line, Position | None]:
    """Its line, and its holdings at the previous close."""
    reference, calendar, day = chain.archive.reference, chain.rulebook.calendar, chain.day
    if problem := wrong_date(fund.as_of, fund.max_age_days, day):
        raise IndexStopped(problem)
    last = None
    if marks := chain.navs.previous_marks(fund):
        settle = settlement_date(fund.settlement, marks.date, calendar)
        last = position(fund, reference, marks, settle)
    # A fund pays out its income, so its value has no return for the month or the year.
    nav = chain.navs.previous(fund.symbol)
    since = baselines(day, calendar, nav.close if nav else None, None, None)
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
    chain = Chain(ledger, rulebook, day, day, funds=funds)
    stored = map(read_entry, ledger.closes.between(day, day, rulebook.symbols))
    chain.open(day, stored, ledger.closes.marks_between(day, day))
    marks = read_marks(book, chain.archive.reference.terms)
    closing = rulebook.close_times(day).get(time, [])
    final = {symbol for symbol, entry in chain.today.items() if entry.is_final}
    work = [(index, marks) for index in closing if index.symbol not in final]
    if work or time not in chain.marks:
        chain.set_marks(time, marks)
    if work:
        chain.close(time, work, mode=mode, may_be_final=False)
    chain.navs.close(time, marks, mode=mode, may_be_final=False)
    batch = chain.batch(publish=True)
    if mode == "replay":
        # A rehearsal of a day that is already final shows that close instead of making another.
        settled = [chain.today[index.symbol] for index in closing if index.symbol in final]
        batch.outbox += [
            OutboxEntry("close", entry.close.symbol, mode, entry.stored().message)
            for entry in settled
        ]
        batch.outbox += [
            OutboxEntry("nav", nav.close.symbol, mode, nav.stored().message)
            for nav in chain.navs.settled(time)
        ]
    chain.commit(batch)
    return chain.problems | chain.navs.problems


def catch_up(
    ledger: Ledger, rulebook: Rulebook, now_s: float, mode: Mode, funds: Sequence[Fund] = ()
) -> Outcome:
    """Finalise the closes that are due, and fill in missed days from stored prices."""
    today, symbols = new_york_date(now_s), set(rulebook.symbols)
    closed = [close.date for close in ledger.closes.last_before(today, rulebook.symbols).values()]
    waiting = [close.date for close in ledger.closes.preliminary() if close.symbol in symbols]
    earliest = max(closed, default=today) - dt.timedelta(CATCH_UP_DAYS)
    navs = ledger.navs.between(earliest, today)
    waiting += [nav.date for nav in navs if nav.status == "preliminary"]
    last_navs = {nav.symbol: nav.date for nav in navs}
    closed += [max(last_navs[f.symbol], f.as_of) for f in funds if f.symbol in last_navs]
    first = min([today, *(date for date in (*waiting, *closed) if date >= earliest)])
    reconciliation = Reconciliation(
        ledger,
        rulebook,
        first,
        today,
        mode=mode,
        now_s=now_s,
        publish=True,
        final_after_s=rulebook.closes.final_after_s,
        starts_from=today,
        funds=funds,
    )
    return reconciliation.run()
