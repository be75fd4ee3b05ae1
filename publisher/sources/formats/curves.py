"""Par yield curves, nominal and real, from Treasury and from FRED."""

from publisher.bonds.inputs import CurveKind, Inputs, ParCurve
from publisher.errors import InputError
from publisher.sources.formats import checks
from publisher.sources.tables.cells import clean
from publisher.sources.tables.layout import DATE, Layout
from publisher.sources.tables.table import Table

_MONTHS = (1, 1.5, 2, 3, 4, 6)
_YEARS = (1, 2, 3, 5, 7, 10, 20, 30)
_REAL_YEARS = (5, 7, 10, 20, 30)

_TREASURY = {f"{n} Mo": n / 12 for n in _MONTHS} | {f"{n} Yr": float(n) for n in _YEARS}
_FRED_NOMINAL = {f"DGS{n}MO": n / 12 for n in (1, 3, 6)} | {f"DGS{n}": float(n) for n in _YEARS}
_FRED_REAL = {f"DFII{n}": float(n) for n in _REAL_YEARS}

TREASURY = Layout(
    "Treasury par yield curves",
    {"date": DATE}
    | {f"{n} Mo": f"{n} Month|{n} Months|{n} Mos|{n}M" for n in _MONTHS}
    | {f"{n} Yr": f"{n} Year|{n} Years|{n} Yrs|{n}Y" for n in _YEARS},
    needs=("date", "|".join(_TREASURY)),
    us_dates=True,
)
FRED = Layout(
    "FRED par yield curves",
    {"date": DATE} | dict.fromkeys(_FRED_NOMINAL | _FRED_REAL, ""),
    needs=("date", "|".join(_FRED_NOMINAL | _FRED_REAL)),
)


def read_fred(table: Table) -> Inputs:
    return _read(table, {"nominal": _FRED_NOMINAL, "real": _FRED_REAL})


def read_treasury(table: Table) -> Inputs:
    """Treasury's two files differ only in their tenors, and in `5 YR` against `5 Yr`."""
    tenors = [column for column in _TREASURY if column in table.columns]
    if _TREASURY[tenors[0]] < _REAL_YEARS[0]:
        return _read(table, {"nominal": _TREASURY})
    if not clean(table.headings[tenors[0]]).endswith("YR"):
        raise InputError(
            f"{table.name} has no tenor under 5 years, so its yields could be real or nominal. "
            "Head real yields `5 YR`, as Treasury does, or add a nominal curve's short tenors."
        )
    return _read(table, {"real": _TREASURY})


def _read(table: Table, kinds: dict[CurveKind, dict[str, float]]) -> Inputs:
    texts = [table.texts(column) for column in table.columns if column != "date"]
    table.keep([any(row) for row in zip(*texts, strict=True)], "without yields")
    days = table.days()
    keyed = []
    for kind, all_tenors in kinds.items():
        tenors = {column: years for column, years in all_tenors.items() if column in table.columns}
        if len(tenors) == 1:
            raise InputError(
                f"{table.name} has one tenor, {next(iter(tenors))}, which is not a curve. "
                "Download all the tenors as one file."
            )
        columns = [table.read(column, checks.rate_pct) for column in tenors]
        curves = []
        for row, yields in enumerate(zip(*columns, strict=True)):
            points = [p for p in zip(tenors.values(), yields, strict=True) if p[1] is not None]
            if points:
                years, pct = zip(*points, strict=True)
                curves.append(ParCurve(kind, days[row], years, pct))
                keyed.append((row, (kind, days[row]), curves[-1]))
        _refuse_fractions(table, curves)
    return Inputs(curves=sorted(table.unique(keyed, "curve"), key=lambda curve: curve.date))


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
