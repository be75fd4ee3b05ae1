"""A close or NAV as the ledger keeps it: the message, and the workings that can redo it."""

import datetime as dt
import math
from collections.abc import Mapping
from functools import cache
from typing import Generic, NamedTuple, TypeVar

import msgspec

from publisher.bonds.calendar import NEW_YORK
from publisher.documents import digest_of, to_json
from publisher.engine.close import Account, Result
from publisher.engine.holdings import SOLVED_FIGURES
from publisher.engine.leverage import Leverage
from publisher.indices.definition import Side
from publisher.ledger.records import StoredClose
from publisher.messages import Close, Nav

C = TypeVar("C", bound=Close)
W = TypeVar("W", bound=msgspec.Struct)

TOLERANCE = 1e-11
"""Relative. Machines differ in the last bits of `exp` and `log`, far below any published digit."""

_DECIMALS = {
    "price_return_pct": 6,
    "coupon_return_pct": 6,
    "inflation_return_pct": 6,
    "val01": 6,
    "market_value": 0,
    "cash_usd": 2,
}
_LEVELS = ("level", "change", "price_level", "income_level")


class Workings(msgspec.Struct, frozen=True, kw_only=True, gc=False, omit_defaults=True):
    """`definition`, `marks` and `composition` are digests of documents in the ledger."""

    definition: str
    marks: str
    composition: str
    """The one held after this close."""
    rebalanced: bool
    settle: dt.date
    side: Side
    reference_version: int
    previous_date: dt.date | None
    previous_revision: int | None
    account: Account
    price_settle: dt.date | None = None
    """The date that yields were solved for. None in a close struck by release 0.1, which solved
    them for `settle` and gave no `error_bp`."""
    leverage: Leverage | None = None


class NavInputs(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """`fund`, `marks` and `previous_marks` are digests of documents in the ledger."""

    fund: str
    marks: str
    settle: dt.date
    previous_marks: str | None
    previous_date: dt.date | None
    previous_settle: dt.date | None


class NavWorkings(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """A NAV's level follows from its day's holdings and marks alone. Only its change looks back."""

    inputs: NavInputs
    price_settle: dt.date
    reference_version: int

    @property
    def marks(self) -> str:
        return self.inputs.marks

    @property
    def previous_date(self) -> dt.date | None:
        return self.inputs.previous_date


class BaseEntry(NamedTuple, Generic[C, W]):
    """One revision of an index's close or of a fund's NAV."""

    close: C
    workings: W

    @property
    def is_final(self) -> bool:
        return self.close.status != "preliminary"

    @property
    def close_time(self) -> dt.time:
        return self.close.time.astimezone(NEW_YORK).time()

    def stored(self) -> StoredClose:
        close = self.close
        return StoredClose(
            close.symbol,
            close.date,
            close.revision,
            close.status,
            to_json(close),
            to_json(self.workings),
        )


class Entry(BaseEntry[Close, Workings]):
    __slots__ = ()


class NavEntry(BaseEntry[Nav, NavWorkings]):
    __slots__ = ()


AnyEntry = Entry | NavEntry

read_nav = msgspec.json.Decoder(Nav).decode
_read_nav_workings = msgspec.json.Decoder(NavWorkings).decode
read_close = msgspec.json.Decoder(Close).decode
_read_workings = msgspec.json.Decoder(Workings).decode


def read_entry(stored: StoredClose) -> Entry:
    return Entry(read_close(stored.message), _read_workings(stored.workings))


def read_nav_entry(stored: StoredClose) -> NavEntry:
    return NavEntry(read_nav(stored.message), _read_nav_workings(stored.workings))


def inputs_hash(workings: Workings | NavWorkings, previous: AnyEntry | None) -> str:
    """Names the definition, marks, compositions and opening numbers that gave a close."""
    if isinstance(workings, NavWorkings):
        return digest_of(msgspec.json.encode(workings.inputs))
    inputs = workings.definition, workings.marks, workings.composition, workings.settle
    opening = None
    if isinstance(previous, Entry):
        before = previous.workings
        opening = before.marks, before.composition, before.account
    followed = [workings.leverage] if workings.leverage else []
    return digest_of(msgspec.json.encode((inputs, opening, *followed)))


def rounded(figures: Mapping[str, float], level_decimals: int) -> dict[str, float]:
    places = _places(level_decimals)
    # Adding 0 turns -0.0 into 0.0.
    return {name: round(value, places.get(name, 4)) + 0 for name, value in figures.items()}


def disagreements(close: Close, figures: Mapping[str, float], level_decimals: int) -> list[str]:
    """The names of the figures that would not round to what `close` says."""
    places = _places(level_decimals)
    return [
        name
        for name, value in figures.items()
        if (published := getattr(close, name)) is None
        or abs(published - value) > 0.5 * 10 ** -places.get(name, 4) + TOLERANCE * (1 + abs(value))
    ]


def changed_figures(stored: AnyEntry, result: Result, level_decimals: int) -> list[str]:
    """The figures in which `result` differs from a stored close, other than by its arithmetic.

    A close stands until its inputs change, whatever a later release would have made of them.
    """
    changed = disagreements(stored.close, result.figures, level_decimals)
    if isinstance(stored, NavEntry) or stored.workings.price_settle is not None:
        return changed
    solved_alike = result.price_settle == stored.workings.settle
    excused = {"error_bp"} if solved_alike else {"error_bp", *SOLVED_FIGURES}
    return [name for name in changed if name not in excused]


def same_account(one: Account, other: Account) -> bool:
    pairs = zip(msgspec.structs.astuple(one), msgspec.structs.astuple(other), strict=True)
    return all(math.isclose(a, b, rel_tol=TOLERANCE) for a, b in pairs)


@cache
def _places(level_decimals: int) -> dict[str, int]:
    return _DECIMALS | dict.fromkeys(_LEVELS, level_decimals)
