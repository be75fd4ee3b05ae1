import asyncio
import subprocess

from prometheus_client.parser import text_string_to_metric_families

from publisher.messages import Inav
from publisher.web.metrics import MAX_SYMBOLS
from tests.support.needs import program
from tests.web.samples import status, tick


async def scrape(http):
    async with http.get("/metrics") as reply:
        return await reply.text()


async def samples(http):
    return {
        (sample.name.removeprefix("bondtape_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(await scrape(http))
        for sample in family.samples
    }


async def test_promtool_finds_no_fault_even_with_odd_symbols(http, live_values):
    live_values.add_ticks([tick('A"\\\nB'), tick("FUND", kind=Inav)])
    command = [program("promtool"), "check", "metrics"]
    text = await scrape(http)
    checked = await asyncio.to_thread(
        subprocess.run, command, input=text, text=True, capture_output=True
    )
    assert (checked.returncode, checked.stderr) == (0, "")


async def test_scrape_reports_the_state_of_that_moment(http, view, live_values, metrics):
    live_values.add_ticks(
        [tick(), tick("YIELD", status="stale"), tick("FUND", level=25.5, kind=Inav)]
    )
    metrics.observe_tick(-0.001, 0.002)
    view.rejections.add("desk", "crossed", "bid above ask", 1.0)
    view.rejections.accepted["desk"] += 40
    view.set(outbox_age_s=75.0, refused=2, finals_overdue=5, problems={"MINE": "no prices"})
    expected = {
        ("index_level", "LONG"): 1001.5,
        ("index_price_source_ratio", "evaluated", "LONG"): 0.03,
        ("fund_inav_dollars", "FUND"): 25.5,
        ("indices", "stale"): 1,
        ("indices", "indicative"): 0,
        ("indices_not_calculated",): 1,
        ("tick_lateness_seconds_sum",): 0,
        ("tick_duration_seconds_bucket", "0.001"): 0,
        ("tick_duration_seconds_bucket", "0.0025"): 1,
        ("tick_age_seconds",): 4,
        ("quotes_accepted_total", "desk"): 40,
        ("quotes_rejected_total", "desk", "crossed"): 1,
        ("quotes_rejected_total", "desk", "outlier"): 0,
        ("feed_reconnects_total", "desk"): 2,
        ("outbox_age_seconds",): 75,
        ("closes_refused_total",): 2,
        ("final_closes_overdue",): 5,
        ("reference_data_age_seconds", "auctions"): 7200,
        ("market_open",): 1,
        ("leader",): 1,
    }
    found = await samples(http)
    assert {key: found.get(key) for key in expected} == expected
    assert found["process_resident_memory_bytes",] > 0

    view.set(status=status(market="closed"), tick_age_s=None)
    found = await samples(http)
    assert (found["market_open",], found["tick_age_seconds",]) == (0, 0)


async def test_series_are_bounded_but_every_index_is_counted(http, live_values):
    live_values.add_ticks([tick(f"I{number}") for number in range(10_000)])
    found = await samples(http)
    assert sum(key[0] == "index_level" for key in found) == MAX_SYMBOLS
    assert found["indices", "normal"] == 10_000
