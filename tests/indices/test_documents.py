"""Each built-in definition against its methodology, on a market with a security at every edge.

The table is written from the five documents. The expected values use none of the product's
arithmetic: every security has a coupon of 4% or none, and is valued by hand.
"""

import datetime as dt
from typing import NamedTuple

import pytest
from dateutil.relativedelta import relativedelta
from pytest import approx

from publisher.bonds.calendar import NEW_YORK
from publisher.bonds.inputs import ClosingPrice, Figure, ReferenceCpi
from publisher.closing import reports
from publisher.indices.catalog import built_in
from tests.support.books import BILLION, CALENDAR, Books, day, sale

JUNE_30 = day("2023-06-30")  # a Friday, so that the three settlement rules give three dates
COUPONS = ("note", "bond")


class Rule(NamedTuple):
    types: tuple
    months: tuple
    upper_edge_in: bool = False
    billions: float = 8  # of the 10 outstanding, the Fed holds 2, and 1 is stripped
    smallest_usd: float = 300e6
    side: str = "bid"
    hour: int = 15
    accrues_to: str = "2023-07-01"
    base: float = 100
    companions: tuple = ("price_level", "income_level")
    has_divisor: bool = True


def rbc(low, high, billions):
    months = 12 * low, high and 12 * high
    return Rule(
        COUPONS,
        months,
        True,
        billions,
        100e6,
        "mid",
        15,
        "2023-06-30",
        100,
        ("price_level",),
        False,
    )


RBC_YEARS = {
    **{"AG": (1, None), "13": (1, 3), "35": (3, 5), "57": (5, 7), "1T5": (1, 5), "110": (1, 10)},
    **{"510": (5, 10), "5": (5, None), "10": (10, None), "15": (15, None), "20": (20, None)},
}
RULES = {
    "AXTWEN": Rule(("bond",), (240, None), False, 8, 0, "bid", 16, "2023-07-03", 1000, ()),
    "ICE-CORE": Rule(COUPONS, (12, None)),
    "ICE-1-3": Rule(COUPONS, (12, 36)),
    "ICE-3-7": Rule(COUPONS, (36, 84)),
    "ICE-7-10": Rule(COUPONS, (84, 120)),
    "ICE-10-20": Rule(COUPONS, (120, 240)),
    "ICE-20PLUS": Rule(COUPONS, (240, None)),
    "ICE-SHORT": Rule(("bill", *COUPONS), (1, 12)),
    "ICE-FRN": Rule(("frn",), (1, None)),
    "ICE-TIPS": Rule(("tips",), (12, None)),
    "ICE-TIPS-0-5": Rule(("tips",), (1, 60)),
    **{f"NQUST{name}": rbc(*years, 10) for name, years in RBC_YEARS.items()},
    **{f"NQUST{name}S": rbc(*years, 9) for name, years in RBC_YEARS.items()},
}
EDGES = (1, 12, 36, 60, 84, 120, 180, 240)
LONGEST_MONTHS = {"bill": 12, "cmb": 1, "frn": 12, "note": 240, "bond": 240, "tips": 240}
SMALL_USD = (99e6, 100e6, 299e6, 300e6)


def edge(months):
    return JUNE_30 + relativedelta(months=months)


def security(type, maturity, name="", billions=10):
    cusip, coupon_pct = f"{type} {maturity} {name}", 4.0 if type in (*COUPONS, "tips") else None
    terms = {"tips": {"base_cpi": 240.0}, "frn": {"spread_pct": 0.0}}.get(type, {})
    more = {"dated_date": None, "term": "", **terms}
    return sale(cusip, coupon_pct, "2022-06-01", maturity, billions, type=type, **more)


LARGE = [
    security(type, edge(months) + dt.timedelta(days))
    for type, longest in LONGEST_MONTHS.items()
    for months in EDGES
    if months <= longest
    for days in (-1, 0, 1)
]
SMALL = [
    security(type, edge(months) + dt.timedelta(46), str(usd), usd / BILLION)
    for type in ("bond", "tips", "frn")
    for months in EDGES
    if months <= LONGEST_MONTHS[type]
    for usd in SMALL_USD
]
LONG_BOND = sale("LONG", 4.0, "2023-02-15", "2053-02-15", type="bond")
WEEKLY_BILLS = [
    sale(f"13-week {week}", None, issued, issued + dt.timedelta(91), 0.05, type="bill", **terms)
    for week in range(30)
    for issued in [day("2022-12-15") + dt.timedelta(weeks=week)]
    for terms in [{"term": "13-Week", "discount_rate_pct": 3.96}]
]


def quote(tranche, hour):
    """A bid and an ask that differ, and are different again an hour later."""
    years = (tranche.maturity - JUNE_30).days / 365
    bid = 100 - 3.9 * years if tranche.type in ("bill", "cmb") else 100
    width = 0.01 * min(years, 10)
    bid -= width * (hour - 12)
    return {"bid": bid, "mid": bid + width / 2, "ask": bid + width}


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    tranches = [*LARGE, *SMALL, LONG_BOND, *WEEKLY_BILLS]
    books = Books(tmp_path_factory.mktemp("documents")).add(
        tranches=tranches,
        figures=[
            Figure(kind, tranche.cusip, day("2023-05-31"), billions * BILLION)
            for tranche in (*LARGE, LONG_BOND)
            for kind, billions in (("soma", 2), ("stripped", 1))
        ],
        reference_cpi=[ReferenceCpi(JUNE_30 + dt.timedelta(n), 300.0) for n in range(5)],
        prices=[
            ClosingPrice(JUNE_30, tranche.cusip, sides["bid"], sides["ask"], f"{hour}:00")
            for tranche in tranches
            if tranche.maturity > JUNE_30 + dt.timedelta(7)
            for hour in (15, 16)
            for sides in [quote(tranche, hour)]
        ],
    )
    assert not books.backfill(JUNE_30).problems
    entries = {symbol: reports.find_close(books.ledger, symbol, JUNE_30) for symbol in ALL}
    breakdown = reports.Breakdown(books.ledger, CALENDAR, list(entries.values()))
    yield {
        symbol: (entry.close, {row.cusip: row for row in breakdown.constituents(entry).values})
        for symbol, entry in entries.items()
    }
    books.ledger.close()


ALL = [*RULES, "S30Y", "RYAN-1-30"]


def test_these_are_all_the_built_in_indices():
    assert sorted(index.symbol for index in built_in()) == sorted(ALL)


def expected_par(rule):
    low, high = edge(rule.months[0]), edge(rule.months[1] or 1200)
    return {
        tranche: rule.billions * BILLION if tranche not in SMALL else tranche.amount_usd
        for tranche in (*LARGE, *SMALL, LONG_BOND)
        for maturity in [tranche.maturity]
        if tranche.type in rule.types and tranche.amount_usd >= rule.smallest_usd
        if (low < maturity <= high if rule.upper_edge_in else low <= maturity < high)
    }


def accrued(tranche, settle):
    """Actual/actual, on coupon dates that step back from maturity and keep to month ends."""
    maturity = tranche.maturity
    month_end = {"day": 31} if (maturity + dt.timedelta(1)).day == 1 else {}
    dates = [maturity + relativedelta(months=-6 * n, **month_end) for n in range(64)]
    last, following = max(d for d in dates if d <= settle), min(d for d in dates if d > settle)
    return (tranche.coupon_pct or 0) / 2 * (settle - last) / (following - last)


def new_york_hour(close):
    return close.time.astimezone(NEW_YORK).hour


@pytest.mark.parametrize("symbol", RULES)
def test_basket_holds_what_its_document_says(market, symbol):
    _, rows = market[symbol]
    expected = {tranche.cusip: par for tranche, par in expected_par(RULES[symbol]).items()}
    assert {cusip: row.par for cusip, row in rows.items()} == approx(expected)


@pytest.mark.parametrize("symbol", RULES)
def test_basket_is_valued_at_its_documents_price_time_and_settlement(market, symbol):
    (close, rows), rule = market[symbol], RULES[symbol]
    value_usd = 0.0
    for tranche, par_usd in expected_par(rule).items():
        interest = accrued(tranche, day(rule.accrues_to))
        if tranche.type == "frn":
            interest = rows[tranche.cusip].accrued  # checked against Treasury's in tests/bonds
        ratio = 300 / 240 if tranche.type == "tips" else 1
        value_usd += par_usd * ratio * (quote(tranche, rule.hour)[rule.side] + interest) / 100

    assert close.market_value == approx(value_usd, abs=1)
    assert (close.level, new_york_hour(close)) == (rule.base, rule.hour)
    companions = tuple(name for name in ("price_level", "income_level") if getattr(close, name))
    assert (companions, close.divisor is not None) == (rule.companions, rule.has_divisor)


def test_s30y_takes_the_16_00_mid(market):
    close, rows = market["S30Y"]
    assert (new_york_hour(close), rows["LONG"].price) == (16, approx(99.65))
    assert close.level == round(1000 * (4 + 0.35 / 29.6521) / 99.825, 2)


def test_ryan_takes_15_00_mids_settles_the_same_day_and_has_30_rungs(market):
    close, rows = market["RYAN-1-30"]
    assert (close.level, new_york_hour(close)) == (100, 15)
    assert (rows["LONG"].price, rows["LONG"].accrued) == approx((99.75, 2 * 135 / 181))
    assert [index.rungs for index in built_in() if index.symbol == "RYAN-1-30"] == [30]


def test_only_axtwen_closes_with_the_nyse_and_only_s30y_has_two_decimals():
    indices = built_in()
    assert [index.symbol for index in indices if index.closes_with_nyse] == ["AXTWEN"]
    assert {index.symbol: index.decimals for index in indices if index.decimals != 4} == {"S30Y": 2}
