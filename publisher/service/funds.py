"""The `[[funds]]` settings, and their holdings files: read, matched to securities and tied out."""

import datetime as dt
import logging
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from publisher.bonds.calendar import Calendar, epoch_s
from publisher.bonds.reference import Reference
from publisher.closing.archive import Archive
from publisher.closing.entry import NavEntry, read_nav_entry
from publisher.documents import checked
from publisher.engine.funds import MAX_AGE_DAYS, Fund, doubt, wrong_date
from publisher.engine.schedule import fund_close_time, new_york_date
from publisher.engine.strips import Strips, Universe, jump_bp
from publisher.engine.tie_out.lots import Lot
from publisher.engine.tie_out.par import TipsPar
from publisher.engine.tie_out.report import some_of, tie_out
from publisher.engine.tie_out.results import Stated, TieOut
from publisher.engine.valuation import paid_per_par
from publisher.errors import InputError, LedgerError
from publisher.indices.composition import IndexStopped
from publisher.indices.definition import SettlementRule, Side, check_clock_time, check_symbol
from publisher.ledger.store import Ledger
from publisher.output import printable
from publisher.pricing.belief import BeliefLimits
from publisher.pricing.estimator import Estimator
from publisher.pricing.marks import Marks

if TYPE_CHECKING:
    from publisher.sources.formats.holdings import Holding, Holdings

log = logging.getLogger(__name__)


class FundSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A figure given here wins over the one in the holdings file."""

    symbol: str
    holdings: str
    cash_usd: Annotated[float, Meta(ge=-1e15, le=1e15)] | None = None
    shares_outstanding: Annotated[float, Meta(gt=0, le=1e15)] | None = None
    as_of: dt.date | None = None
    tips_par: TipsPar | None = None
    max_age_days: Annotated[int, Meta(ge=0, le=3660)] = MAX_AGE_DAYS
    settlement: SettlementRule = "next-day"
    price_side: Side = "bid"
    close_time: dt.time = dt.time(16)

    def __post_init__(self) -> None:
        check_symbol(self.symbol)
        check_clock_time("close_time", self.close_time)


@dataclass
class FundCheck:
    """What became of one fund's file. There is a `fund` to value unless there is a `problem`."""

    symbol: str
    fund: Fund | None = None
    problem: str = ""
    doubt: str = ""
    """Why its values, though published, are not `normal` or final."""
    as_of: dt.date | None = None
    tie_out: TieOut | None = None
    notes: list[str] = field(default_factory=list)


class Market(NamedTuple):
    reference: Reference
    marks: Marks


def check_funds(
    ledger: Ledger,
    calendar: Calendar,
    funds: Sequence[FundSettings],
    first: dt.date,
    last: dt.date | None = None,
) -> list[FundCheck]:
    """Each fund, for valuing from `first` to `last`. A bad file is that fund's `problem` alone."""
    market = cache(partial(market_on, ledger, calendar))
    checks = []
    for settings in funds:
        checks.append(check := FundCheck(settings.symbol))
        try:
            held = _read(settings)
            check.notes += held.notes
            file = _File(settings, held, calendar, market)
            if (as_of := settings.as_of or held.facts.as_of) is None:
                as_of = file.assumed_date(first)
                check.notes.append(f"its file has no date, and is taken to be of {as_of}")
            check.as_of = as_of
            day = min(max(as_of, first), last or first)
            if problem := wrong_date(as_of, settings.max_age_days, day):
                if as_of < day:  # `doctor` still shows how an old file ties out
                    with suppress(InputError, IndexStopped):
                        _fund(file, as_of, check)
                raise InputError(problem)
            if not settings.as_of and held.facts.as_of and file.is_dated_ahead(as_of):
                check.as_of = calendar.add_business_days(as_of, -1)
                check.notes.append(f"its file is dated {as_of}, but is of {check.as_of}'s close")
            check.fund = _after_last_nav(ledger, _fund(file, check.as_of, check))
            check.doubt = doubt(check.fund, day)
        except (InputError, IndexStopped) as error:
            check.problem = str(error).removesuffix(".")
        except LedgerError:
            raise
        except Exception as error:  # whatever a file holds, the indices must go on
            log.exception("%s could not be read.", settings.holdings)
            check.problem = f"{settings.holdings} could not be read: {error!r}"
    return checks


def mended(ledger: Ledger, calendar: Calendar, funds: Sequence[FundSettings], symbol: str) -> Fund:
    """The holdings as they now stand, to restate the fund's NAVs with."""
    named = [settings for settings in funds if settings.symbol == symbol]
    if not named or not (last := ledger.navs.last_before(None, [symbol]).get(symbol)):
        raise InputError(f"Nothing was restated: {symbol} is not a configured fund with a NAV.")
    (check,) = check_funds(ledger, calendar, named, last.date)
    if check.fund is None or not check.fund.is_dated:
        problem = check.problem or "its file has no date: set `as_of`"
        raise InputError(f"Nothing was restated: {problem}.")
    return check.fund


def spreads_to_measure_again(ledger: Ledger, days: Collection[dt.date]) -> list[str]:
    """A warning for each fund whose final NAVs rest on the curve of one of these restated days."""
    warnings = {}
    for nav in map(read_nav_entry, ledger.navs.between(min(days), None) if days else ()):
        symbol, as_of = key = nav.close.symbol, nav.close.holdings_date
        if nav.is_final and key not in warnings and as_of and as_of <= max(days):
            is_reached = any(each.measured_on in days for each in _strips_behind(ledger, nav))
            warnings[key] = is_reached and (
                f"{symbol}'s STRIPS keep spreads that were measured before this restatement. With "
                f"its holdings file of {as_of} in place, run `bondtape restate --fund {symbol}`."
            )
    return [text for text in warnings.values() if text]


def tied(checks: Sequence[FundCheck]) -> list[Fund]:
    return [check.fund for check in checks if check.fund]


def stopped(checks: Sequence[FundCheck]) -> dict[str, str]:
    return {check.symbol: check.problem for check in checks if check.problem}


def remarks(checks: Sequence[FundCheck]) -> list[str]:
    """Lines for a log, on how the files were understood."""
    return [f"{c.symbol}: {note}." for c in checks for note in (*c.notes, c.doubt) if note]


def changed_at(settings: FundSettings) -> int | None:
    try:
        return Path(settings.holdings).stat().st_mtime_ns
    except (OSError, ValueError):
        return None


def _read(settings: FundSettings) -> "Holdings":
    from publisher.sources.formats.holdings import read_holdings

    return read_holdings(Path(settings.holdings), settings.symbol)


def market_on(ledger: Ledger, calendar: Calendar, as_of: dt.date) -> Market:
    """Our best prices then: the last stored marks, with that day's closing prices and curves."""
    day = calendar.add_business_days(as_of + dt.timedelta(1), -1)  # a month can end on a Sunday
    stored = ledger.closes.marks_before(day + dt.timedelta(1))
    archive = Archive(ledger, calendar, stored.date if stored else day, as_of)
    marks, prices = archive.marks(stored.digest) if stored else None, ledger.inputs.prices(day, day)
    if marks is None or marks.date < day or (prices and not marks.evidence.listed):
        estimator = Estimator(archive.reference, day, BeliefLimits())
        marks = estimator.close(estimator.open(marks), prices)
    return Market(archive.reference, marks)


class _File:
    """A holdings file, which can be tied out as of any day's close."""

    def __init__(
        self,
        settings: FundSettings,
        held: "Holdings",
        calendar: Calendar,
        market: Callable[[dt.date], Market],
    ) -> None:
        self.settings, self.held = settings, held
        self._calendar, self._market = calendar, market
        self._saved_s = (changed_at(settings) or 0) / 1e9
        self.tie_out, self._matched = cache(self._tie_out), cache(self._match)

    @property
    def shares(self) -> float:
        if shares := self.settings.shares_outstanding or self.held.facts.shares_outstanding:
            return shares
        raise InputError(
            f"{self.settings.holdings} does not give the shares outstanding: set "
            f"`shares_outstanding` for the fund {self.settings.symbol}"
        )

    @property
    def is_dated(self) -> bool:
        return bool(self.settings.as_of or self.held.facts.as_of)

    def assumed_date(self, day: dt.date) -> dt.date:
        """The close before `day` or, for a file saved earlier, the last one before it was saved."""
        saved = new_york_date(self._saved_s)
        if not self._was_saved_before_close(saved):
            saved += dt.timedelta(1)
        return self._calendar.add_business_days(min(day, saved), -1)

    def is_dated_ahead(self, dated: dt.date) -> bool:
        """Whether it is of the close before `dated`: some sponsors date a file by its day of use.

        The date is moved only where it matters: the cash includes accrued interest, the file ties
        on the earlier day alone, or it prices STRIPS. Raises `InputError` if a payment falls
        between the two days, and the file does not show whether its cash has it.
        """
        has_prices = any(row.value_usd or row.price for row in self.held.rows)
        if not (has_prices and self._calendar.is_business_day(dated)):
            return False
        before = self._calendar.add_business_days(dated, -1)
        on_date = self.tie_out(dated)
        try:
            on_day_before = self.tie_out(before)
        except (InputError, IndexStopped):
            return False
        if on_day_before.problems:
            return False
        is_earlier = self._was_saved_before_close(dated) or _fits_better(on_day_before, on_date)
        if is_earlier and (on_day_before.cash_had_accrued or on_date.problems):
            return True
        is_in_doubt = is_earlier or (
            self.held.cash_is_balance
            and on_day_before.cash_had_accrued
            and not _fits_better(on_date, on_day_before)
        )
        if is_in_doubt and self._is_paid(on_day_before, before, dated):
            raise InputError(
                f"{self.settings.holdings} is dated {dated} but may be of {before}'s close, and a "
                f"payment falls between them. Set `as_of` to {dated} if its cash has that payment, "
                f"or else to {before}"
            )
        return is_earlier and bool(on_day_before.strips_prices)

    def strips(self, as_of: dt.date) -> tuple[Strips, ...]:
        """Those that it holds, with the spreads that its prices measure."""
        (_, universe), tied_out = self._matched(as_of), self.tie_out(as_of)
        # On a date that is only assumed, a day's move of the market could pass for a spread.
        prices = tied_out.strips_prices if self.is_dated else {}
        measured = universe.measured(self._market(as_of).marks, prices)
        held = (each for each in universe.strips if each.cusip in tied_out.par_usd)
        return tuple(measured.get(each.cusip, each) for each in held)

    def _was_saved_before_close(self, day: dt.date) -> bool:
        close_time = fund_close_time(self.settings.close_time, day, self._calendar)
        return self._saved_s < epoch_s(day, close_time)

    def _is_paid(self, held: TieOut, after: dt.date, to: dt.date) -> bool:
        reference = self._matched(to)[1].reference
        rows = [reference.terms.row[cusip] for cusip in held.par_usd]
        return bool(paid_per_par(reference, after, to)[rows].any())

    def _tie_out(self, as_of: dt.date) -> TieOut:
        settings, held, shares = self.settings, self.held, self.shares
        (lots, universe), files_cash = self._matched(as_of), settings.cash_usd is None
        stated = Stated(
            lots,
            as_of,
            (held.cash_usd or 0.0) if settings.cash_usd is None else settings.cash_usd,
            shares,
            nav=held.facts.nav,
            net_assets_usd=held.facts.net_assets_usd,
            cash_is_balance=held.cash_is_balance and files_cash,
            weight_step_pct=held.weight_step_pct,
            total_weight_pct=held.total_weight_pct if files_cash else None,
            is_plain=held.is_plain,
            tips_par=settings.tips_par,
        )
        return tie_out(stated, universe.reference, universe.marks(self._market(as_of).marks))

    def _match(self, as_of: dt.date) -> tuple[list[Lot], Universe]:
        reference = self._market(as_of).reference
        lots, strips = _lots(self.settings, self.held, as_of, reference)
        return lots, Universe(reference, strips)


def _fits_better(one: TieOut, other: TieOut) -> bool:
    """Whether the file's prices are clearly those of the day of `one`."""
    gap, other_gap = one.price_gap, other.price_gap
    return bool(gap and other_gap and gap.is_clearly_under(other_gap))


def _fund(file: _File, as_of: dt.date, check: FundCheck) -> Fund:
    """Also puts the tie-out in `check`. Raises `InputError` if the file does not tie."""
    settings, is_dated = file.settings, file.is_dated
    check.tie_out = result = file.tie_out(as_of)
    check.notes += result.notes
    if not is_dated and (gap := result.price_gap) and gap.contradicts_the_day:
        raise InputError(
            f"{settings.holdings} has no date, and its prices are not those of {as_of}: they are "
            f"{gap.points:.2f} points from ours. Set `as_of` to the date of its holdings"
        )
    if result.problems:
        raise InputError(f"{settings.holdings} does not tie out: {'; '.join(result.problems)}")
    return Fund(
        settings.symbol,
        result.par_usd,
        result.cash_usd,
        file.shares,
        as_of,
        settings.settlement,
        settings.price_side,
        settings.close_time,
        settings.max_age_days,
        is_dated=is_dated,
        strips=file.strips(as_of) or msgspec.UNSET,
    )


def _after_last_nav(ledger: Ledger, fund: Fund) -> Fund:
    """The spreads behind its last final NAV check those of its file, and fill any gaps in them."""
    if not fund.strips:
        return fund
    last = ledger.navs.last_before(fund.as_of, [fund.symbol], only_final=True).get(fund.symbol)
    before = _strips_behind(ledger, read_nav_entry(last)) if last else ()
    known = {(each.cusip, each.maturity): each for each in before}
    strips = (s if s.measured_on else known.get((s.cusip, s.maturity), s) for s in fund.strips)
    jump = jump_bp(fund.strips, before, fund.par_usd)
    return replace(fund, strips=tuple(strips), spread_jump_bp=jump or msgspec.UNSET)


def _strips_behind(ledger: Ledger, nav: NavEntry) -> tuple[Strips, ...]:
    digest = nav.workings.inputs.fund
    stored = checked(digest, ledger.closes.documents({digest}).get(digest))
    return msgspec.json.decode(stored.text, type=Fund).strips or ()


def _lots(
    settings: FundSettings, held: "Holdings", as_of: dt.date, reference: Reference
) -> tuple[list[Lot], list[Strips]]:
    """The rows, and the STRIPS that some of them hold."""
    from publisher.sources.matching.matcher import UNKNOWN, Securities
    from publisher.sources.matching.strips import with_strips

    curves = [curve for curves in reference.curves.values() for curve in curves]
    known = Securities.of_terms(reference.terms, curves)
    clues = [row.clues._replace(day=as_of) for row in held.rows]
    matches, strips = with_strips(known, clues)
    pairs = list(zip(held.rows, matches, strict=True))
    if strangers := [f"{_named(row)} {match.reason}" for row, match in pairs if match.reason]:
        remedy = "Give each its CUSIP, or move its value to `cash_usd`"
        if all("STRIPS" in match.reason for match in matches if match.reason):
            remedy = "Mend those rows: a STRIPS needs its maturity, in a column or in its name"
        elif any(UNKNOWN in match.reason for match in matches):
            remedy = "Import the securities, or move that value to `cash_usd`"
        raise InputError(f"{settings.holdings}: {some_of(strangers)}. {remedy}")
    lots = [
        Lot(row.place, match.cusip or "", row.par_usd, row.value_usd, row.price, row.weight_pct)
        for row, match in pairs
    ]
    return lots, strips


def _named(row: "Holding") -> str:
    name = printable((row.clues.identifier or row.clues.description)[:60])
    return f"{row.place} ({name})" if name else row.place
