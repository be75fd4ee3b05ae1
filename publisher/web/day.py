"""One session's ticks on disk, so that memory does not grow with the day.

The file is a run of records. `Names` says which session it is and gives new symbols the next
slots. A frame holds one interval: a row of fixed width per slot, so one symbol's day is a small
read from each frame.
"""

import asyncio
import datetime as dt
import math
import struct
from collections.abc import Sequence
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple, get_args

import msgspec

from publisher.messages import Inav, Mode, Tick, TickStatus
from publisher.web.spool import GrowingFile

_HEAD = struct.Struct("<4sIId")  # Kind, size of the body, seq, time.
_NAMES, _FRAME, _FRAME_WITH_OFFICIAL = b"NAM1", b"FRM2", b"FRM3"

_FIGURES = (
    *("level", "change", "change_pct", "high", "low", "yield_pct", "modified_duration"),
    *("quoted", "evaluated", "carried", "error_bp", "yield_change_bp", "mtd_pct", "ytd_pct"),
)
_figures_of, _official_date_of = attrgetter(*_FIGURES), attrgetter("official_date")

# A row starts and ends with a code that is never zero. A zero there marks a symbol that did not
# tick, or a block that a power cut left blank.
# A figure that is left out is NaN, and the older kind of frame has only the first ten.
# If any tick has an `official_basis_level`, each row adds that and the ordinal of its date.
_ROWS = {
    b"FRM1": struct.Struct("<B10dB"),
    _FRAME: struct.Struct(f"<B{len(_FIGURES)}dB"),
    _FRAME_WITH_OFFICIAL: struct.Struct(f"<B{len(_FIGURES)}ddIB"),
}
_WIDEST = _ROWS[_FRAME_WITH_OFFICIAL].size
_TYPES: dict[int, type[Tick]] = {1: Tick, 2: Inav}
_STATUSES: dict[int, TickStatus] = dict(enumerate(get_args(TickStatus), start=1))
_TYPE_CODES = {kind: code for code, kind in _TYPES.items()}
_STATUS_CODES = {status: code for code, status in _STATUSES.items()}

_READS_PER_TURN = 100


class Session(NamedTuple):
    mode: Mode
    date: dt.date


class _Names(msgspec.Struct):
    session: Session
    symbols: list[str]


class _Frame(NamedTuple):
    seq: int
    time_s: float
    offset: int
    slots: int
    row: struct.Struct

    def offset_of(self, slot: int) -> int:
        return self.offset + slot * self.row.size


class Day:
    """The ticks of the latest session. The first tick of another one replaces them."""

    def __init__(self, path: Path | None) -> None:
        self.session: Session | None = None
        self._slots: dict[str, int] = {}
        self._frames: list[_Frame] = []
        self._spool = GrowingFile(path)
        self._spool.truncate(self._load())

    def __contains__(self, symbol: str) -> bool:
        return symbol in self._slots

    @property
    def path(self) -> Path | None:
        """None if the ticks are in a nameless file."""
        return self._spool.path

    def add(self, ticks: Sequence[Tick]) -> None:
        """Store one interval's ticks, which share their date, `seq` and time."""
        first = ticks[0]
        session = Session(first.mode, first.date)
        if session != self.session:
            self.clear()
            self.session = session
        if new := [tick.symbol for tick in ticks if tick.symbol not in self._slots]:
            names = msgspec.json.encode(_Names(session, new))
            if not self._spool.append(_HEAD.pack(_NAMES, len(names), 0, 0) + names):
                return
            self._name(new)
        kind = _FRAME_WITH_OFFICIAL if any(map(_official_date_of, ticks)) else _FRAME
        row, offset = _ROWS[kind], self._spool.size + _HEAD.size
        rows = [bytes(row.size)] * len(self._slots)
        for tick in ticks:
            rows[self._slots[tick.symbol]] = _pack(tick, row)
        frame = _Frame(first.seq, first.time.timestamp(), offset, len(rows), row)
        head = _HEAD.pack(kind, len(rows) * row.size, frame.seq, frame.time_s)
        if self._spool.append(head + b"".join(rows)):
            self._index(frame)

    def last(self) -> list[Tick]:
        """The ticks of the last interval stored."""
        if not (self.session and self._frames):
            return []
        frame = self._frames[-1]
        slots = range(frame.slots)
        rows = self._spool.read([frame.offset_of(slot) for slot in slots], _WIDEST)
        return [
            tick
            for symbol, row in zip(self._slots, rows, strict=False)
            if (tick := _unpack(row, symbol, self.session, frame))
        ]

    async def ticks(self, symbol: str, after_seq: int, every: int = 1) -> list[Tick]:
        """One symbol's ticks in order, read a few at a time so that the tape does not wait."""
        session, slots = self.session, self._slots
        if session is None or symbol not in slots:
            return []
        slot = slots[symbol]
        frames = [frame for frame in self._frames if frame.seq > after_seq and slot < frame.slots]
        frames = frames[::-every][::-1]  # counted from the last, which is always given
        ticks: list[Tick] = []
        for start in range(0, len(frames), _READS_PER_TURN):
            some = frames[start : start + _READS_PER_TURN]
            rows = self._spool.read([frame.offset_of(slot) for frame in some], _WIDEST)
            ticks += [
                tick
                for frame, row in zip(some, rows, strict=True)
                if (tick := _unpack(row, symbol, session, frame))
            ]
            await asyncio.sleep(0)
            if self._slots is not slots:  # A new session has taken the file over.
                return await self.ticks(symbol, after_seq, every)
        return ticks

    def clear(self) -> None:
        self.session, self._slots, self._frames = None, {}, []
        self._spool.truncate(0)

    def close(self) -> None:
        self._spool.close()

    def _name(self, symbols: Sequence[str]) -> None:
        for symbol in symbols:
            self._slots.setdefault(symbol, len(self._slots))

    def _index(self, frame: _Frame) -> None:
        # A rehearsal that starts again from an earlier time supersedes what followed that time.
        while self._frames and self._frames[-1].seq >= frame.seq:
            self._frames.pop()
        self._frames.append(frame)

    def _load(self) -> int:
        """Index the file, and return where its last whole record ends."""
        end = 0
        while len(head := self._spool.read([end], _HEAD.size)[0]) == _HEAD.size:
            kind, size, seq, time_s = _HEAD.unpack(head)
            body = end + _HEAD.size
            if body + size > self._spool.size:
                break
            if kind == _NAMES:
                try:
                    names = msgspec.json.decode(self._spool.read([body], size)[0], type=_Names)
                except (msgspec.DecodeError, UnicodeDecodeError):
                    break
                self.session = names.session
                self._name(names.symbols)
            elif kind in _ROWS and size == len(self._slots) * _ROWS[kind].size and seq and time_s:
                self._index(_Frame(seq, time_s, body, len(self._slots), _ROWS[kind]))
            else:
                break
            end = body + size
        return end


def _pack(tick: Tick, row: struct.Struct) -> bytes:
    figures = [math.nan if figure is None else figure for figure in _figures_of(tick)]
    if row.size == _WIDEST:
        date = tick.official_date
        figures += tick.official_basis_level or 0.0, date.toordinal() if date else 0
    return row.pack(_TYPE_CODES[type(tick)], *figures, _STATUS_CODES[tick.status])


def _unpack(row: bytes, symbol: str, session: Session, frame: _Frame) -> Tick | None:
    if len(row) < frame.row.size:
        return None
    kind, *figures, status = frame.row.unpack_from(row)
    if kind not in _TYPES or status not in _STATUSES:
        return None
    official_level, ordinal = figures[len(_FIGURES) :] or (0.0, 0)
    is_official = 0 < ordinal <= session.date.toordinal()
    return _TYPES[kind](
        symbol=symbol,
        mode=session.mode,
        date=session.date,
        seq=frame.seq,
        time=dt.datetime.fromtimestamp(frame.time_s, dt.UTC),
        status=_STATUSES[status],
        official_basis_level=official_level if is_official else None,
        official_date=dt.date.fromordinal(ordinal) if is_official else None,
        **{name: x for name, x in zip(_FIGURES, figures, strict=False) if not math.isnan(x)},
    )
