"""A tick's figures, by hand and against the close that the same marks give."""

import math
from types import SimpleNamespace

import msgspec
import pytest
from pytest import approx

from publisher.bonds.inputs import ReferenceCpi
from publisher.engine.lines import Baselines, baselines
from publisher.pricing.marks import CARRIED, EVALUATED
from tests.engine.market import Index
from tests.support.books import CALENDAR, day, sale

SHORT = sale("SHORT", 4.0, "2020-02-15", "2025-02-15", 30)
LONG = sale("LONG", 4.0, "2020-02-15", "2050-02-15", 10, type="bond")


def opened(symbol="ICE-CORE", date="2023-02-14", **line_fields):
    """Settlement falls on a coupon date, so that par yields 4% and the day's cash is 2%."""
    index = Index(symbol, tranches=[SHORT, LONG])
    index.close("2023-02-13", SHORT=100, LONG=100)
    return index.open(date, **line_fields)


def test_tips_tick_at_their_index_ratio():
    tips = sale("TIPS", 1.0, "2022-01-15", "2032-01-15", type="tips", base_cpi=250.0)
    cpi = [ReferenceCpi(day("2023-02-14"), 275.0), ReferenceCpi(day("2023-02-15"), 275.5)]
    index = Index("ICE-TIPS", tranches=[tips], reference_cpi=cpi)
    index.close("2023-02-13", TIPS=95)
    growth = (96 + 0.5 * 31 / 181) * 1.102 / ((95 + 0.5 * 30 / 181) * 1.1)
    assert index.open("2023-02-14").tick(TIPS=96).level == round(100 * growth, 4)


@pytest.mark.parametrize(
    ("symbol", "date", "yield_pct"),
    [
        ("ICE-CORE", "2023-02-14", 4 / 1.02),
        ("NQUSTAG", "2023-02-15", 4),
        ("RYAN-1-30", "2023-02-15", 4),
    ],
)
def test_the_days_cash_weighs_on_the_yield_only_where_it_does_at_the_close(symbol, date, yield_pct):
    tick = opened(symbol, date).tick(SHORT=100, LONG=100)
    assert tick.yield_pct == round(yield_pct, 4)


@pytest.mark.parametrize("date", ["2023-06-15", "2023-06-30"])
@pytest.mark.parametrize("symbol", ["ICE-CORE", "NQUSTAG", "AXTWEN", "S30Y"])
def test_tick_and_close_agree_on_the_same_marks(symbol, date):
    index = Index(symbol, tranches=[SHORT, LONG])
    index.close("2023-06-01", SHORT=99, LONG=93)
    marks = {"SHORT": (98.5, CARRIED, 3), "LONG": (95, EVALUATED, 20)}
    tick, close = index.open(date).tick(**marks), index.close(date, **marks)
    for name in close.keys() & set(tick.__struct_fields__):
        decimals = index.definition.decimals if name in ("level", "change") else 4
        assert getattr(tick, name) == approx(round(close[name], decimals), abs=1e-9), name


@pytest.mark.parametrize(
    ("long_billions", "source", "status"),
    [
        (5, EVALUATED, "normal"),
        (5.01, EVALUATED, "indicative"),
        (60, EVALUATED, "indicative"),
        (49.9, CARRIED, "indicative"),
        (50, CARRIED, "stale"),
    ],
)
def test_status_and_error_follow_the_shares_of_value(long_billions, source, status):
    short = sale("SHORT", 4.0, "2020-02-15", "2025-02-15", 100 - long_billions)
    long = sale("LONG", 4.0, "2020-02-15", "2050-02-15", long_billions)
    index = Index("ICE-CORE", tranches=[short, long])
    index.close("2023-02-13", SHORT=100, LONG=100)
    tick = index.open("2023-02-14").tick(SHORT=100, LONG=(100, source, 10))
    assert (tick.status, tick.error_bp) == (status, approx(long_billions / 10))


def test_shared_errors_add_up_by_value_and_each_securitys_own_in_quadrature():
    index = Index("ICE-CORE", tranches=[SHORT, sale("OTHER", 4.0, "2020-02-15", "2050-02-15", 10)])
    index.close("2023-02-13", SHORT=100, OTHER=100)
    index.own_share, error_bp = 0.8, math.sqrt(6**2 + (0.75 * 8) ** 2 + (0.25 * 8) ** 2)
    evaluated = dict.fromkeys(("SHORT", "OTHER"), (100, EVALUATED, 10))
    assert index.open("2023-02-14").tick(**evaluated).error_bp == round(error_bp, 4)
    assert index.close("2023-02-14", **evaluated)["error_bp"] == approx(error_bp)


def test_doubtful_line_is_never_normal():
    assert opened(doubtful=True).tick(SHORT=100, LONG=100).status == "indicative"


def test_changes_are_measured_between_published_figures():
    index = opened(baselines=Baselines(3.9, 80.0, 125.0))
    tick = index.tick(SHORT=100, LONG=100)
    assert (tick.level, tick.yield_pct, tick.error_bp) == (100.0107, 3.9216, 0)
    assert (tick.yield_change_bp, tick.mtd_pct, tick.ytd_pct) == (2.16, 25.0134, -19.9914)


def test_change_with_nothing_to_measure_from_is_left_out_of_the_message():
    index = Index("S30Y", tranches=[LONG]).open("2023-02-14")
    payload = msgspec.to_builtins(index.tick(LONG=100))
    assert (payload["level"], payload["change"], payload["change_pct"]) == (40, 0, 0)
    assert payload.keys().isdisjoint({"yield_change_bp", "mtd_pct", "ytd_pct"})


def close_of(date):
    return date and SimpleNamespace(date=day(date), level=101.0, yield_pct=None)


@pytest.mark.parametrize(
    ("before_month", "before_year", "known"),
    [
        ("2024-03-28", "2023-12-29", [True, True]),  # Good Friday, and a weekend
        ("2024-03-27", "2023-12-28", [False, False]),
        ("2024-03-28", None, [True, False]),
    ],
)
def test_period_is_measured_only_from_a_close_on_its_last_business_day(
    before_month, before_year, known
):
    closes = map(close_of, ("2024-04-09", before_month, before_year))
    found = baselines(day("2024-04-10"), CALENDAR, *closes)
    assert [found.month_end_level == 101, found.year_end_level == 101] == known
    assert math.isnan(found.previous_yield_pct)


def test_high_and_low_hold_the_days_extremes():
    index = opened()
    up, down, last = (index.tick(SHORT=100, LONG=price) for price in (101, 98, 100))
    assert (last.high, last.low) == (up.level, down.level) != (last.level, last.level)


def test_no_tick_while_any_holding_has_no_price():
    index = opened()
    assert index.tick(SHORT=100) is None
    assert index.tick(SHORT=100, LONG=90).high < 100
