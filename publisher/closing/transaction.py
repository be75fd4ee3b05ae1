"""What a run has worked out and not yet stored."""

import datetime as dt
import itertools
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from publisher.closing.entry import AnyEntry, Entry
from publisher.closing.job import Job
from publisher.closing.outcome import Tally
from publisher.documents import Document, to_json
from publisher.ledger.records import Batch, OutboxEntry, StoredMarks, StoredNotice, StoredProforma
from publisher.ledger.spool import Spool
from publisher.ledger.store import Ledger
from publisher.messages import Close, Notice, Restatement


class Transaction:
    """Collects a run's work, and commits it unless the ledger has changed since it was made."""

    def __init__(self, ledger: Ledger, job: Job) -> None:
        self.generation = ledger.generation() if job.generation is None else job.generation
        self._ledger, self._job = ledger, job
        self._spool = Spool()
        self._documents: dict[str, str] = {}
        self._marks: dict[tuple[dt.date, str], str] = {}
        self._proformas: list[StoredProforma] = []
        self._entries: list[AnyEntry] = []
        self._first_closes: dict[str, Entry] = {}
        self._begin()

    def documents(self, digests: set[str]) -> dict[str, str]:
        """The documents among `digests`, whether they are stored yet or not."""
        texts = {digest: self._documents[digest] for digest in digests & self._documents.keys()}
        for find in (self._spool.documents, self._ledger.closes.documents):
            if missing := digests - texts.keys():
                texts |= find(missing)
        return texts

    def add_document(self, document: Document) -> None:
        self._documents[document.digest] = document.text

    def add_marks(self, day: dt.date, time: dt.time, digest: str) -> None:
        self._marks[day, time.isoformat("minutes")] = digest

    def add_proforma(self, symbol: str, rebalance: dt.date, digest: str) -> None:
        self._proformas.append(StoredProforma(symbol, rebalance, digest))

    def add_entries(self, entries: Iterable[AnyEntry]) -> None:
        """A new series' first close waits for its second, or for `add_first_closes`.

        Stored alone, it would fix the series' start at a day from which it may never go on.
        """
        for entry in entries:
            symbol = entry.close.symbol
            is_first = entry.workings.previous_date is None and entry.close.revision == 1
            if first := self._first_closes.pop(symbol, None):
                self._entries += first, entry
            elif is_first and isinstance(entry, Entry):
                self._first_closes[symbol] = entry
            else:
                self._entries.append(entry)

    def add_first_closes(self, *, but: Collection[str] = ()) -> None:
        """At the end of a run, take in the first closes that are still waiting for a second."""
        for symbol, entry in self._first_closes.items():
            followed = entry.workings.leverage
            if symbol not in but and not (followed and followed.symbol in but):
                self._entries.append(entry)
        self._first_closes = {}

    def take_batch(self) -> Batch:
        """The work since the last batch. Its documents stay at hand until they are stored."""
        entries = sorted(self._entries, key=lambda entry: entry.close.time)
        batch = Batch(
            documents=dict(self._documents),
            marks=[StoredMarks(*key, digest) for key, digest in self._marks.items()],
            proformas=self._proformas,
        )
        for entry in entries:
            is_close, stored = isinstance(entry, Entry), entry.stored()
            (batch.closes if is_close else batch.navs).append(stored)
            if self._job.publish:
                batch.outbox.append(outbox_entry(entry, stored.message))
        self._count([entry.close for entry in entries])
        self._entries, self._marks, self._proformas = [], {}, []
        return batch

    def set_aside(self) -> None:
        """Move the work so far to disk, so that memory does not grow with the years."""
        if _has_news(batch := self.take_batch()):
            self._spool.add(batch)
            self._documents.clear()

    def commit(self, batch: Batch) -> Tally:
        """Store the job's files, all that was set aside and `batch`, and count what that was."""
        job, tally = self._job, self._tally
        ahead = Batch(files=list(job.corrections.files) if job.corrections else [])
        if job.withdrawal:
            add_notice(ahead, job.withdrawal)
        if restatement := self._restatement():
            add_notice(ahead, restatement)
        has_work = ahead.files or ahead.notices or self._spool or _has_news(batch) or batch.outbox
        if has_work and not job.dry_run:
            rest = itertools.chain(self._spool, [batch])
            self.generation = self._ledger.commit(ahead, rest, generation=self.generation)
            self.discard()
        self._begin()
        return tally

    def discard(self) -> None:
        self._spool.clear()
        self._documents.clear()

    def _begin(self) -> None:
        self._tally = Tally()
        self._corrected: Counter[str] = Counter()
        self._ends: list[Close] = []

    def _count(self, closes: Sequence[Close]) -> None:
        self._tally.count(closes)
        if corrected := [close for close in closes if close.status == "corrected"]:
            self._corrected.update(close.symbol for close in corrected)
            ends = sorted([*self._ends, *corrected], key=lambda close: close.date)
            self._ends = [ends[0], ends[-1]]

    def _restatement(self) -> Restatement | None:
        """The message that goes on the tape ahead of any corrections."""
        if not (self._corrected and self._job.publish):
            return None
        first, last = self._ends
        return Restatement(
            mode=last.mode,
            time=dt.datetime.fromtimestamp(int(self._job.now_s), dt.UTC),
            reason=first.reason,
            first_date=first.date,
            last_date=last.date,
            closes=self._corrected.total(),
            symbols=sorted(self._corrected),
        )


def add_notice(batch: Batch, notice: Notice | Restatement) -> None:
    """Have `batch` store the notice, and queue it for the tape."""
    message = to_json(notice)
    if isinstance(notice, Notice):
        batch.notices.append(StoredNotice(notice.kind, notice.date, message))
        batch.outbox.append(OutboxEntry("notice", "", notice.mode, message))
    else:
        batch.notices.append(StoredNotice("restatement", notice.last_date, message))
        batch.outbox.append(OutboxEntry("restatement", "", notice.mode, message))


def outbox_entry(entry: AnyEntry, message: str) -> OutboxEntry:
    close = entry.close
    return OutboxEntry(
        "close" if isinstance(entry, Entry) else "nav", close.symbol, close.mode, message
    )


def _has_news(batch: Batch) -> bool:
    return bool(batch.closes or batch.navs or batch.marks or batch.proformas)
