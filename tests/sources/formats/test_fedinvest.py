"""FedInvest's sell and buy prices of a bill settle a day before its end-of-day price."""

import pytest
from pytest import approx

from publisher.errors import InputError
from publisher.sources.files import read_file
from tests.support.books import day
from tests.support.needs import real_data


def sides(tmp_path, text, date):
    (path := tmp_path / "prices.csv").write_text(text)
    return [(price.bid, price.ask) for price in read_file(path, day(date)).inputs.prices]


@pytest.mark.parametrize(
    ("date", "maturity", "days_then", "days_after"),
    [
        ("2024-05-30", "06/11/2024", 12, 11),
        ("2024-05-24", "06/11/2024", 18, 14),  # over Memorial Day
        ("2023-04-06", "04/20/2023", 14, 10),  # Good Friday had a session, but no settlement
        ("2024-06-10", "06/11/2024", 1, 0),
        ("2024-06-11", "06/11/2024", 0, 0),
    ],
)
def test_bill_keeps_its_discount_rates(tmp_path, date, maturity, days_then, days_after):
    def price(rate_pct, days):
        return 100 - rate_pct * days / 360

    buy, sell = price(5.22, days_then), price(5.4, days_then)
    row = f"912797KE6,MARKET BASED BILL,0.0,{maturity},,{buy:.6f},{sell:.6f},0.000000\n"
    assert sides(tmp_path, row, date) == [approx((price(5.4, days_after), price(5.22, days_after)))]


def test_bill_is_known_by_its_cusip_where_the_type_was_cut_and_needs_its_maturity(tmp_path):
    text = "CUSIP,MATURITY DATE,BUY,SELL,END OF DAY\n912797KE6,06/11/2024,0,99.82,0\n"
    assert sides(tmp_path, text, "2024-05-30") == [(99.835, 99.835)]
    with pytest.raises(InputError, match="maturity_date is needed for a bill"):
        sides(tmp_path, "CUSIP,BUY,SELL,END OF DAY\n912797KE6,0,99.82,0\n", "2024-05-30")


def test_real_bills_land_near_their_end_of_day_prices(tmp_path):
    rows = real_data("published/fedinvest-2023-04-11.csv").read_text().splitlines()
    bills = [row.rpartition(",") for row in rows if "BILL" in row]
    moved = sides(tmp_path, "".join(f"{start},0\n" for start, _, _ in bills), "2023-04-11")
    misses = [float(close) - bid for (_, _, close), (bid, _) in zip(bills, moved, strict=True)]
    assert abs(sorted(misses)[len(misses) // 2]) < 0.004  # a day's interest is 0.013


def test_ice_shorts_bills_yield_what_their_sell_prices_do_from_that_day(books):
    """Taken for June 3, the same price would yield 5.92%."""
    page = "published/fedinvest-2024-05-31.html"
    short = books("ICE-SHORT").add_real("tidy/securities.csv", "tidy/amounts.csv", page)
    short.backfill("2024-05-31")
    rows = short.holdings("ICE-SHORT", "2024-05-31").values()
    (bill,) = [row for row in rows if str(row.maturity) == "2024-07-02"]
    assert bill.yield_pct == approx((100 / 99.531556 - 1) * 36500 / 32, abs=0.005)
    # 5.35% has the notes settle on May 31 too, which puts them well below bills of the same term.
    assert short.closes()[0].yield_pct == approx(5.35, abs=0.025)
