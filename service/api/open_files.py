"""The files that users have opened in the dashboard. They are kept in memory, and for a while."""

import hashlib
import time
import zipfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path
from typing import Literal

from ...formats.options import ReadOptions
from ...formats.reading import read_files
from ...formats.record import FileRecord
from ...model.errors import TauwatchError
from ...model.measurement import Gaps, TrendMethod
from ...model.text import text_blocks
from ..reports.file_analysis import Prepared, prepare

LARGEST_FILE_BYTES = 64 * 10**6  # also once unpacked
KEPT_S = 86400.0

_MOST_SLOTS = 3_000_000  # of one file
_MOST_SAMPLES = 6_000_000  # of all files together
_MOST_FILES = 32
_ADVICE = "`tauwatch view` and `tauwatch compare` take larger ones"


@dataclass(frozen=True)
class OpenFile:
    """A file's record, and how its statistics treat outliers and gaps."""

    id: str
    name: str
    record: FileRecord
    exclude_outliers: bool
    gaps: Gaps

    def prepared(self, remove: TrendMethod | Literal["nothing"] | None = None) -> Prepared:
        method = None if remove == "nothing" else remove
        return prepare(self.record, self.exclude_outliers, remove=method, gaps=self.gaps)


def read_upload(
    path: Path, name: str, options: ReadOptions, exclude_outliers: bool, gaps: Gaps
) -> OpenFile:
    """Read the file at `path`, which the user knows as `name`.

    The same content and settings give the same id, so a link works again once the file is reopened.
    """
    try:
        _check_unpacked_size(path)
        record = read_files([path], options)
    except TauwatchError as error:
        raise TauwatchError(f"{name}: {str(error).removeprefix(f'{path}: ')}") from None
    slots = record.samples["slot"]
    if slots[-1] - slots[0] >= _MOST_SLOTS:
        raise TauwatchError(f"{name}: it spans over {_MOST_SLOTS:,} samples; {_ADVICE}")
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256")
    digest.update(repr((name, options, exclude_outliers, gaps)).encode())
    record = replace(record, description=record.description.replace(str(path), name))
    return OpenFile(digest.hexdigest()[:20], name, record, exclude_outliers, gaps)


def _check_unpacked_size(path: Path) -> None:
    """Refuse a gzip file or a workbook that holds more than a plain file may."""
    with path.open("rb") as file:
        sizes: Iterable[int] = ()
        if (mark := file.read(2)) == b"\x1f\x8b":
            sizes = map(len, text_blocks(file))
        elif mark == b"PK":  # if it is damaged, the reader will say so
            with suppress(zipfile.BadZipFile, ValueError, NotImplementedError):
                sizes = [member.file_size for member in zipfile.ZipFile(file).infolist()]
        if any(size > LARGEST_FILE_BYTES for size in accumulate(sizes)):
            raise TauwatchError(f"it unpacks to over {LARGEST_FILE_BYTES / 1e6:g} MB; {_ADVICE}")


class OpenFiles:
    """The open files by their ids. When there are too many, those opened first are forgotten.

    Only the server's event loop changes it, and other threads only look files up.
    """

    def __init__(self, now_s: Callable[[], float] = time.monotonic) -> None:
        self._now_s = now_s
        self._files: dict[str, tuple[OpenFile, float]] = {}  # with the time of opening

    def add(self, file: OpenFile) -> None:
        files = {id_: entry for id_, entry in self._files.items() if id_ != file.id}
        files[file.id] = file, self._now_s()
        while (
            len(files) > _MOST_FILES
            or sum(len(one.record.samples) for one, _ in files.values()) > _MOST_SAMPLES
        ):
            del files[next(iter(files))]
        self._files = files

    def get(self, id_: str) -> OpenFile | None:
        entry = self._files.get(id_)
        return entry[0] if entry else None

    def forget_old(self) -> None:
        """Forget the files that were opened `KEPT_S` ago or more."""
        oldest_s = self._now_s() - KEPT_S
        self._files = {id_: entry for id_, entry in self._files.items() if entry[1] > oldest_s}
