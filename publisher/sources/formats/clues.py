"""The columns that say which security a row is, in price lists and holdings alike."""

import contextlib
import datetime as dt
from collections.abc import Sequence

from publisher.errors import InputError
from publisher.sources.matching.descriptions import coupon_pct
from publisher.sources.matching.known import Known
from publisher.sources.matching.matcher import Clues, Match
from publisher.sources.tables import dates
from publisher.sources.tables.cells import clean, shown
from publisher.sources.tables.identifiers import bare, is_cusip
from publisher.sources.tables.layout import CUSIP
from publisher.sources.tables.table import Table, count

COLUMNS = {
    "cusip": CUSIP,
    "description": "security description|issue description|security name|security|issue|name"
    "|instrument|symbol|ticker",
    "type": "security type|product",
    "maturity": "maturity date|matures",
    "coupon": "coupon rate|coupon pct|cpn|cpn rate|interest rate|rate",
    "dated_date": "accrual date",
}
HINTS = ("description", "type", "maturity", "coupon", "dated_date")
_MOST_NAMED = 10


def clues_of(
    table: Table, days: Sequence[dt.date | None], prices: Sequence[float | None]
) -> list[Clues]:
    """A term that cannot be read is left out: the row may be clear without it."""

    def date(text: str) -> dt.date | None:
        with contextlib.suppress(ValueError):
            return dates.date(text, table.day_first, years_ahead=40)
        return None

    return list(
        map(
            Clues,
            days,
            table.texts("cusip"),
            table.texts("description"),
            table.texts("type"),
            table.read("maturity", date),
            table.read("coupon", coupon_pct),
            table.read("dated_date", date),
            prices,
        )
    )


def has_cusips(table: Table) -> bool:
    """Whether every row has a whole CUSIP, so that nothing need be known to read it."""
    return "cusip" in table.columns and all(
        is_cusip(bare(clean(c))) for c in table.distinct("cusip")
    )


def identify(
    table: Table, days: Sequence[dt.date], known: Known, prices: Sequence[float | None]
) -> None:
    """Fill the table's `cusip` column. Rows that match no security are named and dropped."""
    rows = clues_of(table, days, prices)
    matches = known.securities(days).match(rows)
    lost = [row for row, each in enumerate(zip(rows, matches, strict=True)) if _is_lost(*each)]
    named = "; ".join(
        " ".join(
            filter(None, (table.unit, str(table.lines[row]), _name(rows[row]), matches[row].reason))
        )
        for row in lost[:_MOST_NAMED]
    ) + ("; ..." if len(lost) > _MOST_NAMED else "")
    if len(lost) == len(table):
        raise InputError(
            f"{table.name}: no row could be matched to a security: {named}. Add a column of "
            "CUSIPs, or import the securities with this file or before it."
        )
    if by_terms := sum(match.by_terms for match in matches):
        table.notes.append(f"{count(by_terms, 'row')} matched by maturity and coupon")
    table.columns["cusip"] = [m.cusip or r.identifier for r, m in zip(rows, matches, strict=True)]
    dropped = set(lost)
    table.keep(
        [row not in dropped for row in range(len(table))], f"with no matching security: {named}"
    )


def _is_lost(row: Clues, match: Match) -> bool:
    """One word is kept as the user's own identifier, and a row with no clue at all is a fault."""
    has_own = row.identifier and " " not in row.identifier
    return not (match.cusip or has_own) and bool(row.description or any(row.terms))


def _name(row: Clues) -> str:
    return shown(row.words) if row.words else ""
