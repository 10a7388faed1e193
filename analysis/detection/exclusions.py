"""The choice of which stored samples the statistics leave out."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...model.annotations import Annotation
from ...model.samples import OFF_SPACING, SET_ASIDE
from ..compiled import Array
from .outliers import UNSETTLED

_SEGMENTS_APART = 2**48  # further than any two stored segments are


def apply_exclusions(
    samples: Array,
    following: Array,
    outliers: Array,
    exclude_outliers: bool,
    exclusions: Sequence[Annotation],
) -> tuple[Array, Array, Array]:
    """Return the samples, their outliers and those to leave out, as `Rolling.write` takes them.

    `following` are the next `UNSETTLED` samples, or as many as there are. No term crosses an
    exclusion: whoever moved a cable has left a step in the phase.
    """
    tags_ns = samples["tag_ns"]
    if exclusions:
        samples = samples.copy()
    for exclusion in exclusions:
        samples["flags"][(exclusion.start_ns <= tags_ns) & (tags_ns <= exclusion.end_ns)] |= (
            SET_ASIDE
        )
        samples["segment"][tags_ns > exclusion.end_ns] += _SEGMENTS_APART
    set_aside = samples["flags"] & SET_ASIDE > 0
    outliers = outliers & ~set_aside
    excluded = set_aside | _off_spacing(samples, following) | outliers & exclude_outliers
    return samples, outliers, excluded


def _off_spacing(samples: Array, following: Array) -> Array:
    """Return which samples to leave out because readings did not come tau0 apart.

    They are the flagged ones, and those just before them, which it took to measure the spacing.
    """
    flagged = np.concatenate([samples["flags"], following["flags"]]) & OFF_SPACING
    if not flagged.any():
        return np.zeros(len(samples), bool)
    flagged = np.pad(flagged, (0, UNSETTLED))
    return sliding_window_view(flagged, UNSETTLED + 1)[: len(samples)].max(axis=1) > 0
