"""A page in real Chromium, with every outside request refused."""

import re

import pytest
from playwright.sync_api import expect

from support.served import chromium

expect.set_options(timeout=90_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser):
    """Far from UTC, so that a local time would show."""
    context = browser.new_context(
        viewport={"width": 1300, "height": 1000}, timezone_id="Asia/Tokyo"
    )
    context.set_default_timeout(90_000)
    opened = context.new_page()
    opened.errors, outside = [], []
    opened.on("console", lambda m: m.type in ("error", "warning") and opened.errors.append(m.text))
    opened.on("pageerror", lambda error: opened.errors.append(error.stack))
    context.route(
        re.compile(r"^(?!http://127\.0\.0\.1:)"),
        lambda r: outside.append(r.request.url) or r.abort(),
    )
    yield opened
    context.close()
    assert outside == []
