"""Routes for the present state of the lab."""

import time
from dataclasses import dataclass
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request

from ....alerts.floor import floor_of
from ....alerts.silences import is_silenced
from ....config.channel import RollingStatistic
from ....model.compliance import ClockStability, Compliance, Corners
from ....model.events import Alert
from ....model.measurement import TrendMethod
from ....model.stability import Stability
from ...channels.monitor import ChannelMonitor
from ...runtime.status import Status, status_of
from ..limits import limited
from ..parameters import Strict, TheChannel, TheClockChannel, TheLab, problems, window_among

_REST_FOR_EACH_SECOND = 20  # of working out every channel's curve

router = APIRouter(prefix="/api/v1", tags=["Present"])


@dataclass(frozen=True)
class Channel:
    """A channel's statistics, its verdicts on its spec, and its counter's floor."""

    statistics: list[str]
    gate: float | None
    carrier: float | None
    compliance: Compliance | None
    floor: dict[str, Corners]


@dataclass(frozen=True)
class Curve:
    """One statistic against tau, over one window."""

    window: str
    tau: list[float]
    value: list[float]
    remove: TrendMethod | None  # whose trend was taken out first


@dataclass(frozen=True)
class ListedAlert(Alert):
    """An alert as the hooks get it, and while it fires, what its `value` or `size` is now."""

    present_value: float | None = None


class CurvesQuery(Strict):
    statistic: RollingStatistic = "oadev"
    window: Literal["shortest", "longest"] = "longest"


@router.get("/status")
def status(lab: TheLab) -> Status:
    """Return the state of every channel, instrument, store and hook."""
    return status_of(lab)


@router.get("/alerts")
def alerts(lab: TheLab, state: Literal["firing", "resolved"] | None = None) -> list[ListedAlert]:
    """List the alerts that are firing, and then the last thousand resolved."""
    monitors, listed = lab.monitors, list[ListedAlert]()
    for alert in lab.alert_log.all():
        if state in (None, alert.state):
            monitor = monitors.get(alert.channel) if alert.state == "firing" else None
            value = monitor.present_values().get(alert.rule) if monitor else None
            listed.append(ListedAlert(**vars(alert), present_value=value))
    return listed


@router.get("/alerts/silenced")
def silenced(lab: TheLab) -> list[str]:
    """List the ids of the firing alerts that a silence keeps from the hooks."""
    now_ns = time.time_ns()
    firing = lab.alert_log.all_firing()
    return [alert.id for alert in firing if is_silenced(lab.journal, alert, now_ns)]


@router.get("/channels/{name}", responses=problems(404))
def channel(monitor: TheChannel) -> Channel:
    """Return the channel's verdict at each tau of its spec, the masks and the counter's floor."""
    settings = monitor.settings
    if settings.is_auxiliary:
        return Channel([], None, None, None, {})
    mixer = settings.dmtd or settings.heterodyne
    return Channel(
        list(settings.statistics),
        settings.measurement.gate_s,
        mixer.carrier if mixer else settings.nominal,
        monitor.compliance(),
        floor_of(settings, settings.statistics),
    )


@router.get("/channels/{name}/stability", responses=problems(404))
def stability(monitor: TheClockChannel, window: str | None = None) -> Stability:
    """Return the rolling results over one of the channel's windows; by default, the longest."""
    windows, name = list(monitor.settings.window_slots), monitor.series.channel
    return monitor.stability(windows[-1] if window is None else window_among(windows, window, name))


@router.get("/curves", dependencies=[limited("overviews")], responses=problems(429))
def curves(
    request: Request, lab: TheLab, query: Annotated[CurvesQuery, Query()]
) -> dict[str, Curve]:
    """Return one statistic of every channel. In a large lab, it can be some seconds old."""
    kept: dict[str, tuple[float, dict[str, Curve]]] = request.app.state.curves
    key, started_s = f"{query.window} {query.statistic}", time.monotonic()
    if key not in kept or kept[key][0] < started_s:
        found = {
            name: _curve(monitor, query)
            for name, monitor in lab.monitors.items()
            if not monitor.settings.is_auxiliary
        }
        rest_s = min(_REST_FOR_EACH_SECOND * (time.monotonic() - started_s), 30)
        kept[key] = started_s + rest_s, found
    return kept[key][1]


@router.get("/clocks", dependencies=[limited("overviews")], responses=problems(404, 429))
def clocks(
    lab: TheLab,
    window: str | None = None,
    confidence: Annotated[float, Query(ge=0.01, le=0.9999, description="of the intervals")] = 0.683,
) -> dict[str, ClockStability]:
    """Return each clock's own stability, by the cornered hat.

    It is empty unless some channels close a loop, or three or more share a reference.
    """
    known = list({w: None for one in lab.monitors.values() for w in one.settings.window_slots})
    chosen = None if window is None else window_among(known, window, "the lab")
    return lab.hat.stability(chosen, confidence)


def _curve(monitor: ChannelMonitor, query: CurvesQuery) -> Curve:
    window = list(monitor.settings.window_slots)[-1 if query.window == "longest" else 0]
    points = monitor.stability(window).statistics.get(query.statistic, [])
    taus_s, values = [point.tau for point in points], [point.value for point in points]
    return Curve(window, taus_s, values, monitor.settings.remove)
