"""A file that is only appended to, and that outlasts a full disk."""

import fcntl
import logging
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

log = logging.getLogger(__name__)

MAX_WAITING_BYTES = 16 << 20
"""Kept in memory while the disk takes nothing: a whole day of about 100 indices."""


class GrowingFile:
    """Bytes that the disk refuses wait in memory, so the file is always a prefix of the whole.

    Nothing is synced: a killed process loses nothing, and a power cut only part of a chart.
    """

    def __init__(self, path: Path | None) -> None:
        self._file, self.path = _open(path)
        self._written = os.fstat(self._file.fileno()).st_size if self._file else 0
        self._waiting = bytearray()
        self._failing = False

    @property
    def size(self) -> int:
        return self._written + len(self._waiting)

    def append(self, data: bytes) -> bool:
        """Add all of `data`, or none of it if neither the disk nor memory has room."""
        self._flush()
        if self._waiting and len(self._waiting) + len(data) > MAX_WAITING_BYTES:
            return False
        self._waiting += data
        self._flush()
        return True

    def read(self, offsets: Sequence[int], size: int) -> list[bytes]:
        """`size` bytes from each offset, or fewer where they cannot be read."""
        return [self._read(offset, size) for offset in offsets]

    def truncate(self, size: int) -> None:
        del self._waiting[max(size - self._written, 0) :]
        if self._file and size < self._written:
            self._written = size
            try:
                self._file.truncate(size)
            except OSError as error:
                # What follows `size` must never be read back as if it were new.
                log.warning("Cannot shorten the file of the day's ticks: %s", error)
                self.close()

    def close(self) -> None:
        if self._file:
            self._file.close()
            self._file = None

    def _read(self, offset: int, size: int) -> bytes:
        stored = b""
        if self._file and offset < self._written:
            try:
                stored = os.pread(self._file.fileno(), min(size, self._written - offset), offset)
            except OSError:
                return b""
        start = offset - self._written
        return stored + self._waiting[max(start, 0) : max(start + size, 0)]

    def _flush(self) -> None:
        try:
            while self._file and self._waiting:
                count = os.pwrite(self._file.fileno(), self._waiting, self._written)
                self._written += count
                del self._waiting[:count]
        except OSError as error:
            if not self._failing:
                log.warning("Cannot store the day's ticks, so they wait in memory: %s", error)
            self._failing = True
        else:
            self._failing = False


def _open(path: Path | None) -> tuple[BinaryIO | None, Path | None]:
    """The file at `path`, else a nameless one, as for a standby that shares the folder."""
    if path:
        try:
            return _open_alone(path), path
        except OSError as error:
            cause = "another publisher has it" if isinstance(error, BlockingIOError) else error
            log.warning("The day's ticks will not survive a restart: %s: %s", path, cause)
    try:
        return tempfile.TemporaryFile(buffering=0), None
    except OSError:
        return None, None


def _open_alone(path: Path) -> BinaryIO:
    path.parent.mkdir(parents=True, exist_ok=True)
    file = os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT, 0o644), "r+b", buffering=0)
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        file.close()
        raise
    return file
