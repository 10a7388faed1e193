"""The driver that runs a lab's own generator function, which another package has installed.

That function is the whole public interface: it imports nothing from tauwatch.
"""

from collections.abc import Callable, Generator, Iterable
from importlib.metadata import entry_points
from typing import Any

from pydantic import Field

from ...model.errors import TauwatchError, reason
from .producer import Producer, ProducerSettings

GROUP = "tauwatch.drivers"


def installed_plugins() -> set[str]:
    """Return the names of the installed plug-ins, without running any of their code."""
    return entry_points(group=GROUP).names


class PluginSettings(ProducerSettings):
    options: dict[str, Any] = Field(default={})  # its own keys, apart from any that we may add

    @property
    def place(self) -> str:
        return f"the plug-in {self.driver}"


class Plugin(Producer[PluginSettings]):
    """The driver for every plug-in. It imports one only when its instrument starts."""

    Settings = PluginSettings
    _function: Callable[..., Iterable[object]] | None = None

    def produce(self) -> Generator[str]:
        self._function = self._function or _load(self.settings.driver)
        readings = self._function(tau0=self.measurement.tau0_s, **self.settings.options)
        if not isinstance(readings, Generator):
            raise TauwatchError("its function should yield its readings, not return them")
        try:
            for reading in readings:
                fields = reading if isinstance(reading, tuple | list) else [reading]
                yield "" if reading is None else " ".join(map(str, fields))
        finally:
            readings.close()


def _load(name: str) -> Callable[..., Iterable[object]]:
    found = entry_points(group=GROUP, name=name)
    if len(found) != 1:
        packages = " and ".join(sorted(entry.dist.name for entry in found if entry.dist))
        raise TauwatchError(f"{packages} both have this name" if found else "it is not installed")
    try:
        return found[name].load()
    except Exception as error:
        cause = f"{type(error).__name__}: {reason(error)}"
        raise TauwatchError(f"{found[name].value} cannot be imported: {cause}") from None
