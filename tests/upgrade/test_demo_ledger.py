"""A ledger made by the first release's demo, which was stopped just after a month's last close."""

import json
import lzma

import msgspec
import pytest

from publisher.service.trading_day import Checkpoint
from tests.support.books import Books, prices
from tests.support.needs import ROOT

RELEASED = sorted((ROOT / "tests" / "fixtures").glob("ledger-*.sqlite3.xz"))


@pytest.fixture(params=RELEASED, ids=lambda path: path.name)
def released(request, tmp_path):
    """The ledger, and the messages of its closes as they were printed when it was made."""
    (tmp_path / "ledger.sqlite3").write_bytes(lzma.decompress(request.param.read_bytes()))
    printed = request.param.with_name(request.param.name.replace(".sqlite3.xz", ".json"))
    books = Books(tmp_path, "AXTWEN")
    yield books, json.loads(printed.read_text())
    books.ledger.close()


def test_every_revision_reads_as_it_did_and_verifies(released):
    books, printed = released
    assert {close["status"] for close in printed} == {"preliminary", "final", "corrected"}
    assert json.loads(msgspec.json.encode(books.closes(all_revisions=True))) == printed
    assert books.faults() == []


def test_proforma_outbox_and_checkpoint_are_still_there(released):
    books, _ = released
    assert books.holdings("AXTWEN", "2024-05-30", proforma=True)
    assert {entry.kind for entry in books.ledger.outbox.pending(100)} == {"close", "restatement"}
    checkpoint = msgspec.json.decode(books.ledger.state.checkpoint(), type=Checkpoint)
    books.session("2024-05-31").restore(checkpoint.session)
    assert checkpoint.seq >= 1921


def test_its_series_go_on(released):
    books, _ = released
    coming = books.holdings("AXTWEN", "2024-05-31", proforma=True)
    books.add(prices=prices("2024-06-03", **{cusip: row.price for cusip, row in coming.items()}))
    books.backfill("2024-06-03")
    latest = books.closes("AXTWEN")[-1]
    assert (str(latest.date), latest.status) == ("2024-06-03", "final")
    assert books.faults() == []
