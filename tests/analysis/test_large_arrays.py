"""A long span is worked on in pieces, which bound the memory and do not change the results."""

import tracemalloc
from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tauwatch.analysis import large_arrays, trend
from tauwatch.analysis.span import Span
from tauwatch.analysis.spectral import long_pieces, short_pieces
from tauwatch.analysis.spectral.spectra import spectrum_of
from tauwatch.analysis.stability.offset_drift import offset_and_drift
from tauwatch.model.measurement import Measurement, TrendMethod


def untidy_span(kind, count, seed=0, sums=1):
    rng = np.random.default_rng(seed)
    values = 1e-11 * rng.normal(size=count)
    for _ in range(sums - (kind == "frequency")):
        values = values.cumsum()
    values += 1e-9 + 1e-15 * np.arange(count)
    values[rng.integers(0, count, 4)] = values[count // 5 : count // 4] = np.nan
    return Span.of(values, Measurement(kind, 2.0), np.arange(count) == count * 2 // 3)


@settings(max_examples=10)
@given(st.sampled_from(["phase", "frequency"]), st.integers(0, 99), st.integers(5, 200))
def test_every_trend_is_the_same_in_pieces(kind, seed, piece):
    span = untidy_span(kind, 400, seed)
    for method in set(get_args(TrendMethod)) - set(trend.AGEING_METHODS) | {"log"}:
        whole = trend.fit(span, method)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(large_arrays, "PIECE", piece)
            found = trend.fit(span, method)
        # An ageing curve is searched for, and only to so many digits.
        rel = 1e-4 if method == "log" else 1e-8
        assert (found.offset, found.drift) == pytest.approx((whole.offset, whole.drift), rel, 0)


@pytest.mark.parametrize(("kind", "sums"), [("phase", 0), ("phase", 2), ("frequency", 1)])
def test_a_spectrum_is_the_same_in_batches_and_nearly_so_from_means(monkeypatch, kind, sums):
    span = untidy_span(kind, 2**16, sums=sums)
    whole = spectrum_of(span, "welch", None)
    monkeypatch.setattr(short_pieces, "BATCH", 2**13)
    assert spectrum_of(span, "welch", None).sy == pytest.approx(whole.sy, rel=1e-6, abs=0)
    monkeypatch.setattr(long_pieces, "_MOST_POINTS", 1000)
    monkeypatch.setattr(long_pieces, "_MEANS_IN_PIECE", 2**12)
    found = spectrum_of(span, "welch", None)
    assert found.frequency == pytest.approx(whole.frequency, rel=0.02)
    assert np.median(found.sy[:20] / whole.sy[:20]) == pytest.approx(1, abs=0.1)


def test_the_offset_and_drift_of_phase_make_no_copy_of_it(monkeypatch):
    monkeypatch.setattr(large_arrays, "PIECE", 2**12)
    offset_and_drift(untidy_span("phase", 2**12))  # which loads the compiled loops
    span = untidy_span("phase", 2**21)
    tracemalloc.start()
    try:
        offset_and_drift(span)
        assert tracemalloc.get_traced_memory()[1] < span.points  # one byte for each
    finally:
        tracemalloc.stop()
