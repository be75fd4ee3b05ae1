import datetime as dt
import lzma

import pytest
from pytest import approx

from publisher.analytics.attribution import attribution
from publisher.analytics.results import KEY_YEARS
from publisher.analytics.returns import returns
from publisher.analytics.risk import risk
from publisher.bonds.inputs import ReferenceCpi
from publisher.errors import InputError
from tests.analytics.markets import INVERTED_PCT, NOTES, TENORS, QuantLibMarket, par_curve
from tests.support.books import CALENDAR, Books, day, flat_curve, prices, sale
from tests.support.needs import ROOT

BP = 0.01


def explained(books, start, last=None, symbol="ICE-CORE"):
    start = day(start) if start[0].isdigit() else start
    span = attribution(books.ledger, CALENDAR, symbol, start, last and day(last))
    parts = span.carry_pct + span.curve_pct + span.spread_pct + span.inflation_pct
    levels = {close.date: close.level for close in books.closes(symbol)}
    published_pct = 100 * (levels[span.last_date] / levels[span.first_date] - 1)
    assert span.return_pct == approx(published_pct, abs=1e-6)
    assert parts == approx(span.return_pct, abs=0.001 * BP)
    assert sum(by_key(span).values()) == approx(span.curve_pct, abs=0.001 * BP)
    return span


def by_key(span):
    return {key: getattr(span, f"curve_{key}_pct") for key in KEY_YEARS}


def priced(date, yields_pct, spread=0.0):
    settle = CALENDAR.next_settlement_day(day(date))
    quantlib = QuantLibMarket(settle, TENORS, yields_pct)
    return prices(date, **{note.cusip: quantlib.clean(note, spread) for note in NOTES})


def test_on_a_still_flat_curve_all_is_carry_through_a_coupon(tmp_path):
    days = CALENDAR.business_days(day("2023-01-31"), day("2023-03-02"))
    books = Books(tmp_path, "NQUSTAG").add(tranches=NOTES, curves=[flat_curve(d, 4) for d in days])
    books.backfill(days[0], days[-1])
    span = explained(books, "2023-01-31", symbol="NQUSTAG")
    assert span.carry_pct == approx(100 * (1.02 ** (15 / 184 + 15 / 181) - 1), abs=0.1 * BP)
    assert (span.curve_pct, span.inflation_pct) == (0, 0)
    assert span.spread_pct == approx(0, abs=0.1 * BP)
    assert (span.days, span.days_without_curve) == (len(days) - 1, 0)


@pytest.mark.parametrize("has_curves", [True, False])
def test_a_move_of_the_long_end_is_put_down_to_its_key_rates(tmp_path, has_curves):
    moved = [pct + 0.1 * (years > 10) for years, pct in zip(TENORS, INVERTED_PCT, strict=True)]
    markets = {"2023-03-07": INVERTED_PCT, "2023-03-08": INVERTED_PCT, "2023-03-09": moved}
    books = Books(tmp_path, "ICE-CORE").add(tranches=NOTES)
    for date, yields_pct in markets.items():
        books.add(
            prices=priced(date, yields_pct), curves=[par_curve(date, yields_pct)] * has_curves
        )
    books.backfill("2023-03-07", "2023-03-09")
    still, span = explained(books, "day", "2023-03-08"), explained(books, "day")

    assert span.curve_pct == approx(span.return_pct - still.return_pct, abs=0.5 * BP)
    assert span.curve_pct < -40 * BP
    assert [by_key(span)[key] for key in ("6m", "1y", "2y", "3y", "5y")] == approx([0] * 5, abs=BP)
    assert span.days_without_curve == (not has_curves)


def test_prices_that_cheapen_against_a_still_curve_are_spread(tmp_path):
    books = Books(tmp_path, "ICE-CORE").add(tranches=NOTES)
    for date, spread in (("2023-03-08", 0), ("2023-03-09", 0.0005)):
        books.add(prices=priced(date, INVERTED_PCT, spread), curves=[par_curve(date, INVERTED_PCT)])
    books.backfill("2023-03-08", "2023-03-09")
    span = explained(books, "day")
    assert span.curve_pct == 0
    assert span.spread_pct == approx(-0.05 * books.closes()[0].modified_duration, rel=0.02)


def test_tips_follow_the_real_curve_and_earn_inflation(tmp_path):
    tips = sale("T", 1.0, "2020-01-15", "2030-01-15", type="tips", base_cpi=250.0)
    cpi = [ReferenceCpi(day("2023-03-08") + dt.timedelta(n), 300 + 0.3 * n) for n in range(9)]
    curves = [flat_curve(date, 1, "real") for date in ("2023-03-07", "2023-03-08")]
    curves += [flat_curve("2023-03-07", 4), flat_curve("2023-03-08", 4.1)]
    books = Books(tmp_path, "ICE-TIPS").add(tranches=[tips], reference_cpi=cpi, curves=curves)
    books.backfill("2023-03-07", "2023-03-08")
    span = explained(books, "day", symbol="ICE-TIPS")
    assert (span.inflation_pct, span.carry_pct) == approx((0.1, 0.5 / 181), abs=0.01 * BP)
    assert span.curve_pct == 0


@pytest.mark.parametrize(
    ("symbol", "start", "cause"),
    [
        ("S30Y", "day", "is a yield"),
        ("AXTWEN", "day", "has no stored close"),
        ("ICE-CORE", "ytd", "no close for `ytd` to start from: its series runs from 2023-03-08"),
        ("ICE-CORE", "2023-03-07", "no close on 2023-03-07 or in the week before"),
        ("ICE-CORE", "2023-03-10", "is after ICE-CORE's close of 2023-03-09"),
    ],
)
def test_what_cannot_be_explained_says_why(tmp_path, symbol, start, cause):
    curves = [flat_curve(date, 4) for date in ("2023-03-08", "2023-03-09")]
    books = Books(tmp_path, "ICE-CORE", "S30Y").add(tranches=NOTES, curves=curves)
    books.backfill("2023-03-08", "2023-03-09")
    with pytest.raises(InputError, match=cause):
        explained(books, start, symbol=symbol)


def test_a_ledger_of_the_first_release_is_explained_as_it_stands(tmp_path):
    fixture = ROOT / "tests" / "fixtures" / "ledger-0001.sqlite3.xz"
    (tmp_path / "ledger.sqlite3").write_bytes(lzma.decompress(fixture.read_bytes()))
    books = Books(tmp_path)
    for row in risk(books.ledger, CALENDAR, [], None):
        key_rates = sum(getattr(row, f"krd_{key}") for key in KEY_YEARS)
        assert key_rates == approx(row.modified_duration, rel=0.03, abs=0.01), row.symbol
        if row.symbol != "S30Y":
            span = explained(books, str(books.closes(row.symbol)[0].date), symbol=row.symbol)
            assert span.days
            assert abs(span.spread_pct) < 0.5 * BP * (1 + row.modified_duration), row.symbol


@pytest.mark.history
def test_months_of_real_daily_prices_add_up_and_leave_little_to_spread(tmp_path):
    """The most left to spread in a month, in bp. `docs/analytics.md` gives the measured ones."""
    limits_bp = {"ICE-CORE": 8, "AXTWEN": 45, "ICE-SHORT": 2, "ICE-FRN": 4, "ICE-TIPS": 40}
    books = Books(tmp_path, *limits_bp).add_real(
        "history/securities-2010-2016.csv",
        "history/prices-2015-2016.csv.gz",
        "history/ref-cpi-1998-2026.csv",
        "history/real-curve-fred.csv",
        "published/par-curve-fred.csv",
    )
    books.backfill("2015-01-30", "2016-01-29")
    ends = {CALENDAR.last_business_day(close.date) for close in books.closes("AXTWEN")}
    for symbol, limit_bp in limits_bp.items():
        spans = [explained(books, "mtd", end, symbol) for end in sorted(ends)[1:]]
        for span in spans:
            (row,) = returns(books.ledger, CALENDAR, [symbol], span.last_date)
            assert span.return_pct == approx(row.mtd_pct, abs=0.01 * BP)
        left_bp = [abs(span.spread_pct) / BP for span in spans]
        return_bp = sum(abs(span.return_pct) / BP for span in spans) / 12
        mean_bp, most_bp = sum(left_bp) / 12, max(left_bp)
        print(f"{symbol}: {return_bp=:.1f}, left to spread: {mean_bp=:.1f}, {most_bp=:.1f}")
        assert len(spans) == 12
        assert most_bp < limit_bp
