"""`closes`, `constituents` and `indices`: what is stored, printed."""

import datetime as dt
import sys
from itertools import chain
from typing import Annotated

import typer

from publisher.cli.options import (
    Config,
    DataDir,
    First,
    Format,
    FormatOption,
    Last,
    check_range,
    date_option,
    ledger_of,
    plan_of,
    upper,
)
from publisher.cli.printing import print_rows, warn
from publisher.cli.streaming import print_parts
from publisher.errors import InputError
from publisher.messages import NOTICE, Basis, Close, CompositionRow, Definition, Nav

Symbol = Annotated[str, typer.Argument(metavar="SYM")]
Symbols = Annotated[list[str] | None, typer.Argument(metavar="[SYM]...")]
CloseDate = Annotated[dt.date | None, date_option("--date", "The close. [default: the latest]")]

NO_CLOSES = "No stored closes match: `bondtape backfill` calculates past ones."
SECURITY_COLUMNS = {"cusip": "", "type": "", "coupon_pct": ".3f", "maturity": ""}


def closes(
    symbols: Symbols = None,
    first: First = None,
    last: Last = None,
    revisions: Annotated[bool, typer.Option("--revisions", help="Earlier ones too.")] = False,
    form: FormatOption = Format.table,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Print the latest revision of stored closes. A fund that is named gives its NAVs."""
    from publisher.closing import reports

    check_range(first, last)
    plan, wanted = plan_of(config, data_dir), upper(symbols)
    columns = {"date": "", "symbol": "", "level": ".4f", "change": "+.4f", "change_pct": "+.4f"}
    columns |= {"quoted": ".0%", "evaluated": ".0%", "carried": ".0%"}
    columns |= {"revision": "d", "status": "", "reason": "", "hold": "", "notice": ""}
    with ledger_of(plan, read_only=True) as ledger:
        funds = {*(fund.symbol for fund in plan.funds), *ledger.navs.symbols()}
        plan.rulebook.only(reports.without_closes(ledger, set(wanted) - funds))
        row_type = Nav if wanted and funds.issuperset(wanted) else Close
        parts = reports.closes_in_parts(ledger, wanted, first, last, all_revisions=revisions)
        earliest = next(filter(None, parts), [])
        if not earliest:
            warn(NO_CLOSES)
        print_parts(chain([earliest], parts), row_type, form, columns)


def constituents(
    symbol: Symbol,
    date: CloseDate = None,
    pro_forma: Annotated[bool, typer.Option("--pro-forma", help="Next month's.")] = False,
    basis: Annotated[
        Basis | None, typer.Option(help="What it held that day, or what it holds next.")
    ] = None,
    revision: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Of that close. [default: the latest]")
    ] = None,
    form: FormatOption = Format.table,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Print what an index held at a close, a row per security."""
    from publisher.closing import reports

    if pro_forma and (basis or revision):
        raise InputError("--basis and --revision are of a close's own holdings, not --pro-forma.")
    plan = plan_of(config, data_dir)
    with ledger_of(plan, read_only=True) as ledger:
        which = ledger, plan.rulebook.calendar, symbol.upper(), date
        held = (
            reports.proforma(*which)
            if pro_forma
            else reports.constituents(*which, revision=revision, basis=basis)
        )
    holding = {"par": ",.0f", "price": ".6f", "accrued": ".6f", "weight": ".4%", "source": ""}
    risk = {"yield_pct": ".4f", "modified_duration": ".3f", "convexity": ".2f"}
    print_rows(held.rows(), CompositionRow, form, SECURITY_COLUMNS | holding | risk)
    if form is Format.table and held.basis:
        when = "until" if held.basis == "closing" else "after"
        print(
            f"Held {when} the close of {held.date} (basis {held.basis}, revision {held.revision}), "
            f"with ${held.cash_usd:,.2f} of cash.",
            file=sys.stderr,
        )


def indices(
    form: FormatOption = Format.table, data_dir: DataDir = None, config: Config = None
) -> None:
    """List the index definitions, the settings' own included."""
    columns = ("symbol", "family", "name", "rebalance", "settlement", "price_side", "close_time")
    messages = plan_of(config, data_dir).rulebook.messages("live")
    print_rows(messages, Definition, form, dict.fromkeys(columns, ""))
    if form is Format.table:
        print(f"\n{NOTICE}")
