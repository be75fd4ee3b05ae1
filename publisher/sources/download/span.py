"""What one download of a data set is to cover, and whom it tells how it goes."""

import datetime as dt
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import msgspec

from publisher.errors import BondtapeError
from publisher.sources.download.client import Client, without_login
from publisher.sources.download.faulty_rows import Reading
from publisher.sources.files import Source

T = TypeVar("T")

Progress = Callable[[str, int, int | None], None]
"""Told a data set's label, the steps done, and the steps in all once that is known."""


@dataclass(frozen=True)
class Span:
    """What is wanted of one data set: everything from `first` on."""

    client: Client
    base_url: str
    label: str
    first: dt.date
    today: dt.date
    resumes: bool
    progress: Progress
    warn: Callable[[str], None]

    def years(self, earliest: int) -> Iterator[int]:
        """Each year wanted, reporting progress as the caller finishes with it."""
        years = range(max(self.first.year, earliest), self.today.year + 1)
        for done, year in enumerate(years, 1):
            yield year
            self.progress(self.label, done, len(years))

    async def get(self, path: str, shape: type[T], query: dict[str, str] | None = None) -> T:
        body = await self.client.get(f"{self.base_url}/{path}", query)
        try:
            return msgspec.json.decode(body, type=shape, strict=False)
        except (msgspec.DecodeError, UnicodeError) as error:
            name = without_login(f"{self.base_url}/{path}")
            raise BondtapeError(f"{name} did not answer as documented: {error}") from None

    def sources(self, reading: Reading) -> list[Source]:
        """The source, if there is one. If not, the notes it would have had become warnings."""
        if reading.source:
            return [reading.source]
        for _, note in reading.left_out:
            self.warn(f"{self.label}: {note}.")
        return []
