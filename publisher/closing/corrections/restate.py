"""Correcting any input, and every close that follows from it."""

import datetime as dt
from collections.abc import Callable, Sequence

from publisher.bonds.inputs import ClosingPrice, Inputs
from publisher.closing.corrections.reach import unseen_reach
from publisher.closing.job import NEVER, Corrections, Job, Reach
from publisher.closing.outcome import Outcome, listed
from publisher.closing.rulebook import Rulebook
from publisher.closing.run import run
from publisher.engine.funds import Fund
from publisher.errors import InputError
from publisher.ledger.store import Ledger

_KINDS = Inputs.__struct_fields__


def restate(
    ledger: Ledger,
    rulebook: Rulebook,
    files: Sequence[tuple[str, Inputs]],
    *,
    reason: str,
    now_s: float,
    dry_run: bool = False,
    force: bool = False,
    funds: Sequence[Fund] = (),
    without_quotes: dt.date | None = None,
    progress: Callable[[int, int], None] = lambda *_: None,
) -> Outcome:
    """Rework the closes, final ones too, on the inputs as `files` leave them.

    A close keeps the market prices it was struck on, but for those in `files`. The files and all
    the revisions are stored in one transaction, or with `dry_run` not at all. `force` takes them
    even where the review refuses. `funds` are mended holdings, for the NAVs from their dates on.
    The day `without_quotes` is struck again from its imported prices and published curves alone.
    """
    generation, symbols = ledger.generation(), ledger.closes.symbols()
    if not symbols:
        raise InputError("There are no closes to restate: use `import`, then `backfill`.")
    _check_cusips(ledger, files)
    ledger, records = ledger.assuming(files), _joined(files)
    prices: dict[dt.date, set[ClosingPrice]] = {}
    for price in {(p.date, p.cusip, p.time): p for p in records.prices}.values():
        prices.setdefault(price.date, set()).add(price)
    reach = _with_calls(ledger, unseen_reach(ledger, records), records.prices)

    begin = min(ledger.closes.first_dates(symbols).values())
    end = max(close.date for close in ledger.closes.last_before(None, symbols).values())
    if without_quotes:
        _check_has_input(ledger, without_quotes)
    corrections = Corrections(
        files=files,
        prices=prices,
        curve_days={curve.date for curve in records.curves if curve.date <= end},
        reach=reach,
        force=force,
        without_quotes=without_quotes,
    )
    days = corrections.days
    first = max(begin, min([end, reach.first, *days, *(fund.as_of for fund in funds)]))
    job = Job(
        first=first,
        last=max([first, end if funds else min(end, reach.last), *days]),
        mode="backfill",
        now_s=now_s,
        final_after_s=rulebook.closes.final_after_s,
        publish=True,
        dry_run=dry_run,
        symbols=symbols,
        funds=funds,
        starts_from=NEVER,
        corrections=corrections,
        reason=reason,
        generation=generation,
    )
    return run(ledger, rulebook, job, progress, Outcome(unused=set().union(*prices.values())))


def _joined(files: Sequence[tuple[str, Inputs]]) -> Inputs:
    lists = {name: [r for _, each in files for r in getattr(each, name)] for name in _KINDS}
    return Inputs(**lists)


def _with_calls(ledger: Ledger, reach: Reach, prices: list[ClosingPrice]) -> Reach:
    """A callable bond's price decides which maturity band it is in."""
    sales = ledger.inputs.tranches({price.cusip for price in prices})
    callables = {sale.cusip for sale in sales if sale.call_date}
    dates = (price.date for price in prices if price.cusip in callables)
    return reach._replace(reselect_from=min([reach.reselect_from, *dates]))


def _check_has_input(ledger: Ledger, day: dt.date) -> None:
    if not ledger.closes.marks_between(day, day):
        raise InputError(f"Nothing was restated: there are no closes of {day}.")
    if not (ledger.inputs.curves(day, day) or ledger.inputs.prices(day, day)):
        raise InputError(
            f"Nothing was restated: {day} has neither closing prices nor a par curve to take the "
            "place of its quotes. Run `bondtape fetch`, or import either."
        )


def _check_cusips(ledger: Ledger, files: Sequence[tuple[str, Inputs]]) -> None:
    """A mistyped CUSIP would leave the wrong value standing, with the command reporting success."""
    known = ledger.inputs.cusips() | {sale.cusip for _, each in files for sale in each.tranches}
    for name, inputs in files:
        named = {price.cusip for price in inputs.prices}
        if not inputs.soma_reports:  # the Fed's list is complete, whatever the ledger knows
            named.update(figure.cusip for figure in inputs.figures)
        if unknown := named - known:
            raise InputError(
                f"Nothing was restated: {name} names unknown CUSIPs: {listed(unknown)}. Correct "
                "them, or give those securities' file too."
            )
