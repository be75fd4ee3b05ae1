"""Which of a sponsor's official levels to carry forward by our own return.

A level is checked by its return since the one before, which should be close to ours. So its base
does not matter, and a mistyped level, one in another unit or one under the wrong date stands out.
"""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

from publisher.messages import Close

RECENT_LEVELS = 10
"""Only so many of the latest are judged, so that no close has to read a long history."""

# How far two returns may differ, besides the error of our prices.
_ROUNDING_BP = 3.0
_PRICING_BP = 2.0  # of yield: the sponsor has other prices, perhaps of another hour
_DRIFT_BP_A_DAY = 0.1  # and somewhat other holdings
_UNMOVED_BP = 1.0
_STALE_CARRIED_SHARE = 0.5


class Pair(NamedTuple):
    """An official level, and our close of the same day."""

    official: float
    close: Close


class OfficialBasis(NamedTuple):
    """Any later level of ours, times `ratio`, is the official level of `date` times our return."""

    date: dt.date
    ratio: float


class Verdict(NamedTuple):
    basis: OfficialBasis | None
    doubt: str
    """Why the latest level is not the one used, as the end of a sentence. Blank if it is."""


def judge(pairs: Sequence[Pair]) -> Verdict:
    """`pairs` are one index's, oldest first.

    A level is accepted if it agrees with the last one accepted. It is also accepted if it agrees
    with the one just before it, which is how a sponsor's new base is taken up. Until then the
    last one accepted stays in use, but not if it was the first: of two, either may be wrong.
    """
    accepted = previous = None
    is_confirmed = is_disputed = False
    doubt = ""
    for pair in pairs[-RECENT_LEVELS:]:
        if doubt := _unfit(pair.close):
            continue
        if accepted is None or previous is None:
            accepted = previous = pair
        elif pair.official == previous.official:
            # It is no news either way, and must not confirm the level that it repeats.
            ours_pct = _return_pct(previous.close.level, pair.close.level)
            if 100 * abs(ours_pct) > _UNMOVED_BP:
                doubt = f"it repeats that of {previous.close.date}, but ours moved {ours_pct:+.2f}%"
                is_disputed = True
        elif _agree(accepted, pair) or _agree(previous, pair):
            accepted, previous, is_confirmed = pair, pair, True
        else:
            doubt, previous, is_disputed = describe_gap(accepted, pair), pair, True
    if accepted is None or (is_disputed and not is_confirmed):
        return Verdict(None, doubt)
    official, close = accepted
    return Verdict(OfficialBasis(close.date, official / close.level), doubt)


def gap_bp(earlier: Pair, later: Pair) -> float:
    """How much more the official level has grown than ours."""
    return 1e4 * (later.official / earlier.official * earlier.close.level / later.close.level - 1)


def describe_gap(earlier: Pair, later: Pair) -> str:
    theirs_pct = _return_pct(earlier.official, later.official)
    ours_pct = _return_pct(earlier.close.level, later.close.level)
    return f"it has moved {theirs_pct:+.2f}% since {earlier.close.date}, and ours {ours_pct:+.2f}%"


def _agree(earlier: Pair, later: Pair) -> bool:
    closes = earlier.close, later.close
    allowed_bp = (
        _ROUNDING_BP
        + _PRICING_BP * max(abs(close.modified_duration or 0) for close in closes)
        + _DRIFT_BP_A_DAY * (later.close.date - earlier.close.date).days
        + max(close.error_bp or 0 for close in closes)
    )
    return abs(gap_bp(earlier, later)) <= allowed_bp


def _unfit(close: Close) -> str:
    """Why no return can be measured from this close. Its error would be in every later level."""
    if close.hold:
        return "our close of that day is held"
    if close.carried >= _STALE_CARRIED_SHARE:
        return "our close of that day has mostly old prices"
    return "" if close.level > 0 else "our level of that day is zero"


def _return_pct(earlier: float, later: float) -> float:
    return 100 * (later / earlier - 1)
