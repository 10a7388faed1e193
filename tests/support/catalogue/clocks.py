"""The healthy records into which the catalogue's faults and nuisances are laid."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from support.reference import power_law
from tauwatch.analysis import mtie, oadev, tdev

DAY_S = 86400
MARGIN = 2  # of each limit over the healthy record's own value


@dataclass
class Clock:
    """A record, and the keys of the channel that takes it."""

    name: str
    values: np.ndarray
    tau0: float = 1.0
    kind: str = "phase"
    gate: float | None = None
    count: float = 0.0  # the resolution to which its readings are rounded
    windows: tuple[int, int] = (3600, DAY_S)  # in samples
    events: dict[str, float] = field(default_factory=dict)
    more_keys: str = ""

    def rounded(self, values):
        return self.count * np.round(values / self.count) if self.count else values

    @cached_property
    def limits(self):
        """The corners of its ADEV spec: each octave that the shorter window can judge."""
        taus = [
            m * (self.gate or self.tau0) for m in 2 ** np.arange(8) if 16 * m <= self.windows[0]
        ]
        readings = self.rounded(self.values)
        found = oadev(readings, self.tau0, self.kind, taus, False, gate=self.gate)
        return np.c_[taus, MARGIN * found.value].tolist()

    @cached_property
    def noise_s(self):
        """The scatter of its phase from one sample to the next, or one count if that is more."""
        count_s = self.count * (self.tau0 if self.kind == "frequency" else 1)
        return max(self.limits[0][1] / MARGIN * self.tau0, count_s)

    @cached_property
    def time_limits(self):
        """The TDEV and MTIE keys of its spec, if it is a clock whose time error matters."""
        if "time_error" not in self.events:
            return ""
        taus, keys = [tau for tau, _ in self.limits], []
        for statistic in (tdev, mtie):
            values = statistic(self.values, self.tau0, self.kind, taus, False).value
            keys.append(f"{statistic.__name__} = {np.c_[taus, MARGIN * values].tolist()}")
        return "\n".join(keys)

    def keys(self, more_events):
        events = ", ".join(f"{k} = {float(v)}" for k, v in (self.events | more_events).items())
        return f"""
            kind = "{self.kind}"
            tau0 = {self.tau0}
            {f"gate = {self.gate}" if self.gate else ""}
            windows = {[slots * self.tau0 for slots in self.windows]}
            events = {{ {events} }}
            {self.more_keys}
            spec = "s"
            [specs.s]
            oadev = {self.limits}
            {self.time_limits}
        """


def simulated(seed, count=60_000):
    """Yield clocks with the noise of their data sheets, each on a usual counter."""
    random, t = np.random.default_rng(seed), np.arange(count, dtype=float)

    def noise(alpha):
        return power_law(alpha - 2, count, random)

    def daily(amplitude, t):
        return amplitude * DAY_S / (2 * np.pi) * np.sin(2 * np.pi * t / DAY_S + seed)

    yield Clock("maser", 1e-13 * noise(0) + 2e-15 * noise(-1) + 1e-13 * noise(2) + 1e-14 * t)
    caesium = 1e-11 * noise(0) + 2e-10 * noise(2) + 1e-13 * t
    yield Clock("caesium", caesium, events={"time_error": 1e-7})
    crystal = 3e-12 * noise(-1) + 2e-14 * noise(-2) + 1e-8 * t + 1e-10 / DAY_S * t**2 / 2
    crystal += daily(2e-11, t)
    yield Clock("crystal", crystal + 2e-11 * noise(2))
    yield Clock("crystal, frequency", np.diff(crystal + 1e-11 * noise(2)), kind="frequency")
    gated = np.diff(crystal + 2e-12 * noise(2))[::2]
    yield Clock("crystal, gated", gated, tau0=2.0, kind="frequency", gate=1.0)
    # A receiver puts its pulse on an edge of its own free clock, which makes a sawtooth.
    ticks = 0.13 * t + 3e-4 * noise(-1)
    gnss = 8e-9 * (ticks % 1 - 0.5) + 3e-10 * noise(1) + 2e-10 * noise(2)
    yield Clock("GNSS receiver", gnss, events={"time_error": 1e-7})
    yield Clock("rubidium, coarse counter", 1e-11 * noise(0) + 2.3e-11 * t, count=1e-9)
    minutes = 8e-13 * noise(0) + 6e-14 * noise(-1) + 2e-11 * noise(2) + daily(3e-15, 60 * t)
    yield Clock("maser, each minute", minutes, tau0=60.0, windows=(1440, 10080))


def real(folder):
    """Yield the real records in this folder: two from AllanTools' tests, and satellite clocks."""
    gps = np.loadtxt(folder / "stable32/gps-1pps/phase.txt.gz")
    yield Clock("real GPS receiver", gps - np.median(gps), events={"time_error": 1e-7})
    yield Clock("real 53230A", np.loadtxt(folder / "stable32/tic-noise-floor/phase.txt.gz"))
    satellites = np.loadtxt(folder / "clocks/gnss-clocks-2020-06-25.txt")
    for name, column in [("real Galileo maser", 1), ("real Galileo rubidium", 7)]:
        yield Clock(name, satellites[:, column], tau0=60.0, windows=(360, 1440))
