"""Routes that give a span as a file."""

from itertools import chain, islice
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Query
from fastapi.responses import HTMLResponse, Response, StreamingResponse
from pydantic import Field

from ....acquisition.dmtd.state import beat_warnings
from ....analysis.stability.estimator import Progress
from ....formats.protocol import load_writer
from ....formats.record_stream import MEDIA_TYPE
from ....formats.registry import WriteFormat
from ....model.errors import TauwatchError
from ....model.mjd import mjd_of
from ....storage.series import Series
from ...transfer.exporting import exported_lines
from ...transfer.record_export import streamed_record
from ..jobs import MAY_BE_A_JOB, Answer
from ..limits import limited
from ..parameters import SpanQuery, TheChannel, TheLab, problems
from ..span_results import check_length
from .history import newest_part

_LINES_AT_ONCE = 200  # few, so that other requests get their turn in between
_REPORT_SLOTS = 1_000_000  # that are answered at once, within some seconds

router = APIRouter(
    prefix="/api/v1/channels/{name}",
    tags=["Downloads"],
    dependencies=[limited("downloads")],
    responses=problems(404, 429),
)


class ExportQuery(SpanQuery):
    format: WriteFormat = "text"
    one_series: bool = Field(False, description="only samples with the settings of the span's last")
    clean: bool = Field(False, description="leave out what the statistics do, such as outliers")


class ReportQuery(SpanQuery):
    auxiliary: list[str] | None = Field(
        None, description="a channel to draw under it, once for each; by default, the config's"
    )


@router.get("/export", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def export(monitor: TheChannel, query: Annotated[ExportQuery, Query()]) -> Response:
    """Download the stored samples in the span, exactly, as `tauwatch export` writes them."""
    parts = query.parts_in(monitor)
    if query.one_series:
        parts = parts[-1:]
    lines = exported_lines(parts, query.format, monitor.settings if query.clean else None)
    pieces = iter(lambda: "".join(islice(lines, _LINES_AT_ONCE)), "")
    first = next(pieces, "")  # so that a refusal comes before the answer has begun
    headers = _attachment(monitor.series.channel, parts, load_writer(query.format).suffix)
    return StreamingResponse(chain([first], pieces), headers=headers, media_type="text/plain")


class RecordQuery(SpanQuery):
    clean: bool = Field(True, description="leave out what the statistics do, such as outliers")


@router.get("/record", response_class=Response, responses={200: {"content": {MEDIA_TYPE: {}}}})
def record(lab: TheLab, monitor: TheChannel, query: Annotated[RecordQuery, Query()]) -> Response:
    """Download the span in the binary form that `tauwatch.client` reads."""
    series, slots, warnings = newest_part(monitor, query)
    if not slots:
        raise TauwatchError(f"{series.channel} has no samples in this span")
    warnings += lab.config.caveats_of(series.channel)
    warnings += beat_warnings(series, mjd_of(series.tag_at(slots.start)))
    pieces = streamed_record(series, slots, monitor.settings, query.clean, warnings)
    return StreamingResponse(pieces, media_type=MEDIA_TYPE)


@router.get("/report", response_class=HTMLResponse, responses=MAY_BE_A_JOB)
def report(
    lab: TheLab, monitor: TheChannel, query: Annotated[ReportQuery, Query()], answer: Answer
) -> Response:
    """Download a report as one self-contained page, as `tauwatch report` writes it."""
    from ...reports.auxiliary import drawing_with
    from ...reports.channel_report import channel_report

    name, parts = monitor.series.channel, query.parts_in(monitor)
    tags_ns, config = query.tags_in(monitor), lab.config
    if query.auxiliary is not None:  # an empty name asks for none
        config = drawing_with(config, name, list(filter(None, query.auxiliary)))

    def work(progress: Progress | None) -> Response:
        if parts and progress is None:
            check_length(*parts[-1], most=_REPORT_SLOTS)
        page = channel_report(config, lab.journal, name, *tags_ns, progress=progress)
        return HTMLResponse(page, headers=_attachment(name, parts, "html"))

    return answer(f"report on {name}", work)


def _attachment(name: str, parts: list[tuple[Series, range]], suffix: str) -> dict[str, str]:
    if parts:
        first_ns = min(series.tag_at(slots.start) for series, slots in parts)
        name += f"-{mjd_of(first_ns):.3f}"
    return {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name)}.{suffix}"}
