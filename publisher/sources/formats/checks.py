"""What a Treasury's figures can plausibly be. A parser raises ValueError with the fix."""

import re
from typing import get_args

from publisher.bonds.inputs import SecurityType
from publisher.sources.tables import cells

LOWEST_PRICE = 10

_TYPES: dict[str, SecurityType] = {name: name for name in get_args(SecurityType)}
_TYPES |= {"tip": "tips", "cashmanagementbill": "cmb", "floatingratenote": "frn"}
_TERM = re.compile(r"(\d{1,3})[- ]*(y|w|d)(?:ears?|rs?|eeks?|ks?|ays?)?", re.IGNORECASE)
_TERM_UNITS = {"y": "Year", "w": "Week", "d": "Day"}


def security_type(text: str) -> SecurityType:
    name = re.sub(r"^(?:us)?(?:treasury|t(?=b|n))", "", re.sub(r"[\W_]", "", text.lower()))
    if found := _TYPES.get(name) or _TYPES.get(name.removesuffix("s")):
        return found
    raise ValueError(f"is not a type. Use one of {', '.join(get_args(SecurityType))}")


def term(text: str) -> str:
    if match := _TERM.fullmatch(text):
        return f"{int(match[1])}-{_TERM_UNITS[match[2].lower()]}"
    raise ValueError("is not an auction series. Write it as 30-Year or 13-Week")


def price(text: str) -> float:
    value = cells.price(text)
    if not LOWEST_PRICE <= value <= 300:
        instead = ", not a yield or a discount rate" if value < LOWEST_PRICE else ""
        raise ValueError(f"is not between 10 and 300. Give a clean price per 100 of par{instead}")
    return value


def coupon_pct(text: str) -> float:
    value = cells.percent(text)
    # Treasury's lowest coupon is an eighth of a percent, so anything less is a fraction.
    if value != 0 and not 0.125 <= value <= 20:
        raise ValueError("is not between 0.125 and 20. Give it in percent: 4.25, not 0.0425")
    return value


def rate_pct(text: str) -> float:
    value = cells.percent(text)
    if not -10 <= value <= 25:
        raise ValueError("is not between -10 and 25. Give it in percent, not in basis points")
    return value


def spread_pct(text: str) -> float:
    value = cells.percent(text)
    if abs(value) > 2:
        raise ValueError("is not between -2 and 2. Give it in percent, not in basis points")
    return value


def cpi(text: str) -> float:
    value = cells.number(text)
    if not 9 <= value <= 2000:
        raise ValueError("is not between 9 and 2000. Give the index level, not a ratio or change")
    return value
