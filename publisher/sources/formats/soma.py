"""The Federal Reserve's holdings (SOMA), from the New York Fed."""

import datetime as dt

from publisher.bonds.inputs import Figure, Inputs, SomaReport
from publisher.sources.tables.layout import Layout, heading
from publisher.sources.tables.table import Table

SOMA = Layout(
    "New York Fed SOMA holdings",
    {"date": "as of date", "cusip": "", "security_type": "", "par_value": ""},
    needs=("date", "cusip", "security_type", "par_value"),
    us_dates=True,
)
_TREASURIES = {"bills", "notesbonds", "notesandbonds", "tips", "frns", "frn"}


def _treasury_type(text: str) -> str | None:
    name = heading(text)[0]
    if name in _TREASURIES:
        return name
    if "agency" in name or "mbs" in name:
        return None
    raise ValueError("is none of the Fed's: Bills, NotesBonds, TIPS, FRNs, Agency Debts, MBS, CMBS")


def read_soma(table: Table) -> Inputs:
    """`Par Value` is original par: a TIPS's inflation compensation has a column of its own."""
    wanted = [bool(kind) for kind in table.read("security_type", _treasury_type)]
    table.keep(wanted, "that are not Treasuries")
    days, cusips = table.days(), table.cusips()
    held = table.required("par_value", table.amounts("par_value"))
    keyed = (
        (row, (cusips[row], day), Figure("soma", cusips[row], day, held[row]))
        for row, day in enumerate(days)
    )
    types: dict[dt.date, set[str | None]] = {}
    for day, kind in zip(days, table.read("security_type", _treasury_type), strict=True):
        types.setdefault(day, set()).add(kind)
    # The Fed also serves each type alone, and such a list says nothing about the other types.
    reports = [SomaReport(day) for day in sorted(types) if len(types[day]) > 1]
    if len(reports) < len(types):
        table.notes.append("lists one type of security only, so others keep their last figures")
    return Inputs(figures=table.unique(keyed, "holding"), soma_reports=reports)
