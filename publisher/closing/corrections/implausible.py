"""What an import has just stored that no real market or auction would give."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence

from publisher.bonds.calendar import FIRST_YEAR, LAST_YEAR
from publisher.bonds.inputs import Tranche
from publisher.closing.archive import Archive
from publisher.closing.review.checks import LARGEST_CPI_DAY
from publisher.closing.review.oversized import LARGEST_USD
from publisher.closing.rulebook import ReviewLimits, Rulebook
from publisher.ledger.importing import Added
from publisher.ledger.inputs import InputStore
from publisher.ledger.store import Ledger
from publisher.pricing.estimator import Estimator

_MAX_SALE_USD = {
    "bond": 80e9,
    "tips": 60e9,
    "frn": 70e9,
    "note": 170e9,
    "bill": 250e9,
    "cmb": 250e9,
}
"""About twice the largest so far, with the Fed's add-on."""
_MAX_USD = {kind: ReviewLimits().max_amount * usd for kind, usd in LARGEST_USD.items()}
"""Of all the sales of one security."""
_UNLISTED_SALES = 1.5  # a list of auctions may begin after a security's first
_MAX_RATIO = 3.0
_COUPONS_PCT = 0.1, 16.0
_DAYS_JUDGED, _LONGEST_SPAN = 10, dt.timedelta(days=92)


def implausible(ledger: Ledger, rulebook: Rulebook, added: Added) -> Iterator[str]:
    """One finding of each kind, with the first case of it."""
    kinds = (
        _not_believed(ledger, rulebook, added),
        _cpi_moves(added, rulebook.closes.max_move),
        _amounts(ledger.inputs, added),
        _terms(ledger.inputs, added),
    )
    for findings in kinds:
        if findings:
            more = f" (and {len(findings) - 1:,} more like it)" if len(findings) > 1 else ""
            yield findings[0] + more


def _not_believed(ledger: Ledger, rulebook: Rulebook, added: Added) -> list[str]:
    """What the estimator would set aside, on the latest days that the file has prices or curves of.

    `backfill` names what it sets aside on earlier days, as it reaches them.
    """
    listed, curves = set(added.price_dates), {(c.date, c.kind) for c in added.stored.curves}
    # FRED's curves begin before the calendar does, and judging a day looks at those around it.
    dates = (d for d in listed | {date for date, _ in curves} if FIRST_YEAR < d.year < LAST_YEAR)
    if not (days := sorted(filter(rulebook.calendar.is_business_day, dates))[-_DAYS_JUDGED:]):
        return []
    days = [day for day in days if days[-1] - day <= _LONGEST_SPAN]
    stored = ledger.closes.marks_before(days[0])
    priced = ledger.inputs.last_priced_before(days[0])
    if listed and priced and (stored is None or priced > stored.date):
        days.insert(0, priced)  # a list that no close has used yet is the one to compare with
    archive = Archive(ledger, rulebook.calendar, days[0], days[-1])
    marks, found = archive.marks(stored.digest) if stored else None, []
    for day in days:
        estimator = Estimator(archive.reference, day, rulebook.closes)
        marks = estimator.close(estimator.open(marks), ledger.inputs.prices(day, day))
        for aside in marks.set_aside:
            if (day, aside.kind) in curves if aside.source == "curve" else day in listed:
                found.append(f"on {day} {aside.cause}, and that would not be used")
    return list(dict.fromkeys(found))


def _cpi_moves(added: Added, max_move: float) -> list[str]:
    """Each reference CPI beside the one it replaces, or else the file's one before it."""
    replaced = {cpi.date: cpi for cpi in added.replaced.reference_cpi}
    series = sorted(added.stored.reference_cpi, key=lambda cpi: cpi.date)
    return [
        f"the reference CPI is {now.cpi:g} on {now.date}, against {before.cpi:g} "
        f"{_when(before.date, now.date)}: a move beyond any on record"
        for earlier, now in zip([*series[:1], *series], series, strict=False)
        if abs(now.cpi / (before := replaced.get(now.date, earlier)).cpi - 1)
        > max_move * LARGEST_CPI_DAY * max((now.date - before.date).days, 31)
    ]


def _amounts(inputs: InputStore, added: Added) -> list[str]:
    found = []
    sold = {(t.cusip, t.issue_date): t for t in added.replaced.tranches}
    for sale in added.stored.tranches:
        what = f"{sale.cusip} is sold for {_billions(sale.amount_usd)} on {sale.issue_date}"
        old = sold.get((sale.cusip, sale.issue_date))
        if sale.amount_usd > _MAX_SALE_USD[sale.type]:
            found.append(f"{what}, far more than any {sale.type} on record")
        elif old and _is_doubtful_change(old.amount_usd, sale.amount_usd, _MAX_SALE_USD[sale.type]):
            found.append(f"{what}, against {_billions(old.amount_usd)} as stored")

    sales = inputs.tranches({figure.cusip for figure in added.stored.figures})
    types, issued_usd = {sale.cusip: sale.type for sale in sales}, defaultdict[str, float](float)
    for sale in sales:
        issued_usd[sale.cusip] += sale.amount_usd
    stated = {(f.kind, f.cusip, f.date): f.amount_usd for f in added.replaced.figures}
    for figure in added.stored.figures:
        kind, was = types.get(figure.cusip), stated.get((figure.kind, figure.cusip, figure.date))
        most_held_usd = _UNLISTED_SALES * issued_usd[figure.cusip]
        if kind and figure.amount_usd > _MAX_USD[kind]:
            why = f"far more than any {kind} on record"
        elif kind and figure.kind != "outstanding" and figure.amount_usd > most_held_usd:
            why = f"of {_billions(issued_usd[figure.cusip])} known to be sold"
        elif (
            was
            and figure.kind == "outstanding"
            and _is_doubtful_change(was, figure.amount_usd, _MAX_USD[kind or "bond"])
        ):
            why = f"against {_billions(was)} as stored"
        else:
            continue
        amount = f"{_billions(figure.amount_usd)} {figure.kind}"
        found.append(f"{figure.cusip} has {amount} on {figure.date}, {why}")
    return found


def _terms(inputs: InputStore, added: Added) -> list[str]:
    lowest, highest = _COUPONS_PCT
    found = [
        f"{sale.cusip} has a coupon of {sale.coupon_pct:g}%"
        for sale in added.stored.tranches
        if sale.coupon_pct and sale.type != "frn" and not lowest <= sale.coupon_pct <= highest
    ]
    by_cusip: dict[str, list[Tranche]] = {}
    for sale in inputs.tranches({sale.cusip for sale in added.stored.tranches}):
        by_cusip.setdefault(sale.cusip, []).append(sale)
    for cusip, sales in by_cusip.items():
        for name, label in (("maturity", "maturity"), ("coupon_pct", "coupon")):
            if len(values := _reported(sales, name)) > 1:
                found.append(
                    f"the sales of {cusip} differ in their {label}: {' and '.join(values)}"
                )
    return found


def _reported(sales: Sequence[Tranche], name: str) -> list[str]:
    return sorted({str(value) for sale in sales if (value := getattr(sale, name))})


def _when(before: dt.date, now: dt.date) -> str:
    return "as stored" if before == now else f"on {before}"


def _is_doubtful_change(was_usd: float, now_usd: float, most_usd: float) -> bool:
    """A large change, unless it mends an amount that was itself implausible."""
    return was_usd <= most_usd and max(was_usd, now_usd) > _MAX_RATIO * min(was_usd, now_usd) > 0


def _billions(amount_usd: float) -> str:
    return f"${amount_usd / 1e9:,.4g} billion"
