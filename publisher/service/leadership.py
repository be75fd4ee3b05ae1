"""Publishing for as long as this service holds the ledger's lease."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from publisher.errors import LedgerError
from publisher.ledger.errors import NoSigningKey
from publisher.ledger.signatures import Signatures
from publisher.ledger.store import Lease
from publisher.tape.base import Tape

log = logging.getLogger(__name__)


def idle_timeout_s(interval_s: int) -> float:
    """How long a frozen leader keeps its place: short enough to cost one tick at most."""
    return min(max(interval_s / 2, 2.0), 10.0)


async def lead(
    lease: Lease,
    signatures: Signatures,
    timeout_s: float,
    tape: Tape,
    on_change: Callable[[], None],
) -> None:
    """Renew the lease or stand for it, and run the tape while it is held.

    Raises `NoSigningKey` instead of leading a signed ledger without a key.
    """
    # A thread of its own: a renewal must never queue behind a reader of the ledger.
    thread = ThreadPoolExecutor(1, "lease")
    publishing: asyncio.Task[None] | None = None
    try:
        while True:
            leads = await asyncio.wrap_future(thread.submit(lease.hold))
            if leads and publishing is None:
                await asyncio.wrap_future(thread.submit(_begin_signing, signatures))
                log.info("Leading: this service publishes the tape.")
                publishing = asyncio.create_task(tape.run())
                on_change()
            elif publishing and not leads:
                log.error("No longer the leader: standing by until the lease can be taken again.")
                await _stop(publishing)
                publishing = None
            elif publishing and publishing.done():
                await publishing
            await asyncio.sleep(min(timeout_s / 5, 1.0))
    finally:
        if publishing:
            await _stop(publishing)
        thread.shutdown(wait=False)


def _begin_signing(signatures: Signatures) -> None:
    try:
        signatures.begin()
    except NoSigningKey:
        raise
    except LedgerError as error:  # a full disk must not stop the ticks, and each commit checks too
        log.warning("%s", error)


async def _stop(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.wait([task])
