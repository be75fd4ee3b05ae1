"""Preliminary, final and corrected, and the days in between."""

import json

import pytest

from publisher.bonds.inputs import ReferenceCpi
from publisher.closing.outcome import notes
from tests.support.books import day, flat_curve, give, prices, sale

LONG = sale("LONG", 4.0, "2020-02-15", "2050-02-15", 30, type="bond")
LONGER = sale("LONGER", 2.0, "2021-02-15", "2051-02-15", 20, type="bond")


def started(books, symbol="NQUST20", **options):
    index = books(symbol, **options).add(
        tranches=[LONG, LONGER], prices=prices("2023-03-06", LONG=100, LONGER=70)
    )
    index.backfill("2023-03-06")
    return index


def close_live(index, date, **quoted):
    session = index.session(date)
    if quoted:
        give(session, f"{date} 14:59:50", **quoted)
    return index.strike(session, "15:00")


def story(index, date):
    closes = index.closes(all_revisions=True)
    return [(close.revision, close.status) for close in closes if close.date == day(date)]


def test_close_is_preliminary_at_its_time_and_final_fifteen_minutes_later(books):
    index = started(books)
    close_live(index, "2023-03-07", LONG=101, LONGER=71)
    index.catch_up("2023-03-07 15:14:59")
    assert story(index, "2023-03-07") == [(1, "preliminary")]
    index.catch_up("2023-03-07 15:15")
    index.catch_up("2023-03-07 15:16")
    assert story(index, "2023-03-07") == [(1, "preliminary"), (2, "final")]

    sent = [json.loads(entry.payload) for entry in index.ledger.outbox.pending(10)]
    assert [(each["mode"], each["revision"]) for each in sent] == [("live", 1), ("live", 2)]
    assert sent[0]["level"] == sent[1]["level"] > 101


def test_final_takes_the_imported_prices_for_its_close_time_and_the_preliminary_does_not(books):
    index = started(books)
    index.add(prices=[*prices("2023-03-07", LONG=90), *prices("2023-03-07", "15:00", LONG=101.5)])
    index.add(prices=prices("2023-03-07", "16:00", LONGER=50))
    close_live(index, "2023-03-07", LONG=101, LONGER=71)
    assert index.holdings("NQUST20", "2023-03-07")["LONG"].price == 101
    index.catch_up("2023-03-07 15:15")
    assert [row.price for row in index.holdings("NQUST20", "2023-03-07").values()] == [101.5, 71]


@pytest.mark.parametrize(("settings", "quoted"), [({}, {}), ({"min_quoted": 0.9}, {"LONG": 101})])
def test_poorly_priced_close_stays_preliminary_until_prices_arrive(books, settings, quoted):
    index = started(books, **settings)
    close_live(index, "2023-03-07", **quoted)
    index.catch_up("2023-03-07 18:00")
    assert story(index, "2023-03-07") == [(1, "preliminary")]
    index.add(prices=prices("2023-03-07", LONG=101, LONGER=71)).catch_up("2023-03-08 07:00")
    assert story(index, "2023-03-07") == [(1, "preliminary"), (2, "final")]


def test_late_prices_correct_the_final_close_after_them_and_announce_it(books):
    index = started(books)
    close_live(index, "2023-03-07")
    close_live(index, "2023-03-08", LONG=102, LONGER=72)
    index.catch_up("2023-03-08 15:15")
    index.add(prices=prices("2023-03-07", LONG=101, LONGER=71)).catch_up("2023-03-08 18:00")

    assert story(index, "2023-03-08")[-1] == (3, "corrected")
    assert "prices of 2023-03-07" in index.closes()[-1].reason
    kinds = [entry.kind for entry in index.ledger.outbox.pending(10)]
    assert kinds[-3:] == ["restatement", "close", "close"]
    assert index.faults() == []


def test_import_never_changes_a_final_close(books):
    index = started(books)
    close_live(index, "2023-03-07", LONG=101, LONGER=71)
    index.catch_up("2023-03-07 15:15")
    before = index.closes(all_revisions=True)
    index.add(prices=prices("2023-03-07", LONG=95), curves=[flat_curve("2023-03-07", 5)])
    index.catch_up("2023-03-07 18:00")
    index.backfill("2023-03-06", "2023-03-07")
    assert index.closes(all_revisions=True) == before


def test_prices_imported_after_the_final_are_the_next_days_last_real_prices(books):
    index = started(books)
    close_live(index, "2023-03-07", LONG=101)
    index.catch_up("2023-03-07 15:15")
    index.add(prices=prices("2023-03-07", LONG=101, LONGER=72)).catch_up("2023-03-08 07:00")
    assert index.holdings("NQUST20", "2023-03-07")["LONGER"].source == "evaluated"
    assert list(index.session("2023-03-08").marks.mid) == [101, 72]


def test_after_days_down_it_closes_the_days_it_has_prices_for_and_names_the_rest(books):
    index = started(books).add(prices=prices("2023-03-08", LONG=101, LONGER=71))
    outcome = index.catch_up("2023-03-10 09:00")
    assert [(str(c.date), c.mode) for c in index.closes()[1:]] == [("2023-03-08", "backfill")]
    assert "Skipped 2023-03-07, 2023-03-09 for NQUST20" in next(notes(outcome))


def test_close_that_lacked_an_input_is_struck_from_its_stored_marks_once_that_arrives(books):
    tips = sale("TIPS", 1.0, "2022-01-15", "2032-01-15", type="tips", base_cpi=250.0)
    index = books("ICE-TIPS").add(tranches=[tips], prices=prices("2023-03-06", TIPS=95))
    index.add(reference_cpi=[ReferenceCpi(day("2023-03-07"), 275)]).backfill("2023-03-06")
    assert "reference CPI" in close_live(index, "2023-03-07", TIPS=96)["ICE-TIPS"]

    index.add(reference_cpi=[ReferenceCpi(day("2023-03-08"), 275)]).catch_up("2023-03-08 07:00")
    assert index.holdings("ICE-TIPS", "2023-03-07")["TIPS"].price == 96
    assert (index.closes()[-1].status, index.closes()[-1].mode) == ("final", "live")


def test_backfill_leaves_a_gap_behind_final_closes_to_restate(books):
    missed, later = (
        prices("2023-03-07", LONG=95, LONGER=75),
        prices("2023-03-08", LONG=99, LONGER=69),
    )
    index, clean = started(books).add(prices=later), started(books).add(prices=missed + later)
    index.backfill("2023-03-07", "2023-03-08")
    clean.backfill("2023-03-07", "2023-03-08")

    assert index.add(prices=missed).backfill("2023-03-07").holes == {day("2023-03-07")}
    assert len(index.closes()) == 2
    index.restate(missed)
    assert [(c.level, c.change) for c in index.closes()] == [
        (c.level, c.change) for c in clean.closes()
    ]
    assert index.faults() == []


def test_backfill_never_puts_a_new_start_before_an_existing_series(books):
    index = started(books).add(prices=prices("2023-03-03", LONG=90, LONGER=60))
    index.backfill("2023-03-03", "2023-03-06")
    assert [(str(close.date), close.level) for close in index.closes()] == [("2023-03-06", 100)]


def test_each_symbols_correction_names_its_own_cause_when_a_new_index_is_backfilled_too(books):
    index = started(books)
    close_live(index, "2023-03-07", LONG=101, LONGER=71)
    close_live(index, "2023-03-08")
    close_live(index, "2023-03-09", LONG=102, LONGER=72)
    index.catch_up("2023-03-09 15:15")
    index.rulebook = books("NQUST20", "NQUST15").rulebook
    index.add(prices=prices("2023-03-08", LONG=101.5, LONGER=71.5)).backfill(
        "2023-03-06", "2023-03-09"
    )
    assert len(index.closes("NQUST15")) == 4
    corrected = index.closes("NQUST20")[-1]
    assert corrected.status == "corrected"
    assert corrected.reason.startswith("Follows from the prices of 2023-03-08")
