import datetime as dt

import pytest

from publisher.bonds.inputs import ClosingPrice, Figure, ReferenceCpi, Tranche
from tests.sources.samples import PRICES, QUOTES, SECURITIES

DAY = dt.date(2023, 1, 31)


def test_a_securities_row_is_an_auction(read):
    source = read(SECURITIES)
    assert source.inputs.tranches[0] == Tranche(
        cusip="912810TN8",
        type="bond",
        term="30-Year",
        origin="auction",
        coupon_pct=3.625,
        dated_date=dt.date(2023, 2, 15),
        auction_date=dt.date(2023, 2, 9),
        issue_date=dt.date(2023, 2, 15),
        maturity=dt.date(2053, 2, 15),
        amount_usd=25e9,
        soma_usd=4e9,
    )
    assert source.inputs.tranches[1].discount_rate_pct == 4.98
    assert (source.kind, source.rows, source.notes) == ("securities", 2, [])
    assert (source.first_date, source.last_date) == (dt.date(2023, 2, 9), dt.date(2023, 5, 3))


def test_call_dates_are_read_and_a_missing_term_is_inferred(read):
    (bond,) = read(
        "cusip,type,coupon,issue_date,maturity,amount,call_date,called_date\n"
        "MINE-1,T-Bond,11.75%,1984-11-15,2014-11-15,6e9,2009-11-15,2010-05-15\n"
    ).inputs.tranches
    assert (bond.call_date, bond.called_date) == (dt.date(2009, 11, 15), dt.date(2010, 5, 15))
    assert bond.term == "30-Year"


def test_a_wrong_check_digit_is_noted_and_kept(read):
    source = read(PRICES.replace("912810TN8", "912810TN9"))
    assert source.inputs.prices[0].cusip == "912810TN9"
    assert source.notes == [
        "1 identifier without a valid CUSIP check digit, kept as written: 912810TN9"
    ]


def test_a_blank_amount_is_not_reported_but_zero_is(read):
    amounts = "date,cusip,outstanding,soma,stripped\n2023-01-31,912810TN8,25000000000,,0\n"
    assert read(amounts).inputs.figures == [
        Figure("outstanding", "912810TN8", DAY, 25e9),
        Figure("stripped", "912810TN8", DAY, 0),
    ]


def test_amounts_that_look_like_millions_are_noted(read):
    assert "under $1 million" in read("cusip,outstanding\n912810TN8,25000\n", DAY).notes[0]


def test_one_price_is_both_sides_and_may_name_its_close(read):
    text = "date,cusip,bid,ask,price,time\n2023-01-31,912810TN8,99,,,3:00 PM\n"
    assert read(text + "2023-01-31,912810TN8,,,98.5,\n").inputs.prices == [
        ClosingPrice(DAY, "912810TN8", 99, 99, "15:00"),
        ClosingPrice(DAY, "912810TN8", 98.5, 98.5),
    ]


def test_the_given_date_serves_only_a_file_with_none(read, refusal):
    undated = "cusip,price\n912810TN8,99\n"
    assert read(undated, DAY).first_date == DAY
    assert read(PRICES, dt.date(2020, 1, 2)).first_date == DAY
    assert "--date" in refusal(undated)


def test_reference_cpi_is_read(read):
    cpi = read("date,ref_cpi\n2023-01-31,297.72071\n").inputs.reference_cpi
    assert cpi == [ReferenceCpi(DAY, 297.72071)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SECURITIES.replace("3.625", "0.03625"), "line 2: coupon '0.03625' is not between"),
        (SECURITIES.replace("3.625", ""), "line 2: coupon has no value"),
        (SECURITIES.replace("4.98", "498"), "line 3: discount_rate '498'"),
        (SECURITIES.replace(",25000", ",-25000"), "line 2: amount '-25000000000' is negative"),
        (SECURITIES.replace(",4000", ",40000"), "line 2: soma_amount '40000000000' is more"),
        (SECURITIES.replace("2053-02", "2013-02"), "line 2: maturity '2013-02-15' is not after"),
        (SECURITIES.replace("2023-09", "2033-09"), "line 3: maturity '2033-09-05' is too long"),
        (SECURITIES.replace("02-09", "09-02"), "line 2: auction_date '2023-09-02' is after"),
        (SECURITIES.replace("bond", "strip"), "line 2: type 'strip' is not a type"),
        (SECURITIES.replace("912797GR2", "912810TN8"), "line 3: maturity '2023-09-05' differs"),
        (SECURITIES.replace("type", "sort"), "as securities it lacks type"),
        (PRICES.replace("99.125", "99.5"), "line 2: bid '99.5' is above the ask"),
        (PRICES.replace("99.125", "-1"), "line 2: bid '-1' is not between"),
        (PRICES.replace("99.125", "0.99125"), "per 100 of par"),
        (PRICES.replace("99.25", "9925"), "line 2: ask '9925' is not between"),
        (PRICES + "2023-01-31,912810TN8,99,99.25\n", "line 4: gives the same price as line 2"),
        ("date,ref_cpi\n2023-01-31,1.02\n", "not a ratio"),
        (QUOTES, "bondtape replay"),
        ("date,time,cusip,price\n2023-01-31,14:59:30,912810TN8,99\n", "bondtape replay"),
    ],
    ids=lambda value: "file" if "\n" in value else value,
)
def test_an_implausible_value_refuses_the_file(refusal, text, cause):
    assert cause in refusal(text)
