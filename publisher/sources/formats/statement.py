"""The Monthly Statement of the Public Debt: table 3 (outstanding) and table 5 (stripped)."""

import datetime as dt
import re
from collections import defaultdict
from typing import NamedTuple

from msgspec.structs import replace

from publisher.bonds.inputs import Figure, Inputs, SecurityType, Tranche
from publisher.errors import InputError
from publisher.sources.formats import checks
from publisher.sources.formats.securities import check_tranches, tranches_of
from publisher.sources.formats.statement_terms import implied_call_date, implied_dated_date
from publisher.sources.formats.statement_totals import (
    ROUNDING_USD,
    Section,
    excesses,
    mismatch,
    sections,
    stated_totals,
)
from publisher.sources.tables.cells import clean, is_cusip
from publisher.sources.tables.layout import Layout
from publisher.sources.tables.table import Table, count

_SHARED = {
    "date": "record date",
    "debt": "security type description|security type desc",
    "class": "security class 1 description|security class1 desc",
    "security": "security class 2 description|security class2 desc",
    "outstanding": "outstanding amount|outstanding amt|amount outstanding|total outstanding",
}
TABLE_3 = Layout(
    "debt statement table 3 (amounts outstanding)",
    {
        **_SHARED,
        "coupon": "interest rate|interest rate pct",
        "yield": "yield pct",
        "issue_date": "",
        "maturity": "maturity date",
        "issued": "issued amount|issued amt",
        "inflation": "amount adjusted for inflation|inflation adj amt",
        "redeemed": "redeemed amount|redeemed amt",
        "line": "source line number|src line nbr",
    },
    needs=("date", "class", "security", "issue_date", "maturity", "issued", "outstanding"),
    us_dates=True,
)
TABLE_5 = Layout(
    "debt statement table 5 (stripped amounts)",
    {
        **_SHARED,
        "corpus": "cusip|corpus cusip|corpus strip cusip",
        "stripped": "portion stripped amt|portion stripped amount|portion stripped|stripped amount"
        "|portion held in stripped form|amount held in stripped form",
    },
    needs=("date", "class", "security", "corpus|stripped"),
    us_dates=True,
)

_CLASSES: dict[str, SecurityType] = {
    **{"inflation": "tips", "tips": "tips", "floating": "frn"},
    **{"bills": "bill", "notes": "note", "bonds": "bond"},
}
_ONE_WORD = re.compile(r"\S*\d\S*")
_ROW_ROUNDING_USD = 2e6
_NEARLY_NOTHING = ("*", "(*)")  # under $500,000
_LETTERS_FOR_DIGITS = str.maketrans("OI", "01")


class _Row(NamedTuple):
    number: int
    section: Section
    tranche: Tranche
    yield_pct: float | None
    inflation_usd: float
    redeemed_usd: float
    outstanding_usd: float | None


def _kind(text: str) -> SecurityType | None:
    return next((kind for word, kind in _CLASSES.items() if word in text.lower()), None)


def mended_cusip(text: str) -> str:
    """No CUSIP has an O or an I. Where the check digit agrees, a 0 or a 1 was meant."""
    meant = text.translate(_LETTERS_FOR_DIGITS)
    return meant if is_cusip(meant) else text


def _keep_securities(table: Table, why: str) -> None:
    """The CUSIP shares its column with the names of subtotals and of trust funds."""
    rows = zip(
        table.texts("debt"), table.read("class", _kind), table.texts("security"), strict=True
    )
    table.keep(
        [
            not debt.lower().startswith("non")
            and (name.startswith("912") or bool(kind and _ONE_WORD.fullmatch(name)))
            for debt, kind, name in rows
        ],
        why,
    )
    written = table.texts("security")
    mended = {text: mended_cusip(text) for text in dict.fromkeys(written)}
    table.columns["cusip"] = [mended[text] for text in written]
    table.notes += [f"read {text} as {cusip}" for text, cusip in mended.items() if text != cusip]
    for column in table.columns.keys() & {"inflation", "redeemed", "stripped"}:
        cells = table.columns[column]
        table.columns[column] = ["0" if clean(c) in _NEARLY_NOTHING else c for c in cells]


def _kinds(table: Table) -> list[SecurityType]:
    kinds = table.read("class", _kind)
    if None in kinds:
        table.reject(kinds.index(None), "class", "names no bills, notes, bonds, TIPS or FRNs")
    return table.required("class", kinds)


def read_table_3(table: Table) -> Inputs:
    totals = stated_totals(table, "outstanding", 1e6)
    _keep_securities(table, "of totals and non-marketable debt")
    days, lines = table.days(), table.texts("line")
    issued = table.required("issued", table.amounts("issued", 1e6))
    tranches = tranches_of(table, _kinds(table), issued)
    check_tranches(table, tranches)
    yields = table.read("yield", checks.rate_pct)
    inflation, redeemed = (table.amounts(c, 1e6, signed=True) for c in ("inflation", "redeemed"))
    outstanding = table.amounts("outstanding", 1e6)

    rows = [
        _Row(n, section, sale, yields[n], inflation[n] or 0, abs(redeemed[n] or 0), outstanding[n])
        for n, (section, sale) in enumerate(zip(sections(table), tranches, strict=True))
    ]
    keys = [(t.cusip, days[n], t.issue_date, lines[n]) for n, t in enumerate(tranches)]
    table.unique(((row.number, keys[row.number], row[1:]) for row in rows), "issue")
    securities: dict[tuple[dt.date, str], list[_Row]] = {}
    for row in dict(zip(keys, rows, strict=True)).values():
        securities.setdefault((days[row.number], row.tranche.cusip), []).append(row)

    doubted = _check_totals(table, totals, securities)
    figures = []
    latest: dict[tuple[str, dt.date], Tranche] = {}
    for (day, cusip), issues in sorted(securities.items()):
        issues.sort(key=lambda row: row.tranche.issue_date)
        amount = _outstanding_usd(table, issues)
        if amount is not None and (day, cusip) not in doubted:
            figures.append(Figure("outstanding", cusip, day, amount))
        latest |= {(cusip, tranche.issue_date): tranche for tranche in _tranches(issues)}
    if partial := len(securities) - len(figures):
        table.notes.append(
            f"{count(partial, 'amount')} outstanding left out: rows are missing or do not add up"
        )
    return Inputs(tranches=list(latest.values()), figures=figures)


def _check_totals(
    table: Table,
    totals: dict[Section, list[float]],
    securities: dict[tuple[dt.date, str], list[_Row]],
) -> set[tuple[dt.date, str]]:
    """Note each section that misses its total, and return the securities that may be why."""
    sums: dict[Section, float] = defaultdict(float)
    unsound = defaultdict(list)
    for key, issues in securities.items():
        stated = [row.outstanding_usd for row in issues if row.outstanding_usd is not None]
        added = sum(map(_adjusted_usd, issues))
        total = stated[0] if len(stated) == 1 else added
        sums[issues[0].section] += total
        if abs(total - added) >= _ROW_ROUNDING_USD:
            unsound[issues[0].section].append(key)

    doubted = set()
    for section, excess_usd in excesses(totals, sums).items():
        rows = [row for issues in securities.values() for row in issues if row.section == section]
        _reject_repeat(table, rows, excess_usd)
        table.notes.append(mismatch(section, excess_usd))
        doubted.update(unsound[section])
    return doubted


def _reject_repeat(table: Table, rows: list[_Row], excess_usd: float) -> None:
    """Two sales can be alike, so a row is a repeat only if the total has no room for it."""
    seen = set()
    for row in sorted(rows, key=lambda each: each.number):
        sale = row.tranche.issue_date, row.tranche.maturity, row.tranche.amount_usd
        if sale in seen and abs(_adjusted_usd(row) - excess_usd) < ROUNDING_USD:
            table.reject(
                row.number, "issued", "repeats a row that the total counts once. Remove it"
            )
        seen.add(sale)


def _adjusted_usd(row: _Row) -> float:
    return row.tranche.amount_usd - row.redeemed_usd + row.inflation_usd


def _outstanding_usd(table: Table, issues: list[_Row]) -> float | None:
    """Original par. One row states the security's total, which for TIPS includes inflation."""
    stated = [row.outstanding_usd for row in issues if row.outstanding_usd is not None]
    par = sum(row.tranche.amount_usd - row.redeemed_usd for row in issues)
    adjusted = par + sum(row.inflation_usd for row in issues)
    adds_up = any(abs(total - adjusted) < _ROW_ROUNDING_USD for total in (*stated, sum(stated)))
    if len(set(stated)) > 1 and not adds_up:
        table.reject(issues[-1].number, "outstanding", "conflicts with the security's other rows")
    if issues[0].tranche.type == "tips" or len(stated) > 1:
        return round(par, 2) if stated and adds_up else None
    return stated[0] if stated else None


def _tranches(issues: list[_Row]) -> list[Tranche]:
    """A security's tranches, with the terms that follow from its first issue."""
    first = issues[0].tranche
    # A page of a download may begin among the reopenings, which do not state the total.
    whole = any(row.outstanding_usd is not None for row in issues)
    is_bill, is_frn = first.type == "bill", first.type == "frn"
    by_date: dict[dt.date, Tranche] = {}
    for row in issues:
        earlier = by_date.get(row.tranche.issue_date)
        by_date[row.tranche.issue_date] = replace(
            row.tranche,
            origin="statement",
            amount_usd=row.tranche.amount_usd + (earlier.amount_usd if earlier else 0),
            dated_date=implied_dated_date(first) if whole and not is_bill else None,
            call_date=implied_call_date(first),
            # The yield of an FRN's first issue is its spread; a bill's is its discount rate.
            spread_pct=issues[0].yield_pct if whole and is_frn else None,
            discount_rate_pct=row.yield_pct if is_bill else None,
        )
    return list(by_date.values())


def read_table_5(table: Table) -> Inputs:
    """The `cusip` column is that of the principal STRIPS; the security's own is the class."""
    if "stripped" not in table.columns:
        raise InputError(
            f"{table.name} looks like the statement's table 5 but has no column of stripped "
            "amounts. Head it `portion_stripped_amt`, or download the table as JSON."
        )
    totals = stated_totals(table, "stripped", 1e3)
    _keep_securities(table, "of totals")
    # Table 5 does not show the original par of TIPS, and no index deducts their STRIPS.
    table.keep([kind != "tips" for kind in _kinds(table)], "of TIPS")
    days, cusips = table.days(), table.cusips()
    outstanding = table.amounts("outstanding", 1e3)
    keyed = []
    for row, stripped in enumerate(table.amounts("stripped", 1e3)):
        if stripped is not None:
            if stripped > (outstanding[row] or stripped):
                table.reject(row, "stripped", "is more than is outstanding. Correct the row")
            figure = Figure("stripped", cusips[row], days[row], stripped)
            keyed.append((row, (figure.cusip, figure.date), figure))
    figures = table.unique(keyed, "figure")
    section_of = dict(zip(zip(cusips, days, strict=True), sections(table), strict=True))
    sums: dict[Section, float] = defaultdict(float)
    for figure in figures:
        sums[section_of[figure.cusip, figure.date]] += figure.amount_usd
    table.notes += [mismatch(*excess) for excess in excesses(totals, sums).items()]
    return Inputs(figures=figures)
