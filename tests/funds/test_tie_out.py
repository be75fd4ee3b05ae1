"""A holdings file is compared with itself and with our prices before it gives any value."""

import os
import random

import pytest
from pytest import approx

from publisher.service.funds import FundSettings, check_funds
from tests.funds.market import ACCRUED, DAY, RATIO, SECURITIES, check, cpi
from tests.sources.tables.test_fuzz import ROUNDS, damaged
from tests.support.books import CALENDAR, Books, at, day, prices

PRICES = {"FIVE": 100.0, "TEN": 85.0, "LONG": 99.0}
TIPS_PRICES = {"T27": 96.5, "T30": 94.0, "T33": 97.0, "T44": 99.0, "T50": 72.0}
DATED = f"As of {DAY}\n"


@pytest.fixture(scope="module")
def unpriced(tmp_path_factory):
    books = Books(tmp_path_factory.mktemp("unpriced")).add(SECURITIES)
    yield books
    books.ledger.close()


@pytest.fixture(scope="module")
def priced(tmp_path_factory):
    books = Books(tmp_path_factory.mktemp("priced")).add(SECURITIES)
    yield books.add(prices=prices(DAY, **PRICES, **TIPS_PRICES))
    books.ledger.close()


def table(header, rows, top=DATED):
    return top + header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def nominal(*, dirty=False, unit=1, more=(), top=DATED, **wrong_prices):
    """A million of each note and bond: $2,840,000 clean, and $13,750 of accrued interest."""
    rows = [
        (cusip, 1e6 / unit, round(1e4 * (price + dirty * ACCRUED[cusip]), 2))
        for cusip, price in (PRICES | wrong_prices).items()
    ]
    return table("cusip,par,market value", [*rows, *more], top)


def test_lots_add_up_and_a_sale_is_a_negative_lot(unpriced):
    checked = check(unpriced, f"{DATED}cusip,par\nTEN,500\nTEN,500\nLONG,900\nLONG,-200\n")
    assert checked.fund.par_usd == {"TEN": 1000, "LONG": 700}
    assert "line 4 (LONG)" in check(unpriced, f"{DATED}cusip,par\nTEN,5\nLONG,-2\n").problem


@pytest.mark.parametrize("dirty", [False, True])
def test_values_tie_with_accrued_interest_or_without(priced, dirty):
    result = check(priced, nominal(dirty=dirty)).tie_out
    assert [(row.ties, row.price_source) for row in result.rows] == [(True, "quoted")] * 3
    assert result.nav == 285.375


def test_a_file_too_old_to_value_is_still_tied_out(priced):
    checked = check(priced, nominal(), "2023-08-01")
    assert (checked.fund, checked.tie_out.nav) == (None, 285.375)
    assert "days old" in checked.problem


def test_a_row_that_does_not_tie_at_our_price_is_named(priced):
    checked = check(priced, nominal(TEN=88))
    assert checked.fund is None
    assert "1 of its 3 rows do not tie: line 4 (TEN) is worth $880,000" in checked.problem
    assert "$852,750 at our quoted price of 85.000" in checked.problem


def test_the_files_own_price_outranks_ours(priced):
    header = "cusip,par,price,market value"
    assert check(priced, table(header, [("TEN", 1e6, 88, 880_000)])).fund
    problem = check(priced, table(header, [("TEN", 1e6, 88, 850_000)])).problem
    assert "at its own price of 88.000" in problem


def test_with_no_price_at_all_a_value_must_still_be_possible(unpriced):
    assert check(unpriced, nominal(TEN=88)).fund
    assert "line 4 (TEN)" in check(unpriced, nominal(TEN=8.5)).problem


@pytest.mark.parametrize("market", ["priced", "unpriced"])
@pytest.mark.parametrize("unit", [100, 1000, 1e6])
def test_market_values_settle_the_unit_of_par(request, market, unit):
    checked = check(request.getfixturevalue(market), nominal(unit=unit))
    assert checked.fund.par_usd == dict.fromkeys(PRICES, 1e6)


def test_market_values_in_thousands_do_not_shrink_the_fund(priced):
    checked = check(priced, nominal(**{cusip: price / 1000 for cusip, price in PRICES.items()}))
    assert "3 of its 3 rows do not tie" in checked.problem


def tips_file(par, columns, cusips=RATIO, original=1_234_500):
    """`par` is how the file gives it. Each other column is named by its heading."""
    total = sum(original * RATIO[cusip] * TIPS_PRICES[cusip] for cusip in cusips)
    rows = []
    for cusip in cusips:
        value = original * RATIO[cusip] * TIPS_PRICES[cusip]
        cells = {
            "market value": round(value / 100, 2),
            "price": TIPS_PRICES[cusip],
            "clean price": round(TIPS_PRICES[cusip] * RATIO[cusip], 4),
            "weight": round(100 * value / total, 4),
            "name": "TREASURY (CPI) NOTE",
        }
        amount = round(original * (RATIO[cusip] if par == "adjusted" else 1), 2)
        rows.append((cusip, amount, *(cells[column] for column in columns)))
    return table(",".join(["cusip,par", *columns]), rows)


@pytest.mark.parametrize("market", ["priced", "unpriced"])
@pytest.mark.parametrize("par", ["original", "adjusted"])
@pytest.mark.parametrize("cusips", [RATIO, ["T33"]], ids="+".join)
@pytest.mark.parametrize(
    "columns", [["market value"], ["market value", "price"], ["weight"], ["name"]], ids="+".join
)
def test_the_file_settles_whether_tips_par_is_adjusted(request, market, par, cusips, columns):
    checked = check(request.getfixturevalue(market), tips_file(par, columns, cusips))
    assert checked.fund.par_usd == approx(dict.fromkeys(cusips, 1_234_500), abs=0.01)
    assert f"TIPS are at {par} par" in checked.notes


@pytest.mark.parametrize("market", ["priced", "unpriced"])
@pytest.mark.parametrize("par", ["original", "adjusted"])
def test_values_settle_it_when_the_amounts_are_not_round(request, market, par):
    text = tips_file(par, ["market value"], ["T33", "T44", "T50"], original=1_234_567)
    assert f"TIPS are at {par} par" in check(request.getfixturevalue(market), text).notes


def test_a_price_that_includes_inflation_is_not_taken_for_adjusted_par(priced):
    checked = check(priced, tips_file("original", ["market value", "clean price"]))
    assert checked.fund.par_usd == dict.fromkeys(RATIO, 1_234_500)


def test_par_adjusted_to_the_settlement_date_comes_back_whole(unpriced):
    adjusted = round(1_234_500 * round(cpi("2023-04-12") / 250, 5))
    checked = check(unpriced, f"{DATED}cusip,par\nT30,{adjusted}\n", tips_par="adjusted")
    assert checked.fund.par_usd == approx({"T30": 1_234_500}, abs=0.5)


def test_a_plain_table_is_in_original_par_unless_the_setting_says_otherwise(unpriced):
    text = f"{DATED}cusip,par\nT27,1543125\n"
    assert check(unpriced, text).fund.par_usd == {"T27": 1_543_125}
    assert any("look adjusted" in note for note in check(unpriced, text).notes)
    assert check(unpriced, text, tips_par="adjusted").fund.par_usd == {"T27": 1_234_500}


def test_a_sponsors_file_that_does_not_show_which_needs_the_setting(unpriced):
    text = tips_file("adjusted", ["weight"], original=1_234_567)
    assert "set `tips_par`" in check(unpriced, text).problem
    assert check(unpriced, text, tips_par="adjusted").fund.par_usd["T44"] == 1_234_567


@pytest.mark.parametrize("columns", [["market value"], ["market value", "price"]], ids="+".join)
def test_a_setting_that_the_file_contradicts_does_not_tie(priced, columns):
    problem = check(priced, tips_file("adjusted", columns), tips_par="original").problem
    assert "rows do not tie: line 3 (T27)" in problem


def test_weights_alone_show_a_row_with_the_wrong_par(priced):
    rows = [("FIVE", 1e6, 35.21), ("TEN", 1e6, 29.93), ("LONG", 1e6, 34.86)]
    assert check(priced, table("cusip,par,weight", rows)).fund
    rows[1] = ("TEN", 1.2e6, 29.93)
    assert "line 4 (TEN)" in check(priced, table("cusip,par,weight", rows)).problem


def test_weights_show_that_a_file_was_cut_short(priced):
    text = table("cusip,par,weight", [("FIVE", 1e6, 35.21), ("TEN", 1e6, 29.93)])
    assert "its weights add up to 65.1%" in check(priced, text).problem
    assert check(priced, text, cash_usd=995_500).fund


@pytest.mark.parametrize("unlisted_usd", [-170_000, 85_000])
@pytest.mark.parametrize("dirty", [False, True])
def test_weights_show_the_cash_or_debt_that_has_no_row(priced, unlisted_usd, dirty):
    values = {cusip: 1e4 * (price + dirty * ACCRUED[cusip]) for cusip, price in PRICES.items()}
    rows = [(c, 1e6, usd, 100 * usd / (2_853_750 + unlisted_usd)) for c, usd in values.items()]
    checked = check(priced, table("cusip,par,market value,weight", rows))
    assert checked.fund.cash_usd == approx(unlisted_usd)
    added_by_hand = ("CASH", unlisted_usd, unlisted_usd, "")
    checked = check(priced, table("cusip,par,market value,weight", [*rows, added_by_hand]))
    assert checked.fund.cash_usd == approx(unlisted_usd)


def test_a_price_per_dollar_includes_accrued_interest_so_the_cash_does_not(priced, unpriced):
    text = table(
        "Name,CUSIP,Market Price ($),Shares Held,Market Value ($)",
        [("A note", "TEN", 0.85275, 1e6, 852_750), ("OTHER RECEIVABLES", "", 1, 9000, 9000)],
    )
    for books in priced, unpriced:
        assert check(books, text, shares_outstanding=10_000).tie_out.nav == 86.175


@pytest.mark.parametrize("name", ["USD Pending Dividends", "Accrued Interest", "Net other assets"])
def test_a_row_of_accruals_counts_once_though_the_fund_is_overdrawn(priced, name):
    text = table(
        "cusip,name,par,market value,weight",
        [("TEN", "", 1e6, 850_000, 102.39), ("", name, 0, 2750, ""), ("", "CASH", 0, -2e4, -2.39)],
    )
    assert check(priced, text).fund.cash_usd == approx(-20_000)


def test_with_no_par_the_values_give_it_if_that_days_prices_are_known(priced, unpriced):
    rows = [("TEN", 852_750, 98.84), ("GONE", 7000, 0.81), ("CASHUSD", 3000, 0.35)]
    text = table("CUSIP,Market Value,% of Net Assets", rows)
    fund = check(priced, text).fund
    assert (fund.par_usd, fund.cash_usd) == ({"TEN": approx(1e6)}, 10_000)
    assert "import that day's prices" in check(unpriced, text).problem
    assert "add the par" in check(priced, text.replace("98.84", "50")).problem


@pytest.mark.parametrize("total", ["NAV,285.38", "Net assets,2853750"])
def test_the_total_shows_a_missing_row_and_wrong_cash(priced, total):
    text = nominal(top=f"{DATED}{total}\n")
    assert check(priced, text).tie_out.stated_nav == approx(285.38, abs=0.006)
    assert "come to 185.8250 a share" in check(priced, text[: text.index("LONG")]).problem
    assert "come to 290.3750 a share" in check(priced, text, cash_usd=50_000).problem


def test_the_files_nav_shows_wrong_shares(priced):
    checked = check(priced, nominal(top=f"{DATED}NAV,285.38\n"), shares_outstanding=10_100)
    assert "but it is 285.3800 by the file's NAV" in checked.problem


@pytest.mark.parametrize(
    ("cash_row", "net_assets", "dirty", "cash_usd"),
    [
        ("Cash & Other", "", False, 1250),
        ("Cash & Other", 2_855_000, False, 1250),
        ("Cash", 2_855_000, False, 1250),
        ("Cash", "", False, 15_000),
        ("Cash & Other", 2_868_750, False, 15_000),
        ("Cash & Other", "", True, 15_000),
        ("Cash & Other", 2_868_750, True, 15_000),
    ],
)
def test_accrued_interest_that_is_in_the_cash_counts_once(
    priced, cash_row, net_assets, dirty, cash_usd
):
    top = f"{DATED}Net assets,{net_assets}\n"
    text = nominal(dirty=dirty, more=[(cash_row, 15_000, 15_000)], top=top)
    assert check(priced, text).fund.cash_usd == approx(cash_usd)


def test_a_bill_redeemed_on_the_files_date_counts_only_if_the_file_still_values_it(priced):
    assert check(priced, nominal(more=[("GONE", 7000, 7000)])).fund.cash_usd == 7000
    plain = check(priced, f"{DATED}cusip,par\nTEN,100\nGONE,7000\nCASH,7000\n")
    assert (plain.fund.par_usd, plain.fund.cash_usd) == ({"TEN": 100}, 7000)
    lost = check(priced, f"{DATED}cusip,par\nTEN,100\nGONE,7000\nCASH,50\n")
    assert "line 4 (GONE) was redeemed by 2023-04-11, yet the cash is less" in lost.problem


@pytest.mark.parametrize(
    ("date", "settings", "doubt", "problem"),
    [
        ("2023-04-10", {}, "", "dated 2023-04-11, after 2023-04-10"),
        ("2023-04-25", {}, "", ""),
        ("2023-04-26", {}, "15 days old", ""),
        ("2023-04-13", {"max_age_days": 1}, "2 days old", ""),
        ("2023-07-21", {}, "", "101 days old"),
        ("2023-07-21", {"max_age_days": 200}, "", ""),
    ],
)
def test_old_holdings_are_flagged_and_then_refused(priced, date, settings, doubt, problem):
    checked = check(priced, nominal(), date, **settings)
    assert (bool(checked.doubt), checked.fund is None) == (bool(doubt), bool(problem))
    assert doubt in checked.doubt
    assert problem in checked.problem


@pytest.mark.parametrize(
    ("saved", "as_of"),
    [
        ("2023-04-17 08:00", "2023-04-14"),
        ("2023-04-11 08:00", "2023-04-10"),
        ("2023-04-11 18:00", "2023-04-11"),
        ("2023-04-19 08:00", "2023-04-14"),
    ],
)
def test_an_undated_file_is_no_newer_than_when_it_was_saved(unpriced, tmp_path, saved, as_of):
    """Or a bill that matures after it would drop out of the value a day later."""
    (path := tmp_path / "undated.csv").write_text("cusip,par\nTEN,100\n")
    os.utime(path, (at(saved), at(saved)))
    fund = FundSettings(symbol="FUND", holdings=str(path), shares_outstanding=1)
    (checked,) = check_funds(unpriced.ledger, CALENDAR, [fund], day("2023-04-17"))
    assert checked.fund.as_of == day(as_of)


def test_rows_with_no_identifier_are_matched_or_named(priced):
    header = "Name,Par Value,Coupon (%),Maturity"
    rows = [("TREASURY BOND", 100, 3.62, "02/15/2051"), ("TREASURY BILL", 200, 0, "04/13/2023")]
    assert check(priced, table(header, rows)).fund.par_usd == {"BILL": 200, "LONG": 100}
    rows.append(("ACME CORP", 300, 3.62, "02/15/2028"))
    assert "line 5 (ACME CORP) is not" in check(priced, table(header, rows)).problem


@pytest.mark.parametrize(
    "text",
    [
        "As-Of-Date,Symbol,Quantity,Percent of Assets,Name,BBG FIGI,Coupon Rate,Maturity Date\n"
        "2023-04-11,TNOTE,1000000.0000000000,45.0,TREASURY NOTE,BBG000000001,3.62,2051-02-15\n"
        "2023-04-11,TII,1250000.0000000000,54.7,TREASURY (CPI) NOTE,BBG000000002,0.5,2027-01-15\n"
        "2023-04-11,USD,7700.0000000000,0.3,US DOLLAR,,,\n",
        "Fund Ticker,Security Identifier,Holding Ticker,Shares/Par Value,MarketValue,Name,Date\n"
        'FUND,LONG,T,"1,000,000","990,000.00",United States Treasury Note/Bond,04/11/2023\n'
        'FUND,T27,TII,"1,250,000","1,206,250.00",Inflation Indexed Bonds,04/11/2023\n'
        'FUND,000000AA0,AAAXX,"7,700","7,700.00",A Government Portfolio,04/11/2023\n',
    ],
    ids=["Schwab", "Invesco"],
)
def test_other_sponsors_layouts(priced, text):
    fund = check(priced, text, "2023-04-13", shares_outstanding=1).fund
    assert (fund.par_usd, fund.cash_usd) == ({"LONG": 1e6, "T27": 1e6}, 7700)
    assert fund.as_of == day(DAY)


SPONSOR = (
    'A fund\nFund Holdings as of,"Apr 11, 2023"\nShares Outstanding,"10,000.00"\nNAV,221.09\n\n'
    "Name,Asset Class,Market Value,Weight (%),Par Value,Price,Maturity,Coupon (%)\n"
    'TREASURY BOND,Fixed Income,"995,500.00",45.03,"1,000,000.00",99.00,"Feb 15, 2051",3.62\n'
    'TREASURY (CPI) NOTE,Fixed Income,"1,207,734.81",54.63,"1,250,000",96.50,"Jan 15, 2027",0.50\n'
    'USD CASH,Cash,"7,700.00",0.35,"7,700.00",100.00,-,0.00\n'
)


def test_a_damaged_file_is_refused_or_keeps_its_value(priced, caplog):
    """Within what the tie-out tolerates: its NAV, weights and values all vouch for one another."""
    assert check(priced, SPONSOR).tie_out.nav == 221.0935
    chance, refused = random.Random("holdings"), 0
    for _ in range(ROUNDS):
        checked = check(priced, damaged(SPONSOR.encode(), chance))
        refused += checked.fund is None
        if checked.fund and checked.tie_out.stated_nav:
            assert checked.tie_out.nav == approx(checked.tie_out.stated_nav, rel=0.006)
        assert checked.fund is None or all(0 <= p < 1e15 for p in checked.fund.par_usd.values())
    assert 0 < refused < ROUNDS
    assert not [record for record in caplog.records if record.exc_info]
