"""Faults of a day's prices as a whole, which discredit even those that look right by themselves."""

from typing import NamedTuple

import numpy as np

from publisher.bonds.arrays import Bools
from publisher.bonds.reference import Reference
from publisher.closing.review.survey import Survey
from publisher.pricing.marks import QUOTED, Marks

_MANY = 20
_SPOILED_SHARE = 1 / 3
_CURVE_MOVE_PCT = 0.025
"""At some tenor: more than rounding, and more than a whole market's prices would sit out."""


class Fault(NamedTuple):
    doubted: Bools
    """The securities whose marks it discredits."""
    text: str


def faults(reference: Reference, survey: Survey) -> list[Fault]:
    """For nominal securities and TIPS apart, as their prices may come from different sources."""
    marks, before, terms = survey.marks, survey.last_final, reference.terms
    if before is None:
        return []
    is_quoted = (marks.source == QUOTED) & reference.market(marks.date).alive
    found = []
    for family in (~(terms.is_tips | terms.is_frn), terms.is_tips):
        quoted = family & is_quoted
        count, beyond = np.count_nonzero(quoted), np.count_nonzero(survey.beyond_bp[quoted])
        both = quoted & (before.source == QUOTED)
        if beyond >= max(_MANY, _SPOILED_SHARE * count):
            text = f"its prices are among {count}, of which {beyond} are beyond any real market"
            found.append(Fault(family, text))
        elif (
            np.count_nonzero(both) >= max(_MANY, count / 2)
            and np.array_equal(marks.mid[both], before.mid[both])
            and _curve_has_moved(reference, marks, before)
        ):
            text = f"its prices all repeat those of {before.date}, and the par curve has moved"
            found.append(Fault(family, text))
    return found


def _curve_has_moved(reference: Reference, marks: Marks, before: Marks) -> bool:
    """Either kind of curve will do: real and nominal yields do not move one without the other."""
    was, now = (
        {
            (curve.kind, years): yield_pct
            for curve in reference.curves.get(day, ())
            for years, yield_pct in zip(curve.tenor_years, curve.yield_pct, strict=True)
            if years >= 2
        }
        for day in (before.date, marks.date)
    )
    return any(abs(now[key] - was[key]) > _CURVE_MOVE_PCT for key in now.keys() & was.keys())
