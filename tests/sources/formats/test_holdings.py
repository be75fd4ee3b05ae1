import datetime as dt

import pytest

from publisher.errors import InputError
from publisher.sources.formats.holdings import Holdings, read_holdings
from tests.sources.samples import SPONSOR, workbook

APRIL_11 = dt.date(2023, 4, 11)
PLAIN = "cusip,par\n912810TN8,1500000\n"


def facts(holdings):
    return holdings.par_usd, holdings.cash_usd, holdings.shares_outstanding, holdings.as_of


def test_a_plain_table_says_nothing_of_cash_or_shares(saved):
    assert read_holdings(saved(PLAIN)) == Holdings({"912810TN8": 1.5e6})


@pytest.mark.parametrize(
    "text",
    [
        f"As of 2023-04-11\n{PLAIN}USD CASH,1200.5\nShares outstanding,25000\n",
        f"Date: 4/11/2023\nShares Outstanding: 25,000\nCash,1,200.50,checked\n{PLAIN}",
        "date,cusip,par,shares_outstanding\n"
        "2023-04-11,912810TN8,1500000,25000\n2023-04-11,Cash&Other,1200.5,25000\n",
    ],
    ids=["rows", "titles", "columns"],
)
def test_cash_shares_and_date_are_found_wherever_they_stand(saved, text):
    assert facts(read_holdings(saved(text))) == ({"912810TN8": 1.5e6}, 1200.5, 25000, APRIL_11)


def test_a_sponsors_cash_is_its_money_funds_and_balance_but_not_its_bills(saved):
    par_usd = {"912810TN8": 1.5e6, "912797GR2": 250e3}
    assert facts(read_holdings(saved(SPONSOR))) == (par_usd, 5000 - 1200.5, 325e3, APRIL_11)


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
    assert facts(holdings) == ({"912810TN8": 1.5e6}, 1000.25, None, APRIL_11)


def test_a_sponsors_sections_may_order_their_columns_differently(saved):
    text = (
        "Holdings details\nFixed income,as of 04/11/2023\n\n"
        ",CUSIP,HOLDINGS,FACE AMOUNT,MARKET VALUE*\n"
        ',912810TN8,United States Treasury Note/Bond,"$1,500,000.00","$1,490,000.50"\n\n'
        "Short-term reserves,as of 04/11/2023\n\n"
        ",HOLDINGS,CUSIP,MARKET VALUE*,FACE AMOUNT\n"
        ',Market Liquidity Fund,---,"$9,000.00",$90.00\n'
    )
    assert facts(read_holdings(saved(text))) == ({"912810TN8": 1.5e6}, 9000, None, APRIL_11)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{PLAIN}912810TN8,7\n", "line 3: gives the same holding as line 2"),
        (f"{PLAIN}912810TL2,-7\n", "line 3: par '-7' is negative"),
        (f"{PLAIN}912810TL2\n", "line 3: par has no value"),
        (f"{PLAIN}Some corporate bond,7\n", "line 3: cusip 'Some corporate bond' is not a CUSIP"),
        (f"{PLAIN}shares,0\n", "more than zero"),
        (f"Shares,10\n{PLAIN}shares,20\n", "several numbers of shares"),
        ("cusip,par\nCASH,5\n", "no securities"),
        ("SEDOL,Holdings,Face amount\nBMVZ900,A bill,100\n", "as holdings it lacks cusip"),
    ],
)
def test_doubtful_holdings_are_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_holdings(saved(text))
