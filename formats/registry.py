"""The table of file formats. The command line imports it, so it imports no reader or writer."""

from typing import TYPE_CHECKING, Literal, NamedTuple


class FileFormat(NamedTuple):
    """Where a format's `Reader` and `Writer` are, each as `module:NAME` within this package."""

    reader: str | None = None
    writer: str | None = None


# A file goes to the first reader that recognises it. `columns` takes any file, so it comes last.
FORMATS = {
    "text": FileFormat(writer="export:TEXT"),  # read back as `columns`
    "csv": FileFormat("field.exported:CSV", writer="export:CSV"),
    "rinex": FileFormat("field.clock_files:RINEX"),
    "stable32": FileFormat("field.stable32:STABLE32", writer="export:STABLE32"),
    "timelab": FileFormat("field.timelab:TIMELAB"),
    "tempo2": FileFormat("field.clock_files:TEMPO2"),
    "openttp": FileFormat("field.logs:OPENTTP"),
    "loopstats": FileFormat("field.logs:LOOPSTATS"),
    "chrony": FileFormat("field.logs:CHRONY"),
    "ptp4l": FileFormat("field.logs:PTP4L"),
    "kk": FileFormat("field.logs:KK"),
    "53131a": FileFormat("field.hp_53131a:HP_53131A"),
    "ticc": FileFormat("field.ticc:TICC"),
    "columns": FileFormat("columns.plain:COLUMNS"),
}

READABLE = tuple(name for name, entry in FORMATS.items() if entry.reader)
WRITABLE = tuple(name for name, entry in FORMATS.items() if entry.writer)

if TYPE_CHECKING:
    ReadFormat = WriteFormat = str
else:  # Typer and FastAPI take the choices that they show and check from these types.
    ReadFormat, WriteFormat = Literal[READABLE], Literal[WRITABLE]
