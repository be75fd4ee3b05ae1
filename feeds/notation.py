"""How the Treasury market writes prices and names securities."""

import math
import re
from fractions import Fraction

_DECIMAL = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_THIRTY_SECONDS = re.compile(r"(\d{1,4})[-':](\d\d)(\d|\.\d{1,4}| ?[+-]| \d/[248]|)", re.ASCII)
_POINTS_AND_FRACTION = re.compile(r"(\d{1,4}) (\d{1,3})/(2|4|8|16|32|64|128|256)", re.ASCII)
_FRACTION_SIGNS = str.maketrans(
    {"¼": " 1/4", "½": " 1/2", "¾": " 3/4", "⅛": " 1/8", "⅜": " 3/8", "⅝": " 5/8", "⅞": " 7/8"}
)
_US_ISIN = re.compile(r"US([0-9A-Z]{9})\d", re.ASCII)


def parse_price(text: str) -> float:
    """A finite decimal, cash 32nds such as `99-03+` or `115'09`, or a fraction: `99 17/32`."""
    text = text.strip()
    if _DECIMAL.fullmatch(text):
        if not math.isfinite(price := float(text)):
            raise ValueError(f"{text[:40]!r} is too large to be a price")
        return price
    spelt = " ".join(text.translate(_FRACTION_SIGNS).split())
    if (match := _POINTS_AND_FRACTION.fullmatch(spelt)) and int(match[2]) < int(match[3]):
        return int(match[1]) + int(match[2]) / int(match[3])
    match = _THIRTY_SECONDS.fullmatch(spelt)
    if match is None:
        raise ValueError(f"{text[:40]!r} is not a price: write it as 99.109375, 99-03+ or 99-034")
    points, thirty_seconds, part = int(match[1]), int(match[2]), _part_of_32nd(match[3].strip())
    if thirty_seconds > 31:
        raise ValueError(f"{spelt!r} is not a price: 32nds run from 00 to 31")
    if part >= 1:
        raise ValueError(f"{spelt!r} is not a price: the third digit is eighths, from 0 to 7")
    return points + (thirty_seconds + part) / 32


def parse_rate(text: str) -> float:
    """A yield or discount rate in percent, with or without its sign: `5.219%` is 5.219."""
    number = text.strip().removesuffix("%").rstrip()
    if not (_DECIMAL.fullmatch(number) and math.isfinite(rate := float(number))):
        raise ValueError(f"{text[:40]!r} is not a rate: write it as 5.219 or 5.219%")
    return rate


def _part_of_32nd(text: str) -> float:
    """What follows the 32nds: nothing, a digit of eighths, `+` or `-` a half, `.25` or `1/4`."""
    if text in ("+", "-"):
        return 0.5 if text == "+" else -0.5
    return int(text) / 8 if text.isdigit() else float(Fraction(text or 0))


def cusip_of(text: str) -> str:
    """`text` trimmed and in capitals; of a US ISIN with the right check digit, its CUSIP."""
    text = text.strip().upper()
    match = _US_ISIN.fullmatch(text)
    return match[1] if match and isin_of(match[1]) == text else text


def isin_of(cusip: str) -> str:
    """The US ISIN of a CUSIP, with its Luhn check digit."""
    digits = "".join(str(int(character, 36)) for character in f"US{cusip}")
    doubled = (int(digit) * (2 - place % 2) for place, digit in enumerate(reversed(digits)))
    return f"US{cusip}{-sum(value // 10 + value % 10 for value in doubled) % 10}"
