"""The formats that are known and not read. Naming one is better than misreading it as columns."""

import re

from ..model.errors import TauwatchError

_SAVE, _UNPACK = "save its readings as text", "unpack it, or pack it with gzip"
_BINARY = {
    b"\xd0\xcf\x11\xe0": ("an old or locked Excel workbook", "save it as xlsx or CSV"),
    b"\x89HDF": ("an HDF5 file", _SAVE),
    b"MATLAB ": ("a MATLAB file", _SAVE),
    b"\x93NUMPY": ("a NumPy array", _SAVE),
    b"PAR1": ("a Parquet file", _SAVE),
    b"TDSm": ("a LabVIEW TDMS file", _SAVE),
    b"SQLite format 3": ("an SQLite database", _SAVE),
    b"%PDF-": ("a PDF file", _SAVE),
    b"\x1f\x9d": ("a .Z archive", _UNPACK),
    b"\xfd7zXZ": ("an xz archive", _UNPACK),
    b"BZh9": ("a bzip2 archive", _UNPACK),
    b"\x28\xb5\x2f\xfd": ("a zstd archive", _UNPACK),
    b"7z\xbc\xaf": ("a 7z archive", _UNPACK),
}
_TEXT = {
    r"^\s*C?GGTTS\b.*DATA FORMAT VERSION": (
        "a CGGTTS file",
        "it has a row for each satellite, so average their REFSYS at each epoch first",
    ),
    r"^#[a-d][PV]\d{4} [ \d]\d [ \d]\d ": ("an SP3 orbit file", "give its RINEX clock file"),
    r"^\s*CIRCULAR T \d+": (
        "BIPM's Circular T",
        "it has a row for each laboratory, so give a table of MJD and UTC - UTC(k)",
    ),
    r"^FORMAT 1\s*$": ("a TEMPO2 file of arrival times", "it holds no clock's phase"),
    r"^\$G[PNLAB](?:GGA|RMC|GSV|ZDA),": ("an NMEA log", "it holds no clock's phase"),
    r"Date \(UTC\) Time +IP Address +Std dev'n": (
        "chrony's statistics.log",
        "it holds estimates, so give measurements.log, refclocks.log or tracking.log",
    ),
    r"(?i)^[#%\s]*(?:AF\s+)?tau ?(?:[\[(/_]s[\])]?)?(?:[\s,;]+(?:#|n|alpha|min))*"
    r"[\s,;]+(?:[a-z]{1,4}dev|sigma)\b": (
        "a table of deviations",
        "give the readings that it was computed from",
    ),
}
_HEAD_LINES = 20


def refuse_unread_binary(start: bytes) -> None:
    """Refuse a file whose first bytes are those of a binary format that is not read."""
    for mark, (name, advice) in _BINARY.items():
        if start.startswith(mark):
            raise TauwatchError(f"{name}, which is not read: {advice}")


def refuse_unread_text(head: list[str]) -> None:
    """Refuse a file whose first lines are those of a text format that is not read."""
    for pattern, (name, advice) in _TEXT.items():
        if any(re.search(pattern, line[:200]) for line in head[:_HEAD_LINES]):
            raise TauwatchError(f"{name}, which is not read: {advice}")
