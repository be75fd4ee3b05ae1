"""What a run may create or change. Backfill, live closes and corrections differ only in this."""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

from publisher.bonds.calendar import epoch_s
from publisher.bonds.inputs import ClosingPrice, Inputs
from publisher.documents import Document
from publisher.engine.funds import Fund
from publisher.messages import Mode, Notice

NEVER = dt.date.max


class Reach(NamedTuple):
    """Which days' closes a change of reference data or curves can alter, and in what way."""

    reselect_from: dt.date = NEVER
    """Compositions may differ from this day on."""
    revalue_from: dt.date = NEVER
    """Any security's accrued interest, yield or evaluated price may differ from this day on."""
    curve_days: frozenset[dt.date] = frozenset()
    """The days whose evaluated prices may draw on a changed curve."""
    new_cusips: frozenset[str] = frozenset()
    """Securities that were perhaps unknown when their closing prices came."""

    @property
    def every_day_from(self) -> dt.date:
        return min(self.reselect_from, self.revalue_from)

    @property
    def first(self) -> dt.date:
        return min([self.every_day_from, *self.curve_days])

    @property
    def last(self) -> dt.date:
        return NEVER if self.every_day_from < NEVER else max(self.curve_days, default=dt.date.min)

    def revalues(self, day: dt.date) -> bool:
        return day >= self.revalue_from or day in self.curve_days


@dataclass(frozen=True, kw_only=True)
class Corrections:
    """The input that a restatement changes."""

    files: Sequence[tuple[str, Inputs]]
    """Stored in the same transaction as the revisions that follow from them."""
    prices: Mapping[dt.date, Collection[ClosingPrice]]
    curve_days: Collection[dt.date]
    """The days, up to the last close, for which the files have a par curve."""
    reach: Reach
    force: bool = False
    """Whether to take input that would be set aside, or that the review would refuse."""
    without_quotes: dt.date | None = None
    """A day to strike again from its imported prices and published curves alone."""

    @cached_property
    def days(self) -> set[dt.date]:
        """The days whose own prices, curve or quotes are corrected."""
        return {*self.prices, *self.curve_days, *filter(None, [self.without_quotes])}

    def reprices(self, day: dt.date) -> bool:
        return day in self.days or self.reach.revalues(day)


class BookClose(NamedTuple):
    """The marks that the live book gave at one close time."""

    time: dt.time
    marks: Document


@dataclass(frozen=True, kw_only=True)
class Job:
    """By default: create the missing closes from `first` to `last`, and finalise preliminary ones.

    A final close keeps its prices. If the close before it changes, it is corrected in the same
    transaction, however far past `last` that leads.
    """

    first: dt.date
    last: dt.date
    mode: Mode
    now_s: float
    final_after_s: float = 0.0
    publish: bool = False
    """Whether the new revisions are queued for the tape."""
    dry_run: bool = False
    generation: int | None = None
    """The ledger's, if the job itself was worked out from the ledger."""
    symbols: Sequence[str] | None = None
    """The indices to visit. Left out, all those of the rule book."""
    funds: Sequence[Fund] = ()
    """The holdings as they now stand. A stored NAV has its own, and is visited in any case."""
    starts_from: dt.date = dt.date.min
    """No new series begins before this day."""

    book: BookClose | None = None
    """Strike only the preliminary closes of one close time, on these marks."""
    releases: Collection[str] = ()
    """The symbols whose held closes of `first` are made final. No close is then created."""
    corrections: Corrections | None = None
    """Rework final closes too. `funds` then mend the holdings that final NAVs were struck on."""
    withdrawal: Notice | None = None
    """Stored with the corrections. The closes after `first` are then chained across that day."""
    reason: str = ""
    """The operator's, for a release, a restatement or a withdrawal."""

    afresh_from: dt.date = NEVER
    """A replay or a trial index works as if no close were stored from this day on."""
    continues: Collection[str] = field(default_factory=frozenset)
    """The symbols whose stored closes count in spite of `afresh_from`."""
    stored_marks: Literal["renew", "keep", "ignore"] = "renew"
    """Whether stored marks take in new evidence, serve as they are, or are not read."""

    @property
    def is_all_or_nothing(self) -> bool:
        """An operator's command must redo every stored close that it reaches, or none."""
        return bool(self.releases or self.corrections)

    def sees(self, symbol: str, day: dt.date) -> bool:
        return day < self.afresh_from or symbol in self.continues

    def may_be_final(self, day: dt.date, time: dt.time) -> bool:
        return not self.book and epoch_s(day, time) + self.final_after_s <= self.now_s
