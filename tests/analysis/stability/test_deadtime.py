import math

import numpy as np
import pytest

from support.reference import CLOCKS, gate_averages, power_law
from tauwatch.analysis import b1, b2, b3, hdev, mdev, n_sample_variance, oadev, ohdev, pdev, tdev

# mu, r, m, then B2 and B3 from the closed forms of NIST TN 1318, and the ratio for MVAR
TABLE = [
    (-2, 2, 1, 0.66667, 1.00000, 0.66667),
    (-2, 2, 4, 0.66667, 4.00000, 5.66667),
    (-2, 36, 64, 0.66667, 64.00000, 1365.66667),
    (0, 1.1, 1, 1.08861, 1.00000, 1.08861),
    (0, 2, 1, 1.56617, 1.00000, 1.56617),
    (0, 2, 4, 1.56617, 0.70517, 1.07444),
    (0, 36, 1, 3.66694, 1.00000, 3.66694),
    (0, 36, 64, 3.66694, 0.28275, 1.02719),
    (1, 1.1, 1, 1.15000, 1.00000, 1.15000),
    (1, 2, 1, 2.50000, 1.00000, 2.50000),
    (1, 2, 4, 2.50000, 0.81250, 2.01993),
    (1, 36, 1, 53.50000, 1.00000, 53.50000),
    (1, 36, 64, 53.50000, 0.67298, 36.00259),
    (-1, 36, 64, 1, 1, 1),
    *[(mu, 1, 16, 1, 1, 1) for mu in (-2, -1, 0, 1)],
]


@pytest.mark.parametrize(("mu", "r", "m", "B2", "B3", "modified"), TABLE)
def test_the_bias_functions(mu, r, m, B2, B3, modified):
    assert (b2(r, mu), b3(m, r, mu)) == pytest.approx((B2, B3), abs=5e-6)
    y = np.random.default_rng(0).normal(size=200)
    options = {"taus": [m], "gate": 1, "noise": ["wpm", "wfm", "ffm", "rwfm"][mu + 2]}
    for statistic, bias in [(oadev, b2(r, mu) * b3(m, r, mu)), (mdev, modified), (tdev, modified)]:
        result = statistic(y, r, "frequency", **options)
        assert result.bias[0] == pytest.approx(bias, abs=5e-6)
        assert result.value[0] == pytest.approx(result.raw[0] / math.sqrt(result.bias[0]))


@pytest.mark.parametrize(
    ("noise", "r", "m", "ratio"),
    [
        *[("wpm", 2, 1, 0.6), ("wpm", 2, 4, 2.4), ("wpm", 36, 64, 38.4), ("wfm", 2, 4, 1)],
        *[("ffm", 1.1, 1, 1.1162), ("ffm", 2, 1, 1.7201), ("ffm", 2, 4, 1.13161)],
        *[("ffm", 36, 1, 4.3145), ("ffm", 36, 64, 1.04545), ("rwfm", 1.1, 1, 1.2)],
        *[("rwfm", 2, 1, 3), ("rwfm", 2, 4, 2.0625), ("rwfm", 36, 1, 71)],
        ("rwfm", 36, 64, 36.00854),
    ],
)
def test_the_hadamard_ratios(noise, r, m, ratio):
    y = np.random.default_rng(0).normal(size=200)
    for statistic in (hdev, ohdev):
        result = statistic(y, r, "frequency", [m], gate=1, noise=noise)
        assert result.bias[0] == pytest.approx(ratio, abs=5e-6)


@pytest.mark.parametrize("statistic", [ohdev, pdev])
def test_other_filters_are_corrected_too(statistic):
    random, variances = np.random.default_rng(3), []
    for _ in range(60):
        y = gate_averages(CLOCKS["a mix with drift"] | {-2: 0.05, "drift": 3e-3}, 2**13, random)
        gated = statistic(y[::4], 4, "frequency", [1, 8, 32], gate=1)
        variances.append(np.square([gated.value, statistic(y, 1, "frequency", [1, 8, 32]).value]))
    corrected, gap_free = np.sqrt(np.mean(variances, axis=0))
    assert corrected == pytest.approx(gap_free, rel=0.05)


@pytest.mark.parametrize("n", [2, 10, 1024])
def test_b1_has_barness_closed_forms(n):
    expected = [(n + 1) / (1.5 * n), 1, n * math.log(n) / (2 * (n - 1) * math.log(2)), n / 2]
    assert [b1(n, 1, mu) for mu in (-2, -1, 0, 1)] == pytest.approx(expected, rel=1e-9)


def test_the_n_sample_variance_over_b1_b2_is_the_allan_variance():
    y = gate_averages(CLOCKS["flicker FM"], 2**17, np.random.default_rng(0))
    allan = n_sample_variance(y[::4], 4, "frequency", n=16) / (b1(16, 4, 0) * b2(4, 0))
    assert allan == pytest.approx(oadev(y, 1, "frequency", [1]).value[0] ** 2, rel=0.05)


def test_nothing_cancels_at_a_large_m():
    m, r = 2**18, 36
    assert b2(r, 1) * b3(m, r, 1) == pytest.approx(r + (r - 1) / (2 * m**2), rel=1e-9)
    assert b2(r, 2) * b3(m, r, 2) == pytest.approx(r**2, rel=1e-9)
    assert b2(r, 0) * b3(m, r, 0) == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize(
    "arguments", [(1, 0.5, 0), (1, math.nan, 0), (1, 2, 3), (0, 2, 0), (1.5, 2, 0)]
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(ValueError, match=r"must|1 or more"):
        b3(*arguments)


@pytest.mark.parametrize("clock", CLOCKS)
def test_one_gate_in_four_is_corrected_to_the_gap_free_record(clock):
    random = np.random.default_rng(3)
    taus, variances = [1, 2, 4, 8, 16, 32, 64], []
    for _ in range(100):
        y = gate_averages(CLOCKS[clock], 2**13, random)
        variances.append(
            [
                [f(y[::4], 4, "frequency", taus, False, gate=1).value ** 2 for f in (oadev, mdev)],
                [f(y, 1, "frequency", taus, False).value ** 2 for f in (oadev, mdev)],
            ]
        )
    corrected, gap_free = np.sqrt(np.mean(variances, axis=0))
    assert corrected == pytest.approx(gap_free, rel=0.05)


def test_the_correction_does_not_depend_on_the_taus_asked_for():
    y = power_law(-1, 2000, np.random.default_rng(4))
    alone, among_all = (oadev(y, 2, "frequency", taus, gate=0.5) for taus in ([2], "octave"))
    assert (alone.tau[0], alone.m[0]) == (2, 4)
    assert alone.value[0] == among_all.value[2] != among_all.raw[2]


def test_a_constant_frequency_has_no_deviation():
    assert oadev([1e-9] * 100, 2, "frequency", gate=1).value == pytest.approx(0, abs=1e-24)
