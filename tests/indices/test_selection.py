"""The edges of each selection rule, and the days on which each kind of index chooses again."""

import msgspec
import numpy as np
import pytest
from pytest import approx

from publisher.bonds.inputs import Figure, Inputs
from publisher.bonds.reference import Reference
from publisher.documents import document
from publisher.indices.catalog import catalog
from publisher.indices.composition import IndexStopped
from publisher.indices.definition import Basket
from publisher.indices.rebalance import check_no_rebalance_missed, incoming, next_rebalance, select
from tests.support.books import BILLION, CALENDAR, day, sale

OWN = [
    {"symbol": "ONE", "like": "RYAN-1-30", "rungs": 1},
    {"symbol": "FOUR", "like": "RYAN-1-30", "rungs": 4},
    {"symbol": "CMB", "types": ["cmb"]},
    {"symbol": "BILLS", "types": ["bill", "cmb"]},
    {"symbol": "DAILY", "rebalance": "daily"},
    {"symbol": "NEXT-1-3", "like": "ICE-1-3", "term_from": "next-month"},
    {"symbol": "NEXT-DAILY", "like": "NQUST13", "term_from": "next-month"},
]
INDICES = {index.symbol: index for index in catalog(OWN)}


def chosen(symbol, date, *tranches, price=100.0, since=None, rebalanced=True, **records):
    """Weights for a ladder, else billions of par. With `since`, None if nothing changes."""
    reference = Reference(Inputs(tranches=list(tranches), **records), CALENDAR)
    arguments = INDICES[symbol], reference, day(date), np.full(len(reference.terms), price)
    held = incoming(*arguments, day(since), rebalanced) if since else select(*arguments)
    if held is None:
        return None
    amounts = held.par_usd / BILLION if held.weight is None else held.weight
    return dict(zip(reference.terms.cusips(held.rows), amounts.tolist(), strict=True))


def maturing(*dates, issued="2020-03-02", **more):
    """Notes named for their maturities."""
    return [sale(date, 2.0, issued, date, **more) for date in dates]


@pytest.mark.parametrize(
    ("symbol", "held"),
    [("ICE-1-3", ["2024-02-28", "2026-02-27"]), ("NQUST13", ["2024-02-29", "2026-02-28"])],
)
def test_band_edge_keeps_the_day_of_the_month(symbol, held):
    low, high = (
        ("2024-02-27", "2024-02-28", "2024-02-29"),
        ("2026-02-27", "2026-02-28", "2026-03-01"),
    )
    found = list(chosen(symbol, "2023-02-28", *maturing(*low, *high)))
    assert [found[0], found[-1]] == held


@pytest.mark.parametrize(
    ("symbol", "date", "first", "last"),
    [
        # April 28 was the month's last business day, so the band is 2024-05-01 to 2026-04-30.
        ("NEXT-1-3", "2023-04-28", "2024-05-01", "2026-04-30"),
        ("ICE-1-3", "2023-04-28", "2024-04-30", "2026-04-15"),
        ("NEXT-1-3", "2023-04-11", "2024-05-01", "2026-04-30"),
        # A rebalance that comes a day late is still April's.
        ("NEXT-1-3", "2023-05-01", "2024-05-01", "2026-04-30"),
        # This band leaves out its lower edge and takes its upper one.
        ("NEXT-DAILY", "2023-04-03", "2024-05-15", "2026-05-01"),
    ],
)
def test_terms_can_be_measured_from_the_first_of_the_next_month(symbol, date, first, last):
    days = ("04-15", "04-30", "05-01", "05-15")
    notes = maturing(*(f"{year}-{month_day}" for year in (2024, 2026) for month_day in days))
    found = list(chosen(symbol, date, *notes))
    assert (found[0], found[-1]) == (first, last)


def test_next_month_crosses_the_end_of_a_year():
    notes = maturing("2024-12-31", "2025-01-15", "2026-12-31", "2027-01-15")
    assert list(chosen("NEXT-1-3", "2023-12-29", *notes)) == ["2025-01-15", "2026-12-31"]


def test_default_term_from_keeps_the_hash_that_released_closes_record():
    tables = [
        {"symbol": "CHANGED", "term_from": "next-month"},
        {"symbol": "SAID", "term_from": "rebalance"},
        {"symbol": "UNDONE", "like": "CHANGED", "term_from": "rebalance"},
    ]
    changed, said, undone = catalog(tables)[-3:]
    assert document(INDICES["ICE-1-3"]).digest == "849ed14be38ec72d3521f647aa2f3b0c"
    assert "term_from" not in document(said).text + document(undone).text
    assert msgspec.json.decode(document(changed).text, type=Basket).term_from == "next-month"


@pytest.mark.parametrize(("price", "symbol"), [(100, "ICE-3-7"), (100.01, "ICE-1-3")])
def test_callable_bond_goes_by_its_call_date_only_above_par(price, symbol):
    bond = sale("CALL", 9.0, "1984-05-15", "2009-05-15", type="bond", call_date="2004-05-15")
    notes = maturing("2004-06-15", "2007-06-15", issued="2002-01-15")
    assert "CALL" in chosen(symbol, "2002-05-31", bond, *notes, price=price)


@pytest.mark.parametrize(
    ("symbol", "called", "is_held"),
    [
        ("ICE-CORE", "2004-05-31", False),
        ("ICE-CORE", "2004-06-01", True),
        ("DAILY", "2004-05-15", True),
        ("DAILY", "2004-04-30", False),
    ],
)
def test_only_a_monthly_index_drops_a_bond_ahead_of_its_call(symbol, called, is_held):
    bond = sale("CALL", 9.0, "1984-05-15", "2009-05-15", type="bond", called_date=called)
    held = chosen(symbol, "2004-04-30", bond, *maturing("2012-05-15", issued="2002-05-15"))
    assert ("CALL" in held) == is_held


def test_size_is_judged_after_the_feds_holdings_and_before_strips():
    note = sale("NOTE", 2.0, "2020-03-02", "2026-03-31", 0.1)
    figures = [Figure("stripped", "NOTE", day("2022-12-31"), 0.04 * BILLION)]
    assert chosen("NQUSTAGS", "2023-02-28", note, figures=figures) == approx({"NOTE": 0.06})
    fed = [sale(f"{n}", 2.0, "2020-03-02", "2026-03-31", 1, soma_usd=n * 1e6) for n in (700, 701)]
    assert chosen("ICE-CORE", "2023-02-28", *fed) == {"700": 0.3}


@pytest.mark.parametrize(
    ("symbol", "held"),
    [("ICE-SHORT", {"BILL", "NOTE"}), ("CMB", {"CMB"}), ("BILLS", {"BILL", "CMB"})],
)
def test_bills_and_cash_management_bills_are_told_apart(symbol, held):
    tranches = [sale(t.upper(), None, "2023-02-02", "2023-06-01", type=t) for t in ("bill", "cmb")]
    note = sale("NOTE", 2.0, "2020-03-02", "2023-06-30")
    assert set(chosen(symbol, "2023-02-28", *tranches, note)) == held


def test_daily_index_waits_for_the_coupon_of_a_note_auctioned_today():
    new = sale("NEW", None, "2023-02-15", "2033-02-15", origin="announcement")
    assert list(chosen("NQUSTAG", "2023-02-13", new, *maturing("2026-03-31"))) == ["2026-03-31"]


def test_yield_index_holds_the_newest_auction_before_the_day():
    old = sale("OLD", 4.0, "2022-11-15", "2052-11-15", type="bond")
    new = sale("NEW", 3.6, "2023-02-15", "2053-02-15", type="bond", auction_date="2023-02-09")
    assert list(chosen("S30Y", "2023-02-09", old, new)) == ["OLD"]
    assert list(chosen("S30Y", "2023-02-10", old, new, since="2023-02-09")) == ["NEW"]
    with pytest.raises(IndexStopped, match="no 30-Year auction before 2023-02-09"):
        chosen("S30Y", "2023-02-09", new)


def long_bond(year, month=2, issued=None):
    issued = issued or f"{year - 30}-{month:02}-16"
    return sale(
        f"{year}-{month} of {issued[:4]}", 5.0, issued, f"{year}-{month:02}-15", type="bond"
    )


@pytest.mark.parametrize(
    ("dates", "held"),
    [
        (["2023-08-15"], "2023-08-15"),
        (["2024-08-15"], "2024-08-15"),
        (["2023-08-14", "2024-08-16"], "2028-2 of 1998"),
        (["2024-01-31", "2024-03-02"], "2024-01-31"),
        (["2024-01-30", "2024-03-01"], "2024-03-01"),
    ],
)
def test_rung_takes_the_nearest_within_six_months_of_february_15(dates, held):
    assert chosen("ONE", "2023-02-15", *maturing(*dates), long_bond(2028)) == {held: 1}


def test_rung_takes_the_earliest_issued_in_february_of_those_it_may_hold():
    tranches = [
        sale("CALL", 8.0, "1994-02-15", "2024-02-15", type="bond", call_date="2019-02-15"),
        sale("TIPS", 1.0, "2004-02-15", "2024-02-15", type="tips"),
        sale("EARLY", 2.0, "2017-02-28", "2024-02-29"),
        sale("LATE", 2.0, "2021-02-15", "2024-02-15"),
    ]
    assert chosen("ONE", "2023-02-15", *tranches) == {"EARLY": 1}


def test_ladder_drops_a_security_on_the_day_it_matures():
    notes = maturing("2023-11-15", "2024-07-31")
    assert chosen("ONE", "2023-11-15", *notes) == {"2024-07-31": 1}


def test_empty_rungs_go_to_the_nearest_30_year_february_bonds():
    tranches = [
        *(long_bond(year) for year in (2024, 2025, 2029, 2030)),
        sale("LATER TWIN", 5.0, "1999-08-16", "2029-02-15", type="bond"),
        long_bond(2028, issued="2008-02-15"),  # a 20-year bond
        long_bond(2028, month=11),
    ]
    assert chosen("FOUR", "2023-02-15", *tranches) == approx(
        {
            "2024-2 of 1994": 1 / 4,
            "2025-2 of 1995": (1 + 3 / 4 + 2 / 4) / 4,
            "2029-2 of 1999": (1 / 4 + 2 / 4) / 4,
        }
    )
    assert chosen("FOUR", "2023-02-15", long_bond(2024)) == {"2024-2 of 1994": 1}
    with pytest.raises(IndexStopped, match="no security can fill the rung of 2025"):
        chosen("FOUR", "2023-02-15", *maturing("2024-02-15"))


@pytest.mark.parametrize(
    ("since", "date", "maturity", "rebalances"),
    [
        ("2023-05-12", "2023-05-15", "2024-04-30", True),
        ("2023-05-12", "2023-05-16", "2024-04-30", True),
        ("2023-05-15", "2023-05-16", "2024-04-30", False),
        ("2023-05-11", "2023-05-12", "2024-04-30", False),
        ("2023-05-12", "2023-05-15", "2024-06-30", False),
    ],
)
@pytest.mark.parametrize("type", ["note", "bond"])
def test_ladder_rebalances_once_for_an_issue_that_fits_better(
    since, date, maturity, rebalances, type
):
    new = sale("NEW", 4.0, "2023-05-15", maturity, type=type)
    held = chosen("ONE", date, new, *maturing("2024-05-31"), since=since)
    assert held == ({"NEW": 1} if rebalances else None)


@pytest.mark.parametrize(
    ("symbol", "last_close", "due"),
    [
        ("AXTWEN", "2023-04-27", "2023-04-28"),
        ("AXTWEN", "2023-04-28", "2023-05-31"),
        ("RYAN-1-30", "2023-02-14", "2023-02-15"),
        ("RYAN-1-30", "2023-02-15", "2024-02-15"),
        ("RYAN-1-30", "2024-02-15", "2025-02-18"),
    ],
)
def test_scheduled_rebalance_cannot_be_passed_over(symbol, last_close, due):
    index, last_close, due = INDICES[symbol], day(last_close), day(due)
    assert next_rebalance(index, last_close, CALENDAR) == due
    check_no_rebalance_missed(index, last_close, due, CALENDAR)
    with pytest.raises(IndexStopped, match=f"rebalances on {due}"):
        check_no_rebalance_missed(index, last_close, CALENDAR.add_business_days(due, 1), CALENDAR)


@pytest.mark.parametrize(
    ("since", "rebalanced", "date", "chooses"),
    [
        ("2023-04-26", False, "2023-04-27", False),
        ("2023-04-27", False, "2023-04-28", True),
        ("2023-04-28", True, "2023-05-01", False),
        ("2023-04-28", False, "2023-05-01", True),  # it was not yet known to be the month's last
    ],
)
def test_monthly_index_chooses_once_a_month(since, rebalanced, date, chooses):
    held = chosen("ICE-CORE", date, *maturing("2026-03-31"), since=since, rebalanced=rebalanced)
    assert held == ({"2026-03-31": 10} if chooses else None)
