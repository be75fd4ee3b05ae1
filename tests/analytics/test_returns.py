import pytest
from pytest import approx

from publisher.analytics.history import series
from publisher.analytics.returns import returns
from publisher.ledger.store import open_ledger
from tests.analytics import stored
from tests.support.books import CALENDAR, day
from tests.web.samples import close


@pytest.fixture
def ledger(tmp_path):
    with open_ledger(tmp_path) as ledger:
        yield ledger


def store(ledger, levels, symbol="LONG", **changes):
    stored.store(ledger, *(close(symbol, day(d), level, **changes) for d, level in levels.items()))


def test_each_period_is_the_ratio_of_two_published_levels(ledger):
    levels = {
        "2013-05-17": 50.0,
        "2018-05-17": 60.0,
        "2020-05-15": 75.0,  # the 17th was a Sunday
        "2020-05-18": 1.0,
        "2022-05-17": 80.0,
        "2022-12-30": 96.0,
        "2023-03-31": 100.0,
        "2023-04-28": 125.0,
        "2023-05-16": 150.0,
        "2023-05-17": 120.0,
        "2023-05-18": 1.0,
    }
    store(ledger, levels)
    (row,) = returns(ledger, CALENDAR, ["LONG"], day("2023-05-17"))
    assert (row.level, row.previous_date) == (120, day("2023-05-16"))
    assert (row.day_pct, row.mtd_pct, row.qtd_pct, row.ytd_pct, row.y1_pct) == (-20, -4, 20, 25, 50)
    assert (row.y3_pct, row.y5_pct, row.y10_pct) == approx((16.96071, 14.869835, 9.149343))


def test_a_period_that_the_history_does_not_cover_is_null(ledger):
    store(
        ledger, {"2022-04-29": 90.0, "2023-03-30": 99.0, "2023-05-01": 100.0, "2023-05-17": 101.0}
    )
    store(ledger, {"2023-05-16": 7.0}, "NEW")
    old, new = returns(ledger, CALENDAR, [], None)
    assert old.day_pct == 1
    assert {old.mtd_pct, old.qtd_pct, old.ytd_pct, old.y1_pct, old.y10_pct} == {None}
    assert (new.date, new.previous_date, new.day_pct) == (day("2023-05-16"), None, None)


def test_a_year_to_a_months_end_starts_at_that_months_end(ledger):
    store(ledger, {"2010-12-30": 1.0, "2010-12-31": 100.0, "2011-12-30": 134.0})
    (row,) = returns(ledger, CALENDAR, ["LONG"], day("2011-12-31"))
    assert row.y1_pct == row.ytd_pct == 34


def test_a_yield_at_or_below_zero_has_no_ratio(ledger):
    store(ledger, {"2020-03-25": 0.0, "2020-03-26": -1.5})
    assert returns(ledger, CALENDAR, [], None)[0].day_pct is None


def test_a_correction_replaces_the_level_it_corrects(ledger):
    store(ledger, {"2023-05-16": 90.0, "2023-05-17": 101.0}, yield_pct=3.5)
    store(ledger, {"2023-05-16": 100.0}, revision=2, status="corrected")
    assert returns(ledger, CALENDAR, [], None)[0].day_pct == 1
    history = series(ledger, "LONG", None, None)
    assert (history.level, history.yield_pct) == ([100, 101], [None, 3.5])


def test_a_period_may_reach_back_before_the_market_calendar(ledger):
    store(ledger, {"1984-12-31": 100.0, "1985-01-31": 102.0})
    (row,) = returns(ledger, CALENDAR, [], None)
    assert (row.mtd_pct, row.y10_pct) == (2, None)
