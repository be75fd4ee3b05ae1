"""The audit of signatures and links: is all that the ledger holds what its publisher stored?"""

import datetime as dt
from collections import Counter
from collections.abc import Iterator
from typing import Any, get_args

import msgspec

from publisher.ledger.records import StoredClose, StoredNotice
from publisher.ledger.signatures import Source
from publisher.ledger.store import Ledger
from publisher.signing import Json, PublicKeys, hash_of

_read_object = msgspec.json.Decoder(dict[str, Any]).decode


class SignatureAudit:
    """Checks the messages dated from `first` to `last`, and counts them as it goes."""

    def __init__(
        self, ledger: Ledger, keys: PublicKeys, first: dt.date | None, last: dt.date | None
    ) -> None:
        self.signed = 0
        self.from_before_signing = 0
        self._ledger, self._keys = ledger.with_withdrawn(), keys
        self._first, self._last = first or dt.date.min, last or dt.date.max

    def faults(self) -> Iterator[str]:
        for source in get_args(Source):
            yield from self._of_closes(source)
        yield from self._of_notices()
        if self.from_before_signing and not self.signed:
            yield "Nothing in that range is signed."

    def _of_closes(self, source: Source) -> Iterator[str]:
        signatures, has_begun = self._ledger.signatures, False
        # Read first: what a running service stores meanwhile then comes after these.
        unmet = signatures.last_hashes(source)
        hashes: dict[str, str] = {}
        for close in signatures.closes_as_stored(source):
            previous = hashes.get(close.symbol)
            message, hashes[close.symbol] = _read(close)
            if unmet.get(close.symbol) == hashes[close.symbol]:
                del unmet[close.symbol]
            has_begun |= "signature" in message
            if not self._is_checked(close.date, has_begun):
                continue
            name = f"{close.symbol} {close.date} revision {close.revision}"
            labels = [message.get(key) for key in ("symbol", "date", "revision", "status")]
            if fault := self._keys.fault(message):
                yield f"{name}: {fault}"
            elif labels != [close.symbol, str(close.date), close.revision, close.status]:
                yield f"{name}: it is stored under another symbol, date, revision or status"
            elif message.get("previous_hash") != previous:
                yield f"{name}: the revision stored before it is missing or has been altered"
        if self._last == dt.date.max:
            for symbol in sorted(unmet):
                yield f"{symbol}: its last signed revision is missing or has been altered"

    def _of_notices(self) -> Iterator[str]:
        has_begun, counts = False, Counter[dt.date]()
        for notice in self._ledger.signatures.notices_as_stored():
            message, _ = _read(notice)
            has_begun |= "signature" in message
            counts[notice.date] += notice.kind != "restatement"
            # An unsigned withdrawal of signed closes is a forgery, wherever it stands.
            is_due = has_begun or self._is_about_signed_closes(notice)
            if not self._is_checked(notice.date, is_due):
                continue
            name = f"The {notice.kind} notice of {notice.date}"
            date = message.get("date", message.get("last_date"))
            if fault := self._keys.fault(message):
                yield f"{name}: {fault}"
            elif (message.get("kind", message["type"]), date) != (notice.kind, str(notice.date)):
                yield f"{name}: it is stored under another kind or date"
            elif notice.kind != "restatement":
                if message["number"] != counts[notice.date]:
                    yield f"{name}: an earlier notice of that day is missing"
                    counts[notice.date] = message["number"]
                stored = {(close.symbol, close.revision) for close in self._closes_of(notice.date)}
                for symbol, revision in sorted(message["revisions"].items() - stored):
                    yield f"{name}: revision {revision} of {symbol}, which it names, is missing"

    def _is_checked(self, date: dt.date, must_be_signed: bool) -> bool:
        if not self._first <= date <= self._last:
            return False
        self.signed += must_be_signed
        self.from_before_signing += not must_be_signed
        return must_be_signed

    def _is_about_signed_closes(self, notice: StoredNotice) -> bool:
        """Only a withdrawal is sure to come after every revision of its day."""
        closes = self._closes_of(notice.date) if notice.kind == "withdrawn" else []
        return any("signature" in _read(close)[0] for close in closes)

    def _closes_of(self, day: dt.date) -> list[StoredClose]:
        stores = self._ledger.closes, self._ledger.navs
        return [close for store in stores for close in store.between(day, day, all_revisions=True)]


def _read(stored: StoredClose | StoredNotice) -> tuple[Json, str]:
    """The message and its hash. Both are empty if the text is damaged, so it fails as unsigned."""
    try:
        message = _read_object(stored.message)
        return message, hash_of(message)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return {}, ""
