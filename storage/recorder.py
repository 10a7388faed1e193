"""The recorder, which commits what waits in memory."""

from collections.abc import Callable, Iterable

from .series import Series, commit_pending
from .write_queue import WriteQueue

_EVERY_S, _FLOODED_S = 0.25, 0.02
_MANY = 5000  # samples


class Recorder:
    """The task that commits every channel's samples, and then the alerts, verdicts and results."""

    def __init__(self, channels: Callable[[], Iterable[Series]], writes: WriteQueue) -> None:
        self._channels = channels
        self._writes = writes

    def step(self) -> float:
        channels = list(self._channels())
        is_flooded = sum(len(series.pending) for series in channels) >= _MANY
        commit_pending(channels)
        if channels:  # so that damage shows in the status while no sample is waiting
            channels[0].journal.handle_damage()
        self._writes.flush()
        return _FLOODED_S if is_flooded else _EVERY_S

    def close(self) -> None:
        self.step()
