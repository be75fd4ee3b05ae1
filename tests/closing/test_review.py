"""No wrong close is final: each fault is held, and gives the right close once it is mended."""

from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace
from pytest import approx

from publisher.bonds.inputs import Inputs, ReferenceCpi
from publisher.cli import corrections
from publisher.closing.outcome import notes
from publisher.closing.review.doubts import contradicted_closes
from publisher.errors import InputError
from publisher.sources.files import read_file
from tests.support.books import CALENDAR, at, day, flat_curve, give, prices, quotes, sale
from tests.support.needs import real_data

YEARS = range(2044, 2051)
BONDS = [sale(f"B{year}", 4.0, "2020-02-18", f"{year}-02-15", type="bond") for year in YEARS]
MONDAY, TUESDAY, WEDNESDAY = "2023-03-06", "2023-03-07", "2023-03-08"


def at_yield(yield_pct):
    """Each bond's price by the textbook formula, which is within 0.1 bp of street convention."""
    periods = 2 * (np.array(YEARS) - 2023.18)
    discount = (1 + yield_pct / 200) ** -periods
    price = 100 * discount + 400 / yield_pct * (1 - discount)
    return {bond.cusip: round(each, 4) for bond, each in zip(BONDS, price.tolist(), strict=True)}


def started(books, symbol="AXTWEN", first=MONDAY, **limits):
    index = books(symbol, **limits)
    index.add(tranches=BONDS, prices=prices(first, **at_yield(4)), curves=[flat_curve(first, 4)])
    index.backfill(first)
    return index


def closed(index, date, yield_pct=None, **records):
    if yield_pct:
        records["prices"] = prices(date, **at_yield(yield_pct))
    return index.add(**records).backfill(date)


def story(index, date):
    return [c.status for c in index.closes(all_revisions=True) if c.date == day(date)]


@cache
def real(name):
    return read_file(real_data(f"tidy/{name}.csv")).inputs


@pytest.mark.parametrize("stamp", ["15:00", "16:00"])
def test_either_of_two_stamped_lists_is_set_aside_if_it_repeats_yesterdays(books, stamp):
    index = books("ICE-20PLUS", "AXTWEN").add(tranches=BONDS)
    monday = {"15:00": at_yield(4), "16:00": at_yield(4.01)}
    tuesday = {"15:00": at_yield(4.1), "16:00": at_yield(4.11), stamp: monday[stamp]}
    for date, lists in ((MONDAY, monday), (TUESDAY, tuesday)):
        index.add(prices=[p for time, some in lists.items() for p in prices(date, time, **some)])
        index.backfill(date)
    stale, fresh = index.closes("ICE-20PLUS")[-1], index.closes("AXTWEN")[-1]
    stale, fresh = (stale, fresh) if stamp == "15:00" else (fresh, stale)
    assert (stale.status, fresh.status, fresh.quoted) == ("preliminary", "final", 1)
    assert "the price list repeats an earlier day's prices" in stale.hold


def test_one_list_for_both_close_times_of_a_day_repeats_nothing(books):
    index = books("ICE-20PLUS", "AXTWEN").add(tranches=BONDS)
    index.add(
        prices=[p for time in ("15:00", "16:00") for p in prices(MONDAY, time, **at_yield(4))]
    )
    index.backfill(MONDAY)
    assert [(close.status, close.quoted) for close in index.closes()] == [("final", 1)] * 2


@pytest.mark.parametrize(
    ("wrong", "objection"),
    [
        (at_yield(0.0405), "the price list has made a move beyond any on record"),
        (at_yield(1e-6), "the price list has made a move beyond any on record"),
        ({cusip: price / 100 for cusip, price in at_yield(4.05).items()}, "beyond any on record"),
        (
            at_yield(4.9),
            "has moved +90 bp since the close of 2023-03-06, a move beyond any on record",
        ),
    ],
    ids=["yields as fractions", "placeholder yield of 0", "prices per dollar", "90 bp high"],
)
def test_move_beyond_any_market_is_held_until_the_right_prices_come(books, wrong, objection):
    index, clean = started(books), started(books)
    outcome = closed(index, TUESDAY, prices=prices(TUESDAY, **wrong))
    assert objection in index.holds()["AXTWEN", TUESDAY]
    assert any("bondtape release" in note for note in notes(outcome))

    closed(index, TUESDAY, 4.05)
    closed(clean, TUESDAY, 4.05)
    assert story(index, TUESDAY) == ["preliminary", "final"]
    assert index.closes()[-1].hold is None
    assert index.levels("AXTWEN") == clean.levels("AXTWEN")
    assert index.faults() == []


@pytest.mark.parametrize(
    ("date", "yield_pct", "limits", "is_held"),
    [
        (TUESDAY, 4.45, {}, False),  # the record is 33 to 35 bp, and the margin half as much again
        (TUESDAY, 4.60, {}, True),
        (TUESDAY, 4.60, {"max_move": 2}, False),
        ("2023-03-20", 4.60, {}, False),
    ],
)
def test_limit_of_a_move_is_a_setting_and_grows_with_time(books, date, yield_pct, limits, is_held):
    index = started(books, large_move_bp=100, **limits)
    closed(index, date, yield_pct)
    assert bool(index.holds()) == is_held


def test_wrong_prices_that_persist_are_still_measured_from_the_last_final_close(books):
    index = started(books)
    for date, yield_pct in ((TUESDAY, 4.9), (WEDNESDAY, 4.91)):
        closed(index, date, yield_pct)
    assert "since the close of 2023-03-06" in index.holds()["AXTWEN", WEDNESDAY]
    closed(index, "2023-03-09", 4.02)
    assert story(index, "2023-03-09") == ["final"]


@pytest.mark.parametrize(
    ("yield_pct", "curve_pct", "cause"),
    [
        (4.01, 4.15, "the price list puts yields 13 bp below the day's par curve"),
        (4.00, 4.04, "the price list repeats an earlier day's prices"),
        (4.001, 4.04, None),
        (4.12, 4.15, None),
    ],
    ids=["lagging", "a copy of yesterday's", "nearly unchanged", "close to it"],
)
def test_days_curve_outranks_prices_that_contradict_it(books, yield_pct, curve_pct, cause):
    index, curves = started(books), [flat_curve(TUESDAY, curve_pct)]
    outcome = closed(index, TUESDAY, yield_pct, curves=curves)
    close = index.closes()[-1]
    assert outcome.set_aside == ({(day(TUESDAY), cause)} if cause else set())
    assert (close.status, close.evaluated) == ("final", bool(cause))
    assert close.yield_pct == approx(curve_pct if cause else yield_pct, abs=0.015)


def test_forced_prices_are_believed_and_stay_believed(books):
    index, high = started(books), prices(TUESDAY, **at_yield(4.3))
    closed(index, TUESDAY, curves=[flat_curve(TUESDAY, 4.02)])
    with pytest.raises(InputError, match=r"28 bp above the day's par curve.*add --force"):
        index.restate(high)
    index.restate(high, force=True)
    closed(index, WEDNESDAY, curves=[flat_curve(WEDNESDAY, 4.02)])
    index.backfill(MONDAY, WEDNESDAY)
    assert [close.quoted for close in index.closes()] == [1, 1, 0]
    assert index.closes()[1].yield_pct == approx(4.3, abs=0.005)
    assert index.closes()[2].yield_pct > 4.1


def test_curve_that_no_market_could_give_holds_the_close_until_it_is_forced(books):
    index, wild = started(books), Inputs(curves=[flat_curve(TUESDAY, 6)])
    index.add(wild).backfill(TUESDAY)
    assert (
        "the nominal curve has made a move beyond any on record" in index.holds()["AXTWEN", TUESDAY]
    )
    index.restate(wild, force=True)
    index.release(TUESDAY, "AXTWEN")
    assert (index.closes()[-1].status, index.closes()[-1].yield_pct) == (
        "final",
        approx(6, abs=0.01),
    )


@pytest.mark.parametrize("gets_curves", [True, False])
def test_very_large_move_on_one_source_waits_only_for_a_curve_that_is_to_come(books, gets_curves):
    index = books("AXTWEN").add(tranches=BONDS, curves=[flat_curve(MONDAY, 4)] * gets_curves)
    closed(index, MONDAY, 4)
    closed(index, TUESDAY, 4.3)
    assert ("moved +30 bp" in index.holds().get(("AXTWEN", TUESDAY), "")) == gets_curves
    closed(index, TUESDAY, curves=[flat_curve(TUESDAY, 4.29)])
    assert (index.closes()[-1].status, index.closes()[-1].quoted) == ("final", 1)


def test_first_close_is_struck_on_the_curve_if_its_prices_are_far_from_it(books):
    index = books("AXTWEN").add(tranches=BONDS, curves=[flat_curve(MONDAY, 4)])
    ((_, cause),) = closed(index, MONDAY, 3).set_aside
    assert cause == "the price list puts yields 100 bp below the day's par curve"
    assert index.closes()[-1].yield_pct == approx(4, abs=0.005)


def test_prices_that_the_curve_contradicts_leave_nothing_in_the_next_day(books):
    index, clean = started(books), started(books)
    closed(index, TUESDAY, 4.001, curves=[flat_curve(TUESDAY, 4.15)])
    closed(clean, TUESDAY, curves=[flat_curve(TUESDAY, 4.15)])
    for each in (index, clean):
        closed(each, WEDNESDAY, curves=[flat_curve(WEDNESDAY, 4.15)])
    assert (index.closes()[-1].status, index.closes()[-1].evaluated) == ("final", 1)
    assert index.levels("AXTWEN") == clean.levels("AXTWEN")


def test_plausible_price_in_a_list_of_placeholders_is_held_with_the_rest(books):
    old = [sale(f"O{n}", 8.0, "2010-02-16", f"{2030 + n}-02-15", type="bond") for n in range(20)]
    new = sale("NEW", 4.0, "2023-02-15", "2053-02-15", type="bond", auction_date="2023-02-09")
    dear = {bond.cusip: 140 for bond in old}
    index = books("S30Y")
    closed(index, MONDAY, tranches=[*old, new], prices=prices(MONDAY, NEW=98, **dear))
    closed(index, TUESDAY, prices=prices(TUESDAY, **dict.fromkeys([*dear, "NEW"], 100)))
    assert "carried from earlier prices; the price list has" in index.holds()["S30Y", TUESDAY]


def test_copy_of_yesterdays_tips_prices_is_held_though_the_nominal_curve_is_there(books):
    terms = {"type": "tips", "base_cpi": 250}
    tips = [sale(f"T{n}", 1.0, "2020-01-15", f"{2030 + n}-01-15", **terms) for n in range(20)]
    cpi = [ReferenceCpi(day(date), 300) for date in (MONDAY, TUESDAY, WEDNESDAY)]
    index, same = books("ICE-TIPS"), {each.cusip: 95 for each in tips}
    index.add(tranches=tips, reference_cpi=cpi)
    for date, yield_pct in ((MONDAY, 4), (TUESDAY, 4.01)):
        closed(index, date, prices=prices(date, **same), curves=[flat_curve(date, yield_pct)])
    assert index.closes()[-1].hold == (
        "100% of its value is carried from earlier prices; "
        "the price list repeats an earlier day's prices"
    )


def close_on_two_feeds(index, preferred_pct, backup_pct):
    session = index.session(TUESDAY, priorities={"preferred": 1, "backup": 2})
    for step, second in enumerate(range(0, 3600, 30)):
        time = f"{TUESDAY} 15:{second // 60:02}:{second % 60:02}"
        for feed, move in (("preferred", preferred_pct), ("backup", backup_pct)):
            session.book.accept(feed, quotes(time, **at_yield(move(step / 119))), at(time))
        session.mark(at(time))
    index.strike(session, "16:00")
    index.catch_up(f"{TUESDAY} 16:15")
    return index.closes()[-1]


def test_preferred_feed_that_repeats_yesterday_loses_the_close_to_its_backup(books):
    clean = started(books)
    closed(clean, TUESDAY, 4.15)
    close = close_on_two_feeds(started(books), lambda _: 4, lambda part: 4 + 0.15 * part)
    assert (close.status, close.level) == ("final", clean.levels("AXTWEN")[-1])


def test_feeds_that_disagree_hold_the_close_until_closing_prices_settle_it(books):
    index = started(books)
    close = close_on_two_feeds(index, lambda part: 4 - 0.03 * part, lambda part: 4 + 0.12 * part)
    assert close.hold == "the feeds disagree: another puts its yields 15 bp above these"
    index.add(prices=prices(TUESDAY, **at_yield(4.12))).catch_up(f"{TUESDAY} 18:00")
    assert story(index, TUESDAY) == ["preliminary", "final"]


def test_one_short_note_does_not_close_long_bonds_and_the_whole_day_then_does(books):
    every = real("prices-2023-month-ends").prices
    maturity = {sale.cusip: sale.maturity for sale in real("securities").tranches}
    february = [price for price in every if price.date == day("2023-02-28")]
    note = next(price for price in february if maturity[price.cusip] == day("2023-05-31"))
    index = books("AXTWEN").add(real("securities")).add(real("amounts"))
    index.add(prices=[note, *(price for price in every if price.date != note.date)])

    index.backfill("2023-01-31", "2023-03-31")
    holds = index.holds()
    assert (
        "with neither the day's curve nor market prices near their maturities"
        in holds["AXTWEN", "2023-02-28"]
    )
    assert "follows from the close of 2023-02-28" in holds["AXTWEN", "2023-03-31"]

    index.add(prices=february).backfill()
    assert [(close.level, close.status) for close in index.closes()] == [
        (1000, "final"),
        (953.8428, "final"),
        (1001.9249, "final"),
    ]


@pytest.mark.parametrize(
    ("symbols", "is_late", "first", "held_on", "objection"),
    [
        (
            ("S30Y", "NQUST20"),
            lambda sale: sale.cusip == "912810TN8",
            "2023-02-08",
            "2023-02-10",
            "the 30-Year auction of February 2023 is due and unknown",
        ),
        (
            ("NQUSTAG", "NQUST20S"),
            lambda sale: sale.cusip == "912810TN8",
            "2023-02-08",
            "2023-02-09",
            "the 30-Year auction of February 2023 is due and unknown",
        ),
        (
            ("NQUST20",),
            lambda sale: sale.term == "30-Year" and sale.auction_date == day("2023-03-09"),
            "2023-03-08",
            "2023-03-09",
            "the 30-Year auction of March 2023 is due and unknown",
        ),
        (
            ("AXTWEN",),
            lambda sale: sale.cusip == "912810TN8",
            "2023-02-22",
            "2023-02-28",
            "the 30-Year auction of February 2023 is due and unknown",
        ),
        (
            ("ICE-FRN",),
            lambda sale: sale.term == "13-Week" and sale.auction_date >= day("2023-02-13"),
            "2023-02-10",
            "2023-02-14",
            "the rate of the 13-week bill auction in the week of 2023-02-13 is unknown",
        ),
    ],
    ids=[
        "30-year bond",
        "on its own day",
        "its reopening",
        "30-year bond at a rebalance",
        "bill rate",
    ],
)
def test_close_waits_for_a_late_auction(books, symbols, is_late, first, held_on, objection):
    days = CALENDAR.business_days(day(first), day(held_on))
    curves = [flat_curve(date, 4 + place / 100) for place, date in enumerate(days)]
    sales = [s for s in real("securities").tranches if s.issue_date < day("2023-03-20")]
    sales = [s for s in sales if s.type in ("bond", "frn") or s.term in ("10-Year", "13-Week")]
    index, clean = books(*symbols), books(*symbols).add(tranches=sales, curves=curves)
    index.add(tranches=[sale for sale in sales if not is_late(sale)], curves=curves)
    for each in (index, clean):
        each.backfill(first, held_on)
    assert clean.holds() == {}
    assert {index.holds()[symbol, held_on] for symbol in symbols} == {objection}

    index.add(tranches=sales).backfill()
    assert index.holds() == {}
    for symbol in symbols:
        assert index.levels(symbol)[-1] == clean.levels(symbol)[-1]
        assert index.holdings(symbol, held_on, proforma=symbol == "AXTWEN").keys() == (
            clean.holdings(symbol, held_on, proforma=symbol == "AXTWEN").keys()
        )
    assert index.faults() == []


def notes_sold_by(date):
    sales = real("securities").tranches
    return [s for s in sales if s.type == "note" and s.auction_date <= day(date)]


def test_close_waits_for_the_result_of_an_announced_note_that_joins_above_its_term(books):
    """On its auction day a 3-year note has a little more than three years to run."""
    *sales, new = sorted(notes_sold_by("2023-02-07"), key=lambda sale: sale.auction_date)
    announced = replace(new, origin="announcement", coupon_pct=None)
    index = books("NQUST35", "NQUST57").add(tranches=[*sales, announced])
    closed(index, "2023-02-07", curves=[flat_curve("2023-02-07", 4)])
    assert index.holds() == {
        ("NQUST35", "2023-02-07"): "the result of the 3-Year auction of 2023-02-07 is unknown"
    }
    closed(index, "2023-02-07", tranches=[new])
    assert index.holds() == {}
    assert new.cusip in index.holdings("NQUST35", "2023-02-07")


def test_proforma_waits_for_a_note_that_is_sold_after_it_is_fixed(books):
    """ICE fixes on January 26, the day of the 7-year auction, and this ledger is a day behind."""
    days = CALENDAR.business_days(day("2023-01-26"), day("2023-01-31"))
    index = books("ICE-7-10").add(curves=[flat_curve(date, 4) for date in days])
    closed(index, days[0], tranches=notes_sold_by("2023-01-25"))
    index.add(tranches=notes_sold_by("2023-01-31")).backfill(days[0], days[-1])
    assert index.holds() == {}
    assert "91282CGJ4" in index.holdings("ICE-7-10", "2023-01-31", proforma=True)


def test_list_with_one_row_for_each_security_is_not_held_for_reopenings(books):
    """The 5-year auction of February 2025 reopened a 7-year note."""
    latest_first = sorted(notes_sold_by("2025-04-01"), key=lambda s: s.issue_date, reverse=True)
    days = CALENDAR.business_days(day("2025-02-27"), day("2025-03-13"))
    index = books("NQUSTAG").add(tranches=list({s.cusip: s for s in latest_first}.values()))
    outcome = index.add(curves=[flat_curve(date, 4) for date in days]).backfill(days[0], days[-1])
    assert outcome.stored == {"final": len(days)}


def test_live_close_on_the_old_bond_is_held_and_becomes_final_on_the_new_one(books):
    old = sale("OLD", 4.0, "2022-11-15", "2052-11-15", type="bond", auction_date="2022-11-10")
    new = sale("NEW", 4.0, "2023-02-15", "2053-02-15", type="bond", auction_date="2023-02-09")
    index = books("S30Y").add(tranches=[old], prices=prices("2023-02-03", OLD=100))
    index.add(curves=[flat_curve("2023-02-03", 4)]).backfill("2023-02-03")
    session = index.session("2023-02-10")
    give(session, "2023-02-10 15:59:50", OLD=100)
    index.strike(session, "16:00")
    index.catch_up("2023-02-10 16:15")
    assert "auction of February 2023 is due" in index.holds()["S30Y", "2023-02-10"]

    index.add(tranches=[new]).catch_up("2023-02-11 09:00")
    close = index.closes()[-1]
    assert (close.status, close.level, close.evaluated) == ("final", approx(40, abs=0.05), 1)
    assert list(index.holdings("S30Y", "2023-02-10")) == ["NEW"]
    assert index.faults() == []


@pytest.mark.parametrize(
    ("billions", "is_held"),
    [
        ([200, 20, 20, 20, 20, 20, 20], True),
        ([200, 200, 200, 20, 20, 20, 20], True),
        ([100, 1, 1, 1, 1, 1, 1], False),
        ([200, 180, 160, 140, 20, 20, 20], False),
        ([20_000] * 7, True),
    ],
    ids=["tenfold", "three tenfold", "large but real", "issues have grown", "all in thousands"],
)
def test_amount_beyond_any_real_issue_holds_the_close_that_would_buy_it(books, billions, is_held):
    sales = [replace(b, amount_usd=each * 1e9) for b, each in zip(BONDS, billions, strict=True)]
    index = books("AXTWEN")
    closed(index, MONDAY, 4, tranches=sales)
    objection = f"it holds ${billions[0]:,} billion of B2044, far more than any issue on record"
    assert index.closes()[-1].hold == (objection if is_held else None)


def test_tenfold_amount_is_not_announced_so_the_right_one_frees_the_month_end(books):
    index = started(books, first="2023-02-23")
    index.add(tranches=[replace(BONDS[0], amount_usd=2e11)])
    for number, date in enumerate(("2023-02-24", "2023-02-27", "2023-02-28"), 1):
        closed(index, date, 4 + number / 100)
    assert list(index.holds()) == [("AXTWEN", "2023-02-28")]
    index.add(tranches=BONDS).backfill()
    assert index.holds() == {}
    assert index.holdings("AXTWEN", "2023-02-28", proforma=True)["B2044"].par == 1e10


def test_release_keeps_objection_and_reason_and_frees_the_closes_that_rest_on_it(books):
    index = started(books, first="2023-02-27", large_move_bp=100)
    closed(index, "2023-02-28", 4.7)
    closed(index, "2023-03-01", 4.3)
    assert "follows from the close of 2023-02-28" in index.holds()["AXTWEN", "2023-03-01"]

    index.release("2023-02-28", "AXTWEN", reason="the move was real")
    _, held, released, _, following = index.closes(all_revisions=True)
    assert "beyond any on record" in held.hold
    assert (released.status, released.reason, released.hold) == ("final", "the move was real", None)
    assert released.level == held.level
    assert following.status == "final"
    assert len(index.ledger.outbox.pending(10)) == 2
    assert index.faults() == []


@pytest.mark.parametrize(("date", "cause"), [(MONDAY, "is final"), (WEDNESDAY, "has no close")])
def test_only_a_held_close_can_be_released(books, date, cause):
    with pytest.raises(InputError, match=cause):
        started(books).release(date, "AXTWEN")


def test_wrong_late_prices_do_not_correct_the_final_closes_after_them(books):
    index = started(books, "NQUST20")
    index.strike(index.session(TUESDAY), "15:00")
    closed(index, WEDNESDAY, 4.02)
    before = index.closes(all_revisions=True)
    assert "beyond any on record" in closed(index, TUESDAY, 0.04).refused["NQUST20"].text
    assert index.closes(all_revisions=True) == before


def test_later_curve_contradicts_a_final_close_until_it_is_restated(books):
    index = started(books)
    for date, yield_pct in ((TUESDAY, 4.01), (WEDNESDAY, 4.16)):
        session = index.session(date)
        give(session, f"{date} 15:59:50", **at_yield(yield_pct))
        index.strike(session, "16:00")
        index.catch_up(f"{date} 16:15")

    def contradicted():
        return contradicted_closes(index.ledger, index.rulebook, day(WEDNESDAY))

    assert contradicted() == []
    index.add(curves=[flat_curve(TUESDAY, 4.15), flat_curve(WEDNESDAY, 4.16)])
    ((symbol, date, objection),) = contradicted()
    assert (symbol, date) == ("AXTWEN", day(TUESDAY))
    assert "the feed puts yields 13 bp below the day's par curve" in objection
    assert f"`bondtape restate --date {TUESDAY} --without-quotes --reason TEXT`" in objection
    index.restate(prices(TUESDAY, **at_yield(4.15)))
    assert contradicted() == []


def test_release_command_shows_the_objection_and_finalises_the_close(books, capsys):
    index = started(books)
    closed(index, TUESDAY, 4.7)
    corrections.release(["axtwen"], day(TUESDAY), "the move was real", index.folder)
    assert "AXTWEN was held because nominal yields have moved +70 bp" in capsys.readouterr().out
    assert story(index, TUESDAY) == ["preliminary", "final"]


def test_without_curves_two_full_lists_put_right_a_benchmark_that_was_forced_wrong(books):
    index = books("AXTWEN").add(real("securities")).add(real("amounts"))
    index.add(real("prices-2023-month-ends"))
    index.backfill("2023-01-31", "2023-02-28")
    true = [p for p in real("prices-2023-month-ends").prices if p.cusip == "912810TN8"]
    index.restate(prices("2023-02-28", **{"912810TN8": true[0].bid - 10}), force=True)
    listed = read_file(real_data("published/fedinvest-2023-04-11.csv"), day("2023-04-11")).inputs
    index.add(listed).backfill("2023-01-31", "2023-04-11")
    assert index.holdings("AXTWEN", "2023-04-11")["912810TN8"].price == 100.03125
