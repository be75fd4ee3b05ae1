"""What the HTTP side may ask of the running service."""

import datetime as dt
from collections.abc import Callable, Sequence
from typing import Concatenate, ParamSpec, Protocol, TypeVar

import msgspec

from publisher.analytics.results import Journal, Series
from publisher.bonds.calendar import Calendar
from publisher.book.rejections import Rejections
from publisher.closing.rulebook import Rulebook
from publisher.ledger.store import Ledger
from publisher.messages import Basis, Close, Constituents, Definition, PriceSource, Proforma
from publisher.web.health import Health

P = ParamSpec("P")
T = TypeVar("T")


class CurvePoint(msgspec.Struct, frozen=True, gc=False):
    """One security's yield now and at the previous close.

    `benchmark` is a name such as `10Y` if it is the newest security sold at that term.
    """

    cusip: str
    type: str
    term_years: float
    yield_pct: float
    previous_yield_pct: float | None
    source: PriceSource
    benchmark: str | None = None


class View(Protocol):
    """The plain methods are quick. The async ones read the ledger, and may raise LedgerError.

    Asked for a symbol or date that has nothing, they raise InputError with the cause.
    """

    rejections: Rejections

    @property
    def rulebook(self) -> Rulebook: ...

    def definitions(self) -> list[Definition]: ...

    def funds(self) -> list[str]:
        """Their symbols, for which `closes`, `series` and `constituents` give stored NAVs."""

    def health(self) -> Health: ...

    def curve(self) -> list[CurvePoint]: ...

    def live_constituents(self, symbol: str) -> Constituents:
        """At the latest tick's marks, with contributions since the previous close."""

    async def closes(
        self,
        symbols: Sequence[str] | None,
        first: dt.date | None,
        last: dt.date | None,
        *,
        all_revisions: bool,
    ) -> list[Close]: ...

    async def latest_closes(self) -> list[Close]: ...

    async def journal(
        self, kind: str, after: str, first: dt.date | None, symbols: Sequence[str]
    ) -> Journal: ...

    async def constituents(
        self, symbol: str, date: dt.date | None, revision: int | None, basis: Basis | None
    ) -> Constituents:
        """Behind the close of `date`, or the latest close."""

    async def end_of_day_files(self, date: dt.date | None) -> dict[str, bytes]:
        """By name, for `date` or for the latest day with a final close."""

    async def proforma(self, symbol: str, date: dt.date | None) -> Proforma: ...

    async def analyse(
        self, report: Callable[Concatenate[Ledger, Calendar, P], T], *args: P.args, **kw: P.kwargs
    ) -> T:
        """One of the reports of `publisher.analytics`, on the service's ledger and calendar."""

    async def series(self, symbol: str, first: dt.date | None, last: dt.date | None) -> Series: ...
