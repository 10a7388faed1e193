"""One trial: a piece of a healthy record, with something laid into it, through a whole channel."""

import math
import tempfile
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from support.lab import START_NS, ManualClock, make_config, store
from tauwatch.model.samples import Sample
from tauwatch.service.runtime.lab import Lab
from tauwatch.storage.journal import Journal


class Raised(NamedTuple):
    alert: object
    delay: int  # in samples, from the moment


class Trial:
    """The readings of a clock, in which something begins at `t` = 0. NaN is a missing reading."""

    def __init__(self, clock, before, after, random):
        first = random.integers(len(clock.values) - before - after + 1)
        self.clock, self.random = clock, random
        self.readings = clock.values[first : first + before + after].copy()
        self.t = np.arange(-before, after)
        self.sign = random.choice([-1, 1])
        self.events = {}  # more limits for the channel
        self.breaks, self.restarts = [], []  # each as the `t` of the first sample after it

    def add_phase(self, phase_s):
        if self.clock.kind == "frequency":
            self.readings += np.diff(phase_s, prepend=phase_s[0]) / self.clock.tau0
        else:
            self.readings += phase_s

    def add_frequency(self, frequency):
        self.add_phase(np.cumsum(frequency) * self.clock.tau0)

    def misread(self, where, error_s):
        """Add an error to single readings, which leaves the clock as it is."""
        error_s = np.where(where, error_s, 0)
        self.readings += error_s / (self.clock.tau0 if self.clock.kind == "frequency" else 1)

    def miss(self, start, count):
        self.readings[self.during(start, count)] = np.nan

    def add_break(self, start, count):
        """Lose these samples, and with them the origin of the phase."""
        self.miss(start, count)
        self.breaks.append(start + count)
        if self.clock.kind == "phase":
            self.readings += (self.t >= start) * self.random.uniform(-3e-8, 3e-8)

    def during(self, start, count):
        return (start <= self.t) & (self.t < start + count)

    def normal(self):
        return self.random.normal(size=len(self.t))

    def run(self):
        """Return each alert that is raised, and the verdict at the end."""
        with tempfile.TemporaryDirectory() as folder, Journal(Path(folder)) as journal:
            journal._writer.execute("PRAGMA synchronous = OFF")
            config = make_config(Path(folder), channel=self.clock.keys(self.events))
            clock, raised = ManualClock(), {}
            lab = Lab(config, journal, clock=clock)
            for samples, start in self._batches():
                clock.seconds = (samples[0].slot - 1) * self.clock.tau0
                if start in self.restarts:
                    lab.monitors["cs1"].close()
                    lab = Lab(config, journal, clock=clock)
                self._note(lab, raised, start)  # what the silence before them has raised
                clock.seconds = samples[-1].slot * self.clock.tau0
                store(lab.series["cs1"], samples)
                self._note(lab, raised, int(self.t[samples[-1].slot]) + 1)
            return list(raised.values()), lab.monitors["cs1"].compliance().verdict

    def _note(self, lab, raised, t):
        while lab.monitors["cs1"].step() == 0:
            pass
        for alert in lab.alert_log.all()[::-1]:
            raised.setdefault(alert.id, Raised(alert, t))

    def _batches(self):
        """Yield samples and their first `t`, in batches that give a delay to about a quarter."""
        readings = self.clock.rounded(self.readings)
        slots = np.flatnonzero(~np.isnan(readings))
        t, step_ns = self.t[slots], round(self.clock.tau0 * 1e9)
        segments = np.searchsorted(self.breaks, t, "right")
        columns = slots.tolist(), segments.tolist(), readings[slots].tolist()
        samples = [
            Sample(START_NS + k * step_ns, k, s, x, 0, "0")
            for k, s, x in zip(*columns, strict=True)
        ]
        steps = math.ceil(math.log(self.t[-1] / 36, 1.25))
        ends = [-1, 4, 20, *np.geomspace(37, self.t[-1], steps), *self.restarts]
        long_gaps = 1 + np.flatnonzero(np.diff(t) > 4)[:20]
        cuts = np.unique([0, *t.searchsorted(ends), *long_gaps, len(t)]).tolist()
        for first, stop in pairwise(cuts):
            yield samples[first:stop], int(t[first])
