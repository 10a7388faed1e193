"""The metrics for Prometheus. A value that is not known is left out, and is never zero."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import get_args

from fastapi import APIRouter
from fastapi.responses import PlainTextResponse, Response
from prometheus_client import generate_latest
from prometheus_client.core import Metric

from ....alerts.rules.rule import ChannelState
from ....model.events import Severity
from ...runtime.lab import Lab
from ...runtime.status import health_of, status_of
from ..limits import limited
from ..parameters import TheLab, problems

router = APIRouter(tags=["Service"])

_HELP = {
    "info": "The version that is running",
    "healthy": "1 while /healthz answers 200",
    "channel_state": "1 for the state that the channel is in",
    "channel_age_seconds": "From the tag of its newest result to now",
    "channel_frequency_offset": "Its fractional frequency offset",
    "channel_frequency_offset_uncertainty": "One standard deviation of that offset",
    "channel_drift_per_day": "Its frequency drift over its longest window",
    "channel_drift_uncertainty_per_day": "One standard deviation of that drift",
    "channel_spec_margin": "The limit over the value at the worst tau; under 1 is over the limit",
    "channel_value": "The newest value of an auxiliary channel",
    "channel_samples_stored": "Samples in the journal",
    "channel_readings_rejected_total": "Readings that could not be used, since the start",
    "deviation": "A rolling statistic; tdev, mtie and tierms are in seconds",
    "alerts_firing": "Alerts that are firing, silenced or not",
    "instrument_up": "1 while it is connected and has no fault",
    "store_up": "1 while it takes what it is given",
    "store_pending_samples": "Samples that it has not been sent yet",
    "hook_up": "1 unless its last delivery failed",
    "hook_pending_alerts": "Alerts that it has not been sent yet",
    "journal_bytes": "The size of the journal",
    "journal_free_bytes": "Free space on the journal's disk",
}

Reading = tuple[str, dict[str, str], float | None]


@router.get(
    "/metrics",
    dependencies=[limited("overviews")],
    response_class=PlainTextResponse,
    responses=problems(429),
)
def metrics(lab: TheLab) -> Response:
    """Return the metrics for Prometheus."""
    text = generate_latest(_Collector(lab))  # pyright: ignore[reportArgumentType]
    return PlainTextResponse(text, media_type="text/plain; version=0.0.4")


@dataclass(frozen=True)
class _Collector:
    lab: Lab

    def collect(self) -> Iterator[Metric]:
        families: dict[str, Metric] = {}
        for name, labels, value in (*_of_the_status(self.lab), *_of_the_results(self.lab)):
            if name not in families:
                family = f"tauwatch_{name.removesuffix('_total')}"
                kind = "counter" if name.endswith("_total") else "gauge"
                families[name] = Metric(family, _HELP[name], kind)
            if value is not None:
                families[name].add_sample(f"tauwatch_{name}", labels, float(value))
        return iter(families.values())


def _of_the_status(lab: Lab) -> Iterator[Reading]:
    status = status_of(lab)
    yield "info", {"version": status.version}, 1
    yield "healthy", {}, not health_of(lab).problems
    for name, channel in status.channels.items():
        labels = {"channel": name}
        for state in get_args(ChannelState):
            yield "channel_state", labels | {"state": state}, state == channel.state
        yield "channel_age_seconds", labels, channel.age
        yield "channel_frequency_offset", labels, channel.offset
        yield "channel_frequency_offset_uncertainty", labels, channel.offset_uncertainty
        yield "channel_spec_margin", labels, channel.margin
        if channel.unit is not None and channel.state not in ("stale", "waiting", "fault"):
            yield "channel_value", labels | {"unit": channel.unit}, channel.value
        yield "channel_samples_stored", labels, channel.stored
        yield "channel_readings_rejected_total", labels, channel.rejected
    for name, instrument in status.instruments.items():
        yield "instrument_up", {"instrument": name}, instrument.state == "connected"
    for name, store in {"influxdb": status.influxdb, "mqtt": status.mqtt}.items():
        if store:
            yield "store_up", {"store": name}, store.state == "ok"
            yield "store_pending_samples", {"store": name}, store.pending
    yield "store_up", {"store": "journal"}, status.journal.error is None
    yield "journal_bytes", {}, status.journal.bytes
    yield "journal_free_bytes", {}, status.journal.free_bytes
    for index, hook in enumerate(status.hooks):
        labels = {"hook": str(index), "type": hook.type}
        yield "hook_up", labels, hook.error is None
        yield "hook_pending_alerts", labels, hook.pending


def _of_the_results(lab: Lab) -> Iterator[Reading]:
    firing = Counter(alert.severity for alert in lab.alert_log.all_firing())
    for severity in get_args(Severity):
        yield "alerts_firing", {"severity": severity}, firing[severity]
    for name, monitor in lab.monitors.items():
        if lab.alert_log.firing("stale", name):  # Prometheus would store old results as new
            continue
        results = {window: monitor.stability(window) for window in monitor.settings.window_slots}
        longest, labels = list(results.values())[-1], {"channel": name}
        yield "channel_drift_per_day", labels, longest.drift_per_day
        yield "channel_drift_uncertainty_per_day", labels, longest.drift_uncertainty_per_day
        for window, stability in results.items():
            for statistic, points in stability.statistics.items():
                labels = {"channel": name, "window": window, "statistic": statistic}
                for point in points:
                    yield "deviation", labels | {"tau": f"{point.tau:.12g}"}, point.value
