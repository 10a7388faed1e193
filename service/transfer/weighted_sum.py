"""Working out the samples of a computed channel from the stored samples of its inputs."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...analysis.clocks.epochs import Resampler
from ...analysis.compiled import Array
from ...config.channel import ChannelSettings
from ...model.mjd import AFTER_ALL, BEFORE_ALL
from ...model.samples import SAMPLE_COLUMNS
from ...storage.series import Series

_MOST_READ = 2**16  # samples of one input, at a time
_NEWEST = 8  # samples, among which the next epoch usually lies
_HASH_FACTOR = 1_000_003


class Input(NamedTuple):
    """One input of a computed channel."""

    series: Series
    weight: float
    resampler: Resampler

    def newest_ns(self) -> int:
        """Return the time of its newest stored sample, or `BEFORE_ALL`."""
        return int(self.series.ending_at(AFTER_ALL, 1)["tag_ns"].max(initial=BEFORE_ALL))

    def at(self, epochs_ns: Array) -> Array:
        """Return its value, segment and flags at each of these epochs."""
        before_ns, after_ns = self.resampler.reach_ns()
        # Twice the reach, since the tags need not be exactly tau0 apart.
        start_ns, end_ns = int(epochs_ns[0]) - 2 * before_ns, int(epochs_ns[-1]) + 2 * after_ns
        samples = self.series.ending_at(AFTER_ALL, _NEWEST)
        if len(samples) and samples["tag_ns"][0] > start_ns:
            samples = self.series.read(self.series.slots_of(start_ns, end_ns))
        return self.resampler.at(samples, epochs_ns)


class WeightedSum:
    """The sum of a computed channel's inputs, at the epochs of one of them, the `lead`.

    The lead is the input with the longest tau0, and of several such the first by name.
    """

    def __init__(self, channel: ChannelSettings, series: Mapping[str, Series]) -> None:
        self.inputs = [
            Input(
                series[name],
                weight,
                Resampler(series[name].measurement, channel.tau0, channel.simultaneous),
            )
            for name, weight in sorted((channel.combine or {}).items())
        ]
        taus0_s = [one.series.measurement.tau0_s for one in self.inputs]
        self.lead = self.inputs[taus0_s.index(max(taus0_s))].series
        self.most_lead_samples = max(1, round(_MOST_READ * min(taus0_s) / max(taus0_s)))
        self._lead_slots_apart = round(channel.tau0 / max(taus0_s))

    def epochs_among(self, lead_samples: Array) -> Array:
        """Return those of the lead's samples whose times are epochs of the sum."""
        return lead_samples[lead_samples["slot"] % self._lead_slots_apart == 0]

    def at(self, lead_samples: Array) -> Array:
        """Return the sum at the epochs among these samples, where every input has a value.

        The slots count from an origin of their own. The segment is a hash of the inputs' segments,
        so it changes whenever one of them does.
        """
        epochs = self.epochs_among(lead_samples)
        rows = np.zeros(len(epochs), SAMPLE_COLUMNS)
        rows["tag_ns"], rows["slot"] = epochs["tag_ns"], epochs["slot"] // self._lead_slots_apart
        for one in self.inputs if len(rows) else ():
            found = one.at(rows["tag_ns"])
            rows["value"] += one.weight * found["value"]
            rows["segment"] = rows["segment"] * _HASH_FACTOR + found["segment"]
            rows["flags"] |= found["flags"]
        return rows[np.isfinite(rows["value"])]

    def again(self, stored: Array) -> Array:
        """Return the row that a stored sample came from, or no row if the inputs have lost it.

        `stored` holds one sample, or none.
        """
        if len(stored) == 0:
            return stored
        tag_ns = int(stored["tag_ns"][0])
        row = self.at(self.lead.read(self.lead.slots_of(tag_ns, tag_ns)))
        return row[row["value"] == stored["value"][0]]
