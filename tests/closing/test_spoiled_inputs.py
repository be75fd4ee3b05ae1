"""Whatever happens to one input, a close that ends final is right within what it says."""

import os
import random
from functools import cache

import pytest
from msgspec.structs import replace

from publisher.demo.issuance import simulated_inputs
from tests.support.books import CALENDAR, day, give

# A month-end, at which notes are issued and most indices rebalance, and the days around it.
DAYS = CALENDAR.business_days(day("2023-02-24"), day("2023-03-02"))
SYMBOLS = "AXTWEN", "S30Y", "ICE-1-3", "ICE-SHORT", "ICE-FRN", "ICE-TIPS", "NQUSTAG", "RYAN-1-30"
SEEDS = int(os.environ.get("BONDTAPE_SPOILS", "2"))
LONG_BOND_DURATION = 17
TOLERANCE_BP = 2.0
"""Of the level, besides the close's own `error_bp`."""
FROZEN_TOLERANCE_BP = 9.0
"""Of yield: `max_curve_move_gap_bp`, and the curve's rounding. One stale price passes for new."""


@cache
def market():
    inputs = simulated_inputs(DAYS[0], DAYS[-1], CALENDAR)
    sales = [sale for sale in inputs.tranches if sale.issue_date < day("2023-03-20")]
    return replace(inputs, tranches=sales, figures=[], soma_reports=[])


def scaled(record, factor):
    if hasattr(record, "bid"):
        return replace(record, bid=record.bid * factor, ask=record.ask * factor)
    if hasattr(record, "yield_pct"):
        return replace(record, yield_pct=tuple(each * factor for each in record.yield_pct))
    if hasattr(record, "cpi"):
        return replace(record, cpi=record.cpi * factor)
    return replace(record, amount_usd=record.amount_usd * factor)


def chosen(kind, rng, date):
    """The records to spoil: a day's file, part of it, or one row."""
    inputs = market()
    if kind == "tranches":
        lately = [s for s in inputs.tranches if day("2023-02-01") <= s.auction_date <= date]
        return [rng.choice([s for s in lately if s.type != "bill" or s.term == "13-Week"])]
    if kind == "reference_cpi":
        date = CALENDAR.next_settlement_day(date)
    of_day = [record for record in getattr(inputs, kind) if record.date == date]
    return rng.choice([of_day, of_day[rng.randrange(len(of_day)) :], [rng.choice(of_day)]])


def spoil(kind, how, rng, date):
    """The inputs as they first arrive, and the records that come only after all has closed."""
    victims = chosen(kind, rng, date)
    rest = [record for record in getattr(market(), kind) if record not in set(victims)]
    late = victims if how == "delay" else []
    if how == "repeat":
        rest += victims * 2
    elif how == "rescale":
        factor = rng.choice([0.01, 0.1, 10, 100, 1000])
        rest += [scaled(record, factor) for record in victims]
    elif how == "freeze":
        name = "cusip" if kind == "prices" else "kind"
        names, yesterday = {getattr(v, name) for v in victims}, DAYS[DAYS.index(date) - 1]
        stale = [r for r in rest if r.date == yesterday and getattr(r, name) in names]
        rest += [replace(record, date=date) for record in stale]
    return replace(market(), **{kind: rest}), late


def close_live(ledger, inputs, date):
    """Close up to `date`, whose prices come from a feed."""
    fed = {price.cusip: (price.bid, price.ask) for price in inputs.prices if price.date == date}
    ledger.add(replace(inputs, prices=[price for price in inputs.prices if price.date != date]))
    ledger.backfill(DAYS[0], DAYS[DAYS.index(date) - 1])
    session = ledger.session(date)
    for hour in (15, 16):
        for second in (20, 50) if fed else ():
            give(session, f"{date} {hour - 1}:59:{second}", **fed)
        ledger.strike(session, f"{hour}:00")
    ledger.catch_up(f"{date} 16:15")


CASES = [
    *(
        (kind, how)
        for kind in ("prices", "curves")
        for how in ("drop", "rescale", "delay", "freeze")
    ),
    *(
        (kind, how)
        for kind in ("tranches", "reference_cpi")
        for how in ("drop", "rescale", "delay")
    ),
    *(("quotes", how) for how in ("drop", "rescale", "freeze")),
    ("prices", "repeat"),
    ("tranches", "repeat"),
]
_clean = {}


def check(books, kind, how, seed):
    if not _clean:
        clean = books(*SYMBOLS).add(market())
        clean.backfill(DAYS[0], DAYS[-1])
        assert clean.holds() == {}
        _clean.update({(close.symbol, close.date): close.level for close in clean.closes()})
    rng, is_live = random.Random(f"{kind} {how} {seed}"), kind == "quotes"
    date = rng.choice(DAYS[1:-1])
    kind = "prices" if is_live else kind
    inputs, late = spoil(kind, how, rng, date)
    spoiled = books(*SYMBOLS)
    if is_live:
        close_live(spoiled, inputs, date)
    else:
        spoiled.add(inputs)
    spoiled.backfill(DAYS[0], DAYS[-1])
    if late:
        spoiled.add(**{kind: late}).backfill(DAYS[0], DAYS[-1])
        assert spoiled.holds() == {}

    finals = [close for close in spoiled.closes() if close.status != "preliminary"]
    assert len(finals) >= len(SYMBOLS) - 2
    misses = {}
    for close in finals:
        miss_bp = 1e4 * abs(close.level / _clean[close.symbol, close.date] - 1)
        duration = close.modified_duration or LONG_BOND_DURATION
        if close.symbol == "S30Y":  # a yield in tenths of a percent, whose error is in value
            miss_bp = 10 * abs(close.level - _clean[close.symbol, close.date]) * duration
        frozen_bp = FROZEN_TOLERANCE_BP * duration * ((kind, how) == ("prices", "freeze"))
        if miss_bp > close.error_bp + TOLERANCE_BP + frozen_bp:
            misses[close.symbol, str(close.date)] = round(miss_bp, 1), close.error_bp
    assert misses == {}


QUICK = {("prices", "drop"), ("prices", "rescale"), ("tranches", "delay"), ("quotes", "freeze")}


@pytest.mark.parametrize(
    ("kind", "how", "seed"),
    [
        pytest.param(*case, seed, marks=() if case in QUICK and not seed else pytest.mark.history)
        for case in CASES
        for seed in range(SEEDS)
    ],
)
def test_final_close_is_right_whichever_input_is_spoiled(books, kind, how, seed):
    check(books, kind, how, seed)
