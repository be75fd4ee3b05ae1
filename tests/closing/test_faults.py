"""Real days with one fault of input: what the day publishes, and what it leaves behind."""

import datetime as dt
import functools
import shutil
from collections import defaultdict

import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks import faults, hidden_prices, spoiling
from publisher.bonds.inputs import Inputs
from publisher.bonds.reference import Reference
from publisher.closing.review.doubts import contradicted_closes
from publisher.pricing.marks import EVALUATED
from publisher.sources.files import read_file
from publisher.sources.formats.quotes import read_quotes
from tests.support.books import CALENDAR, Books, at, give, prices, tick
from tests.support.needs import DATA, real_data

pytestmark = pytest.mark.history
DAYS = {"2015-2016": dt.date(2015, 12, 3), "2023-2024": dt.date(2023, 4, 11)}
SYMBOLS = "AXTWEN", "ICE-CORE", "ICE-1-3", "ICE-7-10", "ICE-10-20", "ICE-TIPS", "ICE-TIPS-0-5"


def curve_yields_pct(real, days_on):
    date = CALENDAR.add_business_days(real.day, days_on)
    (curve,) = (c for c in real.reference.curves[date] if c.kind == "nominal")
    return {n: float(np.interp(n, curve.tenor_years, curve.yield_pct)) for n in real.benchmarks}


def an_old_note(real):
    old = (c for c in real.mids if real.terms.type[real.terms.row[c]] == "note")
    return min(old, key=lambda cusip: abs(real.years(cusip) - 4))


def old_bonds(real):
    stale = {c: mid for c, mid in real.mids_of(-1).items() if c in real.mids and real.years(c) > 10}
    return real.listing(real.mids | stale)


def only_bills(real):
    return real.listing({c: mid for c, mid in real.mids.items() if real.years(c) < 1})


def curve_between(real, shortest, longest):
    given = real.curve_alone()
    points = zip(given.curve.tenor_years, given.curve.yield_pct, strict=True)
    years, yield_pct = zip(*(p for p in points if shortest <= p[0] <= longest), strict=True)
    return given._replace(curve=replace(given.curve, tenor_years=years, yield_pct=yield_pct))


FAULTS = {
    "only the bonds are yesterday's": old_bonds,
    "curve starts at 2 years": lambda d: curve_between(d, 2, 30),
    "30-year 30 bp high": lambda d: spoiling.one_benchmark(d, 30, 0.30),
    "10-year 15 bp low": lambda d: spoiling.one_benchmark(d, 10, -0.15),
    "2-year and 30-year swapped": lambda d: spoiling.swapped(d, 2, 30),
    "30-year stuck": lambda d: d.feed({30: curve_yields_pct(d, -1)[30]}),
    "30-year rolled late": spoiling.late_roll,
    "yesterday's yields": lambda d: d.feed(curve_yields_pct(d, -1)),
    "example yields": spoiling.readme_yields,
    "feed 2 bp high": lambda d: spoiling.all_off(d, 0.02),
    "dirty prices": spoiling.dirty,
    "32nds as decimals": spoiling.thirty_seconds,
    "yesterday's file": lambda d: d.listing(d.mids_of(-1)),
    "next day's file": lambda d: d.listing(d.mids_of(1), has_curve=True),
    "on their neighbours": spoiling.on_neighbours,
    "TIPS adjusted": spoiling.adjusted,
    "only up to 10 years": spoiling.only_notes,
    "one note 22 bp off": lambda d: spoiling.one_price(d, an_old_note(d), 0.22),
    "20-year point 45 bp low": lambda d: spoiling.one_point(d, 20, -0.45),
    "columns shifted": spoiling.shifted_columns,
}
NEEDS_DAILY_PRICES = {"yesterday's file", "next day's file", "only the bonds are yesterday's"}
TOO_SMALL_TO_TELL = {"feed 2 bp high"}


class Scene:
    """A ledger closed on free data up to the eve of a day that has real prices."""

    def __init__(self, years, folder):
        for name in (*hidden_prices.FREE_FILES, *hidden_prices.SAMPLES[years]):
            real_data(name)
        free = hidden_prices.read(DATA, hidden_prices.FREE_FILES)
        sample = hidden_prices.read(DATA, hidden_prices.SAMPLES[years])
        self.day, self.folder, self._copies, self._true = DAYS[years], folder, 0, {}
        first, eve, self.last = (CALENDAR.add_business_days(self.day, n) for n in (-3, -1, 3))
        curves = [c for c in free.curves if first - dt.timedelta(10) <= c.date <= self.last]
        self.curves = [curve for curve in curves if curve.date >= self.day]
        inputs = Inputs(
            tranches=[t for t in sample.tranches if t.maturity > first - dt.timedelta(140)],
            reference_cpi=[c for c in free.reference_cpi if abs(c.date - first).days < 500],
            curves=curves,
            fitted_curves=[c for c in free.fitted_curves if c.date == first],
        )
        mids = defaultdict(dict)
        for price in sample.prices:
            mids[price.date][price.cusip] = (price.bid + price.ask) / 2
        self.real = spoiling.RealDay(Reference(inputs, CALENDAR), self.day, mids)
        before = Books(folder / "before", *SYMBOLS)
        before.add(replace(inputs, curves=[c for c in curves if c.date < self.day]))
        before.backfill(first, eve)
        before.ledger.close()

    def story(self, given):
        """The day's closes and tick, those contradicted by its curve, and the days after."""
        self._copies += 1
        copy = shutil.copytree(self.folder / "before", self.folder / str(self._copies))
        index, today = Books(copy, *SYMBOLS), [c for c in self.curves if c.date == self.day]
        today = [given.curve, *(curve for curve in today if curve.kind == "real")]
        index.add(prices=prices(self.day, **given.listed), curves=today * given.has_curve)
        ticks = {}
        if given.quotes:
            session = index.session(self.day)
            for hour in (15, 16):
                for second in (20, 50):
                    give(session, f"{self.day} {hour - 1}:59:{second}", **given.quotes)
                ticks = tick(session, f"{self.day} {hour}:00:00")
                index.strike(session, f"{hour}:00")
        index.backfill(self.day)
        finals = {c.symbol: c for c in index.closes() if (c.date, c.status) == (self.day, "final")}
        index.add(curves=today)
        flagged = {
            each.symbol for each in contradicted_closes(index.ledger, index.rulebook, self.day)
        }
        index.add(curves=[curve for curve in self.curves if curve.date > self.day])
        index.backfill(self.day, self.last)
        second_day = CALENDAR.add_business_days(self.day, 2)
        later = [c for c in index.closes() if c.date >= second_day]
        if any(hold.startswith("100% of its value is carried") for hold in index.holds().values()):
            # The curve was the day's only evidence, so that day alone waits for the right one.
            assert {date for _, date in index.holds()} == {str(self.day)}
            index.add(curves=self.curves).backfill(self.day, self.last)
        holds, ledger_faults = index.holds(), index.faults()
        index.ledger.close()
        assert ledger_faults == []
        return finals, ticks, flagged, later, holds

    def unspoiled(self, source):
        if source not in self._true:
            real = self.real
            given = {"feed": real.feed, "list": real.listing, "curve": real.curve_alone}[source]()
            self._true[source] = self.story(given)
        return self._true[source]


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    return functools.cache(lambda years: Scene(years, tmp_path_factory.mktemp(years)))


def away_bp(close, right):
    return 1e4 * abs(close.level / right.level - 1)


@pytest.mark.parametrize(
    ("years", "fault"),
    [(y, f) for y in DAYS for f in FAULTS if y == "2015-2016" or f not in NEEDS_DAILY_PRICES],
)
def test_fault_gives_no_unflagged_wrong_final_and_leaves_nothing_behind(scenes, years, fault):
    scene = scenes(years)
    given = FAULTS[fault](scene.real)
    source = "feed" if given.quotes else "list" if given.listed else "curve"
    finals, ticks, flagged, later, holds = scene.story(given)
    right = scene.unspoiled(source)[0]
    assert len(right) == len(SYMBOLS)

    wrong = {
        symbol: (round(away_bp(close, right[symbol])), round(close.error_bp))
        for symbol, close in finals.items()
        if away_bp(close, right[symbol]) > close.error_bp + 3 and symbol not in flagged
    }
    assert wrong == {} or fault in TOO_SMALL_TO_TELL
    assert "normal" not in {each.status for each in ticks.values()}

    # Input that is set aside leaves the ledger as if it had never come.
    left_bp = [
        {c.symbol: away_bp(c, true) for c, true in zip(later, scene.unspoiled(s)[3], strict=True)}
        for s in (source, "curve")
    ]
    left = {s: round(bp) for s in SYMBOLS if (bp := min(each[s] for each in left_bp)) > 5}
    assert left == {}
    assert holds == {}


def test_long_indices_that_were_struck_on_bills_alone_are_contradicted_by_the_curve(scenes):
    scene = scenes("2015-2016")  # long yields rose by 15 bp that day
    finals, _, flagged, _, _ = scene.story(only_bills(scene.real))
    assert {"AXTWEN", "ICE-10-20"} <= flagged <= finals.keys()


def test_a_notes_only_trade_of_the_day_is_22_bp_off_and_leaves_nothing_behind(tmp_path):
    note, day, last = "91282CLR0", dt.date(2024, 12, 6), dt.date(2024, 12, 20)
    (batch,) = read_quotes(real_data("tidy/trades-2024-12-06.csv.gz")).batches
    trades, yields_pct = batch.quotes, []
    curves = read_file(real_data("published/par-curve-fred.csv")).inputs.curves
    for has_trades in (True, False):
        index = Books(tmp_path / str(has_trades), "ICE-3-7").add_real("tidy/securities.csv")
        index.add(curves=[c for c in curves if day - dt.timedelta(9) < c.date < day])
        index.backfill("2024-12-02", "2024-12-05")
        session = index.session(day)
        for until in ("09:53", "15:00") if has_trades else ():
            now_s = at(f"{day} {until}")
            recent = (now_s - 120 < trades.time_s) & (trades.time_s <= now_s)
            session.book.accept("trades", trades.take(np.flatnonzero(recent)), now_s)
            marks, row = session.mark(now_s), session.reference.terms.row[note]
            assert (session.book.bid[row], marks.source[row]) == (99.453125, EVALUATED)
        if has_trades:
            index.strike(session, "15:00")
        index.add(curves=[c for c in curves if day <= c.date <= last]).backfill(day, last)
        assert index.holds() == {}
        yields_pct.append([index.holdings("ICE-3-7", date)[note].yield_pct for date in (day, last)])
    assert yields_pct[0] == pytest.approx(yields_pct[1], abs=0.02)


def test_sample_of_random_faults_gives_few_wrong_finals_without_holding_everything():
    free = hidden_prices.read(DATA, hidden_prices.FREE_FILES)
    sample = hidden_prices.read(DATA, hidden_prices.SAMPLES["2015-2016"])
    found, waits = faults.trial(free, sample, faults=400, every=3)
    assert np.mean(waits) < 0.01
    of_shape = faults.of_shape(found)
    assert len(of_shape) > 150
    assert np.mean([each.is_wrong for each in of_shape]) <= 0.02
    # One wrong price among many is passed over, and the close is struck on the rest.
    lone = [each for each in found if ": one" in each.kind]
    assert np.mean([each.held for each in lone]) < 0.1
    assert np.mean([each.held for each in found]) < 0.6  # 6 of the 17 kinds leave no usable price
