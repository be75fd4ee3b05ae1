"""`official_basis_level`, on a note with no coupon, so that our level is simply its price."""

import csv
import io
import json

import pytest
from pytest import approx

from publisher.bonds.inputs import OfficialLevel
from publisher.closing.end_of_day import files_of
from publisher.signing import PublicKeys, Signer, write_new_key
from tests.support.books import CALENDAR, day, flat_curve, give, prices, sale, tick

PRICES = {3: 80, 4: 80.2, 5: 80.4, 6: 80.8, 10: 80.6}
"""By day of April 2023. The index is based at 80 too."""
MINE = {"symbol": "MINE", "name": "Mine", "base_level": 80, "settlement": "same-day"}


def april(number):
    return day(f"2023-04-{number:02}")


def opened(books, *others, **options):
    made = books(indices=[MINE, *others], **options)
    made.add(tranches=[sale("ZERO", 1e-9, "2023-02-15", "2030-02-15")])
    return made.add(prices=[prices(april(n), ZERO=price)[0] for n, price in PRICES.items()])


@pytest.fixture
def index(books):
    return opened(books)


def official(index, levels):
    index.add(official_levels=[OfficialLevel("MINE", april(n), x) for n, x in levels.items()])


def basis(value):
    return value.official_basis_level, value.official_date and value.official_date.day


def noon_tick(index, number, price, symbol="MINE"):
    session = index.session(april(number))
    give(session, f"{april(number)} 12:00", ZERO=price)
    return tick(session, f"{april(number)} 12:00")[symbol]


def test_a_close_has_the_latest_usable_level_times_our_return(index):
    """The 7th has no close of ours, and the level of the 6th is mistyped."""
    official(index, {4: 802, 5: 804.4, 6: 880, 7: 999, 11: 999})
    index.backfill(april(3), april(10))
    assert list(map(basis, index.closes("MINE"))) == [
        (None, None),
        (802, 4),
        (804.4, 5),
        (808.402, 5),  # 804.4 * 80.8 / 80.4
        (806.401, 5),
    ]
    assert basis(noon_tick(index, 11, 81)) == (810.403, 5)
    assert not index.faults()

    levels = files_of(index.ledger, CALENDAR, april(6))["levels.csv"].decode()
    header, row = csv.reader(io.StringIO(levels))
    assert header[-2:] == ["official_basis_level", "official_date"]
    assert row[-2:] == ["808.402", "2023-04-05"]


def test_closes_are_alike_whether_struck_in_one_run_or_day_by_day(books):
    whole, daily = opened(books), opened(books)
    for each in (whole, daily):
        official(each, {3: 800, 4: 80.2, 5: 804, 6: 8.08, 10: 8.06})
    whole.backfill(april(3), april(10))
    for number in list(PRICES)[1:]:
        daily.backfill(april(3), april(number))
    assert [basis(close)[1] for close in whole.closes("MINE")] == [3, None, 5, 5, 10]
    assert daily.closes("MINE") == whole.closes("MINE")


def test_our_own_chain_is_untouched(books, tmp_path):
    public, _ = write_new_key(tmp_path / "key")
    index, plain = opened(books, signer=Signer(tmp_path / "key")), opened(books)
    plain.backfill(april(3), april(10))
    assert "official" not in plain.ledger.closes.between(None, None)[-1].message
    assert basis(noon_tick(plain, 11, 81)) == (None, None)

    index.backfill(april(3), april(5))
    before = index.ledger.closes.between(None, None, all_revisions=True)
    official(index, {4: 401})
    assert not index.backfill(april(3), april(5)).stored
    assert not index.restate(prices(april(4), ZERO=80.2)).stored
    index.backfill(april(6))
    official(index, {4: 802})  # replaces it for what follows
    index.backfill(april(10))

    stored = index.ledger.closes.between(None, None, all_revisions=True)
    assert stored[:3] == before
    assert [json.loads(each.message)["official_basis_level"] for each in stored[3:]] == [404, 806]
    assert [(c.level, c.inputs_hash, c.revision) for c in index.closes("MINE")] == [
        (c.level, c.inputs_hash, c.revision) for c in plain.closes("MINE")
    ]
    assert not index.faults()
    assert all(PublicKeys([public]).fault(json.loads(each.message)) == "" for each in stored)


def test_a_restated_close_gives_the_return_since_its_day(index):
    official(index, {4: 802})
    index.backfill(april(3), april(5))
    index.restate(prices(april(4), ZERO=80.1))
    assert list(map(basis, index.closes("MINE")))[1:] == [(802, 4), (805.0037, 4)]
    assert noon_tick(index, 6, 81).official_basis_level == approx(802 * 81 / 80.1, abs=1e-4)


def test_the_level_of_a_withdrawn_day_is_no_longer_used(index):
    official(index, {3: 800, 4: 802.4})
    index.backfill(april(3), april(5))
    index.withdraw(april(4))
    assert list(map(basis, index.closes("MINE"))) == [(800, 3), (804, 3)]


def test_a_leveraged_index_has_a_basis_of_its_own(books):
    triple = {
        "symbol": "X3",
        "name": "X3",
        "kind": "leveraged",
        "underlying": "MINE",
        "leverage": 3,
    }
    curves = [flat_curve(april(n), pct) for n, pct in {3: 3.275, 4: 3.24, 5: 3.205}.items()]
    index = opened(books, triple).add(curves=curves)
    index.add(official_levels=[OfficialLevel("X3", april(4), 50)]).backfill(april(3), april(5))
    _, known, last = index.closes("X3")
    assert last.official_basis_level == approx(50 * last.level / known.level, abs=1e-4)
    now = noon_tick(index, 6, 81, "X3")
    assert now.official_basis_level == approx(50 * now.level / known.level, abs=1e-4)
    assert basis(noon_tick(index, 6, 81)) == basis(index.closes("MINE")[-1]) == (None, None)
