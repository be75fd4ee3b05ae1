"""RBC TRUST."""

from dataclasses import replace

import numpy as np
from pytest import approx

from publisher.bonds.inputs import Figure, Inputs
from publisher.bonds.payments import Payments
from publisher.bonds.reference import Reference
from publisher.engine.close import CloseInputs, strike
from publisher.indices.catalog import built_in
from publisher.indices.composition import Composition
from publisher.pricing.marks import QUOTED, Origin, unpriced
from tests.support.books import BILLION, CALENDAR, day, flat_curve, prices, sale

NOTE = sale("NOTE", 4.0, "2020-02-15", "2030-02-15", 30)


class PrintedAccruals(Reference):
    """The example's accrued interest is on a 365-day year, which no Treasury uses."""

    def __init__(self, accrued, coupons):
        bonds = [sale(cusip, 5.0, "2020-02-15", "2030-02-15") for cusip in ("1", "2")]
        super().__init__(Inputs(tranches=bonds), CALENDAR)
        self.accrued, self.coupons = accrued, coupons

    def settlement(self, date):
        return replace(super().settlement(date), accrued=np.array(self.accrued[date]))

    def payments(self, after, through):
        coupon = np.array(self.coupons.get(through, [0.0, 0.0]))
        return Payments(coupon, coupon, np.zeros(2))


def test_the_methodologys_two_bond_example():
    one, two, three = (day(f"2023-03-0{n}") for n in (1, 2, 3))
    reference = PrintedAccruals(
        {one: [1.3089, 2.7274], two: [1.3233, 0.0], three: [1.3377, 0.0151]}, {two: [0.0, 2.75]}
    )
    index = next(each for each in built_in() if each.symbol == "NQUSTAG")
    position, figures = None, []
    for date, clean, par in (
        (one, [101.083, 101.489], [5e6, 10e6]),
        (two, [101.188, 101.775], [10e6, 10e6]),
        (three, [101.293, 102.062], [10e6, 7.5e6]),
    ):
        clean, source = np.array(clean), np.full(2, QUOTED, np.int8)
        marks = replace(
            unpriced(reference.terms, Origin(date)), bid=clean, ask=clean, source=source
        )
        held = Composition(reference.terms, np.arange(2), np.array(par))
        result = strike(reference, [CloseInputs(index, date, marks, position, held)])["NQUSTAG"]
        position = result.position
        figures.append(result.figures)

    assert figures[1]["change_pct"] == approx(0.23698, abs=5e-6)
    assert figures[1]["level"] == approx(100.23698, abs=5e-6)
    assert figures[2]["change_pct"] == approx(0.20633, abs=5e-6)


def test_note_leaves_on_the_day_its_term_falls_to_one_year(books):
    trust = books("NQUST13").add(
        tranches=[
            sale("LEAVES", 4.0, "2006-12-01", "2009-12-01"),
            sale("STAYS", 4.0, "2006-12-01", "2011-06-01"),
            sale("ARRIVES", 4.0, "2006-12-01", "2011-12-01"),
        ],
        prices=[
            *prices("2008-11-28", LEAVES=100, STAYS=100, ARRIVES=100),
            *prices("2008-12-01", LEAVES=101, STAYS=100, ARRIVES=90),
        ],
    )
    trust.backfill("2008-11-28", "2008-12-01")

    assert set(trust.holdings("NQUST13", "2008-11-28")) == {"LEAVES", "STAYS"}
    assert set(trust.holdings("NQUST13", "2008-12-01")) == {"STAYS", "ARRIVES"}
    close = trust.closes()[-1]
    assert close.level == approx(100 * (103 + 102) / (2 * (100 + 2 * 180 / 183)), abs=5e-5)
    assert close.price_level == approx(100.5)
    assert close.average_term_years == approx((2.5 * 100 + 3 * 90) / 190, abs=0.01)


def test_new_issue_joins_at_its_auctions_close_and_accrues_only_from_its_issue(books):
    new = sale("NEW", 3.5, "2023-02-15", "2033-02-15", 30, auction_date="2023-02-08")
    trust = books("NQUSTAG").add(
        tranches=[NOTE, new],
        prices=[
            *prices("2023-02-07", NOTE=100),
            *prices("2023-02-08", NOTE=100, NEW=99),
            *prices("2023-02-09", NOTE=100, NEW=98),
        ],
    )
    trust.backfill("2023-02-07", "2023-02-09")

    dirty = [100 + 2 * days / 184 for days in (176, 177, 178)]
    joined = 100 * dirty[1] / dirty[0]
    expected = [100, joined, joined * (dirty[2] + 98) / (dirty[1] + 99)]
    assert trust.levels("NQUSTAG") == approx(expected, abs=5e-5)
    assert [close.constituents for close in trust.closes()] == [1, 2, 2]


def test_strips_come_off_two_business_days_after_the_statement_is_known(books):
    dates = ("2023-02-07", "2023-02-08")
    trust = books("NQUSTAG", "NQUSTAGS").add(
        tranches=[NOTE],
        figures=[
            Figure("stripped", "NOTE", day("2023-01-31"), 2 * BILLION),
            Figure("soma", "NOTE", day("2023-01-25"), 9 * BILLION),
        ],
        curves=[flat_curve(date, 4) for date in dates],
    )
    trust.backfill(*dates)
    par = {
        s: [trust.holdings(s, d)["NOTE"].par / BILLION for d in dates]
        for s in trust.rulebook.symbols
    }
    assert par == {"NQUSTAG": [30, 30], "NQUSTAGS": [30, 28]}


def test_val01_is_weighted_by_par_and_duration_by_value(books):
    trust = books("NQUSTAG").add(
        tranches=[NOTE, sale("CHEAP", 1.0, "2020-02-15", "2050-02-15", 10, type="bond")],
        prices=prices("2023-02-15", NOTE=100, CHEAP=50),
    )
    trust.backfill("2023-02-15")
    close, held = trust.closes()[0], trust.holdings("NQUSTAG", "2023-02-15")
    note, cheap = (1 - 1.02**-14) / 0.04, held["CHEAP"].modified_duration

    assert close.val01 == approx((30 * note / 100 + 10 * cheap / 200) / 40, abs=1e-6)
    assert close.modified_duration == approx((30 * note + 5 * cheap) / 35, abs=1e-4)
    assert close.average_coupon_pct == approx((30 * 4 + 10 * 1) / 40)
