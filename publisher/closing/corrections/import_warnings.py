"""What to say after an import: what looks wrong, and which closes it touches."""

import datetime as dt
import shlex
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from publisher.bonds.inputs import Inputs, Tranche
from publisher.closing.corrections.implausible import implausible
from publisher.closing.corrections.reach import as_far_as, reach_of
from publisher.closing.entry import read_entry
from publisher.closing.outcome import listed, listed_days
from publisher.closing.review.auctions_due import takes_at_once
from publisher.closing.review.doubts import contradicted_closes
from publisher.closing.rulebook import Rulebook
from publisher.ledger.importing import Added
from publisher.ledger.store import Ledger

_PUBLISHED_WITHIN = dt.timedelta(days=10)
"""A figure that is older than this when it arrives was needed by some close."""
_CHECKED_AGAINST_CURVES = dt.timedelta(days=92)
_SAMPLED_DAYS = 24


def import_warnings(
    ledger: Ledger, rulebook: Rulebook, files: Sequence[tuple[str, Added]]
) -> Iterator[str]:
    """`files` are names, each with what that file did to the ledger."""
    for name, added in files:
        for finding in implausible(ledger, rulebook, added):
            yield f"Check {name}: {finding}. If it is wrong, import the right value over it."

    symbols = ledger.closes.symbols()
    finals = ledger.closes.last_before(None, symbols, only_final=True)
    if finals:
        begin = min(ledger.closes.first_dates(symbols).values())
        end = max(close.date for close in finals.values())
        for name, added in files:
            command = f"`bondtape restate {shlex.quote(name)} --reason TEXT`"
            yield from _days_touched(ledger, rulebook, added, begin, end, command)
            yield from _closes_reached(ledger, rulebook, added, end, name, command)
        yield from _contradictions(ledger, rulebook, [added for _, added in files], end)

    if any(added.new or added.changed for _, added in files) and (
        waiting := {close.date for close in ledger.closes.preliminary()}
    ):
        yield (
            f"The closes of {listed_days(waiting)} are preliminary. A running service now reviews "
            "them again; otherwise run `bondtape backfill`."
        )


def _days_touched(
    ledger: Ledger, rulebook: Rulebook, added: Added, begin: dt.date, end: dt.date, command: str
) -> Iterator[str]:
    """Prices and curves, for days that are final or that the chain has passed over."""
    given = {*added.price_dates, *(curve.date for curve in added.stored.curves)}
    if not (given := {day for day in given if begin <= day <= end}):
        return
    final = set(ledger.closes.final_dates(min(given), max(given)))
    # A day's first curve is expected after its closes, and corrects nothing.
    if days := final & {*added.price_dates, *(curve.date for curve in added.replaced.curves)}:
        yield (
            f"The final closes of {listed_days(days)} stand as they were struck. To strike them on "
            f"these {'prices' if added.price_dates else 'curves'}, run {command}."
        )
    closed = final | {close.date for close in ledger.closes.preliminary()}
    missed = set(filter(rulebook.calendar.is_business_day, given - closed))
    # Some indices close on a day that others miss: TIPS have a curve of their own.
    latest = sorted(given & closed)[-_SAMPLED_DAYS:]
    passed = {day: symbols for day in latest if (symbols := _passed_over(ledger, rulebook, day))}
    if missed or passed:
        whose = "" if missed else f" for {listed(set().union(*passed.values()))}"
        yield (
            f"There are no closes of {listed_days({*missed, *passed})}{whose}, and later ones are "
            f"final. To add them and correct what follows, run {command}."
        )


def _passed_over(ledger: Ledger, rulebook: Rulebook, day: dt.date) -> list[str]:
    """The indices with no close on `day`, but one before it and a final one after."""
    closes = ledger.closes
    absent = sorted(set(rulebook.symbols) - {close.symbol for close in closes.between(day, day)})
    finals = closes.last_before(None, list(closes.last_before(day, absent)), only_final=True)
    return [symbol for symbol, close in finals.items() if close.date > day]


def _closes_reached(
    ledger: Ledger, rulebook: Rulebook, added: Added, end: dt.date, name: str, command: str
) -> Iterator[str]:
    """Reference data that final closes used in another form, or should have had."""
    news = _not_routine(added, end)
    news.tranches += _missed_on_auction_day(ledger, rulebook, added, end)
    cusips = {each.cusip for each in news.tranches} | {each.cusip for each in news.figures}
    before = Inputs(tranches=[sale for sale in added.replaced.tranches if sale.cusip in cusips])
    reach = reach_of(ledger, before, news)
    dates = [cpi.date - dt.timedelta(5) for cpi in news.reference_cpi]  # it serves a settlement
    first = min([reach.reselect_from, *dates, *(cpi.date for cpi in news.monthly_cpi)])
    if not (days := ledger.closes.final_dates(first, end)):
        return
    holders = _holders(ledger, days, cusips)
    yield (
        f"The final closes of {listed_days(days)}{f' for {listed(holders)}' if holders else ''} "
        f"were struck before {name} changed {listed(cusips) or 'their inputs'}, and stand as they "
        f"are. To correct them, run {command}."
    )


def _not_routine(added: Added, end: dt.date) -> Inputs:
    """The records that replace a value, or come long after their date."""
    new, old = added.stored, added.replaced
    sales = {(sale.cusip, sale.issue_date): sale for sale in old.tranches}
    figures = {(figure.kind, figure.cusip, figure.date) for figure in old.figures}
    cpi_days, months = {c.date for c in old.reference_cpi}, {c.date for c in old.monthly_cpi}
    late = end - _PUBLISHED_WITHIN
    tranches = []
    for sale in new.tranches:
        before = sales.get((sale.cusip, sale.issue_date))
        if before is None or before.origin == "announcement":
            is_news = sale.origin != "announcement" and sale.issue_date <= end
        else:  # filling in a blank changes no value that a close used
            is_news = replace(as_far_as(before, sale), origin=before.origin) != before
        if is_news:
            tranches.append(sale)
    return Inputs(
        tranches=tranches,
        figures=[f for f in new.figures if f.date < late or (f.kind, f.cusip, f.date) in figures],
        buybacks=[each for each in new.buybacks if each.date < late or old.buybacks],
        reference_cpi=[cpi for cpi in new.reference_cpi if cpi.date in cpi_days],
        monthly_cpi=[cpi for cpi in new.monthly_cpi if cpi.date in months],
    )


def _missed_on_auction_day(
    ledger: Ledger, rulebook: Rulebook, added: Added, end: dt.date
) -> Iterator[Tranche]:
    """Sales not yet issued, which a final close should have taken on their auction day."""
    known = {(sale.cusip, sale.issue_date) for sale in added.replaced.tranches}
    for sale in added.stored.tranches:
        day = sale.auction_date
        if day and day <= end < sale.issue_date and (sale.cusip, sale.issue_date) not in known:
            takers = [index.symbol for index in rulebook.definitions if takes_at_once(index, sale)]
            if any(c.status != "preliminary" for c in ledger.closes.between(day, day, takers)):
                yield sale


def _holders(ledger: Ledger, days: Sequence[dt.date], cusips: set[str]) -> set[str]:
    """The indices that held one of `cusips`. Holdings last, so some of the days show them all."""
    holders: set[str] = set()
    for day in {*days[:: len(days) // _SAMPLED_DAYS + 1], days[-1]} if cusips else ():
        entries = [read_entry(stored) for stored in ledger.closes.between(day, day)]
        texts = ledger.closes.documents({entry.workings.composition for entry in entries})
        holding = {d for d, text in texts.items() if not cusips.isdisjoint(text.split('"'))}
        holders.update(e.close.symbol for e in entries if e.workings.composition in holding)
    return holders


def _contradictions(
    ledger: Ledger, rulebook: Rulebook, files: Sequence[Added], end: dt.date
) -> Iterator[str]:
    days = {curve.date for added in files for curve in added.stored.curves if curve.date <= end}
    if not days:
        return
    first = max(min(days), max(days) - _CHECKED_AGAINST_CURVES)
    if found := contradicted_closes(ledger, rulebook, max(days), first):
        symbol, date, objection = found[0]
        more = f", and {len(found) - 1} more" if len(found) > 1 else ""
        yield (
            f"The par curve contradicts the final close of {symbol} on {date}{more}: {objection}."
        )
