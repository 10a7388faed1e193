"""Storing what the channels hold, all together."""

from collections.abc import Callable, Iterable

from .series import Series, store_held

_EVERY_S = 0.25


class Recorder:
    def __init__(self, channels: Callable[[], Iterable[Series]]) -> None:
        self._channels = channels

    def step(self) -> float:
        channels = list(self._channels())
        store_held(channels)
        if channels:  # so that damage shows in the status while no sample is waiting
            channels[0].journal.see_to_damage()
        return _EVERY_S

    def close(self) -> None:
        self.step()
