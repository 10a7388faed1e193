"""Statistics over the newest samples, at a cost per sample that no window's length changes."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..model.measurement import Measurement
from . import kernels
from .compiled import Array, compiled
from .record import INTERPOLATED, PRESENT, Record, Window
from .span import Filter, Sums
from .statistics import STATISTICS

_BLOCK = 1024


class Rolling:
    """Keeps the sum of squared terms for each filter and each block of slots.

    A window's sum is that of its whole blocks, plus a fresh scan of the block that it cuts.
    """

    def __init__(
        self,
        measurement: Measurement,
        longest_window_slots: int,
        factors: Mapping[str, Iterable[int]],
        interpolate: bool = False,
    ) -> None:
        self._measurement = measurement
        self._interpolate = interpolate
        self._longest_slots = longest_window_slots
        # A block is rescanned from its beginning, and its terms reach a window further back.
        self._kept_slots = longest_window_slots + 2 * _BLOCK
        octaves = measurement.factors("octave", longest_window_slots)  # for the dead-time fit
        wanted = [(name, octaves) for name in {"oadev", "ohdev"} & {"oadev", *factors}] + [
            *factors.items()
        ]
        filters = {
            statistic.filter(m)
            for name, some in wanted
            for m in some
            if (statistic := STATISTICS[name]).bridges_gaps
            and statistic.points(m) <= longest_window_slots + 1
        }
        self._rows = {key: row for row, key in enumerate(filters)}
        self._filters = np.array(list(self._rows), np.int64).reshape(-1, 3)
        self._record: Record | None = None
        self._tallies = self._no_tallies(1)

    def write(self, samples: Array, outliers: Array, excluded: Array) -> None:
        """As `Record.write`."""
        last_slot = int(samples["slot"][-1])
        wanted = samples["slot"] > last_slot - self._longest_slots
        samples, outliers, excluded = samples[wanted], outliers[wanted], excluded[wanted]
        first_slot = int(samples["slot"][0])
        record = self._record
        newest_slot = record.origin + record.stop - 1 if record else 0
        if record is None or newest_slot <= last_slot - self._longest_slots:
            record = self._record = Record(self._measurement, first_slot, self._interpolate)
            self._tallies = self._no_tallies(1)
        if last_slot - record.origin >= len(record.phase):
            self._make_room(record, min(first_slot, record.origin + record.stop), last_slot)
        changed = record.write(samples, outliers, excluded)
        kernels.tally_blocks(
            *record.arrays, self._filters, _BLOCK, changed, record.stop, self._tallies
        )

    def span(self, window_slots: int) -> Window | None:
        """The window that ends at the newest sample. It is valid until the next write."""
        if (record := self._record) is None:
            return None
        first = max(1, record.stop - window_slots)
        first += _first_measured(record.marks[first : record.stop])
        return _TalliedWindow(record, first, self._rows, self._tallies)

    def _make_room(self, record: Record, changed_slot: int, last_slot: int) -> None:
        dropped_blocks = max(0, changed_slot - record.origin - self._kept_slots) // _BLOCK
        needed = last_slot - record.origin - dropped_blocks * _BLOCK
        # Room for a whole window from the start: it takes no memory until it is written to.
        blocks = max(needed, self._kept_slots + _BLOCK) * 17 // 16 // _BLOCK + 2
        blocks = max(blocks, len(record.phase) // _BLOCK)
        record.resize(dropped_blocks * _BLOCK, blocks * _BLOCK)
        kept = self._tallies[:, dropped_blocks : dropped_blocks + blocks + 1]
        self._tallies = self._no_tallies(blocks + 1)
        self._tallies[:, : kept.shape[1]] = kept

    def _no_tallies(self, blocks: int) -> Array:
        return np.zeros((len(self._filters), blocks, kernels.TALLY_COLUMNS))


@compiled
def _first_measured(marks: Array) -> int:
    for index in range(len(marks)):
        if marks[index] & (PRESENT | INTERPOLATED) == PRESENT:
            return index
    return 0


class _TalliedWindow(Window):
    is_batch = False

    def __init__(self, record: Record, first: int, rows: dict[Filter, int], tallies: Array) -> None:
        super().__init__(record, first)
        self._rows, self._tallies = rows, tallies

    def sums(self, key: Filter, overlapping: bool = True) -> Sums:
        if not overlapping or key not in self._rows:
            return super().sums(key, overlapping)
        first_end, tallies = self.first + key.points - 1, self._tallies[self._rows[key]]
        return kernels.sum_from(*self.arrays, np.array(key), _BLOCK, first_end, self.stop, tallies)
