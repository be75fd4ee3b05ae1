"""However a file was saved, it gives the clean file's result or a message naming the cause."""

import datetime as dt
import gzip
import io
import json
import zipfile

import openpyxl
import pytest

from publisher.bonds.inputs import ClosingPrice
from publisher.errors import InputError
from publisher.sources.files import read_file
from publisher.sources.tables import body, content
from tests.sources.samples import PRICES, SECURITIES, workbook

JANUARY, FEBRUARY = dt.date(2023, 1, 31), dt.date(2023, 2, 28)
EXPECTED = [
    ClosingPrice(JANUARY, "912810TN8", 99.125, 99.25),
    ClosingPrice(FEBRUARY, "912810TL2", 101.5, 101.75),
]
HEADER, FIRST, SECOND = PRICES.splitlines()
ROWS = [["Date", "CUSIP", "Bid", "Ask"], *([p.date, p.cusip, p.bid, p.ask] for p in EXPECTED)]
RECORDS = [{"date": str(p.date), "cusip": p.cusip, "bid": p.bid, "ask": p.ask} for p in EXPECTED]


def dated(first, second):
    return PRICES.replace("2023-01-31", first).replace("2023-02-28", second)


FORMS = {
    "byte-order mark": PRICES.encode("utf-8-sig"),
    "UTF-16": PRICES.encode("utf-16"),
    "UTF-16 without a mark": PRICES.encode("utf-16-be"),
    "code page": f"Cours de clôture\n{PRICES}".encode("cp1252"),
    "gzip": gzip.compress(PRICES.encode()),
    "Windows line ends": PRICES.replace("\n", "\r\n"),
    "old Mac line ends": PRICES.replace("\n", "\r"),
    "tabs": PRICES.replace(",", "\t"),
    "semicolons and decimal commas": "sep=;\n" + PRICES.replace(",", ";").replace(".", ","),
    "lower case": PRICES.lower(),
    "padding": PRICES.replace(",", " ,\xa0"),
    "titles and footers": f"Closes, month end\n\n{PRICES}\n,,,\nTotal,,200,201\nSource: our desk\n",
    "banner": "# " * 900 + f"\n{PRICES}",
    "comment": f"{HEADER}\n{FIRST}\n#2023-01-31,912810TN8,1,2\n{SECOND}\n",
    "other headings": PRICES.replace(HEADER, "As Of Date,ISIN,Price Bid,Offer ($)"),
    "joined files": f"{HEADER}\n{FIRST}\n\ufeffcusip,ask,bid,date\n912810TL2,101.75,101.5,44985",
    "repeated row": PRICES + FIRST,
    "armoured CUSIPs": PRICES.replace("912810TN8", '="912810TN8"').replace(
        ",912810TL", ",'912810TL"
    ),
    "ISIN": PRICES.replace("912810TN8", "US912810TN81"),
    "32nds": PRICES.replace("99.125", "99-04").replace("101.75", "101'24"),
    "US dates": dated("1/31/2023", "02/28/23"),
    "day-first dates": dated("31/01/2023", "28.02.2023"),
    "written-out dates": dated('"Tuesday, January 31st, 2023"', "28-Feb-23"),
    "compact and serial dates": dated("20230131", "44985"),
    "midnights": dated("2023-01-31T00:00:00", "2/28/2023 12:00:00 AM"),
    "rows with no price": f"{PRICES}2023-03-31,912810TN8,--,N/A\n2023-03-31,912810TL2,null,\n",
    "xlsx": workbook([["Read me"]], [["Closes"], [], *ROWS]),
    "JSON": json.dumps({"data": RECORDS}, indent=1),
    "JSON lines": "\n".join(map(json.dumps, RECORDS)),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_reads_alike_however_it_was_saved(read, form):
    assert read(FORMS[form]).inputs.prices == EXPECTED


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,250,000.50", "2,500"], [1250000.5, 2500]),
        (["1.250.000,50", "2.500"], [1250000.5, 2500]),
        (["1 250 000", "1'250'000"], [1250000, 1250000]),
        (["$1,250,000", "1.25E+6"], [1250000, 1250000]),
        (["0,5", "2,500"], [0.5, 2.5]),
    ],
)
def test_the_whole_file_settles_its_thousands_separator(read, cells, expected):
    rows = "".join(f"2023-01-2{n};912810TN8;{cell}\n" for n, cell in enumerate(cells))
    figures = read(f"date;cusip;outstanding\n{rows}").inputs.figures
    assert [figure.amount_usd for figure in figures] == expected


def test_a_heading_may_name_the_unit_of_its_amounts(read):
    figures = read("date,cusip,Outstanding ($ millions)\n2023-01-31,912810TN8,21.5").inputs.figures
    assert figures[0].amount_usd == 21_500_000


def test_an_amount_that_reads_both_ways_is_refused(refusal):
    assert "line 2: outstanding '2.500' could" in refusal(
        "date;cusip;outstanding\n2023-01-31;912810TN8;2.500\n"
    )


def test_a_date_that_reads_both_ways_is_refused_unless_the_user_names_it(read, refusal):
    prices = "date,cusip,price\n04/05/2023,912810TN8,99\n"
    assert "line 2 has '04/05/2023', which could be month first or day first" in refusal(prices)
    assert read(prices, dt.date(2023, 4, 5)).first_date == dt.date(2023, 4, 5)
    assert read(prices, dt.date(2023, 5, 4)).first_date == dt.date(2023, 5, 4)


@pytest.mark.parametrize("written", ["04/11/2023", "11/04/2023"])
def test_a_saturday_rules_out_one_order_of_day_and_month(read, written):
    source = read(f"date,cusip,price\n{written},912810TN8,99\n")
    assert source.first_date == dt.date(2023, 4, 11)
    assert "dates read" in source.notes[0]


def test_two_digit_maturities_lie_ahead_and_other_dates_behind(read):
    text = "cusip,type,coupon,issue_date,maturity,amount\nX1,bond,5,2/15/99,2/15/29,1e9\n"
    text += "X2,bond,4,2/15/23,2/15/53,1e9\n"
    years = [(t.issue_date.year, t.maturity.year) for t in read(text).inputs.tranches]
    assert years == [(1999, 2029), (2023, 2053)]


def test_a_cell_formatted_as_a_percentage_reads_as_it_shows(read):
    book = openpyxl.load_workbook(io.BytesIO(workbook([r.split(",") for r in SECURITIES.split()])))
    book.active["D2"].value, book.active["D2"].number_format = 0.03625, "0.000%"
    book.save(data := io.BytesIO())
    assert read(data.getvalue()).inputs.tranches[0].coupon_pct == 3.625


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        (f"{HEADER}\n", "has no data"),
        ("hello\nworld\n", "no header row"),
        ("date,bond,bid,ask\n2023-01-31,A,99,100\n", "as closing prices it lacks cusip"),
        (PRICES.replace("ask", "Bid"), "two bid columns"),
        (dated("31/01/2023", "02/28/2023") + "03/01/2023,X,99,99\n", "mixes two orders"),
        (dated("2023-02-30", "2023-02-28"), "line 2: date '2023-02-30' is not a date"),
        (PRICES.replace("912810TN8", "9.13E+09"), "a spreadsheet took for a number"),
        (PRICES.replace("912810TN8", "9128285000"), "a spreadsheet took for a number"),
        (PRICES.replace("99.125", "99,125"), "line 2: has 5 cells where the header has 4"),
        (PRICES.replace("99.125", '"99.125'), "line 2: a quotation mark is not closed"),
        (PRICES.replace("99.125", "99-40"), "line 2: bid '99-40' is not a price"),
        (PRICES.replace(SECOND, SECOND.replace(",", ";")), "line 3: is one cell"),
        (PRICES[:-10], "line 3: ends early"),
        (gzip.compress(PRICES.encode())[:-12], "damaged gzip"),
        (workbook(ROWS)[:-200], "damaged xlsx"),
        (workbook(ROWS, ROWS), "several sheets"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "Save it as CSV or xlsx"),
        (json.dumps(RECORDS, indent=1)[:-9], "not valid JSON"),
        (json.dumps([*RECORDS, 7]), "record 3: is not a JSON object"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "file",
)
def test_a_damaged_file_is_refused_with_its_cause(refusal, text, cause):
    assert cause in refusal(text)


def test_a_message_shows_no_control_characters(refusal):
    assert "\x1b" not in refusal(PRICES.replace("912810TN8", "\x1b[2J912810TN8"))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*absent\.csv: No such file"):
        read_file(tmp_path / "absent.csv")


def test_size_is_limited_before_and_after_decompression(refusal, monkeypatch):
    monkeypatch.setattr(content, "MAX_BYTES", 2**20)
    large = (PRICES + "\n" * 2**20).encode()
    with zipfile.ZipFile(book := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", large)
    for data in (large, gzip.compress(large), book.getvalue()):
        assert "more than 1 MB, the limit" in refusal(data)


def test_rows_and_line_length_are_limited(refusal, monkeypatch):
    assert "line of over a megabyte" in refusal(PRICES + "," * 2**22)
    monkeypatch.setattr(body, "MAX_ROWS", 2)
    assert "rows, the limit" in refusal(PRICES)
    monkeypatch.setattr(body, "MAX_ROWS", 400)
    wide = "Date" + ",912810TN8" * 100 + ("\n2023-04-11" + ",99" * 100) * 10
    assert "rows, the limit" in refusal(wide)
