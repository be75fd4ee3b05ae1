"""Seeded `kill -9`s around closes, some with the broker, against a run that nothing disturbs.

Signing is on, and begins in the ledger's mid-life.

BONDTAPE_KILLS=120 runs the full set; `-n 4 --dist load` shares it out and `-rP` says where the
kills fell.
"""

import datetime as dt
import json
import math
import os
import random
import shutil
import time
from collections import defaultdict
from itertools import product

import pytest

from publisher.bonds.calendar import NEW_YORK
from publisher.service.trading_day import SNAPSHOT_WAIT_S
from publisher.signing import write_new_key
from tests.service.conftest import REAL
from tests.service.stage import Stage
from tests.support.books import Books, at, day
from tests.support.brokers import wait_for

KILLS = int(os.environ.get("BONDTAPE_KILLS", 4))
KILLS_A_RUN = min(KILLS, 12)
SYMBOLS = ("AXTWEN", "S30Y", "ICE-20PLUS", "NQUST20")
ANNOUNCEMENT, REBALANCE, DAY_AFTER = DAYS = ("2023-02-24", "2023-02-28", "2023-03-01")
CLOSES = [f"{date} {time}" for date in DAYS for time in ("15:00", "16:00")]
STEPS = ("before", "preliminary", "final")


@pytest.fixture(scope="module")
def january(tmp_path_factory):
    books = Books(tmp_path_factory.mktemp("january"), *SYMBOLS).add_real(*REAL)
    books.backfill("2023-01-31")
    books.ledger.close()
    return books.folder


@pytest.fixture(scope="module")
def undisturbed(january, tmp_path_factory):
    with Stage(tmp_path_factory.mktemp("undisturbed")) as stage:
        return Run(stage, january, kills=(), seed=0).through_the_month_end()


class Run:
    """Three days of closes. Each of `kills` is a close time and the step at which to strike."""

    def __init__(self, stage, history, kills, seed):
        self.stage, self.kills, self.random = stage, set(kills), random.Random(seed)
        shutil.copytree(history, stage.bondtape.data_dir)
        self.public_key, _ = write_new_key(stage.folder / "bondtape.key")
        stage.configure('[signing]\nkey_file = "bondtape.key"', symbols=SYMBOLS)
        prices = stage.ledger.inputs.prices(day(REBALANCE), day(REBALANCE))
        self.prices = {p.cusip: p.bid for p in prices if p.cusip.startswith("912810")}
        self.listen()

    def through_the_month_end(self):
        """Every stored revision, and the pro-formas, without hashes and signatures."""
        stage = self.stage
        stage.set_clock(at(CLOSES[0]) - 60)
        self.start()
        for place, close in enumerate(CLOSES):
            self.close(close, shift=place / 32)
        told = lambda: stage.ledger.notices.between(day(DAYS[0]), None, ["day-complete"])  # noqa: E731
        wait_for(lambda: len(told()) >= len(DAYS), "each day to be complete")
        assert sorted(str(notice.date) for notice in told()) == list(DAYS)
        wait_for(lambda: not stage.ledger.outbox.backlog()[0], "an empty outbox")
        stage.service.stop()
        stored = stage.ledger.closes.between(day(ANNOUNCEMENT), day(DAY_AFTER), all_revisions=True)
        self.stored = [json.loads(close.message) for close in stored]
        proformas = stage.ledger.closes.proformas(day(ANNOUNCEMENT), day(DAY_AFTER))
        hashes = dict.fromkeys(("inputs_hash", "previous_hash", "key_id", "signature"))
        return [close | hashes for close in self.stored], proformas

    def close(self, close, shift):
        stage, close_s = self.stage, at(close)
        stage.set_clock(close_s - 45)
        wait_for(lambda: stage.checkpointed(close_s - 45), "a checkpoint")
        stage.feed.snapshot = self.quotes(close_s - 45, shift - 1 / 64)
        stage.quote(stage.feed.snapshot)

        # The closing quotes come while the service is down, if it is, so only in the snapshot.
        stage.feed.snapshot = closing = self.quotes(close_s - 15, shift)
        stage.set_clock(close_s - 15)
        if (close, "before") in self.kills:
            self.crash(close_s - 15, back_s=close_s + self.random.choice([-5, 5]))
        else:
            stage.quote(closing)

        if (close, "preliminary") in self.kills:
            time.sleep(max(0, self.started_s + SNAPSHOT_WAIT_S - time.monotonic()))
            # A close struck after the restart must pass over the later of these.
            stage.feed.snapshot = closing + self.quotes(close_s + 1, shift + 1 / 64)
        self.step(close, "preliminary", close_s)
        self.step(close, "final", close_s + 900)

    def step(self, close, status, time_s):
        stage = self.stage

        def is_stored():
            closes = stage.ledger.closes.between(day(close[:10]), day(close[:10]))
            struck = [c for c in closes if (c.symbol in SYMBOLS[:2]) == close.endswith("16:00")]
            return [c.status for c in struck] == [status] * 2

        stage.set_clock(max(time_s, stage.now_s()))
        if (close, status) in self.kills:
            cue = self.random.choice([lambda: True, lambda: stage.checkpointed(time_s), is_stored])
            wait_for(cue, "the moment to strike")
            self.crash(time_s, back_s=time_s + 5, is_stored=is_stored)
        wait_for(is_stored, f"the {status} closes of {close}")

    def crash(self, time_s, back_s, is_stored=lambda: False):
        stage, with_broker = self.stage, self.random.random() < 1 / 3
        if with_broker:
            stage.broker.kill()
        time.sleep(self.random.choice([0, 0.01, 0.05]) * self.random.random())
        stage.service.kill()
        print(
            f"kill: broker={with_broker} checkpointed={stage.checkpointed(time_s)}",
            f"stored={is_stored()} undelivered={stage.ledger.outbox.backlog()[0] > 0}",
        )
        if with_broker:
            stage.broker.start(empty=True)
            self.listen()
        stage.set_clock(back_s)
        self.start()

    def start(self):
        stage = self.stage
        stage.start(waits_for_snapshots=bool(self.kills))
        self.started_s = time.monotonic()
        if stage.feed.snapshot:
            wait_for(lambda: stage.metric("quotes_") >= len(self.prices), "the snapshot")

    def listen(self):
        # At QoS 0 the broker keeps nothing back for this subscriber, to lose when it is killed.
        self.stage.subscribe(None, "tape/v1/close/+", qos=0)

    def quotes(self, time_s, shift):
        stamp = dt.datetime.fromtimestamp(time_s, NEW_YORK).isoformat()
        return [
            {"time": stamp, "cusip": cusip, "bid": price + shift, "ask": price + shift + 1 / 32}
            for cusip, price in self.prices.items()
        ]


def test_undisturbed_run_announces_rebalances_and_finalises_on_imported_prices(undisturbed):
    closes, proformas = undisturbed
    assert sorted((c["date"], c["symbol"], c["revision"], c["status"]) for c in closes) == [
        (date, symbol, *revision)
        for date, symbol in product(DAYS, sorted(SYMBOLS))
        for revision in ((1, "preliminary"), (2, "final"))
    ]
    axtwen = {(c["date"], c["status"]): c for c in closes if c["symbol"] == "AXTWEN"}
    assert axtwen[REBALANCE, "preliminary"]["level"] > axtwen[REBALANCE, "final"]["level"]
    assert axtwen[REBALANCE, "final"]["level"] == 953.8428
    assert axtwen[DAY_AFTER, "final"]["divisor"] != axtwen[ANNOUNCEMENT, "final"]["divisor"]
    assert sorted(proforma.symbol for proforma in proformas) == ["AXTWEN", "ICE-20PLUS"]


@pytest.mark.timeout(120 + 60 * KILLS_A_RUN)
@pytest.mark.parametrize("seed", range(math.ceil(KILLS / KILLS_A_RUN)))
def test_kills_lose_no_close_and_change_none(bare_stage, january, undisturbed, seed):
    always = [(f"{ANNOUNCEMENT} 16:00", "preliminary"), (f"{REBALANCE} 16:00", "final")]
    others = [kill for kill in product(CLOSES, STEPS) if kill not in always]
    kills = always + random.Random(seed).sample(others, max(0, KILLS_A_RUN - len(always)))
    run = Run(bare_stage, january, kills, seed)

    assert run.through_the_month_end() == undisturbed

    def sent():
        values = defaultdict(list)
        for topic, close, *_ in bare_stage.heard():
            if "/close/" in topic and close["date"] in DAYS:
                values[close["symbol"], close["date"], close["revision"]].append(close)
        return values

    wait_for(lambda: len(sent()) >= len(run.stored), "every close to be heard")
    stored = {(c["symbol"], c["date"], c["revision"]): c for c in run.stored}
    assert all(close == stored[key] for key, closes in sent().items() for close in closes)
    assert all("signature" in close for close in run.stored)
    assert "links verified" in bare_stage.bondtape("verify", "--public-key", run.public_key).stdout
