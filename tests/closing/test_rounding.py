import math
import random

from publisher.closing.entry import rounded


def test_figures_round_as_python_rounds_them_at_and_beside_every_tie():
    chance = random.Random(0)
    for decimals in range(9):
        for size in range(16):
            tie = (chance.randrange(-(10**size), 10**size) + 0.5) / 10**decimals
            beside = math.nextafter(tie, -math.inf), math.nextafter(tie, math.inf)
            for level in (tie, *beside, *(tie * chance.random() for _ in range(20))):
                assert rounded({"level": level}, decimals) == {"level": round(level, decimals)}


def test_a_count_stays_an_integer_and_zero_has_no_sign():
    figures = {"constituents": 7, "change": -1e-9, "change_pct": -0.0, "val01": -4.995e-7}
    assert list(map(repr, rounded(figures, 4).values())) == ["7", "0.0", "0.0", "0.0"]
