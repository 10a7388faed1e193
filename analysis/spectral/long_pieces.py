"""The low end of a spectrum, from pieces up to the length of the record, which may span gaps.

A missing value has no weight, and nothing takes its place. That is unbiased for white noise, but
it lets a steep spectrum leak. So the phase is first differenced until it is nearly white around
the frequencies of interest. The lag is long, so that a short gap costs only a few differences.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy  # which loads a part only when it is used
from numpy.lib.stride_tricks import sliding_window_view

from ..compiled import Array
from ..span import Filter, Span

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


class _Pieces(NamedTuple):
    """Rows of differences of phase, without their trend. What is missing is 0."""

    values: Array
    is_present: Array
    segments: Array  # of each value, counted within its row; only phase itself has more than one
    order: int
    lag: int


def long_bands(span: Span, length: int) -> Iterator[Band]:
    """Yield bands from pieces that grow from `length` to the whole span, while gaps allow it."""
    start, stop = span.stretches[0, 0], span.stretches[-1, 1]
    span = span.part(start - span.first, stop - start)
    longest = span.points - 2 * max(span.points // _LAGS_IN_PIECE, 1)
    if longest < 1.5 * length:
        return
    count = math.ceil(math.log(longest / length, _LENGTH_RATIO))
    fewest = _LEAST_DIFFERENCES_KEPT * span.sums(Filter(2, 1))[1]
    for size in np.geomspace(length, longest, count + 1)[1:].round().astype(int).tolist():
        while scipy.fft.next_fast_len(size) != size:
            size -= 1
        lag = max(size // _LAGS_IN_PIECE, 1)
        while lag > 1 and span.sums(Filter(2, lag))[1] < fewest:
            lag //= 2
        if (pieces := _whitest_pieces(span, size, lag)) is None:
            return
        yield _band(pieces, span)


def _whitest_pieces(span: Span, length: int, lag: int) -> _Pieces | None:
    """Return pieces of the order of difference that is nearest to white, or None if gaps forbid."""
    if (pieces := _pieces(span, length, 1, lag)) is None:
        return None
    correlation = _correlation(pieces)
    if correlation > _RED:
        return _pieces(span, length, 2, lag)
    if correlation < _BLUE:
        return _pieces(span, length, 0, lag) or pieces
    return pieces


def _pieces(span: Span, length: int, order: int, lag: int) -> _Pieces | None:
    """Return the pieces that have enough values, overlapping by about half, or None."""
    series = span.differences(order, lag) if order else _phase(span)
    count = 1 + math.ceil(2 * (len(series) - length) / length - 0.5)
    starts = np.linspace(len(series) - length, 0, count).astype(int)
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
        if segments.max() > _MOST_BREAKS:
            return None
    segments = np.broadcast_to(segments, is_present.shape)
    values = np.nan_to_num(sliding_window_view(series, length)[starts], copy=False)
    for shape in _trend_shapes(is_present, segments, order):
        values -= shape * is_present * np.einsum("pt,pt->p", values, shape)[:, None]
    return _Pieces(values, is_present, segments, order, lag)


def _phase(span: Span) -> Array:
    """Return the phase, with NaN wherever it does not follow on from an earlier point."""
    phase = span.picked(0, 1)
    if span.integrated:  # summed without the offset, which would cost digits
        steps = span.differences(1, 1)
        phase = np.r_[0, np.nancumsum(steps - np.nanmean(steps))]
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


def _correlation(pieces: _Pieces) -> float:
    """Return the correlation between the means of neighbouring lags."""
    shares = _block_means(pieces.is_present, pieces.lag)
    means = _block_means(pieces.values, pieces.lag) / np.where(shares, shares, 1)
    weights = np.minimum(shares[:, 1:], shares[:, :-1])
    before, after = means[:, :-1], means[:, 1:]
    squares = np.sum(weights * (before**2 + after**2))
    return float(2 * np.sum(weights * before * after) / squares) if squares else 0.0


def _band(pieces: _Pieces, span: Span) -> Band:
    values, is_present, segments, order, lag = pieces
    length, tau0_s = values.shape[1], span.measurement.tau0_s
    shares = _block_means(is_present, lag)
    bins = np.arange(1, min(_BINS, length // 2) + 1)
    hann = _hann(shares.shape[1])
    windows = hann * shares
    # Neighbouring differences are alike, so a lone missing one lowers the amplitude, not the power.
    weight = np.sum(windows**2 if order else hann * windows)
    # The trend takes some of the noise of the lowest bins with it.
    shapes = _trend_shapes(shares, _block_means(segments, lag).round().astype(int), order)
    taken = sum(_power(windows * shape) for shape in shapes)
    kept = 1 - np.asarray(taken)[bins] / np.sum(hann * windows)
    scale = 2 * tau0_s / (weight * length / len(hann) * kept)
    step_gain = (2 * np.sin(np.pi * bins / length)) ** 2
    lag_gain = (2 * np.sin(np.pi * bins * lag / length)) ** 2
    scale *= step_gain / lag_gain**order / (1 if span.integrated else tau0_s**2)
    power = _periodogram(values, bins)

    frequency = bins / (length * tau0_s)
    line = _power(windows)
    lobe = line[0] + 2 * line[1 : LOBE_BINS + 1].sum()
    sidelobe = line[LOBE_BINS : len(hann) // 2].max() / line[0]
    background = None
    if sidelobe > _NOTABLE_SIDELOBE:
        background = scale * _periodogram(_without_strongest_line(pieces, power), bins)
    leaks_below_hz = 0.0
    if order == 1 and _correlation(pieces) < _BLUE:
        edges = np.sum((hann[1:] * np.diff(shares)) ** 2) / weight
        leaks_below_hz = frequency[edges > _NOTABLE_LEAK * lag_gain].max(initial=0)
    return Band(
        frequency,
        scale * power,
        edf=max(2.0, 1.9 * float(np.sum(hann**2 * (shares > 0)) / (hann @ hann))),
        order=order,
        lobe_share=lobe / (len(hann) * weight),
        sidelobe=sidelobe,
        leaks_below_hz=leaks_below_hz,
        background=background,
    )


def _without_strongest_line(pieces: _Pieces, power: Array) -> Array:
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
