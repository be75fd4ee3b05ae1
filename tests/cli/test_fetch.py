"""`fetch`, `doctor` and `run --fetch` against publishers that hold real values."""

import asyncio
import json
import os
import re
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from tests.support.brokers import Mosquitto, Subscriber, wait_for
from tests.support.cli import Bondtape
from tests.support.needs import ROOT
from tests.support.publishers import AUCTIONS, NEW_AUCTIONS, REAL, TABLE_3
from tests.support.real_publishers import as_on

NOVEMBERS_BOND, FEBRUARYS_BOND = "912810UP1", "912810UR7"  # sold on 2025-11-13 and 2026-02-12
EVENING, MORNING = "2026-02-17", "2026-02-18 10:00"


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def server():
    return as_on(EVENING, ["bond", "tips"])


def with_publishers(server, folder, steps, symbols=(), more=""):
    """Calls `steps` with a command whose every URL is the server's."""

    async def serve():
        async with server.serving():
            settings = server.toml("history_years = 0\n")
            bondtape = Bondtape(folder, f"symbols = {json.dumps(symbols)}\n{settings}{more}")
            await asyncio.to_thread(steps, bondtape)

    asyncio.run(serve())


def held_on(bondtape, symbol, date):
    return [row["cusip"] for row in bondtape.json("constituents", symbol, "--date", date)]


def test_s30y_rolls_though_the_old_table_froze_in_january(server, tmp_path):
    def steps(bondtape):
        assert "overdue" not in bondtape("fetch", now=MORNING).stderr
        bondtape("backfill", "--from", "2026-02-11", "--to", EVENING, now=MORNING)
        assert held_on(bondtape, "S30Y", "2026-02-11") == [NOVEMBERS_BOND]
        assert held_on(bondtape, "S30Y", "2026-02-13") == [FEBRUARYS_BOND]
        assert {close["status"] for close in bondtape.json("closes")} == {"final"}
        (row,) = bondtape.json("doctor", now=MORNING)
        assert (row["can_tick"], row["can_close"], row["problems"]) == (True, True, [])

    server.freeze(AUCTIONS, "2026-01-15")
    with_publishers(server, tmp_path, steps, ["S30Y"])


def test_with_the_old_table_retired_the_statement_gives_the_same_closes(server, tmp_path):
    levels = []

    def steps(bondtape):
        warnings = bondtape("fetch", now=MORNING).stderr
        assert ("taken from the monthly statement" in warnings) == bool(levels)
        bondtape("backfill", "--from", "2026-01-30", "--to", "2026-02-03", now=MORNING)
        levels.append([(c["symbol"], c["status"], c["level"]) for c in bondtape.json("closes")])

    symbols = ["AXTWEN", "ICE-TIPS"]
    with_publishers(server, tmp_path / "with", steps, symbols)
    server.retire(AUCTIONS)
    with_publishers(server, tmp_path / "without", steps, symbols)
    assert [close[:2] for close in levels[1]] == [(s, "final") for s in symbols] * 3
    assert [close[2] for close in levels[1]] == pytest.approx([c[2] for c in levels[0]], rel=2e-5)


def test_with_both_tables_frozen_fetch_and_doctor_name_the_last_auction(server, tmp_path):
    def steps(bondtape):
        old = "auctions: overdue, the latest is of 2026-01-15"
        assert old in bondtape("fetch", now=MORNING).stderr
        report = bondtape("doctor", ok=False, now=MORNING)
        assert report.returncode == 1
        assert old in report.stdout
        assert "30-Year auction of February 2026 is due and unknown" in report.stdout

    server.freeze(AUCTIONS, "2026-01-15")
    server.freeze(NEW_AUCTIONS, "2026-01-15")
    with_publishers(server, tmp_path, steps, ["S30Y"])


def test_a_first_backfill_begins_only_where_the_amounts_do(server, tmp_path):
    def steps(bondtape):
        bondtape("fetch", "--from", "2026-02-11", now=MORNING)
        bondtape("backfill", now=MORNING)
        assert bondtape.json("closes")[0]["date"] == "2026-01-30"

    with_publishers(server, tmp_path, steps, ["AXTWEN"])


def test_an_old_table_with_no_rows_is_called_retired(server, tmp_path):
    def steps(bondtape):
        assert "retired: it has no rows" in bondtape("fetch", now=MORNING).stderr

    server.tables[AUCTIONS].clear()
    with_publishers(server, tmp_path, steps, ["AXTWEN"])


def test_auctions_that_come_after_final_closes_are_restated_as_advised(server, tmp_path):
    def steps(bondtape):
        bondtape("fetch", now=MORNING)
        bondtape("backfill", "--from", "2026-02-11", "--to", EVENING, now=MORNING)
        assert held_on(bondtape, "S30Y", "2026-02-13") == [NOVEMBERS_BOND]
        server.tables = as_on(EVENING, ["bond", "tips"]).tables
        warnings = bondtape("fetch", now=MORNING).stderr
        assert re.search("struck without the results of .* from 2026-02-11 on", warnings)
        assert "overdue" not in warnings
        bondtape(*re.search("`bondtape (restate .*)`", warnings)[1].split(), now=MORNING)
        assert held_on(bondtape, "S30Y", "2026-02-13") == [FEBRUARYS_BOND]

    server.freeze(AUCTIONS, "2026-01-15")
    server.retire(NEW_AUCTIONS)
    with_publishers(server, tmp_path, steps, ["S30Y"], "[closes]\nhold_for_auctions = false\n")


def test_doctor_advises_what_can_help(server, tmp_path):
    def steps(bondtape):
        bondtape("fetch", now=MORNING)
        rows = {row["symbol"]: row for row in bondtape.json("doctor", ok=False, now=MORNING)}
        assert rows["AXTWEN"]["advice"] == ["Run `bondtape backfill`."]
        assert "real par curves: none stored." in rows["ICE-TIPS"]["problems"]
        assert "backfill" not in rows["ICE-TIPS"]["advice"][0]
        assert (rows["ICE-TIPS"]["can_tick"], rows["ICE-TIPS"]["can_close"]) == (False, False)
        assert "missing.csv" in rows["LOST"]["problems"][0]

    server.curves[REAL].clear()
    fund = '[[funds]]\nsymbol = "LOST"\nholdings = "missing.csv"\n'
    with_publishers(server, tmp_path, steps, ["AXTWEN", "ICE-TIPS"], fund)


def test_doctor_gives_the_cause_where_a_backfill_would_not_help(server, tmp_path):
    def steps(bondtape):
        bondtape("fetch", now=MORNING)
        (row,) = bondtape.json("doctor", ok=False, now=MORNING)
        (problem,) = row["problems"]
        assert re.match("it cannot begin: .* needs its base CPI", problem)
        assert (row["can_close"], row["advice"]) == (False, [])

    for table in [table for table in server.tables if table == AUCTIONS or "summary" in table]:
        server.retire(table)
    with_publishers(server, tmp_path, steps, ["ICE-TIPS"])


def test_a_failure_of_several_lines_prints_as_lines(server, tmp_path):
    def steps(bondtape):
        error = bondtape("run", "--fetch", ok=False, now=MORNING).stderr
        assert re.search(r"of 8 data sets:\n +amounts outstanding: ", error), error
        assert "\\n" not in error

    server.retire(TABLE_3)
    with_publishers(server, tmp_path, steps, ["AXTWEN"])


def test_an_index_whose_data_did_not_come_is_left_out_and_the_others_run(server, tmp_path):
    def steps(bondtape):
        for _ in ("on an empty folder", "when S30Y is up to date"):
            with bondtape.start_at(MORNING, "run", "--fetch") as service:
                service.wait_for_output("Page and API")
                service.stop()
            assert "Leaving out AXTWEN" in service.output()
            assert {close["symbol"] for close in bondtape.json("closes")} == {"S30Y"}

    server.faults["/fed/"] = [500] * 99
    with_publishers(server, tmp_path, steps, ["AXTWEN", "S30Y"])


def test_one_command_takes_an_empty_folder_to_a_live_tape(tmp_path):
    def steps(bondtape):
        with bondtape.start_at(MORNING, "run", "--fetch") as service:
            service.wait_for_output("Backfilling: 100%")
            symbols = [index["symbol"] for index in bondtape.json("indices")]
            nominal = [symbol for symbol in symbols if "TIPS" not in symbol]
            assert len(nominal) == 33

            def has_closed(symbol):
                closes = tape.payloads(f"close/{symbol}")
                return any((c["date"], c["status"]) == (EVENING, "final") for c in closes)

            def is_live(symbol):
                return any(tick["carried"] < 1 for tick in tape.payloads(f"tick/{symbol}"))

            wait_for(lambda: all(map(has_closed, symbols)), "the last closes")
            wait_for(lambda: all(map(is_live, nominal)), "live ticks")
            service.stop()

    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(tmp_path / "broker"))
        tape = stack.enter_context(Subscriber(broker.url()))
        example = [sys.executable, ROOT / "examples/benchmark_feed.py", "--port=0", "--every=0.2"]
        (file := tmp_path / "yields.csv").write_text("3M,3.69\n2Y,3.45\n10Y,4.07\n30Y,4.70\n")
        os.utime(file, (time.time() + 3600,) * 2)  # as if a terminal kept saving it
        yields = ["--file", file]
        feed = stack.enter_context(subprocess.Popen([*example, *yields], stdout=subprocess.PIPE))
        stack.callback(feed.kill)
        url = feed.stdout.readline().split()[-1].decode()
        settings = (ROOT / "examples/benchmark_feed.toml").read_text()
        settings = re.sub(r"tcp://[\d.:]+", url, settings)
        settings += f'\n[schedule]\ninterval_s = 1\n[tape]\nbroker = "{broker.url("publisher")}"\n'
        with_publishers(as_on(EVENING), tmp_path, steps, more=settings)


def test_with_no_feed_the_evenings_curve_makes_the_days_close(server, tmp_path):
    def steps(bondtape):
        def last_close():
            closes = service.get("/api/v1/indices/AXTWEN/closes")
            return closes[-1]["date"], closes[-1]["status"], closes[-1]["evaluated"]

        with bondtape.start_at("2026-02-17 18:00", "run", "--fetch") as service:
            service.wait_for_output("examples/benchmark_feed.py")
            service.wait_for_output("Page and API")
            service.stop()
        assert bondtape.json("closes")[-1]["date"] == "2026-02-13"

        # A restart does not wait for its download.
        server.curves = as_on(EVENING, []).curves
        with bondtape.start_at("2026-02-17 18:30", "run", "--fetch") as service:
            service.wait_for_output("(?s)Page and API.*Fetched reference data")
            wait_for(lambda: last_close() == (EVENING, "final", 1), "the day's close")
            service.stop()
        assert "refused" not in service.output()

    for curves in server.curves.values():
        del curves[EVENING]
    with_publishers(server, tmp_path, steps, ["AXTWEN"])
