import math
import statistics

import pytest
from pytest import approx

import bondtape
from publisher.analytics.compare import compare
from publisher.analytics.results import Level
from publisher.analytics.subject import ListedLevels
from tests.analytics.conftest import DAYS
from tests.support.books import CALENDAR


def test_tracking_error_is_the_yearly_deviation_of_the_daily_differences(analyst):
    long, core = ([close.level for close in analyst.closes(s)] for s in ("AXTWEN", "ICE-CORE"))
    daily_bp = [1e4 * (long[n] / long[n - 1] - core[n] / core[n - 1]) for n in range(1, len(DAYS))]
    found = analyst.compare("AXTWEN", "ICE-CORE")
    assert found.tracking_error_bp == approx(statistics.stdev(daily_bp) * math.sqrt(252), abs=1e-4)
    assert found.tracking_difference_bp == approx(
        1e4 * (long[-1] / 1000 - core[-1] / 100), abs=1e-4
    )
    worst = max(daily_bp, key=abs)
    assert found.largest_difference_bp == approx(worst, abs=1e-4)
    assert found.largest_difference_date == DAYS[daily_bp.index(worst) + 1]
    ours, theirs = analyst.risk(["AXTWEN", "ICE-CORE"])
    assert found.active_krd_30y == approx(ours.krd_30y - theirs.krd_30y)
    assert found.active_krd_2y < 0 < found.active_modified_duration


def test_against_plain_levels_a_gap_counts_as_the_days_that_it_spans(market):
    """They lose 2 bp in one day and 3 bp in four: 1 bp a day, with surprises of +1 and -1."""
    ours = dict(zip(DAYS, market.levels("ICE-CORE"), strict=True))
    start, second, last = DAYS[0], DAYS[1], DAYS[5]
    levels = {start: 50.0, second: 50 * (ours[second] / ours[start] - 2e-4)}
    levels[last] = levels[second] * (ours[last] / ours[second] - 3e-4)
    plain = [Level(symbol="X", date=d, level=x, reinvested_level=x) for d, x in levels.items()]
    found = compare(market.ledger, CALENDAR, "ICE-CORE", ListedLevels("X", plain), None, None)
    assert (found.other, found.days, found.last_date) == ("X", 2, last)
    assert found.tracking_error_bp == approx(math.sqrt(252 * (1 / 1 + 1 / 4)), abs=1e-3)
    assert found.active_krd_10y is None


def test_short_spans_and_mistakes(analyst):
    one_day = analyst.compare("AXTWEN", "ICE-CORE", "2023-02-05", "2023-02-06")  # from a Sunday
    assert (one_day.days, one_day.tracking_error_bp) == (1, None)
    assert analyst.compare({"B52": 1e6}, "ICE-CORE").first_date == DAYS[0]
    assert analyst.compare(analyst.portfolio({"B52": 1}, DAYS[-1]), "AXTWEN").first_date == DAYS[0]
    for arguments, cause in [
        (("AXTWEN", "S30Y"), "S30Y is a yield"),
        (("AXTWEN", "NONE"), "NONE has no stored close"),
        (("AXTWEN", "ICE-CORE", "2024-01-02"), "no close on the same day from 2024-01-02"),
    ]:
        with pytest.raises(bondtape.InputError, match=cause):
            analyst.compare(*arguments)
