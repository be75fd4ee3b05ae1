import datetime as dt
import gzip
import json
import math

import numpy as np
import pytest

from feeds.capture import Capture
from feeds.quote import Quotes
from feeds.settings import parse_feeds
from publisher.errors import InputError
from publisher.sources.formats.quotes import read_quotes
from tests.sources.samples import QUOTES, workbook

THREE_PM = dt.datetime(2023, 4, 11, 19, tzinfo=dt.UTC).timestamp()
QUOTE = {"time": "2023-04-11T19:00:00Z", "cusip": "912810TN8", "bid": 99, "ask": 99.25}


def json_lines(*records):
    return "".join(f"{r if isinstance(r, str) else json.dumps(r)}\n" for r in records)


@pytest.mark.parametrize(
    "content",
    [
        QUOTES,
        gzip.compress(QUOTES.encode("utf-16")),
        QUOTES.replace(",", ";").replace(".", ",").replace("99,125", "99-04"),
        QUOTES.replace("time", "date,time").replace("T15", ",15"),
        workbook([line.split(",") for line in QUOTES.split()]),
        json_lines(
            QUOTE | {"bid": 99.125},
            "// a remark",
            {"Time": "2023-04-11 15:00:15", "CUSIP": "912810TL2", "bid": "101-16", "ask": None},
        ).replace("\n", "\r"),
    ],
    ids=["plain", "gzip", "semicolons", "date column", "xlsx", "JSON lines"],
)
def test_quotes_read_alike_in_every_form(saved, content):
    recording = read_quotes(saved(content))
    (batch,) = recording.batches
    assert (batch.feed, batch.quotes.unit, recording.malformed) == ("replay", "price", [])
    assert batch.quotes.cusip == ["912810TN8", "912810TL2"]
    assert batch.quotes.time_s.tolist() == batch.received_s.tolist() == [THREE_PM, THREE_PM + 15]
    np.testing.assert_equal(
        [batch.quotes.bid, batch.quotes.ask], [[99.125, 101.5], [99.25, np.nan]]
    )


def test_captured_withdrawal_is_read_back_in_its_place(tmp_path):
    capture, bid = Capture(tmp_path), np.array([99, np.nan, 98])
    capture.write("fix", Quotes(["10Y"] * 3, np.full(3, THREE_PM), bid, bid), THREE_PM)
    capture.close()
    recording = read_quotes(tmp_path / "quotes-2023-04-11.jsonl")
    np.testing.assert_equal(recording.batches[0].quotes.bid, bid)
    assert recording.malformed == []


def test_symbol_is_read_as_its_own_feed_reads_it_and_never_guessed(saved, tmp_path):
    file = {"type": "file", "path": "-"}
    tables = [
        file | {"name": "a", "symbols": {"T": "2Y"}, "unit": "yield"},
        file | {"name": "b", "symbols": {"T": "10Y"}},
    ]
    lines = json_lines(*(QUOTE | {"cusip": "t", "feed": feed} for feed in "abc"))
    recording = read_quotes(saved(lines), parse_feeds(tables, tmp_path))
    read = [(each.feed, *each.quotes.cusip, each.quotes.unit) for each in recording.batches]
    assert read == [("a", "2Y", "yield"), ("b", "10Y", "price")]
    assert "differs from feed to feed" in recording.malformed[0]


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("2023-04-11T15:00:00", THREE_PM),
        ("2023-01-11T15:00:00", THREE_PM - 90 * 86400 + 3600),
        ("2023-04-11T21:00:00.25+0200", THREE_PM + 0.25),
        ("4/11/2023 3:00 PM", THREE_PM),
        ("11 Apr 2023 19:00:00 UTC", THREE_PM),
        ("1681239600", THREE_PM),
        ("1681239600500", THREE_PM + 0.5),
        ("45027.625", THREE_PM),
    ],
)
def test_a_time_without_an_offset_is_new_yorks(saved, written, expected):
    (batch,) = read_quotes(saved(f"time,cusip,price\n{written},912810TN8,99\n")).batches
    assert batch.quotes.time_s.tolist() == [expected]
    assert batch.quotes.bid.tolist() == batch.quotes.ask.tolist() == [99]


def test_a_capture_keeps_feeds_units_and_receipt_times_apart(saved):
    late = {"feed": "a", "unit": "price", "received": "2023-04-11T19:00:02Z"}
    untimed = {"cusip": "912797GR2", "bid": 4.9, "feed": "a", "unit": "discount"}
    capture = json_lines(QUOTE | late, late | untimed, QUOTE | {"feed": "b"}, QUOTE | {"feed": "a"})
    batches = read_quotes(saved(capture)).batches
    assert [(b.feed, b.quotes.unit, (b.received_s - THREE_PM).tolist()) for b in batches] == [
        ("a", "price", [2, 0]),
        ("a", "discount", [2]),
        ("b", "price", [0]),
    ]
    assert math.isnan(batches[1].quotes.time_s[0])


def test_malformed_lines_are_listed_and_the_rest_go_on(saved):
    header, first, second = QUOTES.splitlines()
    bad = [
        "noise",
        first.replace("99.125", "abc"),
        first.replace(",99.125", ',"99.125'),
        first.replace("T15", "T25"),
        first[25:],
        first[:36] + ",",
        first + ",7",
    ]
    recording = read_quotes(saved("\n".join([header, first, *bad, second])))
    assert recording.batches[0].quotes.cusip == ["912810TN8", "912810TL2"]
    assert [m.split(", ")[1].split(":")[0] for m in recording.malformed] == [
        f"line {number}" for number in range(3, 10)
    ]
    assert "bid 'abc' is not a price" in recording.malformed[1]


def test_a_capture_cut_at_both_ends_loses_only_those_lines(saved):
    line = json.dumps(QUOTE)
    recording = read_quotes(saved(json_lines(line[9:], line, QUOTE | {"bid": [1]}, line[:-9])))
    assert (len(recording.batches[0].quotes), len(recording.malformed)) == (1, 3)


@pytest.mark.parametrize("content", [QUOTES.replace("99.125", "NaN"), json_lines(QUOTE)])
def test_a_files_own_nan_is_a_bad_quote_not_a_missing_side(saved, content):
    (batch,) = read_quotes(saved(content.replace(": 99,", ": NaN,"))).batches
    assert batch.quotes.bid[0] == math.inf


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("time,cusip,price\n15:00,912810TN8,99\n", "no readable quote.*line 2: time '15:00'"),
        ("time,cusip,price\n04/05/2023 15:00,912810TN8,99\n", "month first or day first"),
        ("date,cusip,price\n2023-04-11,912810TN8,99\n", "as quotes it lacks time"),
    ],
)
def test_a_fault_of_the_whole_file_refuses_it(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_quotes(saved(content))
