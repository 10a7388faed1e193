"""How every part of the service is doing."""

from dataclasses import dataclass
from importlib.metadata import version
from typing import Literal

from ..acquisition.instrument import Instrument
from ..acquisition.intake import Intake
from ..model.measurement import Kind
from ..model.mjd import mjd_of
from .lab import Lab

ChannelState = Literal["fault", "stale", "off-spacing", "out-of-spec", "waiting", "ok"]

VERSION = version("tauwatch")


@dataclass(frozen=True)
class ChannelStatus:
    state: ChannelState
    instrument: str
    kind: Kind
    tau0: float
    windows: list[str]
    stored: int
    rejected: int
    duplicates: int
    spacing: float | None
    last_mjd: float | None
    silent: float | None
    error: str | None


@dataclass(frozen=True)
class InstrumentStatus:
    state: Literal["connecting", "connected", "fault"]
    driver: str
    resource: str
    identity: str | None
    error: str | None


@dataclass(frozen=True)
class InfluxStatus:
    state: Literal["fault", "refusing", "waiting", "ok"]
    url: str
    database: str
    pending: int
    refused: int
    error: str | None


@dataclass(frozen=True)
class HookStatus:
    type: str
    host: str
    pending: int
    error: str | None


@dataclass(frozen=True)
class Status:
    version: str
    simulated: bool
    channels: dict[str, ChannelStatus]
    instruments: dict[str, InstrumentStatus]
    influxdb: InfluxStatus | None
    hooks: list[HookStatus]


@dataclass(frozen=True)
class Health:
    status: Literal["ok", "failing"]
    problems: list[str]


def status_of(lab: Lab) -> Status:
    intakes = {i.series.channel: i for one in lab.instruments.values() for i in one.intakes}
    return Status(
        VERSION,
        lab.simulated,
        {name: _channel(lab, name, intakes[name]) for name in lab.monitors},
        {name: _instrument(lab, instrument) for name, instrument in lab.instruments.items()},
        _influx(lab),
        [HookStatus(h.type, h.host, h.pending, lab.workers[h].error) for h in lab.hooks],
    )


def health_of(lab: Lab) -> Health:
    """Of tauwatch itself. An instrument or a store that is down is no reason to restart it."""
    problems = [f"{w.name} has stopped" for w in lab.workers.values() if not w.is_alive()]
    for task in [*lab.monitors.values(), lab.recorder]:
        if error := lab.workers[task].error:
            problems.append(f"{lab.workers[task].name}: {error}")
    return Health("failing" if problems else "ok", problems)


def _channel(lab: Lab, name: str, intake: Intake) -> ChannelStatus:
    monitor = lab.monitors[name]
    settings, tracker, meter = monitor.settings, monitor.tracker, intake.slots.meter
    error, silent_s = lab.workers[monitor].error, monitor.silent_s
    conditions: dict[ChannelState, object] = {
        "fault": error,
        "stale": lab.episodes.firing("stale", name),
        "off-spacing": tracker.off_spacing,
        "out-of-spec": lab.episodes.firing("spec", name),
        "waiting": silent_s is None or tracker.rebuilding,
        "ok": True,
    }
    return ChannelStatus(
        state=next(state for state in conditions if conditions[state]),
        instrument=settings.instrument,
        kind=settings.kind,
        tau0=settings.tau0,
        windows=list(settings.window_slots),
        stored=monitor.series.stored,
        rejected=intake.rejected,
        duplicates=intake.slots.duplicates,
        spacing=meter.spacing_s,
        last_mjd=None if tracker.newest_tag_ns is None else mjd_of(tracker.newest_tag_ns),
        silent=None if silent_s is None else round(silent_s, 1),
        error=error or intake.problem,
    )


def _instrument(lab: Lab, instrument: Instrument) -> InstrumentStatus:
    settings, error = instrument.settings, lab.workers[instrument].error or instrument.driver.fault
    state = "fault" if error else "connected" if instrument.connected else "connecting"
    return InstrumentStatus(
        state, settings.driver, settings.resource, instrument.driver.identity, error
    )


def _influx(lab: Lab) -> InfluxStatus | None:
    forwarder, settings = lab.forwarder, lab.config.influxdb
    if forwarder is None or settings is None:
        return None
    fault, refusal = lab.workers[forwarder].error, forwarder.refusal
    return InfluxStatus(
        "fault" if fault else "refusing" if refusal else "ok" if forwarder.reached else "waiting",
        settings.url,
        settings.database,
        pending=forwarder.pending_samples,
        refused=forwarder.samples_in_refused_batches,
        error=fault or refusal,
    )
