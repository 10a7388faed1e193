"""Each driver says exactly what its transcripts say, and makes the readings given there."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tauwatch import config as config_package
from tauwatch.drivers.link_driver import LinkDriver
from tauwatch.drivers.registry import DRIVERS
from tauwatch.drivers.replay import read_recordings, replay, transcript_lines
from tauwatch.drivers.transports.transcript import Transcript, parse_entry
from tauwatch.model.errors import TauwatchError
from tauwatch.service.cli.config_file import read_config
from tauwatch.service.cli.replay import print_replay

FOLDER = Path(__file__).with_name("transcripts")
FILES = sorted(FOLDER.glob("*.txt"))
EXAMPLES = sorted(Path(config_package.__file__).with_name("examples").glob("*.toml"))


def edited(tmp_path, old, new, name="hp-53131a-interval.txt"):
    text = (FOLDER / name).read_text()
    assert old in text
    (path := tmp_path / name).write_text(text.replace(old, new))
    return path


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_transcript(path, capsys):
    assert print_replay(path), capsys.readouterr().out


def test_every_driver_on_a_link_has_one():
    covered = {DRIVERS[r.settings.driver] for path in FILES for r in read_recordings(path)}
    assert covered == {driver for driver in DRIVERS.values() if issubclass(driver, LinkDriver)}


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("INP2:IMP 50", "INP2:IMP 75", r"line 15: the transcript has > INP2:IMP 75\n, but the"),
        ("= 1.234e-07", "= 1.235e-07", "has = 1.235e-07, but the driver read 1.234e-07"),
        ("= rejected\n", "", "after the last reading in the transcript, the driver read rejected"),
        ("= rejected\n", "= rejected\n= 1.0\n", "has = 1.0, but the driver read no more"),
        ("53131A,0", "34401A,0", "but the driver stopped: expected 53131A or 53132A"),
        ("< HEWLETT-PACKARD,53131A,0,3944\\n\n", "", "but the driver waited for a reply"),
        ("< +1.234E-007;+0;+0\\n\n", "", "but the driver stopped: no signal"),
    ],
)
def test_a_difference_is_found_and_placed(tmp_path, old, new, expected):
    (recording,) = read_recordings(edited(tmp_path, old, new))
    assert expected in replay(recording)


def test_a_transcript_without_a_reading_does_not_pass(tmp_path, capsys):
    header = (FOLDER / "text.txt").read_text().splitlines(keepends=True)[:2]
    (path := tmp_path / "empty.txt").write_text("".join(header))
    assert not print_replay(path)
    assert "proves nothing" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("> *RST\\n", "*RST", "line 5: should be a time, one of"),
        ("> *RST\\n", "> *RST\\x", "line 5: should be a time, one of"),
        ('"hp-53131a"', '"hp-1"', "line 1: unknown driver 'hp-1'"),
        ('"tau0": 1.0', '"tau0": -1', "line 2: tau0: "),
        ('"tau0": 1.0}', '"tau0": 1.0', "line 2: "),
        ('"phase"', '"frequency"', "instruments.bench: it reads in Hz"),
        ("[instruments.bench]", "[bench]", "line 1: a transcript begins with"),
    ],
)
def test_a_damaged_file_gets_a_message_with_its_line(tmp_path, old, new, expected):
    with pytest.raises(TauwatchError, match=expected):
        read_recordings(edited(tmp_path, old, new))


def test_a_file_that_was_annotated_and_saved_on_windows_replays(tmp_path):
    path = edited(tmp_path, "[instruments.", "# Our bench \N{EM DASH} May\n\n[instruments.")
    path.write_text(path.read_text(), encoding="utf-8-sig", newline="\r\n")
    assert print_replay(path)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_the_settings_of_every_example_are_read_back_as_they_were(tmp_path, example):
    config = read_config(example)
    lines = transcript_lines(config, dict.fromkeys(config.instruments, Transcript()))
    (path := tmp_path / "talk.txt").write_text("".join(lines))
    assert [(r.settings, r.channels) for r in read_recordings(path)] == [
        (settings, [*config.channels_of(name).values()])
        for name, settings in config.instruments.items()
    ]


@given(st.binary(max_size=40))
def test_any_bytes_are_read_back_as_they_came(data):
    transcript = Transcript()
    transcript.note("<", data)
    assert b"".join(parse_entry(line).data for line in transcript) == data
