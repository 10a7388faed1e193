import pytest

from support.lab import make_config, write_config
from support.manual import examples
from support.project import TOP
from tauwatch.model.errors import TauwatchError
from tauwatch.service.cli.config_file import read_config

PHASE = 'kind = "phase"\ntau0 = 1\n'
FREQUENCY = 'kind = "frequency"\ntau0 = 1\n'
MIXER = ' = { carrier = 10e6, beat = 10, offset = "below" }'
SCPI = 'driver = "scpi"\nquery = "READ?"\n'
INFLUX = '[influxdb]\nurl = "http://127.0.0.1:1"\ndatabase = "d"\n'


@pytest.mark.parametrize(
    "path", sorted(TOP.glob("config/examples/*.toml")), ids=lambda path: path.name
)
def test_examples_load(path):
    assert read_config(path).channels


def test_the_readme_config_loads(tmp_path):
    (block,) = examples(TOP / "README.md", "toml")
    (tmp_path / "lab.toml").write_text(block)
    config = read_config(tmp_path / "lab.toml")
    assert config.service.listen == ("127.0.0.1", 8642)
    assert config.service.data_dir == tmp_path / "data"


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (
            {"channel": PHASE + "windos = []"},
            "channels.cs1: unknown key 'windos'; did you mean 'windows'?",
        ),
        ({"channel": 'kind = "phase"'}, "channels.cs1.tau0: is missing"),
        ({"channel": 'kind = "phase"\ntau = 1'}, "did you mean 'tau0'?"),
        (
            {"channel": 'kind = "time"\ntau0 = 1'},
            "channels.cs1.kind: should be 'phase', 'frequency' or",
        ),
        ({"channel": 'kind = "phase"\ntau0 = 0'}, "channels.cs1.tau0: should be greater than 0"),
        ({"channel": 'kind = "phase"\ntau0 = nan'}, "channels.cs1.tau0: should be"),
        ({"channel": 'kind = "phase"\ntau0 = true'}, "channels.cs1.tau0: should be a valid number"),
        ({"channel": PHASE + "gate = 0.5"}, "channels.cs1: gate is for frequency readings only"),
        ({"channel": 'kind = "frequency"\ntau0 = 1\ngate = 2'}, "cannot be longer than tau0"),
        ({"channel": PHASE + 'windows = ["1m"]'}, "windows[0]: '1m' is not a duration such as"),
        ({"channel": PHASE + 'windows = ["9999d"]'}, "should hold 4 to 1e8"),
        ({"channel": PHASE + "windows = []"}, "channels.cs1.windows: should not be empty"),
        ({"channel": PHASE + 'taus = "all"'}, 'channels.cs1.taus: should be "octave"'),
        ({"channel": PHASE + "taus = [1.5]"}, "not a whole multiple of 1 s"),
        ({"channel": PHASE + "taus = [1e6]"}, "none over half the longest window"),
        ({"channel": PHASE + 'spec = "cs"'}, "channels.cs1.spec: no [specs.cs]"),
        ({"channel": PHASE + 'spec = "s"\n[specs.s]\noadev = [[0.1, 1]]'}, "cover no tau"),
        (
            {"rest": "[specs.s]\noadev = [[10, 1], [1, 1]]"},
            "specs.s.oadev: the taus should increase",
        ),
        ({"rest": "[specs.s]\nadev = [[1, 1]]"}, "did you mean 'oadev'?"),
        ({"rest": "[specs.s]"}, "specs.s: give limits"),
        ({"rest": '[channels."a/b"]\ninstrument = "bench"\n' + PHASE}, "channels.a/b: a name"),
        ({"rest": '[channels.b]\ninstrument = "bnch"\n' + PHASE}, "did you mean 'bench'?"),
        ({"rest": '[[hooks]]\ntype = "webhook"\nurl = "x"'}, "hooks[0].url: should be a URL"),
        ({"rest": "[influx]"}, "unknown key 'influx'; did you mean 'influxdb'?"),
        ({"rest": INFLUX + 'username = "u"'}, "influxdb: give both username and password"),
        ({"rest": "oops"}, "not valid TOML"),
        ({"rest": "```"}, "remove the lines of backticks"),
        ({"rest": "spec = \u201ccs\u201d"}, "use straight quotes"),
        ({"rest": 'spec = "C:\\data"'}, "a backslash in single quotes"),
        ({"rest": '[[hooks]]\ntype = "command"\ncommand = ["x"]\nfolder = "C:\\tmp"'}, "has a tab"),
        ({"rest": "gate = 0,5"}, "with a decimal point"),
        ({"rest": "delay = 12ns"}, "a duration in quotes"),
        ({"instrument": 'driver = "\uff54\uff45\uff58\uff54"'}, "did you mean 'text'?"),
        ({"instrument": 'driver = "keysight53230a"'}, "did you mean 'keysight-53230a'?"),
        ({"instrument": 'driver = "text"\nlevel = 1'}, "instruments.bench: unknown key 'level'"),
        ({"instrument": 'driver = "text"\ncolumns = ["mjd"]'}, 'columns: should name one "value"'),
        (
            {"instrument": 'driver = "keysight-53230a"', "channel": 'kind = "frequency"\ntau0 = 1'},
            "needs a nominal",
        ),
        ({"resource": "127.0.0.1:5025"}, "instruments.bench.resource: should be a VISA resource"),
        ({"channel": PHASE + 'wrap = "100 nano"'}, "channels.cs1.wrap: should be a period"),
        ({"channel": PHASE + "wrap = true"}, "channels.cs1.wrap: should be a period"),
        ({"channel": PHASE + 'inputs = ["chA"]'}, "inputs: should be one or two inputs"),
        ({"channel": PHASE + 'inputs = ["A", "A"]'}, "two different inputs"),
        ({"channel": PHASE + 'inputs = ["A"]'}, "its channels take no inputs"),
        ({"channel": PHASE + "dmtd = { carrier = 10e6, beat = 10 }"}, "dmtd.offset: is missing"),
        ({"channel": PHASE + "dmtd" + MIXER.replace("10e6", "10")}, "both are in Hz"),
        ({"channel": PHASE + "wrap = 1\ndmtd" + MIXER}, "leave wrap out"),
        ({"channel": PHASE + "heterodyne" + MIXER}, "heterodyne is for frequency channels only"),
        ({"channel": FREQUENCY + "delay = 1e-9"}, "delay is for phase channels only"),
        (
            {"channel": FREQUENCY + "heterodyne" + MIXER.replace("}", ', reads = "period" }')},
            "give gate, the time that one reading spans: 0.1 for a single period",
        ),
        ({"channel": PHASE + 'reduce = { spacing = 0.3, by = "pick" }'}, "whole times its spacing"),
        (
            {"channel": FREQUENCY + 'gate = 0.1\nreduce = { spacing = 0.5, by = "average" }'},
            "can be picked, not averaged",
        ),
        (
            {"instrument": 'driver = "tapr-ticc"', "channel": PHASE + "dmtd" + MIXER},
            "set tau0 to 0.1, or reduce",
        ),
        ({"instrument": 'driver = "tsc-5120a"'}, "give carrier"),
        ({"instrument": 'driver = "hp-5370b"'}, "such as GPIB0::3::INSTR"),
        ({"instrument": 'driver = "text"\nscale = 0'}, "scale: should be a number other than 0"),
        ({"instrument": SCPI + 'setup = ["A\\nB"]'}, "setup[0]: should be one line of ASCII"),
        ({"instrument": SCPI + 'setup = ["*OPC?"]'}, "setup should hold no query"),
        ({"instrument": SCPI + 'pattern = "("'}, "pattern: is not a regular expression"),
        ({"instrument": SCPI, "channel": FREQUENCY}, "give its channel a gate"),
        ({"instrument": SCPI + 'adapter = "PRLGX-TCPIP::h::INTFC"'}, "behind an adapter"),
        ({"instrument": SCPI + 'visa = "@ivi"'}, "visa is for GPIB cards"),
        ({"instrument": SCPI, "resource": "GPIB::31::INSTR"}, "from 0 to 30"),
        ({"instrument": SCPI, "resource": "TCPIP::h::hislip0::INSTR"}, "can hang on HiSLIP"),
        ({"channel": PHASE + "delay = 12.5"}, "delay is in seconds"),
        ({"channel": PHASE + "wrap = 100"}, "wrap is in seconds"),
        ({"channel": 'kind = "phase"\ntau0 = 0.01\ndmtd' + MIXER}, "10 Hz cannot give a reading"),
        ({"listen": "8642"}, "service.listen: should be HOST:PORT"),
    ],
)
def test_a_wrong_config_names_the_file_the_key_and_the_cure(tmp_path, parts, message):
    with pytest.raises(TauwatchError) as caught:
        make_config(tmp_path, **parts)
    assert str(caught.value).startswith(f"{tmp_path / 'lab.toml'}: ")
    assert message in str(caught.value)


def test_an_empty_file_says_what_it_needs(tmp_path):
    (tmp_path / "lab.toml").write_text("# to do\n")
    with pytest.raises(TauwatchError, match=r"has no settings; it needs \[instruments"):
        read_config(tmp_path / "lab.toml")


def test_a_password_in_the_file_is_refused_without_being_repeated(tmp_path):
    with pytest.raises(TauwatchError, match="keep secrets out") as caught:
        make_config(tmp_path, rest=INFLUX + 'username = "u"\npassword = "hunter2"')
    assert "hunter2" not in str(caught.value)


def test_a_secret_is_read_only_when_it_is_needed(tmp_path, monkeypatch):
    token = make_config(tmp_path, rest=INFLUX + 'token = { env = "LAB_TOKEN" }').influxdb.token
    with pytest.raises(TauwatchError, match="LAB_TOKEN should hold the secret"):
        token.reveal()
    monkeypatch.setenv("LAB_TOKEN", "abc")
    assert token.reveal() == "abc"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_saved_on_windows_loads(tmp_path, encoding):
    path = write_config(tmp_path, rest="# 5 \N{MICRO SIGN}s")
    expected = read_config(path)
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert read_config(path) == expected


def test_no_break_spaces_are_spaces_except_in_a_string(tmp_path):
    path = write_config(tmp_path, instrument='driver = "scpi"\nquery="READ?"\xa0# it\'s\xa0ours')
    path.write_text(path.read_text().replace(" = ", "\xa0=\xa0"), "utf-8")
    assert read_config(path).channels["cs1"].tau0 == 1
    path.write_text(
        path.read_text().replace("[service]", "[service]\ndata_dir = 'a\xa0b'"), "utf-8"
    )
    assert read_config(path).service.data_dir.name == "a\xa0b"
