import numpy as np
import pytest

from tauwatch.analysis import oadev
from tauwatch.simulation.clocks import ClockModel, SimulatedClock
from tauwatch.simulation.emulator import EmulatorSetup
from tauwatch.simulation.instruments.keysight_53230a import Keysight53230AEmulator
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
    counter = Keysight53230AEmulator(
        EmulatorSetup(Replay(np.array([5.1052e-6, np.nan])), clock=clock)
    )
    assert counter.answer("R?") == counter.answer("BOGUS") == ""
    assert counter.answer("SYST:ERR?;ERR?;:system:error?") == (
        '-230,"Data corrupt or stale";-113,"Undefined header";+0,"No error"\n'
    )
    counter.answer("INP1:LEV:AUTO OFF;:TRIG:COUN 5;:CONF:TINT (@1),(@2)")
    assert counter.answer("INP:LEV:AUTO?;:TRIG:COUN?") == "ON;+1.00000000000000E+000\n"
    assert counter.answer("SAMP:COUN 9;:INIT;:R?") == "#10\n"
    clock.seconds = 2
    assert counter.answer("R?") == "#245+5.10520000000000E-006,+9.91000000000000E+037\n"


@pytest.mark.parametrize(
    ("driver", "question", "reply"),
    [
        ("hp-53131a", "SYST:ERR?", '-113,"Undefined header"\n'),
        ("pendulum-cnt91", "SYST:ERR?", '-113,"Undefined header"\n'),
        ("scpi", "*ESR?", "160\n"),
        ("srs-sr620", "*ESR?", "160\r\n"),
    ],
)
def test_an_unknown_command_is_an_error(rig, driver, question, reply):
    instrument = rig.emulate(driver, [])
    assert (instrument.answer("BOGUS 1"), instrument.answer(question)) == ("", reply)


def test_a_5370_tells_of_an_unknown_code_in_its_status_byte(rig):
    counter = rig.emulate("hp-5370b", [])
    counter.answer("FN9")
    assert [counter.status_byte(False) for _ in range(2)] == [81, 16]


def test_an_sr620_holds_its_commands_until_the_pulse_and_repeats_an_old_reading(rig):
    counter = rig.emulate("srs-sr620", [2.5e-7])
    assert counter.answer("SRCE0;STRT;*WAI;XAVG?") == counter.answer("XAVG?") == ""
    rig.clock.seconds = 1
    assert counter.poll_output() == "2.500000000000000E-7\r\n" * 2


def test_a_byte_while_a_ticc_starts_opens_its_menu(rig):
    ticc = rig.emulate("tapr-ticc", [1e-9] * 99)
    ticc.poll_output()
    rig.clock.seconds = 1
    assert "Type any character" in ticc.poll_output()
    assert "Menu" in ticc.answer("")
    rig.clock.seconds = 20
    assert ticc.poll_output() == ""
