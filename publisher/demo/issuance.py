"""Everything a user would import, for a simulated Treasury."""

import datetime as dt
import math
from collections import defaultdict

import numpy as np

from publisher.bonds.calendar import Calendar, add_months
from publisher.bonds.inputs import (
    ClosingPrice,
    Figure,
    Inputs,
    ParCurve,
    ReferenceCpi,
    SomaReport,
    Tranche,
)
from publisher.demo import economy, schedule
from publisher.demo.dealer import Dealer, close_s
from publisher.demo.noise import DAY_S, keys, uniform
from publisher.demo.schedule import DAY, Security

# Far enough back for a statement known on the first day, and for the 13-week bills that set the
# running coupon of an FRN.
LOOK_BACK = dt.timedelta(days=45)
LOOK_AHEAD = dt.timedelta(days=120)
WEDNESDAY = 2
AUCTION_TIME = 17 / 24  # of the UTC day: about 13:00 in New York
MOST_STRIPPED = {"note": 0.01, "bond": 0.25}


def simulated_inputs(first: dt.date, last: dt.date, calendar: Calendar, seed: int = 0) -> Inputs:
    """Prices and curves from `first` to `last`, and reference data for 120 days more.

    A record depends on the seed but not on the range, so calls that overlap agree.
    """
    start, end = first - LOOK_BACK, last + LOOK_AHEAD
    inputs = Inputs(tranches=_tranches(schedule.securities(start, end, calendar), seed))

    days = np.arange(np.datetime64(start), np.datetime64(end + DAY))
    cpi = economy.reference_cpi(seed, days)
    inputs.reference_cpi = list(map(ReferenceCpi, days.tolist(), cpi.tolist()))

    month = start.replace(day=1)
    while (month_end := add_months(month, 1) - DAY) <= end:
        inputs.figures += _statement(inputs.tranches, month_end, seed)
        wednesday = month_end - (month_end.weekday() - WEDNESDAY) % 7 * DAY
        if wednesday >= start:
            inputs.figures += _soma_holdings(inputs.tranches, wednesday, seed)
            inputs.soma_reports.append(SomaReport(wednesday))
        month = month_end + DAY

    dealer = Dealer(inputs, calendar, seed)
    for day in calendar.business_days(first, last):
        time_s = close_s(day, calendar)
        quotes = dealer.quotes(day, time_s)
        sides = zip(quotes.cusip, quotes.bid.tolist(), quotes.ask.tolist(), strict=True)
        inputs.prices += [ClosingPrice(day, cusip, bid, ask) for cusip, bid, ask in sides]
        inputs.curves += published_curves(day, calendar, seed)
    return inputs


def published_curves(day: dt.date, calendar: Calendar, seed: int = 0) -> list[ParCurve]:
    """The par curves that the simulated Treasury posts on the evening of `day`."""
    return list(map(_as_published, economy.par_curves(seed, day, close_s(day, calendar))))


def _tranches(securities: list[Security], seed: int) -> list[Tranche]:
    """Hold every auction: each clears at the simulated curve's yield on its day."""
    sales = [(security, sale) for security in securities for sale in security.sales]
    auction_day = np.array([sale.auction_date for _, sale in sales], "datetime64[D]").astype(int)
    days = np.array([(security.maturity - sale.issue_date).days for security, sale in sales])
    real = np.array([security.type == "tips" for security, _ in sales])
    yield_pct = economy.par_yield_pct(seed, (auction_day + AUCTION_TIME) * DAY_S, days / 365, real)
    discount_pct = 360 * yield_pct / (365 + days * yield_pct / 100)
    chance = uniform(seed, keys(security.cusip for security, _ in sales), auction_day)

    tranches: list[Tranche] = []
    for row, (security, sale) in enumerate(sales):
        if sale is security.sales[0]:
            coupon_pct = max(math.floor(8 * yield_pct[row]), 1) / 8
            spread_pct = round(0.10 + 0.04 * float(chance[row]), 3)
        offering_usd = sale.offering_bn * 1e9
        soma_usd = round(0.15 * float(chance[row]) * offering_usd, -2)
        is_bill = security.type in ("bill", "cmb")
        tranches.append(
            Tranche(
                cusip=security.cusip,
                type=security.type,
                term=sale.term,
                dated_date=security.dated_date,
                maturity=security.maturity,
                auction_date=sale.auction_date,
                issue_date=sale.issue_date,
                offering_usd=offering_usd,
                soma_usd=soma_usd,
                amount_usd=offering_usd + soma_usd,
                coupon_pct=None if is_bill or security.type == "frn" else coupon_pct,
                spread_pct=spread_pct if security.type == "frn" else None,
                discount_rate_pct=round(200 * discount_pct[row]) / 200 if is_bill else None,
                base_cpi=_base_cpi(security, seed) if security.type == "tips" else None,
            )
        )
    return tranches


def _base_cpi(security: Security, seed: int) -> float:
    return float(economy.reference_cpi(seed, np.array([security.dated_date], "datetime64[D]"))[0])


def _statement(tranches: list[Tranche], day: dt.date, seed: int) -> list[Figure]:
    """Amounts outstanding, with up to a quarter of each bond and a little of each note stripped."""
    held = _outstanding(tranches, day)
    chances = uniform(seed, keys(f"{cusip} stripped" for cusip in held)).tolist()
    figures = []
    for (cusip, sales), chance in zip(held.items(), chances, strict=True):
        amount_usd = sum(sale.amount_usd for sale in sales)
        figures.append(Figure("outstanding", cusip, day, amount_usd))
        if most := MOST_STRIPPED.get(sales[0].type):
            figures.append(Figure("stripped", cusip, day, round(most * chance * amount_usd, -2)))
    return figures


def _soma_holdings(tranches: list[Tranche], day: dt.date, seed: int) -> list[Figure]:
    """The Fed's add-ons at auction, and what it has bought since: more of older securities."""
    held = _outstanding(tranches, day)
    chances = uniform(seed, keys(f"{cusip} soma" for cusip in held)).tolist()
    figures = []
    for (cusip, sales), chance in zip(held.items(), chances, strict=True):
        bought = chance * min(0.04 * (day.year - sales[0].issue_date.year), 0.4)
        soma_usd = sum(s.soma_usd + bought * (s.amount_usd - s.soma_usd) for s in sales)
        figures.append(Figure("soma", cusip, day, round(soma_usd, -2)))
    return figures


def _outstanding(tranches: list[Tranche], day: dt.date) -> dict[str, list[Tranche]]:
    by_cusip = defaultdict(list)
    for tranche in tranches:
        if tranche.issue_date <= day < tranche.maturity:
            by_cusip[tranche.cusip].append(tranche)
    return by_cusip


def _as_published(curve: ParCurve) -> ParCurve:
    rounded = tuple(round(yield_pct, 2) for yield_pct in curve.yield_pct)
    return ParCurve(curve.kind, curve.date, curve.tenor_years, rounded)
