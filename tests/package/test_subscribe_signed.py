"""`subscribe` with a public key."""

import asyncio
import json
from contextlib import aclosing

import pytest

import bondtape
from publisher.ledger.store import open_ledger
from publisher.signing import Signer, write_new_key
from tests.analytics.stored import api_of, store
from tests.package.test_subscribe import take
from tests.tape.samples import close, publish


@pytest.fixture
def signed(tmp_path):
    """A ledger with four signed closes, those as JSON, and the public key."""
    public, _ = write_new_key(tmp_path / "bondtape.key")
    with open_ledger(tmp_path / "signed", signer=Signer(tmp_path / "bondtape.key")) as ledger:
        store(ledger, *(close(day=day) for day in (3, 4, 5, 6)))
        yield ledger, [json.loads(c.message) for c in ledger.closes.between(None, None)], public


async def send(mosquitto, *payloads):
    for payload in payloads:
        await publish(mosquitto.url("publisher"), "tape/v1/close/AXTWEN", json.dumps(payload))


async def test_subscribe_refuses_forgeries_and_reports_gaps_and_rewriting(mosquitto, signed):
    (ledger, closes, public), faults = signed, []
    signer = ledger.signatures.signer
    rewritten, _ = signer.sign(closes[3] | {"level": 999.0, "revision": 2, "of_a_later_release": 1})
    await send(mosquitto, closes[0])
    options = {"types": "close", "public_key": public, "on_fault": faults.append}
    async with aclosing(bondtape.subscribe(mosquitto.url(), **options)) as messages:
        await take(messages, 1)
        forged = closes[1] | {"level": 1.0}
        unsigned = {key: value for key, value in forged.items() if key != "signature"}
        wrapped = {"type": "closes", "time": forged["time"], "values": [forged]}
        await send(mosquitto, forged, unsigned, wrapped, *[closes[1]] * 2, closes[3], rewritten)
        given = await take(messages, 3)
    assert [each.level for each in given] == [closes[1]["level"], closes[3]["level"], 999.0]
    assert faults == [
        "Refused 'AXTWEN' 2023-04-04 revision 1: its signature does not match what it says.",
        *["Refused 'AXTWEN' 2023-04-04 revision 1: it is not signed."] * 2,
        "The revision stored before 'AXTWEN' 2023-04-06 revision 1 has not arrived.",
        "The history before 'AXTWEN' 2023-04-06 revision 2 has been rewritten.",
    ]


async def test_subscribe_checks_the_api_too_and_fetches_what_a_link_shows_missing(
    mosquitto, signed, tmp_path, caplog
):
    ledger, closes, public = signed
    await send(mosquitto, closes[-1])
    async with api_of(ledger, tmp_path) as api:
        options = {"types": "close", "api": api, "since": "2023-04-04"}
        async with aclosing(
            bondtape.subscribe(mosquitto.url(), public_key=public, **options)
        ) as ours:
            assert [each.date.day for each in await take(ours, 3)] == [4, 5, 6]
            store(ledger, close(day=10))
            await send(mosquitto, json.loads(ledger.closes.between(None, None)[-1].message))
            await take(ours, 1)
            following = asyncio.create_task(take(ours, 2))
            await asyncio.sleep(0.2)
            store(ledger, close(day=11), close(day=12))
            await send(mosquitto, json.loads(ledger.closes.between(None, None)[-1].message))
            assert {each.date.day for each in await following} == {11, 12}
        assert "Refused" not in caplog.text

        def stop(fault):
            raise ValueError(fault)

        options |= {"public_key": write_new_key(tmp_path / "other.key")[0], "on_fault": stop}
        with pytest.raises(ValueError, match=r"2023-04-04 .* not among those given"):
            await take(bondtape.subscribe(mosquitto.url(), **options), 1)
