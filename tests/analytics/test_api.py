"""The API and the commands give what Python does, on a real ledger."""

import csv
import io
import json
import shutil

import aiohttp
import msgspec
import pytest

from tests.analytics.stored import api_of
from tests.web.test_api import DOCUMENT, ON_A_LEDGER, check_against_document, get, get_csv

MINE = {"B52": 5e6, "N29": 2e6}
HELD = "holdings=B52:5e6,n29:2000000&held_on=2023-03-01&cash_usd=1e5"


def plain(result):
    return json.loads(msgspec.json.encode(result))


@pytest.fixture
async def http(market, tmp_path):
    async with api_of(market.ledger, tmp_path) as url, aiohttp.ClientSession(url) as session:
        yield session


@pytest.mark.parametrize("path", ON_A_LEDGER)
async def test_paths_answer_as_documented_in_json_and_csv(http, path):
    real = path.format(symbol="NQUSTAG") + (ON_A_LEDGER[path] or "?date=2023-02-24")
    body = await get(http, real)
    check_against_document(body, DOCUMENT["paths"][path]["get"]["responses"]["200"])
    rows = body if isinstance(body, list) else body.get("changes", [body])
    assert len(await get_csv(http, real)) == len(rows) > 0


async def test_a_request_may_describe_a_portfolio(http, analyst):
    mine = analyst.portfolio(MINE, "2023-03-01", cash_usd=1e5)
    for path, expected in {
        "/returns?": analyst.returns(mine),
        "/risk?symbol=AXTWEN&symbol=PORTFOLIO&": analyst.risk(["AXTWEN", mine]),
        "/scenario?parallel_bp=-12.5&shift=30Y:5&shift=2Y=-25&": analyst.scenario(
            mine, parallel_bp=-12.5, shift={"30Y": 5, "2Y": -25}
        ),
        "/indices/PORTFOLIO/explain?period=mtd&": analyst.explain(mine, period="mtd"),
        "/indices/PORTFOLIO/compare?other=ICE-CORE&": analyst.compare(mine, "ICE-CORE"),
    }.items():
        assert await get(http, path + HELD) == plain(expected)


async def test_a_request_may_describe_a_trial(http, analyst):
    table = {"like": "ICE-CORE", "max_months": 120, "close_time": "16:00"}
    for path, expected in {
        "/risk?": analyst.risk(table),
        "/indices/TRIAL/rebalance?date=2023-02-28&": analyst.rebalance(table, "2023-02-28"),
        "/indices/PORTFOLIO/compare?other=TRIAL&holdings=B52:1&": analyst.compare(
            {"B52": 1}, table
        ),
    }.items():
        assert await get(http, f"{path}definition={json.dumps(table)}") == plain(expected)


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/scenario", 400, "needs a move"),
        ("/scenario?parallel_bp=nan", 400, "a number from -2000 to 2000"),
        ("/scenario?parallel_bp=null", 400, "a number from"),
        ("/scenario?shift=2Y", 400, "not a shift"),
        ("/risk?holdings=B52", 400, "write each as"),
        ("/risk?holdings=B52:inf", 400, "the par of B52"),
        ("/risk?definition=[1]", 400, "a JSON object"),
        ('/risk?definition={"min_month":1}', 400, "min_month"),
        pytest.param("/risk?definition=" + "x" * 2001, 400, "at most 2,000", id="long"),
        ("/risk?cash_usd=5", 400, "describe `holdings`"),
        ("/risk?holdings=B52:1&symbol=AXTWEN", 400, "does not name it"),
        ("/risk?holdings=B99:1", 404, "no security 'B99'"),
        ("/risk?holdings=B52:1&held_on=9999-12-31", 404, "no prices"),
        ("/risk?holdings=B52:1&date=0001-01-01", 404, "no close on"),
        ("/risk?symbol=PORTFOLIO", 404, "no index 'PORTFOLIO'"),
        ("/indices/AXTWEN/compare", 400, "other=ICE-CORE"),
        ("/indices/AXTWEN/compare?other=NONE", 404, "no index 'NONE'"),
        ("/prices?date=9999-12-31", 404, "no prices"),
        ("/closing-curve?date=0001-01-01", 404, "no curve"),
    ],
)
async def test_refusals_name_their_cause(http, path, status, cause):
    assert cause in (await get(http, path, status))["error"]


def test_commands(market, analyst, bondtape, tmp_path):
    shutil.copytree(market.folder, bondtape.data_dir)
    scenario = analyst.scenario(["AXTWEN", "ICE-CORE"], parallel_bp=-50, shift={"2Y": -25})
    for words, expected, said in [
        ("compare axtwen ICE-CORE", [analyst.compare("AXTWEN", "ICE-CORE")], "tracking_error_bp"),
        ("scenario AXTWEN ICE-CORE --parallel-bp -50 --shift 2Y=-25", scenario, "gain_usd"),
        ("rebalance ICE-CORE", [analyst.rebalance("ICE-CORE")], "Assumed: Every yield stays"),
        ("prices --date 2023-02-28", analyst.prices("2023-02-28"), "error_bp"),
        ("curve", analyst.curve(), "published"),
    ]:
        assert bondtape.json(*words.split()) == plain(expected)
        assert said in bondtape(*words.split()).stdout
    text = bondtape("rebalance", "ICE-CORE", "--date", "2023-02-28", "--format", "csv").stdout
    (row,) = csv.DictReader(io.StringIO(text))
    assert (row["stage"], row["action"], row["cusip"]) == ("past", "add", "N30")
    for heading in ("", "[[indices]]\n"):
        (file := tmp_path / "belly.toml").write_text(
            f'{heading}like = "ICE-CORE"\nmax_months = 120'
        )
        assert bondtape.json("risk", file) == plain(
            analyst.risk({"like": "ICE-CORE", "max_months": 120})
        )
    file.write_text("[[indices]]\n[[indices]]")
    assert "belly.toml: it must define one index" in bondtape("risk", file, ok=False).stderr
    assert "cannot read" in bondtape("risk", tmp_path / "nowhere.csv", ok=False).stderr
