"""Frequency-stability analysis. The names below are tauwatch's public Python interface."""

from . import result_views as _result_views  # noqa: F401  (it registers the tables and curves)
from .clocks.separation import (
    Separated,
    cornered_hat,
    one_of_two,
    separate_variances,
    subtract_reference,
)
from .environment.sensitivity import Sensitivity, sensitivity
from .preprocessing import (
    Step,
    average,
    find_outliers,
    find_steps,
    fit_trend,
    remove_trend,
    to_frequency,
    to_phase,
)
from .result import plot
from .spectral.conversion import PowerLaw, expected_deviation, fit_levels
from .spectral.spectra import PhaseNoise, Spectrum, Spur, spectrum
from .stability.deadtime import b1, b2, b3
from .stability.deviations import (
    adev,
    hdev,
    htotdev,
    mdev,
    mtie,
    mtotdev,
    oadev,
    ohdev,
    pdev,
    tdev,
    theo1,
    theobr,
    tierms,
    totdev,
    ttotdev,
)
from .stability.distribution import (
    DynamicDeviation,
    Histogram,
    autocorrelation,
    dynamic_deviation,
    histogram,
)
from .stability.estimator import Deviation
from .stability.powerlaw import r_ratio
from .stability.variances import finite_difference, n_sample_variance, structure_function
from .trend import Trend

__all__ = [
    "Deviation",
    "DynamicDeviation",
    "Histogram",
    "PhaseNoise",
    "PowerLaw",
    "Sensitivity",
    "Separated",
    "Spectrum",
    "Spur",
    "Step",
    "Trend",
    "adev",
    "autocorrelation",
    "average",
    "b1",
    "b2",
    "b3",
    "cornered_hat",
    "dynamic_deviation",
    "expected_deviation",
    "find_outliers",
    "find_steps",
    "finite_difference",
    "fit_levels",
    "fit_trend",
    "hdev",
    "histogram",
    "htotdev",
    "mdev",
    "mtie",
    "mtotdev",
    "n_sample_variance",
    "oadev",
    "ohdev",
    "one_of_two",
    "pdev",
    "plot",
    "r_ratio",
    "remove_trend",
    "sensitivity",
    "separate_variances",
    "spectrum",
    "structure_function",
    "subtract_reference",
    "tdev",
    "theo1",
    "theobr",
    "tierms",
    "to_frequency",
    "to_phase",
    "totdev",
    "ttotdev",
]
