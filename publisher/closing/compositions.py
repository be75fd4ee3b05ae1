"""What each close holds afterwards: the composition stored, the one announced, or a new choice."""

import datetime as dt

from publisher.closing.archive import Archive
from publisher.closing.entry import Entry
from publisher.closing.review.checks import may_announce
from publisher.closing.rulebook import Rulebook
from publisher.engine.close import Order
from publisher.indices.basket import announcement_day
from publisher.indices.composition import Composition, IndexStopped, as_sold
from publisher.indices.definition import (
    IndexDefinition,
    OnTheRunYield,
    holds_cash,
    settlement_date,
)
from publisher.indices.rebalance import check_no_rebalance_missed, incoming, select
from publisher.ledger.records import StoredProforma
from publisher.ledger.store import Ledger
from publisher.pricing.marks import Marks


class MissedRebalance(IndexStopped):
    """The index can go on from its last close once the day of its rebalance is imported."""


class Compositions:
    """For the closes from `first` to `last`."""

    def __init__(self, ledger: Ledger, rulebook: Rulebook, first: dt.date, last: dt.date) -> None:
        self._rulebook = rulebook
        self._stored = {
            (stored.symbol, stored.rebalance_date): stored.digest
            for stored in ledger.closes.proformas(first, last + dt.timedelta(days=10))
        }
        self._proformas = dict(self._stored)
        self._announced: list[StoredProforma] = []
        self._reselects = False

    def reselect(self) -> None:
        """From here on, choose each composition and pro-forma again from the current inputs."""
        if not self._reselects:
            self._reselects, self._proformas = True, {}

    def order(
        self,
        archive: Archive,
        definition: IndexDefinition,
        marks: Marks,
        last: Entry | None,
        stored: Entry | None,
    ) -> Order:
        """The close to calculate on `marks`, after `last` and in place of `stored`."""
        day, calendar = marks.date, self._rulebook.calendar
        previous = archive.position(last) if last else None
        if stored is None:
            if last:
                try:
                    check_no_rebalance_missed(definition, last.close.date, day, calendar)
                except IndexStopped as problem:
                    raise MissedRebalance(str(problem)) from None
                _check_same_kind(archive.definition(last.workings.definition), definition)
            settle = settlement_date(definition.settlement, day, calendar)
            new = self._incoming(archive, definition, marks, last)
            return Order(definition, settle, marks, previous, new)

        # How a close settles is fixed by its first revision, and as a rule what it holds.
        workings = stored.workings
        follows_another_day = workings.previous_date != (last.close.date if last else None)
        if self._reselects or stored.close.hold or follows_another_day:
            new = self._incoming(archive, definition, marks, last)
        else:
            new = archive.composition(workings.composition) if workings.rebalanced else None
        return Order(definition, workings.settle, marks, previous, new)

    def announce(self, archive: Archive, order: Order) -> None:
        """Fix next month's composition, once the close of its announcement day is struck."""
        definition, day, rulebook = order.definition, order.marks.date, self._rulebook
        if not holds_cash(definition):
            return
        rebalance = rulebook.calendar.last_business_day(day)
        key = definition.symbol, rebalance
        if key in self._proformas or not (
            announcement_day(rebalance, rulebook.calendar, definition) <= day < rebalance
        ):
            return
        reference = archive.reference
        try:
            chosen = select(
                definition, reference, rebalance, order.marks.price(definition.price_side)
            )
        except IndexStopped:
            return  # reported at the rebalance, if nothing has been imported by then
        if not may_announce(rulebook.closes, reference, definition, chosen, day):
            return
        self._proformas[key] = digest = archive.keep(chosen)
        if digest != self._stored.get(key):
            self._announced.append(StoredProforma(*key, digest))

    def take_announced(self) -> list[StoredProforma]:
        """The pro-formas that are new or changed since this was last called."""
        announced, self._announced = self._announced, []
        return announced

    def _incoming(
        self, archive: Archive, definition: IndexDefinition, marks: Marks, last: Entry | None
    ) -> Composition | None:
        reference, day = archive.reference, marks.date
        if announced := self._proformas.get((definition.symbol, day)):
            return as_sold(archive.composition(announced), reference)
        clean = marks.price(definition.price_side)
        if last is None:
            return select(definition, reference, day, clean)
        return incoming(
            definition, reference, day, clean, last.close.date, last.workings.rebalanced
        )


def _check_same_kind(before: IndexDefinition, now: IndexDefinition) -> None:
    if isinstance(before, OnTheRunYield) != isinstance(now, OnTheRunYield):
        raise IndexStopped("its stored closes are of another `kind`: give it a new symbol")
