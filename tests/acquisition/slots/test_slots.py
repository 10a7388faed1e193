from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.channel import GARBLED, GOOD, Channel
from support.lab import START_NS
from tauwatch.model.samples import BREAK, SLOT_IN_DOUBT, TAG_IN_DOUBT, TAG_MOVED, Reading
from tauwatch.storage.journal import Journal
from tauwatch.storage.series import commit_pending


@pytest.mark.parametrize(
    ("rate", "count", "own_time"),
    [(1 + sign * 50e-6, 86400, own_time) for sign in (1, -1) for own_time in (False, True)]
    + [(1.01, 10000, False)],
)
def test_an_instrument_off_the_hosts_rate_gains_no_gaps(journal, rate, count, own_time):
    times = np.arange(count) * rate + np.random.default_rng(0).exponential(0.02, count)
    channel = Channel(journal)
    for k, seconds in enumerate(times.tolist()):
        channel.arrive(seconds, GOOD._replace(time_ps=k * 10**12 if own_time else None))
    samples = channel.samples
    assert samples[-1].slot == count - 1
    assert {(sample.segment, sample.flags) for sample in samples} == {(0, 0)}
    assert samples[-1].tag_ns == pytest.approx(START_NS + times[-1] * 1e9, abs=0.2e9)


@pytest.mark.parametrize("tau0", [0.5, 1, 60])
def test_missed_readings_are_a_gap(journal, tau0):
    channel = Channel(journal, tau0).one_at_each(tau0 * k for k in [0, 1, 2, 6, 7, 9, 10])
    assert channel.column("slot") == [0, 1, 2, 6, 7, 9, 10]
    assert set(channel.column("segment")) == {0}


def test_late_lines_are_not_gaps_and_are_tagged_when_they_were_due(journal):
    channel = Channel(journal).one_at_each([0, 1, 2.7, 3, 4.9, 5])
    channel.arrive(10.1, GOOD, GOOD)
    channel.arrive(10.3, GOOD, GOOD, GOOD)
    channel.arrive(11, GOOD)
    assert channel.column("slot") == list(range(12))
    assert set(channel.column("segment")) == {0}
    assert channel.column("tag_ns") == pytest.approx(START_NS + 1e9 * np.arange(12), abs=0.3e9)


def test_a_reading_after_a_gap_is_stored_within_a_second(journal):
    channel = Channel(journal).one_at_each([0, 1, 5])
    channel.arrive(5.7)
    commit_pending([channel.series])
    assert channel.series.stored == 3


@pytest.mark.parametrize(
    ("tau0", "times"),
    [(1, [0, 1, 9000]), (0.1, [0, 0.1, 5]), (10, [0, 10, 29, 30])],
    ids=["long outage", "fast instrument", "the gap was only a late line"],
)
def test_a_gap_that_cannot_be_counted_is_a_break(journal, tau0, times):
    assert Channel(journal, tau0).one_at_each(times).column("segment")[-2:] == [0, 1]


@pytest.mark.parametrize("own_time", [False, True])
@pytest.mark.parametrize("step_s", [-30, -1, 1, 3600], ids=["back", "leap second", "1", "on"])
def test_a_host_clock_step_neither_reorders_nor_makes_gaps(journal, step_s, own_time):
    channel = Channel(journal)
    for k in range(200):
        channel.clock.utc_step_s = step_s * (k >= 10)
        channel.timed(k, k) if own_time else channel.arrive(k, GOOD)
    samples = channel.samples
    assert {sample.segment for sample in samples} == {0}
    assert [sample.slot for sample in samples] == list(range(200))
    assert all(a.tag_ns < b.tag_ns for a, b in pairwise(samples))
    assert samples[-1].tag_ns == channel.clock().utc_ns
    assert samples[10].flags == (TAG_MOVED if step_s < 0 else 0)


def test_a_garbled_reading_keeps_its_slot_and_a_junk_line_gets_none(journal):
    channel = Channel(journal)
    channel.arrive(0, GOOD, GARBLED, GOOD)
    channel.arrive(1, GARBLED)
    channel.arrive(2, GOOD)
    channel.arrive(2.4, GARBLED)
    channel.arrive(3, GOOD)
    channel.arrive(3.001, GARBLED, GOOD, GOOD)
    assert channel.column("slot") == [0, 2, 4, 5, 7, 8]
    assert channel.column("segment") == [0, 1, 1, 1, 2, 2]  # a break where timing cannot tell
    assert channel.builder.rejected == 4


def test_in_a_fast_stream_a_garbled_line_is_a_break(journal):
    channel = Channel(journal, 0.1).one_at_each([0, 0.1])
    channel.arrive(0.2, GARBLED, GOOD)
    assert channel.column("segment") == [0, 0, 1]


def test_a_burst_with_lines_missing_is_stored_but_joined_to_nothing(journal):
    channel = Channel(journal).one_at_each([0, 1])
    channel.arrive(10, GOOD, GOOD, GOOD)
    channel.one_at_each([11, 12])
    assert channel.column("segment") == [0, 0, 1, 2, 3, 4, 4]
    assert channel.column("slot")[-2:] == [11, 12]


@pytest.mark.parametrize("spacing", [1.025, 1.03, 1.035])
def test_a_spacing_near_the_tolerance_does_not_flap(journal, spacing):
    times = spacing * np.arange(1500) + np.random.default_rng(0).uniform(0, 0.1, 1500)
    flagged = Channel(journal).one_at_each(times.tolist()).column("off_spacing")
    assert flagged == sorted(flagged)


def test_a_flood_is_consecutive_and_never_tagged_in_the_future(journal):
    channel = Channel(journal)
    for k in range(100):
        channel.arrive(0.1 * k, *[GOOD] * 100)
    assert channel.column("slot") == list(range(10000))
    assert not any(sample.off_spacing or sample.segment for sample in channel.samples)
    assert max(channel.column("tag_ns")) <= channel.clock().utc_ns


def test_a_break_and_a_restart_begin_segments(journal):
    channel = Channel(journal).one_at_each([0, 1])
    channel.arrive(4, BREAK, GOOD)
    assert len(channel.samples) == 3
    restarted = Channel(journal, clock=channel.clock).one_at_each([10, 11])
    assert restarted.column("slot") == [0, 1, 4, 10, 11]
    assert restarted.column("segment") == [0, 0, 1, 2, 2]


@pytest.mark.parametrize("tagged", [False, True])
@pytest.mark.parametrize("spacing", [0.1223, 0.05])
def test_a_spacing_that_is_not_tau0_is_measured_and_flagged(journal, tagged, spacing):
    times = (spacing * np.arange(300)).tolist()
    channel = Channel(journal, 0.1)
    channel.tagged(*times) if tagged else channel.one_at_each(times)
    assert channel.builder.slots.meter.spacing_s == pytest.approx(spacing, rel=0.02)
    assert len(channel.samples) == 300
    assert all(sample.off_spacing for sample in channel.samples[150:])

    restarted = Channel(journal, 0.1, channel.clock)
    restarted.tagged(50) if tagged else restarted.one_at_each([50])
    assert restarted.samples[-1].off_spacing


def test_tags_give_gaps_also_across_a_restart(journal):
    assert len(Channel(journal).tagged(0, 1.2, 1.9, 5).samples) == 4
    channel = Channel(journal).tagged(8, 9)
    assert channel.column("slot") == [0, 1, 2, 5, 8, 9]
    assert set(channel.column("segment")) == {0}


def test_tags_on_every_second_slot_are_gaps_and_not_flagged(journal):
    channel = Channel(journal).tagged(*range(0, 200, 2))
    assert channel.column("slot") == list(range(0, 200, 2))
    assert set(channel.column("flags")) == {0}


def test_a_stream_that_starts_over_stores_nothing_twice(journal):
    Channel(journal).tagged(*range(10))
    channel = Channel(journal).tagged(*range(15), 14)
    assert channel.column("slot") == channel.column("value") == list(range(15))
    assert (channel.builder.slots.duplicates, channel.samples[-1].segment) == (11, 0)


def test_a_repeated_tag_with_a_new_value_overwrites_nothing(journal):
    channel = Channel(journal).tagged(0, 1, 2).tagged(2, 3, value=7)
    assert channel.column("value") == [0, 1, 2, 7, 7]
    assert channel.samples[3][:3] == (START_NS + 2 * 10**9 + 1, 3, 1)
    assert channel.samples[3].flags == TAG_MOVED


@pytest.mark.parametrize("stray", [86400 * 9000, 100.5, -86400 * 9000])
@pytest.mark.parametrize("at_once", [False, True])
def test_one_garbled_tag_is_flagged_and_moves_no_slots(journal, stray, at_once):
    channel = Channel(journal)
    channel.tagged(0, 1, stray, 3, 4) if at_once else channel.tagged(0, 1, stray).tagged(3, 4)
    assert channel.column("slot") == [0, 1, 2, 3, 4]
    assert channel.column("segment") == [0] * 5
    assert channel.column("flags") == [0, 0, TAG_IN_DOUBT | SLOT_IN_DOUBT, 0, 0]


@pytest.mark.parametrize("extra", [50.5, 98.999])
def test_an_extra_line_with_an_old_tag_disturbs_only_its_neighbours(journal, extra):
    channel = Channel(journal).tagged(*range(100), extra, *range(100, 300))
    assert channel.column("segment") == [0] * 101 + [1] * 200


def test_a_leap_into_the_future_is_followed_once_many_tags_confirm_it(journal):
    channel = Channel(journal).tagged(0, 1).tagged(500).tagged(*range(501, 600))
    assert channel.column("slot") == [0, 1, 2, *range(501, 600)]


def test_a_gap_in_past_tags_is_believed_at_once(journal):
    assert Channel(journal).tagged(-900, -899, -500).series.last().slot == 400


@given(
    st.lists(st.lists(st.tuples(st.integers(-5, 30), st.integers(0, 2)), max_size=6), max_size=8)
)
def test_whatever_the_tags_each_distinct_reading_is_stored_once(tmp_path_factory, batches):
    with Journal(tmp_path_factory.mktemp("journal")) as journal:
        channel = Channel(journal)
        for batch in batches:
            readings = [
                Reading(str(value), value, START_NS + second * 10**9) for second, value in batch
            ]
            channel.builder.add_readings(readings, channel.time())
            commit_pending([channel.series])
        stored = [((s.tag_ns - START_NS) // 10**9, s.value) for s in channel.samples]
    assert stored == list(dict.fromkeys(reading for batch in batches for reading in batch))


def test_by_its_own_time_late_lines_keep_their_slots_and_tags(journal):
    channel = Channel(journal, 0.1).timed(0, 500).timed(0.1, 500.1)
    channel.timed(20, 500.2, 500.3, 500.6).timed(80.1, *np.arange(5007, 5802) / 10)
    assert channel.column("slot") == [0, 1, 2, 3, *range(6, 802)]
    assert set(channel.column("segment")) == {0}
    expected_ns = START_NS + 1e8 * np.array(channel.column("slot"))
    assert channel.column("tag_ns") == pytest.approx(expected_ns, abs=0.1e9)


@pytest.mark.parametrize(
    ("host_s", "own_s", "slot"),
    [(20, 3, 20), (1000, 500, 1000), (2, 100_002, 2), (10, 102.4, 10), (3600, 102, 3600)],
    ids=["restarted", "restarted unseen", "garbled", "stood still", "stood still for long"],
)
def test_where_its_own_time_jumps_the_hosts_places_a_new_segment(journal, host_s, own_s, slot):
    channel = Channel(journal).timed(0, 100).timed(1, 101).timed(host_s, own_s)
    assert channel.column("slot") == [0, 1, slot]
    assert channel.column("segment") == [0, 0, 1]


def test_an_extra_edge_joins_no_term(journal):
    channel = Channel(journal).timed(4, 0, 1, 1.2, 2, 3)
    assert channel.column("segment") == [0, 0, 1, 2, 2]


def test_a_time_that_lost_its_first_digit_moves_no_slots(journal):
    channel = Channel(journal).timed(0, 3299).timed(1, 300).timed(2, 3301).timed(3, 3302)
    assert channel.column("slot") == [0, 1, 2, 3]
    assert channel.column("segment") == [0, 1, 2, 2]


def test_a_gap_in_a_beat_is_counted_at_its_measured_period(journal):
    channel = Channel(journal, 0.1)
    for k in [*range(50), 750]:
        channel.timed(k / 10.01, k / 10.01)
    assert channel.samples[-1][1:3] == (750, 0)


@pytest.mark.parametrize(
    ("seconds", "count", "counted"), [(1018, 100, False), (1040, 100, True)], ids=["old", "slow"]
)
def test_a_whole_backlog_stays_in_one_segment(journal, seconds, count, counted):
    channel = Channel(journal, 10).one_at_each([0, 10])
    channel.arrive(seconds, *[GOOD._replace(counted=counted)] * count)
    assert channel.samples[-1][1:3] == (count + 1, 0)


def test_a_flood_of_junk_does_not_empty_a_window(journal):
    channel = Channel(journal).one_at_each([0, 1])
    channel.arrive(60, *[GARBLED] * 6000, GOOD)
    assert channel.column("slot")[-1] < 120
