"""The search for the clock, channel or instrument at fault behind an alert.

A part is blamed for a change that its other channels, the witnesses, show too. It is cleared if
they lack that change.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from itertools import zip_longest

from ...alerts.findings import NO_FINDING, Blame, Finding
from ...analysis.clocks.witnesses import MOST_SLOTS_APART, Answer
from ...model.clock import Clock
from ...model.compliance import Check
from ...model.events import Event
from ...model.mjd import SECOND_NS
from .changes import NOISE, SAME_RISE_S, Change, newest_stored_s, rise_behind, shift_at
from .monitor import ChannelMonitor

PATIENCE_S = 2.0  # for the samples of the other channels

# When very many channels fail at once, the rest go by the others' findings after this time.
# Without `clocks`, a channel's rounds may have taken more of an alert's 5 s already.
_GIVE_UP_S, _GIVE_UP_WITHOUT_CLOCKS_S = 2.5, 1.0
_VISITS_AWAITED = 4
_MOST_DENIALS, _MOST_OTHERS = 3, 8  # answers, after which no more witnesses are asked
ARRIVALS_APART_S = 4.0  # at most, as the analysis loop sees the last samples of one instrument

Witness = tuple[ChannelMonitor, int]
"""A channel, and the sign with which it shows a change of the part that it shares."""
Survey = Counter[Answer]
Surveys = dict[tuple[str, str], tuple[float, Survey]]
"""By part and kind of change: the time of the last change that it showed, and the answers."""


class FaultFinder(Blame):
    """The search for the fault behind the alerts of the channel `name`.

    All the finders of a lab share one `surveys`, so that the channels of a reference that fails do
    not each ask all the others.
    """

    def __init__(
        self,
        name: str,
        monitors: Callable[[], Mapping[str, ChannelMonitor]],
        surveys: Surveys,
        clock: Clock,
    ) -> None:
        self._name = name
        self._monitors = monitors
        self._surveys = surveys
        self._clock = clock

    def for_failure(self, check: Check) -> Iterator[Finding | None]:
        if not (layout := self._layout()):
            yield NO_FINDING
            return
        own = layout.own
        failed_s = _newest_s(own)
        if own.settings.select:
            yield from self._await_visits(layout, failed_s)
            layout = _Layout(own, self._monitors(), failed_s)
        began_s = self._clock().monotonic_s
        first_witnesses = [some[0][0] for some in (*layout.sides, layout.twins) if some]
        give_up_s = _GIVE_UP_S if first_witnesses else _GIVE_UP_WITHOUT_CLOCKS_S
        tau0_s = own.settings.tau0
        finding = NO_FINDING
        # The first look is at the samples that failed. The second has a few more to go by.
        for end_s in (failed_s + tau0_s / 2, failed_s + (MOST_SLOTS_APART + 1.5) * tau0_s):
            while True:
                yield None  # at first too, so that all channels are checked before the costly part
                waited_s = self._clock().monotonic_s - began_s
                stored_s = min(map(newest_stored_s, first_witnesses), default=end_s)
                if waited_s >= PATIENCE_S or stored_s >= end_s - tau0_s:
                    break
            if waited_s <= give_up_s:
                finding = self._find(layout, rise_behind(own, check, end_s))
            else:
                finding = self._guess(own, failed_s)
            if finding.suspects or waited_s >= PATIENCE_S or not first_witnesses:
                break
        yield finding

    def for_jump(self, jump: Event) -> Finding:
        layout = self._layout()
        return self._find(layout, shift_at(layout.own, jump)) if layout else NO_FINDING

    def for_change(self, change: Change) -> Finding:
        """Return the finding on a change that the channel is known to have made."""
        layout = self._layout()
        return self._find(layout, change) if layout else NO_FINDING

    def for_silence(self) -> Finding:
        monitors = self._monitors()
        if (own := monitors.get(self._name)) is None:
            return NO_FINDING
        if (instrument := own.settings.instrument) is None:
            return NO_FINDING
        least_s = (own.silent_s or math.inf) - own.settings.tau0 - ARRIVALS_APART_S
        silences_s = [m.silent_s for m in monitors.values() if m.settings.instrument == instrument]
        if any(silent_s is not None and silent_s < least_s for silent_s in silences_s):
            return Finding((f"channel {self._name}",))
        return Finding((f"instrument {instrument}",))

    def _await_visits(self, layout: "_Layout", failed_s: float) -> Iterator[None]:
        """Wait until a few witnesses have been read since the failure, for one round at most.

        In a scan, the others' newest samples may all be from before the fault.
        """
        witnesses = {
            w for some in (*layout.sides, layout.twins, layout.neighbours) for w, _ in some
        }
        needed = min(_VISITS_AWAITED, len(witnesses))
        until_s = self._clock().monotonic_s + layout.own.settings.tau0
        while self._clock().monotonic_s < until_s:
            if sum(_newest_s(witness) >= failed_s for witness in witnesses) >= needed:
                return
            yield None

    def _layout(self) -> "_Layout | None":
        """Return the channel's witnesses, or None if it has none."""
        monitors = self._monitors()
        if self._name not in monitors:
            return None
        layout = _Layout(monitors[self._name], monitors)
        return layout if any([*layout.sides, layout.twins, layout.neighbours]) else None

    def _find(self, layout: "_Layout", change: Change | None) -> Finding:
        """Return where the witnesses place a change. Without a change, nothing is blamed."""
        if change is None:
            return NO_FINDING
        change = change._replace(ask=cache(change.ask))
        clocks, instrument = layout.own.settings.clocks or [], layout.own.settings.instrument
        surveys = {
            clock: self._survey(f"clock {clock}", witnesses, change)
            for clock, witnesses in zip(clocks, layout.sides, strict=True)
        }
        if blamed := [clock for clock in clocks if _all_show(surveys[clock])]:
            if len(blamed) > 1:
                return NO_FINDING
            if instrument and layout.shares_its_input(blamed[0]):
                return Finding.in_clock_or_instrument(blamed[0], instrument)
            return Finding.in_clock(blamed[0])
        left = [clock for clock in clocks if not _is_cleared(surveys[clock])]
        twins = _ask(layout.twins, change)
        if len(left) == 1 and _all_show(twins):
            return Finding.in_clock(left[0])
        neighbours = self._survey(f"instrument {instrument}", layout.neighbours, change)
        changed = neighbours[Answer.SIMILAR] + neighbours[Answer.SEPARATE]
        likely = [clock for clock in left if _in_favour(surveys[clock]) > 1]
        is_common = neighbours[Answer.SAME] or (changed > 1 and not neighbours[Answer.ABSENT])
        if instrument and is_common:
            if len(shared := [c for c in left if layout.shares_its_input(c)] or likely) == 1:
                return Finding.in_clock_or_instrument(shared[0], instrument)
            return Finding.in_instrument(instrument)
        if len(likely) == 1:
            return Finding.likely_in_clock(likely[0])
        if clocks and not twins[Answer.SAME] and (not left or _is_cleared(twins)):
            return Finding.in_channel(self._name)
        if len(left) == 1 and not surveys[left[0]][Answer.SAME]:
            return Finding.in_clock_or_channel(left[0], self._name)
        return NO_FINDING

    def _guess(self, own: ChannelMonitor, failed_s: float) -> Finding:
        """Return the part of this channel that others have just found noisy. It reads nothing."""

        def is_suspect(part: str) -> bool:
            time_s, survey = self._surveys.get((part, NOISE), (0.0, Survey()))
            return abs(time_s - failed_s) <= SAME_RISE_S and _in_favour(survey) > 1

        for clock in own.settings.clocks or []:
            if is_suspect(f"clock {clock}"):
                return Finding.likely_in_clock(clock)
        if own.settings.instrument and is_suspect(f"instrument {own.settings.instrument}"):
            return Finding.in_instrument(own.settings.instrument)
        return NO_FINDING

    def _survey(self, part: str, witnesses: list[Witness], change: Change) -> Survey:
        """Return the answers of a part's witnesses, of which one will do for a known change."""
        time_s, known = self._surveys.get((part, change.kind), (0.0, None))
        is_recent = abs(time_s - change.time_s) <= change.lasts_s
        if known and is_recent and _in_favour(_ask(witnesses, change._replace(most_witnesses=1))):
            return known
        survey = _ask(witnesses, change)
        # The first survey is kept, so that one odd channel does not speak for the rest.
        if _showing(survey) and not is_recent:
            self._surveys[part, change.kind] = change.time_s, survey
        return survey


class _Layout:
    """The channels that share a part with one channel.

    A scanned one that has had no visit since `since_s` is left out.
    """

    def __init__(
        self, own: ChannelMonitor, monitors: Mapping[str, ChannelMonitor], since_s: float = 0.0
    ) -> None:
        self.own = own
        clocks, instrument = own.settings.clocks or [], own.settings.instrument
        self.sides: list[list[Witness]] = [[] for _ in clocks]  # with each clock, but not both
        self.twins: list[Witness] = []  # with both its clocks
        self.neighbours: list[Witness] = []  # on its instrument
        # A computed channel only repeats what its inputs say.
        measured = (other for other in monitors.values() if not other.settings.combine)
        others = [other for other in measured if not (other is own or other.may_be_stuck)]
        others = [one for one in others if not one.settings.select or _newest_s(one) >= since_s]
        if own.settings.select:  # those that are read just after it see most of the same noise
            others.sort(key=lambda other: (_newest_s(other) - _newest_s(own)) % own.settings.tau0)
        elif own.settings.tau0 > ARRIVALS_APART_S:  # those that are read later lack the last sample
            others.sort(key=lambda other: -_newest_s(other))
        for other in _by_turns([other for other in others if not other.settings.is_auxiliary]):
            theirs = other.settings.clocks or []
            shared = [side for side, clock in enumerate(clocks) if clock in theirs]
            sign = 1
            if shared:
                sign = 1 if theirs[shared[0]] == clocks[shared[0]] else -1
                (self.twins if len(shared) > 1 else self.sides[shared[0]]).append((other, sign))
            if instrument and other.settings.instrument == instrument:
                self.neighbours.append((other, sign))

    def shares_its_input(self, clock: str) -> bool:
        """Say whether all of a clock's channels are on one switch, and so on one cable from it."""
        settings = self.own.settings
        witnesses = self.sides[(settings.clocks or []).index(clock)]
        instruments = {witness.settings.instrument for witness, _ in witnesses}
        return bool(settings.select) and instruments == {settings.instrument}


def _newest_s(monitor: ChannelMonitor) -> float:
    """Return the time of the newest sample in the channel's results, or 0."""
    return (monitor.results.newest_tag_ns or 0) / SECOND_NS


def _by_turns(monitors: list[ChannelMonitor]) -> list[ChannelMonitor]:
    """Return the channels with their instruments taking turns, so that a few speak for all."""
    by_instrument: dict[str | None, list[ChannelMonitor]] = defaultdict(list)
    for monitor in monitors:
        by_instrument[monitor.settings.instrument].append(monitor)
    return [monitor for turn in zip_longest(*by_instrument.values()) for monitor in turn if monitor]


def _ask(witnesses: list[Witness], change: Change) -> Survey:
    """Ask the witnesses in turn, until more answers are unlikely to alter the outcome."""
    survey = Survey()
    for witness in witnesses:
        survey[change.ask(*witness)] += 1
        showing = _showing(survey)
        if showing >= change.most_witnesses or (survey[Answer.SAME] and not _all_show(survey)):
            break
        if survey[Answer.ABSENT] >= _MOST_DENIALS or survey.total() - showing >= _MOST_OTHERS:
            break
    return survey


def _showing(survey: Survey) -> int:
    """Return the number of witnesses that show the change, or may do."""
    return survey[Answer.SAME] + survey[Answer.SIMILAR]


def _in_favour(survey: Survey) -> int:
    """Return the number of witnesses that may show the change, or 0 if any speaks against it."""
    return 0 if survey[Answer.ABSENT] or survey[Answer.SEPARATE] else _showing(survey)


def _all_show(survey: Survey) -> bool:
    return bool(survey[Answer.SAME] and _in_favour(survey))


def _is_cleared(survey: Survey) -> bool:
    return bool(survey[Answer.ABSENT]) and not survey[Answer.SAME]
