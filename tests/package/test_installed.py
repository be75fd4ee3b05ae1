"""The manual's Python, run as a notebook runs it, from a wheel installed outside the checkout."""

import json
import re
import shutil
import sysconfig
import venv
from pathlib import Path

import pytest
from pytest import approx

from tests.deploy.test_install import PIP, run, wheel
from tests.support.needs import ROOT, real_data
from tests.tape.samples import close, plain, publish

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
"""
WITHOUT_PANDAS = """
try:
    closes.to_pandas()
except ImportError as error:
    print(error)
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """An environment with the wheel, and links to all that the tests' own has, but pandas."""
    home = tmp_path_factory.mktemp("venv")
    venv.create(home, symlinks=True)
    (packages,) = home.glob("lib/*/site-packages")
    run(*PIP, "install", "--no-deps", "--no-compile", "--target", packages, wheel(home))
    for path in Path(sysconfig.get_path("purelib")).iterdir():
        left_out = path.name.startswith(("pandas", "bondtape")) or path.suffix == ".pth"
        if not (left_out or (packages / path.name).exists()):
            (packages / path.name).symlink_to(path)
    return home


def cells(page):
    return re.findall(r"(?s)```python\n(.*?)```", page.read_text())


@pytest.mark.parametrize("has_pandas", [False, True])
async def test_the_manual_runs_as_written(home, mosquitto, tmp_path, monkeypatch, has_pandas):
    monkeypatch.delenv("PYTHONPATH", raising=False)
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
