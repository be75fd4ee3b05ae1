"""The prices that each day's closes were struck on, whichever indices hold them."""

import datetime as dt
from collections.abc import Callable

from publisher.closing.entry import read_entry
from publisher.ledger.records import StoredMarks
from publisher.ledger.store import Ledger
from publisher.messages import CloseStatus

NO_PRICES = "prices are stored with the closes, which `bondtape backfill` calculates"


def marks_by_day(
    ledger: Ledger, first: dt.date, last: dt.date, close_time: dt.time = dt.time.max
) -> list[StoredMarks]:
    """Each day's last marks up to `close_time` or, if it has none so early, its first."""
    chosen: dict[dt.date, StoredMarks] = {}
    for marks in ledger.closes.marks_between(first, last):
        if marks.date not in chosen or dt.time.fromisoformat(marks.time) <= close_time:
            chosen[marks.date] = marks
    return list(chosen.values())


def status_of_marks(ledger: Ledger) -> Callable[[StoredMarks], CloseStatus]:
    """Prices are preliminary while any close that was struck on them is."""
    waiting = {read_entry(close).workings.marks for close in ledger.closes.preliminary()}
    return lambda marks: "preliminary" if marks.digest in waiting else "final"
