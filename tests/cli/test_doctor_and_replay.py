"""`doctor` on closes and funds, and the page of a paced replay."""

import csv
import io
import shutil

import pytest

from publisher.ledger.store import open_ledger
from tests.support.brokers import wait_for
from tests.support.cli import Bondtape
from tests.support.needs import ROOT, real_data

FUNDS = ROOT / "tests/cases/funds"
MORNING = "2023-04-12 09:00"


def fund(symbol, file):
    return (
        f'[[funds]]\nsymbol = "{symbol}"\nholdings = "{FUNDS / file}"\nshares_outstanding = 50000\n'
    )


def curves_file(folder, first, before):
    header, *days = real_data("published/par-curve-fred.csv").read_text().splitlines(True)
    path = folder / "curves.csv"
    path.write_text(header + "".join(day for day in days if first < day < before))
    return path


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    """S30Y and AXTWEN, up to 2023-04-11."""
    bondtape = Bondtape(tmp_path_factory.mktemp("closed"), 'symbols = ["AXTWEN", "S30Y"]')
    curves = curves_file(bondtape.folder, "2023-04", "2023-04-12")
    bondtape("import", real_data("tidy/securities.csv"), curves)
    bondtape("backfill", "--from", "2023-04-10", "--to", "2023-04-11")
    return bondtape.data_dir


@pytest.fixture
def history(closed, bondtape):
    shutil.copytree(closed, bondtape.data_dir)
    return bondtape


def test_doctor_shows_each_funds_tie_out(history):
    funds = fund("GOOD", "sedol-only.csv") + fund("BAD", "strips.csv")
    history.configure(f'symbols = ["S30Y"]\n{funds}')
    index, good, bad = history.json("doctor", ok=False, now=MORNING)
    assert (index["problems"], good["problems"]) == ([], [])
    assert (good["can_tick"], good["can_close"]) == (True, True)
    assert good["nav"] == pytest.approx(81.79, abs=0.1)
    assert [row["ties"] for row in good["rows"]] == [True] * 5
    assert (bad["can_tick"], bad["can_close"], "STRIPS" in bad["problems"][0]) == (
        False,
        False,
        True,
    )
    assert "5 of 5 tie" in history("doctor", ok=False, now=MORNING).stdout
    table = history("doctor", "--format", "csv", ok=False, now=MORNING).stdout
    assert [row["symbol"] for row in csv.DictReader(io.StringIO(table))] == ["S30Y", "GOOD", "BAD"]


def test_doctor_names_a_held_close_until_it_is_released(history, tmp_path):
    history.configure('symbols = ["S30Y"]')
    prices = tmp_path / "prices.csv"
    prices.write_text("date,cusip,price\n2023-04-12,912810TN8,150\n")
    history("import", prices)
    history("backfill", "--from", "2023-04-12", "--to", "2023-04-12")
    (row,) = history.json("doctor", ok=False, now="2023-04-13 09:00")
    assert row["problems"][0].startswith("held on 2023-04-12: ")
    assert "bondtape release" in row["advice"][0]
    history("release", "S30Y", "--date", "2023-04-12", "--reason", "It did trade there")
    assert "Nothing is missing or old" in history("doctor", now="2023-04-13 09:00").stdout


def test_a_backfill_that_is_terminated_says_what_it_stored(history):
    history.configure('symbols = ["AXTWEN"]')
    history("import", curves_file(history.folder, "2023-04-12", "2026"))
    with history.start_at(None, "backfill") as backfill, open_ledger(history.data_dir) as ledger:

        def last_close():
            return str(ledger.closes.last_before(None, ["AXTWEN"])["AXTWEN"].date)

        wait_for(lambda: last_close() > "2023-04-11", "the first batch")
        backfill.process.terminate()
        assert backfill.process.wait(60) != 0
    assert "Stopped early. " in backfill.output()


def test_a_paced_replay_serves_the_page_and_a_bad_fund_stops_no_index(history, tmp_path):
    history.configure(f'symbols = ["AXTWEN"]\n{fund("LOST", "missing.csv")}')
    quotes = tmp_path / "quotes.csv"
    quotes.write_text("time,cusip,price\n2023-04-12T08:00:00-04:00,912810TN8,100\n")
    words = ("replay", quotes, "--speed", 200, "--tape", tmp_path / "tape.jsonl")
    with history.start_at(None, *words) as replay:
        ticks = wait_for(lambda: replay.get("/api/v1/indices/AXTWEN/ticks"), "ticks")
        assert (ticks[0]["seq"], ticks[0]["mode"]) == (1, "replay")
        assert "<html" in replay.get("/")
        assert "missing.csv" in replay.get("/api/v1/status")["problems"]["LOST"]
        assert replay.get("/api/v1/curve")
        assert len(replay.get("/api/v1/indices/AXTWEN/constituents/live")["values"]) > 30
        assert "bondtape_" in replay.get("/metrics")
    assert not (history.data_dir / "ticks.day").exists()


def test_a_paced_replay_shows_why_a_close_is_held(history, tmp_path):
    history.configure('symbols = ["S30Y"]\n[schedule]\nfirst_tick = "15:59"')
    quotes = tmp_path / "quotes.csv"
    quotes.write_text("time,cusip,price\n2023-04-12T08:00:00-04:00,912810TN8,100\n")
    words = ("replay", quotes, "--speed", 60, "--tape", tmp_path / "tape.jsonl")
    with history.start_at(None, *words) as replay:
        (held,) = wait_for(lambda: replay.get("/api/v1/status")["held"], "a held close")
    assert (held["symbol"], held["date"]) == ("S30Y", "2023-04-12")
    assert "carried" in held["text"]
