"""The ledger's reference data and documents, turned into the engine's objects."""

import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self, TypeVar

import msgspec

from publisher.bonds.calendar import Calendar
from publisher.bonds.reference import Reference
from publisher.bonds.terms import Terms
from publisher.closing.entry import AnyEntry, Entry, NavEntry
from publisher.documents import Document, checked
from publisher.engine.close import Position
from publisher.engine.funds import Fund
from publisher.indices.composition import Composition, read_composition
from publisher.indices.definition import IndexDefinition
from publisher.ledger.store import Ledger
from publisher.pricing.marks import Marks
from publisher.pricing.model import MAX_CURVE_AGE_DAYS
from publisher.pricing.released import read_marks

T = TypeVar("T")


class Archive:
    """Covers the days from `first` to `last`, with the inputs as of `version` (None: the newest).

    `documents` finds documents by digest. A run gives one that also knows those not yet stored.
    """

    def __init__(
        self,
        ledger: Ledger,
        calendar: Calendar,
        first: dt.date,
        last: dt.date,
        *,
        version: int | None = None,
        documents: Callable[[set[str]], dict[str, str]] | None = None,
    ) -> None:
        inputs, version = ledger.inputs.reference(first, last, version)
        # A day may start from an earlier curve or fit, which is judged by earlier curves still.
        curves_from = first - dt.timedelta(3 * MAX_CURVE_AGE_DAYS)
        inputs.curves = ledger.inputs.curves(curves_from, last)
        inputs.fitted_curves = ledger.inputs.fitted_curves(curves_from, last)
        self.reference = Reference(inputs, calendar, version)
        self.first, self.last = first, last
        self._fetch = documents or ledger.closes.documents
        self._texts: dict[str, str] = {}
        self._objects: dict[str, Any] = {}

    @classmethod
    def covering(
        cls, ledger: Ledger, calendar: Calendar, entries: Sequence[AnyEntry], version: int | None
    ) -> Self:
        """One that holds all that is needed to calculate these stored closes again."""
        dates = [entry.workings.previous_date or entry.close.date for entry in entries]
        dates += filter(None, (e.close.holdings_date for e in entries if isinstance(e, NavEntry)))
        last = max(entry.close.date for entry in entries)
        archive = cls(ledger, calendar, min(dates), last, version=version)
        archive.preload(entries)
        return archive

    def preload(self, entries: Iterable[AnyEntry] = (), digests: Iterable[str] = ()) -> None:
        """Fetch in one query the documents that these closes refer to, and any further ones."""
        wanted = set(digests)
        for entry in entries:
            wanted.add(entry.workings.marks)
            if isinstance(entry, Entry):
                wanted.update((entry.workings.definition, entry.workings.composition))
        if wanted := wanted.difference(self._objects, self._texts):
            self._texts |= self._fetch(wanted)

    def marks(self, digest: str) -> Marks:
        return self._read(digest, read_marks)

    def composition(self, digest: str) -> Composition:
        return self._read(digest, read_composition)

    def definition(self, digest: str) -> IndexDefinition:
        return self._read(digest, _read_definition)

    def fund(self, digest: str) -> Fund:
        return self._read(digest, _read_fund)

    def position(self, entry: Entry) -> Position:
        close, workings = entry
        return Position(
            close.date,
            workings.settle,
            workings.side,
            self.marks(workings.marks),
            self.composition(workings.composition),
            workings.account,
            workings.leverage,
        )

    def remember(self, digest: str, content: object) -> bool:
        """Save reading back a document that was just made. Says whether it is new here."""
        is_new = digest not in self._objects
        if is_new:
            self._objects[digest] = content
        return is_new

    def _read(self, digest: str, parse: Callable[[Document, Terms], T]) -> T:
        if digest not in self._objects:
            text = self._texts.pop(digest, None) or self._fetch({digest}).get(digest)
            self._objects[digest] = parse(checked(digest, text), self.reference.terms)
        content: T = self._objects[digest]
        return content


def _read_definition(stored: Document, _: Terms) -> IndexDefinition:
    definition: IndexDefinition = msgspec.json.decode(stored.text, type=IndexDefinition)
    return definition


def _read_fund(stored: Document, _: Terms) -> Fund:
    return msgspec.json.decode(stored.text, type=Fund)
