"""Revisions in the order they were stored, on each database."""

import msgspec

from tests.analytics.stored import store
from tests.tape.samples import close


def test_pages_go_on_from_a_place_and_any_other_text_is_the_beginning(ledger):
    def page(place, first=None, symbols=()):
        messages, reached = ledger.closes.stored_after(place, first, symbols, 2)
        rows = map(msgspec.json.decode, messages)
        return [(row["date"][-2:], row["revision"]) for row in rows], reached

    store(ledger, close(day=10), close("S30Y", day=11), close(day=12))
    store(ledger, close(day=10, revision=2))
    first, place = page("")
    second, end = page(place)
    assert first + second == [("10", 1), ("11", 1), ("12", 1), ("10", 2)]
    assert page(end) == ([], end)
    assert page("", close(day=11).date, ["AXTWEN"])[0] == [("12", 1)]
    for other in ("2-00000000", "9" * 18 + "-", "9" * 30, "'"):
        assert page(other)[0] == first
