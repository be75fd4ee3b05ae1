"""Correcting any input, and every close that follows from it."""

import datetime as dt
from collections.abc import Sequence

from publisher.bonds.inputs import ClosingPrice, Inputs
from publisher.closing.corrections.reach import Reach, unseen_reach
from publisher.closing.day_marks import Pricer
from publisher.closing.entry import Entry
from publisher.closing.outcome import listed
from publisher.closing.reconcile import Reconciliation
from publisher.closing.rulebook import Rulebook
from publisher.engine.close import Result
from publisher.engine.funds import Fund
from publisher.errors import InputError
from publisher.indices.definition import IndexDefinition
from publisher.ledger.store import Ledger
from publisher.messages import Close
from publisher.pricing.marks import QUOTED, Marks

_KINDS = Inputs.__struct_fields__
_LONGEST_BREAK = dt.timedelta(days=5)
_STRAY_ROWS = 2
_GROSS_CHANGE = 1 / 3
"""A correction of this much of a level, if the review objects, comes from a wrong unit."""


class _Day:
    """Prices one day of a restatement, and each set of its stored marks just once."""

    def __init__(
        self, pricer: Pricer, closes: dict[str, Entry], prices: list[ClosingPrice]
    ) -> None:
        self.pricer, self.closes, self.prices = pricer, closes, prices
        self.renewed: set[dt.time] = set()
        """The close times whose best marks are now up to date."""
        self._has_timed_prices = any(price.time for price in prices)
        self._restated: dict[object, Marks] = {}

    def restated(self, digest: str, time: dt.time, usual: dt.time) -> Marks:
        key = (digest, time, usual) if self._has_timed_prices else digest
        if key not in self._restated:
            self._restated[key] = self.pricer.restated(digest, time, usual)
        return self._restated[key]

    def corrections_used(self) -> set[ClosingPrice]:
        return self.pricer.applied - self.pricer.outranked if self.closes else set()


class Restating(Reconciliation):
    """A reconciliation on the inputs as `files` leave them, which reworks final closes too.

    A close keeps the real prices it was struck on, but for those in `files`. The files and all the
    revisions are stored in one transaction, or with `dry_run` not at all. `force` takes them even
    where the review refuses. `funds` are mended holdings, for the NAVs from their dates on.
    """

    lists_new_closes = True

    def __init__(
        self,
        ledger: Ledger,
        rulebook: Rulebook,
        files: Sequence[tuple[str, Inputs]],
        *,
        reason: str,
        now_s: float,
        dry_run: bool = False,
        force: bool = False,
        funds: Sequence[Fund] = (),
    ) -> None:
        generation, symbols = ledger.generation(), ledger.closes.symbols()
        if not symbols:
            raise InputError("There are no closes to restate: use `import`, then `backfill`.")
        _check_cusips(ledger, files)
        ledger, records = ledger.assuming(files), _joined(files)
        self._corrections: dict[dt.date, set[ClosingPrice]] = {}
        for price in {(p.date, p.cusip, p.time): p for p in records.prices}.values():
            self._corrections.setdefault(price.date, set()).add(price)
        self._reach = _with_calls(ledger, unseen_reach(ledger, records), records.prices)

        begin = min(ledger.closes.first_dates(symbols).values())
        end = max(close.date for close in ledger.closes.last_before(None, symbols).values())
        self._days = {*self._corrections, *(c.date for c in records.curves if c.date <= end)}
        mended_from = [fund.as_of for fund in funds]
        first = max(begin, min([end, self._reach.first, *self._days, *mended_from]))
        super().__init__(
            ledger,
            rulebook,
            first,
            max([first, end if funds else min(end, self._reach.last), *self._days]),
            mode="backfill",
            now_s=now_s,
            publish=True,
            final_after_s=rulebook.closes.final_after_s,
            symbols=symbols,
            starts_from=dt.date.max if funds else dt.date.min,
            funds=funds,
        )
        self.chain.navs.mends_finals = bool(funds)
        self.reason, self.chain.generation = reason, generation
        if force:
            self.chain.final_until = {}
        self._files, self._dry_run, self._force = files, dry_run, force
        self._unused: set[ClosingPrice] = set().union(*self._corrections.values())
        self._today = _Day(Pricer(self.chain, []), {}, [])
        self._resumed: set[str] = set()
        """Series that had stopped, and now go on as far as the others."""

    def store(self, *, is_last: bool, is_whole: bool) -> None:
        self.check_nothing_failed("restated")
        if not is_last:
            self.transaction.set_aside()
            return
        self._unused -= self._today.corrections_used()
        self.outcome.unused = sorted(self._unused, key=lambda price: (price.date, price.cusip))
        missed = self.outcome.no_prices
        self.outcome.no_prices = {day: missed[day] for day in missed.keys() & self._days}
        self.transaction.commit(self._files, is_last=True, dry_run=self._dry_run)

    def has_more_to_rework(self) -> bool:
        return super().has_more_to_rework() or bool(self._resumed) or self.restates_marks()

    def renews_marks(self, time: dt.time) -> bool:
        return self.restates_marks() and time not in self._today.renewed

    def restates_marks(self) -> bool:
        chain = self.chain
        return (
            chain.marks_changed_on >= chain.marks_date
            or chain.day in self._days
            or self._reach.revalues(chain.day)
        )

    def pricer(self, prices: list[ClosingPrice]) -> Pricer:
        chain, reach = self.chain, self._reach
        self._unused -= self._today.corrections_used()
        if chain.day >= reach.reselect_from:
            chain.compositions.reselect()
        corrections = self._corrections.get(chain.day, set()) | self._never_taken(prices)
        pricer = Pricer(chain, prices, corrections, afresh=reach.revalues(chain.day))
        self._today = _Day(pricer, chain.today, prices)
        chain.reviews_corrections = chain.day in self._days or reach.revalues(chain.day)
        return pricer

    def marks_of_final(self, pricer: Pricer, entry: Entry, usual: dt.time) -> Marks | None:
        chain, digest, time = self.chain, entry.workings.marks, entry.close_time
        if self.restates_marks():
            marks = self._today.restated(digest, time, usual)
            if chain.marks.get(time) == digest:  # the best of their time, so evaluated just once
                chain.set_marks(time, marks)
                self._today.renewed.add(time)
            if marks is not chain.archive.marks(digest):
                chain.marks_changed_on = chain.day
                return marks
        if chain.day >= min(self._reach.reselect_from, self._reach.revalue_from):
            return chain.archive.marks(digest)
        return super().marks_of_final(pricer, entry, usual)

    def creates(self, definition: IndexDefinition, has_prices: bool) -> bool:
        """A day that an index missed for want of this input gets its close."""
        chain, symbol = self.chain, definition.symbol
        if (last := chain.previous.get(symbol)) is None:
            return False
        if last.close.date > self._newest[symbol].close.date and chain.day <= self._stored_until:
            self._resumed.add(symbol)
            return symbol not in chain.problems
        # A series that ended well before is left to `backfill`, which misses no day in between.
        is_current = last.close.date >= self._first - _LONGEST_BREAK
        is_reached = self._reach.revalues(chain.day) or chain.day >= self._reach.reselect_from
        # A file that runs past the series' end must not make it jump the days before its own.
        is_on_the_way = self._newest[symbol].close.date < chain.day <= self._last
        return chain.day in self._days or (
            is_current and (is_on_the_way or (is_reached and chain.day <= self._stored_until))
        )

    def worth_creating(self, result: Result) -> bool:
        """A stray row with the wrong date must not make a day's closes."""
        return super().worth_creating(result) and (
            self._force
            or len(self._today.prices) > _STRAY_ROWS
            or result.figures["quoted"] >= 0.5
            or self.chain.day in self.chain.archive.reference.curves
        )

    def replaces(self, before: Close, close: Close) -> None:
        objection = self.chain.objections.get(close.symbol)
        is_gross = abs(close.level - before.level) > _GROSS_CHANGE * abs(before.level)
        if objection and is_gross and close.status == "corrected" and not self._force:
            raise InputError(
                f"Nothing was restated: {close.symbol} would go from {before.level} to "
                f"{close.level} on {close.date}, and {objection}. Check the files' units, or add "
                "--force."
            )

    def _never_taken(self, prices: list[ClosingPrice]) -> set[ClosingPrice]:
        """The stored prices of securities that were unknown when the day closed."""
        offered = [price for price in prices if price.cusip in self._reach.new_cusips]
        if not offered:
            return set()
        archive = self.chain.archive
        struck = [archive.marks(e.workings.marks) for e in self.chain.today.values()]
        return {
            price
            for price in offered
            if (row := archive.reference.terms.row.get(price.cusip)) is not None
            and any(marks.source[row] != QUOTED for marks in struck)
        }


def _joined(files: Sequence[tuple[str, Inputs]]) -> Inputs:
    lists = {name: [r for _, each in files for r in getattr(each, name)] for name in _KINDS}
    return Inputs(**lists)


def _with_calls(ledger: Ledger, reach: Reach, prices: list[ClosingPrice]) -> Reach:
    """A callable bond's price decides which maturity band it is in."""
    sales = ledger.inputs.tranches({price.cusip for price in prices})
    callables = {sale.cusip for sale in sales if sale.call_date}
    dates = (price.date for price in prices if price.cusip in callables)
    return reach._replace(reselect_from=min([reach.reselect_from, *dates]))


def _check_cusips(ledger: Ledger, files: Sequence[tuple[str, Inputs]]) -> None:
    """A mistyped CUSIP would leave the wrong value standing, with the command reporting success."""
    known = ledger.inputs.cusips() | {sale.cusip for _, each in files for sale in each.tranches}
    for name, inputs in files:
        named = {price.cusip for price in inputs.prices}
        if not inputs.soma_reports:  # the Fed's list is complete, whatever the ledger knows
            named.update(figure.cusip for figure in inputs.figures)
        if unknown := named - known:
            raise InputError(
                f"Nothing was restated: {name} names unknown CUSIPs: {listed(unknown)}. Correct "
                "them, or give those securities' file too."
            )
