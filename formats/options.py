"""The options for reading a file. The command line imports this module, so it needs no numpy."""

from dataclasses import dataclass
from typing import Literal, get_args

from ..model.errors import TauwatchError
from ..model.measurement import Kind, check_range
from .registry import ReadFormat

TimeColumn = Literal["mjd", "mjd-seconds", "jd", "excel", "unix", "seconds", "index", "none"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True)
class ReadOptions:
    """The user's options. Each overrides what the file says, or settles what it leaves open."""

    kind: Kind | None = None
    tau0_s: float | None = None
    gate_s: float | None = None
    nominal_hz: float | None = None
    unit: str | None = None
    column: str | None = None  # a heading, or a number from 1
    clock: str | None = None
    time: TimeColumn | None = None
    date_order: DateOrder | None = None
    zone: str | None = None
    decimal: DecimalMark | None = None
    sheet: str | None = None
    format: ReadFormat | None = None
    negate: bool = False
    consecutive: bool = False
    keep_hz: bool = False  # for an emulator, which sends readings in Hz as they are

    def __post_init__(self) -> None:
        choices = {"time": TimeColumn, "date_order": DateOrder, "decimal": DecimalMark}
        for name, words in (choices | {"kind": Kind, "format": ReadFormat}).items():
            if (given := getattr(self, name)) not in (None, *get_args(words)):
                raise TauwatchError(f"{name} must be {' or '.join(get_args(words))}, not {given!r}")
        for number in ("tau0", self.tau0_s), ("gate", self.gate_s), ("nominal", self.nominal_hz):
            check_range(*number)
