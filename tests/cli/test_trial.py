"""The README's trial, on real public data, leaves the ledger and the real tape as they were."""

import asyncio
import json
import lzma
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack

from jsonschema import Draft202012Validator

from publisher.ledger.store import open_ledger
from tests.ledger.samples import commit, entry
from tests.support.brokers import Subscriber, wait_for
from tests.support.cli import Bondtape
from tests.support.needs import ROOT, free_port
from tests.support.real_publishers import as_on

EVE, DAY = "2026-02-17", "2026-02-18"
HALF_A_POINT_HIGH = ["3M=4.19", "2Y=3.93", "5Y=4.13", "10Y=4.55", "20Y=5.13", "30Y=5.18"]


def readme_trial():
    """Its words, but for the settings file, which the test gives with free ports."""
    line = re.search(r"(?m)^bondtape (run .*--trial.*)$", (ROOT / "README.md").read_text())[1]
    words = shlex.split(line, comments=True)
    assert words[-2:] == ["--config", "examples/benchmark_feed.toml"]
    return words[:-2]


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def run_trial(bondtape, stack):
    """Through a close and its final. Gives what was heard on the trial's tape."""
    with bondtape.start_at(f"{DAY} 15:59:56", *readme_trial()) as service:
        tape = stack.enter_context(Subscriber(service.broker_url))
        closed = lambda: [c for c in tape.payloads("close/AXTWEN") if c["date"] == DAY]  # noqa: E731
        wait_for(lambda: any(close["status"] == "final" or "hold" in close for close in closed()))
        assert service.get("/api/v1/status")["status"]["trial"] is True
        service.stop()
    assert closed()[-1]["change_pct"] < -5  # 50 bp on a duration of 15
    assert {close["mode"] for close in closed()} == {"replay"}
    return tape


def steps(bondtape, settings):
    with ExitStack() as stack:
        example = [sys.executable, ROOT / "examples/benchmark_feed.py", "--port=0", "--every=0.2"]
        feed = stack.enter_context(
            subprocess.Popen([*example, *HALF_A_POINT_HIGH], stdout=subprocess.PIPE, text=True)
        )
        stack.callback(feed.kill)
        feeds = (ROOT / "examples/benchmark_feed.toml").read_text()
        feeds = re.sub(r"tcp://[\d.:]+", feed.stdout.readline().split()[-1], feeds)
        bondtape.configure(
            f'symbols = ["AXTWEN"]\n{settings}{feeds}[schedule]\ninterval_s = 1\n'
            '[closes]\nfinal_after_s = 1\nfolder = "eod"\n[capture]\nfolder = "capture"\n'
            f'[tape]\nbroker = "mqtt://127.0.0.1:{free_port()}"\nembedded_listen = "127.0.0.1:0"\n'
        )
        bondtape("fetch", now=f"{DAY} 07:00")
        bondtape("backfill", "--from", "2026-02-11", "--to", EVE, now=f"{DAY} 07:00")
        with open_ledger(bondtape.data_dir) as ledger:
            commit(ledger, outbox=[entry("a close that the real service has yet to send")])
        before = files_in(bondtape.folder)
        tape = run_trial(bondtape, stack)
    after = files_in(bondtape.folder)
    assert {p: data for p, data in after.items() if not p.name.startswith("log-")} == before

    assert all(status["trial"] for status in tape.payloads("status"))
    assert tape.payloads("definition/AXTWEN")[0]["notice"].startswith("TRIAL")
    assert {tick["mode"] for tick in tape.payloads("tick/AXTWEN")} == {"replay"}
    released = json.loads(
        lzma.decompress((ROOT / "tests/fixtures/0002/interface.json.xz").read_bytes())
    )
    for topic in ("status", "definition/AXTWEN", "tick/AXTWEN", "close/AXTWEN"):
        for payload in tape.payloads(topic):
            Draft202012Validator(released["schemas"][f"{payload['type']}.schema.json"]).validate(
                payload
            )


async def test_a_trial_with_yields_50_bp_off_says_so_and_stores_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    server = as_on(EVE, ["bond"])
    async with server.serving():
        await asyncio.to_thread(steps, Bondtape(tmp_path), server.toml("history_years = 0\n"))
