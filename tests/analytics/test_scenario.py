import math

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx

import bondtape
from publisher.analytics.results import KEY_YEARS
from tests.analytics.markets import (
    INVERTED_PCT,
    NOTES,
    STEEP_PCT,
    TENORS,
    QuantLibMarket,
    par_curve,
)
from tests.support.books import day, flat_curve, prices, sale

MOVES = [
    (50, {}),
    (-300, {}),
    (1, {}),
    (None, {"2Y": -25}),
    (None, {"10y": 100}),
    (None, {"2Y": -50, "3Y": -40, "5Y": -20, "20Y": 30, "30Y": 50}),
    (25, {"30Y": 25}),
]


def repriced(quantlib, tranche, spread, parallel_bp, shift):
    """The gain per 100, with half-yearly zero rates moved by a line between the key rates."""
    shift = {name.lower(): bp for name, bp in shift.items()}
    moves = [spread + ((parallel_bp or 0) + shift.get(key, 0)) / 1e4 for key in KEY_YEARS]
    curve = ql.SpreadedLinearZeroInterpolatedTermStructure(
        ql.YieldTermStructureHandle(quantlib.curve),
        [ql.QuoteHandle(ql.SimpleQuote(move)) for move in moves],
        [quantlib.today + ql.Period(round(12 * years), ql.Months) for years in KEY_YEARS.values()],
        ql.Compounded,
        ql.Semiannual,
    )
    bond = quantlib.bond(tranche)
    bond.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(curve)))
    return bond.dirtyPrice() - quantlib.dirty(tranche, spread)


def worst_miss(ledger, quantlib, symbol, terms):
    held = ledger.constituents(symbol)
    spreads = {row.cusip: quantlib.spread(terms[row.cusip], row.price) for row in held}
    misses = []
    for parallel_bp, shift in MOVES:
        gain_usd = sum(
            row.par
            / 100
            * repriced(quantlib, terms[row.cusip], spreads[row.cusip], parallel_bp, shift)
            for row in held
        )
        (row,) = ledger.scenario(symbol, parallel_bp=parallel_bp, shift=shift)
        value_usd = sum(each.market_value for each in held)
        assert row.return_pct == approx(100 * row.gain_usd / value_usd, abs=1e-6)
        misses.append(abs(row.gain_usd / gain_usd - 1))
    return max(misses)


@pytest.mark.parametrize("yields_pct", [INVERTED_PCT, STEEP_PCT])
@pytest.mark.parametrize("has_curve", [True, False])
def test_scenarios_agree_with_repricing_in_quantlib(books, yields_pct, has_curve):
    quantlib = QuantLibMarket(day("2023-03-09"), TENORS, yields_pct)
    clean = {note.cusip: quantlib.clean(note, n / 2e3) for n, note in enumerate(NOTES)}
    made = books("ICE-CORE").add(tranches=NOTES, prices=prices("2023-03-08", **clean))
    made.add(curves=[par_curve("2023-03-08", yields_pct)] * has_curve).backfill("2023-03-08")
    with bondtape.open(made.folder) as ledger:
        assert worst_miss(ledger, quantlib, "ICE-CORE", {n.cusip: n for n in NOTES}) < 0.01


@pytest.mark.history
def test_scenarios_on_real_prices_agree_with_quantlib(books):
    made = books("AXTWEN", "ICE-CORE")
    made.add_real("tidy/securities.csv", "tidy/prices-2023-month-ends.csv")
    made.add(curves=[par_curve("2023-02-28", INVERTED_PCT)]).backfill("2023-02-28")
    quantlib = QuantLibMarket(day("2023-03-01"), TENORS, INVERTED_PCT)
    inputs, _ = made.ledger.inputs.reference(day("2023-02-28"), day("2023-02-28"))
    terms = {tranche.cusip: tranche for tranche in reversed(inputs.tranches)}
    with bondtape.open(made.folder) as ledger:
        misses = {s: worst_miss(ledger, quantlib, s, terms) for s in made.rulebook.symbols}
    print("The worst miss of a scenario:", misses)
    assert max(misses.values()) < 0.01


def test_a_fall_in_rates_takes_a_callable_bond_only_to_its_call(books):
    bond = sale("CALL1", 6.0, "1990-02-15", "2020-02-15", type="bond", call_date="2015-02-15")
    made = books("ICE-CORE").add(tranches=[bond], curves=[flat_curve("2013-02-14", 6.5)])

    def price(yield_pct, coupons):
        return (
            np.append(np.full(coupons - 1, 3), 103)
            / (1 + yield_pct / 200) ** np.arange(1, coupons + 1)
        ).sum()

    made.add(prices=prices("2013-02-14", CALL1=float(price(6.5, 14)))).backfill("2013-02-14")
    with bondtape.open(made.folder) as ledger:
        (row,) = ledger.scenario("ICE-CORE", parallel_bp=-200)
    assert row.return_pct == approx(100 * (price(4.5, 4) / price(6.5, 14) - 1), abs=1e-3)


def test_every_index_but_a_yield_answers_and_mistakes_are_named(analyst):
    assert [row.symbol for row in analyst.scenario(parallel_bp=0)] == [
        "AXTWEN",
        "ICE-CORE",
        "NQUSTAG",
    ]
    for options, cause in [
        ({}, "needs a move"),
        ({"shift": {"4Y": 1}}, "not a key rate: shift one of 6M, 1Y"),
        ({"shift": {"2Y": 1, "2y": 1}}, "2Y is shifted twice"),
        ({"shift": "2Y=-25"}, "give a dict"),
        ({"parallel_bp": 1500, "shift": {"2Y": 501}}, "at most 2,000"),
        ({"parallel_bp": math.nan}, "at most 2,000"),
        ({"symbols": "S30Y", "parallel_bp": 1}, "S30Y is a yield"),
    ]:
        with pytest.raises(bondtape.InputError, match=cause):
            analyst.scenario(**options)
