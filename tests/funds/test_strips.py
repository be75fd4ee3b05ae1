"""Funds that hold STRIPS, from their files to every value and report."""

import dataclasses
import datetime as dt
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx

import bondtape as package
from publisher.bonds.inputs import Inputs, ParCurve
from publisher.closing import live
from publisher.closing.end_of_day import write_day
from publisher.closing.review.doubts import contradicted_closes
from publisher.documents import document
from publisher.engine.funds import Fund
from publisher.pricing.model import NOMINAL
from publisher.service.funds import spreads_to_measure_again
from publisher.service.plan import Plan
from publisher.service.view import MarketView
from tests.analytics.markets import TENORS, QuantLibMarket, par_curve
from tests.funds.market import check
from tests.support.books import CALENDAR, at, day, give, sale, tick
from tests.support.needs import ROOT

# Tuesday's trades settle on a coupon date, so on a flat curve every price is a power of 1.02.
MONDAY, TUESDAY, WEDNESDAY, THURSDAY = (f"2023-02-{n}" for n in (13, 14, 15, 16))
HEAD = "Name,CUSIP,Maturity,Coupon,Par,Price,Market Value\n"
LONG = "US TREASURY STRIP PRINC,,2048-02-15,0,1000000,36,360000\n"
NAME = "STRIPS-P-2048-02-15"
SPREAD_BP = 2e4 * ((100 / 36) ** (1 / 50) - 1.02)


def price(yield_pct, periods, spread_bp=SPREAD_BP):
    return 100 / (1 + yield_pct / 200 + spread_bp / 2e4) ** periods


def flat_curve(date, yield_pct):
    return par_curve(date, [yield_pct] * len(TENORS))


def empty_desk(books):
    desk = books(indices=[{"symbol": "ALL"}]).add(
        tranches=[
            sale("BILL", None, "2023-02-14", "2023-08-15", type="bill", term="26-Week"),
            sale("TWO", 4.0, "2022-08-15", "2024-08-15"),
            sale("TEN", 4.0, "2022-08-15", "2032-08-15"),
            sale("TWENTY", 4.0, "2022-08-15", "2042-08-15", type="bond"),
            sale("THIRTY", 4.0, "2022-08-15", "2052-08-15", type="bond"),
        ]
    )
    desk.rulebook = dataclasses.replace(desk.rulebook, fund_close_times=[dt.time(16)])
    return desk


@pytest.fixture
def desk(books):
    return empty_desk(books).add(curves=[flat_curve(MONDAY, 4.0), flat_curve(TUESDAY, 4.0)])


def read(desk, rows=LONG, as_of=TUESDAY, head=HEAD, **settings):
    return check(desk, f"As of {as_of}\n{head}{rows}", as_of, **settings)


def fund(desk, *args, **options):
    checked = read(desk, *args, **options)
    assert checked.fund, checked.problem
    return checked.fund


def navs(desk, held, first=TUESDAY, last=None):
    desk.backfill(first, last, funds=lambda *_: [held])
    assert not desk.faults()
    return desk.closes("FUND")


def quote_all(session, time, yield_pct):
    market = session.reference.market(session.day)
    clean = market.price(np.full(len(market.terms), yield_pct))
    give(session, time, **dict(zip(market.terms.cusip, clean.tolist(), strict=True)))


@pytest.mark.parametrize("maturity", ["2023-08-15", "2030-05-15", "2041-11-15", "2052-08-15"])
@pytest.mark.parametrize("slope_pct", [-0.04, 0.08])
def test_value_and_duration_agree_with_quantlib_on_the_same_curve(books, maturity, slope_pct):
    """On a straight par curve, the way between its tenors plays no part."""
    tenors = tuple(NOMINAL.tenors.tolist())

    def market(date, level_pct):
        par_pct = tuple(level_pct + slope_pct * years for years in tenors)
        desk.add(curves=[ParCurve("nominal", day(date), tenors, par_pct)])
        return QuantLibMarket(CALENDAR.next_settlement_day(day(date)), tenors, par_pct)

    desk, strips = (
        empty_desk(books),
        sale("Z", 0.0, "2022-05-15", maturity, dated_date="2022-05-15"),
    )
    paid = market(TUESDAY, 3.0).dirty(strips, 0.0012)
    held = fund(desk, f"Treasury STRIPS,,{maturity},0,1000000,{paid:.8f},\n", max_age_days=400)
    assert held.strips[0].spread_bp == approx(12, abs=0.6 if maturity > "2024" else 3)

    # Each date settles on a coupon date, as the par bonds of the curve do.
    later = "2023-02-14" if maturity < "2024" else "2023-08-14"
    quantlib = market(later, 3.0 if later == TUESDAY else 3.5)
    (nav,) = navs(desk, held, later)
    bond, right = quantlib.bond(strips), quantlib.dirty(strips, 0.0012)
    assert nav.level == approx(right, rel=3e-4)

    basis = ql.ActualActual(ql.ActualActual.Bond), ql.Compounded, ql.Semiannual
    rate = bond.bondYield(ql.BondPrice(nav.level, ql.BondPrice.Clean), *basis)
    modified = ql.BondFunctions.duration(bond, rate, *basis, ql.Duration.Modified, quantlib.today)
    assert nav.modified_duration == approx(modified, abs=1e-3)
    assert nav.yield_pct == approx(100 * rate, abs=1e-3 if maturity > "2024" else 0.03)


def test_it_has_the_files_price_on_the_files_date_and_keeps_that_spread(desk):
    held = fund(desk)
    desk.add(curves=[flat_curve(WEDNESDAY, 4.1)])
    first, second = navs(desk, held, TUESDAY, WEDNESDAY)
    assert first.level == 36
    assert second.level == approx(price(4.1, 50 - 1 / 181), rel=3e-4)
    assert second.change == approx(second.level - 36)
    assert [(n.status, n.quoted, n.evaluated) for n in (first, second)] == [("final", 0, 1)] * 2
    assert 24.5 * 2 < first.error_bp < second.error_bp < 24.5 * 5


def test_a_mixed_fund_ticks_and_is_struck_live_and_leaves_the_indices_alone(desk):
    held = fund(desk, f"{LONG}Treasury note,TEN,,,640000,100,640000\n")
    navs(desk, held)
    plain, session = desk.session(WEDNESDAY), desk.session(WEDNESDAY, [held])
    opening, _ = (tick(each, f"{WEDNESDAY} 08:00").get("FUND") for each in (session, plain))
    assert (opening.status, opening.carried, opening.level) == (
        "stale",
        1,
        approx(101.29, abs=0.01),
    )

    for each in plain, session:
        quote_all(each, f"{WEDNESDAY} 15:59", 4.1)
    ticks = tick(session, f"{WEDNESDAY} 16:00")
    inav, strips = ticks["FUND"], price(4.1, 50 - 1 / 181)
    note = 0.64 * (100 * 4 / 4.1 + (1 - 4 / 4.1) * price(4.1, 19, 0)) * 1.0205 ** (1 / 181)
    cash = 0.64 * 2  # the coupon of the 15th
    assert inav.level == approx(strips + note + cash, rel=inav.error_bp / 1e4)
    assert (inav.status, inav.quoted) == ("indicative", approx(note / (note + strips), abs=2e-3))
    assert inav.evaluated == approx(1 - inav.quoted)
    assert inav.error_bp < opening.error_bp / 2
    assert ticks["ALL"] == tick(plain, f"{WEDNESDAY} 16:00")["ALL"]

    today = SimpleNamespace(session=session, opening=desk.opening)
    plan = Plan(data_dir=desk.folder, rulebook=desk.rulebook)
    view = MarketView(plan=plan, ledger=desk.ledger, rejections=None, trading_day=today)
    shown = view.live_constituents("FUND")
    total_usd = sum(row.market_value for row in shown.values) + shown.cash_usd
    assert total_usd / 1e4 == approx(inav.level, abs=1e-4)

    book, when = session.marks.document, (day(WEDNESDAY), dt.time(16))
    assert NAME not in book.text
    live.store_preliminary(desk.ledger, desk.rulebook, *when, book, "live", [held])
    live.catch_up(desk.ledger, desk.rulebook, at(f"{WEDNESDAY} 16:15"), "live")
    nav = desk.closes("FUND")[-1]
    assert (nav.status, nav.level) == ("final", inav.level)
    assert (nav.error_bp, nav.modified_duration) == approx(
        (inav.error_bp, inav.modified_duration), abs=0.01
    )
    assert not desk.faults()


def test_its_error_grows_as_the_bonds_do_while_the_feed_is_dead(desk):
    navs(desk, held := fund(desk))
    session = desk.session(WEDNESDAY, [held])
    quote_all(session, f"{WEDNESDAY} 09:00", 4.1)
    fresh, dead = (tick(session, f"{WEDNESDAY} {time}") for time in ("09:00", "16:00"))
    inav, index = dead["FUND"], dead["ALL"]
    assert (inav.level, inav.status, inav.carried) == (fresh["FUND"].level, "stale", 1)
    added_bp = (inav.error_bp**2 - fresh["FUND"].error_bp ** 2) ** 0.5
    of_yield_bp = index.error_bp / index.modified_duration
    assert added_bp / inav.modified_duration == approx(of_yield_bp, rel=0.15)


def test_an_nport_gives_its_strips_by_cusip_maturity_and_value(desk):
    row = (
        "<invstOrSec><name>United States Treasury Strip Coupon</name><title>STRIPS</title>"
        "<cusip>{}</cusip><balance>1000000</balance><units>PA</units><valUSD>360000</valUSD>"
        "<pctVal>50</pctVal><debtSec><maturityDt>2048-02-15</maturityDt>"
        "<couponKind>None</couponKind><annualizedRt>0</annualizedRt></debtSec></invstOrSec>"
    )
    cusips = "912803ET6", "912834PZ5"
    checked = check(
        desk,
        '<edgarSubmission xmlns="http://www.sec.gov/edgar/nport">'
        f"<formData><genInfo><repPdDate>{TUESDAY}</repPdDate></genInfo>"
        f"<invstOrSecs>{''.join(map(row.format, cusips))}</invstOrSecs>"
        "</formData></edgarSubmission>",
        TUESDAY,
    )
    assert checked.problem == ""
    spreads_bp = {each.cusip: each.spread_bp for each in checked.fund.strips}
    assert spreads_bp == approx(dict.fromkeys(cusips, SPREAD_BP), abs=0.01)


def test_the_evenings_curve_contradicts_a_nav_struck_on_a_wrong_feed(desk):
    navs(desk, held := fund(desk))
    session = desk.session(WEDNESDAY, [held])
    quote_all(session, f"{WEDNESDAY} 15:59", 4.2)
    book = session.mark(at(f"{WEDNESDAY} 16:00")).document
    when = day(WEDNESDAY), dt.time(16)
    live.store_preliminary(desk.ledger, desk.rulebook, *when, book, "live", [held])
    live.catch_up(desk.ledger, desk.rulebook, at(f"{WEDNESDAY} 16:15"), "live")
    desk.add(curves=[flat_curve(WEDNESDAY, 4.0)])
    found = contradicted_closes(desk.ledger, desk.rulebook, day(WEDNESDAY))
    assert any(each.symbol == "FUND" and "too low" in each.objection for each in found)


def test_a_strips_that_matures_becomes_cash(desk):
    held = fund(desk, "Treasury STRIP (INT),,2023-02-15,0,1000000,99.98,\n", MONDAY)
    desk.add(curves=[flat_curve(WEDNESDAY, 4.0)])
    found = navs(desk, held, MONDAY, WEDNESDAY)
    assert [(nav.level, nav.cash_usd) for nav in found] == [
        (approx(99.98, abs=0.01), 0),
        (100, 1e6),
        (100, 1e6),
    ]
    assert fund(desk, f"{LONG}Treasury STRIP,,2023-01-15,0,5000,100,5000\n").cash_usd == 5000


def test_lots_add_up_and_principal_and_interest_keep_their_own_prices(desk):
    rows = (
        "US TREASURY STRIP PRINC,,2048-02-15,0,750000,36,\n"
        "SP 0 02/15/48,,,,250000,36.4,\n"
        "United States Treasury Strip Coupon,,2048-02-15,0,1000000,,355000\n"
        "Treasury,912834PZ5,2048-02-15,0,1000000,35,350000\n"
    )
    (nav,) = navs(desk, fund(desk, rows))
    held = desk.holdings("FUND", TUESDAY).values()
    assert {row.cusip: (row.type, row.par, round(row.price, 4)) for row in held} == {
        NAME: ("strips", 1e6, 36.1),
        "STRIPS-I-2048-02-15": ("strips", 1e6, 35.5),
        "912834PZ5": ("strips", 1e6, 35),
    }
    assert nav.level == read(desk, rows).tie_out.nav == 106.6


@pytest.mark.parametrize("figures", ["1000000,0.36,360000", "1000000,0.36,", "1000,36,360000"])
def test_a_unit_that_the_row_shows_is_read(desk, figures):
    held = fund(desk, f"Treasury STRIP PRINC,,2048-02-15,0,{figures}\n")
    assert (held.par_usd, held.strips[0].spread_bp) == ({NAME: 1e6}, approx(SPREAD_BP, abs=0.01))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("Treasury STRIP,,2048-02-15,0,1000000,4.13,", "is priced at 4.130, not between"),
        ("Treasury STRIP,,2048-02-15,0,1000000,360,3600000", "is priced at 360.000"),
        ("Treasury STRIP,,2048-02-15,0,1000000,100,1000000", "is priced at 100.000"),
        ("Treasury STRIP,,2048-02-15,0,1000000,-36,", "does not tie out"),
        ("Treasury STRIP,,2048-02-15,0,1000000,,36000", "does not tie out"),
        ("Treasury STRIP,,2048-02-15,0,1000000,36,380000", "1 of its 1 rows do not tie"),
        ("Treasury STRIP,,2028-02-15,0,1000000,36,360000", "check the file's date, maturities"),
        ("Treasury STRIP,,2048-02-15,0,-1000000,36,-360000", "it is short"),
        ("Treasury STRIP,,,0,1000000,36,360000", "is a STRIPS with no maturity"),
        ("Treasury STRIP,,2048-02-01,0,1000000,36,360000", "when no note or bond pays"),
        ("Treasury STRIP,,2068-02-15,0,1000000,16,160000", "when no note or bond pays"),
        ("Treasury TIPS STRIP,,2048-02-15,0,1000000,36,360000", "stripped from a TIPS"),
        ("Resolution Funding Corp Strip,,2030-04-15,0,1000,75,750", "not described as a Treasury"),
        ("Treasury STRIP,THIRTY,2052-08-15,0,1000000,31,310000", "the CUSIP of a whole bond"),
        (",912834PZ5,2048-02-15,0,1000,36,\n,912834PZ5,2048-05-15,0,1000,36,", "another maturity"),
        ("Treasury Inflation Note,,2048-02-15,0,1000000,36,360000", "not among the imported"),
        ("Treasury Bill,,2023-11-15,0,1000000,97,970000", "not among the imported"),
    ],
)
def test_a_row_that_cannot_be_valued_stops_the_fund(desk, row, cause):
    checked = read(desk, f"{row}\n")
    assert checked.fund is None
    assert cause in checked.problem


def test_a_bill_with_a_zero_coupon_is_no_strips_nor_the_reverse(desk):
    rows = "US Treasury,,2023-08-15,0,1000,98,\nUS Treasury STRIP,,2023-08-15,0,2000,98,\n"
    assert fund(desk, rows).par_usd == {"BILL": 1000, "STRIPS-2023-08-15": 2000}


def test_a_fund_without_strips_is_stored_as_it_always_was():
    held = Fund("F", {"TEN": 1.0}, 0.0, 1.0, day(MONDAY), "next-day", "bid", dt.time(16))
    assert document(held).text == (
        '{"symbol":"F","par_usd":{"TEN":1.0},"cash_usd":0.0,"shares":1.0,"as_of":"2023-02-13",'
        '"settlement":"next-day","price_side":"bid","close_time":"16:00:00","max_age_days":14,'
        '"is_dated":true}'
    )


NO_PRICE = "US TREASURY STRIP PRINC,,2048-02-15,0,1000000,,\n"


def test_with_no_price_it_lies_on_the_curve_and_its_nav_is_held(desk):
    (nav,) = navs(desk, fund(desk, NO_PRICE))
    assert (nav.level, nav.status) == (approx(price(4, 50, 0), abs=1e-3), "preliminary")
    assert "spread to the curve is not known for 1 of its STRIPS" in nav.hold
    assert abs(nav.level / 36 - 1) * 1e4 < nav.error_bp == approx(24.5 * 20, rel=0.02)
    (nav,) = navs(desk, fund(desk))
    assert (nav.level, nav.status) == (36, "final")


def test_with_no_price_it_keeps_the_spread_of_the_last_final_nav(desk):
    navs(desk, fund(desk))
    desk.add(curves=[flat_curve(WEDNESDAY, 4.0)])
    nav = navs(desk, fund(desk, NO_PRICE, WEDNESDAY), WEDNESDAY)[-1]
    assert (nav.level, nav.status) == (approx(price(4, 50 - 1 / 181), abs=1e-3), "final")


def test_no_spread_is_measured_until_the_curve_of_the_files_date_is_known(desk):
    rows = f"US TREASURY STRIP PRINC,,2048-02-15,0,1000000,{price(4.1, 50 - 1 / 181)},\n"
    desk.add(curves=[flat_curve(THURSDAY, 4.1)])
    (nav,) = navs(desk, fund(desk, rows, WEDNESDAY), THURSDAY)
    assert f"the par curve of {WEDNESDAY}" in nav.hold
    desk.add(curves=[flat_curve(WEDNESDAY, 4.1)])
    (nav,) = navs(desk, fund(desk, rows, WEDNESDAY), THURSDAY)
    assert (nav.level, nav.status) == (approx(price(4.1, 50 - 2 / 181), rel=3e-4), "final")


def test_with_no_curve_at_all_it_has_no_value(books):
    desk = empty_desk(books)
    held = fund(desk)
    assert "FUND" not in tick(desk.session(WEDNESDAY, [held]), f"{WEDNESDAY} 09:00")


def test_an_assumed_date_measures_no_spread(desk):
    checked = check(desk, HEAD + LONG, WEDNESDAY)
    assert checked.fund.strips[0].measured_on is None
    assert "set `as_of`" in checked.doubt


def test_a_file_saved_before_its_dates_close_has_the_prices_of_the_day_before(desk, monkeypatch):
    saved_ns = at(f"{WEDNESDAY} 07:00") * 1e9
    monkeypatch.setattr("publisher.service.funds.changed_at", lambda _: saved_ns)
    held = fund(desk, as_of=WEDNESDAY)
    assert (held.as_of, held.strips[0].measured_on) == (day(TUESDAY),) * 2


@pytest.mark.parametrize(("yield_pct", "status"), [(4.03, "final"), (4.15, "preliminary")])
def test_prices_that_did_not_follow_the_curve_hold_the_nav(desk, yield_pct, status):
    navs(desk, fund(desk))
    desk.add(curves=[flat_curve(WEDNESDAY, yield_pct)])
    nav = navs(desk, fund(desk, as_of=WEDNESDAY), WEDNESDAY)[-1]
    assert nav.status == status
    assert status == "final" or "move the spreads of its STRIPS by -15 bp" in nav.hold


def test_restating_a_curve_corrects_the_navs_and_says_when_to_measure_spreads_again(desk):
    desk.add(curves=[flat_curve(WEDNESDAY, 4.0)])
    navs(desk, fund(desk), TUESDAY, WEDNESDAY)
    outcome = desk.restate(Inputs(curves=[flat_curve(WEDNESDAY, 4.05)]))
    assert desk.levels("FUND") == approx([36, price(4.05, 50 - 1 / 181)], rel=3e-4)
    assert not spreads_to_measure_again(desk.ledger, outcome.dates)

    outcome = desk.restate(Inputs(curves=[flat_curve(TUESDAY, 4.05)]))
    (warning,) = spreads_to_measure_again(desk.ledger, outcome.dates)
    assert "restate --fund FUND" in warning
    desk.restate((), funds=[fund(desk)])
    assert desk.levels("FUND") == approx([36, 36 * 1.0206 ** (1 / 181)], rel=3e-4)
    assert not desk.faults()


def test_the_end_of_day_files_rebuild_the_nav(desk):
    desk.add(curves=[flat_curve(WEDNESDAY, 4.1)])
    held = fund(desk, f"{LONG}Treasury note,TEN,,,640000,100,640000\n")
    nav = navs(desk, held, TUESDAY, WEDNESDAY)[-1]
    write_day(desk.ledger, CALENDAR, desk.folder, day(WEDNESDAY))
    script = sys.executable, ROOT / "examples/rebuild_levels.py", desk.folder / WEDNESDAY
    rebuilt = subprocess.check_output(script, text=True).split("FUND,")[1].split(",")[1]
    assert round(float(rebuilt), 4) == nav.level


@pytest.mark.parametrize("is_portfolio", [False, True])
def test_risk_scenario_and_explain(desk, is_portfolio):
    desk.add(curves=[flat_curve(WEDNESDAY, 4.1)])
    navs(desk, fund(desk), MONDAY, WEDNESDAY)
    with package.open(desk.folder) as ledger:
        holder = ledger.portfolio(desk.folder / "holdings.csv") if is_portfolio else "FUND"
        (risk,) = ledger.risk(holder, TUESDAY)
        (shifted,) = ledger.scenario(holder, TUESDAY, parallel_bp=100)
        explained = ledger.explain(holder, TUESDAY, WEDNESDAY)
        (row,) = ledger.constituents("FUND", WEDNESDAY)

    assert (risk.krd_20y, risk.krd_30y, risk.spread_bp) == approx((12.5, 12.5, SPREAD_BP), abs=0.01)
    assert shifted.return_pct == approx(100 * (price(5, 50) / 36 - 1), abs=1e-3)
    assert explained.return_pct == approx(100 * (price(4.1, 50 - 1 / 181) / 36 - 1), abs=0.03)
    assert explained.carry_pct == approx(2.06 / 181, abs=1e-3)
    assert explained.spread_pct == approx(0, abs=0.03)
    assert (row.cusip, row.contribution_pct) == (NAME, approx(explained.return_pct, abs=1e-3))
