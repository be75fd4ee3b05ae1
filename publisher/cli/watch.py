"""The board in a terminal."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Sequence

from rich.console import Console
from rich.live import Live

from publisher.cli.screen import Screen
from publisher.messages import Message
from publisher.tape.follow import follow
from publisher.tape.settings import TapeSettings
from publisher.tape.topics import STATUS, symbol_topic

_KINDS = ("definition", "close", "nav", "tick", "inav")
_REDRAW_S = 0.25


async def watch(settings: TapeSettings, symbols: Sequence[str]) -> None:
    """Show the tape until cancelled: these symbols, or all if there are none."""
    if symbols:
        topics = [symbol_topic(kind, symbol) for kind in _KINDS for symbol in symbols]
    else:
        topics = [f"{kind}/+" for kind in _KINDS]
    await show(follow(settings, [STATUS, *topics]), Screen(symbols), Console(highlight=False))


async def show(messages: AsyncIterator[Message | None], screen: Screen, console: Console) -> None:
    """Keep the board drawn in a terminal; anywhere else, print a line for each message."""
    if not console.is_terminal or console.is_dumb_terminal:
        async for message in messages:
            if line := screen.line(message):
                print(line, file=console.file, flush=True)
            screen.take(message)
        return

    async def read() -> None:
        async for message in messages:
            screen.take(message)

    reader = asyncio.create_task(read())
    try:
        with Live(screen, console=console, auto_refresh=False, vertical_overflow="crop") as live:
            drawn = None
            while not reader.done():
                await asyncio.wait([reader], timeout=_REDRAW_S)
                # Drawing costs far more than a tick does, so only when something has changed.
                if drawn != (now := (screen.version, screen.state, console.size)):
                    drawn = now
                    live.refresh()
    finally:
        reader.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await reader
