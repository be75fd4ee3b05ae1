import asyncio
import datetime as dt
import errno
import os
import signal
import struct
import subprocess
import sys
import tracemalloc

import pytest

from publisher.messages import Inav
from publisher.web import spool
from publisher.web.live_values import MAX_BACKLOG, LiveValues
from tests.support.needs import ROOT
from tests.web.samples import DAY, close, tick


def play(live_values, seqs, symbols=("LONG", "YIELD"), **changes):
    for seq in seqs:
        live_values.add_ticks([tick(symbol, seq, 1000 + seq, **changes) for symbol in symbols])


async def seqs(live_values, symbol="LONG"):
    return [tick.seq for tick in await live_values.ticks(symbol)]


@pytest.fixture
def restart(live_values, tmp_path):
    opened = [live_values]

    def restart():
        opened[-1].close()
        opened.append(LiveValues(tmp_path))
        return opened[-1]

    yield restart
    opened[-1].close()


@pytest.fixture
def disk(monkeypatch):
    """Writes stop, part-way if need be, at `disk["size"]` bytes."""
    disk, pwrite = {"size": 0}, os.pwrite

    def write_what_fits(file, data, offset):
        if offset >= disk["size"]:
            raise OSError(errno.ENOSPC, "No space left on device")
        return pwrite(file, data[: disk["size"] - offset], offset)

    monkeypatch.setattr(os, "pwrite", write_what_fits)
    return disk


async def test_ticks_and_fund_values_come_back_exactly_after_a_restart(live_values, restart):
    first = [tick(), tick("FUND", level=101.23456789, kind=Inav, status="stale")]
    second = [tick(seq=2, status="indicative"), tick("FUND", 2, kind=Inav)]
    live_values.add_ticks(first)
    live_values.add_ticks(second)
    live_values = restart()
    assert live_values.latest == second
    assert await live_values.ticks("FUND") == [first[1], second[1]]
    assert await live_values.ticks("LONG", after_seq=1) == [second[0]]


async def test_day_so_far_survives_kill_9(tmp_path):
    script = f"""
import os, pathlib
from publisher.web.live_values import LiveValues
from tests.web.samples import tick
live_values = LiveValues(pathlib.Path({str(tmp_path)!r}))
for seq in (1, 2, 3):
    live_values.add_ticks([tick(seq=seq)])
os.kill(os.getpid(), 9)
"""
    killed = await asyncio.to_thread(subprocess.run, [sys.executable, "-c", script], cwd=ROOT)
    assert killed.returncode == -signal.SIGKILL
    assert await seqs(LiveValues(tmp_path)) == [1, 2, 3]


async def test_file_cut_at_any_byte_keeps_its_whole_intervals_and_goes_on(live_values, tmp_path):
    path, ends = tmp_path / "ticks.day", []
    for seq in (1, 2):
        play(live_values, [seq])
        ends.append(path.stat().st_size)
    live_values.close()
    whole = path.read_bytes()
    for size in range(len(whole)):
        path.write_bytes(whole[:size])
        live_values = LiveValues(tmp_path)
        play(live_values, [3])
        live_values.close()
        live_values = LiveValues(tmp_path)
        assert await seqs(live_values) == ([1, 3] if size >= ends[0] else [3])
        live_values.close()


async def test_block_left_blank_by_a_power_cut_gives_no_wrong_tick(live_values, restart, tmp_path):
    symbols = [f"I{number}" for number in range(40)]
    play(live_values, [1, 2], symbols)
    with (tmp_path / "ticks.day").open("r+b") as file:
        file.seek(1024)
        file.write(bytes(512))
    live_values = restart()
    found = [tick for symbol in symbols for tick in await live_values.ticks(symbol)]
    assert 70 < len(found) < 80
    assert all(each == tick(each.symbol, each.seq, 1000 + each.seq) for each in found)


async def test_file_of_something_else_is_replaced(restart, tmp_path):
    (tmp_path / "ticks.day").write_text("not ticks " * 50)
    play(restart(), [1])
    assert await seqs(restart()) == [1]


async def test_first_tick_of_the_next_day_replaces_the_last_session(live_values, restart, tmp_path):
    play(live_values, range(1, 50))
    size = (tmp_path / "ticks.day").stat().st_size
    play(live_values, [7], date=DAY + dt.timedelta(1))
    assert await seqs(restart()) == [7]
    assert (tmp_path / "ticks.day").stat().st_size < size / 10


async def test_reader_overtaken_by_the_next_day_gets_that_day_alone(live_values):
    play(live_values, range(1, 400))
    reading = asyncio.create_task(live_values.ticks("LONG"))
    await asyncio.sleep(0)
    play(live_values, range(1, 300), date=DAY + dt.timedelta(1))
    assert [each.date.day for each in await reading] == [12] * 299


async def test_symbols_may_come_and_go_during_the_day(live_values, restart):
    play(live_values, [1], ["LONG", "OLD"])
    play(restart(), [2], ["NEW", "LONG"])
    live_values = restart()
    assert [await seqs(live_values, name) for name in ("LONG", "OLD", "NEW")] == [[1, 2], [1], [2]]
    assert {each.symbol for each in live_values.latest} == {"LONG", "NEW"}


async def test_rehearsal_is_forgotten_by_a_live_run(live_values, restart):
    play(live_values, [1], mode="replay")
    live_values = restart()
    live_values.keep_only("replay")
    assert await seqs(live_values) == [1]
    live_values.keep_only("live")
    assert (live_values.latest, await seqs(live_values)) == ([], [])


async def test_rehearsal_started_again_earlier_supersedes_the_first(live_values, restart):
    play(live_values, [1, 2, 3, 4], mode="replay")
    play(restart(), [2], mode="replay", status="stale")
    assert [(t.seq, t.status) for t in await restart().ticks("LONG")] == [
        (1, "normal"),
        (2, "stale"),
    ]


async def test_full_disk_loses_nothing_and_is_caught_up_later(live_values, restart, disk, caplog):
    disk["size"] = 333
    play(live_values, range(1, 10))
    assert await live_values.ticks("YIELD") == [
        tick("YIELD", seq, 1000 + seq) for seq in range(1, 10)
    ]
    assert caplog.text.count("No space left") == 1
    disk["size"] = 1 << 30
    play(live_values, [10])
    assert await seqs(restart()) == list(range(1, 11))


async def test_disk_that_stays_full_costs_a_gap_not_memory(live_values, disk, monkeypatch):
    monkeypatch.setattr(spool, "MAX_WAITING_BYTES", 900)
    play(live_values, range(1, 10))
    assert live_values.latest[0].seq == 9
    disk["size"] = 1 << 30
    play(live_values, [10])
    assert await seqs(live_values) == [1, 2, 3, 10]


async def test_no_folder_or_an_unusable_one_still_gives_the_day(tmp_path):
    (tmp_path / "file").touch()
    for folder in (None, tmp_path / "file" / "below"):
        live_values = LiveValues(folder)
        play(live_values, [1, 2])
        assert await seqs(live_values) == [1, 2]
        live_values.close()


async def test_standby_in_the_same_folder_leaves_the_leaders_file_alone(
    live_values, restart, tmp_path
):
    play(live_values, [1, 2])
    standby = LiveValues(tmp_path)
    play(standby, [9], mode="replay")
    standby.close()
    assert await seqs(restart()) == [1, 2]


def test_memory_does_not_grow_with_the_day_for_10_000_indices(live_values):
    intervals = [[tick(f"I{number}", seq) for number in range(10_000)] for seq in (1, 2, 3)]
    live_values.add_ticks(intervals.pop(0))
    tracemalloc.start()
    for ticks in intervals:
        live_values.add_ticks(ticks)
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 100_000  # One interval's rows are 820,000 bytes.


def test_page_that_falls_behind_is_dropped_once_and_the_others_go_on(live_values):
    dropped = []
    with (
        live_values.follow(lambda: dropped.append("slow")),
        live_values.follow(lambda: dropped.append("quick")) as quick,
    ):
        for seq in range(1, MAX_BACKLOG + 5):
            play(live_values, [seq])
            quick.get_nowait()
        live_values.add_closes([close()])
        assert quick.get_nowait().startswith(b'{"type":"closes"')
        assert (dropped, live_values.pages, live_values.pages_dropped) == (["slow"], 1, 1)


async def test_the_last_five_days_outlast_a_restart_and_a_clock_set_back(restart, tmp_path):
    async def days_of(live_values):
        ticks = await live_values.ticks("LONG", days=5, every=2)
        return [((tick.date - DAY).days, tick.seq) for tick in ticks]

    live_values = restart()
    for day in range(7):
        play(live_values, range(1, 5), date=DAY + dt.timedelta(day))
    live_values = restart()
    assert await days_of(live_values) == [(day, seq) for day in range(2, 7) for seq in (2, 4)]
    assert await seqs(live_values) == [1, 2, 3, 4]
    play(live_values, [1], date=DAY + dt.timedelta(3))
    assert await days_of(live_values) == [(2, 2), (2, 4), (3, 1)]
    live_values.keep_only("replay")
    assert [file.name for file in tmp_path.glob("*.day")] == ["ticks.day"]


async def test_a_file_with_the_first_releases_frames_is_read_and_continued(restart, tmp_path):
    names = b'{"session":["live","2023-04-11"],"symbols":["LONG"]}'
    row = struct.pack("<B10dB", 1, 1001.5, 1.5, 0.15, 1002, 999, 3.7, 17.5, 1, 0, 0, 1)
    (tmp_path / "ticks.day").write_bytes(
        struct.pack("<4sIId", b"NAM1", len(names), 0, 0)
        + names
        + struct.pack("<4sIId", b"FRM1", len(row), 1, 1681214400)
        + row
    )
    live_values = restart()
    play(live_values, [2], ["LONG"], error_bp=3.5, mtd_pct=-0.25)
    old, new = await restart().ticks("LONG")
    assert (old.level, old.status, old.error_bp) == (1001.5, "normal", None)
    assert (new.error_bp, new.mtd_pct, new.ytd_pct) == (3.5, -0.25, None)


async def test_the_official_basis_is_kept_from_the_tick_that_first_has_it(live_values, restart):
    official = {"official_basis_level": 2003.5, "official_date": DAY - dt.timedelta(1)}
    long = [tick(), tick(seq=2, **official), tick(seq=3), tick(seq=4, **official)]
    for each in long:
        live_values.add_ticks([each, tick("YIELD", each.seq)])
    restarted = restart()
    assert await restarted.ticks("LONG") == long
    assert restarted.latest == [long[-1], tick("YIELD", 4)]
