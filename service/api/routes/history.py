"""Routes for any stored span of a channel."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Literal, get_args

from fastapi import APIRouter, Query, Request
from pydantic import AfterValidator, Field

from ....acquisition.dmtd.state import beat_warnings
from ....analysis.environment.sensitivity import Sensitivity
from ....analysis.spectral.spectra import SpectrumMethod
from ....analysis.stability.estimator import Progress
from ....analysis.stability.statistics import statistic_named
from ....model.errors import TauwatchError
from ....model.measurement import ChannelKind, Kind, Noise, Taus, TauSeries, TrendMethod
from ....model.mjd import SECOND_NS, mjd_of
from ....model.stability import Stability
from ....storage.series import Series
from ...channels.monitor import ChannelMonitor
from ...channels.parts import left_out_warnings
from ...channels.sensitivity import check_auxiliary, stored_sensitivity
from ...channels.span import warnings_of_joins
from ...runtime.errors import naming_errors
from ...runtime.lab import Lab
from ..jobs import MAY_BE_A_JOB, Answer
from ..limits import busy, limited
from ..parameters import (
    Duration,
    DurationOrZero,
    SpanQuery,
    TheChannel,
    TheClockChannel,
    TheLab,
    problems,
)
from ..plot_points import PlotNotReady
from ..span_results import (
    Bands,
    History,
    Loaded,
    analysis_of,
    bands_of,
    check_length,
    history_of,
    load,
)
from ..traces import Removal, Trace, trace_of

router = APIRouter(
    prefix="/api/v1/channels/{name}", tags=["Stored spans"], responses=problems(404, 429)
)


def taus_in(text: str) -> Taus:
    if text in get_args(TauSeries):
        return text  # pyright: ignore[reportReturnType]
    try:
        taus = [float(tau) for tau in text.split(",")]
    except ValueError:
        taus = [0.0]
    if not all(0 < tau < 1e12 for tau in taus):
        raise ValueError("should be octave, decade, many, all, or seconds such as 1,10,100")
    return taus


def _known_statistics(text: str) -> str:
    for name in text.split(","):
        statistic_named(name)
    return text


def _valid_taus(text: str) -> str:
    taus_in(text)
    return text


TausText = Annotated[str, AfterValidator(_valid_taus), Field(examples=["decade", "1,10,100"])]
Names = Annotated[str, AfterValidator(_known_statistics), Field(examples=["oadev,totdev"])]


class SamplesQuery(SpanQuery):
    quantity: ChannelKind | None = Field(None, description="by default, what the channel measures")
    remove: Removal = Field("nothing", description="the frequency offset, or the drift with it")
    columns: int = Field(800, ge=10, le=4000, description="of the plot that is to be drawn")


class PickedSpanQuery(SpanQuery):
    """A span of a channel's samples, of which only one in so many may be used."""

    every: int = Field(1, ge=1, le=10**6, description="use one phase sample in so many")
    remove: TrendMethod | Literal["nothing"] | None = Field(
        None, description="the trend to take out first; by default, the channel's"
    )


class AnalysisQuery(PickedSpanQuery):
    statistic: Names | None = Field(None, description="with commas; by default, the channel's")
    taus: TausText | None = Field(None, description="by default, the channel's series")
    noise: Noise | None = Field(None, description="by default, as in the config, or identified")
    confidence: float = Field(0.683, ge=0.01, le=0.9999, description="of the intervals")


class SpectrumQuery(PickedSpanQuery):
    method: SpectrumMethod = "welch"


class HistoryQuery(PickedSpanQuery):
    statistic: Literal["oadev", "mdev", "tdev", "ohdev"] = "oadev"
    taus: TausText | None = Field(None, description="by default, tau0 times each power of ten")
    window: Duration | None = Field(None, description="by default, a 24th of the span")


class SensitivityQuery(SpanQuery):
    to: str = Field(description="an auxiliary channel")
    of: Kind = Field("frequency", description="frequency for an oscillator, phase for a cable")
    max_lag: DurationOrZero | None = Field(
        None, description="the longest lag to try; by default, a tenth of the span"
    )


@router.get("/samples", dependencies=[limited("plots")])
def samples(
    request: Request, monitor: TheChannel, query: Annotated[SamplesQuery, Query()]
) -> Trace:
    """Return the samples against time, thinned so that spikes, gaps and breaks survive."""
    series, slots, warnings = newest_part(monitor, query)
    quantity = query.quantity or series.measurement.kind
    try:
        plot_points = request.app.state.plot_points
        trace = trace_of(plot_points, series, slots, quantity, query.remove, query.columns)
    except PlotNotReady as error:
        raise busy(f"{error}; a shorter one is ready sooner", 1) from None
    trace.warnings[:0] = warnings
    return trace


@router.get("/analysis", dependencies=[limited("analyses")], responses=MAY_BE_A_JOB)
def analysis(
    lab: TheLab, monitor: TheClockChannel, query: Annotated[AnalysisQuery, Query()], answer: Answer
) -> Stability:
    """Return any statistic, with outliers and exclusions treated as in the rolling results."""
    settings = monitor.settings
    names = query.statistic.split(",") if query.statistic else settings.statistics
    usual = settings.taus if isinstance(settings.taus, str) else "octave"
    taus = taus_in(query.taus or usual)
    work = partial(stability_of, lab, monitor, query, names, taus)
    return answer(f"stability of {monitor.series.channel}", work)


def stability_of(
    lab: Lab,
    monitor: ChannelMonitor,
    query: AnalysisQuery,
    names: Sequence[str],
    taus: Taus,
    progress: Progress | None,
) -> Stability:
    """Return these statistics of the query's span, with all of the channel's warnings."""
    noise, gaps = query.noise or monitor.settings.noise, monitor.settings.gaps
    series, loaded = _loaded(monitor, query, progress)
    stability = analysis_of(series, loaded, names, taus, noise, query.confidence, gaps, progress)
    stability.warnings += lab.config.caveats_of(series.channel)
    stability.warnings += beat_warnings(series, stability.start_mjd)
    return stability


@router.get("/spectrum", dependencies=[limited("analyses")], responses=MAY_BE_A_JOB)
def spectrum(
    monitor: TheClockChannel, query: Annotated[SpectrumQuery, Query()], answer: Answer
) -> Bands:
    """Return the spectra of frequency and of phase, and their spurs."""

    def work(progress: Progress | None) -> Bands:
        return bands_of(_loaded(monitor, query, progress)[1], query.method, progress)

    return answer(f"spectrum of {monitor.series.channel}", work)


@router.get("/history", dependencies=[limited("analyses")], responses=MAY_BE_A_JOB)
def history(
    monitor: TheClockChannel, query: Annotated[HistoryQuery, Query()], answer: Answer
) -> History:
    """Return stability over time: a statistic in a window that slides by half of its length."""
    taus = taus_in(query.taus) if query.taus else None
    window_s = query.window / SECOND_NS if query.window else None

    def work(progress: Progress | None) -> History:
        loaded = _loaded(monitor, query, progress)[1]
        return history_of(loaded, query.statistic, taus, window_s, monitor.settings.noise, progress)

    return answer(f"stability over time of {monitor.series.channel}", work)


@router.get("/sensitivity", dependencies=[limited("analyses")], responses=MAY_BE_A_JOB)
def sensitivity(
    lab: TheLab,
    monitor: TheClockChannel,
    query: Annotated[SensitivityQuery, Query()],
    answer: Answer,
) -> Sensitivity:
    """Return how the frequency or the phase follows an auxiliary channel, and with what lag."""
    config, (series, slots, warnings) = lab.config, newest_part(monitor, query)
    with naming_errors("to"):
        check_auxiliary(config, query.to)
    if not slots:
        raise TauwatchError(f"{series.channel} has no samples in this span")
    max_lag_s = None if query.max_lag is None else query.max_lag / SECOND_NS

    def work(progress: Progress | None) -> Sensitivity:
        if progress is None:
            check_length(series, slots)
            for part in Series.parts(lab.journal, query.to, *query.tags_in(monitor))[-1:]:
                check_length(*part)
        found = stored_sensitivity(config, series, slots, query.to, query.of, max_lag_s, progress)
        return replace(found, warnings=warnings + found.warnings)

    return answer(f"sensitivity of {series.channel} to {query.to}", work)


def newest_part(monitor: ChannelMonitor, span: SpanQuery) -> tuple[Series, range, list[str]]:
    """Return the newest series in the span, its slots and warnings. Series are never mixed."""
    if not (parts := span.parts_in(monitor)):
        return monitor.series, range(0), []
    series, slots = parts[-1]
    warnings = left_out_warnings(parts, lambda tag_ns: f"MJD {mjd_of(tag_ns):.5f}")
    return series, slots, warnings + warnings_of_joins(series, slots)


def _loaded(
    monitor: ChannelMonitor, span: PickedSpanQuery, progress: Progress | None
) -> tuple[Series, Loaded | None]:
    series, slots, warnings = newest_part(monitor, span)
    settings = monitor.settings
    if span.remove:
        method = None if span.remove == "nothing" else span.remove
        settings = settings.model_copy(update={"remove": method})
    if loaded := load(series, settings, slots, span.every, progress):
        loaded.warnings[:0] = warnings
    return series, loaded
