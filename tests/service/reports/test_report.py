"""The report's page, of a channel and of a file."""

import hashlib
import json
import re
import shlex
import sys
from html import unescape
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from support.lab import START_NS, append, make_config, store
from tauwatch import analysis
from tauwatch.alerts.alert_log import AlertLog
from tauwatch.config.secret import Secret
from tauwatch.config.table import Table
from tauwatch.model.errors import TauwatchError
from tauwatch.model.events import Event
from tauwatch.model.measurement import Measurement
from tauwatch.model.mjd import AFTER_ALL
from tauwatch.model.samples import Sample
from tauwatch.service.cli.config_file import read_config
from tauwatch.service.cli.program import app
from tauwatch.service.reports import channel_report as report
from tauwatch.service.reports import file_report as report_files
from tauwatch.service.reports.channel_report import channel_report
from tauwatch.service.reports.toml import as_toml
from tauwatch.storage.annotations import Annotations
from tauwatch.storage.journal import Journal
from tauwatch.storage.series import Series

WHITE = np.random.default_rng(0).normal(size=2000) * 1e-11
CHANNEL = 'kind = "phase"\ntau0 = 1.0\nspec = "cs"\n'
MARKUP = '<script>alert("x")</script> & {{ 1 + 1 }}'


def at(seconds):
    return START_NS + seconds * 10**9


def part(page, id_):
    return re.search(rf'<(\w+)[^>]* id="{id_}">(.*?)</\1>', page, re.DOTALL)[2]


def words(html):
    return " ".join(unescape(re.sub("<[^>]*>", " ", html)).split())


def column(page, id_, index):
    rows = re.findall("<tr.*?</tr>", part(page, id_), re.DOTALL)[1:]
    return [words(re.findall("<td.*?</td>", row, re.DOTALL)[index]) for row in rows]


def numbers(page, id_, index):
    """To the digits that the page gives."""
    return pytest.approx(list(map(float, column(page, id_, index))), rel=6e-4, abs=0)


def tauwatch(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing takes most of a report's time."""
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)


@pytest.fixture
def channel(tmp_path, journal):
    def make(values=(), limit=1e-10, keys=""):
        spec = f"[specs.cs]\noadev = [[1, {limit}], [10, {limit / 10}]]"
        config = make_config(tmp_path, channel=CHANNEL + keys, rest=spec)
        series = Series.current(journal, "cs1", config.measurement_of("cs1"))
        present = [(k, float(value)) for k, value in enumerate(values) if not np.isnan(value)]
        store(series, [Sample(at(k), k, 0, value, 0, "") for k, value in present])
        return config, series

    return make


def test_a_channels_page_tells_the_whole_story_and_loads_nothing(channel, journal, clock):
    values = WHITE.copy()
    values[300:310], values[500] = np.nan, 1e-6
    values[1000:] += 1e-3  # a cable was moved
    config, _ = channel(values, keys='resolution = "5ps"\ndelay = "3ns"')
    Annotations(journal).add("exclusion", "cs1", at(990), at(1009), MARKUP)
    Annotations(journal).add("note", None, at(20), at(20), "door open")
    Annotations(journal).add("note", "another", at(20), at(20), "elsewhere")
    journal.remember("identity bench", "Maker,<Model>,123")
    clock.seconds = 305
    AlertLog(journal, clock).fire("stale", "cs1", "cs1 is silent")
    page = channel_report(config, journal, "cs1")

    values[500] = np.nan
    halves = [analysis.oadev(x, taus=[1, 2, 4]) for x in (values[:990], values[1010:])]
    terms = sum(half.n for half in halves)
    expected = np.sqrt(sum(half.n * half.value**2 for half in halves) / terms)
    assert list(map(int, column(page, "oadev", 1)[:3])) == terms.tolist()
    assert list(map(float, column(page, "oadev", 5)[:3])) == pytest.approx(expected, 1e-4, 0)
    assert [3**0.5 * 5e-12 / tau for tau in (1, 2, 4, 8, 10)] == numbers(page, "checks", 6)
    for fact in [
        "Pass, against the spec cs",
        "2023-11-14 22:13:20 to 2023-11-14 22:46:39 UTC",
        "Samples 1990 Missing 10 Segments 2 Outliers 1 Left out 21 Setting for gaps partial",
        f"2023-11-14 22:29:50 2023-11-14 22:30:09 {MARKUP}",
        "22:21:40 60262.931713 1.000000e-06",
        "door open",
        "stale firing cs1 is silent",
        "Maker,<Model>,123",
        "delay = 3e-09.",
    ]:
        assert fact in words(page)
    assert "elsewhere" not in page and "<script" not in page
    links = re.findall(r'\b(?:src|href)="([^"]*)"', page)
    assert [link[:18] for link in links] == ["data:,", *["data:image/svg+xml"] * 3]


@pytest.mark.parametrize(
    ("count", "limit", "keys", "verdict"),
    [
        (2000, 1e-11, "", "Fail"),
        (2000, 1e-11, 'resolution = "10ps"', "Floor-limited"),
        (15, 1.0, "", "Undecided"),
    ],
)
def test_the_verdict(channel, journal, no_plots, count, limit, keys, verdict):
    config, _ = channel(WHITE[:count], limit, keys)
    assert f"{verdict}, against" in words(part(channel_report(config, journal, "cs1"), "verdict"))


@pytest.mark.parametrize("values", [[], [0.0], WHITE[:5]], ids=["none", "one", "five"])
def test_too_few_samples_still_give_a_page(channel, journal, values):
    page = words(channel_report(channel(values)[0], journal, "cs1"))
    assert f"Samples {len(values)} " in page
    assert ("Undecided" if len(values) else "no samples, and so no verdict") in page


def test_steps_are_listed_once_whether_or_not_they_are_on_record(channel, journal, no_plots):
    config, series = channel(WHITE + 1e-8 * (np.arange(2000) // 700))
    fresh = words(part(channel_report(config, journal, "cs1"), "events"))
    with journal.transaction() as db:
        series.add_verdicts(db, 750, [], [Event("phase-step", at(700), 7e-9)])
    judged = words(part(channel_report(config, journal, "cs1"), "events"))
    assert "Steps: 2" in fresh and "Steps: 2" in judged and "7.00e-09" in judged


def test_many_gaps_do_not_leave_the_spectrum_to_one_stretch(channel, journal):
    values = WHITE.copy()
    values[200::41] = np.nan
    page = words(channel_report(channel(values)[0], journal, "cs1"))
    assert "resolution of 0.0256 Hz" in page  # 39 steps
    assert "reach down to 0.000517 Hz" in page


def test_two_measurements_are_never_mixed(channel, journal, no_plots):
    append(Series.current(journal, "cs1", Measurement("frequency", 1.0)), WHITE[:100])
    config, series = channel(keys='resolution = "1ns"')
    store(series, [Sample(at(200 + k), k, 0, float(WHITE[k]), 0, "") for k in range(50)])
    newest = words(channel_report(config, journal, "cs1"))
    assert "Samples 50 " in newest and "something else until 2023-11-14T22:14:59" in newest
    older = words(channel_report(config, journal, "cs1", end_ns=at(99)))
    assert "Measured frequency" in older and "with other settings" in older
    assert "Floor" not in older and 'kind = "phase"' not in older


def test_only_a_span_without_a_start_is_bounded(channel, journal, no_plots, monkeypatch):
    config, _ = channel(WHITE)
    monkeypatch.setattr(report, "USUAL_SLOTS", 500)
    page = words(channel_report(config, journal, "cs1"))
    assert "Samples 500 " in page and "the newest 500 slots" in page
    assert "Samples 2000 " in words(channel_report(config, journal, "cs1", at(0)))


@pytest.mark.parametrize(
    "example",
    sorted(Path(__file__).parents[3].glob("config/examples/*.toml")),
    ids=lambda p: p.name,
)
def test_the_settings_on_a_page_are_a_config_for_the_same_channel(journal, example):
    config = read_config(example)
    for name, keys in config.channels.items():
        page = channel_report(config, journal, name)
        Path("again.toml").write_text(unescape(part(page, "settings")))
        again = read_config(Path("again.toml"))
        assert dict(again.channels[name]) == dict(keys)
        assert again.measurement_of(name) == config.measurement_of(name)
        if keys.instrument is None:
            continue
        expected = dict(config.instruments[keys.instrument])
        expected |= dict.fromkeys({"username", "password"} & set(expected))
        assert dict(again.instruments[keys.instrument]) == expected


def test_settings_give_no_secret_away():
    class Source(Table):
        resource: str = "mqtt://me:pass@word@broker/topic"
        username: str = "me"
        password: Secret = Secret.model_construct(env="PLACE")

    expected = '[instruments."a b"]\n# resource = "mqtt://broker/topic"'
    assert as_toml({("instruments", "a b"): Source.model_construct()}) == expected


def test_a_channels_command_makes_the_same_page_after_more_has_come(channel, journal, no_plots):
    _, series = channel(WHITE)
    store(series, [Sample(at(2000) + 123, 2000, 0, 0.0, 0, "")])
    result = tauwatch("report", "lab.toml", "cs1", "--from", "60262.93")
    assert "pip install '.[plot]'" in result.stderr
    page = Path("cs1-report.html").read_text()
    assert "Samples 1649 " in words(page) and "pip install '.[plot]'" in words(page)
    append(series, WHITE)
    again = tauwatch(*shlex.split(words(part(page, "command")))[1:], "--output", "-").stdout
    assert again.partition("<footer")[0] == page.partition("<footer")[0]


@pytest.fixture
def file():
    path = Path("<b>it's $5.txt")
    values = WHITE + 1e-14 * np.arange(2000)
    values[700] = 1e-8
    rows = [f"{60000 + 4 * k / 86400:.10f} {value}\n" for k, value in enumerate(values)]
    path.write_text("# kind: frequency\n" + "".join(rows))
    return path


def test_a_files_page_has_the_numbers_of_analyze(file):
    flags = ["--gate", "1", "--outliers", "exclude", "--remove", "linear", "--stat", "ohdev"]
    tauwatch("report", file, *flags)
    page = Path(f"{file.stem}-report.html").read_text()
    points = json.loads(tauwatch("analyze", file, *flags, "--json").stdout)["statistics"]["ohdev"]
    for index, name in {0: "tau", 1: "n", 4: "lo", 5: "value", 6: "hi", 7: "raw"}.items():
        assert [point[name] for point in points] == numbers(page, "ohdev", index)
    assert hashlib.sha256(file.read_bytes()).hexdigest() in page
    assert "<b>" not in page and file.name in words(page) and page.count("<img") == 3
    assert "Dead time" in page and "the method linear finds was removed" in page


def test_a_files_span_spec_and_command(file, channel, no_plots):
    channel()
    span = ["--from", "2023-02-25T01:12", "--to", "60000.06"]
    flags = [*span, "--spec", "cs", "--config", "lab.toml", "--negate", "--resolution", "1ps"]
    page = tauwatch("report", file, *flags, "-o", "-").stdout
    assert "Samples 217 " in words(page) and "against the spec cs" in words(page)
    assert column(page, "checks", 6)[0] == "3.062e-13"  # 1 ps x sqrt(3/2) / 4 s
    again = tauwatch(*shlex.split(words(part(page, "command")))[1:], "-o", "-").stdout
    assert again.partition("<footer")[0] == page.partition("<footer")[0]


def test_a_record_without_dates_is_told_by_its_samples(no_plots):
    np.savetxt("x", np.where(np.arange(2000) == 99, 1e-6, WHITE), header="kind: phase\ntau0: 1")
    page = words(tauwatch("report", "x", "--spec", "G.811", "-o", "-").stdout)
    assert "At, sample Phase, s 100 1.000000e-06" in page and "MTIE, in seconds" in page
    with pytest.raises(TauwatchError, match="need a record with dates"):
        tauwatch("report", "x", "--from", "60000")


def test_a_file_that_grows_while_it_is_read_gets_no_checksum(file, no_plots, monkeypatch):
    read_files = report_files.read_files

    def read_as_it_grows(*arguments):
        file.write_text(file.read_text() + "60000.1 0\n")
        return read_files(*arguments)

    monkeypatch.setattr(report_files, "read_files", read_as_it_grows)
    assert "changed while it was read" in tauwatch("report", file, "-o", "-").stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("lab.toml cs1 cs2", "give one channel"),
        ("lab.toml cs2", "lab.toml has no channel 'cs2'; there are: cs1"),
        ("lab.conf cs1 --taus decade", "--taus is for files"),
        ("lab.toml cs1 --from 60001 --to 60000", "ends before it starts"),
        ("lab.toml cs1 -o lab.toml", "what the report is made from"),
        ("x -o x", "what the report is made from"),
        ("x -o absent/x.html", "there is no folder absent"),
        ("x --spec cs", "G.811.*or with --config"),
        ("x --config lab.toml", "--spec should be one of .*cs"),
        ("x --resolution 20", "under 1 s"),
        ("x --from 61000", "the record is from 2023-02-25"),
        ("absent", "absent: No such file"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(channel, file, line, message):
    channel()
    file.rename("x")
    Path("lab.conf").write_text(Path("lab.toml").read_text())
    with pytest.raises(TauwatchError, match=message):
        tauwatch("report", *line.split())
    assert not list(Path().glob("*.html"))


@settings(max_examples=6)
@given(
    rows=st.lists(
        st.tuples(st.sampled_from([1, 1, 1, 1, 2, 900]), st.booleans(), st.integers(-3, 3)),
        min_size=1,
        max_size=60,
    ),
    keys=st.sampled_from(
        [
            {"kind": "phase", "tau0": 1e-4, "interpolate": True},
            {"kind": "phase", "tau0": 86400.0},
            {"kind": "frequency", "tau0": 1.0},
            {"kind": "frequency", "tau0": 2.0, "gate": 1.0},
        ]
    ),
    scale=st.sampled_from([0.0, 1e-18, 1e-9, 1e7]),
    broken=st.booleans(),
    excluded=st.tuples(st.integers(0, 60), st.sampled_from([0, 5, 10**5])),
)
def test_any_record_gives_a_page(tmp_path_factory, rows, keys, scale, broken, excluded):
    folder, step_ns = tmp_path_factory.mktemp("any"), round(keys["tau0"] * 1e9)
    lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items()]
    lines += [f"windows = [{100 * keys['tau0']}]", 'resolution = "1ns"']
    config = make_config(folder, channel="\n".join(lines))
    slots, segments, values = np.cumsum(rows, axis=0).T.tolist()
    with Journal(folder) as journal:
        store(
            Series.current(journal, "cs1", config.measurement_of("cs1")),
            [
                Sample(START_NS + slot * step_ns, slot, segment * broken, value * scale, 0, "")
                for slot, segment, value in zip(slots, segments, values, strict=True)
            ],
        )
        start_ns = START_NS + excluded[0] * step_ns
        end_ns = min(start_ns + excluded[1] * step_ns, AFTER_ALL)
        Annotations(journal).add("exclusion", None, start_ns, end_ns, "")
        page = words(channel_report(config, journal, "cs1"))
    assert f"Samples {len(rows)} Missing {slots[-1] - slots[0] + 1 - len(rows)} " in page
    assert not re.search(r"\b(nan|inf)\b", page)


def test_only_what_changes_the_readings_is_listed_as_a_correction(tmp_path, journal, no_plots):
    keys = 'kind = "auxiliary"\ntau0 = 1.0\nunit = "K"\nscale = 0.5'
    config = make_config(tmp_path, channel=keys)
    append(Series.current(journal, "cs1", config.measurement_of("cs1")), 290 + WHITE[:20])
    text = words(channel_report(config, journal, "cs1"))
    assert re.findall(r"Applied to the readings: (.*?)\. ", text) == ["the channel's scale = 0.5"]
