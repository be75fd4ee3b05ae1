import datetime as dt

import pytest

from feeds.settings import parse_feeds
from publisher.closing import live
from publisher.engine.funds import Fund
from publisher.service.funds import FundSettings
from publisher.service.plan import Plan
from publisher.service.published_closes import PublishedCloses
from tests.support.books import at, day, flat_curve, sale

DAYS = ["2023-03-06", "2023-03-07", "2023-03-08"]


def test_backlog_of_files_is_written_a_day_at_a_time_and_newest_first(books):
    index = books("AXTWEN").add(
        tranches=[sale("LONG", 4.0, "2020-02-18", "2050-02-15", type="bond")],
        curves=[flat_curve(date, 4) for date in DAYS],
    )
    index.backfill(DAYS[0], DAYS[-1])
    published_closes = PublishedCloses(
        Plan(data_dir=index.folder, rulebook=index.rulebook), index.ledger
    )
    published_closes.days_to_write.update(map(day, DAYS))
    for written in (1, 2, 3):
        published_closes.write_next_day()
        assert sorted(path.name for path in (index.folder / "eod").iterdir()) == DAYS[-written:]
    assert not published_closes.days_to_write


@pytest.mark.parametrize(
    ("has_feed", "in_time", "late"),
    [
        (True, "2023-03-08 16:15", "2023-03-08 16:17"),
        (False, "2023-03-09 07:59", "2023-03-09 08:00"),
    ],
    ids=["a feed", "the evening's curve"],
)
def test_a_missing_close_and_nav_are_overdue_once_their_prices_are(books, has_feed, in_time, late):
    index = books("AXTWEN").add(
        tranches=[sale("LONG", 4.0, "2020-02-18", "2050-02-15", type="bond")],
        curves=[flat_curve(date, 4) for date in DAYS[:2]],
    )
    index.backfill(DAYS[0])
    fund = Fund("FUND", {"LONG": 1e6}, 0, 1e4, day(DAYS[1]), "next-day", "bid", dt.time(16))
    live.catch_up(index.ledger, index.rulebook, at(f"{DAYS[1]} 18:00"), "live", [fund])
    feeds = parse_feeds([{"name": "a", "type": "file", "path": "a.csv"}], index.folder)
    plan = Plan(
        data_dir=index.folder,
        rulebook=index.rulebook,
        feeds=feeds if has_feed else (),
        funds=[FundSettings(symbol="FUND", holdings="")],
    )
    published_closes = PublishedCloses(plan, index.ledger)
    news, envelopes = published_closes.refresh(day(DAYS[2]))
    assert [close.symbol for close in news] == ["AXTWEN", "FUND"]
    assert envelopes[-1].topic.endswith("nav/FUND")
    assert [published_closes.finals_overdue(at(now)) for now in (in_time, late)] == [0, 2]
