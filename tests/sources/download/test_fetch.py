import datetime as dt
import json

import msgspec
import pytest

from publisher.bonds.inputs import Buyback, Figure
from publisher.sources.download import client, datasets, fiscal_tables
from publisher.sources.download.settings import FetchSettings
from publisher.sources.tables import content
from tests.sources.download.run import TODAY, Run, asked
from tests.support.needs import free_port
from tests.support.publishers import AUCTIONS, BUYBACKS, TABLE_3, Publishers

D = dt.date.fromisoformat


async def test_every_data_set_arrives_oldest_first_in_its_own_units(server):
    run = await Run().of(server)
    assert run.error == ""
    assert run.dates("outstanding") == ["2022-12-31", "2023-01-31", "2023-02-28"]
    assert run.dates("soma")[::2] == ["2022-12-28", "2023-03-29", "2023-04-05"]
    assert {(figure.kind, figure.amount_usd) for figure in run.inputs.figures} == {
        *(("outstanding", 1e10), ("stripped", 2_500_500), ("soma", 2e9), ("soma", 1e9))
    }
    assert len(run.inputs.soma_reports) == 3
    assert run.inputs.buybacks == [Buyback("912810FP8", D("2023-03-06"), 5e7)]
    assert [cpi.cpi for cpi in run.inputs.reference_cpi] == [298.0, 299.7, 301.8]
    assert [(curve.kind, curve.date.day) for curve in run.inputs.curves] == [
        (kind, day) for kind in ("nominal", "real") for day in (30, 10, 11)
    ]
    assert [done == total for done, total in run.steps.values()][:8] == [True] * 8


async def test_auctions_reach_back_to_every_security_still_alive(server):
    tranches = (await Run().of(server)).inputs.tranches
    assert [(t.issue_date.year, t.origin) for t in tranches if t.origin != "statement"] == [
        *((2001, "auction"), (2023, "auction"), (2023, "announcement"))
    ]


async def test_an_empty_ledger_gets_some_years(server):
    run = await Run().of(server, since=None, history_years=2)
    assert (run.error, len(run.inputs.curves)) == ("", 6)
    assert (asked(server, "rates.csv/2020"), asked(server, "rates.csv/2019")) == (2, 0)


async def test_a_later_fetch_takes_only_what_is_new_and_an_announcements_result(server):
    result = {"total_accepted": "9500000000", "soma_accepted": "0", "int_rate": "3.625"}
    server.tables[AUCTIONS][-1] |= result
    have = {data_set.key: TODAY for data_set in datasets.DATA_SETS}
    have |= {"outstanding": D("2023-02-28"), "reference_cpi": D("2023-05-31")}
    run = await Run().of(server, since=None, have=have, today=D("2023-04-14"))
    assert run.error == ""
    assert [t.amount_usd for t in run.inputs.tranches if t.origin == "auction"] == [9.5e9]
    assert run.dates("outstanding") == ["2023-02-28"]
    assert asked(server, "2022") == 0


async def test_a_first_day_overrides_what_the_ledger_has(server):
    run = await Run().of(server, have={"outstanding": TODAY})
    assert len(run.dates("outstanding")) == 3


async def test_pages_are_joined_before_they_are_read(server, monkeypatch):
    whole = await Run().of(server)
    monkeypatch.setattr(fiscal_tables, "PAGE_ROWS", 1)
    paged = await Run().of(server)
    assert (paged.inputs, paged.names) == (whole.inputs, whole.names)
    assert asked(server, AUCTIONS) == 1 + 3


async def test_passing_faults_are_retried(server):
    server.faults[AUCTIONS] = [503, "cut", 429]
    run = await Run().of(server)
    assert (run.error, run.names[0], asked(server, AUCTIONS)) == ("", "auctions", 4)


@pytest.mark.parametrize(
    ("fault", "requests", "cause"),
    [
        (500, 3, "answered HTTP 500"),
        (403, 3, "answered HTTP 403"),
        (401, 1, "answered HTTP 401"),
        (b"", 3, "sent an empty answer"),
        (b"<html>Back soon</html>", 3, "sent a web page in place of data"),
        (b'{"error": "busy"}', 3, "did not answer as documented"),
        (
            json.dumps({"data": [], "meta": {"total-count": 9, "total-pages": 1}}).encode(),
            1,
            "of 9",
        ),
    ],
)
async def test_one_failing_data_set_loses_no_other(server, fault, requests, cause):
    server.faults[AUCTIONS] = [fault] * 9
    run = await Run().of(server, retries=2)
    assert "could not fetch 1 of 8 data sets:\n  auctions: " in run.error
    assert cause in run.error
    assert asked(server, AUCTIONS) == requests
    assert run.names[-1] == "real par curves 2023"
    assert Figure("outstanding", "912810FP8", D("2023-01-31"), 1e10) in run.inputs.figures


async def test_a_data_set_stops_at_its_first_failure_so_that_no_gap_is_left(server):
    server.faults[f"{TABLE_3}?filter=record_date:gte:2022"] = [404]
    run = await Run().of(server)
    assert run.dates("outstanding") == []
    assert "amounts outstanding: " in run.error


async def test_rows_that_give_no_record_are_a_failure_unless_they_are_coming_buybacks(server):
    server.tables[BUYBACKS][0]["par_amt_accepted"] = "null"
    server.tables[TABLE_3][0]["security_class2_desc"] = "a new way to name a bond"
    run = await Run().of(server)
    assert "1 of 8 data sets:\n  amounts outstanding: " in run.error


async def test_a_service_that_hangs_is_given_up_once(server):
    server.faults["/fiscal"] = ["hang"] * 99
    run = await Run().of(server, timeout_s=0.5, retries=0)
    assert "did not answer within 0.5 s" in run.error
    assert "not tried" in run.error
    assert asked(server, "/fiscal") == client.REQUESTS_PER_HOST


async def test_requests_overlap_but_only_a_few_to_a_host_and_the_order_is_kept(server):
    quick = await Run().of(server)
    server.delay_s = 0.05
    slow = await Run().of(server)
    assert (server.most_at_once, slow.error) == (4, "")
    assert (slow.names, slow.inputs) == (quick.names, quick.inputs)


async def test_the_years_of_one_slow_site_overlap(server):
    server.delay_s = 0.05
    async with Publishers.small().serving() as others:
        await Run().of(others, since=D("2019-06-03"), treasury_url=server.urls["treasury_url"])
    assert (server.most_at_once, len(server.requests)) == (4, 10)


async def test_a_new_years_curves_may_be_empty_only_until_its_first_is_due(server):
    for today, fails in (("2024-01-02", False), ("2024-01-08", True)):
        server.faults["rates.csv/2024"] = [b""] * 9
        run = await Run().of(server, today=D(today))
        assert ("sent an empty answer" in run.error) == fails


async def test_an_unreachable_service_is_named_without_its_password(server):
    run = await Run().of(server, new_york_fed_url=f"http://desk:secret@127.0.0.1:{free_port()}")
    assert "SOMA holdings: http://127.0.0.1" in run.error
    assert "secret" not in run.error
    assert len(run.inputs.curves) == 6


async def test_an_answer_is_limited_in_size(server, monkeypatch):
    monkeypatch.setattr(content, "MAX_BYTES", 10_000)
    server.faults[AUCTIONS] = [b" " * 20_000]
    assert "more than the size limit" in (await Run().of(server)).error


async def test_a_first_day_in_the_future_is_refused(server):
    assert "after today" in (await Run().of(server, since=D("2024-01-02"))).error
    assert server.requests == []


@pytest.mark.parametrize(
    "line",
    [
        'treasury_url = "ftp://x"',
        "retries = -1",
        "timeout_s = 0",
        'daily_at = "18:00:00Z"',
        'user_agent = "a\\nb"',
        'federal_reserve_url = "x"',
        "x = 1",
    ],
)
def test_a_bad_setting_is_named(line):
    with pytest.raises(msgspec.ValidationError, match=line.split()[0]):
        msgspec.toml.decode(line, type=FetchSettings)
