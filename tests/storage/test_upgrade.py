"""Sealing the samples of formats 1 to 3 into blocks."""

import logging
import shutil

import pytest

from support.journals import PHASE, as_after_a_kill, long_old_journal, set_aside, tables
from support.lab import START_NS, append
from tauwatch.model.errors import TauwatchError
from tauwatch.storage import upgrade
from tauwatch.storage.backup import back_up
from tauwatch.storage.journal import FILE_NAME, Journal
from tauwatch.storage.series import Series
from tauwatch.storage.upgrade import Upgrade


@pytest.fixture
def old(tmp_path, monkeypatch):
    monkeypatch.setattr(upgrade, "_AT_ONCE", 2500)
    return long_old_journal(tmp_path / "data", 5000)


def finish(journal):
    task = Upgrade(journal)
    while task.step() < 60:
        pass
    assert journal.rows("SELECT * FROM samples") == []


def test_a_kill_after_any_step_loses_nothing_and_new_samples_go_on_meanwhile(old, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    expected, kills = tables(old)["samples"], []
    with Journal(old) as journal:
        task, series = Upgrade(journal), Series.current(journal, "a", PHASE)
        while task.step() < 60:
            append(series, [1.5])
            expected.append((len(expected) + 1, series.id, *series.last()))
            kills.append((as_after_a_kill(old, tmp_path / str(len(kills))), expected[:]))
    assert len(kills) == 5
    for folder, samples in kills:
        assert tables(folder)["samples"] == samples
        with Journal(folder) as journal:
            finish(journal)
        assert tables(folder)["samples"] == samples
    assert "needs 32 MB free on its disk, and goes on in the background" in caplog.text
    assert "upgrade is complete" in caplog.text


def test_a_reader_that_began_before_the_upgrade_misses_nothing(old):
    with Journal(old, "reader") as reader:
        (series,) = Series.all_of(reader, "a")
        before = list(series)
        with Journal(old) as journal:
            finish(journal)
            assert (list(series), len(before)) == (before, 5000)


def test_it_waits_for_room_and_new_samples_do_not(old, monkeypatch):
    monkeypatch.setattr(upgrade, "NEEDED_BYTES", 2 * shutil.disk_usage(old).free)
    with Journal(old) as journal:
        with pytest.raises(TauwatchError, match=r"needs \d+ MB free on its disk; it waits"):
            Upgrade(journal).step()
        append(series := Series.current(journal, "a", PHASE), [1.0])
        assert len(list(series)) == 5001


def test_the_file_and_its_backup_shrink(old, tmp_path):
    size, samples = (old / FILE_NAME).stat().st_size, tables(old)["samples"]
    with Journal(old) as journal:
        finish(journal)
        back_up(old, tmp_path / "backup")
    assert max(path.stat().st_size for path in (old / FILE_NAME, tmp_path / "backup")) < size / 3
    assert tables(old)["samples"] == tables(tmp_path, "backup")["samples"] == samples


def test_a_row_that_disagrees_with_its_index_gets_no_checksum(old):
    data, tag = (old / FILE_NAME).read_bytes(), (START_NS + 4999 * 10**9).to_bytes(8)
    (old / FILE_NAME).write_bytes(data.replace(tag, tag[:-1] + b"\1", 1))
    with Journal(old) as journal:
        Upgrade(journal).step()
    assert len(set_aside(old)) == 1
