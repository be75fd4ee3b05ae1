"""Closes that need an operator: those held, and final ones that a later curve contradicts."""

import datetime as dt
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from publisher.bonds.calendar import Calendar
from publisher.bonds.reference import Reference
from publisher.closing.archive import Archive
from publisher.closing.calculate import inputs_as_stored
from publisher.closing.entry import (
    AnyEntry,
    Entry,
    read_close,
    read_entry,
    read_nav,
    read_nav_entry,
)
from publisher.closing.marks import EarlierMarks
from publisher.closing.rulebook import ReviewLimits, Rulebook
from publisher.engine.strips import on_rows_of, reference_of
from publisher.engine.valuation import value_per_par
from publisher.indices.composition import Composition, IndexStopped
from publisher.ledger.store import Ledger
from publisher.messages import Close
from publisher.pricing.estimator import Estimator
from publisher.pricing.evidence import CURVES
from publisher.pricing.marks import Marks
from publisher.pricing.released import curves_read
from publisher.pricing.securities import par_duration

CONTRADICTION_DAYS = 5
"""For how many business days a final close is watched."""
_TOLERANCE_BP = 3.0


class Contradiction(NamedTuple):
    symbol: str
    date: dt.date
    objection: str


def held_closes(ledger: Ledger, symbols: Sequence[str] | None = None) -> list[Close]:
    """The closes, then the NAVs, that the review keeps preliminary, by date. `hold` says why.

    A close is reviewed when it is first struck, so some may not be due to be final yet.
    """
    closes = [read_close(stored.message) for stored in ledger.closes.preliminary()]
    closes += [read_nav(stored.message) for stored in ledger.navs.preliminary()]
    return [c for c in closes if c.hold and (symbols is None or c.symbol in symbols)]


def days_with_late_curves(ledger: Ledger, calendar: Calendar, last: dt.date) -> list[dt.date]:
    """The recent days whose best marks have yet to take in a curve that has come since."""
    first = calendar.add_business_days(last, -CONTRADICTION_DAYS)
    stored = {marks.date: marks.digest for marks in ledger.closes.marks_between(first, last)}
    texts = ledger.closes.documents(stored.values()) if stored else {}
    read = {day: curves_read(texts[digest]) for day, digest in stored.items() if digest in texts}
    curves = ledger.inputs.curves(first, last) if stored else []
    return [
        c.date for c in curves if (kinds := read.get(c.date)) is not None and c.kind not in kinds
    ]


def contradicted_closes(
    ledger: Ledger, rulebook: Rulebook, last: dt.date, first: dt.date | None = None
) -> list[Contradiction]:
    """The final closes and NAVs that their day's par curve, which came too late, shows wrong.

    By default it looks at the days just before `last`. A close that was released is left out.
    """
    first = first or rulebook.calendar.add_business_days(last, -CONTRADICTION_DAYS)
    curves = {(curve.date, curve.kind) for curve in ledger.inputs.curves(first, last)}
    if not (days := {date for date, _ in curves}):
        return []
    revisions: list[AnyEntry] = [
        *map(read_entry, ledger.closes.between(first, last, rulebook.symbols, all_revisions=True)),
        *map(read_nav_entry, ledger.navs.between(first, last, all_revisions=True)),
    ]
    released = {(c.symbol, c.date) for c, _ in revisions if c.status == "final" and c.reason}
    latest = {(entry.close.symbol, entry.close.date): entry for entry in revisions}
    finals = [
        entry
        for key, entry in latest.items()
        if entry.is_final and entry.close.date in days and key not in released
    ]
    if not finals:
        return []

    archive, found = Archive.covering(ledger, rulebook.calendar, finals, None), []
    with_curves: dict[Marks, Marks] = {}
    followers: list[tuple[str, Close]] = []
    for entry in finals:
        if isinstance(entry, Entry) and entry.workings.leverage:
            followers.append((entry.workings.leverage.symbol, entry.close))
            continue
        marks, close = archive.marks(entry.workings.marks), entry.close
        if all(
            kind in marks.evidence.curves or (close.date, kind) not in curves for kind in CURVES
        ):
            continue
        if marks not in with_curves:
            estimator = Estimator(archive.reference, close.date, rulebook.closes)
            start = archive.marks(marks.origin.basis) if marks.origin.basis else None
            eve = EarlierMarks.before(ledger, close.date).all(archive)
            opening = estimator.open(start, eve, for_book=marks.origin.from_book)
            with_curves[marks] = estimator.marks(opening, marks.evidence._replace(curves=CURVES))
        with suppress(IndexStopped):
            held, struck = _holdings(archive, entry)
            if objection := contradiction(
                rulebook.closes,
                reference_of(struck, archive.reference),
                held,
                close.error_bp or 0.0,
                struck,
                on_rows_of(struck, with_curves[marks]),
            ):
                found.append(Contradiction(close.symbol, close.date, objection))
    return found + [
        Contradiction(close.symbol, date, f"it follows {symbol}, and {objection}")
        for underlying, close in followers
        for symbol, date, objection in found
        if (symbol, date) == (underlying, close.date)
    ]


def contradiction(
    limits: ReviewLimits,
    reference: Reference,
    held: Composition,
    error_bp: float,
    struck: Marks,
    better: Marks,
) -> str:
    """What the `better` marks, which have the day's curve, show wrong with a close on `struck`."""
    market = reference.market(struck.date)
    was, now = (
        np.nan_to_num(held.par_usd * value_per_par(market, marks.mid)[held.rows])
        for marks in (struck, better)
    )
    if not (now_usd := float(now.sum())):
        return ""
    causes = [cause for cause in better.causes(held.rows) if cause not in struck.causes(held.rows)]
    off_bp = 1e4 * float(was.sum() / now_usd - 1)
    if causes:  # without the prices that are now set aside, it is less sure than it claimed to be
        unclaimed_bp = float(better.errors.of(held.rows, now)) / now_usd - error_bp
        allowed_bp = error_bp - max(unclaimed_bp, 0.0)
    else:  # a gap that the hour between the close and the curve explains is no contradiction
        duration = float(par_duration(market.term_years[held.rows]) @ now) / now_usd
        allowed_bp = max(error_bp, limits.max_curve_move_gap_bp * duration)
    if abs(off_bp) <= allowed_bp + _TOLERANCE_BP:
        return ""
    return (
        f"the day's par curve shows its holdings valued {abs(off_bp):.0f} bp too "
        f"{'high' if off_bp > 0 else 'low'}{''.join(f', as {cause}' for cause in causes[:1])}. To "
        f"correct it, run `bondtape restate --date {struck.date} --without-quotes --reason TEXT`"
    )


def _holdings(archive: Archive, entry: AnyEntry) -> tuple[Composition, Marks]:
    if isinstance(entry, Entry):
        return archive.composition(entry.workings.composition), archive.marks(entry.workings.marks)
    inputs = inputs_as_stored(archive, entry, None)
    assert inputs.previous is not None
    return inputs.previous.composition, inputs.marks
