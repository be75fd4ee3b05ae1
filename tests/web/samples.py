"""Messages to test with, and a service whose state a test sets by hand."""

import datetime as dt

from msgspec.structs import replace

from publisher.analytics.results import KEY_YEARS, Attribution, Journal, Returns, Risk, Series
from publisher.book.rejections import Rejections
from publisher.closing.rulebook import Rulebook
from publisher.errors import InputError, LedgerError
from publisher.indices.definition import Basket
from publisher.messages import (
    NOTICE,
    Close,
    Constituent,
    Constituents,
    Definition,
    Nav,
    Proforma,
    Status,
    Tick,
)
from publisher.web.health import FeedHealth, Health
from publisher.web.view import CurvePoint

DAY = dt.date(2023, 4, 11)
YESTERDAY = dt.date(2023, 4, 10)
MARKUP = '=1+1 <img src=x onerror="document.title=1"> [red]\x1b[2J'
"""Text that a spreadsheet, a browser, rich or a terminal would act on."""


def tick(symbol="LONG", seq=1, level=1001.5, *, kind=Tick, date=DAY, **changes):
    """Tick 1 is at 08:00 in New York, which is 12:00 UTC in April."""
    opening = dt.datetime.combine(date, dt.time(12), dt.UTC)
    fields = {
        "mode": "live",
        "time": opening + dt.timedelta(seconds=15 * (seq - 1)),
        "change": round(level - 1000, 4),
        "change_pct": round(level / 10 - 100, 4),
        "high": 1012.25,
        "low": 990.125,
        "yield_pct": 3.7,
        "modified_duration": 17.5,
        "status": "normal",
        "quoted": 0.96,
        "evaluated": 0.03,
        "carried": 0.01,
    }
    return kind(symbol=symbol, date=date, seq=seq, level=level, **fields | changes)


def close(symbol="LONG", date=DAY, level=998.25, revision=1, status="final", kind=Close, **changes):
    fields = {
        "mode": "live",
        "time": dt.datetime.combine(date, dt.time(20), dt.UTC),
        "change": -1.75,
        "change_pct": -0.175,
        "quoted": 1.0,
        "evaluated": 0.0,
        "carried": 0.0,
        "reason": "",
        "inputs_hash": "ab12",
    }
    return kind(
        symbol=symbol, date=date, level=level, revision=revision, status=status, **fields | changes
    )


def definition(symbol="LONG", name="Long bonds", family="House", decimals=4):
    return Definition(
        symbol=symbol,
        mode="live",
        name=name,
        family=family,
        methodology="The house rules",
        kind="basket",
        base_level=1000.0,
        decimals=decimals,
        rebalance="monthly",
        settlement="next-day",
        price_side="bid",
        close_time="16:00",
        first_tick="08:00",
        last_tick="16:30",
        interval_s=15,
        notice=NOTICE,
    )


def status(**changes):
    time = dt.datetime(2023, 4, 11, 14, tzinfo=dt.UTC)
    online = Status(status="online", mode="live", time=time, market="open", date=DAY, seq=481)
    return replace(online, **changes)


def constituent(cusip, weight, contribution_pct):
    return Constituent(
        cusip=cusip,
        type="bond",
        coupon_pct=3.625,
        maturity=dt.date(2053, 2, 15),
        par=4.1e10,
        price=99.5,
        accrued=0.55,
        index_ratio=None,
        market_value=4.102e10,
        weight=weight,
        source="quoted",
        yield_pct=3.65,
        modified_duration=18.0,
        macaulay_duration=18.3,
        convexity=440.0,
        val01=0.18,
        contribution_pct=contribution_pct,
    )


HOLDINGS = [constituent("912810TN8", 0.25, -0.0125), constituent("912810TL2", 0.75, 0.1625)]
FEED = FeedHealth(name="desk", type="tcp", connected=True, reconnects=2, silent_s=0.5, error="")


class FakeView:
    def __init__(self):
        self.rejections = Rejections()
        self.defined = [
            definition(),
            definition("YIELD", "Thirty-year yield", "Yields", decimals=2),
            definition("MINE", MARKUP, "<b>Own</b>"),
        ]
        self.stored = [
            close(date=dt.date(2023, 4, 6), level=1001.75),
            close(date=YESTERDAY, level=1000.5, status="preliminary"),
            close(date=YESTERDAY, level=1000.0, revision=2, status="corrected", reason=MARKUP),
            close("YIELD", YESTERDAY, 36.32),
            close("FUND", YESTERDAY, 101.25, kind=Nav),
        ]
        self.state = Health(
            status=status(),
            leader=True,
            ledger_ok=True,
            broker="mqtt://127.0.0.1:1883",
            broker_connected=True,
            broker_error="",
            broker_reconnects=1,
            published=900,
            refused=0,
            ticks_superseded=3,
            tick_age_s=4.0,
            outbox_size=0,
            outbox_age_s=0.0,
            finals_overdue=0,
            reference_age_s={"auctions": 7200.0},
            feeds=[FEED],
            problems={},
        )

    def set(self, **changes):
        self.state = replace(self.state, **changes)

    def definitions(self):
        return self.defined

    @property
    def rulebook(self):
        rules = {"types": ("bond",), "min_months": 240}
        return Rulebook([Basket(symbol=each.symbol, **rules) for each in self.defined])

    def funds(self):
        return ["FUND"]

    def health(self):
        return self.state

    def curve(self):
        return [
            CurvePoint("91282CGU9", "note", 1.97, 4.03, 4.0, "quoted", "2Y"),
            CurvePoint("912828ZF0", "note", 2.0, 4.082, 4.05, "quoted"),
            CurvePoint("91282CGT2", "note", 4.97, 3.54, 3.55, "quoted", "5Y"),
            CurvePoint("91282CGM7", "note", 9.85, 3.43, 3.41, "quoted", "10Y"),
            CurvePoint("912810TN8", "bond", 29.85, 3.62, None, "evaluated", "30Y"),
        ]

    def live_constituents(self, symbol):
        return Constituents(symbol=self._known(symbol), mode="live", date=DAY, values=HOLDINGS)

    async def closes(self, symbols, first, last, *, all_revisions):
        self._read_ledger()
        found = [
            close
            for close in self.stored
            if (close.symbol in symbols if symbols else type(close) is Close)
            and (first or dt.date.min) <= close.date <= (last or dt.date.max)
        ]
        return found if all_revisions else list({(c.symbol, c.date): c for c in found}.values())

    async def latest_closes(self):
        self._read_ledger()
        return list({close.symbol: close for close in self.stored}.values())

    async def journal(self, kind, after, first, symbols):
        return Journal(
            next="4-0", values=await self.closes(symbols, first, None, all_revisions=True)
        )

    async def constituents(self, symbol, date, revision, basis):
        self._read_ledger()
        if date not in (None, YESTERDAY):
            raise InputError(f"{symbol} has no close on {date}")
        return replace(self.live_constituents(symbol), date=YESTERDAY)

    async def proforma(self, symbol, date):
        self._read_ledger()
        if self._known(symbol) != "LONG":
            raise InputError(f"{symbol} has no pro-forma yet")
        month_end = dt.date(2023, 4, 28)
        return Proforma(
            symbol=symbol, mode="live", date=DAY, rebalance_date=month_end, values=HOLDINGS[:1]
        )

    async def analyse(self, report, *arguments):
        return await getattr(self, report.__name__)(*arguments)

    async def returns(self, symbols, date):
        periods = {"day_pct": -0.175, "mtd_pct": 1.25, "qtd_pct": 1.25, "ytd_pct": -3.5}
        periods |= {"y1_pct": 7.75, "y3_pct": 2.5, "y5_pct": None, "y10_pct": None}
        return [
            Returns(
                symbol=close.symbol,
                date=close.date,
                level=close.level,
                status=close.status,
                previous_date=dt.date(2023, 4, 6),
                **periods,
            )
            for close in await self._closes_on(symbols, date)
        ]

    async def risk(self, symbols, date):
        durations = {f"krd_{key}": years / 5 for key, years in KEY_YEARS.items()}
        rest = {"status": "final", "quoted": 0.04, "modified_duration": 15.7, "spread_bp": 2.5}
        return [
            Risk(symbol=c.symbol, date=c.date, **durations, **rest)
            for c in await self._closes_on(symbols, date)
        ]

    async def attribution(self, symbol, start, last):
        if symbol == "YIELD":
            raise InputError(f"{symbol} is a yield, so it has no return to explain")
        (end,) = await self._closes_on([symbol], last)
        return Attribution(
            symbol=symbol,
            first_date=start if isinstance(start, dt.date) else dt.date(2023, 3, 31),
            last_date=end.date,
            status=end.status,
            quoted=1.0,
            return_pct=1.25,
            carry_pct=0.5,
            curve_pct=0.785,
            spread_pct=-0.035,
            inflation_pct=0.0,
            days=5,
            days_without_curve=0,
            **{f"curve_{key}_pct": years / 100 for key, years in KEY_YEARS.items()},
        )

    async def series(self, symbol, first, last):
        closes = await self.closes([symbol], first, last, all_revisions=False)
        columns = ("date", "level", "yield_pct")
        return Series(symbol=symbol, **{n: [getattr(c, n) for c in closes] for n in columns})

    async def _closes_on(self, symbols, date):
        closes = await self.closes(symbols or None, date, date, all_revisions=False)
        latest = {close.symbol: close for close in closes}
        for symbol in set(symbols).difference(latest):
            raise InputError(f"{symbol} has no stored close")
        return list(latest.values())

    def _known(self, symbol):
        if all(symbol != definition.symbol for definition in self.defined):
            raise InputError(f"there is no index {symbol}")
        return symbol

    def _read_ledger(self):
        if not self.state.ledger_ok:
            raise LedgerError("the ledger is locked")
