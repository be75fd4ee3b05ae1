"""Names that stand for securities: the benchmarks, and a vendor's own symbols."""

import re
from collections.abc import Mapping

from feeds.notation import cusip_of

BENCHMARKS = {
    "1M": "4-Week",
    "3M": "13-Week",
    "6M": "26-Week",
    "1Y": "52-Week",
    **{f"{years}Y": f"{years}-Year" for years in (2, 3, 5, 7, 10, 20, 30)},
}
"""The auction series of each name. The book knows which security is its newest."""

LONGEST_NAME = 64
_CUSIP = re.compile(r"[0-9A-Z]{9}", re.ASCII)


def symbol_table(symbols: Mapping[str, str]) -> dict[str, str]:
    """A `[feeds.symbols]` table with both sides spelt as decoded quotes spell them.

    Raises `ValueError("symbols: what is wrong")`.
    """
    table: dict[str, str] = {}
    for symbol, written in symbols.items():
        if not (symbol.strip() and symbol.isprintable() and len(symbol) <= LONGEST_NAME):
            raise ValueError(f"symbols: a name must be 1 to {LONGEST_NAME} printable characters")
        meant = cusip_of(written)
        if meant not in BENCHMARKS and not _CUSIP.fullmatch(meant):
            raise ValueError(
                f"symbols: {symbol} = {written[:LONGEST_NAME]!r} is neither a CUSIP nor one of "
                + ", ".join(BENCHMARKS)
            )
        if table.setdefault(cusip_of(symbol), meant) != meant:
            raise ValueError(f"symbols: {symbol} has two meanings, as case does not count")
    # A capture holds what the symbols mean, and its replay must not translate that again.
    for meant in table.values():
        if table.get(meant, meant) != meant:
            raise ValueError(f"symbols: {meant} is both a name and the meaning of another name")
    return table
