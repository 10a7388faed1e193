"""Exports mark what was excluded, and a clean one gives the dashboard's numbers."""

import csv
import io
import itertools
import json

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from support.lab import START_NS, write_config
from support.untidy_channel import EXCLUDED, OUTLIERS, PHASE, SLOTS, USED, untidy_service
from tauwatch.formats.protocol import load_writer
from tauwatch.model.measurement import Measurement
from tauwatch.model.samples import Sample
from tauwatch.service.cli.program import app

FORMATS = ["text", "csv", "stable32"]


def command(*words):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(scope="module")
def untidy(tmp_path_factory):
    with untidy_service(tmp_path_factory.mktemp("untidy")) as service_and_config:
        yield service_and_config


def values_in(text):
    """The second column, with a zero for each of Stable32's gaps."""
    rows = (line.split() for line in text.splitlines() if line[:1].isdigit())
    return np.array([float(value) for _, value in rows])


def test_the_csv_marks_excluded_samples_and_outliers(untidy):
    rows = list(csv.DictReader(io.StringIO(command("export", untidy[1], "cs1", "--format", "csv"))))
    assert [float(row["value"]) for row in rows] == PHASE[~np.isnan(PHASE)].tolist()
    for flag, slots in [("excluded", EXCLUDED), ("outlier", OUTLIERS)]:
        marked = {int(row["slot"]) for row in rows if flag in row["flags"].split()}
        assert marked - {*EXCLUDED} == {*slots} - {*EXCLUDED}
        assert marked >= {*slots}


@pytest.mark.parametrize("format_", ["text", "stable32"])
def test_the_default_has_every_sample(untidy, format_):
    values = values_in(command("export", untidy[1], "cs1", "--format", format_))
    assert values[values != 0].tolist() == PHASE[~np.isnan(PHASE)].tolist()


@pytest.mark.parametrize("format_", FORMATS)
def test_analyze_gives_the_dashboards_numbers_from_a_clean_export(untidy, tmp_path, format_):
    service, config = untidy
    text = command("export", config, "cs1", "--format", format_, "--clean")
    query = {"format": format_, "clean": True}
    download = service.client.get("/api/v1/channels/cs1/export", params=query).text
    assert download.splitlines()[2:] == text.splitlines()[2:]  # Stable32's header has the time
    (tmp_path / "export").write_text(text)
    found = json.loads(command("analyze", tmp_path / "export", "--gaps", "partial", "--json"))
    shown = service.get("channels/cs1/stability")
    assert (found["samples"], found["segments"]) == (np.count_nonzero(~np.isnan(USED)), 3)
    for name in ("oadev", "mdev", "tdev"):
        assert len(shown["statistics"][name]) >= 10
        for ours, theirs in zip(found["statistics"][name], shown["statistics"][name], strict=True):
            assert (ours["tau"], ours["n"]) == (theirs["tau"], theirs["n"])
            assert ours["value"] == pytest.approx(theirs["value"], rel=1e-9, abs=0)


def test_stable32s_own_method_gives_the_dashboards_adev(untidy):
    """It skips each term that needs a zero, and knows nothing of our comments."""
    service, config = untidy
    x = values_in(command("export", config, "cs1", "--format", "stable32", "--clean"))
    x[x == 0] = np.nan
    for point in service.get("channels/cs1/stability")["statistics"]["oadev"]:
        m = point["m"]
        terms = x[2 * m :] - 2 * x[m:-m] + x[: -2 * m]
        assert np.count_nonzero(~np.isnan(terms)) == point["n"]
        adev = np.sqrt(np.nanmean(terms**2) / 2) / m
        assert adev == pytest.approx(point["value"], rel=1e-9, abs=0)


@given(st.lists(st.integers(1, 40), min_size=2, max_size=7), st.integers(0, 3))
@example([3, 3, 3, 40], 0)
@settings(max_examples=40, derandomize=True)
def test_no_term_of_stable32_joins_segments_at_a_tau_that_the_record_has(lengths, hole):
    segments = np.repeat(np.arange(len(lengths)), lengths).tolist()
    slots = (k + hole * segment for k, segment in enumerate(segments))
    samples = [
        Sample(START_NS + slot * 10**9, slot, segment, segment + 1.0, 0, "")
        for slot, segment in zip(slots, segments, strict=True)
    ]
    x = values_in("".join(load_writer("stable32").write([(Measurement("phase", 1), samples)], ())))
    for m, start in itertools.product(range(1, (max(lengths) + 1) // 2), range(len(x))):
        term = x[start : start + 2 * m + 1 : m]
        assert len(term) < 3 or not term.all() or len(set(term)) == 1


@pytest.mark.parametrize("format_", FORMATS)
def test_an_import_keeps_the_excluded_samples_excluded(untidy, tmp_path, format_):
    (tmp_path / "export").write_text(command("export", untidy[1], "cs1", "--format", format_))
    copy = write_config(tmp_path)
    for _ in range(2):
        command("import", copy, "cs1", tmp_path / "export")
    listed = command("breaks", copy, "cs1")
    assert (listed.count("\nexclusion "), listed.count("\njoin ")) == (2, 1)
    assert values_in(command("export", copy, "cs1")).tolist() == PHASE[~np.isnan(PHASE)].tolist()
    clean = command("export", copy, "cs1", "--clean")
    assert values_in(clean).tolist() == USED[~np.isnan(USED)].tolist()
    assert clean.count("# segment") == 2


def test_an_exclusion_alone_is_marked_in_the_csv_and_changes_no_other_format(tmp_path):
    config = write_config(tmp_path, channel='kind = "phase"\ntau0 = 1\noutliers = "keep"')
    values = PHASE[600:800]
    rows = (
        f"{60000 + k / 86400:.12f} {x!r}\n" for k, x in zip(SLOTS, values.tolist(), strict=False)
    )
    (tmp_path / "log").write_text("".join(rows))
    command("import", config, "cs1", tmp_path / "log")
    before = command("export", config, "cs1")
    span = "--from", "2023-02-25T00:00:10", "--to", "2023-02-25T00:00:19"
    command("exclude", config, "cs1", *span, "--why", "a test")
    assert command("export", config, "cs1") == before
    assert command("export", config, "cs1", "--format", "csv").count("excluded") == 10
    clean = command("export", config, "cs1", "--clean")
    assert (
        values_in(clean).tolist() == np.delete(values, range(10, 20)).tolist()
    )  # with its outlier
    assert command("export", config, "cs1", "--clean", *span) == ""
