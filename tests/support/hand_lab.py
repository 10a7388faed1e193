"""A whole lab with one channel, whose readings, time and workers a test moves by hand."""

from contextlib import ExitStack

from support.lab import START_NS, ManualClock, write_config
from tauwatch.model.samples import Reading
from tauwatch.service.cli.config_file import read_config
from tauwatch.service.runtime.lab import Lab
from tauwatch.storage.journal import Journal
from tauwatch.storage.series import commit_pending

YEAR_S, ROLLOVER_S = 365 * 86400, 1024 * 7 * 86400
ABSOLUTE = 'kind = "phase"\ntau0 = 1\nabsolute = true\n'


class HandLab(ExitStack):
    """The clock's `seconds` are the true time, and its `utc_step_s` is the host's error."""

    def __init__(self, folder, channel=ABSOLUTE, rest=""):
        super().__init__()
        self.folder, self.clock, self.rest = folder, ManualClock(), rest
        self.path = write_config(folder, channel=channel, rest=rest)
        self.journal = self.enter_context(Journal(folder / "data"))
        self.journal._writer.execute("PRAGMA synchronous = OFF")
        self.callback(self.stop)
        self.start()

    def start(self, host_error_s=None):
        if host_error_s is not None:
            self.clock.utc_step_s = host_error_s
        self.lab = Lab(read_config(self.path), self.journal, clock=self.clock)
        self.settle()

    def stop(self):
        self.lab.instruments["bench"].close()
        self.lab.__exit__()

    def restart(self, at_s, host_error_s=None):
        self.stop()
        self.clock.seconds = at_s
        self.start(host_error_s)

    def reload(self, channel):
        write_config(self.folder, channel=channel, rest=self.rest)
        self.lab.reload(lambda: read_config(self.path))

    def receive(self, at_s, readings):
        """As the instrument's worker would, with the empty reads before and after."""
        instrument = self.lab.instruments["bench"]
        for self.clock.seconds, batch in [(at_s, readings), (at_s + 0.65, [])]:
            instrument._take(batch, flush=False)

    def live(self, seconds, values, tag_error_s=None):
        """Send a reading at each of these seconds. With `tag_error_s`, it has a tag so far off."""
        for second in seconds:
            self.receive(second, [reading(values[second], second, tag_error_s)])
            if second % 5 == 0:
                self.lab.supervisor.step()
        return self

    def settle(self):
        for _ in range(2):  # a detour is recorded once the sample after it is stored
            commit_pending(self.lab.series.values())
            self.lab.instruments["bench"]._take([], flush=False)
        while self.lab.monitors["cs1"].step() == 0:
            pass
        self.lab.supervisor.step()
        return self

    def results(self, window="1h"):
        return self.settle().lab.monitors["cs1"].stability(window)

    @property
    def samples(self):
        commit_pending(self.lab.series.values())
        return list(self.lab.series["cs1"])

    @property
    def firing(self):
        return sorted(alert.rule for alert in self.lab.alert_log.all_firing())


def reading(value, second, tag_error_s=None):
    tag_ns = (
        None if tag_error_s is None else START_NS + round((second + tag_error_s) * 1000) * 10**6
    )
    return Reading(repr(float(value)), float(value), tag_ns)
