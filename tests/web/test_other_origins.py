"""Dashboards on other sites: the tape over WebSocket, and the API."""

import contextlib

import aiohttp
import aiomqtt
import pytest
import pytest_asyncio
from aiohttp import web
from playwright.async_api import expect

from publisher.errors import InputError
from publisher.settings import load_plan
from publisher.tape.embedded import embedded_broker, public_url
from publisher.tape.outbox import MemoryOutbox
from publisher.tape.settings import TapeSettings
from publisher.tape.topics import tick_envelopes
from publisher.web.server import serve
from tests.support.brokers import Mosquitto
from tests.support.needs import ROOT, free_port
from tests.tape.samples import close, entries, mqtt_tape, retained, running, tick
from tests.web.browser import chromium, visit

pytestmark = pytest.mark.asyncio(loop_scope="module")

# Logs in, retains a forged close, and says how the broker answered.
FORGE = """url => new Promise((resolve) => {
  const socket = new WebSocket(url, "mqtt");
  const text = (value) => [0, value.length, ...new TextEncoder().encode(value)];
  const send = (type, body) => socket.send(new Uint8Array([type, body.length, ...body]));
  socket.binaryType = "arraybuffer";
  socket.onopen = () => send(0x10, [...text("MQTT"), 4, 2, 0, 60, ...text("forger")]);
  socket.onmessage = ({ data }) => {
    if (new Uint8Array(data)[0] === 0x40) resolve("acknowledged");
    else send(0x33, [...text("tape/v1/close/FORGED"), 0, 1, 0x7b, 0x7d]);
  };
  socket.onclose = () => resolve("closed");
})"""


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    async with chromium() as browser:
        yield browser


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def site():
    app, port = web.Application(), free_port()
    app.router.add_static("/", ROOT / "examples")
    runner = web.AppRunner(app)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port).start()
    yield f"http://127.0.0.1:{port}"
    await runner.cleanup()


@contextlib.asynccontextmanager
async def mosquitto(folder, _):
    with Mosquitto(folder) as broker:
        yield broker.url("publisher"), broker.url(), f"ws://127.0.0.1:{broker.websocket_port}"


@contextlib.asynccontextmanager
async def embedded(_, origins):
    async with embedded_broker(TapeSettings(embedded_listen="127.0.0.1:0"), origins) as settings:
        yield settings, public_url(settings), public_url(settings).replace("mqtt", "ws")


@pytest.mark.parametrize(("broker", "answer"), [(mosquitto, "acknowledged"), (embedded, "closed")])
async def test_the_example_page_gets_ticks_and_a_close_and_cannot_publish(
    browser, site, tmp_path, broker, answer
):
    outbox = MemoryOutbox()
    async with (
        broker(tmp_path, [site]) as (publisher, url, socket_url),
        running(mqtt_tape(publisher, outbox)) as tape,
        visit(browser, f"{site}/dashboard.html?broker={socket_url}") as page,
    ):
        await expect(page.locator("#state")).to_have_text("The tape is online (live)")
        for seq in (1, 2):
            await tape.put(tick_envelopes([tick(seq=seq)]))
        outbox.add(entries(close()))
        await tape.flush(60)
        await expect(page.locator("#close")).to_have_text("Close of 2023-04-11: 1011.1 (final)")
        await expect(page.locator("#tick")).to_have_text("AXTWEN 1011.218 (normal)")
        await expect(page.locator("polyline")).to_have_attribute("points", "0,0 0.5,0")

        assert await page.evaluate(FORGE, socket_url) == answer
        assert retained(url).keys() == {"close/AXTWEN", "tick/AXTWEN", "status"}


@pytest.mark.parametrize("allowed", [[], ["http://desk.example"]])
async def test_the_embedded_broker_refuses_a_page_from_elsewhere(allowed):
    async with embedded(None, allowed) as (_, _, url), aiohttp.ClientSession() as session:
        with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
            await session.ws_connect(url, protocols=["mqtt"], origin="http://other.example")
        async with session.ws_connect(url, protocols=["mqtt"]) as program:
            assert program.protocol == "mqtt"


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
async def test_paho_subscribes_over_websocket_with_no_origin_allowed(host):
    async with embedded(None, []) as (publisher, url, _), running(mqtt_tape(publisher)) as tape:
        port = int(url.rpartition(":")[2])
        async with aiomqtt.Client(host, port, transport="websockets") as client:
            await client.subscribe("tape/v1/tick/AXTWEN")
            await tape.put(tick_envelopes([tick(seq=7)]))
            assert b'"seq":7' in (await anext(client.messages)).payload


@pytest.mark.parametrize(
    ("host", "origin", "agent", "is_taken"),
    [
        ("tape.example:1883", "http://tape.example:1883", None, True),
        ("[::1]:1883", "http://[::1]:1883", "a library", True),
        ("tape.example:1883", "http://tape.example:1883", "Mozilla/5.0", False),
        ("127.0.0.1:1883", "http://127.0.0.1:8000", "Mozilla/5.0", False),
    ],
)
async def test_the_brokers_own_name_is_an_origin_for_programs_only(host, origin, agent, is_taken):
    headers = {"Host": host} | ({"User-Agent": agent} if agent else {})
    async with (
        embedded(None, []) as (_, _, url),
        aiohttp.ClientSession(skip_auto_headers=["User-Agent"]) as session,
    ):
        refusal = pytest.raises(aiohttp.WSServerHandshakeError, match="403")
        with contextlib.nullcontext() if is_taken else refusal:
            async with session.ws_connect(url, protocols=["mqtt"], origin=origin, headers=headers):
                pass


async def test_only_an_allowed_page_reads_the_api(browser, site, view, live_values, metrics):
    read = "url => fetch(url).then((reply) => reply.status, () => 'blocked')"
    for allowed, result in (([site], 200), ([], "blocked")):
        async with serve("127.0.0.1:0", view, live_values, metrics, allowed) as url:
            page = await browser.new_page()
            await page.goto(f"{site}/dashboard.html?broker={url.replace('http', 'ws')}")
            assert await page.evaluate(read, f"{url}/api/v1/closes") == result
            assert await page.evaluate(read, f"{url}/metrics") == "blocked"
            await page.close()


async def test_origins_are_taken_as_a_browser_sends_them(tmp_path):
    def origins(*written):
        (tmp_path / "settings.toml").write_text(f"[http]\nallow_origins = {list(written)}")
        return load_plan(tmp_path / "settings.toml", tmp_path).allow_origins

    assert origins("HTTPS://Desk.example:443/", "http://localhost:8000") == [
        "https://desk.example",
        "http://localhost:8000",
    ]
    for wrong in ("desk.example", "http://desk.example/page.html", "null"):
        with pytest.raises(InputError, match="allow_origins"):
            origins(wrong)
