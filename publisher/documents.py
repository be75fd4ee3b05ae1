"""JSON named by its own hash, so that it is stored once and any change to it shows."""

import hashlib
from typing import NamedTuple

import msgspec

from publisher.errors import LedgerError

_encode = msgspec.json.Encoder().encode


class Document(NamedTuple):
    digest: str
    text: str


def digest_of(data: bytes) -> str:
    """The first 128 bits of SHA-256, in hexadecimal."""
    return hashlib.sha256(data).hexdigest()[:32]


def document(content: object) -> Document:
    data = _encode(content)
    return Document(digest_of(data), data.decode())


def checked(digest: str, text: str | None) -> Document:
    """What the ledger has under `digest`, if it still is what was stored."""
    if text is None or digest_of(text.encode()) != digest:
        raise LedgerError(
            f"stored document {digest} is missing or has been altered: "
            "restore the ledger from a backup"
        )
    return Document(digest, text)


def to_json(content: object) -> str:
    return _encode(content).decode()
