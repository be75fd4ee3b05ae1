import datetime as dt

import pytest

from publisher.bonds.inputs import Inputs, OfficialLevel
from publisher.errors import InputError
from publisher.indices.catalog import catalog
from publisher.sources.files import read_files

MONDAY, TUESDAY = dt.date(2023, 4, 10), dt.date(2023, 4, 11)
LEVELS = {
    OfficialLevel("AXTWEN", MONDAY, 1234.5),
    OfficialLevel("AXTWEN", TUESDAY, 1236.25),
    OfficialLevel("ICE-1-3", TUESDAY, 101.125),
}
OWN = [{"symbol": symbol, "name": symbol} for symbol in ("DGS10", "CPIAUCNS", "BID", "ICE.13")]


@pytest.fixture
def read(tmp_path):
    def read(text, own=(), date=None):
        (path := tmp_path / "levels.csv").write_text(text)
        return read_files([path], date, indices=catalog(own))[0]

    return read


@pytest.mark.parametrize(
    "text",
    [
        "date,symbol,official_level\n2023-04-10,AXTWEN,1234.5\n2023-04-11,AXTWEN,1236.25\n"
        "2023-04-10,ICE-1-3,\n2023-04-11,ice-1-3,101.125\n2023-04-11,AXTWEN,1236.25\n",
        "date,AXTWEN,ICE-1-3\n2023-04-10,1234.5,\n2023-04-11,1236.25,101.125\n",
        'Dates,ICE-1-3 Index,axtwen Index,Note\n2023-04-10,#N/A N/A,"1,234.50",late\n'
        '2023-04-11,101.125,"1,236.25",\n',
        "Levels\nDate;AXTWEN;ICE-1-3\n10.04.2023;1.234,5;\n11.04.2023;1236,25;101,125\n",
    ],
)
def test_a_row_for_each_level_or_a_column_for_each_symbol(read, text):
    source = read(text)
    assert (source.kind, source.first_date, source.last_date) == (
        "official levels",
        MONDAY,
        TUESDAY,
    )
    assert source.inputs == Inputs(official_levels=source.inputs.official_levels)
    assert sorted(source.inputs.official_levels, key=str) == sorted(LEVELS, key=str)


def test_a_file_with_no_dates_takes_the_one_given(read):
    found = read("symbol,official_level\nAXTWEN,1234.5\n", date=MONDAY).inputs
    assert found.official_levels == [OfficialLevel("AXTWEN", MONDAY, 1234.5)]


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("observation_date,DGS2,DGS10\n2023-04-11,4.03,3.43\n", "curves"),
        ("observation_date,CPIAUCNS\n2023-04-01,303.363\n", "monthly_cpi"),
        ("date,cusip,bid\n2023-04-11,912810TN8,100.25\n", "prices"),
        ("date,912810TN8,912810TL2\n2023-04-11,100.25,107\n", "prices"),
    ],
)
def test_other_files_stay_what_they_are_whatever_an_index_is_called(read, text, kind):
    found = read(text, OWN).inputs
    assert getattr(found, kind)
    assert not found.official_levels


def test_symbols_that_differ_only_in_punctuation_are_kept_apart(read):
    found = read("date,ICE.13\n2023-04-11,7\n", OWN).inputs
    assert found.official_levels == [OfficialLevel("ICE.13", TUESDAY, 7)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,symbol,official_level\n2023-04-11,AXTWN,9", "line 2: .*AXTWN.* Write AXTWEN if"),
        ("date,symbol,official_level\n2023-04-11,912810TN8,99", "not among the indices"),
        ("date,symbol,official_level\n2023-04-11,S30Y,36.2", "is a yield"),
        ("date,symbol,official_level\n2023-04-11,,99", "symbol has no value"),
        ("date,symbol,level\n2023-04-11,AXTWEN,99", "head the column `official_level`"),
        ("date,AXTWN\n2023-04-11,9", "AXTWN.* not among the indices .* Write AXTWEN if"),
        ("date,AXTWEN,LUATTRUU\n2023-04-11,9,8", "LUATTRUU.* not among the indices"),
        ("date,AXTWEN,912810TN8\n2023-04-11,9,99", "912810TN8.* not among the indices"),
        ("date,GOLD\n2023-04-11,9", "no header row that bondtape knows"),
        ("date,AXTWEN\n2023-04-11,-0.25", "Give the level, not its change"),
        ("date,AXTWEN\n2023-04-11,0", "not above 0"),
        ("date,AXTWEN\n2023-04-11,12x4", "line 2: AXTWEN .* is not a level"),
        ("date,AXTWEN\n2023-04-11,9\n2023-04-11,8", "line 3: gives the same symbol and date"),
        ("date,AXTWEN\n2023-04-11,", "has no data"),
    ],
)
def test_a_fault_is_named(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text + "\n")
