"""The reader of a 53131A's saved printout. It shares the driver's parser of lines."""

import re
from collections import Counter
from decimal import Decimal

from ...model.measurement import Kind
from ..columns.layout import Layout
from ..columns.table import read_table
from ..lines.hp_53131a import parse_printed
from ..protocol import Reader
from ..rows import Rows
from ..scan import no_readings_error
from ..source import Source

# A logger may put a time before the reading, and the reading's sign may stand apart.
_AFTER_TIME = re.compile(r"(\[?\d[^a-z]*?\]?)[\s,;]+((?:[+-] *)?\d[\d,]*\.[\d,*]* *[A-Za-z]{1,3})")
_GROUPED_DECIMALS = re.compile(r"\.\d{3},[\d*]")


def is_53131a(source: Source) -> bool:
    """Recognise lines that have a point. Without one, the comma of `1,234 ns` could be decimal.

    After a time, only the commas among its decimals tell a reading from any other value and unit.
    """

    def is_row(text: str) -> bool:
        time, reading = _parse(text)
        return bool(
            reading and ("." in text if not time else _GROUPED_DECIMALS.search(text[len(time) :]))
        )

    return source.is_mostly(is_row, lambda text: ": " in text)


def read_53131a(source: Source) -> Rows:
    """Read the printout as columns, once each reading is a plain number in seconds or Hz."""
    kinds = Counter(found[0] for line in source.head if (found := _parse(line.strip())[1]))
    if not kinds:
        raise no_readings_error()
    kind = kinds.most_common(1)[0][0]

    def plain(text: str) -> str:
        time, reading = _parse(text)
        if reading and reading[0] == kind:
            return f"{re.sub('[,;]', ' ', time)} {reading[1]:E}".lstrip()
        if not text or text[0] == "#":
            return text
        return "#" if ": " in text else f"> {text}"  # a line of statistics, or a stray

    lines = (text for block in source.blocks() for text in block.lines()["text"])
    layout = Layout(source.rewritten(plain(text.strip()) for text in lines))
    return read_table(layout, "s" if kind == "phase" else "Hz")


def _parse(text: str) -> tuple[str, tuple[Kind, Decimal] | None]:
    """Return any time at the start of a line, and the line's reading if it has one."""
    text = text.replace("\u00a0", " ").replace('"', "").rstrip(",;")  # as a spreadsheet saves it
    if reading := parse_printed(text):
        return "", reading
    found = _AFTER_TIME.fullmatch(text[:200])
    return (found[1], parse_printed(found[2])) if found else ("", None)


HP_53131A = Reader("53131A printout", is_53131a, read_53131a)
