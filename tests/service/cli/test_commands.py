import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from support.lab import write_config
from support.reference import assert_matches_stable32, shared
from support.servers import tauwatch
from tauwatch.service.cli.program import app


def analyzed(*arguments):
    result = CliRunner().invoke(app, ["analyze", *map(str, arguments), "--json"])
    assert result.exit_code == 0, result.exception
    return json.loads(result.stdout, parse_constant=pytest.fail)


def test_a_gzipped_record_gives_stable32s_tables():
    document = analyzed(shared("stable32/gps-1pps/phase.txt.gz"), "--kind", "phase", "--tau0", 1)
    assert_matches_stable32(document["statistics"], "gps-1pps")


def test_readings_in_hertz():
    document = analyzed(shared("formats/53230a-ocxo-hz.txt"), "--nominal", 10e6, "--tau0", 1)
    assert document["statistics"]["oadev"][0]["value"] == pytest.approx(
        7.606268e-11, rel=1e-7, abs=0
    )


def test_an_absent_row_is_a_gap(tmp_path):
    rows = enumerate([0, 892, 1701, 2524, 3322, 3993, 4637, 5520, 6423, 7100])
    (tmp_path / "x").write_text(
        "".join(f"{60000 + k / 86400:.9f} {x}\n" for k, x in rows if x != 3322)
    )
    result = tauwatch(
        "analyze", tmp_path / "x", "--kind", "phase", "--stat", "oadev", "--taus", "1,8"
    )
    assert "tau0 1 s, 9 samples, 1 missing, MJD 60000.00000" in result.stdout
    table = result.stdout.split("\n\n")[1]
    assert table.splitlines()[-1].split()[::4] == ["1", "1.0756e+02"]
    described, warning = result.stderr.splitlines()
    assert "x: columns, phase in s, tau0 1 s, 9 samples, 1 gap (1 missing), 1 segment" in described
    assert warning == "warning: the record is too short for some taus of ADEV"


def test_outliers_are_kept_with_a_warning_unless_asked(tmp_path):
    (tmp_path / "y").write_text("".join(f"{1000 if k == 50 else k % 2}e-12\n" for k in range(100)))
    options = [tmp_path / "y", "--kind", "frequency", "--tau0", 1]
    where, how_many = analyzed(*options)["warnings"]
    assert where.startswith("line 51: ")
    assert how_many == "outliers kept in the statistics: 1"
    excluded = analyzed(*options, "--outliers", "exclude")
    assert excluded["statistics"]["oadev"][0]["value"] == pytest.approx(0.5**0.5 * 1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("analyze {}/none", "none: No such file or directory"),
        ("analyze {}/x --kind phase --tau0 1 --stat xdev", "--stat: unknown 'xdev'"),
        ("run {}/none.toml", "none.toml: No such file or directory"),
        ("run {}/lab.toml", "lab.toml: hooks[0]: the environment variable NOT_SET should hold"),
        ("export {}/lab.toml cs1", "nothing has been stored yet"),
        ("emulate sr620", "did you mean 'srs-sr620'?"),
        ("emulate hp-5370b --link serial", "hp-5370b has no --link serial"),
        ("emulate srs-sr620 --switch tass", "did you mean 'tapr-tass'?"),
        ("emulate tapr-ticc --switch keysight", "tapr-ticc cannot be asked for each reading"),
        ("emulate scpi --switch hp-59307a --clocks 5", "has only 4 ports"),
        ("emulate text --fault lost-reference", "text has no --fault lost-reference"),
        ("emulate tapr-ticc --path {}/x", "x: File exists"),
        ("check {0}/lab.toml --transcript {0}/no/t", "t: No such file or directory"),
        ("demo --listen 80", "--listen should be HOST:PORT"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, arguments, message):
    (tmp_path / "x").write_text("1\n2\n3\n")
    write_config(tmp_path, rest='[[hooks]]\ntype = "webhook"\nurl = { env = "NOT_SET" }')
    result = tauwatch(*arguments.format(tmp_path).split())
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert message in result.stderr


def test_help_does_not_load_the_numerical_libraries():
    script = "import sys, tauwatch.service.cli; print({'numpy', 'polars'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("option", "warning"),
    [("--kind=frequency", "if they are in Hz"), ("--nominal=5e6", "average 1e+07 Hz, far from")],
)
def test_a_missing_or_wrong_nominal_gets_a_warning(tmp_path, option, warning):
    (tmp_path / "hz").write_text("10000000.1\n10000000.2\n10000000.1\n")
    assert warning in analyzed(tmp_path / "hz", option, "--tau0", 1)["warnings"][0]
