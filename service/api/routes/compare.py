"""Routes that compare the stability of channels, spans and files."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request
from pydantic import Field, ValidationError

from ....analysis.stability.estimator import Progress
from ....analysis.stability.summary import Request as StabilityRequest
from ....config.spec import BUILT_IN
from ....model.errors import TauwatchError
from ....model.measurement import Taus, TrendMethod
from ....model.stability import LABELS, Stability
from ...reports.comparison import Comparison, Source, compare, spec_from
from ...reports.file_analysis import analyze_record
from ...reports.settings_text import split_settings
from ...runtime.errors import naming_errors
from ...runtime.lab import Lab
from ..jobs import MAY_BE_A_JOB, Answer
from ..limits import limited
from ..open_files import LARGEST_FILE_BYTES, OpenFile
from ..parameters import SpanQuery, Strict, TheLab, monitor_named, problems
from ..span_results import check_request
from . import history
from .files import file_with_id

MOST_SOURCES = 7  # as many as the dashboard has colours

_FILES = "files/"
_LONG_RESULTS_KEPT_S = 600.0

router = APIRouter(prefix="/api/v1/compare", tags=["Compare"])


@dataclass(frozen=True)
class Choices:
    """What a comparison can take."""

    specs: list[str]
    largest_file_bytes: int


class CompareQuery(Strict):
    source: list[str] = Field(
        min_length=1,
        max_length=MOST_SOURCES,
        description="once for each: a channel, with any span, or files/ID",
        examples=[["cs1-hm1:last=1h", "cs1-hm1:start=61395,end=61396"]],
    )
    reference: int = Field(0, ge=0, description="the source that ratios are to, counted from 0")
    statistic: Literal[tuple(LABELS)] = "oadev"  # pyright: ignore[reportInvalidTypeForm]
    taus: history.TausText = "octave"
    confidence: float = Field(0.683, ge=0.01, le=0.9999, description="of each curve's intervals")
    remove: TrendMethod | Literal["nothing"] | None = Field(
        None, description="the trend to take out first; by default, a channel's own"
    )
    spec: str | None = Field(None, description="a name, or such as oadev=1:1e-11,100:1e-12")


class LongResults:
    """The curves that jobs have just worked out, so that a new mask or source costs no new job."""

    def __init__(self) -> None:
        self._kept: dict[str, tuple[float, Stability]] = {}

    def get(self, key: str, now_s: float) -> Stability | None:
        made_s, stability = self._kept.get(key, (-math.inf, None))
        return stability if now_s < made_s + _LONG_RESULTS_KEPT_S else None

    def put(self, key: str, now_s: float, stability: Stability) -> None:
        fresh = {other: entry for other, entry in self._kept.items() if self.get(other, now_s)}
        self._kept = fresh | {key: (now_s, stability)}


@router.get("", dependencies=[limited("analyses")], responses=problems(404, 429) | MAY_BE_A_JOB)
def comparison(
    request: Request, lab: TheLab, query: Annotated[CompareQuery, Query()], answer: Answer
) -> Comparison:
    """Return one statistic of several records, their ratios, and where those are significant."""
    if query.reference >= len(query.source):
        raise TauwatchError(f"reference: should be under {len(query.source)}")
    with naming_errors("spec"):
        spec = spec_from(query.spec, BUILT_IN | lab.config.specs) if query.spec else None
    files = {
        text: file_with_id(request, text.removeprefix(_FILES))
        for text in query.source
        if text.startswith(_FILES)
    }
    long_results = request.app.state.long_results

    def work(progress: Progress | None) -> Comparison:
        sources = [
            _file(files[text], query, progress)
            if text in files
            else _channel(lab, text, query, long_results, progress)
            for text in query.source
        ]
        return compare(sources, query.statistic, history.taus_in(query.taus), query.reference, spec)

    return answer("comparison", work)


@router.get("/choices")
def choices(lab: TheLab) -> Choices:
    """Return the names of the specs, and the size of the largest file that can be opened."""
    return Choices(list(lab.config.specs | BUILT_IN), LARGEST_FILE_BYTES)


def _file(file: OpenFile, query: CompareQuery, progress: Progress | None) -> Source:
    def stability_at(statistic: str, taus: Taus) -> Stability:
        prepared, request = (
            file.prepared(query.remove),
            StabilityRequest({}, None, query.confidence),
        )
        check_request(prepared.window, statistic, taus, progress)
        told = _about(file.name, progress) or (lambda *_: None)
        return analyze_record(prepared, [statistic], taus, request, told)

    return Source(file.name, file.record.measurement, stability_at)


def _channel(
    lab: Lab, text: str, query: CompareQuery, long_results: LongResults, progress: Progress | None
) -> Source:
    name, settings = (text, {}) if text in lab.monitors else split_settings(text)
    monitor = monitor_named(lab, name)
    if monitor.settings.is_auxiliary:
        raise TauwatchError(f"{name} is an auxiliary channel, which has no stability")
    with naming_errors(name):
        own = _analysis_query(settings, query)
    parts = own.parts_in(monitor)
    series = parts[-1][0] if parts else monitor.series

    def stability_at(statistic: str, taus: Taus) -> Stability:
        key = repr((series.id, series.revision(), monitor.settings, own, statistic, taus))
        if kept := long_results.get(key, lab.clock().monotonic_s):
            return kept
        found = history.stability_of(lab, monitor, own, [statistic], taus, _about(name, progress))
        if progress:
            long_results.put(key, lab.clock().monotonic_s, found)
        return found

    return Source(name, series.measurement, stability_at)


def _analysis_query(span: dict[str, str], query: CompareQuery) -> history.AnalysisQuery:
    """Return the query that would ask for one channel's curve alone."""
    if unknown := span.keys() - SpanQuery.model_fields.keys():
        raise TauwatchError(f"{min(unknown)}: give only start, end or last")
    try:
        shared = {"remove": query.remove, "confidence": query.confidence}
        return history.AnalysisQuery.model_validate(span | shared)
    except ValidationError as error:
        first = error.errors()[0]
        why = first["msg"].removeprefix("Value error, ")
        raise TauwatchError(": ".join([*map(str, first["loc"]), why])) from None


def _about(name: str, progress: Progress | None) -> Progress | None:
    """Return a callback that puts a source's name before each stage."""
    return progress and (lambda stage, done: progress(f"{name}: {stage}", done))
