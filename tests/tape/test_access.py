"""Who may write to the tape, and how the publisher proves that it may."""

import asyncio
import json
import os
import pwd
import signal
import subprocess

import pytest
import trustme

from publisher.tape.outbox import MemoryOutbox
from publisher.tape.topics import tick_envelopes
from tests.support.brokers import SHIPPED, Mosquitto, Subscriber, client_options, eventually
from tests.support.needs import program
from tests.tape.samples import close, entries, mqtt_tape, plain, publish, retained, running, tick

FORGED = json.dumps(plain(close()))


def die_with_a_will(url):
    command = [program("stdbuf"), "-oL", program("mosquitto_sub"), *client_options(url), "-d"]
    will = ["--will-topic", "tape/v1/close/AXTWEN", "--will-payload", FORGED, "--will-retain"]
    with subprocess.Popen([*command, "-t", "tape/#", *will], stdout=subprocess.PIPE) as client:
        any(line.startswith(b"Subscribed") for line in client.stdout)
        client.send_signal(signal.SIGKILL)


async def test_a_subscribers_close_reaches_nobody_directly_or_as_a_last_will(broker):
    with Subscriber(broker.url) as subscriber:
        for url in (broker.url, broker.url.replace("//", "//bondtape:wrong@")):
            await publish(url, "tape/v1/close/AXTWEN", FORGED)
            die_with_a_will(url)
        async with running(mqtt_tape(broker.settings)) as tape:
            await tape.flush(60)
            tape.offer(tick_envelopes([tick()]))
            await subscriber.receive("tick/AXTWEN")
    assert subscriber.payloads("close/AXTWEN") == []
    assert "close/AXTWEN" not in retained(broker.url)


async def test_the_same_close_and_will_are_taken_from_the_publisher(broker):
    with Subscriber(broker.url) as subscriber:
        await publish(broker.settings.broker, "tape/v1/close/AXTWEN", FORGED)
        die_with_a_will(broker.settings.broker)
        assert await subscriber.receive("close/AXTWEN", 2) == [plain(close())] * 2


async def test_only_the_feed_writes_quotes_and_only_the_publisher_reads_them(mosquitto):
    with (
        Subscriber(mosquitto.url("publisher"), "quotes/#", "tape/#") as publisher,
        Subscriber(mosquitto.url(), "quotes/#", "tape/#") as anyone,
    ):
        for user in (None, "publisher", "feed"):
            await publish(mosquitto.url(user), "quotes/ust", json.dumps({"from": user}))
        for user in (None, "feed", "publisher"):
            await publish(mosquitto.url(user), "tape/v1/end", json.dumps({"from": user}))
        await publisher.receive("end")
        await anyone.receive("end")
    assert [m.payload["from"] for m in publisher.messages] == ["feed", "publisher"]
    assert [m.payload["from"] for m in anyone.messages] == ["publisher"]


@pytest.mark.parametrize("unset", ["BONDTAPE_BROKER_PASSWORD", "BONDTAPE_FEED_PASSWORD"])
def test_mosquitto_does_not_start_without_both_passwords(tmp_path, unset):
    script = Mosquitto(tmp_path).folder / "config" / "entrypoint.sh"
    passwords = {"BONDTAPE_BROKER_PASSWORD": "a", "BONDTAPE_FEED_PASSWORD": "b", unset: ""}
    result = subprocess.run(
        ["sh", script], env=os.environ | passwords, capture_output=True, text=True, timeout=60
    )
    assert result.returncode != 0
    assert unset in result.stderr
    assert os.access(SHIPPED / "entrypoint.sh", os.X_OK)


async def test_a_password_may_hold_any_punctuation(tmp_path, monkeypatch):
    mosquitto = Mosquitto(tmp_path)
    mosquitto.passwords["publisher"] = password = "a:b $c\\n'\"%s#"
    monkeypatch.setenv("BONDTAPE_BROKER_PASSWORD", password)
    with mosquitto:
        async with running(mqtt_tape(mosquitto.url(), username="publisher")) as tape:
            await tape.flush(60)
        assert retained(mosquitto.url())["status"]["seq"] == 7


async def test_a_wrong_password_is_reported_and_never_logged(mosquitto, caplog):
    caplog.set_level("DEBUG")
    async with running(mqtt_tape(mosquitto.url().replace("//", "//publisher:hunter2@"))) as tape:
        error = await eventually(lambda: tape.health.error)
    assert "check the user name and password" in error
    assert error in caplog.text
    assert "hunter2" not in caplog.text + repr(tape.health)


@pytest.fixture
def certs(tmp_path):
    """A folder with an authority, the broker's certificate and the publisher's."""
    folder = tmp_path / "certs"
    folder.mkdir()
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    for name in ("broker", "publisher"):
        issued = authority.issue_cert("127.0.0.1", common_name=name)
        issued.cert_chain_pems[0].write_to_path(folder / f"{name}.pem")
        issued.private_key_pem.write_to_path(folder / f"{name}.key")
    return folder


@pytest.mark.parametrize("proof", ["password", "certificate"])
async def test_closes_and_big_ticks_are_delivered_over_tls(tmp_path, certs, proof):
    with Mosquitto(tmp_path, tls=proof) as mosquitto:
        (certs / "secret").write_text(mosquitto.passwords["publisher"] + "\n")
        login = {
            "password": {"username": "publisher", "password_file": str(certs / "secret")},
            "certificate": {
                "cert_file": str(certs / "publisher.pem"),
                "key_file": str(certs / "publisher.key"),
            },
        }[proof]
        outbox = MemoryOutbox()
        outbox.add(entries(close()))
        url = f"mqtts://127.0.0.1:{mosquitto.tls_port}"
        async with running(mqtt_tape(url, outbox, ca_file=str(certs / "ca.pem"), **login)) as tape:
            tape.offer(tick_envelopes([tick(f"I{n}") for n in range(200)]))
            await tape.flush(60)
        held = await asyncio.to_thread(retained, mosquitto.url())
    assert (held["close/AXTWEN"], held["tick/I199"]) == (plain(close()), plain(tick("I199")))


async def test_tls_fails_with_a_hint_when_either_side_lacks_a_certificate(tmp_path, certs):
    with Mosquitto(tmp_path, tls="certificate") as mosquitto:
        url = f"mqtts://127.0.0.1:{mosquitto.tls_port}"
        for settings in ({}, {"ca_file": str(certs / "ca.pem")}):
            async with running(mqtt_tape(url, **settings)) as tape:
                assert "certificate" in await eventually(lambda tape=tape: tape.health.error)
                assert (tape.health.connected, tape.health.published) == (False, 0)


def test_the_acl_and_passwords_are_mosquittos_own_and_closed_to_others(mosquitto):
    """What Mosquitto 2.0.22 warns of, and says that later versions will refuse."""
    user = pwd.getpwnam("mosquitto") if os.geteuid() == 0 else pwd.getpwuid(os.geteuid())
    for name in ("acl", "passwords"):
        found = (mosquitto.folder / "data" / name).stat()
        assert (found.st_uid, found.st_gid) == (user.pw_uid, user.pw_gid)
        assert found.st_mode & 0o777 == 0o600
