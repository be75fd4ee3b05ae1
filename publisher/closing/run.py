"""Takes a job through its days: reads the ledger, calls each step of a close, and commits."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from publisher.closing import leveraged, revise
from publisher.closing.archive import Archive
from publisher.closing.calculate import Row, calculate
from publisher.closing.due import Day, Due, LeftOut, closes_due, has_resumed
from publisher.closing.entry import AnyEntry, read_entry, read_nav_entry
from publisher.closing.job import BookClose, Job
from publisher.closing.marks import EarlierMarks, by_time, mark_day
from publisher.closing.official import OfficialBases
from publisher.closing.outcome import Outcome
from publisher.closing.proformas import announce
from publisher.closing.review.checks import review
from publisher.closing.rulebook import Rulebook
from publisher.closing.series import Series, read_series
from publisher.closing.transaction import Transaction
from publisher.documents import Document
from publisher.engine.funds import Fund
from publisher.errors import InputError
from publisher.indices.composition import IndexStopped
from publisher.indices.definition import Leveraged
from publisher.indices.rebalance import MissedRebalance, next_rebalance
from publisher.ledger.store import Ledger
from publisher.pricing.marks import Marks

_PER_COMMIT = dt.timedelta(days=42)
_PER_ARCHIVE = dt.timedelta(days=92)  # few queries, yet a small universe of securities
_DAY = dt.timedelta(days=1)


class Revised(NamedTuple):
    """A close or NAV that has just been given a revision, with the calculation behind it."""

    entry: AnyEntry
    row: Row


def run(
    ledger: Ledger,
    rulebook: Rulebook,
    job: Job,
    progress: Callable[[int, int], None] = lambda *_: None,
    outcome: Outcome | None = None,
) -> Outcome:
    """Do the job. `outcome` counts what is stored at each commit, for a caller that is stopped."""
    return Run(ledger, rulebook, job, outcome).to_the_end(progress)


class Run:
    """Carries every series from one day to the next. Nothing else changes its state.

    `open` moves it on to a day and `close` strikes that day's closes, as often as the day needs.
    """

    day: Day
    archive: Archive

    def __init__(
        self, ledger: Ledger, rulebook: Rulebook, job: Job, outcome: Outcome | None = None
    ) -> None:
        self.ledger, self.job = ledger, job
        self.outcome = outcome or Outcome()
        self.transaction = Transaction(ledger, job)
        self.rulebook = rulebook.shut_on(ledger.closes.hidden_days())
        self._indices = rulebook.symbols if job.symbols is None else job.symbols
        if job.afresh_from > job.first:
            self._indices = [*self._indices, *leveraged.stored_followers(ledger, self._indices)]
        funds = {*ledger.navs.symbols(), *(fund.symbol for fund in job.funds)}
        self._funds = sorted(funds.difference(self._indices))
        self.series = read_series(ledger.closes, read_entry, self._indices, job)
        self.series |= read_series(ledger.navs, read_nav_entry, self._funds, job)
        """Each symbol as the open day finds it."""
        self.official = OfficialBases(ledger, job, self._indices)
        self.earlier = EarlierMarks.before(ledger, job.first)
        self.earlier = self.earlier._replace(changed=job.withdrawal is not None)

        self._stored_until = max((s.stored_until for s in self.series.values()), default=job.last)
        self._end = job.last if job.book else max(job.last, self._stored_until)
        # A pro-forma is stored under its rebalance date, a few days after the close that fixed it.
        announced = ledger.closes.proformas(job.first, self._end + dt.timedelta(days=10))
        self._stored_proformas = {
            (each.symbol, each.rebalance_date): each.digest
            for each in announced
            if job.afresh_from >= job.first
        }
        self._proformas = dict(self._stored_proformas)
        self._reselects = self._is_open = self._marks_changed = False
        self._tomorrow: dict[str, Series] = {}
        self._may_go_on: set[str] = set()
        """The stopped indices that lack only the day of a rebalance."""

    def to_the_end(self, progress: Callable[[int, int], None] = lambda *_: None) -> Outcome:
        for _ in self.revisions(progress):
            pass
        return self.outcome

    def revisions(
        self, progress: Callable[[int, int], None] = lambda *_: None
    ) -> Iterator[Revised]:
        """Close each day of the job, and then each later day that has to be reworked."""
        job, start = self.job, self.job.first
        try:
            while start <= job.last or (start <= self._end and self._has_more_to_rework()):
                stop = min(start + _PER_COMMIT, self._end)
                days = self.read(start, stop)
                for place, day in enumerate(days):
                    self.open(day, days[place:])
                    yield from self.close()
                # Nothing is committed while a stored close still waits for its correction.
                is_whole = self._stored_until <= stop and not (job.is_all_or_nothing or job.dry_run)
                if stop < self._end and is_whole:
                    self.outcome.add(self.transaction.commit(self.transaction.take_batch()))
                elif stop < self._end:
                    self.transaction.set_aside()
                start = stop + _DAY
                progress((stop - job.first).days, (self._end - job.first).days)
            self.transaction.add_first_closes(but=self.outcome.problems.keys() - self._may_go_on)
            self.outcome.add(self.transaction.commit(self.transaction.take_batch()))
        finally:
            self.transaction.discard()
        self.outcome.note_end(self.transaction.generation)

    def read(self, first: dt.date, last: dt.date) -> list[Day]:
        """The business days, and any other that has closes, whatever the calendar now says."""
        ledger, job = self.ledger, self.job
        entries: list[AnyEntry] = []
        if first < job.afresh_from or job.continues:
            entries += map(read_entry, ledger.closes.between(first, last, self._indices))
            entries += map(read_nav_entry, ledger.navs.between(first, last, self._funds))
        closes: dict[dt.date, dict[str, AnyEntry]] = defaultdict(dict)
        for entry in entries:
            if job.sees(entry.close.symbol, entry.close.date):
                closes[entry.close.date][entry.close.symbol] = entry
        stored = [] if job.stored_marks == "ignore" else ledger.closes.marks_between(first, last)
        marks = {date: by_time(list(some)) for date, some in groupby(stored, attrgetter("date"))}
        dates = sorted({*self.rulebook.calendar.business_days(first, last), *closes})
        is_marked = job.stored_marks == "keep" and all(
            self.rulebook.close_times(date).keys() <= marks.get(date, {}).keys() for date in dates
        )
        imported = [] if job.book or is_marked else ledger.inputs.prices(first, last)
        prices = {date: list(some) for date, some in groupby(imported, attrgetter("date"))}
        return [Day(d, closes[d], marks.get(d, {}), prices.get(d, ())) for d in dates]

    def open(self, day: Day, ahead: Sequence[Day] = ()) -> None:
        """Move on to `day`. The documents of the days `ahead` may be fetched with its own."""
        self.series |= self._tomorrow
        if self._is_open:
            self.official.pass_day(self.day.closes)
        if self._is_open and self.day.marks:
            self.earlier = EarlierMarks(self.day.date, self.day.marks, self._marks_changed)
        self.day, self._tomorrow, self._marks_changed = day, {}, False
        corrections = self.job.corrections
        if corrections and day.date >= corrections.reach.reselect_from and not self._reselects:
            self._reselects, self._proformas = True, {}
        if not self._is_open or day.date > self.archive.last:
            holdings = [] if self._is_open else [fund.as_of for fund in self.job.funds]
            self._load(min([day.date, *holdings]))
        self._is_open = True
        self._preload(ahead)

    def close(self, now_s: float | None = None, book: BookClose | None = None) -> list[Revised]:
        """Strike what is due on the open day. A replay gives its own time, and its book's marks."""
        job = self.job if now_s is None else replace(self.job, now_s=now_s, book=book)
        closes, left_out = closes_due(job, self.rulebook, self.archive, self.day, self.series)
        if (oldest := _oldest_date_of_funds(closes)) < self.archive.first:
            self._load(oldest)

        followers = [close for close in closes if isinstance(close.subject, Leveraged)]
        leaders = [close for close in closes if not isinstance(close.subject, Leveraged)]
        marks = mark_day(job, self.rulebook, self.archive, self.earlier, self.day, leaders)
        best = {time: self._keep_best(time, each) for time, each in marks.best.items()}
        self.day = self.day._replace(marks={**self.day.marks, **best})
        self._marks_changed |= marks.changed

        revised, refused = self._strike(job, leaders, marks.taken)
        # A stored close whose new prices are refused may still have to follow the close before it.
        own = {
            c.subject.symbol: self.archive.marks(c.stored.workings.marks)
            for c in refused
            if c.stored
        }
        if own:
            revised += self._strike(job, [c._replace(may_be_final=False) for c in refused], own)[0]

        if followers:
            revised += self._follow(job, followers, revised)
        self._advance(job, revised)
        self._note_missing(closes, refused, left_out)
        if self.day.closes:
            self.outcome.note_used(marks.corrections_used)
        return revised

    def _follow(self, job: Job, closes: Sequence[Due], revised: Sequence[Revised]) -> list[Revised]:
        """Strike the leveraged indices, on the closes that their underlying indices now have."""
        standing = {**self.day.closes, **{row.symbol: entry for entry, row in revised}}
        due = [each for close in closes if (each := leveraged.following(job, close, standing))]
        prices = {
            close.subject.symbol: self.archive.marks(close.underlying.workings.marks)
            for close in due
            if close.underlying
        }
        return self._strike(job, due, prices)[0]

    def _strike(
        self, job: Job, closes: Sequence[Due], prices: Mapping[str, Marks]
    ) -> tuple[list[Revised], list[Due]]:
        """Calculate, review and revise. Also returns the closes whose new prices were refused."""
        archive, day, limits = self.archive, self.day, self.rulebook.closes
        reference = archive.reference
        table, problems = calculate(
            archive,
            closes,
            prices,
            self.earlier,
            self._proformas,
            reselect=self._reselects,
            restates=bool(job.corrections),
        )
        for close in closes:
            if problem := problems.get(close.subject.symbol):
                self._stop(close, problem)
        table = [
            r for r in table if r.due.stored or revise.is_worth_creating(job, reference, day, r)
        ]
        # A correction is never held, but the operator who restated its day hears of objections.
        reviews_finals = job.corrections is not None and job.corrections.reprices(day.date)
        objections = review(
            limits, archive, [r for r in table if reviews_finals or not r.due.is_final]
        )

        revised: list[Revised] = []
        accepted, refused = [], []
        for row in table:
            objection = objections.get(row.symbol, "")
            if revise.is_refused(job, row, objection):
                refused.append(row.due)
                self.outcome.note_refused(row.symbol, day.date, objection)
                continue
            accepted.append(row)
            if entries := revise.revisions(job, reference, row, objection):
                entries = self.official.added_to(entries, row.inputs.definition.decimals)
                self._add(job, row, entries, objection)
                revised += (Revised(entry, row) for entry in entries)
            is_final = entries[-1].is_final if entries else row.due.is_final
            if objection and row.due.may_be_final and not is_final:
                self.outcome.note_held(row.symbol, day.date, objection)

        for key, chosen in announce(limits, reference, day.date, accepted, self._proformas).items():
            self._proformas[key] = digest = self._keep(chosen.document, chosen)
            if digest != self._stored_proformas.get(key):
                self.transaction.add_proforma(*key, digest)
        return revised, refused

    def _add(self, job: Job, row: Row, entries: Sequence[AnyEntry], objection: str) -> None:
        due, outcome, close = row.due, self.outcome, entries[-1].close
        before = due.stored.close if due.stored else None
        if before and close.status == "corrected" and objection:
            revise.check_correction(job, before, close, objection)
            outcome.note_overruled(close.symbol, close.date, objection)
        for document, content in revise.documents_of(row):
            self._keep(document, content)
        self.transaction.add_entries(entries)
        if close.date <= due.series.stored_until or job.corrections:
            outcome.note_revisions(before, [entry.close for entry in entries])
        elif due.series.last is None and due.series.is_stopped:
            outcome.note_late_start(close.symbol, close.date)

    def _advance(self, job: Job, revised: Sequence[Revised]) -> None:
        """Take the new revisions into the day, and work out how the next day finds each series."""
        causes = {row.symbol: revise.cause_of(job, row) for _, row in revised}
        closes = {**self.day.closes, **{row.symbol: entry for entry, row in revised}}
        self.day = self.day._replace(closes=closes)
        for symbol, entry in closes.items():
            series = self.series[symbol].followed_by(entry, causes.get(symbol, ""))
            if symbol in self._tomorrow and self._tomorrow[symbol].is_stopped:
                series = series._replace(is_stopped=True)
            self._tomorrow[symbol] = series
        for marks in {row.inputs.marks for _, row in revised}:
            self.outcome.note_set_aside(marks.date, [each.cause for each in marks.set_aside])

    def _stop(self, close: Due, problem: IndexStopped) -> None:
        symbol, job = close.subject.symbol, self.job
        what = "NAV" if isinstance(close.subject, Fund) else "close"
        text = self.outcome.note_problem(symbol, f"no {what} on {self.day.date}: {problem}")
        if close.stored and job.is_all_or_nothing:
            verb = "released" if job.releases else "withdrawn" if job.withdrawal else "restated"
            raise InputError(f"Nothing was {verb}, as {symbol} cannot be recalculated: {text}")
        self._tomorrow[symbol] = close.series._replace(is_stopped=True)
        if isinstance(problem, MissedRebalance):
            self._may_go_on.add(symbol)

    def _note_missing(
        self, closes: Sequence[Due], refused: Sequence[Due], left_out: Mapping[str, LeftOut]
    ) -> None:
        day, outcome, corrections = self.day, self.outcome, self.job.corrections
        has_input = bool(day.prices) or day.date in self.archive.reference.curves
        for symbol, reason in left_out.items():
            if has_input or reason != "behind final closes":
                outcome.note_left_out(symbol, day.date, reason)
        if not corrections or day.date in corrections.days:
            missing = {close.subject.symbol for close in closes}.difference(
                day.closes, outcome.problems, (close.subject.symbol for close in refused)
            )
            outcome.note_unpriced(missing, day.date)

    def _has_more_to_rework(self) -> bool:
        series = (self.series | self._tomorrow).values()
        if not self.job.corrections:
            return any(each.cause for each in series)
        marks_changed = self._marks_changed if self.day.marks else self.earlier.changed
        return marks_changed or any(each.cause or has_resumed(each) for each in series)

    def _keep(self, document: Document, content: object) -> str:
        if self.archive.remember(document.digest, content):
            self.transaction.add_document(document)
        return document.digest

    def _keep_best(self, time: dt.time, marks: Marks) -> str:
        digest = self._keep(marks.document, marks)
        self.transaction.add_marks(self.day.date, time, digest)
        return digest

    def _load(self, since: dt.date) -> None:
        """Load reference data from `since`, or from each close that can still be chained from."""
        day, calendar = self.day.date, self.rulebook.calendar
        stuck = {
            index.symbol
            for index in self.rulebook.definitions
            if (series := self.series.get(index.symbol))
            and series.last
            and (next_rebalance(index, series.last.close.date, calendar) or day) < day
        }
        lasts = (self.series[symbol].last for symbol in self._indices if symbol not in stuck)
        entries = [entry for entry in lasts if entry]
        first = min(since, self.earlier.date, *(entry.close.date for entry in entries))
        last = max(day, min(self._end, day + _PER_ARCHIVE))
        documents = self.transaction.documents
        self.archive = Archive(self.ledger, calendar, first, last, documents=documents)
        self.archive.preload(entries)
        self._preloaded_until = dt.date.min

    def _preload(self, days: Sequence[Day]) -> None:
        """Fetch many days' documents in one query, once it is clear that they will be read."""
        if not days or days[0].date <= self._preloaded_until:
            return
        if self.job.stored_marks == "keep":
            self.archive.preload(digests=(digest for day in days for digest in day.marks.values()))
        elif self._has_more_to_rework() or self.job.corrections:
            self.archive.preload(entry for day in days for entry in day.closes.values())
        else:
            return
        self._preloaded_until = days[-1].date


def _oldest_date_of_funds(closes: Sequence[Due]) -> dt.date:
    """Holdings, and a fund's last final NAV, can be far older than any index's last close."""
    dates = [dt.date.max]
    for close in closes:
        if isinstance(close.subject, Fund):
            earlier = filter(None, (close.series.last, close.series.last_final))
            dates += close.subject.as_of, *(entry.close.date for entry in earlier)
    return min(dates)
