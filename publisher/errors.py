"""The errors a user can mend."""


class BondtapeError(Exception):
    """A fault whose message names its cause and the fix. The command line prints it as it is."""


class InputError(BondtapeError):
    """A file, setting or argument is wrong."""


class LedgerError(BondtapeError):
    """The ledger cannot be opened, read or written."""
