"""Real curves and prices on which adding up changes from tick to tick gave wrong closes."""

import datetime as dt
import functools

import numpy as np
import pytest
from pytest import approx

from publisher.bonds.inputs import Inputs
from publisher.bonds.reference import Reference
from publisher.book.benchmarks import benchmarks_on
from publisher.sources.files import read_file
from tests.support.books import CALENDAR, at, day, give, prices
from tests.support.needs import real_data

pytestmark = pytest.mark.history
SEVEN = (2, 3, 5, 7, 10, 20, 30)


@functools.cache
def inputs(name):
    return read_file(real_data(name)).inputs


@functools.cache
def recent_curves():
    return [c for c in inputs("published/par-curve-fred.csv").curves if c.date.year >= 2023]


def curves(first, last):
    return [curve for curve in recent_curves() if day(first) <= curve.date <= day(last)]


def points(date):
    (curve,) = curves(date, date)
    return dict(zip(curve.tenor_years, curve.yield_pct, strict=True))


def on_curves(books, symbols, first, last):
    index = books(*symbols).add(inputs("tidy/securities.csv")).add(inputs("tidy/amounts.csv"))
    index.add(curves=curves(first, last)).backfill(first, last)
    return index


def seven_prices(reference, date, yields_pct):
    market, names = reference.market(date), benchmarks_on(reference, date)
    rows = {years: reference.terms.row[names[f"{years}Y"]] for years in SEVEN}
    yield_pct = np.zeros(len(reference.terms))
    yield_pct[list(rows.values())] = [yields_pct[years] for years in rows]
    clean = market.price(yield_pct)
    return {reference.terms.cusip[row]: float(clean[row]) for row in rows.values()}


def quote_seven(session, time, yields_pct):
    """Quote the benchmarks for a minute from `time`, and mark the market as a service would."""
    quotes = seven_prices(session.reference, session.day, yields_pct)
    for second in range(0, 60, 15):
        give(session, f"{session.day} {time}:{second:02}", **quotes)
        session.mark(at(f"{session.day} {time}:{second:02}"))


def close_of(index, session, symbol):
    index.strike(session, "15:00")
    return index.closes(symbol)[-1]


def test_seven_quotes_and_no_new_curve_stay_near_the_curves_own_history_for_six_months(books):
    limits_bp = {"AXTWEN": 25, "ICE-CORE": 10, "ICE-7-10": 15, "ICE-1-3": 25}
    first, last = day("2024-09-30"), day("2025-03-31")
    expected, quoted = (on_curves(books, limits_bp, first, end) for end in (last, first))
    reference, closing = Reference(inputs("tidy/securities.csv"), CALENDAR), []
    # The new 30-year bond's first day is traded live. The others have the same prices imported.
    roll = day("2024-11-07")
    for date in CALENDAR.business_days(first + dt.timedelta(1), last):
        if date != roll:
            closing.extend(prices(date, **seven_prices(reference, date, points(date))))
    quoted.add(prices=closing).backfill(first, roll - dt.timedelta(1))
    session = quoted.session(roll)
    for hour in (15, 16):
        quote_seven(session, f"{hour - 1}:59", points(roll))
        quoted.strike(session, f"{hour}:00")
    quoted.backfill(first, last)

    for symbol, limit_bp in limits_bp.items():
        assert {close.status for close in quoted.closes(symbol)} == {"final"}
        away_bp = 1e4 * np.abs(np.divide(quoted.levels(symbol), expected.levels(symbol)) - 1)
        assert away_bp.max() <= limit_bp, symbol
    closes = {(close.symbol, str(close.date)): close for close in quoted.closes()}
    # The new 30-year bond's first day: the curve gives +1.401%.
    assert closes["AXTWEN", "2024-11-07"].change_pct == approx(1.401, abs=0.1)
    assert closes["ICE-1-3", "2024-11-27"].yield_pct == approx(4.23, abs=0.05)


def test_ten_year_quote_that_was_wrong_for_three_minutes_leaves_no_trace(books):
    def change_pct(*slips_pct):
        index = on_curves(books, ["ICE-7-10"], "2024-09-30", "2024-10-01")
        session, right = index.session("2024-10-02"), points("2024-10-01")
        for minute, slip_pct in enumerate((0, *slips_pct, 0, 0), start=54):
            quote_seven(session, f"14:{minute}", right | {10: right[10] + slip_pct})
        return close_of(index, session, "ICE-7-10").change_pct

    assert change_pct(0.12, 0.06, 0.06) == change_pct(0, 0, 0) == approx(0, abs=0.05)


def test_real_move_of_march_2023_is_the_same_in_one_step_as_in_thirty(books):
    friday, monday = points("2023-03-10"), points("2023-03-13")

    def change_pct(steps):
        index = on_curves(books, ["ICE-7-10"], "2023-02-28", "2023-03-10")
        session = index.session("2023-03-13")
        for minute, share in enumerate(np.linspace(0, 1, steps + 1), start=59 - steps):
            between = {
                years: friday[years] + share * (monday[years] - friday[years]) for years in SEVEN
            }
            quote_seven(session, f"14:{minute}", between)
        return close_of(index, session, "ICE-7-10").change_pct

    on_curve = on_curves(books, ["ICE-7-10"], "2023-02-28", "2023-03-13").closes()[-1]
    assert change_pct(1) == change_pct(30) == approx(on_curve.change_pct, abs=0.1)


def test_bond_missing_from_a_price_file_takes_its_neighbours_yield(books):
    real = inputs("tidy/prices-2023-month-ends.csv").prices
    rest = [p for p in real if (p.cusip, str(p.date)) != ("912810SN9", "2023-01-31")]
    assert len(rest) == len(real) - 1
    index = books("AXTWEN").add(inputs("tidy/securities.csv")).add(inputs("tidy/amounts.csv"))
    index.add(Inputs(prices=rest)).backfill("2023-01-31", "2023-02-28")
    assert index.levels("AXTWEN") == approx([1000, 953.8428], abs=0.3)
