"""Ticks, retained state and the status, through real brokers."""

import asyncio
import signal

import pytest

from publisher.errors import BondtapeError
from publisher.tape import connection, mqtt
from publisher.tape.topics import Envelope, cleared_proforma, state_envelope, tick_envelopes
from tests.support.brokers import Mosquitto, Subscriber, eventually
from tests.support.needs import free_port
from tests.tape.samples import definition, mqtt_tape, plain, publish, retained, running, tick


def seqs(ticks):
    return [payload["seq"] for payload in ticks]


async def test_a_tick_reaches_the_consolidated_topic_and_its_own(broker):
    with Subscriber(broker.url) as subscriber:
        async with running(mqtt_tape(broker.settings)) as tape:
            tape.offer(tick_envelopes([tick("AXTWEN"), tick("S30Y")]))
            assert await subscriber.receive("tick/S30Y") == [plain(tick("S30Y"))]
            assert tape.health.connected
            assert tape.health.last_tick_sent_s > 0
    [consolidated] = subscriber.payloads("consolidated")
    assert consolidated["values"] == [plain(tick("AXTWEN")), plain(tick("S30Y"))]
    assert {m.qos for m in subscriber.messages if "tick/" in m.topic} == {0}
    assert retained(broker.url)["tick/AXTWEN"] == plain(tick("AXTWEN"))


async def test_every_one_of_a_thousand_indices_is_sent(mosquitto):
    with Subscriber(mosquitto.url(), "tape/v1/tick/+") as subscriber:
        async with running(mqtt_tape(mosquitto.url("publisher"))) as tape:
            await tape.flush(60)
            tape.offer(tick_envelopes([tick(f"I{n}") for n in range(1000)]))
            await subscriber.receive("tick/I999")
    assert [m.payload["symbol"] for m in subscriber.messages] == [f"I{n}" for n in range(1000)]


async def test_a_replay_at_full_speed_drops_no_tick(broker):
    with Subscriber(broker.url) as subscriber:
        async with running(mqtt_tape(broker.settings)) as tape:
            for seq in range(1, 2042):
                await tape.put(tick_envelopes([tick(seq=seq)]))
            await tape.flush(60)
        assert seqs(await subscriber.receive("tick/AXTWEN", 2041)) == list(range(1, 2042))
    assert len(subscriber.payloads("consolidated")) == 2041


async def test_a_replay_sends_again_what_a_dying_broker_did_not_confirm(tmp_path, mosquitto):
    with Mosquitto(tmp_path / "spare") as spare, Subscriber(spare.url()) as subscriber:
        urls = [mosquitto.url("publisher"), spare.url("publisher")]
        async with running(mqtt_tape(urls)) as tape:
            await tape.flush(60)
            mosquitto.process.send_signal(signal.SIGSTOP)
            for seq in (1, 2, 3):
                await tape.put(tick_envelopes([tick(seq=seq)]))
            mosquitto.kill()
            await tape.put(tick_envelopes([tick(seq=4)]))
            await tape.flush(60)
        assert seqs(await subscriber.receive("tick/AXTWEN", 4)) == [1, 2, 3, 4]


async def test_a_replay_stops_with_the_cause_when_there_is_no_broker(monkeypatch):
    monkeypatch.setattr(mqtt, "PATIENCE_S", 0.05)
    port = free_port()
    async with running(mqtt_tape(f"mqtt://me:hunter2@127.0.0.1:{port}")) as tape:
        await eventually(lambda: tape.health.error)
        for attempt in (tape.put(tick_envelopes([tick()])), tape.flush(0.05)):
            with pytest.raises(BondtapeError, match=f"mqtt://127.0.0.1:{port}.*refused"):
                await attempt


async def test_after_an_outage_only_the_latest_tick_is_sent(mosquitto):
    with Subscriber(mosquitto.url()) as subscriber:
        tape = mqtt_tape([f"mqtt://127.0.0.1:{free_port()}", mosquitto.url("publisher")])
        for seq in (1, 2, 3):
            tape.offer(tick_envelopes([tick(seq=seq)]))
        async with running(tape):
            assert seqs(await subscriber.receive("tick/AXTWEN")) == [3]
    assert [seqs(m["values"]) for m in subscriber.payloads("consolidated")] == [[3]]
    assert tape.health.superseded == 4


async def test_ticks_for_a_frozen_broker_are_superseded_and_not_queued(mosquitto):
    async with running(mqtt_tape(mosquitto.url("publisher"))) as tape:
        await tape.flush(60)
        mosquitto.process.send_signal(signal.SIGSTOP)
        for seq in range(1, 101):
            payload = b'{"seq": %d, "padding": "%b"}' % (seq, b"." * 1_000_000)
            tape.offer([Envelope("tick/BIG", payload, True, 0)])
        assert tape.health.superseded > 50
        mosquitto.process.send_signal(signal.SIGCONT)
        await tape.flush(60)
    assert retained(mosquitto.url())["tick/BIG"]["seq"] == 100


async def test_a_frozen_broker_is_left_for_the_next(tmp_path, mosquitto, monkeypatch):
    with Mosquitto(tmp_path / "spare") as spare:
        urls = [mosquitto.url("publisher"), spare.url("publisher")]
        async with running(mqtt_tape(urls, heartbeat_s=0.05)) as tape:
            await tape.flush(60)
            with monkeypatch.context() as patch:
                patch.setattr(connection, "ACKNOWLEDGE_S", 0.2)
                mosquitto.process.send_signal(signal.SIGSTOP)
                tape.offer(tick_envelopes([tick()]))
                await eventually(lambda: tape.health.broker == spare.url())
            await tape.flush(60)
        assert retained(spare.url())["tick/AXTWEN"] == plain(tick())


async def test_a_burst_of_state_does_not_hold_up_a_tick(mosquitto):
    big = b'{"padding": "%b"}' % (b"." * 50_000)
    with Subscriber(mosquitto.url(), "tape/v1/+/+") as subscriber:
        async with running(mqtt_tape(mosquitto.url("publisher"))) as tape:
            await tape.flush(60)
            tape.retain([Envelope(f"constituents/I{n}", big, True, 1) for n in range(50)])
            sent = tape.health.published
            while tape.health.published == sent:  # noqa: ASYNC110
                await asyncio.sleep(0)
            tape.offer(tick_envelopes([tick()]))
            await subscriber.receive("constituents/I49")
    assert [m.topic for m in subscriber.messages].index("tape/v1/tick/AXTWEN") <= 2


async def test_state_is_sent_when_it_changes_and_can_be_cleared(broker):
    with Subscriber(broker.url) as subscriber:
        async with running(mqtt_tape(broker.settings)) as tape:
            tape.retain([Envelope("proforma/AXTWEN", b"{}", True, 1)])
            for name in ("old", "old", "new"):
                tape.retain([state_envelope(definition(name=name))])
                await tape.flush(60)
            tape.retain([cleared_proforma("AXTWEN")])
            assert await subscriber.receive("proforma/AXTWEN", 2) == [{}, None]
    assert [m["name"] for m in subscriber.payloads("definition/AXTWEN")] == ["old", "new"]
    assert retained(broker.url).keys() == {"definition/AXTWEN", "status"}


async def test_the_heartbeat_repeats_and_a_clean_stop_marks_the_tape_offline(mosquitto):
    with Subscriber(mosquitto.url()) as subscriber:
        async with running(mqtt_tape(mosquitto.url("publisher"), heartbeat_s=0.02)):
            beats = await subscriber.receive("status", 5)
    assert {(beat["status"], beat["seq"]) for beat in beats} == {("online", 7)}
    assert retained(mosquitto.url())["status"]["status"] == "offline"


async def test_a_leader_undoes_a_former_leaders_last_will_at_once(mosquitto):
    url = mosquitto.url("publisher")
    async with running(mqtt_tape(url, heartbeat_s=3600)) as leader:
        await leader.flush(60)
        with Subscriber(mosquitto.url()) as subscriber:
            await publish(url, "tape/v1/status", '{"status": "offline"}')
            seen = await subscriber.receive("status", 3)
    assert [beat["status"] for beat in seen] == ["online", "offline", "online"]


async def test_a_tape_that_is_run_again_does_not_send_the_ticks_of_its_last_run(mosquitto):
    url = mosquitto.url("publisher")
    former, successor = mqtt_tape(url), mqtt_tape(url)
    for tape, seq in ((former, 1), (successor, 2)):
        async with running(tape):
            tape.offer(tick_envelopes([tick(seq=seq)]))
            await tape.flush(60)
    async with running(former):
        await former.flush(60)
        held = await asyncio.to_thread(retained, mosquitto.url())
    assert (held["tick/AXTWEN"]["seq"], held["status"]["status"]) == (2, "online")


async def test_a_stop_is_obeyed_at_any_stage_of_connecting(mosquitto):
    for turns in range(0, 200, 10):
        task = asyncio.create_task(mqtt_tape(mosquitto.url("publisher")).run())
        for _ in range(turns):
            await asyncio.sleep(0)
        task.cancel()
        await asyncio.wait([task], timeout=60)
        assert task.cancelled()

    def all_closed():
        log = mosquitto.log.read_text()
        return log.count("New client") == log.count("Client bondtape")

    await eventually(all_closed)
