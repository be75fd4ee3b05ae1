"""Which service may publish. The database or the operating system decides; nothing here votes."""

import fcntl
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import sqlalchemy as sa

from publisher.errors import LedgerError


class Lease(ABC):
    """The right to publish from one ledger."""

    epoch: int = 0
    """The number of this term as leader, higher than any before it. 0 when not leading."""

    @abstractmethod
    def hold(self) -> bool:
        """Acquire or renew the lease, and say whether this service leads. Call it each second."""

    @abstractmethod
    def held(self) -> bool:
        """Whether it is safe to publish at this instant. It does no I/O."""

    @abstractmethod
    def release(self) -> None:
        """Let another service lead at once."""

    @abstractmethod
    def enlist(self, connection: sa.Connection, *, fenced: bool) -> None:
        """See to it that the write just begun cannot hold up a successor."""


class FileLease(Lease):
    """SQLite's lease: a lock on a file, which the operating system drops with the process."""

    def __init__(self, path: Path, raise_epoch: Callable[[], int]) -> None:
        self._path = path
        self._raise_epoch = raise_epoch
        self._file: BinaryIO | None = None
        self._guard = threading.Lock()

    def hold(self) -> bool:
        with self._guard:
            if self._file is None:
                self._acquire()
            return self.held()

    def held(self) -> bool:
        return self._file is not None

    def release(self) -> None:
        with self._guard:
            file, self._file, self.epoch = self._file, None, 0
            if file is not None:
                file.close()

    def enlist(self, connection: sa.Connection, *, fenced: bool) -> None:
        """There is no successor while this process lives."""

    def _acquire(self) -> None:
        file = None
        try:
            file = self._path.open("ab")
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self.epoch = self._raise_epoch()
            self._file = file
        except BlockingIOError:
            pass
        except OSError as error:
            raise LedgerError(
                f"Cannot lock {self._path}: {error.strerror}. Keep the data folder on a local "
                "disk that this user may write to."
            ) from None
        finally:
            if file is not None and self._file is None:
                file.close()


def is_locked(path: Path) -> bool:
    """Whether a `FileLease` on `path` is held. False also if this user may not read the file."""
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
