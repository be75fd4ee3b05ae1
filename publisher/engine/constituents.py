"""An index security by security: what it holds, and what each holding did to its level."""

import datetime as dt
import math

import numpy as np

from publisher.bonds.arrays import Floats
from publisher.bonds.reference import Reference
from publisher.engine.close import Position
from publisher.engine.valuation import paid_per_par, value_per_par
from publisher.indices.composition import Composition
from publisher.indices.definition import Side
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
    terms, settlement, clean = reference.terms, reference.settlement(settle), marks.price(side)
    value = value_per_par(settlement, clean)
    contribution_pct = np.full(len(terms), np.nan)
    shown = settlement.alive
    if previous:
        before = reference.settlement(previous.settle)
        gain = value + paid_per_par(reference, previous.settle, settle)
        gain -= value_per_par(before, previous.marks.price(previous.side))
        held, account = previous.composition, previous.account
        invested_usd = account.level * account.divisor
        contribution_pct[held.rows] = 100 * held.par_usd * gain[held.rows] / invested_usd
        shown = before.alive  # a security is shown on the day it is redeemed

    keep = shown[composition.rows]
    rows, par_usd = composition.rows[keep], composition.par_usd[keep]
    value_usd = par_usd * value[rows]
    analytics = settlement.analytics(clean)
    columns = {
        "coupon_pct": _published(settlement.rate_pct[rows], 6),
        "par": _published(par_usd, 2),
        "price": _published(np.where(settlement.alive, clean, 100.0)[rows], 8),
        "accrued": _published(settlement.accrued[rows], 10),
        "index_ratio": _published(settlement.index_ratio[rows], 5),
        "market_value": _published(value_usd, 2),
        "weight": _published(value_usd / ((np.nansum(value_usd) + cash_usd) or 1.0), 10),
        **{name: _published(column[rows], 6) for name, column in analytics._asdict().items()},
        "val01": _published((analytics.modified_duration * value / 100)[rows], 8),
        "contribution_pct": _published(contribution_pct[rows], 8),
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


def _published(column: Floats, decimals: int) -> list[float | None]:
    rounded = (column.round(decimals) + 0.0).tolist()
    return [figure if math.isfinite(figure) else None for figure in rounded]
