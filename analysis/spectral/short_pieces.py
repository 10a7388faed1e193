"""The mean periodogram of pieces that have no gap, worked out a batch of them at a time."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..compiled import Array
from ..span import Span
from ..stability.span_sums import Progress

BATCH = 2**20  # the pieces that begin within so many points are in memory together
TAPERS = 6


def in_batches(starts: Array) -> list[Array]:
    """Divide the sorted indices at which pieces begin into batches."""
    return np.split(starts, np.flatnonzero(np.diff(starts // BATCH)) + 1)


def estimated_sy(
    span: Span, starts: Array, length: int, multitaper: bool, progress: Progress | None
) -> Array:
    """Return Sy, averaged over the pieces of `length` steps that begin at `starts`.

    It is estimated from the phase or from its steps, whichever is whiter, so that little leaks
    along the spectrum.
    """
    batches = in_batches(starts)
    detrended = lru_cache(1)(lambda index: _phase_and_steps(span, batches[index], length))
    squares, power = np.zeros(2), np.zeros(length // 2)

    def note(done: float) -> None:
        if progress:
            progress("working out the spectrum", done / 2 / len(batches))

    for index in range(len(batches)):
        note(index)
        squares += [np.sum(rows**2) for rows in detrended(index)]
    of_phase = squares[0] < squares[1]
    angle = np.pi * np.arange(1, length + 1) / (length + 1)
    for index in range(len(batches)):
        note(len(batches) + index)
        rows = detrended(index)[0 if of_phase else 1]
        for k in range(1, TAPERS + 1) if multitaper else [1]:
            # Sine tapers (Riedel and Sidorenko), or Hann's window.
            w = np.sin(k * angle) if multitaper else np.sin(angle) ** 2
            power += np.sum(np.abs(np.fft.rfft(rows * w)[:, 1:]) ** 2, 0) / (w @ w)
    tau0_s = span.measurement.tau0_s
    density = 2 * tau0_s * power / len(starts) / (TAPERS if multitaper else 1)
    step_gain = (2 * np.sin(np.pi * np.fft.rfftfreq(length)[1:])) ** 2
    return density * (step_gain if of_phase else 1) / (1 if span.integrated else tau0_s**2)


def _phase_and_steps(span: Span, starts: Array, length: int) -> tuple[Array, Array]:
    """Return the phase of these pieces less its line, and its steps less their mean, as rows."""
    first = int(starts[0])
    x, _ = span.part(first, int(starts[-1]) - first + length + 1).level
    pieces = sliding_window_view(x, length + 1)[starts - first]
    steps = np.diff(pieces)
    steps -= steps.mean(axis=1, keepdims=True)
    t = np.linspace(-1, 1, length)
    phase = pieces[:, 1:] - pieces[:, 1:].mean(axis=1, keepdims=True)
    phase -= np.outer(phase @ t / (t @ t), t)
    return phase, steps
