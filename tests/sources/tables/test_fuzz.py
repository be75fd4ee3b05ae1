"""Damaged files either read as sound records or raise InputError; nothing else escapes."""

import datetime as dt
import gzip
import json
import math
import os
import random
import re

import msgspec
import pytest

from publisher.errors import InputError
from publisher.sources.files import read_files
from publisher.sources.formats.quotes import read_quotes
from tests.sources import samples
from tests.support.publishers import Publishers

ROUNDS = int(os.environ.get("BONDTAPE_FUZZ_ROUNDS", "120"))
DEBRIS = [
    *(b"", b",", b";", b'"', b"\n", b"\r", b"\x00", b"\xff", b"{", b"]", b"<", b"#", b"-1", b"0"),
    *(b"1e999", b"NaN", b"null", b"true", b"[]", b"9" * 400, b"0000-00-00", b"9999-12-31"),
    *(b"2199-12-31", b"1900-01-01", b"13/13/13", b"01/02/03", b"25:61", b"\\ud800", b"<![x"),
    *(b"&", b"&#0;", b"&x;", b"<!DOCTYPE a>", b"/", b"1/0", b"0.001", b"10.31", b"299", b"Govt"),
    *(char.encode() for char in "²٣İ\u2028"),
]
CAPTURE = {"time": "2023-04-11T19:00:00Z", "cusip": "912810TN8", "bid": 99.5, "unit": "price"}
PAGE = "<html><table><tr><td>" + samples.PRICES.replace(",", "<td>").replace("\n", "<tr><td>")


def imported(path):
    inputs = read_files([path], dt.date(2023, 4, 11), samples.Stored())[0].inputs
    for records in msgspec.structs.astuple(inputs):
        for record in records:
            numbers = [v for v in msgspec.structs.astuple(record) if isinstance(v, float)]
            assert all(map(math.isfinite, numbers))
    assert all(0 < price.bid <= price.ask for price in inputs.prices)
    assert all(list(c.tenor_years) == sorted(set(c.tenor_years)) for c in inputs.curves)
    assert all(t.issue_date < t.maturity and t.amount_usd >= 0 for t in inputs.tranches)


def replayed(path):
    for batch in read_quotes(path).batches:
        assert len(batch.quotes) == len(batch.quotes.bid) == len(batch.received_s)
        assert all(batch.quotes.cusip)
        assert all(map(math.isfinite, batch.received_s))


SEEDS = {
    **{
        name: (imported, getattr(samples, name))
        for name in ("PRICES", "SECURITIES", "FEDINVEST", "SOMA", "CURVES")
    },
    **{
        name: (imported, json.dumps(rows[-2:]))
        for name, rows in Publishers.small().tables.items()
        if rows
    },
    "page": (imported, PAGE),
    "gzip": (imported, gzip.compress(samples.PRICES.encode(), mtime=0)),
    "xlsx": (imported, samples.workbook([row.split(",") for row in samples.PRICES.split()])),
    "quotes": (replayed, samples.QUOTES),
    "capture": (replayed, f"{json.dumps(CAPTURE)}\n" * 3),
    **{
        name: (imported, (samples.CASES / name).read_bytes())
        for name in (
            *(f"prices/{path.name}" for path in sorted((samples.CASES / "prices").iterdir())),
            *("curves/h15.csv", "curves/treasury-feed.xml", "curves/treasury-page.html"),
            *("funds/xml-spreadsheet.xls", "messages/strict-open-xml.xlsx"),
        )
    },
    "by day": (imported, "cusip,2023-04-11,2023-04-12\n912810TL2,107,106.5\n912810TG3,86,85.5\n"),
    "tickers": (imported, "Security,Last\nT 4 11/15/52 Govt,107-02\nT 2 7/8 05/15/52 Govt,86-09\n"),
    "XML workbook": (imported, samples.xml_workbook(r.split(",") for r in samples.PRICES.split())),
}


def damaged(data, chance):
    for _ in range(chance.randint(1, 3)):
        spans = [word.span() for word in re.finditer(rb"[\w.:/-]+", data)]
        start = chance.randrange(len(data) + 1)
        end = start + chance.choice([0, 1, 9, 999])
        if spans and chance.random() < 0.6:
            start, end = chance.choice(spans)
        data = data[:start] + chance.choice(DEBRIS) + data[end:]
    return data


@pytest.mark.parametrize("name", SEEDS)
def test_a_damaged_file_is_read_soundly_or_refused(saved, name):
    check, seed = SEEDS[name]
    check(saved(seed))
    chance, refused = random.Random(name), 0
    for _ in range(ROUNDS // 3 if name.startswith(("prices/", "curves/")) else ROUNDS):
        try:
            check(saved(damaged(seed.encode() if isinstance(seed, str) else seed, chance)))
        except InputError:
            refused += 1
    assert refused
