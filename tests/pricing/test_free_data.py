"""What the published data gives, and what happens when some of it is missing."""

import datetime as dt
import math

from pytest import approx

from publisher.bonds.calendar import add_months
from publisher.bonds.inputs import MonthlyCpi, ParCurve
from publisher.pricing.inflation import SEASON_PCT
from publisher.pricing.marks import EVALUATED, UNPRICED
from tests.pricing.market import (
    DAYS,
    NO_20_YEAR,
    TENORS,
    Market,
    benchmark,
    fitted,
    par,
)
from tests.support.books import day, flat_curve, sale

EVE, DAY, NEXT = DAYS[:3]


def test_tenor_that_goes_is_no_move_of_the_market():
    curves = [par(EVE), par(DAY, 0.1, without=(20,)), par(NEXT, 0.1, without=(20,))]
    market = Market(NO_20_YEAR, curves=curves)
    first, _, third = (market.close(date) for date in DAYS[:3])
    assert [third[c] - first[c] for c in first] == approx([0.1] * len(first), abs=0.015)


def test_error_allows_for_a_tenor_that_has_never_been_published():
    without, whole = (Market(NO_20_YEAR, curves=[par(EVE, without=gone)]) for gone in ((20,), ()))
    miss_bp = 100 * (whole.close(EVE)["OLD18"] - without.close(EVE)["OLD18"])
    assert 10 < miss_bp < without.column("error_bp")["OLD18"] / 12.5  # its duration


def test_fitted_curve_in_the_wrong_unit_is_not_read():
    market = Market(NO_20_YEAR, curves=[par(EVE)], fitted_curves=[fitted(EVE, 0.043)])
    assert market.close(EVE) == Market(NO_20_YEAR, curves=[par(EVE)]).close(EVE)


def test_old_bonds_lie_on_the_fitted_curve_and_new_ones_on_the_par_curve():
    market = Market(NO_20_YEAR, curves=[flat_curve(EVE, 4.2)], fitted_curves=[fitted(EVE, 4.25)])
    yield_pct, half_yearly_pct = market.close(EVE), 200 * math.expm1(0.0425 / 2)
    assert [yield_pct[c] for c in ("OLD6", "OLD15")] == approx([half_yearly_pct] * 2, abs=0.01)
    assert yield_pct["10Y"] == approx(4.2, abs=0.002)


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


def test_curve_with_too_few_tenors_gives_far_maturities_no_first_price_and_a_wide_error():
    short = par(DAY, 0.1, without=TENORS[4:])
    new, going = Market(curves=[short]), Market(curves=[par(EVE), short])
    new.close(DAY)
    assert [new.column("source")[c] for c in ("OLD2.5", "OLD28")] == [EVALUATED, UNPRICED]
    going.close(EVE)
    before_bp = going.column("error_bp")["30Y"]
    going.close(DAY)
    assert going.column("error_bp")["30Y"] > 2 * before_bp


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


def test_frn_margins_taper_from_the_latest_auctions_and_a_price_adds_its_spread():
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
    assert free.close(NEXT)["LAST"] == approx(0.19, abs=0.02)

    index_rate_pct = priced.reference.market(EVE).index_rate_pct
    priced.close(EVE, {"LAST": index_rate_pct + 0.18})
    assert priced.close(NEXT)["LAST"] > free.column("yield_pct")["LAST"]
