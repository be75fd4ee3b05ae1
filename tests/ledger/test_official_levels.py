from publisher.bonds.inputs import OfficialLevel
from tests.ledger.samples import add, close, commit, day


def test_a_later_level_replaces_the_earlier_and_finds_its_closes(ledger):
    assert ledger.inputs.official_symbols() == []
    add(ledger, official_levels=[OfficialLevel("AXTWEN", day(n), 100 + n) for n in (0, 1, 3, 9)])
    later = [OfficialLevel("AXTWEN", day(1), 7), OfficialLevel("ICE-CORE", day(2), 8)]
    added = add(ledger, official_levels=[*later, OfficialLevel("AXTWEN", day(3), 103)])
    assert (added.new, added.changed, added.unchanged) == (1, 1, 1)
    assert ledger.inputs.official_symbols() == ["AXTWEN", "ICE-CORE"]
    assert ledger.inputs.official_levels("AXTWEN", day(1)) == {day(1): 7, day(3): 103, day(9): 109}

    commit(ledger, closes=[*(close(offset=n) for n in range(5)), close(offset=1, revision=2)])
    first, second, fourth = close(), close(offset=1, revision=2), close(offset=3)
    found = ledger.closes.with_official_levels
    assert found("AXTWEN", None, None) == [first, second, fourth]
    assert found("AXTWEN", None, 2) == [second, fourth]
    assert found("AXTWEN", day(3), 2) == [first, second]
