"""The demo and the manual's Python, from a wheel installed outside the checkout."""

import json
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import psutil
import pytest
from pytest import approx

from tests.support.brokers import Subscriber, wait_for
from tests.support.needs import ROOT, missing, program, real_data
from tests.tape.samples import close, plain, publish

MAX_BYTES = 200_000_000
PIP = (sys.executable, "-m", "pip")
NOTEBOOK = """
import ast, asyncio, json, pathlib, sys
import bondtape

assert pathlib.Path(bondtape.__file__).is_relative_to(sys.prefix), bondtape.__file__
assert pathlib.Path(bondtape.__file__).with_name("py.typed").exists()
assert not {"numpy", "sqlalchemy", "aiohttp", "publisher"} & set(sys.modules)

async def notebook(cells):
    names = {"__name__": "__main__"}
    for cell in cells:
        if waiting := eval(compile(cell, "cell", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT), names):
            await waiting

asyncio.run(notebook(json.loads(sys.argv[1])))
for name in ("feeds", "publisher"):
    assert pathlib.Path(sys.modules[name].__file__).is_relative_to(sys.prefix), name
"""
WITHOUT_PANDAS = """
try:
    closes.to_pandas()
except ImportError as error:
    print(error)
"""


def run(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


@pytest.fixture(autouse=True)
def outside_the_checkout(monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(*PIP, "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    (built,) = folder.glob("bondtape-*.whl")
    return built


@pytest.fixture(scope="module")
def home(tmp_path_factory, wheel):
    """An environment with the wheel, and links to all that the tests' own has, but pandas."""
    home = tmp_path_factory.mktemp("venv")
    venv.create(home, symlinks=True)
    (packages,) = home.glob("lib/*/site-packages")
    run(*PIP, "--python", home / "bin" / "python", "install", "--no-deps", wheel)
    for path in Path(sysconfig.get_path("purelib")).iterdir():
        left_out = path.name.startswith(("pandas", "bondtape")) or path.suffix == ".pth"
        if not (left_out or (packages / path.name).exists()):
            (packages / path.name).symlink_to(path)
    return home


def cells(page):
    return re.findall(r"(?s)```python\n(.*?)```", page.read_text())


@pytest.mark.parametrize("has_pandas", [False, True])
async def test_the_manual_runs_as_written(home, mosquitto, tmp_path, monkeypatch, has_pandas):
    shutil.copy(real_data("tidy/securities.csv"), tmp_path)
    shutil.copy(real_data("tidy/prices-2023-month-ends.csv"), tmp_path / "prices.csv")
    await publish(mosquitto.url("publisher"), "tape/v1/close/AXTWEN", json.dumps(plain(close())))
    pages = sorted((ROOT / "docs").glob("*.md"), key=lambda page: page.name == "python.md")
    code = [cell for page in [ROOT / "README.md", *pages] for cell in cells(page)]
    code = [cell.replace("mqtt://127.0.0.1:1883", mosquitto.url()) for cell in code]
    if has_pandas:
        monkeypatch.setenv("PYTHONPATH", sysconfig.get_path("purelib"))
        code.append("print(frame.shape[0], 'rows')")
    else:
        code = [cell.replace("closes.to_pandas()", "None") for cell in code] + [WITHOUT_PANDAS]

    python = home / "bin" / "python"
    *figures, note, message, last = run(
        python, "-c", NOTEBOOK, json.dumps(code), cwd=tmp_path
    ).splitlines()[-9:]
    assert len(list(map(float, figures))) == 6
    assert float(note.split()[0]) == approx(0.6929347826)
    assert message == "AXTWEN 1011.1"
    assert last == ("3 rows" if has_pandas else "to_pandas() needs pandas: pip install pandas")


QUESTIONS = """
import bondtape

with bondtape.open("data") as ledger:
    ledger.import_files(*sys.argv[2:], date="2023-04-11")
    ledger.backfill("2023-03-31", "2023-05-31", symbols=["AXTWEN", "ICE-CORE"])
with bondtape.open("data") as ledger:
    mine = ledger.portfolio({"912810TL2": 5e6, "91282CFV8": 2e6}, date="2023-04-11")
    may = ledger.rebalance("AXTWEN", date="2023-05-31")
    found = {
        "krd_30y": ledger.risk(mine)[0].krd_30y,
        "tracking_error_bp": ledger.compare(mine, "ICE-CORE").tracking_error_bp,
        "return_pct": ledger.scenario("AXTWEN", parallel_bp=50)[0].return_pct,
        "may": [may.adds, may.drops, may.turnover_pct > 0, may.duration_change > 0],
        "10y": [r.par_yield_pct for r in ledger.curve("2023-04-11") if r.tenor_years == 10][:1],
        "bond": [p.source for p in ledger.prices("2023-04-11") if p.cusip == "912810TL2"],
    }
print(json.dumps(found))
"""


def test_an_analysts_questions_on_real_data(home, tmp_path):
    names = (
        "tidy/securities.csv",
        "published/par-curve-fred.csv",
        "published/fedinvest-2023-04-11.csv",
    )
    code = json.dumps(["import json, sys", QUESTIONS])
    printed = run(
        home / "bin" / "python", "-c", NOTEBOOK, code, *map(real_data, names), cwd=tmp_path
    )
    found = json.loads(printed)
    assert found["may"] == [["912810TR9"], ["912810RB6"], True, True]
    assert (found["10y"], found["bond"]) == ([3.43], ["quoted"])
    assert 7 < found["krd_30y"] < 9  # 70% is in a bond with two thirds of its 18 years there
    assert found["return_pct"] == approx(-17 * 0.5 + 380 * 0.5**2 / 200, abs=0.3)  # with convexity
    assert 300 < found["tracking_error_bp"] < 1200  # 8 years longer, at 5 bp of yield a day


def test_the_notebook_runs_on_the_demos_data(home, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", sysconfig.get_path("purelib"))  # for pandas
    monkeypatch.setenv("MPLBACKEND", "Agg")
    notebook = json.loads((ROOT / "examples" / "portfolio.ipynb").read_text())
    code = ["".join(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == "code"]
    code.append("figure.savefig('plot.png'); print(len(left.lines), len(right.patches))")
    printed = run(home / "bin" / "python", "-c", NOTEBOOK, json.dumps(code), cwd=tmp_path)
    _, error, mine, index, drawn = printed.splitlines()
    assert 10 < float(error.split()[2]) < 100
    assert [line.split(": -0.")[0] for line in (mine, index)] == ["PORTFOLIO", "ICE-CORE"]
    assert drawn == "2 18"


def test_the_installed_demo_ticks_closes_and_serves_its_page_in_200_mb(home, bondtape):
    with (
        bondtape.start("demo", "--speed", "300", command=[home / "bin" / "bondtape"]) as demo,
        Subscriber(demo.broker_url, "tape/v1/+/ICE-CORE") as subscriber,
    ):
        assert {tick["mode"] for tick in subscriber.wait("tick/ICE-CORE", 2)} == {"demo"}
        today = subscriber.payloads("tick/ICE-CORE")[0]["date"]

        def closed_today():
            return [c for c in subscriber.payloads("close/ICE-CORE") if c["date"] >= today]

        close = wait_for(closed_today, "a close")[0]
        assert close["mode"] == "demo"
        assert 90 < close["level"] < 110  # its base is 100, two months earlier

        page = demo.get("/")
        files = set(re.findall(r'(?:src|href)="/?((?:static|vendor)/[^"]+)"', page))
        assert {"static/main.js", "static/page.css"} <= files
        modules = home.glob("lib/*/site-packages/publisher/web/static/*.js")
        for file in files | {f"static/{module.name}" for module in modules}:
            text = demo.get(f"/{file}")
            assert text, file
            for imported in re.findall(r'from "\./(.+?)"', text):
                assert demo.get(f"/static/{imported}"), imported

        service = psutil.Process(demo.process.pid)
        processes = [service, *service.children(recursive=True)]
        assert len(processes) == 2  # the service and its broker
        assert sum(process.memory_info().rss for process in processes) < MAX_BYTES
        demo.stop()


def test_git_has_every_file_of_the_wheel_so_that_a_git_url_installs_the_same(wheel):
    if not (ROOT / ".git").exists():
        missing("not a git checkout")
    tracked = run(program("git"), "ls-files", cwd=ROOT).splitlines()
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert packed.difference(tracked) == set()
