"""A ledger of the demo's simulated market, to try the Python interface with no data of your own."""

import datetime as dt
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from bondtape._ledger import File, Ledger
from publisher.bonds.calendar import epoch_s
from publisher.cli.options import ledger_of, plan_of
from publisher.demo.run import prepare
from publisher.errors import InputError

_MORNING = epoch_s(dt.date(2024, 5, 17), dt.time(8))


def demo(data_dir: File | None = None) -> Ledger:
    """Made-up securities and prices, with every index's closes from 2024-03-18 to 2024-05-16.

    It is made in `data_dir`, which must be new or empty, or else in a folder that goes when the
    ledger is closed. No settings file is read.
    """
    with ExitStack() as exits:
        scratch = data_dir or exits.enter_context(TemporaryDirectory(prefix="bondtape-demo-"))
        folder = Path(scratch).expanduser()
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(
                f"{folder} is not empty, and made-up prices must not mix with real ones. Name a "
                "new folder, or use `bondtape.open` if the demo was made there before."
            )
        plan = plan_of(None, folder)
        with ledger_of(plan) as store:
            prepare(plan, plan.data_dir, store, _MORNING, speed=1)
        return Ledger._of(plan, exits.pop_all())
