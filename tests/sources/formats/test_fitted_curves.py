import datetime as dt

import pytest

from publisher.bonds.inputs import FittedCurve
from publisher.errors import InputError
from publisher.sources.files import read_bytes, read_file
from tests.support.needs import real_data

NOMINAL = """\
"Some words of caution, which come first."

Series,Compounding Convention,Mnemonic(s)
Zero-coupon yield,Continuously Compounded,SVENYXX
Parameters,N/A,BETA0 to TAU2

Date,BETA0,SVENPY01,SVENY01,SVENY02,SVENY10,TAU2
2024-01-15,NA,NA,NA,NA,NA,NA
2024-01-17,2.7,4.9,4.8012,4.31,4.12,17.5
2024-01-16,2.8,4.8,4.7,4.2,NA,-999.99
"""


def read(text):
    return read_bytes("curves.csv", text.encode()).inputs.fitted_curves


def test_zero_yields_are_read_from_under_the_notes_and_blank_days_are_skipped():
    assert read(NOMINAL) == [
        FittedCurve("nominal", dt.date(2024, 1, 16), (1, 2), (4.7, 4.2)),
        FittedCurve("nominal", dt.date(2024, 1, 17), (1, 2, 10), (4.8012, 4.31, 4.12)),
    ]


def test_tips_file_gives_real_curves():
    text = "Date,BKEVEN02,TIPSPY02,TIPSY02,TIPSY10\n2021-06-01,2.8,-2.5,-2.59999990463257,-0.85\n"
    assert read(text) == [FittedCurve("real", dt.date(2021, 6, 1), (2, 10), (-2.6, -0.85))]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("2024-01-16,0.047,0.041", "fractions"),
        ("2024-01-16,470,410", "basis points"),
        ("2024-01-16,4.7,4.1\n2024-01-16,4.7,4.2", "same curve"),
        ("2024-01-15,NA,NA", "no data"),
    ],
)
def test_faulty_file_is_refused_with_its_cause(rows, cause):
    with pytest.raises(InputError, match=cause):
        read(f"Date,SVENY01,SVENY10\n{rows}\n")


def test_real_file_with_every_column():
    first, *_ = read_file(
        real_data("history/fed-nominal-curve-all-columns.csv")
    ).inputs.fitted_curves
    assert (first.date, len(first.tenor_years)) == (dt.date(2024, 1, 2), 30)
    assert (first.zero_pct[0], first.zero_pct[-1]) == (4.745, 4.2388)
