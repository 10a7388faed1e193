import os
import shutil
import sqlite3
import struct
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.journals import (
    LOG_NAME,
    PAGE,
    PHASE,
    as_after_a_kill,
    contents,
    fill,
    frozen,
    long_old_journal,
    pages_of,
    set_aside,
    spoil,
    spoil_page,
    tables,
)
from support.lab import START_NS, append, make_config
from support.servers import tagged_lines, wait_until
from tauwatch.alerts.alert_log import AlertLog
from tauwatch.model.errors import TauwatchError
from tauwatch.model.samples import Sample
from tauwatch.service.runtime.lab import Lab
from tauwatch.service.runtime.status import status_of
from tauwatch.storage import journal as journal_module
from tauwatch.storage.cursor import Cursor
from tauwatch.storage.journal import FILE_NAME, FORMAT_VERSION, Journal
from tauwatch.storage.repair.salvage import SHAPES
from tauwatch.storage.samples.store import SampleStore
from tauwatch.storage.scrubber import Scrubber
from tauwatch.storage.series import Series, commit_pending

FRAME = PAGE + 24


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """`closed` has all in its file; `killed` has all in its log, and `earlier` a part."""
    root = tmp_path_factory.mktemp("originals")
    with Journal(root / "closed") as journal:
        fill(journal, 1)
        as_after_a_kill(root / "closed", root / "earlier")
    shutil.rmtree(root / "closed")
    with Journal(root / "closed") as journal:
        fill(journal)
        as_after_a_kill(root / "closed", root / "killed")
    return root


@pytest.fixture(scope="module")
def whole(originals):
    return tables(originals / "closed")


@pytest.fixture
def folder(originals, tmp_path):
    return shutil.copytree(originals / "closed", tmp_path / "data")


@pytest.fixture
def killed(originals, tmp_path):
    return shutil.copytree(originals / "killed", tmp_path / "killed")


def salvaged(folder):
    """After a start and a round of the scrubber, which set the files aside as they were."""
    before = contents(folder)
    with Journal(folder) as journal:
        scrubber = Scrubber(journal)
        for _ in range(8):
            with suppress(TauwatchError):
                scrubber.step()
        AlertLog(journal)
    (aside,) = set_aside(folder)
    assert contents(aside).items() >= before.items()
    return tables(folder)


def next_id(folder):
    with Journal(folder) as journal:
        append(Series.current(journal, "a", PHASE), [1.0])
        return journal.newest_sample_id()


def test_every_table_has_a_shape(journal):
    names = journal.rows("SELECT name FROM sqlite_master WHERE type = 'table'")
    assert {name for (name,) in names} == {*SHAPES, "sqlite_sequence"}


def test_a_bad_byte_costs_its_block_and_the_log_counts_the_samples(folder, whole, caplog):
    with closing(sqlite3.connect(folder / FILE_NAME)) as db:
        query = "SELECT after_slot, last_slot, data FROM blocks WHERE series = 1 AND after_slot > 0"
        after, last, data = db.execute(query).fetchall()[0]
    spoil(folder / FILE_NAME, (folder / FILE_NAME).read_bytes().index(data[-40:]), 1)
    found, count = salvaged(folder), last - after
    assert found["samples"] == [
        s for s in whole["samples"] if s[1] == 2 or not after < s[3] <= last
    ]
    assert [row[6] for row in found["series"]] == [3000 - count, 3000]
    for table in set(whole) - {"samples", "series"}:
        assert found[table] == whole[table]
    assert f"salvaged {6000 - count} samples, 3 alerts" in caplog.text
    assert f"not salvaged: {count} samples of a\n" in caplog.text


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("blocks", "internal"),
        *((index, "leaf") for index in ("blocks_by_slot", "blocks_by_id", "chains")),
        *((table, "leaf") for table in ("series", "cursors", "states", "refused", "annotations")),
        ("sqlite_sequence", "leaf"),
    ],
)
def test_nothing_is_lost_with_a_branch_an_index_or_a_small_table(folder, whole, name, kind):
    spoil_page(folder, pages_of(folder, name, kind)[0][0])
    assert salvaged(folder) == whole


@pytest.mark.parametrize("place", [0, 4])
def test_a_page_with_a_wrong_type_or_count_keeps_its_blocks(folder, whole, place):
    spoil(folder / FILE_NAME, (pages_of(folder, "blocks")[0][0] - 1) * PAGE + place, 1, blank=True)
    assert salvaged(folder) == whole


@pytest.mark.parametrize(
    ("name", "kind", "blank"),
    [("blocks", "leaf", False), ("entries", "overflow", True), ("outliers", "leaf", True)],
)
def test_one_bad_sector_is_found_where_sqlite_reports_nothing(folder, whole, name, kind, blank):
    spoil(folder / FILE_NAME, pages_of(folder, name, kind)[0][0] * PAGE - 512, 512, blank)
    assert set(salvaged(folder)["samples"]) <= set(whole["samples"])


def test_nothing_is_lost_with_the_first_pages(folder, whole):
    spoil(folder / FILE_NAME, 0, 3 * PAGE)
    assert salvaged(folder) == whole


def test_without_all_of_its_outliers_the_verdicts_are_made_again(folder, whole):
    spoil_page(folder, pages_of(folder, "outliers")[0][0])
    found = salvaged(folder)
    assert [(row[1], row[6], row[7]) for row in found["series"]] == [
        ("a", 3000, None),
        ("b", 3000, None),
    ]
    assert found | {"series": None} == whole | {"series": None, "outliers": []}


@pytest.mark.parametrize(("size", "kept"), [(0, False), (50, False), (40 * PAGE + 1000, True)])
def test_a_file_that_is_cut_short_never_gives_an_id_twice(folder, whole, size, kept):
    os.truncate(folder / FILE_NAME, size)
    found = salvaged(folder)
    assert set(found["samples"]) < set(whole["samples"])
    assert (bool(found["samples"]), found["cursors"]) == (kept, whole["cursors"])
    assert next_id(folder) == 6001


def test_a_bad_page_of_an_older_format_costs_its_own_rows(tmp_path, caplog):
    before = tables(long_old_journal(tmp_path, 3000))["samples"]
    leaves = pages_of(tmp_path, "samples")
    spoil_page(tmp_path, leaves[2][0])
    spoil_page(tmp_path, pages_of(tmp_path, "samples", "internal")[0][0])
    first, count = leaves[0][1] + leaves[1][1], leaves[2][1]
    with Journal(tmp_path):
        pass
    assert tables(tmp_path)["samples"] == before[:first] + before[first + count :]
    assert f"salvaged {len(before) - count} samples" in caplog.text


def test_garbage_with_nothing_beside_it_is_set_aside(tmp_path):
    (tmp_path / FILE_NAME).write_text("not a database\n" * 999)
    assert salvaged(tmp_path)["samples"] == []


def test_the_end_of_an_alert_goes_with_its_start(folder, whole):
    spoil_page(folder, pages_of(folder, "entries", "overflow")[1][0])
    assert salvaged(folder)["entries"] == whole["entries"][2:]


def test_deleted_rows_stay_deleted(folder, whole):
    with Journal(folder) as journal, journal.transaction() as db:
        SampleStore(db).drop(1, np.arange(3000))
    spoil_page(folder, pages_of(folder, "blocks_by_slot")[0][0])
    assert salvaged(folder)["samples"] == [row for row in whole["samples"] if row[1] == 2]


def test_a_page_that_is_wrongly_listed_as_free_keeps_its_blocks(folder, whole):
    data = bytearray((folder / FILE_NAME).read_bytes())
    leaves = [page for page, _ in pages_of(folder, "blocks")]
    trunk = struct.pack(f">II{len(leaves)}I", 0, len(leaves), *leaves).ljust(PAGE, b"\0")
    data[32:36] = (len(data) // PAGE + 1).to_bytes(4)
    (folder / FILE_NAME).write_bytes(data + trunk)
    (folder / "salvage-wanted").touch()
    assert salvaged(folder) == whole


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE series SET id = 5 WHERE id = 1",
        "UPDATE series SET tau0 = 2",
        "UPDATE annotations SET id = 3",
        "UPDATE annotations SET end_ns = end_ns + 1",
        "UPDATE chains SET free_after_ns = 0",
        "UPDATE cursors SET position = position - 2048",
    ],
)
def test_a_changed_value_in_a_small_table_is_found_and_put_right(folder, whole, change):
    with closing(sqlite3.connect(folder / FILE_NAME)) as db:
        db.executescript(change)
    assert salvaged(folder) == whole


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from([1, 3, 8, 40]), st.booleans())
def test_wherever_sectors_go_bad_no_sample_is_changed(
    originals, whole, tmp_path_factory, place, sectors, blank
):
    folder = shutil.copytree(originals / "closed", tmp_path_factory.mktemp("any") / "data")
    path = folder / FILE_NAME
    spoil(path, place * 512 % path.stat().st_size, sectors * 512, blank)
    (folder / "salvage-wanted").touch()
    found = salvaged(folder)["samples"]
    assert set(found) <= set(whole["samples"])
    assert len(found) >= 6000 - 1200 * (sectors // 32 + 3)  # it can hit the start of a few blocks


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_each_format_is_salvaged_as_it_would_be_upgraded(tmp_path, version):
    for name in ("sound", "damaged"):
        frozen(tmp_path / name, version)
    spoil(tmp_path / "damaged" / FILE_NAME, 0, 100)
    for name in ("sound", "damaged"):
        with Journal(tmp_path / name):
            pass
    damaged, sound = tables(tmp_path / "damaged"), tables(tmp_path / "sound")
    if version < 4:  # with no checksums to vouch for them, the verdicts are made again
        sound["outliers"], sound["entries"] = [], sound["entries"][1:]
        sound["series"] = [(*row[:7], None, *row[8:]) for row in sound["series"]]
    assert damaged == sound


@pytest.mark.parametrize("spoiled", [(20 * PAGE, PAGE), (0, 100)])
def test_a_newer_format_is_refused_untouched_even_if_damaged(folder, spoiled):
    with closing(sqlite3.connect(folder / FILE_NAME)) as db:
        db.execute("PRAGMA user_version = 99")
    metadata_backup = folder / f"{FILE_NAME}-vitals"
    metadata_backup.write_text(
        metadata_backup.read_text().replace(f'"format": {FORMAT_VERSION}', '"format": 99')
    )
    spoil(folder / FILE_NAME, *spoiled)
    os.truncate(folder / FILE_NAME, 30 * PAGE)
    before = contents(folder)
    with pytest.raises(TauwatchError, match="has format 99"):
        Journal(folder)
    assert (contents(folder), set_aside(folder)) == (before, [])


@pytest.mark.parametrize("cut", [0, 1, 2000, 3 * FRAME])
def test_a_log_that_a_crash_left_is_no_damage(killed, whole, cut):
    (killed / f"{FILE_NAME}-shm").unlink()  # it would say that the last frames were committed
    os.truncate(killed / LOG_NAME, (killed / LOG_NAME).stat().st_size - cut)
    with Journal(killed):
        pass
    assert (tables(killed)["samples"], set_aside(killed)) == (whole["samples"], [])


def test_a_log_with_a_bad_header_loses_nothing(killed, whole):
    spoil(killed / LOG_NAME, 0, 32)
    assert salvaged(killed) == whole


@pytest.mark.parametrize("frame", [10, 60, 100, -1])
def test_the_frames_after_a_bad_one_are_salvaged(killed, whole, frame):
    frame %= (killed / LOG_NAME).stat().st_size // FRAME
    spoil(killed / LOG_NAME, 32 + frame * FRAME + 100, 1)
    found = salvaged(killed)["samples"]
    assert set(found) <= set(whole["samples"])
    assert len(found) >= 6000 - 1200


def test_a_stale_log_is_not_applied(originals, folder, whole):
    shutil.copy(originals / "earlier" / LOG_NAME, folder)
    assert salvaged(folder) == whole


def test_a_log_without_its_file_is_salvaged(killed, whole):
    (killed / FILE_NAME).unlink()
    assert salvaged(killed)["samples"] == whole["samples"]


def test_a_crash_at_any_step_of_setting_aside_loses_nothing(killed, whole, tmp_path, monkeypatch):
    spoil(killed / LOG_NAME, 0, 32)
    real_sync, crashes = os.fsync, 0
    while True:
        syncs, crashed = iter(range(99)), tmp_path / f"crash-{crashes}"
        folder = shutil.copytree(killed, tmp_path / f"trial-{crashes}")

        def sync(descriptor, syncs=syncs, folder=folder, crashed=crashed, at=crashes):
            if next(syncs) == at:
                shutil.copytree(folder, crashed)
            real_sync(descriptor)

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", sync)
            with Journal(folder):
                pass
        if not crashed.exists():
            break
        with suppress(TauwatchError), Journal(crashed, "guest"):
            pass  # it must not begin a journal where the old one was
        with Journal(crashed):
            pass
        assert tables(crashed) == whole
        assert [contents(aside) for aside in set_aside(crashed)] == [contents(killed)]
        crashes += 1
    assert crashes >= 6


def test_other_commands_leave_the_salvage_to_the_service(folder, whole):
    spoil_page(folder, pages_of(folder, "blocks_by_slot")[0][0])
    before = contents(folder)
    with Journal(folder, "guest") as guest:
        refusal = pytest.raises(TauwatchError, match=r"is damaged .*`tauwatch run` will salvage")
        with Journal(folder, "reader") as reader, refusal:
            list(Series.all_of(reader, "a")[0])
        with pytest.raises(TauwatchError, match="is damaged"):
            guest.remember("lost", 1)
    assert contents(folder) == before
    with Journal(folder):
        pass
    assert tables(folder) == whole


def test_workers_neither_wait_for_a_salvage_nor_lose_what_they_hold(folder, whole, monkeypatch):
    may_go_on, real_salvage = threading.Event(), journal_module.salvage
    monkeypatch.setattr(journal_module, "salvage", lambda *a: (may_go_on.wait(), real_salvage(*a)))
    with Journal(folder) as journal, ThreadPoolExecutor(1) as worker:
        series, cursor = Series.current(journal, "a", PHASE), Cursor(journal, "store samples")
        spoil(folder / FILE_NAME, 0, (folder / FILE_NAME).stat().st_size)
        series.enqueue([held := Sample(START_NS + 3000 * 10**9, 3000, 0, 1.5, 0, "1.5")])
        for _ in range(2):
            assert "being salvaged" in str(worker.submit(commit_pending, [series]).exception())
        may_go_on.set()
        wait_until(lambda: not worker.submit(commit_pending, [series]).exception())
        assert list(series) == [held]
        assert journal.newest_sample_id() > cursor.position == 6000
    assert len(set_aside(folder)) == 1


@pytest.fixture(params=["as on Linux", "as on Windows"])
def renaming(request, monkeypatch):
    """Windows refuses to rename a file that is open."""
    real_replace = Path.replace

    def replace(path, target):
        for descriptor in Path("/proc/self/fd").glob("*"):
            with suppress(FileNotFoundError):  # it has been closed since
                if descriptor.readlink() == path:
                    raise PermissionError(f"{path} is open")
        return real_replace(path, target)

    if request.param == "as on Windows":
        monkeypatch.setattr("tauwatch.model.system.files.CAN_RENAME_OPEN_FILES", False)
        monkeypatch.setattr(Path, "replace", replace)


def test_a_running_lab_goes_on_and_says_so(tmp_path, feed, receiver, renaming):
    hook = f'[[hooks]]\ntype = "webhook"\nurl = "{receiver.url}"'
    config = make_config(tmp_path, resource=feed.resource, rest=hook)
    folder = config.service.data_dir
    with Journal(folder) as journal:
        fill(journal)
    ((root, _),) = pages_of(folder, "blocks_by_id")
    with Journal(folder) as journal, Lab(config, journal) as lab:
        feed.send(tagged_lines(range(100)))
        wait_until(lambda: lab.series["cs1"].stored == 100)
        with journal.write_lock:
            journal._writer.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            journal._writer.execute("PRAGMA shrink_memory")
            spoil_page(folder, root)
        feed.send(tagged_lines(range(100, 200), 100))
        wait_until(lambda: lab.monitors["cs1"].stability("1h").samples == 200)
        assert [sample.value for sample in lab.series["cs1"]] == list(range(200))
        wait_until(lambda: any("set aside" in alert["summary"] for alert in receiver.alerts))
        wait_until(lambda: status_of(lab).journal.state == "damaged")
        assert status_of(lab).channels["cs1"].stored == 200
    assert len(tables(folder)["samples"]) == 6200
