"""What network feeds share: the URL, verified TLS, and plain connections."""

import asyncio
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import ClassVar
from urllib.parse import SplitResult, unquote, urlsplit

from feeds.errors import FeedError
from feeds.link import BATCH_BYTES, Link
from feeds.secret import Secret
from feeds.settings import FeedSettings
from feeds.tls import client_context


class NetworkFeed(FeedSettings, frozen=True, kw_only=True):
    """A feed at a URL. `SCHEMES` names its plain scheme and the one that means TLS."""

    SCHEMES: ClassVar[tuple[str, str]] = ("tcp", "tls")

    url: Secret
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    def __post_init__(self) -> None:
        if self.key_file and not self.cert_file:
            raise ValueError("cert_file: missing, though key_file is given")
        if "${" not in self.url.template:
            self._split(self.url.template)

    def check(self) -> None:
        super().check()
        try:
            self.tls(self._split(self.url.reveal()[0]))
        except ValueError as error:
            raise FeedError(str(error)) from None

    def address(self, link: Link) -> SplitResult:
        """The URL with its secrets filled in."""
        try:
            url = self._split(link.reveal(self.url))
        except ValueError as error:
            raise FeedError(str(error)) from None
        for credential in (url.password or "", unquote(url.password or ""), url.query):
            link.redact.hide(credential)
        return url

    def tls(self, url: SplitResult) -> ssl.SSLContext | None:
        """None for the plain scheme. Otherwise the certificate and host name are always checked."""
        if url.scheme == self.SCHEMES[0]:
            return None
        return client_context(self.ca_file, self.cert_file, self.key_file)

    async def endpoint(self, link: Link) -> tuple[SplitResult, ssl.SSLContext | None]:
        """`address` and `tls`. Loading the system's certificates is too slow for the event loop."""
        url = self.address(link)
        plain = url.scheme == self.SCHEMES[0]
        return url, None if plain else await asyncio.to_thread(self.tls, url)

    @asynccontextmanager
    async def connect(
        self, link: Link
    ) -> AsyncIterator[tuple[asyncio.StreamReader, asyncio.StreamWriter]]:
        """A connection that stops reading, and so slows the sender, when the feed falls behind."""
        url, tls = await self.endpoint(link)
        reader, writer = await asyncio.open_connection(
            url.hostname, url.port, ssl=tls, limit=BATCH_BYTES
        )
        try:
            yield reader, writer
        finally:
            writer.transport.abort()  # a polite close could wait for ever on a dead peer

    def _split(self, text: str) -> SplitResult:
        """No error quotes the URL, which may hold a credential."""
        plain, secure = self.SCHEMES
        needs_port = plain == "tcp"
        try:
            url = urlsplit(text)
            usable = url.scheme in self.SCHEMES and url.hostname and (url.port or not needs_port)
        except ValueError:
            usable = False
        if not usable:
            rest = "HOST:PORT" if needs_port else "HOST[:PORT]"
            raise ValueError(f"url: expected {plain}://{rest} or {secure}://{rest}")
        if url.scheme == plain and (self.ca_file or self.cert_file):
            raise ValueError(
                f"url: certificates are set but {plain}:// is not TLS; use {secure}://"
            )
        return url
