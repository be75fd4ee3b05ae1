import datetime as dt
import json

import pytest

from publisher.bonds.inputs import Buyback, ClosingPrice, Figure, ParCurve, ReferenceCpi, SomaReport
from tests.sources.samples import CURVES, FEDINVEST, SOMA, statement
from tests.support.publishers import BUYBACKS, TABLE_5, auction, row

D = dt.date.fromisoformat
APRIL_11 = D("2023-04-11")
SOLD = {"total_accepted": 11e9, "soma_accepted": 1e9, "soma_holdings": 7e9, "offering_amt": 1e10}


def test_fiscal_datas_flags_tell_tips_floaters_and_cash_management_bills(read):
    dates = ("2023-01-19", "2023-01-31")
    rows = [
        auction("A", "Note", *dates, "2033-01-15", int_rate=1.125, inflation_index_security="Yes"),
        auction("B", "Note", *dates, "2025-01-31", spread=0.2, floating_rate="Yes"),
        auction("C", "Bill", *dates, "2023-03-14", cash_management_bill_cmb="Yes"),
        auction("D", "Bill", *dates, "2023-05-02"),
        auction("E", "Bond", *dates, "2052-11-15", int_rate=4),
    ]
    sold = {name: str(amount) for name, amount in SOLD.items()}
    tranches = read(json.dumps({"data": [each | sold for each in rows]})).inputs.tranches
    assert [(t.type, t.term) for t in tranches] == [
        *(("tips", "10-Year"), ("frn", "2-Year"), ("cmb", "")),
        *(("bill", "13-Week"), ("bond", "30-Year")),
    ]
    assert {(t.amount_usd, t.soma_usd, t.offering_usd) for t in tranches} == {(11e9, 1e9, 1e10)}


def test_an_auction_without_results_is_an_announcement_at_its_offering_amount(read):
    (bond,) = read(
        "CUSIP,Security Type,Auction Date,Issue Date,Maturity Date,Interest Rate,Offering Amount,"
        "Total Accepted,SOMA Accepted,Floating Rate,Inflation Index Security\n"
        "912810TN8,Bond,2023-02-09,2023-02-15,2053-02-15,null,21000000000,null,null,No,No\n"
    ).inputs.tranches
    assert (bond.origin, bond.amount_usd, bond.coupon_pct) == ("announcement", 21e9, None)


def test_auctions_that_cannot_tell_tips_from_notes_are_refused(refusal):
    sale = auction("A", "Note", "2023-01-19", "2023-01-31", "2033-01-15", int_rate=1, **SOLD)
    del sale["inflation_index_security"]
    assert "lacks type or tips" in refusal(json.dumps([sale]), APRIL_11)


def test_a_late_reopening_keeps_the_securitys_own_dated_date(read):
    terms = {"dated_date": "2025-02-28", "first_int_payment_date": "2025-08-31", "int_rate": 4}
    sale = auction("91282CGQ8", "Note", "2025-02-25", "2025-02-28", "2030-02-28", **terms, **SOLD)
    (note,) = read(json.dumps([sale | {"original_dated_date": "2023-02-28"}])).inputs.tranches
    assert (note.term, note.dated_date, note.first_coupon) == ("5-Year", D("2023-02-28"), None)


def test_two_auctions_that_settle_together_are_one_tranche(read):
    sales = [
        auction("A", "Bill", day, "2023-02-02", "2023-05-04", cash_management_bill_cmb=cmb, **SOLD)
        for day, cmb in (("2023-01-27", "Yes"), ("2023-01-30", "No"))
    ]
    (bill,) = read(json.dumps(sales)).inputs.tranches
    assert (bill.type, bill.amount_usd, bill.auction_date) == ("bill", 22e9, D("2023-01-30"))


TIPS = (
    "Inflation-Protected Securities|912810FH6|3.875|3.9|1999-04-15|2029-04-15|7000|3400|-200|17700",
    "Inflation-Protected Securities|912810FH6|3.875|4.1|1999-10-15|2029-04-15|5000|2500|0|null",
)


def test_a_statement_gives_tips_at_original_par(read):
    total = "Inflation-Protected Securities|Total Treasury TIPS|null|null|null|null|1|1|*|*"
    source = read(statement(*TIPS, total))
    assert source.inputs.figures == [Figure("outstanding", "912810FH6", D("2023-08-31"), 11.8e9)]
    assert [(t.origin, t.term, t.amount_usd, t.dated_date) for t in source.inputs.tranches] == [
        ("statement", "30-Year", 7e9, D("1999-04-15")),
        ("statement", "30-Year", 5e9, D("1999-04-15")),
    ]
    assert source.notes == ["skipped 1 row of totals and non-marketable debt"]


@pytest.mark.parametrize("half", TIPS, ids=["first", "second"])
def test_a_security_cut_by_a_page_gives_no_wrong_total(read, half):
    source = read(statement(half))
    assert source.inputs.figures == []
    assert source.inputs.tranches[0].dated_date in (None, D("1999-04-15"))
    assert "rows are missing" in source.notes[0]


def test_a_statement_implies_call_dates_spreads_and_month_end_dated_dates(read):
    old, twenty, floater, reopened = read(
        statement(
            "Bonds|A1|11.75|11.8|1984-11-15|2014-11-15|6000|0|0|6000",
            "Bonds|B1|11.625|11.7|1984-10-30|2004-11-15|4000|0|0|4000",
            "Floating Rate Notes|C1|null|-0.075|2022-05-02|2024-04-30|27000|0|0|49000",
            "Floating Rate Notes|C1|null|0.01|2022-05-27|2024-04-30|22000|0|0|null",
        )
    ).inputs.tranches
    assert (old.call_date, twenty.call_date) == (D("2009-11-15"), None)
    assert (floater.dated_date, reopened.spread_pct) == (D("2022-04-30"), -0.075)


def test_several_statements_give_a_figure_each_and_one_tranche(read):
    months = [
        json.loads(statement(f"Bonds|A1|6|6|1996-02-15|2026-02-15|900|0|{-n}|{900 - n}", date=day))
        for day, n in (("2023-07-31", 0), ("2023-08-31", 50))
    ]
    inputs = read(json.dumps(months[1]["data"] + months[0]["data"])).inputs
    assert [figure.amount_usd for figure in inputs.figures] == [900e6, 850e6]
    assert [tranche.amount_usd for tranche in inputs.tranches] == [900e6]


def test_a_statement_row_of_unknown_class_is_refused(refusal):
    assert "class 'Perpetuals'" in refusal(statement(TIPS[0].replace(TIPS[0][:30], "Perpetuals")))


def test_table_5_gives_thousands_stripped_of_the_security_not_of_its_strips(read, refusal):
    names = ("cusip", "security_class1_desc", "security_class2_desc", "portion_stripped_amt")
    rows = [
        row(TABLE_5, record_date="2023-08-31", **dict(zip(names, values, strict=True)))
        for values in (
            ("912803CX9", "Treasury Bonds", "912810FT0", 2500.125),
            ("null", "Treasury Bonds", "Total Treasury Bonds", 2500.125),
        )
    ]
    text = json.dumps({"data": rows})
    assert read(text).inputs.figures == [Figure("stripped", "912810FT0", D("2023-08-31"), 2500125)]
    assert "no column of stripped" in refusal(text.replace("portion_stripped", "other"))


def test_soma_gives_treasuries_at_original_par_and_a_report(read):
    inputs, day = read(SOMA).inputs, D("2022-02-16")
    held = [Figure("soma", "912810FP8", day, 5e9), Figure("soma", "912810FD5", day, 2e9)]
    assert (inputs.figures, inputs.soma_reports) == (held, [SomaReport(day)])


def test_a_soma_list_of_one_type_does_not_zero_the_others(read):
    bill = {"asOfDate": "2023-04-05", "cusip": "912797GR2", "parValue": "2000000"}
    source = read(json.dumps({"soma": {"holdings": [bill | {"securityType": "Bills"}]}}))
    assert (len(source.inputs.figures), source.inputs.soma_reports) == (1, [])
    assert "one type" in source.notes[0]


def test_buybacks_settle_on_the_next_settlement_day_and_add_up(read):
    bought = {"operation_date": "2024-05-24", "cusip_nbr": "912810TN8"}
    rows = [
        row(BUYBACKS, **bought, operation_start_time_est=start, par_amt_accepted=par)
        for start, par in (("11:00 AM", 1e7), ("01:40 PM", 2e7), ("02:00 PM", "null"))
    ]
    after_memorial_day = D("2024-05-28")
    assert read(json.dumps(rows)).inputs.buybacks == [Buyback("912810TN8", after_memorial_day, 3e7)]


def test_fedinvest_takes_end_of_day_else_sell_and_buy(read):
    source = read(FEDINVEST, APRIL_11)
    assert source.inputs.prices == [
        ClosingPrice(APRIL_11, "912796YU7", 99.985, 99.985),
        ClosingPrice(APRIL_11, "912810TL2", 106.25, 106.5),
        ClosingPrice(APRIL_11, "912810TN8", 99.75, 99.75),
    ]
    assert (source.kind, source.notes[0]) == ("FedInvest prices", "skipped 1 row without a price")


def test_fedinvests_first_row_is_not_lost_as_a_title(read):
    assert read(FEDINVEST.replace("MARKET BASED BILL", "BILL"), APRIL_11).rows == 3


def test_fedinvest_needs_a_date_that_fits_its_maturities(refusal):
    assert "--date" in refusal(FEDINVEST)
    assert "first security matures on 2023-04-13" in refusal(FEDINVEST, D("2023-11-04"))


def test_a_saved_fedinvest_page_keeps_its_own_date(read):
    header = "CUSIP,SECURITY TYPE,RATE,MATURITY DATE,CALL DATE,BUY,SELL,END OF DAY\n"
    rows = "".join(f"<tr><td>{r.replace(',', '<td>')}" for r in (header + FEDINVEST).splitlines())
    page = f"<html><h2>Prices For: April 11, 2023</h2><table>{rows}</table></html>"
    assert read(page, D("2020-01-02")).inputs == read(FEDINVEST, APRIL_11).inputs


def test_treasurys_curves_are_month_first_and_skip_missing_tenors(read):
    assert read(CURVES).inputs.curves == [
        ParCurve("nominal", D("2025-01-02"), (1 / 12, 0.125, 2, 30), (4.45, 4.4, 4.2, 4.75)),
        ParCurve("nominal", D("2025-01-03"), (1 / 12, 2, 30), (4.4, 4.25, 4.8)),
    ]


def test_real_curves_are_told_from_nominal_ones(read):
    real = ParCurve("real", D("2021-01-04"), (5, 10), (-1.6, -1.05))
    assert read("Date,5 YR,10 YR\n01/04/2021,-1.6,-1.05\n").inputs.curves == [real]
    both = "observation_date,DGS10,DGS2,DFII5,DFII10\n2021-01-01,.,.,,\n2021-01-04,.9,.1,-1.6,-1.05"
    assert read(both).inputs.curves == [ParCurve("nominal", real.date, (2, 10), (0.1, 0.9)), real]


def test_treasurys_tips_files_give_reference_and_base_cpi(read):
    detail = "cusip,index_date,ref_cpi,index_ratio\nA,2023-04-11,299.7,1.8\nB,2023-04-11,299.7,1.1"
    summary = "CUSIP,Dated Date,Ref CPI on Dated Date\n912810FD5,1998-04-15,161.74\n"
    assert read(detail).inputs.reference_cpi == [ReferenceCpi(APRIL_11, 299.7)]
    assert read(summary).inputs.reference_cpi == [ReferenceCpi(D("1998-04-15"), 161.74)]


def test_monthly_cpi_falls_on_firsts_whichever_way_dates_are_written(read):
    for february in ("2/1/1996", "1/2/1996"):
        months = read(f"DATE,CPIAUCNS\n1/1/1996,154.4\n{february},154.9\n").inputs.monthly_cpi
        assert [(month.date.month, month.cpi) for month in months] == [(1, 154.4), (2, 154.9)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,DGS2,DGS10\n2023-04-11,0.0403,0.0343\n", "are fractions"),
        ("date,DGS10\n2023-04-11,3.43\n", "one tenor"),
        ("Date,5 Yr,10 Yr\n2023-04-11,3.5,3.4\n", "real or nominal"),
        ("date,CPIAUCSL\n2023-04-01,302.9\n", "seasonally adjusted"),
        ("date,CPIAUCNS\n2023-04-30,303.4\n", "first of a month"),
    ],
)
def test_a_series_that_would_mislead_is_refused(refusal, text, cause):
    assert cause in refusal(text)
