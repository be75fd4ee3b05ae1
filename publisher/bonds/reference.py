"""The reference data for a span of days, with everything derived from it resolved once."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
from msgspec.structs import replace

from publisher.bonds.amounts import AmountHistory, Amounts
from publisher.bonds.arrays import Bools, Dates, Floats
from publisher.bonds.calendar import Calendar
from publisher.bonds.curve import curve_yields
from publisher.bonds.inputs import FittedCurve, Inputs, ParCurve, SecurityType, Tranche
from publisher.bonds.payments import Payments, payments
from publisher.bonds.rates import Rates
from publisher.bonds.settlement import Settlement, resolve
from publisher.bonds.terms import Terms, terms_of

T = TypeVar("T")

STATEMENT_DELAY_DAYS = 4
"""Treasury publishes its monthly statement on the fourth business day after its date."""


class Reference:
    """One universe of securities. Every array in the engine has a row per row of `terms`."""

    def __init__(self, inputs: Inputs, calendar: Calendar, version: int = 0) -> None:
        standing, sold_as = _still_standing(inputs)
        inputs = replace(inputs, tranches=standing)
        self.tranches: list[Tranche] = standing
        self.sold_as: dict[str, str] = sold_as
        """For each announced CUSIP that was never issued, the one reopened in its place."""
        self.version = version
        self.calendar = calendar
        self.terms: Terms = terms_of(inputs.tranches)
        self.curves: dict[dt.date, list[ParCurve]] = defaultdict(list)
        for curve in inputs.curves:
            self.curves[curve.date].append(curve)
        self.fitted_curves: dict[dt.date, list[FittedCurve]] = defaultdict(list)
        for fitted in inputs.fitted_curves:
            self.fitted_curves[fitted.date].append(fitted)
        self._inputs = inputs
        self._rates = Rates(inputs)
        self._settlements: dict[dt.date, Settlement] = {}
        self._payments: dict[tuple[dt.date, dt.date], Payments] = {}
        self._curve_yields: dict[dt.date, Floats] = {}
        self._amounts: dict[tuple[dt.date, dt.date, int, bool, bool], Amounts] = {}
        self._types: dict[tuple[SecurityType, ...], Bools] = {}
        self._derived: dict[Hashable, Any] = {}

    def once(self, derive: Callable[..., T], *arguments: Hashable) -> T:
        """`derive(self, *arguments)`, worked out for the first index that asks and then kept."""
        if (found := self._derived.get(key := (derive, *arguments))) is None:
            found = self._derived[key] = derive(self, *arguments)
        return cast(T, found)

    def with_tranches(self, more: Iterable[Tranche]) -> "Reference":
        """A larger universe, in which the same securities have other rows."""
        inputs = replace(self._inputs, tranches=[*self.tranches, *more])
        return Reference(inputs, self.calendar, self.version)

    def settlement(self, date: dt.date) -> Settlement:
        if date not in self._settlements:
            self._settlements[date] = resolve(self.terms, self._rates, date)
        return self._settlements[date]

    def market(self, day: dt.date) -> Settlement:
        """The settlement on which securities trade on `day`."""
        return self.settlement(self.calendar.next_settlement_day(day))

    def payments(self, after: dt.date, through: dt.date) -> Payments:
        if (after, through) not in self._payments:
            self._payments[after, through] = payments(self.terms, self._rates, after, through)
        return self._payments[after, through]

    def reference_cpi(self, day: dt.date) -> float:
        """Treasury's figure, else one derived from monthly CPI, else NaN."""
        return self._rates.reference_cpi(day)

    def curve_yields(self, day: dt.date) -> Floats | None:
        """Each security's yield on the par curves of `day`, if there are any."""
        if day not in self._curve_yields and day in self.curves:
            self._curve_yields[day] = curve_yields(self.market(day), self.curves[day])
        return self._curve_yields.get(day)

    def amounts(
        self,
        day: dt.date,
        known_on: dt.date,
        statement_lag_days: int,
        from_auction: bool,
        from_announcement: bool = False,
    ) -> Amounts:
        key = day, known_on, statement_lag_days, from_auction, from_announcement
        if key not in self._amounts:
            delay_days = STATEMENT_DELAY_DAYS + statement_lag_days
            self._amounts[key] = self._history.on(
                day,
                known_on=known_on,
                statements_before=self.calendar.add_business_days(known_on, 1 - delay_days),
                from_auction=from_auction,
                from_announcement=from_announcement,
            )
        return self._amounts[key]

    def is_of(self, *types: SecurityType) -> Bools:
        if types not in self._types:
            self._types[types] = np.isin(self.terms.type, types)
        return self._types[types]

    def first_auctions(self, term: str) -> dict[int, dt.date]:
        """When each bill, note or bond was first sold as a `term`, such as `30-Year`, by row."""
        return self._first_auctions.get(term, {})

    @cached_property
    def regular_bill_from(self) -> Dates:
        """Each CUSIP's first regular bill auction: until then it is a cash management bill."""
        first = np.full(len(self.terms), np.datetime64("9999-12-31"))
        for row, date in self._first_auctions.get("bill", {}).items():
            first[row] = date
        return first

    @cached_property
    def regular_bill_announced(self) -> Dates:
        """When that auction was announced. NaT if the date is not stored."""
        announced = np.full(len(self.terms), np.datetime64("NaT", "D"))
        first = self.first_auctions("bill")
        for tranche in self.tranches:
            if tranche.type == "bill" and tranche.announcement_date:
                row = self.terms.row[tranche.cusip]
                if tranche.auction_date == first[row]:
                    announced[row] = tranche.announcement_date
        return announced

    @cached_property
    def _first_auctions(self) -> dict[str, dict[int, dt.date]]:
        first: dict[str, dict[int, dt.date]] = defaultdict(dict)
        for tranche in self.tranches:
            row, date = self.terms.row[tranche.cusip], tranche.auction_date or tranche.issue_date
            names = {"note": [tranche.term], "bond": [tranche.term], "bill": ["bill", tranche.term]}
            for name in names.get(tranche.type, [tranche.type]):
                first[name][row] = min(date, first[name].get(row, date))
        return first

    @cached_property
    def _history(self) -> AmountHistory:
        return AmountHistory(self._inputs, self.terms)


def _still_standing(inputs: Inputs) -> tuple[list[Tranche], dict[str, str]]:
    """The tranches without the announcements that were overtaken, and the CUSIPs sold instead.

    When an auction's coupon and maturity turn out to match an old note's, Treasury reopens that.
    It may also put a sale off, or call it off.
    """
    tranches = inputs.tranches
    sold = {(t.issue_date, t.maturity, t.type): t for t in tranches if t.origin != "announcement"}
    standing, sold_as = [], {}
    for tranche in tranches:
        sale = None
        if tranche.origin == "announcement":
            sale = sold.get((tranche.issue_date, tranche.maturity, tranche.type))
            if sale is None and tranche.type in ("note", "bond", "tips"):
                sale = _sold_late(tranche, sold)
                if sale is None and _was_called_off(tranche, inputs):
                    continue
        # A statement, and some results, name a reopening by the old note's term.
        is_new_note = tranche.type in ("note", "bond", "tips") and tranche.coupon_pct is None
        if sale and (is_new_note or (sale.origin, sale.term) == ("auction", tranche.term)):
            sold_as[tranche.cusip] = sale.cusip
        else:
            standing.append(tranche)
    issued = {tranche.cusip for tranche in standing}
    return standing, {old: new for old, new in sold_as.items() if old not in issued}


def _sold_late(
    announced: Tranche, sold: dict[tuple[dt.date, dt.date, SecurityType], Tranche]
) -> Tranche | None:
    """The sale of that maturity issued up to two weeks late. A regular reopening comes later."""
    later = (announced.issue_date + dt.timedelta(days) for days in range(1, 15))
    sales = (sold.get((date, announced.maturity, announced.type)) for date in later)
    return next(filter(None, sales), None)


def _was_called_off(announced: Tranche, inputs: Inputs) -> bool:
    """Whether the term's later sales are of other securities, and a statement since lacks it."""
    sold_later = {
        sale.cusip
        for sale in inputs.tranches
        if (sale.origin, sale.type, sale.term) == ("auction", announced.type, announced.term)
        and sale.issue_date > announced.issue_date
    }
    if not sold_later or announced.cusip in sold_later:
        return False
    stated = {
        figure.cusip
        for figure in inputs.figures
        if figure.kind == "outstanding" and figure.date >= announced.issue_date
    }
    return bool(stated) and announced.cusip not in stated
