import numpy as np
import pytest

from support.lab import START_NS, append, make_config, store
from tauwatch import analysis
from tauwatch.analysis import mdev, oadev
from tauwatch.model.samples import OFF_SPACING, Sample
from tauwatch.service.channels.rolling_results import RollingResults
from tauwatch.storage.event_log import EventLog
from tauwatch.storage.series import Series


def caught_up(results):
    while results.advance(700):
        pass
    return results


@pytest.mark.parametrize(
    ("outliers", "gaps"), [("keep", "partial"), ("exclude", "partial"), ("exclude", "strict")]
)
def test_results_are_the_batch_results_through_restarts(tmp_path, journal, outliers, gaps):
    keys = f'kind = "phase"\ntau0 = 1\nwindows = ["1h"]\noutliers = "{outliers}"'
    if gaps == "strict":  # partial is the default
        keys += '\ngaps = "strict"'
    channel = make_config(tmp_path, channel=keys).channels["cs1"]
    x = 1e-11 * np.random.default_rng(0).normal(size=9000)
    spikes = [100, 5999, 7000, 8990]
    x[spikes] += 1e-8
    x[6500:] += 1e-9
    series = Series.current(journal, "cs1", channel.measurement)
    for piece in np.array_split(x, 9):
        results = RollingResults(series, channel, {})
        append(series, piece)
        caught_up(results)
    restarted = RollingResults(series, channel, {})
    assert "being rebuilt" in restarted.stability("1h").warnings[0]

    x[spikes] = np.nan if outliers == "exclude" else x[spikes]
    for result in (results.stability("1h"), caught_up(restarted).stability("1h")):
        assert (result.samples, result.outliers, result.excluded) == (
            3600,
            3,
            3 * (outliers == "exclude"),
        )
        assert result.gaps == gaps
        for statistic in (oadev, mdev):
            points, batch = result.statistics[statistic.__name__], statistic(x[-3600:], gaps=gaps)
            assert [point.n for point in points] == batch.n.tolist()
            assert [point.value for point in points] == pytest.approx(batch.value, rel=1e-9, abs=0)
    assert series.outlier_slots(-1) == spikes[:3]
    assert [entry.body["type"] for entry in EventLog(journal, "event").after(0)] == ["phase-step"]


def test_no_curve_is_labelled_with_a_tau0_that_the_readings_contradict(tmp_path, journal):
    channel = make_config(tmp_path).channels["cs1"]
    series = Series.current(journal, "cs1", channel.measurement)
    append(series, range(20))
    store(series, [Sample(START_NS + 10**12, 20, 0, 1.0, OFF_SPACING, "1")])
    result = caught_up(RollingResults(series, channel, {})).stability("1d")
    assert result.statistics == {"oadev": [], "mdev": [], "tdev": []}
    assert "tau0" in result.warnings[0]


def test_the_samples_that_it_took_to_measure_a_wrong_spacing_are_left_out_too(tmp_path, journal):
    channel = make_config(tmp_path).channels["cs1"]
    series = Series.current(journal, "cs1", channel.measurement)
    results = RollingResults(series, channel, {})
    for slot in range(300):
        value, flags = float(70 <= slot < 110), OFF_SPACING * (100 <= slot < 110)
        store(series, [Sample(START_NS + slot, slot, 0, value, flags, "0")])
        caught_up(results)
    for result in (
        results.stability("1d"),
        caught_up(RollingResults(series, channel, {})).stability("1d"),
    ):
        assert (result.excluded, result.statistics["oadev"][0].value) == (46, 0)


def test_a_channel_can_keep_other_statistics_and_reports_its_trend(tmp_path, journal):
    keys = 'kind = "phase"\ntau0 = 1\nstatistics = ["ohdev", "mtie", "tierms"]\noutliers = "keep"'
    channel = make_config(tmp_path, channel=keys).channels["cs1"]
    series, t = Series.current(journal, "cs1", channel.measurement), np.arange(5000)
    x = 1e-12 * np.random.default_rng(0).normal(size=5000) + 1e-9 * t + 1e-15 * t**2 / 2
    append(series, x)
    result = caught_up(RollingResults(series, channel, {})).stability("1h")
    assert list(result.statistics) == ["ohdev", "mtie", "tierms"]
    for name, points in result.statistics.items():
        expected = getattr(analysis, name)(x[-3600:]).value
        assert [point.value for point in points] == pytest.approx(expected, rel=1e-9, abs=0)
    assert (result.offset, result.drift_per_day) == pytest.approx((1.0032e-9, 8.64e-11), 1e-4, 0)
