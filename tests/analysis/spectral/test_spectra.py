from math import log, pi

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.coverage import NOISES
from support.reference import power_law
from support.spectrum_levels import GAPS, levels, span_with
from tauwatch import analysis as tw
from tauwatch.analysis.spectral.spectra import _running_median, spectrum_of

LEVELS = dict(zip(NOISES.values(), ["h2", "h1", "h0", "hm1", "hm2"], strict=True))
METHODS = ["periodogram", "welch", "multitaper"]
TAU0 = 0.1


def simulated(alpha, count=2**16, seed=0):
    """Phase in seconds, and its level h."""
    x = 1e-12 * power_law(alpha - 2, count, np.random.default_rng(seed))
    return x, 2e-24 * TAU0 ** (alpha - 1) * (2 * pi) ** alpha


@pytest.mark.parametrize(
    ("noise", "expected"),
    [
        ("wpm", [0.5, 0.1, 0.001]),
        ("wfm", [0.625, 0.505, 0.5]),
        ("ffm", [0.7383, 0.6767, 0.6746]),
        ("rwfm", [0.8594, 0.8263, 0.825]),
    ],
)
def test_r_of_n(noise, expected):
    assert [tw.r_ratio(n, noise) for n in (2, 10, 1000)] == pytest.approx(expected, abs=5.1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["phase", "frequency"])
@pytest.mark.parametrize("alpha", LEVELS)
def test_the_record_its_spectrum_and_the_converted_deviations_agree(alpha, kind, method):
    x, h = simulated(alpha)
    values = 1e-9 * TAU0 * np.arange(len(x)) + x if kind == "phase" else np.diff(x) / TAU0
    found = tw.spectrum(values, TAU0, kind, method)
    low = (found.frequency > 0.02) & (found.frequency < 0.4)
    assert np.mean(found.sy[low] / found.frequency[low] ** alpha) == pytest.approx(h, 0.06, abs=0)
    assert found.spurs == []
    for name in ("oadev", "mdev"):
        measured = getattr(tw, name)(values, TAU0, kind, [0.1, 0.8, 3.2])
        assert tw.expected_deviation(found, measured.tau, name) == pytest.approx(
            measured.value, rel=0.05, abs=0
        )
        model = tw.expected_deviation(tw.PowerLaw(**{LEVELS[alpha]: h}), [0.8, 3.2], name, TAU0)
        assert model == pytest.approx(measured.value[1:], rel=0.05, abs=0)


@pytest.mark.parametrize("tau", [1, 1000])
@pytest.mark.parametrize(
    ("level", "low_pass", "variance"),
    [
        ("h2", "sharp", lambda tau: 3e4 / (2 * pi * tau) ** 2),
        ("h2", "single-pole", lambda tau: 3e4 / (8 * pi * tau**2)),
        ("h1", "sharp", lambda tau: (1.038 + 3 * log(2e4 * pi * tau)) / (2 * pi * tau) ** 2),
        ("h1", "single-pole", lambda tau: (1.038 + 3 * log(2e4 * pi * tau)) / (2 * pi * tau) ** 2),
        ("h0", "sharp", lambda tau: 1 / (2 * tau)),
        ("hm1", "single-pole", lambda tau: 2 * log(2)),
        ("hm2", "sharp", lambda tau: 2 * pi**2 * tau / 3),
    ],
)
def test_a_wide_band_gives_the_closed_forms(level, low_pass, variance, tau):
    found = tw.expected_deviation(tw.PowerLaw(**{level: 1}), tau, bandwidth=1e4, low_pass=low_pass)
    assert found**2 == pytest.approx(variance(tau), rel=2e-3, abs=0)


@pytest.mark.parametrize(
    ("level", "low_pass", "variance"),
    [("h2", "sharp", 0.4 * pi**2 * 1e-20), ("h0", "single-pole", 2 / 3 * pi**2 * 1e-8)],
)
def test_so_does_a_narrow_one(level, low_pass, variance):
    found = tw.expected_deviation(tw.PowerLaw(**{level: 1}), 1, bandwidth=1e-4, low_pass=low_pass)
    assert found**2 == pytest.approx(variance, rel=2e-3, abs=0)


@pytest.mark.parametrize("noise", ["wpm", "wfm", "ffm", "rwfm"])
@pytest.mark.parametrize("n", [2, 1000])
def test_the_converted_mdev_has_r_of_n(noise, n):
    model = tw.PowerLaw(**{LEVELS[NOISES[noise]]: 1})
    modified, plain = (tw.expected_deviation(model, n, s, bandwidth=1e4) for s in ("mdev", "oadev"))
    assert (modified / plain) ** 2 == pytest.approx(tw.r_ratio(n, noise), rel=3e-3)


@pytest.mark.parametrize("name", ["oadev", "mdev", "tdev", "ohdev"])
def test_a_sine_and_a_drift_give_what_their_record_does(name):
    t = TAU0 * np.arange(200_000)
    x = 3e-10 / (2 * pi * 0.07) * np.sin(2 * pi * 0.07 * t) + 1e-12 * t**2 / 2
    measured = getattr(tw, name)(x, TAU0, taus=[0.1, 5, 14.3, 100], intervals=False)
    options = {"drift": 1e-12, "sine": (3e-10, 0.07)}
    expected = tw.expected_deviation(tw.PowerLaw(), measured.tau, name, TAU0, **options)
    assert expected == pytest.approx(measured.value, rel=2e-3, abs=1e-16)


def test_levels_come_back_from_a_curve():
    parts = {alpha: simulated(alpha, 2**18, seed=alpha + 2) for alpha in (2, 0, -2)}
    weights = {2: 10, 0: 1, -2: 0.003}
    found = tw.fit_levels(tw.mdev(sum(w * parts[a][0] for a, w in weights.items()), TAU0))
    expected = [w**2 * parts[a][1] for a, w in weights.items()]
    assert [found.h2, found.h0, found.hm2] == pytest.approx(expected, rel=0.2, abs=0)


@pytest.mark.parametrize("kind", ["phase", "frequency"])
@pytest.mark.parametrize("method", METHODS)
def test_a_spur_is_listed_with_its_size(method, kind):
    x, _ = simulated(0)
    x += 4e-12 * np.sin(2 * pi * 1.2345 * TAU0 * np.arange(len(x)))
    (spur,) = tw.spectrum(x if kind == "phase" else np.diff(x) / TAU0, TAU0, kind, method).spurs
    assert spur.frequency == pytest.approx(1.2345, abs=1e-3)
    assert spur.amplitude == pytest.approx(4e-12 * 2 * pi * 1.2345, rel=0.02, abs=0)
    assert spur.dbc(10e6) == pytest.approx(20 * np.log10(2 * pi * 10e6 * 4e-12 / 2), abs=0.2)


def test_no_piece_of_a_given_length_spans_a_gap():
    x, h = simulated(0)
    x[30000:] += 1e-6
    x[29999] = np.nan
    found = tw.spectrum(x, TAU0, length=8192)
    assert found.frequency == pytest.approx(np.arange(1, 4097) / 819.2)
    assert np.mean(found.sy[found.frequency < 0.3]) == pytest.approx(h, rel=0.1, abs=0)
    assert "no piece spans a gap" in found.warnings[0]


def test_many_gaps_shorten_the_pieces_so_that_most_of_the_record_is_used():
    x, h = simulated(0)
    x[np.random.default_rng(1).choice(len(x), 300)] = np.nan
    found = tw.spectrum(x, TAU0)
    assert found.edf > 100
    assert found.frequency[0] < 1.1 / (len(x) * TAU0)
    weights = found.point_edf * (found.frequency < 0.3)
    assert np.average(found.sy, weights=weights) == pytest.approx(h, rel=0.1, abs=0)


@pytest.mark.parametrize("gaps", ["none", "three outages", "three breaks", "frequency, five"])
@pytest.mark.parametrize("alpha", LEVELS)
def test_the_low_end_has_the_closed_forms_level(alpha, gaps):
    """The means of 16 spectra scatter by about 17 % up to 8 cycles, and by 7 % from there to 32."""
    (_, to_8, to_32, _), spectra = levels(alpha, gaps, runs=16, count=2048)
    assert max(one.frequency[0] for one in spectra) < 1.1 / 2048
    assert to_8 == pytest.approx(1, abs=0.5)
    assert to_32 == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("gaps", GAPS)
def test_a_daily_cycle_is_a_spur_in_a_week(gaps, method):
    random, time_s = np.random.default_rng(0), 300.0 * np.arange(7 * 288)
    x = 1e-12 * random.normal(size=len(time_s)).cumsum() + 1e-9 * np.sin(2 * pi * time_s / 86400)
    (spur,) = spectrum_of(span_with(gaps, x + 1e-9 * time_s, random, 300.0), method, None).spurs
    assert spur.frequency == pytest.approx(1 / 86400, rel=0.03)
    assert spur.time_rms == pytest.approx(1e-9 / 2**0.5, rel=0.12, abs=0)


def test_a_strong_fast_line_is_not_aliased_to_the_low_end():
    x, _ = simulated(2, 2**14)
    x += 1e-9 * np.sin(2 * pi * (64 + 7) * np.arange(len(x)) / len(x) * 8)
    assert len(tw.spectrum(x, TAU0).spurs) == 1


def test_white_pm_that_leaks_at_many_breaks_is_named():
    y = np.diff(simulated(2, 2**14)[0])
    y[np.random.default_rng(0).choice(len(y), 60)] = np.nan
    assert "may be too high" in tw.spectrum(y, kind="frequency").warnings[1]


@pytest.mark.parametrize("alpha", [2, 0])
def test_a_spectrum_with_bins_of_several_widths_gives_the_deviations_at_long_taus(alpha):
    x, _ = simulated(alpha)
    x[::257] = np.nan
    measured = tw.oadev(x, TAU0, taus=[25.5, 51])
    expected = tw.expected_deviation(tw.spectrum(x, TAU0), measured.tau)
    assert expected == pytest.approx(measured.value, rel=0.1, abs=0)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    count=st.integers(40, 600),
    holes=st.lists(st.tuples(st.floats(0.5, 1), st.integers(1, 200)), max_size=8),
    kind=st.sampled_from(["phase", "frequency"]),
    method=st.sampled_from(METHODS),
    exponent=st.sampled_from([None, 0, -2, -4]),
)
def test_any_gaps_leave_a_finite_spectrum_in_order(count, holes, kind, method, exponent):
    random = np.random.default_rng(count)
    values = np.zeros(count) if exponent is None else power_law(exponent, count, random)
    for place, length in holes:
        values[int(place * count) :][:length] = np.nan
    found = tw.spectrum(values, 1, kind, method)
    assert (np.diff(found.frequency) > 0).all()
    assert (found.sy >= 0).all()
    assert np.isfinite(found.sy).all()


def test_the_units_the_integrated_noise_and_the_line():
    flat = tw.Spectrum.from_phase_noise([10, 1e3, 1e5], [-120] * 3, carrier=10e6)
    assert flat.dbc(100e6) == pytest.approx([-100] * 3)
    noise = flat.integrated(10e6, 100, 5100)
    assert (noise.phase_rms, noise.carrier_power) == pytest.approx((1e-4, 1 - 1e-8), rel=1e-9)
    white = tw.spectrum(simulated(2)[0], TAU0).integrated(10e6)
    assert white.time_rms == pytest.approx(1e-12, rel=0.02, abs=0)
    assert tw.PowerLaw(h0=3e-29).line_width(5e14) == pytest.approx(pi * 7.5)
    table, beyond = tw.expected_deviation(flat, [0.01, 1], tau0=0.01)
    assert table**2 == pytest.approx(3 * 1e5 * 2e-26 / (2 * pi * 0.01) ** 2, rel=0.01, abs=0)
    assert np.isnan(beyond)


def test_a_band_narrower_than_a_bin_gets_its_share():
    found = tw.spectrum(simulated(2)[0], TAU0, length=64).integrated(10e6, 1.0, 1.005)
    assert found.time_rms == pytest.approx(1e-12 * (0.005 / 5) ** 0.5, rel=0.05, abs=0)


def test_without_a_bandwidth_fm_noise_has_its_textbook_level():
    assert tw.expected_deviation(tw.PowerLaw(h0=2), 1) == pytest.approx(1, rel=1e-4)
    y = np.random.default_rng(0).normal(size=100_000)
    fitted = tw.fit_levels(tw.mdev(y, kind="frequency"))
    assert (fitted.h2 / 4, fitted.h0) == pytest.approx((0, 2), abs=0.15)


@pytest.mark.parametrize("alpha", [2, 0, -2])
def test_a_periodogram_of_noise_has_hardly_ever_a_spur(alpha):
    found = [tw.spectrum(simulated(alpha, 4096, k)[0], method="periodogram") for k in range(200)]
    assert sum(bool(one.spurs) for one in found) <= 3


@pytest.mark.parametrize("count", [2, 15, 16, 17, 100])
def test_the_median_under_the_spurs_is_right_for_a_spectrum_of_few_bins(count):
    values = np.random.default_rng(count).normal(size=count)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, 16, "reflect"), 33)
    assert _running_median(values, 16, "reflect").tolist() == np.median(windows, 1).tolist()
