"""Taking back the closes of a day on which the market turned out to be shut."""

import datetime as dt
from collections.abc import Callable

from publisher.closing.job import NEVER, Corrections, Job, Reach
from publisher.closing.outcome import Outcome
from publisher.closing.reports import entries_between
from publisher.closing.rulebook import Rulebook
from publisher.closing.run import run
from publisher.errors import InputError
from publisher.ledger.store import Ledger
from publisher.messages import Notice


def withdraw(
    ledger: Ledger,
    rulebook: Rulebook,
    day: dt.date,
    *,
    reason: str,
    now_s: float,
    dry_run: bool = False,
    progress: Callable[[int, int], None] = lambda *_: None,
) -> tuple[Notice, Outcome]:
    """Withdraw every close and NAV of `day`, and chain the later ones across it.

    The notice and all the corrections are stored in one transaction, or with `dry_run` not at all.
    """
    generation, earlier = ledger.generation(), ledger.notices.between(day, day)
    if any(notice.kind == "withdrawn" for notice in earlier):
        raise InputError(f"The closes of {day} are already withdrawn.")
    if not (closes := [entry.close for entry in entries_between(ledger, day, day)]):
        raise InputError(
            f"Nothing was withdrawn: there is no close on {day}. If the market was shut that day, "
            "say so under `[calendar]` in the settings."
        )
    modes = {close.mode for close in closes}
    notice = Notice(
        kind="withdrawn",
        mode=min(modes, key=("live", "backfill", "replay", "demo").index),
        date=day,
        number=len(earlier) + 1,
        time=dt.datetime.fromtimestamp(int(now_s), dt.UTC),
        reason=reason,
        revisions={close.symbol: close.revision for close in closes},
    )
    ledger = ledger.without(day)
    job = Job(
        first=day,
        last=day,
        mode="backfill",
        now_s=now_s,
        final_after_s=rulebook.closes.final_after_s,
        publish=True,
        dry_run=dry_run,
        generation=generation,
        symbols=ledger.closes.symbols(),
        starts_from=NEVER,
        corrections=Corrections(files=(), prices={}, curve_days=(), reach=Reach()),
        withdrawal=notice,
        reason=f"Follows from the withdrawal of the closes of {day}: {reason}",
    )
    return notice, run(ledger, rulebook, job, progress)
