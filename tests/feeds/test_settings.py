import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from feeds.settings import FeedError, FeedSettings, check_feeds, parse_feeds
from tests.feeds.conftest import BOND
from tests.support.needs import ROOT
from tests.support.venues import TcpVenue

TCP = {"type": "tcp", "url": "tcp://127.0.0.1:7001"}
BASE = Path("/etc/bondtape")


def examples(language):
    manual = (ROOT / "docs" / "feeds.md").read_text()
    return re.findall(rf"```{language}\n(.*?)```", manual, re.DOTALL)


def test_names_come_from_the_type_and_priorities_from_the_order():
    feeds = parse_feeds([TCP, TCP | {"priority": -1}, TCP | {"name": "tcp-2"}], BASE)
    assert [(f.name, f.priority) for f in feeds] == [("tcp", 0), ("tcp-3", -1), ("tcp-2", 2)]


def test_relative_paths_start_from_the_settings_folder():
    tables = [{"type": "file", "path": path} for path in ("in/q.jsonl", "/var/q", "-")]
    paths = [str(feed.path) for feed in parse_feeds(tables, BASE)]
    assert paths == ["/etc/bondtape/in/q.jsonl", "/var/q", "-"]


@pytest.mark.parametrize(
    ("table", "error"),
    [
        ({}, "type: missing"),
        ({"type": "udp"}, "type: there is no 'udp' adapter; choose from tcp, websocket"),
        ({"type": ["tcp"]}, "type: there is no"),
        ({"type": "tcp"}, "url: missing"),
        (TCP | {"name": "first"}, "name: another feed is called 'first'"),
        (TCP | {"name": "a b"}, "name: Expected"),
        (TCP | {"url": "tcp://me:hunter2@127.0.0.1"}, "url: expected tcp://HOST:PORT or tls://"),
        (TCP | {"url": "tcp://127.0.0.1:hunter2"}, "url: expected"),
        (TCP | {"url": "tcp://${hunter2"}, "url: write a secret as"),
        (TCP | {"url": 7001}, "url: expected text"),
        (TCP | {"ca_file": "ca.pem"}, "url: certificates are set but tcp:// is not TLS"),
        (TCP | {"key_file": "k"}, "cert_file: missing"),
        (TCP | {"silence": 5}, "silence: no such setting; choose from .*silence_s"),
        (TCP | {"silence_s": 0}, "silence_s: Expected `float` > 0"),
        (TCP | {"silence_s": float("nan")}, "silence_s: Expected"),
        (TCP | {"unit": "bp"}, "unit: Invalid"),
        (TCP | {"subscribe": {"key": "hunter2"}}, "subscribe: Expected `array`"),
        (TCP | {"fields": {"offer": "o"}}, "fields.offer: no such setting"),
        (TCP | {"symbols": {"US10Y": "10YR"}}, "symbols: US10Y = '10YR' is neither a CUSIP nor"),
        (TCP | {"symbols": {"t": "2Y", "T": "3Y"}}, "symbols: T has two meanings"),
        (TCP | {"symbols": {"T": "2Y", "2Y": BOND}}, "symbols: 2Y is both a name and"),
        (TCP | {"symbols": {"a\x01b": "2Y"}}, "symbols: a name must be"),
        ({"type": "http", "url": "http://127.0.0.1", "interval_s": 60}, "interval_s: must be less"),
        ({"type": "mqtt", "url": "mqtt://127.0.0.1", "topic": "a/#/b"}, "topic: not an MQTT"),
        (TCP | {"type": "fix", "sender_comp_id": "A"}, "target_comp_id: missing"),
    ],
)
def test_wrong_setting_is_named_and_no_credential_is_quoted(table, error):
    with pytest.raises(FeedError, match=rf"^feeds\[1\]\.{error}") as caught:
        parse_feeds([TCP | {"name": "first"}, table], BASE)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("settings", "error"),
    [
        ({"subscribe": ["${BONDTAPE_UNSET}"]}, "variable BONDTAPE_UNSET is not set"),
        ({"subscribe": ["${file:token}"]}, "cannot read the secret in .*token: No such file"),
        ({"url": "tls://127.0.0.1:1", "ca_file": "ca.pem"}, "ca_file: cannot use .*ca.pem"),
        ({"url": "tls://127.0.0.1:1", "cert_file": "me.pem"}, "cert_file: cannot use"),
    ],
)
def test_missing_secret_or_certificate_stops_a_run_but_not_the_parsing(tmp_path, settings, error):
    feeds = parse_feeds([TCP | settings], tmp_path)
    with pytest.raises(FeedError, match=rf"^feeds\[0\] \(tcp\): .*{error}"):
        check_feeds(feeds)


def test_adapter_may_have_its_own_setting_called_symbols():
    class Own(FeedSettings, frozen=True, kw_only=True):
        symbols: tuple[str, ...] = ()

    assert Own(type="own", name="own", priority=0, symbols=("A",)).vendor_symbols() == {}


def test_tcp_feed_loads_no_other_adapters_library_and_nothing_of_the_publisher():
    code = (
        "import sys, pathlib, feeds.supervisor, feeds.capture, feeds.settings as s;"
        f"s.parse_feeds([{TCP}], pathlib.Path());"
        "print({'aiohttp', 'aiomqtt', 'simplefix', 'publisher', 'numpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT) == b"{'numpy'}\n"


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """The manual's adapter, installed as its entry point says."""
    (points,) = [tomllib.loads(text) for text in examples("toml") if "entry-points" in text]
    entries = points["project"]["entry-points"]["bondtape.feeds"]
    entries |= {"absent": "no_such_module:Feed", "wrong": "json:loads"}
    (tmp_path / "pipe_feed.py").write_text(examples("python")[-1])
    info = tmp_path / "pipe_feed-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: pipe-feed\nVersion: 1\n")
    lines = [f"{name} = {target}" for name, target in entries.items()]
    (info / "entry_points.txt").write_text("\n".join(["[bondtape.feeds]", *lines]))
    monkeypatch.syspath_prepend(tmp_path)


async def test_adapter_in_the_manual_works_through_its_entry_point(plugin, run):
    with TcpVenue() as venue:
        feed = run(venue.table() | {"type": "pipe", "separator": ";"})
        await venue.deliver([])
        venue.write(b"oops\n912810TN8;99-16;99-17\n")
        assert await feed.until_rows(1) == [(BOND, None, 99.5, 99.53125)]
        assert feed.reasons == ["malformed"]


@pytest.mark.parametrize(
    ("name", "error"), [("absent", "cannot load"), ("wrong", "not a subclass")]
)
def test_broken_plugin_is_named(plugin, name, error):
    with pytest.raises(FeedError, match=rf"feeds\[0\]\.type: .*{error}"):
        parse_feeds([{"type": name}], BASE)


def test_manual_has_a_valid_example_of_every_adapter(plugin):
    tables = [tomllib.loads(text).get("feeds", []) for text in examples("toml")]
    kinds = {feed.type for feeds in tables for feed in parse_feeds(feeds, BASE)}
    assert kinds == {"tcp", "websocket", "http", "mqtt", "fix", "ibkr", "file", "pipe"}
