"""The `[tape]` settings."""

import re
from collections.abc import Iterator
from typing import Annotated
from urllib.parse import SplitResult, urlsplit

import msgspec

from publisher.errors import InputError

_PREFIX = re.compile(r"[A-Za-z0-9_-]+(/[A-Za-z0-9_-]+)*")


class _SettingError(InputError, ValueError):
    """A ValueError too, so that msgspec adds the key's place in a settings file."""


class TapeSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Where the tape goes. A user name or password in a URL wins over the ones here."""

    broker: str | list[str] | None = None
    prefix: str = "tape/v1"
    embedded_listen: str = "127.0.0.1:1883"
    username: str | None = None
    password_env: str = "BONDTAPE_BROKER_PASSWORD"
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    heartbeat_s: Annotated[float, msgspec.Meta(gt=0, le=3600)] = 5
    max_message_bytes: Annotated[int, msgspec.Meta(ge=2048)] | None = None

    def __post_init__(self) -> None:
        if self.broker == []:
            raise _SettingError("`broker` is an empty list: leave it out for the embedded broker")
        for url in self.urls:
            split_broker_url(url)
        split_listen(self.embedded_listen)
        if not _PREFIX.fullmatch(self.prefix):
            raise _SettingError(
                f"`prefix` is {self.prefix!r}: use letters, digits, - and _ in levels "
                "joined by /, as in tape/v1"
            )
        if self.key_file and not self.cert_file:
            raise _SettingError("`key_file` needs `cert_file`, the certificate that it belongs to")

    @property
    def urls(self) -> list[str]:
        """The brokers in the order they are tried, passwords included."""
        return [self.broker] if isinstance(self.broker, str) else self.broker or []

    def __rich_repr__(self) -> Iterator[tuple[str, object]]:  # type: ignore[override]
        shown = msgspec.structs.asdict(self) | {"broker": [without_login(u) for u in self.urls]}
        yield from shown.items()

    def __repr__(self) -> str:
        return f"TapeSettings({', '.join(f'{k}={v!r}' for k, v in self.__rich_repr__())})"


def without_login(url: str) -> str:
    """`url` as it may be shown, even when it is malformed."""
    return re.sub(r"(?s)^(\w+://)?.*@", r"\1", url)


def split_broker_url(url: str) -> SplitResult:
    try:
        parts = urlsplit(url)
        (parts.hostname or "").encode("idna")
        extras = parts.path.strip("/") or parts.query or parts.fragment
        if parts.scheme in ("mqtt", "mqtts") and parts.hostname and parts.port != 0 and not extras:
            return parts
    except ValueError:
        pass
    raise _SettingError(
        f"`broker` is {without_login(url)!r}: write mqtt://HOST:PORT or mqtts://HOST:PORT, "
        "with any USER:PASSWORD@ percent-encoded"
    )


def split_listen(address: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9._-]+)):([0-9]{1,5})", address)
    if not match or int(match[3]) > 65535:
        raise _SettingError(
            f"`embedded_listen` is {address!r}: write HOST:PORT, as in 127.0.0.1:1883"
        )
    return match[1] or match[2], int(match[3])
