"""A tick for every index and fund at once. Each array has an element per line."""

import datetime as dt
import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import compress, repeat
from operator import call
from typing import Any

import numpy as np
from msgspec.structs import replace

from publisher.bonds.arrays import Floats
from publisher.bonds.reference import Reference
from publisher.engine.lines import Line
from publisher.engine.tick_sums import Held, TickSums
from publisher.indices.on_the_run import years_to_maturity, yield_level
from publisher.messages import Inav, Mode, Tick, TickStatus
from publisher.pricing.marks import Marks

NORMAL_QUOTED_SHARE = 0.95
STALE_CARRIED_SHARE = 0.5
_SCALE = 1e4  # four decimals, for every figure but the levels


class TickMatrix:
    """The day's lines as arrays. `lines` has the indices first, then the funds."""

    def __init__(self, reference: Reference, day: dt.date, lines: Sequence[Line]) -> None:
        self.lines = lines
        self.high = np.full(len(lines), np.nan)
        self.low = np.full(len(lines), np.nan)
        self._sums = TickSums(reference, day, lines)
        self.yield_pct = self._sums.yields.yield_pct
        """Turns mids into yields on the market's settlement date."""

        self._day = day
        self._symbols = [line.symbol for line in lines]
        self._types = [_message_type(line) for line in lines]
        self._doubtful = [line.doubtful for line in lines]
        self._level_scale = np.array([10.0**line.decimals for line in lines])
        self._divisor = np.array([line.divisor for line in lines])
        self._cash_usd = np.array([line.cash_usd for line in lines])
        self._kept_cash_usd = np.array([(e.cash_usd - e.loan_usd) * e.keeps_cash for e in lines])
        self._leverage = np.array([line.leverage for line in lines])
        self._previous = np.array([line.previous_level or math.nan for line in lines])
        self._has_previous = ~np.isnan(self._previous)
        self._previous_published = _rounded(self._previous, self._level_scale)
        self._previous_yield_pct = np.array([line.baselines.previous_yield_pct for line in lines])
        self._month_end = np.array([line.baselines.month_end_level for line in lines])
        self._year_end = np.array([line.baselines.year_end_level for line in lines])
        self._official = [(at, line.official) for at, line in enumerate(lines) if line.official]

        terms = reference.terms
        years = years_to_maturity(terms.maturity, day)
        self._on_the_run = [
            (place, row := line.composition.rows[0], terms.coupon_pct[row], years[row])
            for place, line in enumerate(lines)
            if line.kind == "yield"
        ]

    @np.errstate(all="ignore")
    def ticks(self, marks: Marks, mode: Mode, seq: int, time: dt.datetime) -> list[Tick]:
        """A message for each line that has a level worth publishing."""
        held, value_x_error = self._sums.at(marks)
        level, yield_pct, modified_duration = self._levels(held, marks)
        self.high, self.low = np.fmax(self.high, level), np.fmin(self.low, level)

        # Cash alone is priced exactly.
        quoted = _ratio(held.quoted_usd, held.value_usd, otherwise=1.0)
        evaluated = _ratio(held.evaluated_usd, held.value_usd)
        carried = 1 - quoted - evaluated

        # `change_pct` is of the exact levels, as a close's is. The others add up as published.
        published_level, published_yield = _rounded(level, self._level_scale), _rounded(yield_pct)
        change = np.where(self._has_previous, published_level - self._previous_published, 0.0)
        change_pct = np.where(self._has_previous, _change_pct(level, self._previous), 0.0)
        yield_change_bp = 100 * (published_yield - self._previous_yield_pct)

        columns: dict[str, Iterable[Any]] = {
            "symbol": self._symbols,
            "mode": repeat(mode),
            "date": repeat(self._day),
            "seq": repeat(seq),
            "time": repeat(time),
            "status": map(_status, quoted.tolist(), carried.tolist(), self._doubtful),
            **_published(
                self._level_scale, level=level, change=change, high=self.high, low=self.low
            ),
            **_published(
                _SCALE,
                change_pct=change_pct,
                yield_pct=yield_pct,
                modified_duration=modified_duration,
                quoted=quoted,
                evaluated=evaluated,
                carried=carried,
            ),
            **_published_if_known(
                error_bp=np.abs(self._leverage * _ratio(value_x_error, held.value_usd)),
                yield_change_bp=yield_change_bp,
                mtd_pct=_change_pct(published_level, self._month_end),
                ytd_pct=_change_pct(published_level, self._year_end),
            ),
        }
        ticks = list(map(call, self._types, *(columns[name] for name in Tick.__match_args__)))
        for place, (date, ratio) in self._official:
            rebased = round(ticks[place].level * ratio, self.lines[place].decimals)
            ticks[place] = replace(ticks[place], official_basis_level=rebased, official_date=date)
        return list(compress(ticks, np.isfinite(level + yield_pct + modified_duration).tolist()))

    def _levels(self, held: Held, marks: Marks) -> tuple[Floats, Floats, Floats]:
        """Each line's level, yield and modified duration. No level if a holding has no price."""
        level = (held.value_usd + self._cash_usd) / self._divisor
        level[(level < 0) & (self._leverage != 1)] = 0
        level[held.unpriced_usd != 0] = np.nan
        # Cash that is reinvested at the close is left out of the weights, as the close leaves it.
        weights_usd = held.value_usd + self._kept_cash_usd
        yield_pct = _ratio(held.value_x_yield, weights_usd)
        modified_duration = self._leverage * _ratio(held.value_x_duration, weights_usd)
        for place, row, coupon_pct, years in self._on_the_run:
            if math.isfinite(level[place]):
                level[place] = yield_level(coupon_pct, marks.mid[row], years)
                yield_pct[place] = level[place] / 10
        return level, yield_pct, modified_duration


def _message_type(line: Line) -> Callable[..., Tick]:
    return partial(Inav, holdings_date=line.holdings_date) if line.kind == "fund" else Tick


def _status(quoted: float, carried: float, doubtful: bool) -> TickStatus:
    if quoted >= NORMAL_QUOTED_SHARE and not doubtful:
        return "normal"
    return "stale" if carried >= STALE_CARRIED_SHARE else "indicative"


def _ratio(part: Floats, whole: Floats, otherwise: float = 0.0) -> Floats:
    return np.where(whole == 0, otherwise, part / whole)


def _change_pct(level: Floats, before: Floats) -> Floats:
    return 100 * (level - before) / np.abs(before)


def _rounded(figures: Floats, scale: Floats | float = _SCALE) -> Floats:
    return np.rint(figures * scale) / scale + 0.0  # adding 0 turns -0.0 into 0.0


def _published(scale: Floats | float, **figures: Floats) -> dict[str, list[float]]:
    table = _rounded(np.array(list(figures.values())), scale)
    return dict(zip(figures, table.tolist(), strict=True))


def _published_if_known(**figures: Floats) -> dict[str, list[float | None]]:
    table = _rounded(np.array(list(figures.values())))
    known = np.where(np.isfinite(table), table, None)  # type: ignore[call-overload]
    return dict(zip(figures, known.tolist(), strict=True))
