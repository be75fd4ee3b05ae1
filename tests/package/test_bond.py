import datetime as dt
import pickle

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx

from bondtape import Bond, InputError
from tests.bonds.securities import sale
from tests.bonds.test_against_quantlib import ql_date


def test_known_values():
    assert Bond(4.25, "2031-06-30").accrued("2024-08-29") == approx(0.6929347826, abs=1e-10)
    assert Bond(1.25, dt.date(2024, 8, 31)).accrued("2023-12-18") == approx(0.374313, abs=5e-7)
    # The two worked examples of 31 CFR 356, Appendix B, section VI.
    assert Bond(0, "1990-06-21").yield_pct(99.559444, "1990-06-01") == approx(8.076, abs=5e-4)
    assert Bond(0, "1991-06-06").yield_pct(92.265, "1990-06-07") == approx(8.237, abs=5e-4)
    assert Bond(0, "2034-02-15").price(4, "2024-02-15") == approx(100 / 1.02**20)


def test_it_takes_32nds_and_numpy_values_and_can_go_to_another_process():
    note = pickle.loads(pickle.dumps(Bond(np.float32(4.25), np.datetime64("2031-06-30", "ns"))))
    assert note.yield_pct("103-04+", "2024-08-29") == note.yield_pct(103.140625, "2024-08-29")
    assert note.yield_pct("100-00", "2024-06-30") == approx(4.25)


def test_an_odd_first_period_agrees_with_quantlib():
    terms = {"dated_date": "2024-03-01", "first_coupon": "2024-11-15"}
    bond, settle = Bond(4.5, "2044-05-15", **terms), dt.date(2024, 8, 29)
    tranche = sale("2024-03-01", "2044-05-15", coupon_pct=4.5, **terms)
    dates = ql_date(tranche.dated_date), ql_date(tranche.maturity)
    rules = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False
    schedule = ql.Schedule(*dates, ql.Period(ql.Semiannual), *rules, ql_date(tranche.first_coupon))
    basis = ql.ActualActual(ql.ActualActual.Bond, schedule)
    other = ql.FixedRateBond(0, 100, schedule, [0.045], basis)
    rate, at = ql.InterestRate(0.04, basis, ql.Compounded, ql.Semiannual), ql_date(settle)
    price = ql.BondFunctions.cleanPrice(other, rate, at)

    assert bond.accrued(settle) == approx(other.accruedAmount(at))
    assert (bond.price(4, settle), bond.yield_pct(price, settle)) == approx((price, 4))
    duration = ql.BondFunctions.duration(other, rate, ql.Duration.Modified, at)
    assert bond.modified_duration(price, settle) == approx(duration)
    assert bond.convexity(price, settle) == approx(ql.BondFunctions.convexity(other, rate, at))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Bond(0.0425, "2031-06-30"), "write 4.25% in percent"),
        (lambda: Bond(425, "2031-06-30"), "a percentage such as 4.25"),
        (lambda: Bond(float("nan"), "2031-06-30"), "a percentage such as 4.25"),
        (lambda: Bond(None, "2031-06-30"), "`coupon_pct` is None: give one number"),
        (lambda: Bond(4, "2031-06-30").yield_pct([99, 100], "2024-08-29"), "give one number"),
        (lambda: Bond(4, "2031-06-30").yield_pct("99-32", "2024-08-29"), "run from 00 to 31"),
        (lambda: Bond(4, "6/30/2031"), "is not a date"),
        (lambda: Bond(4, "2031-06-30", dated_date="2032-01-01"), "the last of a bond's dates"),
        (lambda: Bond(4, "2031-06-30", first_coupon="2024-12-31"), "needs a `dated_date`"),
        (
            lambda: Bond(4, "2031-06-30", dated_date="2024-06-30", first_coupon="2024-11-15"),
            "not one of its first coupon dates",
        ),
        (lambda: Bond(4, "2031-06-30").accrued("2031-06-30"), "is redeemed on 2031-06-30"),
        (lambda: Bond(4, "2031-06-30").yield_pct(0, "2024-08-29"), "no yield gives a price of 0"),
        (lambda: Bond(4, "2031-06-30").price(-300, "2024-08-29"), "no price has a yield"),
    ],
)
def test_nonsense_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
