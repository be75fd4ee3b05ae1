"""The pieces of work that are timed. Each is a generator of seconds per unit, one a round."""

import datetime as dt
import io
import itertools
import shutil
import subprocess
import time
import timeit
from collections.abc import Callable, Iterator, Sequence
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.quantlib import QuantLibPass
from benchmarks.universe import CALENDAR, DAY, OPEN_S, SEED, Period, Universe, backfill
from publisher.analytics.trial import trial_history, trial_of
from publisher.bonds.arrays import Floats
from publisher.bonds.reference import Reference
from publisher.bonds.settlement import Settlement
from publisher.book.rejections import Rejections
from publisher.cli.app import app
from publisher.closing.live import Opening
from publisher.closing.rulebook import Rulebook
from publisher.engine.schedule import ScheduleSettings, tick_times_s
from publisher.ledger.store import open_ledger
from publisher.service.plan import Plan
from publisher.tape.topics import tick_envelopes
from tests.support.cli import COMMAND
from tests.support.needs import ROOT

Rounds = Iterator[float]
INTERVAL_S = 15
QUOTES_A_TICK = 40
PASSES = 5


def notes_and_bonds(universe: Universe, count: int) -> tuple[Settlement, list[Floats]]:
    """Those in issue, and their mids at `count` ticks. No price stays as it was."""
    market = universe.dealer.board(DAY).settlement
    issued = market.terms.issue_date <= np.datetime64(market.date)
    (rows,) = (np.isin(market.terms.type, ("note", "bond")) & issued).nonzero()
    quotes = (universe.dealer.quotes(DAY, OPEN_S + n * INTERVAL_S) for n in range(count))
    mids = [(each.bid + each.ask)[rows] / 2 + n * 1e-6 for n, each in enumerate(quotes)]
    assert np.diff(mids, axis=0).all()
    return market.take(rows), mids


def priced_notes_and_bonds(period: Period) -> tuple[Settlement, list[Floats]]:
    """Those in issue on the period's last day, and their closing prices."""
    day = period.days[-1]
    market = Reference(period.inputs, CALENDAR).market(day)
    mids = {p.cusip: (p.bid + p.ask) / 2 for p in period.inputs.prices if p.date == day}
    clean = np.array([mids.get(cusip, np.nan) for cusip in market.terms.cusip])
    issued = market.alive & (market.terms.issue_date <= np.datetime64(market.date))
    (rows,) = (np.isin(market.terms.type, ("note", "bond")) & issued & (clean > 0)).nonzero()
    return market.take(rows), [clean[rows]]


def quantlib_passes(bonds: Settlement, mids: Sequence[Floats]) -> Rounds:
    """The fastest of `PASSES`."""
    solve = QuantLibPass(bonds)
    for clean in itertools.cycle(mids):
        yield min(timeit.repeat(partial(solve, clean), number=1, repeat=PASSES))
        theirs = solve(clean)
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


def backfills(period: Period, rulebook: Rulebook, folder: Path) -> Rounds:
    """Per day: from prices in the ledger to closes committed to it."""
    with open_ledger(folder / "imported") as ledger:
        ledger.inputs.add([("benchmark", period.inputs)])
    while True:
        with open_ledger(_fresh_copy(folder / "imported", folder / "data")) as ledger:
            began_s = time.perf_counter()
            backfill(ledger, rulebook, period.days)
            spent_s = time.perf_counter() - began_s
        yield spent_s / len(period.days)


def trial_indices(period: Period, rulebook: Rulebook, folder: Path) -> Rounds:
    """Per day: one more index, calculated on the marks that a backfill has stored."""
    trial = trial_of({"like": "ICE-CORE"}, rulebook)
    with open_ledger(folder) as ledger:
        ledger.inputs.add([("benchmark", period.inputs)])
        backfill(ledger, rulebook, period.days)
        while True:
            began_s = time.perf_counter()
            closes, _ = trial_history(ledger, trial, period.days[0], period.days[-1])
            yield (time.perf_counter() - began_s) / len(closes)


def as_a_process(words: list[str]) -> None:
    done = subprocess.run([*COMMAND, *words], cwd=ROOT, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def in_this_process(words: list[str]) -> None:
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        app(words, standalone_mode=False)


def replays(
    universe: Universe, folder: Path, interval_s: int, run: Callable[[list[str]], None]
) -> Rounds:
    """Per tick: the whole of `bondtape replay`, from its start to its exit."""
    plan, _ = universe.closed(folder / "closed")
    schedule = ScheduleSettings(interval_s=interval_s)
    times_s = tick_times_s(DAY, schedule, CALENDAR)
    recording, tape, config = (folder / name for name in ("quotes.csv", "tape", "bondtape.toml"))
    _record(universe, recording, times_s)
    config.write_text(f"[schedule]\ninterval_s = {interval_s}\n")
    words = ["replay", recording, "--tape", tape, "--config", config, "--data-dir"]
    while True:
        tape.unlink(missing_ok=True)
        data_dir = _fresh_copy(folder / "closed", folder / "data")
        began_s = time.perf_counter()
        run([*map(str, words), str(data_dir)])
        spent_s = time.perf_counter() - began_s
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
