"""Fetching the points that reach InfluxDB after a channel has read past their time."""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from ...acquisition.instrument import Instrument
from ...acquisition.slots.copied import CopiedSlots
from ...config.schema import Config
from ...drivers.sources.influxdb_layout import InfluxSourceSettings
from ...integrations.influxdb.client import Influx
from ...integrations.influxdb.transport import Pauses
from ...model.clock import Clock
from ...model.mjd import SECOND_NS
from ...storage.series import Series
from .refill import Refill

log = logging.getLogger(__name__)

_EVERY_S = 1.0
_SOONEST_AGAIN_S, _LONGEST_REST_S = 5.0, 300.0
_REST_PER_WORK = 100  # so each sweep keeps the server busy for a hundredth of the time


class Host(Protocol):
    """The parts of the running lab that `LateSamples` needs."""

    config: Config
    clock: Clock
    series: dict[str, Series]

    @property
    def instruments(self) -> dict[str, Instrument]: ...

    def begin_new_series(self, series: Series, earlier: Series | None) -> None: ...


@dataclass
class _Sweep:
    """A repeated search of all the instrument's channels for late points."""

    window: int | None  # the index of the window that it covers, or None for the whole record
    steps: Iterator[int] | None = None
    due_s: float = 0.0


class LateSamples:
    """The task that searches an InfluxDB source for late points, and imports them.

    Three sweeps take turns: over the shortest window, the longest, and the whole record. It also
    starts a new series when the source has changed what it measures.
    """

    def __init__(self, lab: Host, instrument: str, settings: InfluxSourceSettings) -> None:
        self._lab = lab
        self._instrument = instrument
        self._settings = settings
        self._influx: Influx | None = None
        self._sweeps = [_Sweep(0), _Sweep(-1), _Sweep(None)]
        self._refills: dict[Series, Refill] = {}

    def step(self) -> float:
        instrument = self._lab.instruments.get(self._instrument)
        if not (instrument and instrument.connected):  # its own worker reports why
            return _EVERY_S
        for builder in instrument.builders:
            if isinstance(builder.slots, CopiedSlots) and builder.slots.needs_new_series:
                self._lab.begin_new_series(builder.series, builder.slots.earlier_series)
                return _EVERY_S
        sweep = min(self._sweeps, key=lambda sweep: sweep.due_s)
        if (wait_s := sweep.due_s - self._lab.clock().monotonic_s) > 0:
            return min(wait_s, _EVERY_S)
        steps, sweep.steps = sweep.steps or self._steps(instrument, sweep.window), None
        began_s, rest_s = time.monotonic(), _SOONEST_AGAIN_S
        try:
            if (stored := next(steps, None)) is not None:
                sweep.steps = steps
                rest_s = 0 if stored else (time.monotonic() - began_s) * _REST_PER_WORK
        finally:
            sweep.due_s = self._lab.clock().monotonic_s + min(rest_s, _LONGEST_REST_S)
        return 0.0

    def close(self) -> None:
        if self._influx:
            self._influx.close()

    def _steps(self, instrument: Instrument, window: int | None) -> Iterator[int]:
        """Sweep every channel once, and yield how many samples each short step stored."""
        self._influx = influx = self._influx or Influx(self._settings, Pauses(self._lab.clock))
        self._refills = {
            i.series: self._refills.get(i.series)
            or Refill(influx, self._settings, i.series, i.channel)
            for i in instrument.builders
        }
        for series, refill in self._refills.items():
            if not (last := series.last()):
                continue
            last_ns = series.tag_at(last.slot)
            name, now_ns = series.channel, self._lab.clock().utc_ns
            windows_s = sorted(refill.channel.windows)
            windows_ns = [last_ns - round(window_s * SECOND_NS) for window_s in windows_s]
            starts_ns = [self._settings.earliest_ns(now_ns)]
            if retention := self._lab.config.retention:  # or what it drops would come back
                starts_ns.append(min(now_ns - round(retention.keep * SECOND_NS), windows_ns[-1]))
            if window is not None:
                starts_ns.append(windows_ns[window])
            for stored in refill.steps(range(max(starts_ns), last_ns)):
                if stored:
                    log.info("channel %s: took in %d samples that came late", name, stored)
                yield stored
                if self._lab.series.get(name) is not series:
                    break
