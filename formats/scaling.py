"""Converting numbers in a file's unit to seconds of phase, or to fractional frequency."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import NamedTuple

import polars as pl

from ..model.errors import TauwatchError
from ..model.measurement import Kind
from ..model.units import SECONDS_IN, as_written
from .lines.plain import NO_READING
from .rows import Rows
from .source import Source


class Unit(NamedTuple):
    base: str  # "s", "Hz", "cycles", "1" for a ratio, or "" if it does not tell the kind
    size: Decimal  # in the base unit


_KINDS: dict[str, Kind] = {"s": "phase", "cycles": "phase", "Hz": "frequency", "1": "frequency"}
_HERTZ = {"mHz": -3, "Hz": 0, "kHz": 3, "MHz": 6, "GHz": 9, "THz": 12}
_UNITS = (
    {name: Unit("s", size_s) for name, size_s in SECONDS_IN.items() if size_s <= 1}
    | {name.lower(): Unit("Hz", Decimal(10) ** power) for name, power in _HERTZ.items()}
    | {"mHz": Unit("Hz", Decimal("1e-3")), "hertz": Unit("Hz", Decimal(1))}
    | {f"{micro}Hz": Unit("Hz", Decimal("1e-6")) for micro in "u\u00b5\u03bc"}
    | {name: Unit("1", Decimal(1)) for name in ("fractional", "hz/hz", "s/s")}
    | {name: Unit("1", Decimal(10) ** -power) for name, power in [("ppm", 6), ("ppb", 9)]}
    | {"ppt": Unit("1", Decimal("1e-12")), "ns/s": Unit("1", Decimal("1e-9"))}
    | {name: Unit("1", Decimal("1e-9") / 86400) for name in ("ns/d", "ns/day")}
    | {
        name: Unit("cycles", Decimal(1))
        for name in ("cyc", "cycle", "cycles", "turn", "turns", "ui")
    }
    | {name: Unit("cycles", 1 / Decimal(360)) for name in ("deg", "degree", "degrees", "\u00b0")}
    | {name: Unit("cycles", 1 / Decimal(math.tau)) for name in ("rad", "radian", "radians")}
    | {"mrad": Unit("cycles", Decimal("1e-3") / Decimal(math.tau))}
)
UNIT_NAMES = [*_UNITS, *_HERTZ]
_POWER_OF_TEN = re.compile(r"[x*\u00d7]? ?(?:1e|e|10\^)(-[0-9]{1,2}) ?(s)?")
_MULTIPLE = re.compile(r"([0-9]{1,12}(?:\.[0-9]{0,20})?(?:[eE][+-]?[0-9]{1,2})?) ?(\D*)")
_DIGITS = 36  # of the 38 that a decimal column holds


def find_unit(name: str) -> Unit | None:
    """Return the unit with this name, such as `ns` or `1e-12`, or None."""
    if power := _POWER_OF_TEN.fullmatch(name.lower()):
        return Unit(power[2] or "", Decimal(10) ** int(power[1]))
    return _UNITS.get(name) or _UNITS.get(name.lower())


def _unit_given(text: str) -> Unit:
    """Return the unit that `--unit` or a file names, which may be a size such as `12.5ns`."""
    if unit := find_unit(text):
        return unit
    factor, name = found.groups() if (found := _MULTIPLE.fullmatch(text)) else ("0", "")
    if not (unit := find_unit(name) if name else Unit("", Decimal(1))) or not Decimal(factor):
        raise TauwatchError(
            f"--unit: {text!r} is none of s, ms, us, ns, ps, fs, cycles, deg, rad, Hz, kHz, MHz, "
            "GHz, fractional, ppm, ppb, ppt, or a size such as 1e-12 or 12.5ns"
        )
    return Unit(unit.base, unit.size * Decimal(factor))


@dataclass(frozen=True)
class Scale:
    """The conversion of a file's numbers to seconds or to fractional frequency."""

    unit: str
    kind: Kind | None
    size: Decimal
    nominal_hz: float | None = None  # if the numbers are frequencies about it
    carrier_hz: float | None = None  # if they are its cycles or angles

    def convert(self, number: pl.Expr) -> pl.Expr:
        """Convert text to values: null if it is not a number, and NaN if it means "no reading"."""
        value = rough = number.cast(pl.Float64, strict=False)
        if self.nominal_hz:
            # In decimal: a float would round a reading in Hz at 1e-16 of the nominal.
            nominal = as_written(self.nominal_hz) / self.size
            exact = pl.Decimal(38, _DIGITS - max(nominal.adjusted() + 1, 0))
            offset = number.cast(exact, strict=False) - pl.lit(f"{nominal:f}").cast(exact)
            is_near = (rough / float(nominal) - 1).abs() < 1
            offset = (
                pl.when(is_near).then(offset.cast(pl.Float64)).otherwise(rough - float(nominal))
            )
            value = offset / float(nominal)
        elif self.size != 1:
            value = rough * float(self.size)
        return pl.when(rough.abs() >= NO_READING).then(math.nan).otherwise(value)

    def annotate(self, rows: Rows, kind: Kind | None = None, **more: object) -> Rows:
        """Return `rows` with the unit, the kind, the nominal, and the fields in `more`.

        The file's own keyword decides the kind. Failing that `kind` does, and then the unit.
        """
        if rows.kind and self.kind and rows.kind != self.kind and self.size != 1:
            raise TauwatchError(f"it says {rows.kind}, but the unit is {self.unit}: give --unit")
        decided = rows.kind or kind or self.kind
        rows = replace(rows, unit=self.unit, unit_size=float(self.size), nominal_hz=self.nominal_hz)
        return replace(rows, kind=decided, carrier_hz=self.carrier_hz, **more)


def scale_for(source: Source, stated: str = "", sample: Iterable[float] = ()) -> Scale:
    """Return the conversion for a file's values, from the options and the file's own unit.

    `stated` is that unit, and `sample` holds some of the file's numbers.
    """
    if (auxiliary_unit := source.auxiliary_unit) is not None:
        return Scale(auxiliary_unit, None, Decimal(1))
    options, assume = source.options, source.assume
    name, nominal_hz = options.unit or stated, options.nominal_hz
    usual_hz = assume.nominal_hz if assume else None
    near_usual = (
        [abs(n / usual_hz - 1) < 0.1 for n in sample if not math.isnan(n)] if usual_hz else []
    )
    if not name and (nominal_hz or sum(near_usual) > len(near_usual) / 2):
        name = "Hz"
    base, size = _unit_given(name) if name else Unit("", Decimal(1))
    kind = _KINDS.get(base)
    if options.kind and kind and options.kind != kind and (size != 1 or base in ("Hz", "cycles")):
        cure = "nominal is for frequency readings only" if nominal_hz else "correct it, or --unit"
        raise TauwatchError(f"--kind is {options.kind}, but the values are in {name}: {cure}")
    if base not in ("Hz", "cycles"):
        if nominal_hz:
            raise TauwatchError(
                f"--nominal is for values in Hz, not {name}: drop it, or give --unit"
            )
        return Scale("s" if (base, size) == ("s", 1) else name, kind, size)
    if base == "Hz" and options.keep_hz:
        return Scale(name, kind, size)
    if (nominal_hz := nominal_hz or usual_hz) is None:
        raise TauwatchError(f"the values are in {name}: give the nominal frequency with --nominal")
    if base == "cycles":
        return Scale(name, kind, size / as_written(nominal_hz), carrier_hz=nominal_hz)
    return Scale(name, kind, size, nominal_hz)
