"""What each entry of a FIX snapshot or increment says, and what it does to a side of the book."""

import math
from contextlib import suppress
from itertools import takewhile

from feeds.adapters.fix.order_book import Order, Side
from feeds.adapters.fix.wire import Message, MsgType, Tag, parse_timestamp
from feeds.notation import parse_price
from feeds.quote import Unit

BID, OFFER, TRADE = "0", "1", "2"
NEW, CHANGE, DELETE = "0", "1", "2"

_UNITS: dict[str, Unit] = {"1": "price", "2": "price", "4": "discount", "9": "yield"}
"""By PriceType. Treasury venues use Discount for a bill's discount rate."""
_CLOSED = "B"
_DAY_S = 86_400


class Entry:
    """`action` is empty in a snapshot, and `kind` if an increment leaves it out."""

    def __init__(self, fields: dict[int, str], message: Message, price_type: str) -> None:
        self.fields, self._message = fields, message
        self.action = fields.get(Tag.MD_UPDATE_ACTION, "")
        self.kind = fields.get(Tag.MD_ENTRY_TYPE, "")
        self.id = fields.get(Tag.MD_ENTRY_ID, "")
        self.earlier_id = fields.get(Tag.MD_ENTRY_REF_ID) or self.id
        self.is_closed = _CLOSED in fields.get(Tag.QUOTE_CONDITION, "").split()
        level = fields.get(Tag.MD_PRICE_LEVEL) or fields.get(Tag.MD_ENTRY_POSITION_NO, "")
        self.level = int(level[:9]) if level.isdecimal() else 0
        self._dealer = fields.get(Tag.MD_ENTRY_ORIGINATOR) or fields.get(Tag.MD_MKT, "")
        self._price_type = fields.get(Tag.PRICE_TYPE, price_type)

    def price(self, usual: Unit) -> tuple[float, Unit]:
        """MDEntryPx and its unit, which is `usual` unless a PriceType is given."""
        if self._price_type and self._price_type not in _UNITS:
            raise ValueError("PriceType is not a price (1, 2), discount rate (4) or yield (9)")
        price = parse_price(self.fields.get(Tag.MD_ENTRY_PX, ""))
        return price, _UNITS.get(self._price_type, usual)

    def time_s(self) -> float:
        """The entry's own time; failing that a resent message's first sending time; else none."""
        message = self._message
        sent = message[Tag.ORIG_SENDING_TIME] or message[Tag.SENDING_TIME]
        day, clock = self.fields.get(Tag.MD_ENTRY_DATE), self.fields.get(Tag.MD_ENTRY_TIME)
        if not clock:
            return parse_timestamp(sent) if message[Tag.POSS_DUP_FLAG] == "Y" else math.nan
        time_s = parse_timestamp(f"{day or sent[:8]}-{clock}")
        # With no date, a time well after the sending time is from before midnight UTC.
        return time_s - _DAY_S if not day and time_s > parse_timestamp(sent) + 3600 else time_s

    def apply_to(self, side: Side, usual: Unit) -> float:
        """Returns the entry's time. One that cannot be read raises ValueError, but still takes
        its place, without a price: whatever it meant, the price before it is out of date.
        """
        old = self._subject_in(side)
        if self.action == DELETE:
            if old:
                side.orders.remove(old)
            return self.time_s()
        has_price = Tag.MD_ENTRY_PX in self.fields
        if self.action == CHANGE and not has_price:
            if old:
                old.id = self.id or old.id
                old.active = (
                    not self.is_closed if Tag.QUOTE_CONDITION in self.fields else old.active
                )
            return self.time_s()

        new = Order(id=self.id, dealer=self._dealer, active=not self.is_closed)
        if old:
            new.id, new.dealer = new.id or old.id, new.dealer or old.dealer
            usual = usual if math.isnan(old.price) else old.unit
        try:
            time_s = self.time_s()
            if has_price or new.active:
                new.price, new.unit = self.price(usual)
        finally:
            if not self.action:
                side.list_in_snapshot(new, self.level)
            elif old:
                side.change(old, new, self.level)
            else:
                side.add(new, self.level)
        return time_s

    def _subject_in(self, side: Side) -> Order | None:
        if self.action not in (CHANGE, DELETE):
            return None
        price = math.nan
        if self.action == DELETE:
            with suppress(ValueError):  # a Delete need not give its price
                price = parse_price(self.fields.get(Tag.MD_ENTRY_PX, ""))
        return side.find(self.earlier_id, self.level, self._dealer, price)


def entries_of(message: Message) -> list[Entry]:
    """An increment's entries as sent, or a snapshot's by level."""
    snapshot = message.type == MsgType.SNAPSHOT
    groups = list(message.entries(Tag.MD_ENTRY_TYPE if snapshot else Tag.MD_UPDATE_ACTION))
    if len(groups) != message.number(Tag.NO_MD_ENTRIES):
        raise ValueError("NoMDEntries differs from the number of entries")
    head = dict(takewhile(lambda field: field[0] != Tag.NO_MD_ENTRIES, message.fields))
    entries = [Entry(fields, message, head.get(Tag.PRICE_TYPE, "")) for fields in groups]
    return sorted(entries, key=lambda entry: entry.level) if snapshot else entries
