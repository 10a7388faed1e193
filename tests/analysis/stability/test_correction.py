"""The correction for dead time under a mix of noises, in the library, a command and the service."""

import numpy as np
import pytest
from typer.testing import CliRunner

from support.gated import gap_free
from support.reference import shared
from support.watched_channel import Watched
from tauwatch.analysis import mdev, oadev
from tauwatch.service.cli.program import app

COUNTER = {2: 3**0.5 * 20e-12}
BAD_FIT = "do not fit a mix of power-law noises"
BOTH_READINGS = "with white FM, and "


def maser_on_a_counter():
    return gap_free(COUNTER | {0: 1e-13}, 40_000, np.random.default_rng(0))


def ocxo(cycle):
    """Gap-free readings of 100 s for 30 days, with a daily cycle of this amplitude."""
    t = 100 * np.arange(30 * 864)
    noise = gap_free({0: 1e-13, -1: 5e-13}, len(t), np.random.default_rng(0))
    return noise + cycle * np.sin(2 * np.pi * t / 86400)


def test_wpm_keeps_the_flicker_floor_of_a_crystal():
    y = gap_free(COUNTER | {-1: 5e-12}, 200_000, np.random.default_rng(0))
    found = oadev(y[::2], 2, "frequency", [1, 1024], gate=1, noise="wpm")
    assert found.value == pytest.approx([3.5e-11, 5e-12], rel=0.1, abs=0)
    assert (found.alpha.tolist(), found.warnings) == ([2, -1], [])


def test_with_noise_unset_both_readings_are_given_and_the_interval_holds_both():
    y = maser_on_a_counter()
    found, as_fm, as_pm = (
        oadev(y[::2], 2, "frequency", [1024], confidence=0.95, gate=1, noise=noise)
        for noise in (None, "wfm", "wpm")
    )
    truth = oadev(y, 1, "frequency", [1024]).value
    assert found.value == as_fm.value > 20 * truth
    assert as_pm.value == pytest.approx(truth, rel=0.3, abs=0)
    assert found.lo <= as_pm.lo < truth < as_fm.lo < as_fm.hi <= found.hi
    assert found.alpha_is_guess
    assert found.warnings[1] == (
        f"ADEV at 1024 s is {as_fm.value[0]:.1e} with white FM, "
        f"and {as_pm.value[0]:.1e} with white PM"
    )
    assert as_fm.warnings == []
    assert oadev(y[::2], 2, "frequency", [1024], False, gate=1).warnings == found.warnings


def test_the_command_and_the_service_give_both_readings(tmp_path, journal):
    y = maser_on_a_counter()[:4000:2]
    np.savetxt(path := tmp_path / "maser.txt", y)
    options = ["--kind", "frequency", "--tau0", "1", "--gate", "0.5"]
    printed = CliRunner().invoke(app, ["analyze", str(path), *options]).output
    assert BOTH_READINGS in printed
    assert "WFM?" in printed
    channel = 'kind = "frequency"\ntau0 = 1\ngate = 0.5\nwindows = ["1h"]'
    stability = Watched(tmp_path, journal, channel).feed(y).monitor.stability("1h")
    assert sum(BOTH_READINGS in text for text in stability.warnings) == len(stability.statistics)


def test_a_floor_that_the_counter_hides_is_within_the_interval_and_warned_of():
    random, truth = np.random.default_rng(0), 1e-12 * 0.675**0.5  # MVAR is 0.675 AVAR for flicker
    records = (gap_free(COUNTER | {-1: 1e-12}, 4096, random)[::2] for _ in range(60))
    runs = [mdev(y, 2, "frequency", [128], True, 0.95, gate=1, noise="wpm") for y in records]
    assert np.mean([run.value < truth / 5 for run in runs]) > 0.3
    assert np.mean([run.lo < truth < run.hi for run in runs]) >= 0.9
    assert all("uncertain by over" in run.warnings[0] for run in runs if run.value < truth / 5)


@pytest.mark.parametrize(("alpha", "noise", "m"), [(2, "wpm", 64), (-2, None, 1)])
def test_a_noise_that_the_fit_finds_by_chance_leaves_the_truth_in_the_interval(alpha, noise, m):
    """The truth is the same for all records, since the ADEV of either noise is 1 at m = 1."""
    random, truth = np.random.default_rng(0), 1 / m
    records = (gap_free({alpha: 1}, 10_240, random)[::10] for _ in range(100))
    runs = [oadev(y, 10, "frequency", [m], True, 0.95, gate=1, noise=noise) for y in records]
    misled = [run for run in runs if run.value > 1.15 * truth]
    assert len(misled) >= 5
    assert np.mean([run.lo < truth for run in misled]) > 0.6


@pytest.mark.parametrize("ratio", [2, 10])
def test_fpm_gives_a_gps_receiver_an_interval_that_holds_its_gap_free_adev(ratio):
    phase, taus = np.loadtxt(shared("stable32/gps-1pps/phase.txt.gz")), [4, 16, 128]
    truth, y = oadev(phase, taus=taus).value, np.diff(phase)[::ratio]
    found = oadev(y, ratio, "frequency", taus, True, 0.95, gate=1, noise="fpm")
    assert found.value == pytest.approx(truth, rel=0.3, abs=0)
    assert np.all((found.lo < truth) & (truth < found.hi))


def test_a_daily_cycle_that_is_read_once_an_hour_is_warned_of():
    y = ocxo(cycle=5e-11)
    found = oadev(y[::36], 3600, "frequency", [100, 800, 6400], gate=100)
    truth = oadev(y, 100, "frequency", [100, 800, 6400]).value
    assert BAD_FIT in found.warnings[0]
    assert np.all((found.lo < truth) & (truth < found.hi))


def test_power_law_noise_is_not_taken_for_a_bad_fit():
    random = np.random.default_rng(0)
    for _ in range(60):
        adevs = {alpha: 10 ** random.uniform(-3, 0) for alpha in (2, 0, -1, -2)}
        y = gap_free(adevs | {"drift": 10 ** random.uniform(-6, -2)}, 4096, random)
        found = oadev(y[::4], 4, "frequency", [1], False, gate=1, noise="wfm")
        assert not any(BAD_FIT in text for text in found.warnings)


@pytest.mark.parametrize("decide", ["interval", "threshold"])
@pytest.mark.parametrize(
    ("cycle", "limit", "verdict"), [(0, 1e-10, "pass"), (5e-11, 1e-10, "undecided")]
)
def test_a_mix_that_fits_badly_does_not_pass(tmp_path, journal, decide, cycle, limit, verdict):
    channel = 'kind = "frequency"\ntau0 = 1\ngate = 0.025\nwindows = ["1h"]\noutliers = "keep"'
    spec = f'decide = "{decide}"\noadev = [[0.025, {limit}], [0.8, {limit}]]'
    watched = Watched(tmp_path, journal, channel, spec).feed(ocxo(cycle)[::36], at_once=100)
    assert watched.status.verdict == verdict
    causes = [alert.summary for alert in watched.alerts("unjudged")]
    assert [BAD_FIT in cause for cause in causes] == ([True] if cycle else [])


def test_white_noise_over_its_limit_fails_although_it_might_be_the_counters(tmp_path, journal):
    channel = 'kind = "frequency"\ntau0 = 1\ngate = 0.5\nwindows = ["1h"]'
    watched = Watched(tmp_path, journal, channel, "oadev = [[16, 6e-12], [32, 4e-12]]")
    assert watched.feed(maser_on_a_counter()[:4000:2] * 2.5).status.verdict == "fail"
