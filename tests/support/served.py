"""The whole service in this process, on a record that is stored before it starts."""

import math
import os
import shutil
from contextlib import contextmanager
from dataclasses import dataclass
from unittest.mock import patch

import httpx
import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from support.servers import wait_until
from tauwatch.model.mjd import format_mjd, mjd_of
from tauwatch.model.samples import SAMPLE_COLUMNS
from tauwatch.service.api.server import serving
from tauwatch.service.runtime.lab import Lab
from tauwatch.storage.journal import Journal
from tauwatch.storage.samples.store import SampleStore
from tauwatch.storage.series import Series

START_NS = 1_700_000_000 * 10**9

# Whatever is not on loopback cannot even be looked up.
_CHROMIUM_FLAGS = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync", "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]  # fmt: skip


def mjd_at(slot, start_ns=START_NS):
    return mjd_of(start_ns + round(slot * 10**9))


def lines_of(values, first=0, start_ns=START_NS):
    """As a logger would send them, a second apart."""
    tags = (format_mjd(start_ns + slot * 10**9) for slot in range(first, first + len(values)))
    return "".join(f"{tag} {float(x)!r}\n" for tag, x in zip(tags, values, strict=True))


def store_record(series, values, breaks=(), start_ns=START_NS):
    """NaN is a gap, and a new segment begins at each slot in `breaks`."""
    step_ns = round(series.measurement.tau0_s * 10**9)
    slots = np.flatnonzero(~np.isnan(values))
    samples = np.zeros(len(slots), SAMPLE_COLUMNS)
    samples["tag_ns"], samples["slot"] = start_ns + slots * step_ns, slots
    samples["segment"], samples["value"] = np.searchsorted(breaks, slots, "right"), values[slots]
    with series.journal.transaction() as db:
        for first in range(0, len(slots), 100_000):
            SampleStore(db).append({series.id: samples[first : first + 100_000]})


def prepare(config, name, values, **options):
    with Journal(config.service.data_dir) as journal:
        store_record(Series.current(journal, name, config.measurement_of(name)), values, **options)


@dataclass
class Served:
    lab: Lab
    url: str
    client: httpx.Client

    def get(self, route, **query):
        return self.client.get(f"/api/v1/{route}", params=query).raise_for_status().json()

    def change(self, method, route, **body):
        headers = {"Authorization": f"Bearer {self.get('access')['token']}"}
        return self.client.request(method, f"/api/v1/{route}", json=body or None, headers=headers)


@contextmanager
def served(config, **options):
    """Once its results have been rebuilt. Its channels never go stale, however slow the host."""
    with (
        patch("tauwatch.alerts.rules.readings._SHORTEST_STALE_S", math.inf),
        serving(config, **options) as (lab, url),
        httpx.Client(base_url=url, timeout=120, trust_env=False) as client,
    ):
        wait_until(lambda: not any(m.results.rebuilding for m in lab.monitors.values()))
        yield Served(lab, url, client)


@contextmanager
def chromium():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_CHROMIUM_FLAGS)
