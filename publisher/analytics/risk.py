"""Key-rate durations and spread: each security's, weighted as the close's own duration is."""

import datetime as dt
from collections.abc import Sequence

import numpy as np

from publisher.analytics.exposure import Markets
from publisher.analytics.holders import Holder, closes_of
from publisher.analytics.results import KEY_YEARS, Level, Risk, rounded
from publisher.analytics.subject import Subject
from publisher.bonds.calendar import Calendar
from publisher.ledger.store import Ledger


def risk(
    ledger: Ledger, calendar: Calendar, holders: Sequence[Holder], date: dt.date | None
) -> list[Risk]:
    """A row for each of `holders`, or for every index, at the close of `date` or its latest."""
    markets = Markets(ledger)
    return [risk_of(markets, *close) for close in closes_of(ledger, calendar, holders, date)]


def risk_of(markets: Markets, subject: Subject, close: Level) -> Risk:
    snapshot = subject.snapshot(close.date)
    held = markets.exposure(snapshot)

    # An FRN's rate is fixed only until its next reset, and its spread is its discount margin.
    key_durations = np.zeros((len(KEY_YEARS), len(held.rows)))
    key_durations[0, held.is_floating] = held.duration[held.is_floating]
    spread_pct = np.where(held.is_floating, held.market.margin_pct[held.rows], 0.0)

    for these, bonds, curve, spreads, is_published in held.by_curve():
        key_durations[:, these] = bonds.key_rate_durations(curve, spreads)
        spread_pct[these] = spreads if is_published else np.nan

    spread_bp = float(100 * spread_pct @ held.weight)
    by_key = zip(KEY_YEARS, key_durations @ held.weight, strict=True)
    return Risk(
        symbol=close.symbol,
        date=close.date,
        status=close.status,
        quoted=close.quoted,
        modified_duration=snapshot.modified_duration or rounded(held.duration @ held.weight, 4),
        spread_bp=rounded(spread_bp, 2) if np.isfinite(spread_bp) else None,
        **{f"krd_{key}": rounded(years, 4) for key, years in by_key},
    )
