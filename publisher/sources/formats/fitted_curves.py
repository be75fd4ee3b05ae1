"""The Federal Reserve's fitted zero curves, nominal (`feds200628`) and TIPS (`feds200805`)."""

from publisher.bonds.inputs import CurveKind, FittedCurve, Inputs
from publisher.errors import InputError
from publisher.sources.formats import checks
from publisher.sources.tables.layout import DATE, Layout
from publisher.sources.tables.table import Table

_TENORS: dict[CurveKind, dict[str, float]] = {
    "nominal": {f"SVENY{years:02}": float(years) for years in range(1, 31)},
    "real": {f"TIPSY{years:02}": float(years) for years in range(2, 21)},
}
_COLUMNS = [column for tenors in _TENORS.values() for column in tenors]

FITTED = Layout(
    "Federal Reserve fitted curves",
    {"date": DATE} | dict.fromkeys(_COLUMNS, ""),
    needs=("date", "|".join(_COLUMNS)),
    us_dates=True,
)


def read_fitted(table: Table) -> Inputs:
    """Takes the zero yields. The files' other columns follow from them."""
    columns = {name: table.read(name, _zero_pct) for name in _COLUMNS if name in table.columns}
    has_yields = [any(v is not None for v in row) for row in zip(*columns.values(), strict=True)]
    rows = [row for row, wanted in enumerate(has_yields) if wanted]
    table.keep(has_yields, "without yields")
    keyed = []
    for kept, (row, day) in enumerate(zip(rows, table.days(), strict=True)):
        for kind, tenors in _TENORS.items():
            points = [
                (years, zero_pct)
                for name, years in tenors.items()
                if name in columns and (zero_pct := columns[name][row]) is not None
            ]
            if points:
                keyed.append(
                    (kept, (kind, day), FittedCurve(kind, day, *zip(*points, strict=True)))
                )
    curves = sorted(table.unique(keyed, "curve"), key=lambda curve: curve.date)
    _refuse_fractions(table, curves)
    return Inputs(fitted_curves=curves)


def _zero_pct(text: str) -> float | None:
    """The TIPS file prints single-precision noise after the fourth decimal."""
    return None if text in ("NA", "-999.99") else round(checks.rate_pct(text), 4)


def _refuse_fractions(table: Table, curves: list[FittedCurve]) -> None:
    """No curve that reaches 10 years has lain wholly this near to zero."""
    long = [curve for curve in curves if curve.tenor_years[-1] >= 10]
    if long and all(
        max(map(abs, curve.zero_pct)) < (0.2 if curve.kind == "nominal" else 0.06) for curve in long
    ):
        raise InputError(
            f"{table.name}: yields such as {long[0].zero_pct[-1]} on {long[0].date} are "
            "fractions. Give them in percent: 4.25, not 0.0425."
        )
