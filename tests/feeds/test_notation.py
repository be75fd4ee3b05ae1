import pytest
from hypothesis import given
from hypothesis import strategies as st

from feeds.notation import cusip_of, isin_of, parse_price


@pytest.mark.parametrize(
    ("text", "price"),
    [
        ("99-032", 99.1015625),
        ("99-03+", 99.109375),
        ("99-036", 99.1171875),
        ("115'09", 115.28125),
        (" 100-00 ", 100.0),
        ("107-02 1/4", 107.0703125),
        ("86-09¼", 86.2890625),
        ("68:21", 68.65625),
        ("77'13.5", 77.421875),
        ("64-10-", 64.296875),
        ("88-19 +", 88.609375),
        ("99 17/32", 99.53125),
        ("99½", 99.5),
        ("98.789", 98.789),
        ("-.05", -0.05),
        ("1e2", 100.0),
    ],
)
def test_prices_are_read_in_decimals_and_32nds(text, price):
    assert parse_price(text) == price


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("99-32", "00 to 31"),
        ("99-038", "eighths"),
        ("99-03 5/4", "eighths"),
        ("99 33/32", "write it as"),
        ("1e999", "too large"),
        *((text, "write it as") for text in ["", "99-3", "nan", "inf", "1_0", "99,5", "٩٩"]),
    ],
)
def test_what_is_not_a_price_is_refused_with_the_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_price(text)


def test_isins_have_their_published_check_digits():
    assert isin_of("037833100") == "US0378331005"
    assert isin_of("912810TN8") == "US912810TN81"


def test_only_a_sound_us_isin_becomes_a_cusip():
    assert cusip_of(" us912810tn81 ") == cusip_of("912810tn8\n") == "912810TN8"
    assert cusip_of("US912810TN82") == "US912810TN82"
    assert cusip_of("GB0002634946") == "GB0002634946"


@given(st.integers(0, 200 * 256))
def test_every_256th_is_exact(count):
    assert parse_price(f"{count // 256}-{count % 256 // 8:02}{count % 8}") == count / 256
