"""The machine's clocks, memory and cores, on each operating system."""

import ctypes
import os
import platform
import sys
import time
from contextlib import suppress
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")
_M_ARENA_MAX = -8
_TICKS_FROM_1601_TO_1970 = 116_444_736_000_000_000
_TICK_NS = 100


def read_clocks() -> tuple[int, float]:
    """Return the UTC in nanoseconds since 1970, and a monotonic time in seconds."""
    if sys.platform == "win32":  # where Python's usual clocks move in steps of 16 ms, before 3.13
        ticks = ctypes.c_uint64()
        ctypes.windll.kernel32.GetSystemTimePreciseAsFileTime(ctypes.byref(ticks))
        return (ticks.value - _TICKS_FROM_1601_TO_1970) * _TICK_NS, time.perf_counter()
    return time.time_ns(), time.monotonic()


def total_memory_bytes() -> int:
    """Return the size of this machine's memory, or of its container's if that is less."""
    if sys.platform == "win32":
        # MEMORYSTATUSEX is eight words. The first states its size, and the second gets the memory.
        status = (ctypes.c_uint64 * 8)(64)
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        return status[1]
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):  # there is no such file, or it says "max"
            limits.append(int((_CGROUPS / name).read_text()))
    return min(limits)


def usable_cores() -> int:
    """Return the number of cores on which this process may run."""
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def share_one_heap() -> None:
    """Make all threads allocate from one heap.

    Otherwise glibc gives them many, and each keeps the largest arrays that it ever held.
    """
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
