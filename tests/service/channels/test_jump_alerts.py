"""Awkward jumps and excursions, from the journal to the alerts."""

import numpy as np
import pytest

from support.lab import START_NS, ManualClock, make_config, store
from support.reference import samples_of
from support.shapes import SHAPES
from tauwatch.alerts.alert_log import AlertLog
from tauwatch.model.mjd import mjd_of
from tauwatch.model.samples import Sample
from tauwatch.service.channels.monitor import ChannelMonitor
from tauwatch.service.channels.span import jump_sizes, outlier_tags_ns, steps_in
from tauwatch.service.transfer.importing import import_rows
from tauwatch.storage.series import Series

T = np.arange(1200)
G8272 = 'spec = "G.8272-A"'
FIFTY_NS = 'events = { phase_jump = "50ns" }'


def noise(count=1200, rms=1e-10):
    return rms * np.random.default_rng(0).normal(size=count)


def about(size):
    return pytest.approx(size, rel=0.05, abs=0)


class Channel:
    """One channel's monitor, which can be restarted."""

    def __init__(self, folder, journal, keys="", kind="phase", tau0=1):
        keys = f'kind = "{kind}"\ntau0 = {tau0}\nwindows = ["{600 * tau0}s"]\n{keys}'
        self.config, self.journal, self.tau0 = make_config(folder, channel=keys), journal, tau0
        self.series = Series.current(journal, "cs1", self.config.channels["cs1"].measurement)
        self.restart()

    def restart(self):
        self.alert_log = AlertLog(self.journal)
        self.monitor = ChannelMonitor(self.config, self.series, self.alert_log, ManualClock())
        return self.run([])

    def samples(self, values, segments=0):
        samples = samples_of(values, segments)
        samples["tag_ns"] = START_NS + self.tau0 * samples["tag_ns"]
        return samples

    def run(self, samples):
        store(self.series, [Sample(*row.tolist(), "1") for row in samples])
        while self.monitor.step() == 0:
            pass
        return self

    def alerts(self, rule):
        return [alert for alert in self.alert_log.all()[::-1] if alert.rule == rule]

    def jumps(self, quantity="phase"):
        """The slot and the size of each alert."""
        return [
            (round((alert.event_mjd - mjd_of(START_NS)) * 86400 / self.tau0), alert.size)
            for alert in self.alerts(f"{quantity}-jump")
        ]


@pytest.fixture
def channel(tmp_path, journal):
    return lambda *keys, **more: Channel(tmp_path, journal, *keys, **more)


@pytest.mark.parametrize(
    ("shape", "missing", "restarts"),
    [
        ("overshoot", 0, False),
        ("overshoot", 4, False),
        ("overshoot", 9, True),
        ("slew of 5", 0, False),
        ("ringing", 0, False),
        ("ringing", 4, True),
    ],
)
@pytest.mark.parametrize(("size", "at"), [(1e-6, 900), (-2e-7, 733)])
def test_a_jump_raises_its_alert_and_fails_mtie(channel, shape, missing, restarts, size, at):
    x = noise() + size * SHAPES[shape](T - at)
    x[at - missing : at] = np.nan
    one = channel(G8272)
    for piece in np.split(one.samples(x), [at - missing, at + 3]):
        one.run(piece)
        if restarts:
            one.restart()
    assert one.jumps() == [(at, about(size))]
    checks = one.monitor.compliance().checks
    assert "mtie" in {check.statistic for check in checks if check.verdict == "fail"}


@pytest.mark.parametrize(("length", "missing"), [(2, 0), (3, 0), (8, 0), (3, 5)])
@pytest.mark.parametrize(("size", "at"), [(1e-7, 900), (-1e-3, 733)])
def test_a_few_bad_readings_raise_nothing_as_they_come(channel, length, missing, size, at):
    x = noise()
    x[at : at + length] += size
    x[at + length :][:missing] = np.nan
    one = channel(G8272)
    for piece in np.split(one.samples(x), range(at, at + 20)):
        one.run(piece)
    assert one.alerts("spec") + one.jumps() + one.jumps("frequency") == []
    assert one.monitor.stability("10min").outliers == length


@pytest.mark.parametrize(("size", "at"), [(1e-9, 900), (-3e-8, 533)])
def test_a_frequency_step_across_a_break(channel, size, at):
    one, later = channel(), at <= T
    one.run(one.samples(noise() + later * (0.25 + size * T), later))
    assert (one.jumps(), one.jumps("frequency")) == ([], [(at, about(size))])


@pytest.mark.parametrize(("size", "at", "tau0"), [(1e-7, 900, 1), (-5e-9, 533, 10)])
def test_a_slip_on_a_frequency_channel(channel, size, at, tau0):
    one = channel(kind="frequency", tau0=tau0)
    one.run(one.samples((noise(rms=1e-11) + size * (at == T)) / tau0))
    assert one.jumps() == [(at, about(size))]


@pytest.mark.parametrize(
    ("sizes", "apart"), [([1e-7] * 6, 120), ([1e-7, -1e-7] * 3, 120), ([-2e-8] * 6, 20)]
)
def test_six_slips_are_six_alerts_if_they_are_rare_or_add_up(channel, sizes, apart):
    """The slots are minutes."""
    slips = [(200 + apart * k + k, size) for k, size in enumerate(sizes)]
    one = channel(tau0=60)
    one.run(one.samples(noise() + sum(size * (at <= T) for at, size in slips)))
    assert one.jumps() == [(at, about(size)) for at, size in slips]


@pytest.mark.parametrize(
    ("kind", "keys", "alerts"), [("phase", "", 2), ("frequency", "", 2), ("phase", FIFTY_NS, 11)]
)
def test_a_sawtooth_is_dismissed_unless_a_size_decides(channel, kind, keys, alerts):
    x = noise() + 6e-8 * (T / 100 % 1)
    one = channel(keys, kind=kind, tau0=10)
    one.run(one.samples(x if kind == "phase" else np.diff(x, prepend=np.nan) / 10))
    assert [slot for slot, _ in one.jumps()] == list(range(100, 1200, 100))[:alerts]


def test_a_small_jump_does_not_hide_a_large_one_soon_after(channel):
    one = channel()
    one.run(one.samples(noise() + 5e-9 * (T >= 700) + 1e-6 * (T >= 900)))
    assert one.jumps() == [(700, about(5e-9)), (900, about(1e-6))]


@pytest.mark.parametrize("size", [1e-3, -6e-8])
@pytest.mark.parametrize("is_imported", [False, True])
def test_a_spike_and_a_step_among_equal_readings(channel, size, is_imported):
    one = channel(FIFTY_NS)
    samples = one.samples(1e-7 + size * (T == 500) + size * (T >= 900))
    if is_imported:
        import_rows(one.series, samples, sizes=jump_sizes(one.config.channels["cs1"]))
    else:
        assert one.run(samples).jumps() == [(900, about(size))]
    stored = one.series.read(slots := one.series.slots_of())
    assert list(outlier_tags_ns(one.series, slots)) == [stored["tag_ns"][500]]
    (step,) = steps_in(one.series, stored)
    assert (step.tag_ns, step.size) == (stored["tag_ns"][900], about(size))
