"""Files into the ledger, for the command line and the Python package alike."""

import datetime as dt
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from publisher.closing.import_warnings import import_warnings
from publisher.closing.outcome import listed
from publisher.closing.rulebook import Rulebook
from publisher.indices.catalog import catalog
from publisher.ledger.importing import Added
from publisher.ledger.store import Ledger
from publisher.sources.files import Source, read_files


class Imported(NamedTuple):
    files: list[tuple[Source, Added]]
    warnings: list[str]


def read_sources(ledger: Ledger, paths: Sequence[Path], date: dt.date | None) -> list[Source]:
    """`date` serves the files that carry none."""
    return read_files(paths, date, ledger.inputs)


def import_files(
    ledger: Ledger,
    paths: Sequence[Path],
    date: dt.date | None = None,
    rulebook: Rulebook | None = None,
) -> Imported:
    """Store every file or, if one is refused, none. `rulebook` sets the limits for warnings."""
    sources = read_sources(ledger, paths, date)
    results = ledger.inputs.add([(source.name, source.inputs) for source in sources])
    files = list(zip(sources, results, strict=True))
    named = [(source.name, added) for source, added in files]
    doubts = import_warnings(ledger, rulebook or Rulebook(catalog()), named)
    return Imported(files, [*unknown_cusips(ledger, sources), *doubts])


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
