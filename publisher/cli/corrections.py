"""`restate`, `release`, `withdraw` and `verify`: changing how closes stand, and checking them."""

import datetime as dt
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from publisher.cli.history import rewrite_files
from publisher.cli.inputs import FileDate
from publisher.cli.options import (
    Config,
    DataDir,
    First,
    Last,
    check_range,
    date_option,
    ledger_of,
    plan_of,
    upper,
)
from publisher.cli.printing import print_table, progress_bars, say, warn
from publisher.errors import BondtapeError, InputError

if TYPE_CHECKING:
    from publisher.closing.outcome import Outcome
    from publisher.ledger.store import Ledger

_MAX_REASON = 500


def restate(
    *,
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE...", help="Any files that `import` takes.")
    ] = None,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Published with each correction.")],
    first: Annotated[
        dt.date | None, date_option("--from", "Take the stored auctions from this day on.")
    ] = None,
    fund: Annotated[
        str | None, typer.Option(metavar="SYM", help="Take this fund's mended holdings file.")
    ] = None,
    without_quotes: Annotated[
        bool,
        typer.Option(
            "--without-quotes",
            help="Strike the day of --date again from its imported prices and curves alone.",
        ),
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show the changes.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Take what the review refuses.")] = False,
    date: FileDate = None,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Correct prices, curves, terms, amounts or CPI, and republish every close that changes."""
    from publisher.closing.corrections import restate as restating
    from publisher.closing.live import retrying
    from publisher.service.funds import mended, spreads_to_measure_again
    from publisher.service.importing import read_sources, stored_auctions

    if without_quotes and not date:
        raise InputError("--without-quotes needs the day to strike again: add --date.")
    if not (files or first or fund or without_quotes):
        raise InputError("Give the files to restate, or --from DATE for auctions that came late.")
    reason, plan = _checked(reason), plan_of(config, data_dir)
    with ledger_of(plan, read_only=dry_run) as ledger:
        funds = [mended(ledger, plan.rulebook.calendar, plan.funds, fund.upper())] if fund else []
        sources = read_sources(ledger, files, date, plan.rulebook) if files else []
        named = [stored_auctions(ledger, first)] if first else []
        named += [(source.name, source.inputs) for source in sources]
        for source in sources:
            if source.inputs.official_levels:
                raise InputError(
                    f"Nothing was restated: {source.name} has official levels, which change no "
                    "close. Use `bondtape import` for it."
                )
            for note in source.notes:
                say(f"{source.name}: {note}")
        with progress_bars() as progress:
            outcome = retrying(
                lambda: restating.restate(
                    ledger,
                    plan.rulebook,
                    named,
                    reason=reason,
                    now_s=time.time(),
                    dry_run=dry_run,
                    force=force,
                    funds=funds,
                    without_quotes=date if without_quotes else None,
                    progress=lambda done, total: progress("Restating", done, total),
                )
            )
        _report(outcome)
        added = outcome.stored.total() - outcome.revised
        counts = f"{outcome.revised:,} closes revised, {added:,} added"
        if dry_run:
            say(f"Dry run, nothing stored: there would be {counts}.")
        else:
            say(f"Restated: {counts}. The service publishes them, at once if it is running.")
            rewrite_files(ledger, plan, outcome.dates)
            if named or without_quotes:
                for warning in spreads_to_measure_again(ledger, outcome.dates):
                    warn(warning)


def release(
    symbols: Annotated[list[str], typer.Argument(metavar="SYM...")],
    date: Annotated[dt.date, date_option("--date", "The day of the held closes.")],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Published with each close.")],
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Make held closes final as they are. The ledger keeps the objection and the reason."""
    from publisher.closing.corrections import release as releasing
    from publisher.closing.live import retrying

    reason, plan = _checked(reason), plan_of(config, data_dir)
    named = sorted(set(upper(symbols)))
    with ledger_of(plan) as ledger:
        outcome = retrying(
            lambda: releasing.release(
                ledger, plan.rulebook, named, date, reason=reason, now_s=time.time()
            )
        )
        holds = {
            close.symbol: close.hold
            for pair in outcome.revisions
            for close in pair
            if close and close.date == date and close.hold
        }
        for symbol, hold in holds.items():
            say(f"{symbol} was held because {hold}.")
        _report(outcome)
        say("Released. The service publishes the closes, at once if it is running.")
        rewrite_files(ledger, plan, outcome.dates)


def withdraw(
    date: Annotated[dt.date, date_option("--date", "The day on which the market was shut.")],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Published in the notice.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show the changes.")] = False,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Take back a day's closes and NAVs, for good, and chain the later ones across it."""
    from publisher.closing.corrections import withdraw as withdrawing
    from publisher.closing.live import retrying
    from publisher.engine.schedule import new_york_date

    reason, plan = _checked(reason), plan_of(config, data_dir)
    with ledger_of(plan, read_only=dry_run) as ledger:
        with progress_bars() as progress:
            notice, outcome = retrying(
                lambda: withdrawing.withdraw(
                    ledger,
                    plan.rulebook,
                    date,
                    reason=reason,
                    now_s=time.time(),
                    dry_run=dry_run,
                    progress=lambda done, total: progress("Chaining", done, total),
                )
            )
        _report(outcome)
        counts = (
            f"{len(notice.revisions):,} closes withdrawn, {outcome.revised:,} later ones revised"
        )
        if dry_run:
            say(f"Dry run, nothing stored: there would be {counts}.")
            return
        say(f"{counts}. The service publishes that, at once if it is running.")
        rewrite_files(ledger, plan, {date, *outcome.dates})
    if date >= new_york_date(time.time()) and plan.rulebook.calendar.is_business_day(date):
        warn(
            "To stop today's ticks too, shut the day under `[[calendar]]` and restart the service."
        )


def verify(
    first: First = None,
    last: Last = None,
    public_key: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Check signatures and links too. Repeatable."),
    ] = None,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Recalculate every revision of the stored closes from the inputs stored with it."""
    from publisher.closing.verify import verify as findings

    check_range(first, last)
    checked = faulty = 0
    with ledger_of(plan_of(config, data_dir), read_only=True) as ledger:
        forged = _check_signatures(ledger, public_key, first, last) if public_key else 0
        for close, fault in findings(ledger, first, last):
            checked += 1
            if fault:
                faulty += 1
                say(f"{close.symbol} {close.date} revision {close.revision}: {fault}")
    if faulty:
        raise BondtapeError(
            f"{faulty:,} of {checked:,} closes differ from their stored inputs. "
            "Restore the ledger from a backup."
        )
    if forged:
        raise BondtapeError(
            f"Signatures and links have {forged:,} faults. If no public key is missing, the ledger "
            "has been altered: restore it from a backup."
        )
    if not checked:
        warn("There are no stored closes in that range.")
    say(f"{checked:,} closes verified.")


def _check_signatures(
    ledger: "Ledger", files: list[Path], first: dt.date | None, last: dt.date | None
) -> int:
    """Prints each fault, and counts them."""
    from publisher.closing.verify_signatures import SignatureAudit
    from publisher.signing import PublicKeys

    audit, count = SignatureAudit(ledger, PublicKeys(files), first, last), 0
    for fault in audit.faults():
        count += 1
        say(fault)
    if not count:
        say(f"{audit.signed:,} signatures and their links verified.")
        if audit.from_before_signing:
            warn(f"{audit.from_before_signing:,} messages date from before signing began.")
    return count


def _checked(reason: str) -> str:
    reason = reason.strip().encode(errors="replace").decode()
    if not 0 < len(reason) <= _MAX_REASON:
        raise InputError(f"--reason must say why, in at most {_MAX_REASON} characters")
    return reason


def _report(outcome: "Outcome") -> None:
    from publisher.closing.outcome import MAX_LISTED, notes

    for note in notes(outcome):
        warn(note)
    rows = [
        (new.date, new.symbol, old.level, new.level, new.level - old.level, new.status)
        if old
        else (new.date, new.symbol, None, new.level, None, f"added, {new.status}")
        for old, new in outcome.revisions
    ]
    if rows:
        levels = {"was": ".4f", "now": ".4f", "difference": "+.4f"}
        print_table({"date": "", "symbol": "", **levels, "status": ""}, rows)
    if len(rows) == MAX_LISTED < outcome.stored.total():
        say(f"Those are the first {MAX_LISTED:,}. The last is of {max(outcome.dates)}.")
