"""One channel's intake, fed by hand."""

import math

import numpy as np

from support.lab import START_NS, ManualClock
from tauwatch.acquisition.host_clock import HostTime
from tauwatch.acquisition.sample_builder import SampleBuilder
from tauwatch.config.channel import ChannelSettings
from tauwatch.model.samples import Reading
from tauwatch.storage.series import Series, commit_pending

GOOD, GARBLED = Reading("1", 1.0), Reading("1.-2", math.nan)


class Channel:
    def __init__(self, journal, tau0=1.0, clock=None, host=None, **keys):
        settings = ChannelSettings(**{"instrument": "i", "kind": "phase", "tau0": tau0} | keys)
        self.series = Series.current(journal, "c", settings.measurement)
        self.builder = SampleBuilder(self.series, settings)
        self.clock, self.host = clock or ManualClock(), host

    def time(self):
        return self.host.time() if self.host else HostTime(self.clock())

    def arrive(self, seconds, *readings):
        """After the empty read that an instrument's worker would have made just before."""
        self.clock.seconds = max(self.clock.seconds, seconds - 0.01)
        self.builder.add_readings([], self.time())
        self.clock.seconds = seconds
        self.builder.add_readings(list(readings), self.time())

    def one_at_each(self, times):
        for seconds in times:
            self.arrive(seconds, GOOD)
        return self

    def tagged(self, *seconds, value=None):
        return self.series_of([s if value is None else value for s in seconds], seconds)

    def series_of(self, values, seconds=None):
        """Tagged, by default tau0 apart. None is a missing reading."""
        if seconds is None:
            seconds = self.builder.channel.readings.tau0_s * np.arange(len(values))
        readings = [
            Reading(str(value), float(value), START_NS + round(s * 1e9))
            for value, s in zip(values, seconds, strict=True)
            if value is not None
        ]
        self.builder.add_readings(readings, self.time())
        commit_pending([self.series])
        return self

    def timed(self, seconds, *own_seconds):
        """They arrive together, each with the instrument's own time."""
        self.arrive(seconds, *(GOOD._replace(time_ps=round(s * 1e12)) for s in own_seconds))
        return self

    @property
    def samples(self):
        self.builder.add_readings([], self.time(), flush=True)
        commit_pending([self.series])
        return list(self.series)

    def column(self, name):
        return [getattr(sample, name) for sample in self.samples]
