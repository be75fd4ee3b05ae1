import datetime as dt

from publisher.closing import live
from tests.support.books import day, prices, sale


def test_a_months_return_starts_from_a_month_end_that_a_replay_did_not_store(books):
    index = books(indices=[{"symbol": "ALL"}]).add(
        tranches=[sale("TEN", 4.0, "2021-02-15", "2033-02-15")],
        prices=prices("2022-12-30", TEN=100) + prices("2023-01-30", TEN=101),
    )
    index.backfill("2022-12-30", "2023-01-30")
    days = [day("2023-01-31"), day("2023-02-01"), day("2023-02-02")]
    chain = live.chain_for(index.ledger, index.rulebook, days[0], days[-1])
    opening, levels, starts = None, [], []
    for date in days:
        chain.open(date)
        opening = live.opening(chain, (), opening)
        starts.append(opening.lines[0].baselines[1:])
        marks = chain.evaluator.close(opening.marks, prices(date, TEN=101 + date.day / 100))
        work = [(index.rulebook.definitions[0], marks)]
        chain.close(dt.time(15), work, mode="replay", may_be_final=True)
        levels.append(chain.today["ALL"].close.level)
    assert starts == [(100, 100), (levels[0], 100), (levels[0], 100)]
