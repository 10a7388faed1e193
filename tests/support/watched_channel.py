"""One channel's monitor and alerts, on samples that a test stores by hand."""

import numpy as np

from support.lab import START_NS, ManualClock, make_config, store
from tauwatch.model.samples import Sample
from tauwatch.service.runtime.lab import Lab
from tauwatch.service.runtime.status import status_of

PHASE = 'kind = "phase"\ntau0 = 1\n'


def white(level, count, seed=0):
    return level * np.random.default_rng(seed).normal(size=count)


class Watched:
    def __init__(self, folder, journal, channel, spec=None, **parts):
        self._folder, self._journal, self._slot = folder, journal, 0
        self.restart(channel, spec, **parts)

    def restart(self, channel=None, spec=None, **parts):
        """With the same config, unless `channel` is given."""
        if channel:
            if spec:
                channel += f'\nspec = "s"\n[specs.s]\n{spec}'
            self._config = make_config(self._folder, channel=channel, **parts)
        self.lab = Lab(self._config, self._journal, clock=ManualClock())
        self.monitor = self.lab.monitors["cs1"]
        return self.feed([])

    def feed(self, values, at_once=10**6):
        """NaN is a missing sample."""
        step_ns = round(self.monitor.settings.tau0 * 10**9)
        for start in range(0, max(len(values), 1), at_once):
            part = list(enumerate(map(float, values[start : start + at_once]), self._slot))
            self._slot += len(part)
            samples = [Sample(START_NS + k * step_ns, k, 0, x, 0, "0") for k, x in part if x == x]
            store(self.lab.series["cs1"], samples)
            while self.monitor.step() < np.inf:
                pass
        return self

    def alerts(self, rule):
        return [alert for alert in self.lab.alert_log.all()[::-1] if alert.rule == rule]

    def states(self, rule):
        return [alert.state for alert in self.alerts(rule)]

    @property
    def status(self):
        return status_of(self.lab).channels["cs1"]
