"""`returns`, `risk` and `explain`: figures derived from stored closes."""

import datetime as dt
from typing import TYPE_CHECKING, Annotated

import typer

from publisher.analytics.results import KEY_YEARS, Attribution, Period, Returns, Risk
from publisher.cli.options import (
    Config,
    DataDir,
    Format,
    FormatOption,
    check_range,
    date_option,
    ledger_of,
    plan_of,
    upper,
)
from publisher.cli.printing import print_rows, print_table, say, warn
from publisher.cli.reports import NO_CLOSES, SECURITY_COLUMNS, CloseDate, Symbol, Symbols
from publisher.errors import InputError
from publisher.messages import Constituent

if TYPE_CHECKING:
    from publisher.bonds.calendar import Calendar
    from publisher.ledger.store import Ledger


def returns(
    symbols: Symbols = None,
    date: CloseDate = None,
    form: FormatOption = Format.table,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Print returns over the usual periods. Those over 3, 5 and 10 years are annualised."""
    from publisher.analytics.returns import returns

    plan = plan_of(config, data_dir)
    with ledger_of(plan, read_only=True) as ledger:
        rows = returns(ledger, plan.rulebook.calendar, upper(symbols), date)
    if not rows:
        warn(NO_CLOSES)
    periods = {name: "+.4f" for name in Returns.__struct_fields__ if name.endswith("_pct")}
    columns = {"symbol": "", "date": "", "level": ".4f", "previous_date": ""}
    print_rows(rows, Returns, form, columns | periods | {"status": ""})


def risk(
    symbols: Symbols = None,
    date: CloseDate = None,
    form: FormatOption = Format.table,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Print key-rate durations, and the option-adjusted spread to the day's par curve."""
    from publisher.analytics.risk import risk

    plan = plan_of(config, data_dir)
    with ledger_of(plan, read_only=True) as ledger:
        rows = risk(ledger, plan.rulebook.calendar, upper(symbols), date)
    if not rows:
        warn(NO_CLOSES)
    if any(row.spread_bp is None for row in rows):
        warn(
            "A spread is left out where the day has no par curve (for TIPS, a real one) that "
            "covers what the index holds. Import one, or run `bondtape fetch`."
        )
    durations = dict.fromkeys(["modified_duration", *(f"krd_{key}" for key in KEY_YEARS)], ".3f")
    rest = {"spread_bp": "+.2f", "quoted": ".0%", "status": ""}
    print_rows(rows, Risk, form, {"symbol": "", "date": ""} | durations | rest)


def explain(
    symbol: Symbol,
    date: CloseDate = None,
    first: Annotated[dt.date | None, date_option("--from", "The close a span starts at.")] = None,
    last: Annotated[dt.date | None, date_option("--to", "The close it ends at.")] = None,
    period: Annotated[Period | None, typer.Option(help="A span, in place of --from.")] = None,
    form: FormatOption = Format.table,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Show why a level moved: at one close by security, largest contribution first.

    With --from or --period: over that span, as carry, curve, spread and inflation.
    """
    from publisher.analytics.attribution import attribution

    if first and period:
        raise InputError("--from and --period both say where the span starts: give one")
    if date and last:
        raise InputError("--date and --to both name the last close: give one")
    if last and not (first or period):
        raise InputError("--to needs --from or --period. For one close, give --date")
    check_range(first, last)
    plan, start = plan_of(config, data_dir), period or first
    calendar, (symbol,) = plan.rulebook.calendar, upper([symbol])
    with ledger_of(plan, read_only=True) as ledger:
        if start:
            _print_span(attribution(ledger, calendar, symbol, start, last or date), form)
        else:
            _explain_close(ledger, calendar, symbol, date, form)


def _explain_close(
    ledger: "Ledger", calendar: "Calendar", symbol: str, date: dt.date | None, form: Format
) -> None:
    from publisher.closing.reports import Breakdown, find_close

    entry = find_close(ledger, symbol, date)
    rows = Breakdown(ledger, calendar, [entry]).held(entry).values
    rows.sort(key=lambda row: -abs(row.contribution_pct or 0))
    if form is Format.table:
        close, since = entry.close, entry.workings.previous_date
        moved = f"{close.change_pct:+.4f}% since {since}" if since else "its first close"
        unquoted = sum(row.source != "quoted" for row in rows)
        say(f"{close.symbol} closed at {close.level} on {close.date} ({close.status}), {moved}.")
        say(f"{unquoted} of {len(rows)} prices were not quoted, {1 - close.quoted:.2%} by value.")
    columns = {"weight": ".4%", "price": ".6f", "source": "", "contribution_pct": "+.6f"}
    own = {f"{part}_return_pct": "+.4f" for part in ("price", "coupon", "inflation")}
    print_rows(rows, Constituent, form, SECURITY_COLUMNS | columns | own)


def _print_span(span: Attribution, form: Format) -> None:
    if span.days_without_curve:
        warn(
            f"{span.days_without_curve} of {span.days} days have no published curve for what the "
            "index holds. On those, the curve is one fitted to the closes' own prices."
        )
    if form is not Format.table:
        print_rows([span], Attribution, form, {})
        return
    dates = f"from {span.first_date} to {span.last_date} ({span.status})"
    say(f"{span.symbol} returned {span.return_pct:+.4f}% {dates}.")
    parts = [
        ("carry", span.carry_pct),
        ("curve", span.curve_pct),
        *((f"  {key}", getattr(span, f"curve_{key}_pct")) for key in KEY_YEARS),
        ("spread", span.spread_pct),
        ("inflation", span.inflation_pct),
    ]
    print_table({"part": "", "return_pct": "+.4f"}, parts)
