"""The shipped alert rules, evaluated by `promtool` over metrics that a service has served."""

import re
import subprocess

import yaml

from tests.deploy.stack import ALERTS, PROMETHEUS, RULES
from tests.support.needs import program


def fired(scrapes, folder):
    """For each alert that fires, its severity and the time of the scrape at which it first does.

    Each scrape is shown to Prometheus for as long as any critical alert waits. So the rules are
    judged more strictly than in life: one bad scrape is enough, however briefly it was true.
    """
    waits = [
        rule.get("for") for rule in ALERTS.values() if rule["labels"]["severity"] == "critical"
    ]
    assert set(waits) <= {None, "30s", "1m", "2m"}
    used = set(re.findall(r"\bbondtape_\w+", " ".join(rule["expr"] for rule in RULES)))
    names = {name for _, samples in scrapes for name in samples if name.partition("{")[0] in used}
    series = {name: [samples.get(name, "_") for _, samples in scrapes] for name in names}
    series["up"] = ["1"] * len(scrapes)
    end = f"{4 * len(scrapes) - 2}m"
    firing = 'min by (alertname) (timestamp(ALERTS{alertstate="firing"}))'
    test = {
        "interval": "2m",
        "input_series": [
            {"series": _with_target(name), "values": " ".join(f"{v} {v}" for v in values)}
            for name, values in series.items()
        ],
        # Expecting nothing makes promtool print what there is.
        "promql_expr_test": [
            {"expr": f"min_over_time({firing}[{4 * len(scrapes)}m:2m])", "eval_time": end}
        ],
        "alert_rule_test": [{"eval_time": end, "alertname": "None"}],
    }
    rules = {"rule_files": [str(PROMETHEUS / "alerts.yml")], "evaluation_interval": "2m"}
    (folder / "rules-test.yml").write_text(yaml.safe_dump(rules | {"tests": [test]}))
    command = [program("promtool"), "test", "rules", folder / "rules-test.yml"]
    done = subprocess.run(command, capture_output=True, text=True)
    found = re.findall(r'{alertname="(\w+)"} ([\d.E+]+)', done.stdout + done.stderr)
    assert found or done.returncode == 0, done.stdout + done.stderr
    return {
        name: (ALERTS[name]["labels"]["severity"], scrapes[int(float(time_s)) // 240][0])
        for name, time_s in found
    }


def _with_target(series):
    name, _, labels = series.removesuffix("}").partition("{")
    return f'{name}{{job="bondtape", instance="publisher", {labels}}}'
