"""Quote books for tests: on a small made-up market, or on the real securities."""

import datetime as dt
import math
from functools import cache

import numpy as np

from feeds.quote import Quotes
from publisher.bonds.inputs import Inputs, Tranche
from publisher.bonds.rates import Rates
from publisher.bonds.settlement import resolve
from publisher.bonds.terms import terms_of
from publisher.book.book import Book
from publisher.book.limits import QuoteLimits
from publisher.book.rejections import Rejections
from publisher.sources.files import read_file
from tests.support.needs import real_data

NOON_S = 1_747_238_400.0  # 2025-05-14, in New York
SETTLES = dt.date(2025, 5, 15)
CURVE = ["2Y", "3Y", "5Y", "7Y", "10Y", "20Y", "30Y"]


def _security(name, kind, maturity, coupon_pct=None, **terms):
    terms = {"issue_date": SETTLES, "term": "", "amount_usd": 1e10} | terms
    return Tranche(cusip=name, type=kind, maturity=maturity, coupon_pct=coupon_pct, **terms)


def _settle(inputs, date):
    return resolve(terms_of(inputs.tranches), Rates(inputs), date)


@cache
def small_market():
    """Names stand in for CUSIPs. Those of `CURVE` pay 4% and settle on a coupon date."""
    index_bill = {"auction_date": dt.date(2025, 5, 12), "discount_rate_pct": 4.0, "term": "13-Week"}
    tranches = [
        *(_security(name, "bond", dt.date(2025 + int(name[:-1]), 5, 15), 4.0) for name in CURVE),
        _security("BILL-5D", "bill", dt.date(2025, 5, 20)),
        _security("BILL-91D", "bill", dt.date(2025, 8, 14), **index_bill),
        _security("MATURED", "bill", SETTLES, issue_date=dt.date(2025, 2, 13)),
        _security("TIPS", "tips", dt.date(2035, 5, 15), 2.0, base_cpi=300.0),
        _security("FRN", "frn", dt.date(2027, 4, 30), spread_pct=0.1),
        _security("NEW", "note", dt.date(2030, 5, 31), issue_date=dt.date(2025, 6, 2)),
    ]
    return _settle(Inputs(tranches=tranches), SETTLES)


@cache
def real_market(settles):
    return _settle(read_file(real_data("tidy/securities.csv")).inputs, settles)


def price_at(name, yield_pct):
    """Of one of `CURVE`, summed payment by payment."""
    factors = [(1 + yield_pct / 200) ** -n for n in range(1, 2 * int(name[:-1]) + 1)]
    return 2 * sum(factors) + 100 * factors[-1]


class QuoteBook:
    """A book, its rejections, and short ways to quote to it. Times are seconds after noon."""

    def __init__(self, market=None, opening=None, priorities=None, age_days=None):
        market = market or small_market()
        self.row = market.terms.row
        marks = np.array([(opening or {}).get(cusip, math.nan) for cusip in market.terms.cusip])
        self.rejections = Rejections()
        self.book = Book(
            market,
            marks,
            QuoteLimits(),
            priorities or {},
            self.rejections,
            opening_age_days=age_days,
        )

    def quote(self, at_s, name, bid, ask=math.nan, *, feed="main", unit="price", received_s=None):
        quotes = Quotes([name], *np.array([[NOON_S + at_s], [bid], [ask]]), unit)
        self.book.accept(feed, quotes, NOON_S + (at_s if received_s is None else received_s))

    def snapshot(self, at_s, yields_pct, feed="main"):
        """One batch, with a price at each of these yields."""
        prices = np.array([price_at(name, each) for name, each in yields_pct.items()])
        times_s = np.full(len(prices), NOON_S + at_s)
        self.book.accept(feed, Quotes(list(yields_pct), times_s, prices, prices), NOON_S + at_s)

    def bid(self, name):
        return self.book.bid[self.row[name]]

    def sides(self, name):
        return self.bid(name), self.book.ask[self.row[name]]

    def reasons(self):
        return [each.reason for each in reversed(self.rejections.recent())]
