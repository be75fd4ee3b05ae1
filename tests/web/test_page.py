"""The page in a browser, on states that are set by hand."""

import contextlib
import datetime as dt
import re

import pytest
import pytest_asyncio
from msgspec.structs import replace
from playwright.async_api import expect

from publisher.messages import Inav
from publisher.web.health import Objection
from publisher.web.metrics import Metrics
from publisher.web.server import serve
from tests.web.browser import PHONE, chromium, row, tab, visit
from tests.web.samples import DAY, FEED, MARKUP, YESTERDAY, close, definition, status, tick

TIME_THE_CHART = """() => new MutationObserver(() => {
  const arrived = performance.getEntriesByType("resource").findLast((r) => /history/.test(r.name));
  window.drawnAfterMs = performance.now() - arrived.responseEnd;
}).observe(document.getElementById("chart"), { attributeFilter: ["data-points"] })"""

pytestmark = pytest.mark.asyncio(loop_scope="module")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    async with chromium() as browser:
        yield browser


@pytest.fixture
def opened(browser, view, live_values):
    @contextlib.asynccontextmanager
    async def opened(**options):
        async with (
            serve("127.0.0.1:0", view, live_values, Metrics(view, live_values)) as url,
            visit(browser, url, **options) as page,
        ):
            await expect(page.locator("#market")).to_contain_text("Market")
            yield page

    return opened


async def test_board_shows_the_day_so_far_by_family_in_new_york_time(opened, live_values):
    for seq in range(1, 482):
        live_values.add_ticks(
            [
                tick(seq=seq, yield_change_bp=-0.9),
                tick("YIELD", seq, 36.32),
                tick("FUND", seq, kind=Inav),
            ]
        )
    async with opened() as page:
        await expect(page.locator(".family")).to_have_text(
            ["House", "Yields", "<b>Own</b>", "Funds"]
        )
        await expect(row(page, "LONG").locator("td span")).to_have_text(
            [
                *("Long bonds", "1001.5000", "", "+1.5000", "+0.150", "\u2013", "\u2013", "3.700"),
                *("\u22120.9", "17.50", "normal", "1000.0000", "corrected"),
            ]
        )
        await expect(row(page, "YIELD").locator(".level")).to_have_text("36.32")
        await expect(page.locator("#clock")).to_have_text("10:00:00")
        await expect(page.locator("#chart")).to_have_attribute("data-points", "481")
        await expect(page.locator("#panel tbody tr").first).to_contain_text("25.00%\u22121.25")
        await expect(page.locator("#mode")).to_be_hidden()

        live_values.add_ticks([tick(seq=482)])
        await expect(page.locator("#chart")).to_have_attribute("data-points", "482")
        live_values.add_ticks([tick(date=DAY + dt.timedelta(1))])
        await expect(page.locator("#chart")).to_have_attribute("data-points", "1")


async def test_strip_has_the_benchmarks_and_not_the_notes_nearest_to_their_terms(opened):
    async with opened() as page:
        await expect(page.locator("#benchmarks > :not(.minor)")).to_have_text(
            [
                *("2Y4.030 +3.0", "5Y3.540 \u22121.0", "10Y3.430 +2.0", "30Y eval.3.620 \u2013"),
                *("2s10s\u221260.0 \u22121.0", "5s30s eval.8.0 \u2013"),
            ]
        )
        await expect(page.locator("#benchmarks .minor").first).to_have_text("3M\u2013")


async def test_board_sorts_both_ways_follows_the_ticks_and_goes_back_to_families(
    opened, live_values
):
    def give(seq, **yields_pct):
        live_values.add_ticks([tick(s, seq, yield_pct=pct) for s, pct in yields_pct.items()])

    give(1, LONG=3.7, YIELD=10.5, MINE=4.1)
    async with opened() as page:
        symbols, heading = page.locator("#indices tbody .symbol"), page.locator("thead .yield")
        await heading.get_by_role("button").click()
        await expect(symbols).to_have_text(["YIELD", "MINE", "LONG", "FUND"])
        await expect(heading).to_have_attribute("aria-sort", "descending")
        give(2, LONG=4.2, YIELD=10.5, MINE=4.1)
        await expect(symbols).to_have_text(["YIELD", "LONG", "MINE", "FUND"])
        await page.keyboard.press("Enter")  # the heading has kept the focus
        await expect(symbols).to_have_text(["MINE", "LONG", "YIELD", "FUND"])
        await page.keyboard.press("Enter")
        await expect(symbols).to_have_text(["LONG", "YIELD", "MINE", "FUND"])
        await expect(page.locator(".family").first).to_have_text("House")


async def test_watch_list_comes_first_and_is_kept_across_reloads_and_tabs(opened):
    async with opened() as page:
        watched = page.locator("#indices tbody", has_text="Watch list").locator(".symbol")
        await page.get_by_role("button", name="Watch MINE").click()
        await expect(page.locator("#indices tbody .symbol").first).to_have_text("MINE")
        await expect(page.locator("#symbol")).to_have_text("LONG")  # a star opens nothing
        await row(page, "FUND").click()
        await page.keyboard.press("w")
        await page.reload()
        await expect(watched).to_have_text(["MINE", "FUND"])

        other = await page.context.new_page()
        await other.goto(page.url)
        await other.get_by_role("button", name="Watch MINE", pressed=True).click()
        await page.bring_to_front()
        await expect(watched).to_have_text(["FUND"])


async def test_rules_say_what_the_index_holds(opened):
    async with opened() as page:
        await tab(page, "Rules").click()
        await expect(page.locator("#panel tbody tr").first).to_have_text(
            "HoldsTreasury bonds with at least 20 years to maturity at the rebalance."
        )


async def test_every_doubt_about_the_numbers_is_spelt_out(opened, view, live_values):
    live_values.add_ticks([tick(status="stale"), tick("YIELD", status="indicative")])
    view.set(
        tick_age_s=60.0,
        problems={"MINE": "no prices"},
        feeds=[replace(FEED, connected=False, error="refused")],
    )
    async with opened() as page:
        await expect(page.locator("#indices td.status")).to_have_text(
            ["stale", "indicative", "halted", "waiting"]
        )
        await expect(page.locator("#alarm")).to_contain_text("STALLED")
        await expect(page.locator("#lights")).to_contain_text("desk down")
        await expect(page.locator("#checks")).to_contain_text("no prices")
        view.set(status=status(mode="replay", market="closed"), tick_age_s=None)
        await expect(page.locator("#mode")).to_contain_text("REPLAY")
        view.set(status=status(mode="replay", market="closed", trial=True), tick_age_s=None)
        await expect(page.locator("#mode")).to_contain_text("TRIAL")
        await expect(page.locator("#market")).to_have_text("Market closed")
        await expect(page.locator("#alarm")).to_be_hidden()


async def test_users_text_stays_text(opened):
    async with opened() as page:
        await tab(page, "Closes").click()
        await expect(page.locator("#panel .prose span").first).to_have_text(MARKUP)
        await row(page, "MINE").click()
        await expect(page.locator("#name")).to_have_text(MARKUP)
        assert await page.locator("main img, main b").count() == 0


async def test_restatement_of_an_earlier_day_joins_the_history_but_not_the_board(
    opened, view, live_values
):
    async with opened() as page:
        await tab(page, "Closes").click()
        await expect(page.locator("#panel tbody tr")).to_have_count(3)
        restated = close(date=YESTERDAY - dt.timedelta(4), level=1002, revision=2)
        view.stored.insert(1, restated)
        live_values.add_closes([restated])
        await expect(page.locator("#panel tbody tr")).to_have_count(4)
        await expect(page.locator("#panel .superseded")).to_have_count(2)
        await expect(row(page, "LONG").locator(".close")).to_have_text("1000.0000")
        await tab(page, "1Y").click()
        await expect(page.locator("#chart")).to_have_attribute("data-points", "2")


async def test_keyboard_alone_finds_and_opens_an_index(opened):
    async with opened() as page:
        await page.keyboard.press("ArrowDown")
        await expect(page.locator("#symbol")).to_have_text("YIELD")
        await tab(page, "Constituents").focus()
        for _ in range(2):
            await page.keyboard.press("ArrowRight")
        await expect(page.locator("#panel")).to_have_text("YIELD has no pro-forma yet")
        await page.keyboard.type("/long b")
        await expect(page.locator("#indices tr[data-symbol]")).to_have_count(1)
        await page.keyboard.press("Enter")
        await expect(page.locator("#caption")).to_contain_text("2023-04-28")
        assert page.url.endswith("#index=LONG")


async def test_phone_shows_the_board_or_one_index_and_never_scrolls_sideways(opened, live_values):
    live_values.add_ticks([tick(status="indicative")])
    overflow = "id => document.getElementById(id).scrollWidth > innerWidth"
    async with opened(viewport=PHONE) as page:
        await expect(page.locator("#detail")).to_be_hidden()
        assert not await page.evaluate(overflow, "indices")
        assert not await page.evaluate(overflow, "benchmarks")
        for name, text in (("name", "Long bonds"), ("yield", "3.700"), ("status", "indicative")):
            cell = row(page, "LONG").locator(f".{name}")
            await expect(cell).to_have_text(text)
            await expect(cell).to_be_in_viewport(ratio=1)
            assert await cell.evaluate("cell => cell.scrollWidth <= cell.clientWidth")
        await row(page, "LONG").click()
        await expect(page.locator("#board")).to_be_hidden()
        await expect(page.locator("#level")).to_have_text("1001.5000")
        await expect(page.locator("#panel th", has_text="Price")).to_be_visible()
        assert not await page.evaluate(overflow, "detail")
        assert not await page.evaluate(overflow, "panel")
        await page.go_back()
        await expect(page.locator("#board")).to_be_visible()


async def test_ten_thousand_indices_are_reached_through_the_filter(opened, view, live_values):
    view.defined = [definition(f"I{number}") for number in range(10_000)]
    live_values.add_ticks([tick(each.symbol) for each in view.defined])
    async with opened() as page:
        await expect(page.locator("#more")).to_contain_text("9,601 more")  # and the fund
        await page.locator("#filter").fill("I9999")
        await expect(row(page, "I9999")).to_contain_text("1001.5000")


async def test_only_a_wide_error_is_amber_and_a_held_close_says_why(opened, view, live_values):
    evaluated = {"status": "indicative", "quoted": 0.03, "evaluated": 0.97}
    live_values.add_ticks(
        [tick(error_bp=31.4, **evaluated), tick("MINE", error_bp=400.0, **evaluated)]
    )
    view.set(held=[Objection("LONG", DAY, MARKUP)], data_overdue={"soma": "holdings: overdue"})
    async with opened() as page:
        live_values.add_closes([replace(close(date=DAY), status="preliminary", hold=MARKUP)])
        await expect(page.locator("#error")).to_have_text("±31 bp of value (1.8 of yield)")
        await expect(row(page, "LONG").locator(".close-status .warn")).to_have_text("held")
        await expect(row(page, "LONG").locator(".warn")).to_have_count(1)
        await expect(row(page, "MINE").locator(".warn")).to_have_text(["±400", "indicative"])
        await expect(page.locator("#hold")).to_contain_text(MARKUP)
        await expect(page.locator("#checks")).to_contain_text(f"of {DAY} held: {MARKUP}")
        await expect(page.locator("#lights")).to_contain_text("Data overdue")
        await tab(page, "Returns").click()
        await expect(row(page, "LONG").locator(".warn")).to_have_text("held")


async def test_an_expected_wait_is_no_red_light_and_a_missing_close_is_an_amber_one(opened, view):
    waiting = Objection("LONG", DAY, "it is all carried", waits_for="the day's par curve")
    view.set(held=[waiting], missing={"LONG": [DAY]})
    async with opened() as page:
        await expect(page.locator("#checks")).to_contain_text(
            "waits for the day's par curve: it is"
        )
        await expect(page.locator("#lights .warn", has_text="Closes")).to_have_text(
            "Closes missing"
        )
        await expect(page.locator("#lights .bad", has_text="Closes")).to_have_count(0)


async def test_prices_are_in_32nds_on_request_and_stay_so(opened):
    async with opened() as page:
        spell = "async (prices) => prices.map((await import('./static/format.js')).thirtySeconds)"
        spelt = await page.evaluate(spell, [99.1015625, 99.109375, 115.28125, 99.9999])
        assert [text.strip() for text in spelt] == ["99-032", "99-03+", "115-09", "100-00"]
        price = page.locator("#panel tbody tr td").nth(4)
        await expect(price).to_contain_text(".")
        await page.locator("#notation").click()
        await page.reload()
        await expect(price).to_have_text(re.compile(r"\d+-\d\d"))


async def test_twenty_years_of_three_indices_are_drawn_from_a_common_base(opened, view):
    days = [YESTERDAY - dt.timedelta(back) for back in range(7305, -1, -1)]
    days = [day for day in days if day.weekday() < 5]
    view.stored = [
        close(symbol, day, base * (1 + rate * at / len(days)))
        for symbol, base, rate in (("LONG", 1000, 1.0), ("YIELD", 50, -0.5), ("MINE", 100, 0.25))
        for at, day in enumerate(days, start=1)
    ]
    async with opened() as page:
        await tab(page, "All").click()
        await page.locator("#compare").select_option("YIELD")
        await expect(page.locator("#chart")).to_have_attribute("data-points", str(2 * len(days)))
        await page.evaluate(TIME_THE_CHART)
        await page.locator("#compare").select_option("MINE")
        await expect(page.locator("#chart")).to_have_attribute("data-points", str(3 * len(days)))
        print("ms from data to chart:", await page.evaluate("window.drawnAfterMs"))
        await expect(page.locator("#readout")).to_contain_text("2003 = 100")
        await tab(page, "YTD").click()  # 2022 ended on a Saturday
        await expect(page.locator("#readout")).to_have_text("Fri, Dec 30, 2022 = 100")
        await tab(page, "1M").click()
        await expect(page.locator("#readout")).to_have_text("Fri, Mar 10, 2023 = 100")
        await page.locator("#legend button").last.click()
        await tab(page, "Yield").click()
        await expect(page.locator("#chart")).to_have_attribute("data-points", str(2 * 22))
        await page.locator("#chart").hover(position={"x": 19, "y": 20})
        await expect(page.locator("#readout")).to_contain_text("Mar 10, 2023 · ")


async def test_returns_key_rates_and_attribution_show_what_the_api_gives(opened):
    async with opened() as page:
        await tab(page, "Returns").click()
        await expect(row(page, "LONG")).to_contain_text(
            "+1.25+1.25\u22123.50+7.75+2.50\u2013\u2013"
        )
        await tab(page, "Risk").click()
        await expect(page.locator(".bars > div").last).to_have_text("6.0030Y")
        await expect(page.locator("#caption")).to_contain_text("spread +2.5 bp · 4% quoted")
        await tab(page, "Attribution").click()
        await expect(page.locator(".bars").first.locator("> div")).to_have_text(
            ["+50.0Carry", "+78.5Curve", "\u22123.5Spread", "0.0Inflation", "+125.0Return"]
        )
        await row(page, "FUND").click()
        await tab(page, "Risk").click()
        await expect(page.locator("#download")).to_have_attribute("href", re.compile("=FUND"))
        await expect(page.locator(".bars > div").last).to_have_text("6.0030Y")
        await tab(page, "Attribution").click()
        await row(page, "YIELD").click()
        await expect(page.locator("#panel .note")).to_contain_text("no return to explain")


async def test_a_notice_is_shown_beside_its_close_and_a_withdrawn_close_gives_way(
    opened, view, live_values
):
    today, earlier = close(date=DAY, level=1234.5), view.stored[2]
    async with opened() as page:
        live_values.add_closes([today])
        live_values.add_closes([replace(today, notice=f"contradicted: {MARKUP}")])
        await expect(row(page, "LONG").locator(".close-status .warn")).to_have_text("contradicted")
        await expect(page.locator("#notice")).to_contain_text(f"is contradicted: {MARKUP}")
        view.stored.insert(3, withdrawn := replace(today, notice="withdrawn: shut"))
        live_values.add_closes([withdrawn, earlier])
        await expect(row(page, "LONG").locator("td.close")).to_have_text("1000.0000")
        await expect(page.locator("#notice")).to_be_hidden()
        await tab(page, "Closes").click()
        await expect(page.locator("#panel tr.superseded").first).to_contain_text("withdrawn: shut")


async def test_an_index_with_official_levels_shows_ours_on_their_basis(opened, live_values):
    live_values.add_ticks([tick()])
    async with opened() as page:
        await expect(page.locator("#facts > div").last).to_contain_text("Close")
        live_values.add_ticks([tick(seq=2, official_basis_level=2003.5, official_date=YESTERDAY)])
        await expect(page.locator("#facts > div").last).to_have_text(
            "On the official basis2003.5000 estimated from Apr 10"
        )
