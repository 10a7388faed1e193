"""The supervisor, which watches the service itself."""

import logging
from collections.abc import Iterator

from ...alerts.rules.problems import Problem, ProblemRules
from ...storage.folder import JournalBusy
from .lab_state import LabState
from .status import InfluxStatus, MqttStatus, Status, status_without_channels
from .systemd import notify
from .worker import Worker

log = logging.getLogger(__name__)

_EVERY_S = 1.0
_INSTRUMENT_WAIT_S, _JOURNAL_WAIT_S = 10.0, 5.0  # before a fault becomes an alert
_FAR_BEHIND = 50_000  # samples
_RESTART_EVERY_S = 60.0
_MOST_LEFT_BEHIND = 3  # stuck threads; with more, only a new process will help


class Supervisor:
    """A task that replaces failed workers, raises the health alerts and pings the watchdog."""

    def __init__(self, lab: LabState) -> None:
        self._lab = lab
        self._rules = ProblemRules(lab.alert_log, lab.clock().monotonic_s)
        self._restarts: dict[str, tuple[float, str]] = {}  # when, and why
        self._left_behind: list[Worker] = []
        self._identities: dict[str, str] = {}

    @property
    def gave_up(self) -> bool:
        """Whether so many threads are stuck that only a new process will help."""
        return sum(worker.is_alive() for worker in self._left_behind) >= _MOST_LEFT_BEHIND

    def step(self) -> float:
        lab = self._lab
        if not lab.changing.acquire(timeout=_EVERY_S):
            return 0.0
        try:
            now_s = lab.clock().monotonic_s
            self._replace_workers(now_s)
            status = status_without_channels(lab)
        finally:
            lab.changing.release()
        if not self.gave_up:
            notify("WATCHDOG=1")
        lab.host_clock.keep_up(lab.writes)
        self._rules.update(self._problems(status), now_s)
        self._remember_identities(status)
        return _EVERY_S

    def _replace_workers(self, now_s: float) -> None:
        """Replace the workers that have failed, each at most once a minute."""
        pool = self._lab.pool
        pool.relieve_loops()
        self._restarts = {
            n: r for n, r in self._restarts.items() if now_s < r[0] + _RESTART_EVERY_S
        }
        self._left_behind = [worker for worker in self._left_behind if worker.is_alive()]
        for name, failure in pool.failures().items():
            if name not in self._restarts and name != "supervisor" and not self.gave_up:
                log.error("%s, so it is started afresh", failure)
                self._restarts[name] = now_s, f"{failure}, and was started afresh"
                self._left_behind += filter(None, [pool.workers.get(name)])
                self._lab.restart(name)

    def _problems(self, status: Status) -> Iterator[Problem]:
        """Yield everything that is wrong with the service's parts at present."""
        lab, health = self._lab, self._lab.config.health
        for name, instrument in status.instruments.items():
            if instrument.state != "connected":
                summary = instrument.error and f"instrument {name} has a fault: {instrument.error}"
                channels = list(lab.config.channels_of(name))
                yield Problem("instrument", name, summary, _INSTRUMENT_WAIT_S, channels=channels)
        for rule, store in [("influxdb", status.influxdb), ("mqtt", status.mqtt)]:
            if store and (store.state in ("fault", "waiting") or store.pending > _FAR_BEHIND):
                yield Problem(rule, rule, _behind(rule, store), health.patience, "warning")
        # A refusal can last for months, so it has an alert of its own, which hides no outage.
        if (influx := status.influxdb) and influx.state != "ok":
            summary = influx.error if influx.state == "refusing" else None
            yield Problem("influxdb", "influxdb refusal", summary, health.patience, "warning")
        for index, hook in enumerate(status.hooks):
            if hook.error or hook.pending:
                name = f"hooks[{index}]"
                summary = hook.error and f"{name} is delivering no alerts: {hook.error}"
                yield Problem("hook", name, summary, health.patience, "warning")
        if (reports := lab.workers.get("reports")) and reports.error:
            summary = f"a scheduled report is held up: {reports.error}"
            yield Problem("report", "reports", summary, health.patience, "warning")
        journal = status.journal
        if journal.error:
            summary = f"samples wait in memory, because they cannot be stored: {journal.error}"
            is_importing = lab.workers["journal"].error_type is JournalBusy
            patience_s = max(health.patience, 300) if is_importing else _JOURNAL_WAIT_S
            yield Problem("journal", "journal", summary, patience_s)
        for name in journal.set_aside:
            yield Problem("journal", name, f"a damaged journal was set aside in the folder {name}")
        # A journal of no bytes was not found, so its disk's free space is not known.
        is_low = lab.alert_log.firing("disk", "disk")
        if journal.bytes and journal.free_bytes < health.disk_free_mb * (1.2e6 if is_low else 1e6):
            summary = f"the journal's disk has only {journal.free_bytes / 1e6:.0f} MB free"
            yield Problem("disk", "disk", summary, severity="warning")
        failures = {name: why for name, (_, why) in self._restarts.items()} | lab.pool.failures()
        yield from (Problem("worker", name, why) for name, why in failures.items())
        if disagreement := lab.host_clock.problem():
            yield Problem("host-clock", "host-clock", disagreement, severity="warning")
        if lab.refused_config:
            summary = f"the old config is still in use: {lab.refused_config}"
            yield Problem("config", "config", summary, severity="warning")

    def _remember_identities(self, status: Status) -> None:
        """Store each instrument's identity for the reports, which another process may write."""
        for name, instrument in status.instruments.items():
            identity = instrument.identity
            if identity and identity != self._identities.get(name) and not status.journal.error:
                self._lab.journal.remember(f"identity {name}", identity)
                self._identities[name] = identity


def _behind(name: str, store: InfluxStatus | MqttStatus) -> str | None:
    """Return the summary for a store that fails or is far behind, or else None."""
    if not store.error and store.pending <= _FAR_BEHIND:
        return None
    who, why = "InfluxDB" if name == "influxdb" else "the MQTT broker", store.error or "it is slow"
    return f"{who} is falling behind, and {store.pending} samples wait in the journal: {why}"
