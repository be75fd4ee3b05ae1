"""Files in the sponsors' layouts, through `bondtape replay` on the real securities."""

import json
import math
import shutil
from pathlib import Path

import pytest

from publisher.sources.files import read_file
from tests.support.books import Books
from tests.support.cli import Bondtape
from tests.support.needs import real_data

CASES = Path(__file__).parents[1] / "cases" / "funds"
FILES = {
    # Each is the quoted prices plus accrued interest and cash, over the shares.
    "quotes.csv": {
        "equal-lots.csv": 81.7925,
        "par-in-thousands.csv": 81.7925,
        "sedol-only.csv": 81.7925,
        "xml-spreadsheet.xls": 81.7925,
        "strips.csv": "is a STRIPS",
        "missing.csv": "cannot read",
        "coupon-next-day.csv": "dated 2023-05-12, after 2023-04-11",
        "tips-adjusted-par.csv": "never had a price",
    },
    "quotes-tips.csv": {"tips-adjusted-par.csv": 55.3305},
    "quotes-bills.csv": {"bill-matures-next-day.csv": 99.92},
    "quotes-coupon-day.csv": {"coupon-next-day.csv": 82.0519, "undated.csv": 82.0519},
}
SHARES = {"tips-adjusted-par.csv": 100_000}


@pytest.fixture(scope="module")
def ledger_folder(tmp_path_factory):
    books = Books(tmp_path_factory.mktemp("cases"))
    books.add_real("tidy/securities.csv", "tidy/amounts.csv", "tidy/ref-cpi.csv")
    header, *lines = real_data("published/par-curve-fred.csv").read_text().splitlines(keepends=True)
    curves = books.folder / "curves.csv"
    curves.write_text(header + "".join(line for line in lines if line.startswith("2023-0")))
    books.add(read_file(curves).inputs)
    books.ledger.close()
    return books.folder


@pytest.mark.parametrize("quotes", FILES)
def test_each_fund_has_the_right_value_or_stops_alone(ledger_folder, tmp_path, quotes):
    bondtape, tape = Bondtape(tmp_path), tmp_path / "tape.jsonl"
    shutil.copytree(ledger_folder, bondtape.data_dir)
    folder = shutil.copytree(CASES, tmp_path / "funds", copy_function=shutil.copyfile)
    folder.chmod(0o700)
    (folder / "undated.csv").write_text(
        (CASES / "coupon-next-day.csv").read_text().split("\n", 1)[1]
    )
    funds = {name.split(".")[0].upper(): name for name in FILES[quotes]}
    bondtape.configure(
        'symbols = ["S30Y"]\n[schedule]\nfirst_tick = "15:59"\nlast_tick = "16:00"\n'
        + "".join(
            f'[[funds]]\nsymbol = "{symbol}"\nholdings = "funds/{name}"\n'
            f"shares_outstanding = {SHARES.get(name, 50_000)}\n"
            for symbol, name in funds.items()
        )
    )
    said = bondtape("replay", CASES / quotes, "--tape", tape).stderr.splitlines()

    messages = [json.loads(line)["payload"] for line in tape.read_text().splitlines()]
    last = {(each["type"], each.get("symbol")): each for each in messages if each}
    for symbol, name in funds.items():
        right = FILES[quotes][name]
        if isinstance(right, str):
            assert not {("inav", symbol), ("nav", symbol)} & last.keys()
            assert any(symbol in line and right in line for line in said), symbol
        else:
            inav, nav = last["inav", symbol], last["nav", symbol]
            assert (inav["level"], inav["status"]) == (right, "normal"), symbol
            assert (nav["level"], nav["status"], nav["time"]) == (right, "final", inav["time"])


def with_fund(ledger_folder, tmp_path, text, settings=""):
    bondtape = Bondtape(tmp_path)
    shutil.copytree(ledger_folder, bondtape.data_dir)
    (tmp_path / "holdings").write_text(text)
    bondtape.configure(
        'symbols = ["S30Y"]\n[schedule]\nfirst_tick = "15:59"\nlast_tick = "16:00"\n'
        f'[[funds]]\nsymbol = "FUND"\nholdings = "holdings"\n{settings}\n'
    )
    return bondtape


NPORT = (CASES / "nport.xml").read_text()


@pytest.mark.parametrize(
    ("text", "settings", "right"),
    [
        (NPORT, "", ("indicative", "preliminary")),
        (NPORT, "max_age_days = 90", ("normal", "final")),
        (
            NPORT.replace("repPdDate", "unknown"),
            "as_of = 2023-01-31",
            ("indicative", "preliminary"),
        ),
        (NPORT.replace("repPdDate", "unknown"), "", None),
    ],
    ids=["too old", "old enough", "dated by the settings", "undated"],
)
def test_an_nport_is_valued_from_its_own_date(ledger_folder, tmp_path, text, settings, right):
    bondtape = with_fund(ledger_folder, tmp_path, text, f"shares_outstanding = 1e5\n{settings}")
    said = bondtape("replay", CASES / "quotes-nport.csv", "--tape", tape := tmp_path / "tape")

    messages = [json.loads(line)["payload"] for line in tape.read_text().splitlines()]
    last = {each["type"]: each for each in messages if each and each.get("symbol") == "FUND"}
    if right is None:
        assert not {"inav", "nav"} & last.keys()
        assert "its prices are not those of 2023-03-30" in said.stderr
    else:
        assert (last["inav"]["status"], last["nav"]["status"]) == right
        assert (last["nav"]["level"], last["nav"]["holdings_date"]) == (60.5237, "2023-01-31")


def test_a_file_dated_monday_with_fridays_prices_is_of_fridays_close(ledger_folder, tmp_path):
    bondtape = with_fund(ledger_folder, tmp_path, (CASES / "next-day-date.csv").read_text())
    monday = "--from", "2023-05-15", "--to", "2023-05-15"
    assert (
        "Set `as_of`" in bondtape("backfill", *monday).stderr
    )  # curves cannot tell the days apart
    bondtape("import", CASES / "prices-may.csv")
    bondtape("backfill", *monday)
    # 52,507,812.50 clean, a day's interest of 5,604.62, the coupon of 1,031,250 and 20,000 of cash.
    (nav,) = bondtape.json("closes", "FUND")
    assert (nav["level"], nav["status"], nav["holdings_date"]) == (51.014, "final", "2023-05-12")


def test_a_fund_of_strips_ties_on_its_own_prices_and_then_follows_the_curve(
    ledger_folder, tmp_path
):
    bondtape = with_fund(ledger_folder, tmp_path, (CASES / "strips-fund.csv").read_text())
    bondtape("backfill", "--from", "2023-04-11", "--to", "2023-04-17")
    first, *_, last = navs = bondtape.json("closes", "FUND")
    assert (first["level"], first["date"], len(navs)) == (10.915, "2023-04-11", 5)
    assert {(nav["status"], nav["evaluated"]) for nav in navs} == {("final", 1)}
    # The 30-year yield rose by 19 bp, and the fund's duration is 27.2.
    assert last["level"] == pytest.approx(10.915 * math.exp(-27.2 * 0.0019), rel=0.003)
    bondtape("verify")


def test_a_fund_of_strips_ties_too_in_a_backfill_that_starts_before_its_date(
    ledger_folder, tmp_path
):
    bondtape = with_fund(ledger_folder, tmp_path, (CASES / "strips-fund.csv").read_text())
    bondtape("import", real_data("tidy/prices-2023-month-ends.csv"))
    bondtape("import", real_data("published/fedinvest-2023-04-11.csv"), "--date", "2023-04-11")
    bondtape("backfill", "--from", "2023-03-31", "--to", "2023-04-12")
    first, second = bondtape.json("closes", "FUND")
    assert (first["level"], first["status"], second["status"]) == (10.915, "final", "final")


def test_a_fund_of_strips_ticks_in_a_replay_of_its_own_day(ledger_folder, tmp_path):
    bondtape = with_fund(ledger_folder, tmp_path, (CASES / "strips-fund.csv").read_text())
    bondtape("replay", CASES / "quotes.csv", "--tape", tape := tmp_path / "tape")
    messages = [json.loads(line)["payload"] for line in tape.read_text().splitlines()]
    last = {each["type"]: each for each in messages if each and each.get("symbol") == "FUND"}
    assert (last["inav"]["status"], last["nav"]["status"]) == ("indicative", "final")
    for value in last["inav"], last["nav"]:
        assert value["level"] == pytest.approx(10.915, rel=value["error_bp"] / 1e4)
