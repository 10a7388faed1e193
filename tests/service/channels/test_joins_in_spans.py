"""Joins and continuous exclusions, as the reader of spans and the rolling results apply them."""

import tempfile
from bisect import bisect_right
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.lab import START_NS, store
from support.reference import shared
from support.served import store_record
from tauwatch.analysis.detection.exclusions import AnnotationMarker
from tauwatch.analysis.span import Filter
from tauwatch.analysis.stability.summary import Request, summarise
from tauwatch.config.channel import ChannelSettings
from tauwatch.model.annotations import Annotation, BreakPlace, JoinDetails
from tauwatch.model.measurement import Measurement
from tauwatch.model.samples import (
    JOINED,
    SAMPLE_COLUMNS,
    SET_ASIDE,
    SLOT_IN_DOUBT,
    TAG_IN_DOUBT,
    Sample,
)
from tauwatch.service.channels.rolling_results import RollingResults
from tauwatch.service.channels.span import read_span
from tauwatch.service.channels.stored_span import stored_span
from tauwatch.storage.annotations import Annotations
from tauwatch.storage.journal import Journal
from tauwatch.storage.series import Series

PHASE = Measurement("phase", 1.0)
CHANNEL = ChannelSettings(instrument="i", kind="phase", tau0=1, outliers="keep", windows=[3600])
X = 1e-11 * np.random.default_rng(0).normal(size=1000)
YEAR_S = 365 * 86400


def at(slot):
    return START_NS + round(slot * 10**9)


def declare_continuous(journal, start_ns, end_ns):
    return [Annotations(journal).add(t, "c", start_ns, end_ns, "") for t in ("exclusion", "join")]


def breaks_in(series, slots=range(10**6)):
    samples = read_span(series, slots, False).samples
    return samples["slot"][1:][np.diff(samples["segment"]) != 0].tolist()


def adev_and_terms(series, m):
    squares, terms = stored_span(series, CHANNEL, series.slots_of()).window.sums(Filter(2, m))
    return np.sqrt(squares / max(terms, 1) / 2) / m, terms


def test_eleven_samples_excluded_in_the_middle_of_gps_1pps(journal):
    x = np.loadtxt(shared("stable32/gps-1pps/phase.txt.gz"))
    store_record(series := Series.current(journal, "c", PHASE), x)
    span_ns = at(len(x) // 2 - 5), at(len(x) // 2 + 5)
    Annotations(journal).add("exclusion", "c", *span_ns, "")
    assert adev_and_terms(series, 65536)[1] == 0
    Annotations(journal).add("join", "c", *span_ns, "")
    assert adev_and_terms(series, 65536) == (pytest.approx(2.955e-13, abs=0.0005e-13), 110_135)


def test_a_continuous_exclusion_costs_only_the_terms_that_need_its_samples(journal):
    store_record(series := Series.current(journal, "c", PHASE), X)
    _, join = declare_continuous(journal, at(495), at(505))
    x = np.where(abs(np.arange(1000) - 500) <= 5, np.nan, X)
    terms = x[600:] - 2 * x[300:700] + x[:400]
    expected = np.sqrt(np.nanmean(terms**2) / 2) / 300
    assert adev_and_terms(series, 300) == (pytest.approx(expected, rel=1e-12, abs=0), 389)
    Annotations(journal).withdraw("join", join.id)
    assert adev_and_terms(series, 300)[1] == 0


def test_a_wide_join_leaves_the_break_of_a_moved_cable(journal):
    store_record(series := Series.current(journal, "c", PHASE), X, breaks=[100, 300, 900])
    Annotations(journal).add("exclusion", "c", at(500), at(509), "moved a cable")
    Annotations(journal).add("join", "c", at(0), at(800), "")
    assert breaks_in(series) == [510, 900]


@pytest.mark.parametrize("wrong_by_s", [-53 * YEAR_S, -150.5, -3.5, 20.5, 10 * YEAR_S])
@pytest.mark.parametrize("inset_s", [0, 1e-9])
def test_a_run_with_a_wrong_date_is_bridged_between_the_good_tags(journal, wrong_by_s, inset_s):
    series = Series.current(journal, "c", PHASE)
    store(series, [Sample(at(k), k, 0, X[k], 0, "") for k in range(300)])
    wrong = [Sample(at(k + wrong_by_s), k, 1, X[k], TAG_IN_DOUBT, "") for k in range(300, 400)]
    store(series, wrong)
    store(series, [Sample(at(k), k, 2, X[k], 0, "") for k in range(410, 600)])
    declare_continuous(journal, at(299 + inset_s), at(410 - inset_s))
    left_out = list(range(300, 400)) if inset_s else [*range(299, 400), 410]
    for first in (0, 300, 350, 400):
        samples, _, excluded = read_span(series, range(first, 600), False)
        assert samples["slot"][excluded].tolist() == [k for k in left_out if k >= first]
        assert len(set(samples["segment"])) == 1


def test_a_tag_in_1970_neither_meets_an_old_exclusion_nor_an_old_join(journal):
    series = Series.current(journal, "c", PHASE)
    segments = np.searchsorted([500, 501], range(1000), "right").tolist()
    tags_ns = [at(k) if k != 500 else 1 for k in range(1000)]
    store(series, [Sample(tags_ns[k], k, segments[k], X[k], 0, "") for k in range(1000)])
    declare_continuous(journal, at(100), at(110))
    Annotations(journal).add("join", "c", at(200), at(300), "")
    Annotations(journal).add("exclusion", "c", at(400), at(410), "")
    assert breaks_in(series) == [411, 500, 501]
    named = JoinDetails((BreakPlace(series.id, 499, 500), BreakPlace(series.id, 500, 501)))
    Annotations(journal).add("join", "c", at(499), at(501), "", details=named)
    assert breaks_in(series) == [411]


def test_a_sample_whose_slot_is_in_doubt_is_a_gap_and_no_break(journal):
    series = Series.current(journal, "c", PHASE)
    store(series, [Sample(at(k), k, 0, X[k], SLOT_IN_DOUBT * (k == 50), "") for k in range(100)])
    samples, _, excluded = read_span(series, range(100), False)
    assert samples["slot"][excluded].tolist() == [50]
    assert breaks_in(series) == []
    warnings = summarise(stored_span(series, CHANNEL, range(100)).window, Request({})).warnings
    assert warnings == ["samples left out because their slots are in doubt: 1"]


def test_only_an_exclusion_that_breaks_the_phase_keeps_its_step_from_the_alerts(journal):
    x = X + 1e-8 * (np.arange(1000) >= 305) + 1e-8 * (np.arange(1000) >= 705)
    series, steps = Series.current(journal, "c", PHASE), []
    Annotations(journal).add("exclusion", "c", at(300), at(310), "")
    declare_continuous(journal, at(700), at(710))
    results = RollingResults(series, CHANNEL, {}, steps.append)
    store_record(series, x)
    results.advance(1000)
    assert [step.tag_ns for step in steps] == [at(705)]


def slow_marks(slots, stored_breaks, exclusions, joins):
    """The excluded slots, and the slots after each break and each joined break, pair by pair."""
    continuous = [span for span in exclusions if span in joins]
    breaks, joined = [], []
    for before, after in pairwise(slots):
        near = [(start, end) for start, end in exclusions if before <= end and start <= after]
        ends_here = any(end < after for _, end in near)
        if not (ends_here or any(before < slot <= after for slot in stored_breaks)):
            continue
        in_a_join = any(
            start <= after <= end or (before <= start and before < end < after)
            for start, end in joins
            if (start, end) not in continuous
        )
        is_joined = all(span in continuous for span in near) if near else in_a_join
        (joined if is_joined else breaks).append(after)
    excluded = [k for k in slots if any(start <= k <= end for start, end in exclusions)]
    return excluded, breaks, joined


SPANS = st.builds(lambda a, n: (a / 2, (a + n) / 2), st.integers(0, 400), st.integers(0, 80))


@st.composite
def records(draw):
    """The slots that have a sample, the stored breaks, and the spans of exclusions and joins."""
    gaps = draw(st.lists(SPANS, max_size=3))
    spans = draw(
        st.lists(st.tuples(SPANS, st.sampled_from(["exclusion", "join", "both"])), max_size=5)
    )
    return (
        [k for k in range(200) if k == 199 or not any(a <= k <= b for a, b in gaps)],
        sorted(draw(st.lists(st.integers(1, 199), max_size=12, unique=True))),
        [span for span, type_ in spans if type_ != "join"],
        [span for span, type_ in spans if type_ != "exclusion"],
    )


@settings(max_examples=80)
@given(records(), st.lists(st.integers(0, 200), max_size=6).map(sorted))
def test_any_cut_gives_the_marks_of_a_slow_reference(record, cuts):
    def annotations(type_, spans):
        return [Annotation(0, type_, "c", *map(at, span), "", None, 0, None) for span in spans]

    slots, stored_breaks, exclusions, joins = record
    rows = [(at(k), k, bisect_right(stored_breaks, k), 0.0, 0) for k in slots]
    marker = AnnotationMarker(annotations("exclusion", exclusions), annotations("join", joins), 1)
    marked = np.concatenate(
        [marker.mark(part) for part in np.split(np.array(rows, SAMPLE_COLUMNS), cuts)]
    )
    excluded, breaks, joined = slow_marks(*record)
    assert marked["slot"][marked["flags"] & SET_ASIDE > 0].tolist() == excluded
    assert marked["slot"][1:][np.diff(marked["segment"]) != 0].tolist() == breaks
    assert marked["slot"][marked["flags"] & JOINED > 0].tolist() == joined


@settings(max_examples=8)
@given(records(), st.integers(0, 150), st.integers(20, 90))
def test_spans_and_rolling_sums_agree_with_the_slow_reference(record, first, piece):
    slots, stored_breaks, exclusions, joins = record
    excluded, breaks, joined = slow_marks(*record)
    with tempfile.TemporaryDirectory() as folder, Journal(Path(folder)) as journal:
        series = Series.current(journal, "c", PHASE)
        store_record(series, np.where(np.isin(range(200), slots), X[:200], np.nan), stored_breaks)
        for type_, some in [("exclusion", exclusions), ("join", joins)]:
            for start, end in some:
                Annotations(journal).add(type_, "c", at(start), at(end), "")
        results = RollingResults(series, CHANNEL, {})
        with journal.transaction() as db:
            series.add_verdicts(db, 60, [], [])
        with patch("tauwatch.service.channels.span.LARGEST_PIECE", piece):
            samples, _, left_out = read_span(series, range(first, 200), False)
            found_breaks = breaks_in(series, range(first, 200))
        with patch("tauwatch.service.channels.rolling_results.LARGEST_PIECE", piece):
            while results.advance(piece):
                pass
    found = samples["slot"]
    assert found[left_out].tolist() == [k for k in excluded if k >= first]
    assert found[samples["flags"] & JOINED > 0].tolist() == [k for k in joined if k >= first]
    assert found_breaks == [k for k in breaks if k > found[0]]
    used = set(slots) - set(excluded)
    terms = [
        X[k + 20] - 2 * X[k + 10] + X[k]
        for k in used
        if {k + 10, k + 20} <= used and not any(k < slot <= k + 20 for slot in breaks)
    ]
    with results.span("1h") as window:
        expected = pytest.approx(np.sum(np.square(terms)), rel=1e-9, abs=0)
        assert window.sums(Filter(2, 10)) == (expected, len(terms))
