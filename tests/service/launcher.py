"""`bondtape run`, with the system clock replaced by one that a test sets through a file.

Unlike a rehearsal's, this clock is shared by every publisher, outlives them, can stand still or
jump, and leaves the run a live one.
"""

import time
from functools import partial

from tests.support.cli import Running
from tests.support.forks import Forked


def read_clock(path):
    """The file holds a time, and when the clock started from it, or 0 if it stands."""
    time_s, started_s = map(float, path.read_text().split())
    return time_s + (time.monotonic() - started_s if started_s else 0)


class Launched(Running):
    def __init__(self, bondtape, clock_file, snapshot_wait_s):
        self.log = bondtape.folder / f"log-{len(list(bondtape.folder.glob('log-*')))}"
        self.log.touch()
        prepare = partial(_set_clock, clock_file, snapshot_wait_s)
        self.process = Forked(["run"], bondtape.environment(), self.log, self.log, prepare)


def _set_clock(clock_file, snapshot_wait_s):
    from publisher.service import clock, ledger_worker, trading_day

    clock.Clock.now_s = lambda _: read_clock(clock_file)
    clock._LONGEST_SLEEP_S = 0.02
    ledger_worker._ROUND_S = 0.1
    trading_day.SNAPSHOT_WAIT_S = snapshot_wait_s
