"""What an index holds and how it weighs it, in sentences made from its definition."""

from typing import assert_never

import msgspec

from publisher.indices.definition import Basket, IndexDefinition, Ladder, Leveraged, OnTheRunYield

_TYPES = {
    "bill": "bills",
    "cmb": "cash management bills",
    "note": "notes",
    "bond": "bonds",
    "tips": "TIPS",
    "frn": "floating rate notes",
}
_JOINS = {"issue": "once issued", "auction": "once auctioned", "announcement": "once announced"}


class Rule(msgspec.Struct, frozen=True):
    """One of an index's rules, in words."""

    name: str
    text: str


def rules(index: IndexDefinition) -> list[Rule]:
    if isinstance(index, Basket):
        return _basket(index)
    if isinstance(index, Ladder):
        return [
            Rule("Holds", f"A note or bond for each of the next {index.rungs} Februaries."),
            Rule("Weights", "Equal value in each February, set again every February 15."),
        ]
    if isinstance(index, OnTheRunYield):
        newest = f"The newest {index.term_years}-year issue, from the day after its auction."
        return [Rule("Holds", newest), Rule("Level", "Ten times its yield in percent.")]
    if isinstance(index, Leveraged):
        multiple = f"{index.leverage:g} times"
        verb = "pays interest on" if index.leverage > 1 else "earns interest on"
        return [
            Rule("Holds", f"{multiple} what {index.underlying} holds, set again at every close."),
            Rule(
                "Level",
                f"Each day it earns {multiple} the return of {index.underlying}. It also {verb} "
                f"{abs(1 - index.leverage):g} times its level, at the 3-month par yield.",
            ),
        ]
    assert_never(index)


def _basket(index: Basket) -> list[Rule]:
    *others, last = (_TYPES[kind] for kind in index.types)
    kinds = f"{', '.join(others)} and {last}" if others else last
    par = "the amount outstanding"
    if index.deduct_soma:
        par += ", less the Federal Reserve's holdings"
    if index.min_par_usd:
        par += f", which must come to ${index.min_par_usd / 1e6:,.10g} million or more"
    stripped = " What is held as STRIPS is then taken off." if index.deduct_stripped else ""
    joins = _JOINS[index.new_issues_join], _JOINS[index.reopenings_join]
    cash = "Held as cash until the month's end." if index.rebalance == "monthly" else "Reinvested."
    return [
        Rule("Holds", f"Treasury {kinds}{_band(index)}."),
        Rule("Weights", f"By market value. Par is {par}.{stripped}"),
        Rule("New issues", "A new security counts {}, and a reopening {}.".format(*joins)),
        Rule("Coupons", cash),
    ]


def _band(index: Basket) -> str:
    lower, upper = (
        ("at least", "less than") if index.band_includes == "lower" else ("more than", "at most")
    )
    edges = [(lower, index.min_months), (upper, index.max_months)]
    limits = " and ".join(f"{word} {_term(months)}" for word, months in edges if months)
    when = (
        "on the first of the next month" if index.term_from == "next-month" else "at the rebalance"
    )
    return f" with {limits} to maturity {when}" if limits else " of any maturity"


def _term(months: int) -> str:
    count, unit = (months, "month") if months % 12 else (months // 12, "year")
    return f"{count} {unit}{'' if count == 1 else 's'}"
