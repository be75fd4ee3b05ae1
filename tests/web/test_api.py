import asyncio
import csv
import io
import json

import jsonschema
import msgspec
import pytest
from openapi_spec_validator import validate

from publisher.errors import BondtapeError
from publisher.messages import Inav, Tick
from publisher.web import openapi
from publisher.web.api import ENDPOINTS
from publisher.web.replies import ROWS_PER_TURN, csv_reply, json_reply
from publisher.web.server import serve
from tests.support.needs import ROOT
from tests.web.samples import MARKUP, definition, tick

DOCUMENT = json.loads(msgspec.json.encode(openapi.document()))
ON_A_LEDGER = {
    "/indices/{symbol}/compare": "?other=ICE-CORE",
    "/indices/{symbol}/rebalance": "",
    "/scenario": "?parallel_bp=50",
    "/eod": "",
    "/prices": "",
    "/closing-curve": "",
}
"""The paths that tests/analytics/test_api.py asks of a real ledger, each with what it needs."""


async def get(http, path, status=200):
    async with http.get(f"/api/v1{path}") as reply:
        assert (reply.status, reply.content_type) == (status, "application/json")
        return await reply.json()


async def get_csv(http, path):
    async with http.get(f"/api/v1{path}", headers={"Accept": "text/csv"}) as reply:
        assert (reply.status, reply.content_type) == (200, "text/csv")
        return list(csv.DictReader(io.StringIO(await reply.text())))


def check_against_document(body, response):
    schema = response["content"]["application/json"]["schema"]
    checker = jsonschema.Draft202012Validator.FORMAT_CHECKER
    jsonschema.validate(
        body, schema | {"components": DOCUMENT["components"]}, format_checker=checker
    )


async def test_openapi_document_is_valid_served_and_committed(http):
    validate(DOCUMENT)
    assert await get(http, "/openapi.json") == DOCUMENT
    committed = json.loads((ROOT / "docs/schemas/openapi.json").read_text())
    assert committed == DOCUMENT, "python -m publisher.web.openapi > docs/schemas/openapi.json"


@pytest.mark.parametrize("path", [path for path in DOCUMENT["paths"] if path not in ON_A_LEDGER])
async def test_every_path_answers_as_documented_in_json_and_csv(http, view, live_values, path):
    live_values.add_ticks([tick(), tick("FUND", kind=Inav)])
    view.rejections.add("desk", "crossed", "bid above ask", 1.0, "912810TN8")
    real = path.replace("{symbol}", "LONG").replace("/history", "/history?symbol=YIELD")
    body = await get(http, real)
    assert body
    check_against_document(body, DOCUMENT["paths"][path]["get"]["responses"]["200"])
    rows = await get_csv(http, real)
    values = body if isinstance(body, list) else body.get("values", [body])
    assert len(rows) == len(values) or path == "/status"


def test_manual_lists_every_path():
    manual = (ROOT / "docs/http-api.md").read_text()
    assert [each.path for each in ENDPOINTS if f"`{each.path}`" not in manual] == []


async def test_gap_in_the_ticks_is_filled_by_seq(http, live_values):
    for seq in range(1, 2042):
        live_values.add_ticks([tick(seq=seq), tick("FUND/A", seq, kind=Inav)])
    assert [t["seq"] for t in await get(http, "/indices/LONG/ticks")] == list(range(1, 2042))
    rows = await get_csv(http, "/indices/LONG/ticks?after_seq=1000")
    assert [int(row["seq"]) for row in rows] == list(range(1001, 2042))
    (last,) = await get(http, "/indices/FUND%2FA/ticks?after_seq=2040")
    assert (last["type"], last["time"]) == ("inav", "2023-04-11T20:30:00Z")


async def test_index_that_has_not_ticked_gives_an_empty_list_or_a_header(http):
    assert await get(http, "/indices/LONG/ticks") == []
    async with http.get("/api/v1/indices/LONG/ticks?format=csv") as reply:
        assert (await reply.text()).startswith("symbol,mode,date,seq,time,level,")


@pytest.mark.parametrize(
    ("path", "levels"),
    [
        ("/closes", [1000, 36.32]),
        ("/closes?symbol=YIELD", [36.32]),
        ("/closes?from=2023-04-07", [1000, 36.32]),
        ("/closes?from=2023-04-01&to=2023-04-06&symbol=LONG&symbol=YIELD", [1001.75]),
        ("/indices/LONG/closes", [1001.75, 1000]),
        ("/indices/LONG/closes?from=2023-04-10&revisions=all", [1000.5, 1000]),
    ],
)
async def test_closes_are_chosen_by_symbol_date_and_revision(http, path, levels):
    assert [close["level"] for close in await get(http, path)] == levels


async def test_composition_in_csv_says_whose_it_is_and_for_when(http):
    (row,) = await get_csv(http, "/indices/LONG/proforma")
    assert list(row.values())[:5] == ["LONG", "live", "2023-04-11", "2023-04-28", "912810TN8"]


async def test_status_in_csv_is_a_row_for_each_figure(http):
    figures = {row["name"]: row["value"] for row in await get_csv(http, "/status")}
    assert (figures["status.seq"], figures["feeds.0.connected"]) == ("481", "true")


async def test_users_text_is_exact_in_json_and_inert_in_csv(http):
    assert (await get(http, "/indices/MINE"))["name"] == MARKUP
    assert (await get_csv(http, "/indices/MINE"))[0]["name"].startswith("'=1+1")


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/indices/NOPE", 404, "no index 'NOPE'"),
        ("/indices/NOPE/ticks", 404, "no index 'NOPE'"),
        ("/indices/NOPE/closes", 404, "no index 'NOPE'"),
        ("/indices/NOPE/constituents", 404, "no index 'NOPE'"),
        ("/indices/NOPE/proforma", 404, "no index 'NOPE'"),
        ("/closes?symbol=LONG&symbol=NOPE", 404, "no index 'NOPE'"),
        ("/indices/LONG/constituents?date=2023-04-09", 404, "no close on 2023-04-09"),
        ("/indices/YIELD/proforma", 404, "no pro-forma"),
        ("/nothing", 404, "openapi.json"),
        ("/closes?form=2023-04-01", 400, "Unknown parameter 'form'"),
        ("/closes?from=2023-02-30", 400, "`from` must be a date such as"),
        ("/closes?from=null", 400, "`from` must be a date such as"),
        ("/closes?from=2023-04-02&from=2023-04-01", 400, "given 2 times"),
        ("/closes?from=2023-04-02&to=2023-04-01", 400, "is after `to`"),
        ("/closes?to=2023-04-01", 400, "need `from`"),
        ("/closes?from=1900-01-01", 400, "at most 33,333 days"),
        ("/indices?format=xml", 400, "csv or json"),
        ("/indices/LONG/ticks?after_seq=-1", 400, "a whole number from 0"),
        ("/indices/LONG/ticks?after_seq=1.5", 400, "a whole number from 0"),
    ],
)
async def test_bad_request_gets_its_cause(http, path, status, cause):
    body = await get(http, path, status)
    assert cause in body["error"]
    check_against_document(body, DOCUMENT["components"]["responses"][str(status)])


async def test_request_that_is_not_http_gets_a_400_and_leaves_no_traceback(url, caplog):
    reader, writer = await asyncio.open_connection(*url.removeprefix("http://").split(":"))
    writer.write(b"GET / HTTP/1.1\r\nno colon\r\n\r\n")
    assert b" 400 " in await reader.readline()
    writer.close()
    assert caplog.text == ""


async def test_nothing_can_be_written(http):
    async with http.post("/api/v1/closes") as reply:
        assert reply.status == 405
        assert "read-only" in (await reply.json())["error"]


async def test_ledger_outage_is_a_503_and_ticks_are_still_served(http, view, live_values):
    view.set(ledger_ok=False)
    live_values.add_ticks([tick()])
    assert await get(http, "/closes", 503) == {"error": "the ledger is locked"}
    assert len(await get(http, "/indices/LONG/ticks")) == 1


@pytest.mark.parametrize("reply", [json_reply, lambda rows: csv_reply(rows, list[Tick])])
async def test_long_reply_lets_the_loop_run_between_its_parts(reply):
    turns = []

    class Client:
        async def write(self, part):
            turns.append(len(part))
            asyncio.get_running_loop().call_soon(turns.append, "others")

    await reply([tick()] * ROWS_PER_TURN * 5).body.write(Client())
    assert set(turns[1::2]) == {"others"}
    assert max(turns[::2]) < sum(turns[::2]) / 4


async def test_ten_thousand_definitions_arrive_whole(http, view):
    view.defined = [definition(f"I{number}") for number in range(10_000)]
    assert [each["symbol"] for each in await get(http, "/indices")] == [
        each.symbol for each in view.defined
    ]


@pytest.mark.parametrize(
    ("changes", "causes"),
    [
        ({}, []),
        ({"leader": False, "broker_connected": False}, []),
        ({"broker_connected": False, "broker_error": "refused"}, ["refused"]),
        ({"leader": False, "ledger_ok": False}, ["ledger"]),
        ({"ledger_ok": False, "broker_connected": False}, ["ledger", "127.0.0.1:1883"]),
    ],
)
async def test_ready_needs_the_ledger_and_for_a_leader_the_broker(http, view, changes, causes):
    view.set(**changes)
    async with http.get("/readyz") as ready, http.get("/healthz") as alive:
        assert (ready.status, alive.status) == (503 if causes else 200, 200)
        given = (await ready.json())["causes"]
    assert all(words in cause for words, cause in zip(causes, given, strict=True))


async def test_page_may_load_only_its_own_files(http):
    async with http.get("/") as page, http.get("/static/..%2Fserver.py") as source:
        assert page.headers["Content-Security-Policy"].startswith("default-src 'none'")
        assert "unsafe" not in page.headers["Content-Security-Policy"]
        assert source.status == 404


async def test_port_in_use_says_which_setting_to_change(url, view, live_values, metrics):
    with pytest.raises(BondtapeError, match=r"already in use.*`\[http\] listen`"):
        async with serve(url.removeprefix("http://"), view, live_values, metrics):
            pass


@pytest.mark.parametrize("listen", ["8080", ":8080", "localhost", "http://a:1", "127.0.0.1:70000"])
async def test_malformed_address_says_what_to_give(listen, view, live_values, metrics):
    with pytest.raises(BondtapeError, match="Give HOST:PORT"):
        async with serve(listen, view, live_values, metrics):
            pass


async def test_live_service_does_not_serve_a_rehearsals_ticks(view, live_values, metrics):
    live_values.add_ticks([tick(mode="replay")])
    async with serve("127.0.0.1:0", view, live_values, metrics):
        assert await live_values.ticks("LONG") == []


async def test_history_gives_columns_in_the_order_asked(http):
    path = "/history?symbol=YIELD&symbol=LONG&from=2023-04-06"
    assert await get(http, path) == [
        {"symbol": "YIELD", "date": ["2023-04-10"], "level": [36.32], "yield_pct": [None]},
        {
            "symbol": "LONG",
            "date": ["2023-04-06", "2023-04-10"],
            "level": [1001.75, 1000.0],
            "yield_pct": [None, None],
        },
    ]
    assert [list(row.values()) for row in await get_csv(http, path)] == [
        ["YIELD", "2023-04-10", "36.32", ""],
        ["LONG", "2023-04-06", "1001.75", ""],
        ["LONG", "2023-04-10", "1000.0", ""],
    ]


async def test_explain_takes_a_span(http):
    span = await get(http, "/indices/LONG/explain?from=2023-01-31&to=2023-04-06")
    assert (span["first_date"], span["last_date"]) == ("2023-01-31", "2023-04-06")


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/indices/LONG/ticks?days=6", 400, "a whole number from 1 to 5"),
        ("/history", 400, "Name 1 to 10 indices"),
        ("/history?" + "&".join(["symbol=LONG"] * 11), 400, "Name 1 to 10 indices"),
        ("/history?symbol=NONE", 404, "no index 'NONE'"),
        ("/returns?symbol=NONE", 404, "no index 'NONE'"),
        ("/risk?symbol=NONE", 404, "no index 'NONE'"),
        ("/indices/LONG/explain?from=2018-01-31", 400, "at most five years"),
        ("/indices/LONG/explain?from=2023-01-31&period=mtd", 400, "give one"),
        ("/indices/LONG/explain?period=week", 400, "`period` must be"),
        ("/indices/LONG/explain?from=2023-02-01&to=2023-01-31", 400, "is after"),
    ],
)
async def test_analytics_refuse_by_name(http, path, status, cause):
    assert cause in (await get(http, path, status))["error"]


async def test_a_funds_navs_come_only_to_those_who_ask_for_them(http):
    for path in ("/closes", "/closes?from=2023-04-01"):
        assert {close["type"] for close in await get(http, path)} == {"close"}
    for path in ("/navs", "/navs?from=2023-04-01", "/closes?symbol=FUND", "/indices/FUND/closes"):
        assert [(nav["type"], nav["level"]) for nav in await get(http, path)] == [("nav", 101.25)]
    assert (await get(http, "/history?symbol=FUND"))[0]["level"] == [101.25]
    assert "no fund 'LONG'" in (await get(http, "/navs?symbol=LONG", 404))["error"]
