"""HTTP GET from the public services: a few requests at a time, with limits and retries."""

import asyncio
import contextlib
import logging
import re
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Collection, Mapping
from typing import TypeVar
from urllib.parse import urlsplit

import aiohttp
import msgspec

from publisher.errors import BondtapeError
from publisher.sources.download.network import proxy_for, trusted_authorities, without_login
from publisher.sources.download.settings import FetchSettings
from publisher.sources.tables import content

log = logging.getLogger(__name__)

T = TypeVar("T")

LONGEST_WAIT_S = 60.0
REQUESTS_PER_HOST = 4

_WEB_PAGE = re.compile(rb"(?:\xef\xbb\xbf)?\s*<")
_LOG_IN = (
    "The proxy wants a login: set HTTPS_PROXY=http://user:password@host:port. If it takes only a "
    "Windows login (NTLM or Kerberos), point HTTPS_PROXY at a local relay such as Cntlm or Px."
)
_TRUST = (
    "If your company inspects HTTPS traffic, name the PEM file of its certificate authority in "
    "`[fetch] ca_file` or SSL_CERT_FILE. Otherwise update the system's ca-certificates package."
)


class DownloadError(BondtapeError):
    """A request failed. `remedy` is what the user can do about it, where that is known."""

    def __init__(self, message: str, remedy: str = "") -> None:
        super().__init__(message)
        self.remedy = remedy


class RetiredError(DownloadError):
    """HTTP 404 or 410: the service has no such table. No other answer means that."""


class BadRequestError(DownloadError):
    """HTTP 400, which is how Fiscal Data refuses a field that a table lacks."""


class _BlockedError(DownloadError):
    """No request to this service can succeed until the user changes a setting."""


class _PassingError(DownloadError):
    """The same request may succeed a little later, after `wait_s` if the service says so."""

    wait_s = 0.0


class _UnreachableError(_PassingError):
    """No answer came at all."""


class EmptyAnswerError(_PassingError):
    """HTTP 200 with nothing in it."""


class Client:
    """The requests to one service, whose address is `base_url`."""

    def __init__(
        self,
        session: aiohttp.ClientSession,
        settings: FetchSettings,
        base_url: str,
        turns: asyncio.Semaphore,
    ) -> None:
        self._session, self._settings, self._turns = session, settings, turns
        self._base_url, self._proxy = base_url.rstrip("/"), proxy_for(base_url)
        self._given_up: DownloadError | None = None

    async def json(self, path: str, shape: type[T], query: Mapping[str, str] | None = None) -> T:
        decoder = msgspec.json.Decoder(shape, strict=False)
        return await self.get(path, decoder.decode, query)

    async def get(
        self,
        path: str,
        decode: Callable[[bytes], T],
        query: Mapping[str, str] | None = None,
        *,
        retry: bool = True,
    ) -> T:
        """The answer, decoded. One that is empty, a web page or undecodable is asked for again."""
        settings, url = self._settings, f"{self._base_url}/{path}"
        # A request keeps its turn while it waits, so that a busy service gets fewer.
        async with self._turns:
            if self._given_up:
                message = "not tried, as another request to the same service did not get through"
                raise DownloadError(message, self._given_up.remedy)
            try:
                for attempt in range(settings.retries if retry else 0):
                    try:
                        return _decoded(url, await self._body(url, query), decode)
                    except _PassingError as error:
                        wait_s = max(settings.retry_wait_s * 2**attempt, error.wait_s)
                        wait_s = min(wait_s, LONGEST_WAIT_S)
                        log.info("%s; trying again in %g s", error, wait_s)
                        await asyncio.sleep(wait_s)
                return _decoded(url, await self._body(url, query), decode)
            except (_UnreachableError, _BlockedError) as error:
                self._given_up = error
                raise

    async def _body(self, url: str, query: Mapping[str, str] | None) -> bytes:
        name, proxy = without_login(url), without_login(self._proxy or "")
        try:
            async with self._session.get(url, params=query, proxy=self._proxy) as response:
                if response.status != 200:
                    raise _refusal(name, response.status, response.headers)
                body = bytearray()
                async for block in response.content.iter_chunked(2**16):
                    body += block
                    if len(body) > content.MAX_BYTES:
                        raise DownloadError(f"{name} sent more than the size limit")
                return bytes(body)
        except TimeoutError:
            waited_s = self._settings.timeout_s
            raise _UnreachableError(f"{name} did not answer within {waited_s:g} s") from None
        except aiohttp.ClientHttpProxyError as error:
            message = f"the proxy {proxy} answered HTTP {error.status} for {name}"
            if error.status >= 500:
                raise _UnreachableError(message) from None
            allow = f"Ask the proxy's administrator to allow {urlsplit(url).hostname}."
            raise _BlockedError(message, _LOG_IN if error.status == 407 else allow) from None
        except aiohttp.ClientConnectorCertificateError as error:
            cause = getattr(error.certificate_error, "verify_message", error.certificate_error)
            message = f"the certificate of {error.host} is not trusted ({cause})"
            raise _BlockedError(message, _TRUST) from None
        except aiohttp.ClientConnectorError as error:
            if self._proxy:
                message = f"{name} cannot be reached through the proxy {proxy} ({error.os_error})"
                raise _UnreachableError(message, "Check the address in HTTPS_PROXY.") from None
            remedy = "If this network reaches the internet by a proxy, set HTTPS_PROXY=host:port."
            message = f"{name} cannot be reached ({error.os_error})"
            raise _UnreachableError(message, remedy) from None
        except (aiohttp.ClientError, ValueError) as error:
            raise _PassingError(f"{name} gave no whole answer ({type(error).__name__})") from None


def _decoded(url: str, body: bytes, decode: Callable[[bytes], T]) -> T:
    name = without_login(url)
    if not body or body.isspace():
        raise EmptyAnswerError(f"{name} sent an empty answer")
    if _WEB_PAGE.match(body):
        raise _PassingError(f"{name} sent a web page in place of data, as a firewall does")
    try:
        return decode(body)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise _PassingError(f"{name} did not answer as documented: {error}") from None


def _refusal(name: str, status: int, headers: Mapping[str, str]) -> DownloadError:
    message = f"{name} answered HTTP {status}"
    if status in (404, 410):
        return RetiredError(message)
    if status == 400:
        return BadRequestError(message)
    if status == 407:
        return _BlockedError(f"the proxy answered HTTP 407 for {name}", _LOG_IN)
    if status not in (403, 408, 429) and status < 500:  # a firewall's 403 often passes
        return DownloadError(message)
    error = _PassingError(message)
    if (asked := headers.get("Retry-After", "")).isdecimal():
        error.wait_s = float(asked)
    return error


@contextlib.asynccontextmanager
async def connect(
    settings: FetchSettings, base_urls: Collection[str]
) -> AsyncIterator[dict[str, Client]]:
    """A client for each service, by its base URL."""
    tls = None
    if any(url.startswith("https") for url in base_urls):
        tls = await asyncio.to_thread(trusted_authorities, settings.ca_file)
    turns: dict[str, asyncio.Semaphore] = defaultdict(lambda: asyncio.Semaphore(REQUESTS_PER_HOST))
    async with aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(ssl=tls or True),
        timeout=aiohttp.ClientTimeout(total=settings.timeout_s),
        headers={"User-Agent": settings.user_agent},
        trust_env=True,  # for logins in ~/.netrc
    ) as session:
        yield {
            url: Client(session, settings, url, turns[urlsplit(url).netloc]) for url in base_urls
        }
