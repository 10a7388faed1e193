"""The whole lab through a long run of troubles."""

import numpy as np
import pytest
from hypothesis import Phase, example, given, note, settings
from hypothesis import strategies as st

from support.hand_lab import ROLLOVER_S, YEAR_S, HandLab, reading
from support.lab import START_NS
from support.untidy_year import UntidyYear
from tauwatch.analysis.stability.summary import Request, summarise
from tauwatch.model.samples import BREAK, SEGMENT_MARK
from tauwatch.service.channels.breaks import find_breaks
from tauwatch.service.channels.joins import join_breaks, undo
from tauwatch.service.channels.stored_span import stored_span

IN_1970_S = -START_NS // 10**9
NOISE_S, OFFSET, NEW_ORIGIN_S = 1e-11, 1e-8, 1e-3


@pytest.mark.parametrize("is_tagged", [True, False], ids=["tagged", "counter"])
def test_a_short_untidy_year_is_one_segment_with_the_true_stability(tmp_path, is_tagged):
    with UntidyYear(tmp_path, 0.7, is_tagged) as lab:
        for _ in lab.run():
            pass
        assert lab.lab.series["cs1"].count_in_channel() == lab.sent
        assert {alert.rule for alert in lab.lab.alert_log.all()} <= {"host-clock"}
        results, ratios = lab.outcome(longest_tau_s=100)
    assert results.segments == 1
    assert np.abs(np.array(list(ratios.values())) - 1).max() < 0.05


class RandomLab(HandLab):
    """A clock with so large an offset that a wrong slot shows in ADEV, as a new origin does."""

    def __init__(self, folder, is_tagged, is_absolute):
        self.channel = (
            'kind = "phase"\ntau0 = 1\nwindows = ["300s"]\noutliers = "keep"\n'
            f'statistics = ["oadev", "mdev", "mtie"]\nabsolute = {str(is_absolute).lower()}\n'
        )
        super().__init__(folder, self.channel)
        self.is_tagged, self.second, self.origin_s, self.sent = is_tagged, 0, 0.0, []
        self.small_error_s, self.started_s, self.made = 0, 0, []
        self.random = np.random.default_rng(0)

    def take(self, count, tag_error_s=0):
        for self.second in range(self.second + 1, self.second + 1 + count):  # noqa: B020
            value = self.origin_s + OFFSET * self.second + NOISE_S * self.random.normal()
            new = reading(value, self.second, tag_error_s if self.is_tagged else None)
            self.receive(self.second, [new])
            self.sent.append(value)

    def bad_tags(self, count, error_s):
        self.take(count, error_s)

    def gap(self, seconds):
        self.second += seconds

    def new_link(self):
        self.receive(self.second + 0.7, [] if self.is_tagged else [BREAK])
        self.second += 2

    def new_origin(self):
        self.receive(self.second + 0.7, [SEGMENT_MARK])
        self.origin_s, self.second = self.origin_s + NEW_ORIGIN_S, self.second + 1

    def stop_for(self, seconds, error_s):
        self.second = self.started_s = self.second + seconds
        self.restart(self.second + 0.7, self.small_error_s + error_s)

    def step_host(self, error_s):
        self.clock.utc_step_s = self.small_error_s + error_s

    def nudge_host(self, step_s):
        if self.second > self.started_s + 2500:  # soon after a start, it would pass for NTP's
            self.small_error_s += step_s
            self.clock.utc_step_s += step_s

    def exclude(self, back, length, is_continuous):
        start_ns = START_NS + (self.second - back) * 10**9
        span = "cs1", start_ns, start_ns + min(length, back - 1) * 10**9, "a test"
        self.made.append(self.lab.annotations.add("exclusion", *span))
        if is_continuous and not self.origin_s:
            self.made.append(self.lab.annotations.add("join", *span))

    def join(self):
        """Join the breaks across which the phase does go on, as a person would."""
        self.settle()
        for found in list(find_breaks(self.journal, "cs1", 0, 2**62)):
            before, after = found.before, found.after
            change_s = after.value - before.value - OFFSET * (after.slot - before.slot)
            if abs(change_s) < 10 * NOISE_S and not (found.is_joined or found.exclusions):
                span_ns = after.tag_ns, after.tag_ns
                self.made.append(join_breaks(self.lab.annotations, "cs1", span_ns, "", True).join)

    def undo(self):
        if self.made:
            one = self.made.pop()
            if one in self.lab.annotations.find(one.type):
                undo(self.lab.annotations, one.type, one.id)

    def slip(self, count):
        self.reload(self.channel + 'delay = "21ns"')
        self.take(count)
        self.reload(self.channel)


def step(name, *choices):
    return st.tuples(st.just(name), *map(st.sampled_from, choices))


DATES_S = [0, 10 * YEAR_S, IN_1970_S]
STEPS = st.one_of(
    step("gap", [1, 5, 3000]),
    step("new_link"),
    step("new_origin"),
    step("stop_for", [3, 100], [0, *DATES_S]),
    step("step_host", [0, *DATES_S]),
    step("nudge_host", [-20, 1, 20]),
    step("bad_tags", [1, 2, 12], [-ROLLOVER_S, YEAR_S, 864, -864]),
    step("exclude", [5, 30], [0, 11, 40], [False, True]),
    step("join"),
    step("undo"),
    step("slip", [0, 2]),
)


@settings(max_examples=15, phases=[Phase.explicit, Phase.generate])
@given(
    st.booleans(),
    st.booleans(),
    st.lists(st.tuples(STEPS, st.sampled_from([0, 1, 8, 40])), min_size=6, max_size=12),
)
@example(True, False, [(("stop_for", 100, IN_1970_S), 0), (("exclude", 30, 40, False), 1)])
def test_any_run_of_troubles_loses_nothing_and_joins_nothing_wrongly(
    tmp_path_factory, is_tagged, is_absolute, steps
):
    with RandomLab(tmp_path_factory.mktemp("lab"), is_tagged, is_absolute) as lab:
        note(repr((is_tagged, is_absolute, steps)))
        lab.take(40)
        stored = []
        for (name, *arguments), count in [*steps, (("step_host", 0), 50)]:
            getattr(lab, name)(*arguments)
            lab.take(count)
            earlier, stored = stored, lab.samples
            assert stored[: len(earlier)] == earlier
            lab.settle()
        series, channel = lab.lab.series["cs1"], lab.lab.config.channels["cs1"]
        assert series.count_in_channel() == len(lab.sent)
        assert {sample.value for sample in stored} <= set(lab.sent)

        whole = stored_span(series, channel, series.slots_of()).window
        for point in summarise(whole, Request({"oadev": [1, 4, 16, 64]})).statistics["oadev"]:
            assert point.value * point.tau < 5 * NOISE_S, "a term crosses a break or a wrong slot"

        rolling, last_slot = lab.results("5min"), stored[-1].slot
        window = stored_span(series, channel, range(last_slot - 299, last_slot + 1)).window
        batch = summarise(window, Request(dict.fromkeys(channel.statistics, channel.factors)))
        assert rolling.segments == batch.segments
        for name, points in rolling.statistics.items():
            expected = batch.statistics[name]
            assert [point.n for point in points] == [point.n for point in expected]
            values = pytest.approx([point.value for point in expected], rel=1e-9, abs=0)
            assert [point.value for point in points] == values
