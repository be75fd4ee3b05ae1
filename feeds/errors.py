"""The one error that feeds raise, and how any wrong setting is named."""

import re
from collections.abc import Sequence


class FeedError(Exception):
    """A wrong setting or a failed connection, in words that an operator can act on."""


def key_first(error: Exception, table: str = "", known: Sequence[str] = ()) -> str:
    """msgspec's "cause - at `$.key`" as "table.key: cause". `known` lists the table's keys."""
    cause, found, path = str(error).rpartition(" - at `$")
    cause, path = (cause, path.removesuffix("`")) if found else (path, "")
    if field := re.fullmatch(r"Object missing required field `(.*)`", cause):
        path, cause = f"{path}.{field[1]}", "missing"
    elif field := re.fullmatch(r"Object contains unknown field `(.*)`", cause, re.DOTALL):
        choices = f"; choose from {', '.join(known)}" if known and not path else ""
        path, cause = f"{path}.{field[1]}", f"no such setting{choices}"
    elif field := re.fullmatch(r"(\w+): (.*)", cause, re.DOTALL):
        path, cause = f"{path}.{field[1]}", field[2]
    key = (table + path).lstrip(".")
    return f"{key}: {cause}" if key else cause
