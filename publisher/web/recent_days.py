"""The ticks of the latest few sessions, a file for each."""

import logging
from collections.abc import Sequence
from pathlib import Path

from publisher.messages import Mode, Tick
from publisher.web.day import Day

log = logging.getLogger(__name__)

DAYS_KEPT = 5


class RecentDays:
    """`ticks.day` holds the latest session, and `ticks-DATE.day` each earlier one."""

    def __init__(self, folder: Path | None) -> None:
        self.latest = Day(folder / "ticks.day" if folder else None)
        # A standby that shares the folder leaves all the files to the leader.
        files = sorted(folder.glob("ticks-*.day")) if folder and self.latest.path else []
        self._earlier = {file: Day(file) for file in files}

    def keep_only(self, mode: Mode) -> None:
        """Forget sessions of another mode: a rehearsal's ticks must not pass for live ones."""
        if self.latest.session and self.latest.session.mode != mode:
            self.latest.clear()
        for file, day in list(self._earlier.items()):
            if not day.session or day.session.mode != mode:
                self._forget(file)

    def add(self, ticks: Sequence[Tick]) -> None:
        session, path, date = self.latest.session, self.latest.path, ticks[0].date
        if session and session.date != date:
            if path and session.date < date:
                self._set_aside(path, path.with_name(f"ticks-{session.date}.day"))
            # A clock that was set back makes some of them later than today.
            past = [
                f for f, day in self._earlier.items() if day.session and day.session.date < date
            ]
            for file in self._earlier.keys() - set(past[1 - DAYS_KEPT :]):
                self._forget(file)
        self.latest.add(ticks)

    async def ticks(self, symbol: str, after_seq: int, days: int, every: int) -> list[Tick]:
        """`after_seq` applies to the latest session."""
        earlier = list(self._earlier.values())[1 - days :] if days > 1 else []
        latest = self.latest
        ticks = [tick for day in earlier for tick in await day.ticks(symbol, 0, every)]
        ticks += await latest.ticks(symbol, after_seq, every)
        return ticks if latest is self.latest else await self.ticks(symbol, after_seq, days, every)

    def close(self) -> None:
        for day in (self.latest, *self._earlier.values()):
            day.close()

    def _set_aside(self, path: Path, file: Path) -> None:
        try:
            path.replace(file)
        except OSError as error:
            log.warning("Cannot keep the ticks of an earlier day: %s", error)
        else:
            self._earlier[file], self.latest = self.latest, Day(path)

    def _forget(self, file: Path) -> None:
        self._earlier.pop(file).close()
        try:
            file.unlink(missing_ok=True)
        except OSError as error:
            log.warning("Cannot remove the ticks of an earlier day: %s", error)
