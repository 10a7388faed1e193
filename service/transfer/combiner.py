"""The task that gives a computed channel its samples."""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ...analysis.compiled import Array
from ...config.schema import Config
from ...model.clock import Clock
from ...model.mjd import AFTER_ALL, BEFORE_ALL, SECOND_NS
from ...model.samples import OFF_EPOCH, Sample
from ...storage.annotations import Annotations
from ...storage.series import Series, commit_pending, revisions_in
from ..channels.span import jump_sizes
from .carrying import carry_annotations
from .importing import import_rows
from .weighted_sum import WeightedSum

_EVERY_S = 0.25


class Host(Protocol):
    """The parts of the running lab that a `Combiner` needs."""

    config: Config
    clock: Clock
    series: dict[str, Series]
    annotations: Annotations


class Combiner:
    """The task that stores the weighted sum of a channel's inputs, as an instrument would.

    It reads only the journal, and goes on from the channel's last sample, so a restart loses and
    doubles nothing. The inputs' earlier history, and samples that reach them late, are imported.
    """

    def __init__(self, lab: Host, name: str) -> None:
        self._lab = lab
        self._series = lab.series[name]
        self._channel = lab.config.channels[name]
        self._tau0_ns = round(self._channel.tau0 * SECOND_NS)
        self._state_name = f"inputs of {name}"
        self._is_closed = False
        self._revisions: list[int] = []  # of the inputs, each after the id of its series
        self._carried_for: object = None  # the state in which annotations were last carried over
        self._carry_again_ns = AFTER_ALL
        self._filling: Iterator[bool] | None = None
        self._find_place()  # now, so that all which arrives from now on counts as new

    def step(self) -> float:
        revisions = self._series.journal.read(revisions_in)
        inputs = [self._lab.series[one.series.channel] for one in self._sum.inputs]
        of_inputs = [number for one in inputs for number in (one.id, revisions[one.id])]
        is_replaced = inputs != [one.series for one in self._sum.inputs]
        if is_replaced or self._revisions not in ([], of_inputs):
            self._find_place()
        if of_inputs != self._revisions:
            self._revisions, self._filling = of_inputs, self._fill_holes()
        has_more = self._add_new_samples()
        self._carry_annotations(revisions[self._series.id])
        if self._filling and not has_more:
            # An error ends a generator, so the worker's next attempt needs a new one.
            filling, self._filling = self._filling, self._fill_holes()
            self._filling = filling if next(filling, False) else None
        return 0.0 if has_more or self._filling else _EVERY_S

    def close(self) -> None:
        self._is_closed = True  # a stuck step must not write after its successor has begun

    def _carry_annotations(self, revision: int) -> None:
        """Carry the inputs' exclusions and joins over, if anything that bears on them is new."""
        ending = [(int(s["segment"]), int(s["flags"]) & OFF_EPOCH) for s in self._last]
        state = self._revisions, revision, ending
        if state != self._carried_for or (self._last["tag_ns"] > self._carry_again_ns).any():
            commit_pending([self._series])
            self._carry_again_ns = carry_annotations(self._lab.annotations, self._series, self._sum)
            self._carried_for = state

    def _find_place(self) -> None:
        """Take the channel's last sample from the journal, and find it among the inputs."""
        commit_pending([self._series])
        self._sum = total = WeightedSum(self._channel, self._lab.series)
        self._last = self._series.ending_at(AFTER_ALL, 1)
        self._last_row = total.again(self._last)
        if (done_ns := self._series.newest_time_in_channel()) is None:
            done_ns = min(one.newest_ns() for one in total.inputs)
        else:
            done_ns += self._tau0_ns // 2
        self._lead_slot = max(total.lead.slots_of(BEFORE_ALL, done_ns)[-1:], default=BEFORE_ALL)
        self._awaited: tuple[Series, int] | None = None  # the slowest input, and its count

    def _add_new_samples(self) -> bool:
        """Add the epochs that all the inputs have reached, and return whether more are ready."""
        total = self._sum
        if self._awaited and self._awaited[0].stored == self._awaited[1]:
            return False
        counts = [(one.series, one.series.stored) for one in total.inputs]
        newest_ns = [one.newest_ns() for one in total.inputs]
        reached_ns = min(newest_ns)
        samples = total.lead.after(self._lead_slot, total.most_lead_samples)
        # An input's newest sample can match an epoch that is a little later.
        samples = samples[samples["tag_ns"] <= reached_ns + self._tau0_ns]
        rows = total.at(samples)
        self._enqueue(rows)
        done = samples[samples["tag_ns"] <= max(reached_ns, *rows["tag_ns"][-1:], BEFORE_ALL)]
        self._lead_slot = int(done["slot"].max(initial=self._lead_slot))
        has_more = len(done) == total.most_lead_samples
        self._awaited = None if has_more else counts[newest_ns.index(reached_ns)]
        return has_more

    def _enqueue(self, rows: Array) -> None:
        """Give new rows the slots and segments that follow the last sample, and store them."""
        if len(rows) == 0 or self._is_closed:
            return
        if len(self._series.pending) >= self._sum.most_lead_samples:
            commit_pending([self._series])  # or a backlog could fill the memory
        new, last, last_row = rows.copy(), self._last, self._last_row
        is_break = np.diff(rows["segment"], prepend=rows["segment"][0]) != 0
        steps = 0
        if len(last_row):
            steps = rows["slot"][0] - last_row["slot"][0]
            is_break[0] = rows["segment"][0] != last_row["segment"][0]
        elif len(last):  # nothing shows that the phase goes on
            steps = max(1, round((rows["tag_ns"][0] - last["tag_ns"][0]) / self._tau0_ns))
            is_break[0] = True
        new["slot"] += last["slot"].sum() + steps - rows["slot"][0]
        new["segment"] = last["segment"].sum() + np.cumsum(is_break)
        self._series.enqueue([Sample._make([*fields, ""]) for fields in new.tolist()])
        self._last, self._last_row = new[-1:].copy(), rows[-1:].copy()

    def _fill_holes(self) -> Iterator[bool]:
        """Import what the inputs give at earlier epochs that the channel lacks, in short steps.

        The newest come first, so that each piece has a stored neighbour to join.
        """
        journal, done = self._series.journal, [self._series.id, *self._revisions]
        if journal.recall(self._state_name) == done:
            return
        total, slot, start_ns = self._sum, self._lead_slot, self._earliest_ns()
        while len(samples := total.lead.ending_at(slot, total.most_lead_samples)):
            if not len(samples := samples[samples["tag_ns"] >= start_ns]):
                break
            self._fill(samples)
            slot = int(samples["slot"][0]) - 1
            yield True
        journal.remember(self._state_name, done)

    def _earliest_ns(self) -> int:
        """Return the time before which nothing is filled in."""
        series, earliest_ns = self._series, BEFORE_ALL
        commit_pending([series])
        if series.count_in_channel() > series.journal.samples(lambda store: store.count(series.id)):
            # The earlier time belongs to the channel's other series.
            earliest_ns = int(series.after(BEFORE_ALL, 1)["tag_ns"].min(initial=AFTER_ALL))
        if retention := self._lab.config.retention:  # or what it drops would come back
            now_ns = self._lab.clock().utc_ns
            newest_ns = min(now_ns, *(one.newest_ns() for one in self._sum.inputs))
            kept_from_ns = min(
                now_ns - retention.keep * SECOND_NS,
                newest_ns - max(self._channel.windows) * SECOND_NS,
            )
            earliest_ns = max(earliest_ns, math.floor(kept_from_ns))
        return earliest_ns

    def _fill(self, lead_samples: Array) -> None:
        """Import the sum at those epochs among the lead's samples that the channel lacks."""
        series, total = self._series, self._sum
        if len(self._last) == 0:  # no new sample would continue the phase of an imported one
            self._enqueue(total.at(lead_samples)[-1:])
        commit_pending([series])
        last_ns = self._last["tag_ns"].max(initial=BEFORE_ALL)
        epochs = total.epochs_among(lead_samples[lead_samples["tag_ns"] <= last_ns])
        if len(epochs) == 0 or self._is_closed:
            return
        start_ns, end_ns = epochs["tag_ns"][[0, -1]].tolist()
        stored = series.count_in_channel((start_ns, end_ns))
        if stored >= len(epochs) or stored >= len(rows := total.at(epochs)):
            return
        # The stored samples on each side show where the phase is continuous.
        before = series.slots_of(BEFORE_ALL, start_ns - 1)[-1:]
        after = series.slots_of(end_ns + 1)[:1]
        left, right = (total.again(series.read(slots)) for slots in (before, after))
        import_rows(series, np.concatenate([left, rows, right]), sizes=jump_sizes(self._channel))
        series.recount()
