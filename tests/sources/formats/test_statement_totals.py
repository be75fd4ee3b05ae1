"""A statement against its own totals, and the older and shorter lists of auctions."""

import json

import pytest

from publisher.sources.files import read_file
from tests.sources.samples import statement
from tests.support.needs import ROOT, real_data
from tests.support.publishers import TABLE_5, auction, row

OLD = "Bonds|912810FP8|5.375|5.4|2001-02-15|2031-02-15|9000|0|-100|8900"
NEW = "Bonds|912810TN8|3.625|3.7|2023-02-15|2053-02-15|20000|0|0|20000"


def total(label, millions):
    return f"Bonds|Total {label} Bonds|null|null|null|null|null|null|null|{millions}"


def amounts(source):
    return {figure.cusip: figure.amount_usd for figure in source.inputs.figures}


def test_a_real_statement_ties_and_is_seen_not_to_without_one_of_its_notes(read):
    path = real_data("published/mspd-table-3-2023-08-31.csv")
    assert not any("own total" in note for note in read_file(path).notes)
    lines = [line for line in path.read_text().splitlines(True) if "91282CHL8" not in line]
    assert (
        "the rows of Notes on 2023-08-31 add up to $41,994 million less than the statement's own "
        "total"
    ) in read("".join(lines)).notes


def test_one_right_total_vouches_for_the_rows_beside_a_wrong_one(read):
    totals = total("Unmatured", 3900), total("Matured", 300), total("Treasury", 29200)
    assert read(statement(OLD, NEW, *totals)).notes == [
        "skipped 3 rows of totals and non-marketable debt"
    ]


def test_an_amount_that_fits_neither_its_rows_nor_the_total_is_left_out(read):
    source = read(statement(OLD, NEW + "0", total("Unmatured", 28900)))
    assert amounts(source) == {"912810FP8": 8.9e9}
    assert "$180,000 million more" in source.notes[1]


def test_a_users_statement_with_a_faulty_or_repeated_row_is_refused_whole(refusal):
    assert "has no value" in refusal(statement(OLD, NEW.replace("2053-02-15", "null")))
    assert "repeats a row" in refusal(statement(OLD, NEW, NEW, total("Unmatured", 28900)))


def test_an_asterisk_is_next_to_nothing(read):
    assert amounts(read(statement(NEW.replace("|0|0|", "|0|(*)|")))) == {"912810TN8": 2e10}


def test_stripped_amounts_are_added_up_too(read):
    rows = [
        row(TABLE_5, record_date="2023-08-31", security_class1_desc="Treasury Bonds")
        | {"security_class2_desc": name, "portion_stripped_amt": thousands}
        for name, thousands in (("912810FT0", "2500000"), ("Total Treasury Bonds", "2600000"))
    ]
    assert "$100 million less" in read(json.dumps(rows)).notes[-1]


@pytest.mark.parametrize("has_flags", [True, False])
def test_older_lists_name_tips_and_floaters_in_the_type(read, has_flags):
    dates, sold = ("2023-01-19", "2023-01-31"), {"total_accepted": 1e10}
    rows = [
        auction("A", "TIPS Note", *dates, "2033-01-15", int_rate=1.125, **sold),
        auction("B", "FRN Note", *dates, "2025-01-31", spread=0.2, **sold),
        auction("C", "TIPS Bond", *dates, "2053-02-15", int_rate=1.5, **sold),
    ]
    for each in () if has_flags else rows:
        del each["floating_rate"], each["inflation_index_security"]
    assert [t.type for t in read(json.dumps(rows)).inputs.tranches] == ["tips", "frn", "tips"]


def test_a_list_of_auctions_in_the_default_columns_is_to_be_downloaded_again(refusal):
    text = (ROOT / "tests/cases/messages/auctions-default-columns.csv").read_text()
    assert "download the auctions again with all columns" in refusal(text)
