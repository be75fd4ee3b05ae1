"""A fund's holdings as a line of the tick matrix."""

import datetime as dt
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from publisher.bonds.reference import Reference
from publisher.engine.lines import Line, check_inputs, received_usd
from publisher.engine.valuation import value_per_par
from publisher.indices.composition import Composition, IndexStopped
from publisher.indices.definition import SettlementRule, Side, settlement_date
from publisher.pricing.marks import UNPRICED, Marks


class Fund(NamedTuple):
    """A fund's holdings after the close of `as_of`, and how it strikes its NAV."""

    symbol: str
    par_usd: Mapping[str, float]
    cash_usd: float
    shares: float
    as_of: dt.date
    settlement: SettlementRule
    price_side: Side
    close_time: dt.time


def fund_line(fund: Fund, reference: Reference, day: dt.date, last: Marks | None) -> Line:
    """`last` are the marks of the fund's previous close time, which its change is measured from."""
    terms, calendar = reference.terms, reference.calendar
    if unknown := sorted(fund.par_usd.keys() - terms.row.keys()):
        raise IndexStopped(
            f"it holds {', '.join(unknown[:5])}, unknown or long matured: import the securities, "
            "or move that value to `cash_usd`"
        )
    rows = sorted(terms.row[cusip] for cusip in fund.par_usd)
    par_usd = np.array([fund.par_usd[terms.cusip[row]] for row in rows])
    held = Composition(terms, np.array(rows, np.intp), par_usd)
    counted_to = settlement_date(fund.settlement, fund.as_of, calendar)

    nav = math.nan
    if last and (last.source[held.rows] != UNPRICED).all():
        then = settlement_date(fund.settlement, last.date, calendar)
        value = value_per_par(reference.settlement(then), last.price(fund.price_side))
        cash_usd = fund.cash_usd + received_usd(reference, held, counted_to, then)
        nav = (float(par_usd @ value[held.rows]) + cash_usd) / fund.shares

    settle = settlement_date(fund.settlement, day, calendar)
    check_inputs(reference, held, settle)
    cash_usd = fund.cash_usd + received_usd(reference, held, counted_to, settle)
    return Line(fund.symbol, "fund", 4, settle, held, cash_usd, fund.shares, nav)
