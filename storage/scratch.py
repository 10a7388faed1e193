"""Room for the long arrays of an analysis: memory up to a bound, and then temporary files."""

import mmap
import os
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..model.errors import TauwatchError, reason
from ..model.system.machine import total_memory_bytes

# A year of phase at 1 Hz fits, on all but a small machine.
MOST_BYTES_IN_MEMORY = min(420_000_000, total_memory_bytes() // 4)
SMALL_BYTES = 2**22  # an array under this size is not worth a file

_WRITTEN_AT_ONCE = 2**22
_in_memory: weakref.WeakValueDictionary[int, NDArray[Any]] = weakref.WeakValueDictionary()


def scratch_array(
    folder: Path, keep_free_bytes: float, count: int, dtype: DTypeLike
) -> NDArray[Any]:
    """Return zeros in memory while all such arrays fit the bound, and otherwise in a file.

    The file is in `folder`, and leaves so much of its disk free. It goes when the array does, even
    if the process is killed. The system keeps in memory only as much of it as it can spare.
    """
    size_bytes = count * np.dtype(dtype).itemsize
    if size_bytes < SMALL_BYTES:
        return np.zeros(count, dtype)
    held = (reference() for reference in _in_memory.valuerefs())
    if size_bytes + sum(a.nbytes for a in held if a is not None) <= MOST_BYTES_IN_MEMORY:
        array = np.zeros(count, dtype)
        _in_memory[id(array)] = array
        return array
    if not os.access(folder, os.W_OK):  # a command may be run by a user who can only read there
        folder = Path(tempfile.gettempdir())
    try:
        spare_bytes = max(shutil.disk_usage(folder).free - keep_free_bytes, 0)
        if size_bytes > spare_bytes:
            raise TauwatchError(
                f"this span needs at least {size_bytes / 1e6:,.0f} MB in {folder} while it is "
                f"analysed, and {spare_bytes / 1e6:,.0f} MB can be spared: ask for a shorter span"
            )
        return np.frombuffer(_mapped_zeros(folder, size_bytes), dtype)
    except OSError as error:
        raise TauwatchError(f"no temporary file in {folder}: {reason(error)}") from None


def _mapped_zeros(folder: Path, size_bytes: int) -> mmap.mmap:
    """Return a mapped file whose room is already taken.

    A write to a mapped file that found the disk full would end the whole process.
    """
    with tempfile.TemporaryFile(dir=folder, prefix="scratch-") as file:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size_bytes)
        else:
            for start in range(0, size_bytes, _WRITTEN_AT_ONCE):
                file.write(bytes(min(_WRITTEN_AT_ONCE, size_bytes - start)))
            file.flush()
        return mmap.mmap(file.fileno(), size_bytes)
