"""Auctions under the field names that Treasury has used since October 2026."""

import csv
import json
import re

import pytest
from msgspec.structs import replace

from publisher.sources.files import read_bytes, read_file
from tests.support.needs import ROOT, real_data

RENAMED = ROOT / "tests/cases/other/auctions-renamed.csv"


def as_treasury_direct():
    """Its JSON has the same names in camel case, times on its dates, and blanks for null."""

    def key(heading):
        first, *others = heading.lower().split()
        return first + "".join(map(str.capitalize, others))

    def value(text):
        return "" if text == "null" else re.sub(r"^(\d{4}-\d\d-\d\d)$", r"\1T00:00:00", text)

    rows = csv.DictReader(RENAMED.read_text().splitlines())
    return json.dumps([{key(h): value(text) for h, text in row.items()} for row in rows]).encode()


@pytest.mark.parametrize("content", [RENAMED.read_bytes, as_treasury_direct])
def test_they_equal_the_same_auctions_under_the_old_names(content):
    tips, note = read_bytes("auctions", content()).inputs.tranches
    assert (tips.type, tips.term, tips.base_cpi) == ("tips", "5-Year", 325.9674)
    assert (note.amount_usd, note.soma_usd) == (50_586_437_400, 6_586_413_700)
    tidy = read_file(real_data("tidy/securities.csv")).inputs.tranches
    for sale in (tips, note):
        assert replace(sale, announcement_date=None, offering_usd=None) in tidy


def test_a_call_date_is_read_under_its_new_name():
    callable_note = RENAMED.read_text().replace("No,No,null\n", "No,No,2031-06-30\n")
    _, note = read_bytes("auctions", callable_note.encode()).inputs.tranches
    assert str(note.call_date) == "2031-06-30"
