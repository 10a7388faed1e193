"""Long spans as jobs. The bounds are made small, so that a short record stands for a year."""

import gc
import mmap
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from fastapi import HTTPException

from support.lab import make_config
from support.served import START_NS, mjd_at, served, store_record
from support.servers import wait_until
from tauwatch import analysis
from tauwatch.analysis import large_arrays
from tauwatch.model.errors import TauwatchError
from tauwatch.service.api import jobs, span_results
from tauwatch.service.channels import span
from tauwatch.storage import scratch
from tauwatch.storage.annotations import Annotations
from tauwatch.storage.journal import Journal
from tauwatch.storage.series import Series

ASYNC = {"Prefer": "respond-async"}
NOISE = np.random.default_rng(0).normal(size=6000) * 1e-11
GATED = '[channels.gated]\narchive = true\nkind = "frequency"\ntau0 = 1\ngate = 0.5'
PHASE = NOISE.cumsum() + 1e-17 * np.arange(6000) ** 2
PHASE[[999, 1000, 3333]] = np.nan
PHASE[1999] += 1e-6
PHASE[4500:] += 1e-3


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """Its phase has gaps, an outlier, a joined break, a break, and an exclusion."""
    config = make_config(tmp_path_factory.mktemp("jobs"), rest=GATED)
    with Journal(config.service.data_dir) as journal:
        for name, values, breaks in [("cs1", PHASE, [3000, 4500]), ("gated", NOISE + 1e-9, [])]:
            store_record(Series.current(journal, name, config.measurement_of(name)), values, breaks)
        for type_, slots in [("join", (2999, 3000)), ("exclusion", (5200, 5249))]:
            Annotations(journal).add(type_, "cs1", *(START_NS + s * 10**9 for s in slots), "why")
    with served(config) as running:
        yield running


@pytest.fixture
def small(monkeypatch):
    def make_small():
        monkeypatch.setattr(span_results, "MOST_SLOTS", 1000)
        monkeypatch.setattr(span, "LARGEST_PIECE", 500)
        monkeypatch.setattr(large_arrays, "PIECE", 700)
        monkeypatch.setattr(scratch, "SMALL_BYTES", 1000)
        monkeypatch.setattr(scratch, "MOST_BYTES_IN_MEMORY", 30_000)

    return make_small


def start(service, route, **query):
    accepted = service.client.get(f"/api/v1/channels/{route}", params=query, headers=ASYNC)
    assert accepted.status_code == 202
    return str(accepted.url.join(accepted.headers["Location"]))


def answer(service, route, **query):
    job = start(service, route, **query)
    assert service.client.get(job, params={"wait": 60}).json()["state"] in ("done", "failed")
    return service.client.get(f"{job}/result")


def leaves(document):
    if isinstance(document, dict):
        return leaves(list(document.values()))
    return [n for part in document for n in leaves(part)] if type(document) is list else [document]


@pytest.mark.parametrize(
    ("route", "query"),
    [
        ("cs1/analysis", {"statistic": "oadev,mdev,adev,mtie,totdev"}),
        ("cs1/analysis", {"remove": "linear", "every": 2}),
        ("gated/analysis", {"remove": "bisection"}),
        ("cs1/spectrum", {}),
        ("cs1/history", {}),
    ],
)
def test_a_job_gives_what_a_short_request_does(service, small, route, query):
    at_once = service.client.get(f"/api/v1/channels/{route}", params=query, headers=ASYNC)
    assert at_once.status_code == 200
    small()
    found = answer(service, route, **query).json()
    assert list(found) == list(at_once.json())
    expected = leaves(at_once.json())
    assert leaves(found) == [pytest.approx(e, 1e-8, 0) if type(e) is float else e for e in expected]


def test_a_jobs_numbers_are_the_librarys(service, small):
    small()
    values = PHASE[:4500].copy()
    values[1999] = np.nan
    phase = answer(service, "cs1/analysis", end=mjd_at(4499), remove="quadratic").json()
    gated = answer(service, "gated/analysis").json()
    for found, expected in [
        (phase["statistics"]["tdev"], analysis.tdev(values, gaps="partial", remove="quadratic")),
        (gated["statistics"]["oadev"], analysis.oadev(NOISE, kind="frequency", gate=0.5)),
    ]:
        for key in ("n", "value", "lo", "hi"):
            assert [p[key] for p in found] == pytest.approx(getattr(expected, key), rel=1e-8, abs=0)


def test_a_refusal_within_a_job_is_its_result(service, small):
    small()
    refusal = answer(service, "cs1/history", window="2s")
    assert (refusal.status_code, refusal.json()["detail"][:7]) == (422, "window:")
    assert "Prefer: respond-async" in service.client.get("/api/v1/channels/cs1/history").text


def test_jobs_take_turns_and_can_be_cancelled(service, small, monkeypatch):
    small()
    reads, go_on, read = [], threading.Semaphore(0), span.SpanReader.read

    def held_up(reader, most):
        if threading.current_thread().name == "stability of cs1":
            reads.append(most)
            assert len(reads) < 3 or go_on.acquire(timeout=60)
        return read(reader, most)

    monkeypatch.setattr(span.SpanReader, "read", held_up)
    first = start(service, "cs1/analysis")
    wait_until(lambda: len(reads) == 3)
    second = start(service, "cs1/spectrum")
    status = service.client.get(first).json()
    assert (status["state"], status["stage"]) == ("running", "reading the samples")
    assert status["done"] == pytest.approx(1000 / 6000, abs=0.01)
    assert service.client.get(second).json()["state"] == "waiting"
    assert service.client.get(f"{second}/result").status_code == 409
    assert service.client.delete(first).json()["state"] == "cancelled"
    go_on.release()
    assert service.client.get(second, params={"wait": 60}).json()["state"] == "done"
    assert (len(reads), service.client.get(first).status_code) == (3, 404)


def test_a_job_that_nobody_asks_about_ends(clock):
    def endless(progress):
        while True:
            clock.seconds += 1
            progress("working", 0.5)

    all_jobs = jobs.Jobs(clock, threading.Event())
    job = all_jobs.start("endless", endless)
    job.ended.result(60)
    assert (job.state, clock.seconds) == ("cancelled", jobs.FORGOTTEN_AFTER_S)
    with pytest.raises(HTTPException, match="no such job"):
        all_jobs.find(job.id)


def test_arrays_overflow_into_files_that_leave_the_disk_its_reserve(tmp_path, small, monkeypatch):
    small()
    gc.collect()
    monkeypatch.setattr(scratch.shutil, "disk_usage", lambda _: SimpleNamespace(free=10**7))
    first, second = (scratch.scratch_array(tmp_path, 9e6, 3000, float) for _ in range(2))
    assert first.base is None and isinstance(second.base.obj, mmap.mmap) and not second.any()
    del first
    assert scratch.scratch_array(tmp_path, 9e6, 3000, float).base is None
    with pytest.raises(TauwatchError, match=r"at least 8 MB .* 1 MB can be spared"):
        scratch.scratch_array(tmp_path, 9e6, 10**6, float)
    del second
    assert list(tmp_path.iterdir()) == []
