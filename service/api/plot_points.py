"""The points of a plot: read sample by sample for a short span, or else from the plot cache.

The cache holds each finished chunk of slots, decimated. Each is made once, ahead of time, so that
a plot of a year reads megabytes and not gigabytes.
"""

import threading
import time
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ...analysis.compiled import Array
from ...analysis.decimation import EXCLUDED, OUTLIER, POINT, points_of, thin
from ...analysis.detection.outliers import UNSETTLED
from ...model.errors import TauwatchError
from ...model.measurement import ChannelKind, Measurement
from ...model.mjd import AFTER_ALL
from ...storage.annotations import Annotations
from ...storage.corrections import Corrections, StrayRun
from ...storage.plot_cache import PlotCache
from ...storage.series import Series
from ..channels.span import read_span

CHUNK = 2**14
_WIDTHS = (2**8, CHUNK)
_FEWEST_COLUMNS = 512
_FORMAT = 2  # of the cached points: another one makes them all afresh
_PATIENCE_S = 3.0
_IDLE_S = 5.0
_NEW_SAMPLES_FOR_A_VISIT = 1024
_REST_FOR_EACH_SECOND = 300  # of filling the cache; a plot that is asked for does not wait


class PlotNotReady(TauwatchError):
    """The span's chunks are still being decimated, so the caller should ask again."""


class PlotPoints:
    """The source of every plot's points.

    As a worker's task, it fills the cache for every channel ahead of time, the newest chunks first.
    """

    def __init__(self, cache: PlotCache, channels: Callable[[], Iterable[Series]]) -> None:
        self._cache = cache
        self._channels = channels
        self._current: dict[int, tuple[object, dict[int, object]]] = {}
        self._renewing = threading.Lock()  # or an older version could be put over a newer
        self._round: Iterator[int] = iter(())
        self._visited: dict[int, tuple[int, int]] = {}  # by series: its count, and the generation

    def points(self, series: Series, slots: range, quantity: ChannelKind) -> tuple[Array, int]:
        """Return the points in these slots, and the width to which they are already thinned."""
        length = series.corrections().length(slots)
        width = max((w for w in _WIDTHS if length >= w * _FEWEST_COLUMNS), default=1)
        chunks = _finished_chunks(series, slots)
        if width == 1:
            return _read(series, slots)[quantity], width
        if not chunks:  # a few samples, far apart
            return thin(_read(series, slots)[quantity], width), width
        deadline_s, current = time.monotonic() + _PATIENCE_S, self._current_chunks(series)
        for chunk in self._renewed(series, chunks):
            if time.monotonic() > deadline_s:
                done = (chunks.stop - chunk) / len(chunks)
                raise PlotNotReady(f"this span is being prepared, and {done:.0%} of it is done")
        cached = self._cache.get(series.id, chunks, f"{quantity} {width}")
        if self._current_chunks(series) is not current:
            raise PlotNotReady("this span is being prepared afresh")
        head = thin(_read(series, range(slots.start, chunks.start * CHUNK))[quantity], width)
        tail = thin(_read(series, range(chunks.stop * CHUNK, slots.stop))[quantity], width)
        middle = b"".join(points for chunk, points in cached if chunk in current)
        return np.concatenate([head, np.frombuffer(middle, POINT), tail]), width

    def step(self) -> float:
        started_s = time.monotonic()
        if next(self._round, None) is not None:
            return _REST_FOR_EACH_SECOND * (time.monotonic() - started_s)
        self._round = self._every_chunk()
        return _IDLE_S

    def _every_chunk(self) -> Iterator[int]:
        for series in list(self._channels()):
            stamp = series.stored // _NEW_SAMPLES_FOR_A_VISIT, self._cache.generation
            if self._visited.get(series.id) == stamp:
                continue
            chunks = _finished_chunks(series, series.slots_of())
            self._cache.forget_before(series.id, chunks.start)  # retention has let those go
            yield from self._renewed(series, chunks)
            self._visited[series.id] = stamp

    def _current_chunks(self, series: Series) -> dict[int, object]:
        """Return the chunks whose cached points matched the journal, and their strays then."""
        stamp = series.revision(), self._cache.generation
        if series.id not in self._current or self._current[series.id][0] != stamp:
            self._current[series.id] = stamp, {}
        return self._current[series.id][1]

    def _renewed(self, series: Series, chunks: range) -> Iterator[int]:
        """Bring these chunks up to date in the cache, and yield each that had to be checked."""
        current, chunk = self._current_chunks(series), chunks.stop - 1
        corrections = series.corrections()

        def is_current(chunk: int) -> bool:
            return current.get(chunk) == _strays(corrections, chunk)

        while chunk in chunks:
            if not is_current(chunk):
                if not len(before := series.ending_at((chunk + 1) * CHUNK - 1, 1)):
                    return
                last = before[0]
                if (chunk := int(last["slot"]) // CHUNK) in chunks and not is_current(chunk):
                    with self._renewing:
                        current[chunk] = self._renew(series, chunk, int(last["tag_ns"]))
                    yield chunk
            chunk -= 1

    def _renew(self, series: Series, chunk: int, end_ns: int) -> list[StrayRun]:
        """Decimate a chunk afresh, unless the cached points came from the same samples.

        It returns the chunk's strays, whose times can change with the samples that come later.
        """
        slots = range(chunk * CHUNK, (chunk + 1) * CHUNK)
        start_ns = max(series.ending_at(slots.start - 1, 1)["tag_ns"].tolist(), default=0)
        spans = [
            (type_, annotation.id, annotation.span_ns)
            for type_ in ("exclusion", "join")
            for annotation in Annotations(series.journal).find(
                type_, series.channel, start_ns, end_ns
            )
        ]
        counts = len(series.read(slots)), len(series.outlier_slots(slots.start - 1, slots.stop - 1))
        strays = _strays(series.corrections(), chunk)
        source = repr((_FORMAT, series.measurement, start_ns, end_ns, counts, spans, *strays))
        if self._cache.source(series.id, chunk, f"{series.measurement.kind} {CHUNK}") != source:
            forms = {
                f"{quantity} {width}": thin(points, width).tobytes()
                for quantity, points in _read(series, slots).items()
                for width in _WIDTHS
            }
            self._cache.put(series.id, chunk, source, forms)
        return strays


def _strays(corrections: Corrections, chunk: int) -> list[StrayRun]:
    """Return the runs of strays in a chunk, cut off at its end, since the last may still grow."""
    slots = range(chunk * CHUNK, (chunk + 1) * CHUNK)
    runs = corrections.runs_in(slots)
    return [run._replace(last_slot=min(run.last_slot, slots.stop)) for run in runs]


def _finished_chunks(series: Series, slots: range) -> range:
    """Return the chunks wholly within the slots, in which no verdict can still change."""
    newest = series.ending_at(AFTER_ALL, UNSETTLED)["slot"].tolist()
    return range(-(-slots.start // CHUNK), min([slots.stop, *newest]) // CHUNK)


def _read(series: Series, slots: range) -> dict[ChannelKind, Array]:
    before = series.ending_at(slots.start - 1, 1)
    first_slot = min([slots.start, *before["slot"].tolist()])
    samples, outliers, excluded = read_span(
        series, range(first_slot, slots.stop), False, close_up=False
    )
    return points_by_quantity(series.measurement, samples, outliers, excluded, len(before))


def points_by_quantity(
    measurement: Measurement, samples: Array, outliers: Array, excluded: Array, before: int
) -> dict[ChannelKind, Array]:
    """Return the points of the samples themselves, and for phase, those of its frequency too.

    The first `before` samples get no point: they only show what leads up to the others.
    """
    marks = np.where(excluded, EXCLUDED, outliers * OUTLIER)
    breaks = np.diff(samples["segment"], prepend=samples["segment"][:1]) != 0
    if (kind := measurement.kind) == "auxiliary":  # which has no origin to lose
        breaks[:] = False
    own = points_of(samples, samples["value"], marks, breaks)[before:]
    if kind != "phase":
        return {kind: own}
    steps = np.diff(samples["value"]) / measurement.tau0_s
    derived = points_of(samples[1:], steps, np.maximum(marks[1:], marks[:-1]), breaks[1:])
    return {"phase": own, "frequency": derived[(np.diff(samples["slot"]) == 1) & ~breaks[1:]]}
