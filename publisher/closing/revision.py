"""Whether a calculated close or NAV is news, and if so its status, revision and message."""

import datetime as dt
from typing import Any, NamedTuple

from publisher.closing.archive import Archive
from publisher.closing.entry import (
    Entry,
    Workings,
    changed_figures,
    inputs_hash,
    rounded,
    same_account,
)
from publisher.engine.close import Order, Result
from publisher.messages import Close, CloseStatus, Mode


class Occasion(NamedTuple):
    """What all the closes struck together have in common."""

    day: dt.date
    at: dt.datetime
    mode: Mode
    may_be_final: bool
    reason: str
    """For those that are corrections."""


class Step(NamedTuple):
    """What one revision says of itself."""

    status: CloseStatus
    reason: str = ""
    hold: str | None = None


def steps(
    occasion: Occasion, stored: Close | None, *, is_unchanged: bool, hold: str, release: str | None
) -> list[Step]:
    """The revisions to follow `stored`. `hold` is the review's objection, `release` its answer."""
    if stored and stored.status != "preliminary":
        return [] if is_unchanged else [Step("corrected", occasion.reason)]
    if occasion.may_be_final and not hold:
        return [Step("final")]
    found = []
    if not (stored and is_unchanged and (stored.hold or "") == hold):
        found.append(Step("preliminary", hold=hold or None))
    if hold and release:
        found.append(Step("final", release))
    return found


def heading(occasion: Occasion, step: Step, stored: Close | None) -> dict[str, Any]:
    """The keys that place a message among the revisions of its day."""
    return {
        "mode": stored.mode if stored and occasion.mode != "replay" else occasion.mode,
        "date": occasion.day,
        "time": occasion.at,
        "revision": stored.revision + 1 if stored else 1,
        **step._asdict(),
    }


def stands(stored: Entry, order: Order, result: Result, last: Entry | None) -> bool:
    """Whether a stored close says what `result` does. `last` is the index's previous close."""
    return (
        stored.workings.previous_date == (last.close.date if last else None)
        and same_account(stored.workings.account, result.position.account)
        and stored.workings.composition == result.position.composition.document.digest
        and not changed_figures(stored, result, order.definition.decimals)
    )


def next_revision(
    occasion: Occasion,
    step: Step,
    archive: Archive,
    order: Order,
    result: Result,
    last: Entry | None,
    stored: Entry | None,
) -> Entry:
    """The index's revision after `stored`."""
    definition = order.definition
    workings = Workings(
        definition=archive.keep_definition(definition),
        marks=archive.keep(order.marks),
        composition=archive.keep(result.position.composition),
        rebalanced=order.incoming is not None,
        settle=order.settle,
        side=definition.price_side,
        reference_version=archive.reference.version,
        previous_date=last.close.date if last else None,
        previous_revision=last.close.revision if last else None,
        account=result.position.account,
        price_settle=result.price_settle,
    )
    close = Close(
        symbol=definition.symbol,
        inputs_hash=inputs_hash(workings, last.workings if last else None),
        **heading(occasion, step, stored.close if stored else None),
        **rounded(result.figures, definition.decimals),  # type: ignore[arg-type]
    )
    return Entry(close, workings)
