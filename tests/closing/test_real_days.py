"""The review's defaults hold no real day, unless that day's input is itself faulty."""

from functools import cache

import pytest

from publisher.sources.files import read_file
from tests.support.books import CALENDAR, day
from tests.support.needs import real_data

NOMINAL = "AXTWEN", "S30Y", "ICE-SHORT", "ICE-1-3", "ICE-7-10", "ICE-10-20", "NQUST13"
TIPS = "ICE-TIPS", "ICE-TIPS-0-5"
CURVES = "published/par-curve-fred.csv", "history/real-curve-fred.csv"
OLD, NEW = "history/securities-2010-2016.csv", "tidy/securities.csv"


@cache
def real(name):
    return read_file(real_data(name)).inputs


def closed(books, symbols, securities, first, last, prices=(), curves=CURVES):
    first, last = day(first), day(last)
    ledger = books(*symbols).add(real(securities)).add(real("history/ref-cpi-1998-2026.csv"))
    ledger.add(curves=[c for name in curves for c in real(name).curves if first <= c.date <= last])
    outcome = ledger.add(prices=list(prices)).backfill(first, last)
    assert outcome.problems == {}
    return ledger, outcome


@pytest.mark.history
@pytest.mark.parametrize(
    ("name", "first", "last", "more"),
    [
        ("history/prices-2010-2012.csv.gz", "2010-01-04", "2012-12-31", ()),
        ("history/prices-2015-2016.csv.gz", "2015-01-02", "2016-02-23", ("ICE-FRN",)),
    ],
)
@pytest.mark.parametrize("priced", ["every day", "month-ends", "month-ends, no curve"])
def test_no_day_of_real_prices_is_held(books, name, first, last, more, priced):
    prices = real(name).prices
    if priced != "every day":
        prices = [price for price in prices if price.date == CALENDAR.last_business_day(price.date)]
    if priced == "month-ends":  # the days between are evaluated, which is slow
        last = min(last, f"{first[:4]}-12-31")
    curves = () if priced.endswith("no curve") else CURVES
    symbols = *NOMINAL, *TIPS, *more
    ledger, outcome = closed(books, symbols, OLD, first, last, prices, curves)
    assert ledger.holds() == {}
    assert outcome.stored["final"] >= len(symbols) * (240 if curves else 13)
    # On the wildest days of August 2011, prices of 15:00 were far from the curve of 15:30.
    assert len({date for date, _ in outcome.set_aside}) <= 0.015 * outcome.stored["final"] / len(
        symbols
    )


@pytest.mark.parametrize(
    ("first", "last", "prices"),
    [
        pytest.param("2020-02-28", "2020-03-31", None, marks=pytest.mark.history),
        ("2023-02-28", "2023-03-31", "tidy/prices-2023-month-ends.csv"),
    ],
)
def test_no_day_of_the_two_wildest_marches_is_held(books, first, last, prices):
    symbols = *NOMINAL, *TIPS, "ICE-FRN"
    _, outcome = closed(books, symbols, NEW, first, last, real(prices).prices if prices else ())
    days = CALENDAR.business_days(day(first), day(last))
    assert outcome.stored == {"final": len(symbols) * len(days)}


@pytest.mark.history
def test_in_the_crisis_of_2008_only_a_break_in_the_real_curve_is_held(books):
    """Treasury's 5-year point fell 214 bp on a day when TIPS returned about 1.5%."""
    ledger, _ = closed(books, (*NOMINAL, *TIPS), OLD, "2008-08-29", "2008-12-01")
    assert set(ledger.holds()) == {(symbol, "2008-12-01") for symbol in TIPS}
