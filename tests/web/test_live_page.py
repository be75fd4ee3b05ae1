"""The page in a browser, on the real service."""

import asyncio
import datetime as dt
import re

from playwright.async_api import expect

from publisher.bonds.calendar import Calendar
from publisher.demo.issuance import simulated_inputs
from publisher.ledger.store import open_ledger
from tests.support.cli import Bondtape
from tests.support.needs import free_port, real_data
from tests.web.browser import chromium, row, tab, visit
from tests.web.test_api import DOCUMENT, ON_A_LEDGER, check_against_document


def on_one_port(folder):
    return Bondtape(folder, f'[http]\nlisten = "127.0.0.1:{free_port()}"\n')


async def address(running):
    return await asyncio.to_thread(lambda: running.page_url)


async def sees_a_tick(page):
    await expect(page.locator("body")).to_have_attribute("data-link", "flowing")
    await expect(page.locator("#clock")).not_to_have_text(await page.inner_text("#clock"))


async def test_demo_ticks_opens_an_index_shows_its_close_and_recovers_from_a_restart(tmp_path):
    bondtape = on_one_port(tmp_path)
    async with chromium() as browser:
        with bondtape.start("demo", "--at", "2024-05-30T14:50") as first:
            async with visit(browser, await address(first), outage=True) as page:
                await expect(page.locator("#mode")).to_contain_text("SIMULATED")
                await expect(page.locator("#indices tr[data-symbol]")).to_have_count(35 + 1)
                await expect(page.locator(".family").last).to_have_text("Funds")
                await sees_a_tick(page)

                await row(page, "ICE-7-10").click()
                await expect(page.locator("#symbol")).to_have_text("ICE-7-10")
                await expect(page.locator("#caption")).to_contain_text("at live prices")
                await tab(page, "Closes").click()
                newest = page.locator("#panel tbody tr").first
                await expect(newest).to_contain_text("15:00")
                # The preliminary close, or on a slow machine the final one after it.
                await expect(newest).not_to_have_text(await newest.text_content())
                await expect(newest).to_contain_text("2024-05-30")
                (close,) = first.get("/api/v1/closes?symbol=ICE-7-10")
                level = row(page, "ICE-7-10").locator("td.close")
                await expect(level).to_have_text(f"{close['level']:.4f}")

                for path, item in DOCUMENT["paths"].items():
                    real = path.replace("/history", "/history?symbol={symbol}")
                    real += ON_A_LEDGER.get(path, "")
                    body = first.get("/api/v1" + real.format(symbol="AXTWEN"))
                    check_against_document(body, item["get"]["responses"]["200"])

                first.stop()
                await expect(page.locator("#alarm")).to_contain_text("DISCONNECTED")
                with bondtape.start("demo", "--at", "2024-05-30T09:00"):
                    await sees_a_tick(page)
                    await expect(page.locator("#alarm")).to_be_hidden()
                    await expect(newest).to_contain_text("2024-05-29")


async def test_page_has_the_day_so_far_after_the_service_is_killed(tmp_path):
    bondtape = on_one_port(tmp_path)
    with open_ledger(bondtape.data_dir) as ledger:
        inputs = simulated_inputs(dt.date(2024, 5, 13), dt.date(2024, 5, 14), Calendar())
        ledger.inputs.add([("simulated", inputs)])
    bondtape("backfill", "--from", "2024-05-14", "--to", "2024-05-14", "--index", "S30Y")
    async with chromium() as browser:
        with bondtape.start("run", "--at", "2024-05-15T09:00", "--speed", 60) as first:
            async with visit(browser, f"{await address(first)}/#index=S30Y", outage=True) as page:
                chart = page.locator("#chart")
                await expect(chart).to_have_attribute("data-points", re.compile(r"[5-9]|\d\d"))
                await expect(page.locator("#status")).to_have_text("stale")
                morning = first.get("/api/v1/indices/S30Y/ticks")
                first.kill()
                await expect(page.locator("#alarm")).to_contain_text("DISCONNECTED")

                with bondtape.start("run", "--at", "2024-05-15T13:00") as second:
                    await expect(page.locator("#clock")).to_contain_text("13:0")
                    day = second.get("/api/v1/indices/S30Y/ticks")
                    assert day[: len(morning)] == morning
                    await page.reload()
                    await chart.hover(position={"x": 19, "y": 20})
                    await expect(page.locator("#readout")).to_contain_text("09:0")


async def test_paced_replay_shows_the_yields_that_were_sent_its_data_and_the_next_proforma(
    tmp_path,
):
    bondtape = Bondtape(tmp_path, 'symbols = ["ICE-CORE"]')
    bondtape("import", real_data("tidy/securities.csv"))
    bondtape("import", real_data("published/fedinvest-2023-04-11.csv"), "--date", "2023-04-11")
    bondtape("backfill", "--from", "2023-04-11", "--to", "2023-04-11")
    sent = {"2Y": 4.03, "5Y": 3.54, "10Y": 3.43, "30Y": 3.62}
    quotes = tmp_path / "quotes.csv"
    quotes.write_text(
        "time,cusip,price,unit\n"
        + "".join(f"2023-04-12T08:00:00-04:00,{name},{pct},yield\n" for name, pct in sent.items())
    )
    words = ("replay", quotes, "--speed", 1, "--tape", tmp_path / "tape.jsonl")
    async with chromium() as browser:
        with bondtape.start(*words) as replay:
            async with visit(browser, await address(replay)) as page:
                await expect(page.locator("#benchmarks > :not(.minor) span")).to_have_text(
                    ["4.030", "3.540", "3.430", "3.620", "\u221260.0", "8.0"]
                )
                data = page.locator("#checks tr", has_text="Data")
                await expect(data).to_contain_text("SOMA holdings: none stored")
                await expect(data).not_to_contain_text("none imported")
                assert "auctions" in replay.get("/api/v1/status")["reference_age_s"]
                await tab(page, "Pro-forma").click()
                await expect(page.locator("#panel")).to_contain_text(
                    "rebalance of 2023-04-28 is fixed after the close of 2023-04-25"
                )
