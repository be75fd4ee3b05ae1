"""Downloads the public reference data and curves."""

import asyncio
import datetime as dt
import logging
from collections.abc import AsyncGenerator, Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from publisher.errors import BondtapeError
from publisher.sources.download.client import DownloadError, connect
from publisher.sources.download.datasets import DATA_SETS, DataSet
from publisher.sources.download.settings import FetchSettings
from publisher.sources.download.span import Progress, Span, cancelled
from publisher.sources.files import Source

log = logging.getLogger(__name__)

_DAY = dt.timedelta(days=1)
_MOST_GAPS = 5
"""Of one data set in one fetch. Beyond that, one span covers them all."""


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
    stored_days: Mapping[str, Sequence[dt.date]] | None = None,
) -> AsyncGenerator[Source, None]:
    """All that indices from `since` need or, without it, what follows the dates in `have`.

    `stored_days` gives each data set's dates in order, so that its gaps are asked for again.
    The data sets download together, but are yielded one after another. Each comes oldest first
    and stops at its first failure, so storing each source as it arrives leaves no gap. Failures
    are raised together, at the end.
    """
    if since and since > today:
        raise BondtapeError(f"cannot fetch from {since}, which is after today. Give a past date.")
    start = since or dt.date(today.year - settings.history_years, 1, 1)
    urls = {data_set: url for data_set in DATA_SETS if (url := data_set.base_url(settings))}
    failures: dict[DataSet, BondtapeError] = {}
    async with connect(settings, set(urls.values())) as clients:
        downloads, reading = [], asyncio.Lock()
        for data_set, url in urls.items():
            whole = Span(
                client=clients[url],
                label=data_set.label,
                first=start - data_set.lead,
                history_from=start - data_set.lead,
                today=today,
                resumes=False,
                progress=progress,
                warn=warn,
                reading=reading,
            )
            spans = [whole]
            if not since and (latest := have.get(data_set.key)):
                spans = _gaps(data_set, whole, stored_days or {}) + _rest(data_set, whole, latest)
            downloads += [_Download(data_set, span) for span in spans]
        try:
            for download in downloads:
                while source := await download.sources.get():
                    yield source
                try:
                    await download.task
                except BondtapeError as error:
                    failures[download.data_set] = error
        finally:
            await cancelled([download.task for download in downloads])
    for extra in [data_set for data_set in failures if data_set.is_extra]:
        cause = failures.pop(extra)
        warn(f"Going on without new {extra.label}, which only refine evaluation: {cause}")
    if failures:
        raise _together(failures, since)


class _Download:
    """One span of a data set, under way. Its sources queue up, followed by None."""

    def __init__(self, data_set: DataSet, span: Span) -> None:
        self.data_set = data_set
        self.sources: asyncio.Queue[Source | None] = asyncio.Queue()
        self.task = asyncio.create_task(self._run(span))

    async def _run(self, span: Span) -> None:
        try:
            span.progress(span.label, 0, None)
            async for source in self.data_set.download(span):
                self.sources.put_nowait(source)
        finally:
            self.sources.put_nowait(None)


def _rest(data_set: DataSet, whole: Span, latest: dt.date) -> list[Span]:
    """What follows the ledger's latest date, unless the publisher can have nothing newer."""
    if data_set.current_for and whole.today - latest < data_set.current_for:
        return []
    return [replace(whole, first=min(latest, whole.today) - data_set.overlap, resumes=True)]


def _gaps(data_set: DataSet, whole: Span, stored: Mapping[str, Sequence[dt.date]]) -> list[Span]:
    """The parts of `whole` that lie between two stored days and should have had data."""
    if data_set.longest_pause is None:
        return []
    days, statements = list(stored.get(data_set.key, ())), stored.get("outstanding")
    if data_set.key == "auctions" and days and statements and statements[0] < days[0]:
        days.insert(0, dt.date.min)  # a statement's securities were auctioned before it
    gaps = [
        (max(before + _DAY, whole.first), after - _DAY)
        for before, after in pairwise(days)
        if after - before > data_set.longest_pause and whole.first < after <= whole.today
    ]
    if len(gaps) > _MOST_GAPS:
        gaps = [(gaps[0][0], gaps[-1][1])]
    # What the publisher really lacks is asked for each time, and must not be reported each time.
    quiet = replace(whole, warn=log.debug, progress=lambda *_: None)
    return [replace(quiet, first=first, last=last) for first, last in gaps]


def _together(failures: Mapping[DataSet, BondtapeError], since: dt.date | None) -> FetchError:
    again = f"bondtape fetch --from {since}" if since else "bondtape fetch"
    needed = sum(not data_set.is_extra for data_set in DATA_SETS)
    remedies = [e.remedy for e in failures.values() if isinstance(e, DownloadError) and e.remedy]
    advice = "\n".join(dict.fromkeys(remedies)) or "Check the network and the [fetch] settings."
    return FetchError(
        f"could not fetch {len(failures)} of {needed} data sets:\n"
        + "".join(f"  {data_set.label}: {error}\n" for data_set, error in failures.items())
        + f"{advice}\nThen run `{again}` again, which asks for whatever was missed; or download "
        "the files and import them.",
        {data_set.key for data_set in failures},
    )
