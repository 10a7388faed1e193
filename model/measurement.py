"""The meaning of a record's values, and the averaging times that they allow."""

import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, get_args

from .errors import TauwatchError

Kind = Literal["phase", "frequency"]
ChannelKind = Literal["phase", "frequency", "auxiliary"]
Noise = Literal["wpm", "fpm", "wfm", "ffm", "rwfm"]
Gaps = Literal["strict", "partial"]  # whether a term of MDEV or TDEV may lack some samples
Reduction = Literal["pick", "average"]
TauSeries = Literal["octave", "decade", "many", "all"]
TrendMethod = Literal[
    "mean", "endpoints", "phase-fit", "quadratic", "second-difference", "three-point", "linear",
    "bisection", "log", "diffusion",
]  # fmt: skip
Intervals = bool | Literal["simple"]
Taus = TauSeries | Iterable[float]

ALPHA: dict[str, int] = {"wpm": 2, "fpm": 1, "wfm": 0, "ffm": -1, "rwfm": -2}
GUESS_NOTE = 'A noise type with "?" is a guess: the data at that tau do not settle it.'
_NOISE_NAMES: dict[float | None, str] = {alpha: name.upper() for name, alpha in ALPHA.items()}
_SERIES = {
    "octave": [2**power for power in range(40)],
    "decade": [digit * 10**power for power in range(12) for digit in (1, 2, 4)],
    "many": [round(10 ** (step / 20)) for step in range(240)],
}


def noise_name(alpha: float | None, is_guess: bool) -> str | None:
    """Return the noise type's name, such as "WFM", with a "?" after a guess. None has no name."""
    if alpha not in _NOISE_NAMES:
        return None
    return f"{_NOISE_NAMES[alpha]}?" if is_guess else _NOISE_NAMES[alpha]


def check_range(name: str, value: float | None) -> None:
    """Raise an error that names the setting if its value is given and is out of range."""
    if value is not None and not 1e-9 <= value < 1e18:
        raise TauwatchError(f"{name} must be between 1e-9 and 1e18, not {value}")


@lru_cache(4096)
def _rounded(tau_s: float) -> float:
    return float(f"{tau_s:.12g}")  # 3 x 0.1 s is 0.3 s


@dataclass(frozen=True)
class Measurement:
    """The description of a record's values: their kind, their spacing, and how they were made."""

    kind: ChannelKind
    tau0_s: float
    gate_s: float | None = None
    nominal_hz: float | None = None
    reduction: Reduction | None = None  # from faster readings
    method: str = ""  # the other settings that turn readings into values, as JSON

    def __post_init__(self) -> None:
        if self.kind not in get_args(Kind) and (self.kind != "auxiliary" or self.unit is None):
            raise TauwatchError(f"kind must be 'phase' or 'frequency', not {self.kind!r}")
        given = {"tau0": self.tau0_s, "gate": self.gate_s, "nominal": self.nominal_hz}
        for name, value in given.items():
            check_range(name, value)
            if value is not None and name != "tau0" and self.kind != "frequency":
                raise TauwatchError(
                    f"{name} is for frequency readings only, and kind is {self.kind}"
                )
        if self.tau_unit_s > self.tau0_s:
            raise TauwatchError(
                f"gate ({self.gate_s:g} s) cannot be longer than tau0 ({self.tau0_s:g} s), "
                "the spacing of the readings"
            )

    @classmethod
    def auxiliary(
        cls, tau0_s: float, unit: str, reduction: Reduction | None = None
    ) -> "Measurement":
        """Return the measurement of something other than a clock, such as a temperature."""
        return cls("auxiliary", tau0_s, reduction=reduction, method=json.dumps({"unit": unit}))

    @property
    def clock_kind(self) -> Kind:
        """The kind, for code that needs phase or frequency. Auxiliary values are refused."""
        if self.kind == "auxiliary":
            raise TauwatchError("these are auxiliary values, and neither phase nor frequency")
        return self.kind

    @property
    def unit(self) -> str | None:
        """The unit of an auxiliary measurement, as the user wrote it. Other kinds have None."""
        return json.loads(self.method or "{}").get("unit") if self.kind == "auxiliary" else None

    @property
    def tau_unit_s(self) -> float:
        """The tau of one sample: the gate time if there is one, and otherwise tau0."""
        return self.gate_s or self.tau0_s

    @property
    def dead_time_ratio(self) -> float:
        """The spacing of the readings over their gate time. It is 1 without dead time."""
        return self.tau0_s / self.tau_unit_s

    @property
    def has_dead_time(self) -> bool:
        return self.dead_time_ratio > 1

    @property
    def is_gap_free_frequency(self) -> bool:
        return self.kind == "frequency" and not self.has_dead_time

    def tau_s(self, m: float) -> float:
        """Return the tau of the averaging factor m."""
        return _rounded(m * self.tau_unit_s)

    def factors(self, taus: Taus, largest: int) -> list[int]:
        """Return the averaging factors m for `taus`, in order, up to `largest`."""
        if not isinstance(taus, str):
            factors = map(self._factor, taus)
        elif taus == "all":
            factors = range(1, largest + 1)
        elif taus in _SERIES:
            factors = _SERIES[taus]
        else:
            raise TauwatchError(
                f"taus must be octave, decade, many, all or a list of seconds, not {taus!r}"
            )
        return sorted({m for m in factors if m <= largest})

    def _factor(self, tau_s: float) -> int:
        m = tau_s / self.tau_unit_s
        if not (0.5 < m < math.inf and math.isclose(m, round(m))):
            raise TauwatchError(f"tau {tau_s:g} s is not a whole multiple of {self.tau_unit_s:g} s")
        return round(m)


def scale_warnings(mean: float | None, measurement: Measurement) -> Iterator[str]:
    """Yield a warning if the mean of frequency readings suggests a missing or wrong nominal."""
    if mean is None or measurement.kind != "frequency":
        return
    if (nominal_hz := measurement.nominal_hz) is None:
        if mean > 1e3:
            yield f"the values average {mean:.6g}: if they are in Hz, give their nominal"
    elif abs(mean) > 1e-3:
        mean_hz = nominal_hz * (1 + mean)
        yield f"the readings average {mean_hz:.6g} Hz, far from the nominal {nominal_hz:.6g} Hz"
