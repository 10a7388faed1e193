"""What is known of a dual mixer's beat. The journal keeps it, for a restart and for the results."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field

from ...model.errors import TauwatchError
from ...model.mjd import BEFORE_ALL, mjd_of
from ...storage.series import Series

_NAME = "beat of series {}"


@dataclass
class BeatState:
    """The conversion that is in use, and the evidence for it."""

    period_s: float
    offset_cycles: float = 0.0  # added to the phase, so that a new period made no step
    is_measured: bool = False
    is_confirmed: bool = False  # by a spillover
    is_pace_confirmed: bool = False  # a spillover has shown that the readings come at the beat
    pace_steps: int | None = None  # of the interval, by which the period exceeds the spacing
    pace_error_s: float = 0.0  # of the clock that times the readings, in one period
    drift: float = 0.0  # of the period in one second, while precise tags follow it
    # By cause: the tag of the last sample that it bears on, and the message.
    warnings: dict[str, tuple[int, str]] = field(default_factory=dict[str, tuple[int, str]])

    @classmethod
    def load(cls, series: Series) -> "BeatState | None":
        """Return the state that was last saved for this series, or None."""
        saved = series.journal.recall(_NAME.format(series.id))
        return cls(**saved) if saved else None

    def save(self, series: Series) -> None:
        series.journal.remember(_NAME.format(series.id), asdict(self))

    def warnings_since(self, start_mjd: float) -> list[str]:
        """Return the warnings that bear on any sample from this time on."""
        return [text for tag_ns, text in self.warnings.values() if mjd_of(tag_ns) >= start_mjd]


def beat_warnings(series: Series, start_mjd: float | None) -> list[str]:
    """Return what a reader of results that begin at this time should know of a DMTD's beat."""
    if "dmtd" in json.loads(series.measurement.method or "{}"):
        with suppress(TauwatchError):  # a journal that fails has an alert of its own
            if state := BeatState.load(series):
                return state.warnings_since(start_mjd or mjd_of(BEFORE_ALL))
    return []
