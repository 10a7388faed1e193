"""The page that shows the lab by clock, in real Chromium."""

import re
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from support.served import prepare, served
from support.star_lab import table, write_lab
from tauwatch import analysis
from tauwatch.model.samples import Sample
from tauwatch.service.cli.config_file import read_config

CLOCKS = {"a": "A<b> & 1%", "b": "B", "c": "C"}


def test_each_clock_has_its_state_and_its_own_curve(tmp_path, page):
    tables = [table(name, f'clocks = ["{clock}", "R"]') for name, clock in CLOCKS.items()]
    config = read_config(write_lab(tmp_path, ['[service]\nlisten = "127.0.0.1:0"\n', *tables]))
    *own, reference = np.random.default_rng(1).normal(0, 1e-11, (4, 1000)).cumsum(axis=1)
    records = dict(zip(CLOCKS, own - reference - 1e-8 * (np.arange(1000) > 920), strict=True))
    start_ns = time.time_ns() - 900 * 10**9
    for name, x in records.items():
        prepare(config, name, x[:900], start_ns=start_ns)
    with served(config) as service:
        with service.lab.journal.write_lock:  # so that they are committed together
            for name, x in records.items():
                new = (Sample(start_ns + k * 10**9, k, 0, x[k], 0, "") for k in range(900, 1000))
                service.lab.series[name].enqueue(list(new))
        page.goto(service.url)
        page.get_by_role("link", name="Clocks").click()
        rows = page.locator(".clock-list tbody tr")
        expect(rows.first).to_contain_text("RreferenceAt fault")
        expect(rows.nth(1)).to_contain_text("A<b> & 1%Not judged")
        page.get_by_role("button", name=CLOCKS["a"]).click()
        expect(page.locator(".curves .legend")).to_contain_text("1 other clock")
        drawn = page.evaluate("document.querySelector('.plot').data.find(t => t.meta === 'B').y")
    pairs = {(i, j): records[i] - records[j] for i, j in ["ab", "bc", "ca"]}
    assert drawn[0] == pytest.approx(analysis.cornered_hat(pairs)["b"].value[0], rel=1e-6, abs=0)
    assert page.errors == []


def test_two_stars_with_no_tau_in_common_both_have_values_in_the_table(tmp_path, page):
    tables = [table(name, f'clocks = ["{name}", "R"]') for name in "abc"]
    tables += [table(name, f'clocks = ["{name}", "S"]', tau0=3) for name in "defg"]
    config = read_config(write_lab(tmp_path, ['[service]\nlisten = "127.0.0.1:0"\n', *tables]))
    generator, start_ns = np.random.default_rng(1), time.time_ns() - 900 * 10**9
    for name, channel in config.channels.items():
        x = generator.normal(0, 1e-11, round(900 / channel.tau0)).cumsum()
        prepare(config, name, x, start_ns=start_ns)
    with served(config) as service:
        page.goto(service.url)
        page.get_by_role("link", name="Clocks").click()
        expect(page.locator(".clock-list thead")).to_contain_text(re.compile(r"at 1\ss.*at 3\ss"))
