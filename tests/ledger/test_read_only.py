"""A SQLite ledger opened only to be read, by a user who may not write to its folder."""

import lzma
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from publisher.errors import LedgerError
from publisher.ledger.store import open_ledger
from tests.support.needs import ROOT

NOBODY = 65534
# Another process, since within one SQLite shares the writer's access to the log.
WRITER = """
import sqlite3, sys
ledger = sqlite3.connect(sys.argv[1], isolation_level=None)
for line in sys.stdin:
    ledger.execute("UPDATE changes SET generation = generation + 1")
    print("stored", flush=True)
ledger.close()
"""


@pytest.fixture
def folder():
    """With a new ledger. It is not under `tmp_path`, which other users cannot enter."""
    with tempfile.TemporaryDirectory() as name:
        open_ledger(name).close()
        yield Path(name)


@contextmanager
def unwritable(folder, file_mode=0o444):
    def set_modes(of_files, of_folder):
        for file in folder.iterdir():
            file.chmod(of_files)
        folder.chmod(of_folder)

    set_modes(file_mode, 0o555)
    user = os.geteuid()
    os.seteuid(user or NOBODY)  # modes mean nothing to root
    try:
        yield
    finally:
        os.seteuid(user)
        set_modes(0o644, 0o755)


@contextmanager
def writer(folder):
    """Gives a function that commits once."""
    command, pipe = [sys.executable, "-c", WRITER, folder / "ledger.sqlite3"], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process:

        def commit():
            print(file=process.stdin, flush=True)
            assert process.stdout.readline() == "stored\n"

        yield commit


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.parametrize("name", ["", "typo"])
def test_where_there_is_no_ledger_none_is_made(tmp_path, name):
    with pytest.raises(LedgerError, match="There is no ledger at"):
        open_ledger(tmp_path / name, read_only=True)
    assert list(tmp_path.iterdir()) == []


def test_a_current_ledger_is_read_where_it_lies_and_refuses_a_write(folder):
    with writer(folder) as commit:
        commit()
    before = contents(folder)
    with unwritable(folder):
        with open_ledger(folder, read_only=True) as ledger:
            assert ledger.generation() == 1
            assert str(folder) in ledger.describe()
        with pytest.raises(LedgerError, match="Let this user write"):
            open_ledger(folder)
    assert contents(folder) == before


def test_a_released_ledger_is_read_where_it_lies(folder, tmp_path, monkeypatch):
    released = lzma.decompress((ROOT / "tests/fixtures/ledger-0001.sqlite3.xz").read_bytes())
    for place in (folder, tmp_path):
        (place / "ledger.sqlite3").write_bytes(released)
    with open_ledger(tmp_path) as upgraded:
        closes = upgraded.closes.between(None, None)
    # The other user may not be able to list the checkout's migrations.
    (scripts := folder / "versions").mkdir()
    (scripts / "0001_first_tables.py").touch()
    monkeypatch.setattr("publisher.ledger.migrate.MIGRATIONS", folder)
    with unwritable(folder, file_mode=0o555), open_ledger(folder, read_only=True) as ledger:
        assert ledger.closes.between(None, None) == closes != []
        assert ledger.navs.symbols() == []
    shutil.rmtree(scripts)
    assert contents(folder) == {"ledger.sqlite3": released}


def test_it_sees_each_commit_of_a_writer_that_comes_and_goes(folder):
    def generation():
        with unwritable(folder):
            return ledger.generation()

    with unwritable(folder):
        ledger = open_ledger(folder, read_only=True)
    with ledger:
        assert generation() == 0
        with writer(folder) as commit:
            for count in (1, 2):
                commit()
                assert generation() == count
            with unwritable(folder), open_ledger(folder, read_only=True) as late:
                assert late.generation() == 2
            commit()
        assert generation() == 3


def test_a_ledger_that_cannot_be_read_is_named(folder):
    with (
        unwritable(folder, file_mode=0),
        pytest.raises(LedgerError, match="Cannot read the ledger"),
    ):
        open_ledger(folder, read_only=True)
    (folder / "ledger.sqlite3").write_text("symbol,level\n" * 100)
    with unwritable(folder), pytest.raises(LedgerError, match="not a database"):
        open_ledger(folder, read_only=True)
