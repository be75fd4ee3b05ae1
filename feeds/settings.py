"""The `[[feeds]]` tables: what every feed is told, and finding the adapter for each."""

import pkgutil
from collections.abc import Iterator
from functools import partial
from inspect import get_annotations
from pathlib import Path
from typing import Annotated, Any

import msgspec

from feeds.errors import FeedError, key_first
from feeds.link import Link
from feeds.quote import Unit
from feeds.secret import Secret
from feeds.symbols import symbol_table

__all__ = ["FeedError", "FeedSettings", "Seconds", "check_feeds", "parse_feeds"]

ENTRY_POINT_GROUP = "bondtape.feeds"
_BUILT_IN = {
    "tcp": "feeds.adapters.tcp:TcpFeed",
    "websocket": "feeds.adapters.websocket:WebSocketFeed",
    "http": "feeds.adapters.http:HttpFeed",
    "mqtt": "feeds.adapters.mqtt:MqttFeed",
    "fix": "feeds.adapters.fix.feed:FixFeed",
    "ibkr": "feeds.adapters.ibkr:IbkrFeed",
    "file": "feeds.adapters.file:FileFeed",
}

Seconds = Annotated[float, msgspec.Meta(gt=0, le=86_400)]


class FeedSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """An adapter is a subclass that adds its own settings and defines `run`.

    In `__post_init__`, raise `ValueError("key: what is wrong")` to have the key named.
    """

    type: str
    name: Annotated[str, msgspec.Meta(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}\Z")]
    priority: int
    unit: Unit = "price"
    silence_s: Seconds = 60.0
    connect_timeout_s: Seconds = 10.0
    retry_max_s: Seconds = 5.0
    max_message_bytes: Annotated[int, msgspec.Meta(ge=256, le=1 << 26)] = 1 << 20
    symbols: dict[str, str] = {}

    async def run(self, link: Link) -> None:
        """Connect once, call `link.connected()`, and pass on messages until the source is lost."""
        raise NotImplementedError

    def vendor_symbols(self) -> dict[str, str]:
        """The `symbols` table, unless the adapter has a setting of its own by that name."""
        declaring = [cls for cls in type(self).__mro__ if "symbols" in get_annotations(cls)]
        return self.symbols if declaring == [FeedSettings] else {}

    def check(self) -> None:
        """Raise FeedError if a secret or file that connecting needs cannot be had."""
        for secret in _secrets_in(msgspec.structs.astuple(self)):
            secret.reveal()


def parse_feeds(tables: list[dict[str, Any]], base_dir: Path) -> list[FeedSettings]:
    """The settings of each table. Secrets are not read: most commands run without them."""
    feeds: list[FeedSettings] = []
    for place, table in enumerate(tables):
        key = f"feeds[{place}]"
        if not isinstance(table, dict):
            raise FeedError(f"{key}: expected a table; start each feed with [[feeds]]")
        adapter = _adapter(table.get("type"), key)
        taken = [feed.name for feed in feeds]
        name = _free_name(table["type"], taken + [_name_of(other) for other in tables])
        try:
            feed = msgspec.convert(
                {"name": name, "priority": place} | table | _lists_of_one(table, adapter),
                adapter,
                dec_hook=partial(_custom_value, base_dir),
            )
            symbol_table(feed.vendor_symbols())
        except (msgspec.ValidationError, ValueError) as error:
            raise FeedError(key_first(error, key, adapter.__struct_encode_fields__)) from None
        if feed.name in taken:
            raise FeedError(f"{key}.name: another feed is called {feed.name!r}; rename one")
        feeds.append(feed)
    return feeds


def check_feeds(feeds: list[FeedSettings]) -> None:
    """Fail at start-up, not at the first connection, if a secret or certificate is missing."""
    for place, feed in enumerate(feeds):
        try:
            feed.check()
        except FeedError as error:
            raise FeedError(f"feeds[{place}] ({feed.name}): {error}") from None


def _adapter(kind: object, key: str) -> type[FeedSettings]:
    if isinstance(kind, str) and kind in _BUILT_IN:
        built_in: type[FeedSettings] = pkgutil.resolve_name(_BUILT_IN[kind])
        return built_in
    from importlib.metadata import entry_points

    installed = {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}
    if not isinstance(kind, str) or kind not in installed:
        cause = "missing" if kind is None else f"there is no {kind!r} adapter"
        raise FeedError(f"{key}.type: {cause}; choose from {', '.join([*_BUILT_IN, *installed])}")
    entry = installed[kind]
    try:
        adapter = entry.load()
    except Exception as error:
        raise FeedError(f"{key}.type: cannot load {entry.value}: {error}") from error
    if not (isinstance(adapter, type) and issubclass(adapter, FeedSettings)):
        raise FeedError(f"{key}.type: {entry.value} is not a subclass of FeedSettings")
    return adapter


def _lists_of_one(table: dict[str, Any], adapter: type[FeedSettings]) -> dict[str, list[str]]:
    """A single text may stand for a list of texts, such as one `subscribe` message."""
    lists = [field.name for field in msgspec.structs.fields(adapter) if field.default == ()]
    return {name: [table[name]] for name in lists if isinstance(table.get(name), str)}


def _name_of(table: object) -> Any:
    return table.get("name") if isinstance(table, dict) else None


def _free_name(kind: str, taken: list[str]) -> str:
    name, number = kind, 1
    while name in taken:
        number += 1
        name = f"{kind}-{number}"
    return name


def _custom_value(base_dir: Path, kind: type, value: object) -> Secret | Path:
    if not isinstance(value, str):
        raise TypeError(f"expected text, got {type(value).__name__}")
    if kind is Secret:
        return Secret(value, base_dir)
    if kind is Path:
        return Path(value) if value == "-" else base_dir / Path(value).expanduser()
    raise NotImplementedError(f"a setting cannot be a {kind.__name__}")


def _secrets_in(value: object) -> Iterator[Secret]:
    if isinstance(value, Secret):
        yield value
    elif isinstance(value, dict | list | tuple):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _secrets_in(part)
