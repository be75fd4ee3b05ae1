"""Closes and NAVs from a publisher's HTTP API, which has whatever a broker lost."""

import datetime as dt
from collections.abc import AsyncGenerator, Collection, Iterator
from typing import Any

import aiohttp
import msgspec

from publisher.errors import InputError
from publisher.messages import Close, Definition, Nav

_FIRST_DAY = dt.date(1981, 1, 1)
_INDEX_DAYS_PER_REQUEST = 5000
_SYMBOLS_PER_URL = 100
_TIMEOUT = aiohttp.ClientTimeout(sock_connect=5, sock_read=60)
_DAY, _WEEK = dt.timedelta(days=1), dt.timedelta(days=7)


class Unavailable(Exception):
    """The API cannot answer just now."""


class StoredCloses:
    """With no `since`, it starts from the closes that are the latest when it is first read."""

    def __init__(
        self, api: str, symbols: Collection[str], types: Collection[str], since: dt.date | None
    ) -> None:
        self._url = api.rstrip("/").removesuffix("/api/v1") + "/api/v1"
        self._symbols, self._types, self._since = symbols, types, since

    async def read(self) -> AsyncGenerator[Close, None]:
        """Every revision from `since` on. All is read anew, as any close may have been restated."""
        async with aiohttp.ClientSession(timeout=_TIMEOUT) as http:
            indices = [each.symbol for each in await self._get(http, "/indices", Definition)]
            wanted = [symbol for symbol in indices if not self._symbols or symbol in self._symbols]
            self._since = self._since or await self._latest_date(http)
            if "close" in self._types and wanted:
                named = wanted if self._symbols and len(wanted) <= _SYMBOLS_PER_URL else []
                for span in _spans(self._since, len(named or indices)):
                    query = span + [("symbol", symbol) for symbol in named]
                    for close in await self._get(http, "/closes", Close, query):
                        yield close
            if "nav" in self._types and (not self._symbols or len(wanted) < len(self._symbols)):
                for span in _spans(self._since, 10):
                    for nav in await self._get(http, "/navs", Nav, span):
                        yield nav

    async def _latest_date(self, http: aiohttp.ClientSession) -> dt.date:
        """Indices close at different times, so the earliest, of those that have not stopped."""
        dates = [close.date for close in await self._get(http, "/closes", Close)]
        newest = max(dates, default=_FIRST_DAY)
        return min((date for date in dates if newest - date <= _WEEK), default=newest)

    async def _get(
        self,
        http: aiohttp.ClientSession,
        path: str,
        row_type: Any,
        query: list[tuple[str, str]] | None = None,
    ) -> list[Any]:
        try:
            async with http.get(self._url + path, params=query) as reply:
                status, body = reply.status, await reply.read()
        except aiohttp.InvalidURL:
            raise InputError("`api` is not an address such as http://127.0.0.1:8080") from None
        except (aiohttp.ClientError, TimeoutError) as error:
            raise Unavailable(str(error) or repr(error)) from None
        if status >= 500 or status == 429:
            raise Unavailable(f"HTTP {status}")
        if status == 404 and row_type is Nav:  # a publisher from before NAVs
            return []
        try:
            return msgspec.json.decode(body, type=list[row_type])
        except msgspec.DecodeError:
            raise InputError(
                f"`api` does not answer as bondtape does: {path} gave HTTP {status}, {body[:200]!r}"
            ) from None


def _spans(first: dt.date, count: int) -> Iterator[list[tuple[str, str]]]:
    """Queries for all days from `first` on, each small enough not to burden the publisher."""
    length = dt.timedelta(_INDEX_DAYS_PER_REQUEST // count)
    first, today = max(first, _FIRST_DAY), dt.datetime.now(dt.UTC).date()
    while first < today - length:
        yield [("revisions", "all"), ("from", str(first)), ("to", str(first + length))]
        first += length + _DAY
    yield [("revisions", "all"), ("from", str(first))]
