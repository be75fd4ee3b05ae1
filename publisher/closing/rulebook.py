"""The settings that decide what is calculated, and when."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated

from msgspec import Meta

from publisher.bonds.calendar import Calendar
from publisher.engine.schedule import Event, ScheduleSettings, close_times, events
from publisher.errors import InputError
from publisher.indices.definition import Basket, IndexDefinition, Ladder, Leveraged
from publisher.messages import NOTICE, SIMULATED, Definition, Mode
from publisher.pricing.belief import BeliefLimits, Limit

Share = Annotated[float, Meta(ge=0, le=1)]


class ReviewLimits(BeliefLimits, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Errors, moves and gaps are in yield, averaged over an index's holdings by their risk."""

    min_quoted: Share = 0.0
    """The share of market value that must be quoted."""
    max_error_bp: Limit = 10.0
    """Unless the day's curve alone would leave more than a third of that error."""
    large_move_bp: Limit = 25.0
    """A day's move that waits for a second source, at 5 years or more."""
    max_unsupported: Share = 0.5
    """It has no effect, and is accepted so that released settings files still open."""
    max_feed_gap_bp: Limit = 5.0
    max_amount: Limit = 1.5
    """Of one security, as a multiple of the largest real one of its type."""
    hold_for_auctions: bool = True


class CloseSettings(ReviewLimits, frozen=True, kw_only=True, forbid_unknown_fields=True):
    final_after_s: Annotated[int, Meta(ge=0, le=4 * 3600)] = 900
    folder: str | None = None
    """For the end-of-day files. Left out: `eod` in the data folder."""
    publish_constituents: bool = True


@dataclass(frozen=True)
class Rulebook:
    definitions: Sequence[IndexDefinition]
    calendar: Calendar = field(default_factory=Calendar)
    schedule: ScheduleSettings = field(default_factory=ScheduleSettings)
    closes: CloseSettings = field(default_factory=CloseSettings)
    fund_close_times: Sequence[dt.time] = ()

    @property
    def symbols(self) -> list[str]:
        return [definition.symbol for definition in self.definitions]

    def only(self, symbols: Sequence[str] | None) -> "Rulebook":
        """The same rules for those indices alone, and those that they are leveraged on.

        With none named, it is all of them.
        """
        if not symbols:
            return self
        wanted = set(symbols)
        if unknown := sorted(wanted.difference(self.symbols)):
            problem = f"there is no index {unknown[0]!r}: `bondtape indices` lists them"
            if self.fund_close_times:
                problem += (
                    ". A fund is not an index: `backfill` values funds when it names no index"
                )
            raise InputError(problem)
        named = (each for each in self.definitions if each.symbol in wanted)
        wanted |= {each.underlying for each in named if isinstance(each, Leveraged)}
        return replace(self, definitions=[d for d in self.definitions if d.symbol in wanted])

    def shut_on(self, days: Sequence[dt.date]) -> "Rulebook":
        """The same rules, with the bond market shut on these days too, such as withdrawn ones."""
        return replace(self, calendar=self.calendar.shut_on(days))

    def close_times(self, day: dt.date) -> dict[dt.time, list[IndexDefinition]]:
        return close_times(day, self.definitions, self.calendar, self.fund_close_times)

    def events(self, day: dt.date) -> list[Event]:
        return events(day, self.definitions, self.schedule, self.calendar, self.fund_close_times)

    def messages(self, mode: Mode) -> list[Definition]:
        return [self._message(definition, mode) for definition in self.definitions]

    def _message(self, index: IndexDefinition, mode: Mode) -> Definition:
        rebalance: str
        if isinstance(index, Basket):
            kind, base_level, rebalance = "basket", index.base_level, index.rebalance
        elif isinstance(index, Ladder):
            kind, base_level, rebalance = "ladder", index.base_level, "annual"
        elif isinstance(index, Leveraged):  # consumers of earlier releases know no other `kind`
            kind, base_level, rebalance = "basket", index.base_level, "daily"
        else:
            kind, base_level, rebalance = "yield", None, "on-the-run"
        return Definition(
            symbol=index.symbol,
            mode=mode,
            name=index.name or index.symbol,
            family=index.family,
            methodology=index.methodology,
            kind=kind,  # type: ignore[arg-type]
            base_level=base_level,
            decimals=index.decimals,
            rebalance=rebalance,
            settlement=index.settlement,
            price_side=index.price_side,
            close_time=f"{index.close_time:%H:%M}",
            first_tick=f"{self.schedule.first_tick:%H:%M}",
            last_tick=f"{self.schedule.last_tick:%H:%M}",
            interval_s=self.schedule.interval_s,
            notice=f"{SIMULATED} {NOTICE}" if mode == "demo" else NOTICE,
            underlying=index.underlying if isinstance(index, Leveraged) else None,
            leverage=index.leverage if isinstance(index, Leveraged) else None,
        )
