"""Ed25519 signatures of messages, over their canonical JSON (RFC 8785), and the keys for them."""

import base64
import codecs
import hashlib
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import rfc8785
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from publisher.errors import InputError

Json = Mapping[str, Any]
File = str | os.PathLike[str]

_MAX_KEY_BYTES = 1 << 16
_PUBLIC_PEM = re.compile(rb"-----BEGIN PUBLIC KEY-----.*?-----END PUBLIC KEY-----", re.DOTALL)


def signed_bytes(message: Json) -> bytes:
    """What a signature covers: every key of the message but `signature` itself."""
    return rfc8785.dumps({key: value for key, value in message.items() if key != "signature"})


def hash_of(message: Json) -> str:
    """The `previous_hash` of the revision that is stored after this one."""
    return hashlib.sha256(signed_bytes(message)).hexdigest()


class Signer:
    """The private key in a PEM file. No message or `repr` shows any of it."""

    def __init__(self, file: File) -> None:
        try:
            key = serialization.load_pem_private_key(_read(file, "signing key"), password=None)
        except (ValueError, TypeError, UnsupportedAlgorithm):
            key = None
        if not isinstance(key, Ed25519PrivateKey):
            raise InputError(
                f"{file} is not an Ed25519 private key in PEM, with no passphrase. Make one with "
                "`bondtape keygen FILE`."
            )
        self._key = key
        self.key_id = _id_of(key.public_key())

    def sign(self, message: Json) -> tuple[Json, str]:
        """The message with `key_id` and `signature` added, and its hash."""
        data = signed_bytes(message := {**message, "key_id": self.key_id})
        signature = base64.b64encode(self._key.sign(data)).decode()
        return {**message, "signature": signature}, hashlib.sha256(data).hexdigest()


class PublicKeys:
    """The keys that a reader trusts. Each PEM file may hold several."""

    def __init__(self, files: Iterable[File]) -> None:
        self._keys = {_id_of(key): key for file in files for key in _public_keys(file)}

    def fault(self, message: Json) -> str:
        """Why the message cannot be taken for the publisher's. Empty if its signature is good."""
        if "signature" not in message:
            return "it is not signed"
        key_id = str(message.get("key_id"))
        if key_id not in self._keys:
            return f"it is signed with the key {key_id[:16]!r}, which is not among those given"
        try:
            signature = base64.b64decode(message["signature"], validate=True)
            self._keys[key_id].verify(signature, signed_bytes(message))
        except (InvalidSignature, ValueError, TypeError, RecursionError):
            return "its signature does not match what it says"
        return ""


def write_new_key(file: Path) -> tuple[Path, str]:
    """Write a private key to `file`, and its public half beside it. Gives that file and its id."""
    key, pem = Ed25519PrivateKey.generate(), serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    public = key.public_key().public_bytes(pem, serialization.PublicFormat.SubjectPublicKeyInfo)
    if not file.name or file.suffix == ".pub":
        raise InputError("Name the private key's file, such as bondtape.key. Its half gets .pub.")
    public_file, written = file.with_suffix(".pub"), []
    try:
        for path, data, mode in ((file, private, 0o600), (public_file, public, 0o644)):
            descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
            written.append(path)
            with os.fdopen(descriptor, "wb") as opened:
                opened.write(data)
    except OSError as error:
        for each in written:
            each.unlink()
        raise InputError(f"Cannot write {path}: {error.strerror}. No key was made.") from None
    return public_file, _id_of(key.public_key())


def _id_of(key: Ed25519PublicKey) -> str:
    return hashlib.sha256(key.public_bytes_raw()).hexdigest()[:16]


def _public_keys(file: File) -> list[Ed25519PublicKey]:
    blocks = _PUBLIC_PEM.findall(_read(file, "public key"))
    try:
        keys = list(map(serialization.load_pem_public_key, blocks))
    except (ValueError, UnsupportedAlgorithm):
        keys = []
    usable = [key for key in keys if isinstance(key, Ed25519PublicKey)]
    if not usable or len(usable) < len(keys):
        raise InputError(
            f"{file} is not an Ed25519 public key in PEM. Give the .pub file that `bondtape "
            "keygen` wrote."
        )
    return usable


def _read(file: File, what: str) -> bytes:
    if "-----" in os.fspath(file):
        raise InputError(f"Give the name of the {what}'s file, and not the key itself.")
    try:
        with Path(file).expanduser().open("rb") as opened:
            data = opened.read(_MAX_KEY_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the {what} {file}: {error.strerror}.") from None
    if len(data) > _MAX_KEY_BYTES:
        raise InputError(f"{file} is over {_MAX_KEY_BYTES >> 10} KB, so it is not a {what}.")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):  # as PowerShell's > writes
        return data.decode("utf-16", "replace").encode()
    return data
