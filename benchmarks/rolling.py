"""What it costs to keep a full window's sums current, beside working them out afresh."""

import time

import numpy as np

from support.reference import samples_of
from tauwatch.analysis.record import Span
from tauwatch.analysis.rolling import Rolling
from tauwatch.model.measurement import Measurement

PHASE = Measurement("phase", 1.0)
FACTORS = PHASE.factors("octave", 1024)
UPDATES = 2000


def read_sums(span: Span | None) -> list[tuple[float, float]]:
    assert span
    return [span.sums(m, width) for m in FACTORS for width in (1, m)]


def main() -> None:
    for window, slots in [("1h", 3600), ("1d", 86400), ("7d", 604800)]:
        samples = samples_of(np.random.default_rng(0).normal(size=slots + UPDATES))
        none = np.zeros(len(samples), bool)
        rolling = Rolling(PHASE, slots, FACTORS)
        rolling.write(samples[:slots], none[:slots], none[:slots])
        read_sums(rolling.span(slots))

        started_s = time.perf_counter()
        for k in range(slots, slots + UPDATES):
            rolling.write(samples[k : k + 1], none[:1], none[:1])
            read_sums(rolling.span(slots))
        update_s = (time.perf_counter() - started_s) / UPDATES

        started_s = time.perf_counter()
        read_sums(Span.whole(samples[-slots:], PHASE, none[:slots], none[:slots]))
        batch_s = time.perf_counter() - started_s
        print(f"{window}: update {1e3 * update_s:.2f} ms, afresh {batch_s / update_s:.0f} x that")


if __name__ == "__main__":
    main()
