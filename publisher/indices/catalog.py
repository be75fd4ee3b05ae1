"""The built-in definitions, and users' own beside them."""

import tomllib
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from typing import Any

import msgspec

from feeds.errors import key_first
from publisher.errors import InputError
from publisher.indices.definition import Basket, IndexDefinition, Ladder, OnTheRunYield

_BUILT_IN = ("nyse", "small", "ice", "rbc", "ryan")
_IDENTITY = ("symbol", "name", "family", "methodology")
_OF_THE_UNDERLYING = ("close_time", "closes_with_nyse", "price_side", "settlement")


def built_in() -> list[IndexDefinition]:
    definitions = []
    for family in _BUILT_IN:
        file = resources.files(__package__) / "builtin" / f"{family}.toml"
        document = tomllib.loads(file.read_text("utf-8"))
        definitions += [_parse(document.get("all", {}) | table) for table in document["indices"]]
    return definitions


def catalog(
    tables: Sequence[Mapping[str, Any]] = (), base_levels: Mapping[str, float] | None = None
) -> list[IndexDefinition]:
    """Every index: the built-in ones, then those of the `[[indices]]` tables."""
    by_symbol = {definition.symbol: definition for definition in built_in()}
    for position, table in enumerate(tables):
        try:
            definition = _parse(_with_underlying(_inherit(table, by_symbol), table, by_symbol))
        except msgspec.ValidationError as error:
            raise InputError(key_first(error, f"indices[{position}]")) from None
        if definition.symbol in by_symbol:
            raise InputError(f"indices[{position}]: `symbol` {definition.symbol} is taken")
        by_symbol[definition.symbol] = definition
    return rebased(by_symbol.values(), base_levels or {})


def rebased(
    definitions: Iterable[IndexDefinition], base_levels: Mapping[str, float]
) -> list[IndexDefinition]:
    """The same indices, with other levels for some of them to start from."""
    by_symbol = {definition.symbol: definition for definition in definitions}
    for symbol, level in base_levels.items():
        if symbol not in by_symbol:
            raise InputError(f"base_levels: {symbol!r} is not among the indices")
        if isinstance(by_symbol[symbol], OnTheRunYield):
            raise InputError(f"base_levels: {symbol} is a yield, which has no base")
        try:
            by_symbol[symbol] = _parse(_fields(by_symbol[symbol]) | {"base_level": level})
        except msgspec.ValidationError as error:
            raise InputError(f"base_levels.{symbol}: {str(error).partition(' - at')[0]}") from None
    return list(by_symbol.values())


def _inherit(table: Mapping[str, Any], known: Mapping[str, IndexDefinition]) -> dict[str, Any]:
    """Fill in the rules of the index that `like` names."""
    fields = dict(table)
    if (like := fields.pop("like", None)) is None:
        return fields
    if not isinstance(like, str) or like not in known:
        raise msgspec.ValidationError(f"`like` names no index defined before it: {like!r}")
    rules = {key: value for key, value in _fields(known[like]).items() if key not in _IDENTITY}
    return rules | fields


def _with_underlying(
    fields: dict[str, Any], given: Mapping[str, Any], known: Mapping[str, IndexDefinition]
) -> dict[str, Any]:
    """Fill in what a leveraged index shares with its underlying. `given` is the user's table."""
    if fields.get("kind") != "leveraged" or not isinstance(symbol := fields.get("underlying"), str):
        return fields
    if not isinstance(underlying := known.get(symbol), Basket | Ladder):
        raise msgspec.ValidationError(
            f"`underlying` must name a basket or a ladder that is defined before it: {symbol!r}"
        )
    shared = {key: _fields(underlying)[key] for key in _OF_THE_UNDERLYING}
    for key in _OF_THE_UNDERLYING:
        if key in given and getattr(_parse(fields), key) != getattr(underlying, key):
            raise msgspec.ValidationError(f"`{key}` is always that of {symbol}: leave it out")
    return fields | shared


def _fields(definition: IndexDefinition) -> dict[str, Any]:
    return dict(msgspec.to_builtins(definition))


def _parse(table: Mapping[str, Any]) -> IndexDefinition:
    definition: IndexDefinition = msgspec.convert({"kind": "basket", **table}, IndexDefinition)
    return definition
