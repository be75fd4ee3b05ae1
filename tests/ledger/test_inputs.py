import datetime as dt
from itertools import permutations

import pytest
from msgspec.structs import replace

from publisher.bonds.inputs import (
    Buyback,
    ClosingPrice,
    Figure,
    Inputs,
    MonthlyCpi,
    ParCurve,
    ReferenceCpi,
    SomaReport,
)
from publisher.errors import LedgerError
from publisher.ledger import importing, versioned
from publisher.ledger.inputs import Added
from publisher.ledger.records import StoredMarks, StoredProforma
from tests.ledger.samples import DAY, add, close, commit, day, entry, sql, tranche

EVERYTHING = Inputs(
    tranches=[
        tranche(
            term="it's 100% \N{SNOWMAN}",
            soma_usd=1.0,
            offering_usd=2.0,
            coupon_pct=0.1 + 0.2,
            dated_date=day(-101),
            auction_date=day(-102),
            first_coupon=day(80),
            call_date=day(500),
            called_date=day(501),
            base_cpi=154.63333,
            spread_pct=-0.075,
            discount_rate_pct=4.23,
        )
    ],
    figures=[
        Figure("outstanding", "A", day(-1), 123456789012.34),
        Figure("soma", "A", day(-2), 0.0),
        Figure("stripped", "A", day(-3), 5.0),
    ],
    soma_reports=[SomaReport(day(-4))],
    buybacks=[Buyback("A", day(-5), 7e6)],
    prices=[ClosingPrice(DAY, "A", 99.1015625, 100 / 3), ClosingPrice(DAY, "A", 1.0, 2.0, "15:00")],
    reference_cpi=[ReferenceCpi(day(6), 325.604)],
    monthly_cpi=[MonthlyCpi(dt.date(2023, 2, 1), 300.84)],
    curves=[
        ParCurve("real", day(-8), (5.0,), (-0.1,)),
        ParCurve("nominal", day(-7), (1 / 12, 30.0), (4.1, 0.1 + 0.2)),
    ],
)


def stored(ledger):
    inputs, _ = ledger.inputs.reference(dt.date.min, dt.date.max)
    inputs.prices = ledger.inputs.prices(dt.date.min, dt.date.max)
    inputs.curves = ledger.inputs.curves(dt.date.min, dt.date.max)
    return inputs


def test_every_kind_of_record_has_a_table():
    assert tuple(kind.table.name for kind in versioned.ALL) == Inputs.__struct_fields__


def test_records_read_back_exactly_and_a_second_import_changes_nothing(ledger):
    assert ledger.inputs.add([("all.csv", EVERYTHING)]) == [Added(12, 0, 0, [DAY])]
    assert ledger.inputs.add([("all.csv", EVERYTHING)]) == [Added(0, 0, 12, [])]

    assert stored(ledger) == EVERYTHING
    assert ledger.inputs.cusips() == {"A"}
    assert (ledger.generation(), ledger.inputs.version()) == (1, 1)


@pytest.mark.parametrize("location", ["sqlite"], indirect=True)
def test_sqlite_finds_a_ledger_with_rows_in_every_table_sound(ledger):
    commit(
        ledger,
        files=[("fix", EVERYTHING)],
        documents={"one": "[]"},
        marks=[StoredMarks(DAY, "15:00", "one")],
        proformas=[StoredProforma("AXTWEN", DAY, "one")],
        closes=[close(status="preliminary")],
        outbox=[entry("a")],
    )

    assert sql(ledger, "PRAGMA integrity_check") == [("ok",)]


def test_latest_dates_name_only_what_there_is(ledger):
    assert ledger.inputs.latest_dates() == {}
    ledger.inputs.add([("all.csv", EVERYTHING)])
    add(ledger, tranches=[tranche("B", origin="announcement", auction_date=day(9))])

    assert ledger.inputs.latest_dates() == {
        "auctions": day(-102),
        "outstanding": day(-1),
        "soma": day(-2),
        "stripped": day(-3),
        "buybacks": day(-5),
        "reference_cpi": day(6),
        "monthly_cpi": dt.date(2023, 2, 1),
        "nominal_curve": day(-7),
        "real_curve": day(-8),
        "prices": DAY,
    }

    add(ledger, tranches=[tranche(auction_date=day(-103))], soma_reports=[SomaReport(DAY)])
    latest = ledger.inputs.latest_dates()
    assert (latest["auctions"], latest["soma"]) == (day(-103), DAY)


def test_the_newest_price_wins_and_the_old_one_is_kept(ledger, monkeypatch):
    monkeypatch.setattr(importing, "_KEYS_AT_ONCE", 2)
    first = [ClosingPrice(day(n), "A", 99.0, 99.5) for n in range(4)]
    wrong, right = ClosingPrice(day(1), "A", 9.8, 9.85), ClosingPrice(day(1), "A", 98.0, 98.5)
    other = ClosingPrice(day(2), "B", 1.0, 1.0)
    add(ledger, prices=first)

    added = add(ledger, prices=[other, wrong, first[0], right])

    assert added == Added(new=1, changed=1, unchanged=1, price_dates=[day(1), day(2)])
    assert ledger.inputs.prices(day(1), day(2)) == [right, first[2], other]
    history = sql(ledger, f"SELECT version, bid FROM prices WHERE date = '{day(1)}' ORDER BY 1")
    assert history == [(1, 99.0), (2, 98.0)]


def test_the_better_origin_wins_in_any_order_and_the_others_fill_its_gaps(ledger):
    records = [
        tranche(origin="announcement", amount_usd=38e9, offering_usd=38e9),
        tranche(origin="statement", amount_usd=41e9, coupon_pct=4.1, call_date=day(500)),
        tranche(origin="auction", amount_usd=42e9, soma_usd=4e9, coupon_pct=4.125),
    ]
    for number, order in enumerate(permutations(records)):
        for record in order:
            add(ledger, tranches=[replace(record, cusip=f"files {number}")])
        add(ledger, tranches=[replace(record, cusip=f"rows {number}") for record in order])

    merged = [replace(record, cusip="A") for record in stored(ledger).tranches]
    assert merged == [replace(records[2], offering_usd=38e9, call_date=day(500))] * 12


def test_a_tranche_is_corrected_by_its_equal_and_not_by_a_worse_origin(ledger):
    add(ledger, tranches=[tranche(coupon_pct=4.0)])

    assert add(ledger, tranches=[tranche(origin="statement", amount_usd=1.0)]) == Added(0, 0, 1)
    assert add(ledger, tranches=[tranche(amount_usd=2.0)]) == Added(0, 1, 0)
    assert stored(ledger).tranches == [tranche(amount_usd=2.0, coupon_pct=4.0)]


def test_each_file_that_changes_something_gets_a_version_under_its_name(ledger):
    one, two = Inputs(tranches=[tranche("A")]), Inputs(tranches=[tranche("B")])

    added = ledger.inputs.add([("a.csv", one), ("copy.csv", one), ("b\udcff.csv", two)])

    assert [file.new for file in added] == [1, 0, 1]
    imports = sql(ledger, "SELECT id, name FROM imports ORDER BY id")
    assert imports == [(1, "a.csv"), (2, "b\\udcff.csv")]
    assert ledger.generation() == 1


def test_a_fault_in_the_last_file_stores_none_of_them(ledger):
    broken = Inputs(prices=[ClosingPrice(DAY, "A", None, 1.0)])

    with pytest.raises(LedgerError, match="Nothing was stored"):
        ledger.inputs.add([("good.csv", Inputs(tranches=[tranche()])), ("bad.csv", broken)])

    assert stored(ledger) == Inputs()
    assert (ledger.generation(), ledger.inputs.version()) == (0, 0)


def test_assumed_files_read_as_they_will_once_stored_and_store_nothing(ledger):
    add(ledger, tranches=[tranche()], prices=[ClosingPrice(DAY, "A", 1.0, 1.0)])
    files = [("all", EVERYTHING), ("again", EVERYTHING), ("fix", Inputs(tranches=[tranche("B")]))]

    def read(inputs):
        return inputs.reference(day(-9), DAY), inputs.prices(DAY, DAY), inputs.curves(day(-9), DAY)

    before, assumed = read(ledger.inputs), read(ledger.assuming(files).inputs)
    assert read(ledger.inputs) == before != assumed
    commit(ledger, files=files)
    assert read(ledger.inputs) == assumed


def test_changes_since_a_version_are_every_later_value_and_the_one_before(ledger):
    first, second, third = (tranche(amount_usd=usd) for usd in (1.0, 2.0, 3.0))
    add(ledger, tranches=[first, tranche("B")])
    add(ledger, tranches=[second])
    wanted = Inputs(tranches=[third, tranche("B")])
    before, since = ledger.assuming([("fix", wanted)]).inputs.changes_since(1, wanted)
    assert (before.tranches, since.tranches) == ([first], [second, third])


def test_earliest_dates_name_only_what_there_is(ledger):
    assert ledger.inputs.earliest_dates() == {}
    add(ledger, prices=[ClosingPrice(day(n), "A", 1.0, 1.0) for n in (0, 2)])
    assert ledger.inputs.earliest_dates() == {"prices": DAY}
    assert (ledger.inputs.has_prices(day(1)), ledger.inputs.has_prices(day(2))) == (False, True)
    assert ledger.inputs.last_priced_before(day(2)) == DAY


def test_reference_data_read_again_follows_an_import_and_a_restored_ledger(ledger):
    def cusips(version=None):
        inputs, _ = ledger.inputs.reference(DAY, DAY, version)
        found = [sale.cusip for sale in inputs.tranches]
        inputs.tranches.clear()  # what a caller does to its copy reaches no other
        return found

    add(ledger, tranches=[tranche("A")])
    assert cusips() == cusips() == ["A"]
    add(ledger, tranches=[tranche("B")])
    assert (cusips(), cusips(1)) == (["A", "B"], ["A"])

    sql(ledger, "DELETE FROM tranches WHERE version = 2")
    sql(ledger, "DELETE FROM imports WHERE id = 2")
    add(ledger, tranches=[tranche("C")])
    assert cusips(2) == ["A", "C"]
