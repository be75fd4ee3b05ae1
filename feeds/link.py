"""What an adapter is given: the way to the book, and the little it may know of the service."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

import msgspec
import numpy as np

from feeds.decode import BAD_INPUT, Fields, Quote, decode_plain
from feeds.quote import Quotes, Sink, Unit
from feeds.secret import Redactor, Secret
from feeds.symbols import symbol_table

BATCH_BYTES = 1 << 17
"""The most that is read and decoded in one turn of the event loop: about 1,500 quotes."""

POLL_S = 0.1
"""How often the service is asked whether the market or its securities have changed."""

_BATCH_QUOTES = 1024
_BULK_BYTES = 512  # a shorter message is cheaper to add to a batch than to make one of
_GATHER_S = 0.002
_TURN_S = 0.001
_LOG_EVERY_S = 60.0
_DEFAULT_FIELDS = Fields()
_MADE_UP = "made_up"
_MADE_UP_REFUSAL = (
    "its quotes are made up, so only a trial may use them. Start bondtape with `run --trial`, "
    "which stores nothing, or connect a real source"
)

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Context:
    """The service, as feeds see it."""

    sink: Sink
    now_s: Callable[[], float]
    """The market's clock, which may be offset or accelerated. Time-outs use real time."""
    cusips: Callable[[], list[str]]
    market_open: Callable[[], bool]
    is_trial: bool = False
    """Whether the run stores nothing, and so may take quotes that say they are made up."""


@dataclass(slots=True)
class FeedState:
    """How a feed is doing, for metrics and the API. It holds no secret."""

    name: str
    type: str
    connected: bool = False
    reconnects: int = 0
    """Attempts to connect after the first, whether or not they succeeded."""
    last_message_s: float | None = None
    """The market's clock at the last message that held a quote."""
    error: str = ""
    """Why the last connection ended; cleared by the next quote."""


class LinkSettings(Protocol):
    """What a link reads of its feed's settings."""

    @property
    def name(self) -> str: ...
    @property
    def unit(self) -> Unit: ...
    @property
    def max_message_bytes(self) -> int: ...
    def vendor_symbols(self) -> dict[str, str]: ...


class Link:
    """One feed's way to the book. It outlives connections, and keeps batches and turns short."""

    def __init__(self, settings: LinkSettings, context: Context, state: FeedState) -> None:
        self.settings = settings
        self.context = context
        self.state = state
        self.redact = Redactor()
        self.kept: dict[str, Any] = {}
        """What the adapter wants to remember from one connection to the next."""
        self.retry_after_s = 0.0
        """The least wait before the next connection, if the source asks for one."""
        self.untimed_s = math.nan
        """The time for quotes that carry none, while they are known not to be new."""
        self.delivered = 0
        self._symbols = symbol_table(settings.vendor_symbols())
        self._gathered: list[Quote] = []
        self._gathered_unit = settings.unit
        self._flush_timer: asyncio.TimerHandle | None = None
        self._turn_ends_s = 0.0
        self._quiet_until_s: dict[str, float] = {}
        self._troubled: set[str] = set()

    def connected(self) -> None:
        """Say that the source is connected and subscribed. The silence watchdog starts."""
        self.state.connected = True

    def reveal(self, secret: Secret) -> str:
        """A setting's text. The credentials in it are blanked in all later reports."""
        text, credentials = secret.reveal()
        for credential in credentials:
            self.redact.hide(credential)
        return text

    async def message(self, data: bytes, fields: Fields = _DEFAULT_FIELDS) -> None:
        """Take one JSON message: a quote, an array, several lines, or what `fields` describes."""
        if len(data) > self.settings.max_message_bytes:
            self.oversized()
        elif not (_BULK_BYTES <= len(data) <= BATCH_BYTES and self._in_bulk(data, fields)):
            try:
                document = msgspec.json.decode(data)
            except BAD_INPUT as error:
                if _is_json_lines(data):
                    await self._line_by_line(data, fields)
                elif data.strip():
                    self.malformed(error, data)
            else:
                await self.document(document, fields)
        await self.pause()

    async def lines(self, block: bytes, fields: Fields = _DEFAULT_FIELDS) -> None:
        """Take whole JSON lines, each within the size limit."""
        if len(block) > 2 * BATCH_BYTES or not self._in_bulk(block, fields):
            await self._line_by_line(block, fields)
        await self.pause()

    async def document(self, document: Any, fields: Fields = _DEFAULT_FIELDS) -> None:
        """Take a decoded message. A bad quote in it costs only itself."""
        for key, item in fields.items(document):
            try:
                if isinstance(item, dict) and item.get(_MADE_UP) is True:
                    self._check_that_this_is_a_trial()
                if quote := fields.quote(key, item, document, self.settings.unit):
                    self.add(quote)
            except ValueError as error:
                self.malformed(error, _shown(item))
            await self.pause()

    def add(self, quote: Quote, unit: Unit | None = None) -> None:
        """Take one quote, in the feed's unit unless another is given.

        Those that arrive within 2 ms go on together, as the book prefers.
        """
        if (unit := unit or self.settings.unit) != self._gathered_unit:
            self.flush()
            self._gathered_unit = unit
        self._gathered.append(quote)
        if len(self._gathered) >= _BATCH_QUOTES:
            self.flush()
        elif self._flush_timer is None:
            self._flush_timer = asyncio.get_running_loop().call_later(_GATHER_S, self.flush)

    def flush(self) -> None:
        """Deliver the quotes gathered so far."""
        if self._flush_timer is not None:
            self._flush_timer.cancel()
            self._flush_timer = None
        if self._gathered:
            cusip, *columns = zip(*self._gathered, strict=True)
            self._gathered = []
            time_s, bid, ask = np.array(columns, np.float64)
            self._deliver(Quotes(list(cusip), time_s, bid, ask, self._gathered_unit))

    async def pause(self) -> None:
        """Let timers and other feeds run, if this feed has had the event loop for a millisecond."""
        if time.monotonic() >= self._turn_ends_s:
            await asyncio.sleep(0)
            self._turn_ends_s = time.monotonic() + _TURN_S

    async def wait(self, wait_s: float) -> None:
        """Sleep, but wake early if the market opens or shuts."""
        was_open, until_s = self.context.market_open(), time.monotonic() + wait_s
        while (left_s := until_s - time.monotonic()) > 0:
            await asyncio.sleep(min(left_s, POLL_S))
            if self.context.market_open() != was_open:
                return

    def malformed(self, cause: object, data: bytes) -> None:
        """Count a message that could not be read."""
        text = data[:8192].decode(errors="replace")
        shown = self.redact(text)
        # A cause may quote part of the message, and part of a credential would not be recognised.
        self.reject("malformed", f"{cause}: {shown[:160]}" if shown == text else shown[:160])

    def oversized(self) -> None:
        """Count a message that was dropped for its size."""
        self.reject("oversized", f"over max_message_bytes ({self.settings.max_message_bytes})")

    def reject(self, reason: Literal["malformed", "oversized"], detail: str) -> None:
        """Count a message that gave no quote."""
        self.context.sink.reject(self.settings.name, reason, self.printable(detail))

    def warn(self, topic: str, text: str) -> None:
        """Log trouble, at most once a minute for each topic."""
        if time.monotonic() >= self._quiet_until_s.get(topic, 0.0):
            self._quiet_until_s[topic] = time.monotonic() + _LOG_EVERY_S
            self._troubled.add(topic)
            log.warning("feed %s: %s", self.settings.name, self.printable(text))

    def recovered(self, topic: str, text: str) -> None:
        """Log the end of trouble that `warn` logged."""
        if topic in self._troubled:
            self._troubled.remove(topic)
            log.info("feed %s: %s", self.settings.name, text)

    def printable(self, text: str) -> str:
        """`text` made fit to report: short, on one line, without credentials or control codes."""
        text = self.redact(text)[:400]
        return text if text.isprintable() else "".join(c if c.isprintable() else "?" for c in text)

    def _check_that_this_is_a_trial(self) -> None:
        if not self.context.is_trial:
            self.warn(_MADE_UP, f"{_MADE_UP_REFUSAL}.")
            raise ValueError(_MADE_UP_REFUSAL)

    def _in_bulk(self, block: bytes, fields: Fields) -> bool:
        # Searching for one byte is much the quicker, and plain quotes have no underscore.
        if fields != _DEFAULT_FIELDS or (b"_" in block and _MADE_UP.encode() in block):
            return False
        try:
            quotes = decode_plain(block, self.settings.unit)
        except BAD_INPUT:
            return False
        self.flush()
        self._deliver(quotes)
        return True

    async def _line_by_line(self, block: bytes, fields: Fields) -> None:
        for line in block.split(b"\n"):
            try:
                document = msgspec.json.decode(line)
            except BAD_INPUT as error:
                if line.strip():
                    self.malformed(error, line)
                await self.pause()
            else:
                await self.document(document, fields)

    def _deliver(self, quotes: Quotes) -> None:
        if self._symbols:
            quotes = replace(quotes, cusip=[self._symbols.get(name, name) for name in quotes.cusip])
        if not math.isnan(self.untimed_s):
            quotes = replace(quotes, time_s=np.nan_to_num(quotes.time_s, nan=self.untimed_s))
        self.delivered += len(quotes)
        self.state.last_message_s = self.context.now_s()
        self.state.error = ""
        self.context.sink.accept(self.settings.name, quotes)


def _is_json_lines(data: bytes) -> bool:
    """Tells several lines from one broken document that is indented over many."""
    first, _, rest = data.strip().partition(b"\n")
    return rest.lstrip().startswith(b"{") and first.strip() != b"[" and not rest[:1].isspace()


def _shown(item: Any) -> bytes:
    try:
        return msgspec.json.encode(item)
    except BAD_INPUT:
        return b""
