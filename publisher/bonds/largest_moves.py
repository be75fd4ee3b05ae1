"""The largest moves that Treasury yields have really made. What lies far beyond them is a fault."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from publisher.bonds.arrays import Floats

# The largest change of each par yield over so many business days, in basis points, from 1990 to
# August 2026 (Federal Reserve, H.15).
_TENOR_YEARS = (1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30)
_LARGEST_BP = {
    1: (106, 81, 75, 60, 57, 50, 46, 53, 51, 35, 33),
    2: (149, 105, 97, 88, 87, 68, 54, 53, 51, 50, 57),
    3: (171, 146, 97, 95, 102, 83, 66, 56, 58, 58, 68),
    5: (227, 162, 106, 106, 112, 90, 75, 67, 74, 70, 70),
    21: (245, 185, 150, 131, 123, 112, 120, 128, 148, 146, 161),
    63: (252, 246, 217, 201, 186, 190, 178, 177, 185, 158, 180),
    252: (547, 471, 465, 463, 426, 394, 329, 293, 267, 262, 244),
}
_YEAR_DAYS = 252
_REAL_FACTOR = 1.5
"""From ten years out, real yields' largest moves are up to this many times the nominal ones."""


def largest_move_bp(term_years: ArrayLike, business_days: int, real: ArrayLike = False) -> Floats:
    """The record for each term over that many days. `real` marks TIPS.

    It has no margin: records get broken, and a day's high and low lie beyond its close. Close to
    maturity, where a price's last digit is many basis points, allow for that too.
    """
    nominal_bp = np.interp(np.asarray(term_years), _TENOR_YEARS, _records_bp(max(business_days, 1)))
    largest_bp: Floats = nominal_bp * np.where(real, _REAL_FACTOR, 1.0)
    return largest_bp


@lru_cache
def _records_bp(days: int) -> Floats:
    """By tenor. They grow as the root of time, between the table's horizons and beyond them."""
    horizons = np.sqrt(list(_LARGEST_BP))
    by_tenor = [
        np.interp(math.sqrt(days), horizons, records)
        for records in zip(*_LARGEST_BP.values(), strict=True)
    ]
    records_bp: Floats = np.array(by_tenor) * math.sqrt(max(days / _YEAR_DAYS, 1))
    return records_bp
