"""The ways in which real counters differ from what their commands suggest."""

import numpy as np
import pytest

from support.lab import make_config
from support.rig import PHASE, toml
from tauwatch.drivers.transports.transcript import Transcript
from tauwatch.model.errors import TauwatchError

GATED = 'kind = "frequency"\nnominal = 10e6\ntau0 = 2\ngate = 1\n'
GAP_FREE = 'kind = "frequency"\nnominal = 10e6\ntau0 = 1\n'
NANOSECONDS = np.arange(99) * 1e-9


def counter(rig, driver, values, link="prologix", channel=PHASE, options=None, **keys):
    return rig.connect(rig.emulate(driver, values, **options or {}), driver, link, channel, **keys)


@pytest.mark.parametrize("loses_writes", [True, False])
def test_a_5370_reads_frequency_over_the_whole_gate(rig, loses_writes):
    options = {"loses_writes": loses_writes}
    counter(rig, "hp-5370b", [10_000_000.125] * 20, channel=GATED, options=options).run(8)
    assert rig.errors == []
    assert rig.emulator.gate_or_sample_size == "GT4"
    assert rig.column("value") == [1.25e-8] * 2
    assert rig.samples()[0].reading == "FRQ= 1.00000001250E+07"


def test_a_5370_that_missed_its_gate_code_gives_no_sample(rig):
    emulator = rig.emulate("hp-5370b", [10_000_000.125] * 20)
    emulator.busy_after_fn3_s = 1.2
    rig.connect(emulator, "hp-5370b", "prologix", GATED).run(8)
    assert rig.samples() == []
    assert "sooner than its gate allows" in rig.errors[0]


@pytest.mark.parametrize(("driver", "level"), [("hp-5370a", "0.50"), ("hp-5370b", "1.00")])
def test_each_5370_takes_its_default_level(rig, driver, level):
    counter(rig, driver, NANOSECONDS).run(4)
    assert rig.errors == []
    assert (rig.emulator.settings["TA"], rig.emulator.settings["TO"]) == (level, level)


def test_a_level_that_a_5370a_refuses_is_named(rig):
    counter(rig, "hp-5370a", NANOSECONDS, level=1.0).run(2)
    assert "a 5370A takes a level from -1.3 to 0.5 V" in rig.errors[0]


@pytest.mark.parametrize("pace", ["pulses", "timer"])
def test_a_5370_that_is_switched_to_int_while_it_runs_stores_no_more(rig, pace):
    before = counter(rig, "hp-5370b", NANOSECONDS, pace=pace).run(5).samples()
    rig.emulator.is_switched_to_external = False
    assert rig.run(4).samples() == before != []
    assert "its reference switch is on INT" in rig.errors[0]


def test_a_keysight_waits_for_its_reference_without_resets_or_writes_to_flash(rig, monkeypatch):
    monkeypatch.setattr("tauwatch.simulation.device.FAULT_S", 30)
    counter(rig, "keysight-53230a", NANOSECONDS, "socket").run(3)
    resets = rig.emulator.resets
    rig.inject_fault("lost-reference")
    rig.run(28, tick_s=2)
    assert rig.emulator.resets == resets
    assert all("external reference" in error for error in rig.errors)
    rig.run(10, tick_s=1)
    assert (rig.instrument.driver.fault, rig.emulator.resets) == (None, resets + 1)
    assert (rig.emulator.timeout_s, rig.emulator.flash_writes) == (3, 1)


@pytest.mark.parametrize(
    ("channel", "keys"),
    [(PHASE, {"pace": "timer"}), (GATED, {}), (GAP_FREE, {})],
    ids=["timer", "gated", "gap-free"],
)
def test_a_keysight_begins_a_new_run_when_its_count_is_used_up(rig, monkeypatch, channel, keys):
    monkeypatch.setattr("tauwatch.drivers.instruments.keysight_53230a._LARGEST_COUNT", 5)
    value = 2.5e-7 if channel == PHASE else 10e6
    counter(rig, "keysight-53230a", [value] * 99, "socket", channel, **keys).run(24, tick_s=1)
    assert rig.errors == []
    assert rig.samples()[-1].tag_ns > rig.clock().utc_ns - 4e9
    assert channel != PHASE or set(rig.column("segment")) == {0}


@pytest.mark.parametrize("driver", ["keysight-53230a", "hp-53131a", "pendulum-cnt90"])
def test_refused_settings_are_tried_again_once_a_minute(rig, driver):
    counter(rig, driver, [], "socket", setup=["BOGUS"]).run(80, tick_s=4)
    resets = rig.emulator.resets
    assert rig.run(120, tick_s=20).emulator.resets == resets + 2


@pytest.mark.parametrize("link", ["serial", "prologix"])
def test_a_wrong_level_does_not_lock_an_sr620(rig, link):
    counter(rig, "srs-sr620", NANOSECONDS, link, level=4.0, timeout=0.5).run(12, tick_s=1)
    assert set(rig.errors) == {"no signal: check its inputs, and the trigger level"}
    assert rig.emulator.resets == 2, "one at power-on, and one at the first link"
    rig.instrument.close()
    keys = {"driver": "srs-sr620", "timeout": 0.5} | rig.server.settings
    resource = keys.pop("resource")
    rig.start(make_config(rig.folder, resource=resource, instrument=toml(keys))).run(8)
    assert len(rig.samples()) >= 3


def test_an_sr620_with_fast_pulses_is_polled_only_until_it_has_triggered(rig):
    rig.transcript = Transcript(rig.clock)
    emulator = rig.emulate("srs-sr620", NANOSECONDS, tau0=0.125)
    rig.connect(emulator, "srs-sr620", "serial", 'kind = "phase"\ntau0 = 0.125').run(
        1, tick_s=0.125
    )
    assert rig.column("value") == pytest.approx(NANOSECONDS[:8])
    assert "".join(rig.transcript).count("*OPC") == 1


def test_an_sr620_that_another_program_left_with_its_own_terminator_is_read(rig):
    emulator = rig.emulate("srs-sr620", NANOSECONDS)
    emulator.answer("ENDT 13,69")
    assert len(rig.connect(emulator, "srs-sr620", "serial", timeout=0.5).run(3).samples()) == 3


def test_an_sr620_that_another_program_left_waiting_asks_for_its_panel(rig):
    emulator = rig.emulate("srs-sr620", NANOSECONDS)
    emulator.answer("SRCE 0;LEVL 1,4;STRT;*WAI")
    rig.connect(emulator, "srs-sr620", "serial", timeout=0.1).step()
    assert "press RESET" in rig.errors[0]


@pytest.mark.parametrize("unit", ["hp-53131a", "hp-53132a"], ids=["STOP", "ESTOP"])
def test_a_53132a_reads_intervals_with_either_set_of_arming_commands(rig, unit):
    rig.connect(rig.emulate(unit, NANOSECONDS), "hp-53132a", "prologix").run(3)
    assert (rig.errors, len(rig.samples())) == ([], 3)


def test_a_cnt91_that_another_program_left_with_small_fetches_keeps_up(rig):
    emulator = rig.emulate("pendulum-cnt91", [10e6] * 999)
    emulator.answer("FORM:SMAX 4")
    rig.connect(emulator, "pendulum-cnt91", channel=GAP_FREE.replace("= 1\n", "= 0.03125\n"))
    assert len(rig.run(3).samples()) >= 64


def test_a_cnt91_reads_on_when_its_timestamps_overflow_after_106_days(rig):
    emulator = rig.emulate("pendulum-cnt91", 10e6 + np.arange(99) * 1e-3)
    emulator.running_s = 9_223_367
    rig.connect(emulator, "pendulum-cnt91", channel=GAP_FREE).run(12)
    assert rig.errors == []
    assert rig.column("slot") == [round(y * 1e10) for y in rig.column("value")] == [*range(12)]


@pytest.mark.parametrize("link", ["prologix", "vxi11"])
def test_an_instrument_that_never_sets_mav_is_read(rig, link):
    emulator = rig.emulate("scpi", NANOSECONDS)
    emulator.sets_mav = False
    rig.connect(emulator, "scpi", link, setup=["CONF:DC"], query="READ?", timeout=0.5).run(3)
    assert (rig.errors, len(rig.samples())) == ([], 4)


@pytest.mark.parametrize(
    ("driver", "least_s"),
    [("hp-53131a", 1e-3), ("keysight-53220a", 1e-4), ("keysight-53230a", 1e-6)],
)
def test_a_gate_that_is_too_short_is_refused_in_the_config(tmp_path, driver, least_s):
    def load(gate_s):
        channel = f'kind = "frequency"\nnominal = 10e6\ntau0 = 1\ngate = {gate_s}'
        return make_config(tmp_path, instrument=f'driver = "{driver}"', channel=channel)

    load(least_s)
    with pytest.raises(TauwatchError, match=f"its gate is at least {least_s:g} s"):
        load(least_s / 2)


@pytest.mark.parametrize(("reference_hz", "own_offset"), [(None, 0), (5e6, 1e-15)])
def test_a_tsc_warns_of_its_own_slope_which_second_differences_lose(rig, reference_hz, own_offset):
    emulator = rig.emulate("tsc-5120a", NANOSECONDS**2 * 1e9)
    emulator.reference_hz, emulator.own_offset = reference_hz, own_offset
    rig.connect(emulator, "tsc-5120a", carrier=reference_hz or 10e6).run(6)
    assert np.diff(rig.column("value"), 2) == pytest.approx([2e-9] * 4, abs=1e-20)
    (caveat,) = rig.instrument.settings.caveats(rig.builder.channel)
    assert all(word in caveat for word in ("frequency offset", "MTIE", "reference"))
