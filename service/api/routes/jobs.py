"""Routes for the jobs that answer requests about long spans."""

import copy
from dataclasses import replace
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request, Response
from pydantic import Field

from ....model.documents import as_json
from ..jobs import Job, JobStatus
from ..parameters import Strict, problems

router = APIRouter(prefix="/api/v1/jobs/{id}", tags=["Long spans"], responses=problems(404))


async def _the_job(request: Request, id: Annotated[str, Path(description="a job")]) -> Job:
    return request.app.state.jobs.find(id)


TheJob = Annotated[Job, Depends(_the_job)]


class WaitQuery(Strict):
    wait: float = Field(0, ge=0, le=60, description="seconds to wait for the job's end")


@router.get("")
async def job(job: TheJob, query: Annotated[WaitQuery, Query()]) -> JobStatus:
    """Return how far a job has come."""
    await job.wait(query.wait)
    return job.status


@router.get("/result", responses=problems(409))
def job_result(job: TheJob) -> Any:
    """Return the answer to the request that started the job, or its refusal."""
    if job.error:
        raise job.error
    if job.state != "done":
        raise HTTPException(409, f"the job has no result, since it is {job.state}")
    if isinstance(job.result, Response):
        return copy.deepcopy(job.result)  # sending it adds to its headers
    return Response(as_json(job.result), media_type="application/json")


@router.delete("")
async def cancel_job(request: Request, job: TheJob) -> JobStatus:
    """Cancel a job, and forget its result. Its id is all the right that this needs."""
    request.app.state.jobs.cancel(job)
    return replace(job.status, state="cancelled")
