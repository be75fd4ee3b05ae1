"""A fund's NAV as the ledger keeps it, and its calculation from stored documents alone."""

import datetime as dt
from typing import Any, NamedTuple

import msgspec

from publisher.bonds.calendar import Calendar
from publisher.closing.archive import Archive
from publisher.closing.entry import BaseEntry, rounded
from publisher.documents import checked, digest_of
from publisher.engine.close import Order, Result, strike
from publisher.engine.funds import DECIMALS, Fund, nav_order, position
from publisher.indices.composition import IndexStopped
from publisher.ledger.records import StoredClose
from publisher.ledger.store import Ledger
from publisher.messages import Nav

_SPAN = dt.timedelta(days=31)  # reference data loaded ahead, for the days that follow


class NavInputs(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """`fund` and both `marks` are digests of documents in the ledger."""

    fund: str
    marks: str
    settle: dt.date
    previous_marks: str | None
    previous_date: dt.date | None
    previous_settle: dt.date | None

    @property
    def hash(self) -> str:
        return digest_of(msgspec.json.encode(self))


class NavWorkings(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    inputs: NavInputs
    price_settle: dt.date
    reference_version: int


class NavEntry(BaseEntry[Nav, NavWorkings]):
    __slots__ = ()


read_nav = msgspec.json.Decoder(Nav).decode
_read_workings = msgspec.json.Decoder(NavWorkings).decode


def read_nav_entry(stored: StoredClose) -> NavEntry:
    return NavEntry(read_nav(stored.message), _read_workings(stored.workings))


class Struck(NamedTuple):
    fund: Fund
    archive: Archive
    order: Order
    result: Result

    @property
    def figures(self) -> dict[str, float]:
        """A fund's divisor is its shares, which its message gives by that name."""
        return {name: value for name, value in self.result.figures.items() if name != "divisor"}

    def published(self) -> dict[str, Any]:
        return rounded(self.figures, DECIMALS) | {
            "holdings_date": self.fund.as_of,
            "shares_outstanding": self.fund.shares,
            "cash_usd": round(self.result.position.account.cash_usd, 2) + 0.0,
        }


class NavCalculator:
    """Loads reference data of its own, since holdings can be far older than any open close.

    Documents that are not in the ledger yet go in `unsaved`.
    """

    def __init__(self, ledger: Ledger, calendar: Calendar) -> None:
        self.unsaved: dict[str, str] = {}
        self._ledger, self._calendar = ledger, calendar
        self._funds: dict[str, Fund] = {}
        self._loaded: tuple[dt.date, int | None, Archive] | None = None

    def fund(self, digest: str) -> Fund:
        if digest not in self._funds:
            text = self.unsaved.get(digest) or self._ledger.closes.documents([digest]).get(digest)
            self._funds[digest] = msgspec.json.decode(checked(digest, text).text, type=Fund)
        return self._funds[digest]

    def strike(
        self,
        day: dt.date,
        inputs: NavInputs,
        *,
        reach_back_to: dt.date = dt.date.max,
        version: int | None = None,
        price_settle: dt.date | None = None,
    ) -> Struck:
        """On the newest reference data, unless a `version` is given. Raises `IndexStopped`."""
        fund = self.fund(inputs.fund)
        first = min(fund.as_of, inputs.previous_date or day, reach_back_to)
        archive = self._archive(first, day, version)
        reference, last = archive.reference, None
        if inputs.previous_marks and inputs.previous_settle:
            marks = archive.marks(inputs.previous_marks)
            last = position(fund, reference, marks, inputs.previous_settle)
        order = nav_order(fund, reference, archive.marks(inputs.marks), inputs.settle, last)
        order = order._replace(price_settle=price_settle)
        result = strike(reference, [order])[fund.symbol]
        if isinstance(result, IndexStopped):
            raise result
        return Struck(fund, archive, order, result)

    def again(self, entry: NavEntry) -> Struck:
        """A stored NAV, from the inputs as they stood."""
        nav, workings = entry
        version, price_settle = workings.reference_version, workings.price_settle
        return self.strike(nav.date, workings.inputs, version=version, price_settle=price_settle)

    def _archive(self, first: dt.date, day: dt.date, version: int | None) -> Archive:
        if self._loaded:
            since, loaded_version, archive = self._loaded
            if since <= first and day <= archive.last and version == loaded_version:
                return archive
        archive = Archive(
            self._ledger, self._calendar, first, day + _SPAN, version=version, unsaved=self.unsaved
        )
        self._loaded = first, version, archive
        return archive
