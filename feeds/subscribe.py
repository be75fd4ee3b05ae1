"""Telling a source which securities are wanted, and telling it again when they change."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Iterable

from feeds.link import POLL_S, Link
from feeds.notation import isin_of
from feeds.secret import Secret


def render(
    template: str, cusips: list[str], join: Callable[[list[str]], str], symbols: Iterable[str] = ()
) -> list[str]:
    """The texts a template stands for: one per security or symbol, one for all, or just itself."""
    if symbols := list(symbols):
        if "{symbol}" in template:
            return [template.replace("{symbol}", symbol) for symbol in symbols]
        template = template.replace("{symbols}", join(symbols))
    if "{cusip}" in template or "{isin}" in template:
        return [
            template.replace("{cusip}", cusip).replace("{isin}", isin_of(cusip)) for cusip in cusips
        ]
    if "{cusips}" not in template and "{isins}" not in template:
        return [template]
    if "{isins}" in template:
        template = template.replace("{isins}", join([isin_of(cusip) for cusip in cusips]))
    return [template.replace("{cusips}", join(cusips))] if cusips else []


async def keep_subscribed(
    link: Link, templates: tuple[Secret, ...], send: Callable[[str], Awaitable[None]]
) -> None:
    """Send the subscribe messages, then whichever are new each time the securities change."""
    texts = [link.reveal(template) for template in templates]
    symbols = link.settings.vendor_symbols()
    cusips: list[str] | None = None
    sent: set[str] = set()
    while True:
        if (wanted := link.context.cusips() if texts else []) != cusips:
            cusips = list(wanted)
            messages = [
                message for text in texts for message in render(text, cusips, json.dumps, symbols)
            ]
            for message in messages:
                if message not in sent:
                    await send(message)
                    await link.pause()
            sent = set(messages)
            link.connected()
        await asyncio.sleep(POLL_S)
