"""The running service as the page, the API and the metrics see it."""

import asyncio
import datetime as dt
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Concatenate

import numpy as np

from publisher.analytics.history import journal, series
from publisher.analytics.results import Journal, Series
from publisher.bonds.calendar import Calendar
from publisher.book.benchmarks import benchmarks_on
from publisher.book.rejections import Rejections
from publisher.closing import reports
from publisher.closing.end_of_day import files_of
from publisher.closing.rulebook import Rulebook
from publisher.engine.constituents import describe
from publisher.errors import InputError
from publisher.ledger.store import Ledger
from publisher.messages import Basis, Close, Constituents, Definition, Proforma
from publisher.pricing.marks import SOURCE_NAMES, UNPRICED
from publisher.service.health import ServiceParts, health_of
from publisher.service.plan import Plan
from publisher.service.trading_day import TradingDay
from publisher.web.health import Health
from publisher.web.view import CurvePoint, P, T


@dataclass(kw_only=True)
class MarketView:
    """All of `publisher.web.view.View` that a replay can give as well as the service."""

    plan: Plan
    ledger: Ledger
    rejections: Rejections
    trading_day: TradingDay

    def __post_init__(self) -> None:
        self._definitions = self.plan.definitions()
        # A reader asks for one day's files in turn, and they hold until the generation changes.
        self._files = lru_cache(maxsize=2)(
            lambda date, _generation: files_of(self.ledger, self.plan.rulebook.calendar, date)
        )

    def definitions(self) -> list[Definition]:
        return self._definitions

    @property
    def rulebook(self) -> Rulebook:
        return self.plan.rulebook

    def funds(self) -> list[str]:
        return [fund.symbol for fund in self.plan.funds]

    def curve(self) -> list[CurvePoint]:
        if (session := self.trading_day.session) is None:
            return []
        marks, opening, reference = session.marks, session.opening, session.reference
        market, terms = reference.market(session.day), reference.terms
        shown = market.alive & (marks.source != UNPRICED) & np.isfinite(marks.yield_pct)
        before_pct = np.where(opening.source == UNPRICED, np.nan, opening.yield_pct).tolist()
        benchmark = {cusip: name for name, cusip in benchmarks_on(reference, session.day).items()}
        return [
            CurvePoint(
                terms.cusip[row],
                str(terms.type[row]),
                round(float(market.term_years[row]), 4),
                round(float(marks.yield_pct[row]), 4),
                round(before_pct[row], 4) if math.isfinite(before_pct[row]) else None,
                SOURCE_NAMES[marks.source[row]],
                benchmark.get(terms.cusip[row]),
            )
            for row in np.flatnonzero(shown & ~reference.is_of("frn")).tolist()
        ]

    def live_constituents(self, symbol: str) -> Constituents:
        session, opening = self.trading_day.session, self.trading_day.opening
        if session is None or opening is None:
            raise InputError("There is no session today: ask for the constituents of a date.")
        line = next((line for line in opening.lines if line.symbol == symbol), None)
        if line is None:
            cause = opening.problems.get(symbol, "there is no such index")
            raise InputError(f"{symbol} has no live constituents: {cause}")
        values = describe(
            session.reference,
            line.composition,
            line.universe.marks(session.marks) if line.universe else session.marks,
            settle=line.settle,
            side="mid",
            cash_usd=line.cash_usd,
            previous=opening.positions.get(symbol) if line.kind != "yield" else None,
        )
        return Constituents(
            symbol=symbol,
            mode=self.plan.mode,
            date=session.day,
            values=values,
            basis="closing",
            cash_usd=round(line.cash_usd, 2),
        )

    async def closes(
        self,
        symbols: Sequence[str] | None,
        first: dt.date | None,
        last: dt.date | None,
        *,
        all_revisions: bool,
    ) -> list[Close]:
        return await asyncio.to_thread(
            reports.closes, self.ledger, symbols, first, last, all_revisions=all_revisions
        )

    async def journal(
        self, kind: str, after: str, first: dt.date | None, symbols: Sequence[str]
    ) -> Journal:
        return await asyncio.to_thread(journal, self.ledger, kind, after, first, symbols)

    async def constituents(
        self, symbol: str, date: dt.date | None, revision: int | None, basis: Basis | None
    ) -> Constituents:
        return await self.analyse(
            reports.constituents, symbol, date, revision=revision, basis=basis
        )

    async def end_of_day_files(self, date: dt.date | None) -> dict[str, bytes]:
        return await asyncio.to_thread(lambda: self._files(date, self.ledger.generation()))

    async def proforma(self, symbol: str, date: dt.date | None) -> Proforma:
        calendar = self.plan.rulebook.calendar
        return await asyncio.to_thread(reports.proforma, self.ledger, calendar, symbol, date)

    async def analyse(
        self, report: Callable[Concatenate[Ledger, Calendar, P], T], *args: P.args, **kw: P.kwargs
    ) -> T:
        calendar = self.plan.rulebook.calendar
        return await asyncio.to_thread(report, self.ledger, calendar, *args, **kw)

    async def series(self, symbol: str, first: dt.date | None, last: dt.date | None) -> Series:
        return await asyncio.to_thread(series, self.ledger, symbol, first, last)


@dataclass(kw_only=True)
class ServiceView(ServiceParts, MarketView):
    """Implements `publisher.web.view.View`."""

    trading_day: TradingDay

    def health(self) -> Health:
        return health_of(self)

    async def latest_closes(self) -> list[Close]:
        return list(self.published_closes.latest.values())
