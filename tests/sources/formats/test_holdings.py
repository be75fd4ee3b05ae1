import datetime as dt

import pytest

from publisher.errors import InputError
from publisher.sources.formats.holdings import read_holdings
from tests.sources.samples import SPONSOR, workbook

APRIL_11 = dt.date(2023, 4, 11)
PLAIN = "cusip,par\n912810TN8,1500000\n"
ADMINISTRATOR = """\
Date,Account,StockTicker,CUSIP,SecurityName,Shares,Price,MarketValue,Weightings,NetAssets,\
SharesOutstanding,CreationUnits,MoneyMarketFlag
04/11/2023,LONG,912810TN8,912810TN8,Treasury Bond,1500000,99.5,1492500,99.00%,1507500,30000,3,
04/11/2023,LONG,AAAXX,000000AA0,A Government Portfolio,5000,100,5000,0.33%,1507500,30000,3,Y
04/11/2023,LONG,Cash&Other,Cash&Other,Cash & Other,10000,1,10000,0.66%,1507500,30000,3,Y
04/11/2023,BILL,912797GR2,912797GR2,Treasury Bill,200000,99,198000,100.00%,198000,4000,1,
"""


def facts(holdings):
    lots = [(row.clues.identifier, row.par_usd) for row in holdings.rows]
    return lots, holdings.cash_usd, holdings.facts.shares_outstanding, holdings.facts.as_of


def test_a_plain_table_says_nothing_of_cash_or_shares(saved):
    holdings = read_holdings(saved(PLAIN))
    assert facts(holdings) == ([("912810TN8", 1.5e6)], None, None, None)
    assert holdings.is_plain


@pytest.mark.parametrize(
    "text",
    [
        f"As of 2023-04-11\n{PLAIN}USD CASH,1200.5\nShares outstanding,25000\n",
        f"Date: 4/11/2023\nShares Outstanding: 25,000\nCash,1,200.50,checked\n{PLAIN}",
        "date,cusip,par,shares_outstanding\n"
        "2023-04-11,912810TN8,1500000,25000\n2023-04-11,Cash&Other,1200.5,25000\n",
        f"As of 2023-04-11\nShares,25000\n{PLAIN}CASH,1200.5\nAs of 2023-04-11\n",
        f"AsOfDate: 04/11/2023\nShares,25000\n{PLAIN}CASH,1200.5\n",
    ],
    ids=["rows", "titles", "columns", "footer", "one word"],
)
def test_cash_shares_and_date_are_found_wherever_they_stand(saved, text):
    assert facts(read_holdings(saved(text))) == ([("912810TN8", 1.5e6)], 1200.5, 25000, APRIL_11)


@pytest.mark.parametrize(
    "text",
    [
        f'NAV per share,$60.10\nNet Assets:,"1,502,500"\n{PLAIN}',
        f"{PLAIN}NAV,60.10\nTotal net assets,1502500\n",
        "cusip,par,nav,net assets\n912810TN8,1500000,60.10,1502500\n",
    ],
    ids=["titles", "rows", "columns"],
)
def test_the_totals_are_found_wherever_they_stand(saved, text):
    holdings = read_holdings(saved(text))
    assert (holdings.facts.nav, holdings.facts.net_assets_usd) == (60.1, 1502500)
    assert len(holdings.rows) == 1


def test_a_sponsors_cash_is_its_money_funds_and_balance_but_not_its_bills(saved):
    lots = [("912810TN8", 1.5e6), ("912797GR2", 250e3)]
    assert facts(read_holdings(saved(SPONSOR))) == (lots, 5000 - 1200.5, 325e3, APRIL_11)


@pytest.mark.parametrize(
    ("name", "is_cash"),
    [
        ("TREASURY BILL", False),
        ("CASH MGMT BILL", False),
        ("B 0 05/11/23", False),
        ("Treasury Bill Money Market Fund", True),
        ("United States Cash Management Bill", False),
        ("BLK CSH FND TREASURY SL AGENCY", True),
        ("SSC GOVERNMENT MM GVMXX", True),
        ("MKTLIQ", True),
    ],
)
def test_with_no_cusip_a_bill_filed_under_cash_is_still_a_bill(saved, name, is_cash):
    text = f"Name,Asset Class,Par Value\nTREASURY NOTE,Fixed Income,9\n{name},Cash,5\n"
    assert read_holdings(saved(text)).cash_usd == (5 if is_cash else None)


def test_a_cash_allocation_in_percent_is_not_cash(saved):
    assert read_holdings(saved(SPONSOR.split('"BLK')[0])).cash_usd is None


def test_a_sponsors_workbook_is_read_by_isin(saved):
    rows = [
        ["Fund Name:", "A Treasury ETF"],
        ["Holdings:", "As of 11-Apr-2023"],
        [],
        ["Name", "Identifier", "Weight", "Par Value", "Market Value"],
        ["US TREASURY N/B 02/53 3.625", "US912810TN81", 99.5, 1500000, 1490000.5],
        ["SSI US GOV MONEY MARKET CLASS", "924QSGII3", 0.4, 700.25, 700.25],
        ["US DOLLAR", "999USDZ92", 0.1, 300, 300],
        [],
        ["Past performance is no guide."],
    ]
    holdings = read_holdings(saved(workbook(rows)))
    assert facts(holdings) == ([("US912810TN81", 1.5e6)], 1000.25, None, APRIL_11)


def test_a_sponsors_sections_may_order_their_columns_differently(saved):
    text = (
        "Holdings details\nEquity,as of 04/11/2023\n\n,SEDOL,HOLDINGS,MARKET VALUE*,SHARES\n\n"
        "Fixed income,as of 04/11/2023\n\n"
        ",CUSIP,HOLDINGS,% OF FUNDS*,FACE AMOUNT,MARKET VALUE*\n"
        ',912810TN8,United States Treasury Note/Bond,99.4%,"$1,500,000.00","$1,490,000.50"\n\n'
        "Short-term reserves,as of 04/11/2023\n\n"
        ",HOLDINGS,CUSIP,MARKET VALUE*,FACE AMOUNT,% OF FUNDS*\n"
        ',Market Liquidity Fund,---,"$9,000.00",$90.00,<0.01%\n'
    )
    assert facts(read_holdings(saved(text))) == ([("912810TN8", 1.5e6)], 9000, None, APRIL_11)


@pytest.mark.parametrize("face", [200, 20_000])
def test_a_money_fund_with_no_value_is_worth_what_its_weight_says(saved, face):
    text = (
        "CUSIP,Face Amount,Market Value,% of funds\n912810TN8,1000000,980000,98\n"
        f"Holdings,Face Amount,% of funds\nMarket Liquidity Fund,{face},2\n"
    )
    assert read_holdings(saved(text)).cash_usd == 20_000


@pytest.mark.parametrize("par", ["Share/ Par", "Number of Shares", "balance"])
def test_par_has_many_names(saved, par):
    assert read_holdings(saved(f"Cusip,{par}\n912810TN8,500\n")).rows[0].par_usd == 500


def test_a_services_answer_is_dated_by_its_envelope(saved):
    text = (
        '{"asOfDate": "2023-04-11T00:00:00-04:00", "fund": {"entity": [{"cusip": "912810TN8", '
        '"longName": "A bond", "faceAmount": "500", "marketValue": 490, "percentWeight": "99.4"}]}}'
    )
    holdings = read_holdings(saved(text))
    assert facts(holdings) == ([("912810TN8", 500)], None, None, APRIL_11)
    assert holdings.total_weight_pct == 99.4


def test_a_summary_without_par_gives_way_to_the_table_below_it(saved):
    text = f"CUSIP,Market Value,Weight\n912810TN8,1490000,100\n{PLAIN}"
    assert facts(read_holdings(saved(text)))[0] == [("912810TN8", 1.5e6)]


def test_an_administrators_file_of_several_funds_gives_the_one_asked_for(saved):
    holdings = read_holdings(saved(ADMINISTRATOR), "LONG")
    assert facts(holdings) == ([("912810TN8", 1.5e6)], 15000, 30000, APRIL_11)
    assert holdings.cash_is_balance
    assert holdings.rows[0][2:] == (1.5e6, 1492500, 99.5, 99)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{PLAIN}912810TL2\n", "line 3: par has no value"),
        (f"{PLAIN}shares,0\n", "more than zero"),
        (f"Shares,10\n{PLAIN}shares,20\n", "several figures for shares"),
        ("cusip,par\nCASH,5\n", "no securities"),
        (f"As of 2023-04-11\n{PLAIN}" * 2, "several sets of holdings"),
        (f"As of 2023-04-11\n{PLAIN}As of 2023-04-12\ncusip,par\nX,5\n", "several sets"),
        (f"As of 2023-04-31\n{PLAIN}", "has no date"),
        (ADMINISTRATOR, r"several funds \('BILL', 'LONG'\)"),
        ("Name,CUSIP,Weight\nA bill,912797GR2,100\n", "as holdings it lacks par"),
        ("cusip,par\n" + "912810TN8,1\n" * 20_001, "more than 20,000 holdings"),
    ],
    ids=lambda value: value[:30],
)
def test_doubtful_holdings_are_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_holdings(saved(text))
