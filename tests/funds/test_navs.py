"""A fund's NAV is stored, reviewed, revised, released and audited as a close is."""

import csv
import dataclasses
import datetime as dt
import json
import sqlite3

import msgspec
import pytest
from pytest import approx

from publisher.bonds.calendar import epoch_s
from publisher.closing import live, reports
from publisher.closing.corrections.release import release
from publisher.closing.end_of_day import write_day
from publisher.closing.history import backfill
from publisher.closing.reports import navs
from publisher.closing.review.doubts import contradicted_closes, held_closes
from publisher.engine.funds import Fund
from tests.support.books import FAR_FUTURE_S, at, day, flat_curve, give, prices, sale, tick

MONDAY, TUESDAY, WEDNESDAY = "2023-02-13", "2023-02-14", "2023-02-15"
PAR = {"TEN": 100.0, "LONG": 100.0}


def fund(as_of=MONDAY, close_time="16:00", cash_usd=10_000.0, symbol="FUND"):
    """A million of each. On Tuesday it settles on a coupon date: $40,000 more cash, no accrued."""
    par_usd, time = dict.fromkeys(PAR, 1e6), dt.time.fromisoformat(close_time)
    return Fund(symbol, par_usd, cash_usd, 20_000, day(as_of), "next-day", "bid", time)


@pytest.fixture
def desk(books):
    """One index, which closes at 15:00, and a fund's close time that is no index's."""
    desk = books(indices=[{"symbol": "ALL"}]).add(
        tranches=[
            sale("TEN", 4.0, "2021-02-15", "2033-02-15"),
            sale("LONG", 4.0, "2021-02-15", "2051-02-15", type="bond"),
        ],
        prices=prices(MONDAY, **PAR),
    )
    desk.rulebook = dataclasses.replace(desk.rulebook, fund_close_times=[dt.time(16)])
    desk.backfill(MONDAY)
    return desk


def strike(desk, date, funds, **quotes):
    """What a live service does at 16:00."""
    session = desk.session(date, funds)
    give(session, f"{date} 15:59", **quotes)
    marks = session.mark(at(f"{date} 16:00")).document
    return live.store_preliminary(
        desk.ledger, desk.rulebook, day(date), dt.time(16), marks, "live", funds
    )


def catch_up(desk, now, funds=()):
    return live.catch_up(desk.ledger, desk.rulebook, at(now), "live", funds)


def history(desk, date=TUESDAY):
    found = navs(desk.ledger, None, day(date), day(date), all_revisions=True)
    assert not desk.faults()
    return [(nav.status, nav.level) for nav in found]


def latest(desk, date=TUESDAY):
    return navs(desk.ledger, ["FUND"], day(date), day(date))[0]


def test_a_nav_is_preliminary_at_its_time_and_final_on_the_closing_prices(desk):
    strike(desk, TUESDAY, [fund()], TEN=(100.5, 100.6), LONG=(101, 101.1))
    catch_up(desk, f"{TUESDAY} 16:14", [fund()])
    desk.add(prices=prices(TUESDAY, LONG=101.25))
    catch_up(desk, f"{TUESDAY} 16:15")  # the file may be gone by now: the NAV has its holdings
    assert history(desk) == [("preliminary", 103.25), ("final", 103.375)]

    nav, monday = latest(desk), (2e6 + 40_000 * 183 / 184 + 10_000) / 20_000
    assert (nav.holdings_date, nav.shares_outstanding, nav.cash_usd) == (day(MONDAY), 2e4, 5e4)
    assert nav.change_pct == approx(100 * (103.375 / monday - 1), abs=1e-4)
    sent = [json.loads(e.payload) for e in desk.ledger.outbox.pending(99) if e.kind == "nav"]
    assert [(each["type"], each["revision"]) for each in sent] == [("nav", 1), ("nav", 2)]


def test_a_final_nav_stands_whatever_is_imported_or_held_afterwards(desk):
    strike(desk, TUESDAY, [fund()], TEN=100.5, LONG=101)
    catch_up(desk, f"{TUESDAY} 16:15", [fund()])
    desk.add(prices=prices(TUESDAY, LONG=101.25))
    catch_up(desk, f"{TUESDAY} 18:00", [fund(TUESDAY, cash_usd=0)])
    assert history(desk) == [("preliminary", 103.25), ("final", 103.25)]


def test_the_next_days_inav_is_measured_from_the_nav_as_published(desk):
    strike(desk, TUESDAY, [fund()], TEN=100.5, LONG=101)
    catch_up(desk, f"{TUESDAY} 16:15", [fund()])
    desk.add(prices=prices(TUESDAY, LONG=101.25))
    catch_up(desk, f"{TUESDAY} 18:00", [fund()])
    session = desk.session(WEDNESDAY, [fund()])
    give(session, f"{WEDNESDAY} 09:00", TEN=100.5, LONG=101.5)
    inav = tick(session, f"{WEDNESDAY} 09:00")["FUND"]
    assert inav.level - inav.change == approx(103.25)
    assert inav.holdings_date == day(MONDAY)


def test_a_file_that_is_mended_after_the_close_gives_that_close_its_nav(desk):
    strike(desk, TUESDAY, [], TEN=100.5, LONG=101)
    catch_up(desk, f"{TUESDAY} 17:00", [fund()])
    assert history(desk) == [("final", 103.25)]


def test_with_a_dead_feed_it_is_held_until_the_prices_come(desk):
    strike(desk, TUESDAY, [fund()], OTHER=100)
    catch_up(desk, f"{WEDNESDAY} 07:00", [fund()])
    assert "100% of its value is carried" in latest(desk).hold
    desk.add(prices=prices(TUESDAY, TEN=100.5, LONG=101))
    catch_up(desk, f"{WEDNESDAY} 07:30", [fund(WEDNESDAY)])
    assert history(desk) == [("preliminary", 102.5), ("final", 103.25)]


def test_a_move_beyond_any_market_is_held_until_it_is_released(desk):
    desk.add(prices=prices(TUESDAY, "16:00", TEN=100, LONG=80))
    catch_up(desk, f"{TUESDAY} 17:00", [fund()])
    assert [nav.symbol for nav in held_closes(desk.ledger)] == ["FUND"]
    assert "beyond any on record" in latest(desk).hold
    release(desk.ledger, desk.rulebook, ["FUND"], day(TUESDAY), reason="real", now_s=FAR_FUTURE_S)
    assert history(desk) == [("preliminary", 92.5), ("final", 92.5)]
    assert (latest(desk).reason, latest(desk).hold) == ("real", None)


def test_old_holdings_tick_as_indicative_and_are_held_until_a_newer_file_comes(desk):
    old = fund("2023-01-20")
    session = desk.session(TUESDAY, [old])
    give(session, f"{TUESDAY} 09:00", **PAR)
    assert [each.status for each in tick(session, f"{TUESDAY} 09:00").values()] == [
        "normal",
        "indicative",
    ]
    strike(desk, TUESDAY, [old], **PAR)
    catch_up(desk, f"{TUESDAY} 17:00", [old])
    assert "25 days old" in latest(desk).hold
    catch_up(desk, f"{TUESDAY} 18:00", [fund(TUESDAY, cash_usd=30_000)])
    assert history(desk) == [("preliminary", 102.5), ("final", 103.5)]


def test_a_fund_that_was_never_priced_has_no_nav_and_stops_no_other(desk):
    desk.add(tranches=[sale("TIPS", 1.0, "2021-01-15", "2031-01-15", type="tips", base_cpi=250.0)])
    unpriced = Fund("TIPS", {"TIPS": 1e6}, 0, 1e4, day(MONDAY), "next-day", "bid", dt.time(16))
    problems = strike(desk, TUESDAY, [unpriced, fund()], **PAR)
    assert list(problems) == ["TIPS"]
    assert history(desk) == [("preliminary", 102.5)]


def test_holdings_with_no_date_are_given_no_past(desk):
    undated, tuesday = msgspec.structs.replace(fund(), is_dated=False), day(TUESDAY)
    desk.add(prices=prices(TUESDAY, **PAR))
    done = backfill(
        desk.ledger, desk.rulebook, tuesday, tuesday, now_s=FAR_FUTURE_S, funds=lambda *_: [undated]
    )
    assert "set `as_of`" in done.outcome.problems["FUND"]
    assert history(desk) == []


@pytest.fixture
def two_days(desk):
    desk.add(prices=prices(TUESDAY, TEN=100.5, LONG=101) + prices(WEDNESDAY, TEN=100.5, LONG=101.5))
    days = day(TUESDAY), day(WEDNESDAY)
    backfill(desk.ledger, desk.rulebook, *days, now_s=FAR_FUTURE_S, funds=lambda *_: [fund()])
    return desk


def test_a_restatement_corrects_the_nav_and_the_next_days_change(two_days):
    before = latest(two_days, WEDNESDAY)
    two_days.restate(prices(TUESDAY, LONG=101.25), dry_run=True)
    assert history(two_days) == [("final", 103.25)]
    two_days.restate(prices(TUESDAY, LONG=101.25), "a slip")
    assert history(two_days) == [("final", 103.25), ("corrected", 103.375)]
    after = latest(two_days, WEDNESDAY)
    assert (after.status, after.reason, after.level) == ("corrected", "a slip", before.level)
    assert after.change == approx(before.change - 0.125)
    notice, *_ = sent = two_days.ledger.outbox.pending(99)
    assert "FUND" in json.loads(notice.payload)["symbols"]
    assert [entry.kind for entry in sent].count("nav") == 2


def test_mended_holdings_correct_the_final_navs_that_were_struck_on_them(two_days):
    two_days.restate((), funds=[fund(WEDNESDAY, cash_usd=0)])
    assert len(history(two_days, WEDNESDAY)) == 1
    two_days.restate((), "the cash was wrong", funds=[fund(cash_usd=30_000)])
    assert history(two_days) == [("final", 103.25), ("corrected", 104.25)]
    before, after = history(two_days, WEDNESDAY)
    assert after == ("corrected", approx(before[1] + 1))
    assert history(two_days, MONDAY) == []


def test_the_end_of_day_files_have_the_nav_and_each_holdings_contribution(two_days, tmp_path):
    assert write_day(two_days.ledger, two_days.rulebook.calendar, tmp_path, day(TUESDAY))

    def rows(name):
        with (tmp_path / TUESDAY / name).open() as file:
            return [row for row in csv.DictReader(file) if row["symbol"] == "FUND"]

    (level,) = rows("levels.csv")
    contributions = [float(row["contribution_pct"]) for row in rows("constituents.csv")]
    assert (level["level"], len(contributions)) == ("103.25", 2)
    assert sum(contributions) == approx(float(level["change_pct"]), abs=1e-4)
    assert reports.closes(two_days.ledger, ["FUND"], None, None) == navs(
        two_days.ledger, None, None, None
    )


def test_a_curve_that_comes_later_and_disagrees_is_reported(two_days):
    two_days.add(curves=[flat_curve(TUESDAY, 3.94), flat_curve(WEDNESDAY, 4.4)])
    found = contradicted_closes(two_days.ledger, two_days.rulebook, day(WEDNESDAY))
    assert [each.date for each in found if each.symbol == "FUND"] == [day(WEDNESDAY)]


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ("UPDATE navs SET message = replace(message, '103.25', '103.26')", "level is 103.26"),
        ("UPDATE navs SET message = replace(message, '50000.0', '60000.0')", "cash_usd is 60000"),
        ("UPDATE documents SET body = replace(body, '20000', '20001')", "has been altered"),
    ],
)
def test_verify_finds_an_altered_nav(two_days, change, fault):
    assert not two_days.faults()
    connection = sqlite3.connect(two_days.ledger.describe())
    with connection:
        connection.execute(change)
    connection.close()
    assert any(f.close.symbol == "FUND" and fault in f.fault for f in two_days.faults())


def test_on_a_short_day_it_is_struck_at_the_earlier_of_the_two_markets_closes(desk):
    friday = day("2023-11-24")
    desk.add(curves=[flat_curve(friday, 4)])
    backfill(
        desk.ledger,
        desk.rulebook,
        friday,
        friday,
        now_s=FAR_FUTURE_S,
        funds=lambda *_: [fund(friday)],
    )
    assert latest(desk, friday).time.timestamp() == epoch_s(friday, dt.time(13))
