"""What a close is judged against when the one before it is not final."""

import datetime as dt
import math
from collections.abc import Mapping
from typing import NamedTuple

from publisher.closing.entry import TOLERANCE, Entry, read_entry
from publisher.engine.tick import STALE_CARRIED_SHARE
from publisher.ledger.store import Ledger


class Precedent(NamedTuple):
    last_final: Entry | None
    rests_on: dt.date | None
    """The first held close since then that every later level depends on."""


class Precedents:
    """Follows each index through its preliminary closes, from `previous` on."""

    def __init__(self, ledger: Ledger, previous: Mapping[str, Entry]) -> None:
        self._unfinished: dict[str, Precedent] = {}
        waiting = {symbol: e.close.date for symbol, e in previous.items() if not e.is_final}
        if not waiting:
            return
        until = max(waiting.values())
        finals = ledger.closes.last_before(until, list(waiting), only_final=True)
        last = {symbol: read_entry(stored) for symbol, stored in finals.items()}
        for stored in ledger.closes.preliminary():
            symbol = stored.symbol
            since = finals[symbol].date if symbol in finals else dt.date.min
            if since < stored.date <= waiting.get(symbol, dt.date.min):
                today = {symbol: read_entry(stored)}
                self.follow(last, today)
                last |= today

    def of(self, symbol: str, previous: Entry | None) -> Precedent:
        if previous is None or previous.is_final:
            return Precedent(previous, None)
        return self._unfinished[symbol]

    def follow(self, previous: Mapping[str, Entry], today: Mapping[str, Entry]) -> None:
        """Move past a day's closes."""
        for symbol, entry in today.items():
            if not entry.is_final:
                last_final, rests_on = self.of(symbol, previous.get(symbol))
                if rests_on is None and entry.close.hold and _lasts(entry, previous.get(symbol)):
                    rests_on = entry.close.date
                self._unfinished[symbol] = Precedent(last_final, rests_on)


def _lasts(entry: Entry, previous: Entry | None) -> bool:
    """Whether wrong prices at this close would leave later levels wrong.

    They cancel out the next day, unless the index bought or sold at them.
    """
    close, workings = entry
    if close.price_return_pct is None:  # a yield is chained to no earlier close
        return False
    if previous is None:
        return True
    if close.divisor is not None:  # published only by an index that rebalances monthly
        return workings.rebalanced
    # A day's small trades at prices that are merely old move the level by far less than 1 bp.
    if close.carried >= STALE_CARRIED_SHARE and close.market_value is not None:
        return False
    return workings.composition != previous.workings.composition or not math.isclose(
        workings.account.divisor, previous.workings.account.divisor, rel_tol=TOLERANCE
    )
