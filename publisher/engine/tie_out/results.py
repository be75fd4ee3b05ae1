"""What goes into a tie-out, and what comes out."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from publisher.engine.tie_out.dating import PriceGap
from publisher.engine.tie_out.lots import Lot
from publisher.engine.tie_out.par import TipsPar

TOTAL_TOLERANCE = 0.005
"""Net assets count payables that no file lists, such as a month's distribution."""


class Stated(NamedTuple):
    """What a holdings file says, or the settings in its place."""

    lots: Sequence[Lot]
    as_of: dt.date
    cash_usd: float
    shares: float
    nav: float | None = None
    net_assets_usd: float | None = None
    cash_is_balance: bool = False
    """Whether the cash includes "other assets": all that net assets have beyond the securities."""
    weight_step_pct: float = 0.0
    """The last digit of the weights."""
    total_weight_pct: float | None = None
    is_plain: bool = True
    """Whether it gives nothing of a security but its identifier and par."""
    tips_par: TipsPar | None = None

    @property
    def lists_all(self) -> bool:
        """Whether its weights show that its rows add up to its net assets."""
        return abs((self.total_weight_pct or 0) / 100 - 1) < TOTAL_TOLERANCE


class TiedRow(msgspec.Struct, frozen=True, kw_only=True):
    """`value` is ours, with accrued interest. `price_source` is `file`, or that of our mark."""

    place: str
    cusip: str
    par: float
    original_par: float
    price: float | None
    price_source: str
    value: float | None
    stated_value: float | None
    ties: bool | None
    """None if the file gives nothing to compare with."""


@dataclass
class TieOut:
    """A fund ties if there are no `problems`. `notes` say how its file was understood."""

    cash_usd: float
    par_usd: dict[str, float] = field(default_factory=dict)
    strips_prices: dict[str, float] = field(default_factory=dict)
    """The file's price for each STRIPS that has one, averaged over its lots."""
    rows: list[TiedRow] = field(default_factory=list)
    nav: float | None = None
    """Per share on the file's date, if every row has a price or a value."""
    stated_nav: float | None = None
    price_gap: PriceGap | None = None
    cash_had_accrued: bool = False
    """Whether the file's cash included accrued interest, which `cash_usd` does not."""
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def figure(number: float, decimals: int) -> float | None:
    return round(float(number), decimals) if math.isfinite(number) else None
