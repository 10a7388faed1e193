"""Looking after the journal while the service runs."""

from typing import TYPE_CHECKING

from ..config.schema import Config
from .crew import Job

if TYPE_CHECKING:
    from .lab import Lab


def upkeep_jobs(lab: "Lab", config: Config) -> dict[str, Job]:
    return {}
