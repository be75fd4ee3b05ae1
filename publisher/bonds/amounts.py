"""How much of each security is outstanding, held by the Fed or stripped, as known on a day."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.bonds.inputs import Figure, Inputs, Tranche
from publisher.bonds.terms import Terms

_DAYS_PER_ROW = 1_000_000  # above any date's ordinal, so that (row, date) sorts as one integer
_UNDATED = 0  # an announcement whose date is not stored is taken to be known


class Amounts(NamedTuple):
    """Dollars of original par, a row per security."""

    outstanding: Floats
    soma: Floats
    stripped: Floats


class _Figures:
    """Reported figures of one kind, searchable for each security's latest."""

    def __init__(self, figures: Sequence[Figure], terms: Terms) -> None:
        keyed = sorted(
            (terms.row[figure.cusip] * _DAYS_PER_ROW + figure.date.toordinal(), figure.amount_usd)
            for figure in figures
            if figure.cusip in terms.row
        )
        self._key = np.array([-1, *(key for key, _ in keyed)], np.intp)
        self._amount_usd = np.array([0.0, *(amount for _, amount in keyed)])
        self._row_key = np.arange(len(terms)) * _DAYS_PER_ROW

    def latest_before(self, day: dt.date) -> tuple[Floats, Ints]:
        """Each security's figure and the ordinal of its date; both 0 where there is none."""
        found = self._key.searchsorted(self._row_key + day.toordinal()) - 1
        ordinal = np.maximum(self._key[found] - self._row_key, 0)
        return np.where(ordinal > 0, self._amount_usd[found], 0.0), ordinal


class AmountHistory:
    """Reported figures, rolled forward with the tranches and buybacks that came after them."""

    def __init__(self, inputs: Inputs, terms: Terms) -> None:
        self._count = len(terms)
        self._outstanding, self._soma, self._stripped = (
            _Figures([figure for figure in inputs.figures if figure.kind == kind], terms)
            for kind in ("outstanding", "soma", "stripped")
        )
        self._soma_reports = [report.date.toordinal() for report in inputs.soma_reports]

        sold = inputs.tranches
        self._row = np.array([terms.row[t.cusip] for t in sold], np.intp)
        self._issued = np.array([t.issue_date.toordinal() for t in sold], np.intp)
        self._auctioned = np.array([(t.auction_date or t.issue_date).toordinal() for t in sold])
        self._announced = np.array([_announced(t) for t in sold], np.intp)
        self._amount_usd = np.array([t.amount_usd for t in sold])
        self._soma_usd = np.array([t.soma_usd for t in sold])
        self._offered_usd = np.array([t.offering_usd or t.amount_usd - t.soma_usd for t in sold])

        bought = [buyback for buyback in inputs.buybacks if buyback.cusip in terms.row]
        self._bought_row = np.array([terms.row[b.cusip] for b in bought], np.intp)
        self._bought_on = np.array([b.date.toordinal() for b in bought], np.intp)
        self._bought_usd = np.array([b.amount_usd for b in bought])

    def on(
        self,
        day: dt.date,
        *,
        known_on: dt.date,
        statements_before: dt.date,
        from_auction: bool,
        from_announcement: bool = False,
    ) -> Amounts:
        """The amounts on `day`, from what had been published by the business day `known_on`.

        A tranche counts from its issue date or, with `from_auction`, from its auction; with
        `from_announcement`, from that if its date is stored. None counts before it is announced.
        """
        outstanding, stated_on = self._outstanding.latest_before(statements_before)
        stripped, _ = self._stripped.latest_before(statements_before)
        soma, reported_on = self._soma.latest_before(known_on)
        known = known_on.toordinal()
        full_report = max((date for date in self._soma_reports if date < known), default=0)
        soma = np.where(reported_on < full_report, 0.0, soma)
        reported_on = np.maximum(reported_on, full_report)

        counts = (self._auctioned if from_auction else self._issued) <= day.toordinal()
        if from_announcement:
            counts |= self._announced != _UNDATED
        counts &= self._announced <= known
        has_result = self._auctioned <= known
        outstanding = outstanding + self._total(
            self._row,
            np.where(has_result, self._amount_usd, self._offered_usd),
            counts & (self._issued > stated_on[self._row]),
        )
        outstanding -= self._total(
            self._bought_row,
            self._bought_usd,
            (self._bought_on <= known) & (self._bought_on > stated_on[self._bought_row]),
        )
        soma = soma + self._total(
            self._row, self._soma_usd, counts & has_result & (self._issued > reported_on[self._row])
        )
        return Amounts(outstanding, soma, stripped)

    def _total(self, rows: Ints, amount_usd: Floats, counts: Bools) -> Floats:
        return np.bincount(rows, amount_usd * counts, self._count).astype(np.float64)


def _announced(tranche: Tranche) -> int:
    return tranche.announcement_date.toordinal() if tranche.announcement_date else _UNDATED
