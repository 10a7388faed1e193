"""A 1PPS record at 1 Hz with all the troubles of a real year, in as many days as asked for."""

from itertools import pairwise

import numpy as np

from support.hand_lab import ABSOLUTE, ROLLOVER_S, YEAR_S, HandLab
from support.lab import START_NS
from tauwatch import analysis
from tauwatch.analysis.stability.summary import Request, summarise
from tauwatch.model.samples import Reading
from tauwatch.service.channels.stored_span import stored_span
from tauwatch.simulation.clocks import ClockModel, SimulatedClock
from tauwatch.storage.retention import Retention

DAY_S = 86400
CHANNEL = ABSOLUTE + 'windows = ["1d", "7d"]\n'
STATISTICS = ("oadev", "mdev", "tdev")

_CAESIUM = ClockModel(white_pm_s=3e-11, white_fm=8e-12, flicker_fm=1e-14, frequency_offset=2e-13)
_LONGEST_BATCH = 7200


class UntidyYear(HandLab):
    """Ten missing pulses a day and 52 restarts. The rest of the troubles scale with the length."""

    def __init__(self, folder, days, is_tagged):
        super().__init__(folder, CHANNEL, '[retention]\nkeep = "400d"')
        self.is_tagged, self.sent, self._tag_error_s = is_tagged, 0, 0
        count, random = round(days * DAY_S), np.random.default_rng(0)
        clock = SimulatedClock(_CAESIUM, seed=0)
        self.true_s = np.empty(count)
        for first in range(0, count, DAY_S):
            self.true_s[first : first + DAY_S] = clock.phase_s(min(DAY_S, count - first), 1.0)
        self._is_sent = np.ones(count, bool)
        self._is_sent[random.integers(count, size=round(10 * days))] = False
        self._events = {}
        hour_s = min(3600, count // 2000)
        for week in range(1, min(53, round(10 * days))):
            self._stop(week * count // min(53, round(10 * days)) + 7, random.integers(9, 60))
        for share, hours in [(0.105, 2), (0.405, 6), (0.805, 3)]:
            self._stop(round(share * count), hours * hour_s)
        for share, error_s in [(0.255, 10 * YEAR_S), (0.655, -START_NS // 10**9)]:
            self._stop(at_s := round(share * count), 300, error_s)
            self._at(at_s + 300 + hour_s, lambda: setattr(self.clock, "utc_step_s", 0))
        garbles = [(0.165, 86400 * 900, 1), (0.335, -8640, 1), (0.555, 3 * YEAR_S, 20)]
        for share, error_s, length_s in [*garbles, (0.735, -ROLLOVER_S, hour_s)]:
            self._tag_error(at_s := round(share * count), error_s)
            self._tag_error(at_s + length_s, 0)
        self._at(at_s := round(0.905 * count), lambda: self.reload(CHANNEL + 'delay = "21ns"'))
        self._at(at_s + 2, lambda: self.reload(CHANNEL))

    def run(self):
        """Yield the second that it has reached, after each batch."""
        edges = np.flatnonzero(np.diff(self._is_sent)) + 1
        steady = range(0, len(self._is_sent), _LONGEST_BATCH)
        for start, stop in pairwise(sorted({*edges, *self._events, *steady, len(self._is_sent)})):
            for event in self._events.get(start, ()):
                self.clock.seconds = float(start) - 0.1
                event()
            if self._is_sent[start]:
                # The first few come one by one, as they would in a lab. The rest save time.
                cuts = [*range(start, min(start + 8, stop)), stop]
                for first, end in pairwise(cuts):
                    self._send(int(first), int(end))
                self.settle()
            if start in self._events:
                for retention in self.lab.pool.tasks(Retention).values():
                    retention.step()
            yield int(stop)

    def outcome(self, longest_tau_s):
        """Return the whole record's results, and their ratios to those of the true record."""
        factors = [10**k for k in range(7) if 10**k <= longest_tau_s]
        series, channel = self.lab.series["cs1"], self.lab.config.channels["cs1"]
        window = stored_span(series, channel, series.slots_of()).window
        results = summarise(window, Request(dict.fromkeys(STATISTICS, factors), intervals=False))
        ratios = {}
        for name in STATISTICS:
            true = getattr(analysis, name)(self.true_s, taus=factors, intervals=False).value
            ratios[name] = np.array([point.value for point in results.statistics[name]]) / true
        return results, ratios

    def _send(self, first, end):
        values = self.true_s[first:end].tolist()
        start_ns = START_NS + self._tag_error_s * 10**9
        tags_ns = range(start_ns + first * 10**9, start_ns + end * 10**9, 10**9)
        texts = ["a stray" if self._tag_error_s else "2.5e-7"] * len(values)
        self.receive(
            end - 1, Reading.many(texts, values, tags_ns if self.is_tagged else [None] * len(texts))
        )
        self.sent += len(values)

    def _at(self, second, event):
        self._events.setdefault(second, []).append(event)

    def _stop(self, second, length_s, host_error_s=0):
        self._is_sent[second : second + length_s] = False
        self._at(second, self.stop)
        self._at(second + length_s, lambda: self.start(host_error_s))

    def _tag_error(self, second, error_s):
        self._at(second, lambda: setattr(self, "_tag_error_s", error_s))
