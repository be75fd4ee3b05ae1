"""What the published data gives, and that its comings and goings are no move of the market."""

import datetime as dt
import math

import pytest
from pytest import approx

from publisher.bonds.calendar import add_months
from publisher.bonds.inputs import MonthlyCpi, ParCurve
from publisher.pricing.inflation import SEASON_PCT
from publisher.pricing.marks import CARRIED, EVALUATED, UNPRICED
from tests.pricing.market import (
    DAYS,
    NO_20_YEAR,
    TENORS,
    Market,
    benchmark,
    benchmarks_at,
    fitted,
    largest_change_bp,
    par,
)
from tests.support.books import day, flat_curve, sale

EVE, DAY, NEXT = DAYS[:3]
CHANGES = {
    "a tenor appears": lambda date, after: ([par(date, without=() if after else (20,))], []),
    "a tenor goes": lambda date, after: ([par(date, without=(20,) if after else ())], []),
    "a fitted curve appears": lambda date, after: ([par(date)], [fitted(date)] * after),
}


def changing(change, dates):
    pairs = [CHANGES[change](date, date > EVE) for date in dates]
    curves, fits = ([each for pair in pairs for each in pair[side]] for side in (0, 1))
    return Market(NO_20_YEAR, curves=curves, fitted_curves=fits)


@pytest.mark.parametrize("change", CHANGES)
def test_change_in_the_data_is_no_jump_and_comes_through_within_a_year(change):
    dates = [*DAYS[:3], *DAYS[10::10]]
    market = changing(change, dates)
    first, second, *_, last = [market.close(date) for date in dates]
    assert largest_change_bp(first, changing(change, dates).close(DAY)) > 20
    assert largest_change_bp(first, second) < 0.1
    assert largest_change_bp(last, changing(change, dates).close(dates[-1])) < 2


@pytest.mark.parametrize("change", CHANGES)
def test_market_still_moves_on_the_day_of_such_a_change(change):
    (before, fits), (after, new_fits) = CHANGES[change](EVE, False), CHANGES[change](DAY, True)
    higher = ParCurve(
        "nominal", DAY, after[0].tenor_years, tuple(y + 0.1 for y in after[0].yield_pct)
    )
    market = Market(NO_20_YEAR, curves=[*before, higher], fitted_curves=[*fits, *new_fits])
    first, second = market.close(EVE), market.close(DAY)
    assert [second[c] - first[c] for c in first] == approx([0.1] * len(first), abs=0.005)


@pytest.mark.parametrize("change", CHANGES)
def test_change_is_no_jump_where_only_some_securities_have_had_prices(change):
    market = changing(change, DAYS[:4])
    on_curve = changing(change, DAYS[:4]).close(EVE)
    market.close(EVE, {cusip: on_curve[cusip] + 0.02 for cusip in ("10Y", "OLD15", "OLD23")})
    yields_pct = [market.close(date) for date in DAYS[1:4]]
    assert largest_change_bp(yields_pct[0], yields_pct[-1]) < 2.5  # two days' fading of 100 bp


def test_fitted_curve_that_comes_days_late_moves_no_quoted_market():
    curves = [par(date) for date in DAYS[:3]]
    market = Market(curves=curves)
    quoted = benchmarks_at(market.close(EVE))
    before = market.close(DAY, quoted)
    informed = Market(curves=curves, fitted_curves=[fitted(EVE)])
    informed.last = market.last
    assert largest_change_bp(before, informed.close(NEXT, quoted)) < 0.15


def test_importing_fitted_curves_and_backfilling_again_moves_no_level(books):
    def levels(fits):
        index = books(indices=[{"symbol": "ALL"}])
        index.add(tranches=NO_20_YEAR, curves=[par(date) for date in DAYS[:4]]).backfill(EVE, NEXT)
        index.add(fitted_curves=fits).backfill(EVE, DAYS[3])
        return index.levels("ALL")

    assert levels([fitted(date) for date in DAYS[:4]]) == approx(levels([]), abs=0.005)


def test_old_bonds_lie_on_the_fitted_curve_and_new_ones_on_the_par_curve():
    yield_pct = Market(NO_20_YEAR, curves=[par(EVE)], fitted_curves=[fitted(EVE, 4.3)]).close(EVE)
    half_yearly_pct = 200 * math.expm1(0.043 / 2)
    assert [yield_pct[c] for c in ("OLD6", "OLD15")] == approx([half_yearly_pct] * 2, abs=0.01)
    assert yield_pct["10Y"] == approx(4.0, abs=0.02)


def test_roll_moves_nothing_however_far_the_fitted_curve_is_from_the_benchmarks():
    new = benchmark(30, "2023-05-15", "NEW")
    sold = DAYS.index(new.auction_date)
    market = Market([*NO_20_YEAR, new], curves=[par(EVE)], fitted_curves=[fitted(EVE, 4.6)])
    quoted = {c: pct for c, pct in market.close(EVE).items() if c.endswith("Y")}
    before = market.close(DAYS[sold], quoted)
    quoted["NEW"] = quoted.pop("30Y")
    after = market.close(DAYS[sold + 1], quoted)
    assert after["OLD28"] == approx(before["OLD28"], abs=0.005)


def test_fitted_curve_gives_only_shape_beside_a_20_year_bond():
    with_fit = Market(curves=[par(EVE)], fitted_curves=[fitted(EVE, 4.3)]).close(EVE)
    assert [with_fit[c] for c in ("20Y", "30Y")] == approx([4.5, 4.4], abs=0.03)


@pytest.mark.parametrize(("first_day", "source"), [([], UNPRICED), ([par(EVE)], CARRIED)])
def test_curve_with_too_few_tenors_does_not_value_far_maturities(first_day, source):
    short = par(DAY, 0.5, without=TENORS[4:])
    market = Market(curves=[*first_day, short, par(NEXT, 0.2)])
    if first_day:
        market.close(EVE)
    market.close(DAY)
    sources = market.column("source")
    assert (sources["OLD2.5"], sources["OLD9"], sources["OLD28"]) == (EVALUATED, source, source)
    on_curve = Market(curves=[par(NEXT, 0.2)]).close(NEXT)
    assert market.close(NEXT)["OLD28"] == approx(on_curve["OLD28"], abs=0.01)


def tips_yields_pct(date, months):
    """On flat curves with a breakeven of 2.5%, where the CPI stands still but for its `months`."""
    tips = [
        sale(name, 0.125, "2021-01-15", maturity, type="tips", base_cpi=300.0)
        for name, maturity in (("APR", "2025-04-15"), ("JUL", "2025-07-15"), ("DUE", "2023-04-01"))
    ]
    starts = [add_months(day("2022-06-01"), month) for month in range(9)]
    cpi = [MonthlyCpi(start, months.get(start.month, 300.0)) for start in starts]
    real = ParCurve("real", date, (5, 7, 10, 20, 30), (1.5,) * 5)
    return Market(tips, curves=[flat_curve(date, 4), real], monthly_cpi=cpi).close(date)


def test_short_tips_earn_the_cpi_that_is_published_and_not_one_that_is_yet_to_be():
    before, after = day("2023-02-08"), day("2023-02-23")
    assert tips_yields_pct(before, {1: 303.0}) == tips_yields_pct(before, {})
    # January's CPI is the reference CPI of April 1, which is 36 days after settlement.
    assert tips_yields_pct(after, {})["DUE"] == approx(4, abs=0.01)
    growth_pct = 100 * math.log(303 / 300) * 365.25 / 36
    assert tips_yields_pct(after, {1: 303.0})["DUE"] == approx(4 - growth_pct, abs=0.01)


def test_tips_that_matures_at_the_cpis_seasonal_low_yields_more():
    yield_pct = tips_yields_pct(day("2023-02-23"), {})
    assert SEASON_PCT[3] < 0 < SEASON_PCT[6]
    assert 0.2 < yield_pct["APR"] - yield_pct["JUL"] < 0.4


def test_frn_margins_taper_from_the_latest_auctions_unless_a_price_is_newer():
    def frn(name, issued, spread_pct):
        maturity = add_months(day(issued), 24)
        return sale(name, None, issued, maturity, type="frn", spread_pct=spread_pct)

    thursdays = (day("2023-03-02") - dt.timedelta(weeks=weeks) for weeks in range(30))
    bills = [
        sale(
            f"BILL{n}",
            None,
            issued,
            issued + dt.timedelta(91),
            type="bill",
            term="13-Week",
            discount_rate_pct=4.0,
        )
        for n, issued in enumerate(thursdays)
    ]
    notes = [
        frn("SHORT", "2021-04-30", 0.03),
        frn("LAST", "2023-01-31", 0.1),
        frn("NEW", "2023-02-16", 0.2),
    ]
    curves = [flat_curve(date, 4) for date in DAYS[:3]]
    free, priced = (Market([*bills, *notes], curves=curves) for _ in range(2))
    margin_pct = free.close(EVE)
    assert margin_pct["LAST"] == approx(0.1, abs=0.003)
    assert 0 < margin_pct["SHORT"] < 0.025
    assert free.close(NEXT)["LAST"] == approx(0.2, abs=0.005)

    index_rate_pct = priced.reference.market(EVE).index_rate_pct
    priced.close(EVE, {"LAST": index_rate_pct + 0.18})
    assert priced.close(NEXT)["LAST"] == approx(0.18, abs=0.001)


def test_real_curves_first_20_year_point_moves_no_long_tips():
    bond = sale("LONG", 3.375, "2021-01-15", "2047-04-15", type="tips", base_cpi=300.0)
    points = (5, 7, 10, 20), (1.3, 1.7, 2.1, 2.5)
    curves = [ParCurve("real", EVE, *(each[:3] for each in points)), ParCurve("real", DAY, *points)]
    market = Market([bond], curves=curves)
    assert largest_change_bp(market.close(EVE), market.close(DAY)) < 0.1
