"""What the filter estimates, and how fast each part of it wanders.

Nominal securities, TIPS and floating rate notes are three families, each with a filter of its own
over a par curve, a spread for each sector of maturity, and the bias of the Federal Reserve's fitted
curve. Stored marks list those quantities in that order, so the maturities here are part of the
ledger's format.
"""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

import numpy as np

from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.bonds.terms import Terms
from publisher.pricing.filter import Gaussian, root_of, rounded

Kind = Literal["nominal", "real", "floating"]
ByYears = tuple[tuple[float, ...], tuple[float, ...]]
"""Some maturities, and a figure for each. Other maturities lie on straight lines between them."""

MAX_CURVE_AGE_DAYS = 10
"""How far back a curve is looked for, to start from or to judge the next one by."""
_REAL_SHARE = 0.72
"""How much of a move in nominal yields real yields usually make."""
HOUR_DAYS = 1 / 40
"""Treasury takes its curve at 15:30. A close is about this much of a day's variance away."""
WIDER_SINCE, WIDER = dt.date(2020, 3, 1), 1.7
"""Since then, prices have lain this many times as far from the published curves as before."""
BREAKEVEN_SLOPE = 1.5
"""Breakevens under 5 years slope this many times as steeply as those from 5 to 10."""
_FRN_TAPER = 0.7
"""An FRN's margin is that of a new one times the share of two years left, to this power."""
_BILL_BASIS_BP = 1.5
"""Bills' market prices lie off Treasury's curve together, by about this much."""
_DOUBT_SHARE, _MOST_DOUBT_BP = 0.25, 4.0
"""A point that is set aside may yet be right, so it leaves this much doubt at its maturity."""
_UNKNOWN_LEVEL_BP, _UNKNOWN_SHAPE_DAYS = 500.0, 600


class Spread(NamedTuple):
    """A spread at each maturity, which wanders about zero and forgets itself in `days`."""

    sd_bp: ByYears
    days: ByYears
    """Short sectors forget sooner, since their securities soon move on to shorter ones."""
    reach: float
    """The distance, in the log of maturity, at which the correlation has fallen to 1/e."""

    def kept(self, years: Floats, days: float) -> Floats:
        """The share of it that is left after so many business days."""
        kept: Floats = np.exp(-days / np.interp(years, *self.days))
        return kept

    def covariance(self, years: Floats) -> Floats:
        return _covariance(years, np.log(years), self.sd_bp, self.reach, power=1)


@dataclass(frozen=True, eq=False)
class Family:
    kind: Kind
    tenors: Floats
    """The maturities at which the curve is estimated, in years."""
    knots: Floats
    """The maturities at which the sector spread and the fitted curve's bias are estimated."""
    typical_bp: float
    broad_move_bp: ByYears
    """The standard deviation of the part of a day's move that distant maturities share."""
    local_move_bp: ByYears
    """The standard deviation of the part of a day's move that only near maturities share."""
    sector: Spread
    fit_bias: Spread
    own_sd_bp: ByYears
    own_days: float
    slack: float = 1.0
    """Widens the fixed limits on its prices, for a market that is thinner than the nominal one."""

    @cached_property
    def curve(self) -> slice:
        return slice(0, len(self.tenors))

    @cached_property
    def sectors(self) -> slice:
        return slice(len(self.tenors), len(self.tenors) + len(self.knots))

    @cached_property
    def biases(self) -> slice:
        return slice(self.sectors.stop, self.sectors.stop + len(self.knots))

    @cached_property
    def priced(self) -> slice:
        """The quantities that a price depends on."""
        return slice(0, self.sectors.stop)

    @cached_property
    def daily(self) -> Floats:
        """The covariance of one day's move of the curve."""
        place = np.log(self.tenors + 0.5)
        broad = _covariance(self.tenors, place, self.broad_move_bp, reach=3.4, power=2)
        return broad + _covariance(self.tenors, place, self.local_move_bp, reach=0.66, power=1)

    @cached_property
    def hour(self) -> Floats:
        """The covariance of the gap between the day's published curve and that at a close."""
        bills_bp = np.interp(self.tenors, (1, 2), (_BILL_BASIS_BP, 0))
        return HOUR_DAYS * self.daily + np.outer(bills_bp, bills_bp)

    def members(self, terms: Terms) -> Bools:
        if self.kind == "nominal":
            return ~(terms.is_tips | terms.is_frn)
        return terms.is_tips if self.kind == "real" else terms.is_frn

    def unknown(self, day: dt.date) -> Gaussian:
        """The estimate before any evidence."""
        mean, covariance = np.zeros(self.biases.stop), self._spreads(day)
        mean[self.curve] = self.typical_bp
        covariance[self.curve, self.curve] = _UNKNOWN_LEVEL_BP**2 + _UNKNOWN_SHAPE_DAYS * self.daily
        return Gaussian(mean, root_of(covariance))

    def is_known(self, estimate: Gaussian) -> bool:
        """Whether there has ever been evidence of the curve's level."""
        return bool(estimate.root[0, 0] < _UNKNOWN_LEVEL_BP / 2)

    def later(self, estimate: Gaussian, days: float, day: dt.date) -> Gaussian:
        """The estimate `days` business days on, on `day`, with no new evidence."""
        kept = np.ones(self.biases.stop)
        kept[self.sectors] = self.sector.kept(self.knots, days)
        kept[self.biases] = self.fit_bias.kept(self.knots, days)
        renewed = np.sqrt(1 - kept**2)
        added = self._spreads(day) * np.outer(renewed, renewed)
        added[self.curve, self.curve] = days * self.daily
        return Gaussian(kept * estimate.mean, kept[:, None] * estimate.root).widened(added)

    def doubting(self, estimate: Gaussian, years: Floats, away_bp: Floats) -> Gaussian:
        """The estimate, less sure of the curve where some readings were set aside."""
        sd_bp = np.minimum(_DOUBT_SHARE * np.abs(away_bp), _MOST_DOUBT_BP)
        return estimate.widened(np.diag(sd_bp**2 @ interpolation(years, self.tenors)))

    def loadings(self, years: Floats, aged: Floats) -> Floats:
        """How far each security's yield moves with the curve and with the sector spreads."""
        on_curve = interpolation(years, self.tenors)
        if self.kind == "floating":
            on_curve *= (years[:, None] / 2) ** _FRN_TAPER
        elif self.kind == "real":
            on_curve += self.breakeven_tilt(years)
        return np.concatenate((on_curve, aged[:, None] * interpolation(years, self.knots)), axis=1)

    def breakeven_tilt(self, years: Floats) -> Floats:
        """Under 5 years, a TIPS's yield continues the slope of breakevens from 10 years to 5."""
        slope = (self.tenors == 5).astype(float) - (self.tenors == 10)
        return np.outer(BREAKEVEN_SLOPE * np.maximum(1 - years / 5, 0), slope)

    def _spreads(self, day: dt.date) -> Floats:
        """The long-run covariance of the sector spreads and of the fitted curve's bias."""
        sectors, biases = self._long_run
        covariance = np.zeros((self.biases.stop, self.biases.stop))
        covariance[self.sectors, self.sectors] = sectors
        covariance[self.biases, self.biases] = biases * wider(day) ** 2
        return covariance

    @cached_property
    def _long_run(self) -> tuple[Floats, Floats]:
        return self.sector.covariance(self.knots), self.fit_bias.covariance(self.knots)


NOMINAL = Family(
    kind="nominal",
    tenors=np.array([1 / 12, 2 / 12, 0.25, 4 / 12, 0.5, 1, 2, 3, 5, 7, 10, 20, 30]),
    knots=np.array([0.25, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8.5, 10, 12, 14, 17, 20, 25, 30]),
    typical_bp=400.0,
    broad_move_bp=((1 / 12, 1, 3, 7, 30), (1.0, 3.5, 5.6, 5.9, 5.1)),
    local_move_bp=((1 / 12, 0.5, 2, 30), (5.0, 2.2, 1.3, 0.7)),
    sector=Spread(((3, 7, 12, 17, 25), (5, 7, 17, 14, 6)), days=((1, 7), (200, 800)), reach=0.54),
    fit_bias=Spread(((1,), (1.7,)), days=((1,), (60,)), reach=0.17),
    own_sd_bp=((1,), (2.4,)),
    own_days=140,
)
REAL = Family(
    kind="real",
    tenors=np.array([5.0, 7, 10, 20, 30]),
    knots=np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 14, 20, 30]),
    typical_bp=150.0,
    broad_move_bp=((5, 10, 30), (3.5, 2.6, 2.2)),  # beyond their share of the nominal move
    local_move_bp=((5, 30), (1.6, 1.3)),
    sector=Spread(
        ((0.25, 0.5, 1, 2, 3, 5, 10, 14, 20, 30), (110, 70, 35, 22, 16, 10, 8, 16, 15, 7)),
        days=((1,), (120,)),
        reach=0.9,
    ),
    fit_bias=Spread(((0.5, 1, 2, 5), (30, 10, 4, 2)), days=((1,), (60,)), reach=0.5),
    own_sd_bp=((0.25, 1, 2, 5), (80, 20, 8, 4)),
    own_days=60,
    slack=3.0,
)
FLOATING = Family(
    kind="floating",
    tenors=np.array([2.0]),  # its curve is the margin of a new note
    knots=np.array([0.25, 1, 2]),
    typical_bp=10.0,
    broad_move_bp=((2,), (0.5,)),
    local_move_bp=((2,), (0.0,)),
    sector=Spread(((1,), (2.5,)), days=((1,), (60,)), reach=1.5),
    fit_bias=Spread(((1,), (1.0,)), days=((1,), (60,)), reach=1.0),
    own_sd_bp=((1,), (1.0,)),
    own_days=60,
)
FAMILIES = NOMINAL, REAL, FLOATING


class Dates(NamedTuple):
    """When one family's estimate last had each kind of evidence."""

    evidence: dt.date = dt.date.min
    curve: dt.date = dt.date.min
    news: dt.date = dt.date.min
    """A fitted curve, or for floating rate notes an auction."""


class Estimate(NamedTuple):
    """All that one day hands on to the next. The arrays have a row per security."""

    families: Mapping[Kind, Gaussian]
    dates: Mapping[Kind, Dates]
    own_bp: Floats
    own_doubt: Floats
    """The variance of each own spread, as a share of what it is with no price at all."""
    doubted_bp: Floats
    """How far from all the others its last price was, if it was set aside by itself. Else zero."""
    offered_mid: Floats
    offered_bp: Floats
    """The last price that any source gave, and its yield, believed or not. NaN if none."""

    def has_curve(self, family: Family, day: dt.date) -> bool:
        """Whether it has taken in the family's par curve of `day`."""
        return self.dates[family.kind].curve == day

    def curve_bp(self, family: Family) -> Floats:
        return self.families[family.kind].mean[family.curve]

    def move_bp(self, before: "Estimate") -> float:
        """The largest move of the nominal or the real curve."""
        moves_bp = [self.curve_bp(family) - before.curve_bp(family) for family in (NOMINAL, REAL)]
        return float(np.abs(np.concatenate(moves_bp)).max())

    def rounded(self) -> "Estimate":
        families = {kind: Gaussian(*map(rounded, each)) for kind, each in self.families.items()}
        own_bp, own_doubt, doubted_bp = rounded(np.array(self[2:5]))
        return Estimate(families, self.dates, own_bp, own_doubt, doubted_bp, *self[5:])


def no_estimate(count: int, day: dt.date) -> Estimate:
    families = {family.kind: family.unknown(day) for family in FAMILIES}
    zeros, none = np.zeros(count), np.full(count, np.nan)
    return Estimate(families, dict.fromkeys(families, Dates()), zeros, zeros + 1, zeros, none, none)


def real_following(
    real: Gaussian, before: Gaussian, after: Gaussian, *, has_curve: bool
) -> Gaussian:
    """The real estimate, with its share of the nominal one's move and of the doubt that is left."""
    if after is before:  # nothing shows the nominal move, but the real curve may have shown its own
        return real if has_curve else real.widened(REAL_DAILY_FROM_NOMINAL)
    mean, root = real.mean.copy(), _TO_REAL @ after.root[NOMINAL.curve, NOMINAL.curve]
    mean[REAL.curve] += _TO_REAL @ (after.mean - before.mean)[NOMINAL.curve]
    return Gaussian(mean, real.root).widened(root @ root.T)


@lru_cache(maxsize=16)  # every tick of a day asks for the same
def loadings_of(terms: Terms, day: dt.date, aged: bytes) -> dict[Family, tuple[Ints, Floats]]:
    """Each family's rows and their loadings. `aged` is each security's age weight."""
    years, weights = years_left(terms, day), np.frombuffer(aged)
    members = ((family, family.members(terms).nonzero()[0]) for family in FAMILIES)
    return {f: (rows, f.loadings(years[rows], weights[rows])) for f, rows in members if len(rows)}


def wider(day: dt.date) -> float:
    return WIDER if day >= WIDER_SINCE else 1.0


def years_left(terms: Terms, day: dt.date) -> Floats:
    """To the call date where there is one: Treasury's callable bonds all traded to their calls."""
    days = (np.fmin(terms.call_date, terms.redemption) - np.datetime64(day)).astype(np.float64)
    years: Floats = np.maximum(days - 1, 1) / 365.25
    return years


def interpolation(years: Floats, knots: Floats) -> Floats:
    """The weight of each knot in a straight line through them all, flat beyond the ends."""
    place = np.interp(years, knots, np.arange(len(knots)))
    weights: Floats = np.maximum(1 - np.abs(place[:, None] - np.arange(len(knots))), 0)
    return weights


def _covariance(years: Floats, place: Floats, sd_bp: ByYears, reach: float, power: int) -> Floats:
    sd = np.interp(np.log(years + 0.5), np.log(np.add(sd_bp[0], 0.5)), sd_bp[1])
    covariance: Floats = np.outer(sd, sd) * np.exp(
        -((abs(place[:, None] - place) / reach) ** power)
    )
    return covariance


_TO_REAL = _REAL_SHARE * interpolation(REAL.tenors, NOMINAL.tenors)
REAL_DAILY_FROM_NOMINAL = _TO_REAL @ NOMINAL.daily @ _TO_REAL.T
"""What a day's nominal move adds to the real curve's covariance, while nothing has shown it."""
