"""Daily par yield curves, nominal and real, from Treasury, FRED and the Federal Reserve's H.15."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from publisher.bonds.inputs import CurveKind, Inputs, ParCurve
from publisher.errors import InputError
from publisher.sources.formats import checks
from publisher.sources.tables.cells import Cell, clean
from publisher.sources.tables.dates import is_date
from publisher.sources.tables.layout import DATE, Layout, Sample, heading
from publisher.sources.tables.table import Table

Tenors = Mapping[str, float]
"""Years, by column."""

_MONTHS = (1, 1.5, 2, 3, 4, 6)
_YEARS = (1, 2, 3, 5, 7, 10, 20, 30)
_REAL_YEARS = (5, 7, 10, 20, 30)


def _series(months: str, years: str, real: str) -> dict[CurveKind, Tenors]:
    """A publisher's names for the tenors, from a pattern for each of the three groups."""
    return {
        "nominal": {months.format(n): n / 12 for n in _MONTHS}
        | {years.format(n): float(n) for n in _YEARS},
        "real": {real.format(n): float(n) for n in _REAL_YEARS},
    }


def _layout(kind: str, date: str, *series: dict[CurveKind, Tenors]) -> Layout:
    names = [name for each in series for tenors in each.values() for name in tenors]
    return Layout(kind, {"date": date} | dict.fromkeys(names, ""), needs=("date", "|".join(names)))


_FRED = _series("DGS{}MO", "DGS{}", "DFII{}")
_H15 = _series("RIFLGFCM{:02}_N.B", "RIFLGFCY{:02}_N.B", "RIFLGFCY{:02}_XII_N.B")
_FEED = _series("BC_{}MONTH", "BC_{}YEAR", "TC_{}YEAR")
_TREASURY = _series("{} Mo", "{} Yr", "")["nominal"]
_AVERAGES = [
    _series("GS{}M", "GS{}", "FII{}"),
    _series("WGS{}MO", "WGS{}YR", "WFII{}"),
    *(
        _series(
            f"RIFLGFCM{{:02}}_N.{end}", f"RIFLGFCY{{:02}}_N.{end}", f"RIFLGFCY{{:02}}_XII_N.{end}"
        )
        for end in ("WF", "M", "A")
    ),
]
_DESCRIPTION = re.compile(
    r"marketyieldonustreasurysecuritiesat(\d+)(month|year)constantmaturity"
    r"quotedon(?:an)?investmentbasis(inflationindexed)?"
)


def _by_descriptions(_: str, header: Sequence[Cell], sample: Sample) -> dict[str, int]:
    """H.15's series by their descriptions, if the rows that give their names have been cut out."""
    found: dict[str, int] = {}
    for place, cell in enumerate(header):
        if match := _DESCRIPTION.fullmatch(heading(cell)[0]):
            years = int(match[1]) / (12 if match[2] == "month" else 1)
            tenors = _H15["real" if match[3] else "nominal"]
            found |= {name: place for name in tenors if tenors[name] == years}
    for row in sample() if found else ():
        texts = [clean(cell) for cell in row[: len(header)]]
        if any("RIFLG" in text.upper() for text in texts):
            break  # the names are there after all, and they tell daily figures from averages
        if dated := [place for place, text in enumerate(texts) if is_date(text)]:
            return {"date": dated[0], **found}
    return {}


FRED = _layout("FRED par yield curves", DATE, _FRED)
H15 = replace(
    _layout("H.15 par yield curves", f"time period|{DATE}", _H15), recognise=_by_descriptions
)
FEED = _layout("Treasury's feed of par yield curves", f"new date|bid curve date|{DATE}", _FEED)
AVERAGES = _layout("average par yields", f"time period|{DATE}", *_AVERAGES)
TREASURY = Layout(
    "Treasury par yield curves",
    {"date": DATE}
    | {f"{n} Mo": f"{n} Month|{n} Months|{n} Mos|{n}M" for n in _MONTHS}
    | {f"{n} Yr": f"{n} Year|{n} Years|{n} Yrs|{n}Y" for n in _YEARS},
    needs=("date", "|".join(_TREASURY)),
    us_dates=True,
)


def read_fred(table: Table) -> Inputs:
    return _read(table, _FRED, is_published=True)


def read_h15(table: Table) -> Inputs:
    return _read(table, _H15, is_published=True)


def read_feed(table: Table) -> Inputs:
    return _read(table, _FEED, is_published=True)


def refuse_averages(table: Table) -> Inputs:
    series = next(column for column in table.columns if column != "date")
    raise InputError(
        f"{table.name}: {series} is a series of weekly, monthly or annual averages, and no day's "
        "curve. Download the daily series, such as DGS10."
    )


def read_treasury(table: Table) -> Inputs:
    """Treasury's two files differ only in their tenors, and in `5 YR` against `5 Yr`."""
    tenors = [column for column in _TREASURY if column in table.columns]
    if len(tenors) == 1:
        raise InputError(
            f"{table.name} has one tenor, {tenors[0]}, which is not a curve. "
            "Download all the tenors as one file."
        )
    # Its pages hold the other tables' columns too, hidden and empty.
    shortest = next((column for column in tenors if any(table.texts(column))), tenors[0])
    is_real = _TREASURY[shortest] >= _REAL_YEARS[0] and clean(table.headings[shortest])[-2:] == "YR"
    if not is_real and _TREASURY[tenors[0]] >= _REAL_YEARS[0]:
        raise InputError(
            f"{table.name} has no tenor under 5 years, so its yields could be real or nominal. "
            "Head real yields `5 YR`, as Treasury does, or add a nominal curve's short tenors."
        )
    # Users head curves of their own this way, with as many decimals as they like.
    return _read(table, {"real" if is_real else "nominal": _TREASURY}, is_published=False)


def _read(table: Table, kinds: Mapping[CurveKind, Tenors], *, is_published: bool) -> Inputs:
    columns = [table.read(column, checks.rate_pct) for column in table.columns if column != "date"]
    table.keep([_has_yields(row) for row in zip(*columns, strict=True)], "without yields")
    days = table.days()
    keyed = []
    for kind, all_tenors in kinds.items():
        tenors = {column: years for column, years in all_tenors.items() if column in table.columns}
        columns = [table.read(column, checks.rate_pct) for column in tenors]
        curves = []
        for row, yields in enumerate(zip(*columns, strict=True)):
            points = [p for p in zip(tenors.values(), yields, strict=True) if p[1] is not None]
            if points := _without_filler(points) if kind == "nominal" else points:
                years, pct = zip(*points, strict=True)
                curves.append(ParCurve(kind, days[row], years, pct))
                keyed.append((row, (kind, days[row]), curves[-1]))
        _refuse_fractions(table, curves)
        if why := _sign_of_averages(curves, is_published=is_published):
            raise InputError(
                f"{table.name} holds {why}. An average is no day's curve: download the daily "
                "figures."
            )
    return Inputs(curves=sorted(table.unique(keyed, "curve"), key=lambda curve: curve.date))


def _has_yields(row: Sequence[float | None]) -> bool:
    """One tenor can yield nothing. A whole row of zeros is a holiday."""
    return any(row) or 0 < sum(value is not None for value in row) < 3


def _without_filler(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """A zero fills in for a missing tenor, unless it is a bill's while rates are near zero."""
    shortest = next((point for point in points if point[1]), (1.0, 0.0))
    bills_may_be_zero = shortest[0] > 1 or shortest[1] < 1
    return [(years, pct) for years, pct in points if pct or (years < 1 and bills_may_be_zero)]


def _refuse_fractions(table: Table, curves: list[ParCurve]) -> None:
    """The 10-year nominal yield was never under 0.5%, nor a whole real curve within 0.06% of 0."""
    long = [curve for curve in curves if curve.tenor_years[-1] >= 10]
    if long and all(
        abs(value) < (0.2 if curve.kind == "nominal" else 0.06)
        for curve in long
        for value in curve.yield_pct
    ):
        raise InputError(
            f"{table.name}: yields such as {long[0].yield_pct[-1]} on {long[0].date} are "
            "fractions. Give them in percent: 4.25, not 0.0425."
        )


def _sign_of_averages(curves: list[ParCurve], *, is_published: bool) -> str | None:
    """FRED gives a series by the week or the month under its daily name."""
    days = sorted({curve.date for curve in curves})
    gaps = {(later - day).days for day, later in pairwise(days)}
    if min(gaps, default=7) < 7:
        return None
    period = "weekly" if min(gaps, default=28) < 28 else "monthly"
    if gaps and all(day.day == 1 for day in days):
        return "monthly figures: every date is the first of a month"
    if len(days) > 2 and gaps in ({7}, {14}):
        return f"weekly figures: every date is a {days[0]:%A}"
    if gaps and (weekend := next((day for day in days if day.weekday() > 4), None)):
        return f"{period} figures: {weekend} is a {weekend:%A}"
    values = (value for curve in curves for value in curve.yield_pct)
    if is_published and (odd := next((v for v in values if abs(v - round(v, 2)) > 1e-4), None)):
        return f"{period} figures: a day's yield has two decimals, unlike {odd}"
    return None
