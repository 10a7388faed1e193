"""Comparing in real Chromium: channels, the two sides of a note, and files."""

import csv
import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect

from support.lab import CLOSED_RESOURCE, make_config
from support.served import mjd_at, prepare, served
from support.servers import wait_until
from tauwatch.config.schema import Address
from tauwatch.formats.options import ReadOptions
from tauwatch.service.cli.named_files import read_each
from tauwatch.service.cli.viewing import serving_files

RANDOM = np.random.default_rng(0)
X = (np.repeat([3e-11, 1e-11], 1000) * RANDOM.normal(size=2000)).cumsum()
Y = 5e-12 * RANDOM.normal(size=300)
LABEL = '=1+1,"<b>bold</b>" &amp; %{x}'
CHANNEL = 'kind = "phase"\ntau0 = 1\nwindows = ["10min"]'
OTHER = '[channels.rb]\narchive = true\nkind = "frequency"\ntau0 = 2'


def adev(frequency):
    return pytest.approx(np.sqrt(np.mean(np.diff(frequency) ** 2) / 2), rel=1e-9, abs=0)


def first_values(page):
    script = "document.querySelector('.overlay .plot')?.data?.map(line => line.y[0]) ?? []"
    return page.evaluate(script)


def saved(page, name, within=".overlay"):
    with page.expect_download() as download:
        page.locator(within).get_by_role("button", name=name).first.click()
    return download.value.path().read_bytes()


def rows_of(data):
    return list(csv.reader(io.StringIO(data.decode("utf-8-sig"))))


def test_channels_a_note_and_a_file_are_compared_and_saved(tmp_path, page):
    config = make_config(tmp_path, resource=CLOSED_RESOURCE, channel=CHANNEL, rest=OTHER)
    prepare(config, "cs1", X)
    prepare(config, "rb", Y)
    np.savetxt(file := tmp_path / "bare.txt", Y[:200])
    with served(config) as service:
        service.change("POST", "notes", text="new cable", channel="cs1", start=mjd_at(1000))
        page.goto(f"{service.url}#/compare")
        page.get_by_role("button", name="cs1", exact=True).click()
        page.get_by_label("Add a channel").select_option("rb")
        wait_until(lambda: first_values(page) == [adev(np.diff(X[1400:])), adev(Y)])
        expect(page.locator(".sources")).to_contain_text(re.compile(r"lower at 2\ss"))

        page.goto(f"{service.url}#/channel/cs1?last=1h")
        note = page.locator(".log li", has_text="new cable")
        note.get_by_role("button", name="Before and after").click()
        sides = [adev(np.diff(X[400:1000])), adev(np.diff(X[1001:1601]))]
        wait_until(lambda: first_values(page) == sides)
        expect(page.locator(".ratios tbody tr").first).to_contain_text("▼ 0.3")

        # A name is text in the page, the URL, a figure and a spreadsheet.
        page.get_by_label("Name of curve 2").fill(LABEL)
        page.keyboard.press("Enter")
        expect(page.locator(".legend")).to_contain_text(LABEL)
        page.reload()
        expect(page.locator(".ratios thead")).to_contain_text(LABEL)
        wait_until(lambda: first_values(page) == sides)
        page.get_by_role("button", name="Switch to the dark theme").click()
        assert LABEL in ElementTree.fromstring(saved(page, "SVG")).itertext()
        image = imread(io.BytesIO(saved(page, "PNG")))
        assert (image.shape[1], image[0, 0].tolist()) == (2520, [1, 1, 1, 1])
        for within in (".overlay", ".ratios"):
            row = next(row for row in rows_of(saved(page, "CSV", within)) if row[0] == f"'{LABEL}")
            assert float(row[3]) < float(row[2]) == sides[1]
        assert row[-1] == "lower"

        with page.expect_file_chooser() as chooser:
            page.get_by_role("button", name="Open a file").click()
        chooser.value.set_files(file)
        expect(page.get_by_role("dialog")).to_contain_text("bare.txt: ")
        assert "422" in page.errors.pop()
        page.get_by_role("dialog").get_by_label("Values").select_option("frequency")
        page.get_by_label("Spacing").fill("4s")
        page.keyboard.press("Enter")
        wait_until(lambda: first_values(page) == [*sides, adev(Y[:200])])

        page.get_by_label("Mask", exact=True).select_option(label="Type in a mask…")
        page.get_by_role("dialog").locator("textarea").fill("1 2e-11\n100, 2e-12")
        page.get_by_role("dialog").get_by_role("button", name="Show").click()
        expect(page.locator(".ratios tbody tr").first).to_contain_text("✖")

        page.get_by_role("button", name="Frequency", exact=True).click()
        expect(page.locator(".overlay .ytitle")).to_contain_text("y / ")
        rows = [row for row in rows_of(saved(page, "CSV")) if row[0] == "bare.txt"]
        assert [float(row[2]) for row in rows] == Y[:200].tolist()
        assert page.errors == []


def test_two_files_are_viewed_and_compared_on_a_phone(tmp_path, page):
    np.savetxt(tmp_path / "<i>.txt", X, header="kind: phase\ntau0: 1")
    np.savetxt(tmp_path / "y.txt", Y, header="kind: frequency\ntau0: 2")
    records = read_each([str(tmp_path / name) for name in ("y.txt", "<i>.txt")], ReadOptions())
    page.set_viewport_size({"width": 360, "height": 740})
    with serving_files(records, Address("127.0.0.1", 0), {"outliers": "keep"}, {}) as url:
        page.goto(url)
        expect(page.get_by_label("How the files were read")).to_contain_text("<i>.txt: columns")
        expect(page.locator("td.age")).to_have_text(["\N{EM DASH}"] * 2)
        page.get_by_role("link", name="Compare them").click()
        wait_until(lambda: first_values(page) == [adev(Y), adev(np.diff(X))])  # in the given order
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        page.get_by_role("button", name="Spectrum").click()
        expect(page.locator(".overlay .xtitle")).to_contain_text("Fourier frequency")
        assert page.errors == []
