"""Routes for the scheduled reports."""

from dataclasses import dataclass
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Path, Query
from fastapi.responses import HTMLResponse, Response
from pydantic import Field

from ....model.errors import TauwatchError
from ....model.reports import ScheduledReport
from ...reports.folder import described, kept_paths
from ...reports.schedule import Scheduler, ScheduleStatus
from ...runtime.errors import naming_errors
from ..limits import limited
from ..parameters import Strict, TheLab, problems

router = APIRouter(
    prefix="/api/v1/reports",
    tags=["Scheduled reports"],
    dependencies=[limited("overviews")],
    responses=problems(429),
)


@dataclass(frozen=True)
class Reports:
    """The config's schedules, and the reports that are kept, the newest first."""

    schedules: list[ScheduleStatus]
    reports: list[ScheduledReport]
    total: int  # that match, whatever the limit


class ReportsQuery(Strict):
    channel: str | None = Field(None, description="only this channel's, or if empty the lab's")
    limit: int = Field(200, ge=1, le=100_000, description="the newest so many")


@router.get("")
def reports(lab: TheLab, query: Annotated[ReportsQuery, Query()]) -> Reports:
    """Return the schedules, and what the reports in their folders say of themselves."""
    found = []
    for path in kept_paths(lab.config).values():
        try:
            report = described(path)
        except TauwatchError:  # such as another user's file
            continue
        if report and query.channel in (None, report.channel or ""):
            found.append(report)
    found.sort(key=lambda report: (-report.end_mjd, report.start_mjd, report.channel or ""))
    schedules = [s.status for task in lab.pool.tasks(Scheduler).values() for s in task.schedules]
    return Reports(schedules, found[: query.limit], len(found))


@router.get("/{name}", response_class=HTMLResponse, responses=problems(404))
def kept_report(lab: TheLab, name: Annotated[str, Path(description="of its file")]) -> Response:
    """Return a scheduled report's page."""
    path = kept_paths(lab.config).get(name)
    if path is None or described(path) is None:
        raise HTTPException(404, f"there is no report {name!r}")
    headers = {"Content-Disposition": f"inline; filename*=UTF-8''{quote(name)}"}
    with naming_errors(name, OSError):
        return HTMLResponse(path.read_bytes(), headers=headers)
