"""The `[[funds]]` settings, and the holdings files they name."""

import datetime as dt
import logging
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta

from publisher.bonds.calendar import Calendar
from publisher.engine.funds import Fund
from publisher.errors import InputError
from publisher.indices.definition import SettlementRule, Side, check_clock_time, check_symbol

log = logging.getLogger(__name__)


class FundSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A figure given here wins over the one in the holdings file."""

    symbol: str
    holdings: str
    cash_usd: Annotated[float, Meta(ge=-1e15, le=1e15)] | None = None
    shares_outstanding: Annotated[float, Meta(gt=0, le=1e15)] | None = None
    as_of: dt.date | None = None
    settlement: SettlementRule = "next-day"
    price_side: Side = "bid"
    close_time: dt.time = dt.time(16)

    def __post_init__(self) -> None:
        check_symbol(self.symbol)
        check_clock_time("close_time", self.close_time)


def read_fund(settings: FundSettings, day: dt.date, calendar: Calendar) -> Fund:
    """Holdings that carry no date are taken to be those after the previous close."""
    from publisher.sources.formats.holdings import read_holdings

    held = read_holdings(Path(settings.holdings))
    for note in held.notes:
        log.warning("%s: %s", settings.holdings, note)
    shares = settings.shares_outstanding or held.shares_outstanding
    if not shares:
        raise InputError(
            f"{settings.holdings} does not give the shares outstanding: set `shares_outstanding` "
            f"for the fund {settings.symbol}"
        )
    return Fund(
        settings.symbol,
        held.par_usd,
        (held.cash_usd or 0.0) if settings.cash_usd is None else settings.cash_usd,
        shares,
        settings.as_of or held.as_of or calendar.add_business_days(day, -1),
        settings.settlement,
        settings.price_side,
        settings.close_time,
    )


def changed_at(settings: FundSettings) -> int | None:
    try:
        return Path(settings.holdings).stat().st_mtime_ns
    except OSError:
        return None
