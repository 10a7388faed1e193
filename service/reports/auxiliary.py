"""The auxiliary channels in a clock's report: their samples, and the sensitivity to each."""

from dataclasses import dataclass, field

from ...analysis.environment.sensitivity import Sensitivity
from ...analysis.stability.estimator import Progress
from ...analysis.stability.summary import Request, blank
from ...config.schema import Config
from ...model.errors import TauwatchError
from ...storage.journal import Journal
from ...storage.series import Series
from ..channels.sensitivity import check_auxiliary, stored_sensitivity
from ..channels.span import pieces_of_span
from .outline import Outline, outline_of


@dataclass
class AuxiliaryPart:
    """One auxiliary channel, over the time of a report."""

    name: str
    unit: str = ""
    outline: Outline = field(default_factory=Outline)
    sensitivity: Sensitivity | None = None
    problem: str = ""  # why there is no sensitivity


def drawing_with(config: Config, name: str, auxiliary: list[str]) -> Config:
    """Return the config, with these auxiliary channels in place of those that a channel lists."""
    if config.channels[name].is_auxiliary:
        raise TauwatchError(f"{name} is an auxiliary channel itself, so its report takes no other")
    for other in auxiliary:
        check_auxiliary(config, other)
    channel = config.channels[name].model_copy(update={"auxiliary": [*dict.fromkeys(auxiliary)]})
    return config.model_copy(update={"channels": config.channels | {name: channel}})


def auxiliary_parts(
    config: Config, journal: Journal, name: str, ends_ns: tuple[int, int], progress: Progress | None
) -> list[AuxiliaryPart]:
    """Return a part for each auxiliary channel that this channel lists, over these two tags."""
    parts = [AuxiliaryPart(other) for other in config.channels[name].auxiliary]
    for part in parts:
        if stored := Series.parts(journal, part.name, *ends_ns):
            other, slots = stored[-1]
            counts = blank(other.measurement, Request({}))
            counts.samples = other.corrections().length(slots)
            part.unit = other.measurement.unit or ""
            part.outline = outline_of(pieces_of_span(other, slots, False), counts)
        series, slots = Series.parts(journal, name, *ends_ns)[-1]
        try:
            found = stored_sensitivity(config, series, slots, part.name, progress=progress)
            if found.other_fits_better and series.measurement.kind == "phase":
                found = stored_sensitivity(
                    config, series, slots, part.name, "phase", None, progress
                )
            part.sensitivity = found
        except TauwatchError as error:
            part.problem = str(error)
    return parts
