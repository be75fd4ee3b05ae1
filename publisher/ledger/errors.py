"""The refusals that a ledger makes in more than one place, or that a caller answers itself."""

from publisher.errors import LedgerError


class Conflict(LedgerError):
    """The ledger changed after the batch was worked out. Read it again and redo the work."""


class NotLeader(LedgerError):
    """This service does not lead, so it may not write."""


class NoSigningKey(LedgerError):
    """The ledger is signed, and this process has no key to go on with."""


class NoLedger(LedgerError):
    """Nothing is stored at the location, and the caller did not ask for a ledger to be made."""


def no_ledger(name: str) -> NoLedger:
    return NoLedger(
        f"There is no ledger at {name}. Check --data-dir, or start one with `bondtape run --fetch` "
        "or `bondtape import`."
    )
