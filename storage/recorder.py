"""Storing what the channels hold, all together."""

from collections.abc import Callable, Iterable

from .series import Series, store_held

_EVERY_S = 0.25


class Recorder:
    def __init__(self, channels: Callable[[], Iterable[Series]]) -> None:
        self._channels = channels

    def step(self) -> float:
        store_held(self._channels())
        return _EVERY_S

    def close(self) -> None:
        self.step()
