"""PostgreSQL's lease: an advisory lock, held by a session that the server ends if it falls idle."""

import contextlib
import logging
import math
import threading
import time

import psycopg
import sqlalchemy as sa

from publisher.errors import LedgerError
from publisher.ledger.database import first_line
from publisher.ledger.leader import Lease
from publisher.ledger.pgconnect import (
    LEADER_LOCK,
    LOCK_SPACE,
    POOLER_ADVICE,
    WRITING_LOCK,
    Connection,
    Server,
)

log = logging.getLogger(__name__)

SILENCE_LIMIT_S = 3.0
# The part of the time-out for which a renewal is trusted. The rest is for a message that is on
# its way out, and for clocks that run at different rates.
TRUSTED_SHARE = 0.8

# The server's idle time-outs do not reach a client that froze halfway through sending a
# statement, so a new leader ends whatever writes the other services have under way.
_END_OLD_WRITES = f"""
    SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND classid = {LOCK_SPACE} AND objid = {WRITING_LOCK}
      AND datname = current_database() AND usename = session_user
"""


class AdvisoryLease(Lease):
    def __init__(self, server: Server, idle_timeout_s: float) -> None:
        if not 0 < idle_timeout_s < math.inf:
            # To the server, zero means never.
            raise LedgerError(f"A lease's time-out must be above 0 s, not {idle_timeout_s}.")
        self._server = server
        self._timeout_ms = math.ceil(idle_timeout_s * 1000)
        self._trusted_s = idle_timeout_s * TRUSTED_SHARE
        self._trusted_until_s = -math.inf
        self._session: Connection | None = None
        self._failing = False
        self._guard = threading.Lock()

    def hold(self) -> bool:
        with self._guard:
            # The server starts its idle clock after this instant, never before.
            asked_s = time.monotonic()
            try:
                if self._renew_or_acquire():
                    self._trusted_until_s = asked_s + self._trusted_s
                self._failing = False
            except psycopg.Error as error:
                self._end_session()
                if not self._failing:
                    log.warning("No lease from %s: %s", self._server.name, first_line(error))
                self._failing = True
            return self.held()

    def held(self) -> bool:
        return time.monotonic() < self._trusted_until_s

    def release(self) -> None:
        with self._guard:
            self._trusted_until_s = -math.inf
            if self._session is not None and self.epoch:
                # Closing frees the lock too, but only once the server has noticed.
                with contextlib.suppress(psycopg.Error):
                    self._session.execute("SELECT pg_advisory_unlock_all()")
            self._end_session()

    def enlist(self, connection: sa.Connection, *, fenced: bool) -> None:
        steps = [f"pg_advisory_xact_lock_shared({LOCK_SPACE}, {WRITING_LOCK})"]
        if fenced:
            # For a successor that logs in as another user, and so may not end this session.
            steps.append(
                f"set_config('idle_in_transaction_session_timeout', '{self._timeout_ms}', true)"
            )
        connection.exec_driver_sql(f"SELECT {', '.join(steps)}")

    def _renew_or_acquire(self) -> bool:
        if self._session is None:
            self._session = self._server.connect(
                SILENCE_LIMIT_S, idle_session_timeout=self._timeout_ms, lock_timeout=1000
            )
            # The start was checked, but a pooler may have been put in the server's place since.
            if self._session.is_pooled():
                raise psycopg.OperationalError(POOLER_ADVICE)
        session = self._session
        if self.epoch:
            # The lock lasts as long as the session, so any answer proves it.
            session.execute("SELECT 1")
            return True
        attempt = session.execute(f"SELECT pg_try_advisory_lock({LOCK_SPACE}, {LEADER_LOCK})")
        if attempt.fetchone() != (True,):
            return False
        session.execute(_END_OLD_WRITES)
        for (epoch,) in session.execute("UPDATE leader SET epoch = epoch + 1 RETURNING epoch"):
            self.epoch = epoch
        return bool(self.epoch)

    def _end_session(self) -> None:
        self._trusted_until_s, self.epoch = -math.inf, 0
        session, self._session = self._session, None
        if session is not None:
            session.close()
