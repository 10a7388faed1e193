"""Jumps across restarts, breaks and joins, from the journal to the alerts."""

import numpy as np
import pytest

from support.lab import START_NS, ManualClock, make_config, store
from support.reference import samples_of
from tauwatch.alerts.alert_log import AlertLog
from tauwatch.model.mjd import SECOND_NS, mjd_of
from tauwatch.model.samples import Sample
from tauwatch.service.channels.joins import exclude_as_continuous, join_breaks
from tauwatch.service.channels.monitor import ChannelMonitor
from tauwatch.service.channels.span import steps_in
from tauwatch.service.transfer.importing import import_rows
from tauwatch.storage.annotations import Annotations
from tauwatch.storage.event_log import EventLog
from tauwatch.storage.series import Series

T = np.arange(4000)
PHASE = 1e-11 * np.random.default_rng(0).normal(size=len(T)) + 1e-9 * T


def at(slot):
    return START_NS + slot * SECOND_NS


def record(x, gap=range(0), segments=0):
    samples = samples_of(np.where(np.isin(T, gap), np.nan, x), segments)
    samples["tag_ns"] += START_NS
    return samples


class Service:
    """One channel's monitor, which can be restarted."""

    def __init__(self, folder, journal):
        self.config = make_config(folder, channel='kind = "phase"\ntau0 = 1\nwindows = ["10min"]')
        self.journal = journal
        self.series = Series.current(journal, "cs1", self.config.channels["cs1"].measurement)
        self.restart()

    def restart(self):
        self.alert_log = AlertLog(self.journal)
        self.monitor = ChannelMonitor(self.config, self.series, self.alert_log, ManualClock())
        return self.run()

    def run(self, samples=()):
        store(self.series, [Sample(*row.tolist(), "1") for row in samples])
        while self.monitor.step() == 0:
            pass
        return self

    def assert_one_jump(self, quantity, slot, size):
        size = pytest.approx(size, rel=0.1, abs=0)
        events = [entry.body for entry in EventLog(self.journal, "event").after(0)]
        assert events == [{"type": f"{quantity}-step", "tag_ns": at(slot), "size": size}]
        alerts = [(a.rule, a.severity, a.event_mjd, a.size) for a in self.alert_log.all()]
        assert alerts == [(f"{quantity}-jump", "warning", mjd_of(at(slot)), size)]


@pytest.fixture
def service(tmp_path, journal):
    return Service(tmp_path, journal)


@pytest.mark.parametrize("missing", [4, 9, 700])
def test_a_microsecond_in_a_gap_is_one_jump_through_restarts_and_rebuilds(service, missing):
    samples = record(PHASE + 1e-6 * (T >= 2500), range(2500 - missing, 2500))
    for piece in np.split(samples, samples["slot"].searchsorted([2500, 2503, 2530, 2537, 2600])):
        service.run(piece).restart()
    Annotations(service.journal).add("exclusion", "cs1", at(10), at(20), "to rebuild the results")
    service.run().assert_one_jump("phase", 2500, 1e-6)


@pytest.mark.parametrize("noise", [0, 4e-9])
def test_across_a_break_only_the_frequency_is_tested(service, noise):
    later = T >= 1500
    x = PHASE + later * (0.25 + 1e-9 * T) + noise * np.random.default_rng(1).normal(size=len(T))
    for piece in np.split(record(x, range(1490, 1500), later), [1490, 1600, 1800]):
        service.run(piece).restart()
    service.assert_one_jump("frequency", 1500, 1e-9)


def test_an_import_finds_the_jump_in_a_gap_by_the_history_that_was_stored(service):
    samples = record(PHASE + 1e-9 * (T >= 3060), range(3010, 3060))
    service.run(samples[:3000])
    import_rows(service.series, samples[2990:].copy())
    (step,) = steps_in(service.run().series, samples)
    assert (step.tag_ns, step.size) == (at(3060), pytest.approx(1e-9, rel=0.1))


def test_a_report_has_the_jump_in_a_gap_that_the_service_has_not_yet_judged(service):
    samples = record(PHASE + 1e-9 * (T >= 3980), range(3900, 3980))
    (step,) = steps_in(service.run(samples).series, samples)
    assert (step.tag_ns, step.size) == (at(3980), pytest.approx(1e-9, rel=0.1))


@pytest.mark.parametrize("size", [0, 1e-9])
def test_a_join_brings_the_step_in_its_break_to_light_once(service, size):
    later = T >= 3700
    service.run(record(PHASE + size * later, range(3690, 3700), later))
    assert service.alert_log.all() == []
    join_breaks(Annotations(service.journal), "cs1", (at(3600), at(3800)), "the same cables")
    service.run().restart()
    if size:
        service.assert_one_jump("phase", 3700, size)
    else:
        assert service.alert_log.all() == []


def test_an_exclusion_that_is_declared_continuous_does_not_hide_a_slow_step(service):
    """The step is too slow to show from one sample to the next."""
    service.run(record(PHASE + np.interp(T, [3600, 3700], [0, 3e-10])))
    assert service.alert_log.all() == []
    exclude_as_continuous(Annotations(service.journal), "cs1", (at(3595), at(3704)), "a door")
    service.run().restart().assert_one_jump("phase", 3705, 3e-10)
