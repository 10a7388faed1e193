"""`--from` and `--to` pick a span of a file."""

from datetime import datetime

import numpy as np
import pytest

from support.made_files import clock_ns, lines
from tauwatch.formats import read_record
from tauwatch.model.errors import TauwatchError

NS = clock_ns()
DATED, UPTIME, UNTAGGED = (lines(row, NS) for row in ("2023-02-25T{t} {}", "5{k:03}.5 {}", "{}"))


@pytest.mark.parametrize(
    ("text", "start", "end"),
    [
        (DATED, "2023-02-25T11:00:30+01:00", datetime(2023, 2, 25, 10, 1)),
        (DATED, 60000.41701, "1min"),
        (DATED, "30s", "60000.41737"),
        (UPTIME, 5030.5, 5060.5),
        (UNTAGGED, 30, "60s"),
    ],
    ids=range(5),
)
def test_both_ends_are_included(file, text, start, end):
    record = read_record(file(text), unit="ns", tau0=1, start=start, end=end)
    np.testing.assert_allclose(record.values, NS[30:61] * 1e-9)


def test_the_rows_outside_the_span_need_fit_no_grid(file):
    seconds = np.r_[np.random.default_rng(0).uniform(1, 9, 60).cumsum(), 1000 + np.arange(60)]
    path = file(lines("{},{}", seconds, NS, head="t [s],phase [ns]\n"))
    np.testing.assert_allclose(read_record(path, start=1000).values, NS[60:] * 1e-9)


@pytest.mark.parametrize(
    ("text", "start", "message"),
    [
        (DATED, "61000", "the record is from 2023-02-25T10:00:00"),
        (DATED, "30", "30 is no MJD: give a date, or 30s"),
        (UNTAGGED, "2023-02-25", "need a record with dates"),
        (UNTAGGED, "1h", "the record is 119 s long"),
        (UNTAGGED, "soon", "'soon' is not a time"),
    ],
    ids=range(5),
)
def test_a_span_that_the_file_lacks_is_named(file, text, start, message):
    with pytest.raises(TauwatchError, match=message):
        read_record(file(text), unit="ns", tau0=1, start=start)
