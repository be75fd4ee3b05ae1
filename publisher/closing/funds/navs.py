"""The funds' NAVs, struck beside a chain's closes, on its marks and in its transactions.

A NAV's level follows from its day's holdings and marks alone. Only its change looks back.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

from msgspec.structs import replace

from publisher.bonds.calendar import epoch_s
from publisher.closing.entry import disagreements
from publisher.closing.funds.nav_entry import (
    NavCalculator,
    NavEntry,
    NavInputs,
    NavWorkings,
    Struck,
    read_nav_entry,
)
from publisher.closing.review.checks import Case, objection
from publisher.closing.revision import Occasion, Step, heading, steps
from publisher.documents import Document, document
from publisher.engine.funds import DECIMALS, Fund, too_old, wrong_date
from publisher.engine.schedule import fund_close_time
from publisher.indices.composition import IndexStopped
from publisher.indices.definition import settlement_date
from publisher.ledger.records import Batch, OutboxEntry
from publisher.ledger.store import Ledger
from publisher.messages import Mode, Nav
from publisher.pricing.marks import Marks

if TYPE_CHECKING:
    from publisher.closing.chain import Chain
    from publisher.closing.day_marks import Pricer


class Navs:
    """`funds` are the holdings as they now stand. A stored NAV has its own, and needs none."""

    def __init__(
        self, chain: "Chain", ledger: Ledger, funds: Sequence[Fund], first: dt.date, last: dt.date
    ) -> None:
        self.funds = {fund.symbol: fund for fund in funds}
        self.revised: list[NavEntry] = []
        """New NAVs and revisions since the last batch."""
        self.revisions: list[tuple[Nav, Nav]] = []
        """Each stored NAV that was revised, before and after."""
        self.problems: dict[str, str] = {}
        self.mends_finals = False
        """Whether `funds` also replace the holdings that final NAVs were struck on."""
        self._chain, self._ledger = chain, ledger
        self._calculator = NavCalculator(ledger, chain.rulebook.calendar)
        self._entries: dict[str, dict[dt.date, NavEntry]] = defaultdict(dict)
        self._changed: set[str] = set()
        if symbols := ledger.navs.symbols():
            for stored in (
                *ledger.navs.last_before(first, symbols, only_final=True).values(),
                *ledger.navs.last_before(first, symbols).values(),
                *ledger.navs.between(first, last),
            ):
                self._entries[stored.symbol][stored.date] = read_nav_entry(stored)

    def previous(self, symbol: str, *, only_final: bool = False) -> NavEntry | None:
        """The fund's last NAV before the chain's day."""
        entries = self._entries.get(symbol, {})
        earlier = sorted((date for date in entries if date < self._chain.day), reverse=True)
        return next((entries[d] for d in earlier if entries[d].is_final or not only_final), None)

    def previous_marks(self, fund: Fund) -> Marks | None:
        """What its change is measured from: the marks of its last NAV, unless there are later."""
        chain, last = self._chain, self.previous(fund.symbol)
        times = sorted(chain.previous_marks)
        time = max((at for at in times if at <= fund.close_time), default=min(times, default=None))
        marks = None if time is None else chain.archive.marks(chain.previous_marks[time])
        if last and (marks is None or last.close.date >= marks.date):
            return chain.archive.marks(last.workings.inputs.marks)
        return marks

    def settled(self, time: dt.time) -> list[NavEntry]:
        """The day's NAVs of that close time that are final."""
        return [e for e in self._today().values() if e.is_final and e.close_time == time]

    def forget(self, first: dt.date) -> set[str]:
        """For a replay, which strikes its own from `first` on. Returns the funds that had none."""
        taken = set()
        for symbol, stored in self._ledger.navs.last_before(None, list(self.funds)).items():
            if stored.date > first or (stored.date == first and stored.status != "preliminary"):
                taken.add(symbol)
        for symbol, entries in self._entries.items():
            if symbol in taken or symbol not in self.funds:
                self._entries[symbol] = {d: entry for d, entry in entries.items() if d < first}
        return self.funds.keys() - taken

    def close(self, time: dt.time, marks: Marks, *, mode: Mode, may_be_final: bool) -> None:
        """Strike the funds that close at `time` and are not final yet."""
        for fund, at, stored in self._due():
            if at == time and not (stored and stored.is_final):
                self._strike(fund, time, marks, mode, may_be_final, "")

    def reconcile(
        self,
        pricer: "Pricer",
        *,
        mode: Mode,
        now_s: float,
        final_after_s: float,
        starts_from: dt.date,
        reason: str,
        restating: bool = False,
    ) -> None:
        """Bring the day's NAVs into line with its prices, once its close times have been visited.

        A final NAV keeps its marks, unless they are being restated.
        """
        chain = self._chain
        for fund, time, stored in self._due():
            is_due = epoch_s(chain.day, time) + final_after_s <= now_s
            marks = chain.archive.marks(chain.marks[time]) if time in chain.marks else None
            is_live = marks is not None and marks.origin.from_book
            if stored and stored.is_final:
                digest = stored.workings.inputs.marks
                if restating:
                    marks = pricer.restated(digest, time, fund.close_time)
                elif fund.symbol in self._changed or self.mends_finals:
                    marks = chain.archive.marks(digest)
                else:
                    marks = None
            elif not (stored or self.previous(fund.symbol) or chain.day >= starts_from):
                marks = None
            elif mode == "backfill" and not (stored or fund.is_dated):
                self.problems.setdefault(fund.symbol, "its file has no date: set `as_of`")
                marks = None
            elif is_due:
                marks = pricer.best(time, fund.close_time)
            if marks:
                struck_in = "backfill" if mode == "live" and not is_live else mode
                self._strike(fund, time, marks, struck_in, is_due, reason, needs_price=not is_live)

    def add_to(self, batch: Batch, *, publish: bool) -> None:
        """Everything since the last batch. With `publish`, it is queued for the tape."""
        for entry in self.revised:
            inputs, stored = entry.workings.inputs, entry.stored()
            for digest in (inputs.fund, inputs.marks, inputs.previous_marks):
                if digest:
                    batch.documents[digest] = self._calculator.unsaved[digest]
            batch.navs.append(stored)
            if publish:
                batch.outbox.append(
                    OutboxEntry("nav", stored.symbol, entry.close.mode, stored.message)
                )
        self.revised = []
        self._calculator.unsaved.clear()

    def _today(self) -> dict[str, NavEntry]:
        day = self._chain.day
        return {symbol: each[day] for symbol, each in self._entries.items() if day in each}

    def _due(self) -> list[tuple[Fund, dt.time, NavEntry | None]]:
        """Each fund that can have a NAV on the day: its holdings, close time and NAV so far."""
        day, calendar = self._chain.day, self._chain.rulebook.calendar
        today = self._today()
        due: list[tuple[Fund, dt.time, NavEntry | None]] = []
        for symbol in sorted({*self.funds, *today}):
            fund, stored = self.funds.get(symbol), today.get(symbol)
            if fund and wrong_date(fund.as_of, fund.max_age_days, day):
                fund = None
            if stored:
                own = self._calculator.fund(stored.workings.inputs.fund)
                if fund is None or not self._takes(stored, fund, own):
                    fund = own
                due.append((replace(fund, close_time=own.close_time), stored.close_time, stored))
            elif fund and calendar.is_business_day(day):
                due.append((fund, fund_close_time(fund.close_time, day, calendar), None))
        return due

    def _takes(self, stored: NavEntry, fund: Fund, own: Fund) -> bool:
        """Until it is final, a NAV takes a mended file or a newer one in place of its `own`."""
        if not stored.is_final:
            return fund.as_of >= own.as_of
        # The day's own file comes after its NAV, and is no correction of the one before.
        is_mended = fund.as_of == own.as_of or own.as_of < fund.as_of < stored.close.date
        return self.mends_finals and is_mended

    def _strike(
        self,
        fund: Fund,
        time: dt.time,
        marks: Marks,
        mode: Mode,
        may_be_final: bool,
        reason: str,
        *,
        needs_price: bool = False,
    ) -> None:
        chain, day, symbol = self._chain, self._chain.day, fund.symbol
        stored, inputs = self._entries[symbol].get(day), self._inputs(fund, marks)
        # A fund's first NAV is judged against the close before it, as if it had had one then.
        before = self.previous_marks(fund)
        if last_final := self.previous(symbol, only_final=True):
            before = chain.archive.marks(last_final.workings.inputs.marks)
        try:
            struck = self._calculator.strike(day, inputs, reach_back_to=(before or marks).date)
        except IndexStopped as problem:
            self.problems.setdefault(symbol, f"no NAV on {day}: {problem}")
            if stored:
                chain.failed.add(symbol)
            return
        if needs_price and not stored and struck.figures["carried"] >= 1:
            return  # prices that say nothing of what it holds are no reason to close it

        chain.archive.keep(marks)  # the next day starts from them
        at = dt.datetime.fromtimestamp(epoch_s(day, time), dt.UTC)
        occasion = Occasion(day, at, mode, may_be_final, reason or "Follows from an earlier NAV")
        for step in steps(
            occasion,
            stored.close if stored else None,
            is_unchanged=stored is not None and _stands(stored, struck),
            hold="" if stored and stored.is_final else self._objection(struck, before),
            release=chain.releases.get((symbol, day)),
        ):
            self._add(occasion, step, struck, inputs)

    def _add(self, occasion: Occasion, step: Step, struck: Struck, inputs: NavInputs) -> None:
        day, symbol = occasion.day, struck.fund.symbol
        stored = self._entries[symbol].get(day)
        nav = Nav(
            symbol=symbol,
            inputs_hash=inputs.hash,
            **heading(occasion, step, stored.close if stored else None),
            **struck.published(),
        )
        workings = NavWorkings(
            inputs=inputs,
            price_settle=struck.result.price_settle,
            reference_version=struck.archive.reference.version,
        )
        self._entries[symbol][day] = entry = NavEntry(nav, workings)
        self.revised.append(entry)
        self._changed.add(symbol)
        if stored:
            self.revisions.append((stored.close, nav))

    def _inputs(self, fund: Fund, marks: Marks) -> NavInputs:
        day, calendar = self._chain.day, self._chain.rulebook.calendar
        before = self.previous_marks(fund)
        then = settlement_date(fund.settlement, before.date, calendar) if before else None
        return NavInputs(
            fund=self._keep(document(fund)),
            marks=self._keep(marks.document),
            settle=settlement_date(fund.settlement, day, calendar),
            previous_marks=self._keep(before.document) if before else None,
            previous_date=before.date if before else None,
            previous_settle=then,
        )

    def _keep(self, content: Document) -> str:
        self._calculator.unsaved[content.digest] = content.text
        return content.digest

    def _objection(self, struck: Struck, before: Marks | None) -> str:
        fund, archive, order, result = struck
        case = Case(order, result, before and archive.marks(self._keep(before.document)))
        reviewed = objection(self._chain.rulebook.closes, archive.reference, case)
        return "; ".join(filter(None, (too_old(fund, self._chain.day), reviewed)))


def _stands(stored: NavEntry, struck: Struck) -> bool:
    nav, fund = stored.close, struck.fund
    is_same_fund = (nav.holdings_date, nav.shares_outstanding) == (fund.as_of, fund.shares)
    return is_same_fund and not disagreements(nav, struck.figures, DECIMALS)
