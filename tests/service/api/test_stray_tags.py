"""A record with tags off the time line, through every reader, as a user meets it."""

from contextlib import closing

import numpy as np
import pytest
from typer.testing import CliRunner

from support.journals import PHASE
from support.lab import START_NS, make_config
from support.served import mjd_at, served
from support.servers import Feed
from support.strays import DAY, DECADES, ROLLOVER, Record
from tauwatch.formats.reading import ReadOptions, read_files
from tauwatch.formats.registry import WRITABLE
from tauwatch.model.mjd import format_mjd, mjd_of
from tauwatch.model.samples import TAG_IN_DOUBT
from tauwatch.service.api import plot_points
from tauwatch.service.api.traces import trace_of
from tauwatch.service.channels.span import read_span
from tauwatch.service.cli.program import app
from tauwatch.simulation.server import EmulatorServer
from tauwatch.storage.annotations import Annotations
from tauwatch.storage.journal import Journal
from tauwatch.storage.plot_cache import PlotCache
from tauwatch.storage.series import Series

RECORD = Record().good(300).garbled(1, DECADES).good(300).leaping(5, ROLLOVER).good(100)
RECORD.leaping(3, 3650 * DAY).good(90).garbled(1, 10_000 * DAY)
COUNT = 800


def prepared(folder, record=RECORD, **parts):
    folder.mkdir(exist_ok=True)
    config = make_config(folder, channel='kind = "phase"\ntau0 = 1.0\nwindows = ["1d"]', **parts)
    with Journal(config.service.data_dir) as journal:
        record.store(Series.current(journal, "cs1", PHASE))
    return config


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with (
        EmulatorServer(Feed()) as silent,
        served(prepared(tmp_path_factory.mktemp("strays"), resource=silent.resource)) as service,
    ):
        yield service


def test_the_window_is_whole_and_equals_the_default_span(service):
    rolling = service.get("channels/cs1/stability", window="1d")
    batch = service.get("channels/cs1/analysis")
    for found in (rolling, batch):
        assert (found["samples"], found["missing"]) == (COUNT, 0)
        assert (found["start_mjd"], found["end_mjd"]) == (mjd_at(0), mjd_at(COUNT - 1))
    first, second = ([p["value"] for p in r["statistics"]["oadev"]] for r in (rolling, batch))
    assert first == pytest.approx(second, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("span", "first", "last"),
    [
        ({}, 0, 799),
        ({"last": "10min"}, 200, 799),
        ({"start": mjd_at(250)}, 250, 799),
        ({"end": mjd_at(602)}, 0, 602),
        ({"start": mjd_at(601 + ROLLOVER), "end": mjd_at(706 + 3650 * DAY)}, 0, 799),
    ],
)
def test_a_plot_has_every_sample_of_its_span_in_its_place(service, span, first, last):
    trace = service.get("channels/cs1/samples", **span)
    assert (trace["samples"], trace["missing"], trace["gaps"]) == (last - first + 1, 0, [])
    mjds = trace["used"]["mjd"]
    assert mjds == sorted(mjds)
    assert mjds[0] >= mjd_at(first) - 1e-9
    assert mjds[-1] == pytest.approx(mjd_at(last), abs=1e-9)


def test_the_other_readers_see_the_whole_record(service):
    assert service.get("channels/cs1/analysis", every=10)["samples"] == COUNT // 10
    mjds = service.get("channels/cs1/history")["mjd"]
    assert mjd_at(0) < min(mjds) < mjd_at(50) < mjd_at(750) < max(mjds) < mjd_at(799)
    assert service.lab.monitors["cs1"].results.newest_tag_ns == RECORD.times_ns[-1]


@pytest.mark.parametrize("form", WRITABLE)
def test_an_export_reads_back_and_imports_whole(tmp_path, form):
    prepared(tmp_path)
    prepared(tmp_path / "other", Record())
    path = tmp_path / "exported"
    path.write_text(command("export", tmp_path / "lab.toml", "cs1", "--format", form))
    record = read_files([path], ReadOptions())
    assert (record.samples["tag_ns"].tolist(), record.warnings) == (RECORD.times_ns, [])
    assert record.samples["slot"].tolist() == list(range(1, COUNT + 1))
    assert record.samples["value"].tolist() == [sample.value for sample in RECORD.samples]
    assert np.count_nonzero(record.samples["flags"] & TAG_IN_DOUBT) == 10
    assert "800 were stored already" in command("import", tmp_path / "lab.toml", "cs1", path)
    assert "stored 800 samples" in command("import", tmp_path / "other/lab.toml", "cs1", path)
    if form == "csv":
        assert (
            f"tag-in-doubt stored-mjd:{format_mjd(RECORD.samples[300].tag_ns)}," in path.read_text()
        )


@pytest.mark.parametrize("form", WRITABLE)
def test_no_export_lets_an_analysis_use_a_guessed_slot(tmp_path, form):
    prepared(tmp_path, Record().good(20).late(3, -DAY).good(20))
    path = tmp_path / "exported"
    path.write_text(command("export", tmp_path / "lab.toml", "cs1", "--format", form))
    slots = read_files([path], ReadOptions()).samples["slot"].tolist()
    assert slots == [*range(1, 21), *range(24, 44)]


def test_an_import_fills_the_holes_around_strays(tmp_path):
    record = Record().garbled(1, DAY).good(9).gap(10).good(5).leaping(5, ROLLOVER).gap(10).good(5)
    record.gap(5).garbled(2, -60).good(5).garbled(1, DECADES)
    config, path, seconds = prepared(tmp_path, record), tmp_path / "log.txt", range(-10, 70)
    path.write_text("".join(f"{format_mjd(START_NS + s * 10**9)} 1e-9\n" for s in seconds))
    assert "stored 47 samples" in command("import", tmp_path / "lab.toml", "cs1", path)
    with Journal(config.service.data_dir) as journal:
        series = Series.current(journal, "cs1", PHASE)
        times_ns = series.read(series.slots_of())["tag_ns"]
    assert (times_ns - START_NS).tolist() == [s * 10**9 for s in seconds]


def test_an_imported_row_is_not_lost_because_a_stray_has_its_tag(tmp_path):
    record = Record().good(5).gap(5).good(5).garbled(1, -8).good(5)
    record.samples[10] = record.samples[10]._replace(tag_ns=START_NS + 7 * 10**9)
    config, path = prepared(tmp_path, record), tmp_path / "log.txt"
    path.write_text("".join(f"{format_mjd(START_NS + s * 10**9)} 1e-9\n" for s in range(5, 10)))
    command("import", tmp_path / "lab.toml", "cs1", path)
    with Journal(config.service.data_dir) as journal:
        assert [sample.slot for sample in Series.current(journal, "cs1", PHASE)] == list(range(21))


@pytest.mark.parametrize("off", [3650 * DAY, ROLLOVER, 600])
def test_an_exclusion_between_the_good_tags_covers_a_start_with_a_wrong_date(journal, off):
    record = Record().good(40).doubted(900, off).gap(30).good(40)
    series = record.store(Series.current(journal, "c", PHASE))
    Annotations(journal).add(
        "exclusion", "c", record.times_ns[39] + 1, record.times_ns[940] - 1, ""
    )
    excluded = read_span(series, series.slots_of(), False).excluded
    assert np.flatnonzero(excluded).tolist() == list(range(40, 940))


def test_cached_points_follow_a_doubted_date_that_turns_out_right(journal, monkeypatch):
    monkeypatch.setattr(plot_points, "CHUNK", 256)
    monkeypatch.setattr(plot_points, "_WIDTHS", (2, 256))
    record = Record().good(300).doubted(1000, 100 * DAY).garbled(1, 100 * DAY)
    series = record.store(Series.current(journal, "c", PHASE), 0, 1300)
    with closing(PlotCache(journal.path.parent)) as cache:
        points = plot_points.PlotPoints(cache, lambda: [series])

        def plotted_mjds():
            return trace_of(points, series, series.slots_of(), "phase", "nothing", 100).used.mjd

        assert max(plotted_mjds()) == pytest.approx(mjd_at(1299), abs=1e-9)
        record.samples[-1] = record.samples[-1]._replace(segment=record.samples[-2].segment)
        record.store(series, 1300)
        late = [mjd for mjd in plotted_mjds() if mjd > mjd_at(300)]
        assert sum(mjd < mjd_of(record.samples[300].tag_ns) - 1e-9 for mjd in late) == 1  # the cut
