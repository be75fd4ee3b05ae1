"""Stored NAVs for people and programs to read, holding by holding, and their audit."""

import datetime as dt
from collections.abc import Iterator, Sequence
from contextlib import suppress

import msgspec

from publisher.bonds.calendar import Calendar
from publisher.closing.entry import disagreements
from publisher.closing.funds.nav_entry import NavCalculator, NavEntry, read_nav, read_nav_entry
from publisher.closing.review.checks import against_the_curve
from publisher.closing.review.held import CONTRADICTION_DAYS, Contradiction
from publisher.closing.review.survey import Survey
from publisher.closing.rulebook import Rulebook
from publisher.engine.constituents import describe
from publisher.engine.funds import DECIMALS
from publisher.errors import InputError, LedgerError
from publisher.indices.composition import IndexStopped
from publisher.ledger.records import StoredClose
from publisher.ledger.store import Ledger
from publisher.messages import Constituents, Nav


def navs(
    ledger: Ledger,
    symbols: Sequence[str] | None,
    first: dt.date | None,
    last: dt.date | None,
    *,
    all_revisions: bool = False,
) -> list[Nav]:
    """By date, fund and revision."""
    stored = ledger.navs.between(first, last, symbols or None, all_revisions=all_revisions)
    return [read_nav(nav.message) for nav in stored]


def fund_constituents(
    ledger: Ledger, calendar: Calendar, symbol: str, date: dt.date | None
) -> Constituents | None:
    """The holdings behind the NAV of `date`, or the latest. None for a symbol with no NAVs."""
    stored = ledger.navs.last_before(None, [symbol]).get(symbol)
    if stored is None:
        return None
    if date and date != stored.date:
        if not (found := ledger.navs.between(date, date, [symbol])):
            raise InputError(f"{symbol} has no stored NAV on {date}: its last is of {stored.date}")
        stored = found[0]
    return holdings_of(NavCalculator(ledger, calendar), read_nav_entry(stored))


def holdings_of(calculator: NavCalculator, entry: NavEntry) -> Constituents:
    """The contributions add up to the NAV's `change_pct`."""
    fund, archive, order, result = calculator.again(entry)
    values = describe(
        archive.reference,
        result.position.composition,
        order.marks,
        settle=order.settle,
        side=fund.price_side,
        cash_usd=result.position.account.cash_usd,
        previous=order.previous,
    )
    nav = entry.close
    return Constituents(symbol=nav.symbol, mode=nav.mode, date=nav.date, values=values)


def contradicted_navs(ledger: Ledger, rulebook: Rulebook, last: dt.date) -> list[Contradiction]:
    """The recent final NAVs whose prices the day's par curve, as it now stands, speaks against."""
    first = rulebook.calendar.add_business_days(last, -CONTRADICTION_DAYS)
    stored = ledger.navs.between(first, last, all_revisions=True)
    entries = [entry for entry in map(read_nav_entry, stored) if entry.is_final]
    released = {(n.symbol, n.date) for n, _ in entries if n.status == "final" and n.reason}
    days = {curve.date for curve in ledger.inputs.curves(first, last)} if entries else set()
    calculator, limits = NavCalculator(ledger, rulebook.calendar), rulebook.closes
    found, sound = [], dict[str, bool]()
    for (symbol, date), entry in {(e.close.symbol, e.close.date): e for e in entries}.items():
        inputs = entry.workings.inputs
        # A return from wrong prices to right ones disagrees with the curve too, and is no fault.
        was_sound, sound[symbol] = sound.get(symbol, True), True
        if date not in days or (symbol, date) in released:
            continue
        with suppress(IndexStopped):
            _, archive, order, result = calculator.strike(date, inputs)
            before = inputs.previous_marks if was_sound else None
            earlier = archive.marks(before) if before else None
            survey = Survey(archive.reference, order.marks, earlier, limits.max_move)
            if objection := against_the_curve(limits, survey, result.position.composition):
                found.append(Contradiction(symbol, date, objection))
                sound[symbol] = False
    return found


def nav_faults(
    ledger: Ledger, first: dt.date | None, last: dt.date | None
) -> Iterator[tuple[StoredClose, str]]:
    """Every revision of every NAV in the range, and what is wrong with it, if anything."""
    # Settlement dates are stored with each NAV, so no calendar is consulted.
    calculator, seen = NavCalculator(ledger, Calendar()), set()
    for stored in ledger.navs.between(first, last, all_revisions=True):
        seen.add((stored.symbol, stored.date, stored.revision))
        if stored.revision > 1 and (stored.symbol, stored.date, stored.revision - 1) not in seen:
            yield stored, f"revision {stored.revision - 1} is missing"
            continue
        try:
            yield stored, _fault(calculator, stored)
        except (LedgerError, IndexStopped, msgspec.MsgspecError) as error:
            yield stored, f"it cannot be recalculated: {error}"


def _fault(calculator: NavCalculator, stored: StoredClose) -> str:
    nav, workings = entry = read_nav_entry(stored)
    struck = calculator.again(entry)
    labels = struck.fund.symbol, struck.order.marks.date, stored.revision, stored.status
    if (nav.symbol, nav.date, nav.revision, nav.status) != labels:
        return "its symbol, date, revision or status has been altered"
    right = struck.published()
    wrong = disagreements(nav, struck.figures, DECIMALS)
    wrong += [n for n in ("holdings_date", "shares_outstanding") if getattr(nav, n) != right[n]]
    if nav.cash_usd is None or abs(nav.cash_usd - right["cash_usd"]) > 0.015:
        wrong.append("cash_usd")
    if wrong:
        return "; ".join(f"{n} is {getattr(nav, n)}, recalculated {right[n]}" for n in wrong)
    if nav.inputs_hash != workings.inputs.hash:
        return "its inputs_hash is not that of its stored inputs"
    return ""
