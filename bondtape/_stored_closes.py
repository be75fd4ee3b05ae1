"""Closes, NAVs and notices from a publisher's HTTP API, which has whatever a broker lost."""

import datetime as dt
from collections.abc import AsyncGenerator, Collection, Sequence
from typing import TypeVar

import aiohttp
import msgspec

from publisher.errors import InputError
from publisher.messages import Close, Message, Nav, Notice, Restatement
from publisher.tape.subscriber import Accepts

Answer = TypeVar("Answer")

_IN_ORDER = ("restatement", "close", "nav", "notice")  # as on the tape
_SYMBOLS_PER_URL = 100
_TIMEOUT = aiohttp.ClientTimeout(sock_connect=5, sock_read=60)
_WEEK = dt.timedelta(days=7)


_read_message = msgspec.json.Decoder(Close | Nav | Notice | Restatement).decode


class _Page(msgspec.Struct):
    """Of the journal, with each message as it was sent, so that its signature can be checked."""

    next: str
    values: list[msgspec.Raw]


class Unavailable(Exception):
    """The API cannot answer just now."""


class StoredCloses:
    """With no `since`, it starts from the closes that are the latest when it is first read."""

    def __init__(
        self,
        api: str,
        symbols: Collection[str],
        types: Collection[str],
        since: dt.date | None,
        accepts: Accepts = lambda *_: True,
    ) -> None:
        self._url = api.rstrip("/").removesuffix("/api/v1") + "/api/v1"
        self._named = symbols if len(symbols) <= _SYMBOLS_PER_URL else ()
        self._since, self._accepts = since, accepts
        self._places = {kind: "" for kind in _IN_ORDER if kind in types}

    async def read(self) -> AsyncGenerator[Message, None]:
        """Every message from `since` on that was stored after the last read."""
        async with aiohttp.ClientSession(timeout=_TIMEOUT) as http:
            self._since = self._since or await self._latest_date(http)
            wanted = [("from", str(self._since)), *(("symbol", name) for name in self._named)]
            for kind in self._places:
                while True:
                    query = [("type", kind), ("after", self._places[kind]), *wanted]
                    page = await self._get(http, "/journal", _Page, query)
                    if not page.values:
                        break
                    for payload in map(bytes, page.values):
                        if self._accepts(message := _decoded(payload), payload):
                            yield message
                    self._places[kind] = page.next

    async def _latest_date(self, http: aiohttp.ClientSession) -> dt.date:
        """Indices close at different times, so the earliest, of those that have not stopped."""
        dates = [close.date for close in await self._get(http, "/closes", list[Close])]
        newest = max(dates, default=dt.date.min)
        return min((date for date in dates if newest - date <= _WEEK), default=newest)

    async def _get(
        self,
        http: aiohttp.ClientSession,
        path: str,
        answer: type[Answer],
        query: Sequence[tuple[str, str]] = (),
    ) -> Answer:
        try:
            async with http.get(self._url + path, params=query) as reply:
                status, body = reply.status, await reply.read()
        except (aiohttp.InvalidURL, aiohttp.NonHttpUrlClientError):
            raise InputError("`api` is not an address such as http://127.0.0.1:8080") from None
        except (aiohttp.ClientError, TimeoutError) as error:
            raise Unavailable(str(error) or repr(error)) from None
        if status >= 500 or status == 429:
            raise Unavailable(f"HTTP {status}")
        try:
            return msgspec.json.decode(body, type=answer)
        except msgspec.DecodeError:
            said = body[:200].decode(errors="replace")
            raise InputError(f"`api`: {path} gave HTTP {status}, {said}") from None


def _decoded(payload: bytes) -> Message:
    try:
        message: Message = _read_message(payload)
    except msgspec.DecodeError as error:
        raise InputError(f"`api`: /journal gave what is not a bondtape message: {error}") from None
    return message
