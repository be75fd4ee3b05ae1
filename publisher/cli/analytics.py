"""The analytics as commands: figures derived from stored closes."""

import datetime as dt
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from publisher.analytics.results import (
    KEY_YEARS,
    Attribution,
    Change,
    Comparison,
    CurveRate,
    Period,
    Price,
    Returns,
    Risk,
    Scenario,
)
from publisher.cli.holders import HeldOn, Name, Names, Other, opened
from publisher.cli.options import Config, DataDir, Format, FormatOption, check_range, date_option
from publisher.cli.printing import print_rows, print_table, say, warn
from publisher.cli.reports import NO_CLOSES, SECURITY_COLUMNS, CloseDate
from publisher.errors import InputError
from publisher.messages import Constituent
from publisher.output import to_csv

if TYPE_CHECKING:
    from publisher.analytics.results import Level
    from publisher.analytics.subject import Subject

SpanStart = Annotated[dt.date | None, date_option("--from", "The close a span starts at.")]
SpanEnd = Annotated[dt.date | None, date_option("--to", "The close it ends at.")]


def returns(
    symbols: Names = None,
    date: CloseDate = None,
    held_on: HeldOn = None,
    form: FormatOption = Format.table,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Print returns over the usual periods. Those over 3, 5 and 10 years are annualised."""
    from publisher.analytics.returns import returns

    with opened(config, data_dir, symbols, held_on) as (ledger, calendar, holders):
        rows = returns(ledger, calendar, holders, date)
    if not rows:
        warn(NO_CLOSES)
    periods = {name: "+.4f" for name in Returns.__struct_fields__ if name.endswith("_pct")}
    columns = {"symbol": "", "date": "", "level": ".4f", "previous_date": ""}
    print_rows(rows, Returns, form, columns | periods | {"status": ""})


def risk(
    symbols: Names = None,
    date: CloseDate = None,
    held_on: HeldOn = None,
    form: FormatOption = Format.table,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Print key-rate durations, and the option-adjusted spread to the day's par curve."""
    from publisher.analytics.risk import risk

    with opened(config, data_dir, symbols, held_on) as (ledger, calendar, holders):
        rows = risk(ledger, calendar, holders, date)
    if not rows:
        warn(NO_CLOSES)
    if any(row.spread_bp is None for row in rows):
        warn(
            "A spread is left out where the day has no par curve (for TIPS, a real one) that "
            "covers what is held. Import one, or run `bondtape fetch`."
        )
    durations = dict.fromkeys(["modified_duration", *(f"krd_{key}" for key in KEY_YEARS)], ".3f")
    rest = {"spread_bp": "+.2f", "quoted": ".0%", "status": ""}
    print_rows(rows, Risk, form, {"symbol": "", "date": ""} | durations | rest)


def explain(
    symbol: Name,
    date: CloseDate = None,
    first: SpanStart = None,
    last: SpanEnd = None,
    period: Annotated[Period | None, typer.Option(help="A span, in place of --from.")] = None,
    held_on: HeldOn = None,
    form: FormatOption = Format.table,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Show why a level moved: at one close by security, largest contribution first.

    With --from or --period: over that span, as carry, curve, spread and inflation.
    """
    from publisher.analytics.attribution import attribution
    from publisher.analytics.holders import closes_of

    if first and period:
        raise InputError("--from and --period both say where the span starts: give one")
    if date and last:
        raise InputError("--date and --to both name the last close: give one")
    if last and not (first or period):
        raise InputError("--to needs --from or --period. For one close, give --date")
    check_range(first, last)
    with opened(config, data_dir, [symbol], held_on) as (ledger, calendar, (holder,)):
        if start := period or first:
            _print_span(attribution(ledger, calendar, holder, start, last or date), form)
        else:
            _explain_close(*closes_of(ledger, calendar, [holder], date)[0], form)


def compare(
    symbol: Name,
    other: Other,
    first: SpanStart = None,
    last: SpanEnd = None,
    held_on: HeldOn = None,
    form: FormatOption = Format.table,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Print the tracking difference, tracking error and active key rates of SYM against OTHER."""
    from publisher.analytics.compare import compare
    from publisher.closing.outcome import listed_days

    check_range(first, last)
    with opened(config, data_dir, [symbol, other], held_on) as (ledger, calendar, (ours, theirs)):
        found = compare(ledger, calendar, ours, theirs, first, last)
    if found.doubted_dates:
        warn(f"The figures include official levels in doubt: {listed_days(found.doubted_dates)}.")
    if form is not Format.table:
        print_rows([found], Comparison, form, {})
        return
    dates = f"from {found.first_date} to {found.last_date} ({found.status})"
    say(f"{found.symbol} against {found.other}, over {found.days} days {dates}.")
    figures = msgspec.structs.asdict(found).items()
    shown = ((name, x) for name, x in figures if isinstance(x, float) and name != "quoted")
    print_table({"figure": "", "value": "+.4f"}, shown)


def scenario(
    symbols: Names = None,
    parallel_bp: Annotated[
        float | None, typer.Option(metavar="N", help="Move every rate by so many basis points.")
    ] = None,
    shift: Annotated[
        list[str] | None,
        typer.Option(metavar="2Y=-25", help="Move one key rate, in basis points. Repeatable."),
    ] = None,
    date: CloseDate = None,
    held_on: HeldOn = None,
    form: FormatOption = Format.table,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Print the return if the curve moved so, by repricing every holding."""
    from publisher.analytics.scenario import key_shifts, parse_shift, scenario

    shift_bp = key_shifts(parallel_bp, map(parse_shift, shift or ()))
    with opened(config, data_dir, symbols, held_on) as (ledger, calendar, holders):
        rows = scenario(ledger, calendar, holders, date, shift_bp)
    if not rows:
        warn(NO_CLOSES)
    columns = {"symbol": "", "date": "", "level": ".4f", "shifted_level": ".4f"}
    columns |= {"return_pct": "+.4f", "gain_usd": "+,.0f", "quoted": ".0%", "status": ""}
    print_rows(rows, Scenario, form, columns)


def rebalance(
    symbol: Annotated[str, typer.Argument(metavar="SYM", help="An index, or a .toml definition.")],
    date: CloseDate = None,
    form: FormatOption = Format.table,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Print the adds, drops, turnover and change in duration of the month of --date.

    A rebalance that is still to come is given as announced, or else projected.
    """
    from publisher.analytics.rebalance import rebalance

    with opened(config, data_dir, [symbol], None) as (ledger, calendar, (holder,)):
        found = rebalance(ledger, calendar, holder, date)
    if form is Format.json:
        print_rows([found], type(found), form, {})
    elif form is Format.csv:
        print(to_csv(found.changes, Change, leading=found.summary()), end="")
    else:
        seen = "" if found.stage == "past" else f" at the close of {found.date}"
        say(f"{found.symbol}'s rebalance of {found.rebalance_date} ({found.stage}{seen}).")
        durations = f"from {found.duration_before:.4f} to {found.duration_after:.4f}"
        say(f"Duration goes {durations} ({found.duration_change:+.4f}).")
        say(f"Turnover is {found.turnover_pct:.2f}%.")
        pars = {"par_before": ",.0f", "par_after": ",.0f", "weight_after": ".2%"}
        print_rows(found.changes, Change, form, {"action": ""} | SECURITY_COLUMNS | pars)
        for assumption in found.assumptions:
            say(f"Assumed: {assumption}")


def curve(
    date: CloseDate = None,
    form: FormatOption = Format.table,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Print a day's nominal and real curves: par yields, spot rates and discount factors."""
    from publisher.analytics.prices import curve

    with opened(config, data_dir, None, None) as (ledger, calendar, _):
        rows = curve(ledger, calendar, date)
    columns = {"date": "", "kind": "", "tenor_years": ".2f", "par_yield_pct": ".4f"}
    columns |= {"spot_pct": ".4f", "discount_factor": ".6f", "source": ""}
    print_rows(rows, CurveRate, form, columns)


def prices(
    date: CloseDate = None,
    form: FormatOption = Format.table,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Print every security's closing price, with its source and error."""
    from publisher.analytics.prices import prices

    with opened(config, data_dir, None, None) as (ledger, calendar, _):
        rows = prices(ledger, calendar, date)
    columns = {"bid": ".6f", "ask": ".6f", "yield_pct": ".4f", "source": "", "error_bp": ".1f"}
    print_rows(rows, Price, form, {"date": ""} | SECURITY_COLUMNS | columns)


def _explain_close(subject: "Subject", close: "Level", form: Format) -> None:
    rows = subject.contributions(close.date)
    rows.sort(key=lambda row: -abs(row.contribution_pct or 0))
    if form is Format.table:
        moved = "its first close"
        if before := subject.level_by(close.date - dt.timedelta(1)):
            change = close.reinvested_level - before.reinvested_level
            change_pct = 100 * change / abs(before.reinvested_level or 1)
            moved = f"{change_pct:+.4f}% since {before.date}"
        unquoted = sum(row.source != "quoted" for row in rows)
        say(f"{close.symbol} closed at {close.level} on {close.date} ({close.status}), {moved}.")
        say(f"{unquoted} of {len(rows)} prices were not quoted, {1 - close.quoted:.2%} by value.")
    columns = {"weight": ".4%", "price": ".6f", "source": "", "contribution_pct": "+.6f"}
    own = {f"{part}_return_pct": "+.4f" for part in ("price", "coupon", "inflation")}
    print_rows(rows, Constituent, form, SECURITY_COLUMNS | columns | own)


def _print_span(span: Attribution, form: Format) -> None:
    if span.days_without_curve:
        warn(
            f"{span.days_without_curve} of {span.days} days have no published curve for what is "
            "held. On those, the curve is one fitted to the closes' own prices."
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
