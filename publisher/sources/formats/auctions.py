"""Auction announcements and results, from TreasuryDirect and from Fiscal Data."""

import datetime as dt
from typing import NoReturn

from msgspec.structs import replace

from publisher.bonds.inputs import Inputs, SecurityType, Tranche
from publisher.errors import InputError
from publisher.sources.formats import checks
from publisher.sources.formats.securities import check_tranches, tranches_of
from publisher.sources.tables.layout import Layout, heading
from publisher.sources.tables.table import Table

AUCTIONS = Layout(
    "Treasury auctions",
    {
        "cusip": "",
        "type": "",
        "security_type": "",
        "tips": "inflation index security|inflation protected",
        "frn": "floating rate",
        "cmb": "cash management bill cmb|cash management bill",
        "term": "",
        "coupon": "interest rate|int rate",
        "auction_date": "comp auction close date|competitive auction close date",
        "announcement_date": "announcemt date",
        "issue_date": "",
        "maturity": "maturity date",
        "dated_date": "",
        "original_dated_date": "",
        "first_coupon": "first interest payment date|first int payment date",
        "call_date": "eligible call date|eligible to call date",
        "called_date": "",
        "offering_amount": "offering amt",
        "total_accepted": "grand total par awarded",
        "soma_amount": "soma accepted|soma noncomp par awarded|soma noncompetitive par awarded",
        "base_cpi": "ref cpi on dated date|reference cpi on dated date|ref cpi on orig dated date"
        "|reference cpi on original dated date",
        "spread": "",
        "discount_rate": "high discount rate|high discnt rate|high rate",
    },
    needs=(
        "cusip",
        "issue_date",
        "maturity",
        "total_accepted",
        "soma_amount",
        "type|security_type",
    ),
    us_dates=True,
)
DEFAULT_COLUMNS = Layout(
    # What Fiscal Data's and TreasuryDirect's pages download until more columns are chosen.
    "Treasury auctions",
    {"security_term": "", **AUCTIONS.columns},
    needs=("cusip", "security_type", "security_term", "auction_date", "issue_date", "maturity"),
)
_FLAGS: tuple[SecurityType, ...] = ("tips", "frn", "cmb")
_OLDER_TYPES: dict[str, SecurityType] = {"tipsnote": "tips", "tipsbond": "tips", "frnnote": "frn"}


def refuse_default_columns(table: Table) -> NoReturn:
    raise InputError(
        f"{table.name} lists Treasury auctions without their amounts. Run `bondtape fetch`, or "
        "download the auctions again with all columns."
    )


def read_auctions(table: Table) -> Inputs:
    amounts = zip(table.amounts("total_accepted"), table.amounts("offering_amount"), strict=True)
    table.keep([any(pair) for pair in amounts], "with neither a result nor an offering amount")
    accepted, offered = table.amounts("total_accepted"), table.amounts("offering_amount")
    sold = [result or offer or 0.0 for result, offer in zip(accepted, offered, strict=True)]
    originals = table.dates("original_dated_date")
    tranches = [
        replace(
            _as_first_issued(tranche, originals[row]),
            origin="auction" if accepted[row] else "announcement",
            offering_usd=offered[row],
        )
        for row, tranche in enumerate(tranches_of(table, _kinds(table), sold))
    ]
    check_tranches(table, tranches)
    keyed = ((row, (t.cusip, t.issue_date, t.auction_date), t) for row, t in enumerate(tranches))
    return Inputs(tranches=_by_issue_date(table.unique(keyed, "auction")))


def _kind(text: str) -> SecurityType:
    return _OLDER_TYPES.get(heading(text)[0]) or checks.security_type(text)


def _kinds(table: Table) -> list[SecurityType]:
    column = "type" if "type" in table.columns else "security_type"
    kinds = table.required(column, table.read(column, _kind))
    # Today's `security_type` calls TIPS and FRNs notes, so that only the flags tell them apart.
    absent = [flag for flag in ("tips", "frn") if flag not in table.columns]
    if column == "security_type" and absent and {"tips", "frn"}.isdisjoint(kinds):
        raise InputError(
            f"{table.name} lacks type or {absent[0]}, without which a TIPS or FRN looks like a "
            "note. Download the auctions again with all columns."
        )
    for flag in _FLAGS:
        for row, text in enumerate(table.texts(flag)):
            if text.lower() in ("yes", "y", "true", "1"):
                kinds[row] = flag
    return kinds


def _as_first_issued(tranche: Tranche, original_dated: dt.date | None) -> Tranche:
    """A late reopening gives its buyers' dated date and first coupon, not the security's."""
    if original_dated is None or original_dated == tranche.dated_date:
        return tranche
    return replace(tranche, dated_date=original_dated, first_coupon=None)


def _by_issue_date(auctions: list[Tranche]) -> list[Tranche]:
    """Two auctions of one CUSIP that settle together are one tranche."""
    merged: dict[tuple[str, dt.date], Tranche] = {}
    for auction in sorted(
        auctions, key=lambda each: (each.type == "cmb", each.origin != "auction")
    ):
        first = merged.setdefault((auction.cusip, auction.issue_date), auction)
        if first is not auction:
            merged[auction.cusip, auction.issue_date] = replace(
                first,
                amount_usd=first.amount_usd + auction.amount_usd,
                soma_usd=first.soma_usd + auction.soma_usd,
                offering_usd=(first.offering_usd or 0) + (auction.offering_usd or 0) or None,
            )
    return sorted(merged.values(), key=lambda tranche: (tranche.issue_date, tranche.cusip))
