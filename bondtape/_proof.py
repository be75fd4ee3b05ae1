"""A subscriber's check that each close is the publisher's, and that none was left out."""

from collections.abc import Callable
from typing import Any

import msgspec

from publisher.messages import Close, Message, Notice, Restatement
from publisher.signing import PublicKeys, hash_of

_read_object = msgspec.json.Decoder(dict[str, Any]).decode


class Proof:
    """`report` hears of each fault once, in a sentence."""

    def __init__(self, keys: PublicKeys, report: Callable[[str], object]) -> None:
        self.has_gap = False
        """Whether a revision was found to be missing since this was last cleared."""
        self._keys, self._report = keys, report
        self._seen: set[str] = set()
        self._followed: set[str] = set()
        self._earliest: dict[str, Close] = {}

    def accepts(self, message: Message, payload: bytes) -> bool:
        """Whether to pass on a message. The payload has any keys that this release lacks."""
        if not isinstance(message, Close | Notice | Restatement):
            return True
        try:
            content = _read_object(payload)
        except msgspec.DecodeError:  # such as a number too large, under a key of no known type
            content = {}
        if fault := self._keys.fault(content):
            self._report(f"Refused {_name(message)}: {fault}.")
            return False
        if isinstance(message, Close) and (own := hash_of(content)) not in self._seen:
            self._seen.add(own)
            self._check_link(message)
        return True

    def _check_link(self, close: Close) -> None:
        """Nothing is known of what came before the earliest close that a subscriber was given."""
        earliest, previous = self._earliest.setdefault(close.symbol, close), close.previous_hash
        is_start = (close.date, close.revision) <= (earliest.date, earliest.revision)
        if is_start:
            self._earliest[close.symbol] = close
        # Each symbol's first revision follows from nothing, and so from the symbol alone.
        if (link := previous or close.symbol) in self._followed:
            self._report(f"The history before {_name(close)} has been rewritten.")
        elif previous not in self._seen and not is_start:
            self.has_gap = True
            self._report(f"The revision stored before {_name(close)} has not arrived.")
        self._followed.add(link)


def _name(message: Close | Notice | Restatement) -> str:
    if isinstance(message, Close):
        return f"{message.symbol[:32]!r} {message.date} revision {message.revision}"
    return "a restatement" if isinstance(message, Restatement) else f"a {message.kind} notice"
