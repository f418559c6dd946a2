"""The pages in a real Chromium, which must log no error."""

import contextlib
import os
import shutil

import pytest
from axe_playwright_python.async_playwright import Axe
from playwright.async_api import async_playwright, expect

PHONE = {"width": 390, "height": 844}
DESKTOP = {"width": 1440, "height": 900}
MARKUP, FORMULA = "<img src=x onerror=alert(1)>", "=1+1"

_DEADLINE_MS = 60_000
_OFFLINE = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)

expect.set_options(timeout=_DEADLINE_MS)


def find_chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("the pages' tests need chromium on the PATH")
    return path


class Browser:
    def __init__(self, browser):
        self._browser = browser
        self._excused = []
        self.complaints = []
        self.requested = []

    def excuse(self, text):
        """Chromium logs every refusal and broken connection, even one that the page handles."""
        self._excused.append(text)

    def check(self):
        assert [text for text in self.complaints if not any(part in text for part in self._excused)] == []

    async def open(self, url, size=DESKTOP):
        """A tab with storage of its own, far from the site's time zone."""
        page = await self._browser.new_page(viewport=size, locale="en-US", timezone_id="Asia/Tokyo")
        page.set_default_timeout(_DEADLINE_MS)
        page.on("console", lambda line: line.type == "error" and self.complaints.append(line.text))
        page.on("pageerror", lambda error: self.complaints.append(str(error)))
        page.on("dialog", lambda dialog: self.complaints.append(f"a script opened {dialog.message}"))
        page.on("request", lambda request: self.requested.append(request.url))
        await page.goto(str(url))
        return page

    async def sign_in(self, url, token, size=DESKTOP):
        page = await self.open(url, size)
        await enter_token(page, token)
        await expect(page.get_by_role("button", name="Sign out")).to_be_visible()
        return page


async def enter_token(page, token):
    await expect(page.get_by_label("Token", exact=True)).to_be_focused()
    await page.keyboard.insert_text(token.removeprefix("Bearer "))
    await page.keyboard.press("Enter")


def card(page, title):
    return page.get_by_role("region", name=title)


async def press(within, name):
    await within.get_by_role("button", name=name, exact=True).click()


async def check_accessible(page):
    """In light and in dark: no serious finding, and no sideways scrolling."""
    for theme in ("light", "dark"):
        await page.emulate_media(color_scheme=theme)
        await expect(page.locator("html")).to_have_attribute("data-theme", theme)
        results = await Axe().run(page)
        impacts = {violation["impact"] for violation in results.response["violations"]}
        assert not impacts & {"serious", "critical"}, results.generate_report()
    assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@contextlib.asynccontextmanager
async def chromium(path):
    async with async_playwright() as playwright:
        browser = Browser(await playwright.chromium.launch(executable_path=path, args=_OFFLINE))
        yield browser
        browser.check()
