"""Samples as the outlier detector sees them: as frequency values, in runs."""

import math
from typing import NamedTuple

import numpy as np

from ...model.events import JumpSizes
from ...model.measurement import Measurement
from ..compiled import Array
from .neighbours import EARLIER_NEIGHBOURS, Suspect


class Trace(NamedTuple):
    """Samples as the detector sees them. Frequency is in the values' unit, for phase per slot."""

    samples: Array
    values: Array  # NaN where the slot is in doubt
    frequency: Array  # of phase, from the sample before; NaN at the start of a run
    # A value across a short gap is a mean, which thins out a bad reading as well as the noise.
    weights: Array  # by which to scale each value's distance from the level
    joined: Array  # whether each sample is in one run with the one before it
    measurement: Measurement
    sizes: JumpSizes

    @property
    def is_phase(self) -> bool:
        return self.measurement.kind == "phase"

    @property
    def phase_size(self) -> float:
        """The configured size of a phase jump, as the frequency value that makes one."""
        if self.measurement.is_gap_free_frequency:
            return self.sizes.phase_s / self.measurement.tau0_s
        return self.sizes.phase_s if self.is_phase else math.inf

    @property
    def frequency_size(self) -> float:
        """The configured size of a frequency jump, in the unit of the frequency values."""
        return self.sizes.frequency * (self.measurement.tau0_s if self.is_phase else 1.0)

    def mean_offset_before(self, onset: Suspect) -> float:
        """Return how far the mean of its neighbours is from their level, without the far ones.

        The level is a median, which for a sawtooth is the slope of the ramp.
        """
        earlier = self.frequency[: onset.position - 1][-EARLIER_NEIGHBOURS:]
        offsets = earlier - onset.neighbours.level
        near = offsets[np.abs(offsets) <= onset.reach]
        return float(near.mean()) if len(near) else 0.0
