"""The table of file formats. The command line imports it, so it imports no reader or writer."""

from typing import TYPE_CHECKING, Literal, NamedTuple


class FileFormat(NamedTuple):
    """The places of a format's `Reader` and `Writer`, each as `module:NAME` in this package."""

    reader: str | None = None
    writer: str | None = None


# A file goes to the first reader that recognises it. `columns` takes any file, so it comes last.
FORMATS = {
    "text": FileFormat(writer="writers:TEXT"),  # read back as `columns`
    "csv": FileFormat("readers.tauwatch_csv:CSV", writer="writers:CSV"),
    "rinex": FileFormat("readers.clock_files:RINEX"),
    "stable32": FileFormat("readers.stable32:STABLE32", writer="writers:STABLE32"),
    "timelab": FileFormat("readers.timelab:TIMELAB"),
    "tempo2": FileFormat("readers.clock_files:TEMPO2"),
    "openttp": FileFormat("readers.openttp:OPENTTP"),
    "loopstats": FileFormat("readers.ntp:LOOPSTATS"),
    "peerstats": FileFormat("readers.ntp:PEERSTATS"),
    "chrony": FileFormat("readers.ntp:CHRONY"),
    "ptp4l": FileFormat("readers.linuxptp:LINUXPTP"),
    "kk": FileFormat("readers.kk:KK"),
    "53131a": FileFormat("readers.hp_53131a:HP_53131A"),
    "ticc": FileFormat("readers.ticc:TICC"),
    "list": FileFormat("readers.lists:LIST"),
    "columns": FileFormat("columns.table:COLUMNS"),
}

READABLE = tuple(name for name, entry in FORMATS.items() if entry.reader)
WRITABLE = tuple(name for name, entry in FORMATS.items() if entry.writer)

if TYPE_CHECKING:
    ReadFormat = WriteFormat = str
else:  # Typer and FastAPI take the choices that they show and check from these types.
    ReadFormat, WriteFormat = Literal[READABLE], Literal[WRITABLE]
