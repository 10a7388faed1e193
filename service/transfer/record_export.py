"""A channel's span as the Python client gets it: the values that its statistics use."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ...analysis.compiled import Array
from ...analysis.stability.summary import sampling_warnings
from ...config.channel import ChannelSettings
from ...formats.record_stream import encoded_end, encoded_piece
from ...model.samples import OFF_EPOCH, SAMPLE_COLUMNS, SET_ASIDE
from ...storage.series import Series
from ..channels.span import MarkedSamples, jump_sizes, pieces_of_span


def streamed_record(
    series: Series, slots: range, channel: ChannelSettings, clean: bool, warnings: list[str]
) -> Iterator[bytes]:
    """Yield the record in pieces of a bounded size.

    If `clean`, the samples that the channel's statistics leave out are NaN, and the gaps that they
    fill are filled.
    """
    fills_gaps = clean and channel.interpolate and series.measurement.kind == "phase"
    filler, counts, off_epoch = _GapFiller(), Counter[str](), 0
    exclude_outliers, sizes = channel.outliers == "exclude", jump_sizes(channel)
    for piece in pieces_of_span(series, slots, exclude_outliers, sizes=sizes):
        counts.update(_counts(piece, clean))
        samples = piece.samples.copy()
        off_epoch += int(np.count_nonzero(samples["flags"] & OFF_EPOCH))
        if clean:
            samples["value"][piece.excluded] = np.nan
        yield encoded_piece(filler.filled(samples) if fills_gaps else samples)
    yield encoded_piece(filler.newest)
    counts["isolated phase gaps filled by interpolation"] = filler.count
    warnings = warnings + [f"{what}: {count}" for what, count in counts.items() if count]
    warnings += sampling_warnings(off_epoch, series.measurement)
    settings = {"gaps": channel.gaps, "noise": channel.noise, "remove": channel.remove}
    if channel.remove:
        warnings.append(f'by default the statistics take the channel\'s remove="{channel.remove}"')
    name = series.channel
    yield encoded_end(name, series.measurement, {} if channel.is_auxiliary else settings, warnings)


def _counts(piece: MarkedSamples, clean: bool) -> dict[str, int]:
    """Return how many samples are doubtful, by the words that say why and what became of them."""
    fate = "left out" if clean else "kept"
    in_exclusion = piece.samples["flags"] & SET_ASIDE > 0
    misplaced = piece.excluded & ~piece.outliers & ~in_exclusion
    which = {
        "outliers left out": piece.outliers & piece.excluded & clean,
        "outliers kept": piece.outliers & ~(piece.excluded & clean),
        f"excluded samples {fate}": in_exclusion,
        f"samples {fate} whose spacing or slot is in doubt": misplaced,
    }
    return {what: int(flags.sum()) for what, flags in which.items()}


class _GapFiller:
    """Fills each gap of one slot within a segment with the mean of its neighbours.

    It holds back the newest sample, since the next piece may show that it is such a gap.
    """

    def __init__(self) -> None:
        self.count = 0
        self.newest = self._last_used = np.zeros(0, SAMPLE_COLUMNS)

    def filled(self, new: Array) -> Array:
        """Return the next samples, with their gaps filled."""
        used = np.concatenate([self._last_used, new[~np.isnan(new["value"])]])
        is_gap = (np.diff(used["slot"]) == 2) & (np.diff(used["segment"]) == 0)
        middles, after = used[:-1][is_gap], used[1:][is_gap]
        middles["slot"] += 1
        middles["tag_ns"] += (after["tag_ns"] - middles["tag_ns"]) // 2
        middles["value"] = (middles["value"] + after["value"]) / 2
        samples = np.concatenate([middles, self.newest, new])
        samples = samples[np.unique(samples["slot"], return_index=True)[1]]  # the first of each
        self.count += len(middles)
        self._last_used, self.newest = used[-1:], samples[-1:]
        return samples[:-1]
