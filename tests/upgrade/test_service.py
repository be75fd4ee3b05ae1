"""A service stopped under an earlier release starts under this one, and its consumers go on."""

import json
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from jsonschema import Draft202012Validator

from tests.service.stage import Stage
from tests.support.brokers import wait_for
from tests.support.postgres import PASSWORD
from tests.upgrade.make_fixture import LIVE
from tests.web.test_api import ON_A_LEDGER

QUERIES = ON_A_LEDGER | {
    "/history": "?symbol=AXTWEN",
    "/indices/{symbol}/compare": "?other=ICE-SHORT",
}


@pytest.fixture
def stage(left, tmp_path):
    with Stage(tmp_path) as stage:
        if isinstance(left["location"], str):
            stage.ledger_url = left["location"]
        (tmp_path / "fund.csv").write_text(left["fund"]["holdings"])
        stage.configure(left["fund"]["settings"], symbols=left["symbols"])
        yield stage


def official(stage):
    """The closes and notices on the tape, in order, each once."""
    payloads = [each.payload for each in stage.heard() if each.payload]
    stored = "close", "nav", "notice", "restatement"
    texts = (json.dumps(payload) for payload in payloads if payload["type"] in stored)
    return [json.loads(text) for text in dict.fromkeys(texts)]


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_upgraded_overnight_it_sends_its_outbox_and_finishes_the_day(stage, left):
    stage.start("2024-06-03 07:59:50")
    for symbol in ("AXTWEN", "S30Y"):
        preliminary, final = stage.closes(str(LIVE), 2, symbol)
        assert (preliminary["status"], final["status"]) == ("preliminary", "final")
    sent, waiting = official(stage), left["outbox"]
    assert len(waiting) > 10
    assert sent[: len(waiting)] == waiting
    assert not any(close.get("status") == "corrected" for close in sent[len(waiting) :])

    stage.quote(left["quotes"])
    tick, close = stage.tick("2024-06-03 08:00"), stage.closes(str(LIVE), 2)[-1]
    assert tick["change"] == pytest.approx(tick["level"] - close["level"])
    assert 0 < tick["mtd_pct"] < 0.1
    stage.service.stop()
    stage.bondtape("verify")


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_copied_to_the_other_database_it_verifies_and_a_service_goes_on(
    left, database, tmp_path, request
):
    with Stage(tmp_path) as stage:
        if database == "sqlite":
            target = stage.ledger_url = request.getfixturevalue("postgres_url")
        else:
            target = stage.bondtape.data_dir
            stage.bondtape.configure(f'[ledger]\nurl = "{left["location"]}"')
        said = stage.bondtape("copy-ledger", "--to", target)
        assert "closes verified in the copy" in said.stdout
        assert "Warning" not in said.stderr
        assert PASSWORD not in said.stdout + said.stderr

        (tmp_path / "fund.csv").write_text(left["fund"]["holdings"])
        stage.configure(left["fund"]["settings"], symbols=left["symbols"])
        assert stage.bondtape.json("closes", *left["symbols"], "--revisions") == left["closes"]
        stage.start("2024-06-03 07:59:50")
        assert [close["status"] for close in stage.closes(str(LIVE), 2)] == ["preliminary", "final"]
        assert official(stage)[: len(left["outbox"])] == left["outbox"]
        assert "still in use" in stage.bondtape("copy-ledger", "--to", tmp_path / "spare").stderr
        stage.service.stop()
        stage.bondtape("verify")


def test_upgraded_within_the_session_it_keeps_the_days_ticks_and_range(stage, left):
    stage.start(f"{LIVE} 16:05:05")
    for symbol, ticks in left["ticks"].items():
        assert stage.service.get(f"/api/v1/indices/{symbol}/ticks") == ticks
    last, tick = left["ticks"]["AXTWEN"][-1], stage.tick(f"{LIVE} 16:05:15")
    assert tick["seq"] == last["seq"] + 1
    assert tick["low"] <= last["low"] <= last["high"] <= tick["high"]
    assert tick["level"] == pytest.approx(last["level"], rel=2e-4)


def test_consumers_written_for_the_release_still_work(stage, left, interface, tmp_path):
    (script := tmp_path / "subscriber.py").write_text(interface["subscriber"])
    options = ["--broker", stage.broker.url(), "--database", tmp_path / "closes.db"]
    subscriber = subprocess.Popen(
        [sys.executable, script, *options], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )
    with subscriber:
        try:
            assert b"subscribed\n" in subscriber.stderr
            stage.start(f"{LIVE} 16:15:05")
            stage.quote(left["quotes"])
            stage.tick(f"{LIVE} 16:15:15", "FUND", "inav")
            stage.closes(str(LIVE), 2)
            with closing(sqlite3.connect(tmp_path / "closes.db", timeout=60)) as recorded:
                query = "SELECT 1 FROM closes WHERE symbol = 'AXTWEN' AND status = 'final'"
                wait_for(lambda: recorded.execute(query).fetchall(), "the subscriber")
        finally:
            subscriber.kill()

    check_tape(stage, interface["schemas"])
    check_routes(stage.service, interface["schemas"]["openapi.json"])
    metrics = stage.service.get("/metrics")
    assert [name for name in left["metrics"] if f"# TYPE {name} " not in metrics] == []


def check_tape(stage, schemas):
    """Every topic of the release is heard, and carries only what its schemas allow."""
    for name, channel in schemas["asyncapi.json"]["channels"].items():
        start = channel["address"].partition("{")[0]
        exact = start == channel["address"]

        def heard(start=start, exact=exact):
            return [
                each.payload
                for each in stage.heard()
                if each.payload and (each.topic == start if exact else each.topic.startswith(start))
            ]

        # The month's pro-forma has taken over, so only the API still has it.
        for payload in heard() if name == "proforma" else wait_for(heard, name):
            assert payload["type"] in channel["messages"]
            Draft202012Validator(schemas[f"{payload['type']}.schema.json"]).validate(payload)


def check_routes(service, openapi):
    base = next(iter(openapi.get("servers", [])), {}).get("url", "").rstrip("/")
    for path, methods in openapi["paths"].items():
        content = methods["get"]["responses"]["200"].get("content", {})
        if schema := content.get("application/json", {}).get("schema"):
            query = QUERIES.get(path, "")
            reply = service.get(base + path.replace("{symbol}", "AXTWEN") + query)
            Draft202012Validator(schema | {"components": openapi["components"]}).validate(reply)
