"""The checks of `tauwatch check` on the data folder, the token, the hooks and the stores."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from ...alerts.heartbeat import Heartbeat
from ...alerts.outbox import Outbox
from ...config.hooks import HookSettings
from ...config.influxdb import InfluxSettings
from ...config.mqtt import MqttSettings
from ...config.reports import ReportSettings
from ...config.schema import Config
from ...drivers.sources.influxdb_layout import InfluxSourceSettings
from ...integrations.influxdb.client import Influx, Unreadable
from ...integrations.influxdb.owners import Owners, stored_node_id
from ...integrations.influxdb.read_back import write_and_read_back
from ...integrations.mqtt.publisher import try_broker
from ...model.errors import TauwatchError
from ...storage.journal import Journal
from ..api.access import Access
from ..reports.folder import folder_of
from ..runtime.errors import naming_errors

_PERIOD_DAYS = {"day": 1, "week": 7, "month": 31}


@dataclass
class Check:
    """The result of checking one subject. It has passed if there are no `problems`."""

    subject: str
    facts: list[str] = field(default_factory=list[str])
    problems: list[str] = field(default_factory=list[str])
    warnings: list[str] = field(default_factory=list[str])  # these do not make it fail

    def __str__(self) -> str:
        lines = [*self.facts, *(f"WARNING: {warning}" for warning in self.warnings)]
        lines += [f"MEND: {problem}" for problem in self.problems]
        outcome = "FAIL" if self.problems else "warn" if self.warnings else "ok"
        head = f"{outcome:4}  {self.subject}"
        return "\n        ".join([head, *lines])


def check_settings(config: Config, scratch: Journal) -> Iterator[Check]:
    """Yield the results of the checks that need no network."""
    folder = config.service.data_dir
    yield _run_check(f"data folder {folder}", lambda _: _check_folder(folder))
    if config.service.token:
        yield _run_check("service.token", lambda _: Access(config.service))
    if config.health.heartbeat:
        yield _run_check("health.heartbeat", partial(_check_heartbeat, config))
    for index, hook in enumerate(config.hooks):
        yield _run_check(f"hooks[{index}]", partial(_check_hook, hook, scratch))
    for index, report in enumerate(config.reports):
        yield _run_check(f"reports[{index}]", partial(_check_report, config, report, scratch))


def store_checks(config: Config) -> Iterator[Callable[[], Check]]:
    """Yield a function for each store that checks it, so that they can run in threads."""
    if influx := config.influxdb:
        subject = f"InfluxDB at {influx.url}, database {influx.database}"
        yield partial(_run_check, subject, partial(_check_influx, config, influx))
    if mqtt := config.mqtt:
        yield partial(_run_check, "MQTT broker", partial(_check_broker, mqtt))


def _run_check(subject: str, trial: Callable[[Check], object]) -> Check:
    """Run `trial` on a new `Check`, and record the error that it raises as a problem."""
    check = Check(subject)
    try:
        trial(check)
    except TauwatchError as error:
        check.problems.append(str(error))
    return check


def _check_folder(folder: Path) -> None:
    with naming_errors("cannot write there", OSError):
        tempfile.TemporaryFile(dir=next(p for p in [folder, *folder.parents] if p.exists())).close()


def _check_heartbeat(config: Config, check: Check) -> None:
    Heartbeat(config.health, lambda: False).close()
    check.facts.append("not called")


def _check_hook(settings: HookSettings, scratch: Journal, check: Check) -> None:
    with closing(Outbox(scratch, settings)) as hook:
        check.subject += f": {hook.type} at {hook.host}"
        check.facts.append("not called")


def _check_report(config: Config, report: ReportSettings, scratch: Journal, check: Check) -> None:
    from ..reports.figures import require_matplotlib

    folder = folder_of(config, report)
    check.facts.append(f"every {report.every}, on {report.channel or 'the lab'}, into {folder}")
    _check_folder(folder)
    if report.hook:
        _check_hook(report.hook, scratch, check)
    if (
        config.retention
        and config.retention.keep < _PERIOD_DAYS[report.every] * 86400 + report.delay
    ):
        check.warnings.append(f"retention drops a {report.every}'s first samples before its report")
    try:
        require_matplotlib()
    except TauwatchError as error:
        check.warnings.append(str(error))


def _check_broker(settings: MqttSettings, check: Check) -> None:
    summary, caveats = try_broker(settings)
    check.facts.append(summary)
    check.warnings += caveats


def _check_influx(config: Config, settings: InfluxSettings, check: Check) -> None:
    """Write to InfluxDB and read it back, and look for other nodes that write our channels."""
    node = None
    with suppress(TauwatchError), Journal(config.service.data_dir, "reader") as journal:
        node = stored_node_id(journal)
    with closing(Influx(settings)) as influx:
        try:
            check.facts.append(write_and_read_back(influx))
        except Unreadable as error:
            check.facts += [
                f"wrote to the measurement `check`, but cannot read it back: {error}",
                "note: without reading, it cannot notice another node on its channels, or verify",
            ]
            return
        owners = Owners(influx, node)
        owners.read()
    for name in config.channels:
        is_read = isinstance(config.instrument_of(name), InfluxSourceSettings)
        if (claim := owners.foreign_claim(name)) and not is_read:
            check.problems.append(
                f"{name} is written by another node, {claim.node} on {claim.host}: "
                "rename it, or take it over with `tauwatch claim`"
            )
