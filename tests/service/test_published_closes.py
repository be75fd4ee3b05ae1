from publisher.service.plan import Plan
from publisher.service.published_closes import PublishedCloses
from tests.support.books import day, flat_curve, sale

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
