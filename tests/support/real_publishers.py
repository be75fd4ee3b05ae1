"""The publishers' server, holding the real values of the winter of 2025 to 2026.

Auctions, CPI and curves are as published. Statements and the Fed's holdings are added up from the
auctions, so they lack buybacks and the Fed's purchases, and its reports come every fourth week.
"""

import csv
import datetime as dt
import functools
from collections import defaultdict

from tests.support.needs import real_data
from tests.support.publishers import (
    AUCTIONS,
    NEW_AUCTIONS,
    NEW_TIPS_CPI,
    NOMINAL,
    REAL,
    TABLE_3,
    TABLE_5,
    TIPS_CPI,
    TIPS_SUMMARY,
    Publishers,
    auction,
    in_new_table,
    row,
)

NEW_TABLES_FROM = "2025-12-29"
_FIRST = "2025-12-01"
_CLASSES = {
    **dict.fromkeys(("bill", "cmb"), "Bills Maturity Value"),
    **{"note": "Notes", "bond": "Bonds", "frn": "Floating Rate Notes"},
    "tips": "Inflation-Protected Securities",
}
_CURVES = {
    NOMINAL: ("published/par-curve-fred.csv", "DGS", "1MO 3MO 6MO 1 2 5 10 20 30"),
    REAL: ("history/real-curve-fred.csv", "DFII", "5 7 10 20 30"),
}


def as_on(day, types=tuple(_CLASSES)):
    """What the publishers serve on the evening of `day`, in January to March 2026.

    Fewer `types` of security make a quicker test. Recent auctions are all kept.
    """
    server = Publishers()
    sales = [s for s in rows_of("tidy/securities.csv") if s["maturity"] >= "2025-01-01"]
    recent = [s for s in sales if s["type"] not in types and s["auction_date"] >= _FIRST]
    sales = [sale for sale in sales if sale["type"] in types]
    old = [auction_row(sale) for sale in (*sales, *recent) if sale["auction_date"]]
    server.tables[AUCTIONS] = old
    server.tables[NEW_AUCTIONS] = [
        in_new_table(sale) for sale in old if sale["auction_date"] >= NEW_TABLES_FROM
    ]
    for table in (AUCTIONS, NEW_AUCTIONS):
        server.freeze(table, day)

    for date in ("2025-11-30", "2025-12-31", "2026-01-31", "2026-02-28"):
        if shifted(date, 6) <= day:
            add_statement(server, date, alive_on(sales, date))
    for date in (shifted("2025-12-17", 28 * month) for month in range(4)):
        if date < day:
            add_soma_report(server, date, alive_on(sales, date))

    for each in rows_of("tidy/ref-cpi.csv"):
        if _FIRST <= each["date"] <= shifted(day, 30):
            table = NEW_TIPS_CPI if each["date"] >= NEW_TABLES_FROM else TIPS_CPI
            figure = {"index_date": each["date"], "ref_cpi": each["ref_cpi"]}
            server.tables[table].append(row(table, cusip="912810FD5", **figure))
    server.tables[TIPS_SUMMARY] = [
        row(TIPS_SUMMARY, ref_cpi_on_dated_date=sale["base_cpi"], maturity_date=sale["maturity"])
        | {"cusip": sale["cusip"], "dated_date": sale["dated_date"]}
        for sale in sales
        if sale["base_cpi"] and sale["issue_date"] <= day
    ]
    for series, (name, prefix, tenors) in _CURVES.items():
        for each in rows_of(name):
            date = next(iter(each.values()))
            if _FIRST <= date <= day and each[f"{prefix}10"]:
                server.curves[series][date] = [each[prefix + tenor] for tenor in tenors.split()]
    return server


@functools.cache
def rows_of(name):
    with real_data(name).open() as file:
        return list(csv.DictReader(file))


def shifted(date, days):
    return str(dt.date.fromisoformat(date) + dt.timedelta(days))


def auction_row(sale):
    kind = sale["type"]
    values = {
        "announcemt_date": shifted(sale["auction_date"], -4),
        "dated_date": sale["dated_date"],
        "int_rate": sale["coupon"],
        "spread": sale["spread"],
        "high_discnt_rate": sale["discount_rate"],
        "total_accepted": sale["amount"],
        "soma_accepted": sale["soma_amount"],
        "offering_amt": float(sale["amount"]) - float(sale["soma_amount"] or 0),
        "ref_cpi_on_dated_date": sale["base_cpi"],
        "inflation_index_security": "Yes" * (kind == "tips"),
        "floating_rate": "Yes" * (kind == "frn"),
        "cash_management_bill_cmb": "Yes" * (kind == "cmb"),
    }
    name = {"bill": "Bill", "cmb": "Bill", "bond": "Bond"}.get(kind, "Note")
    dates = sale["auction_date"], sale["issue_date"], sale["maturity"]
    return auction(sale["cusip"], name, *dates, **{k: v for k, v in values.items() if v})


def alive_on(sales, date):
    securities = defaultdict(list)
    for sale in sales:
        if sale["issue_date"] <= date < sale["maturity"]:
            securities[sale["cusip"]].append(sale)
    return securities


def add_soma_report(server, date, securities):
    server.soma[date] = [
        (cusip, "TIPS" if issues[0]["type"] == "tips" else "NotesBonds", par)
        for cusip, issues in securities.items()
        if (par := sum(float(issue["soma_amount"] or 0) for issue in issues))
    ]


def add_statement(server, date, securities):
    lines = server.tables[TABLE_3]
    for cusip, issues in securities.items():
        named = {"record_date": date, "security_class2_desc": cusip}
        named["security_class1_desc"] = _CLASSES[issues[0]["type"]]
        total = sum(float(issue["amount"]) for issue in issues) / 1e6
        for issue in issues:
            values = {
                "interest_rate_pct": issue["coupon"],
                "yield_pct": issue["discount_rate"] or issue["spread"],
                "issue_date": issue["issue_date"],
                "maturity_date": issue["maturity"],
                "issued_amt": f"{float(issue['amount']) / 1e6:.4f}",
                "outstanding_amt": f"{total:.4f}" if issue is issues[0] else "",
                "src_line_nbr": len(lines),
            }
            lines.append(row(TABLE_3, **named, **{k: v for k, v in values.items() if v != ""}))
        if issues[0]["type"] == "bond":
            stripped = {"portion_stripped_amt": 0, "src_line_nbr": len(lines)}
            server.tables[TABLE_5].append(row(TABLE_5, **named, **stripped))
