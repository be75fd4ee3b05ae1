"""The worked examples of docs/analytics.md print what the page shows."""

import re
import shlex

from bondtape import demo
from tests.support.needs import ROOT

PAGE = (ROOT / "docs/analytics.md").read_text()


def test_every_example_prints_what_the_page_shows(bondtape, tmp_path):
    demo(bondtape.data_dir).close()
    files = {name: text for text, name in re.findall(r"printf '(.*)' > (.*)", PAGE)}
    for name, text in files.items():
        (tmp_path / name).write_text(text.replace(r"\n", "\n"))
    examples = re.findall(r"(?m)^\$ bondtape (.*?)(?: \| head -(\d+))?\n((?:[^$`].*\n)*)", PAGE)
    assert len(examples) == PAGE.count("$ bondtape") > 0
    for command, count, shown in examples:
        words = [tmp_path / word if word in files else word for word in shlex.split(command)]
        printed = bondtape(*words).stdout.splitlines()
        assert printed[: int(count) if count else None] == shown.splitlines(), command
