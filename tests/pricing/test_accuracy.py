"""Real prices, hidden from the estimator: every fifth day of what the benchmark measures."""

import datetime as dt
import functools

import numpy as np
import pytest

from benchmarks import hidden_prices
from benchmarks.hidden_prices import INDICES, NOMINAL, NOMINAL_BANDS, Trial, coverage
from publisher.pricing import inflation, model, securities
from tests.support.needs import DATA, real_data

pytestmark = pytest.mark.history
EARLY, LATE, RECENT = hidden_prices.SAMPLES
NOTES_AND_BONDS = ("note", "bond")
EVIDENCE = {
    "free data": ({}, INDICES),
    "par curves": ({"fitted": False}, INDICES),
    "benchmarks and curves": ({"shown": hidden_prices.benchmarks}, NOMINAL),
    "benchmarks": ({"shown": hidden_prices.benchmarks}, NOMINAL),
    "benchmarks, no fitted curve": ({"shown": hidden_prices.benchmarks, "fitted": False}, NOMINAL),
    "month-ends": ({"shown": hidden_prices.month_ends, "weekly_fits": True}, NOMINAL),
}


@functools.cache
def read(names):
    for name in names:
        real_data(name)
    return hidden_prices.read(DATA, names)


@functools.cache
def trials(years, evidence="free data"):
    free, sample = read(hidden_prices.FREE_FILES), read(hidden_prices.SAMPLES[years])
    options = EVIDENCE[evidence][0] | {"every": 1 if years == RECENT else 5}
    if evidence not in ("benchmarks", "benchmarks, no fitted curve"):
        return [Trial(free, sample, **options)]
    # Each half-year starts from one published curve, and gets no other.
    starts = [day.marks.date for day in trials(years)[0].days[:-15:30]]
    return [
        Trial(free, sample, first=day, last=day + dt.timedelta(182), curves_until=day, **options)
        for day in starts
    ]


@functools.cache
def index_days(years, evidence):
    symbols = EVIDENCE[evidence][1]
    return [day for t in trials(years, evidence) for s in symbols for day in t.index_days(s)]


def mean_miss_bp(years, *group, evidence="free data"):
    misses_bp = trials(years, evidence)[0].misses_bp(*group)
    assert len(misses_bp) > 100
    return np.abs(misses_bp).mean()


@pytest.mark.parametrize("years", [EARLY, LATE])
def test_free_data_misses_notes_and_bonds_by_2_bp_and_short_tips_by_25(years):
    assert mean_miss_bp(years, NOTES_AND_BONDS, 1) <= 2
    assert mean_miss_bp(years, ("tips",), 1, 5) <= 25


BENCHMARKS_AND_MONTH_ENDS = functools.partial(
    hidden_prices.month_ends, between=hidden_prices.benchmarks
)


@pytest.mark.parametrize(
    ("shown", "plain_filter_bp"),
    [
        (hidden_prices.no_prices, 1.78),
        (hidden_prices.benchmarks, 1.74),
        (hidden_prices.month_ends, 1.01),
        (BENCHMARKS_AND_MONTH_ENDS, 0.98),
    ],
    ids=["free data", "benchmarks", "month-ends", "both"],
)
def test_daily_misses_are_within_5_percent_of_a_plain_filters(shown, plain_filter_bp):
    """The plain filter was written apart, for notes and bonds alone, and sets nothing aside."""
    free, sample = read(hidden_prices.FREE_FILES), read(hidden_prices.SAMPLES[LATE])
    trial = Trial(free, sample, shown, weekly_fits=True)
    assert np.abs(trial.misses_bp(NOTES_AND_BONDS, 1)).mean() <= 1.05 * plain_filter_bp


def misses_by_parameter(trial):
    """Those of notes of up to 7 years, 10-year notes, bonds and short TIPS."""
    terms = trial.reference.terms
    life_years = (terms.maturity - terms.auction_date).astype(float) / 365.25
    kinds = np.where(np.isin(terms.type, NOTES_AND_BONDS), np.digitize(life_years, (8, 12)), -1)
    misses_bp = np.abs([np.where(day.years > 1, day.miss_bp, np.nan) for day in trial.days])
    nominal = [misses_bp[np.isfinite(misses_bp) & (kinds == kind)] for kind in range(3)]
    return [*nominal, np.abs(trial.misses_bp(("tips",), 1, 5))]


def test_parameters_fitted_on_one_file_alone_meet_those_limits_on_the_other(monkeypatch):
    """Each of the four moves its own securities alone, so one trial tries a value of each."""
    free, misses = read(hidden_prices.FREE_FILES), {EARLY: [], LATE: []}
    for years_to_age, slope in ((0.1, 0.5), (0.3, 1), (1, 1.5), (3, 2), (10, 2.5)):
        monkeypatch.setattr(securities, "AGEING_YEARS", (years_to_age,) * 3)
        for module in (inflation, model):
            monkeypatch.setattr(module, "BREAKEVEN_SLOPE", slope)
        for years, found in misses.items():
            trial = Trial(free, read(hidden_prices.SAMPLES[years]), every=5)
            found.append(misses_by_parameter(trial))
    for fitted_on, scored_on in ((EARLY, LATE), (LATE, EARLY)):
        best = np.argmin([[each.mean() for each in tried] for tried in misses[fitted_on]], axis=0)
        *nominal, tips = (misses[scored_on][tried][kind] for kind, tried in enumerate(best))
        notes_bp, tips_bp = np.concatenate(nominal).mean(), tips.mean()
        print(f"Scored on {scored_on}: {notes_bp:.2f}, TIPS {tips_bp:.1f} bp")
        assert notes_bp <= 2
        assert tips_bp <= 25


def test_free_data_misses_frn_margins_by_3_bp():
    assert mean_miss_bp(LATE, ("frn",), 0) <= 3


@pytest.mark.parametrize("evidence", ["free data", "par curves"])
def test_five_days_of_an_inverted_curve_miss_by_under_3_8_bp(evidence):
    assert mean_miss_bp(RECENT, NOTES_AND_BONDS, 1, evidence=evidence) <= 3.8


@pytest.mark.parametrize("symbol", NOMINAL_BANDS)
def test_band_drifts_under_10_bp_a_year_from_itself_on_real_prices(symbol):
    (early,), (late,) = trials(EARLY), trials(LATE)
    # The misses of the first and last days do not add up over time, and `error_bp` covers them.
    for trial in (early, late):
        first, *_, last = trial.index_days(symbol)
        built_up_bp = trial.drift_bp(symbol) - (last.miss_bp - first.miss_bp)
        assert abs(built_up_bp) < 10 * trial.years


@pytest.mark.parametrize("evidence", EVIDENCE)
@pytest.mark.parametrize("years", [EARLY, LATE])
def test_error_covers_the_real_one_nine_times_in_ten_and_is_under_four_times_it(years, evidence):
    share, ratio = coverage(index_days(years, evidence))
    assert share >= 0.9
    assert ratio <= 4


@pytest.mark.parametrize("evidence", EVIDENCE)
def test_error_holds_for_each_index_by_itself(evidence):
    both = [*trials(EARLY, evidence), *trials(LATE, evidence)]
    for symbol in EVIDENCE[evidence][1]:
        share, ratio = coverage([day for t in both for day in t.index_days(symbol)])
        assert round(share, 2) >= 0.9, symbol  # `ICE-FRN` has 61 of its 68 days
        # With no curve for months, bills and short notes could be far off, but were not.
        assert ratio <= (7.5 if evidence in ("benchmarks", "benchmarks, no fitted curve") else 4.5)


@pytest.mark.parametrize(("fitted_on", "scored_on"), [(EARLY, LATE), (LATE, EARLY)])
def test_error_scaled_to_one_file_holds_on_the_other(fitted_on, scored_on):
    def days(years):
        return [d for evidence in EVIDENCE for d in index_days(years, evidence) if d.error_bp]

    scale = np.percentile([abs(day.miss_bp) / day.error_bp for day in days(fitted_on)], 95)
    share, ratio = coverage(days(scored_on), scale)
    assert share >= 0.9
    assert ratio <= 4
