"""Restarts, long outages, stalls and a full disk."""

import resource
import signal

import pytest

from tests.service.stage import CLOSE, closing_quotes, price_file, summary
from tests.support.brokers import wait_for

needs_prlimit = pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")


def fill_the_disk(stage, full=True):
    limits = (0 if full else resource.RLIM_INFINITY, resource.RLIM_INFINITY)
    resource.prlimit(stage.service.process.pid, resource.RLIMIT_FSIZE, limits)


def test_killed_service_resumes_with_its_book_composition_high_low_and_seq(stage):
    stage.configure()
    stage.start("2023-04-11 09:59:50")
    for now, shift in (("10:00:00", 1 / 16), ("10:00:15", -1 / 16), ("10:00:30", 0)):
        stage.set_clock(stage.now_s() + 5)
        stage.quote([row | {"time": None} for row in closing_quotes(shift=shift)])
        last = stage.tick(f"2023-04-11 {now}")
    basket = stage.service.get("/api/v1/indices/AXTWEN/constituents/live")
    wait_for(lambda: stage.checkpointed("2023-04-11 10:00:30"), "the checkpoint")
    stage.service.kill()
    wait_for(lambda: stage.tape.wait("status")[-1]["status"] == "offline", "the last will")
    beats = len(stage.tape.payloads("status"))

    stage.start()
    assert stage.tape.wait("status", beats + 1)[beats]["seq"] == 483
    resumed = stage.tick("2023-04-11 10:00:45")
    assert last["low"] < last["level"] == 1011.2180 < last["high"]
    assert resumed == last | {"seq": 484, "time": resumed["time"]}
    assert [tick["seq"] for tick in stage.tape.payloads("tick/AXTWEN")] == [481, 482, 483, 484]
    rows = stage.service.get("/api/v1/indices/AXTWEN/constituents/live")["values"]
    assert [(r["cusip"], r["par"]) for r in rows] == [
        (r["cusip"], r["par"]) for r in basket["values"]
    ]


def test_ticks_newer_than_the_checkpoint_still_count_for_the_high(stage):
    stage.configure()
    stage.start("2023-04-11 09:59:50")
    stage.quote(closing_quotes("2023-04-11 09:59:50"))
    stage.tick("2023-04-11 10:00")
    wait_for(lambda: stage.checkpointed("2023-04-11 10:00"), "the checkpoint")
    old = stage.ledger.state.checkpoint()
    stage.quote(closing_quotes("2023-04-11 10:00", shift=1 / 16))
    stage.tick("2023-04-11 10:00:15")
    high = stage.tick("2023-04-11 10:00:30")["high"]
    stage.service.stop()
    stage.ledger.state.save_checkpoint(old)  # as when the ledger was busy with an import

    stage.start()
    assert stage.health()["status"]["seq"] == 483
    assert stage.tick("2023-04-11 10:00:45")["high"] == high > 1011.2180


def test_down_for_days_it_names_what_is_missing_invents_nothing_and_catches_up(stage):
    stage.configure(symbols=["AXTWEN"])
    stage.start("2023-04-10 15:59:30")
    stage.quote(closing_quotes("2023-04-10 15:59:30"))
    stage.tick("2023-04-10 15:59:45")
    stage.service.stop()
    prices = price_file(stage.folder / "prices.csv", "2023-04-11", closing_quotes())
    stage.bondtape("import", prices)

    stage.start("2023-04-13 08:59:50")
    (caught_up,) = stage.closes("2023-04-11", 1)
    assert summary([caught_up]) == [(1, "final", CLOSE)]
    assert caught_up["mode"] == "backfill"
    stage.service.wait_for_output("Skipped 7 days from 2023-04-03 to 2023-04-12 for AXTWEN")
    tick = stage.tick("2023-04-13 09:00")
    assert round(tick["level"] - tick["change"], 4) == CLOSE
    assert stage.metric("final_closes_overdue") == 1
    closes = stage.service.get("/api/v1/indices/AXTWEN/closes?from=2023-04-01")
    assert [close["date"] for close in closes] == ["2023-04-11"]


def test_close_just_missed_is_struck_from_the_snapshot_before_imported_prices_finalise_it(stage):
    stage.configure("[closes]\nfinal_after_s = 0")
    stage.start("2023-04-11 15:59:40")
    stage.tick("2023-04-11 15:59:45", "S30Y")
    stage.service.stop()
    prices = price_file(stage.folder / "prices.csv", "2023-04-11", closing_quotes(shift=1 / 4))
    stage.bondtape("import", prices)

    stage.feed.snapshot = closing_quotes() + closing_quotes("2023-04-11 16:00:01", shift=1 / 16)
    stage.start("2023-04-11 16:00:10", waits_for_snapshots=True)
    preliminary, final = stage.closes("2023-04-11", 2)
    assert (preliminary["level"], final["status"], final["mode"]) == (CLOSE, "final", "live")
    assert final["level"] > CLOSE + 2.5
    assert stage.tick("2023-04-11 16:00:15")["level"] > 1011.2180


def test_service_frozen_across_the_close_reads_its_backlog_before_it_strikes(stage):
    stage.configure()
    process = stage.start("2023-04-11 15:59:00", waits_for_snapshots=True).process
    stage.quote(closing_quotes("2023-04-11 15:59:00", shift=1 / 16))
    process.send_signal(signal.SIGSTOP)
    stage.set_clock("2023-04-11 16:02")
    process.send_signal(signal.SIGCONT)
    stage.feed.publish(closing_quotes() + closing_quotes("2023-04-11 16:01", shift=1 / 16))
    assert stage.closes("2023-04-11", 1)[0]["level"] == CLOSE


@needs_prlimit
def test_full_disk_across_a_close_and_a_night_stops_no_tick_and_loses_no_close(stage):
    stage.configure('[capture]\nfolder = "capture"')
    stage.start("2023-04-11 15:59:40")
    fill_the_disk(stage)
    stage.quote(closing_quotes())
    assert stage.tick("2023-04-11 16:00")["level"] == 1011.2180
    wait_for(lambda: "The ledger cannot be read or written." in stage.unready(), "the alarm")
    stage.tick("2023-04-11 16:20")
    assert stage.metric("final_closes_overdue") == 1
    stage.tick("2023-04-12 09:00")
    assert not [c for c in stage.tape.payloads("close/AXTWEN") if c["date"] == "2023-04-11"]

    fill_the_disk(stage, False)
    closes = stage.closes("2023-04-11", 2)
    assert summary(closes) == [(1, "preliminary", CLOSE), (2, "final", CLOSE)]
    wait_for((stage.bondtape.data_dir / "eod/2023-04-11/manifest.json").exists, "the files")
    tick = stage.tick("2023-04-12 09:00:15")
    assert round(tick["level"] - tick["change"], 4) == CLOSE
    wait_for(lambda: not stage.unready(), "the alarm to clear")
    assert "closes verified" in stage.bondtape("verify").stdout
