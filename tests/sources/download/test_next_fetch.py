"""Whatever goes wrong with one fetch, the ledger is whole once the next has succeeded."""

import datetime as dt
import json
import shutil

import pytest

from publisher.closing.rulebook import Rulebook
from publisher.ledger.store import open_ledger
from publisher.service.plan import Plan
from publisher.service.refresh import download
from publisher.sources.download.fetch import FetchError
from tests.support.publishers import (
    AUCTIONS,
    NEW_AUCTIONS,
    NOMINAL,
    OPERATIONS,
    TABLE_3,
    TIPS_CPI,
    TIPS_SUMMARY,
    in_new_table,
    row,
)

TODAY = dt.date(2023, 4, 11)
PAGE = b"<!DOCTYPE html><html><body>Request Rejected</body></html>"
NO_ROWS = json.dumps({"data": [], "meta": {"total-count": 0, "total-pages": 0}}).encode()


@pytest.fixture
def server(server):
    """With data in three years, and something in each table that no other table gives."""
    old = server.tables[AUCTIONS]
    server.tables[AUCTIONS], server.tables[NEW_AUCTIONS] = old[:2], [*map(in_new_table, old[2:])]
    late = {"operation_date": "2023-03-03", "settlement_date": "2023-03-08"}
    server.tables[OPERATIONS] = [row(OPERATIONS, **late)]
    base = {"dated_date": "1998-04-15", "ref_cpi_on_dated_date": 161.74}
    server.tables[TIPS_SUMMARY] = [row(TIPS_SUMMARY, maturity_date="2028-04-15", **base)]
    server.tables[TABLE_3].append(server.tables[TABLE_3][0] | {"record_date": "2021-12-31"})
    server.tables[TIPS_CPI].append(server.tables[TIPS_CPI][0] | {"index_date": "2021-12-31"})
    for curves in server.curves.values():
        curves["2021-12-30"] = curves["2022-12-30"]
    return server


@pytest.fixture
def fetch_into(server, tmp_path, empty_ledger):
    """Fetches into the named ledger. Returns whether that failed, and all that it then holds."""

    async def fetch(name, retries=0):
        if not (folder := tmp_path / name).exists():
            shutil.copytree(empty_ledger, folder)
        settings = server.settings(history_years=1, retries=retries)
        plan, failed = Plan(data_dir=folder, rulebook=Rulebook([]), fetch=settings), False
        with open_ledger(folder) as ledger:
            try:
                async for _ in download(ledger, plan, TODAY):
                    pass
            except FetchError:
                failed = True
            everything = dt.date.min, dt.date.max
            inputs, _ = ledger.inputs.reference(*everything)
            inputs.curves = ledger.inputs.curves(*everything)
            return failed, {k: set(getattr(inputs, k)) for k in inputs.__struct_fields__}

    return fetch


FAULTS = [
    (AUCTIONS, 403),
    (NEW_AUCTIONS, 403),
    (OPERATIONS, 403),
    (TIPS_SUMMARY + "?", 403),
    (TIPS_CPI + "?", 403),
    ("rates.csv/2021", b""),
    ("rates.csv/2022", b""),
    ("rates.csv/2022", PAGE),
    (TABLE_3, PAGE),
    ("asof/2023-03-29", PAGE),
]


@pytest.mark.parametrize(("part", "fault"), FAULTS)
async def test_a_fault_is_reported_and_the_next_fetch_makes_it_good(
    server, fetch_into, part, fault
):
    _, whole = await fetch_into("clean")
    server.faults[part] = [fault]
    failed, partial = await fetch_into("faulty")
    assert failed
    assert partial != whole
    assert await fetch_into("faulty") == (False, whole)


async def test_a_retry_within_the_same_fetch_gets_past_every_one_of_them(server, fetch_into):
    clean = await fetch_into("clean")
    server.faults = {part: [fault] for part, fault in FAULTS}
    assert await fetch_into("faulty", retries=2) == clean
    assert not any(server.faults.values())


@pytest.mark.parametrize(
    ("part", "answer"),
    [
        (AUCTIONS, 404),
        (f"rates.csv/2022/all?type={NOMINAL}", b'Date,"1 Mo","10 Yr"\n'),
        (f"{TABLE_3}?filter=record_date:gte:2022", NO_ROWS),
        ("asof/2023-03-29", b'{"soma": {"holdings": []}}'),
    ],
    ids=["a table that comes back", "curves", "statements", "a week of SOMA"],
)
async def test_a_gap_that_a_sound_answer_left_is_asked_for_again(server, fetch_into, part, answer):
    _, whole = await fetch_into("clean")
    server.faults[part] = [answer]
    failed, partial = await fetch_into("faulty")
    assert not failed
    assert partial != whole
    assert await fetch_into("faulty") == (False, whole)


async def test_a_result_is_asked_for_however_long_after_it_later_auctions_came(server, fetch_into):
    bond, reopening = server.tables[NEW_AUCTIONS]
    unsold = bond | {"grand_total_par_awarded": "null", "soma_noncomp_par_awarded": "null"}
    reopening |= {"comp_auction_close_date": "2023-04-10", "grand_total_par_awarded": "9000000000"}
    reopening["int_rate"] = bond["int_rate"]
    _, whole = await fetch_into("clean")
    server.tables[NEW_AUCTIONS] = [unsold, reopening]
    assert (await fetch_into("faulty"))[1] != whole
    server.tables[NEW_AUCTIONS] = [bond, reopening]
    server.requests.clear()
    assert await fetch_into("faulty") == (False, whole)
    assert any("comp_auction_close_date:gte:2023-01-18" in url for url in server.requests)
