"""The publishers' real files against the tidy ones, which were made from them separately."""

import datetime as dt
import functools

import pytest
from msgspec.structs import replace

from publisher.errors import InputError
from publisher.sources.files import read_file
from publisher.sources.formats.quotes import read_quotes
from publisher.sources.formats.securities import series_of
from tests.support.needs import real_data


@functools.cache
def inputs(name):
    return read_file(real_data(name)).inputs


def auctions():
    return [t for n in (0, 1) for t in inputs(f"published/auctions-page-{n}.json.gz").tranches]


def tidy_tranches():
    return {(t.cusip, t.issue_date): t for t in inputs("tidy/securities.csv").tranches}


def test_auctions_agree_with_the_tidy_securities():
    tidy = tidy_tranches()
    shared = [t for t in auctions() if (t.cusip, t.issue_date) in tidy]
    assert len(shared) > 2500
    for tranche in shared:
        plain = replace(tranche, offering_usd=None, first_coupon=None, announcement_date=None)
        assert plain == tidy[tranche.cusip, tranche.issue_date]
    assert sum(tranche.origin == "announcement" for tranche in auctions()) == 5


def test_the_inferred_series_is_treasurys_own_for_every_auction():
    regular = [tranche for tranche in auctions() if tranche.type != "cmb"]
    assert [series_of(t.type, t.issue_date, t.maturity) for t in regular] == [
        tranche.term for tranche in regular
    ]


def test_terms_inferred_from_the_statement_are_those_of_the_auctions():
    tidy, stated = tidy_tranches(), inputs("published/mspd-table-3-2023-08-31.csv").tranches
    assert len(stated) == 811
    for tranche in stated:
        sold = tidy[tranche.cusip, tranche.issue_date]
        terms = ["maturity", "coupon_pct", "dated_date", "spread_pct", "discount_rate_pct"]
        for term in terms + ([] if sold.type == "cmb" else ["type", "term"]):
            assert getattr(tranche, term) == getattr(sold, term), (tranche.cusip, term)
        assert tranche.amount_usd == pytest.approx(sold.amount_usd, rel=0.02)


def test_the_statement_adds_up_to_its_own_total():
    issued, redeemed, financing_bank, matured = 25130414.9076, 11606.2, 5492.206, 64.1121
    figures = inputs("published/mspd-table-3-2023-08-31.csv").figures
    total = (issued - redeemed - financing_bank - matured) * 1e6
    assert sum(figure.amount_usd for figure in figures) == pytest.approx(total, abs=1000)


@pytest.mark.parametrize(
    ("name", "kind", "day"),
    [
        ("mspd-table-3-2023-08-31.csv", "outstanding", dt.date(2023, 8, 31)),
        ("soma-2022-02-16.csv", "soma", dt.date(2022, 2, 16)),
    ],
)
def test_figures_agree_with_the_tidy_amounts(name, kind, day):
    tidy = {f for f in inputs("tidy/amounts.csv").figures if (f.kind, f.date) == (kind, day)}
    assert len(tidy) > 300
    assert tidy <= set(inputs(f"published/{name}").figures)


def test_treasurys_curves_agree_with_freds():
    fred = {curve.date: curve for curve in inputs("published/par-curve-fred.csv").curves}
    curves = inputs("published/par-curve-treasury-2024.csv").curves
    assert len(curves) == 250
    for curve in curves:
        theirs = zip(fred[curve.date].tenor_years, fred[curve.date].yield_pct, strict=True)
        assert set(theirs) < set(zip(curve.tenor_years, curve.yield_pct, strict=True))


def test_monthly_cpi_is_the_reference_cpi_three_months_on():
    monthly = {each.date: each.cpi for each in inputs("published/cpi-u.csv").monthly_cpi}
    daily = {each.date: each.cpi for each in inputs("tidy/ref-cpi.csv").reference_cpi}
    for month in range(1, 10):
        assert monthly[dt.date(2023, month, 1)] == daily[dt.date(2023, month + 3, 1)]


def test_fedinvests_download_and_page_are_read_whole():
    download = real_data("published/fedinvest-2023-04-11.csv")
    prices = read_file(download, dt.date(2023, 4, 11)).inputs.prices
    assert (len(prices), prices[0].bid, prices[0].ask) == (440, 99.987694, 99.987694)
    with pytest.raises(InputError, match="cannot be the prices of 2023-03-11"):
        read_file(download, dt.date(2023, 3, 11))
    page = inputs("published/fedinvest-2024-05-31.html").prices
    assert (len(page), page[2].bid, page[2].ask) == (452, 99.883111, 99.883223)
    assert {price.date for price in page} == {dt.date(2024, 5, 31)}


def test_a_day_of_trades_is_read_whole():
    recording = read_quotes(real_data("tidy/trades-2024-12-06.csv.gz"))
    (batch,) = recording.batches
    assert (len(batch.quotes), recording.malformed) == (307_911, [])
    assert batch.quotes.time_s[0] == dt.datetime(2024, 12, 6, 13, 0, 3, tzinfo=dt.UTC).timestamp()
