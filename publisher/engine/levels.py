"""How a basket's or a ladder's levels follow from one close to the next.

Each is (value of its par + cash) / divisor. Reinvesting the cash or changing the composition
resets the divisor, so the level never moves for either.
"""

import msgspec

from publisher.engine.holdings import Holdings, averages
from publisher.engine.leverage import Leverage
from publisher.engine.valuation import Gains
from publisher.indices.definition import Basket, Ladder, holds_cash


class Account(msgspec.Struct, frozen=True, gc=False):
    """An index's numbers after a close, at full precision."""

    level: float
    divisor: float
    cash_usd: float
    price_level: float
    income_level: float


def advance(
    index: Basket | Ladder,
    last: Account | None,
    held: Holdings[float],
    gained: Gains[float],
    incoming: Holdings[float],
    *,
    rebalances: bool,
) -> tuple[Account, dict[str, float]]:
    """The account after a close, and the figures that the index's methodology has.

    `held` is what it held during the day and `incoming` what it holds next, at today's prices.
    """
    if last is None:
        level = base = index.base_level
        last, cash_usd = Account(base, held.value_usd / base, 0.0, base, base), 0.0
    else:
        cash_usd = last.cash_usd + gained.paid_usd
        level = (held.value_usd + cash_usd) / last.divisor

    # ICE: returns are on the previous close's value, its cash included.
    invested_usd = last.level * last.divisor
    price_return = gained.price_usd / invested_usd
    coupon_return = gained.coupon_usd / invested_usd
    inflation_return = level / last.level - 1 - price_return - coupon_return
    price_level = last.price_level + last.level * price_return
    income_level = last.income_level + last.level * coupon_return
    figures = {"price_return_pct": 100 * price_return, "coupon_return_pct": 100 * coupon_return}

    keeps_cash = holds_cash(index)
    if isinstance(index, Basket):
        if index.companion_levels == "price-and-income":
            figures.update(price_level=price_level, income_level=income_level)
        elif index.companion_levels == "price":
            # RBC: the price level compounds the return on clean value alone.
            clean_usd = gained.clean_before_usd
            clean_return = gained.price_usd / clean_usd if clean_usd else 0.0
            figures["price_level"] = price_level = last.price_level * (1 + clean_return)
        if "tips" in index.types:
            figures["inflation_return_pct"] = 100 * inflation_return
        figures["market_value"] = held.value_usd + cash_usd if keeps_cash else incoming.value_usd

    # A monthly index describes the day it has had, and the others the day to come.
    if keeps_cash:
        figures.update(averages(held, cash_usd), divisor=last.divisor)
    elif incoming.value_usd:
        figures.update(averages(incoming, 0.0))

    # With everything redeemed, there is nothing to reinvest in until the next rebalance.
    reinvests = (rebalances or not keeps_cash) and incoming.value_usd != 0
    divisor, cash_usd = (incoming.value_usd / level, 0.0) if reinvests else (last.divisor, cash_usd)
    return Account(level, divisor, cash_usd, price_level, income_level), figures


def advance_leveraged(
    level: float, leverage: Leverage, incoming: Holdings[float]
) -> tuple[Account, dict[str, float]]:
    """The account of a leveraged index that closes at `level`, and its yield and risk.

    Its yield is that of what it holds, and its durations are those of its own level.
    """
    if not level:
        return Account(0.0, 1.0, 0.0, 0.0, 0.0), {}
    cash_usd = leverage.multiple * leverage.cash_usd
    held = averages(incoming, cash_usd)
    figures = {name: held[name] * leverage.multiple for name in ("modified_duration", "convexity")}
    account = Account(level, leverage.value_usd / level, cash_usd + leverage.loan_usd, level, level)
    return account, figures | {"yield_pct": held["yield_pct"]}
