"""Where each index or fund stands as a day begins, and where that day's close leaves it."""

import datetime as dt
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from publisher.closing.entry import TOLERANCE, AnyEntry, Entry
from publisher.closing.job import Job
from publisher.engine.tick import STALE_CARRIED_SHARE
from publisher.ledger.records import StoredClose
from publisher.ledger.revisions import Revisions


class Series(NamedTuple):
    """One symbol's closes, as seen from the day that is being closed."""

    last: AnyEntry | None = None
    """Its latest close before the day."""
    last_final: AnyEntry | None = None
    """Its latest final close before the day, which the review measures moves from."""
    rests_on: dt.date | None = None
    """The first held close since the last final one whose prices every later level depends on."""
    cause: str = ""
    """Why the latest close has just changed. Blank if it has not, or if none is stored after it."""
    is_stopped: bool = False
    """Whether an earlier day of this run could not be calculated."""
    stored_until: dt.date = dt.date.min
    """The date of its newest close in the ledger when the run began."""
    final_until: dt.date = dt.date.min
    """The date of its newest final close in the ledger when the run began."""

    def followed_by(self, entry: AnyEntry, cause: str = "") -> "Series":
        """The series as the next day finds it. `cause` says why `entry` is new or revised."""
        close, last_final, rests_on = entry.close, self.last_final, self.rests_on
        if entry.is_final:
            last_final, rests_on = entry, None
        elif rests_on is None and close.hold and _has_lasting_effect(entry, self.last):
            rests_on = close.date
        return Series(
            entry,
            last_final,
            rests_on,
            cause if close.date <= self.stored_until else "",
            self.is_stopped and self.last is not None,
            self.stored_until,
            self.final_until,
        )


def read_series(
    store: Revisions, read: Callable[[StoredClose], AnyEntry], symbols: Sequence[str], job: Job
) -> dict[str, Series]:
    """The series of `symbols` in a table of closes or NAVs, as the job's first day finds them."""

    def latest(
        before: dt.date | None, wanted: Sequence[str], *, only_final: bool = False
    ) -> dict[str, StoredClose]:
        found = store.last_before(before, wanted, only_final=only_final) if wanted else {}
        return {symbol: close for symbol, close in found.items() if job.sees(symbol, close.date)}

    series = dict.fromkeys(symbols, Series())
    last = latest(job.first, symbols)
    waiting = [symbol for symbol, close in last.items() if close.status == "preliminary"]
    finals = {symbol: close for symbol, close in last.items() if symbol not in waiting}
    finals |= latest(job.first, waiting, only_final=True)
    for symbol, close in finals.items():
        series[symbol] = Series().followed_by(read(close))
    for close in store.preliminary() if waiting else ():
        since = finals[close.symbol].date if close.symbol in finals else dt.date.min
        if close.symbol in waiting and since < close.date < job.first:
            series[close.symbol] = series[close.symbol].followed_by(read(close))

    for symbol, close in latest(None, symbols).items():
        cause = job.reason if job.withdrawal and close.date > job.first else ""
        series[symbol] = series[symbol]._replace(stored_until=close.date, cause=cause)
    for symbol, close in latest(None, symbols, only_final=True).items():
        series[symbol] = series[symbol]._replace(final_until=close.date)
    return series


def _has_lasting_effect(entry: AnyEntry, previous: AnyEntry | None) -> bool:
    """Whether wrong prices at this close would leave later levels wrong.

    They cancel out the next day, unless the index bought or sold at them.
    """
    if not isinstance(entry, Entry) or entry.close.price_return_pct is None:
        return False  # a NAV or a yield is chained to no earlier close
    if not isinstance(previous, Entry):
        return True
    close, workings = entry
    if close.divisor is not None:  # published only by an index that rebalances monthly
        return workings.rebalanced
    # A day's small trades at prices that are merely old move the level by far less than 1 bp.
    if close.carried >= STALE_CARRIED_SHARE and close.market_value is not None:
        return False
    return workings.composition != previous.workings.composition or not math.isclose(
        workings.account.divisor, previous.workings.account.divisor, rel_tol=TOLERANCE
    )
