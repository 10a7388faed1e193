"""The keys of a spec, and of the other limits that a channel can have."""

from collections.abc import Iterable
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, create_model, model_validator

from ..model.measurement import Measurement
from ..model.stability import ROLLING
from .masks import ENDLESS_S, ITU_MASKS, Mask
from .table import Positive, Seconds, Table, did_you_mean, expecting

if TYPE_CHECKING:
    RollingStatistic = str
else:
    RollingStatistic = Literal[ROLLING]


def _corners(corners: list[list[float]]) -> list[list[float]]:
    if not corners or any(len(corner) != 2 for corner in corners):
        raise ValueError("should be pairs of tau and limit, such as [[1, 1.2e-11], [100, 2.7e-12]]")
    if any(left[0] >= right[0] for left, right in pairwise(corners)):
        raise ValueError("the taus should increase")
    return corners


def _built_in(name: str) -> str:
    if name not in ITU_MASKS:
        raise ValueError(f"unknown mask {name!r}; {did_you_mean(name, list(ITU_MASKS))}")
    return name


Limits = Annotated[list[list[Positive]], AfterValidator(_corners)] | None
_LIMIT_KEYS: dict[str, Any] = dict.fromkeys(ROLLING, (Limits, None))
_LimitsByStatistic = create_model("LimitsByStatistic", __base__=Table, **_LIMIT_KEYS)


class Spec(_LimitsByStatistic):
    """A `[specs.NAME]` table. Besides these keys, it has one for each rolling statistic."""

    mask: Annotated[str, AfterValidator(_built_in)] | None = None
    windows: Annotated[list[Seconds], Field(min_length=1)] | None = None
    decide: Literal["interval", "threshold"] = "interval"
    confidence: Annotated[float, Field(ge=0.5, le=0.999999)] = 0.95

    @property
    def masks(self) -> dict[str, Mask]:
        """The spec's limits, by statistic. Its own corners take the place of the ITU-T mask's."""
        own = {name: Mask(c) for name in ROLLING if (c := getattr(self, name))}
        return ITU_MASKS.get(self.mask or "", {}) | own

    def factors(self, measurement: Measurement, usual: Iterable[int]) -> dict[str, list[int]]:
        """Return the averaging factors at which it is checked, by statistic.

        They are the `usual` ones within its range, and those nearest to its corners.
        """
        usual, factors = set(usual), {}
        for name, mask in self.masks.items():
            knees_s = [tau_s for tau_s, _ in mask.corners if tau_s < ENDLESS_S]
            wanted = usual | {round(tau_s / measurement.tau_unit_s) for tau_s in knees_s}
            factors[name] = sorted(m for m in wanted if mask.covers(measurement.tau_s(m)))
        return factors

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if not self.masks:
            raise ValueError(f"give limits for {', '.join(ROLLING)}, or a mask")
        return self


BUILT_IN = {name: Spec(mask=name) for name in ITU_MASKS}


class EventLimits(Table):
    """A channel's limits on jumps, time error, offset, drift and outliers.

    A jump's limit is the smallest size that counts. With `true`, any jump counts that stands out of
    the noise.
    """

    phase_jump: Annotated[bool | Seconds, expecting('true, false or a size, such as "5ns"')] = True
    frequency_jump: Annotated[
        bool | Positive, expecting("true, false or a size, such as 1e-12")
    ] = True
    time_error: Seconds | None = None  # the largest phase of either sign, after `delay`
    offset: Positive | None = None
    drift_per_day: Positive | None = None
    outliers: Annotated[
        Annotated[float, Field(gt=0, lt=1)] | Literal[False],
        expecting("false, or a fraction of the samples, such as 0.01"),
    ] = 0.01
