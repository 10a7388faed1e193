"""Computed channels, against sums that numpy forms from the same records."""

import math
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.lab import START_NS
from support.star_lab import StarLab, at_ns, table, write_lab
from tauwatch import analysis
from tauwatch.analysis.clocks.epochs import share_left_by_interpolation
from tauwatch.formats.library import read_record
from tauwatch.model.errors import TauwatchError
from tauwatch.model.samples import SLOT_IN_DOUBT
from tauwatch.service.channels import joins
from tauwatch.service.cli.check_computed import check_channels_without_instrument
from tauwatch.service.cli.config_file import read_config
from tauwatch.service.transfer import weighted_sum
from tauwatch.service.transfer.exporting import exported_lines
from tauwatch.storage.series import Series

DIFFERENCE = "combine = { a = 1, b = -1 }"
A, B, C = np.random.default_rng(5).normal(0, 1e-11, (3, 2000))


@pytest.fixture
def lab_of(tmp_path):
    labs = []

    def lab_of(*tables):
        labs.append(StarLab(tmp_path, *tables or [table("a"), table("b"), table("d", DIFFERENCE)]))
        return labs[-1]

    yield lab_of
    for lab in labs:
        lab.close()


def seconds(samples):
    return ((samples["tag_ns"] - START_NS) / 1e9).tolist()


def breaks_s(samples):
    return seconds(samples[1:][np.diff(samples["segment"]) != 0])


def oadev(results, index=0):
    return results.statistics["oadev"][index].value


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from([0.0, 0.25]))
def test_the_sum_does_not_depend_on_how_and_when_the_samples_come(seed, late_s):
    """Gaps, breaks, lags and restarts at random. Each epoch is checked by the obvious rule."""
    random = np.random.default_rng(seed)
    a, b = (np.where(random.random(80) < 0.1, np.nan, x[:80]) for x in (A, B))
    segments = (random.random((2, 80)) < 0.05).cumsum(axis=1)
    with (
        tempfile.TemporaryDirectory() as folder,
        StarLab(Path(folder), table("a"), table("b"), table("d", DIFFERENCE)) as lab,
    ):
        given_ = [0, 0]
        while min(given_) < 80:
            k = random.integers(2)
            part = slice(given_[k], given_[k] + random.integers(1, 25))
            options = {"segment": segments[k][part], "late_s": late_s * k}
            lab.give("ab"[k], (a, b)[k][part], part.start, **options).compute()
            given_[k] = part.stop
            if random.random() < 0.3:
                lab.restart()
        found = lab.samples("d")
    if late_s:
        b = np.r_[np.nan, np.where(np.diff(segments[1]), np.nan, b[:-1] / 4 + b[1:] * 3 / 4)]
    slots = np.flatnonzero(~np.isnan(a - b))
    assert seconds(found) == slots.tolist()
    assert (found["slot"] - found["slot"][0]).tolist() == (slots - slots[0]).tolist()
    assert found["value"] == pytest.approx((a - b)[slots], rel=0, abs=1e-25)
    assert breaks_s(found) == slots[1:][np.diff(segments[:, slots]).any(axis=0)].tolist()


def test_samples_that_were_not_committed_are_worked_out_again(lab_of):
    lab = lab_of().give("a", A[:50]).give("b", B[:20]).compute().give("b", B[20:50], 20)
    lab.lab.series["b"].flush()
    lab.lab.workers["sum for d"].task.step()
    assert len(lab.lab.series["d"].pending) == 30
    lab.restart()
    assert lab.samples("d")["value"].tolist() == (A - B)[:50].tolist()


def test_a_new_channel_takes_in_its_inputs_past_and_raises_no_alert_on_it(lab_of, monkeypatch):
    monkeypatch.setattr(weighted_sum, "_MOST_READ", 300)
    a = A + 1e-8 * (np.arange(2000) > 500)
    b = np.where((np.arange(2000) > 700) & (np.arange(2000) < 1400), np.nan, B)
    lab = lab_of(table("a"), table("b")).give("a", a[:1900]).give("b", b[:1900]).settle()
    lab.reload(table("a"), table("b"), table("d", DIFFERENCE))
    found = lab.compute().give("a", a[1900:], 1900).give("b", b[1900:], 1900).samples("d")
    assert found["value"].tolist() == (a - b)[~np.isnan(b)].tolist()
    assert np.diff(found["slot"]).tolist() == np.diff(seconds(found)).tolist()
    assert breaks_s(found) == []
    assert oadev(lab.results("d")) == pytest.approx(analysis.oadev(a - b).value[0], abs=0)
    assert {alert.channel for alert in lab.alerts()} == {"a"}


def test_an_import_into_an_input_fills_the_sum_and_a_sum_of_sums(lab_of):
    mean = table("m", "combine = { d = 0.5, c = 0.5 }")
    lab = lab_of(mean, table("a"), table("b"), table("c"), table("d", DIFFERENCE))
    lab.give("a", A[:300]).give("c", C[:300]).give("b", B[100:150], 100).give("b", B[200:300], 200)
    assert lab.results("m").samples == 150
    lab.import_("b", B[149:201], 149)  # which overlaps the stored samples, and so joins them
    lab.import_("b", B[:50])
    found = lab.samples("m")
    wanted = np.r_[0:50, 100:300]
    assert found["value"] == pytest.approx(((A - B + C) / 2)[wanted], rel=0, abs=1e-25)
    assert breaks_s(found) == [100]
    assert lab.results("m").samples == 250


def test_retention_is_not_undone_by_an_import(lab_of):
    tables = table("a"), table("b"), table("d", DIFFERENCE + '\nwindows = ["100s"]')
    lab = lab_of(*tables[:2]).give("a", A[:1000]).give("b", B[:1000]).compute()
    lab.clock.seconds = 1000
    lab.reload(*tables, '[retention]\nkeep = "300s"')
    assert seconds(lab.samples("d")) == list(range(700, 1000))


def test_other_weights_or_a_changed_input_begin_a_new_series(lab_of):
    lab = lab_of().give("a", A[:30]).give("b", B[:30]).compute()
    lab.reload(table("a"), table("b"), table("d", "combine = { a = 1, b = 1 }"))
    lab.give("a", A[30:60], 30).give("b", B[30:60], 30)
    assert lab.samples("d")["value"].tolist() == (A + B)[30:60].tolist()
    lab.reload(table("a"), table("b"), table("d", DIFFERENCE))  # taken back
    found = lab.give("a", A[60:90], 60).give("b", B[60:90], 60).samples("d")
    assert (found["slot"].tolist(), breaks_s(found)) == ([*range(30), *range(60, 90)], [])
    lab.reload(table("a"), table("b", 'delay = "1ns"'), table("d", DIFFERENCE))
    lab.give("a", A[90:120], 90).give("b", B[90:120], 90)
    assert (lab.results("d").samples, lab.status("d").stored) == (30, 120)


def test_an_exclusion_and_its_undoing_carry_through_two_sums(lab_of):
    lab = lab_of(table("a"), table("b"), table("d", DIFFERENCE), table("e", "combine = { d = 2 }"))
    lab.give("a", A[:300]).give("b", B[:300])
    whole = oadev(lab.results("e"))
    exclusion = lab.lab.annotations.add("exclusion", "b", at_ns(100), at_ns(119), "cable moved")
    assert (lab.results("e").excluded, lab.results("e").segments) == (20, 2)
    joins.join_exclusion(lab.lab.annotations, exclusion.id, "b", "no step", False)
    assert (lab.results("e").excluded, lab.results("e").segments) == (20, 1)
    joins.undo(lab.lab.annotations, "exclusion", exclusion.id)
    assert (lab.results("e").excluded, oadev(lab.results("e"))) == (0, whole)
    assert lab.lab.annotations.find("exclusion") == lab.lab.annotations.find("join") == []


@pytest.mark.parametrize("channel", ["b", None])
def test_no_interpolated_sample_keeps_a_part_of_an_excluded_one(lab_of, channel):
    b = B[:300].copy()
    b[100:120] += 1e-6 * np.arange(1, 21)
    lab = lab_of(table("a"), table("b"), table("d", DIFFERENCE + '\noutliers = "keep"'))
    lab.give("a", A[:300]).give("b", b, late_s=0.5)
    lab.lab.annotations.add("exclusion", channel, at_ns(100.4), at_ns(119.6), "")
    assert oadev(lab.results("d")) < 3e-11


def test_a_break_of_two_inputs_is_joined_only_when_both_are(lab_of):
    segment = np.arange(300) >= 150
    lab = lab_of().give("a", A[:300], segment=segment).give("b", B[:300], segment=segment)
    annotations, span_ns = lab.lab.annotations, (at_ns(140), at_ns(160))
    annotations.add("join", "a", *span_ns, "")
    assert lab.results("d").segments == 2
    join = annotations.add("join", "b", *span_ns, "")
    assert oadev(lab.results("d")) == pytest.approx(analysis.oadev((A - B)[:300]).value[0], abs=0)
    annotations.withdraw("join", join.id)
    assert lab.results("d").segments == 2


def test_a_continuous_exclusion_of_one_input_does_not_join_a_break_of_the_other(lab_of):
    lab = lab_of().give("a", A[:300]).give("b", B[:300], segment=np.arange(300) >= 150).settle()
    joins.exclude_as_continuous(lab.lab.annotations, "a", (at_ns(140), at_ns(160)), "", False)
    assert (lab.results("d").excluded, lab.results("d").segments) == (21, 3)


def test_a_continuous_exclusion_that_was_made_beforehand_is_joined_when_it_ends(lab_of):
    lab = lab_of().give("a", A[:150]).give("b", B[:150]).settle()
    for type_ in ("exclusion", "join"):
        lab.lab.annotations.add(type_, "b", at_ns(140), at_ns(160), "")
    lab.settle().give("a", A[150:300], 150).give("b", B[150:300], 150)
    assert (lab.results("d").excluded, lab.results("d").segments) == (21, 1)


def test_outliers_and_doubtful_slots_are_left_out_but_a_shared_outlier_cancels(lab_of):
    a, b = A[:300].copy(), B[:300].copy()
    a[[100, 200]] += 1e-8
    b[200] += 1e-8
    flags = SLOT_IN_DOUBT * (np.arange(300) == 250)
    results = lab_of().give("a", a).give("b", b, flags=flags).results("d")
    assert (results.outliers, results.excluded) == (1, 2)


def test_faster_phase_is_picked_and_faster_frequency_is_averaged(lab_of):
    tables = [table("a"), table("b", tau0=5), table("d", DIFFERENCE, tau0=10)]
    tables += [table(name, "", "frequency", tau0) for name, tau0 in [("f", 1), ("g", 5)]]
    lab = lab_of(*tables, table("y", "combine = { f = 1, g = -1 }", "frequency", 10))
    f = np.where(np.arange(101) == 55, np.nan, A[:101])
    lab.give("a", A[:101]).give("b", B[:21]).give("f", f).give("g", B[:21])
    assert lab.samples("d")["value"].tolist() == (A[:101:10] - B[:21:2]).tolist()
    means = f[1:].reshape(10, 10).mean(axis=1) - B[1:21].reshape(10, 2).mean(axis=1)
    assert seconds(lab.samples("y")) == [10, 20, 30, 40, 50, 70, 80, 90, 100]
    assert lab.samples("y")["value"] == pytest.approx(np.delete(means, 5), rel=0, abs=1e-25)


def test_interpolation_is_announced_and_earns_no_pass(lab_of, tmp_path):
    """The clock's ADEV at 1 s is 1.7e-11, and interpolation makes it look like 0.7e-11."""
    spec = '\nspec = "s"\n'
    tables = table("d", DIFFERENCE + spec), table("s", DIFFERENCE + spec + "simultaneous = true")
    lab = lab_of(table("a"), table("b"), *tables, "[specs.s]\noadev = [[1, 1.2e-11], [2, 1e-11]]\n")
    lab.give("a", A / 100).give("b", B, late_s=-0.5)
    assert oadev(lab.results("d")) == pytest.approx(1e-11 / math.sqrt(2), rel=0.06, abs=0)
    assert "1999 samples were brought to one epoch" in "".join(lab.results("d").warnings)
    assert lab.status("d").verdict == "undecided"
    assert (lab.status("s").verdict, lab.results("s").warnings) == ("fail", [])
    for format_ in ("csv", "text"):
        lines = exported_lines(Series.parts(lab.journal, "d", 0, at_ns(9999)), format_)
        (file := tmp_path / f"d.{format_}").write_text("".join(lines))
        assert "off-epoch" in file.read_text()
        assert read_record(file).values.tolist() == lab.samples("d")["value"].tolist()


@pytest.mark.parametrize("name", ["oadev", "mdev", "ohdev", "tierms"])
def test_the_share_that_interpolation_leaves_is_never_overstated_by_much(name):
    x = np.random.default_rng(1).normal(size=40_000)
    whole, smoothed = (
        getattr(analysis, name)(v, taus=[1, 2, 8]) for v in (x, (x[1:] + x[:-1]) / 2)
    )
    shares = np.array([share_left_by_interpolation(name, m) for m in (1, 2, 8)])
    assert ((smoothed.value / whole.value) ** 2 > 0.96 * shares).all()


def test_readings_with_dead_time_are_never_interpolated(lab_of):
    gate = "\ngate = 0.1"
    tables = (table(name, keys + gate, "frequency") for name, keys in [("a", ""), ("b", "")])
    lab = lab_of(*tables, table("d", DIFFERENCE + gate, "frequency"))
    jitter_s = np.random.default_rng(1).uniform(-0.01, 0.01, 300)
    lab.give("a", A[:300], 1).give("b", B[:300], late_s=0.5 + jitter_s)
    assert lab.samples("d")["value"].tolist() == (A - B)[:300].tolist()
    assert "does not cancel" in "".join(lab.results("d").warnings)


def star_with_difference(lab_of, keys=""):
    measured = (table(name, f'clocks = ["{name.upper()}", "R"]\n{keys}') for name in "abc")
    spec = "[specs.s]\noadev = [[1, 5e-11], [2, 5e-11]]\n"
    lab = lab_of(table("d", f'{DIFFERENCE}\nclocks = ["A", "B"]\n{keys}'), *measured, spec)
    return lab.give("a", A[:900]).give("b", B[:900]).give("c", C[:900]).settle()


@pytest.mark.parametrize("fault", [np.full(300, 5e-9), 20 * C[1200:1500]], ids=["jump", "noise"])
def test_a_fault_in_an_input_is_one_incident_and_the_sum_is_no_witness(lab_of, fault):
    lab = star_with_difference(lab_of, 'spec = "s"\noutliers = "keep"')
    for name, values in [("a", A[900:1200]), ("b", B[900:1200] + fault), ("c", C[900:1200])]:
        lab.give(name, values, 900)
    alerts = lab.alerts()
    assert {alert.channel for alert in alerts} == {"b", "d"}
    assert len({alert.incident for alert in alerts}) == 1
    assert all(alert.clock is None for alert in alerts)  # nothing tells B from its cable
    first = next(alert for alert in alerts if alert.channel == "d")
    assert "its input b. The fault is in the clock B or its channel" in first.summary


def test_an_input_that_stops_for_a_day_is_one_incident_and_a_gap(lab_of):
    lab = star_with_difference(lab_of)
    for second in (900, 901):
        lab.clock.seconds += 8
        lab.give("a", [0.0], second).give("c", [0.0], second).settle()
    stale = lab.alerts()
    assert sorted(alert.channel for alert in stale) == ["b", "d"]
    assert stale[0].incident == stale[1].incident
    assert "No samples come from its input b" in "".join(alert.summary for alert in stale)
    lab.give("a", np.resize(A, 86400), 902).give("b", B[:10], 87290)
    assert lab.samples("d")["slot"][-11:].tolist() == [899, *range(87290, 87300)]
    assert (breaks_s(lab.samples("d")), lab.status("d").state) == ([], "ok")


def test_a_sum_whose_input_never_starts_says_so_and_one_of_an_archive_is_never_stale(lab_of):
    tables = table("p", "archive = true"), table("e", "combine = { a = 1, p = -1 }")
    lab = lab_of(table("a"), table("b"), table("d", DIFFERENCE), *tables)
    lab.clock.seconds += 60
    lab.give("a", A[:60])
    assert [lab.status(name).state for name in "de"] == ["stale", "waiting"]
    assert lab.import_("p", B[:50]).samples("e")["value"].tolist() == (A - B)[:50].tolist()
    assert (lab.status("e").state, lab.status("e").combine) == ("ok", {"a": 1, "p": -1})


def test_a_stuck_input_earns_the_sum_no_pass(lab_of):
    lab = star_with_difference(lab_of, 'spec = "s"')
    assert lab.status("d").verdict == "pass"
    lab.give("a", A[900:1200], 900).give("b", np.full(300, B[899]), 900)
    assert (lab.status("d").state, lab.status("d").verdict) == ("stuck", "undecided")
    assert "this window holds stuck readings of its input b" in lab.results("d").warnings


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ([table("d", "combine = { aa = 1 }")], r"d.combine: no \[channels.aa\]; did you mean 'a'"),
        ([table("d", "combine = { d = 1 }")], "d needs d"),
        (
            [table(x, f"combine = {{ a = 1, {y} = 1 }}") for x, y in ["de", "ef", "fd"]],
            "d needs e, which needs f, which needs d",
        ),
        (
            [table("d", "combine = { a = 1 }", "frequency")],
            "a is of kind phase, and d of kind freq",
        ),
        ([table("d", "combine = { a = 1 }", tau0=0.5)], "a has a tau0 of 1 s: give d that tau0"),
        ([table("d", "combine = { a = 1 }", tau0=1.5)], "or a whole multiple"),
        ([table("d", "combine = { a = 0 }")], "d.combine.a: should be a weight other than 0"),
        ([table("d", "combine = { a = nan }")], "d.combine.a: should be a weight"),
        ([table("d", "combine = {}")], "d.combine: should not be empty"),
        ([table("d", 'combine = { a = 1 }\ninstrument = "bench"')], "instrument and combine"),
        ([table("d", "combine = { a = 1 }\ndelay = 1e-9")], "delay is for the readings"),
        (
            [table("f", "gate = 0.5", "frequency"), table("d", "combine = { f = 1 }", "frequency")],
            "f has a gate of 0.5 s every 1 s",
        ),
    ],
)
def test_what_cannot_be_computed_is_refused_by_name(tmp_path, tables, message):
    with pytest.raises(TauwatchError, match=message):
        read_config(write_lab(tmp_path, [table("a"), *tables]))


def test_check_shows_the_formula_and_notices_a_wrong_sign(tmp_path):
    measured = [table("a", 'clocks = ["A", "R"]'), table("b", 'clocks = ["R", "B"]')]
    path = write_lab(tmp_path, [*measured, table("d", DIFFERENCE + '\nclocks = ["A", "B"]')])
    (check,) = check_channels_without_instrument(read_config(path))
    assert check.facts == ["computed as a - b"]
    assert "its inputs add up to +1 A, -2 R, +1 B" in check.warnings[0]
