"""A fund's value per share: as a line of the tick matrix, and as a close."""

import datetime as dt
import math
from collections.abc import Mapping

import msgspec
import numpy as np

from publisher.bonds.reference import Reference
from publisher.engine.close import Account, CloseInputs, Position, Result
from publisher.engine.lines import Line, check_inputs, received_usd
from publisher.engine.strips import Strips, Universe
from publisher.engine.valuation import value_per_par
from publisher.indices.composition import Composition, IndexStopped
from publisher.indices.definition import Basket, SettlementRule, Side, settlement_date
from publisher.pricing.marks import UNPRICED, Marks

DECIMALS = 4
MAX_AGE_DAYS = 14
TOO_OLD_DAYS = 100
"""Holdings older than this, and than their fund's `max_age_days`, give no value at all."""
_IMMATERIAL = 0.001
"""Of a fund's par."""


class Fund(msgspec.Struct, frozen=True):
    """A fund's holdings after the close of `as_of`, in original par, and how it strikes its NAV.

    Its cash has every payment up to `as_of`, and none after.
    """

    symbol: str
    par_usd: Mapping[str, float]
    cash_usd: float
    shares: float
    as_of: dt.date
    settlement: SettlementRule
    price_side: Side
    close_time: dt.time
    max_age_days: int = MAX_AGE_DAYS
    is_dated: bool = True
    """Whether `as_of` was given, and not assumed from the day being valued."""
    strips: tuple[Strips, ...] | msgspec.UnsetType = msgspec.UNSET
    """Those of its securities that are STRIPS. A fund with none is stored without the key."""
    spread_jump_bp: float | msgspec.UnsetType = msgspec.UNSET
    """Set if its file's prices put their spreads implausibly far from its last final NAV's."""

    def universe(self, market: Reference) -> Universe:
        return Universe(market, self.strips or ())


def wrong_date(as_of: dt.date, max_age_days: int, day: dt.date) -> str:
    """Why holdings of `as_of` cannot be valued on `day`, if they cannot."""
    if as_of > day:
        return (
            f"its holdings are dated {as_of}, after {day}: give it that day's file, or set `as_of`"
        )
    if (day - as_of).days > max(max_age_days, TOO_OLD_DAYS):
        return _old(as_of, day)
    return ""


def doubt(fund: Fund, day: dt.date) -> str:
    """Why the fund's value on `day` may be published, but is not `normal` or final, if so."""
    if (day - fund.as_of).days > fund.max_age_days:
        return _old(fund.as_of, day)  # it has traded since
    if fund.spread_jump_bp:
        return (
            f"its file's prices move the spreads of its STRIPS by {fund.spread_jump_bp:+.0f} bp "
            f"since its last final NAV: check that they, and the par curve, are of {fund.as_of}"
        )
    outstanding = (each for each in fund.strips or () if each.maturity > day)
    guessed = [each.cusip for each in outstanding if not each.is_measured(day)]
    if sum(map(fund.par_usd.__getitem__, guessed)) <= _IMMATERIAL * sum(fund.par_usd.values()):
        return ""
    remedy = f"that needs a price or value in its file, and the par curve of {fund.as_of}"
    if not fund.is_dated:
        remedy = "its file has no date, so set `as_of`"
    return f"the spread to the curve is not known for {len(guessed)} of its STRIPS: {remedy}"


def _old(as_of: dt.date, day: dt.date) -> str:
    return (
        f"its holdings are of {as_of}, {(day - as_of).days} days old: "
        "give it a newer file, or raise `max_age_days`"
    )


def position(fund: Fund, reference: Reference, marks: Marks, settle: dt.date) -> Position | None:
    """The holdings at some close's marks, whichever side of their own date that lies.

    None if one of them had no price then.
    """
    universe = fund.universe(reference)
    reference, marks = universe.reference, universe.marks(marks)
    held, settlement = _composition(fund, reference), reference.settlement(settle)
    if (settlement.alive & (marks.source == UNPRICED))[held.rows].any():
        return None
    opening = _position(fund, reference, marks, settle)
    return opening if math.isfinite(opening.account.level) else None


def fund_line(fund: Fund, reference: Reference, day: dt.date, last: Position | None) -> Line:
    """`last` is the fund's `position` at its previous close, which its change is measured from."""
    universe = fund.universe(reference)
    reference = universe.reference
    held = _composition(fund, reference)
    settle = settlement_date(fund.settlement, day, reference.calendar)
    check_inputs(reference, held, settle)
    return Line(
        symbol=fund.symbol,
        kind="fund",
        decimals=DECIMALS,
        settle=settle,
        composition=held,
        cash_usd=fund.cash_usd + received_usd(reference, held, fund.as_of, settle),
        divisor=fund.shares,
        previous_level=last.account.level if last else math.nan,
        holdings_date=fund.as_of,
        doubtful=bool(doubt(fund, day)),
        universe=universe if universe.strips else None,
    )


def nav_inputs(
    fund: Fund, reference: Reference, marks: Marks, settle: dt.date, last: Position | None
) -> CloseInputs:
    """A NAV is the close of a basket that keeps its cash, with its shares for a divisor.

    With no `last` position it is measured from itself, and shows no change.
    """
    universe = fund.universe(reference)
    reference, marks = universe.reference, universe.marks(marks)
    held = _composition(fund, reference)
    check_inputs(reference, held, settle)
    definition = Basket(
        symbol=fund.symbol,
        close_time=fund.close_time,
        closes_with_nyse=True,
        price_side=fund.price_side,
        settlement=fund.settlement,
        decimals=DECIMALS,
        types=tuple(sorted(set(reference.terms.type[held.rows].tolist()))),
        companion_levels="none",
    )
    previous = last or _position(fund, reference, marks, settle)
    if not previous.account.level > 0:
        raise IndexStopped("its holdings and cash add up to nothing or less: check its cash")
    return CloseInputs(definition, settle, marks, previous, None)


def as_nav(result: Result) -> Result:
    """A fund's message gives its cash, and leaves out the divisor, which is only its shares."""
    figures = {name: value for name, value in result.figures.items() if name != "divisor"}
    return result._replace(figures=figures | {"cash_usd": result.position.account.cash_usd})


def _position(fund: Fund, reference: Reference, marks: Marks, settle: dt.date) -> Position:
    held = _composition(fund, reference)
    value = value_per_par(reference.settlement(settle), marks.price(fund.price_side))
    cash_usd = fund.cash_usd + received_usd(reference, held, fund.as_of, settle)
    nav = (math.fsum(held.par_usd * value[held.rows]) + cash_usd) / fund.shares
    account = Account(nav, fund.shares, cash_usd, nav, nav)
    return Position(marks.date, settle, fund.price_side, marks, held, account)


def _composition(fund: Fund, reference: Reference) -> Composition:
    terms = reference.terms
    if unknown := sorted(fund.par_usd.keys() - terms.row.keys()):
        raise IndexStopped(
            f"it holds {', '.join(unknown[:5])}, unknown or long matured: import the securities, "
            "or move that value to `cash_usd`"
        )
    rows = sorted(terms.row[cusip] for cusip in fund.par_usd)
    par_usd = np.array([fund.par_usd[terms.cusip[row]] for row in rows])
    return Composition(terms, np.array(rows, np.intp), par_usd)
