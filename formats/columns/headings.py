"""Finding the columns' headings, and their units, in the lines above the rows."""

import re
from dataclasses import dataclass, replace

from ...model.measurement import Kind
from ...model.units import SECONDS_IN
from ..scaling import find_unit
from .dialect import UNKNOWN_UNIT, Dialect, shape_of

_UNIT = re.compile(
    r"(?P<name>.*?)\s*(?:[\[({<]\s*(?:in )?(?P<a>[^\[\](){}]+?)\s*[\])}>]"
    r"|(?:\bin |[/_,] ?|(?<![0-9]) )(?P<b>[^\s/_,]+?))[.:]?"
)
_JOINT = re.compile(r"(?<=[a-z]{2})(?:[-.](?=[^\W\d]{2})|(?=[A-Z][a-z]|[MG]Hz))")  # phaseNs
_HEADS_NUMERIC_TIME = re.compile(r"(?i)tow|sod|mjd|unix\w*")
_LONGEST = 1000  # characters of a line of headings
_PHASE = re.compile(r"phase|\b(?:tie|ti|time (?:error|interval|diff\w*|offset))\b")
_FREQUENCY = re.compile(r"\bfreq|\b(?:ffo|df/f)\b")
_SCALED = (
    r"(?:[munpf\u00b5\u03bc\ufffd]s|(?:milli|micro|nano|pico)s(?:econds)?|pp[mbt]|[kMG]Hz)"
    r"(?![^\W_])"
)
_SPACED_HEADING = re.compile(rf"\S+(?:\s+(?:[\[({{<][^\])}}>]*[\])}}>]|(?:in|/) \S+|{_SCALED}))*")
_HEADING_WITH_UNIT = re.compile(r"\s*([^\[({]+[\[({][^\])}]*[\])}]|\S+)")
_WORD = r"[^\W\d]+"
_IN_PLACE_OF_UNIT = re.compile(
    r"(?i)(?:[\[{<]\s*([^\[\]{}<>]+?)\s*[\]}>]"
    r"|(?<!utc)(?<!ta)(?<!tai)(?<!tt)(?<!gps)(?<!ut1)\((?:in )?"
    rf"({_WORD}|{_WORD} (?:ticks|counts|cycles|periods|units)|[0-9.,e*x-]+ ?[munpf\u00b5]s)\)"
    rf"|(?:\b(?:phase|offset|error|values?) ?/ ?|\w in |\w, )({_WORD})"
    r"|(?:bias|offset|phase|error|delay)[_ ](?-i:(c?m)))$"
)
_NO_UNIT = re.compile(
    r"(?i)-|[0-9]+|[abxy]|raw|corr\w*|filt\w*|smooth\w*|mean|av(?:g|erage\w*)|meas\w*|est\w*"
    r"|(?:un)?wrapped|detrended|resid\w*|rel\w*|abs|frac\w*|norm\w*|dimensionless|unitless|df/f"
    r"|local|ref\w*|dut|utc|tai|gps|gnss|pps|ptp|ntp|cs|rb|h?maser|[ot]cxo|gpsdo"
)
# In prose, a unit after a number is that number's, and `us` is a word.
MENTIONED_UNIT = re.compile(
    rf"(?i:(?:[\[(/_:=]|\bin |\bunits?\W+) *({_SCALED}))"
    rf"|(?<![\w\ufffd])(?<!\d )(?!us\b)({_SCALED}|NS\b|(?<=[\[(])(?:cyc(?:les)?|m?rad|UI)(?=[\])]))"
)


@dataclass(frozen=True)
class Heading:
    """A column's heading, as written and split into a name and a unit."""

    text: str = ""
    name: str = ""  # in lower case, without the unit
    unit: str = ""

    @classmethod
    def of(cls, text: str) -> "Heading":
        """Parse a heading such as `phase [ns]`, `freq_Hz` or `offset/us`."""
        text = re.sub("\ufffd+", "\ufffd", text)  # a code page's micro sign can be two bytes
        text = re.sub(r"(?i)(milli|micro|nano|pico)s\b", r"\1seconds", text)
        if _is_unit(text.strip("[]()")):
            return cls(text, text.lower(), text.strip("[]()"))
        parts = _UNIT.fullmatch(_JOINT.sub(" ", text[:200]))
        name, unit = (parts["name"], parts["a"] or parts["b"]) if parts else (text, "")
        is_initials = parts and re.fullmatch("[A-Z]S", parts["b"] or "") and not text.isupper()
        name, unit = (name, unit) if _is_unit(unit) and not is_initials else (text, "")
        return cls(text, " ".join(name.lower().replace("_", " ").split()), unit)

    @property
    def unknown_unit(self) -> str:
        """What stands in the place of a unit, if that is no unit of phase or frequency.

        Round brackets can also hold a name or a remark, as in `UTC(PTB)` or `phase (raw)`.
        """
        if self.unit:
            is_initial = re.search(r"[ _.-][dhwDHW]$", self.text)  # as in `maser H`
            return "" if find_unit(self.unit) or is_initial else self.unit
        found = _IN_PLACE_OF_UNIT.search(self.text[:200])
        unit = next(filter(None, found.groups()), "") if found else ""
        return "" if _NO_UNIT.fullmatch(unit) else unit

    @property
    def kind(self) -> Kind | None:
        """The kind that the name implies, or None if it implies neither or both."""
        is_phase, is_frequency = bool(_PHASE.search(self.name)), bool(_FREQUENCY.search(self.name))
        return None if is_phase == is_frequency else "phase" if is_phase else "frequency"


def find_headings(
    above: dict[int, str], dialect: Dialect, width: int
) -> tuple[list[Heading], list[int]]:
    """Return a heading for each of `width` columns, and the numbers of the lines they came from."""
    found: dict[int, list[str]] = {}
    for line in sorted(above, reverse=True)[:20]:
        text = re.sub(r'^("?)\s*(?:#+|%+|//|!)\s*(?i:columns?:\s*)?', r"\1", above[line])
        own = dialect if dialect.separator in text else replace(dialect, separator=" ")
        cells = _cells(text, own, width)
        heads_one = line == max(above) and re.search(rf"[\[(/_]{_SCALED}[\])]?\W*$", text)
        could_be_prose = text != above[line] or (width == 1 and not heads_one)
        if cells and (not could_be_prose or _reads_as_headings(cells, own)):
            found[line] = cells
            if len(found) == 2 or not _are_units(cells):
                break
        elif found:
            break
    rows = [found[line] for line in sorted(found)]
    if len(rows) == 2:  # the units have a row of their own
        rows[1] = [unit and f"[{unit.strip('[]()')}]" for unit in rows[1]]
    texts = [" ".join(cells).strip() for cells in zip(*rows, strict=True)] or [""] * width
    return list(map(Heading.of, texts)), list(found)


def _cells(text: str, dialect: Dialect, width: int) -> list[str] | None:
    """Split a line into `width` headings. Return None if it is not a row of headings."""
    if not re.search("[A-Za-z]", text):
        return None
    splits = [dialect.cells(text)] if dialect.separator != " " else []
    if not splits or len(splits[0]) == 1:
        text = text[:_LONGEST].replace('"', "  ").strip()
        splits += [
            re.split(r"\s*[,;|\t]\s*|\s{2,}", text.rstrip(",;")),
            re.split(r"\s*\t\s*|\s{2,}", text),  # a heading can hold a comma, before its unit
            _SPACED_HEADING.findall(text),
        ]
        splits.append(_HEADING_WITH_UNIT.findall(text))
        if width == 1:
            splits.append([text])
    count = len(dialect.shape)
    # A date and a time can share a heading, and a column of counts or times may have none.
    for cells in sorted(splits, key=lambda cells: len(cells) < count):
        while len(cells) > count and not cells[-1]:
            cells.pop()
        fits = count <= len(cells) <= width or (dialect.separator != " " and len(cells) > width)
        lacks_one = len(cells) == count - 1 and (
            "dd" in dialect.shape
            or (count == 2 and _reads_as_headings(cells, dialect))
            or (dialect.shape.startswith("dn") and _HEADS_NUMERIC_TIME.fullmatch(cells[0]))
        )
        is_words = not any(re.search(r"[:=]\s*\S", cell) for cell in cells if "(" not in cell)
        # A channel's number can be a heading, but not a reading or a date.
        has_data = shape_of(
            [cell for cell in cells if not re.fullmatch("[0-9]?|-", cell)], with_units=False
        )
        if (fits or lacks_one) and is_words and not has_data:
            cells = ["", *cells] if lacks_one else cells
            return (cells + [""] * width)[:width]
    return None


def _reads_as_headings(cells: list[str], dialect: Dialect) -> bool:
    """Return whether the cells look like headings. Prose can have as many words as columns."""
    headings = [Heading.of(cell) for cell in cells if cell]
    if len(headings) > 1 and re.match(
        r"(?i)mjd|utc|date|time|unix|index|t(?:ow)?\b", headings[0].name
    ):
        return True
    is_short = all(len(h.name.split()) <= 3 and not re.search(r"\d|\.\w", h.name) for h in headings)
    is_named = any(
        h.kind or (h.unit and re.fullmatch(r"values?|offset|[xy]|", h.name)) for h in headings
    )
    return (
        is_short
        and (is_named or _are_units(cells))
        and (len(headings) == 1 or dialect.separator != " " or any(h.unit for h in headings))
    )


def _are_units(cells: list[str]) -> bool:
    names = [cell.strip("[]() ") for cell in cells]
    return any(find_unit(name) or re.fullmatch(UNKNOWN_UNIT, name) for name in names) and all(
        _is_unit(name) or name.lower() in ("", "-", "1", "mjd", "utc") for name in names
    )


def _is_unit(name: str) -> bool:
    return bool(find_unit(name) or name.lower() in SECONDS_IN or re.fullmatch(UNKNOWN_UNIT, name))
