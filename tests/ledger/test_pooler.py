"""Behind a real PgBouncer, clients share sessions, and so would share the leader's lock."""

import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from publisher.errors import LedgerError
from publisher.ledger.advisory import AdvisoryLease
from publisher.ledger.pgconnect import Server
from publisher.ledger.store import open_ledger
from tests.support.brokers import is_listening, wait_for
from tests.support.needs import free_port, program
from tests.support.postgres import PASSWORD, USER

IGNORING_OPTIONS = "ignore_startup_parameters = options"


@contextmanager
def pooled(postgres, url, *settings):
    """The URL of the same database through PgBouncer."""
    port = free_port()
    lines = [
        "[databases]",
        f"* = host=127.0.0.1 port={postgres.port}",
        "[pgbouncer]",
        f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =",
        "auth_type = plain\nauth_file = users",
        *settings,
    ]
    # PgBouncer refuses to run as root, and another user cannot enter pytest's tmp_path.
    user = {"user": "nobody"} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)
        (folder / "users").write_text(f'"{USER}" "{PASSWORD}"\n')
        (folder / "ini").write_text("\n".join([*lines, ""]))
        with subprocess.Popen([program("pgbouncer"), "ini"], cwd=folder, **user) as process:
            try:
                wait_for(lambda: process.poll() is not None or is_listening(port), "PgBouncer")
                yield url.replace(f":{postgres.port}/", f":{port}/")
            finally:
                process.kill()


@pytest.mark.parametrize("mode", ["transaction", "session"])
def test_a_service_is_refused_but_a_report_answers(postgres, postgres_url, bondtape, mode):
    open_ledger(postgres_url).close()
    with pooled(postgres, postgres_url, f"pool_mode = {mode}", IGNORING_OPTIONS) as url:
        bondtape.configure(f'[ledger]\nurl = "{url}"')
        refusal = bondtape("run", ok=False).stderr
        assert "connection pooler" in refusal
        assert PASSWORD not in refusal
        assert bondtape.json("closes") == []


def test_a_pooler_that_appears_after_the_start_gives_no_one_the_lease(
    postgres, postgres_url, caplog
):
    open_ledger(postgres_url).close()
    with pooled(postgres, postgres_url, "pool_mode = transaction", IGNORING_OPTIONS) as url:
        leases = [AdvisoryLease(Server(url), 60) for _ in range(2)]
        assert [lease.hold() for lease in leases * 2] == [False] * 4
    assert "connection pooler" in caplog.text


def test_a_pooler_with_its_default_settings_is_named(postgres, postgres_url):
    with pooled(postgres, postgres_url) as url, pytest.raises(LedgerError, match="pooler"):
        open_ledger(url)
