import copy
import datetime as dt
import pickle
from pathlib import Path

import numpy as np
import pandas
import pytest
from pytest import approx

import bondtape
from publisher.bonds.inputs import ReferenceCpi
from publisher.cli import reports
from publisher.cli.options import Format
from tests.analytics.markets import NOTES
from tests.support.books import CALENDAR, Books, day, flat_curve, give, sale

DAYS = CALENDAR.business_days(day("2023-02-28"), day("2023-03-03"))
TIPS = sale("T30", 0.125, "2020-01-15", "2030-01-15", type="tips", base_cpi=250.0)


@pytest.fixture
def books(tmp_path):
    curves = [flat_curve(date, 4 + n / 20) for n, date in enumerate(DAYS)]
    return Books(tmp_path, "AXTWEN", "ICE-CORE").add(tranches=[*NOTES, TIPS], curves=curves)


@pytest.fixture
def ledger(books):
    with bondtape.open(books.folder) as ledger:
        assert ledger.backfill(DAYS[0], "2023-03-03", symbols=["axtwen", "ICE-CORE"]) == {
            "final": 8
        }
        yield ledger


def test_it_reads_what_the_engine_stored(books, ledger):
    assert ledger.closes() == books.closes()
    closes = ledger.closes("axtwen", pandas.Timestamp("2023-03-01 16:00"), DAYS[2])
    assert [close.date for close in closes] == DAYS[1:3]
    (returns,) = ledger.returns("AXTWEN", date="2023-03-02")
    assert returns.mtd_pct == approx(closes[-1].level / 10 - 100)
    assert ledger.explain("AXTWEN", DAYS[0], DAYS[2]).return_pct == returns.mtd_pct
    assert [row.symbol for row in ledger.risk()] == ["AXTWEN", "ICE-CORE"]


def test_constituents_over_a_span_are_those_of_each_close(ledger):
    span = ledger.constituents("ICE-CORE", first="2023-03-01")
    assert span == [row for date in DAYS[1:] for row in ledger.constituents("ICE-CORE", date)]
    assert [row.date for row in span] == [date for date in DAYS[1:] for _ in NOTES]


def test_rows_become_a_frame_with_dates_and_numbers(ledger):
    closes = ledger.closes()
    frame = closes[-3:].to_pandas()
    assert frame.level.tolist() == [close.level for close in closes[-3:]]
    assert frame.date.iloc[-1] == pandas.Timestamp("2023-03-03")
    assert frame.time.iloc[-1] == pandas.Timestamp("2023-03-03 15:00", tz="America/New_York")
    assert frame.inflation_return_pct.dtype == float
    assert list(closes[:0].to_pandas().columns) == list(frame.columns)
    assert "... 2 more ..." in repr(closes)
    assert pickle.loads(pickle.dumps(closes)) == copy.copy(closes) == closes


def test_an_index_tried_out_is_the_official_one_and_stores_nothing(books, ledger):
    """The last close is struck from live quotes, which no imported file holds."""
    session = books.session("2023-03-06")
    give(session, "2023-03-06 15:59:30", B52=68.5)
    books.strike(session, "16:00")
    generation = books.ledger.generation()

    tried = ledger.history({"like": "AXTWEN", "close_time": "16:00"}, DAYS[0], "2023-03-06")
    assert [close.level for close in tried] == books.levels("AXTWEN")
    assert (len(tried), tried[-1].quoted) == (5, 1)
    short = ledger.history(
        {"symbol": "SHORT", "max_months": np.int64(36), "base_level": 50}, DAYS[1]
    )
    assert [(close.symbol, close.constituents) for close in short] == [("SHORT", 1)] * 3
    assert short[0].level == 50
    assert books.ledger.generation() == generation


def test_a_bond_by_its_cusip(books, ledger):
    books.add(reference_cpi=[ReferenceCpi(day("2023-03-01"), 300.0)])
    (held,) = ledger.constituents("AXTWEN", "2023-02-28")
    bond, tips = ledger.bond("b52"), ledger.bond("T30")
    assert (bond.coupon_pct, bond.maturity) == (2.25, dt.date(2052, 2, 15))
    assert bond.accrued("2023-03-01") == approx(1.125 * 14 / 181)
    assert bond.yield_pct(held.price, "2023-03-01") == approx(held.yield_pct)
    assert tips.index_ratio("2023-03-01") == 1.2
    with pytest.raises(bondtape.InputError, match="no reference CPI for 2024-03-01"):
        tips.index_ratio("2024-03-01")


def test_mistakes_are_named(ledger):
    for call, cause in [
        (lambda: ledger.closes("AXTWENTY"), "no index 'AXTWENTY'"),
        (lambda: ledger.closes([]), "is empty"),
        (lambda: ledger.closes(5), "5 is not a symbol"),
        (lambda: ledger.explain(["AXTWEN", "ICE-CORE"]), "give one, as text"),
        (lambda: ledger.bond(["B52", "B39"]), "give one, as text"),
        (lambda: ledger.history("AXTWEN"), "give a dict"),
        (lambda: ledger.import_files(Path("nowhere").glob("*.csv")), "no files to import"),
        (lambda: ledger.import_files([Path("nowhere.csv")]), "cannot read nowhere.csv"),
        (lambda: ledger.closes(first="2023-03-02", last="2023-03-01"), "is after"),
        (lambda: ledger.returns(date="31/3/2023"), "is not a date"),
        (lambda: ledger.constituents("NONE", first="2023-03-01"), "NONE has no stored close"),
        (lambda: ledger.constituents("AXTWEN", DAYS[0], first=DAYS[0]), "either `date`"),
        (lambda: ledger.explain("AXTWEN", period="week"), "day, mtd, qtd, ytd, y1"),
        (lambda: ledger.bond("912810XX0"), "no security '912810XX0'"),
        (lambda: ledger.history({"min_month": 12}), "definition.*min_month"),
        (lambda: ledger.history({"min_months": 600}, DAYS[0]), "Cannot calculate TRIAL"),
        (lambda: ledger.backfill(DAYS[0], symbols="ICE-FRN"), "Cannot calculate ICE-FRN"),
        (lambda: ledger.import_files("nowhere.csv"), "nowhere.csv"),
        (lambda: (ledger.close(), ledger.closes()), "is closed"),
    ]:
        with pytest.raises(bondtape.BondtapeError, match=cause):
            call()


def test_it_finds_the_ledger_as_the_commands_do_and_reading_creates_none(books, monkeypatch):
    config = books.folder / "settings.toml"
    config.write_text('symbols = ["AXTWEN"]')
    monkeypatch.setenv("BONDTAPE_DATA_DIR", str(books.folder))
    monkeypatch.setenv("BONDTAPE_CONFIG", str(config))
    with bondtape.open() as ledger:
        ledger.backfill(DAYS[0], DAYS[0])
    assert [close.symbol for close in books.closes()] == ["AXTWEN"]
    with bondtape.open(books.folder / "typo") as ledger, pytest.raises(bondtape.LedgerError):
        ledger.closes()
    assert not (books.folder / "typo").exists()


def test_a_fund_gives_its_navs_when_it_is_named(books, tmp_path, capsys):
    bond = sale("912810TD0", 2.25, "2022-02-15", "2052-02-15", type="bond")
    books.add(tranches=[bond])
    holdings = "As of 2023-02-28\nShares outstanding,10000\ncusip,par\n912810TD0,1000000\n"
    (tmp_path / "fund.csv").write_text(holdings)
    config = tmp_path / "settings.toml"
    config.write_text('symbols = ["AXTWEN"]\n[[funds]]\nsymbol = "FUND"\nholdings = "fund.csv"')
    with bondtape.open(books.folder, config=config) as ledger:
        ledger.backfill(DAYS[0], DAYS[-1])
        navs, held = ledger.closes("FUND"), ledger.constituents("FUND", first=DAYS[0])
        assert [nav.level for nav in navs] == approx(
            [row.price + row.accrued for row in held], abs=1e-4
        )
        assert navs.to_pandas().shares_outstanding.tolist() == [10_000] * len(DAYS)
        assert {close.symbol for close in ledger.closes()} == {"AXTWEN"}
        with pytest.raises(bondtape.InputError, match="`backfill` values funds when it names no"):
            ledger.backfill(symbols="FUND")
        assert ledger.risk("FUND")[0].modified_duration == navs[-1].modified_duration
        assert [close.symbol for close in ledger.closes(["FUND", "AXTWEN"])] == [
            "AXTWEN",
            "FUND",
        ] * 4
    reports.closes(["fund"], form=Format.csv, data_dir=books.folder)
    assert capsys.readouterr().out.count("FUND,") == len(DAYS)


def test_the_demo_is_made_in_a_new_folder_alone_whatever_the_settings(books, monkeypatch):
    with pytest.raises(bondtape.InputError, match="is not empty"):
        bondtape.demo(books.folder)
    (config := books.folder / "settings.toml").write_text("not even TOML")
    monkeypatch.setenv("BONDTAPE_CONFIG", str(config))
    monkeypatch.setenv("BONDTAPE_DATA_DIR", str(books.folder))
    with bondtape.demo() as ledger:
        first, *_, last = ledger.closes("AXTWEN")
        folder = Path(repr(ledger)[len("<Ledger ") : -1])
        assert (str(first.date), str(last.date), last.mode) == ("2024-03-18", "2024-05-16", "demo")
        assert folder.is_dir()
    assert not folder.exists()
    assert books.closes() == []
