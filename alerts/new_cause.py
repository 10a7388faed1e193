"""The search for a new fault behind a spec alert that an earlier one keeps open."""

from ..analysis.detection.outliers import UNSETTLED
from ..analysis.phase_buffer import Window
from ..config.channel import ChannelSettings
from ..model.compliance import Check
from .verdicts import Criterion, Factors, estimate

_SHORTEST_BLOCK = 512  # samples
_TAUS_IN_BLOCK = 16
_RISE = 2  # so that a marginal clock's scatter is no new fault


class NewCauseSearch:
    """Checks the newest samples alone, a block at a time, while a spec alert is open.

    One slip keeps a window over its limits for the window's whole length. If a block after it is
    within the spec and a later one fails, that failure has another cause.
    """

    def __init__(self, channel: ChannelSettings, criterion: Criterion, factors: Factors) -> None:
        self._channel, self._criterion = channel, criterion
        shortest_m = min(min(some) for some in factors.values())
        self._block = max(_SHORTEST_BLOCK, _TAUS_IN_BLOCK * shortest_m)
        self._factors = {
            name: [m for m in some if _TAUS_IN_BLOCK * m <= self._block]
            for name, some in factors.items()
        }
        self.reset()

    def reset(self) -> None:
        """Begin again, for a new alert."""
        self._unseen_samples = 0
        self._good: dict[tuple[str, float], float] = {}  # the values of the last good block

    def is_due(self, new_samples: int) -> bool:
        """Count new samples, and say whether they complete a block."""
        self._unseen_samples += new_samples
        return self._unseen_samples >= self._block

    def new_failures(self, span: Window) -> list[Check]:
        """Return the checks that fail in the newest block, and were well in an earlier one."""
        self._unseen_samples = 0
        if (start := span.points - UNSETTLED - self._block) < 0:
            return []
        noises = self._channel.noise, self._channel.counter_noise_s
        factors = {name: some for name, some in self._factors.items() if some}
        found = estimate(span.part(start, self._block), factors, *noises, edf=True)
        checks = list(self._criterion.checks(None, factors, found))
        failing = [check for check in checks if check.verdict == "fail"]
        # The shortest tau of each statistic has the least scatter, so it has to be clearly well.
        shortest = {check.statistic: check.verdict for check in reversed(checks)}
        if not failing and set(shortest.values()) <= {"pass", "floor-limited"}:
            self._good = {(c.statistic, c.tau): c.value for c in checks if c.value}
        return [
            check
            for check in failing
            if (good := self._good.get((check.statistic, check.tau)))
            and (check.value or 0) > _RISE * good
        ]
