"""FIX 4.4 on the wire. simplefix encodes and parses; it checks no length or checksum, so we do."""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from enum import IntEnum, StrEnum

import simplefix  # type: ignore[import-untyped]

from feeds.link import Link

Field = tuple[int, str | int]

_BEGIN = b"8=FIX.4.4\x019="
_HEAD = re.compile(re.escape(_BEGIN) + rb"(\d{1,9})\x01")
_LONGEST_HEAD = len(_BEGIN) + 10
_TRAILER_BYTES = len(b"10=000\x01")
_PIECE_BYTES = 2048
_TIMESTAMP = re.compile(r"(\d{4})(\d\d)(\d\d)-(\d\d:\d\d:\d\d(?:\.\d{1,9})?)", re.ASCII)


class Tag(IntEnum):
    BEGIN_SEQ_NO = 7
    BEGIN_STRING = 8
    END_SEQ_NO = 16
    SECURITY_ID_SOURCE = 22
    MSG_SEQ_NUM = 34
    MSG_TYPE = 35
    NEW_SEQ_NO = 36
    POSS_DUP_FLAG = 43
    SECURITY_ID = 48
    SENDER_COMP_ID = 49
    SENDER_SUB_ID = 50
    SENDING_TIME = 52
    SYMBOL = 55
    TARGET_COMP_ID = 56
    TARGET_SUB_ID = 57
    TEXT = 58
    ENCRYPT_METHOD = 98
    HEART_BT_INT = 108
    TEST_REQ_ID = 112
    ORIG_SENDING_TIME = 122
    GAP_FILL_FLAG = 123
    RESET_SEQ_NUM_FLAG = 141
    NO_RELATED_SYM = 146
    MD_REQ_ID = 262
    SUBSCRIPTION_REQUEST_TYPE = 263
    MARKET_DEPTH = 264
    MD_UPDATE_TYPE = 265
    NO_MD_ENTRY_TYPES = 267
    NO_MD_ENTRIES = 268
    MD_ENTRY_TYPE = 269
    MD_ENTRY_PX = 270
    MD_ENTRY_DATE = 272
    MD_ENTRY_TIME = 273
    MD_MKT = 275
    QUOTE_CONDITION = 276
    MD_ENTRY_ID = 278
    MD_UPDATE_ACTION = 279
    MD_ENTRY_REF_ID = 280
    MD_REQ_REJ_REASON = 281
    MD_ENTRY_ORIGINATOR = 282
    MD_ENTRY_POSITION_NO = 290
    REF_TAG_ID = 371
    PRICE_TYPE = 423
    USERNAME = 553
    PASSWORD = 554
    MD_PRICE_LEVEL = 1023


class MsgType(StrEnum):
    HEARTBEAT = "0"
    TEST_REQUEST = "1"
    RESEND_REQUEST = "2"
    REJECT = "3"
    SEQUENCE_RESET = "4"
    LOGOUT = "5"
    LOGON = "A"
    MARKET_DATA_REQUEST = "V"
    SNAPSHOT = "W"
    INCREMENT = "X"
    MARKET_DATA_REJECT = "Y"
    BUSINESS_REJECT = "j"


class Message:
    """A received message: its fields in order, and the first value of each tag."""

    def __init__(self, fields: list[tuple[int, str]]) -> None:
        self.fields = fields
        self.first = dict(reversed(fields))
        self.type = self[Tag.MSG_TYPE]

    def __getitem__(self, tag: Tag) -> str:
        """Empty if the tag is absent."""
        return self.first.get(tag, "")

    def number(self, tag: Tag) -> int:
        if not (self[tag].isdecimal() and len(self[tag]) < 19):
            raise ValueError(f"tag {tag} is missing or not a number")
        return int(self[tag])

    def entries(self, first: Tag) -> Iterator[dict[int, str]]:
        """The members of the repeating group whose members each start with `first`."""
        entry: dict[int, str] = {}
        for tag, value in self.fields:
            if tag == first and entry:
                yield entry
                entry = {}
            if tag == first or entry:
                entry.setdefault(tag, value)
        if entry:
            yield entry


def encode(fields: Iterable[Field]) -> bytes:
    message = simplefix.FixMessage()
    message.append_pair(int(Tag.BEGIN_STRING), "FIX.4.4")
    for tag, value in fields:
        message.append_pair(int(tag), str(value))
    return bytes(message.encode())


def readable(fields: Iterable[Field]) -> bytes:
    return "|".join(f"{tag}={value}" for tag, value in fields).encode()


def sending_time() -> str:
    """The real time, whatever the market's clock says: the venue checks it against its own."""
    return f"{datetime.now(UTC):%Y%m%d-%H:%M:%S.%f}"[:-3]


def parse_timestamp(text: str) -> float:
    if match := _TIMESTAMP.fullmatch(text):
        year, month, day, clock = match.groups()
        if "1970" < year < "5000":
            return datetime.fromisoformat(f"{year}-{month}-{day}T{clock}Z").timestamp()
    raise ValueError("a time is not YYYYMMDD-HH:MM:SS")


class Reader:
    """Cuts a stream into messages. What is garbled is counted and skipped, as FIX prescribes."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._buffer = bytearray()
        self._skipping = False

    def append(self, data: bytes) -> None:
        self._buffer += data

    async def next_message(self) -> Message | None:
        """None until more bytes arrive."""
        while (frame := self._next_frame()) is not None:
            if frame:
                try:
                    return await self._parse(frame)
                except (simplefix.errors.ParsingError, ValueError) as error:
                    self._link.malformed(type(error).__name__, frame.replace(b"\x01", b"|"))
            await self._link.pause()
        return None

    def _next_frame(self) -> bytes | None:
        """A sound frame, or an empty one after skipping something, or None if more is needed."""
        buffer = self._buffer
        head = _HEAD.match(buffer)
        if head is None:
            if len(buffer) < _LONGEST_HEAD:
                return None
            return self._skip(None if self._skipping else "not FIX 4.4")
        end = head.end() + int(head[1])
        if end + _TRAILER_BYTES > self._link.settings.max_message_bytes:
            self._link.oversized()
            return self._skip(None)
        if len(buffer) < end + _TRAILER_BYTES:
            # A length garbled upwards must not hold up the sound messages behind it.
            overrun = re.search(rb"\x0110=\d\d\d\x018=FIX\.4\.4\x01", buffer)
            return self._skip("wrong BodyLength") if overrun else None
        frame = bytes(buffer[: end + _TRAILER_BYTES])
        if frame[end - 1 : end + 3] != b"\x0110=":
            return self._skip("wrong BodyLength")
        if frame[end + 3 :] != b"%03d\x01" % (sum(frame[:end]) % 256):
            return self._skip("wrong CheckSum")
        del buffer[: len(frame)]
        self._skipping = False
        return frame

    def _skip(self, cause: str | None) -> bytes:
        """Drop everything before the next place where a message could begin."""
        start = self._buffer.find(_BEGIN, 1)
        self._skipping = start < 0
        end = max(1, len(self._buffer) - len(_BEGIN)) if self._skipping else start
        if cause:
            self._link.malformed(cause, bytes(self._buffer[:end]).replace(b"\x01", b"|"))
        del self._buffer[:end]
        return b""

    async def _parse(self, frame: bytes) -> Message:
        """In pieces, since simplefix copies all that it holds for every field that it reads."""
        parser = simplefix.FixParser(allow_empty_values=True)
        start, parsed = 0, None
        while start < len(frame) and parsed is None:
            end = frame.find(b"\x01", start + _PIECE_BYTES) + 1 or len(frame)
            parser.append_buffer(frame[start:end])
            start, parsed = end, parser.get_message()
            await self._link.pause()
        if parsed is None or start < len(frame) or parser.get_buffer():
            raise ValueError("the fields do not end with the message")
        return Message([(int(tag), value.decode("latin-1")) for tag, value in parsed.pairs])
