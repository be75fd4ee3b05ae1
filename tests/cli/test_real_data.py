"""From real files to the tape. The expected levels come from a separate calculation."""

import csv
import io
import json
import shutil

import pytest
from pytest import approx

from tests.support.brokers import Mosquitto, Subscriber
from tests.support.cli import Bondtape
from tests.support.needs import real_data
from tests.support.schemas import check_message

TIDY = ("securities.csv", "amounts.csv", "prices-2023-month-ends.csv")
QUARTER = ("--from", "2023-01-31", "--to", "2023-03-31")


@pytest.fixture(scope="module")
def backfilled(tmp_path_factory):
    bondtape = Bondtape(tmp_path_factory.mktemp("real"))
    bondtape("import", *(real_data(f"tidy/{name}") for name in TIDY))
    named = [word for symbol in ("AXTWEN", "ICE-CORE", "ICE-7-10") for word in ("--index", symbol)]
    bondtape("backfill", *QUARTER, *named)
    return bondtape


@pytest.fixture
def history(backfilled, bondtape):
    shutil.copytree(backfilled.data_dir, bondtape.data_dir)
    return bondtape


def test_month_end_closes_of_axtwen_and_ice(backfilled):
    closes = backfilled.json("closes")
    levels = {
        c["symbol"]: [o["level"] for o in closes if o["symbol"] == c["symbol"]] for c in closes
    }
    assert levels == {
        "AXTWEN": [1000, 953.8428, 1001.9249],
        "ICE-CORE": [100, 97.8071, 100.6559],
        "ICE-7-10": [100, 96.9683, 100.5878],
    }
    assert [c["constituents"] for c in closes if c["symbol"] == "AXTWEN"] == [40, 40, 40]


def test_constituents_and_proforma_show_the_old_basket_and_the_new(backfilled):
    words = ("constituents", "axtwen", "--date", "2023-02-28")
    held = list(csv.DictReader(io.StringIO(backfilled(*words, "--format", "csv").stdout)))
    coming = backfilled.json(*words, "--pro-forma")
    assert {row["cusip"] for row in coming} - {row["cusip"] for row in held} == {"912810TN8"}
    assert sum(row["weight"] for row in coming) == approx(1)
    assert "-4.6157% since 2023-01-31" in backfilled("explain", *words[1:]).stdout


def test_replay_delivers_every_tick_and_the_close_to_mosquitto_sub(history, tmp_path):
    with Mosquitto(tmp_path / "broker") as broker, Subscriber(broker.url()) as subscriber:
        history(
            *("replay", real_data("tidy/quotes-2023-04-11.csv"), "--speed", "max"),
            *("--index", "AXTWEN", "--broker", broker.url("publisher")),
        )
        closes = subscriber.wait("close/AXTWEN", 2)
        ticks = subscriber.wait("tick/AXTWEN", 2041)

    assert [tick["seq"] for tick in ticks] == list(range(1, 2042))
    assert (ticks[1920]["time"], ticks[1920]["level"]) == ("2023-04-11T20:00:00Z", 1011.2180)
    assert (ticks[1920]["change"], ticks[1920]["status"]) == (9.2931, "normal")
    assert [(c["status"], c["level"]) for c in closes] == [
        ("preliminary", 1010.8179),
        ("final", 1010.8179),
    ]
    assert history.json("closes", "AXTWEN", "--from", "2023-04-11") == closes[-1:]
    for message in subscriber.messages[::50]:
        check_message(message.topic, message.payload)


def test_second_replay_publishes_its_own_close_but_never_overwrites_a_final(history, tmp_path):
    history.configure("[schedule]\ninterval_s = 60")
    quotes, other = real_data("tidy/quotes-2023-04-11.csv"), tmp_path / "other.jsonl"
    history("replay", quotes, "--index", "S30Y", "--tape", tmp_path / "tape.jsonl")
    other.write_text(
        '{"time": "2023-04-11T15:59:50", "cusip": "912810TN8", "price": 100}\nnonsense\n'
    )
    done = history("replay", other, "--index", "S30Y", "--tape", "-")

    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert [m["payload"]["level"] for m in lines if m["topic"].endswith("close/S30Y")] == [
        36.25
    ] * 2
    assert "published but not stored" in done.stderr
    assert "1 malformed" in done.stderr
    assert [close["level"] for close in history.json("closes", "S30Y")] == [36.32]


def test_published_files_alone_give_the_same_axtwen_closes(bondtape):
    published = sorted(real_data("published").iterdir())
    bondtape("import", *published, "--date", "2023-04-11")
    bondtape("import", real_data("tidy/prices-2023-month-ends.csv"))
    bondtape("backfill", *QUARTER, "--index", "AXTWEN")
    levels = {close["date"]: close["level"] for close in bondtape.json("closes")}
    month_ends = [levels[date] for date in ("2023-01-31", "2023-02-28", "2023-03-31")]
    assert month_ends == approx([1000, 953.8428, 1001.9249], abs=0.01)


def test_import_twice_changes_nothing_and_one_bad_file_stores_none(history, tmp_path):
    assert "(0 records new, 0 changed" in history("import", real_data("tidy/securities.csv")).stdout
    good, bad = tmp_path / "good.csv", tmp_path / "bad.csv"
    good.write_text("date,cusip,price\n2023-02-28,912810TN8,90\n2023-02-28,912810ZZ4,90\n")
    bad.write_text("date,cusip,price\n2023-04-03,912810TN8,99\n2023-04-04,912810TN8,dear\n")
    assert "bad.csv, line 3" in history("import", good, bad, ok=False).stderr

    done = history("import", good)
    assert "(1 records new, 1 changed" in done.stdout
    assert "unknown CUSIPs: 912810ZZ4" in done.stderr
    assert "final closes of 2023-02-28 stand" in done.stderr


def test_restate_shows_then_stores_a_correction_that_verifies(history, tmp_path):
    fix = tmp_path / "fix.csv"
    fix.write_text("date,cusip,price\n2023-02-28,912810TL2,100\n")
    shown = history("restate", fix, "--reason", "typo \x1b[31m", "--dry-run").stdout
    assert "953.8428" in shown
    assert "nothing stored" in shown
    history("restate", fix, "--reason", "typo \x1b[31m")
    table = history("closes", "AXTWEN", "--revisions").stdout
    assert table.count(r"corrected  typo \x1b[31m") == 2
    assert history("verify").stdout == "13 closes verified.\n"


def test_backfill_fails_for_a_named_index_and_only_warns_for_the_others(history):
    assert (
        "import the reference CPI"
        in history("backfill", *QUARTER, "--index", "ICE-TIPS", ok=False).stderr
    )
    warned = history("backfill", *QUARTER, "--base-level", "NQUSTAG=250").stderr
    assert "RYAN-1-30: no close on 2023-02-28: it rebalances on 2023-02-15" in warned
    assert history.json("closes", "NQUSTAG")[0]["level"] == 250


def test_backfill_past_the_last_stored_auction_warns_of_missing_issues(bondtape, tmp_path):
    (tmp_path / "late.csv").write_text("date,cusip,price\n2026-09-30,912810TN8,80\n")
    (tmp_path / "one.csv").write_text(
        "cusip,type,coupon,maturity,auction_date,issue_date,amount\n"
        "912810TN8,bond,3.625,2053-02-15,2023-02-09,2023-02-15,21000000000\n"
    )
    bondtape("import", tmp_path / "one.csv", tmp_path / "late.csv")
    done = bondtape("backfill", "--from", "2026-09-30", "--to", "2026-09-30", "--index", "AXTWEN")
    assert "last auction stored is of 2023-02-09" in done.stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("backfill --from 2023-03-01 --to 2023-02-01", "is after --to"),
        ("backfill --from 2023-02-30 --to 2023-03-01", "is not a date"),
        ("backfill --from 2023-02-01 --to 2023-03-01", "import securities"),
        ("closes NOPE", "there is no index 'NOPE'"),
        ("constituents AXTWEN --date 2023-02-28", "has no stored close"),
        ("restate --reason why", "or --from DATE"),
        ("replay quotes.csv --tape ./quotes.csv", "would overwrite the quotes"),
        ("run --speed 10", "for a rehearsal"),
        ("run --at teatime", "is not a time"),
    ],
)
def test_mistake_gets_its_cause_and_no_traceback(bondtape, empty_ledger, words, cause):
    shutil.copytree(empty_ledger, bondtape.data_dir)
    assert cause in bondtape(*words.split(), ok=False).stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("closes", "no ledger"),
        ("doctor", "run --fetch"),
        ("verify", "no ledger"),
        ("export --from 2023-02-01 --to 2023-02-02", "no ledger"),
        ("import nowhere.csv", "cannot read nowhere.csv"),
    ],
)
def test_reading_or_a_refused_import_makes_no_ledger_in_a_mistyped_folder(bondtape, words, cause):
    assert cause in bondtape(*words.split(), ok=False).stderr
    assert not bondtape.data_dir.exists()
