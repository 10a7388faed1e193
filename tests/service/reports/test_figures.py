"""The figures: what is drawn where, and the files that they become."""

import sys
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from tauwatch.analysis.phase_buffer import Window
from tauwatch.analysis.stability.summary import Request, summarise
from tauwatch.model.errors import TauwatchError
from tauwatch.model.measurement import Measurement
from tauwatch.model.samples import SAMPLE_COLUMNS
from tauwatch.service.channels.span import MarkedSamples
from tauwatch.service.channels.stored_span import StoredSpan
from tauwatch.service.reports.content import ReportContent
from tauwatch.service.reports.figures import check_figure_path, save_stability_figure, stability_svg
from tauwatch.service.reports.record_figures import record_svg

PHASE, GATED = Measurement("phase", 0.5), Measurement("frequency", 4.0, 1.0)
WALK = np.random.default_rng(0).normal(size=20_000).cumsum() * 1e-11


def findings_of(values, measurement=PHASE, outliers=()):
    slots = np.flatnonzero(~np.isnan(values)) + 1
    samples = np.zeros(len(slots), SAMPLE_COLUMNS)
    samples["tag_ns"], samples["slot"], samples["value"] = slots, slots, values[slots - 1]
    marks = np.isin(slots - 1, outliers)
    window = Window.whole(samples, measurement, marks, marks)
    stability = summarise(window, Request(dict.fromkeys(["oadev", "tdev"], (1, 4, 16))))
    return ReportContent(
        "",
        stability,
        StoredSpan.of(MarkedSamples(samples, marks, marks), window, False),
        [],
        [],
        tagged=False,
    )


@pytest.fixture
def drawn(monkeypatch):
    """The figures, in place of their files."""
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    return figures


def curves(axes):
    return {line.get_label(): line.get_xydata().tolist() for line in axes.lines}


def test_each_ending_gives_its_format_at_a_columns_width(tmp_path):
    stability, settings = findings_of(WALK[:500]).stability, dict(matplotlib.rcParams)
    title = "a $\\broken{ $ <b>&--> \x07 \udcff \N{CJK UNIFIED IDEOGRAPH-6642}.txt"
    paths = [tmp_path / name for name in ("a.png", "a.SVG", "a.pdf")]
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda path: save_stability_figure(stability, path, title), paths))
    with Image.open(paths[0]) as image:
        assert image.width / image.info["dpi"][0] == pytest.approx(3.5, abs=0.01)
    assert ElementTree.parse(paths[1]).getroot().get("width") == "252pt"
    assert "a $\\broken{ $ &lt;b&gt;" in paths[1].read_text()
    assert paths[2].read_bytes().startswith(b"%PDF") and b"Type3" not in paths[2].read_bytes()
    assert dict(matplotlib.rcParams) == settings


def test_seconds_have_their_own_axes_and_raw_is_beside_corrected(tmp_path, drawn):
    stability = findings_of(WALK[:2000], GATED).stability
    save_stability_figure(stability, tmp_path / "a.svg", "")
    assert [axes.get_ylabel() for axes in drawn[0].axes] == ["ADEV", "TDEV (s)"]
    for axes, points in zip(drawn[0].axes, stability.statistics.values(), strict=True):
        label = axes.get_ylabel()[:4]
        assert curves(axes)[label] == [[p.tau, p.value] for p in points]
        assert curves(axes)[f"{label} raw"] == [[p.tau, p.raw] for p in points]
        bars = np.array(axes.collections[0].get_segments())[:, :, 1]
        np.testing.assert_allclose(bars, [[p.lo, p.hi] for p in points], rtol=1e-12)
        assert axes.get_ylim()[0] < bars.min() < bars.max() < axes.get_ylim()[1]
    assert "68.3 % confidence" in drawn[0].get_supxlabel()


def test_the_scale_holds_a_mask_where_it_lies_over_the_points(drawn):
    mask, floor = [[1e-3, 1e-4], [1e7, 1e-14]], [[0.5, 1e-13], [8, 1e-14]]  # 1e-7 / tau
    stability_svg(findings_of(WALK[:500]).stability, {"oadev": mask}, {"oadev": floor})
    axes = drawn[0].axes[0]
    assert (curves(axes)["ADEV limit"], curves(axes)["ADEV floor"]) == (mask, floor)
    assert axes.get_ylim()[0] < 1e-13 and axes.get_ylim()[1] == pytest.approx(1e-6)


def test_a_spike_survives_thinning_and_a_gap_stays_open(drawn):
    values = WALK.copy()
    values[4321] += 5e-8  # it counts
    values[9000] -= 1.0  # it is left out
    values[15_000:16_000] = np.nan
    findings = findings_of(values, outliers=[9000])
    record_svg(findings)
    marks, phase, frequency = drawn[0].axes
    assert [label.get_text() for label in marks.get_yticklabels()] == ["gaps", "outliers"]
    minutes, phase_ns = phase.lines[0].get_data()
    assert len(minutes) < len(values) / 4
    assert np.nanmax(phase_ns) == pytest.approx(values[4321] * 1e9)
    assert minutes[np.nanargmax(phase_ns)] == pytest.approx(4321 * 0.5 / 60)
    (cut,) = np.flatnonzero(np.isnan(phase_ns))
    assert minutes[[cut - 1, cut + 1]] * 120 == pytest.approx([14_999, 16_000])
    (below,) = (line for line in phase.lines if line.get_marker() == "v")
    assert below.get_xydata().tolist() == [pytest.approx([75, phase.get_ylim()[0]])]
    assert phase.get_ylim()[0] > -10
    assert np.nanmax(frequency.lines[0].get_ydata()) == pytest.approx(100, rel=0.01)


def test_a_large_constant_goes_into_the_label(drawn):
    findings = findings_of(0.0177 + np.resize([0, 2e-10, 1e-10, 0], 40))
    record_svg(findings)
    phase = drawn[0].axes[0]
    assert phase.get_ylabel() == "Phase (ps)\nabout 0.0177 s"
    assert phase.lines[0].get_ydata()[:3] == pytest.approx([0, 200, 100], abs=1e-4)


@pytest.mark.parametrize("values", [WALK[:2], np.zeros(50)], ids=["short", "noiseless"])
def test_a_figure_with_no_point_says_so(tmp_path, drawn, values):
    save_stability_figure(findings_of(values).stability, tmp_path / "a.png", "")
    assert [text.get_text() for text in drawn[0].axes[0].texts] == ["No points"]


def test_what_would_fail_later_is_refused_first(tmp_path, monkeypatch):
    with pytest.raises(TauwatchError, match=r"a.jpg: .* end in .png, .svg or .pdf"):
        check_figure_path(tmp_path / "a.jpg")
    with pytest.raises(TauwatchError, match="no folder"):
        check_figure_path(tmp_path / "absent/a.png")
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(TauwatchError, match=r"pip install '\.\[plot\]'"):
        check_figure_path(tmp_path / "a.png")
