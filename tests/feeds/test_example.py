"""The example script, run as its docstring says, into the feed of its settings file."""

import os
import subprocess
import sys
import tomllib
from contextlib import contextmanager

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
    with serving("10Y=4.15", "3m=4.31") as table:
        feed = run(table)
        rows = await feed.until_rows(2)
    assert rows[:2] == [("10Y", None, 4.15, 4.15), ("3M", None, 4.31, 4.31)]
    assert feed.batches[0][1] == "yield"


async def test_file_is_followed_until_it_is_no_longer_saved(run, tmp_path):
    file = tmp_path / "yields.csv"
    file.write_text("name,yield,date\n30Y,4,2026-02-12\n")
    with serving("--file", file) as table:
        feed = run(table | {"silence_s": 0.2})
        await feed.until_rows(1)
        assert feed.bids[0] == 4
        file.write_text('"30Y";"4,36"\n')
        await eventually(lambda: 4.36 in feed.bids)
        os.utime(file, (0, 0))
        assert "no quote" in await feed.until_error()
