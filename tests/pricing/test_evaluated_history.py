"""Real index history from the par curve alone, and a real day from the on-the-run issues alone."""

import csv
import json
import shutil
from collections import defaultdict
from statistics import median

import pytest

from tests.support.cli import Bondtape
from tests.support.needs import real_data

pytestmark = pytest.mark.history
BANDS = ("ICE-1-3", "ICE-3-7", "ICE-7-10", "ICE-10-20", "ICE-20PLUS")
NOTE_AND_BOND_INDICES = ("ICE-CORE", *BANDS, "AXTWEN", "NQUSTAG", "NQUST35S", "RYAN-1-30")


def only(*symbols):
    return [word for symbol in symbols for word in ("--index", symbol)]


def copy_of(bondtape, folder):
    copy = Bondtape(folder)
    shutil.copytree(bondtape.data_dir, copy.data_dir)
    return copy


def closes_on(bondtape, day):
    return {close["symbol"]: close for close in bondtape.json("closes", "--from", day, "--to", day)}


@pytest.fixture(scope="module")
def imported(tmp_path_factory):
    bondtape = Bondtape(tmp_path_factory.mktemp("imported"))
    files = ("tidy/securities.csv", "tidy/amounts.csv", "published/par-curve-fred.csv")
    bondtape("import", *map(real_data, files))
    return bondtape


@pytest.fixture(scope="module")
def history(imported, tmp_path_factory):
    """ICE-CORE since February 2022, to the eve of the December 2024 payrolls report."""
    bondtape = copy_of(imported, tmp_path_factory.mktemp("history"))
    bondtape("backfill", "--from", "2022-02-28", "--to", "2024-12-05", *only("ICE-CORE"))
    others = NOTE_AND_BOND_INDICES[1:]
    bondtape("backfill", "--from", "2024-11-29", "--to", "2024-12-05", *only(*others))
    return bondtape


@pytest.fixture(scope="module")
def on_the_curve(history, tmp_path_factory):
    bondtape = copy_of(history, tmp_path_factory.mktemp("on_the_curve"))
    bondtape("backfill", "--from", "2024-12-06", "--to", "2024-12-06", *only("ICE-CORE", *BANDS))
    bondtape("backfill", "--from", "2024-12-09", "--to", "2025-06-30", *only("ICE-CORE"))
    return bondtape


@pytest.fixture(scope="module")
def payrolls_day(history, tmp_path_factory):
    """The ticks and the closes, by symbol."""
    bondtape = copy_of(history, tmp_path_factory.mktemp("payrolls_day"))
    trades, tape = real_data("tidy/trades-2024-12-06.csv.gz"), bondtape.folder / "tape.jsonl"
    bondtape("replay", trades, "--speed", "max", "--tape", tape, *only(*NOTE_AND_BOND_INDICES))
    ticks = defaultdict(list)
    for message in map(json.loads, tape.read_text().splitlines()):
        if "/tick/" in message["topic"]:
            ticks[message["payload"]["symbol"]].append(message["payload"])
    return ticks, closes_on(bondtape, "2024-12-06")


def test_spreads_held_for_a_month_miss_real_yields_by_a_basis_point_and_a_half(imported, tmp_path):
    prices = real_data("tidy/prices-2023-month-ends.csv")
    january = tmp_path / "january.csv"
    header, *rows = prices.read_text().splitlines(keepends=True)
    january.write_text(header + "".join(row for row in rows if row.startswith("2023-01-31")))

    def february_yields_pct(name, file, source):
        bondtape = copy_of(imported, tmp_path / name)
        bondtape("import", file)
        bondtape("backfill", "--from", "2023-01-31", "--to", "2023-02-28", *only("NQUSTAG"))
        held = bondtape.json("constituents", "NQUSTAG", "--date", "2023-02-28")
        return {row["cusip"]: row["yield_pct"] for row in held if row["source"] == source}

    real = february_yields_pct("real", prices, "quoted")
    evaluated = february_yields_pct("evaluated", january, "evaluated")
    priced_in_january = {row["cusip"] for row in csv.DictReader(january.read_text().splitlines())}
    misses_bp = [100 * abs(evaluated[c] - real[c]) for c in real if c in priced_in_january]
    assert len(misses_bp) > 260
    assert median(misses_bp) <= 1.5


def test_the_curve_alone_tracks_the_treasury_market_to_ten_basis_points_a_year(on_the_curve):
    closes = on_the_curve.json("closes", "ICE-CORE")
    assert (closes[0]["date"], closes[-1]["date"]) == ("2022-02-28", "2025-06-30")
    assert {(close["status"], close["evaluated"]) for close in closes} == {("final", 1)}
    # Bloomberg's U.S. Treasury index returned -2.435% over these 40 months.
    ahead = (closes[-1]["level"] / closes[0]["level"]) / (1 - 0.02435)
    assert abs(ahead ** (12 / 40) - 1) <= 0.0010


def test_seven_traded_issues_move_every_note_and_bond_index_all_day(payrolls_day):
    ticks, _ = payrolls_day
    for symbol in NOTE_AND_BOND_INDICES:
        assert len(ticks[symbol]) == 2041
        # The first trade comes just after the first tick.
        assert {tick["status"] for tick in ticks[symbol][1:]} == {"indicative"}
        levels = [tick["level"] for tick in ticks[symbol]]
        for hour in range(8):
            assert len(set(levels[240 * hour : 240 * (hour + 1)])) > 20, (symbol, hour)


def test_a_day_of_trades_closes_near_the_published_return(payrolls_day):
    _, closes = payrolls_day
    # Bloomberg's index returned 0.17%. The allowance is a basis point of yield.
    assert closes["ICE-CORE"]["change_pct"] == pytest.approx(0.17, abs=0.06)


def test_a_day_of_trades_ends_near_the_curve_published_that_evening(payrolls_day, on_the_curve):
    # At 09:52 a lone trade in an old 5-year note prints over 20 bp off the market.
    traded, expected = (
        {symbol: closes[symbol]["yield_pct"] for symbol in BANDS}
        for closes in (payrolls_day[1], closes_on(on_the_curve, "2024-12-06"))
    )
    assert traded == pytest.approx(expected, abs=0.02)
