"""The alert rules under `promtool test rules`. Series have one sample a minute."""

import re
import subprocess
from typing import NamedTuple

import pytest
import yaml

from tests.deploy.stack import ALERTS, PROMETHEUS
from tests.support.needs import ROOT, program

HOUR = 60
THURSDAY, SATURDAY = 0, 2 * 24 * HOUR  # promtool's clock starts on 1970-01-01, UTC

HEALTHY = {
    "up": 1,
    "bondtape_market_open": 1,
    "bondtape_leader": 1,
    "bondtape_ledger_up": 1,
    "bondtape_broker_connected": 1,
    "bondtape_tick_age_seconds": 14,
    'bondtape_indices{status="normal"}': 30,
    'bondtape_indices{status="indicative"}': 5,
    'bondtape_indices{status="stale"}': 0,
    "bondtape_indices_not_calculated": 0,
    "bondtape_final_closes_overdue": 0,
    "bondtape_outbox_age_seconds": 2,
    "bondtape_closes_refused_total": 3,
    'bondtape_feed_connected{feed="desk"}': 1,
    'bondtape_feed_silence_seconds{feed="desk"}': 30,
    'bondtape_feed_distrusted{feed="desk"}': 0,
    'bondtape_feed_disagreement_bp{feed="desk"}': 0.5,
    "bondtape_closes_held": 0,
    "bondtape_closes_waiting": 0,
    "bondtape_closes_missing": 0,
    "bondtape_closes_contradicted": 0,
    "bondtape_messages_set_aside": 0,
    'bondtape_reference_data_overdue{dataset="nominal_curve"}': 0,
}
STANDBY = {"bondtape_leader": 0, "bondtape_broker_connected": 0}
SHUT = {"bondtape_market_open": 0}


class Fault(NamedTuple):
    alert: str
    series: str
    value: float
    fires_after: int
    """Minutes."""
    labels: str = ""

    def between(self, first, last):
        healthy = HEALTHY[self.series]
        return {self.series: f"{healthy}x{first - 1} {self.value}x{last - first} {healthy}x200"}


FEED = 'feed="desk", instance="a"'
CURVES = 'dataset="nominal_curve"'
CONTRADICTED = Fault("CloseContradicted", "bondtape_closes_contradicted", 1, 1)
HELD = Fault("CloseHeld", "bondtape_closes_held", 1, 1)
CLOSE_FAULTS = [
    Fault("FinalCloseMissing", "bondtape_final_closes_overdue", 2, 1),
    Fault("OutboxStuck", "bondtape_outbox_age_seconds", 61, 1),
    Fault("LedgerFault", "bondtape_ledger_up", 0, 1, 'instance="a"'),
    Fault("NoLeader", "bondtape_leader", 0, 1),
]
SESSION_FAULTS = [
    Fault("TapeStalled", "bondtape_tick_age_seconds", 46, 1),
    Fault("BrokerDisconnected", "bondtape_broker_connected", 0, 1),
    Fault("PricesStale", 'bondtape_indices{status="stale"}', 1, 2),
    Fault("IndexNotCalculated", "bondtape_indices_not_calculated", 1, 2),
    Fault("PublisherDown", "up", 0, 1, 'instance="a"'),
    Fault("FeedDown", 'bondtape_feed_connected{feed="desk"}', 0, 2, FEED),
    Fault("FeedDown", 'bondtape_feed_silence_seconds{feed="desk"}', 121, 2, FEED),
    Fault("FeedDistrusted", 'bondtape_feed_distrusted{feed="desk"}', 1, 2, FEED),
    Fault("FeedDistrusted", 'bondtape_feed_disagreement_bp{feed="desk"}', 15, 2, FEED),
    Fault("DayWithoutClose", "bondtape_closes_missing", 35, 2),
    Fault("MessageTooLarge", "bondtape_messages_set_aside", 1, 2),
    Fault("ReferenceDataOld", f"bondtape_reference_data_overdue{{{CURVES}}}", 1, 15, CURVES),
]
FAULTS = CLOSE_FAULTS + SESSION_FAULTS
REFUSALS = {"bondtape_closes_refused_total": "3x9 4+1x9 13x200"}


def each(faults):
    return pytest.mark.parametrize("fault", faults, ids=lambda fault: fault.alert)


@pytest.fixture
def expect(tmp_path):
    """Checks all that fires at each of the minutes in `firing`, given each publisher's series."""

    def check(firing, *, base=HEALTHY, step="1m", **publishers):
        test = {
            "interval": step,
            "input_series": [
                {
                    "series": _with_target(name, instance),
                    "values": values if isinstance(values, str) else f"{values}x200",
                }
                for instance, series in publishers.items()
                for name, values in (base | series).items()
            ],
            "promql_expr_test": [
                {
                    "expr": 'sum without (alertstate, severity) (ALERTS{alertstate="firing"})',
                    "eval_time": f"{minute}m",
                    "exp_samples": [_sample(alert) for alert in alerts],
                }
                for minute, alerts in firing.items()
            ],
            # promtool evaluates the rules up to the last of these times.
            "alert_rule_test": [{"eval_time": f"{max(firing)}m", "alertname": "None"}],
        }
        rules = [str(PROMETHEUS / "alerts.yml")]
        file = tmp_path / "test.yml"
        file.write_text(
            yaml.safe_dump({"rule_files": rules, "evaluation_interval": step, "tests": [test]})
        )
        command = [program("promtool"), "test", "rules", file]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    return check


def _with_target(series, instance):
    name, _, labels = series.removesuffix("}").partition("{")
    return f'{name}{{job="bondtape", instance="{instance}", {labels}}}'


def _sample(alert):
    name, labels = (alert, "") if isinstance(alert, str) else (alert.alert, alert.labels)
    return {"labels": f'{{alertname="{name}", job="bondtape", {labels}}}', "value": 1}


def test_every_alert_is_fired_here():
    assert {fault.alert for fault in (*FAULTS, CONTRADICTED, HELD)} | {"CloseRefused"} == {*ALERTS}


@each([CONTRADICTED, HELD])
def test_what_the_evenings_curve_shows_to_be_wrong_is_heard_at_night(expect, fault):
    expect({9: [], 12: [fault], 21: []}, a=SHUT | fault.between(10, 20))


def test_a_held_close_is_no_alert_for_as_long_as_its_wait_is_expected(expect):
    waiting = {"bondtape_closes_held": 2, "bondtape_closes_waiting": "2x29 1x170"}
    expect({29: [], 31: [HELD]}, a=waiting)


@each(FAULTS)
def test_an_alert_fires_alone_after_its_wait_and_clears_with_its_cause(expect, fault):
    fires = 10 + fault.fires_after
    expect({9: [], fires - 1: [], fires: [fault], 30: [fault], 31: []}, a=fault.between(10, 30))


def test_a_refused_close_fires_at_once_and_clears_five_minutes_after_the_last(expect):
    expect({9: [], 10: ["CloseRefused"], 22: ["CloseRefused"], 25: []}, a=REFUSALS)


@each(FAULTS)
def test_an_alert_is_silent_before_the_open_and_again_after_the_session(expect, fault):
    session = {"bondtape_market_open": "0x29 1x20 0x150"}  # minutes 30 to 50
    silent_from = 111 if fault in CLOSE_FAULTS else 51
    firing = {29: [], 30 + fault.fires_after: [fault], 50: [fault], silent_from: []}
    expect(firing, a=fault.between(1, 150) | session)


def test_a_refused_close_is_silent_while_the_market_is_shut(expect):
    expect({10: [], 15: []}, a=REFUSALS | SHUT)


@each(CLOSE_FAULTS)
@pytest.mark.parametrize("due", [29, 61], ids=["before", "after"])
def test_trouble_with_a_final_due_near_the_last_tick_is_heard_for_an_hour(expect, fault, due):
    """A short day: the close is at minute 0, and the last tick at minute 30."""
    series = fault.between(due, 150) | {"bondtape_market_open": "1x30 0x170"}
    expect({due - 1: [], due + 1: [fault], 89: [fault], 91: []}, a=series)


def test_a_standby_raises_no_alarm_about_the_tape(expect):
    behind = {
        "bondtape_tick_age_seconds": 300,
        'bondtape_indices{status="stale"}': 35,
        "bondtape_indices_not_calculated": 35,
        "bondtape_final_closes_overdue": 35,
        "bondtape_outbox_age_seconds": 300,
    }
    expect({30: []}, a={}, b=STANDBY | behind)


def test_a_failover_raises_no_alert_and_interrupts_none(expect):
    overdue = {"bondtape_final_closes_overdue": 1}
    expect(
        {minute: ["FinalCloseMissing"] for minute in range(8, 14)},
        a=dict.fromkeys(STANDBY, "1x9 0x20") | overdue,
        b=dict.fromkeys(STANDBY, "0x9 1x20") | overdue,
    )


DOWN = Fault("PublisherDown", "up", 0, 1, 'instance="a"')


def test_with_no_publisher_left_the_weekday_clock_says_when_to_alert(expect):
    firing = {
        THURSDAY + 11 * HOUR + 30: [],
        THURSDAY + 12 * HOUR + 30: [DOWN],
        THURSDAY + 21 * HOUR: [DOWN],
        THURSDAY + 21 * HOUR + 30: [],
        SATURDAY + 15 * HOUR: [],
        SATURDAY + 39 * HOUR: [],
        SATURDAY + 63 * HOUR: [DOWN],
    }
    expect(firing, base={}, step="30m", a={"up": "0x300"})


def test_on_a_holiday_a_surviving_publishers_calendar_overrules_the_clock(expect):
    expect({THURSDAY + 15 * HOUR: []}, base={}, step="30m", a={"up": 0}, b={"up": 1} | SHUT)


def test_every_alert_links_to_its_own_section_of_the_runbook():
    sections = re.findall(r"(?m)^### (\w+)$", (ROOT / "docs" / "runbook.md").read_text())
    assert sorted(sections) == sorted(ALERTS)
    for name, alert in ALERTS.items():
        assert alert["annotations"]["runbook"] == f"docs/runbook.md#{name.lower()}"
