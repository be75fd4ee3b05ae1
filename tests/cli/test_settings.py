import datetime as dt
import re

import pytest

from publisher.errors import InputError
from publisher.settings import load_plan
from tests.support.needs import ROOT


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "bondtape.toml").write_bytes(text.encode(encoding))
        return load_plan(tmp_path / "bondtape.toml", tmp_path)

    return load


def test_no_settings_give_all_35_indices_on_loopback(tmp_path):
    plan = load_plan(None, tmp_path)
    assert len(plan.rulebook.symbols) == 35
    assert (plan.listen, plan.tape.embedded_listen) == ("127.0.0.1:8080", "127.0.0.1:1883")


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.toml")), ids=lambda p: p.name)
def test_every_shipped_settings_file_loads(path, tmp_path):
    assert load_plan(path, tmp_path).rulebook.definitions


def test_own_index_takes_the_rules_but_not_the_name_of_the_one_it_is_like(load):
    plan = load(
        '[[indices]]\nsymbol = "MINE"\nlike = "ICE-3-7"\nmax_months = 60\nclose_time = "16:00"'
    )
    mine = plan.rulebook.definitions[-1]
    assert (mine.min_months, mine.max_months, mine.deduct_soma) == (36, 60, True)
    assert (mine.close_time, mine.family) == (dt.time(16), "Custom")
    assert "ICE" not in mine.methodology


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_file_saved_by_a_windows_editor_is_read(load, encoding):
    plan = load('[[indices]]\r\nsymbol = "MINE"\r\nname = "Trésor"\r\n', encoding)
    assert plan.rulebook.definitions[-1].name == "Trésor"


def test_paths_are_relative_to_the_settings_file(load, tmp_path):
    plan = load('[closes]\nfolder = "out"\n[[funds]]\nsymbol = "F"\nholdings = "f.csv"')
    assert (plan.end_of_day_dir, plan.funds[0].holdings) == (tmp_path / "out", f"{tmp_path}/f.csv")


INDEX = '[[indices]]\nsymbol = "MINE"\n'


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("[tape\n", "line 1"),
        ("[tap]", "tap: no such setting"),
        ("[schedule]\ninterval_s = 0", "schedule.interval_s"),
        ('[schedule]\nlast_tick = "07:00"', "`last_tick`"),
        ("[closes]\nmin_quoted = nan", "closes.min_quoted"),
        ('symbols = ["AXTWIN"]', "symbols: there is no index 'AXTWIN'"),
        ("[base_levels]\nAXTWEN = -1", "base_levels.AXTWEN"),
        ('[[feeds]]\ntype = "pigeon"', "feeds[0].type"),
        ('[[funds]]\nsymbol = "S30Y"\nholdings = "x"', "funds[0]: `symbol` S30Y is taken"),
        ('[[indices]]\nsymbol = "AXTWEN"', "indices[0]: `symbol` AXTWEN is taken"),
        (INDEX + "min_years = 1", "indices[0].min_years: no such setting"),
        (INDEX + 'types = ["strip"]', "indices[0].types[0]"),
        (INDEX + "min_months = 24\nmax_months = 12", "`max_months`"),
        (INDEX + 'like = "NOPE"', "`like`"),
        (INDEX + 'kind = "yield"\nterm_years = 4', "indices[0].term_years"),
        *(
            (f'[[indices]]\nsymbol = "{s}"', "`symbol`")
            for s in ("A/B", "A+", "#", "", "A\\n", "$SYS")
        ),
    ],
)
def test_wrong_setting_is_refused_naming_the_file_and_key(load, text, named):
    with pytest.raises(InputError, match=f"bondtape.toml: .*{re.escape(named)}"):
        load(text)


def test_released_setting_with_no_effect_is_accepted_and_the_log_says_so(bondtape, tmp_path):
    prices = tmp_path / "prices.csv"
    prices.write_text("date,cusip,price\n2023-04-12,912810TN8,99\n")
    assert "max_unsupported" not in bondtape("import", prices).stderr
    bondtape.configure("[closes]\nmax_unsupported = 0.9")
    assert "`[closes] max_unsupported` has no effect" in bondtape("import", prices).stderr
