"""A record of the quotes that arrived, a file per New York day, in a form that `replay` reads."""

import io
import logging
import math
import os
import time
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from feeds.quote import Quotes
from feeds.times import NEW_YORK

_BUFFER_BYTES = 1 << 16
_LOG_EVERY_S = 60.0

log = logging.getLogger(__name__)


class _Line(msgspec.Struct, kw_only=True, omit_defaults=True, gc=False):
    time: str | None = None
    cusip: str
    bid: float | None = None
    ask: float | None = None
    withdrawn: bool = False
    unit: str
    feed: str
    received: str


class Capture:
    """Never raises: quotes that cannot be written are counted in `lost`, and logged."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.lost = 0
        self._encoder = msgspec.json.Encoder()
        self._day: date | None = None
        self._file: io.FileIO | None = None
        self._buffer = bytearray()
        self._quiet_until_s = 0.0

    def write(self, feed: str, quotes: Quotes, received_s: float) -> None:
        """Record a batch, but for infinite values, which JSON cannot hold and no book accepts."""
        day = datetime.fromtimestamp(received_s, NEW_YORK).date()
        if day != self._day:
            self.close()
            self._day = day
        infinite = np.isinf(quotes.bid) | np.isinf(quotes.ask) | np.isinf(quotes.time_s)
        if infinite.any():
            quotes = quotes.take(np.flatnonzero(~infinite))
        *times, received = _iso(np.append(quotes.time_s, received_s))
        rows = zip(times, quotes.cusip, _given(quotes.bid), _given(quotes.ask), strict=True)
        unit, received = quotes.unit, str(received)
        self._buffer += self._encoder.encode_lines(
            _Line(
                time=at,
                cusip=cusip,
                bid=bid,
                ask=ask,
                withdrawn=bid is None and ask is None,
                unit=unit,
                feed=feed,
                received=received,
            )
            for at, cusip, bid, ask in rows
        )
        if len(self._buffer) >= _BUFFER_BYTES:
            self.flush()

    def flush(self) -> None:
        """Hand what is buffered to the operating system."""
        if not self._buffer:
            return
        lines, self._buffer = self._buffer, bytearray()
        try:
            self._append(lines)
        except OSError as error:
            self._close_file()
            self.lost += lines.count(b"\n")
            if time.monotonic() >= self._quiet_until_s:
                self._quiet_until_s = time.monotonic() + _LOG_EVERY_S
                log.warning(
                    "cannot capture quotes in %s: %s; %d not recorded so far",
                    self.folder,
                    error.strerror,
                    self.lost,
                )

    def close(self) -> None:
        self.flush()
        self._close_file()

    def _append(self, lines: bytearray) -> None:
        if self._file is None:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._file = io.FileIO(self.folder / f"quotes-{self._day}.jsonl", "a+")
            _drop_unfinished_line(self._file)
        written = 0
        try:
            while written < len(lines):
                written += self._file.write(lines[written:])
        except OSError:
            if written:  # half a line would spoil the file for replay
                self._file.truncate(self._file.tell() - written)
            raise

    def _close_file(self) -> None:
        if self._file is not None:
            with suppress(OSError):
                self._file.close()
            self._file = None


def _drop_unfinished_line(file: io.FileIO) -> None:
    """Mend a file that a power cut ended in the middle of a line."""
    size = file.seek(0, os.SEEK_END)
    start = max(0, size - _BUFFER_BYTES)
    tail = os.pread(file.fileno(), size - start, start)
    if tail and not tail.endswith(b"\n"):
        file.truncate(start + tail.rfind(b"\n") + 1)


def _iso(time_s: NDArray[np.float64]) -> list[str | None]:
    given = ~np.isnan(time_s)
    moments = np.rint(np.where(given, time_s, 0) * 1e6).astype(np.int64).view("datetime64[us]")
    texts = np.datetime_as_string(moments, timezone="UTC").tolist()
    return [text if known else None for text, known in zip(texts, given.tolist(), strict=True)]


def _given(values: NDArray[np.float64]) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]
