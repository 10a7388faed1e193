"""Joining breaks as a person does: from the API and the command line, and what then shows it."""

import re
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from typer.testing import CliRunner

from support.journals import long_old_journal
from support.lab import START_NS, make_config, store, write_config
from support.served import mjd_at, prepare, served, store_record
from support.servers import wait_until
from tauwatch.config.channel import ChannelSettings
from tauwatch.formats.options import ReadOptions
from tauwatch.formats.reading import read_files
from tauwatch.model.errors import TauwatchError
from tauwatch.model.measurement import Measurement
from tauwatch.model.mjd import AFTER_ALL, BEFORE_ALL
from tauwatch.model.samples import Sample
from tauwatch.service.api.plot_points import CHUNK, PlotPoints
from tauwatch.service.api.traces import trace_of
from tauwatch.service.channels import joins
from tauwatch.service.channels.breaks import examine, find_breaks
from tauwatch.service.channels.rolling_results import RollingResults
from tauwatch.service.channels.span import read_span
from tauwatch.service.cli.config_file import read_config
from tauwatch.service.cli.program import app
from tauwatch.service.reports.channel_report import channel_report
from tauwatch.service.transfer.exporting import exported_lines
from tauwatch.service.transfer.importing import import_rows
from tauwatch.storage.annotations import Annotations
from tauwatch.storage.event_log import EventLog
from tauwatch.storage.journal import FILE_NAME, Journal
from tauwatch.storage.plot_cache import PlotCache
from tauwatch.storage.series import Series

PHASE = Measurement("phase", 1.0)
ALL_TIME = BEFORE_ALL, AFTER_ALL
SLOTS = np.arange(4000)
NOISE = 2e-11 * np.random.default_rng(0).normal(size=4000)
# Three restarts of 9 s. The phase steps by 5 ns in the last.
BREAKS = [1000, 2000, 3000]
X = NOISE + 1e-11 * SLOTS + 5e-9 * (SLOTS >= 3000)
X[(SLOTS % 1000 > 990)] = np.nan


def at(slot):
    return START_NS + round(slot * 10**9)


def adev(x, m):
    terms = x[2 * m :] - 2 * x[m:-m] + x[: -2 * m]
    return pytest.approx(np.sqrt(np.nanmean(terms**2) / 2) / m, rel=1e-9, abs=0)


def unjoined(journal, channel="c"):
    return [one.after.slot for one in find_breaks(journal, channel) if not one.is_joined]


@pytest.fixture
def series(journal):
    series = Series.current(journal, "c", PHASE)
    store_record(series, X, BREAKS)
    return series


def test_breaks_are_joined_and_undone_through_the_api(tmp_path, feed):
    def at_1024_s(route):
        points = service.get(f"channels/cs1/{route}")["statistics"]["oadev"]
        return next((point["value"] for point in points if point["tau"] == 1024), None)

    config = make_config(tmp_path, resource=feed.resource)
    prepare(config, "cs1", X, breaks=BREAKS)
    with served(config) as service:
        listed = service.get("channels/cs1/breaks")
        assert [(b["mjd"], b["gap"], b["joined"]) for b in listed] == [
            (mjd_at(slot), 9, False) for slot in BREAKS
        ]
        assert [b["phase_change"] for b in listed] == [X[k] - X[k - 10] for k in BREAKS]
        assert [b["step"] for b in listed] == pytest.approx([0, 0, 5e-9], abs=1e-10)
        assert [len(b["warnings"]) for b in listed] == [0, 0, 1]

        span = {"channel": "cs1", "start": mjd_at(0), "end": mjd_at(3999), "text": "restarts"}
        assert service.client.post("/api/v1/joins", json=span).status_code == 401
        assert service.change("POST", "joins", channel="cs1", text="x").status_code == 422
        none = service.change("POST", "joins", **span | {"end": mjd_at(900)})
        assert none.status_code == 422
        assert "the nearest is at 2023-11-14T22:30:00Z" in none.json()["detail"]

        join = service.change("POST", "joins", **span).json()
        assert join["breaks"] == 3
        (warning,) = join["warnings"]
        assert re.search(r"at 2023-11-14T23:03:20Z, the phase steps by \+(5|4\.9)", warning)
        assert service.get("joins") == [join]
        assert "all 3 are joined already" in service.change("POST", "joins", **span).text
        assert at_1024_s("analysis") == adev(X, 1024)
        wait_until(lambda: at_1024_s("stability") == adev(X, 1024))
        for route in ("analysis", "stability"):
            assert warning in service.get(f"channels/cs1/{route}")["warnings"]
        assert service.get("channels/cs1/analysis", end=mjd_at(2900))["segments"] == 1
        assert warning not in service.get("channels/cs1/analysis", end=mjd_at(2900))["warnings"]

        asked = span | {"start": mjd_at(500), "end": mjd_at(510), "continuous": True}
        exclusion = service.change("POST", "exclusions", **asked).json()
        assert exclusion["join"]["breaks"] == 1
        assert service.get("exclusions") == [exclusion]
        trace = service.get("channels/cs1/samples", columns=10)
        assert trace["breaks"] == []
        assert trace["joins"] == pytest.approx([mjd_at(k) for k in [511, *BREAKS]], abs=1e-9)
        service.change("DELETE", f"exclusions/{exclusion['id']}")
        assert service.get("joins") == [join]
        service.change("DELETE", f"joins/{join['id']}")
        wait_until(lambda: service.get("channels/cs1/stability")["segments"] == 4)


def test_the_commands_work_without_the_service(tmp_path):
    def run(command, *words):
        words = [command, str(path), *map(str, words)]
        return CliRunner().invoke(app, words, catch_exceptions=False)

    def joined():
        return re.findall(r"(?m) (yes|no)$", run("breaks", "cs1").stdout)

    path = write_config(tmp_path)
    prepare(read_config(path), "cs1", X, breaks=BREAKS, start_ns=START_NS + 400_000_000)
    times = re.findall(r"(?m)^ +(2023\S+) +9 ", run("breaks", "cs1").stdout)
    assert times == ["2023-11-14T22:30:00Z", "2023-11-14T22:46:40Z", "2023-11-14T23:03:20Z"]
    assert run("join", "cs1", "--at", times[1], "--why", "x").stdout.startswith(
        "join 1: 1 break in"
    )
    assert joined() == ["no", "yes", "no"]

    run("exclude", "cs1", "--from", mjd_at(500), "--to", mjd_at(510), "--why", "moved a cable")
    result = run("join", "cs1", "--all", "--why", "old restarts")
    assert result.stdout.startswith("join 3: 2 breaks in cs1")
    assert "the phase steps by" in result.stderr
    assert "exclusion 2 still breaks the phase" in result.stderr
    assert joined() == ["no", "yes", "yes", "yes"]
    run("join", "cs1", "--exclusion", 2, "--why", "it was another cable")
    run("undo", 3)
    assert joined() == ["yes", "no", "yes", "no"]
    assert re.findall(r"undid (\w+ \d)", run("undo", 2).stdout) == ["exclusion 2", "join 4"]
    run("exclude", "cs1", "--from", mjd_at(980), "--to", mjd_at(995), "--why", "x", "--continuous")
    assert joined() == ["yes", "yes", "no"]

    for words, message in [
        (["undo", 3], "there is no join or exclusion 3"),
        (["undo", 2**63], f"there is no join or exclusion {2**63}"),
        (["join", "cs1", "--exclusion", 2**63, "--why", "x"], f"has no exclusion {2**63}"),
        (["join", "cs1", "--why", "x"], "give one of --at"),
        (["join", "cs2", "--all", "--why", "x"], "has no channel 'cs2'"),
        (["join", "cs1", "--all", "--why", "\x1b[2J"], "--why: should hold no control"),
        (["join", "cs1", "--exclusion", 5, "--why", "x"], "already continuous, by join 6"),
        (["breaks", "cs1", "--from", 60001, "--to", 60000], "--to is before --from"),
    ]:
        with pytest.raises(TauwatchError, match=re.escape(message)):
            run(*words)


def test_a_join_takes_in_no_later_break_and_no_later_import(series, journal):
    joins.join_breaks(Annotations(journal), "c", ALL_TIME, "restarts")
    store(series, [Sample(at(4100), 4100, 4, 0.0, 0, "0")])
    rows = series.read(range(3))
    rows["tag_ns"] += 1994 * 10**9
    import_rows(series, rows)
    assert unjoined(journal) == [1994, 2000, 4100]


@pytest.mark.parametrize("piece", [3, 2**16])
def test_an_exclusion_is_one_break_whatever_it_holds(series, journal, monkeypatch, piece):
    monkeypatch.setattr("tauwatch.service.channels.breaks.LARGEST_PIECE", piece)
    exclusion = Annotations(journal).add("exclusion", "c", at(985), at(1020), "")
    for span_ns in [exclusion.span_ns, (at(995), at(995)), (at(1021), at(1021))]:
        (found,) = find_breaks(journal, "c", *span_ns)
        assert (found.before.slot, found.after.slot, found.exclusions) == (984, 1021, [exclusion])


def test_steps_inside_a_continuous_exclusion_are_told_even_if_they_cancel(journal):
    x = NOISE + 1e-8 * ((SLOTS >= 2000) & (SLOTS < 2100))
    store_record(Series.current(journal, "c", PHASE), x)
    _, join = joins.exclude_as_continuous(Annotations(journal), None, (at(1990), at(2110)), "x")
    ((_, warning),) = join.details.warnings
    sizes_s = map(float, re.findall(r"holds a phase step of (\S+) s", warning))
    assert list(sizes_s) == pytest.approx([1e-8, -1e-8], abs=2e-10)


def test_a_step_at_a_break_that_comes_after_its_join_is_recorded_once(journal):
    series, steps = Series.current(journal, "c", PHASE), []
    joins.exclude_as_continuous(Annotations(journal), "c", (at(2980), at(3010)), "planned work")
    store_record(series, X, BREAKS)
    for _ in range(2):
        settings = ChannelSettings(instrument="i", kind="phase", tau0=1)
        results = RollingResults(series, settings, {}, steps.append)
        while results.advance(1000):
            results._writes.flush()
    assert [(s.tag_ns, s.size) for s in steps] == [(at(3011), pytest.approx(5e-9, abs=2e-10))]
    assert len(EventLog(journal, "event").after(0)) == 1


@pytest.mark.parametrize(("offset", "lost"), [(1e-12, 0), (1e-8, 3)])
def test_a_join_that_would_lose_whole_periods_is_refused_unless_forced(journal, offset, lost):
    """The service is stopped for 30 s, in which the faster clock gains exactly 3 periods."""
    series = Series.current(journal, "c", Measurement("phase", 1.0, method='{"wrap": 1e-07}'))
    x = NOISE + offset * SLOTS - lost * 1e-7 * (SLOTS >= 2000)
    x[1971:2000] = np.nan
    store_record(series, x, [2000])
    annotations = Annotations(journal)
    if lost:
        with pytest.raises(TauwatchError, match="lost 3 of its periods of 1e-07 s"):
            joins.join_breaks(annotations, "c", ALL_TIME, "x")
        with pytest.raises(TauwatchError, match="lost 3 of its periods"):
            joins.exclude_as_continuous(annotations, "c", (at(1960), at(2010)), "x")
        assert annotations.find("exclusion") == annotations.find("join") == []
    join, _ = joins.join_breaks(annotations, "c", ALL_TIME, "x", force=bool(lost))
    assert len(join.details.warnings) == bool(lost)


def test_the_periods_of_a_dmtd_cannot_be_counted_across_a_long_outage(journal):
    method = '{"dmtd": {"beat": 10.0, "carrier": 10000000.0, "offset": "below"}}'
    series = Series.current(journal, "c", Measurement("phase", 1.0, method=method))
    x = np.r_[NOISE.cumsum()[:2000], np.full(10**6, np.nan), NOISE.cumsum()[2000:]]
    store_record(series, x, [10**6 + 2000])
    (found,) = find_breaks(journal, "c")
    assert "the whole periods of 1e-07 s in the gap cannot be counted" in examine(found).warnings


@pytest.mark.parametrize("format_", ["text", "csv", "stable32"])
def test_an_export_reads_back_as_the_service_sees_it(series, journal, tmp_path, format_):
    annotations = Annotations(journal)
    joins.join_breaks(annotations, "c", (at(0), at(2500)), "restarts")
    joins.exclude_as_continuous(annotations, "c", (at(500), at(510)), "a glitch")
    annotations.add("exclusion", "c", at(700), at(710), "moved a cable")
    path = tmp_path / "export"
    path.write_text("".join(exported_lines([(series, series.slots_of())], format_)))
    samples = read_files([path], ReadOptions()).samples
    used = ~np.isnan(X) & (abs(SLOTS - 505) > 5) & (abs(SLOTS - 705) > 5)
    assert samples["value"].tolist() == X[used].tolist()
    assert (samples["slot"] - 1).tolist() == SLOTS[used].tolist()
    assert samples["tag_ns"][1:][np.diff(samples["segment"]) != 0].tolist() == [at(711), at(3000)]
    assert format(float(X[505]), ".16e" if format_ == "stable32" else "") in path.read_text()


def test_a_report_lists_the_join_and_its_step(tmp_path, monkeypatch):
    monkeypatch.setattr("tauwatch.service.reports.page.images_of", lambda *_: ({}, ""))
    config = make_config(tmp_path)
    prepare(config, "cs1", X, breaks=BREAKS)
    with Journal(config.service.data_dir) as journal:
        joins.join_breaks(Annotations(journal), "cs1", (at(1500), at(3500)), "<b>restarts</b>")
        page = channel_report(config, journal, "cs1")
    assert "declared continuous: 2." in page
    assert re.search(r"&lt;b&gt;restarts&lt;/b&gt;<br><strong>Warning:.*the phase steps by", page)


def test_the_plot_cache_follows_a_join_and_its_undo(journal, tmp_path):
    def marks():
        trace = trace_of(points, series, series.slots_of(), "phase", "nothing", 100)
        return len(trace.breaks), len(trace.joins)

    series, annotations = Series.current(journal, "c", PHASE), Annotations(journal)
    x = np.full(9 * CHUNK, np.nan)
    x[3 * CHUNK - 2000 : 3 * CHUNK + 2000] = NOISE
    x[:100] = x[-100:] = NOISE[:100]
    store_record(series, x, [3 * CHUNK])
    points = PlotPoints(cache := PlotCache(tmp_path), lambda: [series])
    assert marks() == (1, 0)
    join, _ = joins.join_breaks(annotations, "c", ALL_TIME, "x")
    assert marks() == (0, 1)
    annotations.withdraw("join", join.id)
    assert marks() == (1, 0)
    cache.close()


def test_the_restarts_in_a_journal_of_the_release_are_joined_at_once(tmp_path):
    """The release kept format 3, began a segment at each start, and recorded no step there."""
    folder = long_old_journal(tmp_path / "data", 3000, ["c"])
    with closing(sqlite3.connect(folder / FILE_NAME)) as db, db:
        db.execute("UPDATE samples SET segment = slot / 250 WHERE series = 3")
        db.execute("UPDATE samples SET value = value + 1e-7 WHERE series = 3 AND slot >= 2000")
        db.execute("UPDATE series SET judged_slot = 2999 WHERE id = 3")
    with Journal(folder, "reader") as journal:
        assert unjoined(journal) == list(range(250, 3000, 250))
        stored = list(Series.all_of(journal, "c")[0])
    with Journal(folder, "guest") as journal:
        join, _ = joins.join_breaks(Annotations(journal), "c", ALL_TIME, "restarts")
        (series,) = Series.all_of(journal, "c")
        assert len(set(read_span(series, range(3000), False).samples["segment"])) == 1
        assert list(series) == stored
    assert len(join.details.breaks) == 11
    assert [tag_ns for tag_ns, _ in join.details.warnings] == [at(2000)]
