"""A logger that sends "MJD phase" lines. What no client has taken yet, it keeps."""

import math

from ..formats.lines import SEGMENT_LINE
from ..model.measurement import Measurement
from ..model.mjd import SECOND_NS, format_mjd
from .emulator import Bench, Emulator

_BATCH = 5000


class TextEmulator(Emulator):
    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        now = bench.clock()
        self._started_s = now.monotonic_s - bench.head_start_s
        self._first_tag_ns = bench.first_tag_ns or now.utc_ns - round(
            bench.head_start_s * SECOND_NS
        )
        self._sent = 0

    def answer(self, line: str) -> str:
        return ""

    def unasked(self) -> str:
        bench = self._bench
        due = (bench.clock().monotonic_s - self._started_s) // bench.tau0_s + 1
        count = int(min(due - self._sent, bench.signal.remaining, _BATCH))
        if count <= 0:
            return ""
        values = bench.signal.take(count, Measurement("phase", bench.tau0_s)).tolist()
        lines = [
            f"{format_mjd(self._first_tag_ns + round(k * bench.tau0_s * SECOND_NS))} {value!r}\n"
            for k, value in enumerate(values, self._sent)
            if not math.isnan(value)
        ]
        # Its phase has nothing to do with that of an emulator that ran here before.
        opening = f"{SEGMENT_LINE}\n" if self._sent == 0 else ""
        self._sent += count
        return opening + "".join(lines)
