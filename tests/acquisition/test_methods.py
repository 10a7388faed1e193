"""Wraps, dual mixers, beats and reduction, against clocks whose phase is known in closed form."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.channel import Channel
from support.lab import make_config
from support.servers import Feed
from tauwatch.storage.journal import Journal
from tauwatch.storage.series import Series

CARRIER_HZ = 10**7
DMTD = {"carrier": 10e6, "beat": 10.0, "offset": "below"}


class DualMixer:
    """Clocks A and B are sin 2 pi f0 (t + x), and the offset oscillator is 10 Hz to one side."""

    def __init__(self, offset, y_a, y_b, ahead_s=Fraction(3, 10**9)):
        side = 1 if offset == "below" else -1
        # Each beat's phase in cycles, as a frequency and a start.
        self.beats = {
            "A": (10 + side * CARRIER_HZ * y_a, side * CARRIER_HZ * ahead_s),
            "B": (10 + side * CARRIER_HZ * y_b, Fraction(0)),
        }
        self.phase_s = lambda t: float(ahead_s + (y_a - y_b) * t)

    def crossings(self, name, until_s):
        hz, cycles = self.beats[name]
        return [(n - cycles) / hz for n in range(10, int(until_s * hz))]

    def interval_s(self, start_s):
        hz, cycles = self.beats["B"]
        return -(hz * start_s + cycles) % 1 / hz


def assert_follows(values, truth):
    assert abs(truth[-1] - truth[0]) > 10 / CARRIER_HZ, "ten spillovers"
    error_s = np.array(values) - truth
    assert np.abs(error_s - np.round(error_s[0] * CARRIER_HZ) / CARRIER_HZ).max() < 1e-15


@pytest.mark.parametrize("offset", ["below", "above"])
@pytest.mark.parametrize("y", [Fraction(5, 10**9), Fraction(-5, 10**9)], ids=["fast", "slow"])
@pytest.mark.parametrize("driver", ["keysight-53230a", "tapr-ticc"])
def test_a_dmtd_follows_the_phase_to_a_femtosecond(rig, driver, y, offset):
    """The counter is told the stop input's beat. From timestamps, it is measured."""
    y_b = Fraction(2, 10**9) if driver == "tapr-ticc" else 0
    mixer = DualMixer(offset, y + y_b, y_b)
    starts = mixer.crossings("A", 220)
    channel = f"""kind = "phase"
        tau0 = 0.1
        dmtd = {{ carrier = 10e6, beat = 10.0, offset = "{offset}" }}"""
    if driver == "tapr-ticc":
        events = [(t, "A") for t in starts] + [(t, "B") for t in mixer.crossings("B", 221)]
        rig.connect(Feed(), driver, channel=channel).step()
        ps = [(int(t * 10**12), name) for t, name in sorted(events)]
        rig.emulator.send("".join(f"{t // 10**12}.{t % 10**12:012} ch{n}\r\n" for t, n in ps))
        rig.run(2)
        starts = [t for t in starts if t >= mixer.crossings("B", 2)[0]]
    else:
        intervals = [float(round(mixer.interval_s(t), 12)) for t in starts]
        rig.connect(rig.emulate(driver, intervals, 0.1), driver, channel=channel)
        rig.run(230, tick_s=230)
    assert_follows(rig.column("value"), [mixer.phase_s(t) for t in starts])
    assert (rig.column("slot")[-1], set(rig.column("segment"))) == (len(starts) - 1, {0})


@pytest.mark.parametrize(("offset", "reading_s"), [("below", 0.003), ("above", 0.097)])
def test_a_clock_3_ns_ahead(journal, offset, reading_s):
    channel = Channel(journal, 0.1, dmtd=DMTD | {"offset": offset}).series_of([reading_s])
    assert channel.column("value") == [3e-9]


@pytest.mark.parametrize(
    ("keys", "readings", "expected"),
    [
        ({"wrap": "100ns"}, [97e-9, 99e-9, 1e-9, 3e-9], [97e-9, 99e-9, 101e-9, 103e-9]),
        ({"wrap": "1s"}, [0.999999998, 0.000000001], [0.999999998, 1.000000001]),
        ({"wrap": 1e-7}, [1e-9, 99e-9, 1e-9, 99e-9], [1e-9, -1e-9, 1e-9, -1e-9]),
        ({"wrap": 1e-7, "delay": "98ns"}, [99e-9, 1e-9], [1e-9, 3e-9]),
        ({"delay": "-2.5ns"}, [1e-9], [3.5e-9]),
        ({}, [0.999999998, 0.000000001], [0.999999998, 0.000000001]),
    ],
)
def test_wraps_and_delays(journal, keys, readings, expected):
    channel = Channel(journal, **keys).series_of(readings)
    assert channel.column("value") == pytest.approx(expected, rel=1e-15, abs=1e-22)
    assert set(channel.column("segment")) == {0}


@pytest.mark.parametrize(
    ("y", "gap", "change", "joined"),
    [
        (1e-9, 150, 0, True),
        (1e-9, 2000, 0, False),
        (1e-12, 1000, 0, True),
        (1e-12, 10000, 0, False),
        (1e-12, 100, 40e-9, False),
    ],
)
@pytest.mark.parametrize("restart", [False, True])
def test_cycles_are_counted_across_a_gap_only_where_that_is_sure(
    journal, y, gap, change, joined, restart
):
    seconds = np.r_[0:50, gap + 50 : gap + 60] - 20000
    x = y * (seconds + 20000) + change * (seconds > gap - 20000)
    channel = Channel(journal, wrap=1e-7).series_of(x[:50] % 1e-7, seconds[:50])
    channel = Channel(journal, wrap=1e-7) if restart else channel
    channel.series_of(x[50:] % 1e-7, seconds[50:])
    assert channel.column("segment") == [0] * 50 + [not joined] * 10
    if joined:
        assert channel.column("value") == pytest.approx(x, abs=1e-20)


def test_a_spike_of_half_a_period_slips_no_cycle_unmarked(journal):
    channel = Channel(journal, wrap=1e-7).series_of(np.array([2, 2, 2, 2, 51, 0, 0]) * 1e-9)
    assert channel.column("segment") == [0, 0, 0, 0, 1, 2, 2]


@given(
    step=st.floats(-0.45, 0.45),
    gaps=st.lists(st.integers(1, 3000), max_size=4),
    seed=st.integers(0, 99),
)
def test_within_a_segment_unwrapped_phase_is_the_truth(tmp_path_factory, step, gaps, seed):
    slots = np.cumsum([n for gap in [1, *gaps] for n in [gap] + [1] * 20]) - 20000
    x = 1e-7 * (step * slots + np.random.default_rng(seed).normal(0, 0.002, len(slots)))
    with Journal(tmp_path_factory.mktemp("journal")) as journal:
        channel = Channel(journal, wrap=1e-7).series_of(x % 1e-7, slots)
        joined = np.diff(channel.column("segment")) == 0
        assert np.diff(channel.column("value") - x)[joined] == pytest.approx(0, abs=1e-15)
    assert joined.sum() >= 19 * (1 + len(gaps))


@pytest.mark.parametrize(
    ("offset", "reads", "reading", "expected"),
    [
        ("below", "frequency", "10.00001", 1e-12),
        ("above", "frequency", "10.00001", -1e-12),
        ("below", "period", "0.08", 2.5e-7),
        ("above", "period", "0.125", 2e-7),
    ],
)
def test_a_beat_becomes_fractional_frequency(journal, offset, reads, reading, expected):
    mixer = DMTD | {"offset": offset, "reads": reads}
    channel = Channel(journal, 0.2, kind="frequency", gate=0.1, heterodyne=mixer)
    assert channel.series_of([reading, "0"]).column("value") == [expected]
    assert (channel.builder.rejected, channel.series.measurement.dead_time_ratio) == (1, 2)


@pytest.mark.parametrize(
    ("by", "slots", "values"), [("pick", [0, 1, 3], [0, 4, 12]), ("average", [0, 3], [1.5, 13.5])]
)
def test_reduction_fills_nothing_in(journal, by, slots, values):
    readings = [None if k in (6, 8) else k for k in range(16)]
    channel = Channel(journal, 4, reduce={"spacing": 1, "by": by}).series_of(readings)
    assert (channel.column("slot"), channel.column("value")) == (slots, values)


def test_tags_that_step_back_break_a_reduced_channel_too(journal):
    channel = Channel(journal, reduce={"spacing": 0.1, "by": "pick"})
    channel.series_of(range(50)).series_of(range(50, 90), np.arange(40, 80) / 10)
    joined = np.diff(channel.column("segment")) == 0
    assert set(np.diff(channel.column("value"))[joined]) == {10}
    assert (len(channel.samples), channel.builder.slots.duplicates) == (9, 0)


@pytest.mark.parametrize("step_s", [1e-9, 2e-8])
@pytest.mark.parametrize("by", ["pick", "average"])
def test_reduction_follows_unwrapping_and_goes_on_after_a_restart(journal, by, step_s):
    keys = {"wrap": 1e-7, "reduce": {"spacing": 0.1, "by": by}}
    x = step_s * np.arange(400)
    Channel(journal, **keys).series_of(x[:205] % 1e-7)
    channel = Channel(journal, **keys).series_of(x % 1e-7)  # its logger starts over
    expected = x[::10] if by == "pick" else x.reshape(-1, 10).mean(axis=1)
    assert channel.column("value") == pytest.approx(expected, abs=1e-20)
    assert (channel.column("slot"), set(channel.column("segment"))) == (list(range(40)), {0})


@pytest.mark.parametrize(("by", "ratio"), [("pick", 10), ("average", 1)])
def test_picked_frequency_has_dead_time_and_averaged_has_none(journal, by, ratio):
    channel = Channel(journal, 10, kind="frequency", reduce={"spacing": 1, "by": by})
    assert channel.series.measurement.dead_time_ratio == ratio


@pytest.mark.parametrize(
    ("instrument", "channel"), [("scale = 1e-9", ""), ("", "delay = 1e-9"), ("", "wrap = 1")]
)
def test_a_change_of_method_begins_a_series(tmp_path, journal, instrument, channel):
    Channel(journal).series_of([1, 2])
    config = make_config(
        tmp_path,
        instrument=f'driver = "text"\n{instrument}',
        channel=f'kind = "phase"\ntau0 = 1\n{channel}',
    )
    assert list(Series.current(journal, "c", config.measurement_of("cs1"))) == []
