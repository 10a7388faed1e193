import sqlite3
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from support.lab import START_NS, append, make_config, store, write_config
from support.servers import Running, tagged_lines, tauwatch, wait_until
from tauwatch.analysis import oadev
from tauwatch.model.errors import TauwatchError
from tauwatch.model.measurement import Measurement
from tauwatch.model.samples import IMPORTED, SAMPLE_COLUMNS, Sample
from tauwatch.service.cli.program import app
from tauwatch.service.transfer.importing import import_rows
from tauwatch.storage import backfill
from tauwatch.storage.event_log import EventLog
from tauwatch.storage.journal import Journal
from tauwatch.storage.series import Series

PHASE = Measurement("phase", 1.0)
S = 10**9


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


def rows_of(seconds, values=None, segments=0):
    rows = np.zeros(len(seconds), SAMPLE_COLUMNS)
    rows["tag_ns"] = START_NS + np.rint(np.array(seconds) * S).astype(int)
    rows["slot"] = np.rint(np.array(seconds) - seconds[0]) + 1
    rows["value"] = seconds if values is None else values
    rows["segment"] = segments
    return rows


def live(series, seconds, segment=0):
    store(series, [Sample(START_NS + s * S, s, segment, float(s), 0, str(s)) for s in seconds])


def shape(series):
    """All that the statistics see: the bits of the values, the gaps and the breaks."""
    samples = series.read(series.slots_of())
    steps, breaks = np.diff(samples["slot"]), np.diff(samples["segment"]) != 0
    return samples["value"].tobytes(), steps.tolist(), breaks.tolist()


def drawn(series):
    """A sample is o, or i if imported; a gap is a dot, and a break a bar."""
    text, last = "", None
    for sample in series:
        text += (
            "." * (sample.slot - last.slot - 1) + "|" * (sample.segment != last.segment)
            if last
            else ""
        )
        text, last = text + ("i" if sample.flags & IMPORTED else "o"), sample
    return text


steps = st.tuples(
    st.floats(-1e4, 1e4),
    st.sampled_from([1, 1, 1, 2, 7]),
    st.sampled_from([0, 0, 0, 1]),
    st.integers(-(10**8), 10**8),
)


@settings(max_examples=12)
@pytest.mark.parametrize("format_", ["text", "csv"])
@given(st.lists(steps, min_size=1, max_size=30), st.sampled_from([0.5, 1.0, 300.0]), st.booleans())
def test_export_then_import_gives_all_back(tmp_path_factory, format_, drawn, tau0, in_hz):
    keys = f"tau0 = {tau0}\nkind = " + ('"frequency"\nnominal = 10e6' if in_hz else '"phase"')
    old, new = (tmp_path_factory.mktemp("lab") for _ in range(2))
    measurement = make_config(old, channel=keys).measurement_of("cs1")
    values, slots, segments, jitters = zip(*drawn, strict=True)
    values = np.array(values) * (1e-20 if in_hz else 1)
    rows = zip(
        values.tolist(),
        np.cumsum(slots).tolist(),
        np.cumsum(segments).tolist(),
        jitters,
        strict=True,
    )
    with Journal(old / "data") as journal:
        original = Series.current(journal, "cs1", measurement)
        store(
            original,
            [Sample(START_NS + round(k * tau0 * S) + j, k, s, v, 0, "1") for v, k, s, j in rows],
        )
        (new / "file").write_text(command("export", old / "lab.toml", "cs1", "--format", format_))
        config = write_config(new, channel=keys)
        assert f"stored {len(drawn)} samples" in command("import", config, "cs1", new / "file")
        assert "stored 0 samples" in command("import", config, "cs1", new / "file")
        with Journal(new / "data") as other:
            copy = Series.current(other, "cs1", measurement)
            assert shape(copy) == shape(original)
            assert [s.tag_ns for s in copy] == [s.tag_ns for s in original]


@pytest.mark.parametrize(
    ("seconds", "offset", "expected"),
    [
        (range(2, 7), 0, "iiiii...|ooo...ooo"),
        (range(7, 22), 0, "iiioooiiioooiii"),  # the file shows that its phase is the same
        (range(7, 22), 5, "iii|ooo|iii|ooo|iii"),
        (range(21, 23), 0, "ooo...ooo..|ii"),
        (range(12, 15), 0, "oooii.ooo"),
        (range(14, 17), 0, "ooo.iiooo"),
    ],
)
def test_phase_is_joined_only_where_the_file_holds_a_stored_sample(
    journal, seconds, offset, expected
):
    series = Series.current(journal, "c", PHASE)
    live(series, [10, 11, 12, 16, 17, 18])
    before = list(series)
    import_rows(series, rows_of(seconds, np.array(seconds) + offset))
    assert drawn(series) == expected
    assert [sample for sample in series if not sample.flags & IMPORTED] == before


@settings(max_examples=60)
@given(
    st.sets(st.integers(0, 25), max_size=15),
    st.sets(st.integers(0, 25), min_size=1),
    st.sampled_from([0, 0.3, 0.5, 0.7]),
    st.sampled_from([1, 0.8]),
)
def test_no_import_alters_a_sample_or_their_order(
    tmp_path_factory, have, given, late_s, slots_a_second
):
    with Journal(tmp_path_factory.mktemp("lab")) as journal:
        series = Series.current(journal, "c", PHASE)
        slots = {int(s * slots_a_second): s for s in sorted(have)}
        store(series, [Sample(START_NS + s * S, k, 0, float(s), 0, "1") for k, s in slots.items()])
        before, rows = list(series), rows_of(np.array(sorted(given)) + late_s)
        found = import_rows(series, rows)
        after = list(series)
        assert len(found.new) + found.same + found.different + found.crowded_out == len(rows)
        assert [s for s in after if not s.flags & IMPORTED] == before
        assert len(after) == len(before) + len(found.new)
        assert (np.diff([sample.tag_ns for sample in after]) >= S / 2).all()
        import_rows(series, rows)
        assert list(series) == after


def test_an_import_that_fails_halfway_stores_nothing(journal, monkeypatch):
    def progress(done):
        if done:
            raise KeyboardInterrupt

    series = Series.current(journal, "c", PHASE)
    monkeypatch.setattr(backfill, "_AT_ONCE", 10)
    with pytest.raises(KeyboardInterrupt):
        import_rows(series, rows_of(range(100)), progress)
    assert (list(series), series.revision(), Series.current(journal, "c", PHASE).stored) == (
        [],
        0,
        0,
    )


def test_rows_are_left_out_where_an_earlier_series_has_samples(journal):
    live(Series.current(journal, "c", Measurement("phase", 1.0, method="old")), [3, 4])
    found = import_rows(Series.current(journal, "c", PHASE), rows_of(range(8)))
    assert (len(found.new), found.different) == (6, 2)


def test_imported_history_has_its_outliers_and_steps(journal):
    x = 1e-11 * np.random.default_rng(0).normal(size=900)
    x[300] += 1e-8
    x[600:] += 1e-8
    series = Series.current(journal, "c", PHASE)
    append(series, x[:200])
    import_rows(series, rows_of(range(-1000, -100), x))
    assert series.outlier_slots(-2000) == [-700]
    assert [entry.tag_ns for entry in EventLog(journal, "event").after(0)] == [START_NS - 400 * S]


def test_live_samples_go_after_an_import_that_overtook_them(journal):
    series = Series.current(journal, "c", PHASE)
    import_rows(Series.current(journal, "c", PHASE), rows_of(range(3)))
    for slot in (0, 1):
        store(series, [Sample(START_NS + (5 + slot) * S, slot, 0, 1.0, 0, "1")])
    assert drawn(series) == "iii..|oo"


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("1\n2\n3\n", [], "give that of its first row with --start"),
        ("1\n2\n3\n", ["--start", "2099-01-01"], "would end in the future"),
        ("# tau0: 10\n1\n2\n", ["--start", "60000"], "tau0 is 10 s, and the channel's 1 s"),
        ("# kind: frequency\n1\n2\n", ["--start", "60000"], "kind is frequency"),
        (tagged_lines([1e7, 1e7]), [], "a phase of 1e.07 s is no clock's"),
        (tagged_lines([1, 2]), ["--start", "60000"], "leave --start out"),
        (tagged_lines([1, 2]).replace("6000", "9000"), [], "yet to come"),
    ],
)
def test_a_file_that_is_not_the_channels_is_refused(tmp_path, text, flags, message):
    (tmp_path / "file").write_text(text)
    with pytest.raises(TauwatchError, match=message):
        command("import", write_config(tmp_path), "cs1", tmp_path / "file", *flags)
    assert not (tmp_path / "data").exists()


def test_export_takes_a_span(tmp_path):
    config = write_config(tmp_path)
    (tmp_path / "file").write_text("".join(f"{k}\n" for k in range(100)))
    command("import", config, "cs1", tmp_path / "file", "--start", "2023-02-25")
    text = command(
        "export", config, "cs1", "--from", "2023-02-25T01:00:10+01:00", "--to", "60000.00014"
    )
    assert [line.split()[1] for line in text.splitlines() if line[0] != "#"] == [
        "10.0",
        "11.0",
        "12.0",
    ]


def test_it_reaches_the_results_and_influxdb_while_the_service_runs(tmp_path, feed, influxd):
    x = 1e-11 * np.random.default_rng(0).normal(size=5000)
    channel = 'kind = "phase"\ntau0 = 1\noutliers = "keep"'
    config = write_config(tmp_path, feed.resource, channel=channel, rest=influxd.config(tmp_path))
    (tmp_path / "file").write_text(tagged_lines(x[:4100]))
    with Running(tmp_path, "run", config) as service:
        feed.send(tagged_lines(x[4000:4500], 4000))
        service.stability_with("cs1", 500)
        assert "stored 4000 samples" in tauwatch("import", config, "cs1", tmp_path / "file").stdout
        with closing(sqlite3.connect(tmp_path / "data/journal.sqlite3")) as long_import:
            long_import.execute("BEGIN IMMEDIATE")
            feed.send(tagged_lines(x[4500:], 4500))
            wait_until(lambda: service.status()["journal"]["held"] == 500)
        points = service.stability_with("cs1", 5000)["statistics"]["oadev"]
        assert [point["value"] for point in points] == pytest.approx(
            oadev(x).value, rel=1e-9, abs=0
        )
        assert service.status()["channels"]["cs1"]["stored"] == 5000
        wait_until(lambda: service.status()["influxdb"]["pending"] == 0)
        assert [row["value"] for row in influxd.query("SELECT value FROM phase", "clocks")] == list(
            x
        )
        # The feed is silent while the command runs, which on a slow host is rightly `stale`.
        assert {alert["rule"] for alert in service.get("/api/v1/alerts")} <= {"stale"}
