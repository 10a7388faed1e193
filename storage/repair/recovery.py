"""The timing of a salvage: when it is tried, and which thread waits for it."""

import logging
import threading
import time
from collections.abc import Callable

from ...model.errors import TauwatchError, reason

log = logging.getLogger(__name__)

_AGAIN_S = 10.0
_UNDER_WAY = "it is being salvaged"


class Recovery:
    """The state of a damaged journal, and the attempts to salvage it.

    The thread that made this waits for a salvage, since a start has no way to try again.
    Workers do not, as it can take hours: they get errors meanwhile, as from a full disk.
    """

    def __init__(self, salvage: Callable[[], None]) -> None:
        self.damage: str | None = None
        self.outlook = _UNDER_WAY
        self._salvage = salvage
        self._waiting_thread = threading.current_thread()
        self._salvaging = threading.Lock()
        self._again_at_s = 0.0
        self._has_ended = False

    def try_salvage(self) -> bool:
        """Try a salvage, or begin one in the background. Return whether the damage is gone."""
        if threading.current_thread() is self._waiting_thread:
            self._attempt()
        elif time.monotonic() >= self._again_at_s and not self._salvaging.locked():
            threading.Thread(target=self._attempt, args=(True,), daemon=True).start()
        return not self.damage

    def end(self) -> None:
        with self._salvaging:
            self._has_ended = True

    def _attempt(self, only_if_due: bool = False) -> None:
        with self._salvaging:
            is_early = only_if_due and time.monotonic() < self._again_at_s
            if self._has_ended or is_early or not self.damage:
                return
            try:
                self._salvage()
            except Exception as error:
                if not isinstance(error, TauwatchError) and reason(error) not in self.outlook:
                    log.exception("the salvage failed")
                self.outlook = f"it cannot be salvaged yet: {reason(error)}"
                self._again_at_s = time.monotonic() + _AGAIN_S
            else:
                self.damage, self.outlook = None, _UNDER_WAY
