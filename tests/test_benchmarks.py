"""The benchmarks' own instruments. `.ci/run` runs the benchmarks, at a tiny size."""

import sys

from benchmarks.history import measured
from benchmarks.soak import memory_faults


def test_soak_fails_on_memory_that_is_high_or_still_growing():
    assert not list(memory_faults([[60.0]] * 5 + [[100.0]] * 55))
    assert "reached 201 MB" in next(memory_faults([[100.0, 201.0]]))
    assert "grew by 15 MB" in next(memory_faults([[100 + 0.3 * day] for day in range(60)]))


def test_peak_memory_is_the_commands_own_and_counts_what_it_has_freed(tmp_path):
    ballast = b"x" * 150_000_000
    cost = measured([sys.executable, "-c", "print(len(b'x' * 50_000_000))"], tmp_path / "output")
    assert (tmp_path / "output").read_text() == "50000000\n"
    assert 50 < cost.peak_mb < 100 < len(ballast) / 1e6
