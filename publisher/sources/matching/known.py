"""What a file may lean on: the ledger's facts, and those of the files that come with it."""

import datetime as dt
from collections.abc import Collection
from typing import Protocol

from publisher.bonds.inputs import Inputs, ParCurve
from publisher.sources.matching.matcher import CURVE_DAYS, Securities


class Stored(Protocol):
    """A ledger's inputs."""

    def reference(self, first: dt.date, last: dt.date) -> tuple[Inputs, int]: ...

    def curves(self, first: dt.date, last: dt.date) -> list[ParCurve]: ...


class Known:
    """The ledger is asked only when a file needs it."""

    def __init__(self, stored: Stored | None = None) -> None:
        self._stored = stored
        self._read: list[Inputs] = []

    def add(self, inputs: Inputs) -> None:
        self._read.append(inputs)

    def curves(self, first: dt.date, last: dt.date) -> list[ParCurve]:
        stored = self._stored.curves(first, last) if self._stored else []
        return stored + [c for file in self._read for c in file.curves if first <= c.date <= last]

    def securities(self, days: Collection[dt.date]) -> Securities:
        first, last, margin = min(days), max(days), dt.timedelta(days=CURVE_DAYS)
        stored = self._stored.reference(first, last)[0].tranches if self._stored else []
        # A file corrects the ledger, and of equals the first counts.
        tranches = [tranche for file in self._read for tranche in file.tranches] + stored
        return Securities(tranches, self.curves(first - margin, last + margin))
