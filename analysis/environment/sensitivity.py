"""A clock's sensitivity to an auxiliary quantity, with its lag and its uncertainty."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from ...model.errors import TauwatchError
from ...model.measurement import Kind, Measurement
from ...model.mjd import SECOND_NS
from ...model.record import Record, contents_of
from ...model.samples import SAMPLE_COLUMNS
from ...model.units import rough_duration, with_uncertainty
from ..compiled import Array
from ..records import Values
from ..result import Result, Table, table_of
from ..span import as_values
from .fit import FEWEST_DIFFERENCES, Fit, NothingToFit, Regression
from .lags import Auxiliary, LagKind
from .means import Means, auxiliary_means, clock_means

USUAL_LONGEST_LAG = 0.1  # of the time that the records share

_MOST_BLOCKS = 720  # the cost of a fit goes with their cube
_LARGEST_SENSOR_SHARE, _DOUBTFUL_SENSOR_SHARE, _HOPELESS_SENSOR_SHARE = 0.05, 0.2, 0.8


@dataclass(frozen=True)
class Sensitivity(Result):
    """The change of a clock's fractional frequency, or of its phase in seconds, for each `unit`.

    The uncertainties are one standard deviation, and times are in seconds. Where the effect is not
    significant it has no lag, and the coefficient is that at zero lag.
    """

    of: Kind
    unit: str
    coefficient: float
    uncertainty: float
    is_significant: bool
    p_value: float  # a bound on the chance of so good a fit with no effect, at any lag
    upper_limit: float | None  # of the size of an effect that is not significant, at any delay
    lag: float | None
    lag_uncertainty: float | None
    lag_kind: LagKind | None
    max_lag: float
    other_fits_better: bool  # the phase in place of the frequency, or the reverse
    averaging_time: float  # of the means whose differences were fitted
    differences: int
    warnings: list[str] = field(default_factory=list[str])

    def __str__(self) -> str:
        per = f"{' s' if self.of == 'phase' else ''} per {self.unit or 'unit'}"
        if not self.is_significant:
            return (
                f"no significant effect on the {self.of}: any is under {self.upper_limit:.1e}{per}"
            )
        size = with_uncertainty(self.coefficient, self.uncertainty) + per
        if self.lag is None or self.lag_uncertainty is None:
            return f"the {self.of} changes by {size}"
        decimals = max(0, 1 - math.floor(math.log10(self.lag_uncertainty)))
        lag = f"{self.lag:z.{decimals}f} +/- {self.lag_uncertainty:.{decimals}f}"
        return f"the {self.of} changes by {size}, with a {self.lag_kind} of {lag} s"


@table_of.register
def _table(result: Sensitivity) -> Table:
    return Table("Sensitivity", {"result": [str(result)]}, result.warnings)


def sensitivity(
    clock: Values,
    auxiliary: Values,
    tau0: float | None = None,
    kind: Kind | None = None,
    *,
    of: Kind = "frequency",
    auxiliary_tau0: float | None = None,
    max_lag: float | None = None,
) -> Sensitivity:
    """Fit a clock's frequency, or with `of="phase"` its phase, to a quantity such as a temperature.

    Give two records with dates, or two arrays whose first values have the same time, with NaN in
    their gaps. Arrays need the clock's `tau0` and `kind`, and `auxiliary_tau0` if that differs.
    Lags are searched up to `max_lag` seconds, which is by default a tenth of the record.
    """
    if of not in get_args(Kind):
        raise TauwatchError(f"of must be 'phase' or 'frequency', not {of!r}")
    if isinstance(clock, Record) and isinstance(auxiliary, Record):
        if (tau0, kind, auxiliary_tau0) != (None, None, None):
            raise TauwatchError("records bring their own tau0 and kind: leave those out")
        parts = [_samples_of_record(clock), _samples_of_record(auxiliary)]
    elif isinstance(clock, Record) or isinstance(auxiliary, Record):
        raise TauwatchError("clock and auxiliary must both be records, or both be arrays")
    elif tau0 is None or kind is None:
        raise TauwatchError("with arrays, give the clock's tau0 and kind")
    else:
        other = Measurement.auxiliary(tau0 if auxiliary_tau0 is None else auxiliary_tau0, "")
        parts = [_samples_of_array(clock, Measurement(kind, tau0))]
        parts.append(_samples_of_array(auxiliary, other))
    (own, measurement), (others, other) = parts
    return sensitivity_of(
        clock_means([own], measurement, of, _length(own)),
        auxiliary_means([others], other, _length(others)),
        of,
        other.unit or "",
        max_lag,
    )


def sensitivity_of(
    clock: Means, auxiliary: Means, of: Kind, unit: str, max_lag_s: float | None
) -> Sensitivity:
    """Return the sensitivity from the means of the two records."""
    too_few = TauwatchError(
        f"the two records share too little time: a fit needs {FEWEST_DIFFERENCES + 1} means of "
        "both, in which both vary"
    )
    if len(auxiliary.rows) <= FEWEST_DIFFERENCES:
        raise too_few
    times_s, (first_s, last_s) = clock.rows["time_s"], auxiliary.rows["time_s"][[0, -1]]
    clock = clock._replace(rows=clock.rows[(first_s <= times_s) & (times_s <= last_s)])
    if len(clock.rows) <= FEWEST_DIFFERENCES:
        raise too_few
    shared_s = float(np.ptp(clock.rows["slot"])) * clock.tau0_s
    if max_lag_s is None:
        max_lag_s = USUAL_LONGEST_LAG * shared_s
    elif not 0 <= max_lag_s <= shared_s / 2:
        raise TauwatchError(
            f"max_lag must be from 0 to {rough_duration(shared_s / 2)}, "
            "which is half of the time that the records share"
        )
    if (values := Auxiliary(auxiliary)).is_straight:
        raise TauwatchError("the auxiliary values do not vary, or only as a drift would")
    if not (fits := list(_fits(clock, values, of, max_lag_s))):
        raise too_few
    # Only one fit may decide on significance, or each would add its own false alarms.
    first = next((fit for fit in fits if fit.sensor_share <= _LARGEST_SENSOR_SHARE), fits[-1])
    alike = [fit for fit in fits[fits.index(first) :] if fit.lag] if first.lag else [first]
    fit = min(alike, key=lambda fit: fit.uncertainty)
    if fit.lag is None and fit.sensor_share > _HOPELESS_SENSOR_SHARE:
        raise TauwatchError(
            "the auxiliary values vary too little, beside their noise and their resolution, to "
            "tell of any effect: use a longer record, or a finer sensor"
        )
    return Sensitivity(
        of,
        unit,
        fit.coefficient,
        fit.uncertainty,
        fit.lag is not None,
        first.p_value,
        fit.upper_limit,
        fit.lag and fit.lag.seconds,
        fit.lag_uncertainty_s,
        fit.lag and fit.lag.kind,
        max_lag_s,
        fit.other_fits_better,
        fit.width_s,
        fit.differences,
        list(_warnings(fit, of, max_lag_s)),
    )


def _fits(clock: Means, auxiliary: Auxiliary, of: Kind, max_lag_s: float) -> Iterator[Fit]:
    """Yield fits at longer and longer averaging times, for as long as that may help.

    Differencing magnifies a sensor's noise, which then pulls the coefficient towards zero.
    """
    blocks = np.ptp(clock.blocks) + 1
    factor = max(math.ceil(blocks / _MOST_BLOCKS), round(auxiliary.spacing_s / clock.width_s))
    while True:
        try:
            yield (fit := Regression(clock.merged(factor), auxiliary, of, max_lag_s).fit())
        except NothingToFit:
            return
        is_settled = fit.lag is None or fit.from_sensor <= fit.from_noise / 2
        if fit.sensor_share <= _LARGEST_SENSOR_SHARE and is_settled:
            return
        factor *= 2


def _warnings(fit: Fit, of: Kind, max_lag_s: float) -> Iterator[str]:
    if fit.other_fits_better:
        other = "phase" if of == "frequency" else "frequency"
        yield f"it is the {other} that follows these values, and not the {of}: fit the {other}"
    if fit.sensor_share > _DOUBTFUL_SENSOR_SHARE:
        yield (
            "the auxiliary values vary little more than their noise or their resolution, so the "
            "effect may be larger than the fit says"
        )
    if fit.lag and fit.lag.seconds > 0.99 * max_lag_s > 0:
        yield "the lag is the longest that was tried, so the fit may be wrong: use a longer record"
    if fit.rival:
        yield (
            f"a delay of {rough_duration(fit.rival.lag.seconds)} fits as well, with a coefficient "
            f"of {fit.rival.coefficient:.3g}: the shorter delay is given"
        )
    if fit.jumps:
        yield f"differences that are left out, because the clock jumps there: {fit.jumps}"


def _samples_of_record(record: Record) -> tuple[Array, Measurement]:
    contents = contents_of(record)
    if not contents.tagged:
        raise TauwatchError(f"{record.name or 'a record'} has no dates: give both as arrays")
    return contents.samples[~np.isnan(contents.samples["value"])], contents.measurement


def _samples_of_array(values: ArrayLike, measurement: Measurement) -> tuple[Array, Measurement]:
    array = as_values(values)
    slots = np.flatnonzero(~np.isnan(array))
    samples = np.zeros(len(slots), SAMPLE_COLUMNS)
    samples["slot"], samples["value"] = slots, array[slots]
    # A stored frequency is tagged as its gate ends, and one in an array stands for its own moment.
    late_slots = 0.5 if measurement.kind == "frequency" else 0.0
    samples["tag_ns"] = np.rint((slots + late_slots) * measurement.tau0_s * SECOND_NS)
    return samples, measurement


def _length(samples: Array) -> int:
    return int(np.ptp(samples["slot"])) + 1 if len(samples) else 1
