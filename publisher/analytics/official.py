"""A sponsor's imported levels beside our closes: to compare with, and to warn of."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import pairwise

from publisher.analytics.results import Level
from publisher.analytics.subject import ListedLevels
from publisher.bonds.inputs import OfficialLevel
from publisher.closing.official import pairs_of
from publisher.closing.outcome import listed_days
from publisher.engine.official import RECENT_LEVELS, Pair, Verdict, describe_gap, gap_bp, judge
from publisher.errors import InputError
from publisher.ledger.store import Ledger

OFFICIAL = "OFFICIAL"
"""What `compare` takes in place of a symbol, for the official levels of the other side."""

_OTHER_BASE_BP = 1000
"""No difference of prices or holdings opens such a gap between one official level and the next."""


class OfficialLevels(ListedLevels):
    """Those of one index, on the days on which it has a close."""

    def __init__(self, ledger: Ledger, symbol: str) -> None:
        if symbol not in ledger.inputs.official_symbols():
            raise InputError(
                f"{symbol} has no official levels. Import an index's from a file with the columns "
                "date,symbol,official_level"
            )
        self._pairs, self._of = pairs_of(ledger, symbol), symbol
        levels = [
            Level(symbol=OFFICIAL, date=close.date, level=level, reinvested_level=level)
            for level, close in self._pairs
        ]
        super().__init__(OFFICIAL, levels)

    def doubted_dates(self, first: dt.date, last: dt.date) -> list[dt.date]:
        """The levels in doubt from `first` to `last`. A span across a change of base is refused."""
        span = [pair for pair in self._pairs if first <= pair.close.date <= last]
        for earlier, later in pairwise(pair for pair in span if pair.close.level > 0):
            if abs(gap_bp(earlier, later)) > _OTHER_BASE_BP:
                raise InputError(
                    f"The official level of {self._of} on {later.close.date} has another base or "
                    f"unit, or is mistyped: {describe_gap(earlier, later)}. Import the right "
                    "levels, or compare a span on one side of that day"
                )
        verdicts = _verdicts(self._pairs).items()
        return [day for day, verdict in verdicts if verdict.doubt and first <= day <= last]


def import_doubts(ledger: Ledger, imported: Sequence[OfficialLevel]) -> Iterator[str]:
    """What to say of the levels that an import has added or changed."""
    days_of = defaultdict(set)
    for level in imported:
        days_of[level.symbol].add(level.date)
    for symbol, days in sorted(days_of.items()):
        verdicts = _verdicts_since(ledger, symbol, min(days))
        if unclosed := days - verdicts.keys():
            yield (
                f"{symbol} has no close on {listed_days(unclosed)}. An official level is kept, but "
                "is checked and used only once its day has a close."
            )
        # A level that is put in before others may show that the next of them is wrong.
        days |= {later for earlier, later in pairwise(verdicts) if earlier in days}
        yield from _warnings(symbol, verdicts, days)


def closing_doubts(ledger: Ledger, days: Collection[dt.date]) -> Iterator[str]:
    """What to say of the official levels of `days`, which have just been given closes."""
    for symbol in ledger.inputs.official_symbols() if days else ():
        yield from _warnings(symbol, _verdicts_since(ledger, symbol, min(days)), days)


def latest_doubts(ledger: Ledger) -> list[str]:
    """A warning for each index whose latest official level is not used."""
    recent = {s: pairs_of(ledger, s, most=RECENT_LEVELS) for s in ledger.inputs.official_symbols()}
    return [
        _warning(symbol, pairs[-1].close.date, verdict)
        for symbol, pairs in recent.items()
        if (verdict := judge(pairs)).doubt
    ]


def _verdicts_since(ledger: Ledger, symbol: str, first: dt.date) -> dict[dt.date, Verdict]:
    """They hold from `first` on. The few before that are judged on too short a history."""
    count = len(ledger.inputs.official_levels(symbol, first))
    return _verdicts(pairs_of(ledger, symbol, most=count + RECENT_LEVELS))


def _warnings(
    symbol: str, verdicts: Mapping[dt.date, Verdict], days: Collection[dt.date]
) -> Iterator[str]:
    if doubted := [day for day, verdict in verdicts.items() if verdict.doubt and day in days]:
        yield _warning(symbol, doubted[-1], verdicts[doubted[-1]])
        if others := doubted[:-1]:
            yield f"Check also the official levels of {symbol} on {listed_days(others)}."
    elif len(verdicts) == 1 and min(verdicts) in days:
        yield (
            f"{symbol} has one official level, so a mistake in it cannot be found. Import "
            "another day's too."
        )


def _verdicts(pairs: Sequence[Pair]) -> dict[dt.date, Verdict]:
    """How each level was judged when it was the latest."""
    return {
        pair.close.date: judge(pairs[max(count - RECENT_LEVELS, 0) : count])
        for count, pair in enumerate(pairs, 1)
    }


def _warning(symbol: str, day: dt.date, verdict: Verdict) -> str:
    instead = f"That of {verdict.basis.date}" if verdict.basis else "No official level"
    return (
        f"The official level of {symbol} on {day} is in doubt: {verdict.doubt}. {instead} is used "
        "for that day. If a level is wrong, import the right one over it."
    )
