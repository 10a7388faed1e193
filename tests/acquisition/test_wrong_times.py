"""Wrong dates of the host and of instruments, through the whole lab."""

import numpy as np
import pytest

from support.hand_lab import ABSOLUTE, ROLLOVER_S, YEAR_S, HandLab, reading
from support.lab import START_NS
from tauwatch.acquisition.host_clock import confirm_host_clock
from tauwatch.model.errors import TauwatchError
from tauwatch.model.samples import SEGMENT_MARK, SLOT_IN_DOUBT, TAG_IN_DOUBT

X = 1e-11 * np.random.default_rng(0).normal(size=30_000).cumsum()
SPEC = "[specs.s]\noadev = [[1, 1e-13]]"  # a hundredth of the noise
IN_1970_S = -START_NS // 10**9


@pytest.fixture
def lab(tmp_path):
    with HandLab(tmp_path) as opened:
        yield opened


def seconds_in_doubt(lab, flag=TAG_IN_DOUBT):
    return [int(np.flatnonzero(s.value == X)[0]) for s in lab.samples if s.flags & flag]


def assert_is_the_record_of(results, seconds):
    """One segment, whose ADEV is that of the true phase at just these seconds."""
    x = np.full(len(X), np.nan)
    x[seconds] = X[seconds]
    assert results.segments == 1
    for point in results.statistics["oadev"]:
        m = point.m
        terms = x[2 * m :] - 2 * x[m:-m] + x[: -2 * m]
        assert point.n == np.isfinite(terms).sum()
        assert point.value == pytest.approx(np.sqrt(np.nanmean(terms**2) / 2) / m, rel=1e-9, abs=0)


@pytest.mark.parametrize("restarts_again", [False, True])
@pytest.mark.parametrize("error_s", [10 * YEAR_S, 30 * 86400, -3 * 3600, -YEAR_S, IN_1970_S])
def test_a_start_with_the_wrong_date_costs_only_its_samples(lab, error_s, restarts_again):
    lab.live(range(200), X).restart(290, error_s)
    assert lab.live(range(300, 330), X).firing == ["host-clock"]
    if restarts_again:
        lab.restart(335)
    lab.live(range(340, 360), X)
    if restarts_again:
        lab.restart(365, 0)
    lab.clock.utc_step_s = 0
    lab.live(range(370, 600), X)
    assert seconds_in_doubt(lab) == [*range(300, 330), *range(340, 360)]
    assert lab.samples[-1].tag_ns == START_NS + 599 * 10**9
    assert_is_the_record_of(lab.results(), [*range(200), *range(370, 600)])
    assert lab.firing == []


@pytest.mark.parametrize("marked_s", [99, 130])
def test_a_new_origin_beside_a_wrong_date_is_not_joined(lab, marked_s):
    for second in [*range(100), *range(120, 200)]:
        if second == 120:
            lab.restart(120, 10 * YEAR_S)
        lab.clock.utc_step_s *= second < 150
        lab.live([second], X)
        if second == marked_s:
            lab.receive(second + 0.7, [SEGMENT_MARK])
    assert lab.results().segments > 1


def test_a_host_that_boots_at_the_time_of_its_shutdown_is_corrected_by_ntp(lab):
    lab.live(range(200), X).restart(2000, host_error_s=-1800)
    lab.live(range(2001, 2030), X).clock.utc_step_s = 0
    lab.live(range(2030, 2300), X)
    assert lab.samples[-1][:2] == (START_NS + 2299 * 10**9, 2299)
    resumed = seconds_in_doubt(lab)[-1] + 1
    assert resumed < 2100
    assert_is_the_record_of(lab.results(), [*range(200), *range(resumed, 2300)])


@pytest.mark.parametrize("tag_error_s", [None, 0], ids=["untagged", "tagged"])
@pytest.mark.parametrize("error_s", [10 * YEAR_S, 3600, -3600, IN_1970_S])
def test_a_leap_of_the_hosts_clock_and_back_moves_no_tag(lab, error_s, tag_error_s):
    lab.clock.seconds = 1000  # by when NTP has long settled
    lab.live(range(1000, 1100), X, tag_error_s).clock.utc_step_s = error_s
    assert lab.live(range(1100, 1130), X, tag_error_s).firing == ["host-clock"]
    lab.clock.utc_step_s = 0
    assert lab.live(range(1130, 1200), X, tag_error_s).firing == []
    assert [s.tag_ns for s in lab.samples] == [START_NS + k * 10**9 for k in range(1000, 1200)]
    assert seconds_in_doubt(lab) == ([] if tag_error_s == 0 else list(range(1100, 1130)))
    assert_is_the_record_of(lab.results(), list(range(1000, 1200)))


def test_tags_return_from_a_wrong_date_that_nothing_could_contradict(lab):
    lab.restart(0, 10 * YEAR_S)
    confirm_host_clock(lab.journal, lab.clock().utc_ns)
    lab.live(range(100), X).clock.utc_step_s = 0
    lab.live(range(100, 200), X)
    assert lab.samples[-1][:2] == (START_NS + 199 * 10**9, 199)
    assert_is_the_record_of(lab.results(), list(range(200)))


def test_no_sample_is_lost_where_tags_pass_through_the_same_time_twice(lab):
    lab.live(range(100), X).restart(100, 7200)
    lab.live(range(100, 200), X).clock.utc_step_s = 0
    lab.live([*range(200, 210), *range(7250, 7450)], X)
    assert len(lab.samples) == 410


@pytest.mark.parametrize("tag_error_s", [None, 0], ids=["untagged", "tagged"])
def test_a_lab_that_was_off_for_months_has_the_hosts_dates_at_once(lab, tag_error_s):
    on_s = 180 * 86400
    values = dict(zip([*range(100), *range(on_s, on_s + 200)], X, strict=False))
    lab.live(range(100), values, tag_error_s).restart(on_s)
    lab.live(range(on_s, on_s + 100), values, tag_error_s)
    assert lab.firing == (["host-clock"] if tag_error_s is None else [])
    confirm_host_clock(lab.journal, lab.clock().utc_ns)
    lab.live(range(on_s + 100, on_s + 200), values, tag_error_s)
    assert [sample.tag_ns for sample in lab.samples] == [START_NS + k * 10**9 for k in values]
    assert (lab.samples[-1].slot, lab.samples[-1].flags) == (on_s + 199, 0)
    results = lab.results()
    assert (results.samples, results.missing, results.segments, lab.firing) == (200, 0, 1, [])


@pytest.mark.parametrize("off_s", [None, 60, 5 * 3600], ids=["new", "off briefly", "off for long"])
def test_right_tags_are_believed_after_a_boot_three_hours_behind(tmp_path, off_s):
    other = '[channels.other]\ninstrument = "plain"\nkind = "phase"\ntau0 = 1\n'
    other += '[instruments.plain]\ndriver = "text"\nresource = "TCPIP::127.0.0.1::2::SOCKET"\n'
    with HandLab(tmp_path, ABSOLUTE + 'spec = "s"', f"{other}{SPEC}") as lab:
        if off_s:
            lab.live(range(10), X, 0)
        lab.restart(first := 10 + (off_s or 0), -3 * 3600)
        assert "host-clock" in lab.live(range(first, first + 30), X, 0).firing
        lab.lab.instruments["plain"]._take([reading(1, 0)], flush=True)
        assert lab.lab.series["other"].pending[0].flags & TAG_IN_DOUBT
        results = lab.live(range(first + 30, first + 400), X, 0).results()
        assert (results.segments, "spec" in lab.firing) == (1, True)
        assert lab.samples[-1].tag_ns == START_NS + (first + 399) * 10**9
        assert len(seconds_in_doubt(lab)) <= 1
        lab.clock.utc_step_s = 0
        assert "host-clock" not in lab.live(range(first + 400, first + 420), X, 0).firing


@pytest.mark.parametrize("count", [1, 2, 200])
@pytest.mark.parametrize("error_s", [-ROLLOVER_S, 3 * YEAR_S, 86.4, -86.4])
def test_live_tags_that_stray_and_come_back_cost_one_sample_at_most(lab, error_s, count):
    lab.live(range(100), X, 0).live(range(100, 100 + count), X, error_s)
    assert lab.firing == (["host-clock"] if count == 200 else [])
    lab.live(range(100 + count, 400), X, 0)
    assert seconds_in_doubt(lab) == list(range(100, 100 + count))
    unused = seconds_in_doubt(lab, SLOT_IN_DOUBT)
    assert unused == ([] if abs(error_s) == ROLLOVER_S else [100])
    assert_is_the_record_of(lab.results(), sorted(set(range(400)) - set(unused)))
    assert lab.firing == []


@pytest.mark.parametrize(("count", "at_once"), [(1, 1), (2, 70), (60, 1), (1500, 70), (1500, 5000)])
@pytest.mark.parametrize("error_s", [-ROLLOVER_S, 3 * YEAR_S])
def test_strays_in_a_backlog_cost_only_themselves(lab, error_s, count, at_once):
    total, strays = 300 + count, range(100, 100 + count)
    readings = [reading(X[k], k, error_s * (k in strays)) for k in range(total)]
    for first in range(0, total, at_once):
        lab.receive(total, readings[first : first + at_once])
    assert seconds_in_doubt(lab) == list(strays)
    used = [k for k in range(total) if k not in strays or error_s == -ROLLOVER_S]
    assert_is_the_record_of(lab.results(), used)


@pytest.mark.parametrize("error_s", [-ROLLOVER_S, IN_1970_S])
def test_tags_that_stay_wrong_are_still_judged_also_after_a_restart(tmp_path, error_s):
    x = np.r_[X[:100] / 1000, X[100:] - X[100]]
    with HandLab(tmp_path, ABSOLUTE + 'spec = "s"', SPEC) as lab:
        lab.live(range(100), x, 0).live(range(100, 200), x, error_s).restart(210)
        results = lab.live(range(210, 500), x, error_s).results()
        assert (results.segments, results.samples, results.missing) == (1, 490, 10)
        assert lab.firing == ["host-clock", "spec"]
        confirm_host_clock(lab.journal, lab.clock().utc_ns)
        assert lab.live(range(500, 520), x, error_s).firing == ["spec"]


@pytest.mark.parametrize("step_s", [-1, -3, -18, 18, 37])
def test_a_loggers_clock_that_steps_a_little_makes_no_gap_and_no_break(lab, step_s):
    lab.live(range(100), X, 0).live(range(100, 300), X, step_s)
    assert [sample.slot for sample in lab.samples] == list(range(300))
    assert len(seconds_in_doubt(lab)) <= 7
    assert_is_the_record_of(lab.results(), [*range(100), *range(101, 300)])
    assert lab.firing == []


@pytest.mark.parametrize("error_s", [3 * YEAR_S, IN_1970_S])
def test_a_logger_that_began_with_a_wrong_date_is_followed_once_that_is_right(lab, error_s):
    lab.live(range(100), X, error_s).live(range(100, 300), X, 0)
    assert (lab.samples[-1].slot, lab.samples[-1].flags) == (299, 0)
    assert_is_the_record_of(lab.results(), [*range(100), *range(101, 300)])
    assert lab.firing == []


def test_a_replay_of_old_readings_casts_no_doubt_on_the_host(lab):
    for k in range(20):
        lab.receive(k, [reading(X[s], s, -YEAR_S) for s in range(50 * k, 50 * k + 50)])
        lab.lab.supervisor.step()
    assert (lab.firing, seconds_in_doubt(lab)) == ([], [])


# With this offset, a single slot that is miscounted shows in every result.
CRYSTAL = X + 1e-8 * np.arange(len(X))


def assert_has_no_false_gap(lab):
    results = lab.results()
    assert results.offset == pytest.approx(1e-8, rel=1e-3)
    assert all(point.value * point.tau < 3e-10 for point in results.statistics["oadev"])
    return results


@pytest.mark.parametrize("is_tagged", [False, True])
@pytest.mark.parametrize("ahead_s", [2, 30, 600, 4000, 30 * 86400])
def test_a_boot_ahead_leaves_no_false_gap_once_it_is_corrected(lab, ahead_s, is_tagged):
    lab.live(range(100), CRYSTAL, 0 if is_tagged else None).restart(110, ahead_s)
    lab.live(range(110, 118), CRYSTAL, ahead_s if is_tagged else None).clock.utc_step_s = 0
    lab.live(range(118, 300), CRYSTAL, 0 if is_tagged else None)
    results = assert_has_no_false_gap(lab)
    assert (results.samples, results.segments) == (290, 1 if ahead_s > 60 else 2)


@pytest.mark.parametrize("is_live", [False, True])
@pytest.mark.parametrize("error_s", [0.864, -0.864, 1, -1, 1.728])
def test_a_tag_that_is_about_a_slot_off_moves_no_other(lab, error_s, is_live):
    readings = [reading(CRYSTAL[k], k, error_s * (k == 100)) for k in range(200)]
    for at_s, batch in enumerate([r] for r in readings) if is_live else [(200, readings)]:
        lab.receive(at_s, batch)
    assert lab.samples[-1][1:3] == (199, 0)
    assert_has_no_false_gap(lab)


def test_strays_stay_strays_through_a_restart(lab):
    lab.live(range(100), CRYSTAL, 0).live(range(100, 130), CRYSTAL, 3600).restart(140)
    lab.live(range(140, 170), CRYSTAL, 3600).live(range(170, 250), CRYSTAL, 0)
    assert lab.samples[-1][1:3] == (249, 0)
    assert_has_no_false_gap(lab)


@pytest.mark.parametrize(("error_s", "restarts"), [(86400, False), (864, False), (259_200, True)])
def test_a_leap_that_was_believed_is_taken_back(lab, error_s, restarts):
    old_s = -30 * 86400
    readings = [reading(CRYSTAL[k], k, old_s + error_s * (k in (200, 201))) for k in range(400)]
    lab.receive(0, readings[:200])
    if restarts:
        lab.restart(1)
    lab.receive(1, readings[200:202])
    lab.settle().receive(2, readings[202:])
    results = assert_has_no_false_gap(lab)
    assert (results.samples, results.excluded, results.segments) == (400, 3, 1)


@pytest.mark.parametrize("was_live", [True, False])
def test_a_frozen_tag_never_hides_a_bad_clock(tmp_path, was_live):
    x = np.r_[X[:110] / 1000, X[110:] - X[110]]
    with HandLab(tmp_path, ABSOLUTE + 'spec = "s"', SPEC) as lab:
        lab.receive(99, [reading(x[k], k, 0) for k in range(90 if was_live else 100)])
        lab.live(range(90, 100) if was_live else (), x, 0)
        for second in range(100, 400):
            lab.live([second], x, 99 - second)
        assert len(lab.samples) == 400
        assert lab.settle().firing == (["host-clock", "spec"] if was_live else ["spacing"])


def test_a_reduced_channel_does_not_take_live_tags_for_a_replay(tmp_path):
    channel = 'kind = "phase"\ntau0 = 2\nreduce = { spacing = 1, by = "pick" }'
    with HandLab(tmp_path, channel) as lab:
        lab.live(range(100), X, 0).restart(110)
        assert len(lab.live(range(110, 210), X, -3600).samples) >= 50 + 45


def test_a_garbled_last_tag_does_not_make_a_reduced_channel_drop_what_follows(tmp_path):
    channel = 'kind = "phase"\ntau0 = 2\nreduce = { spacing = 1, by = "pick" }'
    with HandLab(tmp_path, channel) as lab:
        lab.receive(0, [reading(X[k], k, -YEAR_S + 86400 * (k == 60)) for k in range(61)])
        lab.restart(1)
        lab.receive(1, [reading(X[k], k, -YEAR_S) for k in range(61, 261)])
        assert len(lab.samples) == 31 + 100


def test_a_wrong_date_that_came_to_be_believed_is_undone_at_once(lab):
    lab.live(range(50), X).restart(60, 10 * YEAR_S)
    values = dict(zip([*range(60, 70), *range(90_000, 90_040)], X[50:], strict=False))
    lab.live([*range(60, 70), *range(90_000, 90_020)], values).clock.utc_step_s = 0
    lab.live(range(90_020, 90_040), values)
    assert (lab.samples[-1].tag_ns, lab.samples[-1].flags) == (START_NS + 90_039 * 10**9, 0)
    assert "host-clock" not in lab.firing


def test_nobody_can_confirm_1970(lab):
    with pytest.raises(TauwatchError, match="says 1970-01-01T00:04:00Z: set it first"):
        confirm_host_clock(lab.journal, 240 * 10**9)
