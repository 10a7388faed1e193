"""Where the arrays that are as long as a span come from, and the pieces in which it is worked on.

They are ordinary arrays, unless the caller has somewhere else to keep them, such as a file.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from numpy.typing import DTypeLike

from .compiled import Array

PIECE = 2**18  # points at a time, in a pass that makes copies of them

Allocator = Callable[[int, DTypeLike], Array]
"""Returns so many zeros of a type."""

_ALLOCATOR: ContextVar[Allocator] = ContextVar("allocator", default=np.zeros)


def zeros(count: int, dtype: DTypeLike = float) -> Array:
    """Return an array of zeros that may be very long."""
    return _ALLOCATOR.get()(count, dtype)


@contextmanager
def allocated_by(allocator: Allocator) -> Iterator[None]:
    """Take this thread's long arrays from `allocator`, inside a `with` block."""
    token = _ALLOCATOR.set(allocator)
    try:
        yield
    finally:
        _ALLOCATOR.reset(token)


def piece_starts(count: int) -> range:
    """Return the index at which each piece begins, of so many points."""
    return range(0, count, PIECE)


def pieces_of(array: Array) -> Iterator[Array]:
    """Yield views that together cover the array."""
    return (array[start : start + PIECE] for start in piece_starts(len(array)))
