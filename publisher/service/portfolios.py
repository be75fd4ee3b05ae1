"""A holdings file as a portfolio. It is read and tied out exactly as a fund's file is."""

import datetime as dt
from pathlib import Path

from publisher.analytics.closing_prices import NO_PRICES
from publisher.analytics.portfolio import Portfolio, check_portfolio
from publisher.bonds.calendar import Calendar
from publisher.engine.tie_out.par import TipsPar
from publisher.errors import InputError
from publisher.ledger.store import Ledger
from publisher.service.funds import FundSettings, check_funds
from publisher.sources.formats.holdings import read_holdings


def read_portfolio(
    ledger: Ledger,
    calendar: Calendar,
    file: Path,
    symbol: str,
    *,
    date: dt.date | None = None,
    cash_usd: float | None = None,
    tips_par: TipsPar | None = None,
) -> tuple[Portfolio, list[str]]:
    """The portfolio, and notes on how its file was understood.

    What is given here wins over the file. With no date in either, it is of the latest close.
    """
    check_portfolio(symbol, cash_usd or 0.0)
    facts = read_holdings(file, symbol).facts
    latest = ledger.closes.marks_before(dt.date.max)
    if latest is None:
        raise InputError(f"{symbol} has no prices: {NO_PRICES}")
    as_of = date or (None if facts.as_of else latest.date)
    # A portfolio needs no shares. They serve only to check the file against its own NAV.
    shares = facts.shares_outstanding or (facts.net_assets_usd or 0) / (facts.nav or 1) or 1.0
    settings = FundSettings(
        symbol=symbol,
        holdings=str(file),
        cash_usd=cash_usd,
        shares_outstanding=shares,
        as_of=as_of,
        tips_par=tips_par,
    )
    (check,) = check_funds(ledger, calendar, [settings], as_of or facts.as_of or latest.date)
    if (fund := check.fund) is None:
        raise InputError(check.problem.replace("`as_of`", "the portfolio's date"))
    portfolio = Portfolio(
        symbol=symbol,
        par_usd=fund.par_usd,
        cash_usd=fund.cash_usd,
        date=fund.as_of,
        paid_through=fund.as_of,
        strips=fund.strips or (),
    )
    return portfolio, [f"{file.name}: {note}." for note in (*check.notes, check.doubt) if note]
