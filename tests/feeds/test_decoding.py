"""JSON, times and lines: by example, the fast ways against the plain ones, and under fuzz."""

import json
import math
import random
from datetime import UTC, datetime, timedelta, timezone
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from feeds.decode import decode_plain
from feeds.lines import LineBuffer
from feeds.times import NEW_YORK, parse_time, parse_times
from tests.feeds.conftest import BOND, NOTE, NOW_S, Feed, mutated
from tests.support.venues import VENDOR_FIELDS, in_vendor_shape, json_lines


async def decoded(message, tmp_path, **fields):
    feed = Feed({"type": "file", "path": "-", "fields": fields}, tmp_path)
    link = feed.link()
    data = message if isinstance(message, bytes) else json.dumps(message).encode()
    await link.message(data, feed.settings.fields)
    link.flush()
    return feed


@pytest.mark.parametrize(
    "value",
    [
        *("2023-04-11T15:00:00-04:00", "2023-04-11T19:00:00Z", "2023-04-11 15:00", "1681239600"),
        *(1681239600, 1681239600.0, 1681239600_000, 1681239600_000000, 1681239600_000000000),
    ],
)
def test_every_way_of_writing_a_time_gives_the_same_moment(value):
    assert parse_time(value) == NOW_S


def test_time_without_an_offset_is_new_york_in_winter_too():
    assert parse_time("2023-01-11T15:00:00") == datetime(2023, 1, 11, 20, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "value", ["2023-04-11", "15:00:00", "0001-01-01T00:00:00", 0, -5, True, [], 10**400, 20230411]
)
def test_what_is_not_a_moment_is_refused(value):
    with pytest.raises(ValueError, match="time"):
        parse_time(value)


@pytest.mark.parametrize("seed", range(30))
def test_column_of_times_equals_the_standard_librarys_to_the_bit(seed):
    rng = random.Random(seed)
    start = rng.choice(
        [datetime(2023, 3, 12, 6, 50, tzinfo=UTC), datetime.fromtimestamp(NOW_S, UTC)]
    )
    zones = rng.sample([UTC, NEW_YORK, timezone(timedelta(hours=5.5))], rng.randint(1, 2))
    precisions = rng.sample(["seconds", "milliseconds", "microseconds"], rng.randint(1, 3))
    moments = [start + timedelta(seconds=rng.uniform(0, 4000)) for _ in range(400)]
    texts = [
        m.astimezone(rng.choice(zones)).isoformat("T", rng.choice(precisions)) for m in moments
    ]
    expected = [datetime.fromisoformat(text).timestamp() for text in texts]
    if seed % 2:
        texts = [text.replace("+00:00", "Z") for text in texts]
    if zones == [NEW_YORK]:
        texts = [text[:-6] for text in texts]
    assert parse_times(texts).tolist() == expected


@pytest.mark.parametrize("last", [1681239601_500, 1681239601.5, "2023-04-11T19:00:01.5Z"])
def test_column_of_counts_may_mix_units_and_forms(last):
    assert parse_times([1681239600_250, last]).tolist() == [NOW_S + 0.25, NOW_S + 1.5]


def test_one_damaged_time_in_a_column_is_never_misread():
    rng = random.Random(1)
    texts = [f"2023-04-11T14:{n:02}:{59 - n:02}.123456789-04:00" for n in range(40)]
    for _ in range(1500):
        row = rng.randrange(40)
        damaged = mutated(texts[row].encode(), rng).decode(errors="replace")
        column = [*texts[:row], damaged, *texts[row + 1 :]]
        try:
            expected = [parse_time(text) for text in column]
        except ValueError:
            with pytest.raises(ValueError, match="time"):
                parse_times(column)
        else:
            assert str(parse_times(column).tolist()) == str(expected)


ROWS = [
    {"cusip": BOND, "time": "2023-04-11T15:00:00", "bid": 99, "ask": "99-03+", "size": [5]},
    {"cusip": " us912810tn81", "price": "98.5", "time": None},
    {"cusip": NOTE, "bid": None, "ask": 101.25, "price": 1.0},
    {"cusip": NOTE, "bid": "NaN", "ask": "-Infinity"},
]
EXPECTED = [
    (BOND, NOW_S, 99.0, 99.109375),
    (BOND, None, 98.5, 98.5),
    (NOTE, None, None, 101.25),
    (NOTE, None, math.inf, math.inf),
]


@pytest.mark.parametrize("copies", [1, 20])
@pytest.mark.parametrize("form", [json_lines, list])
async def test_lines_and_arrays_read_alike_in_bulk_and_singly(tmp_path, form, copies):
    feed = await decoded(form(ROWS * copies), tmp_path)
    assert (feed.rows, feed.rejected) == (EXPECTED * copies, [])


@pytest.mark.parametrize(
    "bad",
    [
        *(b"{", b"7", b"null", b"\xff", b"[" * 5000, b'{"bid": 1}', b'{"cusip": 5, "bid": 1}'),
        *(b'{"cusip": "A"}', b'{"cusip": "", "bid": 1}', b'{"cusip": "A", "bid": true}'),
        *(b'{"cusip": "A", "bid": NaN}', b'{"cusip": "A", "bid": 1e999}'),
        b'{"cusip": "A", "bid": 1, "time": "noon"}',
        b'{"cusip": "\\ud800", "bid": 1}',
    ],
    ids=lambda bad: repr(bad[:40]),
)
@pytest.mark.parametrize("before", [0, 10])
async def test_bad_line_costs_only_itself(tmp_path, bad, before):
    feed = await decoded(json_lines(ROWS * before) + bad + b"\n" + json_lines(ROWS * 9), tmp_path)
    assert (feed.rows, feed.reasons) == (EXPECTED * (before + 9), ["malformed"])


async def test_broken_indented_document_is_one_rejection(tmp_path):
    feed = await decoded(json.dumps(ROWS, indent=2).encode()[:-5], tmp_path)
    assert (feed.rows, feed.reasons) == ([], ["malformed"])


@pytest.mark.parametrize(
    ("message", "fields"),
    [
        (
            {"ts": 1681239600000, "data": [{"id": {"isin": "US912810TN81"}, "b": [{"px": 99}]}]},
            {"quotes": "data", "cusip": "id.isin", "bid": "b.0.px", "time": "ts"},
        ),
        ({"r": {BOND: {"bid": 99, "time": NOW_S}}}, {"quotes": "r", "cusip": "@key"}),
        ([[BOND, NOW_S, "99"]], {"cusip": "0", "time": "1", "bid": "2"}),
        ([BOND, NOW_S, "99"], {"cusip": "0", "time": "1", "bid": "2"}),
        ({"cusip": BOND, "time": NOW_S, "px.bid": 99}, {"bid": "px.bid"}),
        (
            [{"kind": "heartbeat"}, {"kind": "q", "cusip": BOND, "time": NOW_S, "bid": 99}],
            {"where": {"kind": "q"}},
        ),
    ],
)
async def test_vendor_shapes_need_only_a_mapping(tmp_path, message, fields):
    feed = await decoded(message, tmp_path, **fields)
    assert (feed.rows, feed.rejected) == ([(BOND, NOW_S, 99.0, None)], [])


async def test_message_without_the_quotes_path_is_passed_over(tmp_path):
    feed = await decoded({"event": "subscribed"}, tmp_path, quotes="data")
    assert (feed.rows, feed.rejected) == ([], [])


async def test_rejection_is_short_and_holds_no_control_codes(tmp_path):
    ((_, detail),) = (await decoded(b"\x1b[2J\r" + b"x" * 9000, tmp_path)).rejected
    assert detail.isprintable()
    assert len(detail) < 300


@given(st.lists(st.integers(0, 25), max_size=12), st.lists(st.integers(0, 300), max_size=8))
def test_lines_are_the_same_wherever_the_stream_is_cut(lengths, cuts):
    lines = [bytes([65 + row]) * length for row, length in enumerate(lengths)]
    stream = b"".join(line + b"\n" for line in lines)
    oversized = []
    buffer = LineBuffer(10, lambda: oversized.append(1))
    blocks = [buffer.whole_lines(stream[a:b]) for a, b in pairwise([0, *sorted(cuts), 400])]
    assert b"".join(blocks).split() == [line for line in lines if 0 < len(line) <= 10]
    assert len(oversized) == sum(length > 10 for length in lengths)


async def test_fuzzed_lines_read_in_bulk_as_they_do_singly(tmp_path):
    rng = random.Random(2)
    compared = 0
    for _ in range(3000):
        line = mutated(json.dumps(rng.choice(ROWS)).encode(), rng).replace(b"\n", b"")
        singly = await decoded(line, tmp_path)
        assert all(bid is not None or ask is not None for _, _, bid, ask in singly.rows)
        bulk = Feed({"type": "file", "path": "-"}, tmp_path)
        await bulk.link().lines(line + b"\n")
        if singly.rows:
            assert bulk.rows == singly.rows
            compared += len(decode_plain(line, "price"))
    assert compared > 200


async def test_fuzzed_vendor_messages_never_raise(tmp_path):
    rng = random.Random(3)
    delivered = rejected = 0
    for _ in range(1500):
        feed = await decoded(mutated(in_vendor_shape(ROWS), rng), tmp_path, **VENDOR_FIELDS)
        delivered, rejected = delivered + len(feed.rows), rejected + len(feed.rejected)
    assert min(delivered, rejected) > 500


@pytest.mark.parametrize("copies", [1, 20], ids=["singly", "in bulk"])
@pytest.mark.parametrize(
    ("unit", "text", "value"),
    [
        ("yield", "5.219%", 5.219),
        ("yield", " -0.25 % ", -0.25),
        ("discount", "4.1%", 4.1),
        ("yield", "5-07%", None),
        ("yield", "%", None),
        ("yield", "5.2%%", None),
        ("price", "5.219%", None),
    ],
)
async def test_a_percent_sign_is_taken_on_a_rate_but_not_on_a_price(
    unit, text, value, copies, tmp_path
):
    feed = Feed({"type": "file", "path": "-", "unit": unit}, tmp_path)
    link = feed.link()
    await link.message(json.dumps([{"cusip": "30Y", "price": text}] * copies).encode())
    link.flush()
    assert (feed.bids, feed.reasons) == (
        ([value] * copies, []) if value else ([], ["malformed"] * copies)
    )
