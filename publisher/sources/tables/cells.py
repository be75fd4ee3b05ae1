"""One cell as people and spreadsheets write it. A parser raises ValueError with the fix."""

import math
import re
import unicodedata
from collections.abc import Callable

from feeds.notation import parse_price
from publisher.sources.tables.identifiers import bare
from publisher.sources.tables.identifiers import is_cusip as is_cusip

Cell = str | float
"""Text, or a number where the format (JSON, xlsx) stores one as such."""

_BLANKS = {"", ".", "-", "--", "---", "n/a", "na", "n.a.", "nd", "null", "none", "nan"}
_BLANKS |= {"\\n", "<na>", "nat", "(null)"}
_NOT_AVAILABLE = "#n/a"  # a terminal goes on to say why: `#N/A Invalid Security`
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u201c\u201d", '"')
    | dict.fromkeys("\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\u00ad", "")
    # Left to NFKC, 86-09¼ would run together as 86-091/4.
    | {sign: " " + unicodedata.normalize("NFKC", sign).replace("\u2044", "/") for sign in "¼½¾⅛⅜⅝⅞"}
)
_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:([, '])\d{3})(?:\1\d{3})*(?:\.\d*)?", re.ASCII),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:([. '])\d{3})(?:\1\d{3})*(?:,\d*)?", re.ASCII),
}
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_DOLLARS = re.compile(r"\s*(?:US\$|\$|USD)\s*")
_IDENTIFIER = re.compile(r"[0-9A-Z][0-9A-Z*@#._-]{0,31}", re.ASCII)
_SCIENTIFIC = re.compile(r"\d[.,]\d+E\+?\d+|\dE\+\d+", re.ASCII)


def clean(cell: Cell) -> str:
    """The cell's text without padding or a spreadsheet's armour; empty if it says "no value"."""
    if not isinstance(cell, str):
        return repr(cell).removesuffix(".0")
    cell = cell[:1000]  # no value is so long, and patterns stay quick on one that is not
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell.translate(_LOOKALIKES))
    text = cell.strip()
    if text.startswith(('="', "'", '"')):
        text = text.removeprefix("=").strip("'\"").strip()
    lower = text.lower()
    return "" if lower in _BLANKS or lower.startswith(_NOT_AVAILABLE) else text


def as_percentage(fraction: float) -> str:
    """What a spreadsheet shows for a number formatted as a percentage."""
    return f"{fraction * 100:.12g}%"


def shown(cell: Cell) -> str:
    """A cell for a message: short, and with no control characters."""
    text = cell if isinstance(cell, str) else clean(cell)
    return repr(text if len(text) <= 40 else f"{text[:40]}...")


def number(text: str) -> float:
    """A number too small for thousands separators, so that a comma can only be decimal."""
    text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text) or not math.isfinite(value := float(text)):
        raise ValueError("is not a number. Write it as 4.25")
    return value


def percent(text: str) -> float:
    return number(text.removesuffix("%").rstrip())


def price(text: str) -> float:
    """A price per 100, as a decimal or in 32nds."""
    try:
        return parse_price(_DOLLARS.sub("", text).replace(",", "."))
    except ValueError:
        raise ValueError(
            "is not a price. Write it as 99.109375, or in 32nds (00 to 31) as 99-03+ or 99-034"
        ) from None


def amount(text: str, decimal_mark: Callable[[], str]) -> float:
    """A sum of money. `decimal_mark` is asked only about the likes of `1,234` and `1.234`."""
    text = _DOLLARS.sub("", text)
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    mark = decimal_mark() if _EITHER_MARK.fullmatch(text) else decimal_mark_of(text) or "."
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped[1], "")
    try:
        return number(text)
    except ValueError:
        raise ValueError("is not an amount. Write it as 1250000 or 1,250,000.00") from None


def decimal_mark_of(text: str) -> str | None:
    """The decimal mark that this number proves its writer to use, if it proves one."""
    if text.isdigit() or _EITHER_MARK.fullmatch(text):
        return None
    marks = [
        mark
        for mark, other in (".,", ",.")
        if _GROUPED[mark].fullmatch(text)
        or (mark in text and other not in text and _PLAIN.fullmatch(text.replace(mark, ".")))
    ]
    return marks[0] if len(marks) == 1 else None


def cusip(text: str) -> str:
    """A CUSIP, the CUSIP within a US ISIN, or an identifier of the user's own."""
    identifier = bare(text)
    # 9128285E3 is a CUSIP, and to a spreadsheet also 9128285000.
    multiplied = identifier.isdigit() and identifier.startswith("912") and not is_cusip(identifier)
    if multiplied or _SCIENTIFIC.fullmatch(identifier):
        raise ValueError(
            "is a CUSIP that a spreadsheet took for a number. "
            "Export the file again with that column formatted as text"
        )
    if not _IDENTIFIER.fullmatch(identifier):
        raise ValueError("is not a CUSIP. Write its nine characters, such as 912810TN8")
    return identifier
