import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.lab import START_NS
from tauwatch.formats.protocol import load_writer
from tauwatch.formats.registry import WRITABLE
from tauwatch.model.errors import TauwatchError
from tauwatch.model.measurement import Measurement
from tauwatch.model.samples import IMPORTED, OFF_SPACING, Sample

PHASE = Measurement("phase", 1.0)
STEPS = st.tuples(
    st.integers(1, 4),  # slots
    st.sampled_from([0, 0, 0, 0.01, 0.19, 0.28, 0.7, -1, -3600, 3600]),  # how far the host steps
    st.booleans(),
    st.floats(-1e12, 1e12).filter(lambda value: abs(value) != 1e-99),
    st.sampled_from([0, 0, OFF_SPACING]),
    st.sampled_from(["", "1e-9", '=1, "x" # y', "a\nb;c"]),
)


def samples_of(*rows):
    return [Sample(START_NS + row[0] * 10**9, *row, 0, "") for row in rows]


@pytest.mark.parametrize("form", WRITABLE)
@settings(max_examples=30)
@given(
    st.sampled_from([PHASE, Measurement("frequency", 1.0, 0.25, reduction="pick")]),
    st.lists(STEPS, max_size=20),
)
def test_what_is_written_reads_back_whole(read, form, measurement, steps):
    samples = [Sample(START_NS, 1, 0, -0.0, 0, "")]
    for slots_on, clock_step_s, breaks, *rest in steps:
        tag_ns, slot, segment = samples[-1][:3]
        tag_ns += round((slots_on + clock_step_s) * 1e9)
        samples.append(Sample(tag_ns, slot + slots_on, segment + breaks, *rest))
    record = read("".join(load_writer(form).write([(measurement, samples)], ())), kind=None)
    assert (record.measurement, record.tagged) == (measurement, True)
    assert record.samples.tolist() == [sample[:5] for sample in samples]
    assert record.samples["value"].tobytes() == np.array([s.value for s in samples]).tobytes()


@pytest.mark.parametrize("form", WRITABLE)
@pytest.mark.parametrize("gates", [(0.25, None), (None, 0.25)])
def test_a_gate_is_never_carried_over_to_another_series(read, form, gates):
    series = [
        (Measurement("frequency", 1.0, gate), samples_of((k, k, 1.0)))
        for k, gate in enumerate(gates)
    ]
    with pytest.raises(TauwatchError, match=r"gate.* change"):
        read("".join(load_writer(form).write(series, ())), kind=None)


def test_csv_has_readable_flags_and_no_formulas():
    readings = ["=cmd()", "+1.5E-7", "-1+1", "@x", " =1", "a;=1"]
    samples = [Sample(k, k, 0, 0.5, IMPORTED * (k == 1), text) for k, text in enumerate(readings)]
    rows = list(
        csv.DictReader(io.StringIO("".join(load_writer("csv").write([(PHASE, samples)], {1}))))
    )
    assert [row["reading"] for row in rows] == [
        "'=cmd()",
        "+1.5E-7",
        "'-1+1",
        "'@x",
        "' =1",
        "a;'=1",
    ]
    assert (rows[1]["flags"], rows[1]["utc"]) == (
        "imported outlier",
        "1970-01-01T00:00:00.000000001Z",
    )


def test_stable32_has_gaps_in_place_and_no_term_that_joins_two_segments():
    samples = samples_of((0, 0, 0.0), (1, 0, 1.0), (3, 0, 1.0), (4, 1, 2.0), (5, 1, 2.0))
    text = "".join(load_writer("stable32").write([(PHASE, samples)], ()))
    values = [float(line.split()[1]) for line in text.split("\r\n") if line[:1].isdigit()]
    assert values == [1e-99, 1, 0, 1, 0, 0, 0, 0, 2, 2]
    assert "Points: 10\r\n" in text
