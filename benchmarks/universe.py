"""The securities, prices and ledgers that the benchmarks run on."""

import datetime as dt
import random
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from benchmarks.hidden_prices import FREE_FILES, SAMPLES, read
from feeds.quote import Quotes
from publisher.bonds.calendar import Calendar, epoch_s
from publisher.bonds.inputs import ClosingPrice, Inputs
from publisher.closing import live
from publisher.closing.job import Job
from publisher.closing.rulebook import Rulebook
from publisher.closing.run import run
from publisher.demo.dealer import Dealer, close_s
from publisher.demo.economy import par_curves
from publisher.demo.issuance import simulated_inputs
from publisher.indices.catalog import catalog
from publisher.ledger.store import Ledger, open_ledger
from publisher.service.plan import Plan
from publisher.sources.files import read_file
from tests.support.needs import DATA

DAY = dt.date(2023, 4, 11)
OPEN_S = epoch_s(DAY, dt.time(8))
CALENDAR = Calendar()
SEED = 0
_REAL = [DATA / "tidy" / name for name in ("securities.csv", "amounts.csv", "ref-cpi.csv")]
_PRICED_FILES = (*FREE_FILES, *SAMPLES["2015-2016"])
_PRICED_FROM = dt.date(2015, 6, 30)


def days_before(count: int) -> list[dt.date]:
    return CALENDAR.business_days(CALENDAR.add_business_days(DAY, -count), DAY)[:-1]


def reference_data() -> tuple[str, Inputs]:
    """The real securities, amounts and CPI if they are at hand, and otherwise the demo's."""
    if not all(path.exists() for path in _REAL):
        return "the demo's", demo_reference_data(250)
    securities, amounts, cpi = (read_file(path).inputs for path in _REAL)
    return "real", replace(amounts, tranches=securities.tranches, reference_cpi=cpi.reference_cpi)


class Period(NamedTuple):
    """Days to backfill, with their securities, closing prices and curves."""

    source: str
    days: list[dt.date]
    inputs: Inputs


def priced_period(count: int) -> Period:
    """`count` days of real prices if they are at hand, and otherwise of the demo's."""
    days = [CALENDAR.add_business_days(_PRICED_FROM, n) for n in range(count)]
    if not all((DATA / name).exists() for name in _PRICED_FILES):
        return Period("the demo's", days, simulated_inputs(days[0], days[-1], CALENDAR, SEED))
    inputs = read(DATA, _PRICED_FILES)
    for records in (inputs.prices, inputs.curves, inputs.fitted_curves):
        records[:] = [record for record in records if days[0] <= record.date <= days[-1]]
    return Period("real", days, inputs)


def backfill(ledger: Ledger, rulebook: Rulebook, days: Sequence[dt.date]) -> None:
    outcome = run(
        ledger, rulebook, Job(first=days[0], last=days[-1], mode="backfill", now_s=OPEN_S)
    )
    assert outcome.stored == {"final": len(days) * len(rulebook.symbols)}, outcome


def demo_reference_data(days: int) -> Inputs:
    inputs = simulated_inputs(days_before(days)[0], DAY, CALENDAR, SEED)
    return replace(inputs, prices=[], curves=[])


def multiplied(inputs: Inputs, times: int) -> Inputs:
    """Each security again under other CUSIPs."""

    def copies(records: Sequence[Any]) -> list[Any]:
        return [replace(r, cusip=f"{n}{r.cusip[1:]}") for n in range(times) for r in records]

    return replace(inputs, tranches=copies(inputs.tranches), figures=copies(inputs.figures))


def user_indices(count: int) -> list[dict[str, Any]]:
    """`[[indices]]` tables: random maturity bands under the rules of three built-in indices."""
    chance = random.Random(SEED)
    return [
        {
            "symbol": f"USER-{number}",
            "like": chance.choice(("ICE-CORE", "NQUSTAG", "NQUSTAGS")),
            "min_months": (shortest := chance.randrange(100)),
            "max_months": chance.randrange(shortest + 12, 372),
        }
        for number in range(count)
    ]


@dataclass
class Universe:
    """No real prices of a whole market exist within a day, so the demo's dealer quotes these."""

    inputs: Inputs
    indices: list[dict[str, Any]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.dealer = Dealer(self.inputs, CALENDAR, SEED)
        self.rulebook = Rulebook(catalog(self.indices), CALENDAR)

    def quotes(self, time_s: float) -> Quotes:
        """Every security, at that moment of `DAY`."""
        return _priced(self.dealer.quotes(DAY, time_s))

    def imported(self, folder: Path, days: Sequence[dt.date]) -> Ledger:
        """A new ledger with the securities, and those days' closing prices and par curves."""
        prices, curves = [], []
        for day in days:
            time_s = close_s(day, CALENDAR)
            quotes = _priced(self.dealer.quotes(day, time_s))
            sides = zip(quotes.cusip, quotes.bid.tolist(), quotes.ask.tolist(), strict=True)
            prices += [ClosingPrice(day, *each) for each in sides]
            curves += par_curves(SEED, day, time_s)
        ledger = open_ledger(folder)
        ledger.inputs.add([("benchmark", replace(self.inputs, prices=prices, curves=curves))])
        return ledger

    def closed(self, folder: Path, days: int = 2) -> tuple[Plan, live.Opening]:
        """Makes a ledger with every index closed up to the eve of `DAY`, and opens that day."""
        with self.imported(folder, days_before(days)) as ledger:
            backfill(ledger, self.rulebook, days_before(days))
            return self.opened(folder, ledger)

    def opened(self, folder: Path, ledger: Ledger) -> tuple[Plan, live.Opening]:
        opening = live.open_day(ledger, self.rulebook, DAY)
        assert not opening.problems, opening.problems
        return Plan(data_dir=folder, rulebook=self.rulebook), opening


def _priced(quotes: Quotes) -> Quotes:
    return quotes.take(np.flatnonzero(np.isfinite(quotes.bid)))
