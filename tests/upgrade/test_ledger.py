"""A ledger made by an earlier release opens whole, verifies and goes on, on both databases."""

import json

import msgspec
import pytest
from pytest import approx

from publisher.bonds.inputs import ClosingPrice
from publisher.closing.entry import read_entry
from publisher.closing.verify import verify
from publisher.ledger.schema import REVISION
from tests.support.books import CALENDAR, Books, day
from tests.upgrade.conftest import RELEASES
from tests.upgrade.make_fixture import EVE, FIRST, LIVE

on_both = pytest.mark.parametrize("database", ["sqlite", "postgresql"])
MONDAY = day("2024-06-03")


@pytest.fixture
def upgraded(left):
    books = Books(left["location"], *left["symbols"])
    yield books
    books.ledger.close()


def new_closes(books, left):
    known = {(close["symbol"], close["date"], close["revision"]) for close in left["closes"]}
    closes = books.closes(all_revisions=True)
    return [
        close for close in closes if (close.symbol, str(close.date), close.revision) not in known
    ]


def test_current_format_has_its_fixture():
    assert RELEASES[-1].name == REVISION, "run: python -m tests.upgrade.make_fixture"


@on_both
def test_it_opens_whole_and_verifies(upgraded, left):
    assert {close["status"] for close in left["closes"]} == {"preliminary", "final", "corrected"}
    assert json.loads(msgspec.json.encode(upgraded.closes(all_revisions=True))) == left["closes"]
    assert [json.loads(e.payload) for e in upgraded.ledger.outbox.pending(1000)] == left["outbox"]
    assert upgraded.faults() == []
    kept = "cusip", "par", "price", "accrued", "index_ratio", "market_value", "weight", "source"
    for symbol, rows in left["constituents"].items():
        now = upgraded.holdings(symbol, LIVE).values()
        assert [[getattr(row, name) for name in kept] for row in now] == [
            approx([row[name] for name in kept]) for row in rows
        ]


@on_both
def test_its_series_go_on_and_no_final_close_is_touched(upgraded, left):
    closing = [
        ClosingPrice(MONDAY, q["cusip"], q["bid"] + 1e-3, q["ask"] + 1e-3) for q in left["quotes"]
    ]
    upgraded.catch_up(f"{MONDAY} 07:00")
    assert not upgraded.add(prices=closing).backfill(FIRST, MONDAY).problems

    new = new_closes(upgraded, left)
    assert {close.status for close in new} == {"final"}
    assert [(close.date, close.symbol) for close in new] == [
        *((LIVE, symbol) for symbol in ("AXTWEN", "S30Y")),
        *((MONDAY, symbol) for symbol in sorted(left["symbols"])),
    ]
    assert all(abs(close.change_pct) < 0.1 for close in new[2:] if close.symbol != "S30Y")
    assert upgraded.faults() == []


def test_restatement_corrects_only_what_its_price_moves(upgraded, left):
    """Every later close is struck again, ICE's month-end ones by newer arithmetic."""
    upgraded.catch_up(f"{MONDAY} 07:00")
    before = len(new_closes(upgraded, left))
    date = CALENDAR.add_business_days(EVE, -1)
    cusip, row = next(iter(upgraded.holdings("ICE-TIPS", date).items()))
    upgraded.restate([ClosingPrice(date, cusip, row.price + 0.03, row.price + 0.04)])

    new = new_closes(upgraded, left)
    corrected = [close for close in new if close.status == "corrected"]
    assert {close.symbol for close in corrected} == {"ICE-TIPS"}
    assert (corrected[0].date, len(new) - len(corrected)) == (date, before)
    assert upgraded.faults() == []


@pytest.mark.parametrize("figure", ["level", "yield_pct"])
def test_old_arithmetic_excuses_no_altered_figure(upgraded, monkeypatch, figure):
    def altered(stored):
        close, workings = entry = read_entry(stored)
        if (close.symbol, close.date, close.status) != ("ICE-SHORT", LIVE, "final"):
            return entry
        wrong = msgspec.structs.replace(close, **{figure: getattr(close, figure) + 0.001})
        return type(entry)(wrong, workings)

    monkeypatch.setattr("publisher.closing.verify.read_entry", altered)
    (fault,) = [finding.fault for finding in verify(upgraded.ledger, LIVE, LIVE) if finding.fault]
    assert fault.startswith(f"{figure} is ")
