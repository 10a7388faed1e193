"""A month in real Chromium: its analysis with progress and a cancel, its report, and kept ones."""

import sys
import threading

import numpy as np
from playwright.sync_api import expect

from support.lab import START_NS, make_config
from support.served import chromium, prepare, served
from tauwatch.model.mjd import mjd_of
from tauwatch.model.reports import Period, ScheduledReport
from tauwatch.service.api import span_results
from tauwatch.service.api.routes import downloads
from tauwatch.service.channels.span import SpanReader
from tauwatch.service.reports import folder
from tauwatch.service.reports.period_report import period_report

MONTH = 30 * 144
CHANNEL = 'kind = "phase"\ntau0 = 600\nwindows = ["1d"]\nevents = { time_error = "1us" }'

expect.set_options(timeout=90_000)


def keep_november(config, journal):
    period = Period.around("month", START_NS)
    page = period_report(config, journal, "cs1", period, START_NS, None)
    name, mjds = folder.file_name("cs1", period), map(mjd_of, [*period[1:], START_NS])
    report = ScheduledReport(name, "<b>November", "month", "cs1", *mjds, 1, page.verdict, "")
    folder.keep(folder.folder_of(config) / name, report, page.html)


def test_a_months_report_is_fetched_as_a_user_would(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)  # drawing takes most of the time
    monkeypatch.setattr(span_results, "MOST_SLOTS", 1000)  # so that this month is a long span
    monkeypatch.setattr(downloads, "_REPORT_SLOTS", 1000)
    go_on, read = threading.Event(), SpanReader.read

    def held_up(reader, most):
        assert not threading.current_thread().name.endswith(" cs1") or go_on.wait(90)
        return read(reader, most)

    config = make_config(tmp_path, channel=CHANNEL, rest='[[reports]]\nevery = "month"')
    prepare(config, "cs1", 1e-9 * np.random.default_rng(0).normal(size=MONTH))
    monkeypatch.setattr(SpanReader, "read", held_up)
    with served(config) as service, chromium() as browser:
        keep_november(config, service.lab.journal)
        page, errors = browser.new_page(), []
        page.set_default_timeout(90_000)
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.goto(f"{service.url}/#/channel/cs1")
        page.get_by_role("button", name="30 d").click()
        work = page.get_by_label("Work in progress")
        expect(work.get_by_role("progressbar")).to_have_count(3)
        work.get_by_role("listitem").filter(has_text="Spectrum").get_by_role("button").click()
        expect(page.locator("section.spectrum")).to_contain_text("This was cancelled.")
        go_on.set()
        expect(page.locator("section.numbers")).to_contain_text("1 228 800")  # 2048 samples
        page.get_by_role("button", name="Start again").click()
        expect(page.locator("section.spectrum .plot")).to_be_visible()

        go_on.clear()
        page.get_by_role("button", name="Download…").click()
        page.get_by_label("What").select_option("report")
        with page.expect_download() as download:
            page.get_by_role("dialog").get_by_role("button", name="Download").click()
            expect(work).to_contain_text("Report on cs1")
            go_on.set()
        report = browser.new_page()
        report.set_content(download.value.path().read_text("utf-8"))
        expect(report.locator("#verdict")).to_contain_text("Pass, against the limit on time error")
        expect(report.locator("main")).to_contain_text(f"Samples{MONTH}")

        page.get_by_role("link", name="Reports").click()
        expect(page.get_by_label("Schedule")).to_contain_text("Every month, on the lab")
        with page.expect_popup() as popup:
            page.get_by_role("link", name="<b>November").click()
        expect(popup.value.locator("header")).to_contain_text("For the month 2023-11")
        assert errors == []
        assert service.client.get("/api/v1/reports/..%2Flab.toml").status_code == 404
