"""A few made-up securities whose values on 2023-04-11 can be worked out by hand."""

import datetime as dt

from publisher.bonds.inputs import Inputs, ReferenceCpi
from publisher.service.funds import FundSettings, check_funds
from tests.support.books import CALENDAR, day, sale

DAY = "2023-04-11"


def cpi(date):
    """300 on DAY, and three cents more each day."""
    return round(300 + 0.03 * (day(date) - day(DAY)).days, 5)


def tips(cusip, coupon_pct, issued, maturity, base_cpi):
    return sale(cusip, coupon_pct, issued, maturity, type="tips", base_cpi=base_cpi)


SECURITIES = Inputs(
    tranches=[
        sale("BILL", None, "2023-01-12", "2023-04-13", type="bill", term="13-Week"),
        sale("GONE", None, "2023-01-10", "2023-04-11", type="bill", term="13-Week"),
        sale("FIVE", 3.62, "2021-02-15", "2028-02-15"),
        sale("TEN", 1.81, "2023-02-15", "2033-02-15"),
        sale("LONG", 3.62, "2021-02-15", "2051-02-15", type="bond"),
        tips("T27", 0.5, "2017-01-15", "2027-01-15", 240.0),
        tips("T30", 0.5, "2020-01-15", "2030-01-15", 250.0),
        tips("T33", 1.0, "2023-01-15", "2033-01-15", 296.0),
        tips("T44", 1.5, "2014-02-15", "2044-02-15", 200.0),
        tips("T50", 0.25, "2020-02-15", "2050-02-15", 256.0),
    ],
    reference_cpi=[
        ReferenceCpi(date, cpi(date))
        for date in (day("2022-12-01") + dt.timedelta(days) for days in range(270))
    ],
)
RATIO = {"T27": 1.25, "T30": 1.2, "T33": 1.01351, "T44": 1.5, "T50": 1.17188}
ACCRUED = {"FIVE": 0.55, "TEN": 0.275, "LONG": 0.55}
"""55 of the 181 days from February 15."""


def check(books, text, date=DAY, symbol="FUND", **settings):
    """The tie-out of a holdings file, with 10,000 shares unless it gives its own."""
    path = books.folder / "holdings.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    if b"hares" not in path.read_bytes():
        settings.setdefault("shares_outstanding", 10_000)
    fund = FundSettings(symbol=symbol, holdings=str(path), **settings)
    (checked,) = check_funds(books.ledger, CALENDAR, [fund], day(date))
    return checked
