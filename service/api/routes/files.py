"""Routes for files that are opened in the dashboard, to be compared."""

import asyncio
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Query, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import Field, create_model
from starlette.requests import ClientDisconnect

from ....formats.options import ReadOptions
from ....model.measurement import Gaps, Kind, TrendMethod
from ...reports.settings_text import READING_FLAGS, with_settings
from ..file_trace import file_trace
from ..limits import limited
from ..middleware import may_write
from ..open_files import KEPT_S, OpenFile, read_upload
from ..parameters import Strict, problems
from ..span_results import Bands, window_bands
from ..traces import Removal, Trace

router = APIRouter(prefix="/api/v1/files", tags=["Compare"], responses=problems(404, 429))

_DEVICE_OR_EMPTY = re.compile(r"(con|prn|aux|nul|com\d|lpt\d|)(\.|$)", re.IGNORECASE)
_BINARY = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


@dataclass(frozen=True)
class File:
    """An open file, and how it was read."""

    id: str
    name: str
    description: str
    warnings: list[str]
    dated: bool  # or else its samples are shown from the start of 1970


class _Treatment(Strict):
    name: str = Field("file", min_length=1, max_length=200, description="to show")
    outliers: Literal["keep", "exclude"] = "keep"
    gaps: Gaps = "strict"


_FLAG_FIELDS: dict[str, Any] = {
    flag: (str | None, Field(None, max_length=200, description=f"as --{flag}"))
    for flag in READING_FLAGS
}
OpenQuery = create_model("OpenQuery", __base__=_Treatment, **_FLAG_FIELDS)


class FileSamplesQuery(Strict):
    quantity: Kind
    remove: Removal = Field("nothing", description="the frequency offset, or the drift with it")
    columns: int = Field(800, ge=10, le=4000, description="of the plot that is to be drawn")


class FileSpectrumQuery(Strict):
    remove: TrendMethod | Literal["nothing"] = Field("nothing", description="the trend to take out")


def file_with_id(request: Request, id: str) -> OpenFile:
    """Return the open file that has this id. An unknown one is a 404."""
    if file := request.app.state.open_files.get(id):
        return file
    raise HTTPException(404, "the service does not hold this file: open it again")


TheFile = Annotated[OpenFile, Depends(file_with_id)]


@router.post(
    "",
    status_code=201,
    dependencies=[may_write, limited("uploads", streams_body=True)],
    responses=problems(403, 413),
    openapi_extra={"requestBody": {"required": True, "content": _BINARY}},
)
async def open_file(request: Request, query: Annotated[OpenQuery, Query()]) -> File:  # pyright: ignore[reportInvalidTypeForm]
    """Read the body as a file, and keep its record in memory for a day. Nothing is stored."""
    flags = query.model_dump(include=set(READING_FLAGS), exclude_none=True)
    options = with_settings(ReadOptions(), flags)
    with tempfile.TemporaryDirectory(prefix="tauwatch-open-") as folder:
        path = Path(folder, _safe_name(query.name))  # some readers go by the name
        await _save_body(request, path)
        exclude_outliers = query.outliers == "exclude"
        file = await run_in_threadpool(
            read_upload, path, query.name, options, exclude_outliers, query.gaps
        )
    request.app.state.open_files.add(file)
    asyncio.get_running_loop().call_later(KEPT_S + 1, request.app.state.open_files.forget_old)
    return describe_file(file)


@router.get("/{id}")
def describe_file(file: TheFile) -> File:
    """Return what an open file was taken to be."""
    record = file.record
    return File(file.id, file.name, record.description, record.warnings, record.tagged)


@router.get("/{id}/samples", dependencies=[limited("plots")])
def file_samples(file: TheFile, query: Annotated[FileSamplesQuery, Query()]) -> Trace:
    """Return an open file's phase or frequency against time, as for a channel."""
    return file_trace(file.prepared(), query.quantity, query.remove, query.columns)


@router.get("/{id}/spectrum", dependencies=[limited("analyses")])
def file_spectrum(file: TheFile, query: Annotated[FileSpectrumQuery, Query()]) -> Bands:
    """Return an open file's spectra, as for a channel."""
    return window_bands(file.prepared(query.remove).window, "welch")


def _safe_name(name: str) -> str:
    """Return a file's name, with nothing in it that leads to another folder or to a device."""
    plain = re.sub(r"[^\w.+-]", "_", name, flags=re.ASCII)[-100:].strip(".")
    return f"_{plain}" if _DEVICE_OR_EMPTY.match(plain) else plain


async def _save_body(request: Request, path: Path) -> None:
    try:
        with path.open("wb") as file:
            async for piece in request.stream():
                file.write(piece)
    except ClientDisconnect:
        raise HTTPException(400, "the file did not arrive whole") from None
    except OSError as error:
        raise HTTPException(503, f"the file cannot be taken: {error.strerror}") from None
