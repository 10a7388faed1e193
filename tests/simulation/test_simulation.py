import numpy as np
import pytest

from tauwatch.analysis import oadev
from tauwatch.simulation.clocks import ClockModel, SimulatedClock
from tauwatch.simulation.emulator import Bench
from tauwatch.simulation.keysight_53230a import Keysight53230AEmulator
from tauwatch.simulation.signals import Replay


@pytest.mark.parametrize(
    ("level", "at_one_second", "slope"),
    [
        ("white_pm_s", 3**0.5, -1),
        ("white_fm", 1, -0.5),
        ("flicker_fm", 1, 0),
        ("random_walk_fm", 1, 0.5),
    ],
)
def test_each_noise_has_its_level_and_slope_across_calls(level, at_one_second, slope):
    clock = SimulatedClock(ClockModel(**{level: 1e-11}), seed=1)
    x = np.concatenate([clock.phase_s(500, 0.5) for _ in range(400)])
    result = oadev(x, 0.5, taus=[0.5, 2, 10, 50])
    assert result.value == pytest.approx(1e-11 * at_one_second * result.tau**slope, rel=0.06, abs=0)


def test_the_counter_keeps_to_its_documents(clock):
    counter = Keysight53230AEmulator(Bench(Replay(np.array([5.1052e-6, np.nan])), clock=clock))
    assert counter.answer("R?") == counter.answer("BOGUS") == ""
    assert counter.answer("SYST:ERR?;ERR?;:system:error?") == (
        '-230,"Data corrupt or stale";-113,"Undefined header";+0,"No error"\n'
    )
    counter.answer("INP1:LEV:AUTO OFF;:TRIG:COUN 5;:CONF:TINT (@1),(@2)")
    assert counter.answer("INP:LEV:AUTO?;:TRIG:COUN?") == "ON;+1.00000000000000E+000\n"
    assert counter.answer("SAMP:COUN 9;:INIT;:R?") == "#10\n"
    clock.seconds = 2
    assert counter.answer("R?") == "#245+5.10520000000000E-006,+9.91000000000000E+037\n"
