"""The history of an index that is only being tried. It is stored nowhere."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import msgspec

from publisher.closing.history import trial_closes
from publisher.closing.outcome import Outcome, notes
from publisher.closing.rulebook import Rulebook
from publisher.errors import InputError
from publisher.indices.catalog import built_in, catalog
from publisher.indices.definition import IndexDefinition
from publisher.ledger.store import Ledger
from publisher.messages import Close


def trial_history(
    ledger: Ledger,
    rulebook: Rulebook,
    table: Mapping[str, Any],
    first: dt.date | None,
    last: dt.date | None,
    now_s: float,
) -> tuple[list[Close], list[str]]:
    """The closes that `backfill` would give an `[[indices]]` table, and its warnings."""
    definition, outcome = _defined(table, rulebook), Outcome()
    struck = trial_closes(ledger, rulebook, definition, first, last, now_s=now_s, outcome=outcome)
    closes: list[Close] = [entry.close for entry, _ in struck]
    return closes, list(notes(outcome))


def _defined(table: Mapping[str, Any], rulebook: Rulebook) -> IndexDefinition:
    """It may be `like` one of the settings' own indices too."""
    ours = {definition.symbol for definition in built_in()}
    own = [msgspec.to_builtins(each) for each in rulebook.definitions if each.symbol not in ours]
    try:
        return catalog([*own, {"symbol": "TRIAL", **table}])[-1]
    except InputError as error:
        raise InputError(str(error).replace(f"indices[{len(own)}]", "definition", 1)) from None
