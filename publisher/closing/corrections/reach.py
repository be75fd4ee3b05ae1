"""Which days' closes a change of reference data or curves can reach, and in what way."""

import datetime as dt
from collections.abc import Iterable

from msgspec.structs import asdict, replace

from publisher.bonds.inputs import Inputs, Tranche
from publisher.closing.entry import read_entry
from publisher.closing.job import NEVER, Reach
from publisher.ledger.store import Ledger
from publisher.pricing.model import MAX_CURVE_AGE_DAYS

_CPI_AHEAD = dt.timedelta(days=50)  # a reference CPI is known, and used, that long before its day


def reach_of(ledger: Ledger, before: Inputs, since: Inputs) -> Reach:
    """`since` holds new values, and `before` the earlier ones of those records that had any."""
    earlier = {(sale.cusip, sale.issue_date): sale for sale in before.tranches}
    added, filled_in, other_terms = [], [], set()
    for sale in since.tranches:
        if (old := earlier.get((sale.cusip, sale.issue_date))) is None:
            added.append(sale)
        elif _terms(old) != _terms(as_far_as(old, sale)):
            other_terms.add(sale.cusip)
        elif _terms(old) != _terms(sale):
            filled_in.append(sale)
    # One sale's terms are the whole security's, back to its first.
    redefined = [*added, *filled_in, *(ledger.inputs.tranches(other_terms) if other_terms else ())]
    redefined += [sale for sale in (*before.tranches, *since.tranches) if sale.cusip in other_terms]

    sales = (*redefined, *before.tranches, *since.tranches)
    curves = {curve.date for curve in since.curves} | {curve.date for curve in since.fitted_curves}
    return Reach(
        reselect_from=_earliest(
            map(_known_from, sales),
            (figure.date for figure in since.figures),
            (report.date for report in since.soma_reports),
            (buyback.date for buyback in since.buybacks),
        ),
        revalue_from=_earliest(
            map(_known_from, redefined),
            (cpi.date - _CPI_AHEAD for cpi in since.reference_cpi),
            (cpi.date for cpi in since.monthly_cpi),
        ),
        curve_days=frozenset(
            day + dt.timedelta(age) for day in curves for age in range(MAX_CURVE_AGE_DAYS + 1)
        ),
        new_cusips=frozenset(sale.cusip for sale in added),
    )


def unseen_reach(ledger: Ledger, records: Inputs) -> Reach:
    """The reach of those `records` that some stored close was struck without.

    So a whole file can be restated for the sake of one row, whether or not it has been imported.
    """
    first, reach = dt.date.min, Reach()
    while oldest := ledger.closes.first_stored(first):
        version = read_entry(oldest).workings.reference_version
        reach = reach_of(ledger, *ledger.inputs.changes_since(version, records))
        if reach.first <= first:
            break
        first = reach.first  # the closes from there on saw more, which may leave less
    return reach


def as_far_as(old: Tranche, new: Tranche) -> Tranche:
    """`new` without the fields that `old` left blank."""
    return replace(new, **{name: None for name, value in asdict(old).items() if value is None})


def _terms(sale: Tranche) -> Tranche:
    """All that a valuation reads of it."""
    return replace(
        sale,
        amount_usd=0.0,
        soma_usd=0.0,
        offering_usd=None,
        origin="auction",
        announcement_date=None,
    )


def _known_from(sale: Tranche) -> dt.date:
    return min(filter(None, (sale.announcement_date, sale.auction_date, sale.issue_date)))


def _earliest(*dates: Iterable[dt.date]) -> dt.date:
    return min((date for group in dates for date in group), default=NEVER)
