"""An import says what looks wrong before anything rests on it, and keeps quiet about routine."""

from functools import partial

import pytest
from msgspec.structs import replace

from publisher.bonds.inputs import Figure, Inputs, ParCurve, ReferenceCpi
from publisher.closing.corrections.import_warnings import import_warnings
from tests.support.books import day, flat_curve, prices, sale

BONDS = [
    sale(f"B{year}", 4.0, "2020-02-18", f"{year}-02-15", type="bond") for year in range(2030, 2051)
]
MONDAY, TUESDAY, WEDNESDAY, THURSDAY = (f"2023-03-0{number}" for number in range(6, 10))
NEW_ISSUE = sale("NEW", 3.5, "2023-03-15", "2053-02-15", 20, type="bond", auction_date=WEDNESDAY)


def all_at(date, price):
    return prices(date, **{bond.cusip: price for bond in BONDS})


@pytest.fixture
def warnings(books):
    """Imports into a ledger with final closes on Monday and Wednesday."""
    index = books("AXTWEN").add(
        tranches=BONDS,
        prices=all_at(MONDAY, 100) + all_at(WEDNESDAY, 100.5),
        curves=[flat_curve(MONDAY, 4)],
        reference_cpi=[ReferenceCpi(day(TUESDAY), 300)],
    )
    index.backfill(MONDAY, WEDNESDAY)
    return partial(imported, index)


def imported(index, **records):
    (added,) = index.ledger.inputs.add([("new.csv", Inputs(**records))])
    return list(import_warnings(index.ledger, index.rulebook, [("new.csv", added)]))


def test_the_days_usual_files_draw_no_warning(warnings):
    assert (
        warnings(
            prices=all_at(THURSDAY, 100.6),
            curves=[flat_curve(WEDNESDAY, 3.97), flat_curve(THURSDAY, 3.96)],
            tranches=[NEW_ISSUE, replace(BONDS[0], announcement_date=day("2020-02-05"))],
            figures=[Figure("soma", "B2050", day("2023-03-01"), 1e9)],
            reference_cpi=[ReferenceCpi(day(THURSDAY), 300.1)],
        )
        == []
    )


@pytest.mark.parametrize(
    ("records", "expected"),
    [
        (
            {"prices": all_at(THURSDAY, 1.01)},
            "on 2023-03-09 the price list has",
        ),
        (
            {"prices": all_at(THURSDAY, 100.5)},
            "on 2023-03-09 the price list repeats an earlier day's",
        ),
        (
            {"prices": prices(MONDAY, B2050=80)},
            "puts the yield of B2050 +142 bp from",
        ),
        (
            {"curves": [flat_curve(THURSDAY, 0.04)]},
            "the nominal curve has made a move beyond any on record since 2023-03-06",
        ),
        ({"reference_cpi": [ReferenceCpi(day(TUESDAY), 30)]}, "against 300 as stored"),
        ({"tranches": [replace(NEW_ISSUE, amount_usd=2e11)]}, "far more than any bond on record"),
        ({"tranches": [replace(BONDS[0], amount_usd=1e9)]}, "against $10 billion as stored"),
        ({"tranches": [replace(NEW_ISSUE, coupon_pct=0.035)]}, "a coupon of 0.035%"),
        ({"tranches": [replace(NEW_ISSUE, cusip="B2050")]}, "B2050 differ in their maturity"),
        ({"figures": [Figure("outstanding", "B2050", day(THURSDAY), 7e11)]}, "$700 billion"),
        ({"figures": [Figure("soma", "B2050", day(THURSDAY), 3e10)]}, "of $10 billion known to be"),
    ],
)
def test_implausible_value_is_named(warnings, records, expected):
    first, *_ = warnings(**records)
    assert first.startswith("Check new.csv: ")
    assert expected in first


@pytest.mark.parametrize(
    ("records", "expected"),
    [
        ({"prices": prices(MONDAY, B2050=100.1)}, "The final closes of 2023-03-06 stand"),
        ({"curves": [flat_curve(MONDAY, 4.01)]}, "The final closes of 2023-03-06 stand"),
        ({"curves": [flat_curve(TUESDAY, 4.01)]}, "There are no closes of 2023-03-07"),
        (
            {"tranches": [replace(BONDS[-1], coupon_pct=4.125)]},
            "The final closes of 2023-03-06, 2023-03-08 for AXTWEN were struck before new.csv",
        ),
        ({"reference_cpi": [ReferenceCpi(day(TUESDAY), 300.1)]}, "The final closes of 2023-03-06"),
    ],
)
def test_closes_that_used_a_changed_value_are_named_with_the_command(warnings, records, expected):
    (warning,) = warnings(**records)
    assert warning.startswith(expected)
    assert warning.endswith("run `bondtape restate new.csv --reason TEXT`.")


def test_day_that_only_some_indices_missed_is_named(books):
    index = books("AXTWEN", "ICE-7-10").add(tranches=BONDS, prices=all_at(MONDAY, 100))
    index.backfill(MONDAY)
    at_three = prices(TUESDAY, "15:00", **{bond.cusip: 100.2 for bond in BONDS})
    index.add(prices=at_three + all_at(WEDNESDAY, 100.5)).backfill(TUESDAY, WEDNESDAY)
    (warning,) = imported(index, curves=[flat_curve(TUESDAY, 3.98)])
    assert warning.startswith("There are no closes of 2023-03-07 for AXTWEN, and later ones")


@pytest.mark.parametrize(("symbol", "is_named"), [("NQUST20", True), ("NQUST510", False)])
def test_close_that_should_have_taken_a_sale_on_its_auction_day_is_named(books, symbol, is_named):
    index = books(symbol).add(tranches=BONDS, prices=all_at(WEDNESDAY, 100))
    index.backfill(WEDNESDAY)
    named = "The final closes of 2023-03-08 were struck before new.csv changed NEW"
    found = [warning[: len(named)] for warning in imported(index, tranches=[NEW_ISSUE])]
    assert found == [named] * is_named


def test_copy_of_yesterdays_curve_is_named(warnings):
    tenors = 0.25, 1, 2, 3, 5, 7, 10, 30
    yields = tuple(4 + years / 1000 for years in tenors)
    curves = [ParCurve("nominal", day(date), tenors, yields) for date in (THURSDAY, "2023-03-10")]
    (warning,) = warnings(curves=curves)
    assert "on 2023-03-10 the nominal curve repeats that of 2023-03-09" in warning


def test_curve_that_contradicts_a_final_close_is_named(warnings):
    (warning,) = warnings(curves=[flat_curve(WEDNESDAY, 4.2)])
    assert "contradicts the final close of AXTWEN on 2023-03-08" in warning
