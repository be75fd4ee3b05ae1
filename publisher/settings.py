"""The settings file. Every key is optional, and a wrong one is refused by name."""

import codecs
import datetime as dt
import logging
import os
import re
import tomllib
from pathlib import Path
from typing import Any

import msgspec
from msgspec import field
from msgspec.structs import replace

from feeds.errors import FeedError, key_first
from feeds.settings import parse_feeds
from publisher.bonds.calendar import Calendar, DayOverride
from publisher.book.limits import QuoteLimits
from publisher.closing.rulebook import CloseSettings, Rulebook
from publisher.engine.schedule import ScheduleSettings
from publisher.errors import InputError
from publisher.indices.catalog import catalog
from publisher.origins import as_origin
from publisher.service.funds import FundSettings
from publisher.service.plan import Plan
from publisher.sources.download.settings import FetchSettings
from publisher.tape.settings import TapeSettings

log = logging.getLogger(__name__)

_WITHOUT_EFFECT = [("closes", "max_unsupported")]
_WITHOUT_EFFECT += [("quotes", key) for key in ("large_jump_bp", "max_drift_bp", "spread_drift_bp")]
LEDGER_URL_VARIABLE = "BONDTAPE_LEDGER_URL"
_MAX_BYTES = 16 << 20
_TIME_KEYS = ("close_time", "first_tick", "last_tick", "daily_at")


class _Table(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class _Http(_Table, frozen=True):
    listen: str = "127.0.0.1:8080"
    allow_origins: list[str] = []

    def __post_init__(self) -> None:
        self.allow_origins[:] = map(as_origin, self.allow_origins)


class _Ledger(_Table, frozen=True):
    url: str | None = None


class _Signing(_Table, frozen=True):
    key_file: str | None = None

    def __post_init__(self) -> None:
        if self.key_file is not None and (not self.key_file or "-----" in self.key_file):
            raise ValueError("`key_file` must be the name of the key's file")


class _Capture(_Table, frozen=True):
    folder: str | None = None


class _File(_Table, frozen=True):
    symbols: list[str] = []
    tape: TapeSettings = field(default_factory=TapeSettings)
    http: _Http = field(default_factory=_Http)
    ledger: _Ledger = field(default_factory=_Ledger)
    signing: _Signing = field(default_factory=_Signing)
    schedule: ScheduleSettings = field(default_factory=ScheduleSettings)
    closes: CloseSettings = field(default_factory=CloseSettings)
    quotes: QuoteLimits = field(default_factory=QuoteLimits)
    capture: _Capture = field(default_factory=_Capture)
    fetch: FetchSettings = field(default_factory=FetchSettings)
    base_levels: dict[str, float] = {}
    calendar: list[DayOverride] = []
    feeds: list[dict[str, Any]] = []
    indices: list[dict[str, Any]] = []
    funds: list[FundSettings] = []


def load_plan(path: Path | None, data_dir: Path) -> Plan:
    """The plan of a live run. Paths in the file are relative to the file's folder."""
    try:
        tables = read_toml(path) if path else {}
        return _plan(msgspec.convert(tables, _File), path.parent if path else Path(), data_dir)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: {key_first(error)}") from None
    except (FeedError, InputError) as error:
        raise InputError(f"{path}: {error}") from None


def _plan(file: _File, folder: Path, data_dir: Path) -> Plan:
    def located(name: str | None) -> str | None:
        return name and str((folder / Path(name).expanduser()).absolute())

    for table, key in _WITHOUT_EFFECT:
        given = getattr(file, table)
        if getattr(given, key) != getattr(type(given)(), key):
            log.warning("`[%s] %s` has no effect any more: see docs/upgrading.md.", table, key)
    closes = replace(file.closes, folder=located(file.closes.folder))
    definitions = catalog(file.indices, file.base_levels)
    fund_times = [fund.close_time for fund in file.funds]
    rulebook = Rulebook(
        definitions, Calendar(file.calendar), file.schedule, closes, fund_close_times=fund_times
    )
    taken = set(rulebook.symbols)
    for place, fund in enumerate(file.funds):
        if fund.symbol in taken:
            raise InputError(f"funds[{place}]: `symbol` {fund.symbol} is taken")
        taken.add(fund.symbol)
    try:
        rulebook = rulebook.only(file.symbols)
    except InputError as error:
        raise InputError(f"symbols: {error}") from None

    tape_files = ("password_file", "ca_file", "cert_file", "key_file")
    capture = located(file.capture.folder)
    return Plan(
        data_dir=data_dir,
        ledger_url=os.environ.get(LEDGER_URL_VARIABLE) or file.ledger.url,
        key_file=located(file.signing.key_file),
        rulebook=rulebook,
        tape=replace(file.tape, **{key: located(getattr(file.tape, key)) for key in tape_files}),
        listen=file.http.listen,
        allow_origins=file.http.allow_origins,
        feeds=parse_feeds(file.feeds, folder),
        funds=[replace(fund, holdings=located(fund.holdings)) for fund in file.funds],
        limits=file.quotes,
        fetch=replace(file.fetch, ca_file=located(file.fetch.ca_file)),
        capture_dir=Path(capture) if capture else None,
    )


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the settings: {error.strerror}") from None
    if len(data) > _MAX_BYTES:
        raise InputError(f"a settings file is at most {_MAX_BYTES >> 20} MB")
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig")
        tables: dict[str, Any] = with_times(tomllib.loads(re.sub(r"\r\n?", "\n", text)))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text: save the file as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None
    return tables


def with_times(value: Any, key: str = "") -> Any:
    """Take "15:00" for a time of day, which TOML itself spells 15:00:00."""
    if isinstance(value, dict):
        return {name: with_times(each, name) for name, each in value.items()}
    if isinstance(value, list):
        return [with_times(each) for each in value]
    if key in _TIME_KEYS and (match := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", str(value))):
        return dt.time(int(match[1]), int(match[2]))
    return value
