"""A NAV desk is told, through a real service and broker, and misses nothing by being away."""

import json
import sqlite3
from contextlib import closing

import pytest

from publisher.bonds.inputs import Inputs
from tests.package.test_example import example
from tests.service.stage import BOND, closing_quotes, price_file
from tests.support.books import flat_curve
from tests.support.brokers import wait_for
from tests.tape.samples import retained

DAY, BEFORE = "2023-04-11", "2023-03-31"
FUND = '[[funds]]\nsymbol = "FUND"\nholdings = "fund.csv"\nshares_outstanding = 1e4\n'


def notices(stage, kind, count=1):
    def heard():
        distinct = {n["number"]: n for n in stage.tape.payloads("notice") if n["kind"] == kind}
        return len(distinct) >= count and list(distinct.values())

    return wait_for(heard, f"{count} {kind} notices")


def close_the_day(stage, shift=0.0, settings=""):
    (stage.folder / "fund.csv").write_text(f"As of {DAY}\ncusip,par\n{BOND},1000000\n")
    stage.configure(FUND + settings, symbols=["AXTWEN"])
    stage.start(f"{DAY} 15:59:40")
    stage.quote(closing_quotes(shift=shift))
    stage.tick(f"{DAY} 16:00")
    stage.closes(DAY, 1)
    assert stage.tape.payloads("notice") == []
    stage.set_clock(f"{DAY} 16:15")
    return notices(stage, "day-complete")[0]


def journal(stage, *kinds):
    pages = (stage.service.get(f"/api/v1/journal?type={kind}") for kind in kinds)
    return [message for page in pages for message in page["values"]]


def recorded(database):
    with closing(sqlite3.connect(database, timeout=60)) as reader:
        rows = reader.execute("SELECT message FROM closes UNION ALL SELECT message FROM notices")
        return sorted(text for (text,) in rows)


def test_a_desk_that_was_away_is_told_of_everything_once(stage):
    complete = close_the_day(stage)
    assert complete["revisions"] == {"AXTWEN": 2, "FUND": 2}
    assert (stage.bondtape.data_dir / "eod" / DAY / "manifest.json").exists()
    database, printed = stage.folder / "desk.db", []

    def desk_catches_up():
        stored = journal(stage, "close", "nav", "notice")
        with example(stage.broker.url(), database, "--api", stage.service.page_url) as desk:
            while len(printed) < len(stored):
                printed.append(desk.stdout.readline())
        assert recorded(database) == sorted(json.dumps(m, separators=(",", ":")) for m in stored)
        assert len(set(printed)) == len(stored)

    desk_catches_up()

    # The evening's curve is a whole percentage point from the quotes.
    stage.ledger.inputs.add([("curve", Inputs(curves=[flat_curve(DAY, 4.65)]))])
    doubts = notices(stage, "contradicted", 2)
    assert [notice["revisions"] for notice in doubts] == [{"AXTWEN": 2}, {"FUND": 2}]
    beside = f"contradicted: {doubts[1]['reason']}"
    wait_for(lambda: stage.service.get("/api/v1/navs")[0].get("notice") == beside, "the API")
    revisions = stage.service.get(f"/api/v1/navs?from={DAY}&revisions=all")
    assert [(n["status"], n.get("notice")) for n in revisions] == [
        ("preliminary", None),
        ("final", beside),
    ]

    stage.service.kill()
    stage.broker.kill()
    stage.broker.start(empty=True)
    stage.tape = stage.subscribe()
    right = price_file(stage.folder / "right.csv", DAY, closing_quotes(shift=-16))
    stage.bondtape("restate", right, "--reason", "The feed was wrong", "--force")
    stage.start(f"{DAY} 19:00")
    wait_for(lambda: notices(stage, "day-complete")[-1]["revisions"]["FUND"] == 3, "a notice")
    assert "notice" not in stage.service.get("/api/v1/navs")[0]
    assert [each["reason"] for each in journal(stage, "restatement")] == ["The feed was wrong"]

    stage.bondtape("withdraw", "--date", DAY, "--reason", "Shut")
    assert notices(stage, "withdrawn")[0]["revisions"] == {"AXTWEN": 3, "FUND": 3}
    wait_for(lambda: stage.service.get("/api/v1/closes")[0]["date"] == BEFORE, "the API")
    kept = lambda: retained(stage.broker.url())["close/AXTWEN"]["date"]  # noqa: E731
    wait_for(lambda: kept() == BEFORE, "the earlier close to be retained")
    assert stage.service.get(f"/api/v1/closes?from={DAY}") == []
    every = stage.service.get(f"/api/v1/closes?from={DAY}&revisions=all")
    assert [close["notice"] for close in every] == ["withdrawn: Shut"] * 3

    assert [(n["number"], n["kind"]) for n in journal(stage, "notice")] == [
        (1, "day-complete"),
        (2, "contradicted"),
        (3, "contradicted"),
        (4, "day-complete"),
        (5, "withdrawn"),
    ]
    desk_catches_up()

    stage.set_clock("2023-04-12 07:59:50")
    wait_for(lambda: stage.health()["status"]["date"] == "2023-04-12", "the next day")
    wait_for(lambda: stage.service.get("/api/v1/curve"), "the day to open")
    stage.quote(closing_quotes("2023-04-12 07:59:50"))
    tick, (standing,) = stage.tick("2023-04-12 08:00"), stage.service.get("/api/v1/closes")
    assert tick["level"] - tick["change"] == pytest.approx(standing["level"])
    stage.service.stop()
    stage.bondtape("verify")
