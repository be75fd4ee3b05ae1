"""The history of an index that is only being tried, calculated in a ledger that is thrown away."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from tempfile import TemporaryDirectory
from typing import Any

import msgspec

from publisher.closing import history, reports
from publisher.closing.rulebook import Rulebook
from publisher.errors import InputError
from publisher.indices.catalog import built_in, catalog
from publisher.indices.definition import IndexDefinition
from publisher.ledger.records import Batch
from publisher.ledger.store import Ledger, open_ledger
from publisher.messages import Close
from publisher.pricing.marks import Origin

_MARKS_PER_COMMIT = 200


class _Marks(msgspec.Struct):
    origin: Origin


def trial_history(
    ledger: Ledger,
    rulebook: Rulebook,
    table: Mapping[str, Any],
    first: dt.date | None,
    last: dt.date | None,
    now_s: float,
) -> tuple[list[Close], list[str]]:
    """The closes that `backfill` would give an `[[indices]]` table, and its warnings."""
    definition = _defined(table, rulebook)
    with TemporaryDirectory(prefix="bondtape-") as folder, open_ledger(folder) as scratch:
        scratch.inputs = ledger.inputs
        _copy_marks(ledger, scratch, first or dt.date.min, last or dt.date.max)
        alone = replace(rulebook, definitions=[definition])
        done = history.backfill(scratch, alone, first, last, now_s=now_s, symbols=alone.symbols)
        if done.failure:
            raise InputError("\n".join([done.failure, *done.warnings]))
        return reports.closes(scratch, None, None, None), done.warnings


def _defined(table: Mapping[str, Any], rulebook: Rulebook) -> IndexDefinition:
    """It may be `like` one of the settings' own indices too."""
    ours = {definition.symbol for definition in built_in()}
    own = [msgspec.to_builtins(each) for each in rulebook.definitions if each.symbol not in ours]
    try:
        return catalog([*own, {"symbol": "TRIAL", **table}])[-1]
    except InputError as error:
        raise InputError(str(error).replace(f"indices[{len(own)}]", "definition", 1)) from None


def _copy_marks(ledger: Ledger, scratch: Ledger, first: dt.date, last: dt.date) -> None:
    """The prices of a live close, and the spreads from before `first`, are stored nowhere else."""
    before = ledger.closes.marks_before(first)
    stored = ledger.closes.marks_between(before.date if before else first, last)
    for start in range(0, len(stored), _MARKS_PER_COMMIT):
        marks = stored[start : start + _MARKS_PER_COMMIT]
        documents = ledger.closes.documents(each.digest for each in marks)
        bases = {msgspec.json.decode(text, type=_Marks).origin.basis for text in documents.values()}
        documents |= ledger.closes.documents(bases.difference(documents))
        scratch.commit(Batch(documents=documents, marks=marks), generation=scratch.generation())
