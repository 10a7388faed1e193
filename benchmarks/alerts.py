"""False alerts, and the time to a true one, on simulated clocks: 1 h window, taus 1 to 512 s.

To cover months, the rule is asked at each second at which it could fire, by a bound that is
wider than its own, and every 30 s while it is firing.
"""

import logging
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np
from scipy.stats import chi2

from support.lab import ManualClock, append, make_config
from tauwatch.alerts.alert_log import AlertLog
from tauwatch.alerts.history import ChannelHistory
from tauwatch.alerts.rules.rule import Update, WatchedChannel
from tauwatch.alerts.rules.spec import SpecRule
from tauwatch.analysis import oadev
from tauwatch.analysis.compiled import Array
from tauwatch.analysis.phase_buffer import Window
from tauwatch.config.schema import Config
from tauwatch.model.measurement import Measurement
from tauwatch.model.samples import SAMPLE_COLUMNS
from tauwatch.service.channels.monitor import ChannelMonitor
from tauwatch.storage.journal import Journal
from tauwatch.storage.series import Series

TAUS = [2**k for k in range(10)]
WINDOW, MONTH = 3600, 30 * 86400
PHASE = Measurement("phase", 1.0)
CHANNEL = f'kind = "phase"\ntau0 = 1\nwindows = ["1h"]\ntaus = {TAUS}\nspec = "s"'

Noise = Callable[[np.random.Generator, int], Array]


def white_fm(random: np.random.Generator, count: int) -> Array:
    return 1e-11 * np.cumsum(random.normal(size=count))


def flicker_pm(random: np.random.Generator, count: int) -> Array:
    spectrum = np.fft.rfft(random.normal(size=count))
    spectrum[1:] /= np.sqrt(np.fft.rfftfreq(count)[1:])
    return 1e-11 * np.fft.irfft(spectrum, count)


@contextmanager
def lab(limits: Array, decide: str, keys: str = "") -> Iterator[tuple[Config, Journal]]:
    spec = f'[specs.s]\ndecide = "{decide}"\noadev = {np.c_[TAUS, limits].tolist()}'
    with tempfile.TemporaryDirectory() as folder, Journal(Path(folder)) as journal:
        yield make_config(Path(folder), channel=f"{CHANNEL}\n{keys}", rest=spec), journal


def samples_of(x: Array, first: int = 0) -> Array:
    samples = np.zeros(len(x), SAMPLE_COLUMNS)
    samples["slot"] = samples["tag_ns"] = first + np.arange(len(x))
    samples["value"] = x
    return samples


def window_of(x: Array, first: int = 0) -> Window:
    none = np.zeros(len(x), bool)
    return Window.whole(samples_of(x, first), PHASE, none, none)


def could_fire(x: Array, limits: Array, decide: str) -> Array:
    """The last second of each such window."""
    # No point is judged with more degrees of freedom: under 30 taus, any noise type is possible.
    most, fewest = (oadev(x[:WINDOW], taus=TAUS, noise=noise).edf for noise in ("fpm", "rwfm"))
    edf = np.where(30 * np.array(TAUS) > WINDOW, fewest, most)
    excess = chi2.isf(2e-5, edf) / edf if decide == "interval" else np.ones(len(TAUS))
    over = np.zeros(len(x) - WINDOW + 1, bool)
    for m, bound in zip(TAUS, limits**2 * excess, strict=True):
        sums = np.cumsum(np.r_[0, (x[2 * m :] - 2 * x[m:-m] + x[: -2 * m]) ** 2])
        terms = WINDOW - 2 * m
        over |= (sums[terms:] - sums[:-terms]) / (2 * m**2 * terms) > bound
    return np.flatnonzero(over) + WINDOW - 1


def false_alerts(x: Array, limits: Array, decide: str) -> int:
    with lab(limits, decide) as (config, journal):
        episodes = AlertLog(journal)
        settings, spec = config.channels["cs1"], config.specs["s"]
        history = ChannelHistory(Series.current(journal, "cs1", PHASE))
        rule = SpecRule(WatchedChannel("cs1", settings, spec, episodes, history))
        ends, end, count = could_fire(x, limits, decide), -1, 0
        while True:
            was_firing = episodes.firing("spec", "cs1")
            later = ends[np.searchsorted(ends, end, "right") :]
            if (end := end + 30 if was_firing else later[0] if len(later) else len(x)) >= len(x):
                return count
            span = window_of(x[end - WINDOW + 1 : end + 1], end - WINDOW + 1)
            rule.on_update(Update(lambda _, span=span: nullcontext(span), 30, newest_ns=0))
            count += bool(episodes.firing("spec", "cs1") and not was_firing)


def other_alerts(x: Array, limits: Array) -> list[str]:
    """Return the rule of each alert but `spec` that a whole channel raises on this record."""
    frequency_error = abs(x[WINDOW::WINDOW] - x[:-WINDOW:WINDOW]).max() / WINDOW
    offset = 10 * frequency_error
    events = f"events = {{ offset = {offset / 0.8}, drift_per_day = {offset} }}"
    with lab(limits, "interval", events) as (config, journal):
        series, episodes = Series.current(journal, "cs1", PHASE), AlertLog(journal)
        monitor = ChannelMonitor(config, series, episodes, ManualClock())
        for day in np.reshape(x + offset * np.arange(len(x)), (-1, 86400)):
            append(series, day)
            while monitor.step() == 0:
                pass
        # The drift limit is under what an hour can resolve, so `unjudged` is no false alert.
        return [alert.rule for alert in episodes.all() if alert.rule not in ("spec", "unjudged")]


def minutes_to_alert(noise: Noise, limits: Array, decide: str, seed: int) -> float:
    """Through the journal and the channel's worker, from 80 % of the limit to twice it."""
    steps = np.diff(noise(np.random.default_rng(seed), 2**14))
    x = np.cumsum(steps * np.where(np.arange(len(steps)) < WINDOW, 1, 2.5))
    with lab(limits, decide) as (config, journal):
        series = Series.current(journal, "cs1", PHASE)
        append(series, x[:WINDOW])
        episodes = AlertLog(journal)
        monitor = ChannelMonitor(config, series, episodes, ManualClock())
        for end in range(WINDOW, len(x), 10):
            while monitor.step() == 0:
                pass
            if episodes.firing("spec", "cs1"):
                return (end - WINDOW) / 60
            append(series, x[end : end + 10])
    return np.inf


def main() -> None:
    logging.disable(logging.WARNING)
    for noise in (white_fm, flicker_pm):
        truth = oadev(noise(np.random.default_rng(0), 2**23), taus=TAUS, intervals=False).value
        months = [noise(np.random.default_rng(seed), MONTH) for seed in range(1, 21)]
        others = [rule for x in months[:10] for rule in other_alerts(x, truth / 0.8)]
        print(f"{noise.__name__}: in 10 months, the other rules raised {others or 'nothing'}")
        for decide, records in [("interval", months), ("threshold", months[:1])]:
            count = sum(false_alerts(x, truth / 0.8, decide) for x in records)
            minutes = [minutes_to_alert(noise, truth / 0.8, decide, seed) for seed in range(20)]
            print(
                f"  {decide:9}: at 80 %, {count} false alerts in {len(records)} months; at twice "
                f"the limit, caught after {np.median(minutes):.1f} min, at worst {max(minutes):.1f}"
            )
        days = np.reshape(months[:4], (-1, 86400))
        alerted = np.mean([false_alerts(x, truth, "interval") > 0 for x in days])
        print(f"  interval : exactly at the limit, an alert on {alerted:.1%} of {len(days)} days")


if __name__ == "__main__":
    main()
