"""Looking after the journal while the service runs."""

from functools import partial

from ..config.schema import Config
from ..storage.influx.feeds import cursor_name
from ..storage.retention import Retention, Watched
from ..storage.scrubber import Scrubber
from ..storage.upgrade import Upgrade
from .crew import Job
from .lab_state import LabState


def upkeep_jobs(lab: LabState, config: Config) -> dict[str, Job]:
    def watched() -> dict[str, Watched]:
        return {
            name: Watched(series, config.channels[name].longest_slots)
            for name, series in lab.series.items()
            if name in config.channels
        }

    jobs = {
        "patrol": Job(None, partial(Scrubber, lab.journal)),
        "upgrade": Job(None, partial(Upgrade, lab.journal)),
    }
    if retention := config.retention:
        cursors = _sample_cursors(config)
        make = partial(Retention, lab.journal, retention.keep, cursors, watched, lab.clock)
        jobs["retention"] = Job((retention, cursors, config.channels), make)
    return jobs


def _sample_cursors(config: Config) -> list[str]:
    names = ["mqtt samples"] if config.mqtt else []
    return names + ([cursor_name(config.influxdb, "samples")] if config.influxdb else [])
