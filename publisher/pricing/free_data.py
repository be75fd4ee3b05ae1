"""Brings newly published data into marks, so that only a move of the market moves a price.

A new tenor, or a fitted curve that was not there yesterday, changes what the model says and not
what the market did. Each security's spread takes up such a step. The step is also kept as a
transition, which fades: so a security that never had a price comes slowly to the new model.
"""

import datetime as dt
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
from msgspec import structs

from publisher.bonds.arrays import Bools
from publisher.bonds.curve import covers, newest_frn_spread_pct
from publisher.bonds.inputs import CurveKind, ParCurve
from publisher.pricing.curves import TENORS, Curve, Family, Fit, Shape, Shift, nearby
from publisher.pricing.inflation import cpi_known_through
from publisher.pricing.marks import UNPRICED, Marks
from publisher.pricing.model import fit_of, model_yields, nominal_for_breakevens, published
from publisher.pricing.securities import Securities

MAX_CURVE_AGE_DAYS = 10
"""How long before the last marks a curve is looked for. Marks keep the one they have."""
MAX_FIT_AGE_DAYS = 180
KINDS: tuple[CurveKind, ...] = ("nominal", "real")
_NEWS_DAYS = 7
"""A real price this recent already reflects the CPI, or the margin, that the model now learns."""

FitDates = Mapping[Family, dt.date]
"""The date of the newest fitted curve that each family may use."""


def new_curves(
    securities: Securities, marks: Marks, last: dt.date, quoted: Bools | bool = False
) -> list[ParCurve]:
    """Of each kind, the latest curve up to `last`, if it tells `marks` anything."""
    found = []
    days = range((last - marks.date).days + MAX_CURVE_AGE_DAYS + 1)
    for kind in filter(securities.members.__contains__, KINDS):
        curves = (published(securities.reference, kind, last - dt.timedelta(n)) for n in days)
        if (par := next(filter(None, curves), None)) is None:
            continue
        curve = marks.curve(kind)
        held = curve.shape.par
        if held and par.date < held.date:
            continue
        if held and par.date == held.date and _shape_on(securities, curve, par) == curve.shape:
            continue
        # A curve older than the last quotes serves only if they are at hand to move it again.
        is_current = par.date.toordinal() >= max(curve.shift.seen)
        if is_current or (quoted & securities.members[kind]).any():
            found.append(par)
    return found


def with_curve(securities: Securities, marks: Marks, par: ParCurve, fits: FitDates) -> Marks:
    """`marks` on a newly published curve. Their prices are not yet moved."""
    family, curve = par.kind, marks.curve(par.kind)
    old, shift = curve.shape, curve.shift.reset(covers(par, TENORS), par.date)
    new = structs.replace(
        _shape_on(securities, curve, par), fit=_latest_fit(securities, family, old.fit, fits)
    )
    if old.par is None:
        # Spreads to a line through a few prices are not spreads to this curve.
        kept = ~(securities.members[family] & covers(par, securities.years))
        return replace(
            marks.with_curve(family, Curve(new, Shift(seen=shift.seen))),
            spread_pct=marks.spread_pct * kept,
            transition_pct=marks.transition_pct * kept,
            priced_on=marks.priced_on * kept,
        )
    marks = marks.with_curve(family, Curve(old, shift))
    before, after = _like_for_like(old, new)
    assert after.par
    moved = covers(after.par, securities.years) if (before, after) != (old, new) else False
    return _reshape(securities, marks, family, [old, before, after, new], moved)


def with_news(securities: Securities, marks: Marks, fits: FitDates) -> Marks:
    """`marks` with the fitted curves, the CPI and the FRN auctions known as the day opens."""
    reference, day = securities.reference, securities.day
    for family in securities.members:
        old = new = marks.curve(family).shape
        if family == "real":
            new = structs.replace(old, cpi_through=cpi_known_through(reference, day))
        elif family == "floating":
            margin_pct = newest_frn_spread_pct(reference.terms, day - dt.timedelta(1))
            new = Shape(margin_pct=float(np.nan_to_num(margin_pct)))
        if new != old:
            knew = marks.priced_on >= securities.today - _NEWS_DAYS
            marks = _reshape(securities, marks, family, [old, new], knew)
        if family != "floating" and new.par:
            fit = _latest_fit(securities, family, new.fit, fits)
            if fit != new.fit:
                marks = _reshape(securities, marks, family, [new, structs.replace(new, fit=fit)])
    return marks


def fit_dates(marks: Marks) -> FitDates:
    """The limits that let no fitted curve in but those that `marks` have."""
    fits = ((kind, marks.curve(kind).shape.fit) for kind in KINDS)
    return {kind: fit.date if fit else dt.date.min for kind, fit in fits}


def _shape_on(securities: Securities, curve: Curve, par: ParCurve) -> Shape:
    """Where `par` has too few tenors to value a maturity, the old points stay."""
    held, shift = curve.shape.par, curve.shift
    old_years, old_pct = (held.tenor_years, held.yield_pct) if held else (shift.years, shift.pct)
    if (held or any(shift.seen)) and not (replaced := covers(par, np.array(old_years))).all():
        old = zip(old_years, old_pct, replaced, strict=True)
        points = [(years, pct) for years, pct, gone in old if not gone]
        points += zip(par.tenor_years, par.yield_pct, strict=True)
        par = ParCurve(par.kind, par.date, *zip(*sorted(points), strict=True))
    nominal = nominal_for_breakevens(securities.reference, par.date) if par.kind == "real" else None
    return structs.replace(curve.shape, par=par, nominal=nominal)


def _latest_fit(
    securities: Securities, kind: CurveKind, held: Fit | None, fits: FitDates
) -> Fit | None:
    reference, day = securities.reference, securities.day
    last = fits.get(kind, day)
    for age_days in range(max((day - last).days, 0), MAX_CURVE_AGE_DAYS + 1):
        date = day - dt.timedelta(age_days)
        if held and date <= held.date:
            break
        for fitted in reference.fitted_curves.get(date, ()):
            if fitted.kind == kind and (fit := fit_of(reference, fitted)):
                return fit
    return held if held and (day - held.date).days <= MAX_FIT_AGE_DAYS else None


def _like_for_like(old: Shape, new: Shape) -> tuple[Shape, Shape]:
    """The two shapes without what only one of them has, so that only the market parts them."""
    assert old.par
    assert new.par
    both_fitted_that_day = (
        old.fit
        and new.fit
        and (old.fit.date, new.fit.date) == (old.par.date, new.par.date)
        and (old.fit.tenor_years, old.fit.shape_only) == (new.fit.tenor_years, new.fit.shape_only)
    )
    if not both_fitted_that_day:
        new = structs.replace(new, fit=old.fit)
    if not (old.nominal and new.nominal):
        old, new = structs.replace(old, nominal=None), structs.replace(new, nominal=None)
    return _with_tenors_of(old, new), _with_tenors_of(new, old)


def _with_tenors_of(shape: Shape, other: Shape) -> Shape:
    def common(curve: ParCurve | None, tenors: Collection[float]) -> ParCurve | None:
        if curve is None or curve.tenor_years == tenors:
            return curve
        points = [p for p in zip(curve.tenor_years, curve.yield_pct, strict=True) if p[0] in tenors]
        return ParCurve(curve.kind, curve.date, *zip(*points, strict=True)) if points else curve

    return structs.replace(
        shape,
        par=common(shape.par, other.par.tenor_years if other.par else ()),
        nominal=common(shape.nominal, other.nominal.tenor_years if other.nominal else ()),
    )


def _reshape(
    securities: Securities,
    marks: Marks,
    family: Family,
    shapes: list[Shape],
    unmoved: Bools | bool = True,
) -> Marks:
    """Put `marks` on the last of `shapes`.

    The steps from the first to the second, and from any third to the fourth, are not the market's:
    they leave the yields of the `unmoved` rows as they were.
    """
    shift = marks.curve(family).shift
    rows = securities.members[family] & (marks.source != UNPRICED) & unmoved
    if not rows.any():
        return marks.with_curve(family, Curve(shapes[-1], shift))
    step_pct = np.zeros(len(rows))
    for before, after in zip(shapes[::2], shapes[1::2], strict=True):
        if before != after:
            step_pct += model_yields(securities, {family: after})
            step_pct -= model_yields(securities, {family: before})
    rows &= np.isfinite(step_pct)

    # The curve passes through the benchmarks' prices, so their part of the step is the curve's.
    (held,) = (rows & securities.is_benchmark & (marks.priced_on > 0)).nonzero()
    if len(held):
        years, before_pct = securities.years, shift.at(securities.years)
        shift = shift.less(nearby(np.array(shift.years), years[held], step_pct[held]))
        step_pct += shift.at(years) - before_pct
    step_pct = np.where(rows, step_pct, 0.0)
    return replace(
        marks.with_curve(family, Curve(shapes[-1], shift)),
        spread_pct=marks.spread_pct - step_pct,
        transition_pct=marks.transition_pct - step_pct,
    )
