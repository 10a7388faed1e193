"""A channel's keys: what it measures, by which method, and which results it keeps."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..model.measurement import ChannelKind, Gaps, Measurement, Noise, Reduction, TrendMethod
from ..model.stability import NEEDING_PHASE, ROLLING
from ..model.units import format_duration, parse_duration_s
from .auxiliary import CLOCK_KEYS, LowAndHigh, Unit
from .selection import Selection
from .spec import EventLimits, RollingStatistic, Spec
from .table import Command, Name, Positive, Scale, Seconds, Table, expecting

METHOD_KEYS = {"inputs", "wrap", "delay", "dmtd", "heterodyne", "reduce", "average"}
PICKING_KEYS = ("query", "column", "field")  # that pick one of an instrument's several values

_INSTRUMENT_KEYS = METHOD_KEYS - {"reduce"} | {"absolute", "select"}  # a file may be reduced
_INSTRUMENT_KEYS |= {"scale", *PICKING_KEYS}
_LONGEST_WINDOW_SLOTS = 10**8
_ONLY_FOR = {
    "phase": ("interpolate", "wrap", "delay", "dmtd", "absolute"),
    "frequency": ("heterodyne",),
    "auxiliary": ("unit", "limits", "scale", "query"),
}

Text = Annotated[str, Field(min_length=1)]


def _letters(inputs: list[str]) -> list[str]:
    if len(inputs) not in (1, 2) or any(len(name) != 1 for name in inputs):
        raise ValueError('should be one or two inputs, each by its letter, such as ["A", "B"]')
    if len(set(inputs)) < len(inputs):
        raise ValueError("should name two different inputs")
    return inputs


def _two_clocks(clocks: list[str]) -> list[str]:
    if len(clocks) != 2 or clocks[0] == clocks[1]:
        raise ValueError('should name two different clocks, such as ["cs1", "hm1"]')
    return clocks


def _signed_duration(value: object) -> object:
    if not isinstance(value, str):
        return value
    return -parse_duration_s(value[1:]) if value.startswith("-") else parse_duration_s(value)


def _weight(weight: float) -> float:
    if not 1e-30 < abs(weight) < 1e30:
        raise ValueError("should be a weight other than 0, such as 1, -1 or 0.25")
    return weight


Weight = Annotated[float, AfterValidator(_weight)]


class Mixer(Table):
    """A clock at `carrier`, mixed down to `beat` by an offset oscillator. Both are in Hz."""

    carrier: Positive
    beat: Positive
    offset: Literal["below", "above"]

    @property
    def sign(self) -> int:
        return 1 if self.offset == "below" else -1

    @model_validator(mode="after")
    def _mixes_down(self) -> Self:
        if not 1e-6 <= self.beat < self.carrier < 1e18:
            raise ValueError("both are in Hz, and beat should be under carrier: 10.0 and 10e6, say")
        return self


class Heterodyne(Mixer):
    """A mixer whose beat is read by a counter, as a frequency or as a period."""

    reads: Literal["frequency", "period"] = "frequency"


class Reduce(Table):
    """The reduction of readings that come `spacing` apart to one sample each tau0."""

    spacing: Seconds
    by: Reduction


class ChannelSettings(Table):
    """A `[channels.NAME]` table."""

    instrument: str | None = None
    archive: bool = False  # it only takes imports
    combine: Annotated[dict[str, Weight], Field(min_length=1)] | None = None  # by input
    simultaneous: bool = False  # its inputs are read at one moment, whatever their tags say
    kind: ChannelKind
    tau0: Seconds
    gate: Seconds | None = None
    nominal: Positive | None = None
    inputs: Annotated[list[str], AfterValidator(_letters)] | None = None
    wrap: Annotated[
        Seconds | Literal[False] | None, expecting('a period, such as "100ns" or "1s", or false')
    ] = None
    delay: Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_signed_duration)] = 0.0
    absolute: bool | None = None
    dmtd: Mixer | None = None
    heterodyne: Heterodyne | None = None
    reduce: Reduce | None = None
    select: Selection | None = None  # sent to the instrument's switch before each visit
    average: Annotated[int, Field(ge=1, le=10_000)] = 1  # readings in each visit
    noise: Noise | None = None
    windows: Annotated[list[Seconds], Field(min_length=1)] = [3600.0, 86400.0]
    taus: Annotated[
        Literal["octave", "decade", "many"] | list[Seconds],
        expecting('"octave", "decade", "many" or a list of seconds'),
    ] = "octave"
    statistics: Annotated[list[RollingStatistic], Field(min_length=1)] = ["oadev", "mdev", "tdev"]
    outliers: Literal["exclude", "keep"] = "exclude"
    interpolate: bool = False
    gaps: Gaps = "partial"
    remove: TrendMethod | None = None
    spec: str | None = None
    events: EventLimits = EventLimits()
    resolution: Annotated[Seconds, Field(lt=1)] | None = None
    clocks: Annotated[list[Name], AfterValidator(_two_clocks)] | None = None
    auxiliary: list[str] = Field(default=[])  # the channels to draw under its plots
    unit: Unit = ""
    limits: LowAndHigh | None = None
    scale: Scale | None = None  # on top of its instrument's
    query: Command | None = None
    column: Annotated[
        Annotated[int, Field(ge=1)] | Text | None, expecting("a name in quotes, or a number from 1")
    ] = None
    field: Text | None = None  # the path of its value in a JSON message

    @property
    def source(self) -> str:
        """The words for where its samples come from, such as "instrument bench"."""
        if self.instrument:
            return f"instrument {self.instrument}"
        return "its inputs" if self.combine else "its imported files"

    @property
    def formula(self) -> str | None:
        """The sum that a computed channel is, such as "a - 0.5 * b". Any other has None."""
        terms = [
            ("- " if weight < 0 else "+ ")
            + (name if abs(weight) == 1 else f"{abs(weight):g} * {name}")
            for name, weight in (self.combine or {}).items()
        ]
        return " ".join(terms).removeprefix("+ ") or None

    @property
    def is_auxiliary(self) -> bool:
        """Whether it logs something other than a clock, and so has no stability statistics."""
        return self.kind == "auxiliary"

    @property
    def measurement(self) -> Measurement:
        """The meaning of the channel's samples, after any reduction."""
        gate_s, reduction = self.gate, self.reduce and self.reduce.by
        if self.is_auxiliary:
            return Measurement.auxiliary(self.tau0, self.unit, reduction)
        if self.kind == "frequency" and reduction:
            gate_s = self.readings.tau_unit_s if reduction == "pick" else None
        return Measurement(self.kind, self.tau0, gate_s, self.nominal, reduction)

    @property
    def readings(self) -> Measurement:
        """The meaning of its instrument's readings, before any reduction."""
        spacing_s = self.reduce.spacing if self.reduce else self.tau0
        if self.is_auxiliary:
            return Measurement.auxiliary(spacing_s, "")  # one instrument can read several units
        nominal_hz = self.heterodyne.beat if self.heterodyne else self.nominal
        return Measurement(self.kind, spacing_s, self.gate, nominal_hz)

    @property
    def own_command(self) -> str:
        """The command that sets its readings apart from the others of its instrument, or ""."""
        picks = [str(pick) for key in PICKING_KEYS if (pick := getattr(self, key))]
        return " ".join([*(step.command for step in self.select or ()), *picks])

    @property
    def readings_per_sample(self) -> int:
        return round(self.tau0 / self.readings.tau0_s)

    @property
    def window_slots(self) -> dict[str, int]:
        """The length of each window in slots, by its name, the shortest first."""
        return {format_duration(s): round(s / self.tau0) for s in sorted(self.windows)}

    @property
    def longest_slots(self) -> int:
        return max(self.window_slots.values())

    @property
    def factors(self) -> list[int]:
        """The averaging factors m of the channel's taus, up to half its longest window."""
        if self.is_auxiliary:
            return []
        return self.measurement.factors(self.taus, self.longest_slots // 2)

    @property
    def counter_noise_s(self) -> float | None:
        """The rms noise that `resolution` leaves in each phase point, or None if none is given."""
        if self.resolution is None:
            return None
        mixer = self.dmtd or self.heterodyne
        noise_s = self.resolution * (mixer.beat / mixer.carrier if mixer else 1)
        if self.kind == "frequency":
            return noise_s / math.sqrt(2)  # a gate's two ends share it
        averaged = self.reduce and self.reduce.by == "average"
        return noise_s / math.sqrt(self.readings_per_sample if averaged else self.average)

    def wrap_s(self, reads_intervals: bool) -> float | None:
        """Return the period at which its phase wraps, or None if it does not wrap."""
        if self.dmtd:
            return 1 / self.dmtd.carrier
        if self.wrap is None and self.kind == "phase" and reads_intervals:
            return 1.0 if self.select else self.readings.tau0_s  # the period of the pulses
        return self.wrap or None

    def windows_for(self, spec: Spec) -> dict[str, int]:
        """Return the part of `window_slots` in which the spec may be checked."""
        chosen = [format_duration(window_s) for window_s in spec.windows or self.windows]
        return {name: slots for name, slots in self.window_slots.items() if name in chosen}

    def factors_for(self, spec: Spec) -> dict[str, list[int]]:
        """Return the averaging factors at which the spec is checked, by statistic."""
        largest = max(self.windows_for(spec).values(), default=0) // 2
        factors = spec.factors(self.measurement, self.factors)
        return {name: [m for m in some if m <= largest] for name, some in factors.items()}

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = [k for k in ("instrument", "combine", "archive") if getattr(self, k)]
        if not sources:
            raise ValueError("give its instrument, the channels to combine, or archive = true")
        if len(sources) > 1:
            raise ValueError(f"it has {sources[0]} and {sources[1]}: leave one of the two out")
        if self.simultaneous and not self.combine:
            raise ValueError("simultaneous is for a channel with combine")
        of_readings = _INSTRUMENT_KEYS | ({"reduce", "nominal"} if self.combine else set())
        unused = sorted(self.model_fields_set & of_readings)
        if self.instrument is None and unused:
            raise ValueError(f"{unused[0]} is for the readings of an instrument, and it has none")
        return self

    @model_validator(mode="after")
    def _one_method(self) -> Self:
        for kind, keys in _ONLY_FOR.items():
            if kind != self.kind and (key := next((k for k in keys if getattr(self, k)), None)):
                raise ValueError(f"{key} is for {kind} channels only")
        for key in CLOCK_KEYS if self.is_auxiliary else ():
            if getattr(self, key) != ChannelSettings.model_fields[key].default:
                raise ValueError(f"{key} is for phase and frequency channels only")
        if self.events.time_error and self.kind != "phase":
            raise ValueError("events.time_error is for phase channels only")
        if self.dmtd and self.wrap is not None:
            raise ValueError("dmtd removes its own wraps: leave wrap out")
        if self.dmtd and self.dmtd.beat * self.readings.tau0_s < 0.75:
            raise ValueError(
                f"dmtd: a beat of {self.dmtd.beat:g} Hz cannot give a reading every "
                f"{self.readings.tau0_s:g} s"
            )
        for key in ("delay", "wrap"):
            if abs(getattr(self, key) or 0) > max(1, self.readings.tau0_s):
                raise ValueError(f'{key} is in seconds: for less, give a unit, such as "100ns"')
        if self.heterodyne and self.nominal:
            raise ValueError("heterodyne takes the place of nominal: leave nominal out")
        if self.heterodyne and self.heterodyne.reads == "period" and not self.gate:
            raise ValueError(
                "give gate, the time that one reading spans: "
                f"{1 / self.heterodyne.beat:g} for a single period"
            )
        if self.reduce:
            count = self.readings_per_sample
            if count < 2 or not math.isclose(count * self.reduce.spacing, self.tau0):
                raise ValueError("reduce: tau0 should be 2 or more whole times its spacing")
            if self.reduce.by == "average" and self.readings.has_dead_time:
                raise ValueError("reduce: readings with dead time can be picked, not averaged")
        return self

    @model_validator(mode="after")
    def _can_be_scanned(self) -> Self:
        if self.average > 1 and not self.select:
            raise ValueError("average is for a channel with select: use reduce for any other")
        if self.average > 1 and self.kind == "frequency":
            raise ValueError("average is not for frequency: give a longer gate instead")
        for key in ("dmtd", "reduce") if self.select else ():
            if getattr(self, key):
                raise ValueError(f"{key} needs every reading, so it cannot go with select")
        if self.select and (self.query or self.column):
            raise ValueError("a channel with select takes its instrument's query, and no column")
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.measurement.has_dead_time and set(NEEDING_PHASE) & set(self.statistics):
            refused = " or ".join(name for name in NEEDING_PHASE if name in ROLLING)
            raise ValueError(f"statistics: readings with dead time give no {refused}")
        for window, slots in self.window_slots.items():
            if not (0 if self.is_auxiliary else 4) <= slots <= _LONGEST_WINDOW_SLOTS:
                raise ValueError(
                    f"windows: {window} holds {slots} samples, and should hold 4 to 1e8"
                )
        if isinstance(self.taus, list) and len(self.factors) < max(len(set(self.taus)), 1):
            raise ValueError("taus: list at least one, and none over half the longest window")
        return self
