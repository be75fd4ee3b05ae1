"""Downloads the public reference data and curves."""

import datetime as dt
from collections.abc import AsyncIterator, Callable, Mapping
from typing import TYPE_CHECKING, Annotated

import msgspec

from publisher.errors import BondtapeError

if TYPE_CHECKING:
    from publisher.sources.files import Source

Progress = Callable[[str, int, int | None], None]
"""Told a data set's label, the steps done, and the steps in all once that is known."""

Url = Annotated[str, msgspec.Meta(pattern=r"^https?://[^\s/?#]+[^\s?#]*$")]


class FetchSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    fiscal_data_url: Url = "https://api.fiscaldata.treasury.gov/services/api/fiscal_service"
    new_york_fed_url: Url = "https://markets.newyorkfed.org/api"
    treasury_url: Url = "https://home.treasury.gov/resource-center/data-chart-center/interest-rates"
    timeout_s: Annotated[float, msgspec.Meta(gt=0, le=3600)] = 60.0
    """For each request, from connecting to its last byte."""
    retries: Annotated[int, msgspec.Meta(ge=0, le=10)] = 3
    retry_wait_s: Annotated[float, msgspec.Meta(ge=0, le=60)] = 1.0
    """Before the first retry. It doubles each time, up to a minute."""
    history_years: Annotated[int, msgspec.Meta(ge=0, le=50)] = 5
    """Whole calendar years before this one to take of a data set that the ledger lacks."""
    daily_at: dt.time | None = None
    """When the service refreshes, in New York. Left out, it never does."""
    warn_after_days: Annotated[int, msgspec.Meta(ge=1)] = 10
    """The service warns when the latest auction result is older."""

    def __post_init__(self) -> None:
        if self.daily_at and self.daily_at.tzinfo:
            raise ValueError("daily_at is New York time: leave out the offset")


async def fetch(
    settings: FetchSettings,
    *,
    since: dt.date | None,
    have: Mapping[str, dt.date],
    today: dt.date,
    progress: Progress,
) -> AsyncIterator["Source"]:
    """All that indices from `since` need or, without it, what follows the dates in `have`.

    Each data set comes oldest first and stops at its first failure, so storing each source as it
    arrives leaves no gap for the next run to miss. Failures are raised together, at the end.
    """
    from publisher.sources.download.client import UnreachableError, connect
    from publisher.sources.download.datasets import DATA_SETS, Span

    if since and since > today:
        raise BondtapeError(f"cannot fetch from {since}, which is after today. Give a past date.")
    start = since or dt.date(today.year - settings.history_years, 1, 1)
    failures: list[str] = []
    unreachable: set[str] = set()
    async with connect(settings) as client:
        for data_set in DATA_SETS:
            url = data_set.base_url(settings).rstrip("/")
            if url in unreachable:
                failures.append(f"{data_set.label}: not tried, as the same service did not answer")
                continue
            latest = None if since else have.get(data_set.key)
            first = min(latest, today) - data_set.overlap if latest else start - data_set.lead
            span = Span(client, url, data_set.label, first, today, latest is not None, progress)
            progress(data_set.label, 0, None)
            try:
                async for source in data_set.download(span):
                    yield source
            except BondtapeError as error:
                failures.append(f"{data_set.label}: {error}")
                if isinstance(error, UnreachableError):
                    unreachable.add(url)
    if failures:
        again = f"bondtape fetch --from {since}" if since else "bondtape fetch"
        raise BondtapeError(
            f"could not fetch {len(failures)} of {len(DATA_SETS)} data sets:\n"
            + "".join(f"  {failure}\n" for failure in failures)
            + f"Check the network and the [fetch] settings, then run `{again}` again; or "
            "download the files and import them."
        )
