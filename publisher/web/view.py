"""What the HTTP side may ask of the running service."""

import datetime as dt
from collections.abc import Sequence
from typing import Protocol

import msgspec

from publisher.book.rejections import Rejections
from publisher.messages import Close, Constituents, Definition, PriceSource, Proforma, Status


class CurvePoint(msgspec.Struct, frozen=True, gc=False):
    """One security's yield now and at the previous close."""

    cusip: str
    type: str
    term_years: float
    yield_pct: float
    previous_yield_pct: float | None
    source: PriceSource


class FeedHealth(msgspec.Struct, frozen=True, kw_only=True):
    name: str
    type: str
    connected: bool
    reconnects: int
    silent_s: float | None
    """Since its last message; None if there has been none."""
    error: str


class Health(msgspec.Struct, frozen=True, kw_only=True):
    """The service's state at one moment. Ages are in seconds."""

    status: Status
    leader: bool
    ledger_ok: bool
    broker: str
    broker_connected: bool
    broker_error: str
    broker_reconnects: int
    published: int
    refused: int
    """Closes that the broker took but did not deliver, as when its ACL forbids them."""
    ticks_superseded: int
    """Ticks passed over because a later one was already due or waiting to be sent."""
    tick_age_s: float | None
    """Since the last tick was calculated, or since the open if later. None while closed."""
    outbox_size: int
    outbox_age_s: float
    finals_overdue: int
    """Closes that are missing or still preliminary after their time to become final."""
    reference_age_s: dict[str, float]
    """By data set, such as `auctions` or `soma`."""
    feeds: list[FeedHealth]
    problems: dict[str, str]
    """Why an index or fund is not being calculated, by symbol."""


class View(Protocol):
    """The plain methods are quick. The async ones read the ledger, and may raise LedgerError.

    Asked for a symbol or date that has nothing, they raise InputError with the cause.
    """

    rejections: Rejections

    def definitions(self) -> list[Definition]: ...

    def health(self) -> Health: ...

    def curve(self) -> list[CurvePoint]: ...

    def live_constituents(self, symbol: str) -> Constituents:
        """At the latest tick's marks, with contributions since the previous close."""

    async def closes(
        self,
        symbols: Sequence[str] | None,
        first: dt.date | None,
        last: dt.date | None,
        *,
        all_revisions: bool,
    ) -> list[Close]: ...

    async def latest_closes(self) -> list[Close]: ...

    async def constituents(self, symbol: str, date: dt.date | None) -> Constituents:
        """After the close of `date`, or the latest close."""

    async def proforma(self, symbol: str, date: dt.date | None) -> Proforma: ...
