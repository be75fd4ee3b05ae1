"""The manual's examples on a user's own files, run as they are printed."""

import os
import re
import shlex
import shutil
import subprocess

import pytest

from tests.support.cli import COMMAND
from tests.support.needs import ROOT

END = "-- end of output --\n"


def sessions(*pages):
    """Each command of the pages' `console` blocks, and the output shown under it."""
    for page in pages:
        for block in re.findall(r"```console\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S):
            yield from re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", block, re.M)


@pytest.mark.parametrize(
    "pages",
    ["data.md funds.md", "closes.md", "indices.md", "evaluated-prices.md", "official-levels.md"],
)
def test_the_commands_print_what_the_manual_shows(tmp_path, pages):
    shutil.copytree(ROOT / "examples/own-files", tmp_path / "examples/own-files")
    steps = list(sessions(*pages.split()))
    script = f'bondtape() {{ {shlex.join(COMMAND)} "$@"; }}\nexec 2>&1\n' + "".join(
        f"{'cd ' + shlex.quote(str(tmp_path)) if command.startswith('cp -r examples') else ':'}\n"
        f"{command}\nprintf %s {shlex.quote(END)}\n"
        for command, _ in steps
    )
    environment = {k: v for k, v in os.environ.items() if not k.startswith("BONDTAPE_")}
    environment |= {"PYTHONPATH": str(ROOT), "XDG_DATA_HOME": str(tmp_path)}
    printed = subprocess.run(
        ["bash", "-c", script],
        check=True,
        cwd=tmp_path,
        env=environment,
        text=True,
        stdout=subprocess.PIPE,
    ).stdout.split(END)[:-1]

    assert len(steps) >= 5
    for (command, shown), output in zip(steps, printed, strict=True):
        pattern = ".*".join(map(re.escape, shown.split("...")))
        assert re.fullmatch(pattern, re.sub(" +\n", "\n", output), re.S), f"{command}\n{output}"
