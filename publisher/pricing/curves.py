"""The curve of a moment, as marks store it: a published shape, and a shift to the evidence."""

import datetime as dt
from typing import Literal, NamedTuple, get_args

import msgspec
import numpy as np

from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.bonds.inputs import ParCurve

Family = Literal["nominal", "real", "floating"]
"""Bills, notes and bonds; TIPS; FRNs. Each follows its own curve."""
FAMILIES: tuple[Family, ...] = get_args(Family)

TENORS = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])
"""Each maturity belongs to the sector of the tenor nearest to it in ratio."""
_SECTOR_EDGES = np.sqrt(TENORS[:-1] * TENORS[1:])
_ZEROS = (0.0,) * len(TENORS)
_TWO_YEARS = TENORS.tolist().index(2)
FRONT_SLOPE, FRONT_SLOPE_DAYS = 1.3, 7
"""With no evidence under 2 years for longer than that, the move there continues the slope of the
move from 3 years to 2, this many times as steeply. Over a few days that slope is only noise."""
MAX_SPIKE_PCT = 0.10
"""A figure this far beyond both its neighbours' is news of one security: it moves no other."""


class Fit(msgspec.Struct, frozen=True):
    """How far the Federal Reserve's fitted curve lay above the par curve, in par yield."""

    date: dt.date
    tenor_years: tuple[float, ...]
    above_pct: tuple[float, ...]
    shape_only: bool = False
    """Whether it was pinned to the par curve from 10 years out."""


class Shape(msgspec.Struct, frozen=True, omit_defaults=True):
    """What the free data says of one family."""

    par: ParCurve | None = None
    fit: Fit | None = None
    nominal: ParCurve | None = None
    """For TIPS, the nominal curve of the same day as `par`."""
    cpi_through: dt.date | None = None
    """For TIPS, the last day whose reference CPI is known."""
    margin_pct: float = 0.0
    """For FRNs, the margin at the latest auction."""


class Points(NamedTuple):
    """Where evidence puts the shift, in some sectors."""

    sectors: Ints
    years: Floats
    pct: Floats


class Shift(msgspec.Struct, frozen=True):
    """How far the market lies above the shape: straight lines through a point in each sector."""

    years: tuple[float, ...] = tuple(TENORS.tolist())
    pct: tuple[float, ...] = _ZEROS
    basis_pct: tuple[float, ...] = _ZEROS
    """The shift when the shape was of the same day. A newly published curve brings it back."""
    seen: tuple[int, ...] = (0,) * len(TENORS)
    """The ordinal of the last day with evidence in each sector, or 0."""

    def at(self, years: Floats) -> Floats:
        return np.interp(years, self.years, self.pct)

    def through(self, points: Points, published: Bools, today: int) -> "Shift":
        """Moved to pass through `points`.

        The other sectors move along with those, unless today's curve is `published` for them.
        """
        sectors, years, pct = points
        if not len(sectors):
            return self
        new_years, seen, fixed = np.array(self.years), np.array(self.seen), published.copy()
        new_years[sectors], seen[sectors], fixed[sectors] = years, today, True
        before, move = self.at(new_years), np.zeros(len(TENORS))
        move[sectors] = pct - before[sectors]
        move = np.interp(new_years, new_years[fixed], move[fixed])
        if 0 < max(seen[:_TWO_YEARS].tolist()) < today - FRONT_SLOPE_DAYS:
            slope = FRONT_SLOPE * (move[_TWO_YEARS] - move[_TWO_YEARS + 1])
            move[:_TWO_YEARS] += slope * (2 - TENORS[:_TWO_YEARS])
        new_pct = before + move
        basis_pct = np.where(published, new_pct, self.basis_pct)
        return Shift(*(tuple(each.tolist()) for each in (new_years, new_pct, basis_pct, seen)))

    def reset(self, published: Bools, date: dt.date) -> "Shift":
        """The shift from a curve that is `published` for some sectors on `date`."""
        pct = np.where(published, self.basis_pct, self.pct)
        seen = np.maximum(self.seen, published * date.toordinal())
        return Shift(self.years, tuple(pct.tolist()), self.basis_pct, tuple(seen.tolist()))

    def less(self, pct: Floats) -> "Shift":
        shift_pct, basis_pct = (tuple((old - pct).tolist()) for old in (self.pct, self.basis_pct))
        return Shift(self.years, shift_pct, basis_pct, self.seen)


class Curve(msgspec.Struct, frozen=True, omit_defaults=True):
    shape: Shape = Shape()
    shift: Shift = Shift()


def sector_of(years: Floats) -> Ints:
    sectors: Ints = _SECTOR_EDGES.searchsorted(years)
    return sectors


def nearby(years: Floats, known_years: Floats, known_pct: Floats) -> Floats:
    """Interpolate figures that say nothing of far maturities: they fade out in empty sectors."""
    empty = np.bincount(sector_of(known_years), minlength=len(TENORS)) == 0
    points = np.concatenate((known_years, TENORS[empty]))
    figures = np.concatenate((known_pct, np.zeros(len(points) - len(known_pct))))
    order = points.argsort(kind="stable")
    return np.interp(years, points[order], figures[order])


def spikes(figures_pct: Floats) -> Bools:
    """Which figures, in order of maturity, stand far above or far below both their neighbours."""
    steps = figures_pct[1:] - figures_pct[:-1]
    up, down = steps > MAX_SPIKE_PCT, steps < -MAX_SPIKE_PCT
    found = np.zeros(len(figures_pct), bool)
    found[1:-1] = (up[:-1] & down[1:]) | (down[:-1] & up[1:])
    return found
