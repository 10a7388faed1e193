"""The route from which the Python client takes a record."""

from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import Response, StreamingResponse
from pydantic import Field

from ....acquisition.dmtd.state import beat_warnings
from ....formats.record_stream import MEDIA_TYPE
from ....model.errors import TauwatchError
from ....model.mjd import mjd_of
from ...transfer.record_export import streamed_record
from ..limits import limited
from ..parameters import SpanQuery, TheChannel, TheLab, problems
from .history import newest_part

router = APIRouter(
    prefix="/api/v1/channels/{name}",
    tags=["Downloads"],
    dependencies=[limited("downloads")],
    responses=problems(404, 429),
)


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
