import numpy as np
import pytest
from pytest import approx

from bondtape import Bond
from publisher.analytics.discounting import Bonds
from publisher.analytics.results import KEY_YEARS
from publisher.analytics.risk import risk
from publisher.bonds.curve import NODE_YEARS
from publisher.bonds.inputs import ParCurve
from publisher.errors import InputError
from tests.analytics.markets import (
    INVERTED_PCT,
    NOTES,
    STEEP_PCT,
    TENORS,
    QuantLibMarket,
    par_curve,
)
from tests.bonds import securities
from tests.support.books import CALENDAR, Books, day, prices, sale

DATE, SETTLE = "2023-02-14", day("2023-02-15")  # on a coupon date, day counts cannot differ
FEBRUARY_2011_PCT = (0.13, 0.17, 0.30, 0.87, 1.41, 2.37, 3.04, 3.62, 4.46, 4.67)
SPREADS_BP = {"N25": 4.0, "N29": -6.0, "B39": 15.0, "B52": 2.0}


def key_rates(row):
    return np.array([getattr(row, f"krd_{key}") for key in KEY_YEARS])


def closed(folder, quantlib, curves):
    books = Books(folder, "ICE-CORE")
    clean = {note.cusip: quantlib.clean(note, SPREADS_BP[note.cusip] / 1e4) for note in NOTES}
    books.add(tranches=NOTES, prices=prices(DATE, **clean), curves=curves).backfill(DATE)
    return books


@pytest.mark.parametrize("yields_pct", [INVERTED_PCT, STEEP_PCT])
def test_key_rates_and_spread_agree_with_quantlib(tmp_path, yields_pct):
    # With a point every half-year, the way between Treasury's tenors plays no part.
    halves = tuple(n / 2 for n in range(1, 61))
    curve = ParCurve(
        "nominal", day(DATE), halves, tuple(np.interp(halves, TENORS, yields_pct).tolist())
    )
    quantlib = QuantLibMarket(SETTLE, TENORS, yields_pct)
    books = closed(tmp_path, quantlib, [curve])
    weights = {cusip: row.weight for cusip, row in books.holdings("ICE-CORE", DATE).items()}
    expected = sum(
        weights[note.cusip]
        * quantlib.key_rate_durations(note, SPREADS_BP[note.cusip] / 1e4, KEY_YEARS.values())
        for note in NOTES
    )

    (row,) = risk(books.ledger, CALENDAR, ["ICE-CORE"], None)
    assert key_rates(row) == approx(expected, rel=0.01)
    assert key_rates(row).sum() == approx(row.modified_duration, rel=0.03)
    assert row.modified_duration == books.closes()[0].modified_duration
    assert row.spread_bp == approx(sum(weights[c] * SPREADS_BP[c] for c in weights), abs=0.02)


def test_on_a_steep_curve_no_parallel_shift_gives_a_long_bond_its_modified_duration():
    """So key rates that agree with QuantLib cannot also sum to within 3% of it."""
    settle, yields_pct = day("2011-02-15"), np.array(FEBRUARY_2011_PCT)
    bond = sale("B41", 4.75, "2011-02-15", "2041-02-15", type="bond")
    dearer, cheaper = (
        QuantLibMarket(settle, TENORS, yields_pct + shift).dirty(bond, 0) for shift in (-0.01, 0.01)
    )
    quantlib = QuantLibMarket(settle, TENORS, yields_pct)
    price = quantlib.clean(bond)
    modified = Bond(4.75, bond.maturity).modified_duration(price, settle)
    of_spot = quantlib.key_rate_durations(bond, 0, KEY_YEARS.values()).sum()
    of_par = (dearer - cheaper) / 2e-4 / price
    assert (of_spot / modified, of_par / modified) == approx((0.961, 1.045), abs=0.001)


@pytest.mark.parametrize(
    "curves",
    [
        [],
        [par_curve("2023-02-13", INVERTED_PCT)],
        [par_curve(DATE, INVERTED_PCT, "real")],
        [ParCurve("nominal", day(DATE), (0.25, 0.5, 1.0), INVERTED_PCT[:3])],
    ],
    ids=["none", "yesterday's", "real", "bills only"],
)
def test_with_no_curve_for_the_holdings_there_are_key_rates_but_no_spread(tmp_path, curves):
    quantlib = QuantLibMarket(SETTLE, TENORS, INVERTED_PCT)
    (row,) = risk(closed(tmp_path, quantlib, curves).ledger, CALENDAR, [], None)
    assert row.spread_bp is None
    assert key_rates(row).sum() == approx(row.modified_duration, rel=0.03)


def test_a_weekend_stands_for_its_friday_and_a_missing_close_is_named(tmp_path):
    books = Books(tmp_path, "ICE-CORE").add(tranches=NOTES)
    books.add(curves=[par_curve("2023-03-10", INVERTED_PCT)]).backfill("2023-03-10")
    assert risk(books.ledger, CALENDAR, [], day("2023-03-12"))[0].date == day("2023-03-10")
    for date in ("2023-03-13", "0001-01-01", "9999-12-31"):
        assert risk(books.ledger, CALENDAR, [], day(date)) == []
        with pytest.raises(InputError, match=f"ICE-CORE has no stored close on {date}"):
            risk(books.ledger, CALENDAR, ["ICE-CORE"], day(date))


def test_a_callable_bond_above_par_has_no_risk_beyond_its_call():
    bond = securities.sale(
        "1984-11-15", "2014-11-15", "bond", coupon_pct=11.75, call_date="2009-11-15"
    )
    settlement, flat = securities.settle("2007-11-15", bond), np.full(len(NODE_YEARS), 4.0)
    to_call = sum(5.875 / 1.02**n for n in range(1, 5)) + 100 / 1.02**4
    bonds = Bonds(settlement, np.array([0]), np.array([to_call]))
    assert bonds.spreads(flat, np.array([to_call])) == approx([0], abs=1e-9)
    durations = bonds.key_rate_durations(flat, np.zeros(1))[:, 0]
    assert durations[2] > 1.7
    assert not durations[3:].any()


@pytest.mark.history
def test_real_prices_against_quantlib(tmp_path):
    books = Books(tmp_path, "AXTWEN", "ICE-3-7")
    books.add_real("tidy/securities.csv", "tidy/prices-2023-month-ends.csv")
    books.add(curves=[par_curve("2023-02-28", INVERTED_PCT)]).backfill("2023-02-28")
    quantlib = QuantLibMarket(day("2023-03-01"), TENORS, INVERTED_PCT)
    inputs, _ = books.ledger.inputs.reference(day("2023-02-28"), day("2023-02-28"))
    terms = {tranche.cusip: tranche for tranche in reversed(inputs.tranches)}
    for row in risk(books.ledger, CALENDAR, [], None):
        expected = 0
        for cusip, held in books.holdings(row.symbol, "2023-02-28").items():
            spread = quantlib.spread(terms[cusip], held.price)
            durations = quantlib.key_rate_durations(terms[cusip], spread, KEY_YEARS.values())
            expected += held.weight * durations
        assert key_rates(row) == approx(expected, rel=0.01, abs=0.001)
        assert key_rates(row).sum() == approx(row.modified_duration, rel=0.03)
