import os
import sqlite3
from contextlib import closing

import pytest
from typer.testing import CliRunner

from support.channel import Channel
from support.journals import PAGE, contents, fill, pages_of, set_aside, spoil, spoil_page, tables
from support.lab import append, write_config
from tauwatch.model.errors import TauwatchError
from tauwatch.model.samples import BREAK
from tauwatch.service.cli.journal import app
from tauwatch.storage import backup as backup_module
from tauwatch.storage.backup import back_up, restore
from tauwatch.storage.journal import FILE_NAME, Journal


@pytest.fixture
def data(tmp_path):
    with Journal(tmp_path / "data") as journal:
        fill(journal, 2)
    return tmp_path / "data"


@pytest.fixture
def saved(data, tmp_path):
    back_up(data, tmp_path / "saved")
    return tmp_path / "saved"


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_there_and_back_keeps_the_journal_that_it_replaces(data, tmp_path):
    config, then = write_config(tmp_path), tables(data)
    summary = "1200 samples of 2 channels, up to 2023-11-14T22:23:19Z"
    assert run("backup", config, tmp_path / "b") == f"{tmp_path}/b holds {summary}\n"
    with Journal(data) as journal:
        journal.remember("later", True)
    for count, before in enumerate([tables(data), then], 1):
        said = run("restore", config, tmp_path / "b")
        assert len(kept := sorted(data.glob("replaced-*"))) == count
        assert said.endswith(f"{summary}\nthe one that it replaced is kept in {kept[-1]}\n")
        assert (tables(data), tables(kept[-1])) == (then, before)
    with Journal(data) as journal:
        assert (journal.recall("node"), set_aside(data)) == ("n1", [])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["b", "data", "lab.toml"]


def test_it_is_of_one_moment_while_samples_stream_in(journal, tmp_path, monkeypatch):
    monkeypatch.setattr(backup_module, "_PAGES_AT_ONCE", 3)
    series, steps = fill(journal, 2)[0], []
    then = tables(journal.path.parent)

    def meanwhile(*_):
        assert not (tmp_path / "b").exists()
        assert len(steps) < 50
        steps.append(append(series, [1.0] * 50))

    back_up(journal.path.parent, tmp_path / "b", progress=meanwhile)
    assert (tables(tmp_path, "b"), len(steps) > 5) == (then, True)


def test_it_overwrites_nothing_unasked_and_never_the_journal(data, tmp_path):
    (target := tmp_path / "b").write_text("precious")
    (tmp_path / "d-wal").write_text("another's")
    before = contents(data)
    for path, overwrite, message in [
        (target, False, "exists: choose another name, or give --force"),
        (data / ".." / "data" / FILE_NAME, True, "a name that the service uses"),
        (data / f"{FILE_NAME}-wal", True, "a name that the service uses"),
        (tmp_path / "d", True, "would take .*d-wal for a part of it"),
        (tmp_path, True, "is a folder"),
        (tmp_path / "absent" / "b", True, "there is no folder"),
    ]:
        with pytest.raises(TauwatchError, match=message):
            back_up(data, path, overwrite)
    with pytest.raises(TauwatchError, match="exists"):
        back_up(data, tmp_path / "c", progress=lambda *_: (tmp_path / "c").write_text("also"))
    assert (target.read_text(), (tmp_path / "c").read_text()) == ("precious", "also")
    assert contents(data) == before
    assert back_up(data, target, overwrite=True).samples == 1200


def test_a_damaged_journal_spoils_no_earlier_backup_and_is_then_salvaged(data, saved, tmp_path):
    before = saved.read_bytes()
    spoil_page(data, pages_of(data, "blocks_by_id")[0][0])
    with pytest.raises(TauwatchError, match=f"{FILE_NAME} is damaged"):
        back_up(data, saved, overwrite=True)
    assert (saved.read_bytes(), len(list(tmp_path.iterdir()))) == (before, 2)
    with Journal(data):
        assert len(set_aside(data)) == 1


def pragma(text):
    def change(path):
        with closing(sqlite3.connect(path)) as db:
            db.execute(f"PRAGMA {text}")

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda path: spoil(path, 10 * PAGE), "is damaged"),
        (lambda path: spoil(path, path.stat().st_size - PAGE + 9, 1), "is damaged"),
        (lambda path: os.truncate(path, 20 * PAGE), "is damaged"),
        (lambda path: path.write_text("60000 1e-9\n" * 99), "or no backup"),
        (lambda path: path.write_text(""), "is not a tauwatch journal"),
        (lambda path: path.unlink(), "there is no file"),
        (pragma("user_version = 99"), "has format 99"),
        (pragma("application_id = 1"), "is not a tauwatch journal"),
    ],
)
def test_a_bad_backup_changes_nothing(data, saved, change, message):
    before = contents(data), sorted(data.iterdir())
    change(saved)
    with pytest.raises(TauwatchError, match=message) as refusal:
        restore(saved, data)
    assert str(saved) in str(refusal.value)
    assert (contents(data), sorted(data.iterdir())) == before


def test_restore_refuses_a_running_service(data, saved):
    with Journal(data), pytest.raises(TauwatchError, match=r"is running .*: stop it first"):
        restore(saved, data)


def test_restore_to_a_new_machine_or_over_garbage(data, saved, tmp_path):
    assert restore(saved, tmp_path / "new" / "data")[1] is None
    (data / FILE_NAME).write_text("garbage")
    assert (restore(saved, data)[1] / FILE_NAME).read_text() == "garbage"
    assert tables(data) == tables(tmp_path / "new" / "data") == tables(tmp_path, "saved")


def test_a_break_after_a_restore_is_a_break_beside_the_samples_that_were_lost(tmp_path, clock):
    def segments_after_a_restart(*seconds):
        with Journal(tmp_path / "data") as journal:
            channel = Channel(journal, clock=clock)
            channel.arrive(seconds[0] - 0.5, BREAK)
            return channel.one_at_each(seconds).column("segment")

    segments_after_a_restart(1, 2, 3)
    back_up(tmp_path / "data", tmp_path / "b")
    lost = segments_after_a_restart(11, 12, 13)
    restore(tmp_path / "b", tmp_path / "data")
    now = segments_after_a_restart(21, 22, 23)
    assert (lost, now[:3]) == ([0, 0, 0, 1, 1, 1], [0, 0, 0])
    assert now[3] == now[5] > 1
