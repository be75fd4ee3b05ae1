"""The pieces of work that are timed. Each is a generator of seconds per unit, one a round."""

import datetime as dt
import itertools
import shutil
import subprocess
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.quantlib import QuantLibPass
from benchmarks.universe import CALENDAR, DAY, OPEN_S, SEED, Universe
from publisher.bonds.arrays import Floats
from publisher.bonds.settlement import Settlement
from publisher.book.rejections import Rejections
from publisher.closing.live import Opening
from publisher.engine.schedule import ScheduleSettings, tick_times_s
from publisher.ledger.store import open_ledger
from publisher.service.plan import Plan
from publisher.tape.topics import tick_envelopes
from tests.support.cli import COMMAND
from tests.support.needs import ROOT

Rounds = Iterator[float]
INTERVAL_S = 15
QUOTES_A_TICK = 40


def notes_and_bonds(universe: Universe, count: int) -> tuple[Settlement, list[Floats]]:
    """Those in issue, and their mids at `count` ticks. No price stays as it was."""
    market = universe.dealer.board(DAY).settlement
    issued = market.terms.issue_date <= np.datetime64(market.date)
    (rows,) = (np.isin(market.terms.type, ("note", "bond")) & issued).nonzero()
    quotes = (universe.dealer.quotes(DAY, OPEN_S + n * INTERVAL_S) for n in range(count))
    mids = [(each.bid + each.ask)[rows] / 2 + n * 1e-6 for n, each in enumerate(quotes)]
    assert np.diff(mids, axis=0).all()
    return market.take(rows), mids


def quantlib_passes(bonds: Settlement, mids: Sequence[Floats]) -> Rounds:
    solve = QuantLibPass(bonds)
    for clean in itertools.cycle(mids):
        began_s = time.perf_counter()
        theirs = solve(clean)
        yield time.perf_counter() - began_s
        # In its last period a note is at simple interest, which this pass does not use.
        ours, rows = bonds.analytics(clean), bonds.kernel.compounded_rows
        figures = np.array([ours.yield_pct, ours.modified_duration, ours.convexity])
        np.testing.assert_allclose(figures[:, rows], theirs[:, rows], rtol=1e-6)


def analytics(bonds: Settlement, mids: Sequence[Floats]) -> Rounds:
    """Each is solved from nothing, as QuantLib's is."""
    while True:
        began_s = time.perf_counter()
        for clean in mids:
            bonds.analytics(clean)
        yield (time.perf_counter() - began_s) / len(mids)


def ticks(
    universe: Universe, plan: Plan, opening: Opening, count: int, *, evaluating: bool
) -> Rounds:
    """From the book to encoded messages. New quotes come before each tick, and are not timed."""
    rejections = Rejections()
    session = plan.session(opening, rejections)
    everything = np.arange(len(universe.quotes(OPEN_S)))
    rows = everything[:: len(everything) // QUOTES_A_TICK] if evaluating else everything
    times_s = itertools.count(OPEN_S, INTERVAL_S)
    while True:
        spent_s, batches = 0.0, [universe.quotes(next(times_s)).take(rows) for _ in range(count)]
        for quotes in batches:
            now_s, before = quotes.time_s.item(0), session.marks.mid
            session.book.accept("feed", quotes, now_s)
            began_s = time.perf_counter()
            messages = session.tick(1, now_s)
            envelopes = tick_envelopes(messages)
            spent_s += time.perf_counter() - began_s
            assert len(envelopes) == 1 + len(plan.rulebook.definitions), "an index did not tick"
            assert (session.marks.mid != before).any(), "no price changed"
            assert any(tick.evaluated for tick in messages) == evaluating
            del messages, envelopes
        assert not rejections.counts, rejections.counts
        yield spent_s / count


def backfills(universe: Universe, folder: Path, days: Sequence[dt.date]) -> Rounds:
    """Per day: from prices in the ledger to closes committed to it."""
    universe.imported(folder / "imported", days).close()
    while True:
        with open_ledger(_fresh_copy(folder / "imported", folder / "data")) as ledger:
            began_s = time.perf_counter()
            universe.backfill(ledger, days)
            spent_s = time.perf_counter() - began_s
        yield spent_s / len(days)


def replays(universe: Universe, folder: Path, interval_s: int = INTERVAL_S) -> Rounds:
    """Per tick: the whole `bondtape replay` process, from its start to its exit."""
    plan, _ = universe.closed(folder / "closed")
    schedule = ScheduleSettings(interval_s=interval_s)
    times_s = tick_times_s(DAY, schedule, CALENDAR)
    recording, tape, config = (folder / name for name in ("quotes.csv", "tape", "bondtape.toml"))
    _record(universe, recording, times_s)
    config.write_text(f"[schedule]\ninterval_s = {interval_s}\n")
    command = [*COMMAND, "replay", recording, "--tape", tape, "--config", config, "--data-dir"]
    while True:
        tape.unlink(missing_ok=True)
        data_dir = _fresh_copy(folder / "closed", folder / "data")
        began_s = time.perf_counter()
        done = subprocess.run([*command, data_dir], cwd=ROOT, capture_output=True)
        spent_s = time.perf_counter() - began_s
        assert done.returncode == 0, done.stderr.decode()
        written = tape.read_bytes().count(b'"tape/v1/tick/')
        assert written == len(times_s) * len(plan.rulebook.definitions), "an index did not tick"
        yield spent_s / len(times_s)


def _record(universe: Universe, path: Path, times_s: Sequence[int]) -> None:
    """Quotes of securities drawn at random, each at a time of its own just before a tick."""
    chance = np.random.default_rng(SEED)
    with path.open("w") as file:
        file.write("time,cusip,bid,ask\n")
        for tick_s in times_s:
            quotes = universe.quotes(tick_s)
            for place, row in enumerate(chance.choice(len(quotes), QUOTES_A_TICK, replace=False)):
                moment = dt.datetime.fromtimestamp(tick_s - (QUOTES_A_TICK - place) / 4, dt.UTC)
                stamp = moment.isoformat(timespec="milliseconds")
                file.write(f"{stamp},{quotes.cusip[row]},{quotes.bid[row]},{quotes.ask[row]}\n")


def _fresh_copy(source: Path, target: Path) -> Path:
    shutil.rmtree(target, ignore_errors=True)
    return shutil.copytree(source, target)
