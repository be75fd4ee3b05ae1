"""What a name says of a security: `T 2 7/8 05/15/52`, `US TREASURY N/B 2.875% 15-MAY-2052`."""

import contextlib
import datetime as dt
import re
from functools import lru_cache
from typing import Literal, NamedTuple

from publisher.sources.tables import cells, dates

Family = Literal["nominal", "tips", "frn", "bill", "strips"]
"""Notes and bonds are one family, since sponsors use the two words alike."""

# The first that fits wins: a `TREASURY (CPI) NOTE` is a TIPS.
_FAMILIES: dict[Family, re.Pattern[str]] = {
    "strips": re.compile(r"\bstrip|^sp? 0 "),
    "tips": re.compile(r"\b(?:tips?|tii|cpi|infl\w*|i/l|index.linked)\b"),
    "frn": re.compile(r"\b(?:frns?|float\w*|fltg?|tf)\b"),
    "bill": re.compile(r"\b(?:t?bills?|cmb)\b|^b \d"),
    "nominal": re.compile(r"\b(?:t?notes?|t?bonds?|nts?|bds?|n/b)\b|^t \d"),
}
_TREASURY = re.compile(r"\b(?:(?:us)?treas\w*|tsy|trsy|ust[bn]?|tips)\b|^(?:t|tii|tf|b|sp?) [\df]")
_OTHER_TREASURY = re.compile(r"\b(?:futures?|fund|etf|repo\w*|swap|gilt|kingdom|corp\w*|ltd|inc)\b")
_PLAIN_WORDS = re.compile(
    r"u|s|us|usa|united|states|of|america|govt|government|market|based|t|n|b|wi|due|cpn|coupon"
    r"|zero|zcp|rate|cash|management|fixed|income|indexed|protected|linked|ix|years?|yr|y|weeks?"
    r"|department|bureau|the|public|debt|prin\w*|int|interest|pmt|payment|generic|[pi]o|sp"
)
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(?<![\d./])(?:\d\d?/\d\d?/\d\d(?:\d\d)?|\d{{4}}-\d\d-\d\d"
    rf"|\d\d?[- ]?{_MONTH}[- ]?\d\d(?:\d\d)?|{_MONTH}[- .]+\d\d?[-, ]+\d{{4}})(?![\d./])"
)
_COUPON = r"(?<![\w./-])(?:(?:(\d\d?)[ -]+)?([1-7])/([248])|(\d\d?(?:\.\d+)?|\.\d+))"
_MARKED_COUPON = re.compile(rf"{_COUPON} ?%")
# Saved in a code page that lacks it, the ⅛ of `T 4 ⅛` turns into `?` or worse, and 4 is no coupon.
_GARBLED = r" *[?\x80-\uffff]"
_BARE_COUPON = re.compile(rf"{_COUPON}(?![\w./-]|{_GARBLED}| (?:year|yr|week|wk|month))")
# CRSP's identifier: the maturity, a digit for the type, the coupon in hundredths, a serial digit.
_CRSP_ID = re.compile(r"(\d{8})[.,](\d{1,6})")
_CRSP_FAMILIES: dict[str, Family] = dict.fromkeys("1256", "nominal")
_CRSP_FAMILIES["4"] = "bill"


class Description(NamedTuple):
    """`None` where the words do not say."""

    family: Family | None
    maturity: dt.date | None
    coupon_pct: float | None
    names_another_issuer: bool


@lru_cache(maxsize=4096)
def described(text: str) -> Description:
    text = " ".join(text.lower().split())
    if crsp := _CRSP_ID.fullmatch(text):
        digits = crsp[2].ljust(6, "0")  # a spreadsheet drops the last zeros
        family = _CRSP_FAMILIES.get(digits[0])
        return Description(
            family, _date(crsp[1]), int(digits[1:5]) / 100 if family else None, False
        )
    days = {_date(found) for found in _DATE.findall(text)}
    rest = _DATE.sub(" ", text)
    coupons = _MARKED_COUPON.findall(rest) or _BARE_COUPON.findall(rest)
    return Description(
        family=_family(text),
        maturity=days.pop() if len(days) == 1 else None,
        coupon_pct=_coupon_pct(*coupons[0]) if len(coupons) == 1 else None,
        names_another_issuer=_names_another_issuer(rest),
    )


def coupon_pct(text: str) -> float | None:
    """A coupon on its own: `2.875`, `2,875%`, `2 7/8`, or the fraction `0.02875`."""
    try:
        value = cells.percent(text)
    except ValueError:
        match = re.fullmatch(rf"{_COUPON} ?%?", text)
        return _coupon_pct(*match.groups("")) if match else None
    return round(value * 100, 8) if abs(value) < 0.1 and "%" not in text else value


def _coupon_pct(whole: str, over: str, under: str, decimal: str) -> float:
    return float(decimal) if decimal else int(whole or 0) + int(over) / int(under)


def _family(text: str) -> Family | None:
    return next((family for family, words in _FAMILIES.items() if words.search(text)), None)


def _date(text: str) -> dt.date | None:
    with contextlib.suppress(ValueError):
        return dates.date(text, day_first=lambda: False, years_ahead=40)
    return None


def _names_another_issuer(text: str) -> bool:
    """An agency's or a company's bond can have a Treasury's maturity and coupon."""
    if _OTHER_TREASURY.search(text):
        return True
    words = re.findall(r"\b[a-z]+\b", text)
    return not _TREASURY.search(text) and not all(
        _PLAIN_WORDS.fullmatch(word) or _family(word) for word in words
    )
