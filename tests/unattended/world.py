"""The market and its publishers in 2015 and early 2016, as they were at any moment.

Sales, prices, curves and CPI are real. The data has no times of publication, so each comes at its
publisher's usual one. Statements and the Fed's holdings are added up from the sales.
"""

import csv
import datetime as dt
import gzip
from collections import defaultdict, deque
from functools import partial

from bondtape import Bond
from publisher.bonds.calendar import Calendar, add_months, epoch_s
from tests.support.needs import real_data
from tests.support.publishers import (
    AUCTIONS,
    NOMINAL,
    REAL,
    TIPS_CPI,
    Publishers,
    row,
)
from tests.support.real_publishers import (
    add_soma_report,
    add_statement,
    alive_on,
    auction_row,
    rows_of,
)

D, DAY, CALENDAR = dt.date.fromisoformat, dt.timedelta(1), Calendar()
FIRST, LAST = D("2014-10-01"), D("2016-02-23")
THURSDAY = 3
BENCHMARKS = {"1M": 28, "3M": 91, "6M": 182, "1Y": 364}
BENCHMARKS |= {f"{years}Y": 365.25 * years for years in (2, 3, 5, 7, 10, 30)}
"""Each name's days from issue to maturity."""
_CURVES = {
    NOMINAL: ("published/par-curve-fred.csv", "DGS", "1MO 3MO 6MO 1 2 3 5 7 10 20 30"),
    REAL: ("history/real-curve-fred.csv", "DFII", "5 7 10 20 30"),
}
_RESULTS = ("total_accepted", "soma_accepted", "high_discnt_rate")


def real_sales():
    return [s for s in rows_of("history/securities-2010-2016.csv") if s["maturity"] >= "2013-12"]


def life_days(sale):
    return (D(sale["maturity"]) - D(sale["issue_date"])).days


class Publications:
    """`server` has what was published up to the last time given to `advance_to`."""

    def __init__(self, sales):
        self.server, self._sales, self._events = Publishers(), sales, []
        self._plan_auctions()
        self._plan_amounts()
        self._plan_cpi()
        self._plan_curves()
        self._events = deque(sorted(self._events, key=lambda event: event[0]))

    def advance_to(self, now_s):
        while self._events and self._events[0][0] <= now_s:
            self._events.popleft()[1]()

    def _at(self, day, time, publish, *arguments):
        time_s = epoch_s(day, dt.time.fromisoformat(time))
        self._events.append((time_s, partial(publish, *arguments)))

    def _plan_auctions(self):
        """A sale is announced on an earlier Thursday, or the day before if it is a short bill.

        Its result follows the auction at once, but on Wednesdays only after the day's closes.
        """
        issued = set()
        for sale in sorted(self._sales, key=lambda sale: sale["auction_date"]):
            day = D(sale["auction_date"])
            announced = day - 4 * DAY - (day.weekday() - 4 - THURSDAY) % 7 * DAY
            if life_days(sale) < 80:
                announced = day - DAY
            result = auction_row(sale) | {"announcemt_date": str(announced)}
            unknown = _RESULTS if sale["cusip"] in issued else (*_RESULTS, "int_rate", "spread")
            listed = result | dict.fromkeys(unknown, "null")
            self._at(announced, "11:00", self.server.tables[AUCTIONS].append, listed)
            self._at(day, "17:30" if day.weekday() == 2 else "13:05", listed.update, result)
            issued.add(sale["cusip"])

    def _plan_amounts(self):
        def publish(add, day):
            add(self.server, str(day), alive_on(self._sales, str(day)))

        for day in (FIRST + days * DAY for days in range((LAST - FIRST).days)):
            if (day + DAY).day == 1:
                self._at(CALENDAR.add_business_days(day, 4), "16:00", publish, add_statement, day)
            if day.weekday() == 2:
                posted = CALENDAR.add_business_days(day, 1)
                self._at(posted, "16:30", publish, add_soma_report, day)

    def _plan_cpi(self):
        """Each CPI, of about the 20th, fixes the reference CPI through the next month."""
        for each in rows_of("history/ref-cpi-1998-2026.csv"):
            if FIRST <= (day := D(each["date"])) <= LAST + 60 * DAY:
                figure = row(TIPS_CPI, cusip="912810FD5", index_date=day, ref_cpi=each["ref_cpi"])
                posted = add_months((day - DAY).replace(day=20), -1)
                self._at(posted, "08:30", self.server.tables[TIPS_CPI].append, figure)

    def _plan_curves(self):
        """Treasury's come each evening, and the Federal Reserve's on the next Tuesday."""
        for series, (name, prefix, tenors) in _CURVES.items():
            headings = [f"{t[:-2]} Mo" if "MO" in t else f"{t} Yr" for t in tenors.split()]
            self.server.tenors[series] = (
                headings if series == NOMINAL else [*map(str.upper, headings)]
            )
            for each in rows_of(name):
                date = next(iter(each.values()))
                if str(FIRST) <= date <= str(LAST) and each[f"{prefix}10"]:
                    curve = {date: [each[prefix + tenor] for tenor in tenors.split()]}
                    self._at(D(date), "18:00", self.server.curves[series].update, curve)

        def add_line(line):
            self.server.fitted["feds200628.csv"] += line

        with gzip.open(real_data("history/fed-nominal-curve.csv.gz"), "rt") as lines:
            self.server.fitted["feds200628.csv"] = next(lines)
            for line in lines:
                if FIRST <= (day := D(line[:10])) <= LAST:
                    self._at(day + (8 - day.weekday()) * DAY, "15:00", add_line, line)


class Market:
    """The benchmarks' real closing yields, and a straight line to them through each day."""

    def __init__(self, sales):
        self._prices = defaultdict(dict)
        with gzip.open(real_data("history/prices-2015-2016.csv.gz"), "rt") as file:
            for each in csv.DictReader(file):
                self._prices[D(each["date"])][each["cusip"]] = float(each["price"])
        self._sales = {
            name: sorted(
                (
                    sale
                    for sale in sales
                    if sale["type"] in ("bill", "note", "bond")
                    and abs(life_days(sale) / days - 1) < 0.04
                ),
                key=lambda sale: sale["auction_date"],
                reverse=True,
            )
            for name, days in BENCHMARKS.items()
        }
        self._closing = {}

    def yields(self, day, now_s):
        before, after = self._at_close(CALENDAR.add_business_days(day, -1)), self._at_close(day)
        opens_s, closes_s = epoch_s(day, dt.time(7)), epoch_s(day, dt.time(15))
        share = min((now_s - opens_s) / (closes_s - opens_s), 1)
        return {
            name: round(before[name] + share * (after[name] - before[name]), 4) for name in after
        }

    def _at_close(self, day):
        if day not in self._closing:
            self._closing[day] = {name: self._yield(name, day) for name in BENCHMARKS}
        return self._closing[day]

    def _yield(self, name, day):
        """The data has no price for a security before its issue, so the one before stands in."""
        prices = self._prices[day]
        sale = next(
            sale
            for sale in self._sales[name]
            if D(sale["auction_date"]) < day and prices.get(sale["cusip"])
        )
        bond = Bond(float(sale["coupon"] or 0), sale["maturity"])
        return bond.yield_pct(prices[sale["cusip"]], CALENDAR.next_settlement_day(day))
