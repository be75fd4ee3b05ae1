"""The files of `tests/cases`, imported into a ledger."""

import datetime as dt
import shutil

import pytest

from publisher.bonds.inputs import Inputs, ParCurve
from publisher.errors import InputError
from publisher.ledger.store import open_ledger
from publisher.service.importing import import_files, summary
from tests.sources.samples import CASES, LONG_BONDS, TEN_YEAR_NOTES

DAY = dt.date(2023, 4, 11)
ALWAYS = dt.date(2000, 1, 1), dt.date(2030, 1, 1)
ELEVEN_TENORS = (1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30)
FIVE = {
    "912810TL2": (107, 107.0625),
    "912810TG3": (86.25, 86.3125),
    "912810TB4": (68.625, 68.6875),
    "912810SX7": (77.375, 77.4375),
    "912810SS8": (64.5, 64.5625),
}
POINTED = {
    "912810TL2": (107 + 2 / 32, 107 + 4 / 32),
    "912810TG3": (86 + 9 / 32, 86 + 11 / 32),
    "912810TB4": (68 + 21 / 32, 68 + 23 / 32),
    "912810SX7": (77 + 13 / 32, 77 + 15 / 32),
    "912810TJ7": (88.6015625, 88.671875),
    "912810TD0": (75 + 7 / 32, 75 + 9 / 32),
}
NOTATIONS = (107.0703125, 86.2890625, 68.65625, 77.421875, 64.296875, 88.609375)
BOND_AND_NOTE = {"912810TL2": (106.96875, 107.03125), "91282CFV8": (105.5, 105.53125)}
PRICES = {
    "crsp-daily.csv": BOND_AND_NOTE,
    "coupon-heading-with-units.csv": BOND_AND_NOTE,
    "maturity-date-and-years.csv": {"912810TL2": (107, 107), "91282CFV8": (105.5, 105.5)},
    "cash-security.csv": {"91282CFV8": (105.5078125,) * 2, "91282CFF3": (94.515625,) * 2},
    "point-32nds.txt": POINTED,
    "point-32nds-no-cusip.txt": POINTED,
    "price-slash-size.csv": FIVE,
    "crsp.csv": FIVE,
    "eight-characters.csv": FIVE,
    "govt-suffix.csv": FIVE,
    "side-notes.csv": FIVE,
    "row-per-side.csv": {
        "912828V49": (96.5, 96.625),
        "9128283R9": (96.5, 96.625),
        "912828Z37": (93.25, 93.375),
    },
    "notations.csv": {c: (p, p) for c, p in zip([*FIVE, "912810TJ7"], NOTATIONS, strict=True)},
    "not-available.csv": {cusip: FIVE[cusip] for cusip in ("912810TL2", "912810SS8")},
    "zero-side.csv": FIVE | {"912810TB4": (68.625, 68.625)},
}


@pytest.fixture
def ledger(tmp_path, empty_ledger):
    with open_ledger(shutil.copytree(empty_ledger, tmp_path / "data")) as ledger:
        yield ledger


def imported(ledger, *names, date=None):
    """What `import` says of the files."""
    files = import_files(ledger, [CASES / name for name in names], date).files
    return "\n".join(line for file in files for line in (summary(*file), *file[0].notes))


def store_curves(ledger, *days):
    curves = [ParCurve("nominal", day, ELEVEN_TENORS, (3.0,) * 11) for day in days]
    ledger.inputs.add([("curves", Inputs(curves=curves))])
    return curves


@pytest.mark.parametrize("name", PRICES)
def test_a_price_list_gives_its_prices(ledger, name):
    ledger.inputs.add([("securities", Inputs(tranches=LONG_BONDS + TEN_YEAR_NOTES))])
    said = imported(ledger, f"prices/{name}", date=DAY)
    assert {p.cusip: (p.bid, p.ask) for p in ledger.inputs.prices(DAY, DAY)} == PRICES[name]
    assert ("skipped 3 rows without a price" in said) == (name == "not-available.csv")


def test_crsps_identifier_finds_the_security_on_each_day(ledger):
    ledger.inputs.add([("securities", Inputs(tranches=LONG_BONDS + TEN_YEAR_NOTES))])
    assert "'kycrspid' as description" in imported(ledger, "prices/crsp-daily.csv")
    (price,) = ledger.inputs.prices(next_day := dt.date(2023, 4, 12), next_day)
    assert (price.cusip, price.bid, price.ask) == ("912810TL2", 106.71875, 106.78125)


@pytest.mark.parametrize("name", ["bill-rates.csv", "schedule.xml"])
def test_a_file_unlike_any_known_is_refused_without_a_guess(ledger, name):
    with pytest.raises(InputError, match="has no header row that bondtape knows") as refusal:
        imported(ledger, f"messages/{name}", date=DAY)
    assert "lacks" not in str(refusal.value)


def test_h15_is_known_by_its_descriptions_alone(ledger):
    assert "(nominal)" in imported(ledger, "curves/h15-descriptions-only.csv")
    assert [(c.date.day, c.tenor_years, c.yield_pct) for c in ledger.inputs.curves(*ALWAYS)] == [
        (11, (2, 10, 30), (4.01, 3.41, 3.61)),
        (12, (2, 10, 30), (3.97, 3.40, 3.63)),
    ]


def test_h15s_descriptions_tell_real_yields_and_yield_to_its_series_names(read, refusal):
    header, *rows = (CASES / "curves/h15-descriptions-only.csv").read_text().splitlines(True)
    real = header.replace("basis", "basis, inflation-indexed").replace("at 2-", "at 5-")
    assert {curve.kind for curve in read(real + "".join(rows)).inputs.curves} == {"real"}
    weekly = "Time Period,RIFLGFCY02_N.WF,RIFLGFCY10_N.WF,RIFLGFCY30_N.WF\n"
    assert "averages" in refusal(header + weekly + rows[0])


def test_a_column_per_security_keeps_its_own_dates(ledger):
    imported(ledger, "prices/column-per-security.csv", date=DAY)
    prices = {(p.cusip, p.date.day): p.bid for p in ledger.inputs.prices(*ALWAYS)}
    assert len(prices) == 14
    assert ("912810TB4", 12) not in prices
    assert (prices["912810TG3", 12], prices["912810TB4", 17]) == (86, 66.5)


def test_a_date_beside_the_headings_dates_the_file(ledger):
    assert "dated 2023-04-11, as its title says" in imported(ledger, "prices/side-notes.csv")


def test_rows_without_cusips_need_the_securities_before_or_with_them(ledger, tmp_path):
    with pytest.raises(InputError, match=r"line 2 \(4% of 2052-11-15\) is not among the imported"):
        imported(ledger, "prices/point-32nds-no-cusip.txt", date=DAY)
    rows = (f"{t.cusip},bond,{t.coupon_pct},{t.issue_date},{t.maturity},1e10" for t in LONG_BONDS)
    securities = tmp_path / "securities.csv"
    securities.write_text("\n".join(["cusip,type,coupon,issue_date,maturity,amount", *rows]))
    imported(ledger, "prices/point-32nds-no-cusip.txt", securities, date=DAY)
    assert {price.cusip for price in ledger.inputs.prices(DAY, DAY)} == set(POINTED)


def test_monthly_averages_are_refused_and_the_stored_curves_stay(ledger):
    stored = store_curves(ledger, dt.date(2023, 3, 1))
    with pytest.raises(InputError, match="holds monthly figures"):
        imported(ledger, "curves/monthly-averages.csv")
    assert ledger.inputs.curves(*ALWAYS) == stored


def test_two_tenors_leave_the_other_nine(ledger):
    store_curves(ledger, day := dt.date(2023, 4, 12))
    imported(ledger, "curves/two-tenors.csv")
    (curve,) = ledger.inputs.curves(day, day)
    assert curve.tenor_years == ELEVEN_TENORS
    assert curve.yield_pct == (3, 3, 3, 3, 3.95, 3, 3, 3, 3.41, 3, 3)


SEVEN = {1 / 12: 4.3, 0.25: 5.0, 1: 4.7, 2: 4.0, 5: 3.5, 10: 3.4, 30: 3.6}


@pytest.mark.parametrize(
    ("names", "first_day"),
    [
        (["h15.csv"], SEVEN),
        (["treasury-feed.xml"], SEVEN),
        (["treasury-page.html"], SEVEN | {20: 3.8}),
        (["DGS30.csv", "DGS2.csv", "DGS10.csv"], {2: 4.0, 10: 3.4, 30: 3.6}),
    ],
)
def test_a_publishers_curves_are_read_and_called_nominal(ledger, names, first_day):
    assert "(nominal)" in imported(ledger, *(f"curves/{name}" for name in names))
    curves = ledger.inputs.curves(*ALWAYS)
    assert [curve.date.day for curve in curves] == [11, 12, 13, 14, 17]
    assert {curve.tenor_years for curve in curves} == {tuple(sorted(first_day))}
    assert dict(zip(curves[0].tenor_years, curves[0].yield_pct, strict=True)) == first_day
    assert curves[-1].yield_pct[-1] == 3.8


def test_one_series_only_adds_to_days_that_have_a_curve(ledger):
    with pytest.raises(InputError, match="one tenor of the nominal curve, 10 years"):
        imported(ledger, "curves/DGS10.csv")
    store_curves(ledger, DAY)
    assert "skipped 4 days with no curve to add to" in imported(ledger, "curves/DGS10.csv")
    assert [curve.yield_pct[-4:] for curve in ledger.inputs.curves(*ALWAYS)] == [(3, 3.4, 3, 3)]


def test_a_strict_workbook_gives_its_five_months(ledger):
    (source, _), *_ = import_files(ledger, [CASES / "messages/strict-open-xml.xlsx"]).files
    assert [m.cpi for m in source.inputs.monthly_cpi] == [299.17, 300.84, 301.836, 303.363, 304.127]


def test_a_funds_holdings_are_not_taken_for_closing_prices(ledger):
    with pytest.raises(InputError, match=r"name the file under \[\[funds\]\]"):
        imported(ledger, "funds/xml-spreadsheet.xls")
