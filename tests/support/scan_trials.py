"""Trials of a scanned star of clocks: a day full of nuisances, and then a fault in one clock."""

from collections import Counter

import numpy as np

from support.scan import Scan

VISIT_S, WHITE_PM_S, REFERENCE_WHITE_FM = 3, 2e-11, 1e-13
STEP_S, NOISE_RISE = 2e-8, 30


class Star:
    """The true phase of each clock against the reference, for every second."""

    def __init__(self, clocks, rounds, seed):
        self.random = random = np.random.default_rng(seed)
        self.tau0_s = clocks * VISIT_S
        self.seconds = np.arange(rounds * self.tau0_s + 10)
        self.white_fm = np.geomspace(5e-12, 2e-11, clocks)[random.permutation(clocks)]
        reference_s = self._walk_s(REFERENCE_WHITE_FM)
        self.phases = [
            random.uniform(2e-7, 2e-6)
            + random.uniform(-1e-12, 1e-12) * self.seconds
            + self._walk_s(level)
            + WHITE_PM_S * random.normal(size=len(self.seconds))
            - reference_s
            for level in self.white_fm
        ]

    def adev(self, port, tau_s):
        white_fm = np.hypot(self.white_fm[port], REFERENCE_WHITE_FM)
        return np.sqrt(white_fm**2 / tau_s + 3 * WHITE_PM_S**2 / tau_s**2)

    def lay_in(self, fault, port, at_s):
        """Lay in a fault such as "reference noise", or "clock step" for the clock on this port."""
        has_begun = self.seconds >= at_s
        change_s = STEP_S * has_begun
        if fault.endswith("noise"):
            change_s = self._walk_s(NOISE_RISE * 2e-11 * has_begun)
        for phase_s in self.phases if fault.startswith("reference") else [self.phases[port]]:
            phase_s += -change_s if fault.startswith("reference") else change_s

    def _walk_s(self, white_fm):
        return np.cumsum(white_fm * self.random.normal(size=len(self.seconds)))

    def scan(self, folder, window_rounds, **options):
        tau0_s = self.tau0_s
        channel = {"tau0": tau0_s, "windows": [window_rounds * tau0_s], "spec": "s"}
        corners = [[m * tau0_s, 6e-11 / np.sqrt(m * tau0_s).item()] for m in (1, 4)]
        return Scan(folder, self.phases, channel, rest=f"[specs.s]\noadev = {corners}", **options)


def run_with_nuisances(star, scan, until_s, switch_faults, run):
    """Run with dead signals, restarts, and this many failed selections and power cycles.

    `run(time_s)` takes the scan from one of these to the next.
    """
    random, tau0_s = star.random, star.tau0_s
    for port in (0, 2, 3):  # the one that the switch rests on, and two neighbours
        start_s = random.integers(until_s // 4, until_s // 2)
        star.phases[port][start_s : start_s + until_s // 20] = np.nan
    events = ["failed-selection", "power-cycle"] * switch_faults + [5, 100, 4 * tau0_s, "counter"]
    times_s = np.sort(random.uniform(tau0_s, until_s - 5 * tau0_s, len(events)))
    for time_s, index in zip(times_s, random.permutation(len(events)), strict=True):
        run(time_s)
        if isinstance(event := events[index], int):
            scan.stop().clock.seconds += event
        elif event == "counter":
            scan.counter.inject_fault("power-cycle")
        else:
            scan.switch.inject_fault(event)
    run(until_s)


def watch(scan, until_s):
    """Run the scan, and analyse each channel after its visit, and for as long as it then waits."""
    waiting = scan.run(scan.clock.seconds).analyse()
    monitors = scan.lab.monitors.values()
    visits = dict.fromkeys(monitors, 0)
    builders = dict(zip(monitors, scan.lab.instruments["counter"].builders, strict=True))
    while scan.clock.seconds < until_s:
        scan.run(min(scan.clock.seconds + (0.25 if waiting else VISIT_S), until_s))
        now = {m: builder.series.arrived + builder.rejected for m, builder in builders.items()}
        waiting = scan.analyse([m for m in monitors if m in waiting or now[m] != visits[m]])
        visits = now


def oadev_points(scan, port):
    """Return the channel's points of the OADEV in its one window, by their averaging factors."""
    monitor = scan.lab.monitors[f"c{port}"]
    (window,) = monitor.settings.window_slots
    return {point.m: point for point in monitor.stability(window).statistics["oadev"]}


def adev_of_true_phase(scan, port, m):
    """Return the OADEV of the clock's true phase, on an even grid with the channel's gaps."""
    channel, slots = scan.lab.config.channels[f"c{port}"], np.array(scan.slots(port))
    tau0_s = channel.tau0
    x = np.full(slots[-1] + 1, np.nan)
    x[slots] = scan.phases[port][(scan.seconds(port)[0] + slots * tau0_s).astype(int)]
    x = x[-channel.longest_slots :]
    return np.sqrt(np.nanmean((x[2 * m :] - 2 * x[m:-m] + x[: -2 * m]) ** 2) / 2) / (m * tau0_s)


def findings(scan):
    """Return how many alerts about the clocks had each rule and suspects."""
    alerts = [alert for alert in scan.alerts() if alert.rule not in ("stale", "instrument")]
    return Counter((alert.rule, " or ".join(alert.suspects)) for alert in alerts)
