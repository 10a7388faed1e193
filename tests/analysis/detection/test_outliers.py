import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.reference import power_law, samples_of, shared
from tauwatch.analysis.detection.outliers import OutlierDetector, detect_all
from tauwatch.model.measurement import Measurement


def noise(count=2000, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def judged(values, kind="phase", segments=0, tau0=1.0):
    """The outliers' slots, and each event's type, slot and size."""
    verdicts = OutlierDetector(Measurement(kind, tau0)).detect(samples_of(values, segments))
    events = [(event.type, event.tag_ns // 10**9, event.size) for event in verdicts.events]
    return verdicts.samples["slot"][verdicts.outliers].tolist(), events


def test_a_ramp_across_an_outage_is_accepted_and_a_spike_after_it_is_not():
    x = 1e-9 * np.arange(1000) + 1e-10 * noise(1000)
    x[100:700] = np.nan
    x[750] += 1e-6
    assert judged(x) == ([750], [])


@pytest.mark.parametrize("kind", ["phase", "frequency"])
@pytest.mark.parametrize(
    "spikes", [[0], [1], [1999], [499], [600], [499, 600], [1000, 1010], [1202]]
)
def test_spikes_are_found_at_edges_and_near_each_other(kind, spikes):
    values = noise()
    values[500:600] = values[1201] = np.nan
    values[spikes] += 100
    outliers, events = judged(values, kind)
    assert outliers == spikes
    # Between two other readings without dead time, a frequency spike is a slip of the phase too.
    slips = [slot for slot in spikes if kind == "frequency" and slot in (1, 1000, 1010)]
    assert events == [("phase-step", slot, pytest.approx(100, abs=4)) for slot in slips]


def test_eight_sigmas_is_an_outlier_and_four_is_not():
    y = noise()
    y[[500, 1500]] = 8, 4
    assert judged(y, "frequency") == ([500], [])


def test_a_phase_step_stays_and_is_an_event():
    x = noise() + 100 * (np.arange(2000) >= 700)
    assert judged(x) == ([], [("phase-step", 700, pytest.approx(100, abs=5))])


def test_a_frequency_step_stays_and_is_an_event():
    y = noise() - 50 * (np.arange(2000) >= 700)
    expected = ([], [("frequency-step", 700, pytest.approx(-50, abs=1))])
    assert judged(y, "frequency") == expected
    assert judged(np.cumsum(y) * 10, tau0=10) == expected


def test_a_break_is_no_step():
    later = np.arange(2000) >= 700
    assert judged(noise() + 1e6 * later, segments=later) == ([], [])


@pytest.mark.parametrize("kind", ["phase", "frequency"])
@pytest.mark.parametrize("seed", range(5))
def test_a_lasting_rise_in_noise_is_never_hidden(kind, seed):
    assert judged(noise(seed=seed) * np.where(np.arange(2000) < 1000, 1, 100), kind) == ([], [])


def test_a_crowd_of_spikes_is_noise():
    y = noise()
    y[1000::5] += 100
    assert judged(y, "frequency")[0] == []


@pytest.mark.parametrize("counts_rms", [0, 0.15, 0.3, 1, 2.2])
@pytest.mark.parametrize("kind", ["phase", "frequency"])
def test_quantised_readings_are_not_outliers(kind, counts_rms):
    values = 1e-8 + 1e-11 * np.round(counts_rms * noise(20000))
    assert judged(values, kind) == ([], [])


@pytest.mark.parametrize("alpha", [2, 1, 0, -1, -2])
def test_plain_noise_has_none(alpha):
    assert judged(power_law(alpha - 2, 100_000, np.random.default_rng(1))) == ([], [])


@pytest.mark.parametrize("record", ["gps-1pps", "tic-noise-floor"])
def test_the_real_records_have_none(record):
    x = np.loadtxt(shared(f"stable32/{record}/phase.txt.gz"))
    assert not detect_all(samples_of(x), Measurement("phase", 1))[0].any()


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from(["phase", "frequency"]))
def test_verdicts_do_not_depend_on_batches_or_restarts(seed, kind):
    random = np.random.default_rng(seed)
    values = random.standard_t(1.5, 1500) + np.cumsum(200 * (random.random(1500) < 0.003))
    values[random.random(1500) < 0.03] = np.nan
    samples, measurement = samples_of(values), Measurement(kind, 1)
    whole = OutlierDetector(measurement).detect(samples)

    screen, outliers, events, stop = OutlierDetector(measurement), [], [], 0
    while stop < len(samples):
        if random.random() < 0.1:
            screen, stop = OutlierDetector(measurement, samples[: len(outliers)]), len(outliers)
        start, stop = stop, stop + random.choice([1, 5, 60])
        verdicts = screen.detect(samples[start:stop])
        outliers += verdicts.outliers[: verdicts.settled].tolist()
        events += verdicts.events
    assert outliers == whole.outliers[: whole.settled].tolist()
    assert set(events) == set(whole.events)
