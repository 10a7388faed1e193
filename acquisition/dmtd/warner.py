"""The warnings about a dual mixer's beat."""

from ...config.channel import Mixer
from ...model.mjd import SECOND_NS, format_utc
from .beat import Beat

REMEDY = "lock the offset oscillator, or use an instrument that timestamps the beats"

_SAMPLES_TO_FIND_PACE = 300
_NOTABLE_ERROR = 2e-4  # of the beat in the config
_LASTING_NS = 120 * SECOND_NS  # a warning outlasts the time between two saves of the state


class BeatWarner:
    """The writer of the warnings in the beat's state."""

    def __init__(self, beat: Beat, mixer: Mixer, window_ns: int) -> None:
        self._beat, self._mixer, self._window_ns = beat, mixer, window_ns
        self._warnings = beat.state.warnings
        self._samples_without_pace = 0
        self._window_start_ns = self._newest_ns = 0
        self._earlier_wander_s = 0.0  # in the window before the present one

    @property
    def has_wander(self) -> bool:
        """Whether the beat has wandered within a window, and could not be followed."""
        last_ns, _ = self._warnings.get("wander", (None, ""))
        return last_ns is not None and last_ns > self._newest_ns - self._window_ns

    def warn_of_break(self, tag_ns: int, cause: str, remark: str) -> None:
        text = f"dmtd: a segment began at {format_utc(tag_ns, 0)}, as {cause}; {remark}"
        self._warnings["break"] = tag_ns, text

    def update(self, tag_ns: int, count: int) -> None:
        """Bring the lasting warnings up to date, after so many new samples."""
        beat, self._newest_ns = self._beat, tag_ns
        self._samples_without_pace = 0 if beat.has_pace else self._samples_without_pace + count
        if beat.state.is_measured or beat.has_pace:
            self._warnings.pop("unmeasured", None)
        for cause, text in [
            ("unmeasured", self._unmeasured()),
            ("error", self._error()),
            ("wander", self._wander()),
        ]:
            if text:
                self._warnings[cause] = tag_ns + _LASTING_NS, f"dmtd: {text}"
        if abs(tag_ns - self._window_start_ns) > self._window_ns:
            self._window_start_ns, self._earlier_wander_s = tag_ns, beat.wander_s
            beat.forget_wander()

    def _unmeasured(self) -> str | None:
        if self._beat.state.is_measured or self._samples_without_pace < _SAMPLES_TO_FIND_PACE:
            return None
        return (
            "the readings do not come at the pace of the beat, so until a spillover the beat is "
            f"taken to be {self._mixer.beat:g} Hz. An error in it scales the phase, and any wander "
            "of the offset oscillator is in the results"
        )

    def _error(self) -> str | None:
        beat_hz, nominal_hz = 1 / self._beat.state.period_s, self._mixer.beat
        if (error := abs(beat_hz / nominal_hz - 1)) < _NOTABLE_ERROR:
            return None
        return (
            f"the beat is measured as {beat_hz:.6g} Hz, not {nominal_hz:g} Hz. The phase is "
            f"corrected, but taus and frequencies may be {100 * error:.2g} % off"
        )

    def _wander(self) -> str | None:
        if self._beat.wander_s <= self._beat.visible_s:
            return None
        wander_s = max(self._beat.wander_s, self._earlier_wander_s)
        phase_s = wander_s * self._mixer.beat / self._mixer.carrier
        return (
            f"the offset oscillator has wandered by {phase_s * self._mixer.beat:.1g} or more, and "
            "the readings are not timed well enough for the beat to be followed. That can add "
            f"{phase_s:.1g} s to the phase, and raise the deviations: {REMEDY}"
        )
