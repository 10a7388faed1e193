"""The flags that pick rows and undo wraps work alike in the commands that read a file."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from support.lab import write_config
from support.made_files import clock_ns, lines, true_adev
from tauwatch.formats import read_record
from tauwatch.formats.options import ReadOptions
from tauwatch.model.errors import TauwatchError
from tauwatch.service.cli.program import app
from tauwatch.simulation.registry import emulator_for

K = np.arange(120)
NS = clock_ns() - 230 + 3 * K
FLAGS = ["--clock", "cs", "--wrap", "100ns", "--where", "ok>0", "--where", "3<1e3"]
FLAGS += ["--from", "10s", "--to", "60000.00128"]
PICKED_S = np.where(K == 40, np.nan, NS * 1e-9)[10:111]


def tauwatch(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.fixture
def log(tmp_path):
    rows = lines("{mjd},cs,{},{:d}\n{mjd},rb,7,1", np.where(K == 40, 1, NS % 100), K != 40)
    (tmp_path / "log.csv").write_text("MJD,clock,phase [ns],ok\n" + rows)
    return tmp_path / "log.csv"


def values_in(text, folder):
    (folder / "out.txt").write_text(text)
    return read_record(folder / "out.txt").values


def test_converts_to_is_a_kind_or_the_end_of_the_span(log, tmp_path):
    result = tauwatch("convert", log, *FLAGS, "--to", "frequency")
    np.testing.assert_allclose(values_in(result.stdout, tmp_path), np.diff(PICKED_S), rtol=1e-9)
    assert "warning" not in result.stderr


def test_import_stores_the_picked_rows(log, tmp_path):
    config = write_config(tmp_path)
    tauwatch("import", config, "cs1", log, *FLAGS)
    stored = values_in(tauwatch("export", config, "cs1").stdout, tmp_path)
    np.testing.assert_allclose(stored, PICKED_S, rtol=1e-12)


def test_imports_start_stays_that_of_the_files_first_row(tmp_path):
    config, file = write_config(tmp_path), tmp_path / "x"
    file.write_text(lines("{}e-9", NS))
    assert (
        "from MJD 60000.00069"
        in tauwatch("import", config, "cs1", file, "--start", 60000, "--from", "1min").stdout
    )


def test_the_advice_for_a_wild_reading_leads_to_the_clocks_own_adev(tmp_path):
    (file := tmp_path / "x").write_text(lines("{mjd} {}e-9", NS + 4321 * (K == 40)))

    def analyze(*flags):
        words = ["--kind", "phase", "--stat", "oadev", "--intervals", "none", "--json"]
        return json.loads(tauwatch("analyze", file, *words, *flags).stdout)

    assert analyze()["warnings"][0].startswith("line 41: 99 % of the variance")
    found = analyze("--outliers", "exclude")
    truth = true_adev(np.where(K == 40, np.nan, NS * 1e-9))
    assert found["statistics"]["oadev"][0]["value"] == pytest.approx(truth, rel=1e-9, abs=0)
    assert not any("variance" in warning for warning in found["warnings"])


def test_an_emulator_replays_only_the_picked_rows(log):
    picked = ReadOptions(clock="cs", where="ok>1")
    with pytest.raises(TauwatchError, match="no row meets --where"):
        emulator_for("srs-sr620", log, None, False, False, picked=picked)
