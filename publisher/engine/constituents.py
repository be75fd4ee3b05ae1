"""An index security by security: what it holds, and what each holding did to its level."""

import datetime as dt
import math
from typing import Any

import numpy as np

from publisher.bonds.arrays import Floats
from publisher.bonds.reference import Reference
from publisher.bonds.settlement import Settlement
from publisher.engine.close import Position
from publisher.engine.strips import reference_of
from publisher.engine.valuation import gains, value_per_par
from publisher.indices.composition import Composition
from publisher.indices.definition import Side, price_settlement_date
from publisher.messages import Constituent
from publisher.pricing.marks import SOURCE_NAMES, Marks


def describe(
    reference: Reference,
    composition: Composition,
    marks: Marks,
    *,
    settle: dt.date,
    side: Side,
    cash_usd: float = 0.0,
    previous: Position | None = None,
) -> list[Constituent]:
    """A row per holding. Weights are of the holdings' value plus `cash_usd`."""
    reference = reference_of(marks, reference)
    terms, settlement = reference.terms, reference.settlement(settle)
    solved_for = reference.settlement(price_settlement_date(marks.date, settle, reference.calendar))
    clean = marks.price(side)
    # Until its auction's result gives it a coupon, spread or base CPI, a security stands at 100.
    when_issued = np.isnan(settlement.accrued + settlement.index_ratio)
    when_issued &= terms.issue_date >= np.datetime64(marks.date)
    value = np.where(when_issued, 1.0, value_per_par(settlement, clean))
    price = np.where(settlement.alive & ~when_issued, clean, 100.0)

    # A security is shown on the day it is redeemed.
    shown = reference.settlement(previous.settle).alive if previous else settlement.alive
    keep = shown[composition.rows]
    rows, par_usd = composition.rows[keep], composition.par_usd[keep]
    value_usd = par_usd * value[rows]
    solved = marks.analytics(solved_for, side)
    returns = _returns(reference, previous, settlement, clean) if previous else {}
    columns: dict[str, list[Any]] = {
        "coupon_pct": _published(settlement.rate_pct[rows], 6),
        "par": _published(par_usd, 2),
        "price": _published(price[rows], 8),
        "accrued": _published(np.where(when_issued, 0.0, settlement.accrued)[rows], 10),
        "index_ratio": _published(np.where(when_issued, 1.0, settlement.index_ratio)[rows], 5),
        "market_value": _published(value_usd, 2),
        "weight": _published(value_usd / ((np.nansum(value_usd) + cash_usd) or 1.0), 10),
        **{name: _published(column[rows], 6) for name, column in solved._asdict().items()},
        "val01": _published((solved.modified_duration * value / 100)[rows], 8),
        "contribution_pct": [None] * len(rows),
        **{name: _published(column[rows], 8) for name, column in returns.items()},
    }
    return [
        Constituent(
            cusip=terms.cusip[row],
            type=str(terms.type[row]),
            maturity=terms.maturity[row].item(),
            source=SOURCE_NAMES[marks.source[row]],
            **dict(zip(columns, figures, strict=True)),
        )
        for row, *figures in zip(rows.tolist(), *columns.values(), strict=True)
    ]


@np.errstate(all="ignore")
def _returns(
    reference: Reference, previous: Position, now: Settlement, clean: Floats
) -> dict[str, Floats]:
    """Each security's returns since the previous close, as ICE defines them. NaN if not held."""
    before = reference.settlement(previous.settle)
    clean_before = previous.marks.price(previous.side)
    gained = gains(reference, before, clean_before, now, clean)
    par_usd = np.full(len(clean), np.nan)
    par_usd[previous.composition.rows] = previous.composition.par_usd
    value_before = np.where(np.isnan(par_usd), np.nan, value_per_par(before, clean_before))

    total = (value_per_par(now, clean) + gained.paid_usd) / value_before - 1
    price, coupon = gained.price_usd / value_before, gained.coupon_usd / value_before
    weight_before = par_usd * value_before / (previous.account.level * previous.account.divisor)
    return {
        "contribution_pct": 100 * weight_before * total,
        "price_return_pct": 100 * price,
        "coupon_return_pct": 100 * coupon,
        "inflation_return_pct": 100 * (total - price - coupon) * reference.terms.is_tips,
    }


def _published(column: Floats, decimals: int) -> list[float | None]:
    rounded = (column.round(decimals) + 0.0).tolist()
    return [figure if math.isfinite(figure) else None for figure in rounded]
