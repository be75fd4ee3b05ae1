"""Installs the wheel as users might, and runs the demo in each environment.

This Python gets the lowest version of every dependency that pyproject.toml allows, extras included.
Each newer Python on the PATH or in pyenv gets the newest versions.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = [name for name in PROJECT["optional-dependencies"] if name not in ("dev", "docs")]
PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
PATIENCE_S = 180

SETTINGS = '[http]\nlisten = "127.0.0.1:0"\n[tape]\nembedded_listen = "127.0.0.1:0"\n'
SUBSCRIBER = """
import asyncio, importlib, pkgutil, sys
import bondtape, feeds, pandas, publisher

for package in (bondtape, feeds, publisher):
    assert package.__file__.startswith(sys.prefix), package.__file__
    for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)

async def final_close():
    async for message in bondtape.subscribe(sys.argv[1]):
        if message.mode == "demo" and getattr(message, "status", None) == "final":
            if str(message.date) >= sys.argv[2]:
                return

asyncio.run(final_close())
"""


def lowest_versions() -> list[str]:
    extras = (each for name in EXTRAS for each in PROJECT["optional-dependencies"][name])
    pins = []
    for requirement in [*PROJECT["dependencies"], *extras]:
        if not (floor := re.match(r"([\w.-]+)(?:\[.*\])?[>=]=([\w.]+)", requirement)):
            sys.exit(f"pyproject.toml gives no lowest version for {requirement}")
        pins.append(f"{floor[1]}=={floor[2]}")
    return pins


def newer_pythons() -> dict[str, Path]:
    """One interpreter for each minor version above this one."""
    folders = [Path(folder) for folder in os.get_exec_path()]
    if shutil.which("pyenv"):
        folders += sorted(Path(run("pyenv", "root").strip()).glob("versions/*/bin"))
    found: dict[str, Path] = {}
    for python in (python for folder in folders for python in folder.glob("python3.*")):
        minor = python.name.removeprefix("python3.")
        is_newer = minor.isdecimal() and int(minor) > sys.version_info.minor
        # pyenv puts a stub on the PATH for each version, which fails unless that one is selected.
        if is_newer and not subprocess.run([python, "-c", ""], capture_output=True).returncode:
            found.setdefault(f"3.{minor}", python)
    return found


def run(*command: object, **options: object) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    if done.returncode:
        raise RuntimeError(done.stdout + done.stderr)
    return done.stdout


def install(python: Path, home: Path, wheel: Path, pins: list[str]) -> None:
    run(python, "-m", "venv", "--without-pip", home)
    wanted = f"{wheel}[{','.join(EXTRAS)}]"
    run(*PIP, "--python", home / "bin/python", "install", "--no-compile", wanted, *pins)


def run_demo(home: Path) -> None:
    """Until a subscriber has heard the day's first final close, and the page has answered."""
    (home / "settings.toml").write_text(SETTINGS)
    log, day = home / "log", "2025-06-11"
    command = ["demo", "--config", "settings.toml", "--at", f"{day}T14:58", "--speed", "300"]
    run(home / "bin/bondtape", "run", "--help")
    with log.open("w") as output:
        demo = subprocess.Popen(
            [home / "bin/bondtape", *command], cwd=home, stdout=output, stderr=output
        )
    try:
        deadline_s = time.monotonic() + PATIENCE_S
        while not (urls := re.search(r"(?s)(http://\S+).*(mqtt://\S+)\n", log.read_text(), re.A)):
            if demo.poll() is not None or time.monotonic() > deadline_s:
                raise RuntimeError(f"The demo did not start:\n{log.read_text()}")
            time.sleep(0.2)
        run(home / "bin/python", "-c", SUBSCRIBER, urls[2], day, cwd=home, timeout=PATIENCE_S)
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        page, metrics, closes = (
            opener.open(urls[1] + path, timeout=PATIENCE_S).read()
            for path in ("/", "/metrics", f"/api/v1/closes?from={day}")
        )
        demo.terminate()
        answered = b"<html" in page and b"bondtape_info" in metrics and json.loads(closes)
        if demo.wait(PATIENCE_S) or "Traceback" in log.read_text() or not answered:
            raise RuntimeError(f"The demo failed:\n{log.read_text()}")
    finally:
        demo.kill()


def main() -> None:
    for name in [name for name in os.environ if name.startswith(("BONDTAPE_", "PYTHONPATH"))]:
        del os.environ[name]
    cases = {"lowest versions": (Path(sys.executable), lowest_versions())}
    cases |= {f"Python {version}": (python, []) for version, python in newer_pythons().items()}
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor() as threads:
        run(*PIP, "wheel", "--no-deps", "--wheel-dir", scratch, ROOT)
        (wheel,) = Path(scratch).glob("*.whl")

        def passes(name: str) -> bool:
            home, (python, pins) = Path(scratch, name.replace(" ", "-")), cases[name]
            try:
                install(python, home, wheel, pins)
                run_demo(home)
            except (RuntimeError, OSError, subprocess.TimeoutExpired) as error:
                print(f"{name}: FAILED\n{error}", flush=True)
                return False
            print(f"{name}: the demo runs", flush=True)
            return True

        if not all(list(threads.map(passes, cases))):
            sys.exit(1)


if __name__ == "__main__":
    main()
