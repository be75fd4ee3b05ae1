"""What the service shows of the stored closes: retained topics, the page and end-of-day files."""

import datetime as dt
import logging
from collections.abc import Iterable

from publisher.bonds.calendar import epoch_s
from publisher.closing.end_of_day import write_day
from publisher.closing.entry import read_close, read_entry
from publisher.closing.live import CATCH_UP_DAYS
from publisher.closing.outcome import listed
from publisher.closing.reports import Breakdown
from publisher.engine.schedule import new_york_date
from publisher.indices.definition import close_time, holds_cash
from publisher.ledger.store import Ledger
from publisher.messages import Close
from publisher.service.plan import Plan
from publisher.tape.topics import Envelope, cleared_proforma, state_envelope

log = logging.getLogger(__name__)

_RECENT_DAYS = 3  # whose files are checked whenever the ledger changes, as after a crash
_GRACE_S = 60


class PublishedCloses:
    """`refresh` and `write_next_day` read the ledger, and belong in a thread."""

    def __init__(self, plan: Plan, ledger: Ledger) -> None:
        self.latest: dict[str, Close] = {}
        self.reference_dates: dict[str, dt.date] = {}
        self.days_to_write: set[dt.date] = set()
        self._preliminary: list[Close] = []
        self._plan, self._ledger = plan, ledger

    def refresh(self, today: dt.date) -> tuple[list[Close], list[Envelope]]:
        """The indices' latest closes that are news, and the retained messages that follow."""
        ledger, rulebook = self._ledger, self._plan.rulebook
        symbols = set(rulebook.symbols)
        stored = ledger.closes.last_before(today + dt.timedelta(1), rulebook.symbols)
        entries = [read_entry(close) for close in stored.values()]
        news = [entry for entry in entries if self.latest.get(entry.close.symbol) != entry.close]

        rehearsed = [
            entry.close.symbol
            for entry in news
            if entry.close.mode == "replay" and self._plan.mode == "live"
        ]
        if rehearsed:
            log.warning(
                "The latest closes of %s come from a replay or rehearsal. Live values chain from "
                "them, and a final one is not struck again: if its quotes were not real, use "
                "`bondtape restate` or another --data-dir.",
                listed(rehearsed),
            )

        envelopes = []
        breakdown = Breakdown(ledger, rulebook.calendar, news)
        monthly = {index.symbol for index in rulebook.definitions if holds_cash(index)}
        for entry in news:
            close = entry.close
            if close.symbol not in rehearsed:
                envelopes.append(state_envelope(close))
            if rulebook.closes.publish_constituents:
                envelopes.append(state_envelope(breakdown.in_force(entry)))
                proforma = None if entry.workings.rebalanced else breakdown.proforma(entry)
                if proforma:
                    envelopes.append(state_envelope(proforma))
                elif close.symbol in monthly:
                    envelopes.append(cleared_proforma(close.symbol))

        self._preliminary = [
            read_close(close.message)
            for close in ledger.closes.preliminary()
            if close.symbol in symbols and (today - close.date).days <= CATCH_UP_DAYS
        ]
        self.reference_dates = ledger.inputs.latest_dates()
        self.latest = {entry.close.symbol: entry.close for entry in entries}
        since = rulebook.calendar.add_business_days(today, -_RECENT_DAYS)
        self.days_to_write.update(rulebook.calendar.business_days(since, today))
        return [entry.close for entry in news], envelopes

    def note_restated(self, days: Iterable[dt.date]) -> None:
        folder = self._plan.end_of_day_dir
        self.days_to_write.update(day for day in days if (folder / day.isoformat()).is_dir())

    def write_next_day(self) -> None:
        """One day at a time, newest first: after a long outage, a close must not wait for all."""
        plan, day = self._plan, max(self.days_to_write.copy())
        self.days_to_write.discard(day)
        try:
            if write_day(self._ledger, plan.rulebook.calendar, plan.end_of_day_dir, day):
                log.info("Wrote the end-of-day files of %s.", day)
        except BaseException:
            self.days_to_write.add(day)
            raise

    def finals_overdue(self, now_s: float) -> int:
        """Closes still preliminary, and indices with no close at all, past the time for a final."""
        rulebook = self._plan.rulebook
        calendar, due_s = rulebook.calendar, now_s - rulebook.closes.final_after_s - _GRACE_S
        day = new_york_date(due_s)
        overdue = sum(close.time.timestamp() <= due_s for close in self._preliminary)
        for index in rulebook.definitions:
            if latest := self.latest.get(index.symbol):
                closed = calendar.is_business_day(day) and (
                    epoch_s(day, close_time(index, day, calendar)) <= due_s
                )
                overdue += latest.date < (day if closed else calendar.add_business_days(day, -1))
        return overdue
