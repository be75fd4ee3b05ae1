"""A trial: the service on a temporary copy of the ledger, so that made-up quotes spoil nothing."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import get_args

from publisher.ledger.store import NoLedger, open_ledger
from publisher.messages import TRIAL, Mode
from publisher.service.plan import Plan

log = logging.getLogger(__name__)


@contextmanager
def on_a_copy(plan: Plan) -> Iterator[Plan]:
    """The plan of a trial. All that it writes goes to a folder that is deleted at the end.

    Its `mode` is "replay", which consumers already know not to take for live.
    """
    with TemporaryDirectory(prefix="bondtape-trial-") as folder:
        try:
            with open_ledger(plan.ledger_url or plan.data_dir, read_only=True) as original:
                log.info("Copying the ledger at %s for the trial.", original.describe())
                original.copy_to(Path(folder))
        except NoLedger:
            log.warning("There is no ledger yet, so the trial starts from an empty one.")
        with open_ledger(Path(folder)) as copy:
            for mode in get_args(Mode):  # what the real service has yet to send is its to send
                copy.outbox.discard(mode)
            copy.signatures.forget()
        log.warning("%s", TRIAL)
        yield replace(
            plan,
            data_dir=Path(folder),
            ledger_url=None,
            key_file=None,
            capture_dir=None,
            mode="replay",
            is_trial=True,
        )
