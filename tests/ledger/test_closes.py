from concurrent.futures import ThreadPoolExecutor

import pytest

from publisher.bonds.inputs import ClosingPrice, Inputs
from publisher.errors import LedgerError
from publisher.ledger.records import Batch, StoredMarks, StoredProforma
from publisher.ledger.store import Conflict, open_ledger
from tests.ledger.samples import DAY, add, close, commit, day, entry, tranche


def test_closes_come_by_date_symbol_and_revision(ledger):
    history = [
        close("B", 0, 1, "preliminary"),
        close("B", 0, 2),
        close("a'; --", 0),
        close("A", 1),
        close("B", 1, 1),
        close("B", 1, 2, "corrected"),
        close("A", 3),
    ]
    commit(ledger, closes=history[::-1])
    closes = ledger.closes

    assert closes.between(None, None, all_revisions=True) == history
    assert closes.between(None, day(1)) == [history[n] for n in (1, 2, 3, 5)]
    assert closes.between(day(1), None, ["A", "A", "C"]) == [history[3], history[6]]
    assert closes.between(None, None, []) == []
    assert closes.symbols() == ["A", "B", "a'; --"]
    assert closes.first_dates(["A", "B", "C"]) == {"A": day(1), "B": DAY}
    assert closes.last_before(day(3), ["A", "B", "C"]) == {"A": history[3], "B": history[5]}
    assert closes.last_before(day(1), ["A", "B"]) == {"B": history[1]}
    assert closes.last_before(None, ["A"]) == {"A": history[6]}
    assert closes.get("B", DAY, 1) == history[0]
    assert closes.get("B", DAY, 3) is None


def test_a_close_is_preliminary_until_a_later_revision_is_not(ledger):
    assert (ledger.closes.preliminary(), ledger.closes.symbols()) == ([], [])
    waiting = [close(symbol, n, 1, "preliminary") for n in (0, 1) for symbol in "AB"]
    commit(ledger, closes=waiting)
    assert ledger.closes.preliminary() == waiting

    again = close("B", 0, 2, "preliminary")
    commit(ledger, closes=[close("A", 0, 2), again, close("C", 0, 1, "preliminary")])
    commit(ledger, closes=[close("C", 0, 2), close("D", 0, 2), close("D", 0, 1, "preliminary")])

    assert ledger.closes.preliminary() == [again, *waiting[2:]]


def test_ten_thousand_symbols_are_read_in_one_call(ledger):
    closes = [close(f"S{n:05}", status="preliminary") for n in range(10_000)]
    commit(ledger, closes=closes)
    # More than either database takes as separate parameters.
    symbols = [f"S{n:05}" for n in range(66_000)]

    assert ledger.closes.last_before(None, symbols) == {c.symbol: c for c in closes}
    assert ledger.closes.first_dates(symbols[:10_000]) == {c.symbol: DAY for c in closes}
    assert ledger.closes.preliminary() == closes


def test_marks_and_proformas_are_replaced_but_documents_never(ledger):
    announced = [StoredProforma("B", day(19), "one"), StoredProforma("A", day(50), "one")]
    marks = [StoredMarks(day(n), time, "one") for n in (0, 1) for time in ("15:00", "16:00")]
    better = StoredMarks(DAY, "15:00", "two")
    commit(ledger, documents={"one": "[1]"}, marks=marks, proformas=announced)
    commit(
        ledger,
        documents={"one": "other", "two": '["\\\t\N{SNOWMAN}"]'},
        marks=[better],
        proformas=[StoredProforma("B", day(19), "two")],
    )
    closes = ledger.closes

    found = closes.documents(iter(["one", "two", "three"]))
    assert found == {"one": "[1]", "two": '["\\\t\N{SNOWMAN}"]'}
    assert closes.marks_between(DAY, DAY) == [better, marks[1]]
    assert [closes.marks_before(day(n)) for n in (0, 1, 9)] == [None, marks[1], marks[3]]
    assert closes.proformas(day(19), day(50)) == [StoredProforma("B", day(19), "two"), announced[1]]
    assert closes.proformas(day(20), day(49)) == []


def test_a_batch_that_would_overwrite_a_close_stores_nothing(ledger):
    commit(ledger, closes=[close()])

    with pytest.raises(LedgerError, match="never overwritten"):
        commit(
            ledger,
            files=[("fix", Inputs(tranches=[tranche()]))],
            documents={"one": "[]"},
            closes=[close("S30Y"), close(status="corrected")],
            outbox=[entry("lost")],
        )

    assert ledger.closes.between(None, None, all_revisions=True) == [close()]
    assert (ledger.closes.documents(["one"]), ledger.inputs.cusips()) == ({}, set())
    assert (ledger.outbox.pending(9), ledger.generation()) == ([], 1)


def test_a_batch_worked_out_before_another_process_wrote_is_refused(ledger, location):
    seen = ledger.generation()
    with open_ledger(location) as other:
        add(other, tranches=[tranche()])

    with pytest.raises(Conflict):
        ledger.commit(Batch(closes=[close()]), generation=seen)

    assert ledger.closes.symbols() == []
    assert ledger.commit(Batch(closes=[close()]), generation=seen + 1) == ledger.generation() == 2


def test_a_restatement_stores_its_prices_with_its_closes(ledger):
    prices = [ClosingPrice(DAY, "A", 99.0, 99.0)]

    assert commit(ledger, files=[("fix", Inputs(prices=prices))], closes=[close()]) == 1
    assert (ledger.inputs.prices(DAY, DAY), ledger.inputs.version()) == (prices, 1)


def test_racing_writers_each_win_a_generation_and_the_outbox_keeps_their_order(ledger):
    def write(number):
        while True:
            seen = ledger.generation()
            try:
                batch = Batch(closes=[close(offset=number)], outbox=[entry(str(seen))])
                return ledger.commit(batch, generation=seen)
            except Conflict:
                continue

    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(write, range(24))) == list(range(1, 25))
    assert [int(queued.payload) for queued in ledger.outbox.pending(99)] == list(range(24))


def test_finals_and_the_first_stored_are_found_among_closes_and_navs(ledger):
    late = close(offset=1, status="preliminary")
    commit(ledger, closes=[late], navs=[late])
    commit(ledger, closes=[final := close(status="final")], navs=[final])
    for table in (ledger.closes, ledger.navs):
        assert table.last_before(None, [final.symbol], only_final=True) == {final.symbol: final}
        assert table.final_dates(DAY, day(1)) == [DAY]
        assert table.preliminary() == [late]
        assert (table.first_stored(DAY), table.first_stored(day(2))) == (late, None)
