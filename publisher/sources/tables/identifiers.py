"""CUSIPs as terminals, brokers and databases write them."""

import re
from functools import lru_cache

from feeds.notation import cusip_of

_CHARACTERS = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ*@#"
# A terminal's market sector, perhaps after a pricing source: `912810TL2@BGN Govt`.
_DECORATED = re.compile(r"(?:/(?:CUSIP|ISIN)/)?(\w+)(?:[@ ]\w+)? +GOVT|/(?:CUSIP|ISIN)/(\w+)")
_WITHOUT_CHECK_DIGIT = re.compile(r"912\d\d[0-9A-Z]{3}", re.ASCII)
_WORD = re.compile(r"\b(?:US)?912[0-9A-Z]{6,7}\b", re.ASCII)
_STRIPS_ISSUERS = ("912800", "912803", "912820", "912821", "912833", "912834")


def check_digit(eight: str) -> str:
    values = (_CHARACTERS.index(c) * (1 + place % 2) for place, c in enumerate(eight))
    return str(-sum(value // 10 + value % 10 for value in values) % 10)


def is_cusip(text: str) -> bool:
    """Whether `text` is nine characters that end in their check digit."""
    return len(text) == 9 and set(text).issubset(_CHARACTERS) and text[8] == check_digit(text[:8])


def is_strips(cusip: str) -> bool:
    return cusip.startswith(_STRIPS_ISSUERS)


def bare(text: str) -> str:
    """An identifier in capitals, out of its ISIN, and without a terminal's `Govt`."""
    text = text.strip().upper()
    match = _DECORATED.fullmatch(text)
    return cusip_of(match[1] or match[2] if match else text)


@lru_cache(maxsize=4096)
def cusip_in(text: str) -> str | None:
    """The CUSIP that `text` is, or begins with eight characters of, or has among its words."""
    identifier = bare(text)
    if is_cusip(identifier):
        return identifier
    if _WITHOUT_CHECK_DIGIT.fullmatch(identifier) and not identifier.isdigit():
        return identifier + check_digit(identifier)
    found = set(filter(is_cusip, map(cusip_of, _WORD.findall(text.upper()))))
    return found.pop() if len(found) == 1 else None
