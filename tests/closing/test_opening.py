from publisher.closing import live
from publisher.closing.due import Day
from publisher.closing.job import Job
from publisher.closing.run import Run
from tests.support.books import FAR_FUTURE_S, day, prices, sale


def test_a_months_return_starts_from_a_month_end_that_a_replay_did_not_store(books):
    index = books(indices=[{"symbol": "ALL"}]).add(
        tranches=[sale("TEN", 4.0, "2021-02-15", "2033-02-15")],
        prices=prices("2022-12-30", TEN=100) + prices("2023-01-30", TEN=101),
    )
    index.backfill("2022-12-30", "2023-01-30")
    days = [day("2023-01-31"), day("2023-02-01"), day("2023-02-02")]
    job = Job(first=days[0], last=days[-1], mode="replay", now_s=0)
    closing = Run(index.ledger, index.rulebook, job)
    opening, levels, starts = None, [], []
    for date in days:
        closing.open(Day(date, {}, {}, prices(date, TEN=101 + date.day / 100)))
        opening = live.opening(closing, opening)
        starts.append(opening.lines[0].baselines[1:])
        levels += (entry.close.level for entry, _ in closing.close(FAR_FUTURE_S))
    assert starts == [(100, 100), (levels[0], 100), (levels[0], 100)]
