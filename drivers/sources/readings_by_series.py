"""The result of a poll of InfluxDB, which has separate readings for each channel."""

from itertools import chain

from ...config.channel import ChannelSettings
from ...model.samples import Reading
from ...storage.series import Series


class ReadingsBySeries(list[Reading]):
    """A list of readings that also keeps them by series.

    The driver can go back for any channel's readings, so its next poll serves only the channels
    that called `collect` on this one.
    """

    def __init__(self, by_series: dict[Series, list[Reading]], are_samples: bool) -> None:
        super().__init__(chain.from_iterable(by_series.values()))
        self.are_samples = are_samples  # another node's, which need nothing done to them
        self.requested: dict[Series, ChannelSettings] = {}
        self._by_series = by_series

    def collect(self, series: Series, channel: ChannelSettings) -> list[Reading]:
        """Return this series' readings, and ask the next poll to read for it too."""
        self.requested[series] = channel
        return self._by_series.get(series, [])
