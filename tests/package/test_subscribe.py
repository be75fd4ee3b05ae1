import asyncio
import json
from contextlib import aclosing

import pytest

import bondtape
from bondtape._stored_closes import StoredCloses
from publisher.ledger.store import open_ledger
from publisher.messages import Inav, Nav
from tests.analytics.stored import api_of, store
from tests.package.test_example import deliver
from tests.support.brokers import Mosquitto
from tests.support.needs import free_port
from tests.tape.samples import close, plain, publish, tick


async def take(messages, count):
    async with asyncio.timeout(60):
        return [await anext(messages) for _ in range(count)]


async def test_it_gives_typed_messages_of_the_symbols_asked_for(mosquitto):
    url = mosquitto.url("publisher")
    retained = {
        "tick/S30Y": tick("S30Y"),
        "tick/AXTWEN": tick(),
        "inav/FUND": tick("FUND", kind=Inav),
        "close/AXTWEN": close(),
        "nav/FUND": close("FUND", kind=Nav),
    }
    for topic, message in retained.items():
        await publish(url, f"tape/v1/{topic}", json.dumps(plain(message)))
    async with aclosing(
        bondtape.subscribe(mosquitto.url(), symbols=["axtwen", "FUND"])
    ) as messages:
        assert set(await take(messages, 4)) == set(retained.values()) - {tick("S30Y")}


async def test_it_reconnects_and_gives_no_close_twice(mosquitto):
    await deliver(mosquitto.url("publisher"), close())
    async with aclosing(bondtape.subscribe(mosquitto.url(), types="close")) as closes:
        assert await take(closes, 1) == [close()]
        mosquitto.kill()
        mosquitto.start(empty=True)
        following = asyncio.create_task(take(closes, 1))
        await deliver(mosquitto.url("publisher"), close(), close(), close(revision=2))
        assert await following == [close(revision=2)]


async def test_a_session_repeats_only_the_close_that_was_in_hand(broker):
    def subscribe():
        return aclosing(bondtape.subscribe(broker.url, types="close", session="desk"))

    await deliver(broker.settings, close(day=10))
    async with subscribe() as closes:
        await take(closes, 1)
        await deliver(broker.settings, close(day=11), close(day=12))
        assert await take(closes, 1) == [close(day=11)]
    await deliver(broker.settings, close(day=13))
    async with subscribe() as closes:
        days = set()
        while not days >= {11, 12, 13}:
            days.update(each.date.day for each in await take(closes, 1))


async def test_the_api_fills_gaps_once_it_answers(mosquitto, ledger, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("bondtape._subscribe.RETRY_S", 0.05)
    port = free_port()
    history = [close(day=3), close(day=4), close(day=4, revision=2), close(day=5)]
    store(ledger, *history, close("S30Y", day=4))
    await deliver(mosquitto.url("publisher"), history[-1])
    options = {"symbols": "AXTWEN", "api": f"http://127.0.0.1:{port}", "since": "2023-04-04"}
    async with aclosing(bondtape.subscribe(mosquitto.url(), **options)) as messages:
        assert await take(messages, 1) == history[-1:]
        assert "closes may be missing" in caplog.text
        async with api_of(ledger, tmp_path, port):
            assert await take(messages, 2) == history[1:3]
            await deliver(mosquitto.url("publisher"), close(day=6))
            assert await take(messages, 1) == [close(day=6)]


async def test_with_no_since_it_starts_from_the_latest_closes(mosquitto, ledger, tmp_path):
    store(ledger, close(day=3), close(day=4))
    async with (
        api_of(ledger, tmp_path) as api,
        aclosing(bondtape.subscribe(mosquitto.url(), types="close", api=api)) as closes,
    ):
        assert await take(closes, 1) == [close(day=4)]
        mosquitto.kill()
        missed = [close(day=4, revision=2), close(day=5), close(day=6)]
        store(ledger, *missed)
        mosquitto.start(empty=True)
        assert await take(closes, 3) == missed


async def test_only_what_was_stored_since_is_read_again_unless_the_ledger_is_another(
    ledger, tmp_path, monkeypatch
):
    monkeypatch.setattr("publisher.analytics.history.JOURNAL_PAGE", 2)
    port, history = free_port(), [close(day=day) for day in (3, 4, 5, 6)]
    stored = StoredCloses(f"http://127.0.0.1:{port}", ["AXTWEN"], ["close"], history[1].date)

    async def read():
        return [each async for each in stored.read()]

    store(ledger, *history, close("S30Y", day=6))
    async with api_of(ledger, tmp_path, port):
        assert await read() == history[1:]
        assert await read() == []
        store(ledger, close(day=4, revision=2))
        assert await read() == [close(day=4, revision=2)]
    with open_ledger(tmp_path / "restored") as restored:
        later = [close(day=day) for day in (10, 11, 12)]
        store(restored, *history, *later)
        async with api_of(restored, tmp_path, port):
            assert await read() == history[1:] + later


async def test_it_reads_over_tls_with_a_certificate(tmp_path, certs):
    files = {"ca_file": "ca.pem", "cert_file": "publisher.pem", "key_file": "publisher.key"}
    files = {option: certs / name for option, name in files.items()}
    with Mosquitto(tmp_path, tls="certificate") as mosquitto:
        await deliver(mosquitto.url("publisher"), close())
        url = f"mqtts://127.0.0.1:{mosquitto.tls_port}"
        async with aclosing(bondtape.subscribe(url, **files)) as messages:
            assert await take(messages, 1) == [close()]


async def test_a_wrong_login_or_api_is_an_error_not_a_silence(mosquitto, ledger, tmp_path):
    with pytest.raises(bondtape.InputError, match="user name and password") as refusal:
        await take(bondtape.subscribe(f"mqtt://publisher:guess@127.0.0.1:{mosquitto.port}"), 1)
    assert "guess" not in str(refusal.value)
    async with api_of(ledger, tmp_path) as api:
        with pytest.raises(bondtape.InputError, match="/closes gave HTTP 404"):
            await take(bondtape.subscribe(mosquitto.url(), api=f"{api}/elsewhere"), 1)
        with pytest.raises(bondtape.InputError, match="no index 'AXTWENTY'"):
            await take(bondtape.subscribe(mosquitto.url(), api=api, symbols="AXTWENTY"), 1)
        with pytest.raises(bondtape.InputError, match="not an address"):
            await take(bondtape.subscribe(mosquitto.url(), api=api.removeprefix("http://")), 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"broker": "127.0.0.1:1883"}, "write mqtt://HOST:PORT"),
        ({"types": ["closes"]}, "choose from tick"),
        ({"symbols": []}, "is empty"),
        ({"since": "2023-04-04"}, "needs `api`"),
    ],
)
def test_wrong_arguments_are_refused_before_it_connects(options, cause):
    with pytest.raises(bondtape.InputError, match=cause):
        bondtape.subscribe(**options)
