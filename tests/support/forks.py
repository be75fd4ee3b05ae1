"""The command, forked from a process that has done its imports: they are most of its work."""

import gc
import multiprocessing
import os
import sys

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [
        *("publisher.cli.app", "publisher.cli.catch_up", "publisher.cli.foreground"),
        *("publisher.cli.replay_summary", "publisher.closing.corrections.restate"),
        *("publisher.service.doctor", "publisher.service.run", "publisher.settings"),
        *("publisher.sources.files", "alembic.command", "numpy.ma", "psycopg", "pytest"),
        *("holidays.financial.ny_stock_exchange", "sqlalchemy.dialects.sqlite"),
    ]
)


class Forked(_FORKS.Process):
    """Runs `bondtape *words` after `prepare()`. It has the methods of `Popen` that tests use."""

    def __init__(self, words, environment, stdout, stderr, prepare=None):
        super().__init__(target=_run, args=(words, environment, stdout, stderr, prepare))
        self.start()

    def poll(self):
        return self.exitcode

    def wait(self, timeout_s=None):
        self.join(timeout_s)
        return self.exitcode

    def send_signal(self, number):
        os.kill(self.pid, number)


def _run(words, environment, stdout, stderr, prepare):
    from publisher.cli import main

    gc.freeze()  # searching the imported modules would also copy their every page
    os.environ.clear()
    os.environ.update(environment)
    for number, path in ((1, stdout), (2, stderr)):
        with path.open("ab") as file:
            os.dup2(file.fileno(), number)
    if prepare:
        prepare()
    sys.argv = ["bondtape", *words]
    main()
