"""The part of a TIPS's yield that comes from the next months' CPI, which a smooth curve lacks."""

import datetime as dt
import math

import numpy as np

from publisher.bonds.arrays import Dates, Floats
from publisher.bonds.calendar import add_months
from publisher.bonds.curve import par_yields
from publisher.bonds.inputs import ParCurve
from publisher.bonds.reference import Reference
from publisher.pricing.model import BREAKEVEN_SLOPE

SEASON_PCT = (0.05, -0.32, -0.70, -0.50, -0.26, 0.06, 0.22, 0.31, 0.40, 0.29, 0.22, 0.23)
"""The reference CPI on the first of each month, above its centred yearly mean: 1999 to 2025."""
_CPI_RELEASE_DAY = 16
_FIVE_AND_TEN = np.array([5.0, 10.0])


def cpi_known_through(reference: Reference, day: dt.date) -> dt.date | None:
    """The last day whose reference CPI follows from the CPI published, and imported, by `day`."""
    for months in (2, 1) if day.day >= _CPI_RELEASE_DAY else (1,):
        if math.isfinite(reference.reference_cpi(first := add_months(day.replace(day=1), months))):
            return first
    return None


def season_pct(dates: Dates) -> Floats:
    days = (dates - dates.astype("datetime64[Y]")).astype(np.float64)
    pct: Floats = np.interp(days * (12 / 365.25), np.arange(13), (*SEASON_PCT, SEASON_PCT[0]))
    return pct


class Outlook:
    """The CPI from a settlement date on: as published up to `through`, then as breakevens imply."""

    def __init__(self, reference: Reference, settle: dt.date, through: dt.date | None) -> None:
        firsts = (add_months(settle.replace(day=1), months) for months in (1, 2))
        days = [settle, *(first for first in firsts if through and first <= through)]
        cpi = np.array([reference.reference_cpi(day) for day in days])
        self._years = np.array([(day - settle).days / 365.25 for day in days])
        self._growth_pct = np.nan_to_num(100 * np.log(cpi / cpi[0]))
        self._last_season_pct = season_pct(np.array(days[-1:], "datetime64[D]"))[0]

    def above_par_pct(
        self, real: ParCurve, nominal: ParCurve | None, years: Floats, season: Floats
    ) -> Floats:
        """Real yields above the real par curve, for maturities at the CPI's `season`."""
        if nominal is None:
            return -season / np.maximum(years, 5)
        real_5, real_10 = par_yields(real, _FIVE_AND_TEN)
        breakeven_5, breakeven_10 = par_yields(nominal, _FIVE_AND_TEN) - (real_5, real_10)
        known_years, known_pct = self._years[-1], self._growth_pct[-1] - self._last_season_pct
        trend_5 = (5 * breakeven_5 - known_pct) / (5 - known_years)
        trend = trend_5 - BREAKEVEN_SLOPE * (breakeven_10 - trend_5) * (5 - years) / 5
        growth_pct = np.where(
            years > known_years,
            known_pct + trend * (years - known_years) + season,
            np.interp(years, self._years, self._growth_pct),
        )
        short_pct = par_yields(nominal, years) - growth_pct / years - real_5
        return np.where(years < 5, short_pct, -season / years)
