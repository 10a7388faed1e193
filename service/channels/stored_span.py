"""A stored span of any length, laid out for the statistics."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from ...analysis.compiled import Array
from ...analysis.detrending import detrended
from ...analysis.large_arrays import allocated_by
from ...analysis.phase_buffer import PhaseBuffer, Window
from ...analysis.stability.estimator import Progress
from ...config.channel import ChannelSettings
from ...config.schema import Config
from ...model.mjd import SECOND_NS
from ...model.stability import LABELS
from ...storage.scratch import SMALL_BYTES, scratch_array
from ...storage.series import Series
from .span import LARGEST_PIECE, MarkedSamples, jump_sizes, pieces_of_span

_MOST_TAGS = 2**16  # that a span keeps, to date its slots by


@dataclass(frozen=True)
class StoredSpan:
    """Samples laid out for the statistics. The samples themselves are read again when needed."""

    window: Window  # with the channel's trend removed, if it has the key `remove`
    slots: Array  # of some of the samples, with the first and the last
    tags_ns: Array  # of the same samples
    pieces: Callable[[], Iterator[MarkedSamples]]  # yields all of them, in no empty piece
    is_dated: bool = True  # or else each tag is the number of its sample

    @classmethod
    def of(cls, marked: MarkedSamples, window: Window, is_dated: bool) -> "StoredSpan":
        """Return the span of samples that are all in memory."""
        starts = range(0, len(marked.samples), LARGEST_PIECE)
        pieces = [marked.part(slice(start, start + LARGEST_PIECE)) for start in starts]
        slots, tags_ns = marked.samples["slot"], marked.samples["tag_ns"]
        return cls(window, slots, tags_ns, partial(iter, pieces), is_dated)

    @property
    def ends_ns(self) -> tuple[int, int]:
        """The tags of its first and last sample."""
        return int(self.tags_ns[0]), int(self.tags_ns[-1])

    def tag_at(self, slot: int) -> int:
        """Return about the tag of a slot, counted on from the last one before it that is known."""
        index = max(int(self.slots.searchsorted(slot, "right")) - 1, 0)
        step = self.window.measurement.tau0_s * SECOND_NS if self.is_dated else 1
        return int(self.tags_ns[index]) + round((slot - int(self.slots[index])) * step)


def stored_span(
    series: Series, channel: ChannelSettings, slots: range, progress: Progress | None = None
) -> StoredSpan | None:
    """Return the slots as the channel's statistics use them, or None if they hold no sample.

    If `slots` has a step, the samples that it picks are numbered from 0, and tau0 is that much
    longer. The memory goes with the number of slots, unless it is within `bounded_memory`.
    """
    measurement, step = series.measurement, slots.step
    interpolate = channel.interpolate and measurement.kind == "phase" and step == 1
    if step > 1:
        measurement = replace(measurement, tau0_s=measurement.tau_s(step), reduction="pick")

    def pieces() -> Iterator[MarkedSamples]:
        exclude_outliers, sizes = channel.outliers == "exclude", jump_sizes(channel)
        for piece in pieces_of_span(series, slots, exclude_outliers, sizes=sizes):
            if step > 1:
                piece.samples["slot"] = (piece.samples["slot"] - slots.start) // step
            yield piece

    length = series.corrections().length(range(slots.start, slots.stop)) // step + 1
    buffer, dated = None, []
    for piece in pieces():
        if buffer is None:
            buffer = PhaseBuffer(measurement, int(piece.samples["slot"][0]), interpolate)
            buffer.resize(0, length + 1)
        buffer.write(*piece)
        last = len(piece.samples) - 1
        dated.append(piece.samples[np.r_[0 : last : 1 + length // _MOST_TAGS, last]])
        if progress:
            progress("reading the samples", buffer.stop / (length + 1))
    if buffer is None:
        return None
    window, some = Window(buffer, 1, channel.gaps), np.concatenate(dated)
    return StoredSpan(detrended(window, channel.remove), some["slot"], some["tag_ns"], pieces)


def by_label(progress: Progress | None) -> Progress | None:
    """Return a callback for the statistics, which tells `progress` of each in words."""
    return progress and (lambda name, done: progress(f"working out {LABELS[name]}", done))


@contextmanager
def bounded_memory(config: Config) -> Iterator[None]:
    """Let a long span's arrays overflow into files beside the journal, inside a `with` block."""
    sizes_bytes = [0]

    def allocate(count: int, dtype: DTypeLike) -> Array:
        keep_free_bytes = config.health.disk_free_mb * 1e6
        array = scratch_array(config.service.data_dir, keep_free_bytes, count, dtype)
        sizes_bytes.append(array.nbytes)
        return array

    with allocated_by(allocate):
        yield
    if max(sizes_bytes) >= SMALL_BYTES:
        gc.collect()  # a report leaves reference cycles, which would go on holding the arrays
