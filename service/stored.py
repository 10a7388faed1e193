"""Any stored span of a channel, judged as its rolling results are."""

from dataclasses import dataclass

import numpy as np

from ..analysis.compiled import Array
from ..analysis.leaving_out import leave_out
from ..analysis.outliers import CONTEXT, UNSETTLED, screen_all
from ..analysis.record import Window
from ..config.channel import ChannelSettings
from ..storage.annotations import Annotations
from ..storage.series import Series


@dataclass(frozen=True)
class StoredSpan:
    samples: Array  # SAMPLE_COLUMNS; an exclusion shows as the flag SET_ASIDE, and a new segment
    outliers: Array
    excluded: Array  # from the statistics, for any reason
    window: Window


def stored_span(series: Series, channel: ChannelSettings, slots: range) -> StoredSpan | None:
    """None if it holds no sample. Its memory goes with the slots, so bound them first."""
    if len(samples := series.bulk(slots)) == 0:
        return None
    verdicts = leave_out(
        samples,
        series.after(slots.stop - 1, UNSETTLED),
        np.isin(samples["slot"], outlier_slots(series, slots)),
        channel.outliers == "exclude",
        Annotations(series.journal).find("exclusion", series.channel),
    )
    samples, outliers, excluded = verdicts
    interpolate = channel.interpolate and series.measurement.kind == "phase"
    window = Window.whole(samples, series.measurement, outliers, excluded, interpolate)
    return StoredSpan(*verdicts, window)


def outlier_slots(series: Series, slots: range) -> list[int]:
    """Those on record, and among the newest samples, those that look so at present."""
    judged = max(series.judged_slot(), slots.start - 1)
    recorded = series.outlier_slots(slots.start - 1, min(judged, slots.stop - 1))
    if judged >= slots.stop - 1:
        return recorded
    newest = series.bulk(range(judged + 1, slots.stop))
    around = [series.ending_at(judged, CONTEXT), newest, series.after(slots.stop - 1, UNSETTLED)]
    found = screen_all(np.concatenate(around), series.measurement)[0][len(around[0]) :]
    return recorded + newest["slot"][found[: len(newest)]].tolist()
