"""How far yields have moved since the last final close, once for all the indices that ask."""

import numpy as np

from publisher.bonds.arrays import Floats
from publisher.bonds.largest_moves import largest_move_bp
from publisher.bonds.reference import Reference
from publisher.closing.rulebook import ReviewLimits
from publisher.pricing.marks import EVALUATED, UNPRICED, Marks
from publisher.pricing.model import FAMILIES, Kind
from publisher.pricing.securities import par_duration

_NOISE_POINTS = 0.25
"""Close to maturity a small change of price is a vast one of yield, so this much is never news."""
_LONG_BANDS_YEARS = (5, 10), (10, 20), (20, 100)


class Moves:
    def __init__(
        self, reference: Reference, marks: Marks, before: Marks | None, limits: ReviewLimits
    ) -> None:
        market, terms = reference.market(marks.date), reference.terms
        years = market.term_years
        self.risk_years = par_duration(years) + 1e-9
        self.has_disputes = bool(marks.dispute_bp.any())
        self.since, self.days = before.date if before else None, 0
        self.beyond_bp: Floats | None = None
        """Of value: the part of each price's move that no market explains. None if none has any."""
        self.unconfirmed_bp: dict[Kind, float] = {}
        """The very large move of each family that rests on one source."""
        if before is None:
            return
        self.days = len(reference.calendar.business_days(before.date, marks.date)) - 1
        is_known = (marks.source <= EVALUATED) & (before.source != UNPRICED) & market.alive
        move_bp = 100 * (marks.yield_pct - before.yield_pct)
        is_known &= np.isfinite(move_bp)
        self.move_bp: Floats = np.where(is_known, move_bp, 0.0)

        allowed_bp = limits.max_move * largest_move_bp(years, self.days, terms.is_tips)
        if (is_beyond := np.abs(self.move_bp) > allowed_bp).any():
            limit_pct = before.yield_pct + np.sign(self.move_bp) * allowed_bp / 100
            limit_pct[terms.is_frn] += market.index_rate_pct
            points = np.abs(marks.mid - market.price(limit_pct)) - _NOISE_POINTS
            if (is_beyond := is_beyond & (points > 0)).any():
                # An evaluated mark may have been off by its error, which a market price puts right.
                self.beyond_bp = np.where(is_beyond, np.fmax(100 * points - before.error_bp, 0), 0)

        large_bp = limits.large_move_bp * max(self.days, 1) ** 0.5
        for family in (family for family in FAMILIES if family.kind in marks.unconfirmed):
            for shortest, longest in _LONG_BANDS_YEARS:
                among = (
                    is_known
                    & family.members(terms)
                    & (years > shortest - 0.25)
                    & (years <= longest)
                )
                if among.any() and abs(band_bp := float(np.median(move_bp[among]))) >= large_bp:
                    self.unconfirmed_bp[family.kind] = band_bp
