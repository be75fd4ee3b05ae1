"""What a run did and could not do, and the same in words for an operator."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from publisher.bonds.inputs import ClosingPrice
from publisher.closing.due import LeftOut
from publisher.messages import Close

MAX_LISTED = 2000
"""How many revisions and findings are kept to be shown."""
_MAX_OBJECTIONS = 5


class Objection(NamedTuple):
    date: dt.date
    text: str


@dataclass
class Tally:
    """A count of new closes and revisions."""

    stored: Counter[str] = field(default_factory=Counter)
    """By status."""
    dates: set[dt.date] = field(default_factory=set)
    evaluated: int = 0
    """How many were mostly evaluated."""
    revised: int = 0
    """How many replace an earlier revision."""

    def count(self, closes: Sequence[Close]) -> None:
        self.stored.update(close.status for close in closes)
        self.dates.update(close.date for close in closes)
        self.evaluated += sum(close.evaluated >= 0.5 for close in closes)
        self.revised += sum(close.revision > 1 for close in closes)

    def add(self, other: "Tally") -> None:
        self.stored += other.stored
        self.dates |= other.dates
        self.evaluated += other.evaluated
        self.revised += other.revised


@dataclass
class Outcome(Tally):
    """What a run has stored, and what an operator should know besides."""

    revisions: list[tuple[Close | None, Close]] = field(default_factory=list)
    """The first closes that were revised, before and after, or added to a chain being reworked."""
    held: dict[str, Objection] = field(default_factory=dict)
    """Each symbol's first close that the review keeps preliminary."""
    refused: dict[str, Objection] = field(default_factory=dict)
    """Each index's first day whose new input the review kept out of a chain of final closes."""
    overruled: dict[str, Objection] = field(default_factory=dict)
    """Each symbol's first close that was corrected to something the review objects to."""
    late_starts: dict[str, dt.date] = field(default_factory=dict)
    """The first close of each new series that could not begin when it was asked to."""
    problems: dict[str, str] = field(default_factory=dict)
    no_prices: dict[dt.date, set[str]] = field(default_factory=lambda: defaultdict(set))
    """The symbols left with no close on a day for want of prices or a curve."""
    holes: set[dt.date] = field(default_factory=set)
    """Days with prices that were left alone, as later closes are already chained past them."""
    too_early: set[str] = field(default_factory=set)
    """Indices asked for on days before their series began."""
    set_aside: set[tuple[dt.date, str]] = field(default_factory=set)
    """Input that some close did not believe: its day, and why."""
    unused: set[ClosingPrice] = field(default_factory=set)
    """Restated prices that some close could not take."""
    generation: int = 0
    """The ledger's generation that all this holds for."""

    def start_again(self) -> None:
        """Forget what was only noted, when the work is redone. What was stored still counts."""
        for noted in (self.held, self.refused, self.no_prices, self.revisions, self.problems):
            noted.clear()

    def note_held(self, symbol: str, day: dt.date, objection: str) -> None:
        self.held.setdefault(symbol, Objection(day, objection))

    def note_refused(self, symbol: str, day: dt.date, objection: str) -> None:
        self.refused.setdefault(symbol, Objection(day, objection))

    def note_overruled(self, symbol: str, day: dt.date, objection: str) -> None:
        self.overruled.setdefault(symbol, Objection(day, objection))

    def note_problem(self, symbol: str, problem: str) -> str:
        """Keeps each symbol's first problem, and returns that one."""
        return self.problems.setdefault(symbol, problem)

    def note_late_start(self, symbol: str, day: dt.date) -> None:
        self.problems.pop(symbol, None)
        self.late_starts[symbol] = day

    def note_revisions(self, before: Close | None, closes: Sequence[Close]) -> None:
        self.revisions += [(before, close) for close in closes][: MAX_LISTED - len(self.revisions)]

    def note_set_aside(self, day: dt.date, causes: Iterable[str]) -> None:
        if len(self.set_aside) < MAX_LISTED:
            self.set_aside.update((day, cause) for cause in causes)

    def note_unpriced(self, symbols: Collection[str], day: dt.date) -> None:
        if symbols:
            self.no_prices[day].update(symbols)

    def note_used(self, prices: Collection[ClosingPrice]) -> None:
        self.unused.difference_update(prices)

    def note_left_out(self, symbol: str, day: dt.date, reason: LeftOut) -> None:
        if reason == "before its series":
            self.too_early.add(symbol)
        elif reason == "behind final closes":
            self.holes.add(day)
        else:
            self.note_problem(symbol, "its file has no date: set `as_of`")

    def note_end(self, generation: int) -> None:
        self.generation = generation


def notes(outcome: Outcome) -> Iterator[str]:
    if outcome.no_prices:
        symbols = set().union(*outcome.no_prices.values())
        yield (
            f"Skipped {listed_days(outcome.no_prices)} for {listed(symbols)}: no closing prices "
            "for what they hold, and no par curve (for TIPS, a real one). Import either, then run "
            "`bondtape backfill`. If later closes are final, give it to `bondtape restate`."
        )
    if outcome.holes:
        yield (
            f"Left {listed_days(outcome.holes)} without some closes, as later ones are already "
            "final. To fill such a day and correct what follows, give its prices or curve to "
            "`bondtape restate`."
        )
    if outcome.too_early:
        yield (
            f"The series of {listed(outcome.too_early)} began later, and an earlier start would "
            "change every level. For a longer history use another data folder, or a new symbol."
        )
    if outcome.set_aside:
        latest = sorted(outcome.set_aside)[-_MAX_OBJECTIONS:]
        yield from (f"Input of {day} was set aside: {cause}." for day, cause in latest)
        more = len(outcome.set_aside) - len(latest)
        yield (
            (f"So was other input, on {more} earlier occasions. " if more else "")
            + "The closes use the rest of the evidence. To mend a file, give the right one to "
            "`bondtape restate`. If it was right as it is, add --force."
        )
    if outcome.unused:
        corrections = {f"{price.cusip} on {price.date}" for price in outcome.unused}
        yield (
            f"Some closes did not take the prices of {listed(corrections)}: there is no close "
            "that day or at that `time`, or a price with a `time` outranks one without."
        )
    late = {
        s: f"began on {day}, the first day that it could" for s, day in outcome.late_starts.items()
    }
    yield from grouped(late)
    yield from grouped(outcome.problems)
    yield from _objections(
        outcome.held,
        "the close of {date} is held: {text}",
        "A held close stays preliminary until better input is imported. To make it final as it "
        "is, run `bondtape release SYM --date D --reason TEXT`.",
    )
    yield from _objections(
        outcome.refused,
        "the new input for {date} was not used: {text}",
        "Later closes are final, and that would correct them. If it is right, give it to "
        "`bondtape restate --force`.",
    )
    yield from _objections(
        outcome.overruled,
        "the review objects to the corrected close of {date}: {text}",
        "Check the input, and restate again if it is wrong.",
    )


def _objections(by_symbol: Mapping[str, Objection], form: str, advice: str) -> Iterator[str]:
    lines = list(grouped({s: form.format(**each._asdict()) for s, each in by_symbol.items()}))
    yield from lines[:_MAX_OBJECTIONS]
    if len(lines) > _MAX_OBJECTIONS:
        yield f"The same goes for other indices: {len(by_symbol)} in all. {advice}"
    elif lines:
        yield advice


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


def listed_days(days: Collection[object]) -> str:
    ordered = sorted(map(str, days))
    return (
        listed(days) if len(days) <= 3 else f"{len(days)} days from {ordered[0]} to {ordered[-1]}"
    )
