"""The status of every part of the service, as the API gives it."""

import math
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Literal, get_args

from ...acquisition.instrument import Instrument
from ...acquisition.sample_builder import SampleBuilder
from ...alerts.outbox import Outbox
from ...alerts.rules.rule import ChannelState
from ...integrations.influxdb.forwarder import Forwarder
from ...integrations.mqtt.publisher import Publisher
from ...model.compliance import Verdict
from ...model.errors import TauwatchError, reason
from ...model.measurement import ChannelKind, TrendMethod
from ...model.mjd import mjd_of
from ...storage.journal import FILE_NAME, SET_ASIDE_NAME
from ..channels.monitor import ChannelMonitor
from .lab_state import COMBINER, LabState

VERSION = version("tauwatch")


@dataclass(frozen=True)
class ChannelStatus:
    """A channel's state, counts and latest results. Its times are in seconds."""

    state: ChannelState
    instrument: str | None
    kind: ChannelKind
    tau0: float
    windows: list[str]
    stored: int
    rejected: int
    duplicates: int
    spacing: float | None
    last_mjd: float | None
    silent: float | None
    error: str | None
    age: float | None
    offset: float | None
    offset_uncertainty: float | None
    spec: str | None
    verdict: Verdict | None
    margin: float | None
    not_judged: list[str]
    present_values: dict[str, float]  # of the figures in its firing alerts, by rule
    clocks: list[str] | None
    beat: float | None  # of a DMTD that a counter reads, in Hz, once it is measured
    warnings: list[str]  # about its recent samples
    remove: TrendMethod | None  # whose trend is taken out before the verdict
    archive: bool  # it only takes imports, or is computed from a channel that does
    combine: dict[str, float] | None  # the weight of each input, if it is computed
    origin: list[str]  # under `tauwatch view`: how its file was read, and then the warnings
    auxiliary: list[str]  # the channels that are drawn under its plots
    # These are of an auxiliary channel, and null otherwise.
    value: float | None  # of its newest sample
    unit: str | None
    limits: list[float | None] | None  # the lowest and the highest value; null for an open side


@dataclass(frozen=True)
class InstrumentStatus:
    """An instrument's state, and what it says that it is."""

    state: Literal["connecting", "connected", "fault"]
    driver: str
    resource: str
    identity: str | None
    error: str | None


@dataclass(frozen=True)
class InfluxStatus:
    """The state of forwarding to InfluxDB, with the samples that wait or were refused."""

    state: Literal["fault", "refusing", "waiting", "ok"]
    url: str
    database: str
    pending: int
    refused: int
    error: str | None
    expired: int


@dataclass(frozen=True)
class MqttStatus:
    """The state of publishing to the MQTT broker, with the samples that wait."""

    state: Literal["fault", "waiting", "ok"]
    host: str
    pending: int
    error: str | None


@dataclass(frozen=True)
class JournalStatus:
    """The journal's state and size, and the free space on its disk."""

    state: Literal["fault", "damaged", "nearly-full", "ok"]
    bytes: int
    free_bytes: int
    held: int  # samples that wait in memory
    set_aside: list[str]
    error: str | None


@dataclass(frozen=True)
class HookStatus:
    """A hook's destination, its waiting alerts and its last error."""

    type: str
    host: str
    pending: int
    error: str | None


@dataclass(frozen=True)
class Status:
    """The state of every part of the service."""

    version: str
    simulated: bool
    channels: dict[str, ChannelStatus]
    instruments: dict[str, InstrumentStatus]
    influxdb: InfluxStatus | None
    hooks: list[HookStatus]
    mqtt: MqttStatus | None
    journal: JournalStatus
    config_error: str | None


@dataclass(frozen=True)
class Health:
    """The health of the service itself, with a sentence for each problem."""

    status: Literal["ok", "failing"]
    problems: list[str]


def status_of(lab: LabState) -> Status:
    """Return the status of every channel, instrument, store and hook."""
    with lab.changing:
        status, monitors = status_without_channels(lab), lab.monitors
        builders = {i.series.channel: i for one in lab.instruments.values() for i in one.builders}
    failures = lab.pool.failures()
    errors = {w.task: w.error or failures.get(name) for name, w in lab.workers.items()}
    loop_error = lab.workers["analysis"].error or failures.get("analysis")
    channels = {
        name: _channel(lab, monitor, builders.get(name), errors.get(monitor) or loop_error)
        for name, monitor in monitors.items()
    }
    return replace(status, channels=channels)


def status_without_channels(lab: LabState) -> Status:
    """Return the status of all but the channels, which cost the most to work out."""
    errors = {worker.task: worker.error for worker in lab.pool.workers.values()}
    tasks = lab.pool.tasks
    return Status(
        VERSION,
        lab.simulated,
        {},
        {i.name: _instrument(i, errors.get(i)) for i in tasks(Instrument).values()},
        next((_influx(lab, f, errors.get(f)) for f in tasks(Forwarder).values()), None),
        [_hook(hook, errors.get(hook)) for hook in tasks(Outbox).values()],
        next((_mqtt(p, errors.get(p)) for p in tasks(Publisher).values()), None),
        _journal(lab),
        lab.refused_config,
    )


def health_of(lab: LabState) -> Health:
    """Return the health of tauwatch itself.

    An instrument or a store that is down does not count, since a restart would not help.
    """
    problems = lab.pool.failures()
    for name, worker in lab.pool.workers.items():
        is_vital = name in ("journal", "analysis") or isinstance(worker.task, ChannelMonitor)
        if worker.error and is_vital:
            problems.setdefault(name, f"{name}: {worker.error}")
    return Health("failing" if problems else "ok", list(problems.values()))


def _channel(
    lab: LabState, monitor: ChannelMonitor, builder: SampleBuilder | None, error: str | None
) -> ChannelStatus:
    settings, results = monitor.settings, monitor.results
    silent_s, compliance = monitor.silent_s, monitor.compliance()
    if combiner := lab.workers.get(COMBINER + monitor.series.channel):
        error = error or combiner.error
    if monitor.series.pending:
        error = error or lab.pool.workers["journal"].error
    conditions: dict[ChannelState, object] = {
        "fault": error,
        "off-spacing": results.off_spacing,
        "out-of-spec": compliance and compliance.verdict == "fail",  # its alert may await witnesses
        "waiting": not monitor.is_current,
        "floor-limited": compliance and compliance.verdict == "floor-limited",
        "ok": True,
    }
    states = monitor.alert_states() | {state for state, holds in conditions.items() if holds}
    state = next(state for state in get_args(ChannelState) if state in states)
    offset, offset_uncertainty = results.offset()
    return ChannelStatus(
        state=state,
        instrument=settings.instrument,
        kind=settings.kind,
        tau0=settings.tau0,
        windows=list(settings.window_slots),
        stored=monitor.series.stored,
        rejected=builder.rejected if builder else 0,
        duplicates=builder.slots.duplicates if builder else 0,
        spacing=builder and builder.slots.meter.spacing_s,
        last_mjd=None if results.newest_tag_ns is None else mjd_of(results.newest_tag_ns),
        silent=None if silent_s is None else round(silent_s, 1),
        error=error or (builder and builder.problem),
        age=monitor.age_s,
        offset=offset,
        offset_uncertainty=offset_uncertainty,
        spec=settings.spec,
        verdict=compliance and compliance.verdict,
        margin=compliance and compliance.margin,
        not_judged=compliance.not_judged if compliance else monitor.not_judged(),
        present_values=monitor.present_values(),
        clocks=settings.clocks,
        beat=builder and builder.beat_hz,
        warnings=builder.warnings if builder else [],
        remove=settings.remove,
        archive=settings.archive,
        origin=lab.origins.get(monitor.series.channel, []),
        combine=settings.combine,
        auxiliary=settings.auxiliary,
        value=results.newest_value if settings.is_auxiliary and not results.rebuilding else None,
        unit=settings.measurement.unit,
        limits=[x if math.isfinite(x) else None for x in settings.limits or ()] or None,
    )


def _instrument(instrument: Instrument, error: str | None) -> InstrumentStatus:
    settings, error = instrument.settings, error or instrument.driver.fault
    state = "fault" if error else "connected" if instrument.connected else "connecting"
    resource = getattr(settings, "resource", settings.place)
    return InstrumentStatus(state, settings.driver, resource, instrument.driver.identity, error)


def _counted(count: Callable[[], int], fault: str | None) -> tuple[int, str | None]:
    """Return a count and a fault. If the journal cannot be read, that is the fault."""
    try:
        return count(), fault
    except TauwatchError as error:
        return 0, fault or str(error)


def _influx(lab: LabState, forwarder: Forwarder, fault: str | None) -> InfluxStatus | None:
    pending, fault = _counted(lambda: forwarder.pending_samples, fault)
    refused, fault = _counted(lambda: forwarder.samples_in_refused_batches, fault)
    settings, refusal = lab.config.influxdb, None if fault else forwarder.refusal
    state = (
        "fault" if fault else "refusing" if refusal else "ok" if forwarder.reached else "waiting"
    )
    return settings and InfluxStatus(
        state,
        settings.url,
        settings.database,
        pending,
        refused,
        fault or refusal,
        forwarder.expired_samples,
    )


def _hook(hook: Outbox, fault: str | None) -> HookStatus:
    return HookStatus(hook.type, hook.host, *_counted(lambda: hook.pending, fault))


def _mqtt(publisher: Publisher, fault: str | None) -> MqttStatus:
    pending, fault = _counted(lambda: publisher.pending_samples, fault)
    state = "fault" if fault else "ok" if publisher.reached else "waiting"
    return MqttStatus(state, publisher.host, pending, fault)


def _journal(lab: LabState) -> JournalStatus:
    folder, error = lab.journal.path.parent, lab.pool.workers["journal"].error
    size_bytes, free_bytes, set_aside = 0, 0, []
    try:
        free_bytes = shutil.disk_usage(folder).free
        set_aside = sorted(path.name for path in folder.glob(f"{SET_ASIDE_NAME}*"))
        size_bytes = lab.journal.path.stat().st_size
    except OSError as failure:
        error = error or f"{lab.journal.path}: {reason(failure)}"
    with suppress(OSError):  # SQLite's other files come and go
        size_bytes += sum(path.stat().st_size for path in folder.glob(f"{FILE_NAME}?*"))
    is_low = free_bytes < lab.config.health.disk_free_mb * 1e6
    return JournalStatus(
        "fault" if error else "damaged" if set_aside else "nearly-full" if is_low else "ok",
        size_bytes,
        free_bytes,
        sum(len(series.pending) for series in lab.series.values()),
        set_aside,
        error,
    )
