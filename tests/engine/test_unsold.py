"""On its auction day a security has no coupon or spread until the result comes."""

import math
from dataclasses import replace

import pytest

from publisher.bonds.inputs import Tranche
from tests.support.books import day, flat_curve, give, sale, tick

MONDAY, TUESDAY = "2023-04-24", "2023-04-25"
SOLD = [
    sale("SHORT", 4.0, "2022-05-16", "2024-11-15"),
    sale("LONG", 4.0, "2022-11-15", "2027-11-15"),
    sale("BILL", 0, "2023-04-20", "2023-07-20", type="bill", term="13-Week", discount_rate_pct=4),
    sale("FLOAT", None, "2023-04-21", "2025-01-31", type="frn", spread_pct=0.2),
]


@pytest.mark.parametrize("kind", ["frn", "note", "tips"])
def test_a_security_that_awaits_its_auction_result_changes_no_tick(books, kind):
    announced = Tranche(
        cusip="NEW",
        type=kind,
        term="2-Year",
        coupon_pct=None,
        auction_date=day(TUESDAY),
        dated_date=day("2023-04-28"),
        issue_date=day("2023-04-28"),
        maturity=day("2025-04-30"),
        amount_usd=20e9,
        origin="announcement",
    )

    def ticks(sales):
        index = books("ICE-CORE", hold_for_auctions=False)
        index.add(tranches=sales, curves=[flat_curve(MONDAY, 4.0)]).backfill(MONDAY)
        session = index.session(TUESDAY)
        give(session, f"{TUESDAY} 09:00", LONG=100.125)
        return tick(session, f"{TUESDAY} 09:00")

    expected = ticks(SOLD)
    assert expected["ICE-CORE"].error_bp > 0
    assert ticks([*SOLD, announced]) == expected


def test_a_mark_that_is_not_a_number_stops_only_the_indices_that_hold_it(books):
    index = books("ICE-CORE", "ICE-3-7", hold_for_auctions=False)
    index.add(tranches=SOLD, curves=[flat_curve(MONDAY, 4.0)]).backfill(MONDAY)
    session = index.session(TUESDAY)
    expected = tick(session, f"{TUESDAY} 09:00")
    assert expected.keys() == {"ICE-CORE", "ICE-3-7"}

    bid = session.marks.bid.copy()
    bid[session.reference.terms.row["SHORT"]] = math.nan
    time = expected["ICE-3-7"].time
    (left,) = session.matrix.ticks(replace(session.marks, bid=bid), "live", 1, time)
    assert (left.symbol, left.level) == ("ICE-3-7", expected["ICE-3-7"].level)
