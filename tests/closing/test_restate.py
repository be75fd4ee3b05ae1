"""Restatement and the audit."""

import hashlib
import json
import sqlite3
from contextlib import closing

import msgspec
import pytest

from publisher.bonds.calendar import Calendar, DayOverride
from publisher.bonds.inputs import Figure, Inputs
from publisher.closing.end_of_day import rewrite_days, write_day
from publisher.closing.rulebook import Rulebook
from publisher.demo.issuance import simulated_inputs
from publisher.indices.catalog import catalog
from tests.support.books import CALENDAR, day, give, prices, sale

FIRST, LAST = day("2023-02-14"), day("2023-03-03")
SYMBOLS = ("AXTWEN", "S30Y", "ICE-CORE", "ICE-1-3", "NQUSTAG", "RYAN-1-30")


@pytest.fixture(scope="module")
def market():
    """Bonds and 10-year notes, which are enough for each of the indices."""
    inputs = simulated_inputs(FIRST, LAST, CALENDAR)
    sales = [sale for sale in inputs.tranches if sale.type == "bond" or sale.term == "10-Year"]
    sales = [sale for sale in sales if sale.type != "tips"]
    known = {sale.cusip for sale in sales}
    priced = [price for price in inputs.prices if price.cusip in known]
    return Inputs(tranches=sales, prices=priced, curves=inputs.curves)


def values(books):
    """The latest closes, less what tells a correction from an original."""
    same = {"revision": 0, "status": "final", "reason": "", "inputs_hash": ""}
    return [msgspec.structs.replace(close, **same) for close in books.closes()]


def newest_long_bond(market, date):
    bonds = [t for t in market.tranches if t.term == "30-Year" and t.type == "bond"]
    return max((t for t in bonds if t.issue_date <= date), key=lambda t: t.maturity).cusip


_clean = {}


def with_a_wrong_price(books, market, date, *, priced_until=LAST):
    """The closes of a clean run, a ledger with one price a point too high, and the right price."""
    date = day(date)
    cusip = newest_long_bond(market, date)
    kept = [price for price in market.prices if price.date <= day(priced_until)]
    right = next(price for price in kept if (price.date, price.cusip) == (date, cusip))

    def closed(price):
        inputs = msgspec.structs.replace(market, prices=[price if p is right else p for p in kept])
        ledger = books(*SYMBOLS).add(inputs)
        ledger.backfill(FIRST, LAST)
        return ledger

    if priced_until not in _clean:
        _clean[priced_until] = values(closed(right))
    wrong = msgspec.structs.replace(right, bid=right.bid + 1, ask=right.ask + 1)
    return _clean[priced_until], closed(wrong), right


@pytest.mark.parametrize(
    ("date", "priced_until"),
    [
        ("2023-02-15", LAST),
        ("2023-02-22", LAST),
        ("2023-02-28", LAST),
        ("2023-02-22", "2023-02-22"),
    ],
    ids=["ladder rebalance", "ordinary day", "month end", "last real price before evaluated days"],
)
def test_wrong_february_price_restated_gives_the_closes_of_a_clean_run(
    books, market, date, priced_until
):
    clean, wrong, right = with_a_wrong_price(books, market, date, priced_until=priced_until)
    original = wrong.closes()
    assert values(wrong) != clean

    outcome = wrong.restate([right], "keyed a point too high")
    assert values(wrong) == clean
    assert wrong.faults() == []
    kept = wrong.closes(all_revisions=True)
    assert [close for close in kept if close.revision == 1] == original
    assert {(c.status, c.reason) for c in kept if c.revision > 1} == {
        ("corrected", "keyed a point too high")
    }
    short = [(was.level, now.level) for was, now in outcome.revisions if now.symbol == "ICE-1-3"]
    assert all(abs(now - was) <= 1e-3 for was, now in short)

    notice, *queued = wrong.ledger.outbox.pending(1000)
    assert json.loads(notice.payload)["closes"] == len(queued) == len(outcome.revisions)
    assert wrong.restate([right]).revisions == []


def test_dry_run_shows_the_same_changes_and_stores_nothing(books, market):
    _, wrong, right = with_a_wrong_price(books, market, "2023-02-28")
    generation = wrong.ledger.generation()
    shown = wrong.restate([right], dry_run=True).revisions
    assert wrong.ledger.generation() == generation
    assert shown == wrong.restate([right]).revisions != []


def test_restatement_leaves_later_days_on_the_prices_they_were_struck_on(books, market):
    clean, wrong, right = with_a_wrong_price(books, market, "2023-02-28")
    wrong.add(prices=prices("2023-03-02", **{right.cusip: 50})).restate([right])
    assert wrong.levels("AXTWEN") == [close.level for close in clean if close.symbol == "AXTWEN"]


def test_restated_price_flows_into_a_later_live_close_that_carried_it(books):
    bonds = [
        sale(name, 4.0, "2020-02-15", f"{year}-02-15", type="bond")
        for name, year in (("A", 2045), ("B", 2050))
    ]
    runs = []
    for price in (100, 103):
        index = books("NQUST20").add(tranches=bonds, prices=prices("2023-03-06", A=100, B=price))
        index.backfill("2023-03-06")
        session = index.session("2023-03-07")
        give(session, "2023-03-07 14:59", A=101)
        index.strike(session, "15:00")
        index.catch_up("2023-03-07 15:15")
        runs.append(index)
    clean, wrong = runs
    wrong.restate(prices("2023-03-06", B=100))
    assert values(wrong) == values(clean)


@pytest.fixture
def audited(books, market):
    audited = books(*SYMBOLS).add(market)
    audited.backfill("2023-02-27", "2023-03-02")
    return audited


def test_verify_passes_after_later_imports_and_other_settings(audited, market):
    changed = [
        msgspec.structs.replace(t, coupon_pct=9.0) for t in market.tranches if t.type == "bond"
    ]
    figure = Figure("soma", changed[-1].cusip, day("2023-02-01"), 1e9)
    audited.add(
        tranches=changed, figures=[figure], prices=prices("2023-02-28", **{figure.cusip: 1})
    )
    closed = Calendar([DayOverride(date=day("2023-03-01"), bonds="closed")])
    audited.rulebook = Rulebook(catalog(base_levels={"AXTWEN": 5}), closed)
    assert audited.faults() == []


ROW = "WHERE symbol = 'AXTWEN' AND date = '2023-03-01'"
MARKS = "WHERE body LIKE '%2023-03-01%'"


def setting(table, column, path, value, where):
    return f"UPDATE {table} SET {column} = json_set({column}, '$.{path}', {value}) {where}"


@pytest.mark.parametrize(
    ("statement", "fault"),
    [
        (setting("closes", "message", "level", "(message ->> 'level') + 0.0001", ROW), "level is"),
        (setting("closes", "message", "quoted", 0.5, ROW), "quoted is"),
        (setting("closes", "workings", "account.divisor", 1.0, ROW), "workings say"),
        (setting("documents", "body", "columns.bid[100]", 1.0, MARKS), "altered"),
        (f"UPDATE closes SET message = 'lost' {ROW}", "malformed"),
        (f"DELETE FROM closes {ROW}", "is missing"),
        ("UPDATE tranches SET coupon_pct = coupon_pct + 1 WHERE type = 'bond'", "recalculated"),
    ],
)
def test_verify_fails_once_the_ledger_is_altered_by_hand(audited, statement, fault):
    with closing(sqlite3.connect(audited.folder / "ledger.sqlite3")) as database, database:
        assert database.execute(statement).rowcount
    assert any(fault in finding.fault for finding in audited.faults())


def test_end_of_day_files_match_their_manifest_and_follow_a_restatement(audited, market, tmp_path):
    date, folder = day("2023-02-28"), tmp_path / "eod"

    def read():
        files = {path.name: path.read_bytes() for path in (folder / "2023-02-28").iterdir()}
        manifest = json.loads(files.pop("manifest.json"))
        assert manifest["sha256"] == {n: hashlib.sha256(b).hexdigest() for n, b in files.items()}
        return {name: content.decode() for name, content in files.items()}

    assert write_day(audited.ledger, CALENDAR, folder, date)
    assert not write_day(audited.ledger, CALENDAR, folder, date)
    files = read()
    assert len(files["levels.csv"].splitlines()) == 1 + len(SYMBOLS)
    held = sum(close.constituents for close in audited.closes() if close.date == date)
    assert held <= len(files["constituents.csv"].splitlines()) - 1 <= held + 2
    header, first, *_ = files["proforma.csv"].splitlines()
    assert header.startswith("symbol,date,cusip,")
    assert first.startswith("AXTWEN,2023-02-28,SIM")

    outcome = audited.restate(prices(date, **{newest_long_bond(market, date): 80}), "=1+1")
    assert rewrite_days(audited.ledger, CALENDAR, folder, outcome.dates) == 1
    assert ",corrected,'=1+1," in read()["levels.csv"]
