"""Overruling the review: making held closes final as they are."""

import datetime as dt
from collections.abc import Sequence

from publisher.closing.entry import read_entry, read_nav_entry
from publisher.closing.job import Job
from publisher.closing.outcome import Outcome
from publisher.closing.rulebook import Rulebook
from publisher.closing.run import run
from publisher.errors import InputError
from publisher.ledger.store import Ledger


def release(
    ledger: Ledger,
    rulebook: Rulebook,
    symbols: Sequence[str],
    day: dt.date,
    *,
    reason: str,
    now_s: float,
) -> Outcome:
    """Make these indices' held closes of `day` final, and review again those that follow.

    The held revision keeps the objection, and the final one the reason.
    """
    entries = [read_entry(stored) for stored in ledger.closes.between(day, day, symbols)]
    for close, workings in entries:
        if workings.leverage and close.hold and workings.leverage.symbol not in symbols:
            raise InputError(
                f"Nothing was released: {close.symbol} follows {workings.leverage.symbol}. "
                "Release that index, and this one becomes final with it."
            )
    closes = [entry.close for entry in entries]
    closes += [read_nav_entry(stored).close for stored in ledger.navs.between(day, day, symbols)]
    standing = {close.symbol: close for close in closes}
    for symbol in symbols:
        if symbol not in standing:
            raise InputError(f"Nothing was released: {symbol} has no close on {day}.")
        close = standing[symbol]
        if close.status != "preliminary":
            raise InputError(f"Nothing was released: {symbol}'s close of {day} is {close.status}.")
        if not close.hold and now_s < close.time.timestamp() + rulebook.closes.final_after_s:
            raise InputError(
                f"Nothing was released: {symbol}'s close of {day} is not held, and will become "
                "final by itself."
            )
    funds = set(ledger.navs.symbols())
    job = Job(
        first=day,
        last=day,
        mode="backfill",
        now_s=now_s,
        final_after_s=rulebook.closes.final_after_s,
        publish=True,
        symbols=[symbol for symbol in symbols if symbol not in funds],
        releases=symbols,
        reason=reason,
    )
    return run(ledger, rulebook, job)
