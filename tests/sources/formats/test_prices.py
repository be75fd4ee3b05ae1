"""Price lists in the market's layouts and notations."""

import csv
import datetime as dt
import gzip
import io
import json
import random
from collections import Counter, defaultdict

import pytest

from publisher.errors import InputError
from publisher.sources.files import read_bytes, read_file, read_files
from tests.sources.samples import CASES, workbook, xml_workbook
from tests.support.needs import real_data

DAY = dt.date(2023, 4, 11)
TWO = {("912810TL2", 107, 107.0625), ("912810TG3", 86.25, 86.3125)}
POINTED = (CASES / "prices/point-32nds.txt").read_text()


@pytest.fixture
def prices(read):
    return lambda text, date=DAY: {(p.cusip, p.bid, p.ask) for p in read(text, date).inputs.prices}


LAYOUTS = {
    "a security over its first field": (
        ",912810TL2 Govt,,,912810TG3 Govt,,\n,Bid Price,Ask Price,Yield,Bid Price,Ask Price,Yield\n"
        "Dates,PX_BID,PX_ASK,YLD_YTM_MID,PX_BID,PX_ASK,YLD_YTM_MID\n"
        "4/11/2023,107,107.0625,3.6,86.25,86.3125,3.6\n"
    ),
    "a block per security": (
        "Start Date,4/11/2023\n\nT 4 11/15/52 Govt,,,,T 2 ⅞ 05/15/52 Govt,,\n"
        "Date,PX_BID,PX_ASK,,Date,PX_ASK,PX_BID\n"
        "2023-04-11,107,107.0625,,2023-04-11,86.3125,86.25\n"
    ),
    "the field in the heading": (
        "Date,912810TL2 Bid,912810TL2 Ask,912810TG3 Govt PX_BID,912810TG3 Govt PX_ASK\n"
        "2023-04-11,107,107.0625,86.25,86.3125\nSource: our terminal\n"
    ),
    "a row per side, in any order": (
        "cusip,side,price\n912810TL2,Offer,107.0625\n912810TG3,BID,86.25\n912810TL2,Bid,107\n"
        "912810TG3,Last,86.28125\n912810TG3,Ask,86.3125\n"
    ),
    "sizes that the heading does not announce": (
        "cusip,bid,ask\n912810TL2,107/5000(100),107.0625/4000\n912810TG3,86.25 / 25(1),86-10\n"
        "912810TB4,--/--(--),0.000\n"
    ),
    "tickers and 32nds": (
        "Security,Bid,Ask\nT 4 11/15/52 Govt,107-00,107-02\nT 2 7/8 05/15/52 Govt,86-08,86-10\n"
    ),
    "terms, with coupons as fractions": (
        "Maturity,Rate,Bid,Asked\n"
        "2052 Nov 15,0.04,107,107.0625\n2052 May 15,0.02875,86.25,86.3125\n"
    ),
    "CRSP's monthly file": (
        "MCALDT,TCUSIP,TMBID,TMASK\n"
        "20230411,912810TL,107,107.0625\n11APR2023,912810TG,86.25,86.3125\n"
    ),
    "CUSIPs and their ISINs under unknown headings": (
        "Code,Intl,Bid Level,Bid Size,Offered,Prev Close\n"
        "912810TL2,US912810TL26,107,100,107.0625,106\n912810TG3,US912810TG31,86.25,50,86.3125,85\n"
    ),
    "CUSIPs under no heading": ",bid,ask\n912810TL2,107,107.0625\n912810TG3,86.25,86.3125\n",
    "terms under unknown headings": (
        "Issued,Due,Years,Int,Yld,Bid,Ask\n2022-11-15,2052-11-15,30,4,3.62,107,107.0625\n"
        "2022-05-16,2052-05-15,20,2.875,3.63,86.25,86.3125\n"
    ),
    "two columns of names, one with the terms": (
        "Name,Ticker,Bid,Ask\nTreasury,T 4 11/15/52,107,107.0625\n"
        "Treasury,T 2 7/8 05/15/52,86.25,86.3125\n"
    ),
    "each bond's benchmark beside it": (
        "Bond,Benchmark,Bid,Ask\nT 4 11/15/52,912810TN8,107,107.0625\n"
        "T 2 7/8 05/15/52,912810TL2,86.25,86.3125\n"
    ),
    "a rate that is the yield": (
        "Maturity,Rate,Cpn (annual),Bid,Ask\n2052-11-15,3.61,4,107,107.0625\n"
        "2052-05-15,3.64,2.875,86.25,86.3125\n"
    ),
    "notes to the right": (
        "cusip,bid,ask\n912810TL2,107,107.0625,,ask the desk\n912810TG3,86.25,86.3125\n,,,,done\n"
    ),
    "figures beside a worksheet's table": workbook(
        [
            ["cusip", "bid", "ask"],
            ["912810TL2", 107, 107.0625, 0.0625],
            ["912810TG3", 86.25, 86.3125],
            ["", "", "", 12.5, 3],
        ]
    ),
    "terms that cannot be read, beside CUSIPs": (
        "cusip,maturity,coupon,yield,yield,bid,ask\n912810TL2,05/06/07,?,?,1,107,107.0625\n"
        "912810TG3,soon,four,3.6,2,86.25,86.3125\n"
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_same_two_prices(prices, layout):
    assert prices(LAYOUTS[layout]) == TWO


def test_a_side_that_is_unquoted_in_the_first_rows_is_still_read(prices):
    unquoted = "".join(f"X{n},99.5,0\n" for n in range(300))
    assert ("Y", 99.5, 99.75) in prices(f"cusip,tdbid,tdask\n{unquoted}Y,99.5,99.75\n")


def test_the_users_own_identifiers_outrank_a_column_of_cusips(prices):
    assert prices("cusip,isin,price\nMINE,US912810TL26,107\n") == {("MINE", 107, 107)}


def test_a_column_per_day_is_read(read):
    found = read("CUSIP,Name,4/11/2023,4/13/2023\n912810TL2,Bond,107,106\n912810TG3,Bond,,85.5\n")
    assert [(p.cusip, p.date.day, p.bid) for p in found.inputs.prices] == [
        *(("912810TL2", 11, 107), ("912810TL2", 13, 106), ("912810TG3", 13, 85.5))
    ]


def test_rows_that_match_no_security_are_named(read):
    source = read(
        "Description,Maturity,Coupon,Price\nTreasury,2052-11-15,4,107\nTreasury,2053-02-15,3.625,99\n"
        "ACME CORP,2052-05-15,2.875,70\n",
        DAY,
    )
    assert [price.cusip for price in source.inputs.prices] == ["912810TL2"]
    assert source.notes == [
        "1 row matched by maturity and coupon",
        "skipped 2 rows with no matching security: line 3 'Treasury' (3.625% of 2053-02-15) is not "
        "among the imported securities; line 4 'ACME CORP' is not described as a Treasury",
    ]


def test_a_title_dates_a_file_but_a_footer_does_not(read, refusal):
    table = "cusip,price\n912810TL2,107\n"
    assert read(f"Prices as of April 11, 2023\n{table}").first_date == DAY
    assert "its title says 2023-04-12" in read(f"As of 2023-04-12\n{table}", DAY).notes[0]
    assert "--date" in refusal(f"{table}Ratings as of 2021-06-30\n")
    assert "--date" in refusal(f"As of 04/05/2023\n{table}")


def test_prices_that_do_not_give_the_files_own_yields_are_noted(read):
    text = "cusip,price,ytm\n912810TL2,107.125,3.606\n912810TG3,96.34375,3.640\n"
    assert read(text, DAY).notes[0].startswith("1 price of 2 checked would not give the file's own")
    assert read(text.replace("96.", "86."), DAY).notes == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("cusip,side,price\n912810TL2,Bid,107\n912810TL2,Ask,106\n", "bid '107' is above the ask"),
        ("cusip,side,price\n912810TL2,Bid,107\n912810TL2,Bid,106\n", "same price as line 2"),
        ("cusip,side,price\n912810TL2,Buy,107\n912810TL2,Sell,106\n", "same price as line 2"),
        ("Bought,Sold,Price\n912810TL2,912810TG3,107\n", "'Bought' and 'Sold' could each be"),
        ("cusip,BGN Bid,BVAL Bid\n912810TL2,107,107.1\n", "could each be the bid column"),
        ("cusip,Purchase Price\n912810TL2,107.5\n", "it lacks bid or ask or price"),
        ("cusip,Dirty Px\n912810TL2,108.6\n", "it lacks bid or ask or price"),
        ("cusip,Bid Size\n912810TL2,100\n", "it lacks bid or ask or price"),
        ("Name,Over,Price\nACME CORP,912810TL2,93\n", "is not described as a Treasury"),
        ("Name,Over,Price\nACME CORP,T 4 11/15/52,93\n", "is not described as a Treasury"),
        ("Security,Price\nT 4 ? 11/15/52,107\n", "has no CUSIP, and no coupon"),
        ("kycrspid,tdbid\n20521115.904000,107\n", "no header row"),
        ("cusip,price\n912810TL2,107.0/107.5\n", "is not a price"),
        ("cusip,bid,ask\n912810TL2,107,108\n,106,107\n", "line 3: cusip has no value"),
        ("Maturity,Bid,Asked\n6/29/2023,4.735,4.725\n", "not a yield or a discount rate"),
        ("Maturity,Bid,Asked\n11/15/2052,35.5,35.6\n", "has no CUSIP, and no coupon"),
        (
            "Date,912810TL2,912810TG3\n2023-04-11,107,5,86\n",
            "has 4 cells where the headings have 3",
        ),
        ("Date,912810TL2,912810TG3\n2023-04-11,86\n", "has 2 cells where the headings have 3"),
        (",912810TL2,GOLD Index\nDates,PX_BID,PX_ASK\n2023-04-11,107,190\n", "is not a CUSIP"),
        ("Date,912810TL2\n2023-04-11,107\nAverage,107\n", "date 'Average' is not a date"),
        (POINTED.replace("86.0900", "86.9000"), "line 3: bid '86.9000' is not in 32nds"),
    ],
    ids=lambda value: "file" if "\n" in value else value,
)
def test_a_list_that_could_mislead_is_refused(refusal, text, cause):
    assert cause in refusal(text, DAY)


def test_yields_may_be_fractions(read):
    assert read("cusip,price,ytm\n912810TL2,107.125,0.03606\n", DAY).notes == []


def test_a_few_slightly_crossed_quotes_of_a_long_list_are_skipped(read, refusal):
    text = "cusip,bid,ask\n" + "".join(f"X{n},99.5,99.6\n" for n in range(60)) + "Y,99.62,99.6\n"
    source = read(text, DAY)
    assert len(source.inputs.prices) == 60
    assert "skipped 1 row with a bid just above the ask, first on line 62" in source.notes
    assert "above the ask" in refusal(text.replace("99.62", "99.9"), DAY)
    assert "above the ask" in refusal(text + "Z,99.62,99.6\n", DAY)


@pytest.fixture
def beside_reference(tmp_path):
    """Reads a list with a bill, two notes and the day's curve in the same import."""
    (tmp_path / "securities").write_text(
        "cusip,type,maturity,issue_date,amount,coupon\n912796XQ7,bill,2023-07-13,2023-01-12,1e9,\n"
        "A,note,2024-03-31,2022-03-31,1e9,2.25\nB,note,2024-06-30,2022-06-30,1e9,3\n"
    )
    (tmp_path / "curve").write_text("Date,6 Mo,1 Yr,2 Yr\n2023-04-11,5.0,4.7,4.0\n")

    def read(text):
        (tmp_path / "list").write_text(text)
        source = read_files([tmp_path / name for name in ("list", "securities", "curve")], DAY)[0]
        return {p.cusip: (p.bid, p.ask) for p in source.inputs.prices}, source.notes

    return read


class TestDiscountRates:
    # 92 days from April 12: 100 - 4.95 * 92 / 360, and 4.86 yields 4.989.
    BILL = (98.735, 98.758)

    @pytest.mark.parametrize(
        "text",
        [
            "MATURITY\tBID\tASKED\tCHG\tASKED YIELD\n7/13/2023\t4.950\t4.860\tunch.\t4.989\n",
            "Security,PX_BID,PX_ASK\nB 07/13/23 Govt,4.95,4.86\n",
            ",912796XQ7 Govt,\nDates,PX_BID,PX_ASK\n2023-04-11,4.95,4.86\n",
            "cusip,bid (discount),ask\n912796XQ7,4.95%,4.86%\n",
        ],
        ids=["yield", "terminal", "terminal's history", "heading"],
    )
    def test_they_are_priced_where_the_file_shows_what_they_are(self, beside_reference, text):
        assert beside_reference(text)[0] == {"912796XQ7": self.BILL}

    @pytest.mark.parametrize("stated", ["", "4.86"])
    def test_rates_that_could_be_yields_are_refused(self, beside_reference, stated):
        with pytest.raises(InputError, match="discount rates or yields"):
            beside_reference(f"cusip,bid,ask,yield\n912796XQ7,4.95,4.86,{stated}\n")

    def test_a_notes_rate_is_never_one(self, beside_reference):
        with pytest.raises(InputError, match="not a yield or a discount rate"):
            beside_reference("cusip,PX_BID\nA,4.7\n")

    def test_they_may_follow_a_table_of_pointed_32nds(self, beside_reference):
        found, _ = beside_reference(
            "Maturity,Coupon,Bid,Asked,Asked yield\n3/31/2024,2.25,97.22,97.23,4.69\n"
            "Maturity,Bid,Asked,Asked yield\n7/13/2023,4.95,4.86,4.989\n"
        )
        assert found == {"A": (97 + 22 / 32, 97 + 23 / 32), "912796XQ7": self.BILL}


class TestPointed32nds:
    def test_the_days_curve_settles_a_short_list(self, beside_reference):
        # At 97-22 the note yields 4.72%, and at 97.22, 5.24%.
        found, notes = beside_reference("Maturity,Coupon,Bid\n3/31/2024,2.25,97.22\n")
        assert found["A"][0] == 97 + 22 / 32
        assert "as that day's curve shows" in notes[0]

    def test_a_short_list_that_stays_decimal_says_so(self, beside_reference):
        found, notes = beside_reference("Maturity,Coupon,Bid\n6/30/2024,3,98.18\n")
        assert found["B"][0] == 98.18
        assert notes[0].startswith("98.18 is read as a decimal: if it means 98.5625")

    @staticmethod
    def listing(*written, heading="price"):
        return f"cusip,{heading}\n" + "".join(f"X{n},{text}\n" for n, text in enumerate(written))

    def test_a_cusips_known_terms_serve_where_the_file_has_none(self, prices):
        text = "cusip,ask,ask yield\n912810TJ7,88.214,3.631\n"
        assert prices(text) == {("912810TJ7", 88.671875, 88.671875)}

    def test_yields_can_show_that_they_are_decimals(self, prices):
        # 88.214 is 0.458 under 88-21+, which at a duration of 18.7 years is 2.7 bp of yield.
        text = "cusip,ask,ask yield\n912810TJ7,88.2140,3.658\n"
        assert prices(text) == {("912810TJ7", 88.214, 88.214)}

    def test_a_short_notes_yield_settles_it_too(self, prices):
        text = "cusip,maturity,coupon,asked,asked yield\nX,3/31/2026,0.750,99.136,3.512\n"
        assert prices(text, dt.date(2026, 1, 14)) == {("X", 99 + 13.75 / 32, 99 + 13.75 / 32)}

    def test_enough_digits_settle_it(self, prices):
        written = ("99.266", "98.012", "97.314", "101.19", "103.052", "88.226", "91.1", "95.04")
        assert ("X0", 99.8359375, 99.8359375) in prices(self.listing(*written))

    @pytest.mark.parametrize("written", [["99.2660"], ["99.26", "98.01", "97.31", "101.19"]])
    def test_too_few_digits_refuse_the_file_until_a_heading_says(self, prices, refusal, written):
        assert "could be a decimal, or 32nds" in refusal(self.listing(*written), DAY)
        decimal = min(prices(self.listing(*written, heading="Price (decimal)")))[1]
        pointed = min(prices(self.listing(*written, heading="Price (32nds)")))[1]
        assert (decimal, pointed) in [(99.266, 99.8359375), (99.26, 99.8125)]

    @pytest.mark.parametrize(
        "written",
        [
            ["99.125", "98.25", "101.1250", "97.2", "96.1", "95.3"],
            [f"100.{n:03}" for n in (12, 47, 101, 133, 156, 204, 217, 262, 305)],
            ["99.26", "98.01", "97.31", "101.19", "102.75"],
        ],
        ids=["round fractions", "floaters", "one that cannot be"],
    )
    def test_ordinary_decimals_stay_decimals(self, prices, written):
        assert [bid for _, bid, _ in sorted(prices(self.listing(*written)))] == [
            *map(float, written)
        ]

    @pytest.mark.history
    def test_digits_alone_seldom_doubt_real_decimals_and_never_misread_them(self):
        by_day = defaultdict(list)
        for price in read_file(real_data("history/prices-2015-2016.csv.gz")).inputs.prices:
            by_day[price.date].append(price.bid)
        chance, outcomes = random.Random(1), Counter()
        for bids in list(by_day.values()) * 4:
            places, rows = chance.choice([2, 3, 4]), chance.choice([1, 3, 6, 12, 40])
            written = [f"{bid:.{places}f}" for bid in chance.sample(bids, min(rows, len(bids)))]
            try:
                found = read_bytes("list", self.listing(*written).encode(), DAY).inputs.prices
                outcomes[[price.bid for price in found] == [*map(float, written)]] += 1
            except InputError:
                outcomes["refused"] += 1
        assert outcomes[False] == 0
        assert outcomes["refused"] < outcomes[True] / 100


def delimited(rows, delimiter=",", **options):
    csv.writer(text := io.StringIO(), delimiter=delimiter, **options).writerows(rows)
    return text.getvalue()


def retyped(rows):
    """As a spreadsheet takes them: whatever looks like a number becomes one."""
    return [[float(c) if c.replace(".", "", 1).isdigit() else c for c in row] for row in rows]


def with_decimal_commas(rows):
    return [[c.replace(".", ",") if c[:1].isdigit() else c for c in row] for row in rows]


def page(rows):
    cells = ("".join(f"<td> {cell}\n</td>" for cell in row) for row in rows)
    return f"<!DOCTYPE html><table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"


SAVED_AS = {
    "quoted UTF-16": lambda rows: delimited(rows, quoting=csv.QUOTE_ALL).encode("utf-16"),
    "gzipped tabs": lambda rows: gzip.compress(delimited(rows, "\t").encode()),
    "decimal commas": lambda rows: delimited(with_decimal_commas(rows), ";"),
    "a spreadsheet's CSV": lambda rows: delimited(retyped(rows)),
    "title and footer": lambda rows: delimited([["Closes"], [], *rows, [], ["Source: the desk"]]),
    "a margin": lambda rows: delimited(["", *row, "", ""] for row in rows),
    "lower case": lambda rows: delimited(rows).lower(),
    "xlsx": lambda rows: workbook(retyped(rows)),
    "XML Spreadsheet": lambda rows: xml_workbook(retyped(rows)),
    "web page": page,
}


@pytest.mark.parametrize("name", sorted(path.name for path in (CASES / "prices").iterdir()))
def test_a_layout_reads_alike_however_it_was_saved(read, name):
    text = (CASES / "prices" / name).read_text("utf-8-sig")
    rows = list(csv.reader(text.splitlines(), delimiter="\t" if "\t" in text else ","))
    right = read(text, DAY).inputs.prices
    for form, save in SAVED_AS.items():
        assert read(save(rows), DAY).inputs.prices == right, form
    if name not in ("column-per-security.csv", "side-notes.csv"):
        records = [dict(zip(rows[0], row, strict=False)) for row in retyped(rows[1:])]
        assert read(json.dumps(records), DAY).inputs.prices == right
