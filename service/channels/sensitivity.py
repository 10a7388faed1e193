"""The sensitivity of a stored channel to a stored auxiliary channel."""

from collections.abc import Iterator
from dataclasses import replace

from ...analysis.compiled import Array
from ...analysis.environment.means import auxiliary_means, clock_means
from ...analysis.environment.sensitivity import USUAL_LONGEST_LAG, Sensitivity, sensitivity_of
from ...analysis.stability.estimator import Progress
from ...config.schema import Config
from ...config.table import did_you_mean
from ...model.errors import TauwatchError
from ...model.measurement import Kind
from ...model.mjd import SECOND_NS, format_utc
from ...storage.series import Series
from .parts import left_out_warnings
from .span import jump_sizes, pieces_of_span


def check_auxiliary(config: Config, name: str) -> None:
    """Raise an error unless the config has an auxiliary channel of this name."""
    if name not in (known := config.auxiliary_names):
        raise TauwatchError(f"there is no auxiliary channel {name!r}; {did_you_mean(name, known)}")


def stored_sensitivity(
    config: Config,
    series: Series,
    slots: range,
    auxiliary: str,
    of: Kind = "frequency",
    max_lag_s: float | None = None,
    progress: Progress | None = None,
) -> Sensitivity:
    """Return the sensitivity of these slots, which are not empty, to an auxiliary channel.

    The samples that the statistics leave out are left out here too. The span can be of any length.
    """
    start_ns, end_ns = series.tag_at(slots.start), series.tag_at(slots[-1])
    lead_ns = (max_lag_s or 0) * SECOND_NS or USUAL_LONGEST_LAG * (end_ns - start_ns)
    if not (parts := Series.parts(series.journal, auxiliary, start_ns - round(lead_ns), end_ns)):
        raise TauwatchError(f"{auxiliary} has no samples in this span")
    other, other_slots = parts[-1]
    own_means = clock_means(
        _used_samples(config, series, slots, progress),
        series.measurement,
        of,
        series.corrections().length(slots),
    )
    other_means = auxiliary_means(
        _used_samples(config, other, other_slots, progress),
        other.measurement,
        other.corrections().length(other_slots),
    )
    found = sensitivity_of(own_means, other_means, of, other.measurement.unit or "", max_lag_s)
    left_out = [f"{auxiliary}: {text}" for text in left_out_warnings(parts, format_utc)]
    return replace(found, warnings=left_out + found.warnings)


def _used_samples(
    config: Config, series: Series, slots: range, progress: Progress | None
) -> Iterator[Array]:
    channel = config.channels[series.channel]
    exclude_outliers, sizes = channel.outliers == "exclude", jump_sizes(channel)
    for piece in pieces_of_span(series, slots, exclude_outliers, sizes=sizes):
        yield piece.samples[~piece.excluded]
        if progress:
            done = (piece.samples["slot"][-1] - slots.start) / len(slots)
            progress(f"reading {series.channel}", float(done))
