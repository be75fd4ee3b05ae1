"""Closing prices that look mistyped beside their neighbours'. They are named, and still used."""

import numpy as np

from publisher.bonds.reference import Reference
from publisher.pricing.marks import QUOTED, Marks

OUT_OF_LINE_PCT = 0.5
"""From two years out, a yield this far beyond both its neighbours' is more likely a slip."""
_STEEPEST_PCT = 0.15
"""Allowed besides for each year between neighbours, as benchmarks lie far apart."""


def out_of_line(reference: Reference, marks: Marks) -> list[str]:
    """The quoted securities whose yields stand far above or far below those on both sides."""
    terms, years = reference.terms, reference.market(marks.date).term_years
    # A callable bond yields to its call, which is no neighbour of its maturity.
    compared = (marks.source == QUOTED) & (years >= 2) & np.isnat(terms.call_date)
    suspects = []
    for family in (~(terms.is_tips | terms.is_frn), terms.is_tips, terms.is_frn):
        (rows,) = (compared & family).nonzero()
        if len(rows) >= 3:
            # The first and the last are compared with the two next to them.
            order = np.concatenate((rows[2:3], rows, rows[-3:-2]))
            steps = np.diff(marks.yield_pct[order])
            limit = OUT_OF_LINE_PCT + _STEEPEST_PCT * np.abs(np.diff(years[order]))
            up, down = steps > limit, steps < -limit
            suspects += terms.cusips(rows[(up[:-1] & down[1:]) | (down[:-1] & up[1:])])
    return suspects
