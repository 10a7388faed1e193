"""The decorators that compile the hot loops with numba.

Compiled loops check no bounds: their callers keep the indices valid.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from numpy.typing import NDArray

Array = NDArray[Any]


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a function on its first call, and cache it on disk. It runs without the GIL."""
    # Left unsaid, fastmath would be taken over from a caller.
    options = {"nogil": True, "error_model": "numpy", "fastmath": False} | options
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable folder for the cache
        return numba.njit(**options)(function)


summing = partial(compiled, fastmath={"reassoc", "contract"})
"""For a loop that only adds up squares or products, so that it may add them in any order."""
