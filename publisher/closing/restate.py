"""Correcting closing prices, and every close that follows from them."""

import datetime as dt
from collections.abc import Sequence

from publisher.bonds.inputs import ClosingPrice, Inputs
from publisher.closing.day_marks import Pricer
from publisher.closing.entry import Entry
from publisher.closing.reconcile import Reconciliation
from publisher.closing.rulebook import Rulebook
from publisher.engine.close import Result
from publisher.errors import InputError
from publisher.indices.definition import IndexDefinition
from publisher.ledger.store import Ledger
from publisher.pricing.marks import Marks


class Restating(Reconciliation):
    """A reconciliation in which `corrections` replace marks, and the change flows into later marks.

    Later days keep the prices they were struck on, whatever has been imported since. The prices
    and all the revisions are stored in one transaction, or with `dry_run` not at all.
    """

    def __init__(
        self,
        ledger: Ledger,
        rulebook: Rulebook,
        corrections: Sequence[ClosingPrice],
        *,
        name: str,
        reason: str,
        now_s: float,
        dry_run: bool = False,
    ) -> None:
        self._by_date: dict[dt.date, set[ClosingPrice]] = {}
        for price in corrections:
            self._by_date.setdefault(price.date, set()).add(price)
        super().__init__(
            ledger,
            rulebook,
            min(self._by_date),
            max(self._by_date),
            mode="backfill",
            now_s=now_s,
            publish=True,
            final_after_s=rulebook.closes.final_after_s,
            symbols=ledger.closes.symbols(),
        )
        self.reason = reason
        self._corrections, self._name, self._dry_run = set(corrections), name, dry_run
        self._pricers: list[Pricer] = []

    def store(self, *, is_last: bool) -> None:
        if not is_last:
            return
        if self.chain.failed:
            symbol = min(self.chain.failed)
            problem = self.chain.problems[symbol]
            raise InputError(f"Nothing was restated, as {symbol} cannot be recalculated: {problem}")
        taken = {price for pricer in self._pricers for price in pricer.applied - pricer.outranked}
        closed = {close.date for _, close in self.outcome.revisions}
        closed.update(date for date in self._by_date if self.ledger.closes.between(date, date))
        self.outcome.unused = [
            p for p in self._corrections if p not in taken or p.date not in closed
        ]
        batch = self.batch()
        batch.inputs, batch.inputs_name = Inputs(prices=list(self._corrections)), self._name
        if not self._dry_run:
            self.chain.commit(batch)

    def pricer(self, prices: list[ClosingPrice]) -> Pricer:
        corrections = self._by_date.get(self.chain.day, set())
        merged = {(price.cusip, price.time): price for price in (*prices, *corrections)}
        pricer = Pricer(self.chain, list(merged.values()), corrections)
        if corrections:
            self._pricers.append(pricer)
        return pricer

    def marks_of_final(self, pricer: Pricer, entry: Entry, usual: dt.time) -> Marks:
        return pricer.restated(entry.workings.marks, entry.close_time, usual)

    def reworks(self, symbol: str) -> bool:
        return True

    def creates(self, definition: IndexDefinition, has_prices: bool) -> bool:
        """A corrected day that an index had skipped gets its close, and the chain is redone."""
        return self.chain.day in self._by_date and definition.symbol in self.chain.previous

    def worth_creating(self, result: Result) -> bool:
        """A single row with the wrong date must not make a day's closes."""
        return result.figures["quoted"] >= 0.5
