"""Finds the STRIPS among a fund's holdings. None is imported, so the rows define them."""

import re
from collections.abc import Sequence

from publisher.engine.strips import LONGEST, Strips
from publisher.sources.matching.descriptions import described
from publisher.sources.matching.matcher import STRIPS, Clues, Match, Securities

_OF_TIPS = re.compile(r"\b(?:tips?|tii|tiin|siip|cpi|infl\w*)\b", re.IGNORECASE)
_KINDS = {
    "STRIPS-P": re.compile(r"\b(?:prin\w*|po)\b|^sp ", re.IGNORECASE),
    "STRIPS-I": re.compile(r"\b(?:int|interest|coupon|cpn|io)\b|^s ", re.IGNORECASE),
}
_FIRST_PAYDAY = 15
"""Notes and bonds pay on the 15th, or at the end of a month."""


def with_strips(known: Securities, rows: Sequence[Clues]) -> tuple[list[Match], list[Strips]]:
    """A match for each row, and the STRIPS that were matched. Every row must have its `day`.

    A STRIPS with no CUSIP is named by its kind and maturity, as in `STRIPS-P-2051-11-15`.
    """
    matches, found = known.match(rows), dict[str, Strips]()
    for place, (row, match) in enumerate(zip(rows, matches, strict=True)):
        security = known.by_cusip.get(match.cusip or "")
        if security and security.coupon_pct and described(row.words).family == "strips":
            matches[place] = Match(None, "is called a STRIPS, but has the CUSIP of a whole bond")
        elif match.reason == STRIPS:
            maturity, _ = row.terms
            kind = next((kind for kind, said in _KINDS.items() if said.search(row.words)), "STRIPS")
            cusip, fault = match.cusip or f"{kind}-{maturity}", _fault(row)
            if maturity and found.setdefault(cusip, Strips(cusip, maturity)).maturity != maturity:
                fault = "is a STRIPS that an earlier row gives another maturity"
            matches[place] = Match(cusip, fault)
    return matches, [found[cusip] for cusip in sorted(found)]


def _fault(row: Clues) -> str:
    maturity, _ = row.terms
    assert row.day
    if _OF_TIPS.search(row.words):
        return "is stripped from a TIPS, which bondtape does not value"
    if maturity is None:
        return "is a STRIPS with no maturity"
    if maturity.day < _FIRST_PAYDAY or abs(maturity - row.day) > LONGEST:
        return f"is a STRIPS of {maturity}, when no note or bond pays"
    return ""
