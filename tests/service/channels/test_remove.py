"""The channel key `remove`: what loses the trend, what keeps it, and what may pass."""

from itertools import cycle
from typing import get_args

import numpy as np
import pytest

from support.lab import START_NS, append, make_config, store
from support.served import store_record
from support.watched_channel import PHASE, Watched, white
from tauwatch import analysis
from tauwatch.alerts.reach import Reach
from tauwatch.analysis.detrending import share_kept
from tauwatch.analysis.rolling.detrended import DetrendedWindows
from tauwatch.analysis.rolling.sums import Rolling
from tauwatch.integrations.influxdb.points import entry_lines
from tauwatch.model.measurement import Measurement, TrendMethod
from tauwatch.model.samples import SAMPLE_COLUMNS, Sample
from tauwatch.service.api.span_results import analysis_of, bands_of, history_of, load
from tauwatch.service.channels.rolling_results import RollingResults
from tauwatch.service.reports.channel_report import channel_report
from tauwatch.storage.event_log import Entry
from tauwatch.storage.series import Series

KINDS = {
    "phase": PHASE,
    "frequency": 'kind = "frequency"\ntau0 = 1\n',
    "dead time": 'kind = "frequency"\ntau0 = 1\ngate = 0.5\n',
}
LINEAR = PHASE + 'windows = [8000]\nremove = "linear"\n'
SHEET = "oadev = [[1, 2e-12], [1000, 2e-12]]"


def frequency_of_ocxo(count, drift=5.9e-15):
    """White FM of half the data sheet's limit. The drift alone gives 2.1 times it at 1000 s."""
    return 2e-9 + white(1e-12, count) + drift * np.arange(count)


def caught_up(series, channel):
    results = RollingResults(series, channel, {})
    while results.advance(700):
        pass
    return results


def values_of(stability, name):
    return [point.value for point in stability.statistics[name]]


@pytest.mark.parametrize(("method", "kind"), list(zip(get_args(TrendMethod), cycle(KINDS))))
def test_a_window_equals_the_library_on_the_same_samples(tmp_path, journal, kind, method):
    keys = KINDS[kind] + f'windows = [1500]\nremove = "{method}"'
    channel = make_config(tmp_path, channel=keys).channels["cs1"]
    values = frequency_of_ocxo(2600)
    if kind == "phase":
        values = values.cumsum()
    values[1700] += 1e-8
    values[2000:2003] = np.nan
    series = Series.current(journal, "cs1", channel.measurement)
    store_record(series, values)
    found = caught_up(series, channel).stability("25min")

    values[1700] = np.nan
    how = {"kind": channel.kind, "gate": channel.gate, "remove": method, "gaps": "partial"}
    for statistic in (analysis.oadev, analysis.mdev):
        expected = statistic(values[-1500:], **how).value
        assert values_of(found, statistic.__name__) == pytest.approx(expected, rel=1e-9, abs=0)
    assert (found.remove, found.outliers, found.missing) == (method, 1, 3)
    assert f"the trend that the method {method} finds has been removed" in found.warnings
    assert found.drift_per_day == pytest.approx(5.9e-15 * 86400, rel=0.05, abs=0)


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_span_with_a_break_equals_the_window_and_says_so(tmp_path, journal, kind):
    keys = KINDS[kind] + 'windows = [1500]\nremove = "quadratic"'
    channel = make_config(tmp_path, channel=keys).channels["cs1"]
    values = frequency_of_ocxo(2600)
    if kind == "phase":
        values = values.cumsum() + 1e-3 * (np.arange(2600) >= 1900)
    series = Series.current(journal, "cs1", channel.measurement)
    store_record(series, values, breaks=[1900])
    rolling = caught_up(series, channel).stability("25min")
    loaded = load(series, channel, range(1100, 2600), 1)
    stored = analysis_of(series, loaded, ["oadev"], "octave", None, 0.683, "partial")

    assert values_of(stored, "oadev") == pytest.approx(values_of(rolling, "oadev"), rel=1e-9, abs=0)
    assert values_of(stored, "oadev")[-1] < 3e-13  # the drift would give 1e-12
    history = history_of(loaded, "oadev", None, None, None)
    assert {stored.remove, history.remove, bands_of(loaded, "welch").remove} == {"quadratic"}


def test_an_ageing_crystal_passes_only_with_remove_and_its_drift_is_still_seen(tmp_path, journal):
    phase = frequency_of_ocxo(9000).cumsum()
    events = "events = { offset = 1e-9, drift_per_day = 1e-10, time_error = 1e-6 }\n"
    watched = Watched(tmp_path, journal, PHASE + "windows = [8000]", SHEET).feed(phase[:8000])
    worst = min(watched.monitor.compliance().checks, key=lambda check: check.margin)
    assert 1 / worst.margin == pytest.approx(2.1, abs=0.1)

    watched.restart(LINEAR, SHEET).feed(phase[8000:8500], at_once=100)
    assert (watched.status.verdict, watched.monitor.compliance().remove) == ("pass", "linear")
    assert watched.status.offset == pytest.approx(2.03e-9, rel=0.01, abs=0)
    assert not watched.lab.alert_log.all_firing()

    watched.restart(LINEAR + events, SHEET).feed(phase[8500:], at_once=100)
    firing = {alert.rule for alert in watched.lab.alert_log.all_firing()}
    assert firing == {"offset", "drift", "time-error"}


def test_a_noisy_crystal_fails_with_remove_too(tmp_path, journal):
    phase = (frequency_of_ocxo(3000) + white(4e-12, 3000, seed=1)).cumsum()
    (alert,) = Watched(tmp_path, journal, LINEAR, SHEET).feed(phase).alerts("spec")
    assert "with the linear trend removed" in alert.summary


@pytest.mark.parametrize("limit", ["oadev = [[1, 1e-12]]", "mtie = [[1, 1e-12]]"])
@pytest.mark.parametrize("method", ["three-point", "log"])
def test_a_nearly_empty_window_never_passes(tmp_path, journal, limit, method):
    keys = PHASE + f'windows = [100]\nremove = "{method}"'
    watched = Watched(tmp_path, journal, keys, limit + '\ndecide = "threshold"')
    for value in white(1e-11, 30):
        assert watched.feed([value]).status.verdict != "pass"
    assert watched.status.verdict == "fail"


def test_too_few_values_for_the_trend_give_no_results(tmp_path, journal):
    channel = make_config(tmp_path, channel=LINEAR).channels["cs1"]
    series = Series.current(journal, "cs1", channel.measurement)
    store(series, [Sample(START_NS + k * 10**9, k, k // 2, 1e-9 * k, 0, "0") for k in range(2)])
    found = caught_up(series, channel).stability(next(iter(channel.window_slots)))
    assert found.warnings == ["no results: too few values in a row for the trend 'linear'"]
    assert not any(found.statistics.values())


def test_a_corner_that_the_fit_would_swallow_is_not_judged(tmp_path, journal):
    spec = 'oadev = [[1, 1e-9], [3900, 1e-9]]\ndecide = "threshold"'
    watched = Watched(tmp_path, journal, LINEAR, spec).feed(white(1e-11, 8000))
    assert watched.status.verdict == "undecided"
    assert "ADEV at 3900 s is not judged" in watched.alerts("unjudged")[0].summary


def test_a_mask_on_time_error_says_that_it_no_longer_sees_the_offset(tmp_path):
    config = make_config(tmp_path, channel=LINEAR + 'spec = "G.811"')
    sentences = Reach(config.channels["cs1"], config.spec_named("G.811")).not_judged()
    assert any("set events.offset" in sentence for sentence in sentences)


@pytest.mark.parametrize("method", ["linear", "three-point", "log"])
def test_a_fit_leaves_at_least_the_stated_share_of_random_walk_fm(method):
    records = white(1.0, (50, 256)).cumsum(1).cumsum(1)
    taus = [8, 16, 32]
    for statistic in (analysis.oadev, analysis.mdev):
        whole, left = (
            sum(statistic(x, taus=taus, intervals=False, remove=remove).value ** 2 for x in records)
            for remove in (None, method)
        )
        assert all(left / whole > [0.95 * share_kept(method, False, m, 256) for m in taus])


def test_a_long_windows_copy_is_lent_again_until_a_part_is_new_or_the_clock_jumps():
    rolling, copies = Rolling(Measurement("phase", 1.0), 40_000, {}), DetrendedWindows("linear")
    samples = np.zeros(40_011, SAMPLE_COLUMNS)
    samples["slot"], samples["value"] = np.arange(len(samples)), white(1e-11, len(samples))
    samples["value"][-1] += 1e-8

    def last_slot_after(start, stop):
        flags = np.zeros(stop - start, bool)
        rolling.write(samples[start:stop], flags, flags)
        return copies.recent("window", rolling.span(40_000)).last_slot

    edges = [(0, 40_000), (40_000, 40_009), (40_009, 40_010), (40_010, 40_011)]
    assert [last_slot_after(*some) for some in edges] == [39_999, 39_999, 40_009, 40_010]


def test_the_report_and_influxdb_name_the_method(tmp_path, journal, monkeypatch):
    monkeypatch.setattr("tauwatch.service.reports.page.images_of", lambda *_: ({}, ""))
    config = make_config(tmp_path, channel=LINEAR)
    series = Series.current(journal, "cs1", config.measurement_of("cs1"))
    append(series, frequency_of_ocxo(300).cumsum())
    assert "the method linear finds was removed" in channel_report(config, journal, "cs1")

    body = {"window": "1h", "remove": "linear", "statistics": {"oadev": [{"m": 1, "value": 2.0}]}}
    entry = Entry(id=1, channel="cs1", tag_ns=START_NS, body=body)
    (line,) = entry_lines("stability", entry, None)
    assert ' value=2.0,remove="linear",mjd=' in line
