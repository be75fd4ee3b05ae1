"""A broker that hangs up on a message above its limit."""

import pytest

from publisher.messages import Nav
from publisher.tape import brokers
from publisher.tape.outbox import MemoryOutbox
from publisher.tape.topics import Envelope, state_envelope, tick_envelopes
from tests.support.brokers import Mosquitto, Subscriber, eventually
from tests.tape.samples import close, definition, entries, mqtt_tape, retained, running, tick


def composition(symbol, size):
    return Envelope(f"constituents/{symbol}", b'{"a":"%b"}' % (b"x" * (size - 8)), True, 1)


STATE = [composition("ALL", 113_000), composition("CORE", 80_000), composition("LONG", 60_000)]


@pytest.fixture
def limited(tmp_path, monkeypatch):
    monkeypatch.setattr(brokers, "LONGEST_PAUSE_S", 0.1)
    with Mosquitto(tmp_path, settings="max_packet_size 65536\n") as broker:
        yield broker


async def test_every_close_arrives_and_what_is_too_large_is_named(limited, caplog):
    closes = [close(f"INDEX-{n}-{'X' * 400}") for n in range(250)]
    outbox = MemoryOutbox()
    outbox.add(entries(*closes, close("FUND", kind=Nav)))
    with Subscriber(limited.url()) as subscriber:
        async with running(mqtt_tape(limited.url("publisher"), outbox)) as tape:
            tape.retain([*STATE, state_envelope(definition())])
            await eventually(lambda: len(tape.health.set_aside) == 2)
            outbox.add(entries(close("LATER")))
            await tape.flush(60)
            assert tape.health.set_aside == {
                "constituents/ALL": 113_000,
                "constituents/CORE": 80_000,
            }
            assert "constituents/ALL (113,000 bytes) and 1 more" in tape.health.error
            tape.retain([composition("CORE", 79_800), composition("LONG", 60_200)])
            await tape.flush(60)
            assert tape.health.set_aside.keys() == {"constituents/ALL", "constituents/CORE"}
            assert (tape.health.reconnects, len(outbox)) == (3, 0)
        await eventually(
            lambda: subscriber.payloads("consolidated")[-1]["values"][0]["symbol"] == "LATER"
        )
    consolidated = [c["symbol"] for m in subscriber.payloads("consolidated") for c in m["values"]]
    assert consolidated == [*(each.symbol for each in closes), "LATER"]
    first_topics = [m.topic.split("/")[2] for m in subscriber.messages if "status" not in m.topic]
    assert first_topics.index("nav") < first_topics.index("definition")
    assert "constituents/CORE (80,000 bytes)" in caplog.text
    held = retained(limited.url())
    assert {"constituents/LONG", "definition/AXTWEN", "nav/FUND"} <= held.keys()


async def test_a_composition_that_outgrows_the_limit_leaves_no_older_one_retained(limited):
    async with running(mqtt_tape(limited.url("publisher"), max_message_bytes=65_000)) as tape:
        for size in (60_000, 70_000):
            tape.retain([composition("CORE", size)])
            await tape.flush(60)
        assert (tape.health.reconnects, tape.health.set_aside) == (0, {"constituents/CORE": 70_000})
        assert "constituents/CORE" not in retained(limited.url())
        tape.retain([composition("CORE", 50_000)])
        await tape.flush(60)
        assert (tape.health.set_aside, tape.health.error) == ({}, None)


async def test_consolidated_ticks_that_are_too_large_cost_no_other_message(limited):
    async with running(mqtt_tape(limited.url("publisher"), heartbeat_s=0.05)) as tape:

        def is_set_aside():
            tape.offer(tick_envelopes([tick(f"I{n}") for n in range(300)]))
            return "consolidated" in tape.health.set_aside

        await eventually(is_set_aside)
        await tape.flush(60)
    assert sum(topic.startswith("tick/") for topic in retained(limited.url())) == 300


async def test_a_broker_restarted_with_a_higher_limit_gets_what_was_set_aside(limited):
    async with running(mqtt_tape(limited.url("publisher"))) as tape:
        tape.retain(STATE)
        await eventually(lambda: tape.health.set_aside)
        await tape.flush(60)
        limited.stop()
        settings = limited.folder / "config" / "mosquitto.conf"
        settings.write_text(settings.read_text().replace("65536", "200000"))
        limited.start()
        await eventually(lambda: not tape.health.set_aside)
        await tape.flush(60)
    assert {each.topic for each in STATE} <= retained(limited.url()).keys()
