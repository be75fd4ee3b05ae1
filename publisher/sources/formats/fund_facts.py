"""What a holdings file says of the whole fund, in a title, a footer, a row or a column."""

import datetime as dt
import re
from contextlib import suppress
from itertools import takewhile
from typing import NamedTuple, TypeVar

from publisher.errors import InputError
from publisher.sources.tables.cells import Cell, clean, shown
from publisher.sources.tables.layout import DATE, Layout
from publisher.sources.tables.reader import read_table
from publisher.sources.tables.table import Table

T = TypeVar("T")

COLUMNS = {"shares_outstanding": "", "net_assets": "total net assets", "nav": "nav per share"}


def _label(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?:{pattern})(?: ?\(?(?:usd|\$)\)?)?:?", re.IGNORECASE)


_LABELS = {
    "shares_outstanding": _label(r"(?:total |fund )?shares(?:[ _]?outstanding)?"),
    "net_assets": _label(r"(?:total |fund )?net[ _]assets(?: of fund)?"),
    "nav": _label(r"nav(?:[ _]per[ _]share)?|net asset value per share"),
}
_CASH = _label(r"(?:total |net )?cash(?: balance)?")
_ALLOCATION = _label("bond")
_PIECE = re.compile(r"\d{3}(?:\.\d+)?")
# In an SEC N-PORT, `repPdDate` is the holdings' date, and `repPdEnd` the end of the fiscal year.
_AS_OF = re.compile(
    r"\bas[ _-]?of(?:[ _-]?date)?\b|\bas at\b|^(?:holdings? |repPd)?date\b", re.IGNORECASE
)
_HOLDINGS_AS_OF = re.compile(
    r"(?:(?:fund )?holdings:? (?:data )?)?as of\b(?=.{0,12}\d)", re.IGNORECASE
)
_JSON_AS_OF = re.compile(rb'"(?:as_?of|rep_?pd)_?date"\s*:\s*"(\d{4}-\d\d-\d\d)', re.IGNORECASE)
_NAV_HISTORY = Layout(
    "a history of NAVs", {"date": DATE, "nav": COLUMNS["nav"]}, ("date", "nav"), us_dates=True
)


class Facts(NamedTuple):
    as_of: dt.date | None
    shares_outstanding: float | None
    net_assets_usd: float | None
    nav: float | None


def take_facts(table: Table, data: bytes) -> Facts:
    """Removes from `table` the rows that give one. `data` is the file, with its other sheets."""
    if in_envelope := _JSON_AS_OF.search(data):
        table.remarks.append(["As of", in_envelope[1].decode()])
    as_of = _date(table)
    names = [a or b for a, b in zip(table.texts("cusip"), table.texts("description"), strict=True)]
    par, values = table.amounts("par", signed=True), table.amounts("market_value", signed=True)
    found = {}
    for fact, label in _LABELS.items():
        rows = [row for row, name in enumerate(names) if label.fullmatch(name)]
        given = {*table.amounts(fact), *(par[row] or values[row] or par[row] for row in rows)}
        try:
            given.add(_titled(table, label))
        except InputError as error:
            if fact == "shares_outstanding":
                raise
            table.notes.append(f"no total to compare with: {error}")
        found[fact] = _the_one(table, f"figures for {fact.replace('_', ' ')}", given - {None})
    table.keep([not any(label.fullmatch(name) for label in _LABELS.values()) for name in names])

    if (shares := found["shares_outstanding"]) is not None and shares <= 0:
        raise InputError(
            f"{table.name}: shares outstanding must be more than zero. Correct the file."
        )
    nav = found["nav"] or _nav_on_another_sheet(table, data, as_of)
    return Facts(as_of, shares, found["net_assets"], nav)


def titled_cash(table: Table) -> float | None:
    # Above iShares' table, `Cash` is a percentage, beside `Stock` and `Bond`.
    return _titled(table, _CASH) if _title_row(table, _ALLOCATION) is None else None


def _date(table: Table) -> dt.date | None:
    titles = [" ".join(filter(None, map(clean, row))) for row in table.remarks]
    titles = list(filter(_HOLDINGS_AS_OF.match, titles))
    # Rows of one security add up, so files that were joined must not pass for one.
    repeats = [title for title in titles[1:] if title[:5] == titles[0][:5]]
    has_twins = len(set(zip(*table.columns.values(), strict=True))) < len(table)
    if repeats and (has_twins or set(repeats) != {titles[0]}):
        raise InputError(f"{table.name} has several sets of holdings. Keep one fund and day.")
    if as_of := _the_one(table, "dates", {*table.dates("date")} - {None}):
        return as_of
    as_of = table.date_in_remarks(_AS_OF)
    if as_of is None and titles:
        raise InputError(f"{table.name}: {shown(titles[0])} has no date. Write it as 2023-04-11.")
    return as_of


def _nav_on_another_sheet(table: Table, data: bytes, as_of: dt.date | None) -> float | None:
    """iShares' workbook has a history of NAVs beside the holdings."""
    if as_of and (data.startswith(b"PK") or b"Worksheet" in data):
        with suppress(InputError):
            history = read_table(table.name, data, [_NAV_HISTORY], tolerant=True)
            return dict(zip(history.dates("date"), history.amounts("nav"), strict=True)).get(as_of)
    return None


def _the_one(table: Table, what: str, values: set[T]) -> T | None:
    if len(values) > 1:
        listed = ", ".join(sorted(map(str, values))[:3])
        raise InputError(f"{table.name} gives several {what} ({listed}). Keep one fund and day.")
    return next(iter(values), None)


def _title_row(table: Table, label: re.Pattern[str]) -> list[Cell] | None:
    """The cells beside `label` in a title row or footer: `Cash,1000` or `Cash: 1,000`."""
    for row in table.remarks:
        for place, cell in enumerate(row):
            name, _, value = clean(cell).lstrip("# ").partition(":")
            if label.fullmatch(name.strip()):
                return [part for part in (value, *row[place + 1 :], *row[:place]) if clean(part)]
    return None


def _titled(table: Table, label: re.Pattern[str]) -> float | None:
    cell, *rest = _title_row(table, label) or [""]
    # An unquoted 1,250,000 arrives in pieces.
    if pieces := list(takewhile(_PIECE.fullmatch, map(clean, rest))):
        cell = ",".join([clean(cell), *pieces])
    try:
        return table.amount(cell)
    except ValueError as error:
        raise InputError(f"{table.name}: {shown(cell)}, outside the table, {error}.") from None
