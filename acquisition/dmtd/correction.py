"""The correction of a dual mixer's samples, from the nominal beat to the measured one."""

import math
from copy import deepcopy
from itertools import pairwise

from ...config.channel import ChannelSettings, Mixer
from ...model.errors import TauwatchError
from ...model.mjd import SECOND_NS, mjd_of
from ...model.samples import SLOT_IN_DOUBT, TAG_IN_DOUBT, TAG_MOVED, Sample
from ...storage.series import Series
from .beat import Beat
from .pace import PaceMeter, PacePoint
from .spillovers import Steps
from .state import BeatState
from .warner import REMEDY, BeatWarner

_SHORT_GAP_SLOTS = 4  # across more, neither the cycles nor the size of a spillover are sure
_LEAST_NOISE = 1e-10  # of the period
_USUAL_NOISE = 1e-5  # of the period: it serves until there are steps to tell the noise
_UNTRUSTED_TAG = TAG_MOVED | TAG_IN_DOUBT | SLOT_IN_DOUBT
_DRIFT_OVER_NS = 30 * SECOND_NS
_SAVE_EVERY_NS, _SAVE_SOONEST_NS = 60 * SECOND_NS, 2 * SECOND_NS


class BeatCorrector:
    """The corrector of phase that was converted from intervals with the nominal beat.

    It leaves the whole periods to the unwrapper, and begins a segment where a step might be false.
    """

    def __init__(
        self,
        series: Series,
        channel: ChannelSettings,
        mixer: Mixer,
        earlier: list[Sample],
        multiplier: float,
    ) -> None:
        self._series, self._mixer, self._delay_s = series, mixer, channel.delay
        self._nominal_s, self._spacing_s = 1 / mixer.beat, channel.readings.tau0_s
        self._window_ns = round(max(channel.windows) * SECOND_NS)
        self.state = BeatState.load(series) or BeatState(self._nominal_s)
        self._saved, self._saved_ns, self._has_failed = deepcopy(self.state), 0, False
        self._steps = Steps(max(_LEAST_NOISE * self._nominal_s, channel.resolution or 0))
        self._beat = Beat(mixer, self._spacing_s, self.state, self._steps)
        self._last = earlier[-1] if earlier else None  # before this stage's own breaks
        self._breaks = 0
        self._drift_from = 0, self.state.period_s
        self._warner = BeatWarner(self._beat, mixer, self._window_ns)
        self._restart_pace()
        if earlier:
            self._resume(earlier, channel.readings_per_sample, multiplier)

    @property
    def beat_hz(self) -> float | None:
        """The measured beat, or None while nothing has shown it."""
        return 1 / self.state.period_s if self.state.is_measured else None

    @property
    def warnings(self) -> list[str]:
        """What casts doubt on the samples of the longest window. Any thread may read it."""
        start_ns = self._last.tag_ns - self._window_ns if self._last else 0
        return self._saved.warnings_since(mjd_of(start_ns))

    def correct(
        self, samples: list[Sample], is_tagged: bool, arrived_s: float | None
    ) -> list[Sample]:
        """Return `samples` as the measured beat gives them.

        `is_tagged` says that their tags are the source's own. Otherwise `arrived_s` is when the
        last of them arrived, or None if a timer asked for it.
        """
        corrected = []
        for sample in samples:
            self._follow_interval(sample)
            if is_tagged and not sample.flags & _UNTRUSTED_TAG:
                self._follow_tag(sample)
            elif arrived_s is not None and sample is samples[-1]:
                self._follow_pace(sample, arrived_s, None)
            corrected.append(self._corrected(sample))
        if samples:
            self._warner.update(samples[-1].tag_ns, len(samples))
        return corrected

    def save(self, flush: bool) -> None:
        """Save the state if it has changed: at once if a restart would make a step without it."""
        state, saved = self.state, self._saved
        if not self._last or state == saved:
            return
        moved_s = abs(state.period_s - saved.period_s)
        moved_s += abs(state.offset_cycles - saved.offset_cycles) * state.period_s
        is_news = state.warnings.keys() != saved.warnings.keys()
        is_news |= state.is_confirmed != saved.is_confirmed
        wait_ns = _SAVE_EVERY_NS
        if not self._has_failed and (is_news or moved_s > self._steps.noise_s):
            is_urgent = is_news or moved_s > 2 * self._beat.visible_s
            wait_ns = 0 if is_urgent and not self._beat.is_precise else _SAVE_SOONEST_NS
        oldest = self._series.pending[:1]
        if wait_ns and oldest and self._last.tag_ns - oldest[0].tag_ns > _SAVE_SOONEST_NS:
            wait_ns = math.inf  # the journal is held up, and would hold up the readings too
        if flush or abs(self._last.tag_ns - self._saved_ns) >= wait_ns:
            self._saved_ns, self._has_failed = self._last.tag_ns, False
            try:
                state.save(self._series)
                self._saved = deepcopy(state)
            except TauwatchError:  # the samples must not wait for a journal that fails
                self._has_failed = True

    def _resume(self, earlier: list[Sample], slots_apart: int, multiplier: float) -> None:
        """Take the last interval and the recent steps from the stored samples."""
        state, mixer = self.state, self._mixer
        changes_s = [
            mixer.sign * (b.value - a.value) * mixer.carrier * state.period_s
            for a, b in pairwise(earlier)
            if (b.slot, b.segment) == (a.slot + slots_apart, a.segment)
        ]
        mean_s = math.fsum(changes_s) / max(len(changes_s), 1)
        for change_s in changes_s:  # the noise of a change does not shrink with its length
            self._steps.add(mean_s / slots_apart + change_s - mean_s)
        try:
            self._beat.interval_s = float(earlier[-1].reading) * multiplier
        except ValueError:  # the reading is not a plain number
            cycles = mixer.sign * (earlier[-1].value + self._delay_s) * mixer.carrier
            self._beat.interval_s = (cycles - state.offset_cycles) % 1 * state.period_s
        self._beat.travel_s = math.inf if changes_s else 0.0

    def _restart_pace(self) -> None:
        self._pace = PaceMeter(max(round(self._spacing_s / self._nominal_s), 1) * self._nominal_s)
        self._first_tag_ns: int | None = None
        self._tag_resolution_ns = 0
        self._unwrapped_s = 0.0
        self._beat.forget_pace()

    def _follow_interval(self, sample: Sample) -> None:
        """Take note of a sample's interval, and of any spillover since the last one."""
        beat, last, state = self._beat, self._last, self.state
        cycles = (sample.value + self._delay_s) * self._mixer.carrier
        interval_s = (cycles if self._mixer.sign > 0 else 1 - cycles) * self._nominal_s
        if last and sample.segment == last.segment:
            slots, change_s = sample.slot - last.slot, interval_s - beat.interval_s
            spills = round((slots * self._steps.usual_s - change_s) / state.period_s)
            if slots <= _SHORT_GAP_SLOTS:
                self._follow_step(sample, interval_s, slots, spills)
            else:
                self._cross_gap(sample, slots, spills)
        else:
            beat.travel_s = 0.0
            self._restart_pace()
        beat.interval_s, self._last = interval_s, sample

    def _follow_step(self, sample: Sample, interval_s: float, slots: int, spills: int) -> None:
        beat, steps = self._beat, self._steps
        change_s = interval_s - beat.interval_s
        if spills and not steps.is_known:
            if abs(change_s + spills * self.state.period_s) > _USUAL_NOISE * self._nominal_s:
                self._begin_segment()
                self._unwrapped_s += slots * steps.usual_s
                return
        elif abs(spills) == 1 and spills * change_s < 0:
            spillover = steps.spillover(beat.interval_s, interval_s, slots)
            beat.spill(spillover, sample.tag_ns / SECOND_NS)
        elif spills:
            self._cross_unmeasured(sample)
        change_s += spills * self.state.period_s
        steps.add(change_s / slots)
        beat.travel_s += change_s
        self._unwrapped_s += change_s

    def _cross_gap(self, sample: Sample, slots: int, spills: int) -> None:
        """Begin a segment after a long gap, if an error of the period could leave a step in it."""
        beat = self._beat
        beat.travel_s += slots * self._steps.usual_s
        if self.state.drift * slots * self._spacing_s > 2 * beat.visible_s:
            self._begin_segment()
            text = "the offset oscillator wanders, and could not be followed through a gap"
            self._warner.warn_of_break(sample.tag_ns, text, "lock the offset oscillator")
        elif spills:
            self._cross_unmeasured(sample)
        self._restart_pace()

    def _cross_unmeasured(self, sample: Sample) -> None:
        """Begin a segment at a spillover of unseen size, unless the period is well known."""
        is_known = self.state.is_confirmed or self._beat.is_precise
        if not is_known or self._warner.has_wander:
            self._begin_segment()
            text = "the interval spilled over in a gap, and the beat is not known well enough"
            self._warner.warn_of_break(sample.tag_ns, text, REMEDY)

    def _follow_tag(self, sample: Sample) -> None:
        if self._first_tag_ns is None:
            self._first_tag_ns = sample.tag_ns
        since_ns = sample.tag_ns - self._first_tag_ns
        self._tag_resolution_ns = math.gcd(self._tag_resolution_ns, since_ns)
        self._follow_pace(sample, since_ns / SECOND_NS, self._tag_resolution_ns / SECOND_NS)
        from_ns, from_period_s = self._drift_from
        if not self._beat.is_precise:
            self._drift_from = 0, self.state.period_s
        elif sample.tag_ns - from_ns > _DRIFT_OVER_NS:
            change_s = abs(self.state.period_s - from_period_s) - self._steps.noise_s
            drift = change_s * SECOND_NS / (sample.tag_ns - from_ns) if from_ns else 0.0
            # The recent peak serves, since a wander stands still at its turning points.
            self.state.drift = max(drift, 0.98 * self.state.drift)
            self._drift_from = sample.tag_ns, self.state.period_s

    def _follow_pace(self, sample: Sample, time_s: float, resolution_s: float | None) -> None:
        if self._pace.add(PacePoint(sample.slot, time_s, self._unwrapped_s), resolution_s):
            is_tagged = resolution_s is not None
            self._beat.follow_pace(self._pace, is_tagged, sample.tag_ns / SECOND_NS)

    def _corrected(self, sample: Sample) -> Sample:
        """Return the newest sample with the period in use, and in a new segment if need be."""
        beat, state, mixer = self._beat, self.state, self._mixer
        if beat.unexplained_s is not None:
            step_s = abs(beat.unexplained_s) / state.period_s / mixer.carrier
            self._begin_segment()
            text = (
                f"a spillover left a step of {step_s:.2g} s, which is either an error of the beat "
                "or a jump of the clock"
            )
            self._warner.warn_of_break(
                sample.tag_ns, text, f"the beat is now {1 / state.period_s:.8g} Hz"
            )
        elif beat.was_far_off:
            self._begin_segment()
            text = f"the beat was measured to be {1 / state.period_s:.8g} Hz"
            self._warner.warn_of_break(
                sample.tag_ns, text, "the phase before that is slightly out of scale"
            )
        cycles = beat.interval_s / state.period_s - beat.interval_s / self._nominal_s
        value_s = sample.value + mixer.sign * (cycles + state.offset_cycles) / mixer.carrier
        return sample._replace(value=value_s, segment=sample.segment + self._breaks)

    def _begin_segment(self) -> None:
        self._breaks += 1
        self._beat.travel_s, self._beat.unexplained_s, self._beat.was_far_off = 0.0, None, False
