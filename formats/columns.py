"""Plain text files: one value a row, or an MJD and a value.

Comments start with `#`. These ones mean something: `# kind: phase`, `# tau0: 1.0`, `# gate: 0.5`
and `# reduction: average`; `# segment`, a break before the next row; and `# missing: 3`, the number
of empty slots before the next row, whatever its tag suggests.
"""

import math
import re
from array import array
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ..model.errors import TauwatchError
from ..model.measurement import Kind, Measurement, Reduction
from ..model.mjd import SECOND_NS, parse_mjd
from ..model.samples import SAMPLE_COLUMNS
from ..model.text import read_text
from . import grid
from .lines import NUMBER, fractional_frequency, parse_value, split_fields
from .record import FileRecord

_LONGEST_SPAN_SLOTS = 10**8
_KEYWORD = re.compile(
    r"#\s*(segment$|(?:kind|tau0|gate|reduction|missing)(?=\s*[:=]))[\s:=]*(.*)", re.IGNORECASE
)
_SECONDS = rf"({NUMBER.pattern})\s*s?"
_ARGUMENTS = {
    "kind": "(phase|frequency)",
    "tau0": _SECONDS,
    "gate": _SECONDS,
    "reduction": "(pick|average|)(?:none)?",
    "missing": r"(\d{1,9})",
    "segment": "()",
}
_UNIT = r"([munpf\u00b5\u03bc\ufffd]s|pp[mbt]|[kMG]Hz)\b"
_SCALED_UNIT = re.compile(r"(?<![a-z])" + _UNIT, re.IGNORECASE)
_COLUMN_UNIT = re.compile(r"(?:[\[(/_]|\bin |\bunits?:) *" + _UNIT, re.IGNORECASE)
_UNSCALED = "values are read unscaled, in seconds or Hz"
_COMMA = "a comma separates fields, and the decimal mark is a point"


def read_columns(
    path: Path,
    kind: Kind | None = None,
    tau0_s: float | None = None,
    gate_s: float | None = None,
    nominal_hz: float | None = None,
    assume: Measurement | None = None,
) -> FileRecord:
    """The arguments override what the file says of itself; `assume` fills in what is left."""
    text = read_text(path)
    try:
        rows = _Rows(text, nominal_hz)
        gate_s = rows.stated("gate") if gate_s is None else gate_s
        kind = kind or cast(Kind | None, rows.header.get("kind"))
        if kind is None and (gate_s or nominal_hz):
            kind = "frequency"
        if (kind := kind or (assume and assume.kind)) is None:
            raise TauwatchError("phase or frequency? Give --kind phase or --kind frequency")
        if tau0_s is None:
            tau0_s = rows.stated("tau0") or rows.spacing_s() or (assume and assume.tau0_s)
        if tau0_s is None:
            raise TauwatchError("the rows have no time tags: give their spacing with --tau0")
        reduction = cast(Reduction | None, rows.header.get("reduction") or None)
        measurement = Measurement(kind, tau0_s, gate_s, nominal_hz, reduction)
        samples = rows.samples(tau0_s)
        present = samples[~np.isnan(samples["value"])]
        last_slot = int(samples["slot"][-1])
        return FileRecord(measurement, present, bool(rows.tags_ns), rows.warnings, last_slot)
    except TauwatchError as error:
        raise TauwatchError(f"{path}: {error}") from None


class _Rows:
    def __init__(self, text: str, nominal_hz: float | None) -> None:
        self.header: dict[str, str] = {}
        self.warnings: list[str] = []
        self.tags_ns = array("q")
        self._values, self._line_numbers = array("d"), array("q")
        self._breaks: list[int] = []  # both by the row that follows
        self._missing: dict[int, int] = {}
        self._nominal_hz = nominal_hz
        self._blank_line = 0  # the first one after a row
        for number, line in enumerate(text.split("\n"), 1):
            try:
                self._take(number, line.strip())
            except ValueError as error:
                raise TauwatchError(f"line {number}: {error}") from None
        if np.isnan(self._values).all():
            raise TauwatchError("no readings found")
        if not self.tags_ns and self._blank_line and self._blank_line < self._line_numbers[-1]:
            self.warnings.append(f"line {self._blank_line} is blank, and no gap: write nan for one")

    def stated(self, key: str) -> float | None:
        return float(self.header[key]) if key in self.header else None

    def spacing_s(self) -> float | None:
        steps_ns = self._tag_steps_ns()[1]
        if len(steps_ns) == 0:
            return None
        if grid.too_coarse(steps_ns):
            raise TauwatchError("the MJDs have too few decimals to show the spacing: give --tau0")
        return grid.measured_spacing_s(steps_ns)

    def samples(self, tau0_s: float) -> NDArray[Any]:
        steps = self._slot_steps(tau0_s)
        if steps.sum() > _LONGEST_SPAN_SLOTS:
            line = self._line_numbers[steps.argmax()]
            raise TauwatchError(f"line {line}: the rows span more than 1e8 slots of {tau0_s:g} s")
        samples = np.zeros(len(steps), SAMPLE_COLUMNS)
        samples["slot"] = np.cumsum(steps)
        samples["segment"] = np.searchsorted(self._breaks, np.arange(len(steps)), side="right")
        samples["value"] = self._values
        samples["tag_ns"] = self.tags_ns or 0
        return samples

    def _take(self, number: int, line: str) -> None:
        if line.startswith("#"):
            self._take_comment(number, line)
        elif not (line := line.replace('"', "").rstrip(",; \t")):
            self._blank_line = self._blank_line or (number if self._values else 0)
        elif self._values or not line[0].isalpha() or line.lower() == "nan":
            self._take_row(split_fields(line))
            self._line_numbers.append(number)
        elif unit := _SCALED_UNIT.search(line):
            raise ValueError(f"the title says {unit[0]!r}, but {_UNSCALED}")
        elif len(self.warnings) < 20:
            self.warnings.append(f"line {number} was skipped as a title: {line[:60]!r}")
        else:
            raise ValueError("too many lines of text for a title; start comments with #")

    def _take_comment(self, number: int, line: str) -> None:
        if not (keyword := _KEYWORD.fullmatch(line)):
            if not self._values and (unit := _COLUMN_UNIT.search(line)):
                self.warnings.append(f"line {number} says {unit[1]!r}, but {_UNSCALED}")
            return
        key = keyword[1].lower()
        if not (argument := re.fullmatch(_ARGUMENTS[key], keyword[2].lower(), re.ASCII)):
            self.warnings.append(f"line {number} was not understood, and is ignored: {line[:60]!r}")
        elif key == "segment":
            self._breaks.append(len(self._values))
        elif key == "missing":
            self._missing[len(self._values)] = int(argument[1])
        elif self.header.setdefault(key, "" if self._values else argument[1]) != argument[1]:
            raise ValueError(f"{key} changes here: split the file, and analyse each part")

    def _take_row(self, fields: list[str]) -> None:
        expected = (2 if self.tags_ns else 1) if self._values else min(len(fields), 2)
        if len(fields) != expected:
            layout = "an MJD and a value" if expected == 2 else "one value"
            raise ValueError(f"expected {layout}, found {len(fields)} fields ({_COMMA})")
        if expected == 2:
            try:
                self.tags_ns.append(parse_mjd(fields[0]))
            except ValueError as error:
                raise ValueError(f"{error} ({_COMMA})") from None
        text = fields[-1]
        value = parse_value(text)
        if math.isnan(value):
            if text.lower() != "nan" and not NUMBER.fullmatch(text):
                raise ValueError(f"{text[:40]!r} is not a number; start comments with #")
        elif self._nominal_hz:
            value = fractional_frequency(text, self._nominal_hz)
        self._values.append(value)

    def _tag_steps_ns(self) -> tuple[grid.Integers, grid.Integers]:
        """The rows whose slot follows from their tag, and the time since the row before."""
        tags_ns = np.array(self.tags_ns, np.int64)
        rows = np.setdiff1d(np.arange(1, len(tags_ns)), [*self._missing, *self._breaks])
        rows = rows.astype(np.int64)
        steps_ns = tags_ns[rows] - tags_ns[rows - 1]
        # Under a stated tau0, equal tags can be tags with too few decimals.
        disordered = steps_ns < 0 if "tau0" in self.header else steps_ns <= 0
        if disordered.any():
            line = self._line_numbers[rows[disordered.argmax()]]
            raise TauwatchError(f"line {line}: its MJD is not later than that of the row before")
        return rows, steps_ns

    def _slot_steps(self, tau0_s: float) -> grid.Integers:
        steps = np.ones(len(self._values), np.int64)
        if self.tags_ns:  # this stands only across a break, where no term needs it to be exact
            steps[1:] = np.rint(np.diff(self.tags_ns) / (tau0_s * SECOND_NS)).clip(1, 2**40)
        rows, steps_ns = self._tag_steps_ns()
        if len(rows):
            steps[rows] = self._fitted(steps_ns, tau0_s)
        for row, missing in self._missing.items():
            steps[row : row + 1] = missing + 1
        return steps

    def _fitted(self, steps_ns: grid.Integers, tau0_s: float) -> grid.Integers | int:
        steps = grid.slot_steps(steps_ns, tau0_s)
        spacing = f"the tags are typically {grid.measured_spacing_s(steps_ns):g} s apart"
        if steps is not None:
            if np.median(steps) > 1:
                self.warnings.append(f"{spacing}, so most slots of {tau0_s:g} s are empty")
            return steps
        problem = f"{spacing}, and fit no grid of {tau0_s:g} s"
        if tau0_s != self.stated("tau0"):
            raise TauwatchError(
                f"{problem}. Correct --tau0, or to take the rows as consecutive anyway, "
                f"put '# tau0: {tau0_s:g}' at the top of the file"
            )
        self.warnings.append(f"{problem}: the rows are taken as consecutive")
        return 1
