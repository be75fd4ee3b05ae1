"""The tidy securities file, and what all three sources of tranches share."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence

from publisher.bonds.inputs import Inputs, SecurityType, Tranche
from publisher.sources.formats import checks
from publisher.sources.tables.layout import CUSIP, Layout
from publisher.sources.tables.table import Table

SECURITIES = Layout(
    "securities",
    {
        "cusip": CUSIP,
        "type": "security type",
        "term": "",
        "coupon": "coupon rate|coupon pct|cpn|interest rate",
        "dated_date": "dated",
        "maturity": "maturity date",
        "announcement_date": "announced",
        "auction_date": "",
        "issue_date": "issued",
        "amount": "amount usd|issue amount|amount issued",
        "soma_amount": "soma",
        "base_cpi": "",
        "spread": "",
        "discount_rate": "",
        "first_coupon": "first coupon date",
        "call_date": "first call date",
        "called_date": "",
    },
    needs=("cusip", "type", "maturity", "issue_date", "amount"),
)

_BILL_WEEKS = (4, 6, 8, 13, 17, 26, 52)
_LATEST_REOPENING_YEARS = 0.8
_SERIES_YEARS = {"note": (2, 3, 5, 7, 10), "bond": (20, 30), "tips": (5, 10, 20, 30), "frn": (2,)}


def series_of(kind: SecurityType, issued: dt.date, maturity: dt.date) -> str:
    """The auction series that a sale belongs to, judged by the life that it has left."""
    days = (maturity - issued).days
    if kind == "cmb":
        return ""
    if kind == "bill":
        return next((f"{weeks}-Week" for weeks in _BILL_WEEKS if abs(7 * weeks - days) <= 3), "")
    years = days / 365.25
    nearest = min(_SERIES_YEARS[kind], key=lambda series: abs(series - years))
    # A term that Treasury adds must not pass for its neighbour: a 50-year bond would roll S30Y.
    is_new_term = kind in ("note", "bond") and abs(nearest - years) > _LATEST_REOPENING_YEARS
    return f"{round(years) if is_new_term else nearest}-Year"


def read_securities(table: Table) -> Inputs:
    kinds = table.required("type", table.read("type", checks.security_type))
    tranches = tranches_of(table, kinds, table.required("amount", table.amounts("amount")))
    check_tranches(table, tranches)
    keyed = ((row, (t.cusip, t.issue_date), t) for row, t in enumerate(tranches))
    return Inputs(tranches=table.unique(keyed, "tranche"))


def tranches_of(
    table: Table, kinds: Sequence[SecurityType], amounts_usd: Sequence[float]
) -> list[Tranche]:
    """A tranche for each row of a table whose columns are named as in the securities file."""
    cusip = table.cusips()
    term = table.read("term", checks.term)
    coupon = table.read("coupon", checks.coupon_pct)
    issued = table.days("issue_date")
    maturity = table.required("maturity", table.dates("maturity", years_ahead=40))
    dated, auctioned = table.dates("dated_date"), table.dates("auction_date")
    announced, first_coupon = table.dates("announcement_date"), table.dates("first_coupon")
    call, called = table.dates("call_date", years_ahead=40), table.dates("called_date")
    soma = table.amounts("soma_amount")
    base_cpi = table.read("base_cpi", checks.cpi)
    spread = table.read("spread", checks.spread_pct)
    discount_rate = table.read("discount_rate", checks.rate_pct)
    return [
        Tranche(
            cusip=cusip[row],
            issue_date=issued[row],
            type=kind,
            term=term[row] or series_of(kind, issued[row], maturity[row]),
            maturity=maturity[row],
            amount_usd=amounts_usd[row],
            soma_usd=soma[row] or 0.0,
            coupon_pct=coupon[row],
            dated_date=dated[row],
            announcement_date=announced[row],
            auction_date=auctioned[row],
            first_coupon=first_coupon[row],
            call_date=call[row],
            called_date=called[row],
            base_cpi=base_cpi[row],
            spread_pct=spread[row],
            discount_rate_pct=discount_rate[row],
        )
        for row, kind in enumerate(kinds)
    ]


def check_tranches(table: Table, tranches: Sequence[Tranche]) -> None:
    """Each row's tranche must make sense, and agree with the others of its security."""
    stated: dict[tuple[str, str], dict[object, list[int]]] = defaultdict(dict)
    for row, tranche in enumerate(tranches):
        if fault := _fault_of(tranche):
            table.reject(row, fault[0], f"{fault[1]}. Correct the row")
        for column, value in (("coupon", tranche.coupon_pct), ("maturity", tranche.maturity)):
            if value is not None:
                stated[tranche.cusip, column].setdefault(value, []).append(row)
    for (cusip, column), rows_by_value in stated.items():
        most, *others = sorted(rows_by_value.values(), key=len, reverse=True)
        for rows in others:
            table.reject(
                rows[0],
                column,
                f"differs from that of {cusip} on {table.unit} {table.lines[most[0]]}. "
                "Correct the wrong one",
            )


def _fault_of(tranche: Tranche) -> tuple[str, str] | None:
    """The column at fault, and why."""
    issued, matures, kind = tranche.issue_date, tranche.maturity, tranche.type
    if matures <= issued:
        return "maturity", f"is not after the issue date, {issued}"
    if (matures - issued).days > (380 if kind in ("bill", "cmb") else 36600):
        return "maturity", f"is too long after the issue date, {issued}, for a {kind}"
    for column in ("dated_date", "announcement_date", "auction_date"):
        if (day := getattr(tranche, column)) and day > issued:
            return column, f"is after the issue date, {issued}"
    for column in ("first_coupon", "call_date", "called_date"):
        if (day := getattr(tranche, column)) and day > matures:
            return column, f"is after the maturity, {matures}"
    if tranche.soma_usd > tranche.amount_usd:
        return "soma_amount", "is more than the amount, which includes it"
    has_coupon = tranche.coupon_pct is not None or tranche.origin == "announcement"
    if kind in ("note", "bond", "tips") and not has_coupon:
        return "coupon", f"has no value, and a {kind} needs one"
    return None
