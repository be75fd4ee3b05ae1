"""Every level follows from its composition: in the files, on either basis and for any revision."""

import csv
import datetime as dt
import hashlib
import io
import json
import math
import subprocess
import sys

import aiohttp
import pytest
from pytest import approx

from publisher.closing import reports
from publisher.closing.end_of_day import write_day
from publisher.demo.issuance import simulated_inputs
from publisher.engine.funds import Fund
from tests.analytics.stored import api_of
from tests.support.books import CALENDAR, Books, day, prices
from tests.support.cli import Bondtape
from tests.support.needs import ROOT

FIRST, COUPONS, MONTH_END, LAST = map(day, ["2024-05-13", "2024-05-15", "2024-05-31", "2024-06-03"])


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    return Bondtape(tmp_path_factory.mktemp("compositions"))


@pytest.fixture(scope="module")
def market(command):
    """Every built-in index, and a fund with a security of each type, across a month-end."""
    inputs = simulated_inputs(FIRST, LAST, CALENDAR)
    held = {
        sale.type: sale.cusip
        for sale in inputs.tranches
        if sale.issue_date < FIRST and sale.maturity > LAST
    }
    par_usd = dict.fromkeys(held.values(), 2e7)
    fund = Fund("FUND", par_usd, 1234.56, 1e6, FIRST, "next-day", "bid", dt.time(16), 30)
    index = Books(command.data_dir).add(inputs)
    with index.ledger:
        index.backfill(FIRST, LAST, funds=lambda *_: [fund])
        index.restate(
            prices(LAST, **{held["bond"]: index.holdings("FUND", LAST)[held["bond"]].price + 0.25})
        )
        yield index


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def level_of(held):
    return (math.fsum(row.market_value for row in held.values) + held.cash_usd) / held.divisor


def check_rebuilt(index, folder, date):
    assert write_day(index.ledger, CALENDAR, folder, date)
    script = [sys.executable, "-I", "-S", ROOT / "examples/rebuild_levels.py", folder / str(date)]
    found = rows(subprocess.run(script, capture_output=True, text=True, check=True).stdout)
    decimals = {each.symbol: each.decimals for each in index.rulebook.definitions}
    assert {
        r["symbol"]: round(float(r["rebuilt"]), decimals.get(r["symbol"], 4)) for r in found
    } == {
        close.symbol: close.level
        for close in index.closes(*decimals, "FUND")
        if close.date == date and close.status != "preliminary"
    }
    return len(found)


@pytest.mark.parametrize("date", [FIRST, day("2024-05-14"), COUPONS, MONTH_END, LAST], ids=str)
def test_a_script_rebuilds_every_level_from_one_days_files(market, tmp_path, date):
    assert check_rebuilt(market, tmp_path, date) == len(market.rulebook.symbols) + 1


def test_it_does_so_on_real_prices(books, tmp_path):
    index = books("AXTWEN", "S30Y", "ICE-CORE", "ICE-SHORT", "NQUSTAG")
    index.add_real("tidy/securities.csv", "tidy/amounts.csv", "tidy/prices-2023-month-ends.csv")
    index.backfill("2023-01-31", "2023-02-28")
    assert check_rebuilt(index, tmp_path, day("2023-02-28")) == 5


@pytest.mark.parametrize("symbol", ["ICE-CORE", "ICE-SHORT", "NQUSTAG", "RYAN-1-30"])
@pytest.mark.parametrize("date", [COUPONS, MONTH_END], ids=str)
def test_either_basis_gives_the_level_and_the_changes_lead_from_one_to_the_other(
    market, tmp_path, symbol, date
):
    def held(basis):
        return reports.constituents(market.ledger, CALENDAR, symbol, date, basis=basis)

    (close,) = reports.closes(market.ledger, [symbol], date, date)
    closing, opening = held("closing"), held("opening")
    assert (closing.basis, opening.basis) == ("closing", "opening")
    assert held(None) == (closing if symbol.startswith("ICE") else opening)
    assert [level_of(closing), level_of(opening)] == approx([close.level] * 2, abs=5e-5)

    write_day(market.ledger, CALENDAR, tmp_path, date)
    par_usd = {row.cusip: row.par for row in closing.values}
    for change in rows((tmp_path / str(date) / "changes.csv").read_text()):
        if change["symbol"] == symbol:
            assert (change["action"] == "add") == (change["cusip"] not in par_usd)
            assert par_usd.pop(change["cusip"], 0) == float(change["par_before"])
            if change["action"] != "drop":
                par_usd[change["cusip"]] = float(change["par_after"])
    assert par_usd == {row.cusip: row.par for row in opening.values}
    if (symbol, date) == ("ICE-CORE", MONTH_END):
        assert par_usd.keys() != {row.cusip for row in closing.values}
        assert closing.cash_usd > opening.cash_usd == 0


def test_a_struck_nav_can_be_audited_after_its_restatement(market, command):
    struck, corrected = reports.navs(market.ledger, ["FUND"], LAST, LAST, all_revisions=True)
    assert struck.level != corrected.level
    for nav in (struck, corrected):
        held = command.json("constituents", "FUND", "--date", LAST, "--revision", nav.revision)
        value_usd = sum(row["market_value"] for row in held) + held[0]["cash_usd"]
        assert (round(value_usd / 1e6, 4), held[0]["revision"]) == (nav.level, nav.revision)
    assert "its last is 2" in command("constituents", "FUND", "--revision", 3, ok=False).stderr
    said = command("constituents", "ICE-CORE", "--date", MONTH_END, "--basis", "opening").stderr
    assert "Held after the close of 2024-05-31" in said


async def test_the_api_serves_the_same_files_and_any_composition(market, tmp_path):
    write_day(market.ledger, CALENDAR, tmp_path, LAST)
    async with api_of(market.ledger, tmp_path) as url, aiohttp.ClientSession(url) as http:

        async def get(path, status=200):
            async with http.get(f"/api/v1/{path}") as reply:
                assert reply.status == status
                return await reply.read()

        manifest = json.loads(await get("eod"))
        assert manifest == json.loads((tmp_path / str(LAST) / "manifest.json").read_text())
        assert manifest == json.loads(await get(f"eod/{LAST}/manifest.json"))
        for name, checksum in manifest["sha256"].items():
            assert hashlib.sha256(await get(f"eod/{LAST}/{name}")).hexdigest() == checksum
        assert b"no final close" in await get("eod/2024-06-01/levels.csv", 404)
        assert b"The files are" in await get(f"eod/{LAST}/ledger.sqlite3", 404)
        assert b"not a date" in await get("eod/yesterday/levels.csv", 400)

        path = f"indices/ICE-CORE/constituents?date={LAST}"
        old = json.loads(await get(f"{path}&revision=1&basis=opening"))
        assert (old["revision"], old["basis"]) == (1, "opening")
        (first, *_) = rows((await get(f"{path}&format=csv")).decode())
        assert list(first)[:4] == ["symbol", "mode", "date", "cusip"]
        assert (first["revision"], first["basis"]) == ("2", "closing")
        await get(f"{path}&revision={10**30}", 404)
        await get(f"{path}&basis=next", 400)


def test_files_of_an_earlier_release_are_written_again(market, tmp_path):
    write_day(market.ledger, CALENDAR, tmp_path, LAST)
    assert not write_day(market.ledger, CALENDAR, tmp_path, LAST)
    manifest = json.loads((file := tmp_path / str(LAST) / "manifest.json").read_text())
    del manifest["sha256"]["changes.csv"]
    file.write_text(json.dumps(manifest))
    assert write_day(market.ledger, CALENDAR, tmp_path, LAST)
