"""The one TLS set-up, for feeds and for the tape's brokers."""

import ssl
from pathlib import Path

from feeds.errors import FeedError

File = Path | str | None


def client_context(ca_file: File, cert_file: File, key_file: File) -> ssl.SSLContext:
    """It always checks the certificate and the host name. FeedError starts with the bad key."""
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise FeedError(
            f"ca_file: cannot use {ca_file} as PEM certificates: {error.strerror}"
        ) from None
    if cert_file:
        try:
            # With no password at all, OpenSSL would wait at the terminal for one.
            context.load_cert_chain(cert_file, key_file, password="")
        except OSError as error:
            raise FeedError(
                f"cert_file: cannot use {cert_file} and its key, which must be unencrypted PEM:"
                f" {error.strerror}"
            ) from None
    return context
