import datetime as dt

import numpy as np
import pytest
from pytest import approx

import bondtape
from publisher.bonds.inputs import Inputs
from publisher.sources.files import read_file
from tests.support.books import CALENDAR, day, flat_curve, sale
from tests.support.needs import real_data


def test_a_past_rebalance_is_the_change_from_what_was_held_to_the_proforma(market, analyst):
    held = market.holdings("ICE-CORE", "2023-02-28")
    chosen = market.holdings("ICE-CORE", "2023-02-28", proforma=True)
    found = analyst.rebalance("ICE-CORE", "2023-02-28")
    assert (found.stage, found.adds, found.drops, found.assumptions) == ("past", ["N30"], [], [])
    (close,) = analyst.closes("ICE-CORE", "2023-02-28", "2023-02-28")
    after = sum(row.weight * row.modified_duration for row in chosen.values())
    assert (found.duration_before, found.duration_after) == approx(
        (close.modified_duration, after), abs=1e-4
    )
    assert found.duration_change == approx(after - close.modified_duration, abs=1e-4)
    assert sum(row.weight for row in held.values()) < 0.99  # the rest is February's coupons
    assert found.turnover_pct == approx(100 * chosen["N30"].weight, abs=1e-4)
    assert found.changes.to_pandas().par_after.tolist() == [15e9]

    assert analyst.rebalance("ICE-CORE", "2023-03-31").drops == ["N24"]
    assert analyst.rebalance("NQUSTAG", "2023-02-24").adds == ["N30"]  # on its auction day


def test_an_announced_rebalance_has_the_proforma(analyst):
    announced, past = (analyst.rebalance("ICE-CORE", date) for date in ("2023-03-28", "2023-03-31"))
    assert (announced.stage, announced.rebalance_date) == ("announced", day("2023-03-31"))
    assert announced.drops == past.drops
    assert announced.duration_change == approx(past.duration_change, rel=0.02)


def two_year(month_end, billions, **more):
    dated = day(month_end)
    issued = CALENDAR.on_or_after(dated)
    announced = CALENDAR.add_business_days(issued, -6)
    maturity = dated.replace(year=dated.year + 2)
    more |= {"dated_date": dated, "announcement_date": announced}
    return sale(f"N{dated:%y%m}", 4.0, issued, maturity, billions, **more)


@pytest.fixture
def notes(books):
    """Two-year notes. May's is announced on the 22nd, and is larger than any before it."""
    sizes = {
        "2023-01-31": 40,
        "2023-02-28": 40,
        "2023-03-31": 41,
        "2023-04-30": 42,
        "2023-05-31": 60,
    }
    made = books("ICE-CORE").add(tranches=[two_year(*each) for each in sizes.items()])
    days = CALENDAR.business_days(day("2023-03-31"), day("2023-05-23"))
    made.add(curves=[flat_curve(date, 4.3) for date in days]).backfill(days[0], days[-1])
    with bondtape.open(made.folder) as ledger:
        yield ledger


def test_a_projection_knows_only_what_was_known_and_says_what_it_assumed(notes):
    early = notes.rebalance("ICE-CORE", "2023-05-16")
    assert (early.stage, early.adds) == ("projected", ["N2304", "NEW-NOTE-2025-05-31"])
    assert (early.changes[1].par_after, early.changes[1].coupon_pct) == (42e9, 4.25)
    assert early.assumptions[-1] == (
        "On 2023-05-31 Treasury issues a new 2-year note with a coupon of 4.25%, for $42 billion "
        "as last time, since it is not yet announced."
    )
    later = notes.rebalance("ICE-CORE")
    assert (later.date, later.adds[1], later.changes[1].par_after) == (
        day("2023-05-23"),
        "N2305",
        60e9,
    )
    assert later.assumptions[-1].endswith("4.25%, for $60 billion as announced.")
    assert notes.rebalance("ICE-CORE", "2023-05-31") == later


def test_a_note_due_on_a_weekend_is_expected_in_the_next_month(notes):
    assert notes.rebalance("ICE-CORE", "2023-04-14").adds == []  # April 30 is a Sunday
    assert notes.rebalance("ICE-CORE", "2023-06-30").adds == ["NEW-NOTE-2025-06-30"]


def test_what_has_no_rebalance_says_so(analyst):
    for holder, date, cause in [
        ("S30Y", None, "S30Y has no rebalance"),
        ({"B52": 1e6}, None, "PORTFOLIO has no rebalance"),
        ("AXTWEN", "2023-01-31", "began on 2023-01-31"),
        ("AXTWEN", "2023-06-01", "projected up to that of 2023-05-31"),
        ("AXTWEN", "9999-12-31", "projected up to"),
        ("AXTWEN", "0001-01-01", "no stored close"),
    ]:
        with pytest.raises(bondtape.InputError, match=cause):
            analyst.rebalance(holder, date)


WORST_YEARS = {"AXTWEN": 0.004, "ICE-CORE": 0.004, "ICE-1-3": 0.001, "ICE-7-10": 0.004}
WORST_YEARS |= {"ICE-TIPS": 0.005, "ICE-SHORT": 0.015}


@pytest.mark.history
@pytest.mark.timeout(900)
def test_extension_projected_ten_days_ahead_on_the_auctions_of_2023_to_2025(books):
    """The prices are evaluated from Treasury's curves, and only the days that are needed close."""
    ends = [
        CALENDAR.last_business_day(dt.date(y, m, 1))
        for y in (2023, 2024, 2025)
        for m in range(1, 13)
    ]
    ahead = [CALENDAR.add_business_days(end, -10) for end in ends]
    days = {day("2022-12-30"), *ends, *ahead}
    made = books(*WORST_YEARS).add_real(
        "published/auctions-page-0.json.gz", "published/auctions-page-1.json.gz"
    )
    made.add_real(
        "published/mspd-table-3-2023-08-31.csv", "tidy/amounts.csv", "history/ref-cpi-1998-2026.csv"
    )
    for name in ("published/par-curve-fred.csv", "history/real-curve-fred.csv"):
        curves = read_file(real_data(name)).inputs.curves
        made.add(Inputs(curves=[curve for curve in curves if curve.date in days]))
    made.backfill(min(days), max(days))
    with bondtape.open(made.folder) as ledger:
        for symbol, worst in WORST_YEARS.items():
            projected, real = (
                np.array([ledger.rebalance(symbol, date).duration_change for date in dates])
                for dates in (ahead, ends)
            )
            miss, size = np.abs(projected - real), np.abs(real).mean()
            print(
                f"{symbol}: {size:.4f} years; misses {miss.mean():.4f}, at worst {miss.max():.4f}"
            )
            assert miss.max() < worst
            assert miss.mean() < size / 20
