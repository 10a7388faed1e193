"""Finding the points that InfluxDB has gained among a channel's stored samples, by counting."""

import math
import tempfile
from collections.abc import Generator, Iterator
from pathlib import Path

from ...acquisition.host_clock import HostTime
from ...acquisition.sample_builder import SampleBuilder
from ...acquisition.slots.copied import copied_description
from ...acquisition.unwrapping import REMEMBERED
from ...analysis.compiled import Array
from ...config.channel import ChannelSettings
from ...drivers.sources.influxdb_layout import InfluxSourceSettings
from ...drivers.sources.readings_by_series import ReadingsBySeries
from ...integrations.influxdb.client import Influx
from ...integrations.influxdb.selection import Selection
from ...model.clock import host_clock
from ...model.mjd import BEFORE_ALL, SECOND_NS
from ...model.samples import IMPORTED, Reading, Sample
from ...storage.journal import Journal
from ...storage.series import Series, commit_pending
from ..channels.span import jump_sizes
from .importing import import_rows

_READ_AT_ONCE = 2**15  # points
_COUNTED_AT_ONCE = 2**20


class Refill:
    """The search for one channel's late points, which compares InfluxDB's counts with ours.

    A span whose counts differ is halved until it is short enough to read. The counts can differ for
    good, as when readings were rejected, so a difference that gave no sample is remembered.
    """

    def __init__(
        self,
        influx: Influx,
        settings: InfluxSourceSettings,
        series: Series,
        channel: ChannelSettings,
    ) -> None:
        self._settings = settings
        self._series = series
        self.channel = channel
        self._address = address = settings.address_of(series.channel, channel.kind)
        self._points = Selection(influx, address.measurement, [address.tags])
        spacing_s = channel.tau0 if settings.reads_samples else channel.readings.tau0_s
        self._spacing_ns = math.ceil(spacing_s * SECOND_NS)
        self._known_surplus: dict[tuple[range, bool], int] = {}
        self._postponed: dict[int, int] = {}

    def steps(self, span: range) -> Iterator[int]:
        """Search a span of tags in short steps, and yield how many samples each one stored.

        The newest come first, so that each piece of a long back-fill has a stored neighbour to
        join.
        """
        block_ns = min(_COUNTED_AT_ONCE * self._spacing_ns, 2**62)
        while span and (newest_ns := self._points.newest_ns(self._address.field, span)) is not None:
            start_ns = newest_ns - newest_ns % block_ns
            yield from self._compare(range(start_ns, start_ns + block_ns), span)
            span = range(span.start, start_ns)

    def _compare(self, block: range, bounds: range) -> Generator[int, None, bool]:
        """Search the part of `block` within `bounds`, and yield the counts as `steps` does.

        Return whether it is no use to look again until the counts change.
        """
        if not (span := range(max(block.start, bounds.start), min(block.stop, bounds.stop))):
            return True
        count, key = self._count(span), (block, span.start == block.start)
        surplus = count and count - self._stored(span)
        if surplus in (0, self._known_surplus.get(key)):
            yield 0
            return True
        is_settled = True
        if count > _READ_AT_ONCE and len(block) > self._spacing_ns:
            for half in (block[len(block) // 2 :], block[: len(block) // 2]):
                is_settled &= yield from self._compare(half, bounds)
        else:
            stored, is_settled = self._import_span(span)
            yield stored
        if is_settled:
            self._known_surplus[key] = surplus
        return is_settled

    def _count(self, span: range) -> int:
        return self._points.count(self._address.field, span)

    def _stored(self, span: range) -> int:
        return self._series.count_in_channel((span.start, span.stop - 1))

    def _import_span(self, span: range) -> tuple[int, bool]:
        """Import the span's points. Return how many were new, and whether that is final."""
        series, start_ns, stop_ns = self._series, span.start, span.stop
        # Read the stored samples on each side too: they show whether the phase is continuous.
        left = series.slots_of(BEFORE_ALL, start_ns - 1)[-1:]
        earlier = series.ending_at(left[0], REMEMBERED).tolist() if left else []
        if earlier and self._count(range(earlier[-1][0], start_ns)) <= _READ_AT_ONCE:
            start_ns = earlier[-1][0] + (not self._settings.reads_samples)
        else:
            earlier = []
        if right := series.slots_of(stop_ns)[:1]:
            right_ns = series.tag_at(right[0])
            if (between := self._count(range(stop_ns, right_ns + 1))) <= _READ_AT_ONCE:
                stop_ns = right_ns + 1
            elif between != self._postponed.pop(stop_ns, None):
                self._postponed[stop_ns] = between  # a back-fill is under way: newest first
                return 0, False
        pages = self._points.pages(self._address.columns, range(start_ns, stop_ns))
        readings = self._settings.readings([row for page in pages for row in page])
        measures = copied_description(series)
        alike = [r for r in readings if not r.origin or r.origin.measures in (None, measures)]
        seed = [Sample._make([*row[:4], row[4] & ~IMPORTED, ""]) for row in earlier]
        rows = self._build_samples(seed, alike)[max(0, len(seed) - 1) :]
        sizes = jump_sizes(self.channel)
        stored = len(import_rows(series, rows, sizes=sizes).new) if len(rows) else 0
        being_written = self._settings.reads_samples and any(not r.origin for r in readings)
        return stored, not (stored or being_written)

    def _build_samples(self, earlier: list[Sample], readings: list[Reading]) -> Array:
        """Return the earlier samples, and those that the readings would have made on time."""
        with tempfile.TemporaryDirectory() as folder, Journal(Path(folder)) as journal:
            scratch = Series.current(journal, self._series.channel, self._series.measurement)
            scratch.enqueue(earlier)
            builder = SampleBuilder(scratch, self.channel, self._settings.multiplier)
            by_series = ReadingsBySeries({scratch: readings}, self._settings.reads_samples)
            builder.add_readings(by_series, HostTime(host_clock()), flush=True)
            commit_pending([scratch])
            return scratch.read(scratch.slots_of())
