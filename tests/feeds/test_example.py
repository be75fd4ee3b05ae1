"""The example script, run as its docstring says, into the feed of its settings file."""

import datetime as dt
import os
import subprocess
import sys
import tomllib
from contextlib import contextmanager

from publisher.bonds.inputs import ParCurve
from publisher.ledger.store import open_ledger
from tests.ledger.samples import add
from tests.support.brokers import eventually
from tests.support.needs import ROOT

SCRIPT = ROOT / "examples" / "benchmark_feed.py"


@contextmanager
def serving(*words):
    command = [sys.executable, SCRIPT, "--port", "0", "--every", "0.02", *words]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            (table,) = tomllib.loads(SCRIPT.with_suffix(".toml").read_text())["feeds"]
            yield table | {"url": run.stdout.readline().split()[-1]}
        finally:
            run.kill()


async def test_yields_on_the_command_line_arrive_by_name(run):
    with serving("10Y=4.15", "3m=4.31%") as table:
        feed = run(table, is_trial=True)
        rows = await feed.until_rows(2)
    assert rows[:2] == [("10Y", None, 4.15, 4.15), ("3M", None, 4.31, 4.31)]
    assert feed.batches[0][1] == "yield"


async def test_typed_yields_are_refused_outside_a_trial(run, caplog):
    enough_to_decode_in_bulk = [f"{years}Y=4.15" for years in (1, 2, 3, 5, 7, 10, 20, 30)]
    with serving(*enough_to_decode_in_bulk) as table:
        feed = run(table)
        await eventually(lambda: len(feed.rejected) >= 16)
    assert feed.rows == []
    assert "run --trial" in caplog.text


async def test_with_no_arguments_it_starts_from_the_latest_curve_once_there_is_one(run, tmp_path):
    def curve(kind, day, *yields):
        return ParCurve(kind, dt.date(2026, 2, day), (1 / 12, 2 / 12, 10.0), yields)

    with serving("--data-dir", tmp_path) as table:
        feed = run(table, is_trial=True)
        await feed.until_connected()
        with open_ledger(tmp_path) as ledger:
            older, latest = curve("nominal", 12, 3.1, 3.2, 3.3), curve("nominal", 13, 3.7, 3.8, 4.0)
            add(ledger, curves=[older, latest, curve("real", 13, 1.1, 1.2, 1.3)])
        rows = await feed.until_rows(20)
    assert rows[:2] == [("1M", None, 3.7, 3.7), ("10Y", None, 4.0, 4.0)]
    assert len(set(feed.bids[1::2])) > 1
    assert all(abs(bid - 4.0) < 0.05 for bid in feed.bids[1::2])


async def test_file_is_followed_until_it_is_no_longer_saved(run, tmp_path):
    file = tmp_path / "yields.csv"
    file.write_text("name,yield,date\n30Y,4,2026-02-12\n")
    with serving("--file", file) as table:
        feed = run(table | {"silence_s": 0.2})
        await feed.until_rows(1)
        assert feed.bids[0] == 4
        file.write_text('"30Y";"4,36"\n')
        await eventually(lambda: 4.36 in feed.bids)
        file.write_text("2Y\t\n5Y\t\t2026-02-12\n30Y\t4.37%\n", "utf-16")
        await eventually(lambda: 4.37 in feed.bids)
        assert {row[0] for row in feed.rows} == {"30Y"}
        os.utime(file, (0, 0))
        assert "no quote" in await feed.until_error()
