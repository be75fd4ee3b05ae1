"""Withdrawing a day leaves the closes of a ledger in which that day was never struck."""

import datetime as dt
import json
from dataclasses import replace

import msgspec
import pytest
from pytest import approx

from publisher.analytics.returns import returns
from publisher.closing import live, reports
from publisher.closing.end_of_day import write_day
from publisher.closing.rulebook import CloseSettings
from publisher.engine.funds import Fund
from publisher.errors import InputError, LedgerError
from publisher.ledger.records import Batch
from publisher.service.missing_closes import missing_closes
from tests.support.books import CALENDAR, Books, at, day, flat_curve, give, prices, sale

SALES = [
    sale("LONG", 4.0, "2020-02-18", "2050-02-15", type="bond"),
    sale("OLDER", 3.0, "2018-02-15", "2048-02-15", type="bond"),
]
SYMBOLS = ("AXTWEN", "S30Y", "ICE-20PLUS", "NQUST20")
DAYS = CALENDAR.business_days(day("2023-03-27"), day("2023-04-05"))
FUND = Fund("FUND", {"LONG": 1e6, "OLDER": 2e6}, 0, 1e4, DAYS[0], "next-day", "bid", dt.time(16))
WEDNESDAY, MONTH_END = day("2023-03-29"), day("2023-03-31")


def closed(index, days=DAYS, shut=None):
    """OLDER has a real price only on the first day and on Wednesday, when it is a point cheap."""
    quoted = prices(DAYS[0], OLDER=84.3) + prices(WEDNESDAY, OLDER=83.3)
    for place, date in enumerate(DAYS):
        quoted += prices(date, LONG=100 + place / 8)
    index.rulebook = replace(index.rulebook, closes=CloseSettings(hold_for_auctions=False))
    index.add(tranches=SALES, prices=[price for price in quoted if price.date in days])
    if shut:  # the calendar learns of it that morning, as it does of a withdrawn day
        index.backfill(days[0], shut - dt.timedelta(1), funds=lambda *_: [FUND])
        index.rulebook = index.rulebook.shut_on([shut])
    index.backfill(days[0], days[-1], funds=lambda *_: [FUND])
    assert index.holds() == {}
    return index


def figures(index):
    closes = index.closes(*SYMBOLS, "FUND")
    return {(c.symbol, c.date): approx((c.level, c.change, c.evaluated)) for c in closes}


@pytest.fixture(params=["sqlite", "postgresql"])
def index(request, books):
    if request.param == "sqlite":
        yield closed(books(*SYMBOLS))
    else:
        made = Books(request.getfixturevalue("postgres_url"), *SYMBOLS)
        with made.ledger:
            yield closed(made)


def test_later_closes_and_marks_are_as_if_the_day_had_never_been_struck(index, books):
    before, stored = figures(index), index.closes(*SYMBOLS, "FUND", all_revisions=True)
    never = closed(books(*SYMBOLS), [date for date in DAYS if date != WEDNESDAY], WEDNESDAY)
    assert before["AXTWEN", DAYS[-1]] != figures(never)["AXTWEN", DAYS[-1]].expected

    index.withdraw(WEDNESDAY, dry_run=True)
    assert index.closes(*SYMBOLS, "FUND", all_revisions=True) == stored
    generation = index.ledger.generation()
    notice, _ = index.withdraw(WEDNESDAY)
    assert index.ledger.generation() == generation + 1
    assert notice.revisions == dict.fromkeys([*SYMBOLS, "FUND"], 1)
    assert {key: each.expected for key, each in figures(index).items()} == figures(never)
    assert index.faults() == []
    assert missing_closes(index.ledger, index.rulebook) == {}

    kept = [c for c in index.closes(*SYMBOLS, "FUND", all_revisions=True) if c.revision == 1]
    assert [msgspec.structs.replace(close, notice=None) for close in kept] == stored
    assert {(c.date, c.notice) for c in kept if c.notice} == {
        (WEDNESDAY, "withdrawn: the market was shut")
    }
    kinds = [entry.kind for entry in index.ledger.outbox.pending(3)]
    assert kinds == ["notice", "restatement", "close"]


def test_the_day_is_not_struck_again_by_any_route(books):
    index = closed(books(*SYMBOLS))
    (old,) = index.ledger.closes.between(WEDNESDAY, WEDNESDAY, ["AXTWEN"])
    index.withdraw(WEDNESDAY)
    after = index.closes(*SYMBOLS, "FUND", all_revisions=True)
    index.add(prices=prices(WEDNESDAY, LONG=100.5))
    assert not index.backfill(DAYS[0], DAYS[-1], funds=lambda *_: [FUND]).holes
    index.restate(prices(WEDNESDAY, LONG=100.75), force=True)
    live.catch_up(index.ledger, index.rulebook, at(f"{WEDNESDAY} 18:00"), "live", [FUND])
    assert index.closes(*SYMBOLS, "FUND", all_revisions=True) == after
    with pytest.raises(LedgerError, match="were withdrawn"):
        index.ledger.commit(
            Batch(closes=[msgspec.structs.replace(old, revision=2)]),
            generation=index.ledger.generation(),
        )
    with pytest.raises(InputError, match="were withdrawn: the market was shut"):
        reports.constituents(index.ledger, CALENDAR, "FUND", WEDNESDAY)
    with pytest.raises(InputError, match="already withdrawn"):
        index.withdraw(WEDNESDAY)
    with pytest.raises(InputError, match="no close on 2023-04-01"):
        index.withdraw("2023-04-01")


def test_withdrawn_in_the_afternoon_the_later_close_time_and_the_finals_never_come(books):
    index = closed(books(*SYMBOLS), DAYS[:2])
    session = index.session(WEDNESDAY)
    give(session, f"{WEDNESDAY} 14:59:50", LONG=100.25, OLDER=84.5)
    index.strike(session, "15:00")
    assert len(index.ledger.closes.preliminary()) == 2
    index.withdraw(WEDNESDAY)
    index.strike(index.session(WEDNESDAY), "16:00")
    index.catch_up(f"{WEDNESDAY} 17:00")
    assert index.ledger.closes.preliminary() == []
    assert {close.date for close in index.closes()} == set(DAYS[:2])
    assert index.session(DAYS[3]).opening.date == DAYS[3]
    assert {position.date for position in index.opening.positions.values()} == {DAYS[1]}
    assert index.faults() == []


@pytest.mark.parametrize("has_later_closes", [True, False])
def test_a_withdrawn_month_end_moves_the_rebalance_to_the_next_close(books, has_later_closes):
    newer = sale("NEWER", 4.0, "2023-03-29", "2053-02-15", type="bond", dated_date="2023-02-15")
    index = books(*SYMBOLS).add(tranches=[newer], curves=[flat_curve(date, 4) for date in DAYS])
    closed(index, [date for date in DAYS if has_later_closes or date <= MONTH_END])
    index.withdraw(MONTH_END)
    assert not index.backfill(DAYS[0], DAYS[-1]).problems
    assert "NEWER" not in index.holdings("ICE-20PLUS", "2023-04-03")
    assert "NEWER" in index.holdings("ICE-20PLUS", "2023-04-04")
    (april,) = returns(index.ledger, CALENDAR, ["AXTWEN"], day("2023-04-03"))
    assert (april.previous_date, april.mtd_pct) == (day("2023-03-30"), april.day_pct)
    assert index.faults() == []


def test_a_withdrawn_first_day_moves_the_base_to_the_next(books):
    index = closed(books("AXTWEN").add(curves=[flat_curve(date, 4) for date in DAYS]))
    index.withdraw(DAYS[0])
    first = index.closes("AXTWEN")[0]
    assert (first.date, first.level, first.status) == (DAYS[1], 1000, "corrected")
    assert index.faults() == []


def test_the_command_empties_the_days_files_and_rewrites_the_later_ones(bondtape):
    bondtape.configure(f"symbols = {json.dumps(SYMBOLS)}\n[closes]\nhold_for_auctions = false")
    index, folder = closed(Books(bondtape.data_dir, *SYMBOLS)), bondtape.data_dir / "eod"
    with index.ledger:
        assert all(write_day(index.ledger, CALENDAR, folder, date) for date in DAYS[2:4])
    said = bondtape("withdraw", "--date", WEDNESDAY, "--reason", "A day of mourning").stdout
    assert "5 closes withdrawn" in said
    gone, later = (json.loads((folder / f"{d}/manifest.json").read_text()) for d in DAYS[2:4])
    assert (gone["revisions"], gone["withdrawn"]) == ({}, "A day of mourning")
    assert len((folder / f"{WEDNESDAY}/levels.csv").read_text().splitlines()) == 1
    assert later["revisions"]["AXTWEN"] == 2
    span = "--from", WEDNESDAY, "--to", WEDNESDAY
    assert bondtape.json("closes", *span) == []
    assert "withdrawn: A day of mourning" in bondtape("closes", *span, "--revisions").stdout
    assert "5 closes verified" in bondtape("verify", *span).stdout
