"""`bondtape run` as it is typed: rehearsals, the system clock, stopping, and what it refuses."""

import datetime as dt
import json
import socket
import time

import pytest

from publisher.signing import write_new_key
from tests.service.stage import CLOSE, closing_quotes, summary
from tests.support.brokers import wait_for
from tests.support.cli import Bondtape
from tests.support.needs import free_port, real_data
from tests.support.venues import TcpVenue, real_quotes

AT_THE_CLOSE = ("run", "--at", "2023-04-11T15:59:52", "--speed", 2)

FEW_TICKS = "[schedule]\ninterval_s = 60"


@pytest.mark.parametrize("broker", ["mosquitto", "embedded"])
def test_rehearsal_strikes_the_known_close_and_touches_nothing_real(stage, tmp_path, broker):
    stage.feed.snapshot = real_quotes()
    settings = f'[closes]\nfinal_after_s = 0\nfolder = "{tmp_path}/for-the-funds"'
    stage.configure(settings)
    with TcpVenue() as configured:
        stage.configure(settings, brokers=[f"mqtt://127.0.0.1:{configured.port}"])
        given = ("--broker", stage.broker.url("publisher")) if broker == "mosquitto" else ()
        with stage.bondtape.start_at(None, *AT_THE_CLOSE, *given) as service:
            tape = stage.tape if given else stage.subscribe(service.broker_url)
            closes = stage.closes("2023-04-11", 2, tape=tape)
            ticks = {tick["seq"]: tick for tick in tape.payloads("tick/AXTWEN")}
            wait_for((stage.bondtape.data_dir / "eod/2023-04-11/manifest.json").exists)
            service.stop()
        assert configured.connections == 0

    assert summary(closes) == [(1, "preliminary", CLOSE), (2, "final", CLOSE)]
    assert (ticks[1921]["level"], ticks[1921]["mode"]) == (1011.2180, "replay")
    assert not (tmp_path / "for-the-funds").exists()
    assert not stage.ledger.state.has_run_live()


def test_live_run_after_a_rehearsal_warns_and_sends_none_of_its_closes(stage):
    stage.configure(FEW_TICKS)
    stage.bondtape("replay", real_data("tidy/quotes-2023-04-11.csv"), "--tape", stage.folder / "t")
    stage.start("2023-04-12 08:59:50")
    stage.tick("2023-04-12 09:00:00")
    stage.service.stop()
    assert "closes of AXTWEN, S30Y come from a replay" in stage.service.output()
    assert stage.tape.payloads("close/AXTWEN") == []


def test_run_on_the_system_clock_beats_then_stops_cleanly_or_leaves_its_will(bare_stage):
    stage = bare_stage
    stage.configure()

    def status():
        return stage.tape.wait("status")[-1]["status"]

    began_s = int(time.time())
    with stage.bondtape.start("run") as service:
        beats = stage.tape.wait("status", 3)
        assert {(beat["status"], beat["mode"]) for beat in beats} == {("online", "live")}
        assert began_s <= dt.datetime.fromisoformat(beats[-1]["time"]).timestamp() <= time.time()
        assert service.get("/healthz") == "ok\n"
        service.kill()
        wait_for(lambda: status() == "offline", "the last will")
    with stage.bondtape.start_at(None, "run") as service:
        wait_for(lambda: status() == "online", "a heartbeat")
        service.stop()
    assert stage.subscribe().wait("status")[0]["status"] == "offline"


def test_live_ledger_takes_no_second_service_no_rehearsal_and_nothing_from_a_replay(stage):
    stage.configure(FEW_TICKS)
    stage.start("2023-04-11 09:00")
    assert "Another bondtape service is running" in stage.bondtape("run", ok=False).stderr
    assert "has run live" in stage.bondtape(*AT_THE_CLOSE, ok=False).stderr

    generation = stage.ledger.generation()
    replayed = stage.bondtape("replay", real_data("tidy/quotes-2023-04-11.csv"), "--tape", "-")
    assert f'"level":{CLOSE}' in replayed.stdout
    assert stage.ledger.generation() == generation

    stage.quote(closing_quotes("2023-04-11 09:00"))
    assert stage.tick("2023-04-11 09:01")["status"] == "normal"
    assert {m.payload.get("mode") for m in stage.heard() if m.payload} <= {"live", "backfill", None}


def test_a_feed_that_refuses_from_the_start_gets_advice_once(bare_stage):
    stage = bare_stage
    stage.configure(feeds=f'[[feeds]]\ntype = "tcp"\nurl = "tcp://127.0.0.1:{free_port()}"\n')
    service = stage.start("2023-04-11 09:00")
    service.wait_for_output(r"or remove \[\[feeds\]\]")
    wait_for(lambda: stage.health()["feeds"][0]["reconnects"] > 1, "more attempts")
    assert service.output().count("or remove") == 1


@pytest.mark.parametrize(("table", "key"), [("http", "listen"), ("tape", "embedded_listen")])
def test_port_in_use_is_named_with_the_setting_to_change(tmp_path, table, key):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        error = Bondtape(tmp_path, f'[{table}]\n{key} = "{address}"')("run", ok=False).stderr
    assert address in error
    assert key in error
    assert "in use" in error


def test_every_message_of_the_demo_is_valid_and_says_that_it_is_one(bare_stage):
    stage = bare_stage
    symbols = ["AXTWEN", "S30Y", "ICE-TIPS", "NQUST20", "RYAN-1-30"]
    write_new_key(stage.folder / "real.key")
    stage.configure(f'{FEW_TICKS}\n[signing]\nkey_file = "real.key"', symbols=symbols)
    words = ("--at", "2024-05-30T15:58", "--speed", 600, "--broker", stage.broker.url("publisher"))
    with stage.bondtape.start("demo", *words) as demo:
        stage.closes("2024-05-30", 2)
        wait_for(lambda: stage.tape.wait("tick/AXTWEN")[-1]["date"] > "2024-05-30", "the next day")
        demo.stop()

    messages = [message for message in stage.heard() if message.payload]
    assert {message.topic.split("/")[2] for message in messages} - {"notice"} == {
        *("consolidated", "tick", "inav", "nav", "close", "definition"),
        *("constituents", "proforma", "status"),
    }
    assert all('"mode": "demo"' in json.dumps(message.payload) for message in messages)
    assert not any("signature" in message.payload for message in messages)
