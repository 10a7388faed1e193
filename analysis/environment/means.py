"""A record of any length as some thousands of means, which is all that the fit needs of it."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import scipy  # which loads a part only when it is used

from ...model.errors import TauwatchError
from ...model.measurement import Kind, Measurement
from ...model.mjd import SECOND_NS
from ...model.samples import SAMPLE_COLUMNS
from ..compiled import Array

_MOST_MEANS = 20_000
_GLITCH_FACTOR = 10  # times the usual distance of a value from the median of its neighbours
_AVERAGED = ("slot", "time_s", "value")
_ROW = np.dtype([*((name, "f8") for name in _AVERAGED), ("weight", "f8"), ("segment", "i8")])


class Means(NamedTuple):
    """The means over blocks of `slots` slots. A block has a row for each segment that it holds."""

    rows: Array  # the mean slot, time and value, the number of slots in them, and their segment
    slots: int
    tau0_s: float
    resolution: float = 0.0  # of an auxiliary record: its smallest step

    @property
    def width_s(self) -> float:
        return self.slots * self.tau0_s

    @property
    def blocks(self) -> Array:
        """The number of each row's block."""
        return (self.rows["slot"] // self.slots).astype(np.int64)

    def merged(self, factor: int) -> "Means":
        """Return the means over blocks that are `factor` times as long."""
        slots = self.slots * factor
        return self._replace(rows=_merged(self.rows, slots), slots=slots)


def clock_means(pieces: Iterable[Array], measurement: Measurement, of: Kind, length: int) -> Means:
    """Return the means of a clock's phase or frequency, from pieces of `length` slots in all."""
    if of == "phase" and measurement.clock_kind != "phase":
        raise TauwatchError("frequency readings have no phase to fit: fit their frequency")
    slots, pieces = math.ceil(length / _MOST_MEANS), _counted_from_first(pieces)
    if of == "phase":
        rows = map(_rows, pieces)
    elif measurement.clock_kind == "phase":
        rows = _frequency_of_phase(pieces, measurement.tau0_s, longest_step=max(slots, 2))
    else:
        rows = (_frequency_readings(piece, measurement.tau_unit_s) for piece in pieces)
    return _means(rows, slots, measurement.tau0_s)


def auxiliary_means(pieces: Iterable[Array], measurement: Measurement, length: int) -> Means:
    """Return the means of an auxiliary record, without its glitches, in order of time."""
    resolutions = []

    def rows(samples: Array) -> Array:
        resolutions.append(_smallest_step(samples["value"]))
        found = _rows(samples[~_are_glitches(samples["value"])])
        found["segment"] = 0
        if measurement.reduction == "average":  # such a sample has the tag of its last reading
            found["time_s"] -= measurement.tau0_s / 2
        return found

    slots, pieces = math.ceil(length / _MOST_MEANS), _counted_from_first(pieces)
    means = _means(map(rows, pieces), slots, measurement.tau0_s)
    _, order = np.unique(means.rows["time_s"], return_index=True)
    return means._replace(rows=means.rows[order], resolution=min(resolutions, default=0.0))


def _counted_from_first(pieces: Iterable[Array]) -> Iterator[Array]:
    """Yield the pieces with their slots counted from 0, so that the first block is whole."""
    first_slot = None
    for piece in filter(len, pieces):
        first_slot = piece["slot"][0] if first_slot is None else first_slot
        renumbered = piece.copy()
        renumbered["slot"] -= first_slot
        yield renumbered


def _means(pieces: Iterable[Array], slots: int, tau0_s: float) -> Means:
    slots = max(slots, 1)
    parts = [np.zeros(0, _ROW), *(_merged(rows, slots) for rows in pieces)]
    return Means(_merged(np.concatenate(parts), slots), slots, tau0_s)


def _rows(samples: Array) -> Array:
    rows = np.ones(len(samples), _ROW)
    rows["slot"], rows["time_s"] = samples["slot"], samples["tag_ns"] / SECOND_NS
    rows["value"], rows["segment"] = samples["value"], samples["segment"]
    return rows


def _frequency_readings(samples: Array, gate_s: float) -> Array:
    rows = _rows(samples)
    rows["time_s"] -= gate_s / 2  # a reading is tagged as its gate ends
    rows["segment"] = 0  # a break loses only the phase
    return rows


def _frequency_of_phase(
    pieces: Iterable[Array], tau0_s: float, longest_step: int
) -> Iterator[Array]:
    """Yield the frequency from each sample to the next, but not across a break or a long gap."""
    last = np.zeros(0, SAMPLE_COLUMNS)
    for piece in pieces:
        samples = np.concatenate([last, piece])
        last, steps = samples[-1:], np.diff(samples["slot"])
        is_usable = (np.diff(samples["segment"]) == 0) & (steps <= longest_step)
        rows, steps = _rows(samples[1:][is_usable]), steps[is_usable]
        rows["value"] = np.diff(samples["value"])[is_usable] / (steps * tau0_s)
        rows["slot"] -= steps / 2
        rows["time_s"] -= steps * tau0_s / 2
        rows["weight"], rows["segment"] = steps, 0
        yield rows


def _smallest_step(values: Array) -> float:
    steps = np.abs(np.diff(values))
    return float(steps[steps > 0].min(initial=np.inf))


def _are_glitches(values: Array) -> Array:
    """Return which values stand far out, alone or in a pair, as the 85 degrees of a reset do."""
    if len(values) < 10:
        return np.zeros(len(values), bool)
    distances = np.abs(values - scipy.ndimage.median_filter(values, 5, mode="mirror"))
    steps = np.abs(np.diff(values))
    usual = max(np.quantile(distances, 0.95), np.quantile(steps, 0.9), _smallest_step(values))
    return distances > _GLITCH_FACTOR * usual


def _merged(rows: Array, slots: int) -> Array:
    if len(rows) == 0:
        return rows
    is_new = (np.diff(rows["slot"] // slots) != 0) | (np.diff(rows["segment"]) != 0)
    starts = np.r_[0, np.flatnonzero(is_new) + 1]
    merged = rows[starts]
    merged["weight"] = np.add.reduceat(rows["weight"], starts)
    for name in _AVERAGED:
        first = rows[name][0]  # taken out, so that a large offset costs no digits
        sums = np.add.reduceat((rows[name] - first) * rows["weight"], starts)
        merged[name] = first + sums / merged["weight"]
    return merged
