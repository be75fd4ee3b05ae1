"""The settings, commands and Python of earlier releases, from the copies kept of them."""

import pkgutil
import re
import tomllib

import msgspec
from pytest import approx

from publisher.settings import load_plan
from tests.feeds.conftest import BOND, run  # noqa: F401
from tests.support.venues import TcpVenue
from tests.upgrade import surface


def load(folder, text):
    (folder / "bondtape.toml").write_text(text)
    return load_plan(folder / "bondtape.toml", folder)


def test_shipped_settings_and_the_manuals_examples_load(interface, tmp_path):
    examples = [text for page in interface["toml"].values() for text in page]
    settings = [text for text in examples if "pipe" not in text]  # those need the adapter below
    assert len(settings) >= 10
    for text in (*interface["config"].values(), *settings):
        plan, tables = load(tmp_path, text), tomllib.loads(text)
        assert len(plan.feeds) == len(tables.get("feeds", []))
        assert {table["symbol"] for table in tables.get("indices", [])} <= {*plan.rulebook.symbols}


def test_every_key_is_still_accepted_at_its_released_default(interface, tmp_path):
    text = ""
    for name, table in interface["defaults"].items():
        keys = (f"{key} = {msgspec.json.encode(value).decode()}\n" for key, value in table.items())
        text += f"[{name}]\n{''.join(keys)}"
    assert load(tmp_path, text).limits.stale_after_s == 300


def test_commands_keep_their_options(interface):
    now = surface.commands()
    lost = {name: {*flags} - {*now.get(name, ())} for name, flags in interface["commands"].items()}
    assert now.keys() >= lost.keys()
    assert {name: flags for name, flags in lost.items() if flags} == {}


def still_takes(released, now):
    """Whether every call that fitted the `released` parameters fits those of `now`."""

    def bare(parameters):
        return [name.strip("*=") for name in parameters]

    by_place, by_place_now = (bare(p for p in each if p[0] != "*") for each in (released, now))
    needed, needed_now = ({*bare(p for p in each if p[-1] != "=")} for each in (released, now))
    return (
        by_place_now[: len(by_place)] == by_place
        and {*bare(released)} <= {*bare(now)}
        and needed_now <= needed
    )


def test_public_python_names_take_the_calls_that_they_did(interface):
    broken = {}
    for path, released in interface["names"].items():
        try:
            now = surface.parameters(pkgutil.resolve_name(path))
        except (ImportError, AttributeError) as error:
            broken[path] = str(error)
        else:
            if not still_takes(released, now):
                broken[path] = f"took {released}, takes {now}"
    assert broken == {}


def test_whatever_the_manual_imported_can_be_imported(interface):
    examples = [text for page in interface["python"].values() for text in page]
    imports = re.findall(r"(?m)^(?:from|import) [^(\n]*$", "\n".join(examples))
    assert len(imports) >= 10
    exec("\n".join(imports), {})


def test_manuals_bond_example_prints_what_it_said(interface, capsys):
    (example,) = interface["python"]["bond-arithmetic.md"]
    exec(example, {})
    printed, said = capsys.readouterr().out, "\n".join(re.findall(r"# (.*)", example))
    numbers = [[float(n) for n in re.findall(r"\d+\.\d+", text)] for text in (printed, said)]
    assert numbers[0] == approx(numbers[1]) != []


async def test_manuals_feed_adapter_still_gives_quotes(interface, tmp_path, monkeypatch, run):  # noqa: F811
    (tmp_path / "released_feed.py").write_text(interface["python"]["feeds.md"][-1])
    (info := tmp_path / "released_feed-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: released-feed\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[bondtape.feeds]\npipe = released_feed:PipeFeed\n")
    monkeypatch.syspath_prepend(tmp_path)
    with TcpVenue() as venue:
        feed = run(venue.table() | {"type": "pipe"})
        await venue.deliver([])
        venue.write(b"912810TN8|100-05|100-06+\n")
        assert await feed.until_rows(1) == [(BOND, None, 100.15625, 100.203125)]
