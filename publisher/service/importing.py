"""Files into the ledger, for the command line and the Python package alike."""

import datetime as dt
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from publisher.closing.outcome import listed
from publisher.ledger.importing import Added
from publisher.ledger.store import Ledger
from publisher.sources.files import Source, read_files


class Imported(NamedTuple):
    files: list[tuple[Source, Added]]
    warnings: list[str]


def read_sources(ledger: Ledger, paths: Sequence[Path], date: dt.date | None) -> list[Source]:
    """`date` serves the files that carry none."""
    return read_files(paths, date, ledger.inputs)


def import_files(ledger: Ledger, paths: Sequence[Path], date: dt.date | None = None) -> Imported:
    """Store every file or, if one is refused, none."""
    sources = read_sources(ledger, paths, date)
    results = ledger.inputs.add([(source.name, source.inputs) for source in sources])
    price_dates = {day for added in results for day in added.price_dates}
    warnings = [*unknown_cusips(ledger, sources), *_effect_on_closes(ledger, price_dates)]
    return Imported(list(zip(sources, results, strict=True)), warnings)


def summary(source: Source, added: Added) -> str:
    dates = sorted({str(source.first_date), str(source.last_date)})
    return (
        f"{source.name}: {source.kind}, {' to '.join(dates)}, {source.rows:,} rows "
        f"({added.new:,} records new, {added.changed:,} changed, {added.unchanged:,} as stored)"
    )


def unknown_cusips(ledger: Ledger, sources: Sequence[Source]) -> Iterator[str]:
    known = ledger.inputs.cusips()
    for source in sources:
        if unknown := {price.cusip for price in source.inputs.prices} - known:
            yield (
                f"{source.name} has prices for {len(unknown)} unknown CUSIPs: {listed(unknown)}. "
                "They are kept, and count once those securities are imported."
            )


def _effect_on_closes(ledger: Ledger, days: set[dt.date]) -> Iterator[str]:
    if not days:
        return
    closes = [close for close in ledger.closes.between(min(days), max(days)) if close.date in days]
    if final := {close.date for close in closes if close.status != "preliminary"}:
        yield (
            f"The final closes of {listed(final)} stand as they were struck. To strike them on "
            "these prices, run `bondtape restate FILE --reason TEXT`."
        )
    if waiting := {close.date for close in closes if close.status == "preliminary"}:
        yield (
            f"The closes of {listed(waiting)} are preliminary. A running service now finalises "
            "them; otherwise run `bondtape backfill` for those days."
        )
