"""A small file of each kind. CUSIPs and terms are real; prices and amounts are made up."""

import datetime as dt
import io
import json
from xml.sax.saxutils import escape

import openpyxl

from publisher.bonds.inputs import Inputs, Tranche
from tests.support.needs import ROOT
from tests.support.publishers import TABLE_3, row

CASES = ROOT / "tests" / "cases"

PRICES = (
    "date,cusip,bid,ask\n2023-01-31,912810TN8,99.125,99.25\n2023-02-28,912810TL2,101.5,101.75\n"
)

SECURITIES = """\
cusip,type,term,coupon,dated_date,maturity,auction_date,issue_date,amount,soma_amount,base_cpi,spread,discount_rate
912810TN8,bond,30-Year,3.625,2023-02-15,2053-02-15,2023-02-09,2023-02-15,25000000000,4000000000,,,
912797GR2,bill,17-Week,,,2023-09-05,2023-05-03,2023-05-09,36000000000,0,,,4.98
"""

FEDINVEST = """\
912796YU7,MARKET BASED BILL,0.0,04/13/2023,,0.000000,99.970000,0.000000
912810TL2,MARKET BASED BOND,0.04,11/15/2052,,106.500000,106.250000,0.000000
912810TN8,MARKET BASED BOND,0.03625,02/15/2053,,99.500000,99.250000,99.750000
912810FD5,TIPS,0.03625,04/15/2028,,0.000000,0.000000,0.000000
"""

SOMA = """\
"As Of Date","CUSIP","Security Type","Par Value","Inflation Compensation"
"2022-02-16","'912810FP8'","NotesBonds","5000000000",
"2022-02-16","'912810FD5'","TIPS","2000000000","1500000000.25"
"2022-02-16","'31359MEU3'","Agency Debts","400000000",
"""

QUOTES = """\
time,cusip,bid,ask
2023-04-11T15:00:00-04:00,912810TN8,99.125,99.25
2023-04-11T15:00:15-04:00,912810TL2,101.5,
"""

CURVES = "Date,1 Mo,1.5 Month,2 Yr,30 Yr\n01/03/2025,4.4,,4.25,4.8\n01/02/2025,4.45,4.4,4.2,4.75\n"

SPONSOR = """\
A Treasury Bond ETF
Fund Holdings as of,"Apr 11, 2023"
Inception Date,"Jul 22, 2002"
Shares Outstanding,"325,000.00"
Stock,"-"
Bond,"99.5"
Cash,"0.5"
\xa0
Name,Asset Class,Market Value,Par Value,CUSIP,ISIN
"TREASURY BOND","Fixed Income","1,400,000.10","1,500,000.00","912810TN8","US912810TN81"
"TREASURY BILL","Cash","249,000.00","250,000.00","912797GR2","-"
"BLK CSH FND TREASURY SL AGENCY","Money Market","5,000.00","5,000.00","066922477","-"
"USD CASH","Cash","-1,200.50","-1,201.00","-","-"
\xa0
"Holdings may change, and this notice runs
over two lines, with commas."
"""


def statement(*issues, date="2023-08-31"):
    """Table 3 as JSON, from rows of `class|cusip|coupon|yield|issued on|matures|amounts...`."""
    names = "security_class1_desc security_class2_desc interest_rate_pct yield_pct issue_date "
    names += "maturity_date issued_amt inflation_adj_amt redeemed_amt outstanding_amt"
    rows = [
        row(TABLE_3, record_date=date, src_line_nbr=line)
        | dict(zip(names.split(), issue.split("|"), strict=True))
        for line, issue in enumerate(issues)
    ]
    return json.dumps({"data": rows, "meta": {"count": len(rows)}})


def workbook(*sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for cells in rows:
            sheet.append(cells)
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def xml_workbook(rows, styles=""):
    """XML Spreadsheet 2003, with empty cells left out as Excel leaves them."""

    def cell(place, value):
        kind = "String" if isinstance(value, str) else "Number"
        return f'<Cell ss:Index="{place}"><Data ss:Type="{kind}">{escape(str(value))}</Data></Cell>'

    table = "".join(
        f"<Row>{''.join(cell(*each) for each in enumerate(cells, 1) if each[1] != '')}</Row>\n"
        for cells in rows
    )
    space = "urn:schemas-microsoft-com:office:spreadsheet"
    return (
        f'<?xml version="1.0"?>\n<Workbook xmlns="{space}" xmlns:ss="{space}">{styles}'
        f'<Worksheet ss:Name="Sheet1"><Table>\n{table}</Table></Worksheet></Workbook>\n'
    )


def security(cusip, kind, coupon_pct, maturity, issued="2022-11-15"):
    maturity, issued = map(dt.date.fromisoformat, (maturity, issued))
    return Tranche(
        cusip=cusip,
        type=kind,
        term="",
        coupon_pct=coupon_pct,
        issue_date=issued,
        maturity=maturity,
        amount_usd=1e10,
    )


LONG_BONDS = [
    security("912810TL2", "bond", 4.0, "2052-11-15"),
    security("912810TG3", "bond", 2.875, "2052-05-15"),
    security("912810TB4", "bond", 1.875, "2051-11-15"),
    security("912810SX7", "bond", 2.375, "2051-05-15"),
    security("912810SS8", "bond", 1.625, "2050-11-15"),
    security("912810TJ7", "bond", 3.0, "2052-08-15"),
    security("912810TD0", "bond", 2.25, "2052-02-15"),
]
TEN_YEAR_NOTES = [
    security("91282CFV8", "note", 4.125, "2032-11-15"),
    security("91282CFF3", "note", 2.75, "2032-08-15"),
]


class Stored:
    """Stands in for a ledger's inputs where a test reads hundreds of files."""

    def __init__(self, tranches=(*LONG_BONDS, *TEN_YEAR_NOTES)):
        self._inputs = Inputs(tranches=list(tranches))

    def reference(self, first, last):
        return self._inputs, 1

    def curves(self, first, last):
        return []
