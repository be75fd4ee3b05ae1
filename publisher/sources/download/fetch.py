"""Downloads the public reference data and curves."""

import datetime as dt
import logging
from collections.abc import AsyncIterator, Callable, Mapping

from publisher.errors import BondtapeError
from publisher.sources.download.client import UnreachableError, connect
from publisher.sources.download.datasets import DATA_SETS
from publisher.sources.download.settings import FetchSettings
from publisher.sources.download.span import Progress, Span
from publisher.sources.files import Source

log = logging.getLogger(__name__)


class FetchError(BondtapeError):
    """Some data sets are incomplete. The others were fetched."""

    def __init__(self, message: str, data_sets: set[str]) -> None:
        super().__init__(message)
        self.data_sets = data_sets


async def fetch(
    settings: FetchSettings,
    *,
    since: dt.date | None,
    have: Mapping[str, dt.date],
    today: dt.date,
    progress: Progress,
    warn: Callable[[str], None] = log.warning,
) -> AsyncIterator[Source]:
    """All that indices from `since` need or, without it, what follows the dates in `have`.

    Each data set comes oldest first and stops at its first failure, so storing each source as it
    arrives leaves no gap for the next run to miss. Failures are raised together, at the end.
    """
    if since and since > today:
        raise BondtapeError(f"cannot fetch from {since}, which is after today. Give a past date.")
    start = since or dt.date(today.year - settings.history_years, 1, 1)
    failures: dict[str, str] = {}
    unreachable: set[str] = set()
    async with connect(settings) as client:
        for data_set in DATA_SETS:
            url, label = data_set.base_url(settings).rstrip("/"), data_set.label
            latest = None if since else have.get(data_set.key)
            if not url or (
                latest and data_set.current_for and today - latest < data_set.current_for
            ):
                continue
            first = min(latest, today) - data_set.overlap if latest else start - data_set.lead
            span = Span(client, url, label, first, today, latest is not None, progress, warn)
            try:
                if url in unreachable:
                    raise BondtapeError("not tried, as the same service did not answer")
                progress(label, 0, None)
                async for source in data_set.download(span):
                    yield source
            except BondtapeError as error:
                if isinstance(error, UnreachableError):
                    unreachable.add(url)
                if data_set.is_extra:
                    warn(f"Going on without new {label}, which only refine evaluation: {error}")
                else:
                    failures[data_set.key] = f"{label}: {error}"
    if failures:
        again = f"bondtape fetch --from {since}" if since else "bondtape fetch"
        needed = sum(not data_set.is_extra for data_set in DATA_SETS)
        raise FetchError(
            f"could not fetch {len(failures)} of {needed} data sets:\n"
            + "".join(f"  {failure}\n" for failure in failures.values())
            + f"Check the network and the [fetch] settings, then run `{again}` again; or "
            "download the files and import them.",
            set(failures),
        )
