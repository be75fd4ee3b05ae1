import datetime as dt
import math

import pandas
import pytest
from msgspec.structs import asdict
from pytest import approx

import bondtape
from tests.analytics.conftest import DAYS
from tests.analytics.markets import NOTES
from tests.support.books import Books, day, flat_curve, give, prices, sale


def figures(row):
    return {name: value for name, value in asdict(row).items() if isinstance(value, float)}


def own_holdings(analyst, symbol, date, **options):
    par_usd = {row.cusip: row.par for row in analyst.constituents(symbol, date)}
    return analyst.portfolio(par_usd, date, like=symbol, **options)


@pytest.mark.parametrize("symbol", ["ICE-CORE", "AXTWEN"])
def test_an_indexs_own_holdings_have_its_return_and_risk_through_a_coupon(analyst, symbol):
    mine, end = own_holdings(analyst, symbol, "2023-01-31"), "2023-02-28"
    ours, theirs = analyst.returns([mine, symbol], end)
    assert (ours.mtd_pct, ours.day_pct) == approx((theirs.mtd_pct, theirs.day_pct), abs=1e-4)
    assert abs(theirs.mtd_pct) > 0.1
    ours, theirs = analyst.risk([mine, symbol], end)
    assert figures(ours) == approx(figures(theirs), abs=1e-4)
    ours, theirs = (analyst.explain(each, DAYS[0], end) for each in (mine, symbol))
    assert figures(ours) == approx(figures(theirs), abs=1e-4)
    ours, theirs = analyst.scenario([mine, symbol], end, parallel_bp=100)
    assert (ours.return_pct, ours.gain_usd) == approx((theirs.return_pct, theirs.gain_usd))
    against = analyst.compare(mine, symbol, last=end)
    assert (against.first_date, against.days) == (DAYS[0], 19)
    assert against.tracking_error_bp < 0.15  # the index's level is rounded to 0.01 bp


@pytest.fixture
def one_note(tmp_path):
    """A 3.62% note that accrues a cent a day, and pays 1.81 on February 15."""
    note = sale("FIVE5", 3.62, "2021-02-15", "2028-02-15")
    closing = {"2023-02-13": 100.0, "2023-02-14": 100.25, "2023-02-15": 100.5, "2023-02-16": 100.0}
    books = Books(tmp_path, "ICE-CORE").add(tranches=[note])
    books.add(prices=[p for date, at in closing.items() for p in prices(date, FIVE5=at)])
    books.backfill("2023-02-13", "2023-02-16")
    with bondtape.open(tmp_path) as ledger:
        yield ledger


VALUES = [100 + 1.81 * 183 / 184, 100.25, 100.51, 100.02]


def test_from_its_date_a_portfolio_keeps_its_coupon_as_cash(one_note):
    mine = one_note.portfolio({"five5": 60, " FIVE5": 40}, "2023-02-13", cash_usd=10)
    totals = [VALUES[0] + 10, *(value + 11.81 for value in VALUES[1:])]
    levels = one_note.levels(mine)
    assert [each.level for each in levels] == approx([100 * usd / totals[0] for usd in totals])
    assert {(each.status, each.quoted) for each in levels} == {("final", 1)}
    alone = one_note.bond("FIVE5").modified_duration(100, "2023-02-17")
    assert one_note.risk(mine)[0].modified_duration == approx(alone * 100.02 / totals[-1], abs=1e-4)


@pytest.mark.parametrize("make", [dict, pandas.Series])
def test_before_its_date_it_holds_the_same_par_and_reinvests(one_note, make):
    levels = [each.level for each in one_note.levels(make({"FIVE5": 5e6}))]
    assert levels[1:] == approx([100 * value / VALUES[-1] for value in VALUES[1:]])
    assert levels[1] / levels[0] == approx((100.25 + 1.81) / VALUES[0])


def test_a_redeemed_bill_is_cash_for_good(analyst):
    mine = analyst.portfolio({"BILL1": 1e6}, DAYS[0])
    (bought,) = (row for row in analyst.prices(DAYS[0]) if row.cusip == "BILL1")
    assert analyst.levels(mine)[-1].level == approx(100 * 100 / bought.bid)
    assert analyst.risk(mine)[0].modified_duration == 0
    assert analyst.scenario(mine, parallel_bp=100)[0].return_pct == 0
    span = analyst.explain(mine, DAYS[0])
    assert span.carry_pct == approx(span.return_pct, rel=0.02)


def test_its_history_starts_when_its_newest_security_was_issued(analyst):
    mine = analyst.portfolio({"N30": 1e6, "B52": 1e6})
    assert analyst.levels(mine)[0].date == day("2023-02-28")
    (row,) = analyst.returns(mine, "2023-03-31")
    assert (row.mtd_pct is not None, row.qtd_pct) == (True, None)
    with pytest.raises(bondtape.InputError, match="its series runs from 2023-02-28"):
        analyst.explain(mine, "2023-02-01")


def test_mistakes_are_named_when_the_portfolio_is_made(analyst):
    for holdings, options, cause in [
        ({"912810XX0": 1e6}, {}, "no security '912810XX0'"),
        ({}, {}, "from 1 to 20,000 securities"),
        ({"B52": -1e6}, {}, "Short positions"),
        ({"B52": math.nan}, {}, "the par of B52 is nan"),
        ({"B52": "a lot"}, {}, "give one number"),
        ([("B52", 1e6)], {}, "give a dict"),
        ({"B52": 0}, {}, "add up to nothing"),
        ({"B52": 1e6}, {"cash_usd": -1e6}, "add up to nothing"),
        ({"B52": 1e6}, {"cash_usd": math.inf}, "`cash_usd` is inf"),
        ({"BILL1": 1e6}, {}, "redeemed on 2023-03-09"),
        ({"N30": 1e6}, {"date": "2023-02-01"}, "first sold on 2023-02-24"),
        ({"T30": 1e6}, {"date": "2023-02-01"}, "T30, which had no price.*a real one"),
        ({"B52": 1e6}, {"date": "2023-01-30"}, "no prices on 2023-01-30"),
        ({"B52": 1e6}, {"date": "2023-06-01"}, "no prices on 2023-06-01"),
        ({"B52": 1e6}, {"like": "NONE"}, "no index 'NONE'"),
        ({"B52": 1e6}, {"symbol": "a/b"}, "`symbol`"),
        ("nowhere.csv", {}, "cannot read nowhere.csv"),
    ]:
        with pytest.raises(bondtape.InputError, match=cause):
            analyst.portfolio(holdings, **options)


BOND = sale("912810TD0", 2.25, "2022-02-15", "2052-02-15", type="bond")
FILE = "As of {}\nShares outstanding,10000\ncusip,par\n912810TD0,1000000\nCASH,{}\n"


@pytest.fixture
def fund(tmp_path):
    """Its second file, of February 16, shows that it has paid $11,250 of coupon out."""
    days = [date for date in DAYS if day("2023-02-10") <= date <= day("2023-02-21")]
    curves = [flat_curve(date, 4 + n / 50) for n, date in enumerate(days)]
    Books(tmp_path, "AXTWEN").add(tranches=[BOND], curves=curves).ledger.close()
    config = tmp_path / "settings.toml"
    config.write_text('symbols = ["AXTWEN"]\n[[funds]]\nsymbol = "FUND"\nholdings = "fund.csv"')
    with bondtape.open(tmp_path, config=config) as ledger:
        for as_of, last in (("2023-02-10", "2023-02-15"), ("2023-02-16", "2023-02-21")):
            (tmp_path / "fund.csv").write_text(FILE.format(as_of, 0))
            ledger.backfill(as_of, last)
        yield ledger


def test_a_funds_return_is_not_lowered_by_what_it_pays_out(fund):
    navs = {nav.date.day: nav.level for nav in fund.closes("FUND")}
    assert navs[16] < navs[15] - 1.125
    growth = navs[15] / navs[10] * navs[21] / (navs[15] - 1.125)
    span = fund.explain("FUND", "2023-02-10")
    assert span.return_pct == approx(100 * growth - 100, abs=1e-3)
    assert span.spread_pct == approx(fund.explain("AXTWEN", "2023-02-10").spread_pct, abs=0.002)
    assert fund.returns("FUND")[0].level == navs[21]
    # The index keeps that coupon as cash, so it loses a little less as yields rise.
    assert -2 < fund.compare("FUND", "AXTWEN").tracking_difference_bp < -1


def test_a_holdings_file_is_valued_as_a_fund_with_that_file_is(fund, tmp_path):
    file = tmp_path / "mine.csv"
    file.write_text(FILE.format("2023-02-14", 0))  # its coupon is due on the settlement date
    ours, theirs = fund.risk([file, "FUND"], "2023-02-15")
    assert figures(ours) == approx(figures(theirs), abs=1e-4)
    file.write_text("cusip,par\n912810TD0,1000000\n")
    assert fund.portfolio(file).date == dt.date(2023, 2, 21)
    assert fund.portfolio(str(file), "2023-02-13", cash_usd=5).cash_usd == 5
    file.write_text("cusip,par\n912810TD0,1000000\n912810TL2,5\n")
    with pytest.raises(bondtape.InputError, match="line 3"):
        fund.portfolio(file)


def test_it_is_valued_at_the_hour_of_the_index_that_it_is_compared_with(books):
    live = books("ICE-CORE", "AXTWEN").add(tranches=NOTES[-1:])
    live.add(curves=[flat_curve("2023-03-01", 4)]).backfill("2023-03-01")
    session = live.session("2023-03-02")
    for time, price in (("15:00", 70.0), ("16:00", 70.25)):
        give(session, f"2023-03-02 {time}", B52=price)
        live.strike(session, time)
    with bondtape.open(live.folder) as ledger:
        mine = ledger.portfolio({"B52": 1e6})
        for symbol in ("ICE-CORE", "AXTWEN"):
            found = ledger.compare(mine, symbol)
            assert (found.tracking_difference_bp, found.status) == (
                approx(0, abs=0.01),
                "preliminary",
            )
        assert ledger.compare("AXTWEN", "ICE-CORE").tracking_difference_bp > 30
        assert ledger.returns(mine)[0].status == "preliminary"


@pytest.mark.history
def test_own_holdings_on_real_prices(books):
    real = books("AXTWEN", "ICE-CORE", "ICE-SHORT", "ICE-TIPS", "ICE-FRN")
    real.add_real("history/securities-2010-2016.csv", "history/ref-cpi-1998-2026.csv")
    real.add_real("history/prices-2015-2016.csv.gz").backfill("2015-04-30", "2015-05-29")
    with bondtape.open(real.folder) as ledger:
        for symbol in real.rulebook.symbols:
            mine = own_holdings(ledger, symbol, "2015-04-30")
            found = ledger.compare(mine, symbol)
            assert (found.days, found.tracking_difference_bp) == (20, approx(0, abs=0.01))
            ours, theirs = ledger.risk([mine, symbol])
            assert figures(ours) == approx(figures(theirs), abs=2e-4)
