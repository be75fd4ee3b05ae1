"""A file's bytes and text: size limits, compression and encodings."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from publisher.errors import InputError

MAX_BYTES = 256 * 2**20
"""The most a file may hold, before and after decompression."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel workbook",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
    b"\xfd7zXZ": "an xz archive",
    b"BZh9": "a bzip2 archive",
    b"\x28\xb5\x2f\xfd": "a zstd archive",
}
_CONTROLS = re.compile(rb"[\x00-\x08\x0e-\x19]")


def too_large(name: str, limit: int) -> InputError:
    return InputError(
        f"{name} holds more than {limit // 2**20} MB, the limit. Split it into smaller files."
    )


def load(path: Path) -> bytes:
    """The file's content, decompressed if it is gzipped."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise too_large(str(path), MAX_BYTES)
        with path.open("rb") as file:
            data = _read_within_limit(str(path), file)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        return _read_within_limit(str(path), gzip.GzipFile(fileobj=io.BytesIO(data)))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}). Copy it again.") from None


def _read_within_limit(name: str, stream: io.BufferedIOBase) -> bytes:
    data = io.BytesIO()
    while block := stream.read(2**20):
        data.write(block)
        if data.tell() > MAX_BYTES:
            raise too_large(name, MAX_BYTES)
    return data.getvalue()


def as_utf8(name: str, data: bytes) -> bytes:
    """Text in UTF-8 without a byte-order mark, whatever it was saved in."""
    for magic, what in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise InputError(f"{name} is {what}. Save it as CSV or xlsx.")
    if encoding := _wide_encoding(data):
        try:
            data = data.decode(encoding).encode()
        except UnicodeError:
            raise InputError(f"{name} is damaged {encoding} text. Save it as UTF-8.") from None
    if not data.isascii():
        data = _from_code_page(data.replace(codecs.BOM_UTF8, b""))
    data = data.rstrip(b"\x00\x1a")  # padding, and DOS's end-of-file mark
    if _CONTROLS.search(data, 0, 1024):
        raise InputError(f"{name} is not text. Save it as CSV, JSON or xlsx.")
    if not data or data.isspace():
        raise InputError(f"{name} is empty. Download or export it again.")
    return data


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2], data[1:200:2]
    if odd.count(0) > len(odd) / 2 and 0 not in even:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and 0 not in odd:
        return "utf-16-be"
    return None


def _from_code_page(data: bytes) -> bytes:
    # Every value we use is ASCII, on which the code pages agree, so a wrong guess is harmless.
    try:
        data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace").encode()
    return data
