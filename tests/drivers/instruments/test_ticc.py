import numpy as np
import pytest

from support.reference import shared
from support.rig import PHASE
from support.servers import Feed
from tauwatch.simulation.registry import emulator_for

INTERVALS_PS = np.random.default_rng(0).integers(-3000, 3000, 40)
ONLY_A = PHASE + 'inputs = ["A"]'
BANNER = "\r\n# TAPR TICC Timestamping Counter\r\n# timestamp (seconds)\r\n"


def stamps(*seconds, name="A"):
    return "".join(f"{whole}.000000001000 ch{name}\r\n" for whole in seconds)


def listen(rig, *texts, channel=ONLY_A, rest="", pause_s=1):
    """With the link broken between the texts."""
    rig.connect(Feed(), "tapr-ticc", channel=channel, rest=rest).step()
    for index, text in enumerate(texts):
        if index:
            rig.server.hang_up()
            rig.run(pause_s + 2)
        rig.emulator.send(text)
        rig.step()
    return rig


def ticc(rig, channel=PHASE, intervals_ps=INTERVALS_PS, **options):
    emulator = rig.emulate("tapr-ticc", intervals_ps * 1e-12, **options)
    return rig.connect(emulator, "tapr-ticc", channel=channel)


@pytest.mark.parametrize("firmware", [2017, 2020, 2025])
@pytest.mark.parametrize("mode", ["Timestamp", "Interval", "TimeLab", "Debug"])
def test_every_mode_and_firmware_gives_the_interval(rig, mode, firmware):
    ticc(rig, intervals_ps=10 * INTERVALS_PS, mode=mode, firmware=firmware).run(14)
    if (mode, firmware) == ("Debug", 2025):
        assert "its Debug lines do not name their input" in rig.errors[0]
        assert rig.samples() == []
        return
    assert rig.column("value") == [ps / 1e11 for ps in INTERVALS_PS[:11].tolist()]
    assert (rig.column("slot"), rig.builder.rejected) == (list(range(11)), 0)
    assert rig.instrument.driver.identity.startswith(f"TAPR TICC, {firmware}")


def test_debug_lines_that_are_cut_short_still_time_a_single_input(rig):
    ticc(rig, ONLY_A, np.full(9, np.nan), mode="Debug", running_s=7324).run(5)
    assert rig.column("value") == [0.017700023] * 5
    assert len(rig.samples()[0].reading) == 62


@pytest.mark.parametrize("firmware", [2017, 2025])
def test_100_days_into_its_run_it_keeps_single_picoseconds(rig, firmware):
    ticc(rig, firmware=firmware, running_s=100 * 86400).run(40)
    assert rig.samples()[1].reading.startswith("8640001.017700023000 chA, 8640001.0177")
    assert rig.column("value") == [ps / 1e12 for ps in INTERVALS_PS.tolist()]


def test_its_overflow_is_a_fault_and_stores_no_wrong_time(rig):
    ticc(rig, firmware=2017, running_s=9223369).run(10)
    assert rig.column("value") == [ps / 1e12 for ps in INTERVALS_PS[:4].tolist()]
    assert "overflowed" in rig.errors[0]


def test_the_real_loopback_log_has_its_one_gap(rig):
    emulator = emulator_for(
        "tapr-ticc", shared("formats/ticc-debug-loopback.txt"), None, False, False, rig.clock
    )
    rig.connect(emulator, "tapr-ticc", channel=ONLY_A).run(3)
    assert rig.column("slot") == [*range(999), 1003]
    assert rig.column("value")[::999] == [0.017700023026, 0.017700023045]
    assert (set(rig.column("segment")), set(np.diff(rig.column("tag_ns")) // 10**8)) == (
        {0},
        {10, 50},
    )


def test_printed_wraps_are_counted(rig):
    listen(rig, stamps("98", "99", "00", "01"))
    assert rig.column("slot") == [0, 1, 2, 3]
    assert set(rig.column("segment")) == {0}


def test_a_pair_can_straddle_a_printed_wrap_in_either_order(rig):
    text = "".join(
        f"{(k + 1) % 100:02}.000000000001 chB\r\n{k % 100:02}.999999999998 chA\r\n"
        for k in range(95, 305)
    )
    listen(rig, text, channel=PHASE)
    assert rig.column("value") == [3e-12] * 210
    assert (rig.column("slot")[-1], set(rig.column("segment"))) == (209, {0})


def test_an_outage_of_a_whole_wrap_is_not_closed_up(rig):
    listen(rig, stamps("99", "00", "01"), stamps("02", "03"), pause_s=99)
    assert rig.column("segment") == [0, 0, 0, 1, 1]


@pytest.mark.parametrize("banner", [BANNER, ""], ids=["banner", "multi-TICC"])
def test_a_restart_is_a_new_segment_and_no_step(rig, banner):
    listen(rig, stamps(100, 101), banner + stamps(0, 1))
    assert rig.column("segment") == [0, 0, 1, 1]
    assert rig.column("value") == [1e-9] * 4


def test_a_new_link_alone_is_a_gap(rig):
    listen(rig, stamps(100, 101), stamps(105, 106))
    assert rig.column("slot") == [0, 1, 5, 6]
    assert set(rig.column("segment")) == {0}


@pytest.mark.parametrize(
    "junk", ["--1.000000001000", "12.-00000001000", "9.91E+37", "11.00000001000"]
)
def test_junk_is_rejected_and_counted(rig, junk):
    listen(rig, stamps(10) + f"{junk} chA\r\n" + stamps(12))
    assert (rig.column("slot"), rig.builder.rejected, rig.errors) == ([0, 2], 1, [])


def test_one_multi_ticc_feeds_several_channels(rig):
    lines = [f"{k}.00000000{n}000 ch{name}\n" for k in range(8) for n, name in enumerate("ABCH")]
    del lines[6]  # C at 1 s
    others = {"ch": '["C", "H"]', "ba": '["B", "A"]', "ag": '["A", "G"]'}
    rest = "".join(
        f'[channels.{name}]\ninstrument = "bench"\n{PHASE}inputs = {inputs}\n'
        for name, inputs in others.items()
    )
    listen(rig, "".join(lines), channel=PHASE, rest=rest)
    assert (rig.column("value"), rig.column("value", "ba")) == ([1e-9] * 8, [-1e-9] * 8)
    assert rig.column("slot", "ch") == [0, *range(2, 8)]
    assert (
        rig.instrument.builders[-1].problem == "input G gives no readings, though A, B, C, H does"
    )


def test_a_drifting_input_is_followed_past_half_a_period(rig):
    events = [(k * 10**12, "A") for k in range(50)] + [(k * 103 * 10**10, "B") for k in range(50)]
    text = "".join(f"{100 + ps // 10**12}.{ps % 10**12:012} ch{n}\n" for ps, n in sorted(events))
    assert listen(rig, text, channel=PHASE).column("value") == [3 * k / 100 for k in range(50)]


def test_periods_are_frequency_readings(rig):
    channel = 'kind = "frequency"\ntau0 = 1\nnominal = 1\ninputs = ["B"]'
    ticc(rig, channel, np.array([0, 1000, 3000, np.nan, 0, 0]), mode="Period").run(10)
    assert rig.column("value") == pytest.approx([-1e-9, -2e-9, 0], rel=1e-8, abs=0)
    assert rig.column("slot") == [0, 1, 4]


@pytest.mark.parametrize(
    ("mode", "channel", "fault"),
    [
        ("Period", PHASE, "it is in Period mode"),
        ("Timestamp", 'kind = "frequency"\ntau0 = 1\nnominal = 1\ninputs = ["B"]', "Period mode?"),
    ],
)
def test_periods_and_timestamps_are_not_taken_for_each_other(rig, mode, channel, fault):
    ticc(rig, channel, mode=mode, running_s=50).run(20)
    assert fault in rig.instrument.driver.fault
    assert len(rig.samples()) <= 1


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        ("# No COARSE_CLOCK... is 10 MHz connected?", "no 10 MHz reference"),
        ("# In client mode and waiting for sync...", "waits for its master"),
        ("# null output mode - no data", "Null mode"),
        ("# Poll Character: $", "waits to be polled"),
    ],
)
def test_what_it_says_is_wrong_is_a_fault_until_data_comes(rig, line, fault):
    assert fault in listen(rig, BANNER + line + "\r\n").instrument.driver.fault
    rig.emulator.send(stamps(1, 2))
    assert rig.run(1).instrument.driver.fault is None


def test_inputs_can_differ_in_decimals_and_in_rate(rig):
    text = "".join(
        stamps(k) + "".join(f"{k}.{n:02}000000000 chB\r\n" for n in range(0, 100, 2))
        for k in range(9)
    )
    listen(rig, text)
    assert (len(rig.samples()), rig.builder.rejected, rig.builder.problem) == (9, 0, None)


def test_interval_mode_cannot_serve_a_single_input(rig):
    ticc(rig, ONLY_A, mode="Interval").run(6)
    assert rig.errors[0] == "it is in Interval mode, in which its channels' inputs are A and B"


@pytest.mark.parametrize("running_s", [0, 5000], ids=["from its banner", "joined later"])
@pytest.mark.parametrize("borrows_a_second", [True, False])
def test_the_rewritten_firmwares_bare_intervals_keep_their_sign(rig, borrows_a_second, running_s):
    options = {"rewritten": True, "borrows_a_second": borrows_a_second, "running_s": running_s}
    values = ticc(rig, mode="Interval", **options).run(15).column("value")
    first = 1 if running_s else 0  # one bare number could be a timestamp that lost its name
    assert len(values) >= 12 and min(values) < 0 < max(values)
    assert values == [ps / 1e12 for ps in INTERVALS_PS[first : first + len(values)].tolist()]
    assert rig.errors == []


def test_a_bare_negative_that_could_mean_either_sign_is_not_guessed_at(rig):
    listen(rig, "# time interval ch0->ch1 (seconds)\r\n" + "-1.000000025000\r\n" * 6, channel=PHASE)
    assert rig.samples() == []
    assert "use Timestamp mode" in rig.instrument.driver.fault


def test_timestamps_that_lost_their_names_are_not_taken_for_intervals(rig):
    listen(rig, "".join(f"{k}.000000001000\r\n" for k in range(50, 60)), channel=PHASE)
    assert (rig.samples(), rig.builder.rejected) == ([], 10)


@pytest.mark.parametrize("wrap_digits", [0, 2])
def test_the_hat_modes_plain_third_channel_declares_no_restart(rig, wrap_digits):
    options = {"rewritten": True, "running_s": 80, "wrap_digits": wrap_digits}
    ticc(rig, PHASE + "absolute = false", mode="TimeLab", **options).run(40, tick_s=2)
    assert rig.column("value") == [ps / 1e12 for ps in INTERVALS_PS.tolist()]
    assert (set(rig.column("segment")), rig.errors) == ({0}, [])


@pytest.mark.parametrize("running_s", [0, 5000], ids=["from its banner", "joined later"])
def test_binary_mode_is_named_as_the_fault(rig, running_s):
    ticc(rig, intervals_ps=np.zeros(300), mode="Binary", rewritten=True, running_s=running_s)
    rig.run(4).run(200, tick_s=50)
    assert "Binary mode" in rig.instrument.driver.fault
    assert rig.samples() == []


def test_junk_among_bare_intervals_costs_only_itself(rig):
    listen(rig, "# time interval\r\n0.000000001000\r\n0.0\xf8\r\n0.000000003000\r\n", channel=PHASE)
    assert (rig.column("value"), rig.builder.rejected) == ([1e-9, 3e-9], 1)
