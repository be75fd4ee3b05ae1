"""Importing a sponsor's levels, and comparing an index with them."""

import math
import shutil
import statistics

import aiohttp
import pytest
from pytest import approx

import bondtape
from publisher.ledger.store import open_ledger
from tests.analytics.conftest import DAYS
from tests.analytics.stored import api_of
from tests.analytics.test_api import plain
from tests.support.cli import Bondtape
from tests.web.test_api import get

GAPS_BP = [0, 1, -2, 3, 1]
"""How far each of the sponsor's levels is above three times ours."""


@pytest.fixture
def command(market, tmp_path):
    command = Bondtape(tmp_path)
    shutil.copytree(market.folder, command.data_dir)
    return command


@pytest.fixture
def official(market):
    ours = market.levels("ICE-CORE")
    return {DAYS[n]: 3 * ours[n] * (1 + gap / 1e4) for n, gap in enumerate(GAPS_BP)}


def import_levels(command, levels):
    rows = "".join(f"{date},{level}\n" for date, level in levels.items())
    (path := command.folder / "official.csv").write_text(f"date,ICE-CORE\n{rows}")
    return " ".join(command("import", path).stderr.split())


async def test_python_the_command_and_the_api_give_the_tracking_error(command, official, market):
    assert import_levels(command, official) == ""
    ours, theirs = market.levels("ICE-CORE"), list(official.values())
    daily_bp = [1e4 * (ours[n] / ours[n - 1] - theirs[n] / theirs[n - 1]) for n in range(1, 5)]
    with bondtape.open(command.data_dir) as ledger:
        found = ledger.compare("ICE-CORE", "official")
        assert ledger.compare("ICE-CORE", "official", DAYS[1], DAYS[3]).days == 2
    assert (found.other, found.days, found.doubted_dates) == ("OFFICIAL", 4, [])
    assert found.tracking_difference_bp == approx(-ours[4] / ours[0], abs=1e-4)
    assert found.tracking_error_bp == approx(statistics.stdev(daily_bp) * math.sqrt(252), abs=1e-4)
    assert found.active_modified_duration is found.active_krd_10y is None

    assert command.json("compare", "ICE-CORE", "official") == [plain(found)]
    with open_ledger(command.data_dir, read_only=True) as stored:
        async with api_of(stored, command.folder) as url, aiohttp.ClientSession(url) as http:
            assert await get(http, "/indices/ICE-CORE/compare?other=official") == plain(found)


def test_a_mistyped_level_is_warned_of_until_it_is_replaced(command, official):
    said = import_levels(command, official | {DAYS[2]: official[DAYS[2]] + 9})
    assert f"ICE-CORE on {DAYS[2]} is in doubt: it has moved +" in said
    assert f"That of {DAYS[1]} is used" in said
    assert str(DAYS[3]) not in said
    assert f"in doubt: {DAYS[2]}" in command("compare", "ICE-CORE", "official").stderr

    assert import_levels(command, {DAYS[2]: official[DAYS[2]]}) == ""
    (found,) = command.json("compare", "ICE-CORE", "official")
    assert (found["doubted_dates"], round(found["largest_difference_bp"])) == ([], -5)


def test_levels_that_cannot_be_checked_are_warned_of(command, official):
    said = import_levels(command, {DAYS[1]: official[DAYS[1]], "2023-02-04": 300})
    assert "ICE-CORE has no close on 2023-02-04" in said
    assert "has one official level" in said
    said = import_levels(command, {DAYS[0]: 30})
    assert f"on {DAYS[1]} is in doubt" in said
    assert "No official level is used" in said


def test_what_cannot_be_compared_or_restated_is_refused(command, official):
    import_levels(command, official | {day: official[day] / 10 for day in DAYS[3:5]})
    with bondtape.open(command.data_dir) as ledger:
        assert ledger.compare("ICE-CORE", "official", DAYS[3]).days == 1
        for holder, cause in [
            ("ICE-CORE", f"on {DAYS[3]} has another base or unit"),
            ("AXTWEN", "AXTWEN has no official levels"),
            ({"B52": 1e6}, "Only an index has official levels"),
        ]:
            with pytest.raises(bondtape.InputError, match=cause):
                ledger.compare(holder, "official")
    refusal = command("restate", command.folder / "official.csv", "--reason", "x", ok=False)
    assert "which change no close" in " ".join(refusal.stderr.split())


def test_backfill_warns_of_a_level_that_had_no_close_to_be_checked_by(market, tmp_path, official):
    command, inputs = Bondtape(tmp_path, 'symbols = ["ICE-CORE"]'), market.ledger.inputs
    reference, _ = inputs.reference(DAYS[0], DAYS[4])
    reference.curves = inputs.curves(DAYS[0], DAYS[4])
    with open_ledger(command.data_dir) as ledger:
        ledger.inputs.add([("market", reference)])
    assert "has no close on" in import_levels(command, official | {DAYS[2]: 30})
    said = command("backfill", "--from", DAYS[0], "--to", DAYS[4]).stderr
    assert f"ICE-CORE on {DAYS[2]} is in doubt" in said
