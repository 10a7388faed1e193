"""The dashboard in real Chromium, on the real service, with every outside request refused."""

import re
from contextlib import ExitStack
from urllib.parse import quote

import numpy as np
import pytest
from playwright.sync_api import expect

from support.lab import write_config
from support.served import lines_of, mjd_at, prepare, served
from support.servers import wait_until
from tauwatch.service.cli.config_file import read_config

NAME = "cs <i>& 1%"
HTML = '<img src=x onerror="document.title=1"><b>bold</b> &amp; <a href="http://x.example">x</a>'
SIGMAS = np.repeat([1e-11, 3e-10], [2000, 300])
X = (SIGMAS * np.random.default_rng(0).normal(size=2300)).cumsum()
CHANNEL = 'kind = "phase"\ntau0 = 1\nwindows = ["1h"]\nspec = "s"'
SPEC = "[specs.s]\noadev = [[1, 3e-11], [10, 1e-11]]"


def config_of(folder, feed, service=""):
    path = write_config(folder, feed.resource, channel=CHANNEL, rest=SPEC)
    text = path.read_text().replace("channels.cs1", f'channels."{NAME}"')
    path.write_text(text.replace("[service]", f"[service]\n{service}"))
    return read_config(path)


def drawn(page, label, part):
    """A part of what plotly.js was given, or None."""
    script = f"label => document.querySelector(`[aria-label='${{label}}'] .plot`)?.{part} ?? null"
    return page.evaluate(script, label)


def adev_drawn_at_1_s(page):
    return drawn(page, "Stability against averaging time", "data?.[0].y[0]")


def adev(x):
    return pytest.approx(np.sqrt(np.mean(np.diff(x, 2) ** 2) / 2), rel=1e-9, abs=0)


def drag(page, label, start, end):
    area = page.get_by_label(label).locator(".nsewdrag")
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    for (x, y), act in [(start, page.mouse.down), (end, page.mouse.up)]:
        page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"], steps=3)
        act()


def submit(page, verb, text):
    dialog = page.get_by_role("dialog")
    dialog.locator("textarea").fill(text)
    dialog.get_by_role("button", name=verb, exact=True).click()
    expect(dialog).to_have_count(0)


def test_a_break_is_joined_and_undone(tmp_path, feed, page):
    def marks():
        return drawn(page, "Phase against time", "layout?.annotations?.map(mark => mark.text)")

    config = config_of(tmp_path, feed)
    x = X[:2000] + 1e-8 * (np.arange(2000) >= 1000)
    x[990:1000] = np.nan
    prepare(config, NAME, x, breaks=[1000])
    with served(config) as service:
        page.goto(f"{service.url}#/channel/{quote(NAME)}", wait_until="commit")
        wait_until(lambda: "\N{DOUBLE VERTICAL LINE}" in (marks() or []))
        page.get_by_role("button", name="Join…").click()
        expect(page.get_by_role("radiogroup")).to_contain_text(re.compile(r"Gap of 10\ss"))
        page.get_by_role("dialog").locator("textarea").fill(HTML)
        page.get_by_role("button", name="Join", exact=True).click()
        told = page.get_by_role("dialog", name="Joined, with a warning")
        expect(told).to_contain_text("the phase steps by")
        told.get_by_role("button", name="Close").click()
        wait_until(lambda: "\N{UNION}" in marks())
        entry = page.locator(".log li", has_text=HTML)
        expect(entry).to_contain_text("the phase steps by")
        entry.get_by_role("button", name="Undo").click()
        page.get_by_role("dialog").get_by_role("button", name="Undo").click()
        wait_until(lambda: "\N{UNION}" not in marks())
        assert page.errors == []


def test_a_night_in_the_lab(tmp_path, feed, page):
    def is_drawn_to_the_end():
        return drawn(page, "Phase against time", "data?.[0].x.at(-1)") == "2023-11-14T22:51:39.000"

    config = config_of(tmp_path, feed)
    prepare(config, NAME, X[:1990])
    with ExitStack() as running:
        service = running.enter_context(served(config))
        feed.send(lines_of(X[1990:2000], 1990))
        page.goto(service.url)
        # Its tags are from years ago, and that must not pass as well.
        expect(page.get_by_role("row", name=NAME)).to_contain_text("Old data")
        expect(page.locator(".legend")).to_have_text(re.compile(re.escape(NAME)))
        page.get_by_role("row", name=NAME).get_by_role("link").press("Enter")
        expect(page.get_by_role("heading", level=1)).to_have_text(NAME)
        wait_until(lambda: adev_drawn_at_1_s(page) == adev(X[:2000]))
        expect(page.locator(".numbers tbody tr").first).to_contain_text(
            re.compile(r"\d\s.\s10.1[12]")
        )

        # A live update brings an alert, and keeps the zoom.
        drag(page, "Stability against averaging time", (0.1, 0.1), (0.6, 0.7))
        expect(page.get_by_role("button", name="Reset zoom")).to_be_visible()
        zoom = drawn(page, "Stability against averaging time", "layout.xaxis.range")
        feed.send(lines_of(X[2000:], 2000))
        expect(page.get_by_label("Active alerts")).to_contain_text("out of spec")
        wait_until(lambda: (adev_drawn_at_1_s(page) or 0) > 5e-11)
        assert drawn(page, "Stability against averaging time", "layout.xaxis.range") == zoom
        assert 0 < zoom[0] < zoom[1] < 2
        spec_alert = page.get_by_label("Active alerts").locator("li", has_text="out of spec")
        spec_alert.get_by_role("button", name="Silence").click()
        submit(page, "Silence", "known")
        expect(spec_alert).to_contain_text("Silenced")

        # Dragging selects a span, in UTC, and it is that span which is analysed.
        wait_until(is_drawn_to_the_end)
        drag(page, "Phase against time", (0.25, 0.5), (0.5, 0.5))
        expect(page).to_have_url(re.compile("start="))
        span = [float(mjd) for mjd in re.findall(r"=(6\d+\.\d+)", page.url)]
        first, last = (np.array(span) - mjd_at(0)) * 86400
        assert (first, last) == pytest.approx((580, 1161), abs=6)
        wait_until(lambda: adev_drawn_at_1_s(page) == adev(X[int(np.ceil(first)) : int(last) + 1]))

        page.get_by_role("button", name="Add a note").click()
        submit(page, "Add the note", HTML)
        expect(page.locator(".log .remark", has_text="bold")).to_have_text(HTML)
        page.get_by_role("button", name="Back to live").click()
        flag = page.get_by_label("Phase against time").locator(".annotation", has_text="●")
        wait_until(is_drawn_to_the_end)
        flag.hover(force=True)
        expect(page.locator(".hovertext").first).to_contain_text("<b>bold</b>")
        assert page.locator("main :is(img, i:not(.meter i, .key i), svg a)").count() == 0

        page.get_by_role("button", name="Exclude").click()
        page.get_by_label("From (UTC or MJD)").fill("soon")
        page.get_by_label("To", exact=True).fill(f"{mjd_at(2299)}")
        page.get_by_label("Reason").fill("a cable was moved")
        page.get_by_label("To", exact=True).press("Enter")
        expect(page.get_by_role("dialog")).to_contain_text("Start: should be an MJD")
        assert "422" in page.errors.pop()
        page.get_by_label("From (UTC or MJD)").fill("2023-11-14 22:46:40")  # slot 2000
        submit(page, "Exclude", "a cable was moved")
        wait_until(lambda: adev_drawn_at_1_s(page) == adev(X[:2000]))
        page.get_by_role("button", name="Download").click()
        page.get_by_label("Only the samples that the statistics use").check()
        with page.expect_download() as download:
            page.get_by_role("dialog").get_by_role("button", name="Download").click()
        assert np.loadtxt(download.value.path())[:, 1].tolist() == X[:2000].tolist()
        page.get_by_role("button", name="Undo").click()
        page.get_by_role("dialog").get_by_role("button", name="Undo").click()
        wait_until(lambda: (adev_drawn_at_1_s(page) or 0) > 5e-11)

        page.get_by_role("button", name="Download").click()
        with page.expect_download() as download:
            page.get_by_role("dialog").get_by_role("button", name="Download").click()
        assert np.loadtxt(download.value.path())[:, 1].tolist() == X.tolist()

        page.get_by_role("link", name="Overview").click()
        expect(page.get_by_role("heading", level=1)).to_have_text("The channel needs attention")
        assert page.errors == []
        running.close()
    expect(page.get_by_role("alert")).to_contain_text("The service does not answer")
    expect(page.get_by_role("heading", level=1)).to_have_text("The state of the lab is not known")
    expect(page.get_by_role("row", name=NAME)).to_contain_text("Unknown")
    assert all("net::ERR_" in error for error in page.errors)


def test_a_private_lab_with_no_data_yet_on_a_phone(tmp_path, feed, page, monkeypatch):
    monkeypatch.setenv("LAB_TOKEN", "s3cret")
    page.set_viewport_size({"width": 360, "height": 740})
    config = config_of(tmp_path, feed, 'token = { env = "LAB_TOKEN" }\nprivate = true')
    with served(config) as service:
        page.goto(f"{service.url}/docs")
        expect(page.get_by_text("/api/v1/channels/{name}/samples")).to_be_visible()
        page.get_by_role("link", name="Overview").click()
        page.get_by_role("button", name="Sign in").click()
        for token, outcome in [("guess", "That is not the token"), ("s3cret", NAME)]:
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
            expect(page.locator("body")).to_contain_text(outcome)
        page.get_by_role("row", name=NAME).get_by_role("link").click()
        expect(page.locator(".record")).to_contain_text("There are no samples in this span")
        expect(page.locator("main")).not_to_contain_text(re.compile("Loading|NaN|undefined|null"))
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        page.get_by_role("button", name="Switch to the dark theme").click()
        expect(page.locator("html")).to_have_attribute("data-theme", "dark")

        written = page.evaluate("""async () => {
            const f = await import("./static/format.js");
            return [f.scientific(-9.96e-13), f.seconds(9.9996e-7), f.seconds(1e-9), f.seconds(1234),
                f.margin(0.999), f.count(604800), f.utc(51544.5), f.sentence("x1e-5 is 2e-11.")];
        }""")
        assert [" ".join(text.split()) for text in written] == [
            "−1.0 × 10⁻¹²", "1.00 µs", "1.00 ns", "1230 s", "0.99×",  # noqa: RUF001
            "604 800", "2000-01-01 12:00:00", "x1e-5 is 2 × 10⁻¹¹.",  # noqa: RUF001
        ]  # fmt: skip
        assert all("401" in error for error in page.errors)
