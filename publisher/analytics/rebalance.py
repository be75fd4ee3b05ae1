"""What a rebalance does to an index: adds, drops, turnover and the change in duration.

One that is still to come is valued on its own date, at the yields of the latest close.
"""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from publisher.analytics import coming_sales
from publisher.analytics.holders import Holder, closes_of
from publisher.analytics.results import Change, Level, Rebalance, Stage, rounded
from publisher.analytics.subject import Snapshot, Subject, business_day
from publisher.bonds.arrays import Floats
from publisher.bonds.calendar import Calendar
from publisher.bonds.inputs import Tranche
from publisher.bonds.reference import Reference
from publisher.bonds.terms import Terms
from publisher.engine.lines import received_usd
from publisher.engine.valuation import missing_input, value_per_par
from publisher.errors import InputError
from publisher.indices.basket import announcement_day, month_end_after
from publisher.indices.composition import Composition, IndexStopped
from publisher.indices.definition import (
    Basket,
    IndexDefinition,
    Leveraged,
    holds_cash,
    price_settlement_date,
    settlement_date,
)
from publisher.indices.rebalance import select
from publisher.ledger.store import Ledger
from publisher.pricing.marks import UNPRICED

_KINDS = {"tips": "TIPS", "frn": "floating rate note", "cmb": "cash management bill"}
_ISSUED_AFTER = dt.timedelta(days=10)
"""How long after a rebalance a reopening may be issued, and yet count for having been announced."""


class _Switch(NamedTuple):
    """Both compositions at the same prices. The cash is held beside `before`."""

    reference: Reference
    day: dt.date
    settle: dt.date
    clean: Floats
    before: Composition
    cash_usd: float
    after: Composition


def rebalance(
    ledger: Ledger, calendar: Calendar, holder: Holder, date: dt.date | None
) -> Rebalance:
    """The rebalance of the month of `date`, as seen at the close of `date` or at the latest.

    For an index that is not monthly, it is whatever changed at that close.
    """
    ((subject, latest),) = closes_of(ledger, calendar, [holder], None)
    index = subject.definition(latest.date)
    if index is None or subject.is_yield(latest.date):
        raise InputError(f"{subject.symbol} has no rebalance: only an index of returns has one")
    if isinstance(index, Leveraged):
        raise InputError(f"{index.symbol} trades as {index.underlying} does: ask about that index")
    day = business_day(calendar, date) or latest.date
    if not holds_cash(index):
        return _past(subject, subject.level_on(day))
    if day > (limit := month_end_after(month_end_after(latest.date, calendar), calendar)):
        raise InputError(
            f"{subject.symbol}'s latest close is of {latest.date}, so its rebalances can be "
            f"projected up to that of {limit}"
        )
    close, due = subject.level_on(min(day, latest.date)), calendar.last_business_day(day)
    if close.date == due:
        return _past(subject, close)
    try:
        return _coming(ledger, subject, close, due)
    except IndexStopped as problem:
        raise InputError(f"{subject.symbol}'s rebalance cannot be projected: {problem}") from None


def _past(subject: Subject, close: Level) -> Rebalance:
    if (step := subject.step_to(close.date)) is None:
        raise InputError(f"{close.symbol} began on {close.date}, so it held nothing before that")
    reference, before, (day, settle, side, marks, after, *_) = step
    clean = marks.price(side)
    switch = _Switch(reference, day, settle, clean, before.composition, step.cash_usd, after)
    return _report(close, "past", switch, [])


def _coming(ledger: Ledger, subject: Subject, close: Level, due: dt.date) -> Rebalance:
    index, snapshot = subject.definition(close.date), subject.snapshot(close.date)
    assert isinstance(index, Basket)
    calendar, position = snapshot.reference.calendar, snapshot.position
    yields = _Yields(snapshot)

    inputs, _ = ledger.inputs.reference(close.date - coming_sales.BILL_CYCLE, due)
    inputs = coming_sales.known_on(inputs, close.date, calendar)
    known = Reference(inputs, calendar).tranches
    expected = coming_sales.expected_sales(known, close.date, due + _ISSUED_AFTER, calendar)
    sales = [*known, *expected]
    inputs = replace(inputs, tranches=list(coming_sales.with_results(sales, yields.of_sale)))
    inputs = coming_sales.with_level_cpi(inputs, close.date, due + _ISSUED_AFTER)
    reference = Reference(inputs, calendar)

    held = position.composition
    before = _composition(reference.terms, held.terms.cusips(held.rows), held.par_usd.tolist())
    cash_usd, paid_to = position.account.cash_usd, position.settle
    if (sooner := month_end_after(close.date, calendar)) < due:  # another rebalance comes first
        paid_to, clean = yields.prices(reference, index, sooner)
        before, cash_usd = select(index, reference, sooner, clean), 0.0
    settle, clean = yields.prices(reference, index, due)
    cash_usd += received_usd(reference, before, paid_to, settle)

    proforma = subject.proforma(close.date) if sooner == due else None
    if proforma:
        cusips, par_usd = zip(*((each.cusip, each.par) for each in proforma.values), strict=True)
        after = _composition(reference.terms, cusips, par_usd)
    else:
        after = select(index, reference, due, clean)

    assumptions = [f"Every yield stays as it was at the close of {close.date}."]
    if not proforma:
        assumptions.append("There is no buyback, and the Federal Reserve neither buys nor sells.")
    chosen = set(reference.terms.cusips(after.rows))
    for sale in sorted(known if proforma else sales, key=lambda sale: sale.issue_date):
        is_unsold = sale.origin == "announcement"
        if is_unsold and sale.cusip in chosen and _counts(sale, index, due, calendar):
            assumptions.append(_assumption(reference.terms, sale, sale in expected))
    switch = _Switch(reference, due, settle, clean, before, cash_usd, after)
    return _report(close, "announced" if proforma else "projected", switch, assumptions)


class _Yields:
    """The yields of a close. What had no price then yields as its neighbours in maturity do."""

    def __init__(self, snapshot: Snapshot) -> None:
        reference, (day, settle, side, marks, *_) = snapshot.reference, snapshot.position
        market = reference.settlement(price_settlement_date(day, settle, reference.calendar))
        yield_pct, terms = marks.analytics(market, side).yield_pct, reference.terms
        is_sold = terms.auction_date <= np.datetime64(day)
        is_priced = market.alive & is_sold & (marks.source != UNPRICED) & np.isfinite(yield_pct)
        (rows,) = is_priced.nonzero()
        self._by_cusip = dict(zip(terms.cusips(rows), yield_pct[rows].tolist(), strict=True))
        self._curves = {}
        for kind in map(str, np.unique(terms.type[rows])):
            alike = rows[[_family(each) == _family(kind) for each in terms.type[rows]]]
            self._curves[_family(kind)] = terms.maturity[alike].view(np.int64), yield_pct[alike]

    def of_sale(self, sale: Tranche) -> float:
        return self._of(sale.cusip, sale.type, np.datetime64(sale.maturity))

    def prices(
        self, reference: Reference, index: IndexDefinition, day: dt.date
    ) -> tuple[dt.date, Floats]:
        """The index's settlement date for a later `day`, and each clean price at these yields."""
        terms, calendar = reference.terms, reference.calendar
        settle = settlement_date(index.settlement, day, calendar)
        yield_pct = np.array(list(map(self._of, terms.cusip, terms.type, terms.maturity)))
        market = reference.settlement(price_settlement_date(day, settle, calendar))
        return settle, market.price(yield_pct)

    def _of(self, cusip: str, kind: str, maturity: np.datetime64) -> float:
        if cusip in self._by_cusip:
            return float(self._by_cusip[cusip])
        curve = self._curves.get(_family(kind))
        return float(np.interp(maturity.astype(np.int64), *curve)) if curve else np.nan


def _family(kind: str) -> str:
    return kind if kind in ("tips", "frn") else "nominal"


def _composition(terms: Terms, cusips: Sequence[str], par_usd: Sequence[float]) -> Composition:
    """Securities that were long since redeemed drop out."""
    pairs = zip(cusips, par_usd, strict=True)
    held = dict(sorted((terms.row[cusip], usd) for cusip, usd in pairs if cusip in terms.row))
    return Composition(terms, np.array(list(held), np.intp), np.array(list(held.values())))


def _counts(sale: Tranche, index: Basket, due: dt.date, calendar: Calendar) -> bool:
    """Whether the sale is early enough to be part of the rebalance."""
    if index.reopenings_join == "announcement" and sale.announcement_date:
        return sale.announcement_date <= announcement_day(due, calendar, index)
    return sale.issue_date <= due


def _assumption(terms: Terms, sale: Tranche, is_expected: bool) -> str:
    row = terms.row[sale.cusip]
    kind = f"{sale.term.lower()} {_KINDS.get(sale.type, sale.type)}".strip()
    is_new = terms.issue_date[row] == np.datetime64(sale.issue_date)
    what = f"{'a new' if is_new else 'a reopened'} {kind}"
    if not sale.cusip.startswith("NEW-"):
        what += f" ({sale.cusip})"
    if is_new and sale.type in ("note", "bond", "tips"):
        what += f" with a coupon of {terms.coupon_pct[row]:g}%"
    basis = "as last time, since it is not yet announced" if is_expected else "as announced"
    size = f"${sale.amount_usd / 1e9:.3g} billion"
    return f"On {sale.issue_date} Treasury issues {what}, for {size} {basis}."


def _report(close: Level, stage: Stage, switch: _Switch, assumptions: list[str]) -> Rebalance:
    reference, day, settle, clean, before, cash_usd, after = switch
    terms, settlement = reference.terms, reference.settlement(settle)
    solved_for = reference.settlement(price_settlement_date(day, settle, reference.calendar))
    value, duration = (
        value_per_par(settlement, clean),
        solved_for.analytics(clean).modified_duration,
    )

    def par_and_weight(held: Composition, cash_usd: float) -> tuple[Floats, Floats]:
        par_usd, weight = np.zeros(len(terms)), np.zeros(len(terms))
        if not np.isfinite((value + duration)[held.rows]).all():
            raise missing_input(held, value + duration, settle)
        value_usd = held.par_usd * value[held.rows]
        par_usd[held.rows] = held.par_usd * settlement.alive[held.rows]
        weight[held.rows] = value_usd / ((value_usd.sum() + cash_usd) or 1.0)
        return par_usd, weight

    par_before, weight_before = par_and_weight(before, cash_usd)
    par_after, weight_after = par_and_weight(after, 0.0)
    duration_before, duration_after = (
        float(np.nansum(weight * duration)) for weight in (weight_before, weight_after)
    )
    changes = [
        Change(
            action="add" if not par_before[row] else "resize" if par_after[row] else "drop",
            cusip=terms.cusip[row],
            type=str(terms.type[row]),
            coupon_pct=rounded(settlement.rate_pct[row], 6),
            maturity=terms.maturity[row].item(),
            par_before=rounded(par_before[row], 2),
            par_after=rounded(par_after[row], 2),
            weight_before=rounded(weight_before[row], 10),
            weight_after=rounded(weight_after[row], 10),
        )
        for row in np.flatnonzero(np.abs(par_after - par_before) >= 1)
    ]
    return Rebalance(
        symbol=close.symbol,
        date=close.date,
        rebalance_date=day,
        stage=stage,
        status=close.status,
        quoted=close.quoted,
        adds=[change.cusip for change in changes if change.action == "add"],
        drops=[change.cusip for change in changes if change.action == "drop"],
        turnover_pct=rounded(100 * np.maximum(weight_after - weight_before, 0).sum(), 4),
        duration_before=rounded(duration_before, 4),
        duration_after=rounded(duration_after, 4),
        duration_change=rounded(duration_after - duration_before, 4),
        assumptions=assumptions,
        changes=sorted(changes, key=lambda change: change.action),
    )
