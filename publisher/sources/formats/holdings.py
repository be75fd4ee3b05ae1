"""A fund's holdings: a plain table of CUSIP and par, or a sponsor's download."""

import datetime as dt
import re
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import TypeVar

from publisher.errors import InputError
from publisher.sources.tables import content
from publisher.sources.tables.cells import Cell, clean, shown
from publisher.sources.tables.layout import CUSIP, DATE, Layout
from publisher.sources.tables.reader import read_table
from publisher.sources.tables.table import Table

T = TypeVar("T")

HOLDINGS = Layout(
    "holdings",
    {
        "cusip": CUSIP,
        "par": "par value|par amount|par usd|original face|face amount|face value|face|nominal"
        "|shares/par value|shares/par|quantity|shares held|shares",
        "name": "holdings|holding name|security name|security description|description",
        "asset_class": "security type",
        "market_value": "",
        "date": DATE,
        "shares_outstanding": "",
    },
    needs=("cusip", "par"),
    us_dates=True,
)
_TREASURY = re.compile(r"(?:US)?912", re.IGNORECASE)
_CASH = re.compile(
    r"^usd$|(?<![a-z])(?:cash|csh|u\.? ?s\.? dollars?|money market|mmkt|liquidity|mktliq|stif"
    r"|net other assets|other assets|receivables?|payables?)(?![a-z])",
    re.IGNORECASE,
)
_SHARES = re.compile(r"(?:total |fund )?shares(?:[ _]?outstanding)?:?", re.IGNORECASE)
_CASH_TITLE = re.compile(r"(?:total |net )?cash(?: \(?usd\)?| balance)?:?", re.IGNORECASE)
_ALLOCATION = re.compile(r"bond", re.IGNORECASE)
_PIECE = re.compile(r"\d{3}(?:\.\d+)?")
_AS_OF = re.compile(r"\bas[ _](?:of|at)\b(?: date)?|^date\b", re.IGNORECASE)


@dataclass(frozen=True)
class Holdings:
    """`None` means that the file does not say."""

    par_usd: dict[str, float]
    cash_usd: float | None = None
    """Cash and money-market funds, at market value."""
    shares_outstanding: float | None = None
    as_of: dt.date | None = None
    notes: list[str] = field(default_factory=list)


def read_holdings(path: Path) -> Holdings:
    """Whatever is not cash is kept by its identifier, so that no holding goes missing unseen."""
    table = read_table(str(path), content.load(path), [HOLDINGS])
    identifiers, par = table.texts("cusip"), table.amounts("par", signed=True)
    values = table.amounts("market_value", signed=True)
    labels = zip(identifiers, table.texts("name"), table.texts("asset_class"), strict=True)
    shares = {*table.amounts("shares_outstanding"), _titled(table, _SHARES)}
    cash, is_security = [], []
    for row, label in enumerate(labels):
        # Sponsors file Treasury bills under cash, too.
        is_cash = not _TREASURY.match(label[0]) and any(map(_CASH.search, label))
        is_shares = _SHARES.fullmatch(label[0])
        if is_cash:
            cash.append(values[row] or par[row] or 0.0)
        elif is_shares:
            shares.add(par[row])
        is_security.append(not (is_cash or is_shares))
    days = {*table.dates("date")} - {None}
    as_of = _the_one(table, "dates", days) or table.date_in_remarks(_AS_OF)
    shares_outstanding = _the_one(table, "numbers of shares outstanding", shares - {None})
    if shares_outstanding is not None and shares_outstanding <= 0:
        raise InputError(f"{path}: shares outstanding must be more than zero. Correct the file.")

    # Above iShares' table, `Cash` is a percentage, beside `Stock` and `Bond`.
    titled_cash = _titled(table, _CASH_TITLE) if _title_row(table, _ALLOCATION) is None else None
    cash_usd = round(sum(cash), 2) if cash else titled_cash
    table.keep(is_security)
    return Holdings(_par_by_cusip(table), cash_usd, shares_outstanding, as_of, table.notes)


def _par_by_cusip(table: Table) -> dict[str, float]:
    positions = zip(table.cusips(), table.required("par", table.amounts("par")), strict=True)
    keyed = ((row, position[0], position) for row, position in enumerate(positions))
    par_usd = dict(table.unique(keyed, "holding"))
    if not par_usd:
        raise InputError(f"{table.name} holds no securities. List each with its CUSIP and par.")
    if len(par_usd) < len(table):
        table.notes.append("a repeated row counts once: add lots together if they are separate")
    return par_usd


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
