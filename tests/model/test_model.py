from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tauwatch.model.measurement import Measurement
from tauwatch.model.mjd import format_mjd, mjd_of, parse_mjd
from tauwatch.model.units import format_duration, parse_duration_s


def test_noon_on_the_first_day_of_2000_is_mjd_51544_5():
    tag_ns = int(datetime(2000, 1, 1, 12, tzinfo=UTC).timestamp()) * 10**9
    assert parse_mjd("51544.5") == parse_mjd("5.15445e+04") == tag_ns
    assert mjd_of(tag_ns) == 51544.5


@given(st.integers(-(10**17), 4 * 10**18))
def test_mjd_text_keeps_every_nanosecond(tag_ns):
    assert parse_mjd(format_mjd(tag_ns)) == tag_ns


@pytest.mark.parametrize(
    "text", ["", "nan", "1395.5", "1700000000", "-60000", "60000.1.2", "6_0000"]
)
def test_other_times_are_not_taken_for_an_mjd(text):
    with pytest.raises(ValueError, match="not an MJD"):
        parse_mjd(text)


@pytest.mark.parametrize(
    ("text", "seconds", "name"),
    [
        ("1h", 3600, "1h"),
        ("24 h", 86400, "1d"),
        ("1.5h", 5400, "90min"),
        ("45", 45, "45s"),
        ("1 d", 86400, "1d"),
        ("2 Hours", 7200, "2h"),
        ("1w", 604800, "7d"),
        ("1h 30min", 5400, "90min"),
        ("1e-3", 0.001, "1ms"),
    ],
)
def test_durations(text, seconds, name):
    assert parse_duration_s(text) == seconds
    assert format_duration(seconds) == name


@pytest.mark.parametrize("text", ["", "0", "5m", "1h 2h", "1h 30", "-1s", "1,5h", "1e99"])
def test_what_is_no_duration(text):
    with pytest.raises(ValueError, match="not a duration"):
        parse_duration_s(text)


def test_series_of_taus():
    measurement = Measurement("phase", 0.1)
    assert measurement.factors("octave", 20) == [1, 2, 4, 8, 16]
    assert measurement.factors("decade", 40) == [1, 2, 4, 10, 20, 40]
    assert measurement.factors("all", 3) == [1, 2, 3]
    assert measurement.factors([10, 0.3, 0.3, 1e9], 100) == [3, 100]
    assert measurement.tau_s(3) == 0.3
    with pytest.raises(ValueError, match=r"0\.25 s is not a whole multiple of 0\.1 s"):
        measurement.factors([0.25], 100)
