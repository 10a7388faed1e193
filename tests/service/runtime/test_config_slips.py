"""A slip in the config that is put right resumes the earlier series."""

import csv
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from support.lab import START_NS, make_config, store, write_config
from support.nodes import Node
from support.served import mjd_at, served
from tauwatch.acquisition.host_clock import HostTime
from tauwatch.integrations.influxdb.feeds import is_copied
from tauwatch.model.measurement import Measurement
from tauwatch.model.mjd import AFTER_ALL, BEFORE_ALL
from tauwatch.model.samples import COPIED, Reading, Sample
from tauwatch.service.cli.config_file import read_config
from tauwatch.service.cli.program import app
from tauwatch.service.transfer.exporting import exported_lines
from tauwatch.storage.journal import Journal
from tauwatch.storage.series import Series, commit_pending

RIGHT = 'kind = "phase"\ntau0 = 1\ndelay = "12ns"'
SLIPS = {
    "delay": RIGHT.replace("12ns", "21ns"),
    "tau0": RIGHT.replace("tau0 = 1", "tau0 = 2"),
    "kind": 'kind = "frequency"\ntau0 = 1',
    "nominal": 'kind = "frequency"\ntau0 = 1\nnominal = 10e6',
    "wrap": RIGHT + '\nwrap = "100ns"',
}
WAYS = [Measurement("phase", 1.0, method=f'{{"delay": {delay}}}') for delay in (1, 2, 3)]


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


def take(series, seconds, segment=0, flags=0):
    store(series, [Sample(START_NS + s * 10**9, s, segment, float(s), flags, "") for s in seconds])


def feed(node, seconds):
    node.clock.seconds = seconds[-1]
    readings = [Reading("2e-8", 2e-8, START_NS + s * 10**9) for s in seconds]
    node.lab.instruments["bench"].builders[0].add_readings(
        readings, HostTime(node.clock()), flush=True
    )
    commit_pending(node.lab.series.values())


def changed(node, channel, restarts):
    write_config(node.path.parent, channel=channel)
    if restarts:
        node.close()
        node = Node(node.path)
    else:
        node.lab.reload(lambda: read_config(node.path))
    node.clock.utc_step_s = 0
    return node


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("slips", [*([key] for key in SLIPS), ["tau0", "delay"]], ids="+".join)
def test_the_series_goes_on_from_its_own_last_sample(tmp_path, slips, restarts):
    node = changed(Node(write_config(tmp_path)), RIGHT, restarts)
    feed(node, range(500))
    for count, key in enumerate(slips):
        node = changed(node, SLIPS[key], restarts)
        feed(node, [501 + 2 * count])
    with closing(changed(node, RIGHT.replace("12ns", "0.012us"), restarts)) as node:
        feed(node, range(506, 510))
        resumed, *others = Series.all_of(node.journal, "cs1")
        assert node.lab.series["cs1"].id == resumed.id
        assert [len(list(series)) for series in others] == [1] * len(slips)
        assert node.lab.series["cs1"].stored == 504 + len(slips)
        assert [sample.slot for sample in resumed] == [*range(500), *range(506, 510)]
        assert {sample.segment for sample in resumed} == {0}


def test_absolute_readings_without_tags_go_on_in_their_segment(tmp_path):
    turns = [(RIGHT, range(40)), (SLIPS["delay"], [42, 43]), (RIGHT, range(46, 60))]
    with closing(Node(write_config(tmp_path))) as node:
        for channel, seconds in turns:
            write_config(tmp_path, channel=f"{channel}\nabsolute = true")
            node.lab.reload(lambda: read_config(node.path))
            builder = node.lab.instruments["bench"].builders[0]
            for second in seconds:
                node.clock.seconds = second + 0.99
                builder.add_readings([], node.lab.host_clock.time())
                node.clock.seconds = second + 1
                builder.add_readings([Reading("2e-8", 2e-8)], node.lab.host_clock.time())
            builder.add_readings([], node.lab.host_clock.time(), flush=True)
            commit_pending(node.lab.series.values())
        samples = node.samples("cs1")
    assert [sample.slot for sample in samples] == [*range(40), *range(46, 60)]
    assert {sample.segment for sample in samples} == {0}


def test_the_window_is_whole_again_after_a_delay_was_mistyped_for_two_seconds(tmp_path):
    with closing(changed(Node(write_config(tmp_path)), RIGHT, restarts=False)) as node:
        take(node.lab.series["cs1"], range(50_000))
        feed(changed(node, SLIPS["delay"], restarts=False), [50_000, 50_001])
        feed(changed(node, RIGHT, restarts=False), range(50_002, 50_006))
        assert node.results("cs1").samples == 50_004


@settings(max_examples=25)
@given(st.lists(st.tuples(st.sampled_from(WAYS), st.integers(0, 3)), min_size=1, max_size=8))
def test_any_run_of_changes_keeps_one_series_for_each_setting(tmp_path_factory, changes):
    with Journal(tmp_path_factory.mktemp("data")) as journal:
        journal._writer.execute("PRAGMA synchronous = OFF")
        ways = []  # that of each second
        for way, count in changes:
            series = Series.current(journal, "c", way)
            assert Series.in_use(journal, "c").id == series.id
            take(series, range(len(ways), len(ways) + count))
            ways += [way] * count
            assert [s.slot for s in series] == [k for k, used in enumerate(ways) if used == way]
        parts = Series.parts(journal, "c", BEFORE_ALL, AFTER_ALL)
        rows = list(csv.DictReader(exported_lines(parts, "csv")))
        assert [float(row["value"]) for row in rows] == list(range(len(ways)))
        for k in range(1, len(ways)):
            assert (rows[k]["segment"] != rows[k - 1]["segment"]) == (ways[k] != ways[k - 1])
        if ways:
            assert parts[-1][0].measurement == ways[-1]
            assert series.last_in_channel().slot == len(ways) - 1


def test_of_two_series_that_an_earlier_release_left_alike_the_later_is_resumed(journal):
    for second, way in enumerate([WAYS[0], WAYS[1], WAYS[0], WAYS[2]]):
        take(Series.begin(journal, "c", way), [second])
    assert [sample.slot for sample in Series.current(journal, "c", WAYS[0])] == [2]


def test_an_export_has_every_sample_once_however_wrong_the_tags(journal):
    seconds = [[5, -(10**9), 6], [10**9, 3, 8], [7, 1, 9]]
    for turn, (way, some) in enumerate(zip([WAYS[0], WAYS[1], WAYS[0]], seconds, strict=True)):
        tagged = enumerate(some, 3 * turn)
        samples = [Sample(START_NS + s * 10**9, slot, 0, slot, 0, "") for slot, s in tagged]
        store(Series.current(journal, "c", way), samples)
    parts = Series.parts(journal, "c", BEFORE_ALL, AFTER_ALL)
    rows = csv.DictReader(exported_lines(parts, "csv"))
    assert sorted(float(row["value"]) for row in rows) == list(range(9))
    assert parts[-1][0].measurement == WAYS[0]


def test_a_channel_is_a_copy_if_its_newest_sample_is(journal):
    for second, (way, flags) in enumerate([(WAYS[0], 0), (WAYS[1], COPIED), (WAYS[0], 0)]):
        take(Series.current(journal, "c", way), [second], flags=flags)
        assert is_copied(journal, "c") == bool(flags)


@pytest.fixture
def slipped(tmp_path):
    """A config that had a wrong tau0 for the seconds 100 to 104 of 200."""
    for channel, seconds in [
        (RIGHT, range(100)),
        (SLIPS["tau0"], range(100, 105)),
        (RIGHT, range(105, 200)),
    ]:
        config = make_config(tmp_path, channel=channel)
        with Journal(config.service.data_dir) as journal:
            take(Series.current(journal, "cs1", config.measurement_of("cs1")), seconds)
    return config


def test_spans_use_the_series_of_their_last_sample_and_say_what_they_leave_out(slipped, tmp_path):
    with served(slipped) as service:
        whole = service.get("channels/cs1/analysis")
        slip = service.get("channels/cs1/analysis", end=mjd_at(104.5))
        report = service.client.get("/api/v1/channels/cs1/report").text
        alone = service.client.get("/api/v1/channels/cs1/export?one_series=true").text
    assert (whole["samples"], slip["samples"]) == (195, 5)
    left_out = f"other settings, from MJD {mjd_at(100):.5f} to MJD {mjd_at(104):.5f}, are left out"
    assert left_out in whole["warnings"][0]
    assert f"something else until MJD {mjd_at(99):.5f}" in slip["warnings"][0]
    assert "samples that the channel took with other settings" in report
    assert alone == command("export", tmp_path / "lab.toml", "cs1", "--one-series")
    assert [line for line in alone.splitlines() if line.startswith("#")] == [
        "# kind: phase",
        "# tau0: 1.0",
        "# missing: 5",
    ]


def test_an_import_beside_the_service_goes_into_the_resumed_series(slipped, tmp_path):
    file = tmp_path / "earlier.txt"
    file.write_text("".join(f"{mjd_at(s):.9f} {s}e-9\n" for s in range(-20, -10)))
    with Journal(slipped.service.data_dir) as journal:  # as the service holds it
        assert "stored 10 samples" in command("import", tmp_path / "lab.toml", "cs1", file)
        assert [len(list(series)) for series in Series.all_of(journal, "cs1")] == [205, 5]
