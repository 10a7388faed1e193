"""Statistics over the newest samples, at a cost per sample that no window's length changes."""

from collections.abc import Iterable, Mapping

import numpy as np

from ...model.measurement import Gaps, Measurement
from ..compiled import Array, compiled
from ..kernels import BLOCK
from ..phase_buffer import INTERPOLATED, PRESENT, PhaseBuffer, Window
from ..span import Filter, Range, Sums
from ..stability.mix import usual_factors
from ..stability.statistics import STATISTICS
from ..tallies import COLUMNS, add_tallies, update_tallies

_Rows = dict[Filter | Range, int]  # where each term is among the tallies


class Rolling:
    """The newest samples of a channel, with each statistic's sums kept by block of slots.

    A window's sum is that of its whole blocks, plus a fresh scan of the part block at each end.
    """

    def __init__(
        self,
        measurement: Measurement,
        longest_window_slots: int,
        factors: Mapping[str, Iterable[int]],
        interpolate: bool = False,
        gaps: Gaps = "strict",
    ) -> None:
        self._measurement = measurement
        self._interpolate = interpolate
        self._gaps: Gaps = gaps
        self._longest_slots = longest_window_slots
        # A block is rescanned from its beginning, and its terms reach a window further back.
        self._kept_slots = longest_window_slots + 2 * BLOCK
        for_mix = usual_factors(measurement, measurement.factors("octave", longest_window_slots))
        terms = {
            term
            for name, some in [*for_mix.items(), *factors.items()]
            for m in some
            if (term := STATISTICS[name].rolling_term(m))
            and term.points <= longest_window_slots + 1
        }
        self._rows = {term: row for row, term in enumerate(terms)}
        self._codes = np.array([term.code(gaps) for term in self._rows], np.int64).reshape(-1, 4)
        # Room for a whole window from the start, which takes no memory until it is written to.
        # With a sixteenth to spare, the slots seldom have to be moved.
        self._blocks = (self._kept_slots + BLOCK) * 17 // 16 // BLOCK + 2
        self._buffer: PhaseBuffer | None = None
        self._tallies = self._no_tallies(1)

    def write(self, samples: Array, outliers: Array, excluded: Array) -> None:
        """Add samples, with a flag for each outlier and for each sample to leave out.

        They may begin with the newest ones again, with revised verdicts.
        """
        last_slot = int(samples["slot"][-1])
        if samples["slot"][0] <= (too_old := last_slot - self._longest_slots):
            wanted = samples["slot"] > too_old
            samples, outliers, excluded = samples[wanted], outliers[wanted], excluded[wanted]
        first_slot = int(samples["slot"][0])
        buffer = self._buffer
        newest_slot = buffer.origin + buffer.stop - 1 if buffer else 0
        if buffer is None or newest_slot <= too_old:
            buffer = self._buffer = PhaseBuffer(self._measurement, first_slot, self._interpolate)
            self._tallies = self._no_tallies(1)
        if last_slot - buffer.origin >= len(buffer.phase):
            self._make_room(buffer, last_slot)
        changed = buffer.write(samples, outliers, excluded)
        update_tallies(*buffer.arrays, self._codes, changed, buffer.stop, self._tallies)

    def span(self, window_slots: int) -> Window | None:
        """Return the window that ends at the newest sample. It is valid until the next write."""
        if (buffer := self._buffer) is None:
            return None
        first = max(1, buffer.stop - window_slots)
        first += _first_measured(buffer.marks[first : buffer.stop])
        return _TalliedWindow(buffer, first, self._gaps, self._rows, self._tallies)

    @property
    def most_bytes(self) -> int:
        """The memory that its arrays take once the longest window is full. No outage adds to it."""
        slot_bytes = PhaseBuffer(self._measurement, 0, self._interpolate).slot_bytes
        return self._blocks * (BLOCK * slot_bytes + self._no_tallies(1).nbytes)

    def _make_room(self, buffer: PhaseBuffer, last_slot: int) -> None:
        """Drop the blocks that no window needs once it ends at `last_slot`."""
        dropped_blocks = max(0, last_slot - buffer.origin - self._kept_slots) // BLOCK
        buffer.resize(dropped_blocks * BLOCK, self._blocks * BLOCK)
        kept = self._tallies[:, dropped_blocks:]
        if self._tallies.shape[1] <= self._blocks:
            self._tallies = self._no_tallies(self._blocks + 1)
        for row, tallies in zip(self._tallies, kept, strict=True):  # so that no whole copy is made
            row[: len(tallies)] = tallies
            row[len(tallies) :] = 0

    def _no_tallies(self, blocks: int) -> Array:
        return np.zeros((len(self._codes), blocks, COLUMNS))


@compiled
def _first_measured(marks: Array) -> int:
    """Return the index of the first slot whose sample is present and not interpolated, or 0."""
    for index in range(len(marks)):
        if marks[index] & (PRESENT | INTERPOLATED) == PRESENT:
            return index
    return 0


class _TalliedWindow(Window):
    """A window that takes its sums from the tallies, for the terms that have them."""

    is_batch = False

    def __init__(
        self, buffer: PhaseBuffer, first: int, gaps: Gaps, rows: _Rows, tallies: Array
    ) -> None:
        super().__init__(buffer, first, gaps)
        self._rows, self._tallies = rows, tallies

    def sums(self, key: Filter | Range, overlapping: bool = True) -> Sums:
        if not overlapping or key not in self._rows:
            return super().sums(key, overlapping)
        start, tallies = self.first + key.points - 1, self._tallies[self._rows[key]]
        return add_tallies(*self.arrays, np.array(key.code(self.gaps)), start, self.stop, tallies)
