"""Finding the unit of a table's values. A unit counts only where it clearly belongs to them."""

import re
from typing import NamedTuple

import polars as pl

from ...model.errors import TauwatchError
from ..auxiliary import UNIT_LINE
from ..rows import listed
from ..scaling import Scale, find_unit, scale_for
from ..scan import COMMENT
from .dialect import UNKNOWN_UNIT
from .headings import MENTIONED_UNIT, find_headings
from .layout import SAMPLE_LINES, Layout

_STATED_UNIT = re.compile(r"(?i)\W*units?\s*[:=]\s*(\S+?)[\s\",;]*")
_VALUES_ARE_IN = re.compile(
    r"(?i:\b(?:phase\w*|values?|data|readings?|\w*diff\w*|offsets?)"
    r",? (?:are |is )?(?:measured |given )?in) "
    rf"({UNKNOWN_UNIT}|(?i:cycles|turns|degrees|deg|radians|m?rad|UI))(?!\w)"
)
_COULD_NAME_UNIT = r"(?i)s\b|sec|hz|pp[mbt]|[\[(]|unit"


class Values(NamedTuple):
    """A table's values, and how they were scaled."""

    scale: Scale
    converted: pl.Expr
    columns: list[int]  # of the numbers, and of any unit beside them


def scaled_values(layout: Layout, column: int, unit: str) -> Values:
    """Return the values of a column in seconds or as fractional frequency.

    `unit` is what the format says of them.
    """
    source, cell = layout.source, pl.col(str(column))
    numbers = layout.sample[str(column)].cast(pl.Float64, strict=False).drop_nulls()
    is_in_cell = column in layout.dialect.suffixed
    suffix = f"unit {column}" if is_in_cell else str(column + 1)
    if not (units := _units_in_rows(layout, suffix)):
        scale = scale_for(source, unit or _stated_unit(layout, column), numbers)
        return Values(scale, scale.convert(cell), [column])
    next_heading = "" if is_in_cell else "".join(h.name for h in layout.headings[column + 1 :][:1])
    if next_heading and not re.match("unit|einheit", next_heading) and not source.options.unit:
        raise TauwatchError(
            f"{units[0]!r} after the values may be their unit, but has the heading "
            f"{next_heading[:40]!r}: give --unit"
        )
    scales = {name: scale_for(source, name if find_unit(name) else "", numbers) for name in units}
    if len(units) > 1 and (source.options.unit or len({s.kind for s in scales.values()}) > 1):
        raise TauwatchError(f"the rows are in several units, {listed(units)}: write them in one")
    # A row in any other unit is a stray.
    converted = (pl.when(pl.col(suffix) == name).then(scales[name].convert(cell)) for name in units)
    columns = [column] if is_in_cell else [column, column + 1]
    return Values(scales[units[0]], pl.coalesce(converted), columns)


def check_later_units(layout: Layout, column: int, unit: str, others: pl.DataFrame) -> None:
    """Refuse a later heading with another unit. Files that were concatenated each bring one."""
    size = own.size if (own := find_unit(unit)) else 1
    top = layout.source.head[: layout.sample["line"][0]]
    later = others.filter(~pl.col("text").is_in(top), pl.col("text").str.contains(_COULD_NAME_UNIT))
    for line, text in later.unique("text", maintain_order=True).head(SAMPLE_LINES).iter_rows():
        if not layout.source.is_of_clock:
            if UNIT_LINE.fullmatch(text):
                raise TauwatchError(f"line {line}: the unit changes here: split the file")
            continue
        heading = find_headings({line: text}, layout.dialect, layout.width)[0][column]
        new = stated[1] if (stated := _STATED_UNIT.fullmatch(text)) else heading.unit
        found = find_unit(new)
        if found.size != size if found else new != unit and re.fullmatch(UNKNOWN_UNIT, new):
            raise TauwatchError(f"line {line}: the unit changes to {new} here: split the file")


def _units_in_rows(layout: Layout, suffix: str) -> list[str]:
    """Return the units that the rows give after their values, with the commonest first."""
    names = layout.sample[suffix].drop_nulls().value_counts(sort=True)[suffix].to_list()
    units = [name for name in names if find_unit(name) and not name[0].isdigit()]
    if names and not units and all(re.fullmatch(UNKNOWN_UNIT, name) for name in names):
        _refuse_unknown(layout, "the rows give", names[0])
        return names
    return units


def _stated_unit(layout: Layout, column: int) -> str:
    """Return the unit that the heading or a line above it states. Report one that is unclear."""
    source, heading = layout.source, layout.headings[column]
    stated = {
        n: found[1] for n, text in layout.above.items() if (found := _STATED_UNIT.fullmatch(text))
    }
    layout.header += stated
    if source.options.unit or not source.is_of_clock:
        return ""
    if find_unit(heading.unit):
        if _could_head_next_column(layout, column):
            raise TauwatchError(
                f"in {heading.text[:40]!r}, {heading.unit!r} may be the unit, or the heading of "
                "the next column: give --unit"
            )
        return heading.unit
    if heading.unknown_unit:
        _refuse_unknown(layout, f"the heading {heading.text[:40]!r} gives", heading.unknown_unit)
    for line, name in stated.items():
        if find_unit(name):
            return name
        if name.lower() not in ("-", "1", "none", "dimensionless"):
            _refuse_unknown(layout, f"line {line} gives", name)
    titles = {n: source.head[n - 1] for n in layout.header if MENTIONED_UNIT.search(heading.text)}
    for line, text in (layout.above | titles).items():
        if not (mention := MENTIONED_UNIT.search(text) or _VALUES_ARE_IN.search(text)):
            continue
        name = mention[mention.lastindex or 0]
        said = f"says {name!r}, but not of which column: give --unit"
        if re.fullmatch(UNKNOWN_UNIT, name) and not find_unit(name):
            _refuse_unknown(layout, f"line {line} gives", name)
        elif re.match(COMMENT, text):
            source.warn(f"line {line} {said}, or the values are read unscaled")
        else:
            raise TauwatchError(f"line {line}: the title {said}")
    return ""


def _refuse_unknown(layout: Layout, place: str, unit: str) -> None:
    """Refuse a unit that is not known, unless the user gave another, or it is no clock's."""
    source = layout.source
    if source.is_of_clock and not source.options.unit:
        raise TauwatchError(
            f"{place} the unit {unit[:40]!r}, which is not known: give --unit, as a name such as "
            "s, ns or Hz, or as the size of one unit, such as 12.5ns"
        )


def _could_head_next_column(layout: Layout, column: int) -> bool:
    """Return whether the unit in a column's heading could be the next column's heading.

    That is so among blanks, for a bare word that is in capitals or stands over the next cells.
    """
    heading, row = layout.headings[column], layout.sample["text"][0]
    is_bare = heading.text.endswith(f" {heading.unit}")
    cells = [cell.span() for cell in re.finditer(r"\S+", row)]
    if layout.dialect.separator != " " or not is_bare or column + 1 >= len(cells):
        return False
    line = next(
        (text for n in layout.header if heading.text in (text := layout.source.head[n - 1])), ""
    )
    end = line.find(heading.text) + len(heading.text)
    next_start, next_end = cells[column + 1]
    stands_over_next = "  " in row and end > next_start and end - len(heading.unit) < next_end
    return heading.unit.isupper() or stands_over_next
