"""What a reconciliation has worked out and not yet stored."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence

from publisher.bonds.inputs import Inputs
from publisher.closing.chain import Chain
from publisher.closing.entry import Entry
from publisher.closing.outcome import Outcome
from publisher.documents import to_json
from publisher.ledger.records import Batch, OutboxEntry
from publisher.messages import Close, Restatement


class Transaction:
    """Commits a chain's work, with whatever was set aside since the last commit."""

    def __init__(self, chain: Chain, outcome: Outcome, *, now_s: float, publish: bool) -> None:
        self._chain, self._outcome, self._now_s, self._publish = chain, outcome, now_s, publish
        self._bases: dict[str, Entry] = {}
        self._begin()

    def set_aside(self) -> None:
        """Move what has been worked out to disk, so that memory does not grow with the years."""
        if batch := self._gather(is_last=False):
            self._chain.set_aside(batch)

    def commit(
        self, files: Sequence[tuple[str, Inputs]] = (), *, is_last: bool, dry_run: bool = False
    ) -> None:
        """Store `files` and all the work so far, with a notice ahead of any corrections."""
        batch = self._gather(is_last=is_last)
        if not dry_run and (files or batch or self._chain.spool):
            ahead = Batch(files=list(files), outbox=self._notice())
            self._chain.commit(batch or Batch(), ahead=ahead)
        self._outcome.stored += self._tally.stored
        self._outcome.dates |= self._tally.dates
        self._outcome.evaluated += self._tally.evaluated
        self._outcome.revised += self._tally.revised
        self._begin()

    def _begin(self) -> None:
        self._tally = Outcome()
        self._corrected: Counter[str] = Counter()
        self._ends: list[Close] = []

    def _gather(self, *, is_last: bool) -> Batch | None:
        chain = self._chain
        chain.revised = self._without_lone_bases(chain.revised, is_last)
        self._count([e.close for e in chain.revised] + [e.close for e in chain.navs.revised])
        batch = chain.batch(publish=self._publish)
        return batch if batch.closes or batch.navs or batch.marks or batch.proformas else None

    def _count(self, closes: Sequence[Close]) -> None:
        self._tally.stored.update(close.status for close in closes)
        self._tally.dates.update(close.date for close in closes)
        self._tally.evaluated += sum(close.evaluated >= 0.5 for close in closes)
        self._tally.revised += sum(close.revision > 1 for close in closes)
        if corrected := [close for close in closes if close.status == "corrected"]:
            self._corrected.update(close.symbol for close in corrected)
            ends = [*self._ends, *corrected]
            self._ends = [min(ends, key=_date), max(reversed(ends), key=_date)]

    def _notice(self) -> list[OutboxEntry]:
        if not (self._corrected and self._publish):
            return []
        first, last = self._ends
        notice = Restatement(
            mode=last.mode,
            time=dt.datetime.fromtimestamp(int(self._now_s), dt.UTC),
            reason=first.reason,
            first_date=first.date,
            last_date=last.date,
            closes=self._corrected.total(),
            symbols=sorted(self._corrected),
        )
        return [OutboxEntry("restatement", "", notice.mode, to_json(notice))]

    def _without_lone_bases(self, revised: list[Entry], is_last: bool) -> list[Entry]:
        """A new series' first close waits for its second: one that fails at once leaves nothing.

        Stored alone, it would fix the series' start at a day from which it may never go on.
        """
        kept = []
        for entry in revised:
            symbol = entry.close.symbol
            if base := self._bases.pop(symbol, None):
                kept += [base, entry]
            elif entry.workings.previous_date is None and entry.close.revision == 1:
                self._bases[symbol] = entry
            else:
                kept.append(entry)
        if is_last:
            failed = self._chain.problems.keys() - self._chain.awaiting_rebalance
            kept += [base for symbol, base in self._bases.items() if symbol not in failed]
        return sorted(kept, key=lambda entry: entry.close.time)


def _date(close: Close) -> dt.date:
    return close.date
