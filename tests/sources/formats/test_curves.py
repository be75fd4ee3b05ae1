import csv
import datetime as dt

import pytest

from publisher.bonds.inputs import ParCurve
from publisher.errors import InputError
from publisher.sources.files import read_file, read_files
from tests.sources.formats.test_prices import SAVED_AS
from tests.sources.samples import CASES
from tests.support.needs import real_data

DAY = dt.date(2023, 4, 11)
REAL = ParCurve("real", DAY, (5, 10), (1.2, 1.15))


def feed(*entries):
    """Treasury's feed, with what it puts around the figures."""
    body = "".join(
        '<entry><id>1</id><title type="text"/><author><name/></author><content><m:properties>'
        + "".join(f"<d:{tag}>\n{value}\n</d:{tag}>" for tag, value in entry.items())
        + "</m:properties></content></entry>"
        for entry in entries
    )
    return f'<feed xmlns:d="d" xmlns:m="m"><title>Rates</title><id>0</id>{body}</feed>'


@pytest.mark.parametrize(
    "text",
    [
        "Time Period,RIFLGFCY05_XII_N.B,RIFLGFCY10_XII_N.B,RIFSPFF_N.B\n2023-04-11,1.2,1.15,4.83\n",
        feed({"NEW_DATE": "2023-04-11T00:00:00", "TC_5YEAR": 1.2, "TC_10YEAR": 1.15}),
        '<html><table><tr><th>Date<span class="visually-hidden">Sort descending</span><th>1 Mo'
        "<th>5 Yr<th>5 YR<th>10 YR<tr><td>04/11/2023<td>N/A<td>N/A<td>1.2<td>1.15</table>",
    ],
    ids=["H.15", "feed", "page"],
)
def test_a_real_curve_is_called_real(read, text):
    source = read(text)
    assert source.inputs.curves == [REAL]
    assert source.kind.endswith("(real)")


def test_a_feeds_entries_need_not_have_the_same_tenors(read):
    text = feed(
        {"NEW_DATE": "2025-02-14", "BC_1MONTH": 4.37, "BC_30YEAR": 4.69, "BC_30YEARDISPLAY": 0},
        {"NEW_DATE": "2025-02-18", "BC_1_5MONTH": 4.41, "BC_1MONTH": 4.38},
    )
    assert [(curve.tenor_years, curve.yield_pct) for curve in read(text).inputs.curves] == [
        ((1 / 12, 30), (4.37, 4.69)),
        ((1 / 12, 0.125), (4.38, 4.41)),
    ]


def test_a_zero_is_a_gap_unless_a_bill_could_yield_it(read):
    text = "date,DGS1MO,DGS3MO,DGS30\n2001-01-02,0,5.87,5.35\n2001-01-15,0,0,0\n"
    text += "2003-01-02,1.18,1.22,0\n2003-01-03,1.16,1.22,0\n2015-10-01,0,0,2.85\n"
    assert [curve.yield_pct for curve in read(text).inputs.curves] == [
        *((5.87, 5.35), (1.18, 1.22), (1.16, 1.22), (0, 0, 2.85))
    ]


def dated(*days, ten_years=3.4):
    return "date,DGS2,DGS10\n" + "".join(f"2023-{day},4.0,{ten_years}\n" for day in days)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (dated("02-01", "03-01"), "monthly figures: every date is the first"),
        (dated("03-31", "04-30", "05-31"), "monthly figures: 2023-04-30 is a Sunday"),
        (dated("03-01", ten_years=3.6630435), "monthly figures: a day's yield has two decimals"),
        (dated("03-03", "03-10", "03-17"), "weekly figures: every date is a Friday"),
        (dated("03-03", "03-10", ten_years=3.962), "weekly figures"),
        ("DATE,GS2,GS10\n2023-03-01,4.3,3.66\n", "GS2 is a series of weekly, monthly or annual"),
        ("DATE,WGS10YR\n2023-03-03,3.98\n", "Download the daily series"),
        ("Time Period,RIFLGFCY02_N.M,RIFLGFCY10_N.M\n2023-03,4.3,3.66\n", "no day's curve"),
    ],
    ids=lambda value: "file" if "\n" in value else value,
)
def test_averages_are_not_daily_curves(refusal, text, cause):
    assert cause in refusal(text)


@pytest.mark.parametrize("days", [["03-01"], ["01-31", "02-28", "03-31"], ["03-03", "03-10"]])
def test_single_days_and_month_ends_are(read, days):
    assert len(read(dated(*days)).inputs.curves) == len(days)


def series(folder, *texts):
    paths = [folder / f"{number}.csv" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    return read_files(paths)


def test_series_are_joined_by_date_and_by_kind(tmp_path):
    (source,) = series(
        tmp_path,
        "DATE,DFII10\n2023-04-11,1.15\n",
        "DATE,DGS10\n2023-04-12,3.41\n2023-04-11,3.43\n",
        "DATE,DGS2\n2023-04-10,.\n2023-04-11,4.03\n2023-04-12,3.95\n",
        "DATE,DFII5\n2023-04-11,1.2\n",
    )
    assert source.kind.endswith("(nominal and real)")
    assert source.inputs.curves == [
        ParCurve("nominal", DAY, (2, 10), (4.03, 3.43)),
        REAL,
        ParCurve("nominal", dt.date(2023, 4, 12), (2, 10), (3.95, 3.41)),
    ]


@pytest.mark.parametrize(
    ("other", "cause"),
    [("DGS10\n2023-04-11,3.5", "gives 3.5 at 10 years"), ("DFII10\n2023-04-11,1.15", "one tenor")],
)
def test_series_that_make_no_curve_together_are_refused(tmp_path, other, cause):
    with pytest.raises(InputError, match=cause):
        series(tmp_path, "DATE,DGS10\n2023-04-11,3.43\n", f"DATE,{other}\n")


def test_a_real_history_split_into_series_joins_up_again(tmp_path):
    whole = real_data("history/real-curve-fred.csv")
    rows = list(csv.reader(whole.read_text().splitlines()))
    texts = ("".join(f"{row[0]},{row[n]}\n" for row in rows) for n in range(1, len(rows[0])))
    assert series(tmp_path, *texts)[0].inputs.curves == read_file(whole).inputs.curves


@pytest.mark.parametrize("form", SAVED_AS)
def test_h15_reads_alike_and_averages_are_refused_however_they_were_saved(read, refusal, form):
    daily, monthly = (
        SAVED_AS[form](list(csv.reader((CASES / "curves" / name).read_text().splitlines())))
        for name in ("h15.csv", "monthly-averages.csv")
    )
    assert read(daily).inputs == read_file(CASES / "curves/h15.csv").inputs
    assert "monthly figures" in refusal(monthly)
