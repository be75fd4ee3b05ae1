"""The image and the compose files. No Docker engine is used: they are read, and acted out."""

import json
import re
import subprocess
import sys
import sysconfig
import tomllib

import pytest

from publisher.settings import load_plan
from tests.deploy.stack import COMPOSE, DEMO_COMPOSE, replaced, start_publisher
from tests.support.brokers import Mosquitto, Subscriber, client_options, wait_for
from tests.support.needs import ROOT, program

DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
SERVICES = COMPOSE["services"]


def instructions(name):
    return re.findall(rf"(?m)^{name} (.+)$", DOCKERFILE)


def run(*command):
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


def publisher_is_healthy(port):
    _, option, code = json.loads(instructions("HEALTHCHECK")[0].partition("CMD")[2])
    return run(sys.executable, option, replaced(code, "8080", port)).returncode == 0


def mosquitto_is_healthy(port):
    _, name, *words = SERVICES["mosquitto"]["healthcheck"]["test"]
    return run(program(name), *replaced(" ".join(words), "1883", str(port)).split()).returncode == 0


@pytest.mark.parametrize(
    "command",
    [
        "hadolint Dockerfile",
        "check-jsonschema --builtin-schema compose-spec docker-compose.yml docker-compose.demo.yml",
        "promtool check config --lint-fatal config/prometheus/prometheus.yml",
    ],
    ids=lambda command: command.split()[0],
)
def test_the_linter_accepts_its_files(command):
    name, *words = command.split()
    done = run(program(name, sysconfig.get_path("scripts")), *words)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_build_sees_what_it_copies_and_copies_what_the_wheel_needs():
    copies = [line.split()[:-1] for line in instructions("COPY") if "--from" not in line]
    copied = {source for sources in copies for source in sources}
    assert copied == set(re.findall(r"(?m)^!(.+)$", (ROOT / ".dockerignore").read_text()))
    assert all((ROOT / source).exists() for source in copied)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    named = [project["project"]["readme"], *project["project"].get("license-files", [])]
    assert {*packages, *named} <= copied


def test_the_image_runs_the_service_directly_and_not_as_root():
    assert json.loads(instructions("ENTRYPOINT")[-1]) == ["bondtape"]
    assert int(instructions("USER")[-1].split(":")[0]) > 0


def test_the_images_own_settings_listen_on_the_ports_it_exposes(tmp_path):
    plan = load_plan(ROOT / "config" / "image.toml", tmp_path)
    exposed = {f"0.0.0.0:{port}" for port in instructions("EXPOSE")[0].split()}
    assert {plan.listen, plan.tape.embedded_listen} == exposed


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_pinned_restarts_and_is_published_on_loopback_only(name):
    service = SERVICES[name]
    assert re.search(r":v?\d+\.\d+\.\d+", service.get("image") or instructions("FROM")[0])
    assert service["restart"] == "unless-stopped"
    assert {port.split(":")[0] for port in service["ports"]} == {"127.0.0.1"}
    mounts = [volume.split(":") for volume in service["volumes"] if volume.startswith(".")]
    assert all((ROOT / source).is_dir() and mode == "ro" for source, _, mode in mounts)


def test_every_password_is_required_and_the_example_gives_none():
    passwords = [
        value
        for service in SERVICES.values()
        for key, value in service.get("environment", {}).items()
        if "PASSWORD" in key
    ]
    required = {re.fullmatch(r"\${(\w+):\?.*\.env.*}", value)[1] for value in passwords}
    example = re.findall(r"(?m)^(\w+)=(.*)$", (ROOT / ".env.example").read_text())
    assert dict(example) == dict.fromkeys(required, "")
    assert len(required) == 3


def test_the_demo_shares_no_project_and_no_volume_with_the_live_stack():
    def volumes(compose, name):
        mounts = (volume.split(":") for volume in compose["services"][name]["volumes"])
        return {target: source for source, target, *_ in mounts if source in compose["volumes"]}

    assert DEMO_COMPOSE["name"] != COMPOSE["name"]
    assert not set(DEMO_COMPOSE["volumes"]) & set(COMPOSE["volumes"])
    for name in SERVICES:  # Compose merges mounts by their target.
        assert volumes(DEMO_COMPOSE, name).keys() == volumes(COMPOSE, name).keys()


def test_the_live_stack_connects_takes_quotes_passes_its_health_checks_and_stops(tmp_path):
    command = json.loads(instructions("CMD")[-1])
    with (
        Mosquitto(tmp_path / "mosquitto") as mosquitto,
        Subscriber(mosquitto.url(), "tape/v1/status") as subscriber,
        start_publisher(tmp_path / "publisher", mosquitto, command) as service,
    ):
        port = service.page_url.rpartition(":")[2]
        status = subscriber.wait("status")[0]
        assert (status["status"], status["mode"]) == ("online", "live")
        assert publisher_is_healthy(port)
        assert mosquitto_is_healthy(mosquitto.port)

        # Only a malformed quote is counted at every hour, and with no reference data.
        wait_for(lambda: 'feed_connected{feed="quotes"} 1' in service.get("/metrics"), "the feed")
        login = client_options(mosquitto.url("feed"))
        run(program("mosquitto_pub"), *login, "-t", "quotes/desk", "-m", "{")
        counted = 'rejected_total{feed="quotes",reason="malformed"} 1'
        wait_for(lambda: counted in service.get("/metrics"), "the quote")

        service.stop()
        wait_for(lambda: subscriber.payloads("status")[-1]["status"] == "offline", "the stop")
    assert not publisher_is_healthy(port)
    assert not mosquitto_is_healthy(mosquitto.port)
