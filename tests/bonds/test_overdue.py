import datetime as dt

import pytest
from msgspec.structs import replace

from publisher.bonds.auction_cycle import unknown_new_issue, unknown_sales
from publisher.bonds.calendar import Calendar
from publisher.bonds.inputs import Inputs
from publisher.bonds.overdue import Overdue, overdue
from publisher.bonds.reference import Reference
from publisher.closing.review.auctions_due import missing_auction
from publisher.indices.catalog import catalog
from publisher.sources.files import read_file
from tests.support.needs import real_data

D = dt.date.fromisoformat
CALENDAR = Calendar()


@pytest.mark.parametrize(
    ("data_set", "latest", "first_day_overdue"),
    [
        ("auctions", "2026-10-22", "2026-11-02"),
        ("outstanding", "2026-08-31", "2026-10-09"),  # September's was due on October 6
        ("stripped", "2026-08-31", "2026-10-09"),
        ("soma", "2026-09-09", "2026-09-22"),  # the 16th's was due on Thursday the 17th
        ("reference_cpi", "2026-10-31", "2026-10-25"),
        ("nominal_curve", "2026-09-03", "2026-09-09"),  # over Labor Day
        ("real_curve", "2026-09-14", "2026-09-17"),
        ("buybacks", "2026-08-21", "2026-10-06"),
        ("real_fitted_curve", "2026-09-04", "2026-09-26"),
    ],
)
def test_each_data_set_is_overdue_from_a_day(data_set, latest, first_day_overdue):
    have, day = {data_set: D(latest)}, D(first_day_overdue)
    assert overdue(have, day - dt.timedelta(1), CALENDAR) == []
    assert overdue(have, day, CALENDAR) == [Overdue(data_set, D(latest))]


def test_an_absent_data_set_counts_only_if_it_is_needed():
    (absent,) = overdue({}, D("2026-09-14"), CALENDAR, needed={"soma"})
    assert str(absent) == "SOMA holdings: none stored"


def test_monthly_cpi_stands_in_for_the_reference_cpi():
    have = {"monthly_cpi": D("2026-07-01")}
    assert overdue(have, D("2026-09-14"), CALENDAR, needed={"reference_cpi"}) == []
    assert overdue(have, D("2026-09-30"), CALENDAR) == [Overdue("reference_cpi", D("2026-10-01"))]


@pytest.fixture(scope="module")
def sales():
    return read_file(real_data("tidy/securities.csv")).inputs.tranches


def known_on(sales, day):
    return [sale for sale in sales if (sale.auction_date or sale.issue_date) <= day]


def thirty_year(sales, day):
    return unknown_new_issue(sales, "30-Year", D(day), CALENDAR)


@pytest.mark.history
def test_a_ledger_refreshed_each_evening_never_lacks_an_auction():
    pages = [real_data(f"published/auctions-page-{page}.json.gz") for page in (0, 1)]
    sales = [sale for page in pages for sale in read_file(page).inputs.tranches]
    for day in CALENDAR.business_days(D("2016-06-01"), D("2026-06-30")):
        known = [
            sale if sale.auction_date < day else replace(sale, origin="announcement")
            for sale in sales
            if 0 < (day - sale.announcement_date).days < 130
        ]
        assert unknown_sales(known, day) is None
        # Not 3 years: a holiday week has left no sign that the record was up to date.
        for years in (2, 5, 7, 10, 20, 30):
            assert unknown_new_issue(known, f"{years}-Year", day, CALENDAR) is None, day


@pytest.mark.parametrize("frozen", ["2023-01-20", "2023-02-08"])
def test_the_day_after_an_unknown_30_year_auction_is_noticed(sales, frozen):
    known = known_on(sales, D(frozen))
    assert thirty_year(known, "2023-02-06") is None
    for day in ("2023-02-10", "2023-04-28"):
        assert "30-Year auction of February 2023 is due and unknown" in thirty_year(known, day)


@pytest.mark.parametrize("known_until", ["2023-02-09", "2023-02-28", "2026-01-01"])
def test_one_missing_sale_is_noticed_among_the_others(sales, known_until):
    lost = ("912810TN8", D("2023-02-15"))
    others = [s for s in known_on(sales, D(known_until)) if (s.cusip, s.issue_date) != lost]
    assert thirty_year(others, "2023-02-09") is None
    assert "due and unknown" in thirty_year(others, "2023-02-10")
    assert "due and unknown" in thirty_year(others, "2023-03-01")


def test_an_announcement_or_a_statement_does_not_stand_for_the_result(sales):
    new = next(sale for sale in sales if sale.cusip == "912810TN8")
    announced = [*known_on(sales, D("2023-02-02")), replace(new, origin="announcement")]
    assert thirty_year(announced, "2023-02-09") is None
    assert "auction of 2023-02-09 is unknown" in thirty_year(announced, "2023-02-10")
    stated = [replace(new, origin="statement", auction_date=None)]
    assert "date of the 30-Year auction" in thirty_year(stated, "2023-02-10")
    assert thirty_year(stated, "2023-02-15") is None
    assert not unknown_new_issue(stated, "30-Year", D("2023-02-10"), CALENDAR, needs_date=False)


def test_a_record_of_auctions_that_stops_is_noticed_and_a_short_list_is_not(sales):
    known = known_on(sales, D("2023-01-19"))
    assert unknown_sales(known, D("2023-01-27")) is None
    assert unknown_sales(known, D("2023-01-31")) == "no auction is known after that of 2023-01-19"
    assert unknown_sales([s for s in known if s.term == "30-Year"], D("2023-01-31")) is None


def test_sales_known_only_from_statements_hold_a_roll_but_no_basket(sales):
    stated = [replace(sale, origin="statement", auction_date=None) for sale in sales]
    reference = Reference(Inputs(tranches=stated), CALENDAR)
    held = [i.symbol for i in catalog() if missing_auction(reference, i, D("2023-02-10"))]
    assert held == ["S30Y"]
