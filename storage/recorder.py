"""The task that commits the samples."""

from collections.abc import Callable, Iterable

from .series import Series, commit_pending

_EVERY_S, _FLOODED_S = 0.25, 0.02
_MANY = 5000  # samples


class Recorder:
    """The task that commits every channel's pending samples, in one transaction."""

    def __init__(self, channels: Callable[[], Iterable[Series]]) -> None:
        self._channels = channels

    def step(self) -> float:
        channels = list(self._channels())
        is_flooded = sum(len(series.pending) for series in channels) >= _MANY
        commit_pending(channels)
        if channels:  # so that damage shows in the status while no sample is waiting
            channels[0].journal.handle_damage()
        return _FLOODED_S if is_flooded else _EVERY_S

    def close(self) -> None:
        self.step()
