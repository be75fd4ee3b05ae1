"""Benchmark names and faulty feeds, from a file of quotes to the tape, on the real securities."""

import datetime as dt
import json
import shutil

import pytest

from publisher.bonds.calendar import Calendar
from publisher.bonds.reference import Reference
from publisher.book.benchmarks import benchmarks_on
from publisher.sources.files import read_file
from tests.support.cli import Bondtape
from tests.support.needs import real_data

TIDY = ("securities.csv", "amounts.csv", "prices-2023-month-ends.csv")
SETTINGS = """
symbols = ["S30Y", "AXTWEN", "ICE-7-10"]
[schedule]
interval_s = 60
first_tick = "14:30"
[[feeds]]
name = "main"
type = "file"
path = "-"
unit = "yield"
symbols = { "^TNX" = "10Y", "US 30" = "30Y" }
[[feeds]]
name = "backup"
type = "file"
path = "-"
"""
JANUARY_31 = {"2Y": 4.21, "5Y": 3.63, "10Y": 3.52, "30Y": 3.65}  # Treasury's par yields


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    """Replays rows of (time, name, yield, feed, unit) from January's close, for the messages."""
    start = Bondtape(tmp_path_factory.mktemp("january"), SETTINGS)
    start("import", *(real_data(f"tidy/{name}") for name in TIDY))
    start("backfill", "--from", "2023-01-31", "--to", "2023-01-31")

    def run(rows, kind="tick"):
        bondtape = Bondtape(tmp_path_factory.mktemp("replay"), SETTINGS)
        shutil.copytree(start.data_dir, bondtape.data_dir)
        quotes, tape = bondtape.folder / "quotes.csv", bondtape.folder / "tape.jsonl"
        lines = [("time", "symbol", "price", "feed", "unit"), *rows]
        quotes.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
        report = bondtape("replay", quotes, "--tape", tape).stderr
        sent = [json.loads(line) for line in tape.read_text().splitlines()]
        return [each["payload"] for each in sent if f"/{kind}/" in each["topic"]], report

    return run


def minutes(day):
    return [f"{day}T{minute // 60}:{minute % 60:02}:00" for minute in range(870, 991)]


@pytest.mark.parametrize(
    ("day", "name", "cusip"),
    [
        ("2023-02-09", "30Y", "912810TL2"),
        ("2023-02-10", "30Y", "912810TN8"),
        ("2023-03-10", "30Y", "912810TN8"),
        ("2023-02-09", "10Y", "91282CGM7"),
        ("2024-12-06", "20Y", "912810UF3"),
        ("2024-12-06", "2Y", "91282CLY5"),
        ("2025-02-26", "5Y", "91282CGQ8"),  # an old 7-year note, sold again as a 5-year
    ],
)
def test_name_means_the_newest_security_from_the_day_after_its_auction(reference, day, name, cusip):
    assert benchmarks_on(reference, dt.date.fromisoformat(day))[name] == cusip


@pytest.fixture(scope="module")
def reference():
    return Reference(read_file(real_data("tidy/securities.csv")).inputs, Calendar())


def test_bills_roll_weekly_and_no_name_means_a_matured_security(reference):
    def maturity(day, name):
        return str(
            reference.terms.maturity[reference.terms.row[benchmarks_on(reference, day)[name]]]
        )

    monday, tuesday = dt.date(2023, 4, 10), dt.date(2023, 4, 11)
    assert (maturity(monday, "3M"), maturity(tuesday, "3M")) == ("2023-07-06", "2023-07-13")
    assert (maturity(tuesday, "1M"), maturity(tuesday, "6M")) == ("2023-05-09", "2023-10-12")
    assert "3M" not in benchmarks_on(reference, dt.date(2027, 6, 1))


def test_names_symbols_and_cusips_give_the_same_ticks_across_a_30_year_roll(replay):
    def rows(ten, old_bond, new_bond, unit="yield"):
        return [
            (time, name, round(yield_pct + step / 5000, 4), "", unit)
            for day, bond in (("2023-02-09", old_bond), ("2023-02-10", new_bond))
            for step, time in enumerate(minutes(day))
            for name, yield_pct in ((ten, 3.67), (bond, 3.75))
        ]

    by_cusip, report = replay(rows("91282CGM7", "912810TL2", "912810TN8"))
    assert "rejected none" in report
    assert len(by_cusip) == 2 * 121 * 3
    assert replay(rows("10y", "30Y", "30Y"))[0] == by_cusip
    assert replay(rows("^tnx", "US 30", "US 30", unit=""))[0] == by_cusip


@pytest.mark.parametrize(("good_minutes", "factor"), [(0, 0.01), (30, 1.5)])
def test_impossible_yields_move_nothing_and_never_tick_normal(replay, good_minutes, factor):
    ticks, report = replay(
        (time, name, each if step < good_minutes else each * factor, "main", "yield")
        for step, time in enumerate(minutes("2023-02-01"))
        for name, each in JANUARY_31.items()
    )
    assert f"rejected {4 * (121 - good_minutes)} impossible_move." in report
    assert {tick["status"] for tick in ticks if tick["seq"] > good_minutes} == {"stale"}
    assert max(abs(tick["change_pct"]) for tick in ticks) < 1


def test_backup_that_moves_takes_over_from_a_frozen_feed(replay):
    def rows(*feeds):
        return [
            (time, name, each + 0.15 * (feed == "backup" and step >= 30), feed, "yield")
            for step, time in enumerate(minutes("2023-02-01"))
            for feed in feeds
            for name, each in JANUARY_31.items()
        ]

    (both, report), (alone, _) = replay(rows("main", "backup")), replay(rows("backup"))
    assert "frozen" in report
    assert [tick["level"] for tick in both[-88 * 3 :]] == [
        tick["level"] for tick in alone[-88 * 3 :]
    ]
    assert next(tick for tick in both[::-1] if tick["symbol"] == "AXTWEN")["change_pct"] < -2


def test_live_feeds_that_disagree_hold_the_close(replay):
    rows = [
        (time, name, each + step / 5000 + 0.15 * (feed == "backup"), feed, "yield")
        for step, time in enumerate(minutes("2023-02-01"))
        for feed in ("main", "backup")
        for name, each in JANUARY_31.items()
    ]
    closes, report = replay(rows, "close")
    last = {close["symbol"]: close for close in closes}["AXTWEN"]
    assert "rejected none" in report
    assert (last["status"], "the feeds disagree" in last["hold"]) == ("preliminary", True)
