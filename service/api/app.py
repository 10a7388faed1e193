"""The HTTP application: its routes put together, and the dashboard's files."""

import mimetypes
import threading
from dataclasses import replace
from importlib import resources
from pathlib import Path

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles

from ...model.errors import TauwatchError
from ...storage.folder import JournalError
from ..runtime.lab import Lab
from ..runtime.status import VERSION, Health, health_of
from .access import Access, Rights
from .jobs import Jobs
from .limits import new_limits
from .middleware import Guard, may_read
from .open_files import OpenFiles
from .parameters import TheLab, problems
from .plot_points import PlotPoints
from .routes import (
    annotations,
    breaks,
    compare,
    downloads,
    files,
    history,
    jobs,
    metrics,
    reports,
    status,
    stream,
)

_STATIC = Path(__file__).parents[1] / "dashboard"
# Python takes these from the system, and the Windows registry often has types that browsers refuse.
_MEDIA_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}

_open_to_all = APIRouter(tags=["Service"])


def create_app(
    lab: Lab, access: Access, plot_points: PlotPoints, stopping: threading.Event
) -> FastAPI:
    """Return the application with all its routes. Setting `stopping` ends the event streams."""
    # FastAPI's own documentation pages load their scripts from outside, and labs are air-gapped.
    app = FastAPI(
        title="tauwatch", version=VERSION, docs_url=None, redoc_url=None, responses=problems(422)
    )
    app.state.lab, app.state.access, app.state.plot_points = lab, access, plot_points
    app.state.stopping, app.state.limits, app.state.curves = stopping, new_limits(), {}
    app.state.jobs = Jobs(lab.clock, stopping)
    app.state.open_files, app.state.long_results = OpenFiles(), compare.LongResults()
    reading = status, stream, history, compare, files, jobs, downloads, reports
    for part in (*reading, annotations, breaks, metrics):
        app.include_router(part.router, dependencies=[may_read], responses=problems(401))
    app.include_router(_open_to_all)
    for suffix, media_type in _MEDIA_TYPES.items():
        mimetypes.add_type(media_type, suffix)
    app.mount("/static", StaticFiles(directory=_STATIC))
    app.add_middleware(Guard)
    app.exception_handler(RequestValidationError)(_name_the_parameters)
    app.exception_handler(TauwatchError)(_explain)
    return app


@_open_to_all.get("/healthz", responses={503: {"model": Health}})
def health(request: Request, response: Response, lab: TheLab) -> Health:
    """Answer 503 if a worker has stopped or the journal fails."""
    health = health_of(lab)
    response.status_code = 503 if health.problems else 200
    may_know = request.app.state.access.rights(request.headers).read
    return health if may_know else replace(health, problems=[])


@_open_to_all.get("/api/v1/access")
async def access(request: Request) -> Rights:
    """Return what this caller may do."""
    return request.app.state.access.rights(request.headers)


@_open_to_all.get("/", include_in_schema=False)
def dashboard() -> Response:
    return FileResponse(_STATIC / "index.html")


@_open_to_all.get("/docs", include_in_schema=False)
def docs() -> Response:
    return RedirectResponse("./#/api")


@_open_to_all.get("/plotly.min.js", include_in_schema=False)
def plotly() -> Response:
    return FileResponse(str(resources.files("plotly") / "package_data" / "plotly.min.js"))


async def _name_the_parameters(_: Request, error: RequestValidationError) -> Response:
    def sentence(place: tuple[object, ...], message: str, kind: str) -> str:
        names = [name for name in place[1:] if isinstance(name, str)] or place[:1]
        message = "there is no such parameter" if kind == "extra_forbidden" else message
        return f"{names[0]}: {message.removeprefix('Value error, ').removeprefix('Input ')}"

    detail = "; ".join(sentence(e["loc"], e["msg"], e["type"]) for e in error.errors())
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, 422)


async def _explain(_: Request, error: TauwatchError) -> Response:
    return JSONResponse({"detail": str(error)}, 503 if isinstance(error, JournalError) else 422)
