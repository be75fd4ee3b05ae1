"""The tape's latest values as a table for a terminal, or as plain lines."""

import datetime as dt
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from rich.console import Console, ConsoleOptions, RenderResult
from rich.table import Table
from rich.text import Text

from publisher.messages import SIMULATED, TRIAL, Close, Definition, Inav, Message, Nav, Status, Tick
from publisher.output import printable

State = Literal["connecting", "disconnected", "offline", "stalled", "open", "closed"]

_NEW_YORK = ZoneInfo("America/New_York")
_STATES: dict[State, tuple[str, str]] = {
    "connecting": ("Waiting for the tape", "yellow"),
    "disconnected": (" DISCONNECTED from the broker; trying again ", "bold white on red"),
    "offline": (" PUBLISHER OFFLINE ", "bold white on red"),
    "stalled": (" TAPE STALLED ", "bold white on red"),
    "open": ("Market open", "green"),
    "closed": ("Market closed", ""),
}
_STATUS_STYLES = {
    "normal": "dim",
    "indicative": "yellow",
    "stale": "bold red",
    "halted": "bold red",
    "preliminary": "cyan",
    "corrected": "magenta",
}
_MISSED_TICKS = 3
"""After this many intervals without a tick, the tape has stalled or an index has halted."""


class _Column(NamedTuple):
    title: str
    justify: Literal["left", "right"]
    min_terminal_width: int = 0


_COLUMNS = [
    _Column("Symbol", "left"),
    _Column("Name", "left", 148),
    _Column("Level", "right"),
    _Column("± bp", "right", 86),
    _Column("Change", "right", 60),
    _Column("%", "right"),
    _Column("Yield", "right", 70),
    _Column("Dur", "right", 78),
    _Column("Status", "left"),
    _Column("Close", "right", 120),
    _Column("", "left", 120),
]


class Screen:
    """Give it messages with `take`, and print it with rich. It fits itself to the terminal."""

    def __init__(
        self, symbols: Sequence[str] = (), clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.version = 0
        """Rises with each message."""
        self._symbols = symbols
        self._clock = clock
        self._definitions: dict[str, Definition] = {}
        self._ticks: dict[str, Tick] = {}
        self._closes: dict[str, Close] = {}
        self._status: Status | None = None
        self._connected = True
        self._moved_at = clock()
        self._interval_s = 15

    def take(self, message: Message | None) -> None:
        """Note a message, or with None that the broker is lost."""
        self.version += 1
        self._connected = message is not None
        if isinstance(message, Tick):
            self._ticks[message.symbol] = message
        elif isinstance(message, Close):
            known = self._closes.get(message.symbol)
            if not known or known.mode != message.mode or _age(message) >= _age(known):
                self._closes[message.symbol] = message
        elif isinstance(message, Definition):
            self._definitions[message.symbol] = message
            self._interval_s = message.interval_s
        elif isinstance(message, Status):
            if not self._status or _progress(message) != _progress(self._status):
                self._moved_at = self._clock()
            self._status = message
        if isinstance(message, Tick):
            self._moved_at = self._clock()

    @property
    def state(self) -> State:
        if not self._connected:
            return "disconnected"
        if not self._status:
            return "connecting"
        if self._status.status == "offline":
            return "offline"
        is_late = self._clock() - self._moved_at > _MISSED_TICKS * self._interval_s
        return "stalled" if self._status.market == "open" and is_late else self._status.market

    def line(self, message: Message | None) -> str | None:
        """A message that is not yet taken as one plain line, if it says anything new."""
        if message is None:
            return "disconnected from the broker; trying again"
        if isinstance(message, Tick | Close):
            kind = message.__struct_config__.tag
            level, change, change_pct = self._figures(message)
            text = f"{kind} {message.symbol} {level} {change} {change_pct} {message.status}"
            if isinstance(message, Close):
                text += f" revision {message.revision} {message.reason}".rstrip()
                text += f" held: {message.hold}" if message.hold else ""
        elif isinstance(message, Status):
            was = self._status if self._connected else None
            if was and (was.status, was.market) == (message.status, message.market):
                return None
            text = f"status {message.status}, market {message.market}"
        else:
            return None
        return printable(f"{_new_york(message.time):%Y-%m-%d %H:%M:%S} {message.mode} {text}")

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        families = self._families()
        heading = list(self._heading())
        room = max((options.height or console.height) - len(heading) - 2, 1)
        count = sum(map(len, families.values()))
        with_titles = count + len(families) <= room
        shown = [options.max_width >= column.min_terminal_width for column in _COLUMNS]
        table = Table(box=None, pad_edge=False, header_style="bold")
        for column, is_shown in zip(_COLUMNS, shown, strict=True):
            if is_shown:
                widest = {"Symbol": 24, "Name": options.max_width - 116}.get(column.title)
                table.add_column(
                    column.title, justify=column.justify, no_wrap=True, max_width=widest
                )
        latest = self._latest()
        is_frozen = self.state not in ("open", "closed")
        for family, symbols in families.items():
            if with_titles and len(families) > 1:
                table.add_row(Text(printable(family), "bold blue"))
            for symbol in symbols[: max(room - table.row_count, 0)]:
                cells = zip(self._cells(symbol, latest), shown, strict=True)
                table.add_row(*(cell for cell, keep in cells if keep), style="dim" * is_frozen)
        yield from heading
        yield table
        if count > room:
            yield Text(f"{count - room} more: enlarge the window, or name symbols.", "dim")

    def _heading(self) -> Iterator[Text]:
        parts = [Text("bondtape", "bold"), Text(*_STATES[self.state])]
        if latest := self._latest():
            parts.append(Text(f"{_new_york(latest.time):%a %Y-%m-%d %H:%M:%S} New York"))
        yield Text("  ", no_wrap=True).join(parts)
        mode = self._status.mode if self._status else latest.mode if latest else "live"
        if mode != "live":
            notice = SIMULATED if mode == "demo" else f"{mode.upper()}: these are not live values."
            if self._status and self._status.trial:
                notice = TRIAL
            yield Text(f" {notice} ", "bold white on magenta", no_wrap=True)

    def _latest(self) -> Tick | None:
        ticks = filter(self._is_current, self._ticks.values())
        return max(ticks, key=lambda tick: tick.time, default=None)

    def _is_current(self, message: Tick | Close | Definition) -> bool:
        """A broker may still hold what a run in another mode left there."""
        return not self._status or (message.mode == "demo", message.mode == "replay") == (
            self._status.mode == "demo",
            self._status.mode == "replay",
        )

    def _families(self) -> dict[str, list[str]]:
        known = self._closes | self._ticks | self._definitions
        current = [s for s in self._definitions | known if self._is_current(known[s])]
        families: dict[str, list[str]] = {}
        for symbol in dict.fromkeys(self._symbols or current):
            if definition := self._definitions.get(symbol):
                family = definition.family
            else:
                family = "Funds" if isinstance(known.get(symbol), Inav | Nav) else "Other"
            families.setdefault(family, []).append(symbol)
        return families

    def _cells(self, symbol: str, latest: Tick | None) -> list[Text]:
        definition = self._definitions.get(symbol)
        cells = [Text(printable(symbol)), Text(printable(definition.name if definition else ""))]
        tick, close = self._ticks.get(symbol), self._closes.get(symbol)
        if tick and latest and self._is_current(tick):
            behind_s = (latest.time - tick.time).total_seconds()
            status = "halted" if behind_s > _MISSED_TICKS * self._interval_s else tick.status
            level, change, change_pct = self._figures(tick)
            colour = "green" if tick.change > 0 else "red" if tick.change < 0 else ""
            cells += [
                Text(level, "bold"),
                Text(f"{tick.error_bp:.1f}" if tick.error_bp else "", "dim"),
                Text(change, colour),
                Text(change_pct, colour),
                Text(f"{tick.yield_pct:.3f}"),
                Text(f"{tick.modified_duration:.2f}"),
                Text(status, _STATUS_STYLES[status]),
            ]
        else:
            cells += [Text()] * 6 + [Text("no tick", "dim")]
        if close and self._is_current(close):
            style = _STATUS_STYLES.get(close.status, "dim")
            cells += [
                Text(self._figures(close)[0]),
                Text(f"{close.date:%m-%d} {'held' if close.hold else close.status}", style),
            ]
        else:
            cells += [Text()] * 2
        return cells

    def _figures(self, value: Tick | Close) -> tuple[str, str, str]:
        definition = self._definitions.get(value.symbol)
        places = min(max(definition.decimals, 0), 12) if definition else 4
        return (
            f"{value.level:.{places}f}",
            f"{value.change:+z.{places}f}",
            f"{value.change_pct:+z.3f}%",
        )


def _age(close: Close) -> tuple[dt.date, int]:
    return close.date, close.revision


def _progress(status: Status) -> tuple[object, ...]:
    return status.status, status.market, status.seq


def _new_york(moment: dt.datetime) -> dt.datetime:
    return moment.astimezone(_NEW_YORK)
