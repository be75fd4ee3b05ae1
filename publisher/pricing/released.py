"""Marks stored by the first release, with no curve of their own and another model's prices."""

import datetime as dt
from dataclasses import replace

import numpy as np

from publisher.bonds.arrays import Floats
from publisher.pricing.marking import Prices
from publisher.pricing.marks import CARRIED, EVALUATED, QUOTED, UNPRICED, Marks, same
from publisher.pricing.securities import Securities

_UNKNOWN_SPREAD_AGE = dt.timedelta(days=30)


def as_prices(securities: Securities, released: Marks) -> Prices:
    """Every mark as if it were real, so that a curve and spreads can be measured from them."""
    yield_pct = released.yield_pct
    if (curve_pct := securities.reference.curve_yields(securities.day)) is not None:
        # They were carried only because the curve came after them.
        held_pct = curve_pct - securities.index_rate_pct + released.spread_pct
        late = (released.source == CARRIED) & np.isfinite(held_pct)
        yield_pct = np.where(late, held_pct, yield_pct)
    return Prices(released.source != UNPRICED, released.bid, released.ask, yield_pct)


def adopted(released: Marks, measured: Marks) -> Marks:
    """The `released` marks with the curve and spreads that were `measured` from them.

    The spreads are transitions too, so a security that never had a price comes to today's model.
    """
    known = released.source != UNPRICED
    evaluated = known & ~released.traded
    never_priced = evaluated & (released.spread_pct == 0)
    priced_on = np.maximum(measured.priced_on - _UNKNOWN_SPREAD_AGE.days * evaluated, 0)
    return replace(
        measured,
        origin=released.origin,
        source=np.where(known, released.source, measured.source),
        traded=released.traded,
        priced_on=np.where(never_priced, 0, priced_on),
        transition_pct=measured.spread_pct,
    )


def corrected(released: Marks, before: Marks, after: Marks, *, late_curves: bool) -> Marks:
    """`released`, moved by the difference that corrections make to a fresh evaluation.

    Evaluating them afresh would also restate every close that the corrections do not touch.
    """
    improved = (released.source >= CARRIED) & (after.source == EVALUATED)
    improved &= late_curves | (before.source >= CARRIED)
    repriced = (
        (released.source != QUOTED) | (after.bid != released.bid) | (after.ask != released.ask)
    )
    taken = improved | (repriced & (after.source == QUOTED))

    def column(name: str) -> Floats:
        kept, old, new = (getattr(marks, name) for marks in (released, before, after))
        moved = np.where(np.isnan(kept + old), new, kept + (new - old))
        figures: Floats = np.where(taken, new, np.where(same(old, new), kept, moved))
        return figures

    return replace(
        released,
        origin=after.origin,
        bid=column("bid"),
        ask=column("ask"),
        yield_pct=column("yield_pct"),
        source=np.where(taken, after.source, released.source),
        traded=released.traded | after.traded,
        error_bp=np.where(taken, after.error_bp, released.error_bp),
    )
