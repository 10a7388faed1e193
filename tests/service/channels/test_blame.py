"""Which clock, channel or instrument an alert names, and on what evidence."""

from functools import partial

import numpy as np
import pytest

from support.network import Network, compares, white_fm
from tauwatch.service.channels import changes

T = np.arange(1000)
STEP = 1e-8 * (T >= 800)
TRIANGLE = {pair: compares(*pair, instrument=pair) for pair in ("AR", "BR", "AB")}
STAR = {f"{clock}R": compares(clock, "R", instrument=clock) for clock in "ABCD"}


@pytest.fixture
def network(tmp_path, journal, monkeypatch):
    return partial(Network, tmp_path, journal, monkeypatch)


def quiet(channels, count=1000, **added):
    """Return each channel's phase. `added` has more phase, for clocks or for channels."""
    clocks = {name: white_fm(2e-12, count, ord(name)) + added.get(name, 0) for name in "ABCDR"}
    return {name: clocks[name[0]] - clocks[name[1]] + added.get(name, 0) for name in channels}


def noise(seed=1, start=800):
    return white_fm(3e-11 * (start <= T), len(T), seed)


def suspects(lab, rule):
    return {alert.channel: alert.suspects for alert in lab.alerts(rule)}


@pytest.mark.parametrize(("seed", "windows_to_double"), [(0, 24), (1, 6), (2, 2), (3, 0.1)])
def test_a_steady_caesium_near_its_limit_is_not_blamed_for_its_reference(
    network, seed, windows_to_double
):
    t = np.arange(round(1200 + 600 * max(windows_to_double, 1)))
    level = 1e-12 + 1e-11 * np.clip((t - 1200) / 600 / windows_to_double, 0, 1)
    a, b, r = (white_fm(x, len(t), 3 * seed + k) for k, x in enumerate([9.5e-12, 2e-12, level]))
    lab = network(TRIANGLE).feed({"AR": a - r, "BR": b - r, "AB": a - b}, at_once=300)
    assert lab.alerts("spec")
    assert all(alert.suspects in ([], ["clock R"]) for alert in lab.alerts())


def test_a_noisy_counter_on_a_common_reference_is_the_clock_or_its_channel(network):
    (alert,) = network(STAR).feed(quiet(STAR, BR=noise())).alerts("spec")
    assert (alert.clock, alert.suspects) == (None, ["clock B", "channel BR"])
    assert "the clock B or its channel" in alert.summary


@pytest.mark.parametrize(("rule", "fault"), [("spec", noise()), ("phase-jump", STEP)])
def test_a_triangle_tells_a_counter_from_its_clocks(network, rule, fault):
    lab = network(TRIANGLE).feed(quiet(TRIANGLE, AR=fault))
    assert suspects(lab, rule) == {"AR": ["channel AR"]}


@pytest.mark.parametrize(("faulty", "found"), [("A", ["clock A"]), ("AR", ["channel AR"])])
def test_a_second_counter_on_the_same_clocks_decides(network, faulty, found):
    channels = STAR | {"AR2": compares("A", "R", instrument="spare")}
    lab = network(channels).feed(quiet(channels, **{faulty: noise()}))
    assert suspects(lab, "spec")["AR"] == found


def test_two_clocks_that_fail_together_do_not_accuse_their_reference(network):
    channels = {name: STAR[name] for name in ("AR", "BR")}
    lab = network(channels).feed(quiet(channels, A=noise(1), B=noise(2)))
    assert suspects(lab, "spec") == {"AR": [], "BR": []}


def test_a_witness_that_takes_a_burst_for_outliers_still_shows_it(network):
    channels = {"AR": STAR["AR"], "BR": compares("B", "R", instrument="B", spec=False)}
    burst = 1e-8 * ((T >= 800) & (T < 803))
    lab = network(channels | {"AR": STAR["AR"] | {"outliers": "keep"}})
    assert suspects(lab.feed(quiet(channels, R=burst)), "spec") == {"AR": ["clock R"]}


def test_a_witness_with_too_many_samples_is_not_read(network, monkeypatch):
    monkeypatch.setattr(changes, "_MOST_SLOTS_READ", 500)  # its span is a little longer
    lab = network(TRIANGLE).feed(quiet(TRIANGLE, R=noise()))
    assert suspects(lab, "spec") == {"AR": [], "BR": []}


def test_a_stuck_witness_clears_no_clock(network):
    channels = {name: STAR[name] for name in ("AR", "BR")}
    values = quiet(channels, R=noise())
    values["BR"][700:] = values["BR"][700]
    assert suspects(network(channels).feed(values), "spec") == {"AR": []}


def test_a_witness_whose_tags_are_a_second_late_still_counts(network):
    values = quiet(TRIANGLE, R=noise())
    values["BR"] = np.r_[np.nan, values["BR"][:-1]]
    assert {alert.clock for alert in network(TRIANGLE).feed(values).alerts("spec")} == {"R"}


def test_a_witness_whose_tags_lie_midway_between_ours_still_counts(network):
    lab = network(STAR)
    lab.late_ns |= {"BR": 250_000_000, "CR": 500_000_000, "DR": 750_000_000}
    lab.feed(quiet(STAR, R=STEP))
    assert [alert.clock for alert in lab.alerts()] == ["R"] * 8


@pytest.mark.parametrize("clock", "AR")
@pytest.mark.parametrize(
    ("rule", "jump"),
    [
        ("phase-jump", STEP),
        ("phase-jump", np.interp(T, [800, 805], [0, -1e-8])),
        ("frequency-jump", 1e-10 * np.maximum(T - 800, 0)),
    ],
)
def test_a_jump_names_the_clock_whose_channels_all_show_it(network, clock, rule, jump):
    alerts = network(TRIANGLE).feed(quiet(TRIANGLE, **{clock: jump})).alerts(rule)
    assert {a.channel: a.clock for a in alerts} == {p: clock for p in TRIANGLE if clock in p}
    assert all(alert.summary.endswith(f"The clock at fault is {clock}") for alert in alerts)


def test_a_jump_in_a_gap_and_in_frequency_readings_names_its_clock(network):
    values = quiet(STAR, R=STEP)
    values["AR"][795:805] = np.nan
    values["BR"] = np.diff(values["BR"], prepend=0)
    lab = network(STAR | {"BR": STAR["BR"] | {"kind": "frequency"}}).feed(values)
    assert suspects(lab, "phase-jump") == {name: ["clock R"] for name in STAR}


@pytest.mark.parametrize(
    "added",
    [
        {"AR": STEP, "BR": -STEP},
        {"AR": STEP, "BR": STEP},
        {"AR": STEP, "BR": STEP, "CR": STEP, "DR": -STEP},
        {"AR": STEP, "BR": 2 * STEP, "CR": 4 * STEP, "DR": 8 * STEP},
        {name: np.roll(STEP, 30 * k) * (T > 700) for k, name in enumerate(STAR)},
    ],
    ids=["signs", "not all", "one sign", "sizes", "times"],
)
def test_jumps_that_differ_name_no_clock(network, added):
    alerts = network(STAR).feed(quiet(STAR, **added)).alerts("phase-jump")
    assert [alert.clock for alert in alerts] == [None] * len(added)


def test_a_witness_too_noisy_to_see_a_jump_clears_no_clock(network):
    channels = {name: compares(*name, instrument=name, spec=False) for name in ("AR", "BR")}
    gps = 2e-8 * np.random.default_rng(0).normal(size=len(T))
    lab = network(channels).feed(quiet(channels, R=STEP, B=gps))
    assert suspects(lab, "phase-jump") == {"AR": []}


def test_a_jump_on_one_instrument_of_two_is_not_the_references(network):
    channels = {name: compares(*name, instrument="ij"[k // 2]) for k, name in enumerate(STAR)}
    lab = network(channels).feed(quiet(channels, AR=STEP, BR=STEP))
    assert suspects(lab, "phase-jump") == {"AR": ["instrument i"], "BR": ["instrument i"]}


def test_the_reading_goes_with_the_number_of_channels_and_not_its_square(network, monkeypatch):
    reads, read_span = [], changes.read_span
    monkeypatch.setattr(changes, "read_span", lambda *a: reads.append(a) or read_span(*a))
    names = [f"c{k}" for k in range(16)]
    lab = network({name: compares(name, "R") for name in names})
    lab.feed({name: white_fm(2e-12, 400, k) + STEP[500:900] for k, name in enumerate(names)})
    assert [alert.clock for alert in lab.alerts()] == ["R"] * 32
    assert len(reads) < 10 * 16
