"""A ledger, through the same functions as the commands."""

import datetime as dt
import logging
import os
import re
import time
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, get_args

import numpy as np
from msgspec.structs import asdict
from msgspec.structs import replace as replace_fields

from bondtape._arguments import (
    Date,
    Symbols,
    is_mapping,
    name_of,
    number_of,
    numbers_by_name,
    optional_date,
    span_of,
    symbols_of,
)
from bondtape._bond import Bond
from bondtape._rows import Holding, ImportedFile, Rows
from feeds.notation import cusip_of
from publisher.analytics.attribution import attribution
from publisher.analytics.compare import compare
from publisher.analytics.holders import Holder, levels, subjects
from publisher.analytics.official import closing_doubts
from publisher.analytics.portfolio import SYMBOL as PORTFOLIO
from publisher.analytics.portfolio import Portfolio, lots_added_up
from publisher.analytics.prices import curve, prices
from publisher.analytics.rebalance import rebalance
from publisher.analytics.results import (
    Attribution,
    Change,
    Comparison,
    CurveRate,
    Level,
    Period,
    Price,
    Rebalance,
    Returns,
    Risk,
    Scenario,
)
from publisher.analytics.returns import returns
from publisher.analytics.risk import risk
from publisher.analytics.scenario import key_shifts, scenario
from publisher.analytics.trial import Trial, trial_history, trial_of
from publisher.bonds.rates import Rates
from publisher.cli.options import CONFIG_VARIABLE, DATA_DIR_VARIABLE, ledger_of, plan_of
from publisher.closing import history, reports
from publisher.closing.outcome import grouped
from publisher.engine.funds import Fund
from publisher.engine.tie_out.par import TipsPar
from publisher.errors import BondtapeError, InputError, LedgerError
from publisher.ledger import store
from publisher.messages import Basis, Close
from publisher.service import importing
from publisher.service.funds import check_funds, stopped, tied
from publisher.service.plan import Plan
from publisher.service.portfolios import read_portfolio
from publisher.settings import with_times

log = logging.getLogger("bondtape")

File = str | os.PathLike[str]
Holdings = str | Portfolio | Mapping[str, Any] | os.PathLike[str]
"""A symbol, a portfolio, par by CUSIP, a trial definition, or the `Path` of a holdings file."""
Several = Holdings | Iterable[Holdings]


def open(data_dir: File | None = None, *, config: File | None = None) -> "Ledger":
    """The ledger in `data_dir`, with the settings file `config`. Defaults are the commands'."""
    return Ledger(data_dir, config=config)


class Ledger:
    """Only `import_files` and `backfill` write to it, or create it.

    What a command would print as a warning goes to the `bondtape` logger.
    """

    def __init__(self, data_dir: File | None = None, *, config: File | None = None) -> None:
        plan = plan_of(_path(config, CONFIG_VARIABLE), _path(data_dir, DATA_DIR_VARIABLE))
        self._start(plan, ExitStack())

    @classmethod
    def _of(cls, plan: Plan, exits: ExitStack) -> Self:
        """On a plan that the environment has no say in. `exits` are run when it is closed."""
        ledger = cls.__new__(cls)
        ledger._start(plan, exits)
        return ledger

    def _start(self, plan: Plan, exits: ExitStack) -> None:
        self._plan, self._calendar = plan, plan.rulebook.calendar
        self._stores: dict[bool, store.Ledger] = {}
        self._exits, self._is_closed = exits, False

    def __repr__(self) -> str:
        return f"<Ledger {self._plan.data_dir}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._is_closed = True
        self._exits.close()

    def import_files(
        self, *files: File | Iterable[File], date: Date | None = None
    ) -> Rows[ImportedFile]:
        """Store every file or, if one is refused, none. `date` serves files that carry none."""
        lists = ([each] if isinstance(each, str | os.PathLike) else each for each in files)
        paths = [Path(file).expanduser() for each in lists for file in each]
        if not paths:
            raise InputError("there are no files to import")
        done = importing.import_files(
            self._store(write=True), paths, optional_date(date), self._plan.rulebook
        )
        _warn(f"{source.name}: {note}" for source, _ in done.files for note in source.notes)
        _warn(done.warnings)
        imported = (
            ImportedFile(
                name=source.name,
                kind=source.kind,
                rows=source.rows,
                new=added.new,
                changed=added.changed,
                unchanged=added.unchanged,
                notes=list(source.notes),
            )
            for source, added in done.files
        )
        return Rows(ImportedFile, imported)

    def backfill(
        self,
        first: Date | None = None,
        last: Date | None = None,
        *,
        symbols: Symbols | None = None,
        base_levels: Mapping[str, float] | None = None,
    ) -> dict[str, int]:
        """Calculate official closes, and say how many of each status were stored."""
        done = history.backfill(
            self._store(write=True),
            self._plan.rulebook,
            *span_of(first, last),
            now_s=time.time(),
            symbols=symbols_of(symbols),
            base_levels={symbol.upper(): level for symbol, level in (base_levels or {}).items()},
            funds=self._funds if symbols is None else lambda *_: [],
            end_of_day_dir=self._plan.end_of_day_dir,
        )
        _warn([*done.warnings, *closing_doubts(self._store(write=True), done.outcome.dates)])
        if done.failure:
            raise BondtapeError(done.failure)
        return dict(done.outcome.stored)

    def closes(
        self,
        symbols: Symbols | None = None,
        first: Date | None = None,
        last: Date | None = None,
        *,
        revisions: bool = False,
    ) -> Rows[Close]:
        """Oldest first, ends included. A fund gives its NAVs; `revisions` adds superseded ones."""
        ledger, wanted = self._store(), symbols_of(symbols)
        funds = (fund.symbol for fund in self._plan.funds)
        self._plan.rulebook.only(reports.without_closes(ledger, set(wanted).difference(funds)))
        found = reports.closes(ledger, wanted, *span_of(first, last), all_revisions=revisions)
        return Rows(type(found[0]) if len(set(map(type, found))) == 1 else Close, found)

    def constituents(
        self,
        symbol: str,
        date: Date | None = None,
        *,
        first: Date | None = None,
        last: Date | None = None,
        revision: int | None = None,
        basis: Basis | None = None,
    ) -> Rows[Holding]:
        """What it held at the close of `date`, at each from `first` to `last`, or at the latest.

        `basis` is `closing` for what it held that day, or `opening` for what it holds next.
        `revision` picks an earlier one of a single close.
        """
        if basis not in (None, *get_args(Basis)):
            raise InputError(f"`basis` is {basis!r}: choose `closing` or `opening`")
        ledger, symbol = self._store(), name_of(symbol)
        if first is None and last is None:
            which = ledger, self._calendar, symbol, optional_date(date)
            days = iter([reports.constituents(*which, revision=revision, basis=basis)])
        elif date is None and revision is None:
            days = reports.constituents_between(
                ledger, self._calendar, symbol, *span_of(first, last), basis
            )
        else:
            raise InputError("give either `date` and any `revision`, or `first` and `last`")
        held = (
            Holding(symbol=symbol, date=day.date, **asdict(row))
            for day in days
            for row in day.rows()
        )
        return Rows(Holding, held)

    def portfolio(
        self,
        holdings: Mapping[str, float] | File,
        date: Date | None = None,
        *,
        cash_usd: float | None = None,
        symbol: str = PORTFOLIO,
        like: str | None = None,
        tips_par: TipsPar | None = None,
    ) -> Portfolio:
        """Dollars of original par by CUSIP, or a holdings file, for the analytics to take.

        It is held from the close of `date`: by default the file's own, or else the latest. `like`
        names an index whose close time, price side and settlement it is valued by. `tips_par` says
        whether a file gives TIPS at "original" or "adjusted" par, where its values do not show it.
        """
        ledger, day, symbol = self._store(), optional_date(date), name_of(symbol)
        cash = None if cash_usd is None else number_of(cash_usd, "cash_usd")
        if tips_par not in (None, *get_args(TipsPar)):
            raise InputError(f"`tips_par` is {tips_par!r}: give 'original' or 'adjusted'")
        if isinstance(holdings, str | os.PathLike):
            file = Path(holdings).expanduser()
            made, notes = read_portfolio(
                ledger, self._calendar, file, symbol, date=day, cash_usd=cash, tips_par=tips_par
            )
            _warn(notes)
        elif tips_par == "adjusted":
            raise InputError("`tips_par` is for a holdings file: a mapping is in original par")
        else:
            lots = numbers_by_name(holdings, "holdings", "{'912810TL2': 5e6}")
            made = Portfolio(
                symbol=symbol, par_usd=lots_added_up(lots), cash_usd=cash or 0, date=day
            )
        if like is not None:
            made = replace(made, like=self._plan.rulebook.only([name_of(like)]).definitions[-1])
        subjects(ledger, self._calendar, [made])  # so that a mistake is named here, and not later
        return made

    def levels(
        self, symbol: Holdings, first: Date | None = None, last: Date | None = None
    ) -> Rows[Level]:
        """The level at each close of an index, a fund, a trial definition or a portfolio."""
        holder, span = self._holder(symbol), span_of(first, last)
        return Rows(Level, levels(self._store(), self._calendar, holder, *span))

    def returns(self, symbols: Several | None = None, date: Date | None = None) -> Rows[Returns]:
        """A row for each one named, or for every index, up to the close of `date` or its latest."""
        wanted, day = self._holders(symbols), optional_date(date)
        return Rows(Returns, returns(self._store(), self._calendar, wanted, day))

    def risk(self, symbols: Several | None = None, date: Date | None = None) -> Rows[Risk]:
        """A row for each one named, or for every index, at the close of `date` or its latest."""
        wanted, day = self._holders(symbols), optional_date(date)
        return Rows(Risk, risk(self._store(), self._calendar, wanted, day))

    def explain(
        self,
        symbol: Holdings,
        first: Date | None = None,
        last: Date | None = None,
        *,
        period: Period | None = None,
    ) -> Attribution:
        """The return from the close of `first`, or over `period`, to `last` or the latest.

        With neither `first` nor `period`, it is the return of one day.
        """
        holder, (start, end) = self._holder(symbol), span_of(first, last)
        if period is not None and (start or period not in get_args(Period)):
            raise InputError(f"give either `first`, or a `period` of {', '.join(get_args(Period))}")
        return attribution(self._store(), self._calendar, holder, start or period or "day", end)

    def compare(
        self, symbol: Holdings, other: Holdings, first: Date | None = None, last: Date | None = None
    ) -> Comparison:
        """The tracking difference, tracking error and active key rates of one against the other.

        `other` may be "official", for the sponsor's levels that were imported for that index.
        """
        sides = self._holder(symbol), self._holder(other)
        return compare(self._store(), self._calendar, *sides, *span_of(first, last))

    def scenario(
        self,
        symbols: Several | None = None,
        date: Date | None = None,
        *,
        parallel_bp: float | None = None,
        shift: Mapping[str, float] | None = None,
    ) -> Rows[Scenario]:
        """The return if every rate moved by `parallel_bp`, and key rates as in `{"2Y": -25}`."""
        parallel = None if parallel_bp is None else number_of(parallel_bp, "parallel_bp")
        shift_bp = key_shifts(parallel, numbers_by_name(shift, "shift", "{'2Y': -25}"))
        wanted, day = self._holders(symbols), optional_date(date)
        return Rows(Scenario, scenario(self._store(), self._calendar, wanted, day, shift_bp))

    def rebalance(self, symbol: Holdings, date: Date | None = None) -> Rebalance:
        """An index's rebalance in the month of `date`: past, announced or projected."""
        found = rebalance(self._store(), self._calendar, self._holder(symbol), optional_date(date))
        return replace_fields(found, changes=Rows(Change, found.changes))

    def curve(self, date: Date | None = None) -> Rows[CurveRate]:
        """The nominal and real curves of `date`, or of the latest close, by tenor."""
        return Rows(CurveRate, curve(self._store(), self._calendar, optional_date(date)))

    def prices(self, date: Date | None = None) -> Rows[Price]:
        """Every security at the close of `date` or the latest, with its terms, source and error."""
        return Rows(Price, prices(self._store(), self._calendar, optional_date(date)))

    def history(
        self, definition: Mapping[str, Any], first: Date | None = None, last: Date | None = None
    ) -> Rows[Close]:
        """The closes of an index of your own, as an `[[indices]]` table. Nothing is stored."""
        if not isinstance(definition, Mapping):
            raise InputError(
                f"`definition` is {definition!r}: give a dict, as {{'like': 'AXTWEN'}}"
            )
        trial, span = self._trial(definition), span_of(first, last)
        closes, warnings = trial_history(self._store(), trial, *span)
        _warn(warnings)
        return Rows(Close, closes)

    def bond(self, cusip: str) -> Bond:
        """A stored security. TIPS and FRNs read their rates from the ledger, so keep it open."""
        if not (sales := self._store().inputs.tranches([cusip_of(name_of(cusip))])):
            raise InputError(f"there is no security {cusip!r}: import it, or run `bondtape fetch`")

        def rates(day: dt.date) -> Rates:
            # One not yet issued is valued as on its issue date.
            day = max(day, min(sale.issue_date for sale in sales))
            return Rates(self._store().inputs.reference(day, day)[0])

        return Bond._of(sales, rates)

    def _holder(self, given: Holdings) -> Holder:
        if isinstance(given, Portfolio):
            return given
        # The keys of a definition are words, and every CUSIP has a digit.
        if isinstance(given, Mapping) and any(re.fullmatch("[a-z_]+", str(key)) for key in given):
            return self._trial(given)
        if isinstance(given, os.PathLike | Mapping) or is_mapping(given):
            return self.portfolio(given)
        return name_of(given)

    def _trial(self, definition: Mapping[str, Any]) -> Trial:
        plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in definition.items()}
        return trial_of(with_times(plain), self._plan.rulebook)

    def _holders(self, given: Several | None) -> list[Holder]:
        """None is no holders, which stands for every index."""
        if given is None:
            return []
        if isinstance(given, str) or is_mapping(given) or not isinstance(given, Iterable):
            return [self._holder(given)]
        if not (holders := list(map(self._holder, given))):
            raise InputError("the list of symbols is empty: leave it out to get them all")
        return holders

    def _funds(self, first: dt.date, last: dt.date) -> list[Fund]:
        checks = check_funds(self._store(write=True), self._calendar, self._plan.funds, first, last)
        _warn(grouped(stopped(checks)))
        return tied(checks)

    def _store(self, *, write: bool = False) -> store.Ledger:
        if self._is_closed:
            raise LedgerError("The ledger is closed. Open it again to use it.")
        if write not in self._stores:
            opened = ledger_of(self._plan, read_only=not write)
            self._stores[write] = self._exits.enter_context(opened)
        return self._stores[write]


def _path(given: File | None, variable: str) -> Path | None:
    path = given or os.environ.get(variable)
    return Path(path).expanduser() if path else None


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        log.warning("%s", warning)
