"""What the ledger stores about closes. The JSON inside is opaque to it."""

import datetime as dt
from typing import Literal

import msgspec

from publisher.bonds.inputs import Inputs
from publisher.messages import CloseStatus, Mode, NoticeKind


class StoredClose(msgspec.Struct, frozen=True, gc=False):
    """One revision of a close: the message as it is sent, and the workings behind it."""

    symbol: str
    date: dt.date
    revision: int
    status: CloseStatus
    message: str
    workings: str


class StoredNotice(msgspec.Struct, frozen=True, gc=False):
    """A notice about the closes of `date`, or a restatement whose last day that is."""

    kind: NoticeKind | Literal["restatement"]
    date: dt.date
    message: str


class StoredMarks(msgspec.Struct, frozen=True, gc=False):
    """Names the document that holds the best marks so far for one close time (`HH:MM`)."""

    date: dt.date
    time: str
    digest: str


class StoredProforma(msgspec.Struct, frozen=True, gc=False):
    """Names the document that holds an announced composition."""

    symbol: str
    rebalance_date: dt.date
    digest: str


class OutboxEntry(msgspec.Struct, frozen=True, gc=False):
    """A message that must reach the broker. The ledger gives it its `id` and `queued_s`."""

    kind: Literal["close", "nav", "restatement", "notice"]
    symbol: str
    mode: Mode
    payload: str
    id: int = 0
    queued_s: float = 0.0


class Batch(msgspec.Struct, kw_only=True):
    """Writes that succeed or fail together."""

    documents: dict[str, str] = {}
    """Marks, compositions and definitions as JSON, by the digest of that text."""
    marks: list[StoredMarks] = []
    proformas: list[StoredProforma] = []
    closes: list[StoredClose] = []
    navs: list[StoredClose] = []
    notices: list[StoredNotice] = []
    outbox: list[OutboxEntry] = []
    files: list[tuple[str, Inputs]] = []
    """The inputs of a restatement, each with its name."""
