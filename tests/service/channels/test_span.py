"""A stored span with its outliers and exclusions applied, however it is cut into pieces."""

import numpy as np
import pytest

from support.lab import START_NS, append
from tauwatch.model.measurement import Measurement
from tauwatch.service.channels.span import outlier_tags_ns, read_span
from tauwatch.storage.annotations import Annotations
from tauwatch.storage.series import Series

SPIKES, EXCLUSION = [150, 399, 520, 600, 777, 990], range(510, 530)


@pytest.fixture
def series(journal):
    """Its verdicts are on record up to slot 400, and slots 700 to 709 are missing."""
    series = Series.current(journal, "c", Measurement("phase", 1.0))
    x = 1e-11 * np.random.default_rng(0).normal(size=1000)
    x[SPIKES] += 1e-8
    append(series, x[:700])
    append(series, x[710:], gap=10)
    with journal.transaction() as db:
        series.add_verdicts(db, 400, SPIKES[:2], [])
    ends_ns = (START_NS + EXCLUSION[end] * 10**9 for end in (0, -1))
    Annotations(journal).add("exclusion", "c", *ends_ns, "")
    return series


@pytest.mark.parametrize("piece", [7, 100, 2**16])
@pytest.mark.parametrize(
    "slots",
    [range(1000), range(399, 601), range(600, 705), range(0, 2000, 3), range(702, 708), range(0)],
)
def test_each_sample_comes_once_with_its_flags(series, monkeypatch, piece, slots):
    monkeypatch.setattr("tauwatch.service.channels.span.LARGEST_PIECE", piece)
    samples, outliers, excluded = read_span(series, slots, exclude_outliers=True)
    present = [slot for slot in slots if slot < 700 or 710 <= slot < 1000]
    spikes = [slot for slot in present if slot in SPIKES and slot not in EXCLUSION]
    assert samples["slot"].tolist() == present
    assert samples["slot"][outliers].tolist() == spikes
    assert set(samples["slot"][excluded].tolist()) == {*spikes, *set(EXCLUSION) & set(present)}


def test_an_export_flags_an_outlier_inside_an_exclusion_too(series):
    assert list(outlier_tags_ns(series, range(1000))) == [START_NS + s * 10**9 for s in SPIKES]
