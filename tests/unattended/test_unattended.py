"""The README's real-data command, from an empty folder, with no one watching."""

import json
import os
import time
from collections import Counter
from functools import partial
from typing import NamedTuple

import pytest

from tests.support.cli import Bondtape
from tests.support.forks import Forked
from tests.support.needs import ROOT, program, real_data
from tests.unattended import alerts, stepped
from tests.unattended.world import CALENDAR, D, life_days, real_sales

COMMAND = "bondtape run --fetch --config examples/benchmark_feed.toml"
INDICES = 35


class Run(NamedTuple):
    bondtape: Bondtape
    days: list
    scrapes: list
    fired: dict

    def series(self, name):
        return {time: float(samples[f"bondtape_{name}"]) for time, samples in self.scrapes}


def run_unattended(folder, first, last, sales=None):
    program("promtool"), real_data("history/prices-2015-2016.csv.gz")
    assert COMMAND in (ROOT / "README.md").read_text()
    bondtape, log = Bondtape(folder), folder / "log"
    words = [*COMMAND.split()[1:-1], str(bondtape.config)]
    prepare = partial(stepped.install, folder, sales or real_sales(), D(first), D(last))
    process = Forked(words, bondtape.environment() | {"no_proxy": "127.0.0.1"}, log, log, prepare)
    try:
        code = process.wait()
    finally:
        process.kill()
    output = log.read_text()
    assert (code, "Traceback" in output, " ERROR " in output) == (0, False, False), output[-5000:]
    scrapes = [json.loads(line) for line in (folder / "scrapes.jsonl").read_text().splitlines()]
    assert scrapes[-1][0] == f"{last} 19:30"
    days = [str(day) for day in CALENDAR.business_days(D(first), D(last))]
    return Run(bondtape, days, scrapes, alerts.fired(scrapes, folder))


def check_no_one_had_to_act(run):
    """Every index has a final close, struck live, for every day, and no one was paged."""
    closes = run.bondtape.json("closes", "--from", run.days[0])
    assert [close for close in closes if close["status"] == "preliminary"] == []
    assert Counter((c["date"], c["mode"]) for c in closes) == {
        (day, "live"): INDICES for day in run.days
    }
    critical = {name: at for name, (severity, at) in run.fired.items() if severity == "critical"}
    assert critical == {}
    assert "Nothing is missing or old" in run.bondtape("doctor", now=f"{run.days[-1]} 20:00").stdout
    run.bondtape("verify")


@pytest.fixture(scope="module")
def month_end(tmp_path_factory):
    """The auctions of three notes, two of them with late results, a rebalance and a weekend."""
    return run_unattended(tmp_path_factory.mktemp("month-end"), "2015-02-24", "2015-03-02")


def test_a_month_end_needs_no_one(month_end):
    check_no_one_had_to_act(month_end)


def test_no_prices_are_stale(month_end):
    assert max(month_end.series('indices{status="stale"}').values()) == 0
    assert "PricesStale" not in month_end.fired


def test_closes_did_wait_for_a_late_result_and_the_curve_and_were_final_that_evening(month_end):
    held, waiting = month_end.series("closes_held"), month_end.series("closes_waiting")
    assert held == waiting
    log = (month_end.bondtape.folder / "log").read_text()
    assert "the close of 2015-02-25 waits for the day's auction result" in log
    assert "bondtape release" not in log
    assert held["2015-02-25 16:00"] > held["2015-02-25 18:00"] >= held["2015-02-25 18:30"] == 0


def test_the_rules_would_have_fired_on_one_bad_scrape(month_end, tmp_path):
    unexpected = {"bondtape_closes_waiting": "0"}
    scrapes = [(t, s | unexpected if t == "2015-02-25 16:00" else s) for t, s in month_end.scrapes]
    assert alerts.fired(scrapes, tmp_path)["CloseHeld"] == ("critical", "2015-02-25 16:00")


def with_a_new_schedule(sales):
    """From February 2015 the 7-year note is quarterly, the 3-year gone, and a 50-year bond sold."""

    def since_february(years):
        return [
            sale
            for sale in sales
            if sale["type"] == "note"
            and round(life_days(sale) / 365) == years
            and sale["auction_date"] >= "2015-02-15"
        ]

    sevens, dropped = since_february(7), since_february(3)
    terms = ("cusip", "coupon", "dated_date", "maturity")
    reopenings = [
        sale | {term: sevens[place - place % 3][term] for term in terms}
        for place, sale in enumerate(sevens)
    ]
    fifty = next(sale for sale in sales if sale["cusip"] == "912810RK6") | {
        "cusip": "912810ZZ4",
        "dated_date": "2015-03-15",
        "auction_date": "2015-03-18",
        "issue_date": "2015-03-31",
        "maturity": "2065-03-15",
    }
    return [*(s for s in sales if s not in sevens and s not in dropped), *reopenings, fifty]


@pytest.mark.history
@pytest.mark.timeout(1800)
def test_nor_do_months_in_which_treasury_changes_its_schedule(tmp_path):
    run = run_unattended(tmp_path, "2015-03-16", "2015-05-01", with_a_new_schedule(real_sales()))
    check_no_one_had_to_act(run)

    def par(symbol):
        rows = run.bondtape.json("constituents", symbol, "--date", "2015-05-01")
        return {row["cusip"]: row["par"] for row in rows}

    assert par("NQUST57")["912828J43"] == pytest.approx(3 * 29e9, rel=0.01)
    assert "912810ZZ4" in par("AXTWEN")
    assert list(par("S30Y")) == ["912810RK6"]


@pytest.mark.skipif("BONDTAPE_UNATTENDED_YEAR" not in os.environ, reason="run by `make test-year`")
@pytest.mark.timeout(7200)
def test_nor_does_a_year(tmp_path):
    began_s = time.monotonic()
    run = run_unattended(tmp_path, "2015-02-02", "2016-02-01")
    held = run.series("closes_held")
    print(
        f"\n{len(run.days)} business days and {len(run.scrapes):,} scrapes in "
        f"{time.monotonic() - began_s:.0f} s. At most {max(held.values()):.0f} closes were held at "
        f"once. Alerts, and when each first fired: {run.fired or 'none'}. The log is in {tmp_path}."
    )
    check_no_one_had_to_act(run)
