"""What a running service asks of the ledger: open a day, store a close, catch up."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from publisher.closing.chain import Chain
from publisher.closing.entry import read_entry
from publisher.closing.outcome import Outcome
from publisher.closing.reconcile import Reconciliation
from publisher.closing.rulebook import Rulebook
from publisher.documents import Document
from publisher.engine.close import Position
from publisher.engine.funds import Fund, fund_line, position
from publisher.engine.lines import Line, index_line
from publisher.engine.schedule import new_york_date
from publisher.indices.composition import IndexStopped
from publisher.indices.definition import settlement_date
from publisher.ledger.records import OutboxEntry
from publisher.ledger.store import Conflict, Ledger
from publisher.messages import Mode
from publisher.pricing.evaluation import Evaluator
from publisher.pricing.marks import Marks, read_marks

T = TypeVar("T")

CATCH_UP_DAYS = 45
"""How far behind the newest close the service looks for work. `backfill` reaches further."""
_ATTEMPTS = 5


class Opening(NamedTuple):
    """All that a session starts from."""

    evaluator: Evaluator
    marks: Marks
    lines: list[Line]
    positions: Mapping[str, Position]
    problems: dict[str, str]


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
    return Chain(ledger, rulebook, first, last, reach_back_to=oldest_holdings)


def opening(chain: Chain, funds: Sequence[Fund]) -> Opening:
    """The lines and marks with which the chain's current day opens."""
    archive, day = chain.archive, chain.day
    positions = {symbol: archive.position(entry) for symbol, entry in chain.previous.items()}
    lines, problems = [], {}
    for definition in chain.rulebook.definitions:
        try:
            last = positions.get(definition.symbol)
            lines.append(index_line(definition, archive.reference, day, last))
        except IndexStopped as problem:
            problems[definition.symbol] = str(problem)
    for fund in funds:
        times = sorted(chain.previous_marks)
        struck = max(
            (at for at in times if at <= fund.close_time), default=min(times, default=None)
        )
        marks = None if struck is None else archive.marks(chain.previous_marks[struck])
        try:
            then = marks and settlement_date(fund.settlement, marks.date, chain.rulebook.calendar)
            last = position(fund, archive.reference, marks, then) if marks and then else None
            lines.append(fund_line(fund, archive.reference, day, last))
        except IndexStopped as problem:
            problems[fund.symbol] = str(problem)
    carried = chain.evaluator.carry(chain.marks_before(dt.time.min), for_book=True)
    return Opening(chain.evaluator, carried, lines, positions, problems)


def store_preliminary(
    ledger: Ledger, rulebook: Rulebook, day: dt.date, time: dt.time, book: Document, mode: Mode
) -> dict[str, str]:
    """Strike the indices that close at `time` on the book's marks. Returns those that cannot be.

    The marks are stored either way, so a close that lacks an input can be struck once it arrives.
    """
    chain = Chain(ledger, rulebook, day, day)
    stored = map(read_entry, ledger.closes.between(day, day, rulebook.symbols))
    chain.open(day, stored, ledger.closes.marks_between(day, day))
    marks = read_marks(book, chain.archive.reference.terms)
    closing = rulebook.close_times(day).get(time, [])
    final = {symbol for symbol, entry in chain.today.items() if entry.is_final}
    work = [(index, marks) for index in closing if index.symbol not in final]
    if work:
        chain.set_marks(time, marks)
        chain.close(time, work, mode=mode, may_be_final=False)
    batch = chain.batch(publish=True)
    if mode == "replay":
        # A rehearsal of a day that is already final shows that close instead of making another.
        settled = [chain.today[index.symbol] for index in closing if index.symbol in final]
        batch.outbox += [
            OutboxEntry("close", entry.close.symbol, mode, entry.stored().message)
            for entry in settled
        ]
    chain.commit(batch)
    return chain.problems


def catch_up(ledger: Ledger, rulebook: Rulebook, now_s: float, mode: Mode) -> Outcome:
    """Finalise the closes that are due, and fill in missed days from stored prices."""
    today, symbols = new_york_date(now_s), set(rulebook.symbols)
    closed = [close.date for close in ledger.closes.last_before(today, rulebook.symbols).values()]
    waiting = [close.date for close in ledger.closes.preliminary() if close.symbol in symbols]
    earliest = max(closed, default=today) - dt.timedelta(CATCH_UP_DAYS)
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
    )
    return reconciliation.run()
