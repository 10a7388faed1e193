"""A counter behind a switch: each sample is its own clock's phase, at the time of its tag."""

import numpy as np
import pytest
from pytest import approx

from support.scan import VOLTMETER, Scan, ramps
from tauwatch.service.runtime.status import status_of

ROUND = {"tau0": 20}  # which divides the tests' starting time, so a round begins at 0.3 s
CRYSTAL = 1e-8  # an offset at which a reading of the wrong second shows as a step


@pytest.fixture
def scan(tmp_path, request):
    def open_scan(phases=None, channel=ROUND, **options):
        opened = Scan(tmp_path, phases or ramps(4, 700), channel, **options)
        request.addfinalizer(opened.close)
        return opened

    return open_scan


def noisy(phases, seed=0, rms_s=2e-11):
    random = np.random.default_rng(seed)
    return [phase_s + rms_s * random.normal(size=len(phase_s)) for phase_s in phases]


def assert_all_true(lab):
    for port in range(len(lab.phases)):
        assert lab.errors_s(port) == approx(0, abs=1e-14)


def segments(lab, port):
    return len({sample.segment for sample in lab.samples(port)})


@pytest.mark.parametrize(
    ("driver", "switch", "keys"),
    [
        ("keysight-53230a", "keysight", {}),
        ("srs-sr620", "mini-circuits", {}),
        ("hp-53131a", "tapr-tass", {}),
        ("pendulum-cnt90", "keysight", {}),
        ("scpi", "keysight", VOLTMETER),
    ],
)
def test_each_channel_has_its_place_and_dead_signals_cost_only_their_own(
    scan, driver, switch, keys
):
    phases = ramps(4, 200)
    phases[1][20:60] = np.nan
    phases[2][40:60] = np.nan
    lab = scan(phases, driver=driver, switch=switch, **keys).run(55)
    assert "no sample" in status_of(lab.lab).channels["c1"].error
    lab.run(100)
    assert [lab.slots(port) for port in range(4)] == [
        [0, 1, 2, 3, 4],
        [0, 3, 4],
        [0, 1, 3, 4],
        [0, 1, 2, 3, 4],
    ]
    assert lab.seconds(3) == approx(np.arange(11, 100, 20), abs=0.13)
    assert lab.faults == {None}
    assert status_of(lab.lab).channels["c1"].error is None
    assert_all_true(lab)


def test_a_visit_averages_across_a_wrap_and_is_tagged_at_its_middle(scan):
    rising_s = -6.5e-9 + 1e-9 * np.arange(100)  # it passes zero within the second channel's visit
    phases = [np.full(100, 5e-8), (rising_s - 2e-9) % 1e-7]
    lab = scan(phases, ROUND | {"average": 4, "wrap": "100ns", "delay": "10ns"}).run(40)
    assert lab.seconds(1) == approx([9.5, 29.5], abs=0.01)  # the pulses 8 to 11
    assert [s.value % 1e-7 for s in lab.samples(1)] == approx([91e-9, 11e-9], abs=1e-18)
    assert [s.value for s in lab.samples(0)] == approx([4e-8, 4e-8], abs=1e-18)


@pytest.mark.parametrize("switch", ["keysight", "mini-circuits", "tapr-tass"])
@pytest.mark.parametrize("fault", ["failed-selection", "power-cycle", "silence", "late-reply"])
def test_a_fault_of_the_switch_at_any_moment_of_a_visit_gives_only_a_gap(scan, switch, fault):
    lab = scan(switch=switch, switch_keys={"cross_check": False})
    for turn in range(6):
        lab.run(40 * turn + 3.25 + turn / 2).switch.inject_fault(fault)
    lab.run(240)
    assert_all_true(lab)
    for port in range(4):
        assert {*range(1, 12, 2)} <= set((lab.seconds(port) // 20).astype(int))
        assert segments(lab, port) == 1
    assert len(lab.slots(2)) == 6


@pytest.mark.parametrize("switch", ["keysight", "mini-circuits", "tapr-tass"])
def test_a_power_cycle_that_ends_within_the_visit_voids_it(scan, switch):
    lab = scan(switch=switch, switch_keys={"cross_check": False})
    lab.run(24.5).switch.emulator.power_on()
    assert [lab.run(60).slots(port) for port in range(3)] == [[0, 1, 2], [0, 2], [0, 1, 2]]
    assert_all_true(lab)


@pytest.mark.parametrize(
    ("driver", "keys", "fault"),
    [
        *((driver, {}, "late-reply") for driver in ("keysight-53230a", "srs-sr620")),
        *(("hp-53131a", {}, fault) for fault in ("late-reply", "power-cycle", "silence")),
        *(("scpi", VOLTMETER | {"ieee488": False}, fault) for fault in ("late-reply", "silence")),
    ],
)
def test_a_late_or_lost_reply_of_the_counter_is_filed_under_no_other_clock(
    scan, driver, keys, fault
):
    lab = scan(ramps(6, 700), driver=driver, switch_keys={"cross_check": False}, **keys)
    for turn in range(6):
        lab.run(40 * turn + 0.25 + turn / 2).counter.inject_fault(fault)
    lab.run(240)
    assert_all_true(lab)
    for port in range(6):
        assert {*range(1, 12, 2)} <= set((lab.seconds(port) // 20).astype(int))


def test_a_reply_that_comes_late_within_its_visit_is_a_gap(scan):
    lab = scan(ramps(2, 200, CRYSTAL), {"tau0": 40}, switch_keys={"visit": 20})
    lab.run(41.5).counter.inject_fault("late-reply")
    assert lab.run(130).slots(0) == [0, 2, 3]
    assert_all_true(lab)


def test_a_counter_that_hangs_on_a_dead_signal_at_the_start_is_released(scan):
    phases = ramps(3, 200)
    phases[0][:] = np.nan
    lab = scan(phases, driver="hp-53131a")
    lab.counter.write(b"FUNC 'TINT 1,2';:READ?\n")  # as an earlier run left it
    assert lab.run(60).slots(2)[:2] == [0, 1]
    assert_all_true(lab)


def test_the_instrument_has_a_fault_only_when_every_visit_fails(scan):
    lab = scan().run(19)
    lab.switch.emulator.answer = lambda line: ""
    assert lab.run(27).lab.instruments["counter"].driver.fault is None
    fault = lab.run(39).lab.instruments["counter"].driver.fault
    assert fault == "the switch did not answer ROUT:CLOS? (@114)"


def test_pulses_that_race_the_arming_are_read_at_one_second_of_each_round(scan):
    lab = scan(ramps(1, 900, CRYSTAL), pulses_at_s=0.55, tick_s=1 / 32)
    for turn in range(20):  # the switch is now quicker than the pulse, and now slower
        lab.run(20 * turn + 0.25).clock.seconds += 0.15 * (turn % 3 != 1)
    steps_s = np.diff([sample.value for sample in lab.samples(0)])
    assert steps_s == approx(np.full(18, 20 * CRYSTAL), abs=1e-15)


def test_a_restart_and_a_reload_leave_the_places_and_the_segments_alone(scan):
    lab = scan(noisy(ramps(5, 700, CRYSTAL)))
    added = lab.channels.pop("c4")
    lab.run(100)
    del lab.channels["c1"]
    lab.reload()
    lab.run(140).channels = {"c4": added} | lab.channels
    lab.reload()
    lab.run(200).stop().clock.seconds += 45.6
    lab.run(300)
    for port, second in [(0, 2), (4, 5), (2, 8), (3, 11)]:  # the new one has the free place
        assert lab.seconds(port) == approx(
            lab.seconds(port)[0] + 20 * np.array(lab.slots(port)), abs=0.13
        )
        assert lab.seconds(port)[0] % 20 == approx(second, abs=0.13)
        assert lab.errors_s(port) == approx(0, abs=1e-14)
        assert segments(lab, port) == 1


def test_a_start_in_the_middle_of_a_long_visit_waits_for_the_next(scan):
    lab = scan(noisy(ramps(1, 200, CRYSTAL)), switch_keys={"visit": 20}).run(30).stop()
    lab.clock.seconds = 43
    assert lab.run(90).seconds(0) == approx([2, 22, 62, 82], abs=0.13)
    assert segments(lab, 0) == 1


def test_a_place_that_moves_breaks_the_phase_only_of_a_clock_that_would_show_it(scan):
    phases = noisy([ramps(3, 9000, offset)[port] for port, offset in enumerate([0, 0, CRYSTAL])])
    lab = scan(phases, {"tau0": 400}, tick_s=0.25).run(18 * 400)
    lab.instrument["switch"]["visit"] = 80
    lab.reload()
    lab.run(22 * 400)
    assert [segments(lab, port) for port in range(3)] == [1, 1, 2]
    assert lab.slots(1) == lab.slots(2) == [*range(22)]
    assert_all_true(lab)
    on_time_line = lab.lab.series["c2"].after(-1, 100)["tag_ns"].tolist()
    assert on_time_line == [sample.tag_ns for sample in lab.samples(2)]


def test_a_fast_instrument_has_visits_that_shrink_to_fit(scan):
    lab = scan(ramps(10, 100, 0), {"tau0": 5}, driver="scpi", tick_s=1 / 64, **VOLTMETER).run(20.4)
    assert [lab.slots(port) for port in range(10)] == [[0, 1, 2, 3]] * 10
    assert_all_true(lab)


def test_scanned_frequency_is_corrected_for_its_dead_time(scan):
    """For random walk FM, ADEV with dead time is sqrt((3r - 1)/2) too high (Barnes and Allan)."""
    random, ratio = np.random.default_rng(1), 4
    y = np.cumsum(1e-12 * random.normal(size=1700))
    phase_s = np.r_[0, np.cumsum((y[1:] + y[:-1]) / 2)]
    channel = {"kind": "frequency", "tau0": ratio, "gate": 1, "nominal": 1e7, "noise": "rwfm"}
    lab = scan([phase_s], channel, driver="hp-53131a", tick_s=0.25).run(1600)
    lab.analyse()
    point = lab.lab.monitors["c0"].stability("1h").statistics["oadev"][0]
    assert len(lab.slots(0)) == 400
    assert (point.tau, point.raw / point.value) == (1, approx(np.sqrt(5.5), rel=0.01))
    assert point.value == approx(1e-12 / np.sqrt(3), rel=0.1, abs=0)


@pytest.mark.parametrize("driver", ["srs-sr620", "hp-53131a", "pendulum-cnt90"])
def test_a_dead_signal_costs_a_scan_of_frequency_only_its_own_visit(scan, driver):
    phases = [offset * np.arange(100) for offset in (1e-9, np.nan, 3e-9)]
    channel = {"kind": "frequency", "tau0": 10, "gate": 1, "nominal": 1e7}
    lab = scan(phases, channel, driver=driver).run(40)
    assert [lab.slots(port) for port in range(3)] == [[0, 1, 2, 3], [], [0, 1, 2, 3]]
    assert [sample.value for sample in lab.samples(2)] == approx([3e-9] * 4, rel=1e-3, abs=0)
    assert lab.faults == {None}


def stick(lab, port):
    """Have the contacts stay on a port, while the switch reports what it is told."""
    signal = lab.counter.emulator._setup.signal
    signal._ports = dict.fromkeys(signal._ports, signal._ports[port])


def test_a_relay_that_sticks_unreported_is_seen_in_the_readings_even_after_a_restart(scan):
    lab = scan(noisy(ramps(4, 900)), ROUND | {"delay": "100ns"})
    lab.channels["c2"]["delay"] = "-40ns"
    stick(lab.run(119).stop(), 2)
    lab.run(800)
    assert [len(lab.slots(port)) for port in range(4)] == [6, 6, 40, 6]
    assert "it read the clock of c2" in status_of(lab.lab).channels["c0"].error


def test_a_clock_that_is_set_to_a_noisier_one_is_soon_believed(scan):
    quiet_s, receiver_s = noisy(ramps(1, 900, 0)), noisy(ramps(2, 900, 0), 1, 1e-8)[1]
    quiet_s[0][400:] += 1e-6
    lab = scan([*quiet_s, receiver_s]).run(880)
    assert lab.slots(0) == [*range(20), *range(35, 44)]


def test_steps_of_a_clock_and_of_the_reference_pass_the_cross_check(scan):
    phases = noisy(ramps(4, 400))
    phases[1][150:] += 3e-7
    for phase_s in phases:
        phase_s[250:] += 5e-8
    lab = scan(phases).run(380)
    assert [lab.slots(port) for port in range(4)] == [[*range(19)]] * 4


def test_a_step_of_the_reference_onto_the_next_clocks_costs_no_sample(scan):
    phases = noisy([phase_s + 5e-7 * (port == 0) for port, phase_s in enumerate(ramps(4, 300))])
    for phase_s in phases:
        phase_s[200:] += 1e-6
    lab = scan(phases).run(280)
    assert [lab.slots(port) for port in range(4)] == [[*range(14)]] * 4
