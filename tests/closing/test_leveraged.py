"""Leveraged and inverse indices, against arithmetic by hand.

The underlying holds zero-coupon notes, so that its value is their prices alone. It holds $10
billion of A until the end of May 2023, and then as much of B too. The 3-month yield is 3.65%, which
is one basis point a day.
"""

import csv
import io

import msgspec
import pytest

from publisher.analytics.attribution import attribution
from publisher.analytics.compare import compare
from publisher.analytics.rebalance import rebalance
from publisher.analytics.risk import risk
from publisher.analytics.scenario import key_shifts, scenario
from publisher.analytics.trial import trial_history, trial_of
from publisher.bonds.inputs import Inputs, ParCurve, ReferenceCpi
from publisher.closing import reports, verify
from publisher.closing.end_of_day import files_of
from publisher.closing.review.doubts import contradicted_closes
from publisher.errors import InputError
from publisher.indices.catalog import catalog
from tests.support.books import CALENDAR, Books, day, flat_curve, give, prices, sale, tick

PLAIN = {"symbol": "PLAIN", "min_months": 12}
TRIPLE = {"symbol": "TRIPLE", "kind": "leveraged", "underlying": "PLAIN", "leverage": 3}
INVERSE = {**TRIPLE, "symbol": "INVERSE", "leverage": -1}
SALES = [
    sale("A", 0.0, "2023-01-17", "2030-05-15", dated_date="2023-01-17"),
    sale("B", 0.0, "2023-05-31", "2033-05-31", dated_date="2023-05-31"),
]
PRICES = {
    "2023-05-26": {"A": 80.0},
    "2023-05-30": {"A": 80.4},  # after a weekend and Memorial Day
    "2023-05-31": {"A": 80.0, "B": 70.0},
    "2023-06-01": {"A": 80.3, "B": 70.45},
}
FIRST, *_, LAST = PRICES


def rate(date, yield_pct=3.65):
    """A curve of one point says nothing about these notes."""
    return ParCurve("nominal", day(date), (0.25,), (yield_pct,))


def books_with(folder, *indices, rates=None, **settings):
    books = Books(folder, indices=[PLAIN, *indices], **settings)
    listed = [price for date, some in PRICES.items() for price in prices(date, **some)]
    return books.add(tranches=SALES, prices=listed, curves=rates or list(map(rate, PRICES)))


@pytest.fixture
def books(tmp_path):
    books = books_with(tmp_path, TRIPLE, INVERSE)
    books.backfill(FIRST, LAST)
    return books


def by_hand(leverage, returns, days=(4, 1, 1), rates_bp=(1, 1, 1)):
    levels = [100.0]
    for each, waited, bp in zip(returns, days, rates_bp, strict=False):
        levels.append(levels[-1] * (1 + leverage * each + (1 - leverage) * bp / 1e4 * waited))
    return pytest.approx(levels, abs=5.1e-5)


RETURNS = 0.005, 80 / 80.4 - 1, 150.75 / 150 - 1


def test_levels_across_a_weekend_and_a_rebalance(books):
    assert books.levels("PLAIN") == [100, 100.5, 100, 100.5]
    assert books.levels("TRIPLE")[1] == 101.42  # 3 x 0.5%, less 2 x 4 days x 1 bp
    assert books.levels("INVERSE")[1] == 99.58
    assert books.levels("TRIPLE") == by_hand(3, RETURNS)
    assert books.levels("INVERSE") == by_hand(-1, RETURNS)
    assert {close.status for close in books.closes()} == {"final"}
    assert books.faults() == []


def test_a_restatement_corrects_every_later_close(books):
    books.restate(prices("2023-05-30", A=80.32))

    returns = 0.004, 80 / 80.32 - 1, RETURNS[2]
    assert books.levels("TRIPLE") == by_hand(3, returns)
    assert books.levels("INVERSE") == by_hand(-1, returns)
    # The underlying's next day makes up for a wrong price. Daily compounding does not.
    assert [close.status for close in books.closes("PLAIN")][-1] == "final"
    corrected = [(close.status, close.reason) for close in books.closes("TRIPLE")[1:]]
    assert corrected == [("corrected", "a wrong price")] * 3
    assert books.faults() == []


def test_one_that_starts_later_follows_a_correction_from_before_its_start(tmp_path):
    books = books_with(tmp_path)
    books.backfill(FIRST, LAST)
    books = Books(tmp_path, indices=[PLAIN, TRIPLE])
    books.backfill("2023-05-30", LAST, only=["TRIPLE"])
    books.restate(prices(FIRST, A=79.9))
    assert books.levels("TRIPLE") == by_hand(3, RETURNS[1:], days=(1, 1))
    assert books.faults() == []


def test_the_rate_is_that_of_the_previous_close_and_a_restated_one_counts(books):
    books.restate(Inputs(curves=[rate("2023-05-30", 4.015)]))
    assert books.levels("TRIPLE") == by_hand(3, RETURNS, rates_bp=(1, 1.1, 1))
    assert books.faults() == []


def test_a_missing_or_impossible_rate_is_passed_over(tmp_path):
    rates = [rate("2023-05-25"), rate(FIRST, 36.5), rate("2023-05-31")]
    books = books_with(tmp_path, TRIPLE, rates=rates)
    books.backfill(FIRST, LAST)
    assert books.levels("TRIPLE") == by_hand(3, RETURNS)


def test_with_no_rate_it_stops_and_goes_on_once_there_is_one(tmp_path):
    books = books_with(tmp_path, TRIPLE, rates=[rate("2023-01-03")])
    assert "3-month par yield of 2023-05-26" in books.backfill(FIRST, LAST).problems["TRIPLE"]
    assert len(books.levels("PLAIN")) == 4
    books.add(curves=list(map(rate, PRICES))).backfill(FIRST, LAST)
    assert books.levels("TRIPLE") == by_hand(3, RETURNS)


def test_it_does_not_begin_with_an_underlying_that_stops_after_its_first_day(tmp_path):
    tips = sale("T", 1.0, "2023-01-31", "2033-01-15", type="tips", base_cpi=300.0)
    cpi = [ReferenceCpi(day("2023-05-23"), 301.0)]  # the first close settles then
    books = Books(tmp_path, indices=[{**PLAIN, "types": ["tips"]}, TRIPLE])
    listed = [*prices("2023-05-22", T=99.0), *prices("2023-05-23", T=99.1)]
    books.add(tranches=[tips], reference_cpi=cpi, prices=listed, curves=[rate("2023-05-22")])
    assert "no close on 2023-05-23" in books.backfill("2023-05-22", "2023-05-23").problems["PLAIN"]
    assert books.closes() == []


def test_a_late_curve_does_not_change_the_rate_of_a_final_close(tmp_path):
    books = books_with(tmp_path, TRIPLE, rates=[rate(FIRST), rate("2023-05-31"), rate(LAST)])
    books.backfill(FIRST, LAST)
    books.add(curves=[rate("2023-05-30", 4.015)]).backfill(FIRST, LAST)
    assert books.levels("TRIPLE") == by_hand(3, RETURNS)


def test_a_tick_uses_the_same_formula_on_the_underlyings_tick(books):
    books.add(prices=prices("2023-06-02", A=80.3, B=70.45), curves=[rate("2023-06-02")])
    books.backfill("2023-06-02")
    session = books.session("2023-06-05")
    give(session, "2023-06-05 09:00", A=80.1)
    ticks = tick(session, "2023-06-05 09:00")

    plain, moved = ticks["PLAIN"], ticks["PLAIN"].level / 100.5 - 1
    assert plain.error_bp > 0
    for symbol, leverage in (("TRIPLE", 3), ("INVERSE", -1)):
        ours, growth = ticks[symbol], 1 + leverage * moved + (1 - leverage) * 3e-4
        assert ours.level == pytest.approx(books.levels(symbol)[-1] * growth, abs=3e-4)
        assert ours.error_bp == pytest.approx(abs(leverage) * plain.error_bp, abs=1e-3)
        assert ours.modified_duration == pytest.approx(leverage * plain.modified_duration, abs=1e-3)
        for name in ("status", "quoted", "evaluated", "yield_pct"):
            assert getattr(ours, name) == getattr(plain, name)


def test_a_live_close_is_preliminary_and_final_with_its_underlying(books):
    session = books.session("2023-06-02")
    give(session, "2023-06-02 14:59", A=80.1)
    books.strike(session, "15:00")
    books.catch_up("2023-06-02 15:05")
    assert {close.status for close in books.closes()[-3:]} == {"preliminary"}
    books.catch_up("2023-06-02 15:20")
    inverse, plain, triple = books.closes()[-3:]
    assert {(c.status, c.revision, c.mode) for c in (inverse, plain, triple)} == {
        ("final", 2, "live")
    }
    assert triple.change_pct == pytest.approx(3 * plain.change_pct - 0.02, abs=3e-4)
    assert triple.error_bp == pytest.approx(3 * plain.error_bp, abs=1e-3)
    assert inverse.error_bp == plain.error_bp > 0
    assert books.faults() == []


def test_it_is_held_and_released_with_its_underlying(tmp_path):
    books = books_with(tmp_path, TRIPLE, min_quoted=1.0)
    books.add(prices=prices("2023-06-02", A=80.1)).backfill(FIRST, "2023-06-02")
    holds = books.holds()
    assert holds["TRIPLE", "2023-06-02"].endswith(holds["PLAIN", "2023-06-02"])

    with pytest.raises(InputError, match=r"TRIPLE follows PLAIN\. Release that index"):
        books.release("2023-06-02", "TRIPLE")
    books.release("2023-06-02", "PLAIN")
    close = books.closes("TRIPLE")[-1]
    assert (close.status, close.reason) == ("final", "checked with the desk")
    assert (books.holds(), books.faults()) == ({}, [])


def test_it_is_contradicted_with_its_underlying(tmp_path):
    books = Books(tmp_path, indices=[PLAIN, TRIPLE])
    at_the_curve = prices("2023-06-01", A=77.77, B=69.66)
    books.add(tranches=SALES, prices=at_the_curve, curves=[flat_curve("2023-06-01", 3.65)])
    books.backfill("2023-06-01")
    session = books.session("2023-06-02")
    give(session, "2023-06-02 14:59", A=77.78, B=69.67)
    books.strike(session, "15:00")
    books.catch_up("2023-06-02 15:20")
    books.add(curves=[flat_curve("2023-06-02", 4.05)])
    found = contradicted_closes(books.ledger, books.rulebook, day("2023-06-02"))
    assert [each.symbol for each in found] == ["PLAIN", "TRIPLE"]


def test_a_withdrawn_day_is_chained_across(books):
    books.withdraw("2023-05-30")
    assert books.levels("TRIPLE") == by_hand(3, (0.0, RETURNS[2]), days=(5, 1))
    assert books.faults() == []


def test_a_level_that_reaches_zero_stays_there(tmp_path):
    books = Books(
        tmp_path, indices=[PLAIN, {**TRIPLE, "leverage": 10}], max_move=100, large_move_bp=999
    )
    falls = {"2023-05-22": 80.0, "2023-05-23": 70.0, "2023-05-24": 79.0}
    listed = [price for date, each in falls.items() for price in prices(date, A=each)]
    books.add(tranches=SALES, prices=listed, curves=list(map(rate, falls)))
    books.backfill("2023-05-22", "2023-05-24")
    assert books.levels("TRIPLE") == [100, 0, 0]

    session = books.session("2023-05-25")
    give(session, "2023-05-25 09:00", A=79.5)
    assert tick(session, "2023-05-25 09:00")["TRIPLE"].level == 0
    lost = compare(books.ledger, CALENDAR, "TRIPLE", "PLAIN", None, None)
    assert (lost.return_pct, lost.last_date) == (-100, day("2023-05-23"))
    assert risk(books.ledger, CALENDAR, ["TRIPLE"], None)[0].modified_duration == 0
    assert b"TRIPLE" in files_of(books.ledger, CALENDAR, None)["levels.csv"]
    assert books.faults() == []


def test_its_reports_are_those_of_the_multiple_of_the_holdings(books):
    args = books.ledger, CALENDAR
    plain, triple, inverse = risk(*args, ["PLAIN", "TRIPLE", "INVERSE"], None)
    assert (triple.krd_10y, inverse.krd_10y) == pytest.approx(
        (3 * plain.krd_10y, -plain.krd_10y), abs=1e-3
    )
    plain, triple = scenario(*args, ["PLAIN", "TRIPLE"], None, key_shifts(50, []))
    assert triple.return_pct == pytest.approx(3 * plain.return_pct, abs=1e-4)

    plain, triple = (
        attribution(*args, s, day(FIRST), day("2023-05-30")) for s in ("PLAIN", "TRIPLE")
    )
    assert triple.carry_pct == pytest.approx(3 * plain.carry_pct - 0.08, abs=1e-4)
    assert triple.spread_pct == pytest.approx(3 * plain.spread_pct, abs=1e-3)
    with pytest.raises(InputError, match="TRIPLE trades as PLAIN does"):
        rebalance(*args, "TRIPLE", None)


@pytest.mark.parametrize("symbol", ["TRIPLE", "INVERSE"])
def test_its_level_can_be_rebuilt_from_either_composition_and_from_the_files(books, symbol):
    for close in books.closes(symbol):
        for basis in ("closing", "opening"):
            held = reports.constituents(books.ledger, CALENDAR, symbol, close.date, basis=basis)
            value_usd = sum(row.market_value for row in held.values) + held.cash_usd
            assert round(value_usd / held.divisor, 4) == close.level

    files = files_of(books.ledger, CALENDAR, day(LAST))
    levels, rows = (
        [
            row
            for row in csv.DictReader(io.StringIO(files[name].decode()))
            if row["symbol"] == symbol
        ]
        for name in ("levels.csv", "constituents.csv")
    )
    value_usd = sum(float(row["market_value"]) for row in rows) + float(levels[0]["cash_usd"])
    assert round(value_usd / float(levels[0]["divisor"]), 4) == float(levels[0]["level"])


def test_it_can_be_tried_without_being_stored(books):
    trial = trial_of({"kind": "leveraged", "underlying": "PLAIN", "leverage": 2}, books.rulebook)
    closes, warnings = trial_history(books.ledger, trial, day(FIRST), day(LAST))
    assert ([close.level for close in closes], warnings) == (by_hand(2, RETURNS), [])


def test_verify_finds_a_close_that_took_another_level_than_its_underlyings(books, monkeypatch):
    def altered(stored):
        close, workings = entry = read(stored)
        if (close.symbol, close.date) != ("TRIPLE", day(LAST)):
            return entry
        wrong = msgspec.structs.replace(workings.leverage, level=101.0)
        return type(entry)(close, msgspec.structs.replace(workings, leverage=wrong))

    read = verify.read_entry
    monkeypatch.setattr(verify, "read_entry", altered)
    assert [each.fault for each in books.faults()] == [
        "it does not follow from revision 1 of PLAIN"
    ]


def test_its_definition_keeps_to_the_kinds_that_consumers_know(books):
    plain, triple, _ = map(msgspec.to_builtins, books.rulebook.messages("live"))
    assert (triple["kind"], triple["underlying"], triple["leverage"]) == ("basket", "PLAIN", 3)
    assert "leverage" not in plain


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"underlying": "S30Y"}, "`underlying` must name a basket or a ladder"),
        ({"underlying": "NONE"}, "`underlying` must name a basket or a ladder"),
        ({"leverage": 0}, "`leverage` cannot be zero"),
        ({"leverage": 300}, "leverage.*<= 10"),
        ({"close_time": "15:00:00"}, "`close_time` is always that of AXTWEN"),
    ],
)
def test_a_wrong_definition_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        catalog([{**TRIPLE, "underlying": "AXTWEN", **change}])
