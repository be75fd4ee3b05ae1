"""HTTP GET with a time-out, a size limit and capped retries."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Mapping

import aiohttp

from publisher.errors import BondtapeError
from publisher.sources.download.settings import FetchSettings
from publisher.sources.tables import content

log = logging.getLogger(__name__)

LONGEST_WAIT_S = 60.0


class UnreachableError(BondtapeError):
    """No answer came, so the service's other data sets are not worth waiting for."""


class RefusedError(BondtapeError):
    """The service has no such table or field, or will not give it. Asking again is no use."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


class _BusyError(BondtapeError):
    def __init__(self, message: str, wait_s: float) -> None:
        super().__init__(message)
        self.wait_s = wait_s


class Client:
    def __init__(self, session: aiohttp.ClientSession, settings: FetchSettings) -> None:
        self._session = session
        self._settings = settings

    async def get(
        self, url: str, query: Mapping[str, str] | None = None, *, retry: bool = True
    ) -> bytes:
        for attempt in range(self._settings.retries if retry else 0):
            try:
                return await self._get_once(url, query)
            except (UnreachableError, _BusyError) as error:
                asked_s = error.wait_s if isinstance(error, _BusyError) else 0
                wait_s = min(max(self._settings.retry_wait_s * 2**attempt, asked_s), LONGEST_WAIT_S)
                log.info("%s; trying again in %g s", error, wait_s)
                await asyncio.sleep(wait_s)
        return await self._get_once(url, query)

    async def _get_once(self, url: str, query: Mapping[str, str] | None) -> bytes:
        name = without_login(url)
        try:
            async with self._session.get(url, params=query) as response:
                if response.status != 200:
                    raise _refusal(name, response)
                body = bytearray()
                async for block in response.content.iter_chunked(2**16):
                    body += block
                    if len(body) > content.MAX_BYTES:
                        raise BondtapeError(f"{name} sent more than the size limit")
                return bytes(body)
        except TimeoutError:
            waited_s = self._settings.timeout_s
            raise UnreachableError(f"{name} did not answer within {waited_s:g} s") from None
        except aiohttp.ClientConnectorError as error:
            raise UnreachableError(f"{name} cannot be reached ({error.os_error})") from None
        except (aiohttp.ClientError, ValueError) as error:
            raise _BusyError(f"{name} gave no whole answer ({type(error).__name__})", 0) from None


def without_login(url: str) -> str:
    """`url` for a message: a mirror's may hold a password."""
    scheme, _, rest = url.partition("://")
    host, slash, path = rest.partition("/")
    return f"{scheme}://{host.rpartition('@')[2]}{slash}{path}"


def _refusal(name: str, response: aiohttp.ClientResponse) -> BondtapeError:
    message = f"{name} answered HTTP {response.status}"
    if response.status in (408, 429) or response.status >= 500:
        asked = response.headers.get("Retry-After", "")
        return _BusyError(message, float(asked) if asked.isdecimal() else 0)
    return RefusedError(message, response.status)


@contextlib.asynccontextmanager
async def connect(settings: FetchSettings) -> AsyncIterator[Client]:
    timeout = aiohttp.ClientTimeout(total=settings.timeout_s)
    # trust_env: desks reach the internet through the proxy that HTTPS_PROXY names.
    async with aiohttp.ClientSession(
        timeout=timeout, headers={"User-Agent": settings.user_agent}, trust_env=True
    ) as session:
        yield Client(session, settings)
