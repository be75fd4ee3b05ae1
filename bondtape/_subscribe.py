"""The tape as typed messages."""

import asyncio
import logging
import os
from collections.abc import AsyncGenerator, Callable, Iterable
from contextlib import aclosing, suppress
from typing import TYPE_CHECKING

import msgspec

from bondtape._arguments import Date, Symbols, optional_date, symbols_of
from publisher.errors import InputError
from publisher.messages import Close, Message, Notice, Restatement
from publisher.tape.settings import TapeSettings
from publisher.tape.subscriber import Accepts, Event, Outage, Subscribed, receive
from publisher.tape.topics import NOTICE, RESTATEMENT, STATUS, symbol_topic

if TYPE_CHECKING:
    from bondtape._proof import Proof
    from bondtape._stored_closes import StoredCloses

log = logging.getLogger("bondtape")

File = str | os.PathLike[str]

RETRY_S = 3.0

_OF_A_SYMBOL = ("tick", "inav", "close", "nav", "definition", "constituents", "proforma")
_TYPES = (*_OF_A_SYMBOL, NOTICE, RESTATEMENT, STATUS)


def subscribe(
    broker: str = "mqtt://127.0.0.1:1883",
    *,
    symbols: Symbols | None = None,
    types: str | Iterable[str] = ("tick", "inav", "close", "nav"),
    session: str | None = None,
    api: str | None = None,
    since: Date | None = None,
    public_key: File | Iterable[File] | None = None,
    on_fault: Callable[[str], object] | None = None,
    prefix: str = "tape/v1",
    password_env: str = "BONDTAPE_BROKER_PASSWORD",
    ca_file: File | None = None,
    cert_file: File | None = None,
    key_file: File | None = None,
) -> AsyncGenerator[Message, None]:
    """Messages of these `types` for these `symbols`, or for all. It reconnects for ever.

    No close, NAV, notice or restatement is given twice. With `session`, a name that only you know,
    the broker keeps those while you are away, and each until you ask for the message after it.
    With `api`, the publisher's HTTP address, every connection starts with the ones you lack:
    those from the date `since`, or else from the closes that were the latest at the start.

    With `public_key`, a file or several, any of those messages whose signature fails is refused.
    That, and a revision that is missing or rewritten, is logged or else told to `on_fault`.

    The last five arguments are as in the settings' `[tape]` table. A refused login raises
    `InputError`.
    """
    wanted, kinds = symbols_of(symbols), [types] if isinstance(types, str) else list(types)
    if not kinds or not set(kinds) <= set(_TYPES):
        raise InputError(f"`types` is {kinds}: choose from {', '.join(_TYPES)}")
    if since and not api:
        raise InputError("`since` needs `api`: a broker has only the latest closes")
    if on_fault and public_key is None:
        raise InputError("`on_fault` needs `public_key`")
    proof = None if public_key is None else _proof(public_key, on_fault)
    accepts: Accepts = proof.accepts if proof else lambda *_: True
    settings = TapeSettings(
        broker=broker,
        prefix=prefix,
        password_env=password_env,
        ca_file=_text(ca_file),
        cert_file=_text(cert_file),
        key_file=_text(key_file),
    )
    topics = [kind for kind in kinds if kind not in _OF_A_SYMBOL]
    for kind in (kind for kind in kinds if kind in _OF_A_SYMBOL):
        topics += [symbol_topic(kind, symbol) for symbol in wanted] or [f"{kind}/+"]

    events = receive(settings, topics, session=session, accepts=accepts)
    messages = _logged(events, bool(session and not api))
    if api:
        from bondtape._stored_closes import StoredCloses  # aiohttp is slow to import

        stored = StoredCloses(api, wanted, kinds, optional_date(since), accepts)
        messages = _gaps_filled(messages, stored, proof)
    return _each_once(messages, set(wanted), set(kinds))


def _proof(files: File | Iterable[File], on_fault: Callable[[str], object] | None) -> "Proof":
    from bondtape._proof import Proof  # the cryptography is slow to import
    from publisher.signing import PublicKeys

    keys = PublicKeys([files] if isinstance(files, str | os.PathLike) else files)
    return Proof(keys, on_fault or log.error)


async def _logged(
    events: AsyncGenerator[Event, None], relies_on_session: bool
) -> AsyncGenerator[Event, None]:
    is_reported = False
    async with aclosing(events):
        async for event in events:
            if isinstance(event, Subscribed):
                is_reported = False
                if relies_on_session and not event.resumed:
                    log.warning("new session: get any earlier closes from /api/v1")
                log.info("subscribed")
            elif isinstance(event, Outage):
                if event.refused:
                    raise InputError(f"{event.broker} refused the subscriber: {event.cause}")
                if not is_reported:
                    is_reported = True
                    log.warning("cannot read %s: %s; trying again", event.broker, event.cause)
            yield event


async def _gaps_filled(
    events: AsyncGenerator[Event, None], stored: "StoredCloses", proof: "Proof | None"
) -> AsyncGenerator[Event, None]:
    """The ledger has each close before the tape does, so one read after subscribing leaves no gap.

    While the API is down the tape goes on, and the read is tried again. It is also repeated when
    a link shows that the broker has lost a revision.
    """
    from bondtape._stored_closes import Unavailable

    now_s, due_s = asyncio.get_running_loop().time, None
    coming: asyncio.Future[Event] | None = None
    try:
        while True:
            if due_s is not None and due_s <= now_s():
                try:
                    async with aclosing(stored.read()) as closes:
                        async for close in closes:
                            yield close
                    due_s = None
                except Unavailable as error:
                    log.warning("closes may be missing until the API answers: %s", error)
                    due_s = now_s() + RETRY_S
            # Not before the reader is back, since asking acknowledges the previous message.
            coming = coming or asyncio.ensure_future(anext(events))
            await asyncio.wait([coming], timeout=None if due_s is None else due_s - now_s())
            if coming.done():
                event, coming = coming.result(), None
                if isinstance(event, Subscribed):
                    due_s = now_s()
                if proof and proof.has_gap:
                    due_s, proof.has_gap = now_s(), False
                yield event
    finally:
        if coming:
            coming.cancel()
            with suppress(asyncio.CancelledError):
                await coming
        await events.aclose()


async def _each_once(
    events: AsyncGenerator[Event, None], symbols: set[str], kinds: set[str]
) -> AsyncGenerator[Message, None]:
    """Filters too, since a resumed session still has the topics of an earlier call."""
    seen = set()
    async with aclosing(events):
        async for event in events:
            if not isinstance(event, Message) or event.__struct_config__.tag not in kinds:
                continue
            if symbols and (symbol := getattr(event, "symbol", None)) and symbol not in symbols:
                continue
            if symbols and isinstance(event, Notice) and symbols.isdisjoint(event.revisions):
                continue
            if key := _identity(event):
                if key in seen:
                    continue
                seen.add(key)
            yield event


def _identity(message: Message) -> object:
    """What two deliveries of a stored message have in common. None for one that is not stored."""
    if isinstance(message, Close):
        return message.mode, message.symbol, message.date, message.revision
    return msgspec.json.encode(message) if isinstance(message, Notice | Restatement) else None


def _text(path: File | None) -> str | None:
    return None if path is None else os.fspath(path)
