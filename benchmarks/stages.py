"""Where the time goes. A profiler would overstate small calls, so whole stages are timed."""

import pkgutil
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

from benchmarks.work import Rounds

# Each stage is one function, named where its caller looks it up. The last calls all the others.
BACKFILL = {
    "Reference data": "publisher.closing.archive:Archive.__init__",
    "Reading prices": "publisher.ledger.inputs:InputStore.prices",
    "Accrual": "publisher.bonds.reference:resolve",
    "Marks and curves": "publisher.closing.run:mark_day",
    "Selection": "publisher.closing.run:calculate",
    "Yields, risk, levels": "publisher.closing.calculate:strike",
    "The review": "publisher.closing.run:review",
    "Rounding, hashes, messages": "publisher.closing.revise:revisions",
    "JSON": "publisher.closing.transaction:Transaction.take_batch",
    "Commit": "publisher.closing.transaction:Transaction.commit",
    "The rest": "publisher.closing.run:Run.to_the_end",
}
REPLAY = {
    "Reading quotes": "publisher.cli.replay_summary:read_quotes",
    "Quote checks": "publisher.book.book:Book.accept",
    "Marks and evaluation": "publisher.engine.session:Session.mark",
    "Yields, levels, messages": "publisher.engine.tick:TickMatrix.ticks",
    "JSON and topics": "publisher.service.replay:tick_envelopes",
    "The rest": "publisher.cli.replay_summary:replay_files",
}


def shares(stages: Mapping[str, str], rounds: Rounds) -> dict[str, float]:
    """Each stage's share of the time, less that of the stages it calls."""
    spent_s: Counter[str] = Counter()
    running = [""]

    def timed(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any, **options: Any) -> Any:
            running.append(name)
            began_s = time.perf_counter()
            result = function(*arguments, **options)
            took_s = time.perf_counter() - began_s
            spent_s[running.pop()] += took_s
            spent_s[running[-1]] -= took_s
            return result

        return wrapper

    next(rounds)  # the first round also sets the work up
    with ExitStack() as stack:
        for name, path in stages.items():
            wrapper = timed(name, pkgutil.resolve_name(path))
            stack.enter_context(patch(path.replace(":", "."), wrapper))
        next(rounds)
    return {name: spent_s[name] / -spent_s[""] for name in stages}
