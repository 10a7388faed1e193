"""Verdicts, the floor, masks, events and the clock at fault, through a lab's channel workers."""

import numpy as np
import pytest

from support.lab import START_NS, append
from support.reference import shared
from tauwatch.alerts.floor import floor_of
from tauwatch.alerts.verdicts import compliance_of
from tauwatch.analysis import mdev, oadev, ohdev, tdev, tierms
from tauwatch.analysis.detection.jumps import small_jumps
from tauwatch.analysis.phase_buffer import Window
from tauwatch.analysis.span import Span
from tauwatch.config.channel import ChannelSettings
from tauwatch.config.masks import ITU_MASKS
from tauwatch.config.spec import Spec
from tauwatch.model.measurement import Measurement
from tauwatch.model.mjd import mjd_of
from tauwatch.model.samples import SAMPLE_COLUMNS
from tauwatch.service.cli.config_file import read_config
from tauwatch.service.runtime.lab import Lab
from tauwatch.service.runtime.status import status_of

SPEC = "oadev = [[1, 1e-11], [100, 1e-12]]"


class EmulatorSetup:
    """Each channel is phase at 1 s, with a window of an hour."""

    def __init__(self, folder, journal, clock):
        self._folder, self._journal, self._clock = folder, journal, clock

    def start(self, spec=SPEC, **channels):
        text = '[instruments.i]\ndriver = "text"\nresource = "TCPIP::127.0.0.1::1::SOCKET"\n'
        text += f"[specs.s]\n{spec}\n"
        for name, keys in channels.items():
            keys += '\nwindows = ["1h"]' * ("windows" not in keys)
            text += f'[channels.{name}]\ninstrument = "i"\nkind = "phase"\ntau0 = 1\n{keys}\n'
        (self._folder / "lab.toml").write_text(text)
        config = read_config(self._folder / "lab.toml")
        self.lab = Lab(config, self._journal, clock=self._clock)
        return self

    def feed(self, at_once=10**6, **phases):
        for start in range(0, max(map(len, phases.values()), default=1), at_once):
            for name, x in phases.items():
                append(self.lab.series[name], x[start : start + at_once])
            for monitor in self.lab.monitors.values():
                while monitor.step() < np.inf:
                    pass
        return self

    @property
    def alerts(self):
        return self.lab.alert_log.all()[::-1]

    @property
    def compliance(self):
        return self.lab.monitors["c"].compliance()


@pytest.fixture
def bench(tmp_path, journal, clock, monkeypatch):
    monkeypatch.setattr("tauwatch.service.channels.blame.PATIENCE_S", 0)
    return EmulatorSetup(tmp_path, journal, clock)


def white_fm(level, count, seed=0):
    return np.cumsum(level * np.random.default_rng(seed).normal(size=count))


@pytest.mark.parametrize(
    ("level", "first", "overall"),
    [(0.3, "pass", "pass"), (1.02, "undecided", "undecided"), (1.3, "fail", "fail")],
)
def test_each_tau_has_a_verdict_and_a_margin(bench, level, first, overall):
    x = white_fm(level * 1e-11, 3600)
    compliance = bench.start(c='spec = "s"').feed(c=x).compliance
    assert (compliance.checks[0].verdict, compliance.verdict) == (first, overall)
    assert [check.tau for check in compliance.checks] == [1, 2, 4, 8, 16, 32, 64, 100]
    assert compliance.checks[0].margin == pytest.approx(1e-11 / oadev(x).value[0])
    assert [alert.rule for alert in bench.alerts] == ["spec"] * (overall == "fail")


def test_a_tau_without_a_point_is_undecided():
    x = np.cumsum([0, 892, 809, 823, 798, 671, 644, 883, 903, 677])
    found = compliance_of("s", Spec(oadev=[[8.0, 1e6]]), Span.of(x, Measurement("phase", 1.0)))
    assert (found.verdict, found.checks[0].value) == ("undecided", None)


def test_old_data_does_not_pass(bench, clock):
    assert bench.start(c='spec = "s"').feed(c=white_fm(3e-12, 3600)).compliance.verdict == "pass"
    clock.seconds = 11
    assert bench.feed().compliance.verdict == "undecided"
    after_restart = bench.start(c='spec = "s"').feed().compliance
    assert (after_restart.verdict, after_restart.checks[0].verdict) == ("undecided", "pass")


def test_the_plain_threshold_fires_at_once_and_resolves_five_percent_lower(bench):
    bench.start('decide = "threshold"\noadev = [[1, 1e-11]]', c='spec = "s"')
    zigzag = np.resize([0, 1e-11 / np.sqrt(2)], 3600)
    for level, state in [(1.01, "firing"), (0.97, "firing"), (0.9, "resolved")]:
        assert [alert.state for alert in bench.feed(c=level * zigzag).alerts] == [state]


def test_a_spec_can_choose_its_windows(bench):
    x = np.r_[white_fm(3e-12, 3000), white_fm(1.6e-11, 600) + white_fm(3e-12, 3000)[-1]]
    bench.start(f'{SPEC}\nwindows = ["1h"]', c='spec = "s"\nwindows = ["10min", "1h"]').feed(c=x)
    assert ({check.window for check in bench.compliance.checks}, bench.alerts) == ({"1h"}, [])


@pytest.mark.parametrize(("clock_level", "verdict"), [(0, "floor-limited"), (3e-11, "fail")])
def test_a_counter_of_20_ps_is_no_fault_of_the_clock(bench, clock_level, verdict):
    x = 21e-12 * np.random.default_rng(1).normal(size=3600) + white_fm(clock_level, 3600)
    bench.start("oadev = [[1, 1e-11]]", c='spec = "s"\nresolution = "20ps"').feed(c=x)
    assert (bench.compliance.verdict, len(bench.alerts)) == (verdict, int(verdict == "fail"))
    assert bench.compliance.checks[0].floor == pytest.approx(np.sqrt(3) * 20e-12, abs=0)
    state = status_of(bench.lab).channels["c"].state
    assert state == ("out-of-spec" if verdict == "fail" else verdict)


@pytest.mark.parametrize("statistic", [oadev, mdev, tdev, ohdev, tierms])
def test_the_floor_is_what_white_phase_noise_gives(statistic):
    keys = {
        "instrument": "i",
        "kind": "phase",
        "tau0": 0.1,
        "taus": [0.1, 0.8],
        "resolution": 2e-11,
    }
    mixer = {"carrier": 10e6, "beat": 10.0, "offset": "below"}
    floor = floor_of(ChannelSettings(**keys, dmtd=mixer), [statistic.__name__])
    x = 2e-17 * np.random.default_rng(0).normal(size=100_000)
    expected = statistic(x, 0.1, taus=[0.1, 0.8]).value
    assert np.array(floor[statistic.__name__])[:, 1] == pytest.approx(expected, rel=0.02, abs=0)


def test_the_floor_of_gated_readings_with_dead_time():
    keys = {"instrument": "i", "kind": "frequency", "tau0": 2.0, "gate": 0.5, "taus": [0.5, 2.0]}
    floor = floor_of(ChannelSettings(**keys, resolution=2e-11), ["oadev"])["oadev"]
    # Independent readings, each of rms 20 ps over the gate.
    assert np.array(floor)[:, 1] == pytest.approx([4e-11, 2e-11], rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("mask", "statistic", "limits_ns"),
    [
        ("G.811", "mtie", {1: 25.275, 100: 52.5, 1000: 300, 1e5: 1290}),
        ("G.811", "tdev", {1: 3, 100: 3, 300: 9, 5000: 30}),
        ("G.811.1", "mtie", {0.5: 4, 10: 5.0014, 500: 15.01875, 1e5: 114.0375}),
        ("G.811.1", "tdev", {1: 1, 1e4: 1}),
        ("G.8272-A", "mtie", {1: 25.275, 200: 80, 300: 100, 1e6: 100}),
        ("G.8272-A", "tdev", {1: 3, 500: 15, 5000: 30}),
        ("G.8272-B", "mtie", {1: 25.275, 40: 36, 60: 40}),
        ("G.8272-B", "tdev", {1: 1, 300: 3, 50_000: 5}),
    ],
)
def test_the_itu_masks(mask, statistic, limits_ns):
    found = {tau: ITU_MASKS[mask][statistic].at(tau) * 1e9 for tau in limits_ns}
    assert found == pytest.approx(limits_ns, rel=3e-4)


def test_mtie_fails_on_an_offset_that_no_deviation_shows(bench):
    x = white_fm(1e-11, 3600)
    assert bench.start(c='spec = "G.8272-B"').feed(c=x).alerts == []
    jump, alert = bench.feed(c=x[-1] + x + 1e-10 * np.arange(3600)).alerts
    assert (jump.rule, alert.statistic, alert.limit) == ("frequency-jump", "mtie", 4e-8)


def jumps(bench):
    mjd = mjd_of(START_NS)
    return [(a.rule, round((a.event_mjd - mjd) * 86400), a.size) for a in bench.alerts]


def test_a_real_gps_record_has_no_jump_but_those_added_to_it(bench):
    x = np.loadtxt(shared("stable32/gps-1pps/phase.txt.gz"))
    t = np.arange(len(x))
    bench.start(c='windows = ["1h", "1d"]', d='windows = ["1h", "1d"]')
    assert bench.feed(c=x).alerts == []
    bench.feed(d=x + 1e-7 * (t >= 60_000) + 1e-9 * np.maximum(t - 150_000, 0))
    assert jumps(bench) == [
        ("phase-jump", 60_000, pytest.approx(1e-7, rel=0.15)),
        ("frequency-jump", pytest.approx(150_000, abs=30), pytest.approx(1e-9, rel=0.15)),
    ]
    assert {alert.state for alert in bench.alerts} == {"resolved"}


@pytest.mark.parametrize("at_once", [37, 10**6])
def test_a_small_frequency_jump_is_one_alert_through_restarts(bench, at_once):
    x = white_fm(1e-11, 12_000) + 3e-11 * np.maximum(np.arange(12_000) - 5000, 0)
    for piece in np.split(x, [5050, 5200, 5500]):
        bench.start(c='windows = ["1d"]').feed(at_once, c=piece)
    expected = "frequency-jump", pytest.approx(5001, abs=3), pytest.approx(3e-11, rel=0.1)
    assert jumps(bench) == [expected]


@pytest.mark.parametrize("seed", range(3))
def test_neither_drift_nor_a_rise_in_noise_is_a_jump(bench, seed):
    t = np.arange(20_000)
    x = white_fm(np.where(t < 9000 + 77 * seed, 1e-11, 3e-10), len(t), seed) + 1e-13 * t**2
    assert bench.start(c='windows = ["1d"]').feed(c=x).alerts == []


def test_jumps_close_together_are_one_episode_and_small_ones_can_be_ignored(bench):
    t = np.arange(4000)
    sizes = {500: 1e-9, 700: 1e-9, 2000: 3e-10, 3000: -2e-9}
    x = white_fm(1e-11, len(t)) + sum(size * (t >= at) for at, size in sizes.items())
    bench.start(c='events = { phase_jump = "0.5ns" }', d="events = { phase_jump = false }")
    assert [jump[1] for jump in jumps(bench.feed(c=x, d=x))] == [500, 3000]


def test_a_sawtooth_stops_raising_alerts_after_two_teeth(bench):
    t = np.arange(8000)
    x = 20.8e-9 * (t / 700 % 1) + 1e-10 * np.random.default_rng(0).normal(size=len(t))
    assert [jump[1] for jump in jumps(bench.start(c="").feed(100, c=x))] == [700, 1400]
    assert {alert.state for alert in bench.alerts} == {"resolved"}


def test_a_step_that_takes_three_samples_is_one_jump_which_stays_for_ten_minutes(bench):
    x = white_fm(1e-11, 3000) + np.interp(np.arange(3000), [1999, 2002], [0, 1e-7])
    assert jumps(bench.start(c="").feed(c=x)) == [("phase-jump", 2000, pytest.approx(1e-7, 0.01))]
    assert bench.alerts[0].state == "firing"


def test_one_count_of_a_frequency_counter_is_no_jump():
    y = 1e-10 * np.round(
        np.linspace(0, 3, 20_000) + 0.03 * np.random.default_rng(0).normal(size=20_000)
    )
    samples, none = np.zeros(len(y), SAMPLE_COLUMNS), np.zeros(len(y), bool)
    samples["slot"], samples["value"] = np.arange(len(y)), y
    span = Window.whole(samples, Measurement("frequency", 1.0), none, none)
    assert list(small_jumps(span, 0, len(y) - 1)) == []


def test_drift_is_not_judged_on_a_small_part_of_its_window(bench):
    bench.start(c='windows = ["1d"]\nevents = { drift_per_day = 1e-10 }')
    assert bench.feed(c=white_fm(1e-13, 4000) + 1e-14 * np.arange(4000) ** 2).alerts == []


def test_an_offset_is_judged_in_a_window_of_a_few_samples(bench):
    bench.start(c='windows = ["12s"]\nevents = { offset = 1e-12 }')
    assert [a.rule for a in bench.feed(c=white_fm(1e-11, 12) + 1e-9 * np.arange(12)).alerts] == [
        "offset"
    ]


def test_taus_that_a_full_window_cannot_decide_do_not_keep_a_clock_from_passing(bench):
    compliance = bench.start(c='spec = "G.8272-B"').feed(c=white_fm(1e-13, 3600)).compliance
    assert (compliance.verdict, "undecided" in {c.verdict for c in compliance.checks}) == (
        "pass",
        True,
    )


def test_an_exclusion_takes_a_step_out_of_the_results_and_can_be_undone(bench):
    x = white_fm(3e-12, 3000) + 1e-8 * (np.arange(3000) >= 2000)
    x[1995:2005] = 0
    monitor = bench.start(c="").feed(c=x).lab.monitors["c"]
    before = monitor.stability("1h").statistics
    span_ns = START_NS + 1990 * 10**9, START_NS + 2009 * 10**9
    exclusion = bench.lab.annotations.add("exclusion", "c", *span_ns, "moved a cable")
    result = bench.feed().lab.monitors["c"].stability("1h")
    assert "samples left out by an exclusion: 20" in result.warnings
    for point in result.statistics["oadev"][:8]:
        parts = [oadev(part, taus=[point.tau]) for part in (x[:1990], x[2010:])]
        squares = sum(part.n[0] * part.value[0] ** 2 for part in parts)
        assert point.n * point.value**2 == pytest.approx(squares, rel=1e-9, abs=0)
    bench.lab.annotations.withdraw("exclusion", exclusion.id)
    assert bench.feed().lab.monitors["c"].stability("1h").statistics == before


@pytest.mark.parametrize(
    ("rule", "limit", "power", "size"), [("offset", 2e-12, 1, 4e-12), ("drift", 1e-10, 2, -4e-10)]
)
def test_an_offset_or_a_drift_over_its_limit(bench, rule, limit, power, size):
    key = "drift_per_day" if rule == "drift" else rule
    bench.start(c=f"events = {{ {key} = {limit}, frequency_jump = false }}")
    t, noise = np.arange(3600.0), white_fm(1e-11, 12_000)
    trend = size * t if power == 1 else size / 86400 * t**2 / 2
    assert bench.feed(20, c=noise[:1000]).alerts == []
    (alert,) = bench.feed(c=noise[1000:4600] + trend).alerts
    assert (alert.rule, alert.state, alert.limit) == (rule, "firing", limit)
    assert limit < alert.size * np.sign(size) < 1.2 * abs(size)
    assert [a.state for a in bench.feed(c=noise[4600:] + trend[-1]).alerts][-1] == "resolved"


def test_too_many_outliers(bench):
    x = white_fm(1e-11, 10_000)
    x[100:3600:50] += 1e-9
    (alert,) = bench.start(c="").feed(c=x).alerts
    assert (alert.rule, alert.state) == ("outliers", "resolved")
    assert alert.size == pytest.approx(0.02, rel=0.1)


def three_clocks(bench, pairs, levels, spec=SPEC):
    """`levels` gives each clock's white FM at each second."""
    clocks = {
        name: white_fm(level, len(level), seed) for seed, (name, level) in enumerate(levels.items())
    }
    keys = {pair: f'clocks = ["{pair[0]}", "{pair[1]}"]\nspec = "s"' for pair in pairs}
    return bench.start(spec, **keys).feed(300, **{p: clocks[p[0]] - clocks[p[1]] for p in pairs})


@pytest.mark.parametrize("pairs", ["AR BR AB", "AR BR", "AR RB BC CA"])
@pytest.mark.parametrize("culprit", "ABR")
def test_the_clock_that_degrades_is_named_even_if_it_is_the_quieter(bench, pairs, culprit):
    usual = {"A": 7.5e-12, "B": 3e-12, "C": 3e-12, "R": 1e-12}
    levels = {name: np.full(7200, level) for name, level in usual.items()}
    levels[culprit][4500:] = 2e-11
    alerts = three_clocks(bench, pairs.split(), levels).alerts
    channels = [pair for pair in pairs.split() if culprit in pair]
    named, words = culprit, f"The clock at fault is {culprit}"
    if len(channels) == 1:  # nothing tells the clock from its counter
        named, words = None, f"the clock {culprit} or its channel"
    assert {(a.channel, a.clock) for a in alerts} == {(pair, named) for pair in channels}
    assert all(words in alert.summary for alert in alerts)


@pytest.mark.parametrize(("a", "b"), [(3e-11, 3e-12), (2e-11, 2e-11)])
def test_a_clock_that_was_always_bad_has_not_changed_and_is_not_named(bench, a, b):
    levels = {name: np.full(600, level) for name, level in zip("ABR", (a, b, 3e-12), strict=True)}
    alerts = three_clocks(bench, ["AR", "BR", "AB"], levels).alerts
    assert [alert.clock for alert in alerts if alert.channel == "AB"] == [None]


@pytest.mark.parametrize("pairs", ["AR BR AB CR", "AR RB BC CA"])
def test_each_clocks_own_curve_holds_the_truth(bench, pairs):
    truth = {"A": 6e-12, "B": 2e-12, "C": 3e-12, "R": 2.5e-12}
    levels = {name: np.full(3600, level) for name, level in truth.items()}
    own = three_clocks(bench, pairs.split(), levels).lab.hat.stability()
    held = [
        (point.lo or 0) <= level / np.sqrt(point.tau) <= (point.hi or 0)
        for name, level in truth.items()
        for point in own[name].statistics["oadev"][:7]
    ]
    if "AB" in pairs:
        assert 0.5 < np.mean(held) < 0.9
        first = {name: own[name].statistics["oadev"][0].value for name in truth}
        assert first == pytest.approx(truth, rel=0.1)
    else:
        assert np.mean(held) > 0.9
        assert own["A"].statistics["oadev"][0].value is None
        assert "only bounds each" in own["A"].warnings[0]


def test_a_loop_with_a_channel_that_has_long_been_silent_gives_no_curve(bench):
    three_clocks(bench, ["AR", "BR", "AB"], {name: np.full(600, 1e-12) for name in "ABR"})
    own = bench.feed(AR=np.zeros(5000), BR=np.zeros(5000)).lab.hat.stability()["A"]
    assert (own.statistics, "too little time in common" in own.warnings[0]) == ({}, True)


@pytest.mark.parametrize("seed", range(4))
def test_a_sudden_failure_is_named_and_leaves_the_others_curves_true(bench, seed):
    truth = {"A": 6e-12, "B": 4e-12, "R": 2e-12}
    levels = {name: np.full(1240, level) for name, level in truth.items()}
    levels["A"][1200:] = 2e-10
    x = {name: white_fm(levels[name], 1240, 3 * seed + k) for k, name in enumerate(truth)}
    pairs = {pair: x[pair[0]] - x[pair[1]] for pair in ("AR", "BR", "AB")}
    keys = {p: f'clocks = ["{p[0]}", "{p[1]}"]\nspec = "s"\nwindows = ["10min"]' for p in pairs}
    bench.start(**keys).feed(**{pair: phase[:1200] for pair, phase in pairs.items()})
    bench.feed(
        1, **{pair: phase[1200 : 1237 + 3 * (pair == "AR")] for pair, phase in pairs.items()}
    )
    assert {alert.clock for alert in bench.alerts if alert.rule == "spec"} == {"A"}
    for name in "BR":
        point = bench.lab.hat.stability()[name].statistics["oadev"][0]
        variance = (point.value or 0) ** 2
        assert point.hi is None or abs(variance - truth[name] ** 2) < 3 * (point.hi**2 - variance)


def test_a_disturbance_that_one_channel_lacks_leaves_the_third_clock_unsure(bench):
    levels = {name: np.full(3600, 1e-12) for name in "ABC"}
    levels["A"][2000:2100] = 3e-11
    three_clocks(bench, ["AB", "BC", "CA"], levels)
    bench.lab.annotations.add(
        "exclusion", "AB", START_NS + 1990 * 10**9, START_NS + 2110 * 10**9, ""
    )
    point = bench.feed().lab.hat.stability()["C"].statistics["oadev"][0]
    assert (point.lo or 0) < 1.5e-12 < point.hi
