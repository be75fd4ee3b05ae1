"""A fund that holds an index's composition moves with it, whichever day its file is dated."""

import datetime as dt
import random

import numpy as np
import pytest
from pytest import approx

from publisher.bonds.calendar import add_months
from publisher.bonds.inputs import ClosingPrice, Inputs
from publisher.bonds.reference import Reference
from tests.funds.market import SECURITIES, check, cpi, tips
from tests.support.books import CALENDAR, day, give, sale, tick

REBALANCES = [day(f"2023-{date}") for date in ("03-31", "04-28", "05-31")]
TYPES = ["bill", "note", "bond", "tips"]


def made_up_securities(chance):
    """Coupons and maturities fall on weekdays, weekends, month-ends and a Monday holiday."""
    due = ["04-15", "04-30", "05-15", "05-29", "05-31", *(f"04-{d:02}" for d in (3, 11, 18))]
    found = [tips("TIPS-1", 0.625, "2018-04-15", "2023-04-15", 248.0)]
    found.append(tips("TIPS-2", 1.25, "2022-04-15", "2027-04-15", 282.0))
    for number, date in enumerate(due):
        for year in (2023, chance.randint(2024, 2033)):
            coupon_pct, issued = chance.randint(1, 40) / 8, f"2020-{date}"
            found.append(sale(f"N{number}-{year}", coupon_pct, issued, f"{year}-{date}"))
    for number, date in enumerate(chance.sample(CALENDAR.business_days(*REBALANCES[::2])[2:], 6)):
        found.append(sale(f"B{number}", None, "2023-01-05", date, type="bill", term="26-Week"))
    return {each.cusip: each for each in found}


def ratio(security, date):
    return round(cpi(date) / security.base_cpi, 5) if security.type == "tips" else 1.0


def paid_by(security, date):
    """Per dollar of par, since the start of 2023."""
    paid, maturity = 0.0, security.maturity
    for months in range(0, -300, -6):
        due = add_months(maturity, months)
        if (maturity + dt.timedelta(1)).day == 1:
            due = add_months(due.replace(day=1), 1) - dt.timedelta(1)
        if dt.date(2023, 1, 1) <= due <= date:
            paid += ((security.coupon_pct or 0) / 200 + (due == maturity)) * ratio(security, due)
    return paid


def sponsors_file(securities, par_usd, bought, as_of, prices):
    """A thousandth of the index, in two lots, with its TIPS at adjusted par."""
    rows, cash_usd = [], 0.0
    for cusip, par in par_usd.items():
        security = securities[cusip]
        cash_usd += par / 1000 * (paid_by(security, as_of) - paid_by(security, bought))
        if security.maturity > as_of:
            lot = par / 2000 * ratio(security, as_of)
            rows += [f"{cusip},{lot},{lot * prices[cusip] / 100}\n"] * 2
    return f"As of {as_of}\ncusip,par,market value\n{''.join(rows)}CASH,{cash_usd},{cash_usd}\n"


@pytest.mark.parametrize(
    ("seed", "settlement", "on"),
    [
        (1, "next-day", "04-14 04-17 04-28 05-01 05-26"),
        (2, "same-day", "04-03 04-17 05-01 05-31"),
        pytest.param(3, "next-day", "", marks=pytest.mark.history, id="next-day, every day"),
        pytest.param(4, "same-day", "", marks=pytest.mark.history, id="same-day, every day"),
    ],
)
def test_a_fund_moves_with_the_index_that_it_holds(books, seed, settlement, on):
    chance = random.Random(seed)
    securities = made_up_securities(chance)
    days = CALENDAR.business_days(*REBALANCES[::2])
    reference = Reference(
        Inputs(tranches=[*securities.values()], reference_cpi=SECURITIES.reference_cpi), CALENDAR
    )
    prices, cusips = {}, reference.terms.cusip
    for date in days:
        clean = reference.market(date).price(np.full(len(cusips), 4 + chance.random() / 10))
        on_the_day = zip(cusips, clean.round(6).tolist(), strict=True)
        prices[date] = {c: price for c, price in on_the_day if securities[c].maturity > date}
    closing = [ClosingPrice(d, c, p, p) for d in days for c, p in prices[d].items()]
    rules = {"symbol": "ALL", "types": TYPES, "settlement": settlement, "price_side": "bid"}
    index = books(indices=[rules]).add(
        Inputs(tranches=[*securities.values()], reference_cpi=SECURITIES.reference_cpi),
    )
    index.add(prices=closing).backfill(days[0], days[-1])

    for date in [day(f"2023-{date}") for date in on.split()] or days[1:]:
        rebalance = max(each for each in REBALANCES if each < date)
        basket = index.holdings("ALL", rebalance, proforma=True)
        par_usd = {cusip: row.par for cusip, row in basket.items()}
        bought = rebalance if settlement == "same-day" else CALENDAR.next_settlement_day(rebalance)
        # Today's file, yesterday's, and one of any calendar day since the rebalance.
        earlier = rebalance + dt.timedelta(chance.randint(0, (date - rebalance).days))
        funds, yesterday = [], CALENDAR.add_business_days(date, -1)
        for number, as_of in enumerate(sorted({date, yesterday, earlier})):
            priced_on = max(each for each in days if each <= as_of)
            text = sponsors_file(securities, par_usd, bought, as_of, prices[priced_on])
            checked = check(index, text, date, symbol=f"F{number}", settlement=settlement)
            assert not checked.problem
            funds.append(checked.fund)

        session = index.session(date, funds)
        give(session, f"{date} 14:00", **prices[date])
        ticks = tick(session, f"{date} 14:00")
        divisor = session.matrix.lines[0].divisor
        for fund in funds:
            inav = ticks[fund.symbol]
            assert inav.level == approx(ticks["ALL"].level * divisor / 1e7, rel=2e-6), fund.as_of
            # A file that is newer than the last close lacks what was redeemed since, and its gain.
            gone = any(yesterday < each.maturity <= fund.as_of for each in securities.values())
            slack_pct = 5e-3 if gone else 1.01e-4
            assert inav.change_pct == approx(ticks["ALL"].change_pct, abs=slack_pct), fund.as_of
