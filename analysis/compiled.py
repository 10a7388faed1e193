"""The decorators that compile the hot loops with numba.

Compiled loops check no bounds: their callers keep the indices valid.
"""

import logging
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys
from numpy.typing import NDArray

log = logging.getLogger(__name__)

Array = NDArray[Any]

# `_QuickCache` reaches into numba, so any other release keeps its own cache.
_RELEASES_WITH_QUICK_CACHE = [(0, 68)]


class _QuickCache(FunctionCache):
    """Numba's cache on disk, which loads a function without setting up the compiler first.

    That setup imports all that numba can compile, which is a fifth of a short command's time. Our
    machine code needs only numba's memory manager, and a compilation does its own setup.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a function on its first call, and cache it on disk. It runs without the GIL."""
    # Left unsaid, fastmath would be taken over from a caller.
    options = {"nogil": True, "error_model": "numpy", "fastmath": False} | options
    try:
        dispatcher: Any = numba.njit(cache=True, **options)(function)
        if numba.version_info.short in _RELEASES_WITH_QUICK_CACHE:
            dispatcher._cache = _QuickCache(function)
    except RuntimeError:  # no writable folder for the cache
        _warn_of_no_cache()
        return numba.njit(**options)(function)
    return dispatcher


@cache  # so that it is said once
def _warn_of_no_cache() -> None:
    log.warning(
        "the compiled statistics cannot be cached, so each start compiles them again: "
        "set NUMBA_CACHE_DIR to a folder that this user can write to"
    )


summing = partial(compiled, fastmath={"reassoc", "contract"})
"""For a loop that only adds up squares or products, so that it may add them in any order."""
