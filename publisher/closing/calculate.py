"""From a day's closes and their prices to a table of figures, a row for each index and fund."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from publisher.closing import leveraged
from publisher.closing.archive import Archive
from publisher.closing.due import Due
from publisher.closing.entry import AnyEntry, Entry, NavEntry
from publisher.closing.marks import EarlierMarks
from publisher.closing.series import Series
from publisher.engine.close import CloseInputs, Result, strike
from publisher.engine.funds import Fund, as_nav, nav_inputs, position
from publisher.indices.composition import Composition, IndexStopped, as_sold
from publisher.indices.definition import (
    IndexDefinition,
    Leveraged,
    OnTheRunYield,
    SelectingIndex,
    settlement_date,
)
from publisher.indices.rebalance import check_no_rebalance_missed, incoming, select
from publisher.pricing.marks import Marks

Proformas = Mapping[tuple[str, dt.date], str]
"""The digest of each announced composition, by symbol and rebalance date."""


class Row(NamedTuple):
    """A calculated close or NAV, not yet reviewed or rounded."""

    due: Due
    inputs: CloseInputs
    result: Result
    measured_from: Marks | None = None
    """For a fund, the earlier marks that its change is measured from."""

    @property
    def symbol(self) -> str:
        return self.due.subject.symbol


def calculate(
    archive: Archive,
    closes: Sequence[Due],
    prices: Mapping[str, Marks],
    earlier: EarlierMarks,
    proformas: Proformas,
    *,
    reselect: bool,
    restates: bool = False,
) -> tuple[list[Row], dict[str, IndexStopped]]:
    """A row for each close that has `prices`, and by symbol why some cannot be calculated.

    With `reselect`, a stored close chooses its composition again from the current inputs. With
    `restates`, a final leveraged close looks up its interest rate again.
    """
    prepared, problems = [], {}
    for close in closes:
        subject, before = close.subject, None
        if (marks := prices.get(subject.symbol)) is None:
            continue
        try:
            if isinstance(subject, Fund):
                before = marks_before_nav(archive, earlier, subject, close.series)
                inputs = _fund_inputs(archive, subject, marks, before)
            elif isinstance(subject, Leveraged):
                inputs = leveraged.inputs(archive, close, keeps_rate=not restates)
            else:
                inputs = _index_inputs(archive, subject, close, marks, proformas, reselect)
        except IndexStopped as problem:
            problems[subject.symbol] = problem
        else:
            prepared.append((close, inputs, before))

    results, table = strike(archive.reference, [inputs for _, inputs, _ in prepared]), []
    for close, inputs, before in prepared:
        if isinstance(result := results[close.subject.symbol], IndexStopped):
            problems[close.subject.symbol] = result
        else:
            result = as_nav(result) if isinstance(close.subject, Fund) else result
            table.append(Row(close, inputs, result, before))
    return table, problems


def inputs_as_stored(archive: Archive, entry: AnyEntry, previous: Entry | None) -> CloseInputs:
    """What a stored revision was calculated from. `previous` is the close that it names."""
    if isinstance(entry, NavEntry):
        stored, reference, last = entry.workings.inputs, archive.reference, None
        fund = archive.fund(stored.fund)
        if stored.previous_marks and stored.previous_settle:
            before = archive.marks(stored.previous_marks)
            last = position(fund, reference, before, stored.previous_settle)
        inputs = nav_inputs(fund, reference, archive.marks(stored.marks), stored.settle, last)
        return inputs._replace(price_settle=entry.workings.price_settle)
    workings = entry.workings
    return CloseInputs(
        archive.definition(workings.definition),
        workings.settle,
        archive.marks(workings.marks),
        archive.position(previous) if previous else None,
        archive.composition(workings.composition) if workings.rebalanced or not previous else None,
        workings.price_settle or workings.settle,
        workings.leverage,
    )


def marks_before_nav(
    archive: Archive, earlier: EarlierMarks, fund: Fund, series: Series
) -> Marks | None:
    """What a fund's change is measured from: its last NAV's marks, unless a later day has some."""
    if series.last and (not earlier.digests or series.last.close.date >= earlier.date):
        return archive.marks(series.last.workings.marks)
    if not earlier.digests:
        return None
    until_its_close = [time for time in earlier.digests if time <= fund.close_time]
    return archive.marks(earlier.digests[max(until_its_close, default=min(earlier.digests))])


def _fund_inputs(archive: Archive, fund: Fund, marks: Marks, before: Marks | None) -> CloseInputs:
    reference, last = archive.reference, None
    if before:
        settled = settlement_date(fund.settlement, before.date, reference.calendar)
        last = position(fund, reference, before, settled)
    settle = settlement_date(fund.settlement, marks.date, reference.calendar)
    return nav_inputs(fund, reference, marks, settle, last)


def _index_inputs(
    archive: Archive,
    index: SelectingIndex,
    close: Due,
    marks: Marks,
    proformas: Proformas,
    reselect: bool,
) -> CloseInputs:
    day, calendar = marks.date, archive.reference.calendar
    last, stored = close.series.last, close.stored
    assert not isinstance(last, NavEntry)
    previous = archive.position(last) if last else None
    if not isinstance(stored, Entry):
        if last:
            check_no_rebalance_missed(index, last.close.date, day, calendar)
            _check_same_kind(archive.definition(last.workings.definition), index)
        settle = settlement_date(index.settlement, day, calendar)
        new = _incoming(archive, index, marks, last, proformas)
        return CloseInputs(index, settle, marks, previous, new)

    # How a close settles is fixed by its first revision, and as a rule so is what it holds.
    workings = stored.workings
    follows_another_day = workings.previous_date != (last.close.date if last else None)
    if reselect or stored.close.hold or follows_another_day:
        new = _incoming(archive, index, marks, last, proformas)
    else:
        new = archive.composition(workings.composition) if workings.rebalanced else None
    return CloseInputs(index, workings.settle, marks, previous, new)


def _incoming(
    archive: Archive, index: SelectingIndex, marks: Marks, last: Entry | None, proformas: Proformas
) -> Composition | None:
    """The composition that takes over at this close, or None if the old one stays."""
    reference, day = archive.reference, marks.date
    if announced := proformas.get((index.symbol, day)):
        return as_sold(archive.composition(announced), reference)
    clean = marks.price(index.price_side)
    if last is None:
        return select(index, reference, day, clean)
    return incoming(index, reference, day, clean, last.close.date, last.workings.rebalanced)


def _check_same_kind(before: IndexDefinition, now: IndexDefinition) -> None:
    if any(
        isinstance(before, kind) != isinstance(now, kind) for kind in (OnTheRunYield, Leveraged)
    ):
        raise IndexStopped("its stored closes are of another `kind`: give it a new symbol")
