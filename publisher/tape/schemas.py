"""JSON Schemas and an AsyncAPI document, generated from the message types.

`python -m publisher.tape.schemas docs/schemas` writes them.
"""

import argparse
import json
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from publisher import messages
from publisher.messages import Message
from publisher.tape.settings import TapeSettings
from publisher.tape.topics import CONSOLIDATED, NOTICE, RESTATEMENT, STATUS, Closes, Ticks

Json = dict[str, Any]


class Route(NamedTuple):
    """How one type of message travels."""

    kind: type[Message]
    topic: str
    qos: int
    retain: bool
    delivery: str


ROUTES = (
    Route(Ticks, CONSOLIDATED, 0, False, "Once per interval."),
    Route(Closes, CONSOLIDATED, 1, False, "At least once, after each close's own topic."),
    Route(messages.Tick, "tick/{symbol}", 0, True, "After an outage, only the latest is sent."),
    Route(messages.Inav, "inav/{symbol}", 0, True, "After an outage, only the latest is sent."),
    Route(
        messages.Close,
        "close/{symbol}",
        1,
        True,
        "Every revision at least once and in order; the newest date's newest revision is "
        "retained. De-duplicate on mode, symbol, date and revision.",
    ),
    Route(
        messages.Nav, "nav/{symbol}", 1, True, "As a close, but not in the consolidated message."
    ),
    Route(messages.Restatement, RESTATEMENT, 1, False, "At least once, before its closes."),
    Route(
        messages.Notice,
        NOTICE,
        1,
        False,
        "At least once, after the closes that it names. De-duplicate on mode, date and number.",
    ),
    Route(messages.Definition, "definition/{symbol}", 1, True, "When it changes."),
    Route(messages.Constituents, "constituents/{symbol}", 1, True, "When it changes."),
    Route(
        messages.Proforma,
        "proforma/{symbol}",
        1,
        True,
        "When it is announced. An empty payload clears it after the rebalance.",
    ),
    Route(messages.Status, STATUS, 1, True, "Every 5 seconds by default, and as the last will."),
)


def json_schema(kind: type[Message]) -> Json:
    """A schema that stands alone."""
    definitions = _components([kind], "#/$defs/{name}")
    schema = definitions.pop(kind.__name__)
    nested = {"$defs": definitions} if definitions else {}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, **nested}


def asyncapi() -> Json:
    channels: Json = {}
    operations: Json = {}
    for route in ROUTES:
        name, channel_name = _name(route.kind), route.topic.partition("/")[0]
        channel = channels.setdefault(channel_name, _channel(route.topic))
        channel["messages"][name] = {
            "name": name,
            "payload": {"$ref": f"#/components/schemas/{route.kind.__name__}"},
        }
        operations[name] = {
            "action": "send",
            "description": route.delivery,
            "channel": {"$ref": f"#/channels/{channel_name}"},
            "messages": [{"$ref": f"#/channels/{channel_name}/messages/{name}"}],
            "bindings": {
                "mqtt": {"qos": route.qos, "retain": route.retain, "bindingVersion": "0.2.0"}
            },
        }
    server = {"host": TapeSettings().embedded_listen, "protocol": "mqtt"}
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "bondtape",
            "version": "1",
            "description": f"U.S. Treasury index ticks and official closes. {messages.NOTICE}",
        },
        "defaultContentType": "application/json",
        "servers": {"local": server | {"protocolVersion": "3.1.1"}},
        "channels": channels,
        "operations": operations,
        "components": {
            "schemas": _components([route.kind for route in ROUTES], "#/components/schemas/{name}")
        },
    }


def documents() -> dict[str, str]:
    """The text of every file, by name."""
    files = {f"{_name(route.kind)}.schema.json": json_schema(route.kind) for route in ROUTES}
    files["asyncapi.json"] = asyncapi()
    return {name: json.dumps(document, indent=2) + "\n" for name, document in files.items()}


def _name(kind: type[Message]) -> str:
    return str(kind.__struct_config__.tag)


def _channel(topic: str) -> Json:
    channel: Json = {"address": f"{TapeSettings().prefix}/{topic}", "messages": {}}
    if "{symbol}" in topic:
        channel["parameters"] = {"symbol": {"description": "The symbol of the index or fund."}}
    return channel


def _components(kinds: list[type[Message]], reference: str) -> Json:
    _, components = msgspec.json.schema_components(kinds, ref_template=reference)
    for name, schema in components.items():
        properties = schema["properties"]
        if "time" in properties:  # msgspec names the format only of times declared with a zone.
            properties["time"] = {"type": "string", "format": "date-time"}
        for key in properties.keys() - schema["required"]:
            # A message leaves out what it does not have. Only its rows hold nulls.
            if properties[key].get("default", ...) is None and name != "Constituent":
                properties[key] = properties[key]["anyOf"][0]
    return components


def main() -> None:
    parser = argparse.ArgumentParser(description="Writes the tape's schemas.")
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in documents().items():
        (folder / name).write_text(text, "utf-8")


if __name__ == "__main__":
    main()
