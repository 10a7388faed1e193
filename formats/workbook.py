"""Converting a sheet of an xlsx workbook to the text that a spreadsheet would save."""

import re
import warnings
import zipfile
from datetime import date, time, timedelta
from typing import IO, Any

from ..model.errors import TauwatchError, reason
from ..model.text import check_size

_MOST_ROWS = 2**20  # as in Excel
_GROUPED = re.compile(r"[+\u2212-]?[0-9]{1,3}(?: [0-9]{3})+(?:[.,][0-9]*)?")


def sheet_as_text(workbook: IO[bytes], name: str | None, text: IO[bytes]) -> list[str]:
    """Write the named sheet, or the first with a number in it, to `text`. Return the warnings."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles, which do not matter here
            return _write_sheet(workbook, name, text)
    except TauwatchError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise TauwatchError(
            f"not a readable xlsx workbook ({reason(error)}); if it is a zip file, unpack it"
        ) from None


def _write_sheet(workbook: IO[bytes], name: str | None, text: IO[bytes]) -> list[str]:
    import openpyxl

    members = zipfile.ZipFile(workbook).infolist()
    check_size(sum(m.file_size for m in members), sum(m.compress_size for m in members))
    sheets: dict[str, Any] = {
        sheet.title: sheet
        for sheet in openpyxl.load_workbook(workbook, read_only=True, data_only=True).worksheets
    }
    names = ", ".join(map(repr, sheets))
    if name is not None and name not in sheets:
        raise TauwatchError(f"--sheet: there is no {name!r}, only {names}")
    for sheet in sheets.values():
        sheet.reset_dimensions()  # some programs state them wrongly
    filled = [name] if name is not None else [n for n in sheets if _has_numbers(sheets[n])]
    chosen = (filled or list(sheets))[0]
    for number, row in enumerate(sheets[chosen].iter_rows(values_only=True), 1):
        if number > _MOST_ROWS:
            raise TauwatchError(f"the sheet has more than the limit of {_MOST_ROWS} rows")
        text.write(("\t".join(map(_cell, row)) + "\n").encode(errors="replace"))
        check_size(text.tell(), text.tell())
    warning = f"the sheet {chosen!r} was read, of {names}: --sheet picks another"
    return [warning] if len(filled) > 1 else []


def _has_numbers(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=1000, values_only=True)
    return any(isinstance(cell, int | float) for row in rows for cell in row)


def _cell(cell: object) -> str:
    if isinstance(cell, date | time):
        return cell.isoformat().removesuffix("T00:00:00")  # a date comes as its midnight
    if isinstance(cell, timedelta):
        return repr(cell.total_seconds())
    text = "" if cell is None else " ".join(str(cell).split())
    # A blank between thousands must not look like a separator.
    return text.replace(" ", "\u00a0") if _GROUPED.fullmatch(text) else text
