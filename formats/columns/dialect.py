"""The punctuation of a file of columns: its separator and its decimal marks."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import polars as pl

from ...model.errors import TauwatchError
from ...model.mjd import FIRST_MJD, LAST_MJD
from ..dates import CLOCK, DATE, STAMP
from ..options import DecimalMark
from ..scaling import UNIT_NAMES
from ..source import Block

_SEPARATORS = [";", "\t", "|", ",", " "]  # the first wins a tie
SHEET_GAP = r'(?:#(?:N/A|NV|VALUE!|WERT!|DIV/0!|NUM!|REF!)|^""$)'
_NO_VALUE = r"(?i)^(?:|[+-]?nan|n/?a|null|none|-+|\?|-?1\.#(?:IND|QNAN|INF)0*)$"
_GROUP_MARKS = "' \u2019\u00a0\u202f\u2009\ufffd"
_DIGITS = rf"(?:[0-9]{{1,3}}(?:[.,{_GROUP_MARKS}][0-9]{{3}})+|[0-9]+)"
_NUMBER = re.compile(
    rf"[+\u2212-]?(?:{_DIGITS}(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eEdD][+\u2212-]?[0-9]+)?"
)
UNKNOWN_UNIT = (
    r"(?:[munk]?V|[nu\u00b5](?:rad|Hz)|m(?:deg|cyc|UI)|dB[cm]?|mm|km|%|\u00b0C|(?i:ticks?|counts|cnts|lsbs?|volts?|chips|met(?:er|re)s"
    r"|percent|degc|a\.u\.|(?:milli|mi[ck]ro|nano|pi[ck]o|femto)-?se[ckg]\w*))"
)
"""Words that are surely units, but do not say how many seconds or hertz they are."""
_SUFFIX = rf" ?((?:{'|'.join(map(re.escape, UNIT_NAMES))})|{UNKNOWN_UNIT})$"
_WITH_UNIT = re.compile(_NUMBER.pattern + _SUFFIX)
_NO_BREAK_GROUPS = r"[+\u2212-]?[0-9]{1,3}(?:[\u00a0\u202f\u2009][0-9]{3})+(?:[.,]\S*)?"
_OPENING, _CLOSING = "[(", "]),;"  # around a word of a log's line
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


@dataclass(frozen=True)
class Dialect:
    """The punctuation of one file's rows, with the means to split them into cells."""

    separator: str  # a blank stands for any run of blanks and tabs
    shape: str  # of a row, up to its last number: n a number, d a date or time, t text, e empty
    commas: frozenset[int] = frozenset()  # the columns with a decimal comma
    grouped: bool = False  # so `1,234`, where the decimal mark is a point, is over a thousand
    alone: bool = False  # a row is one number, so a line such as `10 MHz OCXO` is none
    suffixed: frozenset[int] = frozenset()  # the columns with cells such as `1.5 ns`

    @property
    def _cell(self) -> str:
        if self.separator == " ":
            return rf"(?:{DATE}|{CLOCK}|{_NO_BREAK_GROUPS})\s|\S+\s"
        mark = re.escape(self.separator) if self.separator != "\t" else r"\t"
        return rf' *"(?:[^"]|"")*" *{mark}|[^{mark}]*{mark}'

    @property
    def _tail(self) -> str:
        """The pattern of what may follow a row: a comment, or a separator other than its own."""
        return rf"(?:^|\s)(?:#|//).*|[{',;'.replace(self.separator, '')}]\s?$"

    @property
    def _edges(self) -> tuple[str, str]:
        """The characters that are no part of a cell, at its start and at its end."""
        padding = f"{self.separator} \t\"'\u00a0\ufffd"
        return (
            (padding + _OPENING, padding + _CLOSING)
            if self.separator == " "
            else (padding, padding)
        )

    def cells(self, line: str) -> list[str]:
        """Split one line into its cells."""
        line = re.sub(self._tail, "", re.sub(SHEET_GAP, "nan", line))
        line = line.replace('"', "") if self.separator == " " else line
        cells = re.findall(self._cell, line + self.separator)
        opening, closing = self._edges
        return [cell.lstrip(opening).rstrip(closing) for cell in cells]

    def split(self, lines: pl.LazyFrame, width: int) -> pl.LazyFrame:
        """Split lines as `cells` does, into the columns "0", "1" and so on.

        Normalise the numbers. The units in the cells of column 2, say, go to the column "unit 2".
        """
        line = pl.col("text").str.replace_all(SHEET_GAP, "nan").str.replace(self._tail, "")
        line = line.str.replace_all('"', "") if self.separator == " " else line
        cells, count = pl.col("cells"), len(self.shape)
        lines = lines.with_columns(cells=(line + self.separator).str.extract_all(self._cell))
        opening, closing = self._edges
        lines = lines.with_columns(
            cells.list.get(k, null_on_oob=True)
            .str.strip_chars_start(opening)
            .str.strip_chars_end(closing)
            .alias(str(k))
            for k in range(max(width, count + 1))
        )
        for k in self.suffixed:
            cell = pl.col(str(k))
            unit = cell.str.extract(f"[0-9.]{_SUFFIX}").alias(f"unit {k}")
            lines = lines.with_columns(unit, cell.str.replace(f"([0-9.]){_SUFFIX}", "$1"))
        # One number too many is two rows run together.
        surplus = "." if self.alone else r"^[+-]?\.?[0-9][0-9.,eE+-]*$"
        overlong = pl.col(str(count)).str.contains(surplus).fill_null(False)
        is_blank = pl.all_horizontal(pl.col(map(str, range(count))).fill_null("") == "")
        lines = lines.with_columns(fits=(cells.list.len() >= count) & ~overlong & ~is_blank)
        return lines.with_columns(self._normalised(k) for k in range(count) if self.shape[k] == "n")

    def split_numbers(self, lines: pl.LazyFrame, read: list[int], padded: bool) -> pl.LazyFrame:
        """Split rows of plain numbers, several times as fast as `split`. Other rows do not fit."""
        last, rest = len(self.shape) - 1, pl.col("text")
        for k in range(last):
            pair = (rest.str.strip_chars_start(" ") if padded else rest).str.splitn(
                self.separator, 2
            )
            lines = lines.with_columns(pair=pair.struct.rename_fields([str(k), f"after {k}"]))
            lines, rest = lines.unnest("pair"), pl.col(f"after {k}")
        lines = lines.with_columns((rest.str.strip_chars(" ") if padded else rest).alias(str(last)))
        return self._mark_number_rows(lines, read)

    def split_block(self, block: Block, read: list[int]) -> pl.LazyFrame | None:
        """Split a whole block of unpadded numbers, faster still than `split_numbers`.

        Return None if a line has a cell too many.
        """
        try:
            cells = block.cells(self.separator, list(map(str, range(len(self.shape)))))
        except (pl.exceptions.ComputeError, pl.exceptions.SchemaError):
            return None
        return self._mark_number_rows(cells.lazy(), read)

    def split_mixed(self, lines: pl.LazyFrame, read: list[int]) -> pl.LazyFrame:
        """Split rows of plain numbers that have another separator than the rest of the file."""
        text = pl.col("text").str.replace_all('"', "").str.strip_chars_end(",; \t")
        text = text.str.strip_chars().str.replace_all(r"\s*[,;|]\s*|\s+", self.separator)
        return self.split_numbers(lines.with_columns(text), read, padded=False)

    def _mark_number_rows(self, cells: pl.LazyFrame, read: list[int]) -> pl.LazyFrame:
        """Add `fits`, which says whether all the cells that are not in `read` are numbers."""
        cells = cells.with_columns(self._with_decimal_point(pl.col(str(k))) for k in self.commas)
        unread = [pl.col(str(k)) for k in range(len(self.shape)) if k not in read]
        numbers = [cell.cast(pl.Float64, strict=False).is_not_null() for cell in unread]
        return cells.with_columns(fits=pl.all_horizontal(numbers) if numbers else True)

    def _normalised(self, column: int) -> pl.Expr:
        """Return a column's cells with a decimal point, no group marks, and `nan` for no value."""
        cell = pl.col(str(column)).str.replace(_NO_VALUE, "nan")
        cell = cell.str.replace_many(["\u2212", "d", "D"], ["-", "e", "e"])
        group, mark = (".", ",") if column in self.commas else (",", r"\.")
        groups = f"[{group}{_GROUP_MARKS}]"
        is_grouped = cell.str.contains(rf"^[+-]?[1-9]\d{{0,2}}(?:{groups}\d{{3}})+(?:{mark}|$)")
        if not self.grouped:
            is_grouped &= ~cell.str.contains(f"^{_THOUSANDS.pattern}$")
        cell = pl.when(is_grouped).then(cell.str.replace_all(groups, "")).otherwise(cell)
        return self._with_decimal_point(cell) if column in self.commas else cell

    @staticmethod
    def _with_decimal_point(cell: pl.Expr) -> pl.Expr:
        return cell.str.replace_many([".", ","], [",", "."])


def shape_of(cells: list[str], with_units: bool = True) -> str:
    """Return a letter for each cell up to the last number or date, as in `Dialect.shape`."""

    def letter(cell: str) -> str:
        if not cell:
            return "e"
        if _NUMBER.fullmatch(cell) or re.match(_NO_VALUE, cell):
            return "n"
        if with_units and _WITH_UNIT.fullmatch(cell):
            return "n"
        return "d" if STAMP.fullmatch(cell) else "t"

    return "".join(map(letter, cells)).rstrip("te")


def find_dialect(
    lines: dict[int, str], decimal: DecimalMark | None
) -> tuple[Dialect, dict[int, list[str]]] | None:
    """Return the dialect in which most lines are rows of numbers, and those rows' cells by line."""
    tried = {}
    for separator in _SEPARATORS:
        if separator == " " or any(separator in line for line in lines.values()):
            cells = {n: Dialect(separator, "").cells(line) for n, line in lines.items()}
            shapes = {n: shape for n in cells if "n" in (shape := shape_of(cells[n]))}
            counts = Counter(shapes.values())
            # Lines such as `Points: 100` can outnumber the rows of a short file.
            usual = max(counts, key=lambda s: counts[s] / (1 + 3 * (s[0] == "t")), default=None)
            if usual:
                tried[Dialect(separator, usual)] = {
                    n: cells[n] for n in shapes if shapes[n] == usual
                }
    if not tried:
        return None
    most = max(len(rows) / (1 + 3 * (dialect.shape[0] == "t")) for dialect, rows in tried.items())
    best = max(
        (dialect for dialect, rows in tried.items() if len(rows) >= 0.7 * most),
        key=lambda dialect: dialect.shape.count("n") - dialect.shape.count("t"),
    )
    whole = Dialect(" ", "n")
    could_be_whole = best.separator == "," and len(tried.get(whole, ())) >= len(tried[best]) / 2
    if could_be_whole and _commas_are_in_numbers(best, tried[best], lines, decimal):
        best = whole
    rows = tried[best]
    lone = {n: cells for n, cells in rows.items() if not any(cells[1:])}
    rows = lone if (alone := len(lone) > len(rows) / 2) else rows
    suffixed = frozenset(
        k
        for k in range(len(best.shape))
        if sum(bool(_WITH_UNIT.fullmatch(cells[k])) for cells in rows.values()) > len(rows) / 2
    )
    rows = {
        n: [re.sub(_SUFFIX, "", cell) if k in suffixed else cell for k, cell in enumerate(cells)]
        for n, cells in rows.items()
        if all(k in suffixed or not _WITH_UNIT.fullmatch(cells[k]) for k in range(len(best.shape)))
    } or rows
    commas = _decimal_comma_columns(best, rows, decimal)
    grouped = decimal is not None or any(
        ("." if k in commas else ",") in cells[k]
        for cells in rows.values()
        for k, letter in enumerate(best.shape)
        if letter == "n"
    )
    return Dialect(best.separator, best.shape, commas, grouped, alone, suffixed), rows


def _commas_are_in_numbers(
    dialect: Dialect, rows: dict[int, list[str]], lines: dict[int, str], mark: DecimalMark | None
) -> bool:
    """Return whether a row such as `1,5` is one number and not two.

    Only a time or a count would go up in every row.
    """
    (line, cells), firsts = next(iter(rows.items())), [cells[0] for cells in rows.values()]
    if len(dialect.shape) == 1 or not all(re.fullmatch(r"[+-]?[0-9]{1,30}", f) for f in firsts):
        return False
    if any(_NUMBER.fullmatch(lines[n].strip()) is None for n in rows):
        return False
    has_points = any("." in lines[n] for n in rows)
    if mark and not has_points:
        return mark == "comma"
    above = [dialect.cells(text) for n, text in lines.items() if n < line]
    if above and len(above[-1]) == len(cells):
        return False
    steps = [int(after) - int(before) for before, after in pairwise(firsts)]
    if steps and sum(step > 0 for step in steps) < 0.9 * len(steps):
        return True
    if has_points or FIRST_MJD <= int(firsts[0]) <= LAST_MJD:
        return False
    raise TauwatchError(
        f"line {line}: {lines[line].strip()[:40]!r} is one number or two: "
        "give --decimal comma or --decimal point"
    )


def _decimal_comma_columns(
    dialect: Dialect, rows: dict[int, list[str]], mark: DecimalMark | None
) -> frozenset[int]:
    """Return the columns that have a decimal comma. Refuse a mark that could mean either."""
    columns = [k for k, letter in enumerate(dialect.shape) if letter == "n"]
    if mark:
        return frozenset(columns if mark == "comma" else ())
    votes = {k: Counter(_decimal_mark(cells[k]) for cells in rows.values()) for k in columns}
    marks = {k: max(",.", key=v.__getitem__) for k, v in votes.items() if v[","] or v["."]}
    usual = "," if "," in marks.values() else "." if marks else None
    for k in set(columns) - set(marks):
        # Whole numbers so far, or such as 1.234 and 1,234, in which the mark may group thousands.
        doubtful = {n: cells[k] for n, cells in rows.items() if _THOUSANDS.fullmatch(cells[k])}
        line, cell = next(iter(doubtful.items()), (0, ""))
        marks[k] = cell[-4] if cell else usual or "."
        if cell and marks[k] != (usual or ("." if dialect.separator != ";" else marks[k])):
            raise TauwatchError(
                f"line {line}: the mark in {cell!r} is decimal, or groups thousands: "
                "give --decimal comma or --decimal point"
            )
    return frozenset(k for k in columns if marks[k] == ",")


def _decimal_mark(cell: str) -> str | None:
    """Return a number's decimal mark, or None if the number does not show it."""
    marks = re.findall("[.,]", cell)
    if not marks or _THOUSANDS.fullmatch(cell):
        return None
    if marks.count(marks[-1]) > 1:
        return "," if marks[-1] == "." else "."
    return marks[-1]
