"""What users import, one record type per kind of fact.

Amounts are dollars of original par and rates are percent. `None` means not reported.
"""

import datetime as dt
from typing import Literal

import msgspec

SecurityType = Literal["bill", "cmb", "note", "bond", "tips", "frn"]
CurveKind = Literal["nominal", "real"]


class Tranche(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """One sale of a security, identified by CUSIP and issue date."""

    cusip: str
    issue_date: dt.date
    type: SecurityType
    term: str
    """The auction series, alike for a new issue and its reopenings: `13-Week`, `30-Year`."""
    maturity: dt.date
    amount_usd: float
    """Includes `soma_usd`. For an announcement, the offering amount."""
    origin: Literal["auction", "statement", "announcement"] = "auction"
    """Where two records describe one tranche, the origin named first here wins."""
    soma_usd: float = 0.0
    offering_usd: float | None = None
    coupon_pct: float | None = None
    dated_date: dt.date | None = None
    auction_date: dt.date | None = None
    first_coupon: dt.date | None = None
    call_date: dt.date | None = None
    """The first date on which Treasury may call it."""
    called_date: dt.date | None = None
    """The date on which it was, or will be, redeemed by a call."""
    base_cpi: float | None = None
    spread_pct: float | None = None
    discount_rate_pct: float | None = None
    announcement_date: dt.date | None = None


class Figure(msgspec.Struct, frozen=True, gc=False):
    """A reported amount of one security on one date."""

    kind: Literal["outstanding", "soma", "stripped"]
    cusip: str
    date: dt.date
    amount_usd: float


class SomaReport(msgspec.Struct, frozen=True, gc=False):
    """A complete list of the Fed's holdings exists for `date`: a security not in it is not held."""

    date: dt.date


class Buyback(msgspec.Struct, frozen=True, gc=False):
    """Par that Treasury bought back, by settlement date."""

    cusip: str
    date: dt.date
    amount_usd: float


class ClosingPrice(msgspec.Struct, frozen=True, gc=False):
    """A clean price per 100. A single price is both sides."""

    date: dt.date
    cusip: str
    bid: float
    ask: float
    time: str = ""
    """`HH:MM` in New York if it serves only the indices closing then, else empty."""


class ReferenceCpi(msgspec.Struct, frozen=True, gc=False):
    """Treasury's reference CPI for a day. It outranks one derived from `MonthlyCpi`."""

    date: dt.date
    cpi: float


class MonthlyCpi(msgspec.Struct, frozen=True, gc=False):
    """CPI-U, not seasonally adjusted, for the month that begins on `date`."""

    date: dt.date
    cpi: float


class ParCurve(msgspec.Struct, frozen=True):
    """One day's par yields, by ascending tenor."""

    kind: CurveKind
    date: dt.date
    tenor_years: tuple[float, ...]
    yield_pct: tuple[float, ...]


class FittedCurve(msgspec.Struct, frozen=True):
    """One day's continuously compounded zero yields, as the Federal Reserve's staff fit them."""

    kind: CurveKind
    date: dt.date
    tenor_years: tuple[float, ...]
    zero_pct: tuple[float, ...]


class OfficialLevel(msgspec.Struct, frozen=True, gc=False):
    """An index's close as its sponsor published it. No level of ours depends on it."""

    symbol: str
    date: dt.date
    level: float


class Inputs(msgspec.Struct, kw_only=True):
    """Any mix of records: a file's content, or a slice of the ledger."""

    tranches: list[Tranche] = []
    figures: list[Figure] = []
    soma_reports: list[SomaReport] = []
    buybacks: list[Buyback] = []
    prices: list[ClosingPrice] = []
    reference_cpi: list[ReferenceCpi] = []
    monthly_cpi: list[MonthlyCpi] = []
    curves: list[ParCurve] = []
    fitted_curves: list[FittedCurve] = []
    official_levels: list[OfficialLevel] = []
