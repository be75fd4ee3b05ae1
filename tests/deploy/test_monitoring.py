"""Prometheus scrapes the stack's demo, and answers the rules' and the dashboard's queries."""

import itertools
import math
import re

import pytest

from tests.deploy.stack import (
    ALERTS,
    COMPOSE,
    DASHBOARD,
    DEMO_COMPOSE,
    GRAFANA,
    RULES,
    Prometheus,
    on_host,
    read_yaml,
    start_publisher,
)
from tests.support.brokers import Mosquitto, Subscriber, wait_for
from tests.support.needs import ROOT

PANELS = [panel for panel in DASHBOARD["panels"] if panel["type"] != "row"]
VARIABLES = DASHBOARD["templating"]["list"]


@pytest.fixture(scope="module")
def mosquitto(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("mosquitto")) as mosquitto:
        yield mosquitto


@pytest.fixture(scope="module")
def demo(tmp_path_factory, mosquitto):
    command = DEMO_COMPOSE["services"]["publisher"]["command"]
    with start_publisher(tmp_path_factory.mktemp("demo"), mosquitto, command) as demo:
        yield demo


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory, demo):
    target = demo.page_url.removeprefix("http://")
    with Prometheus(tmp_path_factory.mktemp("prometheus"), target) as prometheus:
        ticking = "increase(bondtape_tick_duration_seconds_count[1m]) > 2"
        wait_for(lambda: prometheus.query(ticking), "scrapes of a few ticks")
        yield prometheus


def choices(prometheus, variable):
    selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
    return prometheus.api(f"label/{label}/values", **{"match[]": selector})


def filled_in(prometheus, expression):
    """As Grafana sends it when the dashboard is first opened."""
    for variable in VARIABLES:
        chosen = variable["current"]["value"]
        values = choices(prometheus, variable) if chosen == ["$__all"] else chosen
        expression = expression.replace(f"${variable['name']}", f"({'|'.join(values)})")
    return expression.replace("$__rate_interval", "1m")


def test_the_stacks_demo_publishes_through_its_mosquitto(mosquitto, demo):
    with Subscriber(mosquitto.url(), "tape/v1/tick/AXTWEN") as subscriber:
        assert subscriber.wait("tick/AXTWEN")[0]["mode"] == "demo"


@pytest.mark.parametrize("panel", PANELS, ids=lambda panel: panel["title"])
def test_every_query_of_a_panel_returns_numbers(prometheus, panel):
    assert panel["targets"]
    for target in panel["targets"]:
        series = prometheus.query(filled_in(prometheus, target["expr"]))
        assert series, target["expr"]
        for labels, value in series:
            assert math.isfinite(value), target["expr"]
            assert set(re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))) <= set(labels)


def test_the_dashboard_opens_on_indices_that_exist(prometheus):
    (symbols,) = (variable for variable in VARIABLES if variable["name"] == "symbol")
    assert set(symbols["current"]["value"]) < set(choices(prometheus, symbols))


def test_every_series_that_a_rule_selects_exists(prometheus):
    expressions = " ".join(rule["expr"] for rule in RULES)
    selectors = set(re.findall(r"\b(?:(?:job:)?bondtape_[\w:]+|up\b)(?:{.*?})?", expressions))
    assert len(selectors) > len(ALERTS)
    for selector in selectors:
        wait_for(lambda selector=selector: prometheus.query(selector), selector, timeout_s=20)


def test_every_rule_runs_and_none_fires_on_a_healthy_tape(prometheus):
    def evaluated():
        (group,) = prometheus.api("rules")["groups"]
        return all(rule["health"] != "unknown" for rule in group["rules"]) and group["rules"]

    rules = wait_for(evaluated, "an evaluation")
    assert [rule["health"] for rule in rules] == ["ok"] * len(RULES)
    assert [rule["name"] for rule in rules if rule.get("state") == "firing"] == []


def test_the_manual_lists_exactly_the_metrics_that_are_served(demo):
    served = re.findall(r"(?m)^# TYPE bondtape_(\w+)", demo.get("/metrics"))
    manual = (ROOT / "docs" / "operations.md").read_text()
    names = re.findall(r"(?m)^\| .* \| (`.*) \|$", manual[manual.index("## Metrics") :])
    listed = re.findall(r"(?<!by )`(\w+)`", " ".join(names))
    assert set(listed) == {name for name in served if not name.endswith("_created")}


def test_grafana_is_provisioned_with_the_dashboard_and_its_data_source():
    (provider,) = read_yaml(GRAFANA / "provisioning/dashboards/bondtape.yml")["providers"]
    (source,) = read_yaml(GRAFANA / "provisioning/datasources/prometheus.yml")["datasources"]
    environment = COMPOSE["services"]["grafana"]["environment"]
    home = on_host("grafana", environment["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert list(on_host("grafana", provider["options"]["path"]).iterdir()) == [home]
    for user in PANELS + VARIABLES:
        assert user["datasource"] == {"type": source["type"], "uid": source["uid"]}


def test_panels_have_their_own_ids_and_their_own_places_on_the_grid():
    panels = DASHBOARD["panels"]
    cells = [
        cell
        for at in (panel["gridPos"] for panel in panels)
        for cell in itertools.product(
            range(at["x"], at["x"] + at["w"]), range(at["y"], at["y"] + at["h"])
        )
    ]
    assert len({panel["id"] for panel in panels}) == len(panels)
    assert sorted(cells) == list(itertools.product(range(24), range(len(cells) // 24)))
