"""The commands beside `analyze`, in this process."""

import csv
import io
import json

import numpy as np
import pytest
from typer.testing import CliRunner

from support.servers import tagged_lines
from tauwatch import analysis as tw
from tauwatch.model.errors import TauwatchError
from tauwatch.model.stability import LABELS
from tauwatch.service.cli.program import app

HEAD = "# kind: phase\n# tau0: 1\n"
T = np.arange(4000)
CLOCKS = (
    1e-11 * np.array([[3], [4], [0.1]]) * np.random.default_rng(0).normal(size=(3, 4000)).cumsum(1)
)
X = CLOCKS[0] + 1e-9 * T + 1e-13 * T**2 / 2


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    a, b, c = CLOCKS
    files = {"x": X, "ab": a - b, "bc": (b - c)[500:], "ca": (c - a)[:3900], "b": b}
    for name, values in files.items():
        first = 500.2 if name == "bc" else 0
        lines = [f"{60000 + (first + k) / 86400:.10f} {v}\n" for k, v in enumerate(values)]
        (tmp_path / name).write_text(HEAD + "".join(lines))

    def run_(line):
        return CliRunner().invoke(app, line.split(), catch_exceptions=False).stdout

    return run_


def report(run, line):
    assert "\n" in run(line)
    return json.loads(run(line + " --json"), parse_constant=pytest.fail)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("trend x", "drift removed"),
        ("noise x", "10-sample"),
        ("spectrum x --carrier 1e7", "L(f) (dBc/Hz)"),
        ("model --h0 1e-22", "TDEV (s)"),
        ("hat $_A$,B=ab B,C=bc C,$_A$=ca", "$_A$"),
        ("subtract ab", "Either clock"),
        ("subtract ab b --stat tdev", "TDEV (s)"),
        ("dynamic x --window 1000", "100 s"),
        ("distribution x", "Autocorrelation"),
        ("convert x --to frequency", "Fractional frequency"),
        ("compare x b --draw spectrum", "Fourier frequency (Hz)"),
        ("compare x b --draw phase", "Phase (s), offset removed"),
    ],
)
def test_every_command_draws_a_figure(run, tmp_path, line, words):
    with pytest.raises(TauwatchError, match="should end in"):
        run(f"{line} --plot figure.txt")
    assert run(f"{line} --plot figure.svg")
    assert words in (tmp_path / "figure.svg").read_text()  # in a comment beside their outlines


def test_analyze_gives_all_fifteen_as_the_library_does(run):
    document = report(run, f"analyze x --stat {','.join(LABELS)} --remove quadratic")
    for name, points in document["statistics"].items():
        expected = getattr(tw, name)(X, remove="quadratic").value
        assert [point["value"] for point in points] == pytest.approx(expected, rel=1e-9, abs=0)
    assert document["statistics"]["mtie"][0]["lo"] is None
    assert document["offset"] == pytest.approx(1.2e-9, rel=0.01, abs=0)
    assert document["drift_per_day"] == pytest.approx(8.64e-9, rel=0.02, abs=0)


def test_the_commands_take_gaps_and_say_which_setting_they_used(run, tmp_path):
    x = np.where(T % 200 == 100, np.nan, CLOCKS[0])
    (tmp_path / "g").write_text(HEAD + "\n".join(map(str, x)))
    expected = tw.mdev(x, taus=[100], gaps="partial").value[0]
    flags = "--stat mdev --taus 100"
    strict = report(run, f"analyze g {flags}")
    assert (strict["gaps"], strict["lost_taus"]) == ("strict", {"mdev": [100]})
    assert any("--gaps partial" in warning for warning in strict["warnings"])
    flags += " --gaps partial"
    partial = report(run, f"analyze g {flags}")
    assert (partial["gaps"], partial["statistics"]["mdev"][0]["value"]) == ("partial", expected)
    assert "gaps partial" in run(f"analyze g {flags}")
    assert "Setting for gaps</dt><dd>partial" in run(f"report g -o - {flags}")
    for line in ("subtract g", "dynamic g --window 1000", "hat a,b=g b,c=g c,a=g"):
        found = json.loads(run(f"{line} {flags} --json"))
        assert found["settings"] == {"gaps": ["partial"]}
        assert list(found["mdev"].values())[-1][0] > 0
    assert json.loads(run("noise g --taus 100 --gaps partial --json"))["noise"]["R"][0] > 0


def test_analyze_reads_standard_input_says_what_it_was_and_writes_csv():
    line = "analyze - --kind frequency --unit ppb --tau0 2min --stat oadev --taus 120 --csv"
    result = CliRunner().invoke(app, line.split(), "892\n809\n823\n798\n671\n644\n883\n903\n677\n")
    assert result.stderr.startswith("standard input: columns, frequency in ppb, tau0 120 s, 9 s")
    (row,) = csv.DictReader(io.StringIO(result.stdout))
    assert (row["statistic"], row["tau"], row["n"]) == ("oadev", "120.0", "8")
    assert float(row["value"]) == pytest.approx(91.22945e-9, rel=1e-7, abs=0)


def test_trend_lists_every_method_and_the_events(run, tmp_path):
    (tmp_path / "s").write_text(HEAD + tagged_lines(X + 1e-6 * (T == 864)))
    found = report(run, "trend s")
    assert len(found["trend"]["method"]) == 10
    assert (found["events"]["type"], found["events"]["mjd"]) == (
        ["outlier"],
        [pytest.approx(60000.01)],
    )


def test_noise_and_spectrum_and_model_close_the_circle(run):
    noise = report(run, "noise ab")
    assert noise["noise"]["type"][:4] == ["WFM"] * 4
    assert noise["levels"]["h0"][0] == pytest.approx(2 * 25e-22, rel=0.2, abs=0)
    found = report(run, "spectrum ab --carrier 10e6 --band 0.01 0.1")
    assert np.mean(found["spectrum"]["Sy"][:50]) == pytest.approx(5e-21, rel=0.2, abs=0)
    assert found["integrated phase noise"]["carrier_power"][0] < 1
    model = report(run, "model --h0 5e-21 --taus 1,100 --bandwidth 1e4 --carrier 10e6")
    assert model["deviations"]["oadev"] == pytest.approx([5e-11, 5e-12], rel=1e-3, abs=0)
    assert (
        "oadev" in report(run, "model --phase-noise 1:-110,1e4:-160 --carrier 10e6")["deviations"]
    )


@pytest.mark.parametrize("method", ["hat", "groslambert"])
def test_hat_aligns_its_files_by_their_tags(run, method):
    found = report(run, f"hat A,B=ab B,C=bc C,A=ca --method {method} --confidence 0.99")
    assert found["samples"]["epochs in all"] == [3400]
    assert (found["oadev"]["A"][0], found["oadev"]["B"][0]) == pytest.approx(
        (3e-11, 4e-11), 0.05, abs=0
    )
    assert "unresolved" in found["oadev"]["C"]
    intervals, unresolved = found["intervals"], found["oadev"]["C"].index("unresolved")
    assert intervals["A low"][0] < 3e-11 < intervals["A high"][0] < 3.5e-11
    assert intervals["C low"][unresolved] is None
    assert intervals["C high"][unresolved] > 0


def test_subtract(run):
    assert report(run, "subtract ab b")["oadev"]["clock"][0] == pytest.approx(3e-11, 0.05, abs=0)
    either = report(run, "subtract ab")["oadev"]["either clock"][0]
    assert either == pytest.approx(5e-11 / 2**0.5, 0.05, abs=0)


def test_dynamic_and_distribution(run):
    found = report(run, "dynamic ab --window 1000 --taus 1")["oadev"]
    assert found["1 s"] == pytest.approx([5e-11] * 6, rel=0.1, abs=0)
    assert found["mjd"][0] == pytest.approx(60000 + 500 / 86400, abs=1e-9)
    found = report(run, "distribution ab")
    assert sum(found["histogram"]["count"]) == 3999
    assert found["autocorrelation"]["r"][:2] == pytest.approx([1, 0], abs=0.05)


@pytest.mark.parametrize("tagged", [True, False])
def test_convert_keeps_gaps_and_the_deviation(run, tmp_path, tagged):
    x = np.where(T % 1000 == 500, np.nan, X)
    rows = tagged_lines(x) if tagged else "".join(f"{value}\n" for value in x)
    (tmp_path / "g").write_text(HEAD + rows)
    (tmp_path / "y").write_text(run("convert g --to frequency"))
    (tmp_path / "back").write_text(run("convert y --to phase"))
    (tmp_path / "slow").write_text(run("convert y --average 4"))
    y = np.diff(x)
    expected = {
        "y": tw.oadev(y, 1, "frequency", [4]),
        "back": tw.oadev(y, 1, "frequency", [4]),
        "slow": tw.oadev(tw.average(y, 4, "frequency"), 4, "frequency", [4]),
    }
    for name, result in expected.items():
        (point,) = report(run, f"analyze {name} --taus 4")["statistics"]["oadev"]
        assert (point["value"], point["n"]) == (
            pytest.approx(result.value[0], 1e-6, 0),
            result.n[0],
        )


def test_gaps_at_the_ends_of_an_untagged_file_keep_their_rows(run, tmp_path):
    (tmp_path / "g").write_text(HEAD + "nan\n1\n2\n4\n7\n11\nnan\n")
    rows = [line for line in run("convert g --to frequency").split("\n") if "#" not in line]
    assert " ".join(rows) == "nan 1.0 2.0 3.0 4.0 nan "


def test_a_mean_has_the_tag_of_its_end(run):
    first = run("convert x --to frequency --average 864").splitlines()[3]
    assert float(first.split()[0]) == pytest.approx(60000.01, abs=1e-9)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("hat ab bc ca", "should be a new pair and its file"),
        ("hat A,B=ab B,C=bc", "close a loop"),
        ("hat A,B=ab B,C=bc C,A=ca --stat mtie", "no plain variance"),
        ("dynamic x --window 9d", "window must be"),
        ("dynamic x --window soon", "not a duration"),
        ("spectrum x --length 9", "pieces of 16 values"),
        ("spectrum x --band 1 2", "needs --carrier"),
        ("model --drift-per-day 1e300", "are fractional"),
        ("noise x --bandwidth 1e-300", "must be a positive frequency"),
        ("model", "give a noise level"),
        ("model --h0 -1", "zero or positive"),
        ("model --phase-noise 1,2 --carrier 1e7", "should be such as"),
        ("analyze x --stat hdev --intervals simple", "simple intervals are for"),
    ],
)
def test_bad_input_is_named(run, line, message):
    with pytest.raises(TauwatchError, match=message):
        run(line)


def test_analyze_draws_a_figure_beside_its_json(run, tmp_path):
    assert json.loads(run("analyze x --json --plot x.svg"))["samples"] == 4000
    assert "<svg" in (tmp_path / "x.svg").read_text()


def test_trend_recommends_the_offset_and_drift_that_analyze_gives(run):
    found, document = report(run, "trend ab")["recommended"], report(run, "analyze ab")
    assert found["value"] == [document["offset"], document["drift_per_day"]]
    assert found["method"] == [document["offset_method"], document["drift_method"]]
    assert found["uncertainty"][0] == document["offset_uncertainty"]
    assert found["uncertainty"][1] == document["drift_uncertainty_per_day"]
