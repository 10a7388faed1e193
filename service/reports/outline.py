"""The outline of a record of any length: its holes, its outliers, and the samples to draw."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ...analysis.compiled import Array
from ...analysis.decimation import extremes
from ...model.samples import JOINED, SAMPLE_COLUMNS, SET_ASIDE
from ...model.stability import Stability
from ..channels.span import MarkedSamples, concatenated

COLUMNS = 700  # of a plot: more would not show in print
MEANS = 200  # in a plot of frequency

_SAMPLES_FOR_ORIGIN = 100  # at the beginning of a segment


@dataclass(frozen=True)
class Outline:
    """What a report shows of the samples themselves. An empty one is that of no samples."""

    gaps: Array = field(default_factory=lambda: np.zeros((0, 3), int))  # two tags, and the slots
    breaks_ns: list[int] = field(default_factory=list[int])  # the first tag after each
    joins_ns: list[int] = field(default_factory=list[int])  # an exclusion may count as one
    outliers: Array = field(default_factory=lambda: np.zeros(0, SAMPLE_COLUMNS))
    column_slots: int = 1
    # "measured", and those of "levelled" phase and "frequency" that follow from it.
    traces: dict[str, MarkedSamples] = field(default_factory=dict[str, MarkedSamples])
    means: Array = field(default_factory=lambda: np.zeros(0, SAMPLE_COLUMNS))  # of the frequency


def outline_of(pieces: Iterable[MarkedSamples], stability: Stability) -> Outline:
    """Return the outline of the samples that `stability` describes, in one pass over them."""
    column_slots = max(1, (stability.samples + stability.missing - 1) // COLUMNS)
    gaps, breaks_ns, joins_ns, outliers = [], [], [], []
    derived, means = _DerivedTraces(stability), _Means(column_slots * COLUMNS // MEANS)
    thinned: dict[str, list[MarkedSamples]] = {}
    before = None
    for piece in pieces:
        extended = concatenated([before, piece]) if before else piece
        before, samples = piece.part(slice(-1, None)), extended.samples
        tags_ns, missing = samples["tag_ns"], np.diff(samples["slot"]) - 1
        gaps.append(np.c_[tags_ns[:-1], tags_ns[1:], missing][missing > 0])
        breaks_ns += tags_ns[1:][np.diff(samples["segment"]) != 0].tolist()
        joins_ns += tags_ns[1:][samples["flags"][1:] & (JOINED | SET_ASIDE) == JOINED].tolist()
        outliers.append(piece.samples[piece.outliers])
        for name, trace in [("measured", piece), *derived.of(piece, extended)]:
            thinned.setdefault(name, []).append(_thinned(trace, column_slots))
            if name == ("measured" if stability.kind == "frequency" else "frequency"):
                means.add(trace)
    if before is None:
        return Outline()
    traces = {name: concatenated(parts) for name, parts in thinned.items()}
    holes = np.concatenate(gaps), breaks_ns, joins_ns
    return Outline(*holes, np.concatenate(outliers), column_slots, traces, means.samples())


class _DerivedTraces:
    """Works out, piece by piece, the phase less its offset and the frequency of phase."""

    def __init__(self, stability: Stability) -> None:
        self._stability, self._offset = stability, stability.offset or 0.0
        self._summed_s = 0.0
        self._origin: tuple[int, int, float] | None = None  # a segment, a slot and its phase

    def of(
        self, piece: MarkedSamples, extended: MarkedSamples
    ) -> Iterator[tuple[str, MarkedSamples]]:
        """Yield each trace with its name. `extended` is the piece after the sample before it."""
        if self._stability.kind == "phase":
            yield "levelled", _with_values(piece, self._levelled_s(piece))
            yield "frequency", self._frequency(extended)
        elif self._stability.kind == "frequency" and not self._stability.has_dead_time:
            steps = np.where(piece.excluded, 0, piece.samples["value"] - self._offset)
            phase_s = self._summed_s + steps.cumsum() * self._stability.tau0
            self._summed_s = phase_s[-1]
            yield "levelled", _with_values(piece, phase_s)

    def _levelled_s(self, piece: MarkedSamples) -> Array:
        """Return the phase less the offset, with each segment beginning at about zero."""
        slope_s, samples = self._offset * self._stability.tau0, piece.samples
        starts = np.flatnonzero(np.diff(samples["segment"])) + 1
        parts = []
        for own, excluded in zip(
            *(np.split(a, starts) for a in (samples, piece.excluded)), strict=True
        ):
            segment, first_slot = int(own["segment"][0]), int(own["slot"][0])
            origin_s = 0.0
            is_known = self._origin is not None and self._origin[0] == segment
            if self._origin and is_known:
                _, first_slot, origin_s = self._origin
            levelled_s = own["value"] - slope_s * (own["slot"] - first_slot)
            if not is_known and len(used_s := levelled_s[~excluded][:_SAMPLES_FOR_ORIGIN]):
                origin_s = float(np.median(used_s))
                self._origin = segment, first_slot, origin_s
            parts.append(levelled_s - origin_s)
        return np.concatenate(parts)

    def _frequency(self, phase: MarkedSamples) -> MarkedSamples:
        samples = phase.samples
        follows = (np.diff(samples["slot"]) == 1) & (np.diff(samples["segment"]) == 0)
        frequency = samples[1:][follows]
        frequency["value"] = np.diff(samples["value"])[follows] / self._stability.tau0
        flags = ((flag[1:] | flag[:-1])[follows] for flag in (phase.outliers, phase.excluded))
        return MarkedSamples(frequency, *flags)


class _Means:
    """The means of the samples that count, in groups of so many slots."""

    def __init__(self, slots: int) -> None:
        self._slots = slots
        self._parts = [np.zeros(0, SAMPLE_COLUMNS)]  # with sums as values, and counts as flags

    def add(self, trace: MarkedSamples) -> None:
        if len(samples := trace.samples[~trace.excluded]):
            samples["slot"], samples["flags"] = samples["slot"] // self._slots, 1
            self._parts.append(self._summed(samples))

    def samples(self) -> Array:
        """Return a sample for each group that is not mostly empty, with its number as the slot."""
        if len(self._parts) == 1:
            return self._parts[0]
        means = self._summed(np.concatenate(self._parts))
        counts = means["flags"].copy()
        means["value"], means["flags"] = means["value"] / counts, 0
        return means[counts > counts.max() // 4]

    @staticmethod
    def _summed(rows: Array) -> Array:
        """Return the middle row of each group, with the group's sum and count."""
        starts = np.flatnonzero(np.diff(rows["slot"], prepend=rows["slot"][0] - 1))
        counted = rows["flags"].cumsum()
        counts = np.add.reduceat(rows["flags"], starts)
        middles = rows[counted.searchsorted(counts.cumsum() - counts // 2)]
        middles["value"], middles["flags"] = np.add.reduceat(rows["value"], starts), counts
        return middles


def _with_values(piece: MarkedSamples, values: Array) -> MarkedSamples:
    samples = piece.samples.copy()
    samples["value"] = values
    return piece._replace(samples=samples)


def _thinned(trace: MarkedSamples, column_slots: int) -> MarkedSamples:
    """Return the extremes in each column, apart for each way in which samples are drawn."""
    slots, values = trace.samples["slot"], trace.samples["value"]
    ways = trace.outliers + 2 * trace.excluded + 4 * (trace.samples["flags"] & SET_ASIDE > 0)
    keep = np.zeros(len(slots), bool)
    for way in np.flatnonzero(np.bincount(ways)).tolist():
        among = np.flatnonzero(ways == way)
        keep[among[extremes(slots[among], values[among], column_slots)]] = True
    return trace.part(keep)
