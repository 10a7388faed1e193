"""The documents that an MQTT broker retains. Each is the one that the API serves."""

from functools import partial
from typing import Any

from ...integrations.mqtt.publisher import STATUS, Documents
from ..channels.monitor import ChannelMonitor
from .lab_state import LabState
from .status import status_of


def retained_documents(lab: LabState) -> Documents:
    """Return a function for each retained document, which works it out only when called."""
    results = {
        ("channels", name, "stability", window): partial(_stability, monitor, window)
        for name, monitor in lab.monitors.items()
        if not monitor.settings.is_auxiliary
        for window in monitor.settings.window_slots
    }
    return {STATUS: lambda: vars(status_of(lab)), **results}


def _stability(monitor: ChannelMonitor, window: str) -> dict[str, Any] | None:
    results = monitor.results
    if results.rebuilding or results.newest_tag_ns is None:
        return None
    return vars(monitor.stability(window))
