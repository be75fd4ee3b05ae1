"""The way out of a company's network: its proxy, and the authorities that sign its certificates."""

import os
import ssl
import urllib.request
from urllib.parse import urlsplit

from publisher.errors import InputError

_CA_VARIABLES = ("SSL_CERT_FILE", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE")


def trusted_authorities(ca_file: str | None) -> ssl.SSLContext:
    """The system's authorities, and those in `ca_file` and in the usual variables' files."""
    context = ssl.create_default_context()  # OpenSSL itself reads SSL_CERT_DIR
    files = {"[fetch] ca_file": ca_file} | {name: os.environ.get(name) for name in _CA_VARIABLES}
    for setting, path in files.items():
        try:
            if path and os.path.isdir(path):  # noqa: PTH112
                context.load_verify_locations(capath=path)
            elif path:
                context.load_verify_locations(cafile=path)
        except OSError as error:
            cause = "it holds none" if isinstance(error, ssl.SSLError) else error.strerror
            raise InputError(
                f"{setting}: cannot read PEM certificates from {path}: {cause}."
            ) from None
    return context


def proxy_for(url: str) -> str | None:
    """The URL of the proxy that the environment names for `url`. Like curl, takes `host:port`."""
    target = urlsplit(url)
    named = urllib.request.getproxies().get(target.scheme, "").strip()
    if not named or urllib.request.proxy_bypass(target.netloc.rpartition("@")[2]):
        return None
    proxy = named if "://" in named else f"http://{named}"
    try:
        parts = urlsplit(proxy)
        is_usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_usable = False
    if not is_usable:  # the value is not shown, as it may hold a password
        raise InputError(
            f"{target.scheme.upper()}_PROXY does not name an HTTP proxy. Write it as host:port or "
            "http://user:password@host:port, with any special character of the login "
            "percent-encoded."
        )
    return proxy


def without_login(url: str) -> str:
    """`url` for a message: a mirror's or a proxy's may hold a password."""
    scheme, _, rest = url.partition("://")
    host, slash, path = rest.partition("/")
    return f"{scheme}://{host.rpartition('@')[2]}{slash}{path}"
