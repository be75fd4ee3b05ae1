"""Which topic carries each message, and how it is delivered."""

import datetime as dt
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple
from urllib.parse import quote

import msgspec

from publisher.messages import (
    Close,
    Constituents,
    Definition,
    Inav,
    Message,
    Notice,
    Proforma,
    Status,
    Tick,
)

CONSOLIDATED = "consolidated"
NOTICE = "notice"
RESTATEMENT = "restatement"
STATUS = "status"

_encode = msgspec.json.Encoder().encode
_encode_lines = msgspec.json.Encoder().encode_lines


class Envelope(NamedTuple):
    """A message ready to send. `topic` is the part below the prefix."""

    topic: str
    payload: bytes
    retain: bool
    qos: int


class Ticks(Message, tag="ticks", frozen=True):
    """Every index's tick at one scheduled time."""

    time: dt.datetime
    values: list[Tick]


class Closes(Message, tag="closes", frozen=True):
    """Closes in the order they were stored. `time` is the latest of their close times."""

    time: dt.datetime
    values: list[Close]


@cache
def symbol_topic(kind: str, symbol: str) -> str:
    """Percent-encodes the symbol, so that it can add no level and no wildcard."""
    return f"{kind}/{quote(symbol, safe='')}"


def tick_envelopes(ticks: Sequence[Tick]) -> list[Envelope]:
    """The consolidated message, then one for each index and fund. The ticks share one time."""
    envelopes: list[Envelope] = []
    of_indices = []
    new = tuple.__new__  # Envelope(...) runs Python code, and costs as much as the encoding.
    for tick, payload in zip(ticks, _encode_lines(ticks).split(b"\n"), strict=False):
        if type(tick) is Inav:
            topic = symbol_topic("inav", tick.symbol)
        else:
            topic = symbol_topic("tick", tick.symbol)
            of_indices.append(payload)
        envelopes.append(new(Envelope, (topic, payload, True, 0)))
    if of_indices:
        joined = _consolidate(b"ticks", ticks[0].time, of_indices)
        envelopes.insert(0, Envelope(CONSOLIDATED, joined, False, 0))
    return envelopes


def closes_envelope(time: dt.datetime, payloads: Sequence[bytes]) -> Envelope:
    return Envelope(CONSOLIDATED, _consolidate(b"closes", time, payloads), False, 1)


def state_envelope(message: Definition | Constituents | Proforma | Close) -> Envelope:
    kind = str(message.__struct_config__.tag)
    return Envelope(symbol_topic(kind, message.symbol), _encode(message), True, 1)


def notice_envelope(notice: Notice) -> Envelope:
    return Envelope(NOTICE, _encode(notice), False, 1)


def cleared_proforma(symbol: str) -> Envelope:
    """An empty retained payload, which makes the broker forget the topic."""
    return Envelope(symbol_topic("proforma", symbol), b"", True, 1)


def status_envelope(status: Status, *, offline: bool = False) -> Envelope:
    if offline:
        status = msgspec.structs.replace(status, status="offline")
    return Envelope(STATUS, _encode(status), True, 1)


def _consolidate(kind: bytes, time: dt.datetime, payloads: Sequence[bytes]) -> bytes:
    """A `Ticks` or `Closes` message, from values that are already encoded."""
    parts = list(payloads)  # One join: with many indices, each copy is megabytes.
    parts[0] = b'{"type":"%b","time":%b,"values":[%b' % (kind, _encode(time), parts[0])
    parts[-1] += b"]}"
    return b",".join(parts)
