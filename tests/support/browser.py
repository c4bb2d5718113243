"""Headless Chromium for tests, as the fixtures `browser` and `page`, to be imported.

Without a browser the tests are skipped, unless the variable CI is set: there they fail.
"""

import shutil

import pytest
from playwright.sync_api import Error, sync_playwright

from tests.needs import lacking


@pytest.fixture(scope="module")
def browser():
    """The system's Chromium, or else the one that `playwright install chromium` fetched.

    It lasts for one module, because Playwright holds the thread's event loop while it runs.
    """
    names = ("/usr/bin/chromium", "chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        try:
            found = next(filter(None, map(shutil.which, names)), None)
            chromium = playwright.chromium.launch(executable_path=found)
        except Error as error:
            lacking(f"a browser: {error.message.splitlines()[0]}")
        yield chromium
        chromium.close()


@pytest.fixture
def page(browser):
    """A fresh page at laptop size. `page.requested` and `page.problems` list what it did."""
    context = browser.new_context(viewport={"width": 1366, "height": 768})
    tab = context.new_page()
    tab.requested, tab.problems = [], []
    tab.on("request", lambda request: tab.requested.append(request.url))
    tab.on("pageerror", lambda error: tab.problems.append(str(error)))
    tab.on("console", lambda line: line.type == "error" and tab.problems.append(line.text))
    yield tab
    context.close()
