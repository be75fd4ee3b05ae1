"""A day that closed on a wrong feed, put right by a user who has only Treasury's curves."""

import json

from pytest import approx

from tests.cli.test_doctor_and_replay import curves_file
from tests.support.cli import Bondtape
from tests.support.needs import real_data
from tests.support.venues import real_quotes

DAY, LAST = "2023-04-11", "2023-04-14"
SETTINGS = 'symbols = ["AXTWEN", "S30Y"]\n[schedule]\ninterval_s = 600'
CURE = ("restate", "--date", DAY, "--without-quotes", "--reason", "the feed was wrong")


def with_curves_before(folder, date):
    bondtape = Bondtape(folder, SETTINGS)
    bondtape("import", real_data("tidy/securities.csv"), curves_file(folder, "2023-04", date))
    return bondtape


def levels(bondtape):
    return {(close["symbol"], close["date"]): close["level"] for close in bondtape.json("closes")}


def test_restate_without_quotes_gives_the_curves_closes_and_later_days_follow(tmp_path):
    """The wrong day is AXTWEN's first, so that each of its later levels rests on it."""
    undisturbed = with_curves_before(tmp_path / "undisturbed", "2023-04-15")
    undisturbed("backfill", "--from", DAY, "--to", LAST)
    expected = levels(undisturbed)

    bondtape, feed = with_curves_before(tmp_path / "fed", DAY), tmp_path / "feed.jsonl"
    two_points_high = (
        row | {side: row[side] + 2 for side in ("bid", "ask") if side in row}
        for row in real_quotes()[440:]
        if row["cusip"].startswith("912810")
    )
    feed.write_text(
        "".join(json.dumps(row | {"time": f"{DAY}T15:59:30"}) + "\n" for row in two_points_high)
    )
    bondtape("replay", feed, "--tape", tmp_path / "tape.jsonl")
    assert "neither closing prices nor a par curve" in bondtape(*CURE, ok=False).stderr
    bondtape("import", curves_file(bondtape.folder, DAY, "2023-04-15"))
    bondtape("backfill", "--from", DAY, "--to", LAST)
    wrong = levels(bondtape)
    assert {close["status"] for close in bondtape.json("closes")} == {"final"}
    assert wrong["S30Y", DAY] < expected["S30Y", DAY] - 0.8  # two points are 11 bp
    assert wrong["AXTWEN", LAST] < 0.985 * expected["AXTWEN", LAST]  # and about 2% of value

    bondtape(*CURE)
    assert levels(bondtape) == approx(expected, abs=1e-4)
    closes = {(close["symbol"], close["date"]): close for close in bondtape.json("closes")}
    assert closes["S30Y", DAY]["level"] == approx(36.2, abs=0.1)  # Treasury's curve has 3.62%
    assert closes["S30Y", DAY]["evaluated"] == 1
    assert closes["S30Y", DAY]["status"] == closes["AXTWEN", LAST]["status"] == "corrected"
    bondtape("verify")


def test_restate_without_quotes_asks_for_the_day(bondtape):
    bondtape("import", real_data("tidy/securities.csv"))
    done = bondtape("restate", "--without-quotes", "--reason", "the feed was wrong", ok=False)
    assert "add --date" in done.stderr
