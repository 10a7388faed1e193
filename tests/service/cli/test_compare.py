"""`tauwatch compare` in this process, and `tauwatch view` in its own."""

import json
import os
import signal
import subprocess
import sys

import httpx
import numpy as np
import pytest
from typer.testing import CliRunner

from support.servers import wait_until
from tauwatch.model.errors import TauwatchError
from tauwatch.service.cli.program import app

RANDOM = np.random.default_rng(0)
PHASE = (1e-11 * RANDOM.normal(size=4000)).cumsum()
PHASE[700], PHASE[2000:2030] = 1e-7, np.nan
SLOW = 1e-11 / np.sqrt(10) * RANDOM.normal(size=2000)  # the same white FM, as means over 10 s
NOISY = (3e-11 * RANDOM.normal(size=3000)).cumsum()
SLOW_FLAGS = "kind=frequency,tau0=10s"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mjds = 60000 + np.arange(4000) / 86400
    np.savetxt("phase", np.c_[mjds, PHASE], header="kind: phase")
    np.savetxt("slow", SLOW)
    np.savetxt("noisy", NOISY, header="kind: phase\ntau0: 1")
    return lambda line: CliRunner().invoke(app, line.split(), catch_exceptions=False).stdout


def test_the_values_are_those_of_analyze_for_any_kind_and_spacing(run):
    flags = "--stat oadev,tdev --outliers exclude --remove linear --confidence 0.9 --json"
    found = json.loads(run(f"compare phase slow:{SLOW_FLAGS},label=Old noisy {flags}"))
    assert found["names"] == ["phase", "Old", "noisy"]
    for comparison in found["comparisons"]:
        name, files = comparison["statistic"], ["phase", "slow --kind frequency --tau0 10", "noisy"]
        for file, curve in zip(files, comparison["curves"], strict=True):
            points = curve["stability"]["statistics"][name]
            taus = ",".join(str(point["tau"]) for point in points)
            alone = json.loads(run(f"analyze {file} --taus {taus} {flags}"))
            assert len(points) > 6
            assert points == alone["statistics"][name]
    allan, time = found["comparisons"]
    assert [ratio["tau"] for ratio in allan["curves"][1]["ratios"]][:3] == [10, 20, 40]
    assert allan["curves"][1]["finding"] == "no significant difference"
    assert allan["curves"][2]["finding"].startswith("significantly higher at 1 s to ")
    assert allan["curves"][2]["ratios"][0]["value"] == pytest.approx(3, rel=0.05)
    # At one sample, TDEV of white FM is 1.41 times that of many: that is no change in the clock.
    first = time["curves"][1]["ratios"][0]
    assert (first["value"], first["significant"]) == (pytest.approx(1.41, rel=0.1), None)


def test_the_table_has_the_limit_the_ratio_and_the_finding(run):
    text = run("compare noisy noisy:negate=true --taus 1,10 --spec oadev=1:1e-10,100:1e-12")
    row = next(line.split() for line in text.splitlines() if line.split()[:1] == ["10"])
    assert (row[1], row[2], row[4], row[-1]) == ("1.0000e-11", row[3], "1.000", "no")
    assert "ADEV of noisy (2) against noisy (1): no significant difference" in text


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("", "two or more"),
        ("slow", "slow: .*kind"),
        ("slow:knd=phase", "slow: unknown setting 'knd'; did you mean 'kind'"),
        ("slow:tau0=soon", "slow: tau0: 'soon' is not a duration"),
        ("noisy --spec G.999", "--spec: should be one of G.811"),
        ("noisy --spec oadev=10:1e-11,1:1e-12", "--spec: should be pairs of a rising tau"),
        (f"slow:{SLOW_FLAGS} --taus all", "'all' needs records of one spacing"),
        ("noisy --draw phase", "needs --plot"),
    ],
)
def test_bad_input_is_named(run, rest, message):
    with pytest.raises(TauwatchError, match=message):
        run(f"compare phase {rest}")


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGTERM that can be caught")
def test_view_serves_the_numbers_of_analyze_and_leaves_nothing(run, tmp_path):
    (temporary := tmp_path / "temporary").mkdir()
    before = set(tmp_path.rglob("*"))
    command = [sys.executable, "-c", "from tauwatch.service.cli import main; main()"]
    command += ["view", "phase", f"slow:{SLOW_FLAGS},gate=5", "--listen", "127.0.0.1:0"]
    command += ["--spec", "oadev=1:1e-6,2:1e-6"]
    with subprocess.Popen(
        command, env=os.environ | {"TMPDIR": str(temporary)}, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            url = process.stdout.readline().split()[1]
            with httpx.Client(base_url=f"{url}/api/v1/", timeout=60, trust_env=False) as client:

                def channels():
                    return client.get("status").json()["channels"]

                wait_until(lambda: {one["state"] for one in channels().values()} == {"ok"})
                assert "frequency, tau0 10 s" in channels()["slow"]["origin"][0]
                assert "no dates" in channels()["slow"]["origin"][-2]
                assert "not judged against the spec" in channels()["slow"]["origin"][-1]
                assert channels()["phase"]["verdict"] == "pass"
                flags = {"phase": "", "slow": "--kind frequency --tau0 10 --gate 5"}
                for name, own in flags.items():
                    alone = json.loads(run(f"analyze {name} {own} --json"))["statistics"]["mdev"]
                    served = client.get(f"channels/{name}/stability").json()["statistics"]["mdev"]
                    assert [p["value"] for p in served] == pytest.approx(
                        [p["value"] for p in alone], rel=1e-9, abs=0
                    )
            assert list(temporary.iterdir())
        finally:
            process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
    assert set(tmp_path.rglob("*")) == before


def test_advice_about_one_file_says_how_to_spare_the_others(run):
    with pytest.raises(TauwatchError, match="for this one alone, write slow:kind=VALUE"):
        run("compare phase slow")
    np.savetxt("wrapped", (NOISY + 1e-9 * np.arange(3000)) % 1e-7, header="kind: phase\ntau0: 1")
    result = CliRunner().invoke(app, ["compare", "noisy", "wrapped", "--taus", "1"])
    assert "write wrapped:wrap=VALUE" in result.stderr
