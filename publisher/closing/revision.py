"""Whether a calculated close is news, and if so its status, revision and message."""

import datetime as dt
from typing import NamedTuple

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
    archive: Archive,
    order: Order,
    result: Result,
    last: Entry | None,
    stored: Entry | None,
    *,
    hold: str = "",
    release: str = "",
) -> Entry:
    """The revision after `stored`. `hold` is the review's objection, `release` the answer to it."""
    day, at, mode, may_be_final, reason = occasion
    definition = order.definition
    status: CloseStatus = "final" if may_be_final and not hold else "preliminary"
    if stored and stored.is_final:
        status = "corrected"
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
        mode=stored.close.mode if stored and mode != "replay" else mode,
        date=day,
        time=at,
        revision=stored.close.revision + 1 if stored else 1,
        status=status,
        reason=reason if status == "corrected" else release,
        hold=hold or None,
        inputs_hash=inputs_hash(workings, last.workings if last else None),
        **rounded(result.figures, definition.decimals),  # type: ignore[arg-type]
    )
    return Entry(close, workings)
