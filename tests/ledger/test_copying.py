import datetime as dt

import pytest
import sqlalchemy as sa

from publisher.bonds.inputs import OfficialLevel
from publisher.errors import LedgerError
from publisher.ledger import copying, schema
from publisher.ledger.store import open_ledger
from tests.ledger.samples import DAY, add, close, commit, entry, sql, tranche


@pytest.fixture
def filled(ledger, monkeypatch):
    monkeypatch.setattr(copying, "_PAGE_ROWS", 2)
    sales = [tranche(name, coupon_pct=0.1 + 0.2) for name in ("a", "B", "é", "_")]
    add(ledger, tranches=sales, official_levels=[OfficialLevel("AXTWEN", DAY, 0.1 + 0.2)])
    commit(ledger, closes=[close(offset=n) for n in range(5)], outbox=[entry("é\\\t"), entry("2")])
    return ledger


@pytest.fixture(params=["to-sqlite", "to-postgresql"])
def target(request, tmp_path):
    if request.param == "to-sqlite":
        return tmp_path / "copy"
    return request.getfixturevalue("postgres_url") + "?options=-c%20timezone%3DAsia/Tokyo"


def test_a_copy_holds_every_row_and_numbers_new_ones_after_them(filled, target, tmp_path):
    counts = filled.copy_to(target)
    assert counts.keys() == schema.metadata.tables.keys()
    assert (counts["tranches"], counts["closes"], counts["outbox"]) == (4, 5, 2)

    with open_ledger(target) as copy:
        assert copy.generation() == filled.generation()
        assert copy.inputs.tranches("aBé_") == filled.inputs.tranches("aBé_")
        assert copy.inputs.official_levels("AXTWEN", DAY) == {DAY: 0.1 + 0.2}
        assert copy.outbox.pending(9) == filled.outbox.pending(9)
        commit(copy, closes=[close(offset=5)], outbox=[entry("3")])
        assert [each.payload for each in copy.outbox.pending(9)] == ["é\\\t", "2", "3"]
        assert sql(copy, "SELECT id FROM closes ORDER BY date") == [(n,) for n in range(1, 7)]
        copy.copy_to(tmp_path / "back")
    with open_ledger(tmp_path / "back") as back:
        imported = back._database.value(sa.select(schema.imports.c.time)).replace(tzinfo=dt.UTC)
    assert abs(dt.datetime.now(dt.UTC) - imported) < dt.timedelta(minutes=30)


def test_a_ledger_in_use_is_not_overwritten(filled, location, tmp_path):
    with pytest.raises(LedgerError, match="already in use"):
        filled.copy_to(location)
    assert len(filled.closes.between(None, None)) == 5

    with open_ledger(tmp_path / "served") as served:
        served.lease(2)
        with pytest.raises(LedgerError, match="already in use"):
            filled.copy_to(tmp_path / "served")


def test_a_copy_that_reads_back_wrong_stores_nothing_and_can_be_repeated(filled, tmp_path):
    with open_ledger(tmp_path / "copy") as copy:
        spoil = "UPDATE outbox SET payload = ''"
        sql(copy, f"CREATE TRIGGER spoil AFTER INSERT ON outbox BEGIN {spoil}; END")
        with pytest.raises(LedgerError, match="outbox does not read back"):
            filled.copy_to(tmp_path / "copy")
        assert (copy.generation(), copy.closes.symbols()) == (0, [])
        sql(copy, "DROP TRIGGER spoil")
        assert filled.copy_to(tmp_path / "copy")["closes"] == 5


def test_what_is_stored_during_a_copy_is_left_out_whole(filled, tmp_path):
    offsets = iter(range(5, 999))

    def store_more(done, total):
        commit(filled, closes=[close(offset=next(offsets))], outbox=[entry("late")])

    filled.copy_to(tmp_path / "copy", store_more)
    with open_ledger(tmp_path / "copy") as copy:
        assert (len(copy.closes.between(None, None)), copy.outbox.backlog()[0]) == (5, 2)


def test_a_leader_is_seen_from_another_connection(ledger, location):
    with open_ledger(location, read_only=True) as other:
        assert not other.has_leader()
        lease = ledger.lease(60)
        assert lease.hold()
        assert other.has_leader()
        lease.release()
        assert not other.has_leader()
