"""Which prices each of a day's closes takes, and which marks the next day starts from.

The ledger keeps two things apart. A close names the marks that it was struck on. Each close time
also has its *best* marks, which take in evidence that came too late for a final close.
"""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from publisher.bonds.inputs import ClosingPrice
from publisher.closing.archive import Archive
from publisher.closing.due import Day, Due
from publisher.closing.job import Corrections, Job
from publisher.closing.rulebook import Rulebook
from publisher.engine.funds import Fund
from publisher.errors import InputError
from publisher.ledger.records import StoredMarks
from publisher.ledger.store import Ledger
from publisher.pricing.belief import BeliefLimits
from publisher.pricing.estimator import Estimator
from publisher.pricing.evidence import CURVES, Evidence, Prices, listed_prices
from publisher.pricing.marks import QUOTED, Marks
from publisher.pricing.released import ReleasedMarks, corrected, read_marks


class EarlierMarks(NamedTuple):
    """The best marks of the last day that has any, before the day that is being closed."""

    date: dt.date
    digests: Mapping[dt.time, str]
    changed: bool = False
    """Whether this run has changed them, or the marks of a final close of that day."""

    @classmethod
    def before(cls, ledger: Ledger, day: dt.date) -> "EarlierMarks":
        if (latest := ledger.closes.marks_before(day)) is None:
            return cls(day, {})
        return cls(latest.date, by_time(ledger.closes.marks_between(latest.date, latest.date)))

    def all(self, archive: Archive) -> list[Marks]:
        return [archive.marks(self.digests[time]) for time in sorted(self.digests)]

    def latest(self, archive: Archive) -> Marks | None:
        return archive.marks(self.digests[max(self.digests)]) if self.digests else None


def by_time(marks: Sequence[StoredMarks]) -> dict[dt.time, str]:
    return {dt.time.fromisoformat(stored.time): stored.digest for stored in marks}


class DayMarks(NamedTuple):
    taken: dict[str, Marks]
    """By symbol, for the closes that are to be calculated."""
    best: dict[dt.time, Marks]
    """The close times' best marks, where they differ from those stored."""
    changed: bool
    corrections_used: set[ClosingPrice]


def mark_day(
    job: Job,
    rulebook: Rulebook,
    archive: Archive,
    earlier: EarlierMarks,
    day: Day,
    closes: Sequence[Due],
) -> DayMarks:
    """Bring the day's best marks up to date, then give each close its prices."""
    pricer = _Pricer(job, rulebook.closes, archive, earlier, day)
    indices = [close for close in closes if not isinstance(close.subject, Fund)]
    if job.book:
        # Stored even if no close can be struck on them yet, so that one can be later.
        if indices or job.book.time not in day.marks:
            pricer.set_best(job.book.time, pricer.book)
    else:
        scheduled = rulebook.close_times(day.date)
        for time in sorted({*day.marks, *(close.time for close in indices)}):
            closing = [close for close in indices if close.time == time]
            pricer.renew(time, closing, {index.close_time for index in scheduled.get(time, ())})

    taken = {c.subject.symbol: marks for c in closes if (marks := _prices_for(job, pricer, c))}
    if job.corrections and day.date in job.corrections.days:
        _check_believed(job.corrections, pricer.evaluated)
    changed = bool(pricer.renewed) or pricer.has_restated_finals
    return DayMarks(taken, pricer.renewed, changed, pricer.applied - pricer.outranked)


def _check_believed(corrections: Corrections, evaluated: Sequence[Marks]) -> None:
    """If its own prices or curve were set aside, a restatement would succeed and mend nothing."""
    for marks in evaluated:
        restated = {"list": corrections.prices, "curve": corrections.curve_days}
        for aside in marks.set_aside:
            if aside.is_whole and marks.date in restated.get(aside.source, ()):
                raise InputError(
                    f"Nothing was restated: on {marks.date} {aside.cause}. Check the files' dates "
                    "and units, or add --force."
                )


def _prices_for(job: Job, pricer: "_Pricer", close: Due) -> Marks | None:
    """The rule for which prices a close takes. None if it has none, or cannot come out differently.

    - At its close time, it takes the marks of the live book.
    - Until it may become final, it keeps them.
    - From then until it is final, it takes the best marks that all the evidence gives.
    - Once it is final it keeps its own marks, which only a restatement changes.
    """
    if job.book:
        return pricer.book
    if not (close.stored and close.stored.is_final):
        if close.may_be_final:
            return pricer.best(close.time, close.subject.close_time)
        return pricer.stored(close.time)

    digest, corrections = close.stored.workings.marks, job.corrections
    is_nav = isinstance(close.subject, Fund)
    if pricer.restates:
        marks = pricer.restated(digest, close.time, close.subject.close_time)
        # A NAV's change is measured from the previous day's marks, which may have been restated.
        if is_nav or marks.document.digest != digest:
            return marks
    is_reached = corrections is not None and (
        bool(job.funds) if is_nav else pricer.day.date >= corrections.reach.every_day_from
    )
    return pricer.archive.marks(digest) if close.series.cause or is_reached else None


class _Pricer:
    """Evaluates each set of one day's marks once.

    In its methods `time` is a close time on this day, and `full_day_time` is what that close time
    would be if no market shut early.
    """

    def __init__(
        self, job: Job, limits: BeliefLimits, archive: Archive, earlier: EarlierMarks, day: Day
    ) -> None:
        self.archive, self.day = archive, day
        self.renewed: dict[dt.time, Marks] = {}
        self.evaluated: list[Marks] = []
        self.has_restated_finals = False
        self.applied: set[ClosingPrice] = set()
        """The corrections that have reached some marks."""
        self.outranked: set[ClosingPrice] = set()
        """The corrections that gave way, for some close, to a price with a more specific time."""
        self._job, self._limits, self._earlier = job, limits, earlier
        self._stamps = {price.time for price in day.prices} - {""}
        self._evaluated: dict[object, Marks] = {}
        self._best: dict[tuple[dt.time, dt.time], Marks | None] = {}
        self._restated: dict[object, Marks] = {}

        self.restates = self._afresh = self._drops_quotes = False
        self._is_forced = self._forces_curve = False
        self._corrections: Collection[ClosingPrice] = ()
        if corrections := job.corrections:
            self.restates = earlier.changed or corrections.reprices(day.date)
            # Where other inputs than prices were restated, no stored evaluation is trusted.
            self._drops_quotes = day.date == corrections.without_quotes
            self._afresh = self._drops_quotes or corrections.reach.revalues(day.date)
            self._is_forced = corrections.force
            self._forces_curve = corrections.force and day.date in corrections.curve_days
            self._afresh |= self._forces_curve
            late = self._never_taken(corrections.reach.new_cusips)
            self._corrections = {*corrections.prices.get(day.date, ()), *late}

    @cached_property
    def book(self) -> Marks:
        assert self._job.book
        return read_marks(self._job.book.marks, self.archive.reference.terms)

    def stored(self, time: dt.time) -> Marks | None:
        if time in self.renewed:
            return self.renewed[time]
        return self.archive.marks(self.day.marks[time]) if time in self.day.marks else None

    def set_best(self, time: dt.time, marks: Marks) -> None:
        if time in self.renewed or marks.document.digest != self.day.marks.get(time):
            self.renewed[time] = marks

    def renew(self, time: dt.time, closing: Sequence[Due], scheduled: set[dt.time]) -> None:
        """Update the best marks of `time`. `scheduled` are the full-day times of its indices."""
        job, digest = self._job, self.day.marks.get(time)
        # Stored marks are renewed even under final closes, since later days start from them.
        is_stale = digest is not None and (self.restates or not job.corrections)
        for close in closing if self.restates else ():
            if close.stored and close.is_final and close.stored.workings.marks == digest:
                self.set_best(
                    time, self.restated(close.stored.workings.marks, time, close.subject.close_time)
                )
                is_stale = False
                break
        if job.may_be_final(self.day.date, time):
            wanted = {close.subject.close_time for close in closing if not close.is_final}
            wanted |= (scheduled or {time}) if is_stale else set()
            for marks in [self.best(time, full_day_time) for full_day_time in sorted(wanted)]:
                if marks:
                    self.set_best(time, marks)

    def best(self, time: dt.time, full_day_time: dt.time) -> Marks | None:
        """The marks that all the evidence now gives, if there is any."""
        if (time, full_day_time) not in self._best:
            self._best[time, full_day_time] = self._on_all_evidence(time, full_day_time)
        return self._best[time, full_day_time]

    def restated(self, digest: str, time: dt.time, full_day_time: dt.time) -> Marks:
        """A final close's marks, with the corrections and what follows from earlier ones."""
        key = (digest, time, full_day_time) if self._stamps else digest
        if key not in self._restated:
            stored = self.archive.marks(digest)
            marks = self._restate(stored, time, full_day_time)
            is_changed = not stored.alike(marks)
            self._restated[key] = marks if is_changed else stored
            self.has_restated_finals |= is_changed
        return self._restated[key]

    @cached_property
    def _estimator(self) -> Estimator:
        return Estimator(self.archive.reference, self.day.date, self._limits)

    def _on_all_evidence(self, time: dt.time, full_day_time: dt.time) -> Marks | None:
        stored = self.stored(time)
        if stored and self._job.stored_marks == "keep":
            return stored
        from_book = stored is not None and stored.origin.from_book and not self._drops_quotes
        prices = self._serving(time, full_day_time)
        if not (from_book or prices or self.day.date in self.archive.reference.curves):
            return stored
        # With nothing to tell them apart, the day's close times share one set of marks.
        key = (time if from_book or self._stamps else None), self._stamps_for(time, full_day_time)
        if key not in self._evaluated:
            listed = listed_prices(self.archive.reference.terms, prices)
            if listed:
                listed = listed.vouched_as(stored.evidence.listed if stored else None)
                listed = listed.overlaid(self._corrections_among(prices))
            quotes = stored.evidence.quotes if stored and from_book else None
            evidence = Evidence(quotes, listed, CURVES, None, self._forces_curves(stored))
            self._evaluated[key] = self._evaluate(stored, evidence, time, from_book, renews=True)
        marks = self._evaluated[key]
        return stored if stored and stored.alike(marks) else marks

    def _restate(self, stored: Marks, time: dt.time, full_day_time: dt.time) -> Marks:
        if self._drops_quotes:
            return self.best(time, full_day_time) or stored
        evidence, from_book = stored.evidence, stored.origin.from_book
        corrections = self._corrections_among(self._serving(time, full_day_time))
        start = self._start(time, from_book)
        starts_alike = stored.origin.basis == (start.document.digest if start else "")
        if starts_alike and not (corrections or self._afresh):
            return stored
        listed = evidence.listed.overlaid(corrections) if evidence.listed else corrections
        if self._afresh or stored.estimate is None:
            evidence = Evidence(evidence.quotes, listed, CURVES, None, self._forces_curves(stored))
        else:  # published data that came too late for the close is no part of its correction
            news_until = {kind: dates.news for kind, dates in stored.estimate.dates.items()}
            evidence = evidence._replace(listed=listed, news_until=news_until)
        return self._evaluate(stored, evidence, time, from_book, renews=False)

    def _evaluate(
        self,
        stored: Marks | None,
        evidence: Evidence,
        time: dt.time,
        from_book: bool,
        *,
        renews: bool,
    ) -> Marks:
        def marks(start: Marks | None, evidence: Evidence) -> Marks:
            opening = self._estimator.open(
                start,
                self._earlier.all(self.archive),
                for_book=from_book,
                news_until=evidence.news_until,
            )
            return self._estimator.marks(opening, evidence)

        start = self._start(time, from_book)
        self.evaluated.append(after := marks(start, evidence))
        if not isinstance(stored, ReleasedMarks) or self._afresh:
            return after
        # Only a restatement carries a change forward: today's estimator values the earlier days a
        # little differently, and the next close would show that as a move.
        if not renews:
            start = self.archive.marks(stored.origin.basis) if stored.origin.basis else None
        before = marks(start, stored.evidence._replace(curves=CURVES))
        return corrected(stored, before, after, late_curves=renews)

    def _forces_curves(self, stored: Marks | None) -> bool:
        was_forced = stored is not None and stored.evidence.forces_curves
        return was_forced or self._forces_curve

    def _start(self, time: dt.time, from_book: bool) -> Marks | None:
        """The marks that those of `time` start from: as a rule, the last of an earlier day.

        An earlier close of the same day serves instead if it had prices that this one lacks.
        """
        times = [at for at in (*self.day.marks, *self.renewed) if at < time and not from_book]
        earlier = self.stored(max(times)) if times else None
        if earlier and (earlier.origin.from_book or self._stamps):
            return earlier
        return self._earlier.latest(self.archive)

    def _never_taken(self, new_cusips: Collection[str]) -> list[ClosingPrice]:
        """The stored prices of securities that were unknown when the day closed."""
        offered = [price for price in self.day.prices if price.cusip in new_cusips]
        entries, row_of = self.day.closes.values(), self.archive.reference.terms.row
        struck = [self.archive.marks(entry.workings.marks) for entry in entries] if offered else []
        return [
            price
            for price in offered
            if (row := row_of.get(price.cusip)) is not None
            and any(marks.source[row] != QUOTED for marks in struck)
        ]

    def _corrections_among(self, prices: Sequence[ClosingPrice]) -> Prices | None:
        """Those of a close's prices that are being restated. The operator vouches for them."""
        if not self._corrections:
            return None
        in_force = {price.cusip: price for price in prices}
        offered = [price for price in prices if price in self._corrections]
        corrections = [price for price in offered if in_force[price.cusip] is price]
        self.applied.update(corrections)
        self.outranked.update(p for p in offered if in_force[p.cusip] not in self._corrections)
        terms = self.archive.reference.terms
        return listed_prices(terms, corrections, vouched=True, forced=self._is_forced)

    def _stamps_for(self, time: dt.time, full_day_time: dt.time) -> tuple[str, ...]:
        """On a short day, a price stamped with an index's full-day time serves its early close."""
        if not self._stamps:
            return ()
        stamps = dict.fromkeys((f"{full_day_time:%H:%M}", f"{time:%H:%M}"))
        return tuple(stamp for stamp in stamps if stamp in self._stamps)

    def _serving(self, time: dt.time, full_day_time: dt.time) -> Sequence[ClosingPrice]:
        """The imported prices for a close, the more specific after the less."""
        if not self._stamps:
            return self.day.prices
        stamps = "", *self._stamps_for(time, full_day_time)
        return [price for stamp in stamps for price in self.day.prices if price.time == stamp]
