"""Holdings larger than any security of their type on record, as a slipped digit makes them."""

import datetime as dt

import numpy as np

from publisher.bonds.arrays import Floats
from publisher.bonds.inputs import SecurityType
from publisher.bonds.reference import Reference
from publisher.indices.composition import Composition

LARGEST_USD: dict[SecurityType, float] = {
    "bond": 95e9,
    "note": 150e9,
    "tips": 61e9,
    "frn": 90e9,
    "bill": 320e9,
    "cmb": 320e9,
}
"""The most outstanding of one security, from 2009 to July 2026."""
_PEERS = 4
"""So many securities past a record show that issues have grown."""
_MOST_GROWTH = 5.0
"""Beyond this they show a whole file in the wrong unit."""


def oversized(reference: Reference, held: Composition, day: dt.date, multiple: float) -> str | None:
    """Names the holding furthest past `multiple` times the largest real one, if any is."""
    if not reference.once(_is_past_a_record, held, multiple):
        return None
    excess = held.par_usd / reference.once(_largest_usd, day)[held.rows]
    if excess[worst := excess.argmax()] <= multiple:
        return None
    return (
        f"it holds ${held.par_usd[worst] / 1e9:,.0f} billion of "
        f"{held.terms.cusip[held.rows[worst]]}, far more than any issue on record"
    )


def _is_past_a_record(reference: Reference, held: Composition, multiple: float) -> bool:
    return bool(np.count_nonzero(held.par_usd > multiple * reference.once(_records_usd)[held.rows]))


def _records_usd(reference: Reference) -> Floats:
    return np.array([LARGEST_USD.get(kind, LARGEST_USD["bond"]) for kind in reference.terms.type])


def _largest_usd(reference: Reference, day: dt.date) -> Floats:
    """The record of each security's type, raised to what its peers have reached by `day`."""
    outstanding = reference.amounts(day, day, 0, from_auction=True).outstanding
    largest = reference.once(_records_usd).copy()
    for kind, record in LARGEST_USD.items():
        if len(peers := np.sort(outstanding[reference.is_of(kind)])) >= _PEERS:
            largest[reference.is_of(kind)] = np.clip(peers[-_PEERS], record, _MOST_GROWTH * record)
    return largest
