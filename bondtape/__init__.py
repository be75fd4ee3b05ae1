"""bondtape from Python: a ledger's closes and analytics, bond arithmetic, and the live tape.

    with bondtape.open("data") as ledger:
        ledger.closes("AXTWEN").to_pandas()

The names here are kept from release to release. `docs/python.md` shows them in use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bondtape._bond import Bond
    from bondtape._demo import demo
    from bondtape._ledger import Ledger, open
    from bondtape._rows import Holding, ImportedFile, Rows
    from bondtape._subscribe import subscribe
    from publisher.analytics.portfolio import Portfolio
    from publisher.analytics.results import (
        Attribution,
        Change,
        Comparison,
        CurveRate,
        Level,
        Price,
        Rebalance,
        Returns,
        Risk,
        Scenario,
    )
    from publisher.errors import BondtapeError, InputError, LedgerError
    from publisher.messages import Close, Inav, Message, Nav, Notice, Restatement, Tick

__all__ = [
    "Attribution",
    "Bond",
    "BondtapeError",
    "Change",
    "Close",
    "Comparison",
    "CurveRate",
    "Holding",
    "ImportedFile",
    "Inav",
    "InputError",
    "Ledger",
    "LedgerError",
    "Level",
    "Message",
    "Nav",
    "Notice",
    "Portfolio",
    "Price",
    "Rebalance",
    "Restatement",
    "Returns",
    "Risk",
    "Rows",
    "Scenario",
    "Tick",
    "demo",
    "open",
    "subscribe",
]

# A module is loaded when one of its names is first used: a subscriber needs no database or numpy.
_MODULES = {
    "bondtape._bond": ("Bond",),
    "bondtape._demo": ("demo",),
    "bondtape._ledger": ("Ledger", "open"),
    "bondtape._rows": ("Holding", "ImportedFile", "Rows"),
    "bondtape._subscribe": ("subscribe",),
    "publisher.analytics.results": (
        "Attribution",
        "Change",
        "Comparison",
        "CurveRate",
        "Level",
        "Price",
        "Rebalance",
        "Returns",
        "Risk",
        "Scenario",
    ),
    "publisher.analytics.portfolio": ("Portfolio",),
    "publisher.errors": ("BondtapeError", "InputError", "LedgerError"),
    "publisher.messages": ("Close", "Inav", "Message", "Nav", "Notice", "Restatement", "Tick"),
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module 'bondtape' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
