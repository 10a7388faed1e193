"""The statistics as public functions, which all have one signature."""

from typing import Protocol

from ...model.measurement import Gaps, Intervals, Kind, Measurement, Noise, Taus, TrendMethod
from ..levelled_span import levelled_span
from ..preprocessing import values_without_trend
from ..records import Values, measurement_of, takes_record
from ..span import Span
from .estimator import ONE_SIGMA, Deviation, Estimator
from .statistics import STATISTICS

_PARAMETERS = """

    `values` are phase in seconds or fractional frequency, as `kind` says, `tau0` seconds apart.
    NaN marks a gap. `taus` is "octave", "decade", "many", "all" or a list of seconds; one that
    has no terms has no point. Frequency readings with a `gate` shorter than `tau0` are corrected
    for dead time. `noise` ("wpm", "fpm", "wfm", "ffm" or "rwfm") takes the place of the fitted mix
    of noises; with dead time, the first three say what the mix's white part is.
    `remove` names a method of `fit_trend`, whose trend is taken out first. Without `intervals`,
    the result's lo, hi and edf are NaN; "simple" gives Lesage's estimates in place of chi-squared.
    With `gaps="partial"`, a term of MDEV or TDEV is the mean of the second differences that exist,
    if at least 90 % do; with "strict" it needs them all. The other statistics have one form.
"""


class StatisticFunction(Protocol):
    """The signature that the public functions of the statistics share."""

    def __call__(
        self,
        values: Values,
        tau0: float = ...,
        kind: Kind = ...,
        taus: Taus = ...,
        intervals: Intervals = ...,
        confidence: float = ...,
        *,
        gate: float | None = ...,
        noise: Noise | None = ...,
        remove: TrendMethod | None = ...,
        gaps: Gaps = ...,
    ) -> Deviation: ...


def _public(name: str, summary: str) -> StatisticFunction:
    """Return the public function of the statistic `name`, with `summary` atop its docstring."""

    def function(
        values: Values,
        tau0: float = 1.0,
        kind: Kind = "phase",
        taus: Taus = "octave",
        intervals: Intervals = True,
        confidence: float = ONE_SIGMA,
        *,
        gate: float | None = None,
        noise: Noise | None = None,
        remove: TrendMethod | None = None,
        gaps: Gaps = "strict",
    ) -> Deviation:
        measurement = measurement_of(values, Measurement(kind, tau0, gate))
        array, breaks = values_without_trend(values, measurement, remove)
        statistic = STATISTICS[name]
        ignores_offset = statistic.order > 1 and statistic.bridges_gaps
        if kind == "frequency" and ignores_offset and breaks is None:
            span = levelled_span(array, measurement, gaps)
        else:
            span = Span.of(array, measurement, breaks, gaps)
        factors = statistic.factors(measurement, taus, span.points)
        return Estimator(span, noise, intervals, confidence).deviation(name, factors)

    function.__name__ = function.__qualname__ = name
    function.__doc__ = summary + _PARAMETERS
    return takes_record(function)


adev = _public("adev", "The Allan deviation, from terms that do not overlap.")
oadev = _public("oadev", "The overlapping Allan deviation.")
mdev = _public("mdev", "The modified Allan deviation.")
tdev = _public("tdev", "The time deviation, in seconds: tau x MDEV / sqrt(3).")
hdev = _public("hdev", "The Hadamard deviation, from terms that do not overlap.")
ohdev = _public("ohdev", "The overlapping Hadamard deviation, which linear drift does not affect.")
totdev = _public("totdev", "The total deviation: ADEV, with more confidence at long taus.")
mtotdev = _public("mtotdev", "The modified total deviation.")
ttotdev = _public("ttotdev", "The time total deviation, in seconds.")
htotdev = _public("htotdev", "The Hadamard total deviation.")
theo1 = _public("theo1", "Theo1, at tau = 0.75 m tau0 for even m, corrected for the noise type.")
theobr = _public("theobr", "Theo1, with its bias measured against the Allan variance.")
pdev = _public("pdev", "The parabolic deviation.")
mtie = _public("mtie", "The maximum time interval error, in seconds. It has no intervals.")
tierms = _public("tierms", "The rms time interval error, in seconds. It has no intervals.")
