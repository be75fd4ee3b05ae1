"""Tables that are replaced, frozen or retired, and rows that their publisher got wrong."""

import csv
import datetime as dt
import gzip
import json

import pytest

from publisher.bonds.inputs import Buyback
from tests.sources.download.run import TODAY, Run, asked
from tests.sources.samples import statement
from tests.support.needs import real_data
from tests.support.publishers import (
    AUCTIONS,
    BUYBACKS,
    NEW_AUCTIONS,
    NEW_TIPS_CPI,
    NOMINAL,
    OPERATIONS,
    TABLE_3,
    TIPS_CPI,
    auction,
    in_new_table,
    row,
)

D = dt.date.fromisoformat


def sold(run):
    sales = [t for t in run.inputs.tranches if t.origin != "statement"]
    return [(str(sale.auction_date), sale.amount_usd) for sale in sales]


def move_to_new_table(server):
    """The new table begins with February's bond, whose row in the old one is wrong."""
    old = server.tables[AUCTIONS]
    server.tables[NEW_AUCTIONS] = list(map(in_new_table, old[2:]))
    server.tables[AUCTIONS] = [*old[:2], old[2] | {"total_accepted": "5000000000"}]


async def test_the_old_table_serves_only_what_came_before_the_new_one(server):
    move_to_new_table(server)
    run = await Run().of(server)
    assert sold(run) == [("2001-02-08", 1e10), ("2023-02-09", 1e10), ("2023-04-13", 9e9)]
    assert not any("auctions" in warning for warning in run.warnings)


async def test_a_ledger_that_reaches_the_new_table_does_without_the_old(server):
    move_to_new_table(server)
    run = await Run().of(server, since=None, have={"auctions": D("2023-02-28")})
    assert (sold(run)[-1], asked(server, AUCTIONS)) == (("2023-04-13", 9e9), 0)


async def test_a_retired_table_is_named_and_is_no_failure(server):
    move_to_new_table(server)
    server.retire(AUCTIONS)
    run = await Run().of(server)
    assert (run.error, sold(run)[0][0]) == ("", "2023-02-09")
    assert "Sales before 2023-02-09 are taken from the monthly statement" in run.warnings[0]


async def test_an_old_table_that_is_only_down_leaves_no_gap_behind_the_new(server):
    move_to_new_table(server)
    server.faults[AUCTIONS] = [503]
    run = await Run().of(server, retries=0)
    assert (sold(run), "auctions: " in run.error) == ([], True)


async def test_without_the_new_table_the_old_one_serves_and_without_both_it_fails(server):
    server.retire(NEW_AUCTIONS)
    run = await Run().of(server)
    assert (len(sold(run)), "Only the old table" in run.warnings[0]) == (3, True)
    server.retire(AUCTIONS)
    assert (await Run().of(server)).error.count("HTTP 404") == 2


async def test_a_renamed_field_is_got_round_by_asking_for_all(server):
    move_to_new_table(server)
    server.faults[NEW_AUCTIONS] = [400]
    assert len(sold(await Run().of(server))) == 3


async def test_real_rows_of_the_new_table(server):
    rows = json.loads(real_data("services/auctions-v2.json").read_text())["data"]
    server.tables[NEW_AUCTIONS] = rows
    run = await Run().of(server, since=None, have={"auctions": D("2026-10-22")})
    cmb, bill, tips = (t for t in run.inputs.tranches if t.issue_date.year == 2026)
    assert (cmb.type, cmb.announcement_date) == ("cmb", D("2026-10-21"))
    assert (bill.term, bill.discount_rate_pct, bill.soma_usd) == ("4-Week", 3.945, 7924557100)
    assert (tips.type, tips.base_cpi, tips.amount_usd) == ("tips", 334.39761, 26000028500)


@pytest.mark.parametrize(
    ("retired", "figures"),
    [
        (None, [298.0, 299.8, 301.8, 302.0]),
        (TIPS_CPI, [299.8, 302.0]),
        (NEW_TIPS_CPI, [298.0, 299.7, 301.8]),
    ],
)
async def test_reference_cpi_comes_from_both_tables_and_the_new_one_wins(server, retired, figures):
    server.tables[NEW_TIPS_CPI] = [
        row(NEW_TIPS_CPI, cusip="912810FD5", index_date=day, ref_cpi=cpi)
        for day, cpi in (("2023-04-11", 299.8), ("2023-06-01", 302.0))
    ]
    server.tables.pop(retired, None)
    run = await Run().of(server)
    assert (run.error, [each.cpi for each in run.inputs.reference_cpi]) == ("", figures)


async def test_one_tips_with_a_wrong_reference_cpi_is_outvoted(server):
    wrong = row(TIPS_CPI, cusip="912810FA1", index_date="2023-04-11", ref_cpi=929.7)
    server.tables[TIPS_CPI].append(wrong)
    run = await Run().of(server)
    assert run.inputs.reference_cpi[1].cpi == 299.7
    assert "rows of 2023-04-11 disagree; took 299.7" in run.warnings[0]


@pytest.mark.parametrize("listed", [True, False], ids=["as listed", "as was usual"])
async def test_buybacks_settle_on_their_real_dates(server, listed):
    with real_data("services/buyback-settlement-dates.csv").open() as file:
        operations = list(csv.DictReader(file))
    bought = {"cusip_nbr": "912810FP8", "par_amt_accepted": 1e6}
    server.tables[BUYBACKS] = [
        row(BUYBACKS, operation_date=each["operation_date"], **bought) for each in operations
    ]
    server.tables[OPERATIONS] = [row(OPERATIONS, **each) for each in operations]
    if not listed:
        server.retire(OPERATIONS)
    have = {"buybacks": D("2000-01-31")}
    run = await Run().of(server, since=None, have=have, today=D("2026-08-22"), history_years=0)
    settled = {str(buyback.date) for buyback in run.inputs.buybacks}
    assert settled == {each["settlement_date"] for each in operations}


async def test_a_listed_settlement_date_outranks_the_usual_one(server):
    late = {"operation_date": "2023-03-03", "settlement_date": "2023-03-08"}
    server.tables[OPERATIONS] = [row(OPERATIONS, **late)]
    assert (await Run().of(server)).inputs.buybacks == [Buyback("912810FP8", D("2023-03-08"), 5e7)]


async def test_the_statements_real_odd_rows_lose_nothing_else_and_count_nothing_twice(server):
    with real_data("services/mspd-table-3-odd-rows.csv").open() as file:
        server.tables[TABLE_3] = list(csv.DictReader(file))
    terms = {"int_rate": 1.5, "total_accepted": 34338606000}
    note = auction("912828CD0", "Note", "2004-03-24", "2004-03-31", "2006-03-31", **terms)
    server.tables[AUCTIONS].append(note)
    run = await Run().of(server, since=D("2003-12-31"), today=D("2026-06-30"))
    assert run.error == ""
    assert {f.cusip: f.amount_usd for f in run.inputs.figures if f.kind == "outstanding"} == {
        "912795PG0": 46_019_991_000,
        "912828CD0": 34_338_606_000,
        "912828CF5": 34_334_801_000,
        "912810FQ6": 5_012_235_000,
        "9128282L3": 14_321_770_300 + 10_998_391_000 + 11_596_505_100 - 238_000_000,
    }
    two_years = {t.cusip for t in run.inputs.tranches if t.maturity == D("2006-03-31")}
    assert two_years == {"912828CD0"}
    assert "left out the row of '9127950' on 2003-11-30: that is no CUSIP" in run.notes
    assert "read 912828CDO as 912828CD0" in run.notes


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("outstanding_amt", "-1", "outstanding '-1' is negative"),
        ("maturity_date", "null", "has no value"),
        ("maturity_date", "2013-02-15", "differs from that of 912810FP8"),
        ("security_class2_desc", "912810PF8", "that is no CUSIP"),
    ],
)
async def test_a_faulty_row_costs_that_row_even_if_it_comes_first(server, field, value, cause):
    rows = server.tables[TABLE_3]
    rows.append(rows[-1] | {"record_date": "2023-03-31"})
    rows[1][field] = value
    run = await Run().of(server)
    assert (run.error, run.dates("outstanding")) == ("", ["2022-12-31", "2023-02-28", "2023-03-31"])
    assert any("2023-01-31" in note and cause in note for note in run.notes)


async def test_a_year_whose_only_row_is_faulty_loses_no_later_year(server):
    server.tables[TABLE_3][0]["issue_date"] = "soon"
    run = await Run().of(server)
    assert (run.error, len(run.dates("outstanding"))) == ("", 2)
    assert "issue_date 'soon'" in run.warnings[0]


async def test_a_format_that_has_changed_is_a_failure_and_not_many_faulty_rows(server):
    rows = server.tables[TABLE_3]
    rows += [rows[-1] | {"src_line_nbr": str(n), "issued_amt": "lots"} for n in range(2, 9)]
    assert "as if its format had changed" in (await Run().of(server)).error


async def test_a_row_that_the_statements_total_counts_once_is_taken_once(server):
    bond = "Bonds|912810FP8|5.375|5.4|2001-02-15|2031-02-15|9000|0|0|9000"
    total = "Bonds|Total Unmatured Treasury Bonds|null|null|null|null|9000|0|0|9000"
    server.tables[TABLE_3] = json.loads(statement(bond, bond, total, date="2023-03-31"))["data"]
    run = await Run().of(server)
    assert [f.amount_usd for f in run.inputs.figures if f.kind == "outstanding"] == [9e9]
    assert [t.amount_usd for t in run.inputs.tranches if t.origin == "statement"] == [9e9]


async def test_a_faulty_holding_of_the_feds_does_not_pass_for_a_sale(server):
    server.soma["2023-03-29"] = [*server.soma["2023-03-29"], ("912810TN8", "NotesBonds", -1)]
    run = await Run().of(server)
    assert [str(report.date) for report in run.inputs.soma_reports] == ["2022-12-28", "2023-04-05"]
    assert len(run.dates("soma")) == 6


async def test_a_faulty_day_of_a_curve_costs_that_day(server):
    server.curves[NOMINAL]["2023-04-10"][4] = 400
    run = await Run().of(server)
    assert [c.date.day for c in run.inputs.curves if c.kind == "nominal"] == [30, 11]
    assert "left out the line '04/10/2023" in "".join(run.notes)


async def test_the_fitted_curves_are_taken_from_the_first_day_and_asked_for_weekly(server):
    notes = '"Note: a staff product, and revised."\n\nSeries,Compounding Convention\n\n'
    for name, file in (("feds200628", "fed-nominal-curve"), ("feds200805", "fed-tips-curve")):
        text = gzip.decompress(real_data(f"history/{file}.csv.gz").read_bytes()).decode()
        header, *lines = text.splitlines(keepends=True)
        near = (line for line in lines if "2022-12" < line < "2023-01-07")
        server.fitted[f"{name}.csv"] = notes + header + "".join(near)
    run = await Run().of(server, user_agent="A desk (ops@example.com)")
    assert (run.warnings, server.agents) == ([], {"A desk (ops@example.com)"})
    for kind in ("nominal", "real"):
        days = [str(curve.date) for curve in run.inputs.fitted_curves if curve.kind == kind]
        assert (days[0], days[-1]) == ("2022-12-20", "2023-01-06")

    await Run().of(server, since=None, have={"nominal_fitted_curve": TODAY - dt.timedelta(4)})
    assert (asked(server, "feds200628"), asked(server, "feds200805")) == (1, 2)


async def test_nothing_depends_on_the_fitted_curves(server):
    server.faults["/board"] = [503, b"<html>Just a moment</html>"]
    run = await Run().of(server)
    assert (run.error, len(run.warnings), asked(server, "/board")) == ("", 2, 2)
    assert (await Run().of(server, federal_reserve_url="")).warnings == []
