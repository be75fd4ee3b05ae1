"""Reading a table of messages in the order they were stored, a page at a time."""

import re
import zlib

import sqlalchemy as sa

from publisher.ledger.database import Database


def page_after(
    database: Database, table: sa.Table, wanted: sa.ColumnElement[bool], place: str, limit: int
) -> tuple[list[str], str]:
    """The `wanted` messages that were stored after `place`, and the place that they reach.

    A place is a row's id and checksum, since a ledger restored from a backup gives its ids out
    again. One that is not of this ledger stands for the beginning.
    """
    every = sa.select(table.c.id, table.c.message)
    if named := re.match(r"([0-9]{1,18})-", place):
        known = database.rows(every.where(table.c.id == int(named[1])))
        if known and _place(*known[0]) == place:
            wanted &= table.c.id > known[0].id
    found = database.rows(every.where(wanted).order_by(table.c.id).limit(limit))
    return [row.message for row in found], _place(*found[-1]) if found else place


def _place(row_id: int, message: str) -> str:
    return f"{row_id}-{zlib.crc32(message.encode()):08x}"
