"""What an import has just stored that no real market or auction would give."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from publisher.bonds.inputs import ClosingPrice, ParCurve, Tranche
from publisher.bonds.largest_moves import largest_move_bp
from publisher.closing.outcome import listed_days
from publisher.closing.review.checks import LARGEST_CPI_DAY
from publisher.closing.review.oversized import LARGEST_USD
from publisher.closing.review.survey import NOISE_POINTS, par_duration
from publisher.closing.rulebook import ReviewLimits
from publisher.ledger.importing import Added
from publisher.ledger.inputs import InputStore

_RECORDS_SINCE = dt.date(1990, 1, 1)  # the early 1980s moved further than any record we keep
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
_MAX_PULL_TO_PAR = 0.04  # points a business day: a 10% bill's
_FEW_PRICES, _FEW_TENORS = 20, 8


def implausible(inputs: InputStore, added: Added, max_move: float) -> Iterator[str]:
    """One finding of each kind, with its worst case. `max_move` is the review's limit."""
    kinds = (
        _price_moves(inputs, added, max_move),
        _repeated_prices(inputs, added),
        _curve_moves(inputs, added, max_move),
        _cpi_moves(added, max_move),
        _amounts(inputs, added),
        _terms(inputs, added),
    )
    for findings in kinds:
        if findings:
            more = f" (and {len(findings) - 1:,} more like it)" if len(findings) > 1 else ""
            yield findings[0] + more


def _price_moves(inputs: InputStore, added: Added, max_move: float) -> list[str]:
    """Each price beside the one it replaces, or else the security's price before it."""
    if not added.stored.prices:
        return []
    sales = {sale.cusip: sale for sale in inputs.tranches({p.cusip for p in added.stored.prices})}
    replaced = {(p.date, p.cusip, p.time): p for p in added.replaced.prices}
    latest = {price.cusip: price for price in _prices_before(inputs, added)}
    pairs: list[tuple[ClosingPrice, ClosingPrice]] = []
    for price in sorted(added.stored.prices, key=lambda each: each.date):
        before = replaced.get((price.date, price.cusip, price.time)) or latest.get(price.cusip)
        latest[price.cusip] = price
        # Nearly all moves are within the noise, and need no more thought.
        if before and abs(price.bid - before.bid) > NOISE_POINTS and price.cusip in sales:
            pairs.append((before, price))
    if not pairs:
        return []

    was, now = np.array([(before.bid, price.bid) for before, price in pairs]).T
    years = np.array([max((sales[p.cusip].maturity - p.date).days, 0) / 365.25 for _, p in pairs])
    is_tips = np.array([sales[price.cusip].type == "tips" for _, price in pairs])
    days = np.array([_business_days(before.date, price.date) for before, price in pairs])
    largest_bp = np.empty(len(pairs))
    for count in np.unique(days).tolist():
        alike = days == count
        largest_bp[alike] = largest_move_bp(years[alike], count, is_tips[alike])
    allowed = was * par_duration(years) * max_move * largest_bp / 1e4
    excess = np.abs(now - was) / (allowed + NOISE_POINTS + _MAX_PULL_TO_PAR * days)
    worst_first = np.argsort(-excess)[: np.count_nonzero(excess > 1)]
    return [
        f"{price.cusip} is at {price.bid:g} on {price.date}, against {before.bid:g} "
        f"{_when(before.date, price.date)}: beyond any real move"
        for before, price in map(pairs.__getitem__, worst_first.tolist())
    ]


def _repeated_prices(inputs: InputStore, added: Added) -> list[str]:
    by_day: dict[dt.date, dict[str, float]] = {}
    for price in (*_prices_before(inputs, added), *added.stored.prices):
        by_day.setdefault(price.date, {})[price.cusip] = price.bid
    repeats = [
        day
        for (_, before), (day, prices) in pairwise(sorted(by_day.items()))
        if len(prices) >= _FEW_PRICES and len(prices.items() & before.items()) > 0.95 * len(prices)
    ]
    return [f"the prices of {listed_days(repeats)} repeat those before them"] if repeats else []


def _prices_before(inputs: InputStore, added: Added) -> list[ClosingPrice]:
    day = inputs.last_priced_before(added.price_dates[0]) if added.price_dates else None
    return inputs.prices(day, day) if day else []


def _curve_moves(inputs: InputStore, added: Added, max_move: float) -> list[str]:
    """Each curve beside the one it replaces, or else the one before it."""
    new = {(c.kind, c.date) for c in added.stored.curves if c.date >= _RECORDS_SINCE}
    if not new:
        return []
    dates = [date for _, date in new]
    replaced = {(curve.kind, curve.date): curve for curve in added.replaced.curves}
    latest: dict[str, ParCurve] = {}
    found = []
    for curve in inputs.curves(min(dates) - dt.timedelta(45), max(dates)):
        before = replaced.get((curve.kind, curve.date)) or latest.get(curve.kind)
        latest[curve.kind] = curve
        if before is None or (curve.kind, curve.date) not in new:
            continue
        is_copy = curve.yield_pct == before.yield_pct and len(set(curve.yield_pct)) >= _FEW_TENORS
        if is_copy and before.date < curve.date:
            found.append(f"the {curve.kind} curve of {curve.date} repeats that of {before.date}")
        was = dict(zip(before.tenor_years, before.yield_pct, strict=True))
        days = _business_days(before.date, curve.date)
        for years, now in zip(curve.tenor_years, curve.yield_pct, strict=True):
            move_bp = 100 * abs(now - was.get(years, now))
            if move_bp > max_move * _largest_bp(years, days, curve.kind == "real"):
                found.append(
                    f"the {curve.kind} curve is at {now:g}% for {years:.3g} years on {curve.date}, "
                    f"against {was[years]:g}% {_when(before.date, curve.date)}: "
                    "beyond any real move"
                )
                break
    return found


def _cpi_moves(added: Added, max_move: float) -> list[str]:
    """Each reference CPI beside the one it replaces, or else the file's one before it."""
    replaced = {cpi.date: cpi for cpi in added.replaced.reference_cpi}
    series = sorted(added.stored.reference_cpi, key=lambda cpi: cpi.date)
    return [
        f"the reference CPI is {now.cpi:g} on {now.date}, against {before.cpi:g} "
        f"{_when(before.date, now.date)}: beyond any real move"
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
            found.append(f"{what}, far more than any real {sale.type}")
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
            why = f"far more than any real {kind}"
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


@cache
def _largest_bp(years: float, days: int, real: bool) -> float:
    return float(largest_move_bp(years, days, real))


@cache
def _business_days(first: dt.date, last: dt.date) -> int:
    return max(int(np.busday_count(first, last)), 1)


def _when(before: dt.date, now: dt.date) -> str:
    return "as stored" if before == now else f"on {before}"


def _is_doubtful_change(was_usd: float, now_usd: float, most_usd: float) -> bool:
    """A large change, unless it mends an amount that was itself implausible."""
    return was_usd <= most_usd and max(was_usd, now_usd) > _MAX_RATIO * min(was_usd, now_usd) > 0


def _billions(amount_usd: float) -> str:
    return f"${amount_usd / 1e9:,.4g} billion"
