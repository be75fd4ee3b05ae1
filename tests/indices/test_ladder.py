"""The Ryan ladder."""

from pytest import approx

from tests.support.books import CALENDAR, day, flat_curve, prices, sale


def real_ladder(books, first, last):
    days = CALENDAR.business_days(day(first), day(last))
    ladder = books("RYAN-1-30").add_real("tidy/securities.csv")
    ladder.add(curves=[flat_curve(date, 3) for date in days]).backfill(first, last)
    return ladder


def rungs_by_maturity(ladder, date):
    return {
        str(row.maturity): row.weight * 30 for row in ladder.holdings("RYAN-1-30", date).values()
    }


def test_the_methodologys_two_days_compound_to_101_55(books):
    # A coupon of 7.24% accrues 0.02 a day over this 181-day period.
    ladder = books(indices=[{"symbol": "ONE", "like": "RYAN-1-30", "rungs": 1}]).add(
        tranches=[sale("NOTE", 7.24, "2021-02-15", "2024-02-15")],
        prices=[
            *prices("2023-02-15", NOTE=100),
            *prices("2023-02-16", NOTE=101),
            *prices("2023-02-17", NOTE=101 + 0.005 * 101.02),
        ],
    )
    ladder.backfill("2023-02-15", "2023-02-17")
    closes = ladder.closes()
    assert [round(close.level, 2) for close in closes] == [100, 101.02, 101.55]
    assert [round(close.price_return_pct, 2) for close in closes] == [0, 1, 0.5]
    assert [round(close.coupon_return_pct, 2) for close in closes] == [0, 0.02, 0.02]


def test_empty_rungs_are_split_between_the_long_bonds_on_either_side(books):
    rungs = rungs_by_maturity(real_ladder(books, "2022-07-15", "2022-07-15"), "2022-07-15")
    assert len(rungs) == 27
    assert rungs.pop("2031-02-15") == approx(2.2)
    assert rungs.pop("2036-02-15") == approx(2.8)
    assert list(rungs.values()) == approx([1] * 25)


def test_ladder_rebalances_when_a_new_issue_fills_a_rung_and_again_for_a_nearer_one(books):
    ladder = real_ladder(books, "2022-08-12", "2022-11-15")
    assert "2032-08-15" not in rungs_by_maturity(ladder, "2022-08-12")
    filled = rungs_by_maturity(ladder, "2022-08-15")
    assert (filled["2032-08-15"], filled["2031-02-15"]) == approx((1, 1.6))

    par = [
        [row.par for row in ladder.holdings("RYAN-1-30", d).values()]
        for d in ("2022-08-15", "2022-11-14")
    ]
    assert par[0] == par[1]
    nearer = rungs_by_maturity(ladder, "2022-11-15")
    assert nearer["2032-11-15"] == approx(1)
    assert "2032-08-15" not in nearer


def test_february_rebalance_moves_to_the_next_business_day_and_keeps_the_matured_rung(books):
    ladder = real_ladder(books, "2025-02-14", "2025-02-18")
    before, after = (rungs_by_maturity(ladder, date) for date in ("2025-02-14", "2025-02-18"))
    assert (min(before), max(before)) == ("2025-02-15", "2054-02-15")
    assert (min(after), max(after)) == ("2026-02-15", "2055-02-15")
    assert list(after.values()) == approx([1] * 30)
    assert ladder.closes()[-1].change_pct == approx(3 * 4 / 365, abs=0.02)
