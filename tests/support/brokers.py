"""Real brokers on loopback, and a real subscriber. Each is a context manager."""

import asyncio
import json
import os
import re
import secrets
import socket
import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from tests.support.needs import ROOT, free_port, program

SHIPPED = ROOT / "config" / "mosquitto"
PATIENCE_S = 60


def _pauses_s(what, timeout_s):
    """They grow with the wait, or asking would take the processor from what is awaited."""
    began_s = time.monotonic()
    while (waited_s := time.monotonic() - began_s) < timeout_s:
        yield min(0.01 + waited_s / 5, 0.1)
    raise AssertionError(f"gave up waiting for {what}")


def wait_for(condition, what="the condition", timeout_s=PATIENCE_S):
    """Blocks until `condition()` is true, and returns its value."""
    pauses_s = _pauses_s(what, timeout_s)
    while not (value := condition()):
        time.sleep(next(pauses_s))
    return value


async def eventually(condition, what="the condition", timeout_s=PATIENCE_S):
    """`wait_for` that lets the event loop run."""
    pauses_s = _pauses_s(what, timeout_s)
    while not (value := condition()):  # noqa: ASYNC110
        await asyncio.sleep(next(pauses_s))
    return value


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Server:
    """A process that listens on `port` and logs to `log`."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.log = self.folder / "log"
        self.port = free_port()
        self.process = None

    def launch(self, command, **environment):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                command, env=os.environ | environment, stdout=log, stderr=log
            )

    def wait_until_listening(self):
        wait_for(lambda: self.process.poll() is not None or is_listening(self.port), "the broker")
        assert self.process.poll() is None, self.log.read_text()

    def stop(self):
        """Mosquitto misses a signal that comes just after it has said that it is running."""
        while self.process and self.process.poll() is None:
            self.process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(5)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


class Mosquitto(Server):
    """The shipped configuration and entry script, with only addresses and paths changed.

    `stop()` saves retained messages and sessions; `kill()` loses all since the last autosave.
    `tls` is "password" or "certificate" to uncomment the TLS listener, on `tls_port`, with
    ca.pem, broker.pem and broker.key from `folder`/certs.
    """

    def __init__(self, folder, *, tls=None, settings=""):
        super().__init__(folder)
        self.tls_port, self.websocket_port = free_port(), free_port()
        self._starts = 0
        self.passwords = {user: secrets.token_hex(8) for user in ("publisher", "feed")}
        for name in ("config", "data"):
            (self.folder / name).mkdir(exist_ok=True)
        for shipped in SHIPPED.iterdir():
            text = shipped.read_text().replace("/mosquitto/", f"{self.folder}/")
            if shipped.suffix == ".conf":
                text = self._on_loopback(text, tls) + settings
            (self.folder / "config" / shipped.name).write_text(text)

    def _on_loopback(self, text, tls):
        if tls:
            text = re.sub(r"(?m)^#(?=listener|cafile|certfile|keyfile)", "", text)
        if tls == "certificate":
            text = re.sub(r"(?m)^#(?=require_certificate|use_identity)", "", text)
        text = text.replace("1883 0.0.0.0", f"{self.port} 127.0.0.1")
        text = text.replace("9001 0.0.0.0", f"{self.websocket_port} 127.0.0.1")
        text = text.replace("8883 0.0.0.0", f"{self.tls_port} 127.0.0.1")
        # The user that Mosquitto would become cannot enter root's temporary folders.
        return text + ("user root\n" if os.geteuid() == 0 else "")

    def start(self, *, empty=False):
        """Starts, or starts again on the same port; `empty` forgets what was saved."""
        self._starts += 1
        if empty:
            (self.folder / "data" / "mosquitto.db").unlink(missing_ok=True)
        self.launch(
            ["sh", self.folder / "config" / "entrypoint.sh"],
            PATH=f"{Path(program('mosquitto')).parent}{os.pathsep}{os.environ['PATH']}",
            BONDTAPE_BROKER_PASSWORD=self.passwords["publisher"],
            BONDTAPE_FEED_PASSWORD=self.passwords["feed"],
        )
        self.wait_until_listening()
        # Its listeners open one after another.
        wait_for(lambda: self.log.read_text().count(" running") >= self._starts, "Mosquitto")
        return self

    def url(self, user=None):
        """Anonymous, or with the password of `publisher` or `feed`."""
        login = f"{user}:{self.passwords[user]}@" if user else ""
        return f"mqtt://{login}127.0.0.1:{self.port}"


class NatsNode(Server):
    """One node of a `NatsCluster`. `port` speaks MQTT."""

    def __init__(self, folder):
        super().__init__(folder)
        self.route_port = free_port()

    def start(self):
        self.launch([program("nats-server"), "--config", self.folder / "nats.conf"])
        self.wait_until_listening()
        return self

    def url(self):
        return f"mqtt://127.0.0.1:{self.port}"


class NatsCluster:
    """Three nats-servers with JetStream, each speaking MQTT to anyone."""

    def __init__(self, folder):
        self.nodes = [NatsNode(Path(folder) / name) for name in ("a", "b", "c")]
        # Each node lists itself too: MQTT's streams get as many replicas as there are routes.
        routes = [f"nats://127.0.0.1:{node.route_port}" for node in self.nodes]
        for node in self.nodes:
            settings = {
                "server_name": node.folder.name,
                "listen": f"127.0.0.1:{free_port()}",
                "jetstream": {"store_dir": str(node.folder)},
                "cluster": {
                    "name": "tape",
                    "listen": f"127.0.0.1:{node.route_port}",
                    "routes": routes,
                },
                "mqtt": {"listen": f"127.0.0.1:{node.port}"},
            }
            (node.folder / "nats.conf").write_text(json.dumps(settings, indent=1))

    def urls(self):
        return [node.url() for node in self.nodes]

    def start(self):
        """Returns once every node takes a QoS 1 message, which needs JetStream's elections."""
        for node in self.nodes:
            node.start()
        elected = "JetStream cluster new metadata leader"
        wait_for(lambda: any(elected in n.log.read_text() for n in self.nodes), "an election")
        for node in self.nodes:
            probe = [program("mosquitto_pub"), *client_options(node.url()), "-q", "1", "-t", "up"]
            wait_for(
                lambda probe=probe: (
                    not subprocess.run([*probe, "-n"], capture_output=True).returncode
                ),
                "a NATS node",
            )
        return self

    def stop(self):
        for node in self.nodes:
            node.kill()

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.stop()
            raise

    def __exit__(self, *_):
        self.stop()


def client_options(url):
    """How mosquitto_sub and mosquitto_pub are told about `url`."""
    parts = urlsplit(url)
    login = ["-u", parts.username, "-P", parts.password] if parts.username else []
    return ["-h", parts.hostname, "-p", str(parts.port), *login]


class Received(NamedTuple):
    topic: str
    payload: dict | None
    """None for the empty payload that clears a retained message."""
    retained: bool
    qos: int


class Subscriber:
    """Records what mosquitto_sub receives. `start()` returns once it has subscribed.

    It reconnects by itself when a broker returns; `session` names a persistent session.
    """

    def __init__(self, url, *topics, qos=1, session=None):
        self.messages = []
        self.subscriptions = 0
        self._command = [
            *(program("stdbuf"), "-oL", program("mosquitto_sub"), *client_options(url)),
            *("-d", "-q", str(qos), "-F", "> %r %q %t %p"),
            *(("-c", "-i", session) if session else ()),
            *(word for topic in topics or ["tape/#"] for word in ("-t", topic)),
        ]

    def start(self):
        self.subscriptions = 0
        self.process = subprocess.Popen(self._command, stdout=subprocess.PIPE)
        self._reader = threading.Thread(target=self._record, daemon=True)
        self._reader.start()
        wait_for(lambda: self.subscriptions or self.process.poll() is not None, "a subscription")
        assert self.subscriptions, "mosquitto_sub could not subscribe"
        return self

    def _record(self):
        for line in self.process.stdout:
            if line.startswith(b"Subscribed"):
                self.subscriptions += 1
            elif line.startswith(b"> ") and line.endswith(b"\n"):
                _, retained, qos, topic, text = line[:-1].decode().split(" ", 4)
                payload = json.loads(text) if text else None
                self.messages.append(Received(topic, payload, retained == "1", int(qos)))

    def payloads(self, topic):
        """Those received so far on the topics that end with `topic`, such as `close/AXTWEN`."""
        return [m.payload for m in list(self.messages) if f"/{m.topic}".endswith(f"/{topic}")]

    def wait(self, topic, count=1, timeout_s=PATIENCE_S):
        """Blocks until `payloads(topic)` has at least `count`, and returns them."""
        wait_for(lambda: len(self.payloads(topic)) >= count, f"{count} on {topic}", timeout_s)
        return self.payloads(topic)

    async def receive(self, topic, count=1, timeout_s=PATIENCE_S):
        """`wait` that lets the event loop run."""
        return await asyncio.to_thread(self.wait, topic, count, timeout_s)

    def stop(self):
        self.process.kill()
        self.process.wait()
        self._reader.join()
        self.process.stdout.close()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
