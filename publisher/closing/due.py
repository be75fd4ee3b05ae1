"""Which closes a day has in the ledger, and which missing ones a job may create."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from msgspec.structs import replace

from publisher.bonds.calendar import epoch_s
from publisher.bonds.inputs import ClosingPrice
from publisher.closing.archive import Archive
from publisher.closing.entry import AnyEntry, Entry, NavEntry
from publisher.closing.job import Corrections, Job
from publisher.closing.rulebook import Rulebook
from publisher.closing.series import Series
from publisher.engine.funds import Fund, wrong_date
from publisher.engine.schedule import fund_close_time
from publisher.indices.definition import IndexDefinition, OnTheRunYield

_LONGEST_BREAK = dt.timedelta(days=5)

LeftOut = Literal["before its series", "behind final closes", "undated holdings"]
"""The reasons for not creating a close that an operator should hear of."""


class Day(NamedTuple):
    """What the ledger has for one day."""

    date: dt.date
    closes: Mapping[str, AnyEntry]
    """The latest revision of each close and NAV, by symbol."""
    marks: Mapping[dt.time, str]
    """The digest of the best marks so far for each close time."""
    prices: Sequence[ClosingPrice]


class Due(NamedTuple):
    """A close or NAV that the day has, or may be given."""

    subject: IndexDefinition | Fund
    time: dt.time
    """Its close time on this day. That of `subject` is for a day on which no market shuts early."""
    series: Series
    stored: AnyEntry | None
    may_be_final: bool
    underlying: Entry | None = None
    """For a leveraged index, the close of the same day that it follows."""

    @property
    def is_final(self) -> bool:
        return self.stored is not None and self.stored.is_final


def closes_due(
    job: Job, rulebook: Rulebook, archive: Archive, day: Day, series: Mapping[str, Series]
) -> tuple[list[Due], dict[str, LeftOut]]:
    """The day's closes, indices before funds, and why some others were left out."""
    date, times = day.date, rulebook.close_times(day.date)
    scheduled: dict[str, tuple[IndexDefinition | Fund, dt.time]]
    scheduled = {
        index.symbol: (index, time) for time, indices in times.items() for index in indices
    }
    if rulebook.calendar.is_business_day(date):
        for fund in job.funds:
            if not wrong_date(fund.as_of, fund.max_age_days, date):
                time = fund_close_time(fund.close_time, date, rulebook.calendar)
                scheduled[fund.symbol] = fund, time
    # A stored close keeps its definition and its time, whatever the settings have since become.
    for symbol, entry in day.closes.items():
        if isinstance(entry, NavEntry):
            scheduled[symbol] = _holdings_for(job, archive, entry), entry.close_time
        elif not job.book:
            scheduled[symbol] = archive.definition(entry.workings.definition), entry.close_time

    all_times = {time for _, time in scheduled.values()}
    may_be_final = {time: job.may_be_final(date, time) for time in all_times}
    can_be_struck = {
        time: may_be_final[time] or (time in day.marks and epoch_s(date, time) <= job.now_s)
        for time in all_times
    }
    stored_until = max((each.stored_until for each in series.values()), default=dt.date.min)
    due, left_out = [], {}
    for symbol, (subject, time) in scheduled.items():
        if (own := series.get(symbol)) is None:
            continue
        close = Due(subject, time, own, day.closes.get(symbol), may_be_final[time])
        verdict: bool | LeftOut
        if job.book:
            verdict = time == job.book.time and not close.is_final
        elif close.stored:
            verdict = True
        else:
            verdict = can_be_struck[time] and _may_create(job, close, date, stored_until)
        if verdict is True:
            due.append(close)
        elif verdict:
            left_out[symbol] = verdict
    due.sort(key=lambda close: (isinstance(close.subject, Fund), close.time))
    return due, left_out


def has_resumed(series: Series) -> bool:
    """Whether this run has taken a series past its newest stored close."""
    return isinstance(series.last, Entry) and series.last.close.date > series.stored_until


def _may_create(job: Job, close: Due, day: dt.date, stored_until: dt.date) -> bool | LeftOut:
    """`stored_until` is the date of the newest stored close of any symbol."""
    subject, series = close.subject, close.series
    if isinstance(subject, Fund):
        if not (series.last or day >= job.starts_from):
            return False
        return "undated holdings" if job.mode == "backfill" and not subject.is_dated else True
    if job.corrections:
        return _restating_creates(job, job.corrections, series, day, stored_until)
    if job.releases or day > job.last:
        return False
    is_asked_for = day >= job.starts_from
    if series.last is None:
        has_begun = series.stored_until > dt.date.min
        return is_asked_for and ("before its series" if has_begun else True)
    # Going on without a missing input would leave a gap that only `restate` could fill.
    if series.is_stopped and not isinstance(subject, OnTheRunYield):
        return False
    if day <= series.final_until:
        return is_asked_for and "behind final closes"
    return True


def _restating_creates(
    job: Job, corrections: Corrections, series: Series, day: dt.date, stored_until: dt.date
) -> bool:
    """A day that an index missed for want of the restated input gets its close."""
    if series.last is None:
        return False
    if has_resumed(series) and day <= stored_until:  # it goes on as far as the other indices
        return not series.is_stopped
    if day in corrections.days:
        return True
    if series.last.close.date < job.first - _LONGEST_BREAK:
        return False  # it is left to `backfill`, which misses no day in between
    reach = corrections.reach
    is_reached = (reach.revalues(day) or day >= reach.reselect_from) and day <= stored_until
    # A file that runs past the series' end must not make it jump the days before its own.
    is_on_the_way = series.stored_until < day <= job.last
    return is_reached or is_on_the_way


def _holdings_for(job: Job, archive: Archive, stored: NavEntry) -> Fund:
    """Until it is final, a NAV takes a mended file or a newer one in place of its own."""
    own, day = archive.fund(stored.workings.inputs.fund), stored.close.date
    fund = next((fund for fund in job.funds if fund.symbol == own.symbol), None)
    if fund is None or wrong_date(fund.as_of, fund.max_age_days, day) or fund.as_of < own.as_of:
        return own
    # The day's own file comes after its NAV, and is no correction of the file before it.
    is_mended = job.corrections and (fund.as_of == own.as_of or fund.as_of < day)
    return replace(fund, close_time=own.close_time) if is_mended or not stored.is_final else own
