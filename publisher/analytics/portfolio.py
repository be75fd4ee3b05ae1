"""A portfolio: par amounts that belong to no index, valued on the ledger's closing prices.

From its date on it is bought and held, and what it is paid stays in it as cash. Before its date it
is taken to have held the same amounts, with each payment reinvested in them.
"""

import datetime as dt
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from feeds.notation import cusip_of
from publisher.analytics.closing_prices import NO_PRICES, marks_by_day, status_of_marks
from publisher.analytics.results import Level, rounded
from publisher.analytics.subject import LONGEST_GAP, Snapshot, Step, Subject, holdings_of
from publisher.bonds.calendar import Calendar
from publisher.bonds.reference import Reference
from publisher.closing.archive import Archive
from publisher.engine.close import Account, Position
from publisher.engine.lines import check_inputs, received_usd
from publisher.engine.strips import Strips, Universe
from publisher.engine.valuation import value_per_par
from publisher.errors import InputError
from publisher.indices.composition import Composition, IndexStopped
from publisher.indices.definition import Basket, IndexDefinition, check_symbol, settlement_date
from publisher.ledger.store import Ledger
from publisher.pricing.marks import QUOTED, UNPRICED

SYMBOL = "PORTFOLIO"
BASE_LEVEL = 100.0
MAX_HOLDINGS = 20_000
MAX_USD = 1e15
LOOK_BACK = dt.timedelta(days=5 * 366) + LONGEST_GAP
"""How far before its date a portfolio has a history. Each day of it has to be valued."""

_AS_A_FUND = Basket(symbol=SYMBOL, price_side="bid", settlement="next-day", close_time=dt.time(16))
_DAYS_PER_ARCHIVE = 64  # few queries, yet a small universe of securities


@dataclass(frozen=True, kw_only=True)
class Portfolio:
    """Dollars of original par by CUSIP, and cash, at the close of `date` or else at the latest."""

    par_usd: Mapping[str, float]
    cash_usd: float = 0.0
    date: dt.date | None = None
    symbol: str = SYMBOL
    like: IndexDefinition | None = None
    """The index whose close time, price side and settlement it is valued by, if not a fund's."""
    paid_through: dt.date | None = None
    """The last day whose payments are in `cash_usd`, if not the settlement date of its close."""
    strips: tuple[Strips, ...] = ()
    """Those of its securities that are STRIPS, which only a holdings file can describe."""

    def __post_init__(self) -> None:
        check_portfolio(self.symbol, self.cash_usd)
        if not 0 < len(self.par_usd) <= MAX_HOLDINGS:
            raise InputError(f"a portfolio holds from 1 to {MAX_HOLDINGS:,} securities")
        for cusip, par_usd in self.par_usd.items():
            if not 0 <= par_usd <= MAX_USD:
                raise InputError(
                    f"the par of {cusip} is {par_usd:g}: give dollars from 0 to {MAX_USD:g}. "
                    "Short positions are not valued"
                )


def check_portfolio(symbol: str, cash_usd: float) -> None:
    try:
        check_symbol(symbol)
    except ValueError as error:
        raise InputError(str(error)) from None
    if not abs(cash_usd) <= MAX_USD:
        raise InputError(f"`cash_usd` is {cash_usd:g}: give dollars up to {MAX_USD:g}")


def lots_added_up(lots: list[tuple[str, float]]) -> dict[str, float]:
    """Par by CUSIP, however each CUSIP was typed."""
    par_usd: dict[str, float] = {}
    for name, amount_usd in lots:
        cusip = cusip_of(name)
        par_usd[cusip] = par_usd.get(cusip, 0.0) + amount_usd
    return par_usd


class _Worth(NamedTuple):
    """The securities at one close."""

    value_usd: float
    quoted_usd: float
    paid_usd: float
    """Since the close before."""


class _Balance(NamedTuple):
    level: float
    cash_usd: float


class ValuedPortfolio(Subject):
    """Values only the days that are asked for, and those between them and the portfolio's date.

    A `place` is that of a day among the days that have prices.
    """

    def __init__(self, ledger: Ledger, calendar: Calendar, portfolio: Portfolio) -> None:
        self.symbol = portfolio.symbol
        self._ledger, self._calendar, self._portfolio = ledger, calendar, portfolio
        self._rules = portfolio.like or _AS_A_FUND
        self._status = status_of_marks(ledger)
        self._archive = lru_cache(2)(self._read_archive)
        self._marks = marks_by_day(ledger, dt.date.min, dt.date.max, self._rules.close_time)
        self._days = [marks.date for marks in self._marks]
        self._anchor = anchor = self._place_by(portfolio.date)
        if anchor < 0 or (portfolio.date and portfolio.date - self._days[anchor] > LONGEST_GAP):
            when = f" on {portfolio.date} or in the week before" if portfolio.date else ""
            raise InputError(f"{self.symbol} has no prices{when}: {NO_PRICES}")

        issued = self._last_issue_date()
        since = max(issued, self._days[anchor] - LOOK_BACK)
        self._start = min(anchor, bisect_left(self._days, since))
        self._worths: dict[int, _Worth] = {}
        reference, position = self._position(anchor)
        paid_through = portfolio.paid_through or position.settle
        due_usd = received_usd(reference, position.composition, paid_through, position.settle)
        self._balances = {anchor: _Balance(BASE_LEVEL, portfolio.cash_usd + due_usd)}
        self._total_usd(anchor, self._balances[anchor].cash_usd)

    def levels(self, first: dt.date | None, last: dt.date | None) -> list[Level]:
        start = max(self._start, bisect_left(self._days, first or dt.date.min))
        places = range(start, self._place_by(last) + 1)
        return [self._level(place) for place in places if self._reach(place)]

    def level_by(self, day: dt.date | None) -> Level | None:
        place = self._place_by(day)
        return self._level(place) if self._reach(place) else None

    def snapshot(self, day: dt.date) -> Snapshot:
        place = self._place_by(day)
        reference, position = self._accounted(place, place)
        return Snapshot(reference, position, holdings_of(reference, position))

    def steps(self, first: dt.date, last: dt.date) -> Iterator[Step]:
        for place in range(self._place_by(first) + 1, self._place_by(last) + 1):
            reference, before = self._accounted(place - 1, place)
            yield Step(reference, before, self._accounted(place, place)[1])

    def _place_by(self, day: dt.date | None) -> int:
        return bisect_right(self._days, day or dt.date.max) - 1

    def _level(self, place: int) -> Level:
        level, (value_usd, quoted_usd, _) = self._balances[place].level, self._worth(place)
        return Level(
            symbol=self.symbol,
            date=self._days[place],
            level=rounded(level, 8),
            reinvested_level=rounded(level, 8),
            status=self._status(self._marks[place]),
            quoted=rounded(quoted_usd / value_usd, 4) if value_usd else 1.0,
        )

    def _reach(self, place: int) -> bool:
        """Link the levels from the portfolio's date to `place`. False if it had no value then."""
        balances = self._balances
        if place in balances or place < self._start:
            return place in balances
        for later in range(max(balances) + 1, place + 1):
            level, cash_usd = balances[later - 1]
            paid_usd = self._worth(later).paid_usd
            balances[later] = _Balance(level * self._growth(later, cash_usd), cash_usd + paid_usd)
        for later in range(min(balances), place, -1):
            cash_usd = self._portfolio.cash_usd
            try:
                level = balances[later].level / self._growth(later, cash_usd)
            except InputError:  # its history begins after the last day that lacks a price
                self._start = later
                return False
            balances[later - 1] = _Balance(level, cash_usd)
        return True

    def _growth(self, place: int, cash_usd: float) -> float:
        """From the close before `place`, at which it had `cash_usd`."""
        now_usd = self._total_usd(place, cash_usd + self._worth(place).paid_usd)
        return now_usd / self._total_usd(place - 1, cash_usd)

    def _total_usd(self, place: int, cash_usd: float) -> float:
        total_usd = self._worth(place).value_usd + cash_usd
        if total_usd <= 0:
            day = self._days[place]
            raise InputError(
                f"{self.symbol}'s holdings and cash add up to nothing or less on {day}"
            )
        return total_usd

    def _worth(self, place: int) -> _Worth:
        if place not in self._worths:
            reference, (day, settle, side, marks, held, *_) = self._position(place)
            settlement, paid_usd = reference.settlement(settle), 0.0
            try:
                check_inputs(reference, held, settle)
                if place > self._start:
                    paid_usd = received_usd(reference, held, self._settle(place - 1), settle)
            except IndexStopped as problem:
                raise InputError(f"{self.symbol} has no value on {day}: {problem}") from None
            unpriced = (reference.market(day).alive & (marks.source == UNPRICED))[held.rows]
            if unpriced.any():
                raise InputError(
                    f"{self.symbol} holds {held.terms.cusip[held.rows[unpriced][0]]}, which had no "
                    f"price by {day}: import closing prices, or a par curve (for TIPS, a real one)"
                )
            value_usd = held.par_usd * value_per_par(settlement, marks.price(side))[held.rows]
            quoted_usd = math.fsum(value_usd[marks.source[held.rows] == QUOTED])
            self._worths[place] = _Worth(math.fsum(value_usd), quoted_usd, paid_usd)
        return self._worths[place]

    def _accounted(self, place: int, beside: int) -> tuple[Reference, Position]:
        """The position at `place`, on the reference data of the same or the next place."""
        self._reach(place)
        level, cash_usd = self._balances[place]
        account = Account(level, self._total_usd(place, cash_usd) / level, cash_usd, level, level)
        reference, position = self._position(place, beside)
        return reference, position._replace(account=account)

    def _position(self, place: int, beside: int | None = None) -> tuple[Reference, Position]:
        """With an empty account."""
        archive, universe, held = self._archive(
            (place if beside is None else beside) // _DAYS_PER_ARCHIVE
        )
        marks, side = (
            universe.marks(archive.marks(self._marks[place].digest)),
            self._rules.price_side,
        )
        empty = Account(0.0, 1.0, 0.0, 0.0, 0.0)
        return universe.reference, Position(
            marks.date, self._settle(place), side, marks, held, empty
        )

    def _settle(self, place: int) -> dt.date:
        return settlement_date(self._rules.settlement, self._days[place], self._calendar)

    def _read_archive(self, part: int) -> tuple[Archive, Universe, Composition]:
        """Some days, and the one before them. What has long been redeemed drops out."""
        days = self._days[max(part * _DAYS_PER_ARCHIVE - 1, 0) : (part + 1) * _DAYS_PER_ARCHIVE]
        archive = Archive(self._ledger, self._calendar, days[0], days[-1])
        universe = Universe(archive.reference, self._portfolio.strips)
        terms, par_usd = universe.reference.terms, self._portfolio.par_usd
        rows = sorted(
            terms.row[cusip] for cusip in par_usd if par_usd[cusip] and cusip in terms.row
        )
        amounts = np.array([par_usd[terms.cusip[row]] for row in rows])
        return archive, universe, Composition(terms, np.array(rows, np.intp), amounts)

    def _last_issue_date(self) -> dt.date:
        """That of its newest security. Each must be on the market on the portfolio's date."""
        held = [cusip for cusip, par_usd in self._portfolio.par_usd.items() if par_usd]
        sales = [*self._ledger.inputs.tranches(held), *(s.tranche for s in self._portfolio.strips)]
        day = self._days[self._anchor]
        first_sale = {s.cusip: s for s in sorted(sales, key=lambda s: s.issue_date, reverse=True)}
        for cusip in held:
            if (sale := first_sale.get(cusip)) is None:
                raise InputError(
                    f"there is no security {cusip[:64]!r}: import it, or run `bondtape fetch`"
                )
            if (sold := sale.auction_date or sale.issue_date) > day:
                raise InputError(f"{cusip} was first sold on {sold}, after the close of {day}")
            ends = sale.called_date or sale.maturity
            if ends <= (self._portfolio.paid_through or self._settle(self._anchor)):
                raise InputError(
                    f"{cusip} is redeemed on {ends}, so it cannot be held from the close of {day}: "
                    "give the portfolio an earlier date, or count that amount as cash"
                )
        return max((sale.issue_date for sale in first_sale.values()), default=day)
