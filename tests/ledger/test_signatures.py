"""Keys, and what `verify --public-key` finds in a ledger that someone has changed."""

import json
import sqlite3
import subprocess
from contextlib import closing

import pytest

from publisher.closing.end_of_day import write_day
from publisher.closing.verify_signatures import SignatureAudit
from publisher.errors import InputError, LedgerError
from publisher.ledger.errors import NoSigningKey
from publisher.ledger.store import open_ledger
from publisher.service.notices import Notifier
from publisher.service.plan import Plan
from publisher.service.trial_run import on_a_copy
from publisher.signing import PublicKeys, Signer, write_new_key
from tests.support.books import CALENDAR, FAR_FUTURE_S, Books, day, prices, sale
from tests.support.needs import program

DAYS = CALENDAR.business_days(day("2023-03-06"), day("2023-03-10"))


@pytest.fixture
def key(tmp_path):
    """Makes a key. Gives its signer and its public file."""

    def make(name="bondtape"):
        public_file, _ = write_new_key(tmp_path / f"{name}.key")
        return Signer(tmp_path / f"{name}.key"), public_file

    return make


def close_days(location, days, signer, step=1 / 8):
    """Closes these days, each with its `day-complete` notice."""
    index = Books(location, "AXTWEN", signer=signer)
    with index.ledger as ledger:
        index.add(
            tranches=[sale("LONG", 4.0, "2020-02-18", "2050-02-15", type="bond")],
            prices=[p for date in days for p in prices(date, LONG=100 + date.day * step)],
        )
        index.backfill(days[0], days[-1])
        plan = Plan(data_dir=location, rulebook=index.rulebook)
        Notifier(plan, ledger, lambda: FAR_FUTURE_S, lambda: True).tell(
            days, [], ledger.generation()
        )


def faults(location, *public_files):
    with open_ledger(location, read_only=True) as ledger:
        return list(SignatureAudit(ledger, PublicKeys(public_files), None, None).faults())


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_signing_begins_in_mid_life_and_goes_on_under_a_new_key(key, tmp_path, database, request):
    location = (
        tmp_path / "data" if database == "sqlite" else request.getfixturevalue("postgres_url")
    )
    (old, old_public), (new, new_public) = key("old"), key("new")
    close_days(location, DAYS[:2], None)
    assert faults(location, old_public) == ["Nothing in that range is signed."]
    close_days(location, DAYS[2:3], old)
    with pytest.raises(NoSigningKey, match="key_file"):
        close_days(location, DAYS[3:], None)
    close_days(location, DAYS[3:], new)
    index = Books(location, "AXTWEN", signer=new)
    with index.ledger:
        index.restate(prices(DAYS[0], LONG=100.5), reason="“Trop bas” ≠ 𝄞")
        index.withdraw(DAYS[1])
        queued = [json.loads(entry.payload) for entry in index.ledger.outbox.pending(100)]
        assert {m["type"] for m in queued if "signature" in m} == {"close", "restatement", "notice"}
        assert [m["date"] for m in queued if "signature" not in m] == list(map(str, DAYS[:2]))
        assert write_day(index.ledger, CALENDAR, tmp_path, DAYS[2])

    manifest = json.loads((tmp_path / str(DAYS[2]) / "manifest.json").read_text())
    assert PublicKeys([new_public]).fault(manifest) == ""
    (both := tmp_path / "both.pub").write_bytes(old_public.read_bytes() + new_public.read_bytes())
    assert faults(location, both) == faults(location, old_public, new_public) == []
    assert {f.partition(": ")[2] for f in faults(location, new_public)} == {
        f"it is signed with the key '{old.key_id}', which is not among those given"
    }


NEWEST = "date = '2023-03-10'"
CHANGES = {
    "UPDATE closes SET message = json_set(message, '$.level', 1000.5) WHERE id = 3": "not match",
    "UPDATE closes SET message = json_set(message, '$.reason', 'x') WHERE id = 1": "been altered",
    "UPDATE closes SET message = json_remove(message, '$.signature') WHERE id = 4": "not signed",
    "UPDATE closes SET message = 'junk' WHERE id = 4": "not signed",
    "UPDATE closes SET date = '2023-03-13' WHERE id = 5": "under another symbol, date",
    "DELETE FROM closes WHERE id = 3; DELETE FROM notices": "stored before it is missing",
    f"DELETE FROM closes WHERE {NEWEST}; DELETE FROM last_hashes": "which it names, is missing",
    f"DELETE FROM closes WHERE {NEWEST}; DELETE FROM notices": "last signed revision is missing",
    f"UPDATE notices SET kind = 'withdrawn' WHERE {NEWEST}": "under another kind",
    "INSERT INTO notices VALUES (0, 'withdrawn', '2023-03-09', '{}')": "not signed",
}


@pytest.mark.parametrize(("change", "found"), CHANGES.items())
def test_each_change_to_the_ledger_is_found(key, tmp_path, change, found):
    signer, public_file = key()
    close_days(tmp_path, DAYS[:1], None)
    close_days(tmp_path, DAYS[1:], signer)
    assert faults(tmp_path, public_file) == []
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite3")) as database:
        database.executescript(change)
    assert found in "\n".join(faults(tmp_path, public_file))


@pytest.mark.parametrize("has_own_key", [False, True])
def test_a_ledger_rewritten_consistently_passes_only_without_the_key(key, bondtape, has_own_key):
    _, public_file = key()
    close_days(bondtape.data_dir, DAYS, key("other")[0] if has_own_key else None, step=1 / 16)
    assert "5 closes verified" in bondtape("verify").stdout
    assert "been altered" in bondtape("verify", "--public-key", public_file, ok=False).stderr


def test_a_command_does_not_begin_signing_under_a_service_that_has_no_key(key, tmp_path):
    with open_ledger(tmp_path) as service:
        service.lease(5)
        with pytest.raises(LedgerError, match="Restart it with"):
            close_days(tmp_path, DAYS, key()[0])
        assert not service.signatures.have_begun()


def test_a_trial_goes_on_from_a_signed_ledger_without_the_key(key, tmp_path):
    close_days(tmp_path, DAYS[:2], key()[0])
    plan = Plan(data_dir=tmp_path, rulebook=None, key_file=str(tmp_path / "bondtape.key"))
    with on_a_copy(plan) as trial:
        assert trial.key_file is None
        close_days(trial.data_dir, DAYS[2:], None)
    with pytest.raises(NoSigningKey):
        close_days(tmp_path, DAYS[2:], None)


def test_keys_are_those_of_openssl_and_keygen_overwrites_none(bondtape, tmp_path):
    def openssl(*words):
        return subprocess.run([program("openssl"), *words], capture_output=True, check=True).stdout

    ours, theirs, public = (tmp_path / name for name in ("ours.key", "theirs.pem", "ours.pub"))
    bondtape("keygen", ours)
    assert ours.stat().st_mode & 0o777 == 0o600
    assert openssl("pkey", "-in", ours, "-pubout") == public.read_bytes()
    before = ours.read_bytes(), public.read_bytes()
    for again in (ours, tmp_path / "ours.pem"):
        assert "File exists" in bondtape("keygen", again, ok=False).stderr
    assert (ours.read_bytes(), public.read_bytes()) == before
    assert not (tmp_path / "ours.pem").exists()

    theirs.write_bytes(openssl("genpkey", "-algorithm", "ed25519"))
    public.write_text(openssl("pkey", "-in", theirs, "-pubout").decode(), "utf-16")
    assert PublicKeys([public]).fault(Signer(theirs).sign({"level": 1.5})[0]) == ""
    for options in (("x25519",), ("ed25519", "-aes256", "-pass", "pass:word")):
        theirs.write_bytes(openssl("genpkey", "-algorithm", *options))
        with pytest.raises(InputError, match="not an Ed25519 private key"):
            Signer(theirs)
    with pytest.raises(InputError, match="not an Ed25519 public key"):
        PublicKeys([ours])

    bondtape.configure(f'[signing]\nkey_file = """{ours.read_text()}"""')
    said = bondtape("backfill", ok=False).stderr
    assert "name of the key's file" in said
    assert ours.read_text().split("\n")[1] not in said
