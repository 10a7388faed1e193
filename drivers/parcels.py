"""Readings from a source that keeps each channel's apart, and can go back for them."""

from itertools import chain

from ..config.channel import ChannelSettings
from ..model.samples import Reading
from ..storage.series import Series


class Parcels(list[Reading]):
    """The next poll serves the channels that came to collect from this one."""

    def __init__(self, by_series: dict[Series, list[Reading]], are_samples: bool) -> None:
        super().__init__(chain.from_iterable(by_series.values()))
        self.are_samples = are_samples  # another node's, which need nothing done to them
        self.collectors: dict[Series, ChannelSettings] = {}
        self._by_series = by_series

    def collect(self, series: Series, channel: ChannelSettings) -> list[Reading]:
        self.collectors[series] = channel
        return self._by_series.get(series, [])
