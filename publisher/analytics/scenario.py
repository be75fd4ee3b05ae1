"""What a move of the curve would do: every holding is repriced on it, at an unchanged spread."""

import datetime as dt
from collections.abc import Iterable, Sequence

import numpy as np

from publisher.analytics.discounting import Bonds, key_shares
from publisher.analytics.exposure import Exposure, Markets
from publisher.analytics.holders import Holder, closes_of
from publisher.analytics.results import KEY_YEARS, Scenario, rounded
from publisher.bonds.arrays import Floats
from publisher.bonds.calendar import Calendar
from publisher.bonds.curve import NODE_YEARS
from publisher.errors import InputError
from publisher.ledger.store import Ledger

MAX_SHIFT_BP = 2000


def key_shifts(parallel_bp: float | None, shifts: Iterable[tuple[str, float]]) -> Floats:
    """The move of each key rate in basis points: the parallel one, plus any named as in `2Y`."""
    named: dict[str, float] = {}
    for name, bp in shifts:
        if (key := name.strip().lower()) not in KEY_YEARS:
            names = ", ".join(KEY_YEARS).upper()
            raise InputError(f"{name[:20]!r} is not a key rate: shift one of {names}")
        if key in named:
            raise InputError(f"{key.upper()} is shifted twice: give it once")
        named[key] = bp
    if parallel_bp is None and not named:
        raise InputError("a scenario needs a move: give a parallel one, or the shift of a key rate")
    shift_bp = np.array([(parallel_bp or 0.0) + named.get(key, 0.0) for key in KEY_YEARS])
    if not (np.abs(shift_bp) <= MAX_SHIFT_BP).all():
        raise InputError(f"a rate may move by at most {MAX_SHIFT_BP:,} basis points")
    return shift_bp


def parse_shift(text: str) -> tuple[str, float]:
    name, _, bp = text.replace(":", "=").partition("=")
    try:
        return name, float(bp)
    except ValueError:
        raise InputError(
            f"{text[:20]!r} is not a shift: write a key rate and basis points, as in 2Y=-25"
        ) from None


def scenario(
    ledger: Ledger,
    calendar: Calendar,
    holders: Sequence[Holder],
    date: dt.date | None,
    shift_bp: Floats,
) -> list[Scenario]:
    """A row for each of `holders`, or for every index that is not a yield."""
    markets, rows = Markets(ledger), []
    for subject, close in closes_of(ledger, calendar, holders, date):
        if subject.is_yield(close.date):
            if holders:
                raise InputError(f"{close.symbol} is a yield, so a scenario gives it no return")
            continue
        held = markets.exposure(subject.snapshot(close.date))
        gains = _gains(held, shift_bp / 100)
        gain = float(gains @ held.weight)
        rows.append(
            Scenario(
                symbol=close.symbol,
                date=close.date,
                status=close.status,
                quoted=close.quoted,
                level=close.level,
                shifted_level=rounded(close.level * (1 + gain), 4),
                return_pct=rounded(100 * gain, 6),
                gain_usd=rounded(gains @ held.value_usd, 2),
            )
        )
    return rows


def _gains(held: Exposure, key_shift_pct: Floats) -> Floats:
    """Each holding's change in value, as a fraction."""
    # An FRN's rate is fixed only until its next reset.
    gains = np.where(held.is_floating, -held.duration * key_shift_pct[0] / 100, 0.0)
    settlement, shift_pct = held.market.settlement, key_shift_pct @ key_shares(NODE_YEARS)
    for these, bonds, curve, spread_pct, _ in held.by_curve():
        rows, shifted = held.rows[these], curve + shift_pct
        # A callable bond that the move takes across par runs to another date.
        moved = Bonds(settlement, rows, bonds.prices(shifted, spread_pct))
        before, after = bonds.prices(curve, spread_pct), moved.prices(shifted, spread_pct)
        gains[these] = (after - before) / (before + settlement.accrued[rows])
    return gains
