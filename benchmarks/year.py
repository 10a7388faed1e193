"""A simulated year of one channel at 1 Hz, through the journal and the channel's worker.

Each month it prints the memory in use, and how far the rolling results are from the batch ones.
It needs 3 GB for its temporary folder.
"""

import logging
import tempfile
from pathlib import Path

import numpy as np

from support.lab import START_NS, ManualClock, make_config
from tauwatch import analysis
from tauwatch.alerts.alert_log import AlertLog
from tauwatch.analysis.compiled import Array
from tauwatch.model.samples import Sample
from tauwatch.service.channels.monitor import ChannelMonitor
from tauwatch.simulation.clocks import RUBIDIUM, SimulatedClock
from tauwatch.storage.journal import Journal
from tauwatch.storage.samples.store import SampleStore
from tauwatch.storage.series import Series

DAY, WEEK, AT_ONCE = 86400, 7 * 86400, 7200
CHANNEL = 'kind = "phase"\ntau0 = 1\nwindows = ["1d", "7d"]\noutliers = "keep"\nspec = "s"'
SPEC = "[specs.s]\noadev = [[1, 2e-11], [100, 3e-12]]"


def resident_mb() -> float:
    return int(Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]) / 1e3


def furthest_from_batch(monitor: ChannelMonitor, week_s: Array) -> float:
    errors = []
    for name, points in monitor.stability("7d").statistics.items():
        batch = getattr(analysis, name)(week_s, intervals=False)
        assert [point.n for point in points] == batch.n.tolist()
        errors += [abs(p.value / value - 1) for p, value in zip(points, batch.value, strict=True)]
    return max(errors)


def main(folder: Path) -> None:
    config = make_config(folder, channel=CHANNEL, rest=SPEC)
    clock, week_s = SimulatedClock(RUBIDIUM, seed=0), np.full(WEEK, np.nan)
    with Journal(folder) as journal:
        series = Series.current(journal, "cs1", config.measurement_of("cs1"))
        monitor = ChannelMonitor(config, series, episodes := AlertLog(journal), ManualClock())
        for first in range(0, 365 * DAY, AT_ONCE):
            # A step of a second on day 100 must leave nothing behind in the sums.
            x = clock.phase_s(AT_ONCE, 1.0) + (100 * DAY <= first < 101 * DAY)
            if first % (10 * DAY) == 0:
                x[1000:1600] = np.nan
            week_s = np.r_[week_s[AT_ONCE:], x]
            rows = [
                (START_NS + k * 10**9, k, 0, v, 0, "1") for k, v in enumerate(x.tolist(), first)
            ]
            with journal.transaction() as db:
                SampleStore(db).append({series.id: [Sample(*r) for r in rows if r[3] == r[3]]})
            while monitor.step() == 0:
                pass
            if (day := (first + AT_ONCE) / DAY) % 30 == 5 and day > 7:
                error = furthest_from_batch(monitor, week_s)
                print(f"day {day:3.0f}: {resident_mb():.0f} MB, within {error:.1e} of batch")
        print(f"alerts: {[(alert.rule, alert.state) for alert in episodes.all()]}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
