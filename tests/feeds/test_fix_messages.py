"""FIX byte by byte, for what a well-behaved acceptor will not send."""

import random

import pytest

from feeds.adapters.fix.market_data import MarketData
from feeds.adapters.fix.session import Session
from feeds.adapters.fix.wire import Message, Reader, Tag
from feeds.errors import FeedError
from tests.feeds.conftest import BOND, NOTE, NOW_S, Feed, mutated

SNAPSHOT = f"35=W|48={BOND}|22=1|268=2|269=0|270=99|269=1|270=100"


def framed(body):
    body = (body.encode() if isinstance(body, str) else body).replace(b"|", b"\x01") + b"\x01"
    head = b"8=FIX.4.4\x019=%d\x01" % len(body)
    return head + body + b"10=%03d\x01" % (sum(head + body) % 256)


def message(text):
    return Message([(int(tag), value) for tag, value in (f.split("=") for f in text.split("|"))])


@pytest.fixture
def feed(tmp_path):
    return Feed({"type": "file", "path": "-", "max_message_bytes": 9000}, tmp_path)


async def read(feed, stream, step):
    reader, messages = Reader(feed.link()), []
    for start in range(0, len(stream), step):
        reader.append(stream[start : start + step])
        while (found := await reader.next_message()) is not None:
            messages.append(found)
    return messages


@pytest.mark.parametrize("step", [1, 7, 99_999])
@pytest.mark.parametrize(
    ("damaged", "reason"),
    [
        (framed(SNAPSHOT).replace(b"=99", b"=98"), "malformed"),
        (framed(SNAPSHOT).replace(b"\x019=", b"\x019=9"), "malformed"),
        (framed(SNAPSHOT)[:40], "malformed"),
        (framed("35=0|x=1"), "malformed"),
        (framed("35=0|10=000|58=a"), "malformed"),
        (b"noise " * 20, "malformed"),
        (framed("35=0|58=" + "x" * 9000), "oversized"),
    ],
    ids=["checksum", "length", "cut", "tag", "early end", "noise", "oversized"],
)
async def test_damaged_message_is_skipped_and_its_neighbours_kept(feed, damaged, reason, step):
    messages = await read(feed, framed("35=0|34=1") + damaged + framed("35=0|34=2") * 2, step)
    assert [found[Tag.MSG_SEQ_NUM] for found in messages] == ["1", "2", "2"]
    assert feed.reasons == [reason]


async def test_long_message_and_raw_data_survive_being_parsed_in_pieces(feed):
    raw = "a|" * 2000
    (found,) = await read(
        feed, framed(f"35=0|354={len(raw)}|355={raw}|" + "58=b|" * 500 + "34=7"), 999
    )
    assert (found.first[355], found[Tag.MSG_SEQ_NUM]) == (raw.replace("|", "\x01"), "7")


async def quotes_after(feed, *texts):
    link = feed.link()
    market = MarketData(link, "cusip", incremental=True, trades=False)
    market.requests_for([BOND, NOTE])
    for text in texts:
        await market.receive(message(text))
    link.flush()
    return [(cusip, bid, ask) for cusip, _, bid, ask in feed.rows]


NEW_BID = f"35=X|268=1|279=0|269=0|278=a|48={BOND}|270=99.5"


@pytest.mark.parametrize(
    ("increments", "bid", "ask"),
    [
        ([NEW_BID], 99.5, 100),
        (["35=X|268=2|279=0|269=0|48=US912810TN81|22=4|270=98|279=0|269=1|270=99"], 98, 99),
        ([f"35=X|262={BOND}-1|268=1|279=1|269=1|55=UST30Y|270=101"], 99, 101),
        ([NEW_BID, "35=X|268=1|279=1|278=a|270=99.25"], 99.25, 100),
        ([NEW_BID, "35=X|268=1|279=1|278=b|280=a|270=98", "35=X|268=1|279=2|278=b"], None, 100),
        ([NEW_BID, f"35=X|268=1|279=2|269=0|278=old|48={BOND}"], 99.5, 100),
        ([NEW_BID, "35=X|268=1|279=1|278=a|271=5000"], 99.5, 100),
        ([f"35=X|268=1|279=0|269=0|48={BOND}|270=90|290=2"], 99, 100),
        ([f"35=X|268=1|279=0|269=7|48={BOND}|270=120"], 99, 100),
        ([f"35=X|268=1|279=1|269=1|48={BOND}|270=100|276=B"], 99, None),
        ([f"35=X|268=2|279=1|269=0|48={BOND}|270=x|279=1|269=1|270=101"], None, 101),
        ([f"35=X|268=2|279=1|269=0|48={BOND}|270=98|279=1|269=1|278=unknown|270=5"], 98, 100),
        ([f"35=W|55={BOND}|268=1|269=1|270=101"], None, 101),
        ([f"35=W|55={BOND}|268=4|269=0|270=9|269=0|270=8|269=1|270=12|269=1|270=11"], 9, 11),
    ],
)
async def test_book_after_a_snapshot_of_99_100(feed, increments, bid, ask):
    assert (await quotes_after(feed, SNAPSHOT, *increments))[-1] == (BOND, bid, ask)


def increment(*entries):
    return f"35=X|262={BOND}-1|268={len(entries)}|" + "|".join(entries)


def snapshot(*entries, head=""):
    return "|".join([f"35=W|55={BOND}{head}|268={len(entries)}", *entries])


BY_ID = snapshot("269=0|278=a|270=99", "269=0|278=b|270=98", "269=1|278=z|270=100")
BY_LEVEL = snapshot("269=0|290=2|270=98", "269=0|290=1|270=99", "269=1|290=1|270=100")
BY_DEALER = snapshot("269=0|282=A|270=99", "269=0|282=B|270=98", "269=1|282=A|270=100")
TOP_ONLY = snapshot("269=0|290=1|270=99", "269=1|290=1|270=100")
BOOK_CASES = {
    "renamed by size": (BY_ID, ["279=1|278=c|280=a|271=5", "279=2|278=c"], [98]),
    "old name is dead": (BY_ID, ["279=1|278=c|280=a|271=5", "279=2|269=0|278=a"], []),
    "worse bid waits": (BY_ID, ["279=0|269=0|278=c|270=98.5", "279=2|278=a"], [98.5]),
    "better bid comes and goes": (BY_ID, ["279=0|269=0|278=c|270=99.5", "279=2|278=c"], [99.5, 99]),
    "best falls behind": (BY_ID, ["279=1|278=a|270=97"], [98]),
    "second overtakes": (BY_ID, ["279=1|278=b|270=99.5"], [99.5]),
    "second is deleted": (BY_ID, ["279=2|278=b", "279=2|278=a"], [None]),
    "closed and reopened": (BY_ID, ["279=1|278=a|276=B", "279=1|278=a|276=A"], [98, 99]),
    "same price again": (BY_ID, ["279=1|278=a|270=99"], [99]),
    "level 2 moves up": (BY_LEVEL, ["279=2|269=0|290=1", "279=2|269=0|290=1"], [98, None]),
    "by MDPriceLevel": (BY_LEVEL, ["279=1|269=0|1023=2|270=97", "279=2|269=0|1023=1"], [97]),
    "pushed down": (BY_LEVEL, ["279=0|269=0|290=1|270=99.5", "279=2|269=0|290=1"], [99.5, 99]),
    "top only, falls": (TOP_ONLY, ["279=0|269=0|290=1|270=98"], [98]),
    "top only": (TOP_ONLY, ["279=0|269=0|290=1|270=99.5", "279=2|269=0|290=1"], [99.5, None]),
    "level 2 is unknown": (TOP_ONLY, ["279=0|269=0|290=3|270=97", "279=2|269=0|290=1"], [None]),
    "dealers": (BY_DEALER, ["279=0|269=0|282=B|270=97", "279=0|269=0|282=A|270=96"], [97]),
    "no IDs in the snapshot": (SNAPSHOT, ["279=0|269=0|278=c|270=98", "279=2|269=0|278=a"], [98]),
}


@pytest.mark.parametrize(("first", "entries", "bids"), BOOK_CASES.values(), ids=BOOK_CASES)
async def test_best_bid_is_sent_whenever_it_changes_and_only_then(feed, first, entries, bids):
    quotes = await quotes_after(feed, first, *map(increment, entries))
    assert quotes == [(BOND, bid, 100) for bid in (99, *bids)]
    assert feed.rejected == []


async def test_top_of_a_random_book_of_orders_is_always_its_best(feed):
    rng, live, expected, link = random.Random(3), {}, [], feed.link()
    market = MarketData(link, "cusip", incremental=True, trades=False)
    market.requests_for([BOND])
    for serial in range(1500):
        old, price = rng.choice([*live, None]), 99 + rng.randrange(32) / 32
        if old is None:
            entry, live[serial] = f"279=0|269=0|48={BOND}|278={serial}|270={price}", price
        elif (chance := rng.random()) < 0.35:
            entry, _ = f"279=2|278={old}", live.pop(old)
        elif chance < 0.6:
            entry, live[serial] = f"279=1|278={serial}|280={old}|271=9", live.pop(old)
        else:
            entry, live[old] = f"279=1|278={old}|270={price}", price
        await market.receive(message(f"35=X|268=1|{entry}"))
        link.flush()
        expected.append(max(live.values(), default=None))
        assert feed.bids[-1] == expected[-1]
    assert None in expected


@pytest.mark.parametrize(
    "last", [increment("279=2|269=0", "279=2|269=1"), snapshot(), snapshot("269=0|270=99|276=B")]
)
async def test_empty_book_withdraws_the_quote(feed, last):
    assert await quotes_after(feed, SNAPSHOT, last) == [(BOND, 99, 100), (BOND, None, None)]


@pytest.mark.parametrize(
    ("text", "unit", "bid"),
    [
        (snapshot("269=0|270=4.2|423=9", "269=0|270=4.1|423=9"), "yield", 4.1),
        (snapshot("269=0|270=4.2", "269=0|270=4.1", head="|423=4"), "discount", 4.1),
        (snapshot("269=0|270=98|423=1", "269=0|270=99|423=1", head="|423=9"), "price", 99),
    ],
)
async def test_price_type_gives_the_unit_and_so_which_bid_is_best(feed, text, unit, bid):
    assert await quotes_after(feed, text) == [(BOND, bid, None)]
    assert feed.batches == [("file", unit, 1)]


async def test_changed_entry_keeps_its_unit_and_sides_in_two_units_are_not_paired(feed):
    entries = "279=0|269=0|278=a|270=4.2|423=9", "279=1|278=a|270=4.3"
    quotes = await quotes_after(feed, SNAPSHOT, *map(increment, entries))
    assert quotes == [(BOND, 99, 100), (BOND, 4.2, None), (BOND, 4.3, None)]
    assert feed.batches == [("file", "price", 1), ("file", "yield", 2)]


async def test_spread_is_not_taken_for_a_price(feed):
    quotes = await quotes_after(feed, SNAPSHOT, increment("279=1|269=0|270=99.5|423=6"))
    assert quotes[-1] == (BOND, None, 100)
    assert "PriceType" in feed.rejected[0][1]


async def test_one_increment_may_move_several_securities(feed):
    both = f"35=X|268=2|279=0|269=0|48={NOTE}|270=95|279=0|269=0|48={BOND}|270=98"
    assert (await quotes_after(feed, SNAPSHOT, both))[1:] == [(NOTE, 95, None), (BOND, 98, 100)]


@pytest.mark.parametrize(
    ("sent", "entry"),
    [
        ("20230411-19:00:05", "272=20230411|273=19:00:00.000"),
        ("20230411-19:00:05", "273=19:00:00"),
        ("20230412-00:00:01", "273=19:00:00"),
    ],
)
async def test_entry_time_is_utc_on_its_own_date_or_the_messages(feed, sent, entry):
    await quotes_after(feed, f"35=W|52={sent}|55={BOND}|268=1|269=0|270=99|{entry}")
    assert feed.rows[0][1] == NOW_S


class Peer:
    """A logged-on session with a 10-second heartbeat, and what it has sent since."""

    def __init__(self):
        self.sent = []
        header = {Tag.SENDER_COMP_ID: "DESK", Tag.TARGET_COMP_ID: "VENUE"}
        self.session = Session(header, 10, self._record)
        self.session.log_on([])
        self.say("35=A|34=1")
        self.sent.clear()

    def _record(self, data):
        self.sent.append(message(data.decode().strip("\x01").replace("\x01", "|")))

    def say(self, text):
        return self.session.receive(message(f"{text}|49=VENUE|56=DESK"))

    def types_after(self, elapsed_s):
        self.session.advance(elapsed_s)
        return [sent.type for sent in self.sent]


def test_quiet_venue_gets_a_heartbeat_then_a_test_request_then_a_logout():
    peer = Peer()
    assert peer.types_after(9.5) == []
    assert peer.types_after(0.5) == ["0"]
    assert peer.types_after(2) == ["0", "1"]
    assert peer.types_after(11.5) == ["0", "1", "0"]
    with pytest.raises(FeedError, match="did not answer"):
        peer.session.advance(0.5)
    assert peer.sent[-1].type == "5"


def test_gap_is_asked_for_once_and_resent_messages_are_taken_once():
    peer = Peer()
    taken = [peer.say(f"35=X|34={n}|43={dup}") for n, dup in ["3N", "4N", "2Y", "3Y", "3Y", "4Y"]]
    assert taken == [False, False, True, True, False, True]
    assert [(m.type, m[Tag.BEGIN_SEQ_NO], m[Tag.END_SEQ_NO]) for m in peer.sent] == [
        ("2", "2", "0")
    ]
    assert (peer.session.in_sequence, peer.session.messages_lost) == (True, False)


def test_gap_that_is_never_filled_ends_the_session():
    peer = Peer()
    peer.say("35=X|34=3")
    peer.session.advance(20)
    peer.say("35=X|34=4")
    with pytest.raises(FeedError, match="did not resend message 2"):
        peer.session.advance(4)


@pytest.mark.parametrize(("reset", "then"), [("35=4|34=1|36=50", 50), ("35=A|34=1|141=Y", 2)])
def test_reset_moves_the_sequence_and_calls_for_snapshots(reset, then):
    peer = Peer()
    peer.say("35=0|34=2")
    peer.say(reset)
    assert peer.say(f"35=X|34={then}")
    assert peer.session.messages_lost


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("35=5|34=2|58=end of day", "logged out: end of day"),
        ("35=4|34=2|36=1", "lowers MsgSeqNum"),
        ("35=X|34=2|49=OTHER", "CompIDs differ"),
    ],
)
def test_session_ends_with_a_logout_and_the_reason(text, error):
    peer = Peer()
    with pytest.raises(FeedError, match=error):
        peer.say(text)
    assert [sent.type for sent in peer.sent] == ["5"]


async def test_fuzzed_messages_with_sound_checksums_raise_only_what_the_feed_handles(feed):
    rng = random.Random(6)
    link = feed.link()
    market = MarketData(link, "cusip", incremental=True, trades=True)
    market.requests_for([BOND])
    timed = NEW_BID + "|272=20230411|273=19:00:00|43=Y|122=20230411-19:00:00"
    samples = [SNAPSHOT, timed, "35=1|112=a", "35=2|7=1|16=0", "35=4|123=Y|36=9", "35=0|95=2|96=ab"]
    for _ in range(2500):
        body = mutated(f"{rng.choice(samples)}|34=2|49=VENUE|56=DESK".encode(), rng)
        for found in await read(feed, framed(body), 999):
            try:
                if Peer().session.receive(found) and found.type in ("W", "X"):
                    await market.receive(found)
            except (ValueError, FeedError):
                pass
    link.flush()
    assert len(feed.rows) > 50
    assert all(0 <= abs(price or 0) < float("inf") for row in feed.rows for price in row[1:])


async def test_sound_messages_are_found_again_after_any_fuzzed_one(feed):
    rng = random.Random(7)
    for _ in range(1000):
        stream = mutated(framed(SNAPSHOT), rng) + framed("35=0|34=1") * 2 + framed("35=0|34=9")
        assert (await read(feed, stream, rng.randint(1, 200)))[-1][Tag.MSG_SEQ_NUM] == "9"
