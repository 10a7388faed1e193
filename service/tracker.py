"""A channel's rolling results, kept up with the journal."""

import threading
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..analysis.compiled import Array
from ..analysis.leaving_out import leave_out
from ..analysis.outliers import CONTEXT, UNSETTLED, Screen
from ..analysis.rolling import Rolling
from ..analysis.summary import Request, blank, summarise
from ..config.channel import ChannelSettings
from ..model.mjd import mjd_of
from ..model.samples import OFF_SPACING
from ..model.stability import Stability
from ..storage.annotations import Annotations
from ..storage.series import BEFORE_ALL, Series

MOST_AT_ONCE = 20_000
_SAVE_EVERY_SLOTS = 1000  # verdicts that found nothing are cheaper to derive again than to store


class Tracker:
    """It reads only the journal, so it is rebuilt after a restart just as it is kept current."""

    def __init__(
        self, series: Series, channel: ChannelSettings, judged: Mapping[str, list[int]]
    ) -> None:
        self._series = series
        self._channel = channel
        self.revision = series.revision()
        self.exclusions = Annotations(series.journal).find("exclusion", series.channel)
        self._request = Request(dict.fromkeys(channel.statistics, channel.factors), channel.noise)
        factors = dict(self._request.factors)
        factors |= {name: [*more, *factors.get(name, [])] for name, more in judged.items()}
        self._rolling = Rolling(
            series.measurement,
            channel.longest_slots,
            factors,
            channel.interpolate,
        )
        last = series.last()
        self._resume_slot = last.slot if last else BEFORE_ALL
        self._judged_slot = series.judged_slot()
        before_window = last.slot - channel.longest_slots if last else BEFORE_ALL
        self._read_slot = min(self._judged_slot, before_window)
        self._screen = Screen(series.measurement, series.ending_at(self._judged_slot, CONTEXT))
        self._unsaved = None
        self._lock = threading.RLock()
        self._cached: dict[str, Stability] = {}
        self.newest_tag_ns: int | None = None
        self.off_spacing = False

    @property
    def rebuilding(self) -> bool:
        return self._read_slot < self._resume_slot

    def advance(self, most: int) -> int:
        """Take in more samples, up to `most` once rebuilt. Returns how many there were."""
        self._save_verdicts()
        samples = self._series.after(self._read_slot, MOST_AT_ONCE if self.rebuilding else most)
        if len(samples) == 0:
            return 0
        if samples["slot"][0] <= self._judged_slot:
            samples = samples[samples["slot"] <= self._judged_slot]
            outliers = np.isin(samples["slot"], self._series.outlier_slots(self._read_slot))
            self._write(samples, outliers)
            return len(samples)
        verdicts = self._screen.judge(samples)
        self._write(verdicts.samples, verdicts.outliers)
        if verdicts.settled:
            slots = verdicts.samples["slot"][: verdicts.settled]
            outlier_slots = slots[verdicts.outliers[: verdicts.settled]].tolist()
            if (
                outlier_slots
                or verdicts.events
                or slots[-1] >= self._judged_slot + _SAVE_EVERY_SLOTS
            ):
                self._unsaved = int(slots[-1]), outlier_slots, verdicts.events
                self._save_verdicts()
        return len(samples)

    def stability(self, window: str) -> Stability:
        with self._lock:
            if window not in self._cached:
                self._cached[window] = self.results(window, self._request)
            return self._cached[window]

    def results(self, window: str, request: Request) -> Stability:
        with self._lock:
            nothing = replace(blank(self._series.measurement, request), window=window)
            if self.rebuilding:
                return replace(nothing, warnings=["the results are being rebuilt from the journal"])
            if (span := self._rolling.span(self._channel.window_slots[window])) is None:
                return nothing
            stability = summarise(span, request)
            stability.window = window
            stability.start_mjd = mjd_of(self._series.tag_at(span.first_slot))
            stability.end_mjd = mjd_of(self._series.tag_at(span.last_slot))
            if self.off_spacing:
                stability.statistics, stability.lost_taus = nothing.statistics, {}
                stability.warnings = ["no results while the readings do not come tau0 apart"]
            return stability

    def _write(self, samples: Array, outliers: Array) -> None:
        following = self._series.after(int(samples["slot"][-1]), UNSETTLED)
        exclude = self._channel.outliers == "exclude"
        verdicts = leave_out(samples, following, outliers, exclude, self.exclusions)
        with self._lock:
            self._rolling.write(*verdicts)
            self._cached.clear()
            self._read_slot = int(samples["slot"][-1])
            self.newest_tag_ns = int(samples["tag_ns"][-1])
            self.off_spacing = bool(samples["flags"][-1] & OFF_SPACING)

    def _save_verdicts(self) -> None:
        """If the journal fails, they wait here for the next call."""
        if self._unsaved:
            with self._series.journal.transaction() as db:
                self._series.add_verdicts(db, *self._unsaved)
            self._judged_slot, self._unsaved = self._unsaved[0], None
