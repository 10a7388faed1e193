"""Absolute readings stay in one segment, wherever their slots can be counted."""

import numpy as np
import pytest

from support.channel import GARBLED, Channel
from support.hand_lab import ABSOLUTE, HandLab, reading
from support.lab import make_config
from tauwatch.model.errors import TauwatchError
from tauwatch.model.samples import BREAK, SEGMENT_MARK
from tauwatch.service.cli.config_file import read_config

NOISE_S = 35e-12 * np.random.default_rng(0).normal(size=100_000)
CRYSTAL_S = NOISE_S + 1e-8 * np.arange(len(NOISE_S))


def fed(channel, seconds, values=NOISE_S, late_s=0.0):
    tau0 = channel.builder.channel.readings.tau0_s
    for k in seconds:
        channel.arrive(k * tau0 + late_s, reading(values[k], k))
    return channel


def segments(channel):
    return len(set(channel.column("segment")))


def restarted(rig, after_s):
    """Stop the service while the emulator goes on, and start it again."""
    rig.instrument.close()
    rig.samples()
    rig.clock.seconds += after_s
    return rig.start(read_config(rig.folder / "lab.toml"))


@pytest.mark.parametrize(
    ("driver", "link", "inputs", "count"),
    [
        ("keysight-53230a", "socket", "", 1),
        ("hp-53131a", "prologix", "", 1),
        ("tapr-ticc", "socket", "", 1),
        ("tapr-ticc", "socket", 'inputs = ["A"]', 2),
        ("keysight-53230a", "socket", "absolute = false", 2),
        ("microchip-53100a", "socket", "", 2),
    ],
)
def test_a_restart_of_nine_seconds_is_a_gap_for_a_counter(rig, driver, link, inputs, count):
    x = 2.5e-7 + 1e-9 * np.arange(99)
    rig.connect(rig.emulate(driver, x), driver, link, f'kind = "phase"\ntau0 = 1\n{inputs}').run(6)
    samples = restarted(rig, 9).run(6).samples()
    assert len({sample.segment for sample in samples}) == count
    assert samples[-1].slot - len(samples) >= 7
    if count == 1:  # each value says which pulse it is
        pulses = [round((sample.value - samples[0].value) / 1e-9) for sample in samples]
        assert pulses == [sample.slot for sample in samples]


@pytest.mark.parametrize("gap", [9, 3000, 90_000])
@pytest.mark.parametrize("interruption", ["restart", "new link", "silence"])
def test_a_gap_on_the_grid_is_counted_however_long(journal, gap, interruption):
    channel = fed(Channel(journal, absolute=True), range(50), CRYSTAL_S)
    assert len(channel.samples) == 50
    if interruption == "restart":
        channel = Channel(journal, clock=channel.clock, absolute=True)
    elif interruption == "new link":
        channel.arrive(49.5, BREAK)
    fed(channel, range(50 + gap, 60 + gap), CRYSTAL_S, late_s=0.1)
    assert channel.column("slot") == [*range(50), *range(50 + gap, 60 + gap)]
    assert segments(channel) == 1


@pytest.mark.parametrize(("values", "count"), [(NOISE_S, 1), (CRYSTAL_S, 2)], ids=["cs", "xo"])
@pytest.mark.parametrize("doubt", ["off the grid", "fast", "a burst", "a garbled line"])
def test_a_doubtful_count_is_a_break_only_where_it_would_show(journal, doubt, values, count):
    tau0 = 0.1 if doubt in ("fast", "a garbled line") else 1
    channel = fed(Channel(journal, tau0, absolute=True), range(200), values)
    assert len(channel.samples) == 200
    if doubt == "a burst":
        channel.arrive(209, *(reading(values[k], k) for k in (201, 205, 209)))
    elif doubt == "a garbled line":
        channel.arrive(20.1, GARBLED, reading(values[201], 201))
    else:
        channel = Channel(journal, tau0, channel.clock, absolute=True)
        fed(channel, range(210, 215), values, late_s=0.45 * tau0)
    assert min(segments(channel), 2) == count


@pytest.mark.parametrize(("gap", "count"), [(100, 1), (90_000, 2)])
def test_a_dmtds_cycle_count_is_lost_only_in_a_long_outage(journal, gap, count):
    keys = {"absolute": True, "wrap": "100ns"}
    true_s = 1e-3 * NOISE_S + 2e-10 * np.arange(len(NOISE_S))
    channel = fed(Channel(journal, **keys), range(450), true_s % 1e-7)
    assert len(channel.samples) == 450
    channel = fed(Channel(journal, clock=channel.clock, **keys), [450 + gap], true_s % 1e-7)
    assert segments(channel) == count
    if count == 1:
        assert channel.samples[-1].value == pytest.approx(true_s[450 + gap], abs=1e-15)


def test_a_source_that_says_that_its_origin_is_new_is_believed(journal):
    channel = fed(Channel(journal, absolute=True), range(3))
    channel.arrive(4, reading(0, 3), SEGMENT_MARK, reading(0, 4))
    assert fed(channel, [5]).column("segment") == [0, 0, 0, 0, 1, 1]


@pytest.mark.parametrize("tag_error_s", [None, 0], ids=["untagged", "tagged"])
@pytest.mark.parametrize("when", ["before a restart", "during a config slip"])
def test_a_new_origin_is_not_forgotten(tmp_path, when, tag_error_s):
    with HandLab(tmp_path) as lab:
        lab.live(range(5), NOISE_S, tag_error_s)
        if when == "before a restart":
            lab.receive(5, [SEGMENT_MARK])
            lab.restart(6)
        else:
            lab.reload(ABSOLUTE + 'delay = "21ns"')
            lab.receive(5, [SEGMENT_MARK, reading(0, 5, tag_error_s)])
            lab.reload(ABSOLUTE)
        lab.live(range(7, 9), NOISE_S, tag_error_s).restart(10)
        lab.live([11], NOISE_S, tag_error_s)
        assert [sample.segment for sample in lab.samples] == [0] * 5 + [1] * 3


def test_a_reduced_channel_goes_on_too(journal):
    keys = {"absolute": True, "reduce": {"spacing": 1, "by": "average"}}
    channel = fed(Channel(journal, 10, **keys), range(35))
    assert len(channel.samples) == 3
    channel = fed(Channel(journal, 10, channel.clock, **keys), range(44, 70))
    assert (channel.column("slot"), segments(channel)) == ([0, 1, 2, 5, 6], 1)
    assert channel.samples[-1].value == pytest.approx(NOISE_S[60:70].mean(), rel=1e-12)


def test_a_series_that_is_resumed_after_a_config_slip_has_only_a_gap(tmp_path):
    with HandLab(tmp_path, ABSOLUTE + 'delay = "12ns"') as lab:
        lab.live(range(50), NOISE_S).reload(ABSOLUTE + 'delay = "21ns"')
        lab.live(range(50, 52), NOISE_S).reload(ABSOLUTE + 'delay = "12ns"')
        results = lab.live(range(52, 60), NOISE_S).results()
    assert (results.samples, results.missing, results.segments) == (58, 2, 1)


def test_a_timer_keeps_its_grid_through_a_restart(rig):
    channel = 'kind = "phase"\ntau0 = 10'
    emulator = rig.emulate("hp-53131a", CRYSTAL_S[:200] + 2.5e-7)
    rig.has_host_check = True
    rig.connect(emulator, "hp-53131a", "prologix", channel, pace="timer").run(33)
    samples = restarted(rig, 13.5).run(30).samples()
    assert len({sample.segment for sample in samples}) == 1
    slots = [round((sample.value - samples[0].value) / 1e-7, 1) for sample in samples]
    assert slots == [sample.slot for sample in samples] != list(range(len(samples)))


def test_frequency_is_never_absolute(tmp_path):
    with pytest.raises(TauwatchError, match="absolute is for phase channels only"):
        make_config(tmp_path, channel='kind = "frequency"\ntau0 = 1\nabsolute = true')


def test_a_reload_that_takes_absolute_away_applies_at_once(tmp_path):
    with HandLab(tmp_path) as lab:
        lab.live(range(3), NOISE_S).reload(ABSOLUTE.replace("true", "false"))
        lab.live(range(3, 5), NOISE_S).receive(5, [BREAK, reading(NOISE_S[5], 5)])
        assert lab.samples[-1].segment == lab.samples[-2].segment + 1
