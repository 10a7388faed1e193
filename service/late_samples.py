"""Samples that reach InfluxDB after later ones."""

from typing import TYPE_CHECKING

from ..config.schema import Config
from .crew import Job

if TYPE_CHECKING:
    from .lab import Lab


def late_sample_jobs(lab: "Lab", config: Config) -> dict[str, Job]:
    return {}
