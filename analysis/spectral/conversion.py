"""Conversion between spectra and deviations (Rutman and Walls; Lesage and Ayi)."""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...model.errors import TauwatchError
from ..compiled import Array
from ..stability.estimator import Deviation
from ..stability.level_fit import fit_variances
from ..stability.statistics import STATISTICS
from .spectra import Spectrum, checked_hz

LowPass = Literal["sharp", "single-pole"]

_ALPHAS = (2, 1, 0, -1, -2)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_WIDEST_BIN = 0.25  # in units of 1/tau: a wider one cannot follow the ripple of the response
_PERIODS = 200  # of a filter's ripple that are followed; beyond them its mean serves
_ALIASES = 100  # that are added one by one
_FILTERED = ("adev", "oadev", "mdev", "tdev", "hdev", "ohdev")


@dataclass(frozen=True)
class PowerLaw:
    """A model of noise, Sy(f) = h2 f² + h1 f + h0 + hm1/f + hm2/f²."""

    h2: float = 0.0
    h1: float = 0.0
    h0: float = 0.0
    hm1: float = 0.0
    hm2: float = 0.0

    def __post_init__(self) -> None:
        if not all(0 <= level < math.inf for level in astuple(self)):
            raise TauwatchError("a noise level must be zero or positive")

    def __call__(self, frequency: Array) -> Array:
        levels = zip(astuple(self), _ALPHAS, strict=True)
        return sum((h * frequency ** float(alpha) for h, alpha in levels if h), 0.0 * frequency)

    def line_width(self, carrier: float) -> float:
        """Return the full width at half maximum that its white FM gives the carrier, in Hz."""
        return math.pi * checked_hz("carrier", carrier) ** 2 * self.h0


def expected_deviation(
    noise: PowerLaw | Spectrum,
    taus: ArrayLike,
    statistic: str = "oadev",
    tau0: float = 1.0,
    *,
    bandwidth: float | None = None,
    low_pass: LowPass = "sharp",
    drift: float = 0.0,
    sine: tuple[float, float] | None = None,
) -> Array:
    """Return the Allan, modified, time or Hadamard deviation that this noise gives at each tau.

    Phase is sampled every `tau0`, behind a `low_pass` filter of this `bandwidth` in Hz. Without
    one, a model's PM noise ends at half the sampling rate. A record's spectrum has its own tau0
    and filter. NaN is given at a tau over a tenth of a spectrum's longest period. `drift` is per
    second, and `sine` the peak fractional frequency and the rate in Hz of a sinusoidal FM.
    """
    if statistic not in _FILTERED:
        raise TauwatchError(f"statistic must be one of {', '.join(_FILTERED)}, not {statistic!r}")
    if low_pass not in ("sharp", "single-pole"):
        raise TauwatchError(f'low_pass must be "sharp" or "single-pole", not {low_pass!r}')
    own = noise.measurement if isinstance(noise, Spectrum) else None
    tau0_s, tau = own.tau0_s if own else tau0, np.atleast_1d(np.asarray(taus, float))
    if not (tau0_s >= 1e-9 and tau.ndim == 1 and np.all((tau > 0.999 * tau0_s) & (tau < 1e18))):
        raise TauwatchError(f"each tau must be at least tau0, which is {tau0_s:g} s")
    if not (abs(drift) < 1 and abs(sine[0] if sine else 0) < 1):
        raise TauwatchError("drift and a sine's peak are fractional, so under 1")
    definition, variances = STATISTICS[statistic], []
    for tau_s in tau.tolist():
        response = _Response(definition.order, tau_s, tau0_s if definition.modified else tau_s)
        variance = _variance(noise, response, tau0_s, bandwidth, low_pass)
        if sine:
            amplitude, rate_hz = sine[0], checked_hz("a sine's rate", sine[1])
            time_squared = amplitude**2 / 2 / (2 * math.pi * rate_hz) ** 2
            variance += time_squared * float(response.gain(np.array(rate_hz)))
        variances.append(variance + (drift * tau_s) ** 2 / 2 * (response.order == 2))
    return np.sqrt(variances) * (tau / math.sqrt(3) if definition.entry.in_seconds else 1)


def fit_levels(
    deviation: Deviation, bandwidth: float | None = None, low_pass: LowPass = "sharp"
) -> PowerLaw:
    """Return the levels, none negative, for which `expected_deviation` best fits this curve.

    Only MDEV and TDEV tell white PM from flicker PM well.
    """
    usable = deviation.value > 0
    tau, variance, m = (a[usable] for a in (deviation.tau, deviation.value**2, deviation.m))
    if len(tau) < 2:
        raise TauwatchError("a fit needs two or more points that are not zero")
    edf = np.where(np.isnan(deviation.edf), deviation.n / deviation.m, deviation.edf)[usable]
    options = deviation.statistic, float(tau[0] / m[0])
    shapes = np.transpose(
        [
            expected_deviation(
                PowerLaw(*unit), tau, *options, bandwidth=bandwidth, low_pass=low_pass
            )
            for unit in np.eye(len(_ALPHAS)).tolist()
        ]
    )
    # No clock follows the model to better than a few per cent, however long the record.
    levels, _ = fit_variances(np.ascontiguousarray(shapes.T**2), variance, edf.clip(1, 2000))
    return PowerLaw(*levels.tolist())


@dataclass(frozen=True)
class _Response:
    """The response of a variance to the spectrum of phase that is sampled every `step_s`."""

    order: int
    tau_s: float
    step_s: float

    def __post_init__(self) -> None:
        if not math.isclose(self.tau_s / self.step_s, round(self.tau_s / self.step_s)):
            raise TauwatchError(f"tau {self.tau_s:g} s is no whole multiple of tau0")

    def gain(self, f: Array, smoothed: bool = False) -> Array:
        """Return the squared gain at each frequency, or if `smoothed`, its mean over the ripple."""
        n, power = round(self.tau_s / self.step_s), self.order + 1
        scale = 4**self.order / math.comb(2 * self.order - 2, self.order - 1) / self.tau_s**2
        ripple = np.sin(np.pi * f * self.tau_s) ** (2 * power)
        if smoothed and n == 1:
            return np.full_like(f, scale * math.comb(2 * self.order, self.order) / 4**self.order)
        if smoothed:
            ripple = math.comb(2 * power, power) / 4**power
        return scale * ripple / np.maximum((n * np.sin(np.pi * f * self.step_s)) ** 2, 1e-300)


def _variance(
    noise: PowerLaw | Spectrum,
    response: _Response,
    tau0_s: float,
    bandwidth_hz: float | None,
    low_pass: LowPass,
) -> float:
    if isinstance(noise, Spectrum):
        lowest_hz, highest_hz = noise.frequency[[0, -1]].tolist()
        if response.tau_s * lowest_hz > 0.1001 or (bandwidth_hz or math.inf) <= lowest_hz:
            return math.nan
        if noise.measurement:
            f, widths_hz = noise.frequency, np.diff(noise.edges.clip(0, 0.5 / tau0_s))
            is_coarse = widths_hz * response.tau_s > _WIDEST_BIN
            gain = np.where(is_coarse, response.gain(f, smoothed=True), response.gain(f))
            return float(noise.sx * widths_hz @ gain)
        if bandwidth_hz is None:
            return _integrated(noise, response, highest_hz, "sharp")
    elif bandwidth_hz is None:
        pm, fm = PowerLaw(noise.h2, noise.h1), replace(noise, h2=0, h1=0)
        unfiltered = _integrated(fm, response, 1e6 / tau0_s, "sharp") if fm != PowerLaw() else 0
        return unfiltered + _integrated(pm, response, 0.5 / tau0_s, low_pass)
    return _integrated(noise, response, checked_hz("bandwidth", bandwidth_hz), low_pass)


def _integrated(
    sy: Callable[[Array], Array], response: _Response, bandwidth_hz: float, low_pass: LowPass
) -> float:
    """Return the variance, integrated up to half the sampling rate with the aliases folded in."""

    def sx(f: Array) -> Array:
        passed = f < bandwidth_hz if low_pass == "sharp" else 1 / (1 + (f / bandwidth_hz) ** 2)
        return sy(f) * passed / (2 * np.pi * f) ** 2

    rate_hz, tau_s = 1 / response.step_s, response.tau_s
    top_hz = bandwidth_hz if low_pass == "sharp" else 1e4 * max(bandwidth_hz, rate_hz)
    corner_hz = abs(bandwidth_hz - rate_hz * round(bandwidth_hz / rate_hz))
    ripple_hz = np.arange(1, 2 * _PERIODS + 1) / (2 * tau_s)
    lowest_hz = 1e-7 * min(1 / tau_s, bandwidth_hz)
    edges = np.r_[np.geomspace(lowest_hz, rate_hz / 2, 80), ripple_hz, corner_hz]
    f, weights = _quadrature(np.unique(edges.clip(lowest_hz, rate_hz / 2)))
    folded = sx(f)
    for k in range(1, min(_ALIASES, round(top_hz / rate_hz)) + 1):
        folded += sx(k * rate_hz - f) + sx(k * rate_hz + f)
    if top_hz > (beyond_hz := (_ALIASES + 0.5) * rate_hz):
        far, far_weights = _quadrature(np.geomspace(beyond_hz, top_hz, 200))
        folded += 2 / rate_hz * (sx(far) @ far_weights)
    gain = np.where(f < ripple_hz[-1], response.gain(f), response.gain(f, smoothed=True))
    return float(folded * gain @ weights)


def _quadrature(edges: Array) -> tuple[Array, Array]:
    """Return the Gauss-Legendre nodes and weights for the intervals between these edges."""
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()
