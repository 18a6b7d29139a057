import os
import shutil

import pytest

# Chromium would otherwise call its maker's services.
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if path is None:
        if os.environ.get("CI"):
            pytest.fail("CI must test the report in a browser: install chromium")
        pytest.skip("needs chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a report offline. The test fails if the page logs anything or asks for anything."""
    context, faults = browser.new_context(offline=True), []

    def visit(report, width=1280, link=""):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("request", lambda it: it.url == report.as_uri() or faults.append(it.url))
        page.goto(report.as_uri() + link)
        assert faults == []
        return page

    yield visit
    context.close()
    assert faults == []
