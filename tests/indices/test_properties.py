"""What must hold for any market, tried on seeded ones over months of daily prices."""

import itertools
import random

import msgspec
import numpy as np
import pytest
import QuantLib as ql
from pytest import approx

from feeds.quote import Quotes
from publisher.bonds.calendar import epoch_s
from publisher.bonds.inputs import ClosingPrice, ReferenceCpi
from publisher.closing import reports
from publisher.closing.entry import read_entry
from publisher.demo.issuance import simulated_inputs
from publisher.indices.catalog import built_in
from publisher.indices.definition import settlement_date
from tests.support.books import CALENDAR, Books, day

SEEDS = {1: ("2023-01-23", "2023-04-12"), 2: ("2027-12-20", "2028-03-01")}


@pytest.fixture(scope="module", params=SEEDS)
def history(request, tmp_path_factory):
    first, last = map(day, SEEDS[request.param])
    books = Books(tmp_path_factory.mktemp("history"))
    books.inputs = simulated_inputs(first, last, CALENDAR, request.param)
    assert not books.add(books.inputs).backfill(first, last).problems
    yield books
    books.ledger.close()


def test_all_35_indices_close_every_business_day_and_verify(history):
    closes = history.closes()
    days = CALENDAR.business_days(closes[0].date, closes[-1].date)
    assert len(closes) == 35 * len(days) > 1500
    assert {close.status for close in closes} == {"final"}
    assert history.faults() == []


@pytest.mark.parametrize(
    ("whole", "parts"),
    [
        ("ICE-CORE", ["ICE-1-3", "ICE-3-7", "ICE-7-10", "ICE-10-20", "ICE-20PLUS"]),
        ("NQUSTAG", ["NQUST13", "NQUST35", "NQUST5"]),
        ("NQUSTAGS", ["NQUST1T5S", "NQUST510S", "NQUST10S"]),
        ("NQUST110", ["NQUST1T5", "NQUST510"]),
    ],
)
def test_adjoining_bands_add_up_to_the_whole(history, whole, parts):
    days = list(zip(*(history.closes(symbol) for symbol in [whole, *parts]), strict=True))
    for total, *bands in days:
        assert sum(band.constituents for band in bands) == total.constituents
        assert sum(band.market_value for band in bands) == approx(total.market_value, abs=5)
    for (_, *before), (total, *bands) in itertools.pairwise(days):
        growth = [1 + (b.price_return_pct + b.coupon_return_pct) / 100 for b in bands]
        # A monthly index reports its value before a rebalance, a daily one after it.
        opening = [
            band.market_value / grown if band.divisor else old.market_value
            for band, old, grown in zip(bands, before, growth, strict=True)
        ]
        assert 100 * np.average(growth, weights=opening) - 100 == approx(total.change_pct, abs=6e-5)


def test_price_and_income_levels_reconcile_with_the_total(history):
    for symbol in ("ICE-CORE", "ICE-SHORT", "ICE-FRN", "ICE-TIPS", "ICE-TIPS-0-5"):
        inflation = 0.0
        for before, close in itertools.pairwise(history.closes(symbol)):
            inflation += before.level * (close.inflation_return_pct or 0) / 100
            parts = close.price_level + close.income_level + inflation
            assert parts - 100 == approx(close.level, abs=2e-4)


def test_contributions_add_up_to_each_return(history):
    dates = sorted({close.date for close in history.closes("AXTWEN")})
    for date in [date for date in dates[1:] if date.day in (1, 15, 28, 31)][:6]:
        entries = [read_entry(stored) for stored in history.ledger.closes.between(date, date)]
        breakdown = reports.Breakdown(history.ledger, CALENDAR, entries)
        for entry in entries:
            if entry.close.symbol != "S30Y":
                total = sum(row.contribution_pct for row in breakdown.held(entry).values)
                assert total == approx(entry.close.change_pct, abs=6e-5)


def test_live_close_equals_the_backfilled_one_from_the_same_marks(history, books):
    dates = sorted({price.date for price in history.inputs.prices})
    month_end = dates.index(CALENDAR.last_business_day(dates[0]))
    live = books().add(msgspec.structs.replace(history.inputs, prices=[], curves=[]))
    live.add(prices=[p for p in history.inputs.prices if p.date <= dates[month_end - 4]])
    live.backfill(dates[0], dates[month_end - 4])

    for date in dates[month_end - 3 : month_end + 3]:
        session, closing = live.session(date), [p for p in history.inputs.prices if p.date == date]
        for time in live.rulebook.close_times(date):
            now_s = epoch_s(date, time)
            columns = np.array([(now_s, price.bid, price.ask) for price in closing]).T
            session.book.accept("test", Quotes([p.cusip for p in closing], *columns), now_s)
            ticks = {each.symbol: each.level for each in session.tick(1, now_s)}
            assert not live.strike(session, f"{time:%H:%M}")
        live.catch_up(f"{date} 17:00")

        def figures(books, date=date):
            same = {"mode": "live", "revision": 0, "inputs_hash": ""}
            closes = reports.closes(books.ledger, None, date, date)
            return [msgspec.structs.replace(close, **same) for close in closes]

        assert figures(live) == figures(history)
        at_mid = {c.symbol: c.level for c in figures(history) if c.symbol[:2] in ("NQ", "RY", "S3")}
        assert {symbol: ticks[symbol] for symbol in at_mid} == at_mid


def price_at_yield(tranche, rate, settle):
    """QuantLib's clean price, compounded twice a year."""
    settle = max(settle, tranche.issue_date)
    if not tranche.coupon_pct:
        return 100 / (1 + rate / 2) ** ((tranche.maturity - settle).days / 182.5)
    bond, day_count = quantlib_bond(tranche)
    return bond.cleanPrice(rate, day_count, ql.Compounded, ql.Semiannual, ql.Date.from_date(settle))


_BONDS = {}


def quantlib_bond(tranche):
    if tranche not in _BONDS:
        start, end = ql.Date.from_date(tranche.dated_date), ql.Date.from_date(tranche.maturity)
        rule = ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, True
        schedule = ql.Schedule(start, end, ql.Period("6M"), ql.NullCalendar(), *rule)
        day_count = ql.ActualActual(ql.ActualActual.Bond)
        bond = ql.FixedRateBond(0, 100, schedule, [tranche.coupon_pct / 100], day_count)
        _BONDS[tranche] = bond, day_count
    return _BONDS[tranche]


@pytest.mark.parametrize(
    ("seed", "rule"), list(enumerate(["same-day", "next-day", "next-day-or-month-start"]))
)
def test_only_carry_moves_a_level_when_yields_stand_still(books, seed, rule):
    rate, first, last = (
        random.Random(seed).uniform(0.02, 0.06),
        day("2024-01-24"),
        day("2024-04-03"),
    )
    inputs = simulated_inputs(first, last, CALENDAR, seed)
    securities = {t.cusip: t for t in sorted(inputs.tranches, key=lambda t: t.issue_date)[::-1]}
    settles = {d: settlement_date(rule, d, CALENDAR) for d in CALENDAR.business_days(first, last)}
    inputs.curves = []
    inputs.reference_cpi = [ReferenceCpi(each.date, 400.0) for each in inputs.reference_cpi]
    # The yields differ by a few ten-thousandths of a basis point, or the lists would be copies.
    inputs.prices = [
        ClosingPrice(date, cusip, price, price)
        for number, (date, settle) in enumerate(settles.items())
        for cusip, tranche in securities.items()
        if tranche.type != "frn" and tranche.auction_date <= date and settle < tranche.maturity
        for price in [price_at_yield(tranche, rate + 3e-8 * (number % 2), settle)]
    ]
    symbols = [
        i.symbol for i in built_in() if i.settlement == rule and i.symbol not in ("S30Y", "ICE-FRN")
    ]
    to_maturity = {"symbol": "TO-MATURITY", "types": ["bill", "note"], "settlement": rule}
    still = books(*symbols, indices=[to_maturity | {"max_months": 24}]).add(inputs)
    assert not still.backfill(first, last).problems

    for symbol in still.rulebook.symbols:
        for before, close in itertools.pairwise(still.closes(symbol)):
            days = (settles[close.date] - settles[before.date]).days
            carry_pct = 100 * ((1 + rate / 2) ** (days / 182) - 1)
            # Less than the whole, since cash and securities not yet issued earn nothing.
            assert 0.7 * carry_pct - 1e-4 <= close.change_pct <= 1.02 * carry_pct + 1e-4, close


def test_floating_rate_index_at_par_earns_its_rate_through_every_coupon(history, books):
    frns = {t.cusip for t in history.inputs.tranches if t.type == "frn"}
    at_par = [
        ClosingPrice(p.date, p.cusip, 100, 100) for p in history.inputs.prices if p.cusip in frns
    ]
    floaters = books("ICE-FRN").add(
        msgspec.structs.replace(history.inputs, prices=at_par, curves=[])
    )
    floaters.backfill(at_par[0].date, at_par[-1].date)
    for before, close in itertools.pairwise(floaters.closes()):
        start, end = (
            settlement_date("next-day-or-month-start", c.date, CALENDAR) for c in (before, close)
        )
        low, high = sorted(c.average_coupon_pct * (end - start).days / 360 for c in (before, close))
        assert 0.97 * low - 1e-4 <= close.change_pct <= 1.03 * high + 1e-4
