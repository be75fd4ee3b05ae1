import pytest
from pytest import approx

import bondtape
from tests.analytics.markets import NOTES, STEEP_PCT, TENORS, QuantLibMarket, par_curve
from tests.support.books import day, flat_curve, prices


def test_each_price_says_where_it_came_from(books):
    made = books("AXTWEN").add(tranches=NOTES, curves=[flat_curve("2023-02-14", 4)])
    made.add(prices=prices("2023-02-14", B52=70.25)).backfill("2023-02-14")
    with bondtape.open(made.folder) as ledger:
        *others, bond = ledger.prices()
        assert [row.cusip for row in others] == ["N25", "N29", "B39"]  # though no index holds them
        assert (bond.price, bond.source, bond.error_bp, bond.accrued) == (70.25, "quoted", 0, 0)
        assert bond.yield_pct == approx(ledger.bond("B52").yield_pct(70.25, "2023-02-15"))
        assert {(row.source, row.error_bp > 0) for row in others} == {("evaluated", True)}
        with pytest.raises(bondtape.InputError, match="no prices on 2023-02-15"):
            ledger.prices("2023-02-15")


def test_a_security_is_listed_from_its_auction_until_it_is_redeemed(analyst):
    before, after = ({row.cusip for row in analyst.prices(d)} for d in ("2023-02-23", "2023-03-12"))
    assert (before - after, after - before) == ({"BILL1"}, {"N30"})


def test_the_published_curve_has_quantlibs_discount_factors_and_needs_no_close(books):
    made = books().add(curves=[par_curve("2023-02-14", STEEP_PCT)])
    quantlib = QuantLibMarket(day("2023-02-15"), TENORS, STEEP_PCT)
    with bondtape.open(made.folder) as ledger:
        rates = ledger.curve()
        with pytest.raises(bondtape.InputError, match="no curve on 2023-02-15"):
            ledger.curve("2023-02-15")
    assert [(r.tenor_years, r.par_yield_pct) for r in rates] == list(
        zip(TENORS, STEEP_PCT, strict=True)
    )
    for rate in rates[2:-1]:  # past 20 years, ours is bowed
        date = quantlib.today + round(rate.tenor_years * 365.25)
        assert rate.discount_factor == approx(quantlib.curve.discount(date), rel=2e-4)


def test_with_no_published_curve_one_is_fitted_to_the_prices(books):
    at_4 = {n.cusip: bondtape.Bond(n.coupon_pct, n.maturity).price(4, "2023-02-15") for n in NOTES}
    made = books("AXTWEN").add(tranches=NOTES, prices=prices("2023-02-14", **at_4))
    made.backfill("2023-02-14")
    with bondtape.open(made.folder) as ledger:
        rates = ledger.curve("2023-02-14")
    assert [rate.tenor_years for rate in rates] == [2, 3, 5, 7, 10, 20, 30]
    assert {(r.source, r.par_yield_pct, r.spot_pct) for r in rates} == {("fitted", 4, 4)}
