"""A lab of many channels, whose samples, time and workers a test moves by hand."""

from contextlib import ExitStack

import numpy as np

from support.lab import CLOSED_RESOURCE, START_NS, ManualClock
from tauwatch.model.samples import SAMPLE_COLUMNS, Sample
from tauwatch.service.cli.config_file import read_config
from tauwatch.service.runtime.lab import Lab
from tauwatch.service.runtime.status import status_of
from tauwatch.service.transfer.combiner import Combiner
from tauwatch.service.transfer.importing import import_rows
from tauwatch.storage.journal import Journal
from tauwatch.storage.series import commit_pending


def table(name, keys="", kind="phase", tau0=1):
    """Return a channel's table. Unless it is computed or an archive, it is on the bench."""
    source = "" if "combine" in keys or "archive" in keys else 'instrument = "bench"'
    windows = "" if "windows" in keys else 'windows = ["1h"]'
    return f'[channels.{name}]\n{source}\nkind = "{kind}"\ntau0 = {tau0}\n{windows}\n{keys}\n'


def write_lab(folder, tables):
    head = f'[instruments.bench]\ndriver = "text"\nresource = "{CLOSED_RESOURCE}"\n'
    (path := folder / "lab.toml").write_text(head + "".join(tables))
    return path


def at_ns(seconds):
    return START_NS + round(seconds * 10**9)


class StarLab(ExitStack):
    def __init__(self, folder, *tables):
        super().__init__()
        self.folder, self.clock = folder, ManualClock()
        self.journal = self.enter_context(Journal(folder / "data"))
        self.journal._writer.execute("PRAGMA synchronous = OFF")
        self.path = write_lab(folder, tables)
        self.restart()

    def restart(self):
        """Start afresh from the journal, as after a power cut: pending samples are lost."""
        self.lab = Lab(read_config(self.path), self.journal, clock=self.clock)

    def reload(self, *tables):
        self.lab.reload(lambda: read_config(write_lab(self.folder, tables)))
        assert self.lab.refused_config is None

    def rows(self, name, values, first=0, segment=0, late_s=0.0, flags=0):
        """Return samples from the slot `first` on, without those that are NaN."""
        rows = np.zeros(len(values), SAMPLE_COLUMNS)
        rows["slot"] = first + np.arange(len(values))
        times_s = rows["slot"] * self.lab.config.channels[name].tau0 + late_s
        rows["tag_ns"] = START_NS + np.rint(times_s * 10**9).astype(int)
        rows["value"], rows["segment"], rows["flags"] = values, segment, flags
        return rows[~np.isnan(rows["value"])]

    def give(self, name, values, first=0, **options):
        """Let samples arrive in a channel."""
        rows = self.rows(name, values, first, **options).tolist()
        self.lab.series[name].enqueue([Sample(*row, repr(row[3])) for row in rows])
        return self

    def import_(self, name, values, first=0, **options):
        import_rows(self.lab.series[name], self.rows(name, values, first, **options))
        return self

    def compute(self):
        """Step the workers of the computed channels until they have nothing to do."""
        combiners = self.lab.pool.tasks(Combiner).values()
        commit_pending(self.lab.series.values())
        for _ in combiners:  # a sum of sums waits for its inputs
            for combiner in combiners:
                while combiner.step() == 0:
                    pass
            commit_pending(self.lab.series.values())
        return self

    def settle(self):
        """Compute, and then step the monitors until their results and alerts are current."""
        self.compute()
        busy = list(self.lab.monitors.values())
        while busy:
            pauses_s = [monitor.step() for monitor in busy]
            self.clock.seconds += 0.25 if min(pauses_s) == 0.25 else 0
            busy = [one for one, pause_s in zip(busy, pauses_s, strict=True) if pause_s < 1]
        return self

    def samples(self, name):
        series = self.compute().lab.series[name]
        return series.read(series.slots_of())

    def results(self, name, window="1h"):
        return self.settle().lab.monitors[name].stability(window)

    def status(self, name):
        return status_of(self.settle().lab).channels[name]

    def alerts(self):
        return self.settle().lab.alert_log.all()[::-1]
