"""The state of the running service, as the page, the API and the metrics show it."""

import datetime as dt

import msgspec

from publisher.messages import Status


class FeedHealth(msgspec.Struct, frozen=True, kw_only=True):
    name: str
    type: str
    connected: bool
    reconnects: int
    silent_s: float | None
    """Since its last message; None if there has been none."""
    error: str
    disagreement_bp: float = 0.0
    """How far its yields stand from those of the other feeds."""
    fault: str = ""
    """`frozen` or `wild` if it has lost its securities for what it sends."""


class Objection(msgspec.Struct, frozen=True):
    """What the review has against one close."""

    symbol: str
    date: dt.date
    text: str
    waits_for: str = ""
    """The input that may end a hold, while that is not overdue. No one need act until then."""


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
    """Closes that are missing or still preliminary after their time to become final, apart from
    those whose `waits_for` is set."""
    reference_age_s: dict[str, float]
    """By data set, such as `auctions` or `soma`."""
    feeds: list[FeedHealth]
    problems: dict[str, str]
    """Why an index or fund is not being calculated, by symbol."""
    held: list[Objection] = []
    """Closes that stay preliminary until better input arrives or they are released."""
    contradicted: list[Objection] = []
    """Final closes that a later curve disagrees with."""
    missing: dict[str, list[dt.date]] = {}
    """By index, the business days between two of its closes that have none."""
    data_overdue: dict[str, str] = {}
    """What is wrong with each data set that is needed and overdue."""
    set_aside_bytes: dict[str, int] = {}
    """The messages that are too large for the broker, by topic."""
