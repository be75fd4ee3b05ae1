"""Our levels on the sponsor's basis, as a run goes from day to day. No level of ours reads it."""

import datetime as dt
from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from publisher.closing.entry import AnyEntry, Entry, read_close
from publisher.closing.job import Job
from publisher.engine.official import RECENT_LEVELS, OfficialBasis, Pair, judge
from publisher.ledger.store import Ledger


def pairs_of(
    ledger: Ledger, symbol: str, before: dt.date | None = None, most: int | None = None
) -> list[Pair]:
    """An index's official levels on days that have a close, oldest first, or the `most` latest."""
    closes = ledger.closes.with_official_levels(symbol, before, most)
    levels = ledger.inputs.official_levels(symbol, closes[0].date) if closes else {}
    return [Pair(levels[close.date], read_close(close.message)) for close in closes]


class OfficialBases:
    """Each index's latest official levels before the open day, beside the run's own closes.

    Those closes may be corrections that are not stored yet, so the ledger is read just once.
    """

    def __init__(self, ledger: Ledger, job: Job, indices: Sequence[str]) -> None:
        symbols = set(ledger.inputs.official_symbols()).intersection(indices)
        self._levels = {s: ledger.inputs.official_levels(s, job.first) for s in symbols}
        self._recent: dict[str, list[Pair]] = {}
        for symbol in symbols:
            stored = pairs_of(ledger, symbol, job.first, RECENT_LEVELS)
            self._recent[symbol] = [pair for pair in stored if job.sees(symbol, pair.close.date)]

    def opening(self, symbol: str) -> OfficialBasis | None:
        """The basis of the open day's ticks."""
        return judge(self._recent.get(symbol, ())).basis

    def added_to(self, entries: list[AnyEntry], decimals: int) -> list[AnyEntry]:
        """New revisions of one close, with their `official_basis_level` if there is one."""
        if entries[0].close.symbol not in self._recent:
            return entries
        return [self._added_to(entry, decimals) for entry in entries]

    def pass_day(self, closes: Mapping[str, AnyEntry]) -> None:
        """Take in the closes that the open day ends with."""
        for symbol in self._recent:
            if entry := closes.get(symbol):
                self._recent[symbol] = self._up_to(entry)

    def _added_to(self, entry: AnyEntry, decimals: int) -> AnyEntry:
        if not (isinstance(entry, Entry) and (basis := judge(self._up_to(entry)).basis)):
            return entry
        level = round(entry.close.level * basis.ratio, decimals)
        close = replace(entry.close, official_basis_level=level, official_date=basis.date)
        return Entry(close, entry.workings)

    def _up_to(self, entry: AnyEntry) -> list[Pair]:
        close = entry.close
        recent, official = self._recent[close.symbol], self._levels[close.symbol].get(close.date)
        return recent if official is None else [*recent, Pair(official, close)][-RECENT_LEVELS:]
