"""A spec is still checked at long taus when a few pulses a day are missing."""

import numpy as np
import pytest

from support.lab import START_NS, make_config, store
from tauwatch.model.samples import Sample
from tauwatch.service.runtime.lab import Lab

TAU0_S = 10
HOUR = 3600 // TAU0_S  # slots
HOURS = 36
STEP_S = 1e-10  # of white FM, in each slot
M = 1000
TDEV_S = STEP_S * (M / 6) ** 0.5  # of that noise, at 1e4 s


def hours_to_alert(tmp_path, journal, clock, gaps, missing_a_day):
    """Return the hours that a clock 2.8 times over its limit takes to raise an alert, or None."""
    config = make_config(
        tmp_path,
        channel=f'kind = "phase"\ntau0 = {TAU0_S}\nwindows = ["7d"]\nspec = "s"\n{gaps}',
        rest=f"[specs.s]\ntdev = [[{M * TAU0_S}, {TDEV_S / 2.8}]]",
    )
    lab, random = Lab(config, journal, clock=clock), np.random.default_rng(1)
    x = STEP_S * random.normal(size=HOURS * HOUR).cumsum()
    slots = np.arange(len(x))
    if missing_a_day:
        slots = slots[slots % (24 * HOUR // missing_a_day) != 500]
    for hour in range(2, HOURS + 1, 2):
        new = slots[(hour - 2) * HOUR <= slots]
        new = new[new < hour * HOUR].tolist()
        store(lab.series["cs1"], [Sample(START_NS + k * 10**10, k, 0, x[k], 0, "0") for k in new])
        while lab.monitors["cs1"].step() < np.inf:
            pass
        if any(alert.rule == "spec" for alert in lab.alert_log.all()):
            return hour
    return None


@pytest.mark.parametrize("missing_a_day", [0, 10])
def test_a_clock_over_its_tdev_limit_is_caught_in_about_18_h(
    tmp_path, journal, clock, missing_a_day
):
    assert 14 <= hours_to_alert(tmp_path, journal, clock, "", missing_a_day) <= 22


def test_with_strict_gaps_the_same_clock_is_not_caught(tmp_path, journal, clock):
    assert hours_to_alert(tmp_path, journal, clock, 'gaps = "strict"', 10) is None
