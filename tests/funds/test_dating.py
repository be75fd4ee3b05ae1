"""A holdings file's date, where the file has none or has the day on which it is to be used."""

import os

import pytest
from pytest import approx

from publisher.service.funds import FundSettings, check_funds
from tests.funds.market import SECURITIES
from tests.support.books import CALENDAR, Books, at, day, prices

MONDAY, COUPON_DAY, WEDNESDAY = "2023-08-14", "2023-08-15", "2023-08-16"
CLOSES = {MONDAY: 99.0, COUPON_DAY: 97.0, WEDNESDAY: 96.0}
MONDAYS_ACCRUED_USD = 18_000
"""On a million of LONG, after 180 of the period's 181 days."""


@pytest.fixture(scope="module")
def books(tmp_path_factory):
    books = Books(tmp_path_factory.mktemp("dating")).add(SECURITIES)
    yield books.add(prices=[p for date, price in CLOSES.items() for p in prices(date, LONG=price)])
    books.ledger.close()


def checked(books, text, date, saved="2023-09-01 12:00", **settings):
    (path := books.folder / "holdings.csv").write_text(text)
    os.utime(path, (at(saved), at(saved)))
    fund = FundSettings(symbol="FUND", holdings=str(path), shares_outstanding=1e4, **settings)
    return check_funds(books.ledger, CALENDAR, [fund], day(date))[0]


def file(price, cash="Cash", cash_usd=0, dated=None, accrued_usd=0):
    return (f"As of {dated}\n" if dated else "") + (
        f"cusip,par,price,market value\nLONG,1000000,{price},{price * 1e4 + accrued_usd}\n"
        f"{cash},{cash_usd},,{cash_usd}\n"
    )


def test_an_assumed_date_stands_only_if_the_files_prices_are_of_it(books):
    # Five basis points of yield are 0.85 points of this bond.
    assert checked(books, file(99.5), COUPON_DAY).fund.as_of == day(MONDAY)
    stale = checked(books, file(101), COUPON_DAY)
    assert stale.fund is None
    assert "its prices are not those of 2023-08-14: they are 2.00 points" in stale.problem
    assert checked(books, file(101), COUPON_DAY, as_of=day(MONDAY)).fund
    assert checked(books, "cusip,par,price\nLONG,1000,101\n", COUPON_DAY).fund is None


@pytest.mark.parametrize("accrued_usd", [0, MONDAYS_ACCRUED_USD])
def test_values_show_an_assumed_date_as_prices_do(books, accrued_usd):
    text = f"cusip,par,market value\nLONG,1000000,{990_000 + accrued_usd}\n"
    assert checked(books, text, COUPON_DAY).fund
    assert "its prices are not those of 2023-08-15" in checked(books, text, WEDNESDAY).problem


@pytest.mark.parametrize(
    ("text", "saved", "as_of", "cash_usd"),
    [
        (file(99, "Cash & Other", 18_500, COUPON_DAY), "2023-08-16 07:00", MONDAY, 500),
        (file(98, "Cash & Other", 18_500, COUPON_DAY), "2023-08-15 07:00", MONDAY, 500),
        (file(97, "Cash & Other", 18_600, COUPON_DAY), "2023-08-16 07:00", COUPON_DAY, 18_600),
        (file(99, "Cash", 500, COUPON_DAY, 18_000), "2023-08-16 07:00", MONDAY, 500),
        (file(97, "Cash", 500, WEDNESDAY), "2023-08-16 07:00", WEDNESDAY, 500),
    ],
    ids=[
        "Monday's prices",
        "saved before the close",
        "its own day's prices",
        "values with Monday's interest",
        "nothing depends on it",
    ],
)
def test_a_file_may_be_of_the_close_before_its_date(books, text, saved, as_of, cash_usd):
    fund = checked(books, text, WEDNESDAY, saved).fund
    assert (fund.as_of, fund.cash_usd) == (day(as_of), approx(cash_usd))


@pytest.mark.parametrize(
    "text",
    [file(99, "Cash", 20_000, COUPON_DAY), file(98, "Cash & Other", 18_500, COUPON_DAY)],
    ids=["the cash may have the coupon", "the prices are of neither day"],
)
def test_a_file_that_cannot_show_where_a_coupon_is_needs_the_setting(books, text):
    assert "Set `as_of` to 2023-08-15 if its cash has" in checked(books, text, WEDNESDAY).problem
    assert checked(books, text, WEDNESDAY, as_of=day(COUPON_DAY)).fund.as_of == day(COUPON_DAY)
