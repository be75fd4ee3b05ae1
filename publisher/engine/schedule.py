"""When a day's ticks and closes fall."""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Annotated, NamedTuple

import msgspec

from publisher.bonds.calendar import NEW_YORK, Calendar, epoch_s
from publisher.indices.definition import IndexDefinition, check_clock_time, close_time

_AFTER_EARLY_CLOSE_S = 30 * 60
_ROLL = dt.time(19)  # when a yield index rolls: 18:00 in Chicago


class ScheduleSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    interval_s: Annotated[int, msgspec.Meta(ge=1, le=3600)] = 15
    first_tick: dt.time = dt.time(8)
    last_tick: dt.time = dt.time(16, 30)

    def __post_init__(self) -> None:
        check_clock_time("first_tick", self.first_tick)
        check_clock_time("last_tick", self.last_tick)
        if not self.first_tick < self.last_tick <= _ROLL:
            raise ValueError("`last_tick` must be after `first_tick`, and no later than 19:00")


class Event(NamedTuple):
    """A scheduled time: a tick if `seq` is not 0, a close time if `close` is set, or both."""

    time_s: float
    seq: int
    close: dt.time | None


def new_york_date(time_s: float) -> dt.date:
    return dt.datetime.fromtimestamp(time_s, NEW_YORK).date()


def tick_times_s(day: dt.date, settings: ScheduleSettings, calendar: Calendar) -> range:
    if not calendar.is_business_day(day):
        return range(0)
    last_s = epoch_s(day, settings.last_tick)
    if early := calendar.bond_close(day):
        last_s = min(last_s, epoch_s(day, early) + _AFTER_EARLY_CLOSE_S)
    return range(int(epoch_s(day, settings.first_tick)), int(last_s) + 1, settings.interval_s)


def fund_close_time(usual: dt.time, day: dt.date, calendar: Calendar) -> dt.time:
    """When a fund strikes its NAV on `day`: an early close of either market moves it up."""
    return min(filter(None, (usual, calendar.bond_close(day), calendar.nyse_close(day))))


def close_times(
    day: dt.date,
    definitions: Sequence[IndexDefinition],
    calendar: Calendar,
    fund_times: Iterable[dt.time] = (),
) -> dict[dt.time, list[IndexDefinition]]:
    """The indices that close at each time of `day`, earliest first. A fund's may have none."""
    closing: dict[dt.time, list[IndexDefinition]] = {}
    if calendar.is_business_day(day):
        moved: dict[tuple[dt.time, bool], dt.time] = {}
        for definition in definitions:
            if (usual := (definition.close_time, definition.closes_with_nyse)) not in moved:
                moved[usual] = close_time(definition, day, calendar)
            closing.setdefault(moved[usual], []).append(definition)
        for time in fund_times:
            closing.setdefault(fund_close_time(time, day, calendar), [])
    return dict(sorted(closing.items()))


def events(
    day: dt.date,
    definitions: Sequence[IndexDefinition],
    settings: ScheduleSettings,
    calendar: Calendar,
    fund_times: Iterable[dt.time] = (),
) -> list[Event]:
    seqs = {float(at): seq for seq, at in enumerate(tick_times_s(day, settings, calendar), 1)}
    times = close_times(day, definitions, calendar, fund_times)
    closes = {epoch_s(day, time): time for time in times}
    return [Event(at, seqs.get(at, 0), closes.get(at)) for at in sorted(seqs.keys() | closes)]
