import json
import re
import subprocess
from pathlib import Path

import jsonschema
import pytest

from publisher.messages import Constituent, Constituents, Inav, Nav, Proforma
from publisher.tape.outbox import MemoryOutbox
from publisher.tape.schemas import ROUTES, asyncapi, documents
from publisher.tape.topics import state_envelope, tick_envelopes
from tests.support.brokers import Subscriber, eventually
from tests.support.needs import ROOT, missing, program
from tests.support.schemas import SCHEMAS, check_message
from tests.tape.samples import (
    DAY,
    close,
    definition,
    entries,
    mqtt_tape,
    notice,
    plain,
    restatement,
    retained,
    running,
    tick,
)

HERE = Path(__file__).parent


def test_the_committed_schemas_are_current():
    committed = {name: (SCHEMAS / name).read_text() for name in documents()}
    assert committed == documents(), "run: python -m publisher.tape.schemas docs/schemas"


def test_the_manual_names_every_key():
    manual = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "messages.md").read_text()))
    schemas = asyncapi()["components"]["schemas"].values()
    assert {key for schema in schemas for key in schema["properties"]} <= manual


def test_the_asyncapi_parser_accepts_the_document_and_not_a_broken_one(tmp_path):
    if not (HERE / "node_modules" / "@asyncapi" / "parser").exists():
        missing("run: npm install --prefix tests/tape --no-package-lock --ignore-scripts")
    broken = tmp_path / "broken.json"
    broken.write_text((SCHEMAS / "asyncapi.json").read_text().replace('"send"', '"shout"'))
    command = [program("node"), HERE / "parse_asyncapi.js", SCHEMAS / "asyncapi.json", broken]
    ours, its = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert ours == []
    assert its != []


async def test_every_kind_of_message_is_sent_as_documented(mosquitto):
    known = {"cusip": "912810TL2", "type": "bond", "maturity": DAY, "par": 1e9, "price": 99.5}
    row = Constituent(**dict.fromkeys(Constituent.__struct_fields__) | known | {"source": "quoted"})
    basket = {"symbol": "AXTWEN", "mode": "live", "date": DAY, "values": [row]}
    state = [definition(), Constituents(**basket), Proforma(**basket, rebalance_date=DAY)]
    outbox = MemoryOutbox()
    outbox.add(entries(restatement(), close(), close("FUND", kind=Nav), notice()))
    with Subscriber(mosquitto.url()) as subscriber:
        async with running(mqtt_tape(mosquitto.url("publisher"), outbox)) as tape:
            tape.retain([state_envelope(message) for message in state])
            tape.offer(tick_envelopes([tick(), tick("FUND", kind=Inav)]))
            await tape.flush(60)
        await eventually(lambda: "offline" in [m["status"] for m in subscriber.payloads("status")])
    for message in subscriber.messages:
        check_message(message.topic, message.payload)
    routes = {route.kind.__struct_config__.tag: route for route in ROUTES}
    sent = {(m.payload["type"], m.qos) for m in subscriber.messages}
    assert sent == {(name, route.qos) for name, route in routes.items()}
    held = {payload["type"] for payload in retained(mosquitto.url()).values()}
    assert held == {name for name, route in routes.items() if route.retain}


@pytest.mark.parametrize(
    ("topic", "change"),
    [
        ("tape/v1/close/AXTWEN", {"level": None}),
        ("tape/v1/close/AXTWEN", {"divisor": None}),
        ("tape/v1/close/AXTWEN", {"date": "11 April"}),
        ("tape/v1/close/AXTWEN", {"time": "2023-04-11T16:00:00"}),
        ("tape/v1/close/AXTWEN", {"undocumented": 1}),
        ("tape/v1/close/S30Y", {}),
        ("tape/v1/tick/AXTWEN", {}),
        ("tape/v1/closes", {}),
    ],
)
def test_a_message_that_breaks_the_contract_is_caught(topic, change):
    with pytest.raises((AssertionError, jsonschema.ValidationError)):
        check_message(topic, plain(close()) | change)
