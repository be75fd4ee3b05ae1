"""Which held and missing closes need someone, as the metrics and `doctor` tell it."""

import pytest
from msgspec.structs import replace

from feeds.settings import parse_feeds
from publisher.bonds.inputs import Inputs
from publisher.service.doctor import examine
from publisher.service.missing_closes import missing_closes
from publisher.service.plan import Plan
from publisher.service.published_closes import PublishedCloses
from tests.support.books import at, day, flat_curve, give, prices, sale
from tests.support.brokers import wait_for

THURSDAY, FRIDAY, MONDAY = "2023-03-02", "2023-03-03", "2023-03-06"
LONG = sale("LONG", 4.0, "2020-02-18", "2050-02-15", type="bond")


def plan_of(index):
    feeds = parse_feeds([{"name": "a", "type": "file", "path": "a.csv"}], index.folder)
    return Plan(data_dir=index.folder, rulebook=index.rulebook, feeds=feeds)


def seen_at(index, now):
    """What the held close waits for, the finals overdue, and whether `doctor` objects to it."""
    index.catch_up(now)
    published = PublishedCloses(plan_of(index), index.ledger)
    published.refresh(day(now[:10]))
    (checkup,) = examine(plan_of(index), index.ledger, at(now))
    held = [close for close in published.held(at(now)) if close.date == day(FRIDAY)]
    is_problem = any(problem.startswith("held on") for problem in checkup.problems)
    assert bool(checkup.waiting) == any(close.waits_for for close in held)
    return [close.waits_for for close in held], published.finals_overdue(at(now)), is_problem


def held_on_friday(books, **thursday):
    """AXTWEN, whose feed was silent all Friday."""
    index = books("AXTWEN").add(tranches=[LONG], **thursday)
    index.backfill(THURSDAY)
    index.strike(index.session(FRIDAY), "16:00")
    return index


def test_a_close_waits_for_the_curve_until_the_next_business_days_first_tick(books):
    index = held_on_friday(books, curves=[flat_curve(THURSDAY, 4)])
    for now in (f"{FRIDAY} 16:01", f"{FRIDAY} 16:30", "2023-03-05 12:00", f"{MONDAY} 07:59"):
        assert seen_at(index, now) == (["the day's par curve"], 0, False)
    assert seen_at(index, f"{MONDAY} 08:00") == ([""], 1, True)
    index.add(curves=[flat_curve(FRIDAY, 4.01)])
    assert seen_at(index, f"{MONDAY} 08:01") == ([], 0, False)


def test_a_close_that_the_curve_does_not_mend_needs_someone_at_once(books):
    index = held_on_friday(books, curves=[flat_curve(THURSDAY, 4)])
    index.add(curves=[flat_curve(FRIDAY, 14)])
    assert seen_at(index, f"{FRIDAY} 18:31") == ([""], 1, True)


def test_a_ledger_that_gets_no_curves_has_nothing_to_wait_for(books):
    index = held_on_friday(books, prices=prices(THURSDAY, LONG=100))
    assert seen_at(index, f"{FRIDAY} 16:30") == ([""], 1, True)


@pytest.mark.parametrize(
    ("sold", "expected"),
    [(FRIDAY, (["the day's auction result"], 0, False)), (THURSDAY, ([""], 1, True))],
)
def test_only_the_days_own_auction_result_is_worth_waiting_for(books, sold, expected):
    new = sale("NEW", None, "2023-03-15", "2053-02-15", type="bond", auction_date=sold)
    index = books("NQUST20").add(tranches=[LONG], curves=[flat_curve(THURSDAY, 4)])
    index.backfill(THURSDAY)
    index.add(tranches=[replace(new, origin="announcement")])
    session = index.session(FRIDAY)
    give(session, f"{FRIDAY} 14:59:50", LONG=100)
    index.strike(session, "15:00")
    assert seen_at(index, f"{FRIDAY} 15:30") == expected


def test_a_day_with_no_close_is_reported_months_later_and_until_it_is_filled(books):
    days = [THURSDAY, MONDAY, "2023-03-31", "2023-04-28", "2023-05-31"]
    days += map(str, books().rulebook.calendar.business_days(day(MONDAY), day("2023-03-30")))
    index = books("AXTWEN").add(tranches=[LONG], curves=[flat_curve(date, 4) for date in days])
    index.backfill(THURSDAY, "2023-05-31")
    published = PublishedCloses(plan_of(index), index.ledger)
    for _ in ("the day's search of all history", "a later one"):
        published.refresh(day("2023-06-01"))
        assert published.missing == {"AXTWEN": [day(FRIDAY)]}  # April and May have month-ends alone
    (checkup,) = examine(plan_of(index), index.ledger, at("2023-06-01 09:00"))
    assert f"no close on {FRIDAY}." in checkup.problems

    index.restate(Inputs(curves=[flat_curve(FRIDAY, 4)]))
    published.refresh(day("2023-06-01"))
    assert published.missing == missing_closes(index.ledger, index.rulebook) == {}


def test_the_close_that_a_clock_one_day_fast_loses_stays_in_the_metrics(bare_stage):
    stage, bond = bare_stage, sale("912810TN8", 3.625, "2023-02-15", "2053-02-15", type="bond")
    stage.configure(symbols=["S30Y"])
    stage.ledger.inputs.add([("test", Inputs(tranches=[bond], curves=[flat_curve(THURSDAY, 3.6)]))])
    stage.bondtape("backfill", "--from", THURSDAY, "--to", THURSDAY)
    stage.start(f"{MONDAY} 15:59:30")  # on Friday
    stage.quote([{"cusip": bond.cusip, "price": 100.4}])
    stage.tick(f"{MONDAY} 16:00", "S30Y")
    stage.closes(MONDAY, 1, "S30Y")
    stage.set_clock("2023-03-07 18:00")
    wait_for(lambda: stage.health()["status"]["date"] == "2023-03-07", "the next evening")
    wait_for(lambda: stage.metric("closes_missing") == 1, "the missing close")
    assert stage.health()["missing"] == {"S30Y": [FRIDAY]}
    report = stage.bondtape("doctor", ok=False, now="2023-03-07 18:00").stdout
    assert f"S30Y: no close on {FRIDAY}." in report
