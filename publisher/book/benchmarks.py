"""Which security a benchmark name such as `10Y` means on a day."""

import datetime as dt

from feeds.symbols import BENCHMARKS
from publisher.bonds.reference import Reference


def benchmarks_on(reference: Reference, day: dt.date) -> dict[str, str]:
    """The CUSIP of each name: the newest sold at that term, from the day after its auction.

    A name is left out if the reference data has no such security that is still alive.
    """
    alive, cusips = reference.market(day).alive, {}
    for name, term in BENCHMARKS.items():
        sold = [(date, row) for row, date in reference.first_auctions(term).items() if date < day]
        if sold and alive[newest := max(sold)[1]]:
            cusips[name] = reference.terms.cusip[newest]
    return cusips
