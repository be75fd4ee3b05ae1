"""Which web pages may read the service. A browser names the page's origin in each request."""

import ipaddress
import re
from collections.abc import Collection
from urllib.parse import urlsplit

ANY = "*"
_ORIGIN = re.compile(r"https?://(\[[0-9a-f:.]+\]|[a-z0-9_.-]+)(:[0-9]{1,5})?")
_DEFAULT_PORT = re.compile(r"(?<=^http:)(//.*):80$|(?<=^https:)(//.*):443$")


def as_origin(text: str) -> str:
    """`text` as a browser would send it. Raises ValueError if it is no origin."""
    origin = _DEFAULT_PORT.sub(r"\1\2", text.lower().removesuffix("/"))
    if origin != ANY and not _ORIGIN.fullmatch(origin):
        raise ValueError(
            f"`allow_origins` has {text!r}: write SCHEME://HOST:PORT with no path, as in "
            "http://localhost:8000"
        )
    return origin


def is_allowed(origin: str, allowed: Collection[str]) -> bool:
    return origin in allowed or ANY in allowed


def is_own_address(origin: str, host: str, *, may_be_browser: bool) -> bool:
    """Whether `origin` only repeats the address that was dialled, as paho and other libraries do.

    A browser sends that too, for a site that has pointed its own name at this machine. So from a
    browser it counts only for a numeric address or `localhost`, which no site can own.
    """
    if origin.lower() not in (f"http://{host.lower()}", f"https://{host.lower()}"):
        return False
    if not may_be_browser:
        return True
    try:
        name = urlsplit(origin).hostname or ""
        return name == "localhost" or bool(ipaddress.ip_address(name))
    except ValueError:
        return False
