from publisher.closing.entry import rounded


def test_a_count_stays_an_integer_and_zero_has_no_sign():
    figures = {"constituents": 7, "change": -1e-9, "change_pct": -0.0, "val01": -4.995e-7}
    assert list(map(repr, rounded(figures, 4).values())) == ["7", "0.0", "0.0", "0.0"]
