"""`doctor`: what stands between each index or fund and today's ticks and close."""

import time
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import typer
from msgspec.structs import replace

from publisher.cli.options import Config, DataDir, Format, FormatOption, ledger_of, plan_of
from publisher.cli.printing import print_rows, print_table, say, warn

if TYPE_CHECKING:
    from publisher.service.doctor import Checkup


def doctor(
    form: FormatOption = Format.table, data_dir: DataDir = None, config: Config = None
) -> None:
    """Say whether each index and fund can tick and close today, what is missing or old, and what
    to do. Exits 1 if anything is.
    """
    from publisher.bonds.overdue import OPTIONAL, overdue
    from publisher.engine.schedule import new_york_date
    from publisher.service.doctor import Checkup, examine
    from publisher.service.needs import NO_FEED

    plan, now_s = plan_of(config, data_dir), time.time()
    with ledger_of(plan, read_only=True) as ledger:
        checkups = examine(plan, ledger, now_s)
        latest = ledger.inputs.latest_dates()
    if form is Format.table:
        _print_report(checkups)
    elif form is Format.csv:  # a cell has no room for a fund's rows
        print_rows([replace(checkup, rows=[]) for checkup in checkups], Checkup, form, {})
    else:
        print_rows(checkups, Checkup, form, {})
    for late in overdue(latest, new_york_date(now_s), plan.rulebook.calendar):
        if late.data_set in OPTIONAL:
            warn(f"{late}. No close waits for these.")
    if not plan.feeds:
        warn(NO_FEED)
    if any(checkup.problems for checkup in checkups):
        raise typer.Exit(1)


def _print_report(checkups: Sequence["Checkup"]) -> None:
    from publisher.closing.outcome import listed
    from publisher.service.doctor import steps

    yes = {True: "yes", False: "no"}
    print_table(
        dict.fromkeys(("symbol", "can_tick", "can_close", "last_close", "problems"), ""),
        (
            (c.symbol, yes[c.can_tick], yes[c.can_close], c.last_close, len(c.problems) or None)
            for c in checkups
        ),
    )
    if funds := [checkup for checkup in checkups if checkup.kind == "fund"]:
        print("\nTie-outs, per share:")
        print_table(
            {"symbol": "", "holdings_date": "", "nav": ".4f", "stated_nav": ".4f", "rows": ""},
            ((f.symbol, f.holdings_date, f.nav, f.stated_nav, _rows_tied(f)) for f in funds),
        )
        for fund in funds:
            for note in fund.notes:
                say(f"  {fund.symbol}: {note}.")

    sharing, waiting = defaultdict(list), defaultdict(list)
    for checkup in checkups:
        for wait in checkup.waiting:
            waiting[wait].append(checkup.symbol)
        for problem in checkup.problems:
            sharing[problem].append(checkup.symbol)
    if waiting:
        print("\nWaiting, as expected:")
    for wait, symbols in waiting.items():
        say(f"  {listed(symbols, 3)}: {wait}")
    print("\nMissing or old:" if sharing else "\nNothing is missing or old.")
    for problem, symbols in sharing.items():
        say(f"  {listed(symbols, 3)}: {problem}")
    if advice := steps(checkups):
        print("\nWhat to do:")
        for step in advice:
            say(f"  {step}")


def _rows_tied(fund: "Checkup") -> str:
    compared = [row.ties for row in fund.rows if row.ties is not None]
    if not fund.rows:
        return "none compared"
    if not compared:
        return f"{len(fund.rows)}, with no values to compare"
    return f"{sum(compared)} of {len(compared)} tie"
