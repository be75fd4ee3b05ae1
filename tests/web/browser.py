"""A real Chromium on the live page, with everything it complains about written down."""

import contextlib

from playwright.async_api import async_playwright, expect

from tests.support.needs import program

PATIENCE_MS = 60_000
DESK = {"width": 1440, "height": 960}
PHONE = {"width": 390, "height": 844}
_FLAGS = [
    *("--disable-gpu", "--disable-software-rasterizer"),
    *("--disable-quic", "--disable-background-networking"),
]

expect.set_options(timeout=PATIENCE_MS)


@contextlib.asynccontextmanager
async def chromium():
    path = program("chromium")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=path, args=_FLAGS)
        yield browser
        await browser.close()


@contextlib.asynccontextmanager
async def visit(browser, url, *, viewport=DESK, outage=False, **options):
    """The page, read in Tokyo. It must end with no console error, warning or exception.

    Chromium itself logs each connection that a stopped server refuses, and no page can prevent
    that. With `outage`, those lines alone are let pass.
    """
    messages = []

    def note(message):
        is_refusal = "net::ERR_" in message.text or "before the connection is" in message.text
        if message.type in ("error", "warning") and not (outage and is_refusal):
            messages.append(message.text)

    context = await browser.new_context(viewport=viewport, timezone_id="Asia/Tokyo", **options)
    try:
        page = await context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", note)
        page.on("pageerror", lambda error: messages.append(error.stack))
        await page.goto(url)
        yield page
    finally:
        await context.close()
        assert messages == []


def row(page, symbol):
    return page.locator(f'#indices tr[data-symbol="{symbol}"]')


def tab(page, name):
    return page.get_by_role("tab", name=name, exact=True).first
