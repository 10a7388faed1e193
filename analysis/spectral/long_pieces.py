"""The low end of a spectrum, from pieces up to the length of the record, which may span gaps.

A missing value has no weight, and nothing takes its place. That is unbiased for white noise, but
it lets a steep spectrum leak. So the phase is first differenced until it is nearly white around
the frequencies of interest. The lag is long, so that a short gap costs only a few differences.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy  # which loads a part only when it is used
from numpy.lib.stride_tricks import sliding_window_view

from ..compiled import Array
from ..span import Filter, Span
from ..stability.span_sums import Progress
from ..trend import mean_of_present
from .averaging import averaged
from .short_pieces import in_batches

LOBE_BINS = 3  # on either side of a line, under Hann's window

_LENGTH_RATIO = 4  # at most, between the pieces of one band and those of the next
_LAGS_IN_PIECE = 64
_BINS = 48  # the differences are blind at bin 64
_LEAST_PRESENT = 0.5  # of a piece, under the window
_LEAST_DIFFERENCES_KEPT = 0.6  # of those at a lag of 1: each break costs two lags
_MOST_BREAKS = 12  # in a piece of phase, which loses one bin's worth of its noise to each
# The correlation between neighbouring means of first differences is 0.25 for white FM. Flicker FM
# is mostly under the first limit, and flicker PM under the second: red noise leaks less than blue.
_RED, _BLUE = 0.85, -0.05
_NOTABLE_SIDELOBE = 1e-3
_LINE_OVER_MEDIAN = 30
_NOTABLE_LEAK = 0.3  # of the level
# In a span of more points than the first, long pieces are made of the second's number of means.
# Their highest bins that are used are then a thousand times slower than the means.
_MOST_POINTS, _MEANS_IN_PIECE = 2**22, 2**14
_FEWEST_IN_MEAN = 4


class Band(NamedTuple):
    """The first bins of the mean periodogram of pieces of one length."""

    frequency: Array
    sy: Array
    edf: float
    order: int  # of the differences that it was estimated from
    lobe_share: float = 1.0  # of a line's power; the gaps scatter the rest
    sidelobe: float = 0.0  # the highest that the gaps give a line, over its peak
    leaks_below_hz: float = 0.0
    background: Array | None = None  # Sy without the strongest line, if its sidelobes matter


class _Batch(NamedTuple):
    """Rows of differences of phase, without their trend. What is missing is 0."""

    values: Array
    is_present: Array
    segments: Array  # of each value, counted within its row; only phase itself has more than one
    order: int
    lag: int


class _Pieces:
    """The pieces of one length that have enough values, overlapping by about half.

    They are made afresh for each pass, a batch at a time. There are none if gaps forbid them.
    """

    def __init__(self, span: Span, length: int, order: int, lag: int) -> None:
        self.length, self.order, self.lag = length, order, lag
        spare = span.points - order * lag - length
        starts = np.linspace(spare, 0, 1 + math.ceil(2 * spare / length - 0.5)).astype(int)
        batches = in_batches(starts[::-1])
        self._count = len(batches)
        self._batch = lru_cache(1)(lambda index: _batch(span, batches[index], length, order, lag))
        self._exist, products, squares = False, 0.0, 0.0
        for batch in self:
            self._exist = batch.segments.max() <= _MOST_BREAKS
            if not self._exist:
                break
            if order == 1:
                more_products, more_squares = _neighbour_sums(batch)
                products, squares = products + more_products, squares + more_squares
        self.correlation = products / squares if squares else 0.0  # of first differences' means

    def __bool__(self) -> bool:
        return bool(self._exist)

    def __iter__(self) -> Iterator[_Batch]:
        return filter(None, map(self._batch, range(self._count)))


def long_bands(span: Span, length: int, progress: Progress | None = None) -> Iterator[Band]:
    """Yield bands from pieces that grow from `length` to the whole span, while gaps allow it."""
    start, stop = span.stretches[0, 0], span.stretches[-1, 1]
    span = span.part(start - span.first, stop - start)
    longest = _longest_piece(span)
    if longest < 1.5 * length:
        return
    count = math.ceil(math.log(longest / length, _LENGTH_RATIO))
    fewest = _fewest_differences(span)
    sizes = np.geomspace(length, longest, count + 1)[1:].round().astype(int).tolist()
    for done, size in enumerate(sizes):
        if progress:
            progress("working out the spectrum's low end", done / count)
        source, least, mean_of = span, fewest, size // _MEANS_IN_PIECE
        if span.points > _MOST_POINTS and mean_of >= _FEWEST_IN_MEAN:
            source = averaged(span, mean_of)
            size, least = min(size // mean_of, _longest_piece(source)), _fewest_differences(source)
        while scipy.fft.next_fast_len(size) != size:
            size -= 1
        lag = max(size // _LAGS_IN_PIECE, 1)
        while lag > 1 and source.sums(Filter(2, lag))[1] < least:
            lag //= 2
        if not (pieces := _whitest_pieces(source, size, lag)):
            return
        yield _band(pieces, source)


def _longest_piece(span: Span) -> int:
    return span.points - 2 * max(span.points // _LAGS_IN_PIECE, 1)


def _fewest_differences(span: Span) -> float:
    return _LEAST_DIFFERENCES_KEPT * span.sums(Filter(2, 1))[1]


def _whitest_pieces(span: Span, length: int, lag: int) -> _Pieces:
    """Return pieces of the order of difference that is nearest to white."""
    pieces = _Pieces(span, length, 1, lag)
    if pieces.correlation > _RED:
        return _Pieces(span, length, 2, lag)
    if pieces.correlation < _BLUE:
        return _Pieces(span, length, 0, lag) or pieces
    return pieces


def _batch(span: Span, starts: Array, length: int, order: int, lag: int) -> _Batch | None:
    """Return those of the pieces from `starts` that have enough values, or None if none has."""
    span = span.part(int(starts[0]), int(starts[-1] - starts[0]) + length + order * lag)
    starts = starts - starts[0]
    series = span.differences(order, lag) if order else _phase(span)
    is_present = sliding_window_view(~np.isnan(series), length)[starts]
    weights = _hann(length // lag) ** 2
    is_kept = (_block_means(is_present, lag) > 0) @ weights >= _LEAST_PRESENT * weights.sum()
    if not is_kept.any():
        return None
    starts, is_present = starts[is_kept], is_present[is_kept]
    segments = np.zeros((len(starts), 1), np.int32)
    if order == 0 and len(span.reach):
        numbers = np.cumsum(span.reach[span.first : span.stop] == 1, dtype=np.int32)
        segments = sliding_window_view(numbers, length)[starts] - numbers[starts, None]
    is_usable, segments = (
        segments.max() <= _MOST_BREAKS,
        np.broadcast_to(segments, is_present.shape),
    )
    values = np.nan_to_num(sliding_window_view(series, length)[starts], copy=False)
    for shape in _trend_shapes(is_present, segments, order) if is_usable else ():
        values -= shape * is_present * np.einsum("pt,pt->p", values, shape)[:, None]
    return _Batch(values, is_present, segments, order, lag)


def _phase(span: Span) -> Array:
    """Return the phase, with NaN wherever it does not follow on from an earlier point."""
    phase = span.picked(0, 1)
    if span.integrated:  # summed without the offset, which would cost digits
        steps = span.differences(1, 1)
        phase = np.r_[0, np.nancumsum(steps - mean_of_present(steps))]
    if len(span.reach):
        return np.where(span.reach[span.first : span.stop] > 0, phase, np.nan)
    return phase


def _trend_shapes(weights: Array, segments: Array, order: int) -> Iterator[Array]:
    """Yield a constant for each segment and, for phase, a slope.

    Under each row's weights they are orthonormal, or else 0.
    """

    def normalised(shape: Array) -> Array:
        squares = np.sum(weights * shape**2, axis=1, keepdims=True)
        return shape / np.sqrt(np.where(squares, squares, np.inf))

    slope = np.linspace(-1, 1, weights.shape[1])
    for segment in range(segments.max() + 1):
        constant = normalised((segments == segment).astype(float))
        yield constant
        if order == 0:
            slope = slope - constant * np.sum(weights * constant * slope, axis=1, keepdims=True)
    if order == 0:
        yield normalised(slope)


def _neighbour_sums(pieces: _Batch) -> tuple[float, float]:
    """Return two sums, whose ratio is the correlation between the means of neighbouring lags."""
    shares = _block_means(pieces.is_present, pieces.lag)
    means = _block_means(pieces.values, pieces.lag) / np.where(shares, shares, 1)
    weights = np.minimum(shares[:, 1:], shares[:, :-1])
    before, after = means[:, :-1], means[:, 1:]
    return 2 * np.sum(weights * before * after), np.sum(weights * (before**2 + after**2))


class _Sums(NamedTuple):
    """What a band is made from. Each is added up over the pieces."""

    power: Array  # in each bin
    weight: float
    present: float  # under Hann's window, twice
    taken: Array  # of the noise in each bin, by the trend
    line: Array  # the power in each bin from a line in bin 0
    edges: float  # of the gaps
    pieces: float  # whole ones that they are worth


def _sums_of(batch: _Batch, bins: Array) -> _Sums:
    values, is_present, segments, order, lag = batch
    shares = _block_means(is_present, lag)
    hann = _hann(shares.shape[1])
    windows = hann * shares
    shapes = _trend_shapes(shares, _block_means(segments, lag).round().astype(int), order)
    return _Sums(
        _periodogram(values, bins),
        # Neighbouring differences are alike, so a lone missing one lowers only the amplitude.
        np.sum(windows**2 if order else hann * windows),
        np.sum(hann * windows),
        np.asarray(sum(_power(windows * shape) for shape in shapes))[bins],
        _power(windows),
        np.sum((hann[1:] * np.diff(shares)) ** 2),
        float(np.sum(hann**2 * (shares > 0)) / (hann @ hann)),
    )


def _band(pieces: _Pieces, span: Span) -> Band:
    length, order, lag, tau0_s = pieces.length, pieces.order, pieces.lag, span.measurement.tau0_s
    bins, blocks = np.arange(1, min(_BINS, length // 2) + 1), length // lag
    sums = _Sums._make(map(sum, zip(*(_sums_of(batch, bins) for batch in pieces), strict=True)))
    power, weight, line = sums.power, sums.weight, sums.line
    kept = 1 - sums.taken / sums.present  # the trend takes some noise from the lowest bins
    scale = 2 * tau0_s / (weight * length / blocks * kept)
    step_gain = (2 * np.sin(np.pi * bins / length)) ** 2
    lag_gain = (2 * np.sin(np.pi * bins * lag / length)) ** 2
    scale *= step_gain / lag_gain**order / (1 if span.integrated else tau0_s**2)

    frequency = bins / (length * tau0_s)
    lobe = line[0] + 2 * line[1 : LOBE_BINS + 1].sum()
    sidelobe = line[LOBE_BINS : blocks // 2].max() / line[0]
    background = None
    if sidelobe > _NOTABLE_SIDELOBE:
        rest = (_periodogram(_without_strongest_line(batch, power), bins) for batch in pieces)
        background = scale * sum(rest)
    leaks_below_hz = 0.0
    if order == 1 and pieces.correlation < _BLUE:
        leaks_below_hz = frequency[sums.edges / weight > _NOTABLE_LEAK * lag_gain].max(initial=0)
    return Band(
        frequency,
        scale * power,
        edf=max(2.0, 1.9 * sums.pieces),
        order=order,
        lobe_share=lobe / (blocks * weight),
        sidelobe=sidelobe,
        leaks_below_hz=leaks_below_hz,
        background=background,
    )


def _without_strongest_line(pieces: _Batch, power: Array) -> Array:
    """Return the values less the sine at the highest peak of `power`, if that stands out."""
    peak = LOBE_BINS + power[LOBE_BINS:].argmax()
    near = power[peak - 1 : peak + 2]
    if not power[peak] > _LINE_OVER_MEDIAN * np.median(power):
        return pieces.values
    cycles = peak + np.average(np.arange(len(near)), weights=near)  # `power` begins at one cycle
    length = pieces.values.shape[1]
    angles = 2 * np.pi * cycles * np.arange(length) / length
    waves = np.array([np.cos(angles), np.sin(angles)])
    weighted = waves * _hann(length)
    products = np.einsum("pt,it,jt->pij", pieces.is_present, weighted, waves)
    sizes = np.einsum("pij,pj->pi", np.linalg.pinv(products), pieces.values @ weighted.T)
    return pieces.values - sizes @ waves * pieces.is_present


def _periodogram(values: Array, bins: Array) -> Array:
    spectra = np.fft.rfft(values * _hann(values.shape[1]))[:, bins]
    return np.sum(np.abs(spectra) ** 2, axis=0)


def _power(rows: Array) -> Array:
    return np.sum(np.abs(np.fft.fft(rows)) ** 2, axis=0)


def _hann(length: int) -> Array:
    return np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2


def _block_means(rows: Array, size: int) -> Array:
    """Return the means of `size` values in a row. What is left over is shared between the ends."""
    count, left = divmod(rows.shape[1], size)
    return rows[:, left // 2 :][:, : count * size].reshape(len(rows), count, size).mean(axis=2)
