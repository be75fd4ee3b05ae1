"""A monthly statement's own totals, against which its securities are added up."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from publisher.sources.tables.table import Table

ROUNDING_USD = 2e7
"""Over some hundreds of rows."""


class Section(NamedTuple):
    """The securities of one class, such as `Notes`, in one statement."""

    date: dt.date
    name: str


def sections(table: Table) -> list[Section]:
    return list(map(Section, table.days(), table.texts("class")))


def stated_totals(table: Table, column: str, scale: float) -> dict[Section, list[float]]:
    """Each section's totals of `column`, the likeliest first. Call it before totals are dropped.

    Any of them may vouch for the rows: the labels vary over the years, and the total of
    unmatured bills in June 2012 is itself wrong.
    """
    scale = table.scales.get(column, scale)
    totals: dict[Section, dict[str, float]] = defaultdict(dict)
    blank = [""] * len(table)
    rows = zip(table.dates("date"), table.texts("class"), table.texts("security"), strict=True)
    for (date, name, label), cell in zip(rows, table.columns.get(column, blank), strict=True):
        words = label.lower().split()
        if date and words[:1] == ["total"]:
            try:
                amount = table.amount(cell)
            except ValueError:  # `*`, or a misprint that is no reason to lose the securities
                continue
            part = next((word for word in words if word in ("unmatured", "matured")), "all")
            if amount is not None:
                totals[Section(date, name)][part] = amount * scale
    return {section: found for section, parts in totals.items() if (found := _candidates(parts))}


def _candidates(parts: Mapping[str, float]) -> list[float]:
    found = [parts["unmatured"]] if "unmatured" in parts else []
    if "all" in parts:
        found += [parts["all"] - parts.get("matured", 0.0), parts["all"]]
    return found


def excesses(
    totals: Mapping[Section, list[float]], sums: Mapping[Section, float]
) -> dict[Section, float]:
    """By how much the securities add up to more than the total, where they do not agree."""

    def with_sister(section: Section) -> float:
        """Early statements list TIPS as notes and as bonds, over one total."""
        return sum(
            amount
            for other, amount in sums.items()
            if other.date == section.date and other.name[:9] == section.name[:9] == "Inflation"
        )

    return {
        section: sums[section] - stated[0]
        for section, stated in totals.items()
        if section in sums
        and not any(
            abs(added - total) <= ROUNDING_USD
            for total in stated
            for added in (sums[section], with_sister(section) or sums[section])
        )
    }


def mismatch(section: Section, excess_usd: float) -> str:
    return (
        f"the rows of {section.name} on {section.date} add up to ${abs(excess_usd) / 1e6:,.0f} "
        f"million {'more' if excess_usd > 0 else 'less'} than the statement's own total"
    )
