"""Files into the ledger, for the command line and the Python package alike."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import msgspec

from publisher.analytics.official import import_doubts
from publisher.bonds.calendar import Calendar
from publisher.bonds.inputs import Buyback, Inputs
from publisher.closing.corrections.import_warnings import import_warnings
from publisher.closing.outcome import listed
from publisher.closing.rulebook import Rulebook
from publisher.errors import InputError
from publisher.indices.catalog import catalog
from publisher.ledger.importing import Added
from publisher.ledger.store import Ledger
from publisher.sources.files import Source, read_files


class Imported(NamedTuple):
    files: list[tuple[Source, Added]]
    warnings: list[str]


def read_sources(
    ledger: Ledger, paths: Sequence[Path], date: dt.date | None, rulebook: Rulebook
) -> list[Source]:
    """`date` serves the files that carry none."""
    sources = read_files(paths, date, ledger.inputs, rulebook.definitions)
    return [with_redated_buybacks(ledger, each) for each in sources]


def with_redated_buybacks(ledger: Ledger, source: Source) -> Source:
    """A buyback is stored under its settlement date, which the first release took to be the next
    day. Where `source` has it a day later, the stored one is set to nothing, or both would count.
    """
    if not (given := source.inputs.buybacks):
        return source
    dates, days_of = {each.date for each in given}, defaultdict(list)
    for each in given:
        days_of[each.cusip, each.amount_usd].append(each.date)
    stored = ledger.inputs.reference(min(dates), max(dates))[0].buybacks
    calendar = Calendar()
    cancelled = [
        Buyback(old.cusip, old.date, 0.0)
        for old in stored
        if old.date not in dates
        and calendar.next_settlement_day(old.date) in days_of[old.cusip, old.amount_usd]
    ]
    inputs = msgspec.structs.replace(source.inputs, buybacks=[*given, *cancelled])
    return replace(source, inputs=inputs)


def stored_auctions(ledger: Ledger, first: dt.date) -> tuple[str, Inputs]:
    """Those from `first` on, as a named file: what `fetch` stored has none to give `restate`."""
    sales = ledger.inputs.tranches(ledger.inputs.cusips())
    since = [sale for sale in sales if sale.auction_date and sale.auction_date >= first]
    if not since:
        raise InputError(f"No auction from {first} on is stored: run `bondtape fetch`.")
    return f"the auctions from {first}", Inputs(tranches=since)


def import_files(
    ledger: Ledger,
    paths: Sequence[Path],
    date: dt.date | None = None,
    rulebook: Rulebook | None = None,
) -> Imported:
    """Store every file or, if one is refused, none. `rulebook` has the indices and limits."""
    rulebook = rulebook or Rulebook(catalog())
    return store_sources(ledger, read_sources(ledger, paths, date, rulebook), rulebook)


def store_sources(ledger: Ledger, sources: Sequence[Source], rulebook: Rulebook | None) -> Imported:
    results = ledger.inputs.add([(source.name, source.inputs) for source in sources])
    files = list(zip(sources, results, strict=True))
    named = [(source.name, added) for source, added in files]
    doubts = import_warnings(ledger, rulebook or Rulebook(catalog()), named)
    official = import_doubts(ledger, [x for added in results for x in added.stored.official_levels])
    return Imported(files, [*unknown_cusips(ledger, sources), *doubts, *official])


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
