"""The time line of an instrument's tags, and the slots of the tags that stray from it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ...model.mjd import DAY_NS, FUTURE_NS, LONGEST_STOP_NS, SECOND_NS
from ...model.samples import OFF_SPACING, SLOT_IN_DOUBT, TAG_IN_DOUBT, Sample
from ..host_clock import SETTLING_S, HostTime
from ..witnesses import Witness
from .assigner import ON_GRID_S, is_on_grid
from .continuity import LONGEST_DETOUR_NS, Continuity, Detour
from .pace import Pace

GPS_ROLLOVER_NS = 1024 * 7 * DAY_NS

_CONFIRMING = 100  # readings in step, before a leap that no clock supports is believed
_USABLE_AFTER = 1000  # strays in step, which are too many to leave unjudged
_LONGEST_SKIP = 10  # slots between strays that are still in step
_LOST_AFTER = 31  # readings in a row that have no place, before the channel says so
_WITNESS_PERIODS, _SHORTEST_WITNESS_S = 5, 30.0


class Placement(NamedTuple):
    """The place of a reading: so many slots after the last sample."""

    slot_step: int
    flags: int = 0
    is_break: bool = False


_NEXT = Placement(1)


class _Arrival(NamedTuple):
    """A reading that is to be placed, with all that its place depends on."""

    base: Sample
    last: Sample
    tags_ns: list[int]  # of its whole batch
    position: int  # in that batch
    time: HostTime

    @property
    def tag_ns(self) -> int:
        return self.tags_ns[self.position]

    @property
    def following(self) -> int:
        """How many readings arrived together with it, and after it."""
        return len(self.tags_ns) - self.position - 1

    @property
    def is_in_base_segment(self) -> bool:
        return self.last.segment == self.base.segment


@dataclass
class _Run:
    """Strays that are in step with each other."""

    count: int = 0
    is_usable: bool = False  # their slots are known, or they have a segment of their own
    pace: Pace = field(default_factory=Pace)


class _Gap(NamedTuple):
    """A gap for which there is only the word of the tags."""

    before: Sample
    after_slot: int


class TagLine:
    """The line that a channel's tags have followed, which ends at the sample `base`.

    A tag strays if it goes back, or if it leaps ahead and other evidence contradicts it. Strays
    take the next slots. When the tags come back, their slots are counted from `base` again, so the
    strays cost only themselves.
    """

    def __init__(
        self, tau0_s: float, base: Sample | None, last: Sample | None, continuity: Continuity
    ) -> None:
        self.base = base
        self._tau0_s = tau0_s
        self._continuity = continuity
        self._pace = Pace()
        self._has_moved = self._has_resumed = False  # in this batch; since the start
        self._strays = self._lost = 0  # in a row; and those of them that are in step with nothing
        self._gap: _Gap | None = None
        self._run: _Run | None = None
        if last and last != base:
            self._run = _Run(1, is_usable=not last.flags & SLOT_IN_DOUBT)

    def place(self, last: Sample, tags_ns: list[int], position: int, time: HostTime) -> Placement:
        """Return the place of the reading at `position` in a batch that has these tags."""
        base, run = self.base or last, self._run
        steps = self._steps(base, tags_ns[position])
        if not run and steps == 1:
            self._lost = 0
            return _NEXT
        new = _Arrival(base, last, tags_ns, position, time)
        if run and not self._is_in_step(run, new):
            run = None
        keeps_its_offset = run and run.is_usable and new.is_in_base_segment
        if not self._run and steps < 1 and self._is_crowded(new):
            placement = Placement(1, is_break=True)
        elif steps >= 1 and not keeps_its_offset and self._is_believable(new, run):
            placement = self._on_line(new, run)
        else:
            placement = (run and self._after_false_gap(new)) or self._astray(new, run)
        is_lost = not run and (placement.is_break or placement.flags & SLOT_IN_DOUBT)
        self._lost = self._lost + 1 if is_lost else 0
        if self._lost >= _LOST_AFTER:  # or old results would go on passing for new ones
            return placement._replace(flags=placement.flags | OFF_SPACING)
        return placement

    def follow(self, sample: Sample) -> None:
        """Take note of the sample that was made of the last placement."""
        if not sample.flags & TAG_IN_DOUBT:
            self.base, self._run, self._has_moved, self._has_resumed = sample, None, True, True
            self._strays = 0

    def end_batch(self, last: Sample, now_s: float) -> Witness | None:
        """Take note of when `last` arrived, and return the time by the tags if they are live."""
        if self._has_moved and self.base:
            self._pace.add(self.base.tag_ns + self._span_ns(self.base, last), now_s)
        self._has_moved, pace = False, self._run.pace if self._run else self._pace
        if self._run:
            pace.add(last.tag_ns, now_s)
        lasts_s = max(_WITNESS_PERIODS * self._tau0_s, _SHORTEST_WITNESS_S)
        is_adrift = self._strays >= _LOST_AFTER and not last.flags & SLOT_IN_DOUBT
        if pace.newest and (pace.is_live or (is_adrift and self._pace.is_live)):
            return Witness(pace.newest, lasts_s, is_astray=self._run is not None)
        return None

    def _steps(self, before: Sample, tag_ns: int) -> int:
        return round((tag_ns - before.tag_ns) / SECOND_NS / self._tau0_s)

    def _span_ns(self, before: Sample, after: Sample) -> int:
        return round((after.slot - before.slot) * self._tau0_s * SECOND_NS)

    def _step_by_tag(self, new: _Arrival) -> int:
        """Return the slots since the last sample, if the reading's tag is on the line."""
        return new.base.slot + self._steps(new.base, new.tag_ns) - new.last.slot

    def _is_crowded(self, new: _Arrival) -> bool:
        """Return whether a tag that is less than tau0 after the last seems to be right."""
        following_ns = new.tags_ns[new.position + 1 : new.position + 2]
        leaves_its_slot = any(self._steps(new.base, tag_ns) == 2 for tag_ns in following_ns)
        return new.tag_ns > new.last.tag_ns and not (leaves_its_slot or self._step_by_arrival(new))

    def _is_in_step(self, run: _Run, new: _Arrival) -> bool:
        """Return whether the reading goes on from the last of a run of strays."""
        if (steps := self._steps(new.last, new.tag_ns)) < 1:
            return False
        if run.pace.newest is None and not self._has_resumed:  # it began before a restart
            return new.tag_ns - new.last.tag_ns <= LONGEST_STOP_NS
        return steps <= _LONGEST_SKIP or run.pace.allows(new.tag_ns, new.time.now.monotonic_s)

    def _is_believable(self, new: _Arrival, run: _Run | None) -> bool:
        """Return whether a tag that is later than the base's is on the line, after any gap."""
        now, skipped = new.time.now, self._step_by_tag(new) - 1
        if skipped <= 0:
            return True
        if self._pace.is_live:
            return self._pace.allows(new.tag_ns, now.monotonic_s)
        if self._comes_back(new, 1 if skipped <= _LONGEST_SKIP else _USABLE_AFTER):
            return False
        in_step = (run.count if run else 0) + 1 + new.following
        is_future = new.tag_ns > now.utc_ns + FUTURE_NS
        if new.tag_ns - new.base.tag_ns > LONGEST_STOP_NS:
            is_recent = now.utc_ns - new.tag_ns < DAY_NS
            is_likely = is_recent or not self._has_resumed or in_step >= _CONFIRMING
            return new.time.is_on_line and is_likely and not is_future
        is_host_behind = new.base.tag_ns > now.utc_ns + FUTURE_NS
        if is_future and skipped > _LONGEST_SKIP and not is_host_behind:
            return in_step >= (_CONFIRMING if self._has_resumed else 2)
        return True

    def _comes_back(self, new: _Arrival, within: int) -> bool:
        """Return whether one of the next readings of the batch goes on from before the leap."""
        base, taken = new.base, new.last.slot - new.base.slot
        later_tags_ns = new.tags_ns[new.position + 1 : new.position + 1 + within]
        return any(
            base.tag_ns < later_ns < new.tag_ns + self._tau0_s * SECOND_NS / 2
            and (ahead == 1 or self._steps(base, later_ns) <= taken + ahead + _LONGEST_SKIP)
            for ahead, later_ns in enumerate(later_tags_ns, 1)
        )

    def _on_line(self, new: _Arrival, run: _Run | None) -> Placement:
        """Return the place of a tag that is on the line. `run` is any that it goes on from."""
        step = self._step_by_tag(new)
        if not self._pace.is_live and step > (_LONGEST_SKIP if self._has_resumed else 1):
            self._gap = _Gap(new.base, new.last.slot + step)
        if step >= 1 and new.is_in_base_segment:
            return Placement(step)
        if step >= 1:  # after strays that had a segment of their own
            is_short = self._span_ns(new.base, new.last) < LONGEST_DETOUR_NS
            if is_short and not run:
                self._continuity.detours.append(Detour(new.base, new.tag_ns, True))
            return Placement(step, is_break=True)
        # Strays have taken its slot, as when a clock is set back or an old line comes again.
        if run and run.is_usable:
            return Placement(self._steps(new.last, new.tag_ns))
        if by_arrival := self._step_by_arrival(new):
            return Placement(by_arrival)
        goes_on = new.is_in_base_segment and self._continuity.is_harmless(1 - step)
        return Placement(1, is_break=not goes_on)

    def _after_false_gap(self, new: _Arrival) -> Placement | None:
        """Return the place of a reading whose run shows that the last gap was counted too long.

        That is a run that goes back to where the tags would be after a shorter gap.
        """
        if (gap := self._gap) is None or new.tag_ns > new.base.tag_ns + self._span_ns(
            new.base, new.last
        ):
            return None
        step, now = self._steps(new.last, new.tag_ns), new.time.now
        since_gap, true_steps = (
            new.last.slot + step - gap.after_slot,
            self._steps(gap.before, new.tag_ns),
        )
        is_recent = since_gap <= max(_USABLE_AFTER, SETTLING_S / self._tau0_s)
        line_ns = self._pace.due_ns(now.monotonic_s) or new.base.tag_ns
        has_hosts_support = abs(line_ns - now.utc_ns) < min(FUTURE_NS, abs(new.tag_ns - now.utc_ns))
        if true_steps <= since_gap or not is_recent or has_hosts_support:
            return None
        false_slots = new.last.slot + step - gap.before.slot - true_steps
        self._gap, self._pace = None, Pace()
        is_slight = false_slots * self._tau0_s * SECOND_NS <= FUTURE_NS
        if is_slight and self._continuity.is_harmless(false_slots):
            return Placement(step)
        self._continuity.detours.append(Detour(gap.before, new.tag_ns, True, false_slots))
        return Placement(step, is_break=True)

    def _astray(self, new: _Arrival, run: _Run | None) -> Placement:
        """Return the place of a stray. It is left out of the statistics while that is a guess."""
        step, is_break = self._steps(new.last, new.tag_ns) if run else 1, False
        run = self._run = run or _Run()
        run.count, self._strays = run.count + 1, self._strays + 1
        is_base_wrong = run.count > 1 and self._is_base_wrong(new)
        if not run.is_usable:
            # One stray alone could be an old line that came again, just when a new one was due.
            known = self._step_by_rollover(new) or (self._strays > 1 and self._step_by_arrival(new))
            is_overdue = run.pace.is_live or run.count >= _USABLE_AFTER or is_base_wrong
            step, is_break = known or step, is_overdue and not known
            run.is_usable = bool(known) or is_overdue
        if not run.is_usable:
            return Placement(step, TAG_IN_DOUBT | SLOT_IN_DOUBT)
        if is_base_wrong or (run.pace.is_live and self._is_plausible(new)):
            self._pace = run.pace  # the run becomes the line
            return Placement(step, 0, is_break)
        return Placement(step, TAG_IN_DOUBT, is_break)

    def _step_by_rollover(self, new: _Arrival) -> int:
        """Return the slots since the last sample if the tag is whole GPS rollovers off, or 0."""
        rollovers = round((new.tag_ns - new.base.tag_ns) / GPS_ROLLOVER_NS)
        true = new._replace(tags_ns=[new.tag_ns - rollovers * GPS_ROLLOVER_NS], position=0)
        step = self._step_by_tag(true)
        is_near = 1 <= step <= LONGEST_STOP_NS / SECOND_NS / self._tau0_s
        if rollovers and is_near and new.is_in_base_segment and self._is_believable(true, None):
            return step
        return 0

    def _step_by_arrival(self, new: _Arrival) -> int:
        """Return the slots since the last sample if the time of arrival shows them, or 0."""
        due_ns, tau0_s = self._pace.due_ns(new.time.now.monotonic_s), self._tau0_s
        if due_ns is None or not new.is_in_base_segment:
            return 0
        elapsed_s = (due_ns - new.base.tag_ns - self._span_ns(new.base, new.last)) / SECOND_NS
        if abs(elapsed_s - (new.following + 1) * tau0_s) <= ON_GRID_S and elapsed_s > tau0_s / 2:
            return 1
        slots = round(elapsed_s / tau0_s)
        return (
            max(0, slots - new.following) if is_on_grid(elapsed_s - slots * tau0_s, tau0_s) else 0
        )

    def _is_plausible(self, new: _Arrival) -> bool:
        """Return whether a stray is close to the host's time, or to the line's."""
        now, line = new.time.now, self._pace.newest
        if new.time.is_on_line and abs(new.tag_ns - now.utc_ns) <= FUTURE_NS:
            return True
        return line is not None and abs(new.tag_ns - line.counted_on(now.monotonic_s)) <= FUTURE_NS

    def _is_base_wrong(self, new: _Arrival) -> bool:
        """Return whether the base is far in the future, and so is the one that strayed."""
        now_ns = new.time.now.utc_ns
        if new.base.tag_ns < now_ns + LONGEST_STOP_NS or new.tag_ns > now_ns + FUTURE_NS:
            return False
        return now_ns - new.tag_ns < DAY_NS or not self._pace.is_live
