"""An index that is only being tried: calculated on the ledger's prices, and stored nowhere."""

import datetime as dt
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

import msgspec

from publisher.analytics.subject import ListedLevels, Snapshot, Step, Subject, holdings_of, level_of
from publisher.closing.archive import Archive
from publisher.closing.entry import Entry
from publisher.closing.history import trial_closes
from publisher.closing.outcome import Outcome, listed, notes
from publisher.closing.rulebook import Rulebook
from publisher.closing.run import Revised
from publisher.errors import InputError
from publisher.indices.catalog import built_in, catalog
from publisher.indices.definition import IndexDefinition, holds_cash
from publisher.ledger.store import Ledger
from publisher.messages import Close

SYMBOL = "TRIAL"

_CLOSES_PER_ARCHIVE = 64  # few queries, yet a small universe of securities


@dataclass(frozen=True)
class Trial:
    """A definition, with the calendar and the review's limits that it is tried under."""

    definition: IndexDefinition
    rulebook: Rulebook
    longest: dt.timedelta | None = None
    """How much history the analytics may calculate for it, if not all that the ledger has."""


def trial_of(table: Mapping[str, Any], rulebook: Rulebook) -> Trial:
    """From an `[[indices]]` table, which may be `like` one of the settings' own indices too."""
    ours = {definition.symbol for definition in built_in()}
    own = [msgspec.to_builtins(each) for each in rulebook.definitions if each.symbol not in ours]
    try:
        return Trial(catalog([*own, {"symbol": SYMBOL, **table}])[-1], rulebook)
    except InputError as error:
        raise InputError(str(error).replace(f"indices[{len(own)}]", "definition", 1)) from None


def trial_history(
    ledger: Ledger, trial: Trial, first: dt.date | None, last: dt.date | None
) -> tuple[list[Close], list[str]]:
    """The closes that `backfill` would give it, and warnings."""
    outcome = Outcome()
    closes: list[Close] = [entry.close for entry, _ in _struck(ledger, trial, first, last, outcome)]
    return closes, list(_warnings(outcome))


class TriedIndex(ListedLevels, Subject):
    """Runs over the days on which the ledger has closes or, if it has none, prices or curves.

    It keeps its closes as the ledger would, and reads their prices back when they are needed.
    """

    def __init__(self, ledger: Ledger, trial: Trial) -> None:
        self._ledger, self._trial = ledger, trial
        self._archive = lru_cache(2)(self._read_archive)
        self._entries: list[Entry] = []
        self._documents: dict[str, str] = {}

        stored = ledger.closes.marks_between(dt.date.min, dt.date.max)
        first, last = (stored[0].date, stored[-1].date) if stored else (None, None)
        if trial.longest:
            if not (first and last):
                raise InputError(f"{trial.definition.symbol} needs a ledger that has closes")
            first = max(first, last - trial.longest)
        in_ledger, outcome = {marks.digest for marks in stored}, Outcome()
        for entry, row in _struck(ledger, trial, first, last, outcome):
            assert isinstance(entry, Entry)
            self._entries.append(entry)
            position = row.result.position
            documents = position.composition.document, position.marks.document
            self._documents |= {
                digest: text for digest, text in documents if digest not in in_ledger
            }
        if outcome.problems:  # or its last close would pass for the latest
            raise InputError("\n".join(_warnings(outcome)))
        self._places = {entry.close.date: place for place, entry in enumerate(self._entries)}
        super().__init__(trial.definition.symbol, [level_of(e.close) for e in self._entries])

    def snapshot(self, day: dt.date) -> Snapshot:
        place = self._places[day]
        archive, entry = self._archive(place // _CLOSES_PER_ARCHIVE), self._entries[place]
        reference, position = archive.reference, archive.position(entry)
        # A monthly index describes the day it has had, and the others the day to come.
        has_had_a_day = place > 0 and holds_cash(self._trial.definition)
        held = self.contributions(day) if has_had_a_day else holdings_of(reference, position)
        return Snapshot(reference, position, held, entry.close.modified_duration)

    def steps(self, first: dt.date, last: dt.date) -> Iterator[Step]:
        for places in pairwise(range(self._places[first], self._places[last] + 1)):
            archive = self._archive(places[1] // _CLOSES_PER_ARCHIVE)
            yield Step(archive.reference, *(archive.position(self._entries[at]) for at in places))

    def definition(self, day: dt.date) -> IndexDefinition:
        return self._trial.definition

    def _read_archive(self, part: int) -> Archive:
        """Covers some closes, and the one before them."""
        start = part * _CLOSES_PER_ARCHIVE
        entries = self._entries[max(start - 1, 0) : start + _CLOSES_PER_ARCHIVE]
        span, calendar = (
            (entries[0].close.date, entries[-1].close.date),
            self._trial.rulebook.calendar,
        )
        return Archive(self._ledger, calendar, *span, documents=self._find_documents)

    def _find_documents(self, digests: set[str]) -> dict[str, str]:
        own = {digest: self._documents[digest] for digest in digests & self._documents.keys()}
        return own | self._ledger.closes.documents(digests - own.keys())


def _struck(
    ledger: Ledger, trial: Trial, first: dt.date | None, last: dt.date | None, outcome: Outcome
) -> Iterator[Revised]:
    rules = trial.rulebook, trial.definition
    return trial_closes(ledger, *rules, first, last, now_s=time.time(), outcome=outcome)


def _warnings(outcome: Outcome) -> Iterator[str]:
    """A backfill's advice is to release or restate a close, and a trial has stored none."""
    if outcome.no_prices:
        yield (
            f"Skipped {listed(outcome.no_prices)}: there are no closing prices for what it holds, "
            "and no par curve (for TIPS, a real one)."
        )
    for symbol, (date, objection) in outcome.held.items():
        yield (
            f"{symbol}: the review objects to the close of {date}, so it is preliminary: "
            f"{objection}. A trial is stored nowhere: import better input, and try it again."
        )
    yield from notes(replace(outcome, no_prices={}, held={}))
