"""JSON from a URL, polled."""

import asyncio
import json
import time
from urllib.parse import quote

import aiohttp

from feeds.adapters.web import NotFoundError, WebFeed
from feeds.errors import FeedError
from feeds.link import BATCH_BYTES, Link
from feeds.secret import Secret
from feeds.settings import Seconds
from feeds.subscribe import render


class HttpFeed(WebFeed, frozen=True, kw_only=True):
    SCHEMES = ("http", "https")

    interval_s: Seconds = 5.0
    body: Secret | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.interval_s >= self.silence_s:
            raise ValueError(f"interval_s: must be less than silence_s ({self.silence_s:g})")

    async def run(self, link: Link) -> None:
        async with self.session(link) as (session, url):
            body = link.reveal(self.body) if self.body else None
            if body is not None:
                session.headers.setdefault("Content-Type", "application/json")
            while True:
                started_s = time.monotonic()
                link.retry_after_s = self.interval_s  # a failure must not quicken the polling
                if link.context.market_open() or not link.state.connected:
                    await self._poll(
                        session, link, self._requests(url, body, link.context.cusips())
                    )
                    link.connected()
                await link.wait(started_s + self.interval_s - time.monotonic())

    def _requests(
        self, url: str, body: str | None, cusips: list[str]
    ) -> list[tuple[str, str | None]]:
        """The URL and body of each request of one poll."""
        if body is None:
            escaped = [quote(symbol, safe="") for symbol in self.symbols]
            return [(address, None) for address in render(url, cusips, ",".join, escaped)]
        return [(url, text) for text in render(body, cusips, json.dumps, self.symbols)]

    async def _poll(
        self, session: aiohttp.ClientSession, link: Link, requests: list[tuple[str, str | None]]
    ) -> None:
        """With a request per security, one that the vendor lacks must not cost the rest."""
        not_found = 0
        for url, body in requests:
            try:
                await self._fetch(session, link, url, body)
            except NotFoundError:
                not_found += 1
                if not_found == len(requests):
                    raise
        if not_found:
            link.warn("refusal", f"{not_found} of {len(requests)} securities were not found")

    async def _fetch(
        self, session: aiohttp.ClientSession, link: Link, url: str, body: str | None
    ) -> None:
        content = bytearray()
        try:
            async with (
                asyncio.timeout(self.connect_timeout_s),
                session.request("GET" if body is None else "POST", url, data=body) as response,
            ):
                link.connected()
                async for piece in response.content.iter_chunked(BATCH_BYTES):
                    content += piece
                    if len(content) > self.max_message_bytes:
                        break
        except TimeoutError:
            raise FeedError(f"no whole answer in {self.connect_timeout_s:g} s") from None
        await link.message(bytes(content), self.fields)
