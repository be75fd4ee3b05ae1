"""Key-rate durations and spread: each security's, weighted as the close's own duration is."""

import datetime as dt
from collections.abc import Sequence

import numpy as np

from publisher.analytics.market import Market, published_curves
from publisher.analytics.results import KEY_YEARS, Risk, rounded
from publisher.bonds.calendar import Calendar
from publisher.closing.entry import Entry
from publisher.closing.reports import Breakdown, closes_on
from publisher.ledger.store import Ledger


def risk(
    ledger: Ledger, calendar: Calendar, symbols: Sequence[str], date: dt.date | None
) -> list[Risk]:
    """A row for each of `symbols`, or for every index, at the close of `date` or its latest."""
    entries = closes_on(ledger, calendar, symbols, date)
    rows = {}
    for day in {entry.close.date for entry in entries}:
        alike = [entry for entry in entries if entry.close.date == day]
        breakdown, curves = Breakdown(ledger, calendar, alike), published_curves(ledger, day, day)
        markets: dict[object, Market] = {}
        for entry in alike:
            archive, workings = breakdown.archive(entry), entry.workings
            if (key := (archive, workings.marks, workings.side, workings.settle)) not in markets:
                markets[key] = Market(archive.reference, archive.position(entry), curves)
            rows[entry.close.symbol] = _risk(entry, breakdown, markets[key])
    return [rows[entry.close.symbol] for entry in entries]


def _risk(entry: Entry, breakdown: Breakdown, market: Market) -> Risk:
    terms = market.settlement.terms
    held = [each for each in breakdown.constituents(entry).values if each.weight]
    rows = np.array([terms.row[each.cusip] for each in held], np.intp)
    weight = np.array([each.weight for each in held], np.float64)
    duration = np.array([each.modified_duration for each in held], np.float64)

    # An FRN's rate is fixed only until its next reset, and its spread is its discount margin.
    floats = terms.is_frn[rows] & market.settlement.alive[rows]
    key_durations = np.zeros((len(KEY_YEARS), len(rows)))
    key_durations[0, floats] = duration[floats]
    spread_pct = np.where(floats, market.margin_pct[rows], 0.0)

    for kind, these in market.by_curve(rows):
        bonds, published = market.bonds(rows[these]), market.published_curve(kind, rows[these])
        curve = market.implied_curve(kind) if published is None else published
        spreads = bonds.spreads(curve, market.clean[rows[these]])
        key_durations[:, these] = bonds.key_rate_durations(curve, spreads)
        spread_pct[these] = np.nan if published is None else spreads

    close, spread_bp = entry.close, float(100 * spread_pct @ weight)
    by_key = zip(KEY_YEARS, key_durations @ weight, strict=True)
    return Risk(
        symbol=close.symbol,
        date=close.date,
        status=close.status,
        quoted=close.quoted,
        modified_duration=close.modified_duration or rounded(float(duration @ weight), 4),
        spread_bp=rounded(spread_bp, 2) if np.isfinite(spread_bp) else None,
        **{f"krd_{key}": rounded(years, 4) for key, years in by_key},
    )
