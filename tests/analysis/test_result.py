"""Results as tables in a notebook, and as plots."""

import io
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

from support.records import record_of
from tauwatch import analysis as tw

HOSTILE = "_<script>a</script> & $\\frac{$"
NOISE = 1e-10 * np.random.default_rng(1).normal(size=(3, 500))
RECORD = record_of(NOISE[0], name=HOSTILE, warnings=[HOSTILE])
NBS_FREQUENCY = [892, 809, 823, 798, 671, 644, 883, 903, 677]  # NIST SP 1065, table 29


def hat():
    a, b, c = NOISE * [[1], [1], [1e-3]]
    return tw.cornered_hat({(HOSTILE, "B"): a - b, ("B", "C"): b - c, ("C", HOSTILE): c - a})


def rows_of(result):
    page = ElementTree.fromstring(result._repr_html_())
    return [[cell.text for cell in row] for row in page.iter("tr")]


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


@pytest.fixture
def axes():
    return Figure().subplots()


def test_the_table_holds_the_published_values():
    rows = rows_of(tw.oadev(NBS_FREQUENCY, kind="frequency", taus=[1, 2], intervals=False))
    assert rows == [
        ["\N{GREEK SMALL LETTER TAU} (s)", "terms", "noise", "low", "ADEV", "high"],
        ["1", "8", "-", "-", "9.1229e+01", "-"],
        ["2", "6", "-", "-", "8.5953e+01", "-"],
    ]


@pytest.mark.parametrize(
    "make",
    [
        lambda: RECORD,
        lambda: tw.tdev(RECORD),
        lambda: tw.spectrum(RECORD),
        lambda: tw.histogram(RECORD),
        lambda: tw.dynamic_deviation(RECORD, taus=[1, 2], window=100),
        lambda: tw.subtract_reference(tw.oadev(RECORD), tw.oadev(NOISE[1] / 3)),
        hat,
    ],
)
def test_each_result_shows_and_plots_with_its_name_as_text(make, axes):
    result = make()
    page = ElementTree.fromstring(result._repr_html_())
    assert HOSTILE in "".join(page.itertext())
    assert page.find(".//script") is None
    assert tw.plot(result, ax=axes) is axes
    assert "<script>a</script>" in legend_of(axes)[0]
    axes.get_legend().get_window_extent()  # which would fail on a label that is a bad formula


def test_a_printed_result_is_its_table():
    result = tw.oadev(RECORD)
    lines = str(result).splitlines()
    assert lines[0].startswith(f"{HOSTILE}: ")
    assert lines[2].split() == " ".join(rows_of(result)[1]).split()


def test_a_long_table_is_cut_and_says_so():
    result = tw.oadev(RECORD, taus="all", intervals=False)
    rows = rows_of(result)
    assert (len(rows), rows[1][0], rows[-1][0]) == (52, "1", "249")
    assert "249 rows" in result._repr_html_()


def test_an_unresolved_clock_is_an_upper_limit(axes):
    clock = hat()["C"]
    assert clock.lo[0] == 0
    assert rows_of(clock)[1][1:3] == ["-", f"< {clock.hi[0]:.4e}"]
    line, limits = clock.plot(axes).lines
    assert np.isnan(line.get_ydata()[0])
    assert limits.get_ydata()[0] == clock.hi[0]


def test_several_results_share_one_pair_of_axes(axes):
    before, after = tw.oadev(NOISE[0]), tw.oadev(NOISE[1] / 10)
    tw.plot({"before": before, "after": after}, ax=axes)
    tw.tdev(NOISE[1]).plot(axes, label="after")
    assert legend_of(axes) == ["before", "after", "after, TDEV (s)"]
    assert axes.get_ylabel() == "ADEV, TDEV (s)"
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    assert axes.lines[1].get_xydata().tolist() == np.c_[after.tau, after.value].tolist()
    bars = np.array(axes.collections[0].get_segments())[:, :, 1]
    assert bars.tolist() == np.c_[before.lo, before.hi].tolist()


def test_a_result_with_nothing_for_log_axes_still_draws(axes):
    tw.plot(tw.oadev(np.zeros(50)), tw.oadev([1.0, 2.0]), ax=axes)
    axes.figure.savefig(io.BytesIO(), format="svg")
    assert np.isnan(axes.lines[0].get_ydata()).all()


def test_no_line_crosses_a_gap_or_a_break(axes):
    (line,) = tw.plot(record_of([1, 2, np.nan, 3, 4, 5], breaks=[5]), ax=axes).lines
    np.testing.assert_equal(line.get_ydata(), [1, 2, np.nan, 3, 4, np.nan, 5])


def test_what_cannot_be_plotted_is_refused(axes, monkeypatch):
    with pytest.raises(ValueError, match=r"both Averaging time .* and Fourier frequency"):
        tw.plot(tw.oadev(RECORD), tw.spectrum(RECORD), ax=axes)
    with pytest.raises(ValueError, match="not ndarray"):
        tw.plot(NOISE[0], ax=axes)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ValueError, match="plots need matplotlib"):
        tw.oadev(RECORD).plot()
