"""The tie-out on real prices: it refuses no true file, and reads TIPS par rightly."""

import random
from collections import Counter, defaultdict

import numpy as np
import pytest

from publisher.engine.tie_out.lots import Lot
from publisher.engine.tie_out.report import tie_out
from publisher.engine.tie_out.results import Stated
from publisher.service.funds import market_on
from publisher.sources.files import read_file
from tests.support.books import CALENDAR
from tests.support.needs import real_data

pytestmark = pytest.mark.history

TERMS = "history/securities-2010-2016.csv", "history/ref-cpi-1998-2026.csv"
CURVES = "published/par-curve-fred.csv", "history/real-curve-fred.csv"
TIPS_FUNDS = (0, 31), (0, 1.2), (0, 5), (15, 31)
NOMINAL_FUNDS = (0, 1), (1, 3), (3, 7), (7, 10), (10, 20), (20, 31)


@pytest.fixture(scope="module")
def real_prices():
    """Every security's price on one day in eighty."""
    by_day = defaultdict(dict)
    for years in ("2010-2012", "2015-2016"):
        for price in read_file(real_data(f"history/prices-{years}.csv.gz")).inputs.prices:
            by_day[price.date][price.cusip] = price.bid
    days = [date for date in sorted(by_day) if CALENDAR.is_business_day(date)]
    return {date: by_day[date] for date in days[::80]}


def lots_of(market, clean, wanted, chance, *, adjusted=False):
    """In odd amounts, so that only the values show which par it is. Half count accrued interest."""
    lots, dirty = [], chance.random() < 0.5
    for row in np.flatnonzero(wanted & market.alive & np.isfinite(market.accrued)).tolist():
        cusip, par_usd, ratio = (
            market.terms.cusip[row],
            chance.uniform(1e6, 5e6),
            market.index_ratio[row],
        )
        if cusip in clean and np.isfinite(ratio):
            value_usd = par_usd * ratio * (clean[cusip] + dirty * market.accrued[row]) / 100
            lots.append(Lot("a row", cusip, par_usd * (ratio if adjusted else 1), value_usd))
    return lots


@pytest.mark.parametrize("curves", [(), CURVES], ids=["no prices of ours", "par curves alone"])
def test_true_files_tie_and_wrong_rows_do_not(books, real_prices, curves):
    ledger, chance, wrong_rows = (
        books().add_real(*TERMS, *curves).ledger,
        random.Random(1),
        Counter(),
    )
    for date, clean in real_prices.items():
        reference, marks = market_on(ledger, CALENDAR, date)
        market, is_tips = reference.settlement(date), reference.terms.is_tips

        def tied(lots, date=date, reference=reference, marks=marks):
            return tie_out(Stated(lots, date, 0, 1e5, is_plain=False), reference, marks)

        for shortest, longest in TIPS_FUNDS:
            held = is_tips & (shortest < market.term_years) & (market.term_years < longest)
            for par in ("original", "adjusted"):
                result = tied(lots_of(market, clean, held, chance, adjusted=par == "adjusted"))
                assert (result.problems, result.notes) == ([], [f"TIPS are at {par} par"]), date
        nominal = lots_of(market, clean, ~is_tips, chance)
        assert tied(nominal).problems == [], date
        for shortest, longest in NOMINAL_FUNDS if curves else ():
            held = ~is_tips & (shortest < market.term_years) & (market.term_years < longest)
            gap = tied(lots_of(market, clean, held, random.Random(str(date)))).price_gap
            assert not gap.contradicts_the_day, (date, longest)
        slipped = [
            lot._replace(par_usd=lot.par_usd * chance.choice((0.95, 1.05))) for lot in nominal
        ]
        wrong_rows.update(row.ties for row in tied(slipped).rows)
    caught = wrong_rows[False] / wrong_rows.total()
    print(f"{len(real_prices)} days; {caught:.0%} of the rows that are 5% out were caught")
    assert caught > (0.8 if curves else 0.1)
