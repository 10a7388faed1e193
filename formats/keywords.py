"""The comments that carry meaning, such as `# tau0: 1.0`, `# segment` and `# missing: 3`."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl

from ..model.errors import TauwatchError
from ..model.units import parse_duration_s
from .lines.plain import EDGE
from .rows import SETTINGS, Rows, with_default_columns
from .source import Source
from .writers import FLAG_NAMES, LINE_FLAGS

_FLAGS = {"none": 0} | {name: flag for flag, name in FLAG_NAMES.items() if flag & LINE_FLAGS}
_WORDS = {
    "kind": {
        "phase": "phase",
        "frequency": "frequency",
        "freq": "frequency",
        "auxiliary": "auxiliary",
    },
    "reduction": {"pick": "pick", "average": "average", "none": None, "": None},
    "rows": {"consecutive": True},
    "segment": {"": True},
}
KEYWORD = (
    rf"(?i)^[{EDGE}]*#[#{EDGE}]*(?:(segment)[{EDGE}]*$"
    rf"|(kind|tau0|gate|reduction|missing|padding|flags|rows)[{EDGE}]*[:=](.*))"
)


def apply_keywords(lines: Iterable[tuple[int, str]], rows: Rows, source: Source) -> None:
    """Apply the comments in `lines`, which match `KEYWORD`, each to the rows after it."""
    row_lines, settings = rows.table["line"].to_numpy(), dict[str, Any]()
    marks: dict[str, dict[int, Any]] = {"segment": {}, "missing": {}, "padding": {}, "flags": {}}
    for line, text in lines:
        match = re.match(KEYWORD, text)
        key = (match[1] or match[2]).lower() if match else ""
        row = int(row_lines.searchsorted(row_lines.dtype.type(line)))
        try:
            argument = _argument(key, ((match and match[3]) or "").strip(EDGE))
        except (KeyError, ValueError):
            if key not in ("rows", "flags"):  # which are common words in a header
                source.warn(f"line {line} was not understood, and is ignored: {text[:60]!r}")
            continue
        if key in marks:
            marks[key][row] = argument
        elif key == "rows":
            rows.consecutive = True
        elif settings.setdefault(key, None if row else argument) != argument:
            raise TauwatchError(
                f"line {line}: {key} changes here: split the file, and analyse each part"
            )
    for key, argument in settings.items():
        setattr(rows, SETTINGS[key], argument)
    if any(marks.values()):
        rows.table = _apply_marks(with_default_columns(rows.table), marks)


def _argument(key: str, text: str) -> Any:
    """Parse a keyword's argument. Raise KeyError or ValueError if it is not understood."""
    if key in _WORDS:
        return _WORDS[key][text.lower()]
    if key == "flags":
        return sum({_FLAGS[name] for name in text.lower().split() or [""]})
    if key in ("tau0", "gate"):
        return parse_duration_s(text.replace(",", "."))
    if not re.fullmatch("[0-9]{1,12}", text):
        raise ValueError(text)
    return int(text)


def _apply_marks(table: pl.DataFrame, marks: dict[str, dict[int, Any]]) -> pl.DataFrame:
    """Return the table with the keywords' breaks, gaps and flags, and without padding rows."""
    count = len(table)
    steps, breaks = np.append(table["step"], 0), np.append(table["breaks"], False)
    flags, kept = table["flags"].to_numpy(writable=True), np.ones(count, bool)
    breaks[list(marks["segment"])] = True
    steps[list(marks["missing"])] = np.fromiter(marks["missing"].values(), np.int64) + 1
    for row, stop in zip(marks["flags"], [*marks["flags"], count][1:], strict=True):
        flags[row:stop] = marks["flags"][row]
    for row, padding in marks["padding"].items():
        kept[row : row + padding] = False
        breaks[min(row + padding, count)] = True
    return table.with_columns(step=steps[:-1], breaks=breaks[:-1], flags=flags).filter(kept)
