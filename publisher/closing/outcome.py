"""What a reconciliation did and could not do, and the same in words for an operator."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from publisher.bonds.inputs import ClosingPrice
from publisher.messages import Close


@dataclass
class Outcome:
    stored: Counter[str] = field(default_factory=Counter)
    """New closes and revisions, by status."""
    dates: set[dt.date] = field(default_factory=set)
    evaluated: int = 0
    """How many of them were mostly evaluated."""
    revisions: list[tuple[Close | None, Close]] = field(default_factory=list)
    """Each close that was revised, before and after, and each added to a chain being reworked."""
    problems: dict[str, str] = field(default_factory=dict)
    no_prices: dict[dt.date, set[str]] = field(default_factory=lambda: defaultdict(set))
    """The indices left with no close on a day for want of prices or a curve."""
    holes: set[dt.date] = field(default_factory=set)
    """Days with prices that were left alone, as later closes are already chained past them."""
    too_early: set[str] = field(default_factory=set)
    """Indices asked for on days before their series began."""
    unpriced: set[str] = field(default_factory=set)
    suspect: set[str] = field(default_factory=set)
    """Closing prices far out of line with their neighbours'."""
    unused: list[ClosingPrice] = field(default_factory=list)
    """Corrections that some close could not take."""
    generation: int = 0
    """The ledger's generation that all this holds for."""


def notes(outcome: Outcome) -> Iterator[str]:
    if outcome.no_prices:
        symbols = set().union(*outcome.no_prices.values())
        yield (
            f"Skipped {_days(outcome.no_prices)} for {listed(symbols)}: no closing prices for what "
            "they hold, and no par curve (for TIPS, a real one). Import either to fill the gap."
        )
    if outcome.holes:
        yield (
            f"Left {_days(outcome.holes)} without some closes, as later ones are already final. "
            "To fill such a day and correct what follows, give its prices to `bondtape restate`."
        )
    if outcome.too_early:
        yield (
            f"The series of {listed(outcome.too_early)} began later, and an earlier start would "
            "change every level. For a longer history use another data folder, or a new symbol."
        )
    if outcome.unpriced:
        yield (
            f"{listed(outcome.unpriced)} joined an index with no price, and stood on the last par "
            "curve or else at 100. Import prices or a par curve to price new issues."
        )
    if outcome.suspect:
        yield (
            f"These closing prices were used, but are far out of line with their neighbours': "
            f"{listed(outcome.suspect)}. If one is wrong, correct it with `bondtape restate`."
        )
    if outcome.unused:
        corrections = {f"{price.cusip} on {price.date}" for price in outcome.unused}
        yield (
            f"Some closes did not take the prices of {listed(corrections)}: there is no close "
            "that day or at that `time`, or a price with a `time` outranks one without."
        )
    yield from grouped(outcome.problems)


def grouped(problems: Mapping[str, str]) -> Iterator[str]:
    """One line for all the indices that share a problem."""
    symbols = defaultdict(list)
    for symbol, problem in problems.items():
        symbols[problem].append(symbol)
    for problem, sharing in symbols.items():
        yield f"{listed(sharing)}: {problem}."


def listed(names: Iterable[object], most: int = 5) -> str:
    ordered = sorted(map(str, names))
    more = f" and {len(ordered) - most} more" if len(ordered) > most else ""
    return ", ".join(ordered[:most]) + more


def _days(days: Collection[object]) -> str:
    ordered = sorted(map(str, days))
    return (
        listed(days) if len(days) <= 3 else f"{len(days)} days from {ordered[0]} to {ordered[-1]}"
    )
