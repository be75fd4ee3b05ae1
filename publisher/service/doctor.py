"""For each index and fund: whether it can tick and close today, and if not, what would help."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import msgspec

from publisher.bonds.calendar import epoch_s
from publisher.bonds.overdue import Overdue
from publisher.book.rejections import Rejections
from publisher.closing import live
from publisher.closing.job import Job
from publisher.closing.outcome import listed, listed_days
from publisher.closing.review.auctions_due import missing_auction, missing_bill_rate
from publisher.closing.review.doubts import contradicted_closes, held_closes
from publisher.closing.run import run
from publisher.engine.schedule import new_york_date
from publisher.engine.tie_out.results import TiedRow
from publisher.indices.definition import IndexDefinition, OnTheRunYield
from publisher.indices.rebalance import next_rebalance
from publisher.ledger.store import Ledger
from publisher.service.funds import FundCheck, check_funds, tied
from publisher.service.missing_closes import missing_closes
from publisher.service.needs import data_sets_of, overdue_data
from publisher.service.plan import Plan
from publisher.service.waits import expected_waits

_FETCH = "Run `bondtape fetch`. If that brings nothing newer, import the publisher's files."
_BACKFILL = "Run `bondtape backfill`."
_THEN_BACKFILL = "Then run `bondtape backfill`."
_RELEASE = "Import better prices or data and run `bondtape backfill`, or `bondtape release` it."
_RESTATE = (
    "If the close is wrong, give better prices to `bondtape restate`, or use its --without-quotes."
)
_FILL = (
    "Fill in each day that has no close, as docs/runbook.md#daywithoutclose shows. If the market "
    "was shut that day, say so under `[calendar]` in the settings."
)
_MEND_FUND = "Save the sponsor's latest holdings, and check the fund's settings."
_CURVES = ("nominal_curve", "real_curve")


class Checkup(msgspec.Struct, kw_only=True):
    symbol: str
    kind: Literal["index", "fund"]
    date: dt.date
    """Today, or the next business day."""
    can_tick: bool
    can_close: bool
    """Whether its close can become final, once the day's quotes, prices or curve are in."""
    last_close: dt.date | None
    problems: list[str]
    advice: list[str]
    """What to do, in order."""
    holdings_date: dt.date | None = None
    nav: float | None = None
    """A fund's value per share on `holdings_date`, as its tie-out found it."""
    stated_nav: float | None = None
    rows: list[TiedRow] = []
    notes: list[str] = []
    waiting: list[str] = []
    """Held closes whose day's curve or auction result is still to come. They need no one yet."""
    missing_closes: list[dt.date] = []
    """The business days between two of its closes that have none."""


class _Finding(NamedTuple):
    problem: str
    advice: str = ""
    """Blank if the problem says it."""
    stops_close: bool = False


def examine(plan: Plan, ledger: Ledger, now_s: float) -> list[Checkup]:
    """Opens the day as the service would, and changes nothing."""
    examination = _Examination(plan, ledger, now_s)
    return [
        *map(examination.index, plan.rulebook.definitions),
        *map(examination.fund, examination.funds),
    ]


def steps(checkups: Sequence[Checkup]) -> list[str]:
    """All their advice, each step once: data first, then the backfill that needs it."""
    advice = dict.fromkeys(step for checkup in checkups for step in checkup.advice)
    if _THEN_BACKFILL in advice:
        advice.pop(_BACKFILL, None)
    return sorted(advice, key=lambda step: (_FETCH not in step, step == _RELEASE))


class _Examination:
    def __init__(self, plan: Plan, ledger: Ledger, now_s: float) -> None:
        rulebook, today = plan.rulebook.shut_on(ledger.closes.hidden_days()), new_york_date(now_s)
        calendar = rulebook.calendar
        self._plan, self._day = plan, calendar.on_or_after(today)
        day, self._yesterday = self._day, calendar.add_business_days(self._day, -1)
        self._latest = ledger.inputs.latest_dates()
        self._overdue = overdue_data(plan, self._latest, today)
        self.funds = check_funds(ledger, calendar, plan.funds, day)
        last = ledger.closes.last_before(None, rulebook.symbols)
        last |= ledger.navs.last_before(None, [fund.symbol for fund in plan.funds])
        self._last_close = {symbol: close.date for symbol, close in last.items()}
        self._cannot_begin = self._try_first_closes(ledger)
        self._missing = missing_closes(ledger, rulebook)
        self._waiting: dict[str, list[str]] = defaultdict(list)
        self._doubts = self._doubted_closes(ledger, now_s)

        opening = live.open_day(ledger, rulebook, day, tied(self.funds))
        self._reference, self._stopped = opening.estimator.reference, opening.problems
        self._held = {line.symbol: line.composition for line in opening.lines}
        ticks = plan.session(opening, Rejections()).tick(1, epoch_s(day, dt.time(12)))
        self._is_priced = {tick.symbol for tick in ticks}

    def index(self, index: IndexDefinition) -> Checkup:
        findings = list(self._of_data(index))
        lacks_data = any(finding.stops_close for finding in findings)
        findings += self._of_series(index, lacks_data)
        return self._checkup(index.symbol, "index", findings)

    def fund(self, check: FundCheck) -> Checkup:
        findings = []
        if problem := check.problem or check.doubt or self._stopped.get(check.symbol):
            findings.append(_Finding(problem, _MEND_FUND, stops_close=True))
        elif not self._can_tick(check.symbol):
            findings.append(
                _Finding("nothing that it holds has a price", f"{_FETCH} {_THEN_BACKFILL}")
            )
        checkup = self._checkup(check.symbol, "fund", findings)
        checkup.can_tick &= check.fund is not None
        checkup.holdings_date, checkup.notes = check.as_of, check.notes
        if check.tie_out:
            checkup.nav, checkup.stated_nav = check.tie_out.nav, check.tie_out.stated_nav
            checkup.rows = check.tie_out.rows
        return checkup

    def _checkup(
        self, symbol: str, kind: Literal["index", "fund"], findings: list[_Finding]
    ) -> Checkup:
        findings = [*findings, *self._doubts[symbol]]
        return Checkup(
            symbol=symbol,
            kind=kind,
            date=self._day,
            can_tick=self._can_tick(symbol),
            can_close=not any(finding.stops_close for finding in findings),
            last_close=self._last_close.get(symbol),
            problems=[f"{finding.problem.removesuffix('.')}." for finding in findings],
            advice=list(dict.fromkeys(finding.advice for finding in findings if finding.advice)),
            waiting=self._waiting[symbol],
            missing_closes=self._missing.get(symbol, []),
        )

    def _can_tick(self, symbol: str) -> bool:
        return symbol not in self._stopped and (symbol in self._is_priced or bool(self._plan.feeds))

    def _of_data(self, index: IndexDefinition) -> Iterator[_Finding]:
        for late in self._overdue:
            if late.data_set in data_sets_of(index):
                yield _Finding(str(late), _FETCH, self._stops_closes(late))
        reference, day, held = self._reference, self._day, self._held.get(index.symbol)
        holds = self._plan.rulebook.closes.hold_for_auctions
        if held is not None and (unknown := missing_bill_rate(reference, held, day)):
            yield _Finding(unknown, _FETCH, stops_close=holds)
        if reference.tranches and (unknown := missing_auction(reference, index, day)):
            yield _Finding(unknown, _FETCH, stops_close=holds and self._chooses_today(index))

    def _chooses_today(self, index: IndexDefinition) -> bool:
        due = next_rebalance(index, self._yesterday, self._plan.rulebook.calendar)
        return due is None or due <= self._day or index.symbol not in self._last_close

    def _stops_closes(self, late: Overdue) -> bool:
        """Old amounts are rolled forward, and quotes or closing prices can do without a curve."""
        if late.data_set in _CURVES:
            has_prices = self._latest.get("prices", dt.date.min) >= self._yesterday
            return not (has_prices or self._plan.feeds)
        return late.data_set == "auctions" and not self._reference.tranches

    def _of_series(self, index: IndexDefinition, lacks_data: bool) -> Iterator[_Finding]:
        sources = data_sets_of(index).intersection(_CURVES) | {"prices"}
        priced_to = max(self._latest.get(key, dt.date.min) for key in sources)
        last = self._last_close.get(index.symbol)
        could_go_on = min(priced_to, self._yesterday) > (last or dt.date.min)
        advice = _BACKFILL if could_go_on and not lacks_data else _THEN_BACKFILL
        if last is None:
            if not (isinstance(index, OnTheRunYield) and self._can_tick(index.symbol)):
                if not lacks_data and (cause := self._cannot_begin.get(index.symbol)):
                    yield _Finding(f"it cannot begin: {cause}", stops_close=True)
                else:
                    yield _Finding("it has no close yet", advice)
                return
        elif could_go_on:
            yield _Finding(f"its last close is of {last}, and later days have prices", advice)
        if problem := self._stopped.get(index.symbol):
            yield _Finding(problem, stops_close=True)

    def _try_first_closes(self, ledger: Ledger) -> dict[str, str]:
        """Why an index with no close would get none from a backfill either, by symbol."""
        rulebook = self._plan.rulebook
        new = [symbol for symbol in rulebook.symbols if symbol not in self._last_close]
        priced = [self._latest[key] for key in (*_CURVES, "prices") if key in self._latest]
        if not (new and priced):
            return {}
        day = min(max(priced), self._yesterday)
        job = Job(first=day, last=day, mode="backfill", now_s=math.inf, dry_run=True)
        return run(ledger, rulebook.only(new), job).problems

    def _doubted_closes(self, ledger: Ledger, now_s: float) -> dict[str, list[_Finding]]:
        plan, today, findings = self._plan, new_york_date(now_s), defaultdict(list)
        for symbol, days in self._missing.items():
            findings[symbol].append(_Finding(f"no close on {listed_days(days)}", _FILL))
        all_held = held_closes(ledger, [*plan.rulebook.symbols, *(f.symbol for f in plan.funds)])
        waits, held = expected_waits(plan, ledger, all_held, today), defaultdict(list)
        for close in all_held:
            if (wait := waits.get((close.symbol, close.date))) and now_s < wait.overdue_s:
                text = f"the close of {close.date} waits for {wait.input}."
                self._waiting[close.symbol].append(text)
            else:
                held[close.symbol].append(close)
        for symbol, closes in held.items():
            problem = f"held on {listed(close.date for close in closes)}: {closes[0].hold}"
            findings[symbol].append(_Finding(problem, _RELEASE))
        for doubt in contradicted_closes(ledger, plan.rulebook, today):
            problem = f"the final close of {doubt.date} is in doubt: {doubt.objection}"
            findings[doubt.symbol].append(_Finding(problem, _RESTATE))
        return findings
