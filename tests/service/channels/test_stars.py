"""The hat and the blame on a star, against real clocks and simulated ones of known truth."""

import math
from itertools import permutations

import numpy as np
import pytest

from support.star_lab import StarLab, at_ns, table
from tauwatch import analysis
from tauwatch.analysis.clocks.star import Terms, star_variances


def star(names, keys="", **options):
    return [table(name, f'clocks = ["{name.upper()}", "R"]\n{keys}', **options) for name in names]


def white_fm(seed, levels, count):
    """Return the phase of clocks with these ADEVs at 1 s, one second apart."""
    noise = np.random.default_rng(seed).normal(size=(len(levels), count))
    return np.array(levels)[:, None] * noise.cumsum(axis=1)


def hat(lab, confidence=0.683):
    return lab.settle().lab.hat.stability(None, confidence)


def values(own, name="oadev"):
    return [point.value for point in own.statistics[name]]


def holds(point, truth):
    return (point.lo or 0) < truth < point.hi


def test_the_sums_that_factor_equal_the_sum_over_every_pair():
    random = np.random.default_rng(1)
    levels = np.array([1, 2, 1.5, 40, 3])
    x = random.normal(size=(5, 700)) * levels[:, None] + 1e4 * random.normal(size=700)
    x[random.random(x.shape) < 0.3] = np.nan
    found = star_variances(Terms(x, np.ones(5), levels**2), np.zeros((5, 5)), 1.0, 0.683)
    for i, own in enumerate([*x, np.zeros(700)]):
        pairs = list(permutations(set(range(5)) - {i}, 2))
        products = np.array([(own - x[j]) * (own - x[k]) for j, k in pairs])
        weights = np.array([(levels[j] * levels[k]) ** -2 for j, k in pairs])
        slow = weights @ np.nansum(products, axis=1) / (weights @ (~np.isnan(products)).sum(axis=1))
        assert found.own.variance[i] == pytest.approx(slow, rel=1e-9, abs=0)


def test_three_clocks_give_the_three_cornered_hat_in_either_order_of_their_names(tmp_path):
    a, b, c, r = white_fm(1, [1e-11, 1.5e-11, 2e-11, 3e-11], 2000)
    keys = 'statistics = ["oadev", "mdev", "tdev", "ohdev"]\ntaus = [1, 2, 8]'
    difference = table("d", 'combine = { a = 1, b = -1 }\nclocks = ["A", "B"]')  # closes no loop
    tables = *star("ab", keys), table("c", f'clocks = ["R", "C"]\n{keys}'), difference
    with StarLab(tmp_path, *tables) as lab:
        found = hat(lab.give("a", a - r).give("b", b - r).give("c", r - c))
    pairs = {("A", "B"): a - b, ("B", "C"): b - c, ("C", "A"): c - a}
    for name in ("oadev", "mdev", "tdev", "ohdev"):
        for clock, own in analysis.cornered_hat(pairs, taus=[1, 2, 8], statistic=name).items():
            assert values(found[clock], name) == pytest.approx(own.value, rel=1e-9, abs=0)
            uppers = [point.hi for point in found[clock].statistics[name]]
            assert uppers == pytest.approx(own.hi, rel=0.02, abs=0)
    assert values(found["R"])[0] == pytest.approx(3e-11, rel=0.05, abs=0)
    assert (found["A"].channels, found["A"].reference, found["A"].warnings) == ([*"abc"], "R", [])


def test_bad_channels_do_not_spoil_the_other_clocks(tmp_path):
    """One is a million times noisier, one stuck, one stops, one never starts and one breaks."""
    *x, r = white_fm(2, [1e-12, 1e-12, 1e-12, 1e-6, 1e-12, 1e-12, 1e-12], 3000)
    a, b, c, d, e, f = x - r
    a[np.random.default_rng(1).random(3000) < 0.1] = np.nan
    e[1000:] = e[1000]
    with StarLab(tmp_path, *star("abcdefg")) as lab:
        lab.give("a", a).give("b", b + 1e-6 * (np.arange(3000) > 9), segment=np.arange(3000) > 9)
        found = hat(lab.give("c", c).give("d", d).give("e", e).give("f", f[:1500]), 0.99)
    for clock, truth in dict.fromkeys("ABCFR", 1e-12).items() | {("D", 1e-6)}:
        point = found[clock].statistics["oadev"][0]
        assert holds(point, truth), clock
        assert point.hi / point.lo < 1.35
    assert found["F"].warnings == ["it cannot be compared with two others in 50% of the window"]
    for clock in "EG":
        assert found[clock].statistics == {}
        assert "no usable samples" in found[clock].warnings[0]


def test_a_good_clock_beside_two_poor_ones_is_resolved_with_the_references_help(tmp_path):
    *x, r = white_fm(3, [1e-12, 2e-11, 2e-11, 3e-13], 3000)
    with StarLab(tmp_path, *star("abc")) as lab:
        for name, own in zip("abc", x, strict=True):
            lab.give(name, own - r)
        point = hat(lab, 0.95)["A"].statistics["oadev"][0]
    assert holds(point, 1e-12)
    assert point.lo  # the hat of the three alone has an error of about 3e-12


def test_a_noisy_reference_does_not_pass_for_the_clocks_where_terms_of_mdev_lack_samples(tmp_path):
    random = np.random.default_rng(3)
    *x, r = random.normal(size=(4, 3000)) * [[1e-12], [1e-12], [1e-12], [3e-11]]
    with StarLab(tmp_path, *star("abc", "taus = [32]")) as lab:
        for name, own in zip("abc", x, strict=True):
            lab.give(name, np.where(random.random(3000) < 0.01, np.nan, own - r))
        (point,) = hat(lab, 0.95)["A"].statistics["mdev"]
    assert (point.value, holds(point, 1e-12 * math.sqrt(3 / 32**3))) == (None, True)


def test_channels_of_other_kinds_and_spacings_meet_on_the_coarsest_grid(tmp_path):
    a, b, c, r = white_fm(4, [1e-11, 1e-11, 1e-11, 2e-11], 3001)
    tables = *star("a"), *star("b", kind="frequency"), *star("c", tau0=5)
    with StarLab(tmp_path, *tables) as lab:
        lab.give("a", (a - r)[:2999]).give("b", np.diff(b - r), 1).give("c", (c - r)[::5])
        found = hat(lab)
    pairs = {("A", "B"): a - b, ("B", "C"): b - c, ("C", "A"): c - a}
    picked = {pair: x[:2999:5] for pair, x in pairs.items()}
    for clock, own in analysis.cornered_hat(picked, 5, taus=[5, 10]).items():
        assert values(found[clock])[:2] == pytest.approx(own.value, rel=1e-9, abs=0)


def test_an_exclusion_changes_the_hat_at_once_but_new_samples_only_after_a_while(tmp_path):
    *x, r = white_fm(5, [1e-11] * 10, 3700)
    x[0][2000:] += 1e-7
    with StarLab(tmp_path, *star("abcdefghi", "taus = [1]")) as lab:

        def hat_after(part):
            for name, own in zip("abcdefghi", x, strict=True):
                lab.give(name, (own - r)[part], part.start)
            return values(hat(lab)["A"])[0]

        with_jump = hat_after(slice(0, 3600))
        assert hat_after(slice(3600, 3605)) == with_jump > 1e-9
        assert hat_after(slice(3605, 3620)) != with_jump
        lab.lab.annotations.add("exclusion", "a", at_ns(1999), at_ns(2001), "")
        assert values(hat(lab)["A"])[0] == pytest.approx(1e-11, rel=0.05, abs=0)


def test_clocks_in_the_wrong_order_are_noticed(tmp_path):
    *x, r = white_fm(6, [1e-12, 1e-12, 1e-12, 1e-11], 1000)
    with StarLab(tmp_path, *star("abc")) as lab:
        lab.give("a", x[0] - r).give("b", x[1] - r).give("c", r - x[2])
        assert "wrong order" in hat(lab)["R"].warnings[0]


def scan(lab, names, x, rounds, first=0):
    """Give each channel its readings of a round of len(names) seconds, a second after the last."""
    for place, name in enumerate(names):
        own = (x[place] - x[-1])[place :: len(names)]
        lab.give(name, own[first : first + rounds], first, late_s=place)


@pytest.mark.parametrize("count", [4, 20])
def test_scanned_clocks_and_their_reference_lie_in_their_intervals(tmp_path, count):
    names = [f"c{k}" for k in range(count)]
    x = white_fm(7, [1e-11] * count + [2e-11], 1000 * count)
    keys = f'windows = ["1d"]\ntaus = [{count}, {8 * count}]\nstatistics = ["oadev"]'
    with StarLab(tmp_path, *star(names, keys, tau0=count)) as lab:
        scan(lab, names, x, 1000)
        found = hat(lab, 0.999)
    for clock, own in found.items():
        for point in own.statistics["oadev"]:
            truth = (2e-11 if clock == "R" else 1e-11) / math.sqrt(point.tau)
            assert holds(point, truth), clock
            assert point.value is None or point.value == pytest.approx(truth, rel=0.3, abs=0)
        assert "read at different moments" in own.warnings[0]
    assert (values(found["R"])[0] is None) == (count == 4)


def test_gates_that_never_overlap_give_the_reference_only_an_upper_limit(tmp_path):
    y = np.random.default_rng(8).normal(0, 1e-11, (2, 3, 1000))
    with StarLab(tmp_path, *star("abc", 'gate = 0.2\nnoise = "wfm"', kind="frequency")) as lab:
        for place, name in enumerate("abc"):
            lab.give(name, y[0, place] - y[1, place], late_s=place / 3)
        found = hat(lab, 0.99)
    for own in found.values():
        point = own.statistics["oadev"][0]
        assert (point.tau, point.value, holds(point, 1e-11)) == (0.2, None, True)


@pytest.mark.parametrize("apart_s", [0, 1], ids=["together", "in turn"])
@pytest.mark.parametrize(("faulty", "suspect"), [(2, "clock C"), (5, "clock R")])
def test_noise_names_its_clock_though_no_alert_can_wait_for_a_slow_sample(
    tmp_path, apart_s, faulty, suspect
):
    levels = np.full((6, 3200), 1e-11)
    levels[faulty, 3000:] = 3e-10
    *x, r = (levels * np.random.default_rng(9).normal(size=levels.shape)).cumsum(axis=1)
    spec = "[specs.s]\noadev = [[10, 8e-12], [20, 6e-12]]\n"
    keys = 'spec = "s"\nwindows = [3000]\nstatistics = ["oadev"]\noutliers = "keep"'
    with StarLab(tmp_path, *star("abcde", keys, tau0=10), spec) as lab:
        for part in [slice(0, 300), *(slice(k, k + 1) for k in range(300, 314))]:
            for k, name in enumerate("abcde"):
                own = (x[k] - r)[k * apart_s :: 10]
                lab.give(name, own[part], part.start, late_s=k * apart_s)
                if apart_s or name == "e":
                    lab.settle()
        alerts = lab.alerts()
    assert len(alerts) == (5 if suspect == "clock R" else 1)
    assert {alert.suspects[0] for alert in alerts} == {suspect}
    assert len({alert.incident for alert in alerts}) == 1
