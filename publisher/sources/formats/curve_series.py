"""Curves from files of one tenor each, which is how FRED gives a series."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence

from publisher.bonds.inputs import CurveKind, ParCurve
from publisher.errors import InputError
from publisher.sources.matching.known import Known


def lone_tenors(curves: Sequence[ParCurve]) -> dict[CurveKind, float]:
    """Each kind of curve for which there is just one tenor, and that tenor."""
    tenors: defaultdict[CurveKind, set[float]] = defaultdict(set)
    for curve in curves:
        tenors[curve.kind].update(curve.tenor_years)
    return {kind: min(years) for kind, years in tenors.items() if len(years) == 1}


def joined(files: Sequence[tuple[str, Sequence[ParCurve]]]) -> list[ParCurve]:
    """One curve for each kind and day, from named files that must not disagree."""
    points: defaultdict[tuple[dt.date, CurveKind], dict[float, float]] = defaultdict(dict)
    for name, curves in files:
        for curve in curves:
            day = points[curve.date, curve.kind]
            for years, pct in zip(curve.tenor_years, curve.yield_pct, strict=True):
                if day.setdefault(years, pct) != pct:
                    raise InputError(
                        f"{name} gives {pct} at {years:.3g} years on {curve.date}, and another "
                        f"of the files {day[years]}. Leave out the wrong one."
                    )
    return [
        ParCurve(kind, date, tuple(sorted(day)), tuple(day[years] for years in sorted(day)))
        for (date, kind), day in sorted(points.items())
    ]


def without_lone_points(name: str, curves: Sequence[ParCurve], known: Known) -> list[ParCurve]:
    """One tenor is no curve. It can only add to the days that have one."""
    if not (lone := lone_tenors(curves)):
        return list(curves)
    others = {(curve.kind, curve.date) for curve in known.curves(curves[0].date, curves[-1].date)}
    kept = [c for c in curves if c.kind not in lone or (c.kind, c.date) in others]
    if alone := lone.keys() - {curve.kind for curve in kept}:
        raise InputError(
            f"{name} has one tenor of the {min(alone)} curve, {lone[min(alone)]:.3g} years, which "
            "is not a curve. Import the other tenors' files in the same command."
        )
    return kept
