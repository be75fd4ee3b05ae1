"""The ledger's reference data and documents, turned into the engine's objects."""

import datetime as dt
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import msgspec

from publisher.bonds.calendar import Calendar
from publisher.bonds.reference import Reference
from publisher.bonds.terms import Terms
from publisher.closing.entry import Entry
from publisher.documents import Document, checked, document
from publisher.engine.close import Position
from publisher.indices.composition import Composition, read_composition
from publisher.indices.definition import IndexDefinition
from publisher.ledger.spool import Spool
from publisher.ledger.store import Ledger
from publisher.pricing.evaluation import MAX_CURVE_AGE_DAYS
from publisher.pricing.marks import Marks, read_marks

T = TypeVar("T")


class Archive:
    """Covers the days from `first` to `last`, with the inputs as of `version` (None: the newest).

    New documents wait in `unsaved`, and then perhaps in `spool`, for the next commit.
    """

    def __init__(
        self,
        ledger: Ledger,
        calendar: Calendar,
        first: dt.date,
        last: dt.date,
        *,
        version: int | None = None,
        unsaved: dict[str, str] | None = None,
        spool: Spool | None = None,
    ) -> None:
        inputs, version = ledger.inputs.reference(first, last, version)
        curves_from = first - dt.timedelta(MAX_CURVE_AGE_DAYS)
        inputs.curves = ledger.inputs.curves(curves_from, last)
        inputs.fitted_curves = ledger.inputs.fitted_curves(curves_from, last)
        self.reference = Reference(inputs, calendar, version)
        self.last = last
        self.unsaved = {} if unsaved is None else unsaved
        self._ledger, self._spool = ledger, Spool() if spool is None else spool
        self._texts: dict[str, str] = {}
        self._objects: dict[str, Any] = {}
        self._definition_digests: dict[IndexDefinition, str] = {}

    def preload(self, entries: Iterable[Entry]) -> None:
        """Fetch what these closes refer to in one query."""
        digests: set[str] = set()
        for _, workings in entries:
            digests.update((workings.definition, workings.marks, workings.composition))
        if wanted := digests.difference(self._objects, self._texts, self.unsaved):
            self._texts |= self._fetch(wanted)

    def marks(self, digest: str) -> Marks:
        return self._read(digest, read_marks)

    def composition(self, digest: str) -> Composition:
        return self._read(digest, read_composition)

    def definition(self, digest: str) -> IndexDefinition:
        return self._read(digest, _read_definition)

    def position(self, entry: Entry) -> Position:
        close, workings = entry
        return Position(
            close.date,
            workings.settle,
            workings.side,
            self.marks(workings.marks),
            self.composition(workings.composition),
            workings.account,
        )

    def keep(self, content: Marks | Composition) -> str:
        digest, text = content.document
        if digest not in self._objects:
            self._objects[digest], self.unsaved[digest] = content, text
        return digest

    def keep_definition(self, definition: IndexDefinition) -> str:
        if (digest := self._definition_digests.get(definition)) is None:
            digest, text = document(definition)
            self._definition_digests[definition] = digest
            self._objects[digest], self.unsaved[digest] = definition, text
        return digest

    def _fetch(self, digests: set[str]) -> dict[str, str]:
        texts = self._spool.documents(digests)
        if stored := digests - texts.keys():
            texts |= self._ledger.closes.documents(stored)
        return texts

    def _read(self, digest: str, parse: Callable[[Document, Terms], T]) -> T:
        if digest not in self._objects:
            text = self.unsaved.get(digest) or self._texts.pop(digest, None)
            text = text or self._fetch({digest}).get(digest)
            self._objects[digest] = parse(checked(digest, text), self.reference.terms)
        content: T = self._objects[digest]
        return content


def _read_definition(stored: Document, _: Terms) -> IndexDefinition:
    definition: IndexDefinition = msgspec.json.decode(stored.text, type=IndexDefinition)
    return definition
