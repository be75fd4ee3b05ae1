"""Which web pages may read the service. A browser names the page's origin in each request."""

import re
from collections.abc import Collection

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
