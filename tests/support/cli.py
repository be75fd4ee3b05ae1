"""The `bondtape` command, run as users run it."""

import datetime as dt
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request
from functools import partial
from pathlib import Path

from publisher.bonds.calendar import NEW_YORK
from tests.support.brokers import wait_for
from tests.support.forks import Forked

COMMAND = (sys.executable, "-m", "publisher")
ANY_PORTS = '[http]\nlisten = "127.0.0.1:0"\n[tape]\nembedded_listen = "127.0.0.1:0"\n'


class Bondtape:
    """The command with a data folder of its own, and `settings` as its settings file."""

    def __init__(self, folder, settings=""):
        self.folder = Path(folder)
        self.data_dir = self.folder / "data"
        self.config = self.folder / "bondtape.toml"
        self.folder.mkdir(parents=True, exist_ok=True)
        self.configure(settings)

    def configure(self, settings):
        """Both servers take free ports, unless `settings` has an [http] or [tape] table."""
        tables = re.findall(r"\[\w+\]\n[^\[]*", ANY_PORTS)
        defaults = "".join(table for table in tables if table.split("\n")[0] not in settings)
        self.config.write_text(f"{settings}\n{defaults}")

    def environment(self):
        ours = {"BONDTAPE_DATA_DIR": str(self.data_dir), "BONDTAPE_CONFIG": str(self.config)}
        return {k: v for k, v in os.environ.items() if not k.startswith("BONDTAPE_")} | ours

    def __call__(self, *words, ok=True, now=None):
        """Runs to the end. It must succeed, or with `ok=False` fail without a traceback.

        `now` is a New York time, from which its system clock runs.
        """
        words = list(map(str, words))
        with tempfile.TemporaryDirectory() as scratch:
            streams = Path(scratch, "stdout"), Path(scratch, "stderr")
            process = Forked(words, self.environment(), *streams, *_clock_from(now))
            try:
                code = process.wait()
            finally:
                process.kill()
            done = subprocess.CompletedProcess(words, code, *(s.read_text() for s in streams))
        assert (done.returncode == 0) == ok, done.stdout + done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done

    def json(self, *words, **options):
        return json.loads(self(*words, "--format", "json", **options).stdout)

    def start_at(self, now, *words):
        """In the background, with its system clock running from the New York time `now`."""
        return _RunningAt(self, list(map(str, words)), now)

    def start(self, *words, command=COMMAND, **environment):
        return Running([*command, *map(str, words)], self.environment() | environment, self.folder)


class Running:
    """`run` or `demo` in the background. As a context manager it is killed at the end."""

    def __init__(self, command, environment, folder):
        self.log = folder / f"log-{len(list(folder.glob('log-*')))}"
        with self.log.open("wb") as log:
            self.process = subprocess.Popen(
                command,
                env=environment | {"TMPDIR": str(folder)},
                cwd=folder,
                stdout=log,
                stderr=log,
            )

    def output(self):
        return self.log.read_text()

    def wait_for_output(self, pattern):
        def found():
            match = re.search(pattern, self.output())
            assert match or self.process.poll() is None, self.output()
            return match

        return wait_for(found, repr(pattern))

    @property
    def page_url(self):
        return self.wait_for_output(r"http://127\.0\.0\.1:\d+")[0]

    @property
    def broker_url(self):
        return self.wait_for_output(r"mqtt://127\.0\.0\.1:\d+")[0]

    def get(self, path):
        """The body at `path`, decoded if it is JSON."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(self.page_url + path, timeout=30) as reply:
            body = reply.read().decode()
            return json.loads(body) if "json" in reply.headers["Content-Type"] else body

    def stop(self):
        """SIGTERM, which must end it cleanly."""
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(60) == 0, self.output()
        assert "Traceback" not in self.output(), self.output()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()


class _RunningAt(Running):
    def __init__(self, bondtape, words, now):
        self.log = bondtape.folder / f"log-{len(list(bondtape.folder.glob('log-*')))}"
        self.log.touch()
        self.process = Forked(words, bondtape.environment(), self.log, self.log, *_clock_from(now))


def _clock_from(now):
    return [partial(_set_clock, now)] if now else []


def _set_clock(now):
    real = time.time
    shift_s = dt.datetime.fromisoformat(now).replace(tzinfo=NEW_YORK).timestamp() - real()
    time.time = lambda: real() + shift_s
