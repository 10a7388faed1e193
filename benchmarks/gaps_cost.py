"""The CPU time of gaps = "partial" over that of "strict", side by side.

The target is at most 1.5 on a record with gaps, and 1 on a record without.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from support.reference import samples_of
from tauwatch.analysis import mdev
from tauwatch.analysis.compiled import Array
from tauwatch.analysis.phase_buffer import Window
from tauwatch.analysis.rolling.sums import Rolling
from tauwatch.analysis.stability.summary import Request, summarise
from tauwatch.model.measurement import Gaps, Measurement

DAY = 86400  # slots, at 1 Hz
DAYS = 30
REPEATS = 9
PHASE = Measurement("phase", 1.0)
STATISTICS = ("oadev", "mdev", "tdev")
UPDATES = 20

Work = Callable[[], object]


def records() -> dict[str, Array]:
    """Return white FM with each kind of damage, by its description."""
    random = np.random.default_rng(1)
    whole = 1e-12 * random.normal(size=DAYS * DAY).cumsum()
    chance = random.random(len(whole))
    outages = np.arange(len(whole)) % (7 * DAY) >= 7 * DAY - 3 * 3600
    lost = {
        "no gaps": chance < 0,
        "3 missing a day": chance < 3 / DAY,
        "10 a day, 3 h a week": (chance < 10 / DAY) | outages,
        "1 in 100 missing": chance < 0.01,
    }
    return {name: np.where(is_lost, np.nan, whole) for name, is_lost in lost.items()}


def request_for(slots: int) -> Request:
    return Request(dict.fromkeys(STATISTICS, PHASE.factors("octave", slots // 2)))


def library(x: Array, gaps: Gaps) -> Work:
    """Return a call of `mdev` at octave taus, with its intervals."""
    return partial(mdev, x, gaps=gaps)


def analysis(x: Array, gaps: Gaps) -> Work:
    """Return the work of `analyze`, the API or a report, once the samples are read."""
    samples = samples_of(x)
    none = np.zeros(len(samples), bool)
    request = request_for(len(x))
    return lambda: summarise(Window.whole(samples, PHASE, none, none, gaps=gaps), request)


def rebuild(x: Array, gaps: Gaps) -> Work:
    """Return the work of taking a week of samples into the sums of a window of a day."""
    pieces = np.array_split(samples_of(x[: 7 * DAY + 1]), 30)

    def work() -> None:
        rolling = Rolling(PHASE, DAY, request_for(DAY).factors, gaps=gaps)
        for piece in pieces:
            none = np.zeros(len(piece), bool)
            rolling.write(piece, none, none)

    return work


def updates(x: Array, gaps: Gaps) -> Work:
    """Return the work of adding single samples to a window of a day, with its results each time."""
    samples, request = samples_of(x[: 2 * DAY]), request_for(DAY)
    rolling = Rolling(PHASE, DAY, request.factors, gaps=gaps)
    none = np.zeros(len(samples), bool)
    rolling.write(samples[:DAY], none[:DAY], none[:DAY])
    later = iter(range(DAY, len(samples)))

    def work() -> None:
        for _ in range(UPDATES):
            rolling.write(samples[next(later) :][:1], none[:1], none[:1])
            summarise(rolling.span(DAY), request)

    return work


def least_cpu_s(*works: Work) -> Array:
    """Return the least CPU time of each piece of work. They take turns, to share any noise."""
    times_s = np.zeros((REPEATS, len(works)))
    for row in times_s:
        for column, work in enumerate(works):
            started_s = time.process_time()
            work()
            row[column] = time.process_time() - started_s
    return times_s.min(axis=0)


def main() -> None:
    print(f"{'record':22}{'work':10}{'strict/ms':>10}{'partial/ms':>11}{'ratio':>7}")
    for name, x in records().items():
        for prepare in (library, analysis, rebuild, updates):
            strict_ms, partial_ms = 1e3 * least_cpu_s(prepare(x, "strict"), prepare(x, "partial"))
            ratio = partial_ms / strict_ms
            print(f"{name:22}{prepare.__name__:10}{strict_ms:10.1f}{partial_ms:11.1f}{ratio:7.2f}")


if __name__ == "__main__":
    main()
