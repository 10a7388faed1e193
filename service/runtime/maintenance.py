"""The workers that maintain the journal while the service runs."""

from functools import partial

from ...config.schema import Config
from ...integrations.influxdb.feeds import cursor_name
from ...storage.retention import ActiveChannel, Retention
from ...storage.scrubber import Scrubber
from ...storage.upgrade import Upgrade
from .lab_state import LabState
from .worker_pool import WorkerSpec


def maintenance_workers(lab: LabState, config: Config) -> dict[str, WorkerSpec]:
    """Return the specs of the workers that check, upgrade and trim the journal."""

    def active() -> dict[str, ActiveChannel]:
        return {
            name: ActiveChannel(series, config.channels[name].longest_slots)
            for name, series in lab.series.items()
            if name in config.channels
        }

    specs = {
        "patrol": WorkerSpec(None, partial(Scrubber, lab.journal)),
        "upgrade": WorkerSpec(None, partial(Upgrade, lab.journal)),
    }
    if retention := config.retention:
        cursors = ["mqtt samples"] if config.mqtt else []
        if config.influxdb:
            cursors.append(cursor_name(config.influxdb, "samples"))
        make = partial(
            Retention, lab.journal, retention.keep, cursors, active, lab.host_clock.ageing_time_ns
        )
        specs["retention"] = WorkerSpec((retention, cursors, config.channels), make)
    return specs
