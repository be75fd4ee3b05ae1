"""One side of a venue's book for one security, kept as FIX increments describe it.

Venues point at an entry in three ways: by its ID, by its level, or not at all, which means the
best quote of the dealer named.
"""

import math
from dataclasses import dataclass

from feeds.quote import Unit

MAX_DEPTH = 200


@dataclass(slots=True, eq=False, kw_only=True)
class Order:
    """A bid or offer. Its price is NaN if we know that it is there but not at what."""

    id: str = ""
    dealer: str = ""
    price: float = math.nan
    unit: Unit = "price"
    active: bool = True


class Side:
    """`orders` has the best first. A `level` counts from 1, and is 0 if not given."""

    def __init__(self, *, is_bid: bool) -> None:
        self.orders: list[Order] = []
        self._is_bid = is_bid
        self._shows_depth = False

    def best(self) -> Order | None:
        top = next((order for order in self.orders if order.active), None)
        return None if top is None or math.isnan(top.price) else top

    def with_id(self, entry_id: str) -> Order | None:
        return next((order for order in self.orders if entry_id and order.id == entry_id), None)

    def find(self, entry_id: str, level: int, dealer: str, price: float) -> Order | None:
        """The order that a Change or Delete means."""
        if known := self.with_id(entry_id):
            return known
        if level:
            candidates = self.orders[level - 1 : level]
        else:
            candidates = [order for order in self.orders if dealer in ("", order.dealer)]
        if entry_id:  # FIX 4.4 snapshots carry no IDs, so an unknown one may be of theirs
            candidates = [order for order in candidates if not order.id]
        at_that_price = [order for order in candidates if order.price == price]
        return next(iter(at_that_price + candidates), None)

    def list_in_snapshot(self, order: Order, level: int) -> None:
        """Take a snapshot's next entry. Those with a level must come in its order."""
        self._insert(order, level and max(level, len(self.orders) + 1))

    def add(self, order: Order, level: int) -> None:
        """Take a New."""
        self.orders = [old for old in self.orders if not self._displaces(order, level, old)]
        self._insert(order, level)

    def change(self, old: Order, new: Order, level: int) -> None:
        """Take a Change. An order that keeps its price keeps its place."""
        if not level and (new.price, new.unit) == (old.price, old.unit):
            self.orders[self.orders.index(old)] = new
        else:
            self.orders.remove(old)
            self._insert(new, level)

    def _displaces(self, new: Order, level: int, old: Order) -> bool:
        """Whether a New ends an order for which no Delete will come."""
        if new.id and new.id == old.id:
            return True
        if level == 1:
            # A venue that shows only the top says no more of an order that has left it.
            return self._beats(old, new) or not (old.id or self._shows_depth)
        if level:
            return False
        if new.id:
            return not old.id and not self._shows_depth and not self._beats(old, new)
        return new.dealer in ("", old.dealer)

    def _insert(self, order: Order, level: int) -> None:
        if level > MAX_DEPTH:
            return
        orders = self.orders
        self._shows_depth |= level > 1
        if not math.isnan(order.price):  # a price and a yield cannot be ranked
            orders[:] = [old for old in orders if old.unit == order.unit or math.isnan(old.price)]
        if level and not order.id:
            orders += [Order() for _ in range(level - 1 - len(orders))]
            place = level - 1
        else:
            worse = (n for n, old in enumerate(orders) if self._beats(order, old))
            place = next(worse, len(orders))
        orders.insert(place, order)
        del orders[MAX_DEPTH:]

    def _beats(self, one: Order, other: Order) -> bool:
        if math.isnan(other.price):
            return not math.isnan(one.price)
        higher_is_better = self._is_bid == (one.unit == "price")
        return one.price > other.price if higher_is_better else one.price < other.price
