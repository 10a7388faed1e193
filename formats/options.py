"""The options for reading a file. The command line imports this module, so it needs no numpy."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

from ..model.errors import TauwatchError
from ..model.measurement import ChannelKind, Kind, check_range
from ..model.mjd import parse_time_ns
from ..model.units import parse_duration_s
from .registry import ReadFormat

TimeColumn = Literal["mjd", "mjd-seconds", "jd", "excel", "unix", "seconds", "index", "none"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]

_CONDITION = re.compile(r"([^<>=!]*[^<>=!\s])\s*(<=?|>=?|==?|!=)\s*([^<>=\s].*)")
_SECONDS = re.compile(r"-?[0-9]{1,9}(?:\.[0-9]*)?")


class Condition(NamedTuple):
    """One comparison of `--where`, which the valid rows meet."""

    column: str  # a heading, or a number from 1
    comparison: str  # such as ">="
    operand: str

    @classmethod
    def parse(cls, text: str) -> "Condition":
        if not (parts := _CONDITION.fullmatch(text.strip()[:200])):
            raise TauwatchError(
                f"--where: {text[:40]!r} is no comparison such as 'flag>0' or '3==1'; "
                "in a shell, put it in quotes"
            )
        return cls(parts[1], "==" if parts[2] == "=" else parts[2], parts[3].strip("\"'"))


class SpanEnd(NamedTuple):
    """The meanings that the text of `--from` or `--to` can have. The file decides among them."""

    tag_ns: int | None = None  # of a date or an MJD
    number: float | None = None  # with no unit
    elapsed_s: float | None = None  # since the first row

    @classmethod
    def parse(cls, text: str | None) -> "SpanEnd":
        if text is None:
            return cls()
        number = float(text) if _SECONDS.fullmatch(text) else None
        with suppress(ValueError):
            return cls(parse_time_ns(text), number)
        if number is not None:
            return cls(number=number)
        with suppress(ValueError):
            return cls(elapsed_s=0 if re.fullmatch(r"0 ?[a-z]+", text) else parse_duration_s(text))
        raise TauwatchError(
            f"{text[:40]!r} is not a time such as 61395.5, 2026-12-21, 2026-12-21T12:00 or "
            "'3d ago', or a time since the first row such as 90min"
        )


@dataclass(frozen=True)
class ReadOptions:
    """The user's options. Each overrides what the file says, or settles what it leaves open."""

    kind: ChannelKind | None = None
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
    takes_auxiliary: bool = False  # the file need not be of a clock
    keep_hz: bool = False  # for an emulator, which sends readings in Hz as they are
    wrap_s: float | None = None
    where: str | Sequence[str] | None = None  # each a `Condition`
    start: str | None = None  # these two are each a `SpanEnd`
    end: str | None = None
    keep_excluded: bool = False  # for an import: the rows flagged as excluded are no gaps

    def __post_init__(self) -> None:
        choices = {"time": TimeColumn, "date_order": DateOrder, "decimal": DecimalMark}
        for name, words in (
            choices | {"kind": ChannelKind if self.takes_auxiliary else Kind, "format": ReadFormat}
        ).items():
            if (given := getattr(self, name)) not in (None, *get_args(words)):
                raise TauwatchError(f"{name} must be {' or '.join(get_args(words))}, not {given!r}")
        for number in ("tau0", self.tau0_s), ("gate", self.gate_s), ("nominal", self.nominal_hz):
            check_range(*number)
        if self.wrap_s is not None and not 1e-18 <= self.wrap_s < 1e18:
            raise TauwatchError(f"wrap must be a period such as 100ns or 1s, not {self.wrap_s}")
        _ = self.conditions, self.span_ends  # to report a mistake before any file is read

    @property
    def conditions(self) -> list[Condition]:
        """The comparisons of `--where`. A valid row meets all of them."""
        texts = [self.where] if isinstance(self.where, str) else self.where or []
        return [Condition.parse(part) for text in texts for part in re.split(" and |&+", text)]

    @property
    def span_ends(self) -> tuple[SpanEnd, SpanEnd]:
        return SpanEnd.parse(self.start), SpanEnd.parse(self.end)
