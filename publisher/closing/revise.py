"""Whether a calculated close or NAV is news, and if so its status, revision and message."""

import datetime as dt
import math
from functools import lru_cache
from typing import Any, NamedTuple

from publisher.bonds.calendar import epoch_s
from publisher.bonds.reference import Reference
from publisher.closing.calculate import Row
from publisher.closing.due import Day
from publisher.closing.entry import (
    TOLERANCE,
    AnyEntry,
    Entry,
    NavEntry,
    NavInputs,
    NavWorkings,
    Workings,
    changed_figures,
    inputs_hash,
    rounded,
    same_account,
)
from publisher.closing.job import Job
from publisher.documents import Document, document
from publisher.engine.funds import Fund
from publisher.engine.leverage import Leverage
from publisher.engine.strips import market_marks
from publisher.errors import InputError
from publisher.indices.definition import IndexDefinition, settlement_date
from publisher.messages import Close, CloseStatus, Nav

_STRAY_ROWS = 2
_GROSS_CHANGE = 1 / 3
"""A correction of this much of a level, if the review objects, comes from a wrong unit."""


class Step(NamedTuple):
    """What one revision says of itself."""

    status: CloseStatus
    reason: str = ""
    hold: str | None = None


def steps(job: Job, row: Row, objection: str) -> list[Step]:
    """The rule for when a close is revised: the revisions that follow the stored one, if any.

    - A final close is `corrected` if it now comes out differently. A correction is never held.
    - Any other becomes `final` once its time has come, unless the review objects.
    - Until then it is `preliminary`, and is sent again only if a figure or the objection changes.
    - An operator's release makes a held close final, after a revision that keeps the objection.
    - A leveraged close's time has come when its underlying's is final, and it has the same reason.
    """
    stored = row.due.stored
    if stored and stored.is_final:
        return [] if stands(stored, row) else [Step("corrected", cause_of(job, row))]
    if row.due.may_be_final and not objection:
        released = row.due.underlying and row.due.underlying.close
        return [Step("final", released.reason if released and released.status == "final" else "")]
    found = []
    if not (stored and (stored.close.hold or "") == objection and stands(stored, row)):
        found.append(Step("preliminary", hold=objection or None))
    if objection and _is_released(job, row):
        found.append(Step("final", job.reason))
    return found


def is_worth_creating(job: Job, reference: Reference, day: Day, row: Row) -> bool:
    """Whether the day's input says enough of what the index holds to give it a first revision."""
    figures = row.result.figures
    if job.book or row.due.underlying:
        return True
    if row.inputs.marks.set_aside and row.inputs.marks.causes(row.result.position.composition.rows):
        return True  # a held close that says why is better than a day that is passed over
    if isinstance(row.due.subject, Fund):
        return row.inputs.marks.origin.from_book or figures["carried"] < 1
    # A row with the wrong date in a restated file must not make a day's closes.
    may_be_stray = job.corrections and not job.corrections.force and len(day.prices) <= _STRAY_ROWS
    if may_be_stray and figures["quoted"] < 0.5 and day.date not in reference.curves:
        return False
    return figures["carried"] < 1


def is_refused(job: Job, row: Row, objection: str) -> bool:
    """Doubtful new prices are kept out of a chain, where they would correct later final closes."""
    due, marks = row.due, row.inputs.marks
    if not objection or due.is_final or due.underlying or marks.date >= due.series.final_until:
        return False
    is_forced = job.book or (job.corrections and job.corrections.force) or _is_released(job, row)
    has_new_prices = not due.stored or marks.document.digest != due.stored.workings.marks
    return has_new_prices and not is_forced and not isinstance(due.subject, Fund)


def check_correction(job: Job, before: Close, close: Close, objection: str) -> None:
    """Stops a whole restatement whose files look to be in the wrong unit."""
    is_gross = abs(close.level - before.level) > _GROSS_CHANGE * abs(before.level)
    if objection and is_gross and job.corrections and not job.corrections.force:
        raise InputError(
            f"Nothing was restated: {close.symbol} would go from {before.level} to {close.level} "
            f"on {close.date}, and {objection}. Check the files' units, or add --force."
        )


def cause_of(job: Job, row: Row) -> str:
    """Why this symbol's close has changed: the reason given with each correction that follows."""
    if job.releases:
        return f"Follows from the release of the close of {job.first}"
    day = row.inputs.marks.date
    late = f"Follows from the prices of {day} or other input that arrived late"
    return job.reason or row.due.series.cause or late


def stands(stored: AnyEntry, row: Row) -> bool:
    """Whether a stored close says what has just been calculated."""
    subject, last, position = row.due.subject, row.due.series.last, row.result.position
    if isinstance(stored, NavEntry):
        assert isinstance(subject, Fund)
        nav = stored.close
        is_alike = (nav.holdings_date, nav.shares_outstanding) == (subject.as_of, subject.shares)
    else:
        is_alike = (
            stored.workings.previous_date == (last.close.date if last else None)
            and same_account(stored.workings.account, position.account)
            and stored.workings.composition == position.composition.document.digest
            and _follows_alike(stored.workings.leverage, position.leverage)
        )
    return is_alike and not changed_figures(stored, row.result, row.inputs.definition.decimals)


def revisions(job: Job, reference: Reference, row: Row, objection: str) -> list[AnyEntry]:
    """The entries to store for a calculated close, given what the review has against it."""
    if not (wanted := steps(job, row, objection)):
        return []
    subject, stored, marks = row.due.subject, row.due.stored, row.inputs.marks
    mode = job.mode
    if stored and mode != "replay":
        mode = stored.close.mode
    elif mode == "live" and not marks.origin.from_book:
        mode = "backfill"
    workings = _workings(reference, row)
    keys: dict[str, Any] = rounded(row.result.figures, row.inputs.definition.decimals)
    keys.update(
        symbol=subject.symbol,
        mode=mode,
        date=marks.date,
        time=_moment(marks.date, row.due.time),
        inputs_hash=inputs_hash(workings, row.due.series.last),
    )
    entries: list[AnyEntry] = []
    for revision, step in enumerate(wanted, stored.close.revision + 1 if stored else 1):
        keys.update(revision=revision, status=step.status, reason=step.reason, hold=step.hold)
        if isinstance(workings, Workings):
            entries.append(Entry(Close(**keys), workings))
        else:
            assert isinstance(subject, Fund)
            nav = Nav(**keys, holdings_date=subject.as_of, shares_outstanding=subject.shares)
            entries.append(NavEntry(nav, workings))
    return entries


def documents_of(row: Row) -> list[tuple[Document, object]]:
    """The documents that a row's revisions name, each with the object that it stands for."""
    subject, marks = row.due.subject, row.inputs.marks
    if isinstance(subject, Fund):
        used = filter(None, (market_marks(marks), row.measured_from))
        return [(document(subject), subject), *((each.document, each) for each in used)]
    held = row.result.position.composition
    return [(_document_of(subject), subject), (marks.document, marks), (held.document, held)]


def _follows_alike(stored: Leverage | None, now: Leverage | None) -> bool:
    """A leveraged index's next return is measured from the underlying's level that it stored."""
    return not (stored and now) or math.isclose(stored.level, now.level, rel_tol=TOLERANCE)


def _is_released(job: Job, row: Row) -> bool:
    return row.symbol in job.releases and row.inputs.marks.date == job.first


def _workings(reference: Reference, row: Row) -> Workings | NavWorkings:
    due, inputs, result, before = row
    subject, last = due.subject, due.series.last
    if isinstance(subject, Fund):
        rule, calendar = subject.settlement, reference.calendar
        return NavWorkings(
            inputs=NavInputs(
                fund=document(subject).digest,
                marks=inputs.marks.document.digest,
                settle=inputs.settle,
                previous_marks=before.document.digest if before else None,
                previous_date=before.date if before else None,
                previous_settle=settlement_date(rule, before.date, calendar) if before else None,
            ),
            price_settle=result.price_settle,
            reference_version=reference.version,
        )
    return Workings(
        definition=_document_of(subject).digest,
        marks=inputs.marks.document.digest,
        composition=result.position.composition.document.digest,
        rebalanced=inputs.incoming is not None,
        settle=inputs.settle,
        side=subject.price_side,
        reference_version=reference.version,
        previous_date=last.close.date if last else None,
        previous_revision=last.close.revision if last else None,
        account=result.position.account,
        price_settle=result.price_settle,
        leverage=inputs.leverage,
    )


@lru_cache(maxsize=16_384)
def _document_of(definition: IndexDefinition) -> Document:
    return document(definition)


@lru_cache(maxsize=8)
def _moment(day: dt.date, time: dt.time) -> dt.datetime:
    return dt.datetime.fromtimestamp(epoch_s(day, time), dt.UTC)
