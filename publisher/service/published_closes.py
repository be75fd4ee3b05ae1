"""What the service shows of the stored closes: retained topics, the page and end-of-day files."""

import datetime as dt
import logging
from collections.abc import Iterable
from contextlib import suppress

from msgspec.structs import replace

from publisher.bonds.calendar import epoch_s
from publisher.closing.end_of_day import write_day
from publisher.closing.entry import read_close, read_entry, read_nav
from publisher.closing.live import CATCH_UP_DAYS
from publisher.closing.outcome import listed
from publisher.closing.reports import Breakdown, with_notices
from publisher.closing.review.doubts import contradicted_closes
from publisher.engine.schedule import fund_close_time, new_york_date
from publisher.errors import LedgerError
from publisher.indices.definition import close_time, holds_cash
from publisher.ledger.store import Conflict, Ledger
from publisher.messages import Close
from publisher.service.missing_closes import missing_closes
from publisher.service.notices import Notifier
from publisher.service.plan import Plan
from publisher.service.waits import Wait, expected_waits
from publisher.tape.topics import Envelope, cleared_proforma, notice_envelope, state_envelope
from publisher.web.health import Objection

log = logging.getLogger(__name__)

_RECENT_DAYS = 3  # whose files are checked whenever the ledger changes, as after a crash
_GRACE_S = 60


class PublishedCloses:
    """`refresh` and `write_next_day` read the ledger, and belong in a thread."""

    def __init__(self, plan: Plan, ledger: Ledger, notifier: Notifier | None = None) -> None:
        self.latest: dict[str, Close] = {}
        """By symbol, each with any `notice` against it."""
        self.reference_dates: dict[str, dt.date] = {}
        self.days_to_write: set[dt.date] = set()
        self.missing: dict[str, list[dt.date]] = {}
        self.contradicted: list[Objection] = []
        self._preliminary: list[Close] = []
        self._held: list[Close] = []
        self._waits: dict[tuple[str, dt.date], Wait] = {}
        self._searched_on: dt.date | None = None
        self._plan, self._ledger, self._notifier = plan, ledger, notifier
        self._calendar = plan.rulebook.calendar
        self._generation = 0
        self._recent_days: list[dt.date] = []
        self._days_to_tell: set[dt.date] = set()

    def refresh(self, today: dt.date) -> tuple[list[Close], list[Envelope]]:
        """The latest closes and NAVs that are news, and the retained messages that follow."""
        ledger, rulebook = self._ledger, self._plan.rulebook
        self._generation = ledger.generation()
        known = {symbol: replace(close, notice=None) for symbol, close in self.latest.items()}
        funds, tomorrow = [fund.symbol for fund in self._plan.funds], today + dt.timedelta(1)
        stored = ledger.closes.last_before(tomorrow, rulebook.symbols)
        entries = [read_entry(close) for close in stored.values()]
        navs = [read_nav(nav.message) for nav in ledger.navs.last_before(tomorrow, funds).values()]
        # Read after the closes, so that none is replaced by an earlier one for no known reason.
        withdrawals = ledger.notices.between(None, None, ["withdrawn"])
        self._calendar = rulebook.calendar.shut_on([notice.date for notice in withdrawals])
        news = [entry for entry in entries if known.get(entry.close.symbol) != entry.close]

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

        envelopes = list(map(notice_envelope, withdrawals))
        breakdown = Breakdown(ledger, self._calendar, news)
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

        new_navs = [nav for nav in navs if known.get(nav.symbol) != nav]
        is_live = self._plan.mode == "live"
        envelopes += [state_envelope(n) for n in new_navs if not (is_live and n.mode == "replay")]

        self._note_unsettled({*rulebook.symbols, *funds}, today)
        self._note_missing(today)
        self.reference_dates = ledger.inputs.latest_dates()
        latest = with_notices(ledger, [*(entry.close for entry in entries), *navs])
        # A page drops a close that comes again as withdrawn, and takes the one that follows it.
        gone = [close for close in known.values() if any(close.date == n.date for n in withdrawals)]
        shown = with_notices(ledger, gone) + [c for c in latest if self.latest.get(c.symbol) != c]
        self.latest = {close.symbol: close for close in latest}
        since = rulebook.calendar.add_business_days(today, -_RECENT_DAYS)
        self._recent_days = list(rulebook.calendar.business_days(since, today))
        self.check_recent_days()
        return shown, envelopes

    def check_recent_days(self) -> None:
        """Have the last few days' files and notices looked at again, as a new leader must."""
        self.days_to_write.update(self._recent_days)

    def _note_unsettled(self, symbols: set[str], today: dt.date) -> None:
        ledger, rulebook = self._ledger, self._plan.rulebook
        waiting = [read_close(close.message) for close in ledger.closes.preliminary()]
        waiting += [read_nav(nav.message) for nav in ledger.navs.preliminary()]
        waiting = [close for close in waiting if close.symbol in symbols]
        self._preliminary = [c for c in waiting if (today - c.date).days <= CATCH_UP_DAYS]
        held = [close for close in waiting if close.hold]
        self._waits, self._held = expected_waits(self._plan, ledger, held, today), held
        contradicted = contradicted_closes(ledger, rulebook, today)
        self.contradicted = [Objection(*each) for each in contradicted if each.symbol in symbols]

    def _note_missing(self, today: dt.date) -> None:
        """All history is searched once a day, and between those only where a gap can change."""
        since = dt.date.min
        if self._searched_on == today:
            known = (days[0] for days in self.missing.values())
            since = min([today - dt.timedelta(CATCH_UP_DAYS), *known])
        self.missing = missing_closes(self._ledger, self._plan.rulebook, since)
        self._searched_on = today

    def held(self, now_s: float) -> list[Objection]:
        """The closes and NAVs that the review keeps preliminary."""
        return [
            Objection(close.symbol, close.date, close.hold or "", self._awaited(close, now_s))
            for close in self._held
        ]

    def _awaited(self, close: Close, now_s: float) -> str:
        wait = self._waits.get((close.symbol, close.date))
        return wait.input if wait and now_s < wait.overdue_s else ""

    def note_restated(self, days: Iterable[dt.date]) -> None:
        folder = self._plan.end_of_day_dir
        self.days_to_write.update(day for day in days if (folder / day.isoformat()).is_dir())

    def write_next_day(self) -> None:
        """One day at a time, newest first: after a long outage, a close must not wait for all.

        Notices follow the last day's files, so that a subscriber finds those in place. They do
        not wait for files that cannot be written.
        """
        plan, day = self._plan, max(self.days_to_write.copy())
        self.days_to_write.discard(day)
        self._days_to_tell.add(day)
        try:
            if write_day(self._ledger, plan.rulebook.calendar, plan.end_of_day_dir, day):
                log.info("Wrote the end-of-day files of %s.", day)
            if not self.days_to_write:
                self._tell()
        except BaseException:
            self.days_to_write.add(day)
            with suppress(LedgerError):
                self._tell()
            raise

    def _tell(self) -> None:
        if self._notifier:
            with suppress(Conflict):  # the refresh that follows every change leads here again
                self._notifier.tell(self._days_to_tell, self.contradicted, self._generation)
                self._days_to_tell.clear()

    def finals_overdue(self, now_s: float) -> int:
        """Closes and NAVs that are still preliminary, or missing, past the time for a final.

        One that waits for an input which is not yet overdue is left out.
        """
        rulebook, calendar = self._plan.rulebook, self._calendar
        due_s = now_s - rulebook.closes.final_after_s - _GRACE_S
        if not self._plan.feeds:
            # A close then waits for the evening's curve, and is due by the next morning.
            today = new_york_date(now_s)
            opened = calendar.is_business_day(today)
            if not (opened and now_s >= epoch_s(today, rulebook.schedule.first_tick)):
                today = calendar.add_business_days(today, -1)
            due_s = epoch_s(today, dt.time())
        day = new_york_date(due_s)
        overdue = sum(
            close.time.timestamp() <= due_s and not self._awaited(close, now_s)
            for close in self._preliminary
        )
        times = {index.symbol: close_time(index, day, calendar) for index in rulebook.definitions}
        times |= {f.symbol: fund_close_time(f.close_time, day, calendar) for f in self._plan.funds}
        for symbol, time in times.items():
            if latest := self.latest.get(symbol):
                closed = calendar.is_business_day(day) and epoch_s(day, time) <= due_s
                overdue += latest.date < (day if closed else calendar.add_business_days(day, -1))
        return overdue
