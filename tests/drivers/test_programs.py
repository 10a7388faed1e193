"""The `command` driver and plug-ins, which run a lab's own code."""

import json
import os
import re
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from support.manual import code_blocks, file_named_by
from support.servers import wait_until
from tauwatch.acquisition.instrument import Instrument
from tauwatch.drivers.registry import DRIVER_SETTINGS, DRIVERS
from tauwatch.drivers.sources.plugin import Plugin, installed_plugins
from tauwatch.model.clock import host_clock
from tauwatch.model.errors import TauwatchError
from tauwatch.service.cli.config_file import read_config
from tauwatch.service.reports.toml import as_toml
from tauwatch.service.runtime.lab import Lab
from tauwatch.storage.journal import Journal
from tauwatch.storage.series import Series, commit_pending

MANUAL = Path(__file__).parents[2] / "docs" / "guides" / "write-a-driver.md"


def write_lab(folder, keys, tau0=0.05):
    channel = f'[channels.cs1]\ninstrument = "own"\nkind = "phase"\ntau0 = {tau0}\nwindows = [60]'
    (folder / "lab.toml").write_text(f"[instruments.own]\n{keys}\n{channel}")
    return folder / "lab.toml"


@contextmanager
def instrument_with(folder, keys):
    config = read_config(write_lab(folder, keys))
    with Journal(folder / "data") as journal:
        series = Series.current(journal, "cs1", config.measurement_of("cs1"))
        with closing(Instrument(config, [series], wait_s=0.02)) as instrument:
            yield instrument


def shell(script, rest=""):
    return f'driver = "command"\ncommand = {json.dumps(["sh", "-c", script])}\n{rest}'


def until_fault(instrument):
    instrument.driver.fault, deadline_s = None, time.monotonic() + 60
    while not instrument.driver.fault:
        assert time.monotonic() < deadline_s
        instrument.step()
    commit_pending(instrument.channels)
    return instrument.driver.fault, list(instrument.channels[0])


def test_a_program_that_fails_gives_its_whole_lines_and_its_last_words(tmp_path):
    script = r"printf '1e-9\r\n2e-9\n3'; printf 'no port \033[2J at tcp://a:pw@b\n\n' >&2; exit 3"
    with instrument_with(tmp_path, shell(script)) as instrument:
        fault, samples = until_fault(instrument)
        assert fault == "the program sh: it exited with status 3: no port  [2J at (a URL)"
        assert [sample.reading for sample in samples] == ["1e-9", "2e-9"]
        _, samples = until_fault(instrument)
    assert samples[2].segment > samples[1].segment  # nothing says that its origin is the same


def test_a_program_that_prints_one_reading_is_polled_with_no_break_between(tmp_path):
    script = "echo >> runs; n=$(wc -l < runs); [ $n -le 4 ] && printf $n"
    config = read_config(write_lab(tmp_path, shell(script)))
    settings, readings, began_s = config.instruments["own"], [], time.monotonic()
    with closing(DRIVERS["command"](settings, [config.channels["cs1"]], host_clock)) as driver:
        driver.open(0.02, None)
        while len(readings) < 5:
            readings += driver.poll()
    assert [(r.text, r.after_break) for r in readings] == [("", True)] + [
        (text, False) for text in "1234"
    ]
    assert time.monotonic() - began_s >= 3 * 0.05


TWO_COLUMNS = """columns = ["tic", "room"]
[channels.room]
instrument = "own"
column = "room"
kind = "auxiliary"
"""


def lab_of_two_columns(folder, room_keys):
    path = write_lab(folder, shell("echo 1e-9 21.5", TWO_COLUMNS + room_keys))
    path.write_text(f'{path.read_text()}\ncolumn = "tic"')
    return read_config(path)


def test_a_program_that_prints_one_line_of_several_values_is_polled_with_no_break(tmp_path):
    config, readings = lab_of_two_columns(tmp_path, "tau0 = 0.05"), []
    channels = list(config.channels.values())
    with closing(DRIVERS["command"](config.instruments["own"], channels, host_clock)) as driver:
        driver.open(0.02, None)
        while len(readings) < 7:
            readings += driver.poll()
    assert [reading.text for reading in readings] == ["", *["1e-9", "21.5"] * 3]


def test_a_slower_channel_of_a_program_needs_reduce(tmp_path):
    advice = 'reduce = { spacing = 0.05, by = "pick" }'
    with pytest.raises(TauwatchError, match=re.escape(advice)):
        lab_of_two_columns(tmp_path, "tau0 = 10")
    assert lab_of_two_columns(tmp_path, f"tau0 = 10\n{advice}").channels["room"].tau0 == 10


def test_a_silent_program_is_killed_with_what_it_has_started(tmp_path):
    script = "sleep 600 & echo $! > child; echo 1e-9; wait"
    with instrument_with(tmp_path, shell(script, "timeout = 0.3")) as instrument:
        while not until_fault(instrument)[1]:  # a busy host can take that long to start it
            pass
        assert "no line in 0.3 s" in instrument.driver.fault
    status = Path(f"/proc/{(tmp_path / 'child').read_text().strip()}/stat")
    assert not status.exists() or status.read_text().split()[2] == "Z"


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ('driver = "command"\ncommand = ["./absent", "s3cret"]', "absent was not found"),
        ('driver = "command"\ncommand = ["cat s3cret"]', "each argument as an item of its own"),
        (shell("true"), "it ended without a reading"),
    ],
)
def test_a_program_that_gives_nothing_says_why(tmp_path, keys, expected):
    with instrument_with(tmp_path, keys) as instrument:
        fault, _ = until_fault(instrument)
    assert expected in fault
    assert "s3cret" not in fault


def test_no_shell_reads_the_arguments(tmp_path):
    keys = 'driver = "command"\ncommand = ["echo", "1; touch made"]'
    with instrument_with(tmp_path, keys) as instrument:
        while not instrument.builders[0].rejected:
            instrument.step()
    assert not (tmp_path / "made").exists()
    with pytest.raises(TauwatchError, match="no shell is used"):
        read_config(write_lab(tmp_path, 'driver = "command"\ncommand = "echo 1"'))


def install(folder, module, source, name="acme", package="acme"):
    """Lay out a package as pip would install it."""
    (folder / f"{module}.py").write_text(source)
    (metadata := folder / f"{package}-1.0.dist-info").mkdir()
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(f"[tauwatch.drivers]\n{name} = {module}:readings\n")


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    def make(source):
        install(tmp_path, module := f"acme_{len(sys.modules)}_{id(source)}", source)
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.delitem(sys.modules, module, raising=False)
        assert "acme" in installed_plugins()
        monkeypatch.setitem(DRIVERS, "acme", Plugin)
        monkeypatch.setitem(DRIVER_SETTINGS, "acme", Plugin.Settings)

    return make


def test_a_plugin_gets_tau0_and_its_options_and_is_closed(tmp_path, plugin):
    plugin(
        "def readings(tau0, url, mark):\n"
        "    try:\n"
        "        yield from [(60373.5, tau0), None, f'60373.6 {len(url)}']\n"
        "        while True: yield None\n"
        "    finally:\n"
        "        open(mark, 'w').close()\n"
    )
    options = f'options = {{ url = "http://a", mark = "{tmp_path}/closed" }}'
    keys = f'driver = "acme"\ncolumns = ["mjd", "value"]\n{options}'
    with instrument_with(tmp_path, keys) as instrument:
        while instrument.channels[0].arrived < 2:
            instrument.step()
        commit_pending(instrument.channels)
        assert [sample.value for sample in instrument.channels[0]] == [0.05, 8]
    assert (tmp_path / "closed").exists()


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("import absent_library", "cannot be imported: ModuleNotFoundError"),
        ("def readings(:", "cannot be imported: SyntaxError"),
        ("import sys; sys.exit(4)", "SystemExit: 4"),
        ("def readings(tau0, host): yield 1", "missing 1 required positional argument: 'host'"),
        ("def readings(tau0): return 1e-9", "should yield its readings"),
        ("def readings(tau0): yield 1 / 0", "ZeroDivisionError: division by zero"),
    ],
)
def test_a_broken_plugin_is_named_as_its_instruments_fault(tmp_path, plugin, source, expected):
    plugin(source)
    with instrument_with(tmp_path, 'driver = "acme"') as instrument:
        fault, _ = until_fault(instrument)
    assert fault.startswith("the plug-in acme: ")
    assert expected in fault


def test_a_plugin_that_hangs_is_never_run_twice_at_once(tmp_path, plugin, monkeypatch):
    monkeypatch.setattr("tauwatch.drivers.sources.producer._CLOSE_WITHIN_S", 0)
    plugin("import time\ndef readings(tau0):\n    time.sleep(600)\n    yield 1")
    with instrument_with(tmp_path, 'driver = "acme"\ntimeout = 0.05') as instrument:
        assert "gave no line" in until_fault(instrument)[0]
        assert "has not returned" in until_fault(instrument)[0]


def test_the_manuals_plugin_delivers_samples_beside_a_broken_one(tmp_path):
    blocks = {file_named_by(code): code for _, code in code_blocks(MANUAL)}
    install(tmp_path, "hwmon_driver", blocks["hwmon_driver.py"], name="hwmon")
    install(tmp_path, "broken", "raise RuntimeError('no licence')", "broken", "broken")
    (tmp_path / "temp1_input").write_text("21500\n")
    lab = blocks["lab.toml"].replace("/sys/class/hwmon/hwmon0", str(tmp_path))
    lab = lab.replace("tau0 = 10", "tau0 = 0.5")
    broken = '[instruments.b]\ndriver = "broken"\n[channels.b]\ninstrument = "b"\nkind = "phase"'
    (tmp_path / "lab.toml").write_text(f"{lab}\n{broken}\ntau0 = 1")
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    command = [Path(sys.executable).with_name("tauwatch"), "check", tmp_path / "lab.toml"]
    done = subprocess.run(
        [*command, "--seconds", "1"],
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert "->  21.5" in done.stdout
    assert "broken:readings cannot be imported: RuntimeError: no licence" in done.stdout
    assert "Traceback" not in done.stdout + done.stderr


def test_the_service_goes_on_beside_a_broken_plugin(tmp_path, plugin):
    plugin("raise RuntimeError('no licence')")
    path = write_lab(tmp_path, shell("echo 1e-9"))
    broken = '[instruments.b]\ndriver = "acme"\n[channels.b]\ninstrument = "b"\nkind = "phase"'
    path.write_text(f"{path.read_text()}\n{broken}\ntau0 = 1")
    with Journal(tmp_path / "data") as journal, Lab(read_config(path), journal) as lab:
        wait_until(lambda: lab.series["cs1"].stored >= 2 and lab.instruments["b"].driver.fault)
        assert lab.instruments["own"].driver.fault is None


@pytest.mark.parametrize("keys", [shell("s3cret"), 'driver = "acme"\noptions.key = "s3cret"'])
def test_a_reports_settings_leave_out_arguments_and_options(tmp_path, plugin, keys):
    plugin("")
    settings = read_config(write_lab(tmp_path, keys)).instruments["own"]
    text = as_toml({("instruments", "own"): settings})
    assert f'driver = "{settings.driver}"' in text
    assert "s3cret" not in text
