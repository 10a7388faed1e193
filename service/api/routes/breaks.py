"""The route that lists a channel's breaks, for a person to pick those to join."""

from collections import deque
from dataclasses import dataclass
from typing import Annotated, Self

from fastapi import APIRouter, Query
from pydantic import Field

from ....model.mjd import mjd_of
from ...channels.breaks import Break, examine, find_breaks
from ...channels.joins import MOST_BREAKS
from ..limits import limited
from ..parameters import SpanQuery, TheChannel, TheLab, problems

router = APIRouter(prefix="/api/v1", tags=["Log"], responses=problems(404, 429))


@dataclass(frozen=True)
class ListedBreak:
    """A break, at the first sample after it. Times and phases are in seconds.

    `step` is `phase_change` less what the frequency offset explains.
    """

    mjd: float
    gap: float
    phase_change: float | None
    step: float | None
    step_uncertainty: float | None
    joined: bool
    exclusions: list[int]
    periods_in_doubt: bool
    warnings: list[str]

    @classmethod
    def of(cls, found: Break) -> Self:
        findings = examine(found)
        return cls(
            mjd_of(found.after.tag_ns),
            found.gap_s,
            found.phase_change_s,
            findings.step.size if findings.step else None,
            findings.step.sigma if findings.step else None,
            found.is_joined,
            [exclusion.id for exclusion in found.exclusions],
            findings.periods_in_doubt,
            findings.warnings,
        )


class BreaksQuery(SpanQuery):
    limit: int = Field(200, ge=1, le=MOST_BREAKS, description="only the newest so many")


@router.get("/channels/{name}/breaks", dependencies=[limited("analyses")])
def breaks(
    lab: TheLab, monitor: TheChannel, query: Annotated[BreaksQuery, Query()]
) -> list[ListedBreak]:
    """List the breaks in a span, joined or not, with the change of phase across each."""
    found = find_breaks(lab.journal, monitor.series.channel, *query.tags_in(monitor))
    return [ListedBreak.of(one) for one in deque(found, maxlen=query.limit)]
