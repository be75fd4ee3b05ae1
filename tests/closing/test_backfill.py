"""A close depends on the inputs, not on how the runs that made it were cut or ordered."""

import datetime as dt
from contextlib import nullcontext
from dataclasses import replace

import pytest

from publisher.bonds.calendar import Calendar, DayOverride
from publisher.bonds.inputs import ReferenceCpi
from publisher.cli import history
from publisher.closing.outcome import notes
from tests.support.books import CALENDAR, day, flat_curve, give, prices, sale

BONDS = [
    sale(name, 4.0, "2020-02-18", f"{year}-02-15", type="bond", term="30-Year")
    for name, year in (("A", 2044), ("B", 2046), ("C", 2048), ("D", 2050))
]
FIRST, LAST = "2023-03-06", "2023-03-10"
CURVES = [
    flat_curve(date, 4 + place / 50)
    for place, date in enumerate(CALENDAR.business_days(day(FIRST), day(LAST)))
]
REAL = prices(FIRST, A=99, B=98, C=97, D=96)


def market(books, *symbols, **records):
    return books(*symbols).add(**{"tranches": BONDS, "curves": CURVES, "prices": REAL} | records)


def in_one_go(books, symbol):
    clean = market(books, symbol)
    clean.backfill(FIRST, LAST)
    return clean.levels(symbol)


def test_marks_left_by_a_run_that_started_later_do_not_leak_into_another_index(books):
    both = market(books, "S30Y", "AXTWEN")
    both.backfill("2023-03-08", LAST, only=["S30Y"])
    both.backfill(FIRST, LAST, only=["AXTWEN"])
    assert both.levels("AXTWEN") == in_one_go(books, "AXTWEN")
    assert both.faults() == []


def test_prices_imported_between_two_runs_reach_every_close_of_the_second(books):
    both = market(books, "ICE-CORE", "AXTWEN", prices=[])
    both.backfill(FIRST, LAST, only=["ICE-CORE"])
    struck = both.closes("ICE-CORE", all_revisions=True)
    both.add(prices=REAL).backfill(FIRST, LAST, only=["AXTWEN"])
    assert both.levels("AXTWEN") == in_one_go(books, "AXTWEN")
    assert both.closes("ICE-CORE", all_revisions=True) == struck


def test_series_that_ends_before_the_range_goes_on_from_its_end(books):
    index = market(books, "NQUST20")
    index.backfill(FIRST)
    index.backfill(LAST)
    assert index.levels("NQUST20") == in_one_go(books, "NQUST20")


def test_late_prices_reach_the_next_days_carried_close(books):
    index = market(books, "NQUST20", curves=[])
    index.backfill(FIRST)
    for date in ("2023-03-07", "2023-03-08"):
        index.strike(index.session(date), "15:00")
    index.add(prices=prices("2023-03-07", A=90, B=90, C=90, D=90)).catch_up("2023-03-08 18:00")
    carried = index.holdings("NQUST20", "2023-03-08").values()
    assert {(row.price, row.source) for row in carried} == {(90, "carried")}


def test_on_a_short_day_each_index_takes_the_prices_stamped_with_its_usual_time(books):
    date = "2023-05-26"
    stamped = [*prices(date, "15:00", A=95), *prices(date, "16:00", A=96)]
    both = books("ICE-CORE", "AXTWEN").add(tranches=BONDS[:1], prices=stamped)
    both.backfill(date)
    assert [both.holdings(s, date)["A"].price for s in ("ICE-CORE", "AXTWEN")] == [95, 96]
    assert {close.time.time() for close in both.closes()} == {dt.time(18)}


def test_index_that_cannot_start_on_the_first_day_starts_on_the_first_that_it_can(books):
    later = prices("2023-03-08", A=99, B=98, C=97, D=96)
    both = market(books, "AXTWEN", "S30Y", curves=[], prices=[*prices(FIRST, A=99), *later])
    outcome = both.backfill(FIRST, LAST)
    assert outcome.late_starts == dict.fromkeys(("AXTWEN", "S30Y"), day("2023-03-08"))
    assert outcome.problems == {}
    assert [str(close.date) for close in both.closes()] == ["2023-03-08"] * 2


def test_closing_price_far_from_its_neighbours_is_set_aside_and_named(books):
    for slipped in ("A", "B", "D"):
        index = market(books, "AXTWEN").add(prices=prices(FIRST, **{slipped: 10.13}))
        ((date, cause),) = index.backfill(FIRST).set_aside
        assert (date, f"the yield of {slipped} " in cause) == (day(FIRST), True)
        assert index.holdings("AXTWEN", FIRST)[slipped].source == "evaluated"
    assert market(books, "AXTWEN").backfill(FIRST, LAST).set_aside == set()


def test_benchmarks_on_a_steep_curve_are_not_out_of_line(books):
    coupons = {2026: 3.5, 2028: 3.7, 2033: 4.1, 2053: 4.8}
    sales = [sale(str(year), pct, "2023-02-15", f"{year}-02-15") for year, pct in coupons.items()]
    at_par = prices(FIRST, **{each.cusip: 100 for each in sales})
    assert books("ICE-CORE").add(tranches=sales, prices=at_par).backfill(FIRST).set_aside == set()


def test_one_misdated_correction_adds_no_close_and_is_reported(books):
    index = market(books, "AXTWEN", curves=[]).add(prices=prices(LAST, A=99, B=98, C=97, D=96))
    index.backfill(FIRST, LAST)
    outcome = index.restate([*prices("2023-03-08", A=102), *prices("2023-03-11", B=102)])
    assert outcome.revisions == []
    assert any("A on 2023-03-08, B on 2023-03-11" in note for note in notes(outcome))


def test_correction_that_a_timed_price_outranks_is_reported(books):
    index = market(books, "AXTWEN").add(prices=prices(FIRST, "16:00", A=99.5))
    index.backfill(FIRST)
    assert index.restate(prices(FIRST, A=90)).unused == set(prices(FIRST, A=90))
    assert index.restate(prices(FIRST, "16:00", A=90)).unused == set()


def test_restatement_keeps_a_closed_day_in_the_chain_after_the_calendar_shuts_it(books):
    index = market(books, "NQUST20")
    index.backfill(FIRST, LAST)
    shut = Calendar([DayOverride(date=day("2023-03-08"), bonds="closed")])
    index.rulebook = replace(index.rulebook, calendar=shut)
    assert len(index.restate(prices("2023-03-07", A=95), force=True).revisions) == 4
    assert index.faults() == []


def test_finalising_an_evaluated_live_close_changes_nothing_but_its_status(books):
    both = market(books, "ICE-CORE", "AXTWEN", curves=CURVES[:1])
    both.backfill(FIRST)
    session = both.session("2023-03-07")
    for time, price in (("15:00", 99.2), ("16:00", 99.1)):
        give(session, f"2023-03-07 {time}", A=price)
        both.strike(session, time)
    both.catch_up("2023-03-07 17:00")
    for symbol in ("ICE-CORE", "AXTWEN"):
        _, preliminary, final = both.closes(symbol, all_revisions=True)
        assert (final.status, final.inputs_hash) == ("final", preliminary.inputs_hash)


def dates(index):
    return [str(close.date) for close in index.closes()]


def test_with_no_dates_it_starts_at_the_first_month_end_with_every_security_and_then_goes_on(books):
    matured = sale("GONE", 1.0, "2021-02-15", "2023-02-15")
    days = CALENDAR.business_days(day("2022-12-01"), day("2023-02-02"))
    index = books("AXTWEN").add(
        tranches=[matured, *BONDS], curves=[flat_curve(date, 4) for date in days]
    )
    index.backfill()
    assert dates(index) == ["2023-01-31", "2023-02-01", "2023-02-02"]
    index.add(prices=prices("2023-02-06", A=99, B=98, C=97, D=96)).backfill()
    assert dates(index)[3:] == ["2023-02-06"]
    assert index.backfill().stored == {}


def test_with_no_dates_and_no_month_end_it_starts_on_the_first_day(books):
    index = market(books, "AXTWEN")
    index.backfill()
    assert index.levels("AXTWEN") == in_one_go(books, "AXTWEN")


def test_series_that_could_not_start_at_first_goes_on_in_the_same_run(books):
    first_of_its_kind = sale("A", 4.0, "2023-03-08", "2053-02-15", type="bond")
    index = market(books, "AXTWEN", tranches=[first_of_its_kind], prices=[])
    assert index.backfill(FIRST, LAST).problems == {}
    assert dates(index) == ["2023-03-08", "2023-03-09", "2023-03-10"]


def test_series_that_fails_on_its_second_day_stores_no_base_close(books):
    tips = sale("TIPS", 1.0, "2022-01-15", "2032-01-15", type="tips", base_cpi=250.0)
    index = books("ICE-TIPS").add(
        tranches=[tips],
        prices=prices(FIRST, TIPS=95) + prices("2023-03-07", TIPS=95.1),
        reference_cpi=[ReferenceCpi(day("2023-03-07"), 275)],
    )
    assert "reference CPI" in index.backfill(FIRST, LAST).problems["ICE-TIPS"]
    assert index.closes() == []


def test_interrupted_command_says_what_it_stored_and_a_second_run_completes_it(
    books, monkeypatch, capsys
):
    days = CALENDAR.business_days(day("2023-01-31"), day("2023-03-24"))
    index = market(books, "AXTWEN", curves=[flat_curve(date, 4) for date in days], prices=[])

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(history, "progress_bars", lambda: nullcontext(interrupt))
        with pytest.raises(KeyboardInterrupt):
            history.backfill(days[0], days[-1], ["AXTWEN"], data_dir=index.folder)
    stored = dates(index)
    assert 0 < len(stored) < len(days)
    assert f"{len(stored)} final. The last is of {stored[-1]}" in capsys.readouterr().out
    history.backfill(index=["AXTWEN"], data_dir=index.folder)
    assert dates(index) == list(map(str, days))
