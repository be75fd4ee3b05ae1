"""Files into the ledger."""

import datetime as dt

from publisher.bonds.inputs import Buyback, Inputs, Tranche
from publisher.service.importing import import_files

BOND = "912810DP0"


def test_a_buyback_that_the_first_release_dated_a_day_early_counts_once(books, tmp_path):
    ledger, day = books("AXTWEN").ledger, dt.date(2000, 3, 13)
    sale = Tranche(
        cusip=BOND,
        type="bond",
        term="30-Year",
        coupon_pct=11.25,
        issue_date=dt.date(1985, 2, 15),
        maturity=dt.date(2015, 2, 15),
        amount_usd=12e9,
    )
    early, other = (
        Buyback(BOND, dt.date(2000, 3, 10), 125e6),
        Buyback(BOND, dt.date(2000, 3, 3), 125e6),
    )
    ledger.inputs.add([("released", Inputs(tranches=[sale], buybacks=[early, other]))])
    file = tmp_path / "buybacks.csv"
    file.write_text(f"operation_date,cusip_nbr,par_amt_accepted\n2000-03-09,{BOND},125000000\n")
    for _ in range(2):
        import_files(ledger, [file])
        stored = ledger.inputs.reference(day, day)[0].buybacks
        assert {each for each in stored if each.amount_usd} == {other, Buyback(BOND, day, 125e6)}
