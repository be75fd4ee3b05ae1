"""What an index holds at a close, summed: its value, how well it is priced, its yield and risk."""

from typing import Generic, NamedTuple

import numpy as np

from publisher.bonds.arrays import Floats
from publisher.bonds.settlement import Settlement
from publisher.engine.valuation import N, value_per_par
from publisher.indices.composition import Composition
from publisher.indices.definition import Side
from publisher.pricing.marks import EVALUATED, QUOTED, Marks

SOLVED_FIGURES = (
    "yield_pct",
    "modified_duration",
    "macaulay_duration",
    "convexity",
    "average_term_years",
    "val01",
)
"""The averages that depend on the date on which the prices settle."""


class Holdings(NamedTuple, Generic[N]):
    """Dollar amounts, and the numerators of averages: a figure times its weight."""

    par_usd: N
    value_usd: N
    quoted_usd: N
    evaluated_usd: N
    value_x_yield: N
    value_x_modified_duration: N
    value_x_macaulay_duration: N
    value_x_convexity: N
    value_x_term: N
    par_x_coupon: N


def holdings_per_par(
    marks: Marks, side: Side, accrued_to: Settlement, solved_for: Settlement
) -> Holdings[Floats]:
    """For a dollar of each security's par. A redeemed security counts for nothing."""
    value = value_per_par(accrued_to, marks.price(side))
    solved = marks.analytics(solved_for, side)
    return Holdings(
        par_usd=accrued_to.alive.astype(np.float64),
        value_usd=value,
        quoted_usd=value * (marks.source == QUOTED),
        evaluated_usd=value * (marks.source == EVALUATED),
        value_x_yield=value * solved.yield_pct,
        value_x_modified_duration=value * solved.modified_duration,
        value_x_macaulay_duration=value * solved.macaulay_duration,
        value_x_convexity=value * solved.convexity,
        value_x_term=value * solved_for.term_years,
        par_x_coupon=np.where(accrued_to.alive, accrued_to.rate_pct, 0.0),
    )


def quality(
    held: Holdings[float], composition: Composition, marks: Marks, value: Floats
) -> dict[str, float]:
    """The share of the securities' value from each source, and how far that value may be out.

    `value` is that of a dollar of each security's par.
    """
    if held.quoted_usd == held.value_usd:  # cash alone is priced exactly too
        return {"quoted": 1.0, "evaluated": 0.0, "carried": 0.0, "error_bp": 0.0}
    quoted, evaluated = held.quoted_usd / held.value_usd, held.evaluated_usd / held.value_usd
    rows = composition.rows
    error = float(marks.errors.of(rows, composition.par_usd * value[rows]))
    return {
        "quoted": quoted,
        "evaluated": evaluated,
        "carried": max(0.0, 1 - quoted - evaluated),
        "error_bp": error / held.value_usd,
    }


def averages(held: Holdings[float], cash_usd: float) -> dict[str, float]:
    """Cash counts in the weights, with no yield, duration or coupon of its own."""
    value_usd, par_usd = held.value_usd + cash_usd, held.par_usd + cash_usd
    return {
        "yield_pct": held.value_x_yield / value_usd,
        "modified_duration": held.value_x_modified_duration / value_usd,
        "macaulay_duration": held.value_x_macaulay_duration / value_usd,
        "convexity": held.value_x_convexity / value_usd,
        "average_term_years": held.value_x_term / value_usd,
        # Dollars for a basis point, per 100 of par.
        "val01": held.value_x_modified_duration / 10_000 / (par_usd / 100),
        "average_coupon_pct": held.par_x_coupon / par_usd,
    }
