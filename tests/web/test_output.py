import csv
import io
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from publisher.messages import Close
from publisher.output import printable, to_csv
from tests.web.samples import close


def written(*closes):
    return list(csv.DictReader(io.StringIO(to_csv(closes, Close), newline="")))


def test_columns_come_from_the_type_whatever_the_rows_hold():
    header = to_csv([], Close)
    assert header.startswith("symbol,mode,date,time,level,change,")
    assert to_csv([close(divisor=2.5)], Close).startswith(header)
    assert [row["divisor"] for row in written(close(divisor=2.5), close())] == ["2.5", ""]


def test_negative_numbers_stay_numbers_and_times_read_as_in_json():
    (row,) = written(close())
    assert row["change"] == "-1.75"
    assert (row["date"], row["time"]) == ("2023-04-11", "2023-04-11T20:00:00Z")


@pytest.mark.parametrize("text", ["=A1", "+A1", "-1+A1", "@SUM(A1)", "  =A1", "\n=A1", "\uff1dA1"])
def test_text_cannot_become_a_formula(text):
    assert written(close(reason=text))[0]["reason"] == f"'{text}"


def test_commas_quotes_and_line_feeds_stay_in_their_cell():
    text = 'Vendor said "99,5"\nnot 95.9'
    assert written(close(reason=text))[0]["reason"] == text


@given(st.text('=+-@ \t\r\n\x00\xa0",A1'))
def test_any_text_makes_one_row_that_no_spreadsheet_calculates(text):
    (row,) = written(close(reason=text))
    assert row["inputs_hash"] == "ab12"
    assert not row["reason"].lstrip().startswith(("=", "+", "-", "@"))


def test_terminal_controls_are_spelt_out_and_other_text_is_kept():
    assert printable("a\x1b[2J\r\n\x9b\u202eb") == r"a\x1b[2J\r\n\x9b\u202eb"
    assert printable("Trésor 国債 7-10") == "Trésor 国債 7-10"


def test_no_control_character_is_printable():
    text = "".join(map(chr, range(0x100)))
    assert all(unicodedata.category(character) != "Cc" for character in printable(text))
