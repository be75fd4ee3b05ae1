"""Which official level is carried forward. Ours rises from 100 by 1 a day, at a duration of 5."""

import datetime as dt

import pytest
from pytest import approx

from publisher.engine.official import Pair, judge
from publisher.messages import Close

FIRST = dt.date(2023, 4, 3)


def close(place, **keys):
    plain = {"symbol": "X", "mode": "live", "time": None, "change": 0, "change_pct": 0}
    plain |= {"quoted": 1, "evaluated": 0, "carried": 0, "revision": 1, "status": "final"}
    plain |= {"reason": "", "inputs_hash": "", "modified_duration": 5, "level": 100 + place}
    return Close(date=FIRST + dt.timedelta(place), **plain | keys)


def verdict(*levels, **last_close):
    closes = [*map(close, range(len(levels) - 1)), close(len(levels) - 1, **last_close)]
    return judge(list(map(Pair, levels, closes)))


@pytest.mark.parametrize(
    ("levels", "used", "doubt"),
    [
        ((200,), 0, ""),
        ((200, 202, 204.1), 2, ""),
        ((200, 202, 240), 1, "it has moved +18.81% since 2023-04-04, and ours +0.99%"),
        ((200, 202, 240, 206), 3, ""),
        ((200, 202, 2.04), 1, "-98.99%"),
        ((200, 202, 2.04, 2.06), 3, ""),  # a new base, once a later level agrees
        ((200, 202, 2.04, 206, 2.08), 3, "-98.99%"),  # the same slip twice confirms nothing
        ((200, 202, 202), 1, "it repeats that of 2023-04-04, but ours moved +0.99%"),
        ((200, 202, 202, 202, 208), 4, ""),
        ((200, 202, *[202] * 12), None, "it repeats"),
        ((20, 202), None, "+910.00%"),  # either may be the wrong one
        ((20, 202, 204), 2, ""),
        ((200, 22, 204), 2, ""),
        ((200, 22, 2), None, "-99.00%"),
    ],
)
def test_a_level_is_used_unless_its_return_is_far_from_ours(levels, used, doubt):
    found = verdict(*levels)
    assert doubt in found.doubt
    assert bool(doubt) == bool(found.doubt)
    expected = used is not None and (close(used).date, approx(levels[used] / (100 + used)))
    assert found.basis == (expected or None)


def test_the_gap_allowed_grows_with_duration_and_with_the_error_of_our_prices():
    """3 bp, 2 bp for each year of duration, and 0.1 bp for the day: 13.1 bp."""
    assert not verdict(200, 202 * 1.0013).doubt
    assert verdict(200, 202 * 1.00132).doubt
    assert not verdict(200, 202 * 1.0033, error_bp=20).doubt
    assert not verdict(200, 202 * 1.0033, modified_duration=-15).doubt


def test_a_repeat_is_no_fault_while_ours_stands_still():
    assert verdict(200, 200, level=100.005) == ((FIRST, 2), "")


@pytest.mark.parametrize("unfit", [{"hold": "a large move"}, {"carried": 1}, {"level": 0}])
def test_no_return_is_measured_from_a_close_that_may_be_wrong(unfit):
    found = verdict(200, 202, **unfit)
    assert found.basis == (FIRST, 2)
    assert found.doubt.startswith("our ")
