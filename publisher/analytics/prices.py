"""A day's market: every security's price with its source and error, and the curves."""

import datetime as dt

import numpy as np

from publisher.analytics.closing_prices import NO_PRICES, marks_by_day, status_of_marks
from publisher.analytics.market import Market, published_curves
from publisher.analytics.results import KEY_YEARS, CurveRate, Price, rounded
from publisher.analytics.subject import business_day, holdings_of
from publisher.bonds.arrays import Floats
from publisher.bonds.calendar import Calendar
from publisher.bonds.curve import NODE_YEARS, par_yields, spot_curve
from publisher.bonds.inputs import CurveKind
from publisher.bonds.reference import Reference
from publisher.closing.archive import Archive
from publisher.engine.close import Account, Position
from publisher.errors import InputError
from publisher.indices.composition import Composition
from publisher.ledger.records import StoredMarks
from publisher.ledger.store import Ledger
from publisher.pricing.marks import UNPRICED, Marks

_AS_A_CONSTITUENT = (
    *("cusip", "type", "coupon_pct", "maturity", "price", "accrued", "index_ratio", "source"),
    *("yield_pct", "modified_duration", "convexity"),
)


def prices(ledger: Ledger, calendar: Calendar, date: dt.date | None) -> list[Price]:
    """By maturity, at the last close time of `date` or of the latest day."""
    day = business_day(calendar, date)
    if (stored := _stored_marks(ledger, day)) is None:
        raise InputError(f"there are no prices{f' on {day}' if day else ''}: {NO_PRICES}")
    reference, market = _whole_market(ledger, calendar, stored)
    terms, marks, status = reference.terms, market.marks, status_of_marks(ledger)(stored)
    error_bp = _errors_bp(marks)
    return [
        Price(
            date=stored.date,
            time=stored.time,
            status=status,
            issue_date=terms.issue_date[row := terms.row[each.cusip]].item(),
            bid=rounded(marks.price("bid")[row], 8),
            ask=rounded(marks.price("ask")[row], 8),
            error_bp=rounded(error_bp[row], 4),
            **{name: getattr(each, name) for name in _AS_A_CONSTITUENT},
        )
        for each in holdings_of(reference, market)
    ]


def curve(ledger: Ledger, calendar: Calendar, date: dt.date | None) -> list[CurveRate]:
    """The curves that `risk` and `scenario` discount on, nominal and then real, by tenor."""
    stored = _stored_marks(ledger, day := business_day(calendar, date))
    day = day or (stored.date if stored else ledger.inputs.latest_dates().get("nominal_curve"))
    published = published_curves(ledger, day, day) if day else {}
    rates: dict[CurveKind, list[CurveRate]] = {}
    for (when, kind), par in published.items():
        if np.isfinite(spot_pct := spot_curve(par)).all():
            years = np.array(par.tenor_years)
            rates[kind] = _rates(when, kind, years, spot_pct, par_yields(par, years))
    if stored:
        reference, position = _whole_market(ledger, calendar, stored)
        market, rows = Market(reference, position, published), position.composition.rows
        for kind, these in market.by_curve(rows):
            if kind not in rates:
                # Key rates far from every security would only repeat their neighbours.
                terms = market.settlement.term_years[rows[these]]
                years = np.array([*KEY_YEARS.values()], np.float64)
                years = years[(years >= terms.min() / 2) & (years <= terms.max() * 1.25)]
                rates[kind] = _rates(stored.date, kind, years, market.implied_curve(kind), None)
    if not rates:
        raise InputError(
            f"there is no curve{f' on {day}' if day else ''}: import a par curve or run "
            "`bondtape fetch`, or import closing prices and run `bondtape backfill`"
        )
    return [rate for kind in sorted(rates) for rate in rates[kind]]


def _errors_bp(marks: Marks) -> Floats:
    """How far each security's value may be from that at a real price."""
    return marks.error_bp


def _stored_marks(ledger: Ledger, day: dt.date | None) -> StoredMarks | None:
    if day is None:
        return ledger.closes.marks_before(dt.date.max)
    return next(iter(marks_by_day(ledger, day, day)), None)


def _whole_market(
    ledger: Ledger, calendar: Calendar, stored: StoredMarks
) -> tuple[Reference, Position]:
    """A position in every security that has been sold and has a price, at mids."""
    day = stored.date
    archive = Archive(ledger, calendar, day, day)
    reference, marks = archive.reference, archive.marks(stored.digest)
    terms, market = reference.terms, reference.market(day)
    is_sold = terms.auction_date <= np.datetime64(day)
    (rows,) = (market.alive & is_sold & (marks.source != UNPRICED)).nonzero()
    everything = Composition(terms, rows, np.full(len(rows), 100.0))
    return reference, Position(day, market.date, "mid", marks, everything, Account(1, 1, 0, 1, 1))


def _rates(
    day: dt.date, kind: CurveKind, years: Floats, spot_pct: Floats, published_pct: Floats | None
) -> list[CurveRate]:
    def discounts(years: Floats) -> Floats:
        factors: Floats = (1 + np.interp(years, NODE_YEARS, spot_pct) / 200) ** (-2 * years)
        return factors

    par_pct = published_pct
    if par_pct is None:
        annuities = np.array([discounts(np.arange(term, 0, -0.5)).sum() / 2 for term in years])
        par_pct = 100 * (1 - discounts(years)) / annuities
    return [
        CurveRate(
            date=day,
            kind=kind,
            source="fitted" if published_pct is None else "published",
            tenor_years=rounded(term, 4),
            par_yield_pct=rounded(par, 4),
            spot_pct=rounded(np.interp(term, NODE_YEARS, spot_pct), 4),
            discount_factor=rounded(discount, 8),
        )
        for term, par, discount in zip(years, par_pct, discounts(years), strict=True)
    ]
