"""The results that the manual's Python shows in comments, and its sample messages."""

import json
import re

import msgspec
import pytest

from publisher.messages import Notice, Tick
from tests.support.needs import ROOT


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


@pytest.mark.parametrize("page", ["python.md", "bond-arithmetic.md"])
def test_first_example_prints_what_its_comments_say(page, capsys):
    example = blocks(page, "python")[0]
    exec(example, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"  # (.*)", example) != []


def test_sample_messages_are_valid():
    samples = blocks("messages.md", "json")
    assert len(samples) >= 2
    for sample in samples:
        message = msgspec.json.decode(sample, type=Tick | Notice)
        assert json.loads(sample).items() <= json.loads(msgspec.json.encode(message)).items()
