"""What each counter does beyond the shared suite."""

import numpy as np
import pytest

from support.reference import shared
from support.rig import PHASE
from tauwatch.model.errors import TauwatchError

FREQUENCY = 'kind = "frequency"\nnominal = 10e6\n'
KEYSIGHT = "keysight-53230a"


def counter(rig, driver, values, link="socket", channel=PHASE, **keys):
    return rig.connect(rig.emulate(driver, values), driver, link, channel, **keys)


def test_time_intervals_come_out_as_they_went_in(rig):
    x = np.loadtxt(shared("stable32/tic-noise-floor/phase.txt.gz"))
    samples = counter(rig, KEYSIGHT, x).run(len(x), tick_s=len(x)).samples()
    assert [sample.value for sample in samples] == x.tolist()
    assert (samples[-1].slot, samples[0].reading) == (len(x) - 1, "+1.01040000000000E-008")


@pytest.mark.parametrize("timing", ["tau0 = 4\ngate = 1", "tau0 = 1"])
def test_the_biased_first_frequency_is_not_stored(rig, timing):
    counter(rig, KEYSIGHT, [10_000_000.125] * 5, channel=FREQUENCY + timing).run(24)
    assert rig.column("value") == [1.25e-8] * 5


def test_a_broken_link_loses_no_buffered_reading(rig):
    counter(rig, KEYSIGHT, np.arange(20) * 1e-9).run(3)
    rig.server.hang_up()
    rig.run(5, tick_s=5).run(4)
    assert [sample[1:3] for sample in rig.samples()] == [(k, 0) for k in range(12)]


@pytest.mark.parametrize("driver", [KEYSIGHT, "hp-53131a", "srs-sr620", "pendulum-cnt90"])
def test_a_missing_signal_is_reported_and_is_a_gap(rig, driver):
    x = np.arange(30) * 1e-9
    x[5:15] = np.nan
    counter(rig, driver, x, "prologix").run(14)
    assert "no signal" in rig.instrument.driver.fault
    rig.run(14)
    assert rig.instrument.driver.fault is None
    assert rig.column("slot") == [round(value * 1e9) for value in rig.column("value")]
    assert set(rig.column("segment")) == {0}, "it was not reset while it waited"


def test_a_reply_that_is_late_but_in_time_is_not_stored_in_a_later_slot(rig, monkeypatch):
    monkeypatch.setattr("tauwatch.simulation.device.FAULT_S", 2.5)
    counter(rig, "hp-53131a", np.arange(30) * 1e-9).run(4)
    rig.inject_fault("late-reply")
    rig.run(8)
    assert rig.column("slot") == [round(value * 1e9) for value in rig.column("value")]
    assert (rig.builder.rejected, rig.column("slot")[-1]) == (1, 11)


def test_a_counter_that_reads_every_second_pulse_is_stored_and_reported(rig):
    counter(rig, "hp-53131a", [1e-9, np.nan] * 30).run(50)
    assert len(rig.samples()) > 20
    assert rig.builder.problem == "readings come every 2 s, but tau0 is 1 s"


@pytest.mark.parametrize("driver", [KEYSIGHT, "hp-53131a"])
def test_wraps_at_the_pulse_period_are_removed_unasked(rig, driver):
    counter(rig, driver, [0.999999998, 0.000000001]).run(3)
    assert np.diff(rig.column("value")) == pytest.approx([3e-9], abs=1e-15)


def test_between_sine_waves_the_timer_sets_the_pace(rig):
    emulator = rig.emulate("srs-sr620", np.arange(200) * 1e-12, tau0=0.125)
    rig.connect(emulator, "srs-sr620", pace="timer").run(6, tick_s=0.125)
    assert np.diff(rig.column("value")) == pytest.approx([8e-12] * 5, abs=1e-18)


def test_settings_that_it_refuses_are_a_fault(rig):
    counter(rig, KEYSIGHT, [], channel='kind = "frequency"\nnominal = 1e12\ntau0 = 1').run(1)
    assert rig.errors[0] == 'it refused its settings: -222,"Data out of range"'


def test_a_setup_command_that_it_refuses_is_named(rig):
    counter(rig, "scpi", [], setup=["CONF:VOLT:DC", "BOGUS 1"], query="READ?").run(1)
    assert rig.errors[0] == "it refused the setup command 'BOGUS 1'"


@pytest.mark.parametrize(
    ("found", "driver", "channel", "expected"),
    [
        ("hp-53131a", KEYSIGHT, PHASE, "53230A or 53220A, found 'HEWLETT"),
        ("keysight-53220a", KEYSIGHT, FREQUENCY + "tau0 = 1", "53230A, found 'Agilent"),
    ],
)
def test_another_instrument_is_not_set_up(rig, found, driver, channel, expected):
    rig.connect(rig.emulate(found, []), driver, channel=channel).run(1)
    assert rig.errors[0].startswith(f"expected {expected}")
    assert rig.emulator.settings["INPut2:IMPedance"] == 1e6


def test_a_printing_counter_in_the_wrong_function_is_a_fault(rig, feed):
    counter(rig, "hp-53131a-talk-only", [1e-6], channel=FREQUENCY + "tau0 = 1\ngate = 0.5").run(2)
    assert rig.errors[0] == "it prints '1.000,0 us', but its channel's kind is frequency"
    assert rig.samples() == []


@pytest.mark.parametrize(
    "driver", ["keysight-53220a", "hp-53131a", "hp-5370b", "srs-sr620", "pendulum-cnt90"]
)
def test_a_counter_with_dead_time_refuses_to_be_called_gap_free(rig, driver):
    with pytest.raises(TauwatchError, match="s between frequency readings: give its channel a"):
        counter(rig, driver, [], "prologix", FREQUENCY + "tau0 = 1")


def test_a_power_cycle_is_not_forgotten_with_the_reply_that_told_of_it(rig):
    counter(rig, "scpi", [2.5e-7] * 99, setup=["CONF:DC"], query="READ?", scale=1e-6).run(3.5)
    rig.emulator.power_on()
    rig.inject_fault("hang-up")
    assert set(rig.run(9).column("value")) == {2.5e-7}
    assert rig.column("segment")[-1] == 1


def test_a_reading_that_the_timer_missed_is_one_empty_slot(rig):
    emulator = rig.emulate("scpi", np.arange(99) * 1e-9, tau0=1 / 64)
    channel = 'kind = "phase"\ntau0 = 0.015625\nwindows = [10]'
    rig.connect(emulator, "scpi", channel=channel, setup=["CONF:DC"], query="READ?")
    rig.run(4 / 64, tick_s=1 / 64).run(1.5 / 64, tick_s=1.5 / 64).run(4 / 64, tick_s=0.5 / 64)
    assert [sample[1:3] for sample in rig.samples()] == [(k, 0) for k in range(10) if k != 5]


def test_a_5370s_power_cycle_between_two_readings_is_seen(rig):
    channel = 'kind = "phase"\ntau0 = 20'
    counter(rig, "hp-5370b", [2.5e-7] * 199, "prologix", channel, pace="timer").run(24, tick_s=1)
    rig.inject_fault("power-cycle")
    assert set(rig.run(42, tick_s=1).column("value")) == {2.5e-7}
    assert (rig.column("slot"), set(rig.column("segment"))) == ([0, 2], {0})


def test_a_phase_meters_new_measurement_is_a_new_segment(rig):
    counter(rig, "microchip-53100a", [2.5e-7] * 99).run(4)
    rig.emulator.stop()
    rig.run(3).emulator.start()
    assert {(s.value, s.segment) for s in rig.run(4).samples()} == {(2.5e-7, 0), (1.25e-6, 1)}


def test_a_garbled_reading_in_a_block_costs_only_itself(rig):
    counter(rig, KEYSIGHT, np.arange(20) * 1e-9).run(3)
    rig.inject_fault("garbage")
    rig.run(4, tick_s=4)
    assert [sample[1:3] for sample in rig.samples()] == [(k, 0) for k in (0, 1, 2, 4, 5, 6)]
    assert (rig.builder.rejected, rig.errors) == (1, [])
