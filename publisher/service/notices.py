"""The notices that a service owes its subscribers: contradicted closes, and complete days."""

import datetime as dt
import logging
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from publisher.closing.transaction import add_notice
from publisher.ledger.records import Batch
from publisher.ledger.store import Ledger
from publisher.messages import Notice, NoticeKind
from publisher.service.plan import Plan
from publisher.web.health import Objection

log = logging.getLogger(__name__)

_Owed = tuple[NoticeKind, str, dict[str, int]]
"""A notice's kind, reason and revisions."""


@dataclass(frozen=True)
class Notifier:
    """Compares the stored notices with the stored closes, so a restart repeats no notice."""

    plan: Plan
    ledger: Ledger
    now_s: Callable[[], float]
    leads: Callable[[], bool]

    def tell(
        self, days: Collection[dt.date], contradicted: Sequence[Objection], generation: int
    ) -> None:
        """Store the notices that are owed for `days` and for the `contradicted` closes.

        `generation` is the ledger's when those were found. If it has moved on, this raises
        `Conflict`.
        """
        if not self.leads():
            return
        batch, now = Batch(), dt.datetime.fromtimestamp(int(self.now_s()), dt.UTC)
        expected = [*self.plan.rulebook.symbols, *(fund.symbol for fund in self.plan.funds)]
        first_dates = dict.fromkeys(expected, dt.date.min)
        for store in (self.ledger.closes, self.ledger.navs):
            first_dates |= store.first_dates(expected)
        for day in sorted({*days, *(doubt.date for doubt in contradicted)}):
            told = self.ledger.notices.between(day, day)
            doubts = {doubt.symbol: doubt.text for doubt in contradicted if doubt.date == day}
            due = [symbol for symbol, first in first_dates.items() if first <= day]
            owed = self._owed(day, due, doubts, [n for n in told if n.mode == self.plan.mode])
            for number, (kind, reason, revisions) in enumerate(owed, len(told) + 1):
                notice = Notice(
                    kind=kind,
                    mode=self.plan.mode,
                    date=day,
                    number=number,
                    time=now,
                    reason=reason,
                    revisions=revisions,
                )
                add_notice(batch, notice)
        if batch.notices:
            self.ledger.commit(batch, generation=generation)
            counts = Counter(each.kind for each in batch.notices)
            log.info("Stored notices: %s.", ", ".join(f"{n} {kind}" for kind, n in counts.items()))

    def _owed(
        self, day: dt.date, due: Sequence[str], doubts: Mapping[str, str], told: Sequence[Notice]
    ) -> Iterator[_Owed]:
        """Contradictions come first, for a subscriber that acts as soon as the day is complete."""
        stored = [*self.ledger.closes.between(day, day), *self.ledger.navs.between(day, day)]
        final = {c.symbol: c.revision for c in stored if c.status != "preliminary"}
        doubted = {pair for n in told if n.kind == "contradicted" for pair in n.revisions.items()}
        for symbol, objection in doubts.items():
            if symbol in final and (symbol, final[symbol]) not in doubted:
                yield "contradicted", objection, {symbol: final[symbol]}
        completions = [notice.revisions for notice in told if notice.kind == "day-complete"]
        if due and final.keys() >= set(due) and final not in completions:
            yield "day-complete", "", final
