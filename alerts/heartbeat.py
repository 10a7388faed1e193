"""The heartbeat, which tells an outside watcher that tauwatch is alive."""

from collections.abc import Callable

from ..config.schema import HealthSettings
from ..config.secret import revealed_url
from .hooks.endpoint import Endpoint

_UNWELL_S = 1.0


class Heartbeat:
    """A task that calls the watcher's URL at intervals, but not while the service is unwell."""

    def __init__(self, settings: HealthSettings, is_well: Callable[[], bool]) -> None:
        self._endpoint = Endpoint(revealed_url(settings.heartbeat or ""), settings)
        self._every_s = settings.heartbeat_every
        self._is_well = is_well

    def step(self) -> float:
        if not self._is_well():
            return _UNWELL_S
        self._endpoint.call()
        return self._every_s

    def close(self) -> None:
        self._endpoint.close()
