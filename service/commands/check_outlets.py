"""The part of `tauwatch check` that tries all but the instruments."""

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
from ...config.schema import Config
from ...drivers.influxdb_layout import InfluxSourceSettings
from ...model.errors import TauwatchError, reason
from ...storage.influx.client import Influx, Unreadable
from ...storage.influx.owners import Owners, known_node
from ...storage.influx.read_back import write_and_read_back
from ...storage.journal import Journal
from ...storage.mqtt.publisher import try_broker
from ..api.access import Access


@dataclass
class Finding:
    subject: str
    facts: list[str] = field(default_factory=list[str])
    problems: list[str] = field(default_factory=list[str])

    def __str__(self) -> str:
        lines = [*self.facts, *(f"MEND: {problem}" for problem in self.problems)]
        head = f"{'FAIL' if self.problems else 'ok':4}  {self.subject}"
        return "\n        ".join([head, *lines])


def try_settings(config: Config, scratch: Journal) -> Iterator[Finding]:
    """Those that need no network."""
    folder = config.service.data_dir
    yield _finding(f"data folder {folder}", lambda _: _try_folder(folder))
    if config.service.token:
        yield _finding("service.token", lambda _: Access(config.service))
    if config.health.heartbeat:
        yield _finding("health.heartbeat", partial(_try_heartbeat, config))
    for index, hook in enumerate(config.hooks):
        yield _finding(f"hooks[{index}]", partial(_try_hook, hook, scratch))


def store_trials(config: Config) -> Iterator[Callable[[], Finding]]:
    if influx := config.influxdb:
        subject = f"InfluxDB at {influx.url}, database {influx.database}"
        yield partial(_finding, subject, partial(_try_influx, config, influx))
    if mqtt := config.mqtt:
        yield partial(_finding, "MQTT broker", lambda found: found.facts.append(try_broker(mqtt)))


def _finding(subject: str, trial: Callable[[Finding], object]) -> Finding:
    finding = Finding(subject)
    try:
        trial(finding)
    except TauwatchError as error:
        finding.problems.append(str(error))
    return finding


def _try_folder(folder: Path) -> None:
    try:
        tempfile.TemporaryFile(dir=next(p for p in [folder, *folder.parents] if p.exists())).close()
    except OSError as error:
        raise TauwatchError(f"cannot write there: {reason(error)}") from None


def _try_heartbeat(config: Config, finding: Finding) -> None:
    Heartbeat(config.health, lambda: False).close()
    finding.facts.append("not called")


def _try_hook(settings: HookSettings, scratch: Journal, finding: Finding) -> None:
    with closing(Outbox(scratch, settings)) as hook:
        finding.subject += f": {hook.type} at {hook.host}"
        finding.facts.append("not called")


def _try_influx(config: Config, settings: InfluxSettings, finding: Finding) -> None:
    node = None
    with suppress(TauwatchError), Journal(config.service.data_dir, "reader") as journal:
        node = known_node(journal)
    with closing(Influx(settings)) as influx:
        try:
            count = write_and_read_back(influx)
        except Unreadable as error:
            finding.facts += [
                f"wrote to the measurement `check`, but cannot read it back: {error}",
                "note: without reading, it cannot notice another node on its channels, or verify",
            ]
            return
        finding.facts.append(
            f"wrote {count} points to the measurement `check`, and read them back bit for bit"
        )
        owners = Owners(influx, node)
        owners.read()
    for name, channel in config.channels.items():
        is_read = isinstance(config.instruments[channel.instrument], InfluxSourceSettings)
        if (claim := owners.other(name)) and not is_read:
            finding.problems.append(
                f"{name} is written by another node, {claim.node} on {claim.host}: "
                "rename it, or take it over with `tauwatch claim`"
            )
