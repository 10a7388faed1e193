"""Thinned plots, against the samples that they stand for."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.served import START_NS, mjd_at, store_record
from tauwatch.analysis.decimation import USED, missing_before, points_of, thin
from tauwatch.model.errors import TauwatchError
from tauwatch.model.measurement import Measurement
from tauwatch.model.samples import SAMPLE_COLUMNS
from tauwatch.service.api import plot_points as points_module
from tauwatch.service.api.plot_points import PlotNotReady, PlotPoints
from tauwatch.service.api.traces import trace_of
from tauwatch.storage.annotations import Annotations
from tauwatch.storage.plot_cache import FILE_NAME, PlotCache
from tauwatch.storage.samples.store import SampleStore
from tauwatch.storage.series import Series

COUNT = 9000


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    """So that a few thousand samples take the path of a year's."""
    monkeypatch.setattr(points_module, "CHUNK", 1024)
    monkeypatch.setattr(points_module, "_WIDTHS", (16, 1024))


@pytest.fixture
def plot_points(journal):
    with closing(PlotCache(journal.path.parent)) as cache:
        yield PlotPoints(cache, lambda: Series.all_of(journal, "c"))


def stored(journal, values, kind="phase", tau0=1.0, gate=None, **options):
    series = Series.current(journal, "c", Measurement(kind, tau0, gate))
    store_record(series, values, **options)
    return series


def whole(plot_points, series, quantity="phase", remove="nothing", columns=100):
    return trace_of(plot_points, series, series.slots_of(), quantity, remove, columns)


def slots_of(line, tau0=1.0):
    return np.round((np.array(line.mjd) - mjd_at(0)) * 86400 / tau0).astype(int)


def noise(sigma=1e-11):
    return sigma * np.random.default_rng(0).uniform(-1, 1, COUNT)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 40), st.integers(1, 5))
def test_thinning_twice_keeps_each_columns_extremes_and_every_count(seed, width, times):
    rng = np.random.default_rng(seed)
    samples = np.zeros(300, SAMPLE_COLUMNS)
    samples["slot"] = np.cumsum(rng.choice([1, 1, 1, 2, 50], 300)) - 500
    values, marks = rng.normal(size=300), rng.choice(3, 300, p=[0.8, 0.1, 0.1])
    breaks = rng.random(300) < 0.05
    points = thin(thin(points_of(samples, values, marks, breaks), width), width * times)
    assert (points["samples"].sum(), points["breaks"].sum()) == (300, breaks.sum())
    assert missing_before(points).sum() == np.ptp(samples["slot"]) + 1 - 300
    columns = samples["slot"] // (width * times)
    for column, mark in set(zip(columns, marks, strict=True)):
        among = values[(columns == column) & (marks == mark)]
        assert {among.min(), among.max()} <= set(points["value"][points["mark"] == mark])
    unbroken = thin(points_of(samples, values, marks, breaks & False), width)
    assert unbroken["value_sum"].sum() == pytest.approx(values[marks == USED].sum(), abs=1e-9)


def test_a_bump_survives_under_an_offset_that_dwarfs_it(journal, plot_points):
    x = 0.25 + 1e-6 * np.arange(COUNT) + noise()
    x[5001:5008] += 1e-11 * np.array([1, 2, 3, 4, 3, 2, 1])  # too gentle to be an outlier
    trace = whole(plot_points, stored(journal, x), remove="offset")
    assert trace.resolution == 96
    assert len(trace.used.value) < 800
    assert max(trace.used.value) == pytest.approx((x - 0.25 - 1e-6 * np.arange(COUNT)).max(), 0.02)


def test_spikes_gaps_and_breaks_are_where_they_were_put(journal, plot_points):
    x = noise()
    x[[2048, 7000]] += 1e-8
    x[4000:4500] = x[6000] = np.nan
    series = stored(journal, x, breaks=[3072])
    trace = whole(plot_points, series)
    assert (trace.samples, trace.missing) == (COUNT - 501, 501)
    assert slots_of(trace.outliers).tolist() == [2048, 7000]
    assert trace.breaks == pytest.approx([mjd_at(3072)], abs=1e-9, rel=0)
    edges = [(gap.start_mjd, gap.end_mjd, gap.missing) for gap in trace.gaps]
    expected = [(mjd_at(3999), mjd_at(4500), 500), (mjd_at(5999), mjd_at(6001), 1)]
    np.testing.assert_allclose(edges, expected, atol=1e-9, rtol=0)
    values, slots = np.array(trace.used.value, float), slots_of(trace.used)
    assert slots[np.flatnonzero(np.isnan(values)) + 1].tolist() == [3072, 4500]
    assert values[~np.isnan(values)].tolist() == x[slots[~np.isnan(values)]].tolist()
    frequency = whole(plot_points, series, "frequency")
    assert slots_of(frequency.outliers).tolist() == [2048, 2049, 7000, 7001]
    assert frequency.missing == 501 + 2 + 1


@pytest.mark.parametrize("quantity", ["phase", "frequency"])
@pytest.mark.parametrize("kind", ["phase", "frequency"])
def test_a_known_offset_and_drift_are_found_and_taken_out(journal, plot_points, kind, quantity):
    t = 0.5 * (np.arange(COUNT) - (COUNT - 1) / 2)
    offset, drift = 3e-9, 2e-10 / 86400
    x = offset * t + drift * t**2 / 2 + 1e-3 * (np.arange(COUNT) >= 6000)
    values, breaks = (x, [6000]) if kind == "phase" else (offset + drift * t, [])
    series = stored(journal, values + noise(1e-16), kind, 0.5, breaks=breaks)
    trace = whole(plot_points, series, quantity, "drift")
    assert (trace.offset, trace.drift_per_day) == pytest.approx((offset, 2e-10), rel=1e-4, abs=0)
    assert np.nanmax(np.abs(np.array(trace.used.value, float))) < 1e-13


def test_frequency_is_summed_to_phase_unless_it_has_dead_time(journal, plot_points):
    y = 1e-9 + noise()
    trace = whole(plot_points, stored(journal, y, "frequency", 2.0))
    expected = 2 * np.cumsum(y)[slots_of(trace.used, 2)]
    assert trace.used.value == pytest.approx(expected, rel=1e-9, abs=0)
    with pytest.raises(TauwatchError, match="dead time give no phase"):
        whole(plot_points, stored(journal, y, "frequency", 2.0, gate=1.0))


def test_the_mean_frequency_shows_a_step_that_the_noise_hides(journal, plot_points):
    y = noise() + 5e-12 * (np.arange(COUNT) >= 4096)
    trace = whole(plot_points, stored(journal, y, "frequency"), "frequency", columns=600)
    assert trace.mean_over == 64
    expected = y[: 140 * 64].reshape(-1, 64).mean(axis=1)
    assert trace.mean.value[:140] == pytest.approx(expected, rel=1e-9, abs=0)


def test_cached_chunks_follow_an_exclusion_and_its_undoing(journal, plot_points):
    x = noise()
    x[3000:3100] += 1e-6
    series, annotations = stored(journal, x), Annotations(journal)
    before = whole(plot_points, series)
    span_ns = START_NS + 2990 * 10**9, START_NS + 3110 * 10**9
    exclusion = annotations.add("exclusion", "c", *span_ns, "cable")
    during = whole(plot_points, series)
    assert max(filter(None, during.used.value)) < 1e-10 < max(during.excluded.value)
    assert slots_of(during.excluded)[[0, -1]].tolist() == [2990, 3110]
    annotations.withdraw("exclusion", exclusion.id)
    assert whole(plot_points, series) == before


def test_cached_chunks_outlast_a_restart_but_not_another_journal(journal, plot_points, monkeypatch):
    series = stored(journal, noise())
    for _ in range(10):
        plot_points.step()
    read, reader = [], points_module._read
    monkeypatch.setattr(points_module, "_read", lambda s, r: read.append(r) or reader(s, r))

    def after_a_restart():
        with closing(PlotCache(journal.path.parent)) as cache:
            return whole(PlotPoints(cache, list), series)

    assert after_a_restart().samples == COUNT
    assert sum(map(len, read)) == COUNT % 1024
    with journal.transaction() as db:
        SampleStore(db).drop(series.id, np.r_[2000, 4096:5120])
    assert after_a_restart().samples == COUNT - 1025


def test_cached_chunks_go_when_their_samples_do(journal, plot_points):
    series = stored(journal, noise())
    whole(plot_points, series)
    with journal.transaction() as db:
        SampleStore(db).drop(series.id, np.arange(3000))
    for _ in range(2):
        plot_points.step()
    with closing(sqlite3.connect(journal.path.with_name(FILE_NAME))) as db:
        assert db.execute("SELECT min(chunk) FROM outlines").fetchone() == (3,)


def test_a_damaged_cache_is_replaced(journal):
    series, path = stored(journal, noise()), journal.path.with_name(FILE_NAME)
    path.write_text("not a database, " * 100)
    with closing(PlotCache(path.parent)) as cache:
        assert whole(PlotPoints(cache, list), series).samples == COUNT
    with closing(PlotCache(path.parent)) as cache, closing(sqlite3.connect(path)) as other:
        plot_points = PlotPoints(cache, list)
        whole(plot_points, series)
        other.execute("DROP TABLE outlines")
        with pytest.raises(PlotNotReady):
            whole(plot_points, series)
        assert whole(plot_points, series).samples == COUNT


def test_a_span_that_is_not_ready_is_refused_and_never_drawn_in_part(
    journal, plot_points, monkeypatch
):
    series, refusals = stored(journal, noise()), []
    monkeypatch.setattr(points_module, "_PATIENCE_S", -1)
    for _ in range(8):
        with pytest.raises(PlotNotReady) as refusal:
            whole(plot_points, series)
        refusals.append(str(refusal.value))
    assert "50%" in refusals[3]
    assert whole(plot_points, series).samples == COUNT
