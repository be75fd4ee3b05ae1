"""Connections to PostgreSQL that never wait long and never reveal their password."""

import selectors
from typing import Any, TypeVar

import psycopg
from psycopg.abc import PQGen
from psycopg.conninfo import conninfo_to_dict

from publisher.errors import LedgerError

Result = TypeVar("Result")

CONNECT_TIMEOUT_S = 3
# The first half of every advisory lock's key: "bond" in ASCII.
LOCK_SPACE = 0x626F6E64
SCHEMA_LOCK, LEADER_LOCK, WRITING_LOCK = 1, 2, 3
POOLER_ADVICE = (
    "The URL leads to a connection pooler, such as PgBouncer, behind which two services could both "
    "lead. Point it at PostgreSQL's own host and port."
)


class Connection(psycopg.Connection[tuple[Any, ...]]):
    """Gives up on a silent server.

    Neither libpq nor TCP notices a frozen one, because its kernel goes on acknowledging packets.
    """

    silence_limit_s: float

    def is_pooled(self) -> bool:
        """A pooler greets a client with a process id of its own making, not the server's."""
        return self.execute("SELECT pg_backend_pid()").fetchone() != (self.info.backend_pid,)

    def wait(self, gen: PQGen[Result], *args: Any, **kwargs: Any) -> Result:
        return super().wait(self._until_silent(gen), *args, **kwargs)

    def _until_silent(self, exchange: PQGen[Result]) -> PQGen[Result]:
        try:
            wanted = next(exchange)
            while True:
                self._await_socket(wanted)
                wanted = exchange.send((yield wanted))
        except StopIteration as done:
            result: Result = done.value
            return result

    def _await_socket(self, events: int) -> None:
        with selectors.PollSelector() as selector:
            selector.register(self.pgconn.socket, events)
            if selector.select(self.silence_limit_s):
                return
        self.pgconn.finish()
        raise psycopg.OperationalError(f"the server did not answer for {self.silence_limit_s:g} s")


class Server:
    """A libpq URL, with every option that libpq gives it: TLS, a password file, several hosts."""

    def __init__(self, url: str) -> None:
        try:
            given = {key: str(value) for key, value in conninfo_to_dict(url).items()}
        except (psycopg.Error, ValueError):
            given = None
        # A stray / or @ in a password spills it into the parts that messages show.
        if given is None or _spilled(given):
            raise LedgerError(
                "The ledger's URL cannot be read. Write it as "
                "postgresql://USER:PASSWORD@HOST:PORT/DATABASE, with any of @ / ? % or a space in "
                "the password percent-encoded, and only options that libpq knows."
            )
        self._options: dict[str, Any] = {
            "connect_timeout": CONNECT_TIMEOUT_S,
            "application_name": "bondtape",
            **given,
            "client_encoding": "UTF8",
        }
        user = f"{given['user']}@" if "user" in given else ""
        port = f":{given['port']}" if "port" in given else ""
        self.name = f"postgresql://{user}{given.get('host', '')}{port}/{given.get('dbname', '')}"

    def connect(self, silence_limit_s: float, **settings: str | int) -> Connection:
        """A connection in autocommit, with these server settings for its session."""
        flags = [f"-c {name}={value}" for name, value in settings.items()]
        options = " ".join([self._options.get("options", ""), *flags])
        # A prepared statement would keep the plan it got while the tables were empty.
        connection = Connection.connect(
            autocommit=True, prepare_threshold=None, **{**self._options, "options": options}
        )
        connection.silence_limit_s = silence_limit_s
        return connection


def _spilled(given: dict[str, str]) -> bool:
    ports = given.get("port", "").replace(",", "")
    return any("@" in given.get(part, "") for part in ("host", "dbname")) or bool(
        ports and not ports.isdecimal()
    )
