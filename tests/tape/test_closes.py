"""Closes, from the outbox to a subscriber."""

import asyncio
import signal

import pytest

from publisher.errors import LedgerError
from publisher.tape import receipts
from publisher.tape.outbox import MemoryOutbox
from publisher.tape.topics import state_envelope, tick_envelopes
from tests.support.brokers import Mosquitto, NatsCluster, Subscriber, eventually
from tests.tape.samples import (
    close,
    definition,
    entries,
    mqtt_tape,
    plain,
    publish,
    restatement,
    retained,
    running,
    stamps,
    tick,
)


def outbox_of(*messages):
    outbox = MemoryOutbox()
    outbox.add(entries(*messages))
    return outbox


async def test_closes_and_notices_go_out_in_the_order_they_were_stored(broker):
    outbox = outbox_of(close(), close("S30Y"), restatement(), close(revision=2))
    with Subscriber(broker.url, "tape/v1/close/+", "tape/v1/restatement", "+/+/consolidated") as s:
        async with running(mqtt_tape(broker.settings, outbox)) as tape:
            await tape.flush(60)
        batches = await s.receive("consolidated", 2)
    assert [(m.topic.removeprefix("tape/v1/"), m.qos) for m in s.messages] == [
        ("close/AXTWEN", 1),
        ("close/S30Y", 1),
        ("consolidated", 1),
        ("restatement", 1),
        ("close/AXTWEN", 1),
        ("consolidated", 1),
    ]
    assert batches[0] == {
        "type": "closes",
        "time": "2023-04-11T20:00:00Z",
        "values": [plain(close()), plain(close("S30Y"))],
    }
    assert len(outbox) == 0
    assert retained(broker.url)["close/AXTWEN"] == plain(close(revision=2))


async def test_a_long_backfill_arrives_whole_and_in_order(broker):
    sent = [(day, revision) for day in range(1, 31) for revision in range(1, 9)]
    outbox = outbox_of(*(close(day=day, revision=revision) for day, revision in sent))
    with Subscriber(broker.url) as subscriber:
        async with running(mqtt_tape(broker.settings, outbox)):
            assert stamps(await subscriber.receive("close/AXTWEN", len(sent))) == sent


async def test_correcting_an_older_close_leaves_the_newest_retained(broker):
    outbox = outbox_of(close(day=12), close(day=11, revision=3))
    with Subscriber(broker.url) as subscriber:
        async with running(mqtt_tape(broker.settings, outbox)) as tape:
            tape.retain([state_envelope(close(day=10))])
            await tape.flush(60)
        assert stamps(await subscriber.receive("close/AXTWEN", 2)) == [(12, 1), (11, 3)]
    assert retained(broker.url)["close/AXTWEN"] == plain(close(day=12))


async def test_the_newest_close_is_put_back_after_a_backfill_that_knew_nothing_of_it(mosquitto):
    async with running(mqtt_tape(mosquitto.url("publisher"), outbox_of(close(day=3)))) as tape:
        await tape.flush(60)
        tape.retain([state_envelope(close(day=12))])
        await tape.flush(60)
    assert retained(mosquitto.url())["close/AXTWEN"] == plain(close(day=12))


async def test_a_retained_close_does_not_overtake_the_outbox(mosquitto):
    class SlowToRead(MemoryOutbox):
        async def pending(self, limit):
            found = await super().pending(limit)
            if not is_stored.is_set():  # Two revisions are stored while an empty answer travels.
                is_stored.set()
                self.add(entries(close(revision=1), close(revision=2)))
                tape.retain([state_envelope(close(revision=2))])
            return found

    is_stored = asyncio.Event()
    with Subscriber(mosquitto.url()) as subscriber:
        async with running(mqtt_tape(mosquitto.url("publisher"), SlowToRead())) as tape:
            assert stamps(await subscriber.receive("close/AXTWEN", 2)) == [(11, 1), (11, 2)]


async def test_close_is_sent_again_after_the_broker_returns(mosquitto):
    outbox = MemoryOutbox()
    async with running(mqtt_tape(mosquitto.url("publisher"), outbox)) as tape:
        await tape.flush(60)
        mosquitto.process.send_signal(signal.SIGSTOP)
        sent = tape.health.published
        outbox.add(entries(close()))
        tape.wake()
        await eventually(lambda: tape.health.published >= sent + 2)
        mosquitto.kill()
        await eventually(lambda: not tape.health.connected)
        assert len(outbox) == 1
        mosquitto.start()
        await tape.flush(60)
        assert (len(outbox), tape.health.reconnects, tape.health.error) == (0, 1, None)
    assert retained(mosquitto.url())["close/AXTWEN"] == plain(close())


async def test_retained_state_is_restored_when_the_broker_comes_back_empty(mosquitto):
    async with running(mqtt_tape(mosquitto.url("publisher"), outbox_of(close()))) as tape:
        tape.retain([state_envelope(definition()), state_envelope(close("S30Y", day=10))])
        tape.offer(tick_envelopes([tick()]))
        await tape.flush(60)
        mosquitto.kill()
        await eventually(lambda: not tape.health.connected)
        mosquitto.start(empty=True)
        await tape.flush(60)
        held = await asyncio.to_thread(retained, mosquitto.url())
    assert held.pop("status")["status"] == "online"
    assert held == {
        "close/AXTWEN": plain(close()),
        "close/S30Y": plain(close("S30Y", day=10)),
        "definition/AXTWEN": plain(definition()),
        "tick/AXTWEN": plain(tick()),
    }


async def test_a_persistent_session_gets_the_closes_it_missed(broker):
    with Subscriber(broker.url, "tape/v1/close/+", session="nav"):
        pass
    outbox = outbox_of(close(revision=1), close(revision=2), close(day=12))
    async with running(mqtt_tape(broker.settings, outbox)) as tape:
        await tape.flush(60)
    with Subscriber(broker.url, "tape/v1/close/+", session="nav") as subscriber:
        missed = await subscriber.receive("close/AXTWEN", 3)
    assert stamps(missed)[:3] == [(11, 1), (11, 2), (12, 1)]


async def test_a_persistent_session_outlasts_restarts_and_a_thousand_closes(mosquitto):
    with Subscriber(mosquitto.url(), "tape/v1/close/+", session="nav"):
        pass
    mosquitto.stop()
    mosquitto.start()
    outbox = outbox_of(*(close(revision=revision) for revision in range(1, 1101)))
    async with running(mqtt_tape(mosquitto.url("publisher"), outbox)) as tape:
        await tape.flush(60)
    mosquitto.stop()
    mosquitto.start()
    with Subscriber(mosquitto.url(), "tape/v1/close/+", session="nav") as subscriber:
        missed = await subscriber.receive("close/AXTWEN", 1100)
    assert [payload["revision"] for payload in missed[:1100]] == list(range(1, 1101))


@pytest.mark.parametrize("forbidden", ["tape/v1/close/#", "tape/v1/consolidated", "tape/#"])
async def test_a_close_that_the_acl_refuses_is_an_error_and_is_retried(
    mosquitto, forbidden, monkeypatch, caplog
):
    def set_acl(text):
        acl.write_text(text)
        mosquitto.stop()
        mosquitto.start()

    acl = mosquitto.folder / "config" / "acl"
    shipped = acl.read_text()
    set_acl(shipped.replace("user publisher\n", f"user publisher\ntopic deny {forbidden}\n"))
    monkeypatch.setattr(receipts, "SLICES", 1)
    outbox = outbox_of(close())
    async with running(mqtt_tape(mosquitto.url("publisher"), outbox)) as tape:
        tape.retain([state_envelope(definition())])
        await eventually(lambda: "refused closes" in (tape.health.error or ""))
        assert (len(outbox), tape.health.connected) == (1, True)
        assert tape.health.refused >= 1
        assert any(r.levelname == "ERROR" and "ACL" in r.message for r in caplog.records)
        monkeypatch.undo()
        (mosquitto.folder / "data" / "acl").write_text(shipped)
        mosquitto.process.send_signal(signal.SIGHUP)
        await eventually(lambda: "Reloading" in mosquitto.log.read_text())
        await tape.flush(60)
        assert (len(outbox), tape.health.error, tape.health.reconnects) == (0, None, 0)
    assert retained(mosquitto.url()).keys() == {"close/AXTWEN", "definition/AXTWEN", "status"}


@pytest.mark.parametrize("method", ["pending", "delivered"])
async def test_a_failing_ledger_delays_a_close_but_does_not_repeat_it(mosquitto, method):
    async def fail(_):
        raise LedgerError("the disk is full")

    outbox = outbox_of(close())
    setattr(outbox, method, fail)
    with Subscriber(mosquitto.url()) as subscriber:
        async with running(mqtt_tape(mosquitto.url("publisher"), outbox)) as tape:
            await eventually(lambda: "the disk is full" in (tape.health.error or ""))
            delattr(outbox, method)
            await tape.flush(60)
            tape.offer(tick_envelopes([tick()]))
            await subscriber.receive("tick/AXTWEN")
    assert stamps(subscriber.payloads("close/AXTWEN")) == [(11, 1)]
    assert (len(outbox), tape.health.error) == (0, None)


async def test_nothing_is_published_without_permission_not_even_a_farewell(mosquitto):
    url, outbox, refusals = mosquitto.url("publisher"), MemoryOutbox(), []
    leads = True

    def may_publish():
        refusals.append(not leads)
        return leads

    with Subscriber(mosquitto.url()) as subscriber:
        async with running(mqtt_tape(url, outbox, may_publish, heartbeat_s=0.02)) as tape:
            await tape.flush(60)
            leads = False
            sent = tape.health.published
            outbox.add(entries(close()))
            tape.wake()
            tape.offer(tick_envelopes([tick()]))
            tape.retain([state_envelope(definition())])
            await eventually(lambda: sum(refusals) > 20)
        await eventually(lambda: "Client bondtape" in mosquitto.log.read_text())
        await publish(url, "tape/v1/end", "{}")
        await subscriber.receive("end")
    assert [m.payload.get("status") for m in subscriber.messages] == ["online"] * sent + [None]
    assert len(outbox) == 1


async def test_what_waited_for_permission_is_sent_once_it_is_given(mosquitto):
    leads = False
    tape = mqtt_tape(mosquitto.url("publisher"), outbox_of(close()), lambda: leads)
    async with running(tape):
        tape.offer(tick_envelopes([tick()]))
        await asyncio.sleep(0)
        leads = True
        await tape.flush(60)
    assert retained(mosquitto.url()).keys() == {"close/AXTWEN", "tick/AXTWEN", "status"}


async def test_the_tape_fails_over_along_its_list(tmp_path, mosquitto):
    with Mosquitto(tmp_path / "spare") as spare:
        outbox = outbox_of(close())
        urls = [mosquitto.url("publisher"), spare.url("publisher")]
        async with running(mqtt_tape(urls, outbox)) as tape:
            await tape.flush(60)
            assert tape.health.broker == mosquitto.url()
            mosquitto.kill()
            outbox.add(entries(close("S30Y")))
            await tape.flush(60)
            assert tape.health.broker == spare.url()
        assert retained(spare.url()).keys() == {"close/AXTWEN", "close/S30Y", "status"}


async def test_killing_the_publishers_nats_node_loses_no_close(tmp_path):
    revisions = list(range(1, 151))
    outbox = MemoryOutbox()
    with (
        NatsCluster(tmp_path) as cluster,
        Subscriber(cluster.urls()[2], "tape/v1/close/+", session="nav") as subscriber,
    ):
        async with running(mqtt_tape(cluster.urls(), outbox)) as tape:
            await tape.flush(120)
            [node] = [node for node in cluster.nodes if node.url() == tape.health.broker]
            outbox.add(entries(*(close(revision=revision) for revision in revisions[:100])))
            tape.wake()
            await eventually(lambda: subscriber.messages)
            node.kill()
            outbox.add(entries(*(close(revision=revision) for revision in revisions[100:])))
            await tape.flush(120)
            assert tape.health.broker != node.url()
        await eventually(
            lambda: {m["revision"] for m in subscriber.payloads("AXTWEN")} == set(revisions),
            "every close",
            timeout_s=120,
        )
