"""The securities of one day, as the evaluator sees them."""

import datetime as dt
from functools import cached_property

import numpy as np

from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.bonds.reference import Reference
from publisher.pricing.curves import FAMILIES, Family, sector_of

MIN_EVIDENCE_YEARS = 0.2
"""Closer to maturity than this, a price's last digit is many basis points: it moves no other."""
_BENCHMARK_YEARS = (2, 3, 5, 7, 10, 20, 30)
_LONGEST_PERIOD_DAYS = 370  # a series that has had no new issue for longer has been discontinued
_GOING_OFF_THE_RUN_DAYS = 30


class Securities:
    """Arrays have a row per row of the reference data's terms, which are in order of maturity."""

    def __init__(self, reference: Reference, day: dt.date) -> None:
        self.reference, self.day, self.today = reference, day, day.toordinal()
        self.market = market = reference.market(day)
        terms = reference.terms
        self.index_rate_pct = np.where(terms.is_frn, market.index_rate_pct, 0.0)
        self.outstanding: Bools = terms.redemption > np.datetime64(day)
        """Unlike `market.alive`, those too that only a same-day index still holds."""
        self.can_be_priced: Bools = (
            self.outstanding
            & (terms.auction_date <= np.datetime64(day))
            & np.isfinite(market.accrued + self.index_rate_pct)
        )
        self.family: Ints = terms.is_tips + 2 * terms.is_frn
        """Its place in `FAMILIES`."""
        members = ((family, self.family == place) for place, family in enumerate(FAMILIES))
        self.members: dict[Family, Bools] = {f: rows for f, rows in members if rows.any()}

        # Treasury's callable bonds all had high coupons, and traded to their calls.
        end = np.fmin(terms.call_date, terms.redemption)
        days = (end - np.datetime64(market.date)).astype(np.float64)
        self.years: Floats = np.maximum(days, 1) / 365.25
        self.sector = sector_of(self.years)
        self.days_since_sold: Ints = (np.datetime64(day) - terms.auction_date).view(np.int64)
        self.informs_curve: Bools = (self.years >= MIN_EVIDENCE_YEARS) & (end == terms.maturity)

    @cached_property
    def is_benchmark(self) -> Bools:
        """The newest note or bond of each series, from the day after its auction."""
        rows, since, until = self.reference.once(_benchmark_periods)
        found = np.zeros(len(self.years), bool)
        found[rows[(since < self.today) & (self.today <= until)]] = True
        return found

    @cached_property
    def days_off_the_run(self) -> Floats:
        """Since a newer issue took over as benchmark: 0 until then, NaN if it never was one."""
        rows, since, until = self.reference.once(_benchmark_periods)
        days, begun = np.full(len(self.years), np.nan), since <= self.today
        np.fmin.at(days, rows[begun], self.today - until[begun])
        return days.clip(0)

    @cached_property
    def off_the_run(self) -> Floats:
        """How much it is like its neighbours: 0 for a benchmark, rising to 1 once succeeded."""
        return np.fmin(self.days_off_the_run / _GOING_OFF_THE_RUN_DAYS, 1)


def _benchmark_periods(reference: Reference) -> tuple[Ints, Ints, Ints]:
    """Each benchmark's row, and the ordinals of its auction and of its successor's."""
    periods = []
    for years in _BENCHMARK_YEARS:
        auctions = reference.first_auctions(f"{years}-Year")
        until = dt.date.max.toordinal()
        for row in sorted(auctions, key=auctions.__getitem__, reverse=True):
            since = auctions[row].toordinal()
            periods.append((row, since, min(until, since + _LONGEST_PERIOD_DAYS)))
            until = since
    rows, since_days, until_days = np.array(periods, np.intp).reshape(-1, 3).T
    return rows, since_days, until_days
